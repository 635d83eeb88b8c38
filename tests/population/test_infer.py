"""The samplers against quadrature and each other, the checks, and the comparison of models."""

import re
import warnings

import calibrate_population as calibration
import numpy as np
import pytest
from population_data import flat_posterior, measure, survey
from scipy import stats
from scipy.special import logsumexp

import eccbook
from eccbook import EccbookWarning, InputError, Samples
from eccbook.density import InterimPrior
from eccbook.population import Beta, Gaussian, Likelihood, Model, Step, compare
from eccbook.population.samplers.chains import Chains
from eccbook.samples.draws import GaussianLikelihood
from eccbook.survey.injections import Periodogram, make_injections

OBJECTS = survey()


def quietly(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EccbookWarning)
        return eccbook.infer(*args, **options)


@pytest.fixture(scope="module")
def exact():
    """The beta posterior on a grid, from SciPy's densities alone."""
    a_values = np.geomspace(0.4, 12, 45)
    b_values = np.geomspace(0.8, 35, 45)
    a, b = (grid.ravel() for grid in np.meshgrid(a_values, b_values))
    cell_area = np.log(a_values[1] / a_values[0]) * np.log(b_values[1] / b_values[0])

    # f at every sample and grid point, with SciPy's normalisation taken from x = 0.5.
    samples = [star["eccentricity"] for star in OBJECTS]
    log_norm = stats.beta.logpdf(0.5, a, b) - (a + b - 2) * np.log(0.5)
    densities = [
        np.exp(np.outer(np.log(x), a - 1) + np.outer(np.log1p(-x), b - 1) + log_norm)
        for x in samples
    ]
    terms = np.log([f.mean(axis=0) for f in densities])  # equation 9, with a flat interim prior
    log_hyperprior = stats.norm.logpdf(np.log([a, b]), np.log(2), 1.5).sum(axis=0)
    log_p = terms.sum(axis=0) + log_hyperprior
    p = np.exp(log_p - logsumexp(log_p))

    object_means = []
    reweighted_means = []
    for x, f in zip(samples, densities, strict=True):
        object_means.append((x @ f / f.sum(axis=0)) @ p)
        reweighted_means.append(np.average(x, weights=f @ p))
    mean = p @ (a / (a + b))
    return {
        "mean": mean,
        "sd": np.sqrt(p @ (a / (a + b) - mean) ** 2),
        "log_evidence": logsumexp(log_p) + np.log(cell_area),
        "objects": object_means,
        "reweighted": reweighted_means,
        "loo": [logsumexp(log_p) - logsumexp(log_p - term) for term in terms],
        "marginal": stats.beta.pdf(np.array([[0.1], [0.3]]), a, b) @ p,
    }


@pytest.mark.parametrize("sampler", ["smc", "emcee", "metropolis", "joint"])
def test_every_sampler_gives_the_posterior_on_a_grid(sampler, exact):
    population = eccbook.infer(OBJECTS, "beta", sampler=sampler)
    assert population.converged
    assert not population.warnings
    error = exact["sd"] / np.sqrt(population.ess)
    assert population.mean.draws.mean() == pytest.approx(exact["mean"], abs=4 * error)
    assert population.mean.sd == pytest.approx(exact["sd"], abs=4 * error)
    assert population.marginal([0.1, 0.3]) == pytest.approx(exact["marginal"], rel=0.03)
    assert population.estimates()[0] == pytest.approx(exact["objects"], abs=0.012)
    assert population.reweighted()[0] == pytest.approx(exact["reweighted"], abs=0.01)
    if sampler in ("metropolis", "joint"):
        assert population.acceptance == pytest.approx(0.4, abs=0.07)


def test_the_evidence_its_error_and_the_predictive_scores(exact):
    likelihood = Likelihood(OBJECTS, "beta")
    runs = [eccbook.infer(likelihood, draws=400, seed=seed, checks=False) for seed in range(30)]
    misses = [(run.log_evidence - exact["log_evidence"]) / run.log_evidence_error for run in runs]
    assert abs(np.mean(misses)) < 0.6
    assert 0.5 < np.std(misses) < 1.5
    assert eccbook.infer(likelihood).checks.loo == pytest.approx(exact["loo"], abs=0.06)


def test_the_step_samplers_agree_with_drawing_from_the_prior():
    likelihood = Likelihood(OBJECTS[:12], Step(bins=6, epsilon="log-normal:2,1"))
    draws = likelihood.model.parameters(np.random.default_rng(0).standard_normal((200_000, 6)))
    log_l = likelihood.total(draws)
    expected = np.exp(log_l - logsumexp(log_l)) @ draws["probability"]
    for sampler in ("joint", "smc"):
        population = quietly(likelihood, sampler=sampler)
        assert population.draws["probability"].mean(axis=0) == pytest.approx(expected, abs=0.015)
    assert population.log_evidence == pytest.approx(logsumexp(log_l) - np.log(200_000), abs=0.15)


