import matplotlib.pyplot as plt
import numpy as np
import pytest

import eccbook
from eccbook.orbit import Parameters


def exact_fit(period, e, baseline, name="star", instruments=("a", "b")):
    """Noiseless data from two instruments, with draws close around the true orbit."""
    rng = np.random.default_rng(0)
    time, which = np.sort(rng.uniform(0, baseline, 40)), np.arange(40) % 2
    truth = Parameters(period, 10, 1.0, e, 0.0, [500, -20], [1, 2], t_ref=time.mean())
    velocity = truth.velocity(time) + truth.offset[which]
    data = eccbook.Velocities(time, velocity, np.ones(40), np.take(instruments, which), name=name)
    scatter = {key: rng.normal(0, 1e-7, (200, len(x))) for key, x in truth.arrays().items()}
    draws = Parameters(**{k: x + scatter[k] for k, x in truth.arrays().items()}, t_ref=data.t_ref)
    return eccbook.StarFit(
        data=data,
        prior=eccbook.Prior(),
        seed=0,
        method="importance",
        draws=draws,
        log_likelihood=draws.log_likelihood(data),
        ess=np.array([200.0]),
        log_evidence=np.array([0, 50.0]),
        log_evidence_error=np.zeros(2),
        converged=True,
    )


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def curve_and_points(axes):
    curve = next(line for line in axes.lines if line.get_linewidth() > 1)
    return curve.get_xydata(), np.vstack([bars[0].get_xydata() for bars in axes.containers])


@pytest.mark.parametrize(("period", "e", "panel"), [(3, 0.8, 2), (3, 0.99, 2), (400, 0.97, 0)])
def test_the_curve_resolves_periastron_and_meets_the_data(period, e, panel):
    figure = eccbook.plot_orbit(exact_fit(period, e, baseline=3000))
    curve, points = curve_and_points(figure.axes[panel])
    assert curve[:, 1].max() == pytest.approx(10 * (1 + e), abs=0.01)
    assert np.abs(np.diff(curve[:, 1])).max() < 1
    assert len(points) == 40
    np.testing.assert_allclose(np.interp(points[:, 0], *curve.T), points[:, 1], atol=0.1)


def test_an_angle_at_zero_is_one_peak():
    figure = eccbook.plot_corner(exact_fit(3, 0.3, 100), ["omega", "eccentricity"])
    assert np.ptp(figure.axes[0].get_xlim()) < 1e-5


def test_names_stay_text():
    fit = exact_fit(3, 0.3, 100, name=r"$\nonsense$", instruments=("_hidden", r"$\x$"))
    orbit, corner = eccbook.plot_orbit(fit), eccbook.plot_corner(fit, ["jitter"])
    for figure in (orbit, corner):
        figure.canvas.draw()  # raises if a name is taken for maths
    assert [text.get_text() for text in orbit.legends[0].texts] == [r"\$\x\$", "_hidden"]


def test_a_planet_that_is_not_there_is_refused():
    with pytest.raises(eccbook.InputError, match="planets 1 to 1, not 2"):
        eccbook.plot_corner(exact_fit(3, 0.3, 100), planet=2)
