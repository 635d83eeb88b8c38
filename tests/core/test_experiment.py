"""The small experiment, run as a newcomer would run it."""

import re
import subprocess
import sys


def test_best_fits_are_biased_and_equation_9_is_not():
    command = [sys.executable, "-W", "error", "-m", "eccbook.core.experiment"]
    printed = subprocess.check_output(command, encoding="utf-8")

    def numbers_after(label):
        return [float(x) for x in re.findall(rf"{label} +(\d\.\d+)", printed)]

    (true_mean,) = numbers_after("true values")
    best_mean, best_error = numbers_after("best fits")
    (reweighted_error,) = numbers_after("re-weighted samples")
    inferred = re.findall(r"inferred, \w+ +(\S+) ± (\S+)", printed)
    assert len(inferred) == 2
    for mean, error in inferred:
        assert abs(float(mean) - true_mean) < 3 * float(error)
        assert abs(float(mean) - true_mean) < best_mean - true_mean
    assert reweighted_error < best_error