def test_the_seed_fixes_the_draws():
    first, again, other = (
        eccbook.infer(OBJECTS, draws=200, seed=s, checks=False) for s in (1, 1, 2)
    )
    assert np.array_equal(first.mean.draws, again.mean.draws)
    assert not np.array_equal(first.mean.draws, other.mean.draws)


def test_maximum_likelihood_of_sharp_measurements_is_scipys():
    x = np.random.default_rng(0).beta(2, 5, 60)
    objects = [GaussianLikelihood(one, 1e-6) for one in x]
    best = eccbook.infer(objects, "beta").maximum_likelihood
    a, b, _, _ = stats.beta.fit(x, floc=0, fscale=1)
    assert [best["a"], best["b"]] == pytest.approx([a, b], rel=1e-3)
    found, _ = Likelihood(objects, Step(bins=4)).maximum()
    assert found["probability"] == pytest.approx(np.histogram(x, 4, (0, 1))[0] / 60, abs=1e-3)


def test_the_imaged_companions(outside_data):
    folders = [outside_data / "imaged-companions" / name for name in ("bowler2020", "other-fits")]
    likelihood = Likelihood(eccbook.read_samples(folders, interim_prior="uniform"), "beta")
    best, log_likelihood = likelihood.maximum()
    assert len(likelihood) == 30
    assert [best["a"], best["b"], log_likelihood] == pytest.approx([0.632, 0.932, 1.653], abs=0.002)


def test_three_interim_priors_give_one_population():
    rng = np.random.default_rng(0)
    seen, errors = measure(rng.beta(2, 5, 100), sd=(0.05, 0.3))
    edges = np.linspace(0, 1, 2001)
    x = (edges[1:] + edges[:-1]) / 2
    likelihoods = stats.norm.pdf(x, seen[:, None], errors[:, None])
    means = []
    careless = []
    peers = {"uniform": (1, 1), "power:1": (2, 1), "beta:0.867,3.03": (0.867, 3.03)}
    for text, shape in peers.items():
        cdfs = np.cumsum(likelihoods * stats.beta.pdf(x, *shape), axis=1)
        draws = [np.interp(rng.random(4000) * cdf[-1], np.append(0, cdf), edges) for cdf in cdfs]
        means.append(quietly(draws, "beta", interim_prior=InterimPrior.parse(text)).mean)
        careless.append(quietly(draws, "beta", interim_prior="uniform", checks=False).mean)
    assert np.ptp([mean.median for mean in means]) < 0.25 * means[0].sd
    assert np.ptp([mean.sd for mean in means]) < 0.15 * means[0].sd
    assert np.ptp([mean.median for mean in careless]) > 4 * means[0].sd


def test_a_narrow_population_gets_a_finer_grid():
    x = np.random.default_rng(0).normal(0.5, 0.006, 50)
    population = quietly(
        [GaussianLikelihood(one, 1e-4) for one in x], Gaussian(sigma="log-uniform:0.002,1")
    )
    assert population.checks.table_error < 0.02
    assert population.maximum_likelihood["sigma"] == pytest.approx(x.std(), rel=0.005)


def far_object():
    return Samples(np.random.default_rng(0).uniform(0.2, 1, 12), "uniform", name="stray")


def injections(count, high=1.0):
    x = np.random.default_rng(0).uniform(0, high, count)
    return {"eccentricity": x, "density": np.full(count, 1 / high), "found": np.arange(count) % 2}


def rising():
    rng = np.random.default_rng(0)
    return [Samples(flat_posterior(m, 0.003, 300, rng), "uniform") for m in rng.beta(0.25, 3, 60)]


