from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import eccbook
from eccbook.chapters import cache, replicates, surveys
from eccbook.chapters.amplitude_prior import projected_mass_density, with_lower_bound
from eccbook.chapters.replicates import replicate
from eccbook.chapters.surveys import FittedSurvey, fitted_survey
from eccbook.population import Beta, Likelihood
from eccbook.star.prior import PAPER_PRIOR
from eccbook.survey import origin

OPTIONS = {"samples": 4000, "seed": 1, "best_fit": True}
STARS = eccbook.simulate(stars=2, seed=1).stars


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ECCBOOK_CACHE", str(tmp_path))


@pytest.fixture
def fitted(monkeypatch):
    """The names of the stars that get fitted."""
    names = []

    def counting(data, *args, **options):
        names.append(data.name)
        return eccbook.fit(data, *args, **options)

    monkeypatch.setattr(cache, "fit", counting)
    return names


def load(stars=STARS, **changes):
    return cache.cached_fits("trial", stars, OPTIONS | changes, jobs=1)


@pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")
def test_the_cache_holds_the_fits_and_makes_them_once(fitted):
    first, second = load(), load()
    assert len(fitted) == 2
    direct = eccbook.fit(STARS[1], PAPER_PRIOR, **OPTIONS)
    for found in (first, second):
        assert np.array_equal(found["eccentricity"][1], direct.draws.eccentricity[:, 0])
        assert np.array_equal(found["amplitude"][1], direct.draws.amplitude[::2, 0])
        assert found["best_e"][1] == direct.best_fit.eccentricity[0]


def test_new_data_options_or_code_replace_the_cache(fitted, tmp_path, monkeypatch):
    load(STARS[:1])
    other = eccbook.simulate(stars=1, seed=1, jitter=1).stars
    load(other)
    load(other, seed=2)
    monkeypatch.setattr(origin, "code_fingerprint", lambda: "edited")
    load(other, seed=2)
    assert len(fitted) == 4
    assert len(list((tmp_path / "paper/trial").iterdir())) == 1


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:999] + b"wrong" + b[1004:]]
)
def test_a_damaged_cache_is_named_and_made_again(fitted, tmp_path, damage):
    before = load(STARS[:1])
    (path,) = tmp_path.glob("paper/trial/*")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(eccbook.EccbookWarning, match=f"{path.name} is damaged"):
        assert np.array_equal(load(STARS[:1])["eccentricity"], before["eccentricity"])


def test_a_survey_pairs_each_fit_with_its_own_truth(fitted, monkeypatch):
    recipe = {"truth": "st4", "stars": 5, "seed": 3}
    monkeypatch.setitem(surveys.SURVEYS, "trial", (2000, recipe))
    survey = fitted_survey("trial", jobs=1)
    found = survey[survey.detected]
    assert len(found) >= 2
    assert np.median(found.period, axis=1) == pytest.approx(found.true_period, rel=0.3)
    assert [len(star) for star in survey[:2].samples(50)] == [50, 50]
    with pytest.raises(eccbook.InputError, match="choose from st4, gaussian"):
        fitted_survey("flat")


def toy_pool(stars, seed, noise=0.05):
    """Gaussian measurements of a population far from the bounds, where all is known exactly."""
    rng = np.random.default_rng(seed)
    true = rng.beta(40, 40, stars)
    best = true + rng.normal(0, noise, stars)
    draws = best[:, None] + rng.normal(0, noise, (stars, 300))
    unused = dict.fromkeys(FittedSurvey.__annotations__, np.zeros(stars))
    return FittedSurvey(**unused | dict(truth="", true_e=true, best_e=best, eccentricity=draws))


def test_replicates_measure_known_biases():
    pool = toy_pool(2000, seed=0)
    models = {"free": Beta(), "too narrow": Beta(a="uniform:400,500", b="uniform:400,500")}
    likelihoods = {name: Likelihood(pool.samples(), model) for name, model in models.items()}
    found = replicate(pool, likelihoods, stars=100, count=30, seed=0)

    # Best fits carry the noise once, and stacked samples twice.
    width = stats.beta(40, 40).std()
    for name, times in {"free": 0, "best fit": 1, "stacked": 2}.items():
        excess = stats.norm.ppf(0.9) * (np.sqrt(width**2 + times * 0.05**2) - width)
        assert np.all(
            abs(found[name].bias - [0, -excess, 0, excess]) < 3.5 * found[name].bias_error
        )
        assert found[name].coverage()[0] > 0.7
    assert found["free"].coverage().min() > 0.7
    assert found["stacked"].coverage()[3] < 0.2
    assert found["too narrow"].coverage()[3] < 0.2


def test_replicates_are_reused_until_an_input_or_the_code_changes(monkeypatch):
    pool, made, analyse = toy_pool(30, seed=0), [], replicates._analyse
    monkeypatch.setattr(replicates, "_analyse", lambda *args: made.append(1) or analyse(*args))

    def run(pool=pool, samples=300, model="beta", **changes):
        likelihoods = {"model": Likelihood(toy_pool(30, seed=0).samples(samples), model)}
        options = {"stars": 10, "count": 2, "seed": 0} | changes
        return replicate(pool, likelihoods, **options)["model"]

    np.testing.assert_equal(vars(run()), vars(run()))
    assert len(made) == 1
    fields = ("true_e", "best_e", "eccentricity")
    changes = [{"pool": replace(pool, **{name: getattr(pool, name)[::-1]})} for name in fields]
    changes += [{"samples": 100}, {"model": Beta(a="uniform:1,90")}]
    changes += [{"stars": 11}, {"count": 3}, {"seed": 1}]
    for total, change in enumerate(changes, 2):
        run(**change)
        assert len(made) == total, change
    monkeypatch.setattr(replicates, "INFERRING_CODE", ("base.py",))
    run()
    assert len(made) == total + 1


def test_the_bias_error_includes_the_pools_own_noise():
    results = [
        replicate(toy_pool(40, seed), {}, stars=40, count=20, seed=seed) for seed in range(25)
    ]
    best = [result["best fit"] for result in results]
    assert 0.55 < np.std([r.bias[0] / r.bias_error[0] for r in best]) < 1.45
    naive = [replace(r, pool_fraction=0) for r in best]
    assert np.std([r.bias[0] / r.bias_error[0] for r in naive]) > 2


def test_the_density_of_m_sin_i_matches_a_simulation():
    rng = np.random.default_rng(0)
    projected = 10 ** rng.uniform(-1, 1, 100_000) * np.sqrt(1 - rng.random(100_000) ** 2)
    for top in (0.05, 0.1, 1, 10):
        below = integrate.quad(lambda x: projected_mass_density(np.exp(x)), -12, np.log(top))[0]
        assert below == pytest.approx(np.mean(projected < top), abs=0.005)


@pytest.mark.parametrize("bound", [0.001, 0.1, 1])
def test_moving_the_lower_bound_gives_the_new_prior(bound):
    # With no data the draws are the prior; let e record whether κ is under 3 m/s.
    amplitude = np.geomspace(0.1, 10, 20_000)[None]
    e = np.where(amplitude < 3, 0.25, 0.75)
    (star,) = with_lower_bound(replace(toy_pool(1, 0), amplitude=amplitude, eccentricity=e), bound)
    share = np.average(star["eccentricity"] < 0.5, weights=np.exp(-star.log_prior()))
    assert share == pytest.approx(np.log(3 / bound) / np.log(10 / bound), abs=1e-3)
