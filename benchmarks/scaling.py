"""CPU time and peak memory of `eccbook fit` at ten times the stars, velocities, baseline, samples.

Each case is a process of its own on one core. Start-up (imports and loading the compiled code)
is taken off the times, or it would flatter their growth.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

USUAL = {"stars": 12, "velocities": 30, "baseline": 1000, "samples": 100_000}
PAPER_PRIOR = "--period-range 2 2000 --amplitude-range 0.1 10000 --jitter-range 0.1 100"
START_UP = """
import eccbook, eccbook.survey.run
data = eccbook.Velocities(range(9), [0, 1, 0] * 3, [1] * 9)
eccbook.fit(data, eccbook.Prior(period=(2, 3)), samples=1, min_ess=1)
"""
FACTOR = 10


def measure(*arguments: str) -> tuple[float, float]:
    """CPU seconds and peak resident MB of one Python process."""
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [sys.executable, *arguments], stdout=log, stderr=log, env=one_thread
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read())
    per_mb = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / per_mb


def survey(samples: int, **simulation: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options = [f"--{key}={value}" for key, value in simulation.items()]
        measure("-m", "eccbook", "simulate", "--seed=2010", f"--out={folder}", *options)
        options = [f"--samples={samples}", "--jobs=1", f"--out={folder / 'fits'}"]
        return measure("-m", "eccbook", "fit", str(folder / "rv"), *options, *PAPER_PRIOR.split())


def main() -> None:
    # Compile first, or the usual case would pay for it and flatter the growth.
    survey(**USUAL)
    measure("-c", START_UP)
    start_up = measure("-c", START_UP)[0]
    usual = survey(**USUAL)
    print(f"Usual: {USUAL}. Start-up takes {start_up:.1f} s.")
    print(f"{'':<18}{'CPU s':>8}{'growth':>8}{'MB':>8}{'growth':>8}")
    print(f"{'usual':<18}{usual[0] - start_up:>8.1f}{'':>8}{usual[1]:>8.0f}")
    for name, value in USUAL.items():
        seconds, memory = survey(**USUAL | {name: FACTOR * value})
        slower, larger = (seconds - start_up) / (usual[0] - start_up), memory / usual[1]
        row = f"{seconds - start_up:>8.1f}{slower:>8.1f}{memory:>8.0f}{larger:>8.2f}"
        print(f"{f'{FACTOR} × {name}':<18}{row}", flush=True)


if __name__ == "__main__":
    main()