@pytest.mark.parametrize(
    ("objects", "options", "message"),
    [
        ([*OBJECTS, far_object()], {}, r"effective samples carry the weight of stray \(.*more"),
        (
            survey(200, 12, (20, 40), sd=(0.05, 0.3)),
            {},
            "Monte Carlo variance of .* come from star",
        ),
        (OBJECTS, {"selection": injections(200)}, "effective injections.*Make more"),
        (
            OBJECTS,
            {"selection": injections(9000, 0.6), "model": "exponential"},
            "cover only .* whole bounds",
        ),
        (survey(3, sd=(0.2, 0.3)), {}, "hyperprior.*sets a, b"),
        (
            survey(9, sd=(0.2, 0.3)),
            {"model": Beta(a="uniform:0,1000", b="uniform:0,1000")},
            "hyperprior",
        ),
        (OBJECTS, {"model": Beta(a="log-normal:8,0.2")}, "hyperprior.*sets a"),
        (rising(), {}, "towards 0 .* infinite variance"),
        (
            [Samples(1 - s["eccentricity"], np.ones(300)) for s in rising()],
            {},
            "towards 1 .* infinite",
        ),
        ([GaussianLikelihood(x, 1e-3) for x in [0] * 30 + [0.2, 0.4]], {}, "than can be resolved"),
        ([*OBJECTS, OBJECTS[3]], {}, "star 3: the same samples"),
        ([*OBJECTS, Samples([0, 0.1, 0.2] * 9, "uniform")], {}, "exactly on a bound"),
        (
            [*OBJECTS, Samples([0.1, 0.2], "uniform@0,0.3", name="cut")],
            {},
            "cut covers only 0 to 0.3",
        ),
        ([OBJECTS[0].replace(warnings=["unconverged"]), *OBJECTS[1:]], {}, "star 0: unconverged"),
    ],
)
def test_warnings_are_raised_and_kept(objects, options, message):
    with pytest.warns(EccbookWarning) as caught:
        population = eccbook.infer(objects, **{"model": "beta", "draws": 800} | options)
    assert population.warnings == tuple(str(warning.message) for warning in caught)
    assert any(re.search(message, warning) for warning in population.warnings)


def test_convergence_is_judged_as_arviz_does():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
    z = np.random.default_rng(0).standard_normal((8, 1000, 1))
    z[:, 1:] += z[:, :-1].copy()
    assert Chains(z, 0, 0).converged
    assert Chains(z, 0, 0).diagnostics[1] == pytest.approx(float(arviz.ess(z[..., 0])), rel=0.05)
    z[0] += 2
    assert not Chains(z, 0, 0).converged
    assert Chains(z, 0, 0).diagnostics[0] == pytest.approx(float(arviz.rhat(z[..., 0])), rel=0.01)


def test_comparison_prefers_the_true_family():
    objects = survey(150, shape=(12, 20))
    fits = [quietly(objects, model) for model in ("exponential", "beta")]
    best, worst = compare(fits)
    assert (best.model, best.log_evidence, best.loo) == ("beta", 0, 0)
    assert worst.loo < -4 * worst.loo_error < 0
    assert worst.log_evidence < -10 * worst.log_evidence_error < 0
    gaps = [abs(fit.checks.observed.std() - fit.checks.predicted.std()) for fit in fits]
    assert gaps[1] < 0.01 < gaps[0]
    with pytest.raises(InputError, match="same objects"):
        compare([fits[0], quietly(objects[1:], "beta")])


def test_a_model_that_is_undefined_is_refused():
    class Broken(Model):
        def default_hyperpriors(self):
            return {"tilt": "normal:0,3"}

        def log_density(self, x, tilt):
            return np.log(1 + tilt * x)

    with pytest.raises(InputError, match="not a number at tilt"):
        eccbook.infer(OBJECTS, Broken())


def test_star_fits_go_straight_in():
    stars, truth = eccbook.simulate(stars=4, seed=3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EccbookWarning)
        fits = [eccbook.fit(star, samples=500, min_ess=100) for star in stars]
    arrays = [fit.draws.eccentricity[:, 0] for fit in fits]
    by_fits, by_arrays = quietly(fits), quietly(arrays, interim_prior="uniform")
    assert by_fits.objects == tuple(star.name for star in stars)
    assert len(truth.period) == 4
    assert by_fits.mean.draws == pytest.approx(by_arrays.mean.draws)


def test_injections_find_strong_round_orbits_and_not_noise():
    stars = eccbook.simulate(stars=5).stars
    rule = Periodogram((10, 1000), false_alarm=0.1)
    noise = make_injections(stars, 1000, amplitude=(1e-3, 2e-3), rule=rule)
    assert 0.03 < noise["found"].mean() < 0.12
    strong = make_injections(stars, 600, period=(10, 1000), amplitude=(100, 1000))
    assert strong["found"][strong["eccentricity"] < 0.1].mean() > 0.9
    assert strong["found"][strong["eccentricity"] > 0.8].mean() < 0.2
    assert not make_injections(stars, 50, amplitude=(10, 20), jitter=500)["found"].any()


@pytest.mark.parametrize(
    ("case", "surveys"),
    [
        ("beta", 60),
        ("step", 60),
        ("injections", 30),
        ("sampled-covariate", 20),
        ("wrong-hyperprior", 60),
        ("wrong-interim-prior", 20),
        ("selection-ignored", 20),
    ],
)
def test_calibration(case, surveys):
    fails = calibration.p_value(calibration.ranks(case, surveys)) < calibration.LEVEL
    assert fails == calibration.CASES[case].control
