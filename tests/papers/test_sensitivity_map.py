"""The map shows the fraction that is found, where there are injections enough to say."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import eccbook


def test_the_map_recovers_a_known_completeness():
    u, v, chance = np.random.default_rng(0).random((3, 40_000))
    kept = (u < 0.74) | (v < 0.74)  # None has both a long period and a large amplitude.
    columns = {"period": 1000**u, "amplitude": 100**v, "found": 1.0 * (chance < v)}
    figure = eccbook.plot_sensitivity({name: x[kept] for name, x in columns.items()}, bins=4)
    cells = figure.axes[0].collections[0].get_array()  # (amplitude, period)
    plt.close(figure)
    assert np.argwhere(cells.mask).tolist() == [[3, 3]]
    expected = (np.arange(4)[:, None] + 0.5) / 4
    assert np.abs(cells - expected).max() < 0.04  # four standard errors
    assert np.abs(cells.T - expected).max() > 0.5  # the control: the axes swapped


def test_a_column_that_has_no_logarithm_is_refused():
    with pytest.raises(eccbook.InputError, match="period is positive"):
        eccbook.plot_sensitivity({"period": [0, 1], "amplitude": [1, 2], "found": [0, 1]})
