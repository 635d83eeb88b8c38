"""Each compiled kernel of the star sampler against a plain NumPy or SciPy twin."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logit, logsumexp
from trial_stars import from_prior, full_trial, observe, trial

from eccbook import Prior, Velocities
from eccbook.kernels import folding, lookup, student
from eccbook.orbit import Parameters, radial_velocity
from eccbook.star.metropolis import SamplingSpace
from eccbook.star.mixture import StudentMixture
from eccbook.star.model import StarPosterior
from eccbook.star.peaks import distinct

seeds = st.integers(0, 2**32)


def point_of(model, truth, data):
    """The true orbits and noise, in the sampler's coordinates."""
    phase = truth.phase / (2 * np.pi) + data.t_ref / truth.period
    orbits = np.column_stack([np.log(truth.period), phase, logit(truth.eccentricity)])
    noise = model.noise.coordinates(model.noise.parameters_of(truth[None]))
    return np.vstack([orbits.reshape(-1, 1), noise])


@given(seeds, st.integers(1, 3), st.integers(0, 2), st.integers(1, 3))
def test_likelihood_of_drawn_parameters_is_equation_4(seed, planets, trend, instruments):
    rng = np.random.default_rng(seed)
    prior = Prior(period=(2, 2000), amplitude=(1, 1e3), planets=planets, trend=trend)
    truth = from_prior(prior, rng, instruments)
    data = observe(truth, rng.uniform(0, 1000, 37), rng, "star")
    model = StarPosterior(data, prior)
    draws = model.weigh(np.repeat(point_of(model, truth, data), 131, axis=1), rng)
    twin = model.parameters(draws).log_likelihood(data)
    np.testing.assert_allclose(draws.log_likelihood, twin, rtol=1e-7, atol=1e-5)


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


@pytest.mark.parametrize("amplitude", [0.0, 4.0, 12.0])
def test_marginal_likelihood_is_the_integral_over_amplitude_omega_and_offset(amplitude):
    rng = np.random.default_rng(1)
    prior = Prior(amplitude=(0.1, 100))
    time = np.sort(rng.uniform(0, 1000, 30))
    orbit = {"period": 37.0, "eccentricity": 0.6}
    truth = Parameters(**orbit, amplitude=amplitude, phase=1.0, omega=2.0, jitter=2.0)
    data = observe(truth, time, rng, "star")
    model = StarPosterior(data, prior)
    draws = model.weigh(np.repeat(point_of(model, truth, data), 200_000, axis=1), rng)

    # The same integral by the midpoint rule, on axes of (offset, κ, ϖ, epoch).
    omegas = midpoints(0, 2 * np.pi, 60)[:, None]
    amplitudes = np.exp(midpoints(np.log(0.1), np.log(100), 200))[:, None, None]
    offsets = midpoints(-20, 20, 40)[:, None, None, None]  # 1 m/s apart, so their sum is ∫ dV
    shape = radial_velocity(time, **orbit, amplitude=1, phase=1.0, omega=omegas)
    residuals = data.velocity - amplitudes * shape - offsets
    log_likelihood = stats.norm.logpdf(residuals, 0, np.hypot(data.error, 2.0)).sum(axis=-1)
    exact = logsumexp(log_likelihood) - np.log(200 * 60)
    assert logsumexp(draws.log_weight) - np.log(200_000) == pytest.approx(exact, abs=0.02)


def noise_case(seed, amplitude, outlier_fraction, epochs):
    """Correlated noise with one outlier: the data, their parameters, and the two distributions."""
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, 60, epochs))
    error = rng.uniform(1, 2, epochs)
    no_planet = [[]] * 5
    parameters = Parameters(
        *no_planet,
        jitter=1,
        correlated_amplitude=amplitude,
        correlated_time=15,
        outlier_share=outlier_fraction,
    )
    outliers = stats.cauchy(0, 4 * np.sqrt(error**2 + 1 + amplitude**2))
    correlation = np.exp(-np.abs(time[:, None] - time) / 15)
    covariance = np.diag(error**2 + 1) + amplitude**2 * correlation
    velocity = rng.multivariate_normal(np.zeros(epochs), covariance)
    velocity[seed % epochs] = outliers.rvs(random_state=rng)[0]
    return Velocities(time, velocity, error), parameters, covariance, outliers


@given(seeds, st.floats(0.1, 10))
def test_without_outliers_the_filter_is_the_whole_gaussian(seed, amplitude):
    data, parameters, covariance, _ = noise_case(seed, amplitude, 0, 40)
    exact = stats.multivariate_normal(cov=covariance).logpdf(data.velocity)
    assert parameters.log_likelihood(data) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(("amplitude", "tolerance"), [(0, 1e-9), (4, 0.05)])
def test_the_filter_against_a_sum_over_every_set_of_outliers(amplitude, tolerance):
    errors = []
    for seed in range(12):
        data, parameters, covariance, outliers = noise_case(seed, amplitude, 0.05, 7)
        terms = []
        for good in map(np.array, product([True, False], repeat=7)):
            velocity = data.velocity[good]
            precision = np.linalg.inv(covariance[np.ix_(good, good)])
            _, log_determinant = np.linalg.slogdet(precision / (2 * np.pi))
            gaussian = (log_determinant - velocity @ precision @ velocity) / 2
            each = np.where(good, np.log(0.95), np.log(0.05) + outliers.logpdf(data.velocity))
            terms.append(gaussian + each.sum())
        errors.append(parameters.log_likelihood(data) - logsumexp(terms))
    assert np.median(np.abs(errors)) < tolerance
    assert np.abs(errors).max() < 10 * tolerance


@given(seeds, st.booleans(), st.booleans())
def test_drawn_parameters_have_their_own_likelihood_in_any_noise(seed, outliers, correlated):
    data = full_trial(seed)[0]
    rng = np.random.default_rng(seed)
    prior = Prior(planets=2, trend=1, outliers=outliers, correlated_noise=correlated)
    model = StarPosterior(data, prior)
    points = rng.normal(size=(6 + model.noise.size, 70))
    points[[0, 3]] += [[3], [5]]  # each planet's ln T
    draws = model.weigh(points, rng)
    twin = model.parameters(draws).log_likelihood(data)
    np.testing.assert_allclose(draws.log_likelihood, twin, rtol=1e-6, atol=1e-4)


def random_mixture(rng, size):
    root = np.tril(rng.normal(0, 0.3, (3, size, size)), -1) + np.eye(size) * rng.uniform(0.5, 2)
    return StudentMixture(rng.random(3), rng.normal(size=(3, size)), root, planets=0, freedom=6)


def twin_densities(mixture, points):
    rows = []
    for weight, mean, root in zip(mixture.weight, mixture.mean, mixture.root, strict=True):
        rows.append(weight * stats.multivariate_t(mean, root @ root.T, df=6).pdf(points.T))
    return np.array(rows)


@given(seeds, st.integers(1, 7))
def test_mixture_density_and_moments(seed, size):
    rng = np.random.default_rng(seed)
    mixture = random_mixture(rng, size)
    points = rng.normal(size=(size, 300))
    scale = rng.random(300)
    each = twin_densities(mixture, points)
    np.testing.assert_allclose(mixture.density(points), each.sum(axis=0), rtol=1e-9)

    offset = points - mixture.mean[..., None]
    distance_squared = (np.linalg.solve(mixture.root, offset) ** 2).sum(axis=1)
    ru = each * scale / (1 + distance_squared / 6)
    sums, first, second = student.moments(mixture.components, points, scale)
    twin = [each @ scale, each**2 @ scale**2, ru.sum(axis=1)]
    np.testing.assert_allclose(sums, twin, rtol=1e-9)
    np.testing.assert_allclose(first, np.einsum("ck,cpk->cp", ru, offset), atol=1e-10)
    twin = np.einsum("ck,cpk,cqk->cpq", ru, offset, offset)
    np.testing.assert_allclose(second, twin, atol=1e-10)


@given(seeds, st.integers(0, 40))
def test_mixture_places_each_components_draws(seed, most):
    rng = np.random.default_rng(seed)
    mixture = random_mixture(rng, 4)
    counts = rng.integers(0, most + 1, 3)
    standard = rng.normal(0, 0.5, (4, counts.sum()))
    component = np.repeat(np.arange(3), counts)
    offset = np.einsum("kpq,qk->pk", mixture.root[component], standard)
    twin = np.where(abs(offset[1]) > 0.5, np.nan, mixture.mean[component].T + offset)
    points = student.place(mixture.mean, mixture.root, np.array([0.0, 1, 0, 0]), counts, standard)
    np.testing.assert_allclose(points, twin, atol=1e-12)


def test_a_phase_wraps_in_the_density_and_among_distinct_components():
    mean = np.array([[0, 0.98, 0], [0, 0.02, 0], [0, 0.5, 0], [0.3, 0.5, 0]])
    mixture = StudentMixture(np.ones(4), mean, np.tile(0.1 * np.eye(3), (4, 1, 1)), 1, 6)
    assert distinct(mixture, np.array([3.0, 4, 2, 1]), most=4).tolist() == [1, 2, 3]
    assert distinct(mixture, np.array([4.0, 3, 1, 2]), most=2).tolist() == [0, 3]
    turned = mean.T + np.array([[0], [3], [0]])
    np.testing.assert_allclose(mixture.density(turned), mixture.density(mean.T))


@pytest.mark.parametrize(("bins", "others"), [(16, 0), (16, 1), (64, 2), (32, 17)])
def test_the_scans_fit_is_least_squares_at_the_nearest_phase(bins, others):
    rng = np.random.default_rng(0)
    time = rng.uniform(-500, 500, 60)
    frequency = rng.random(3)
    root_weight = np.sqrt(rng.dirichlet(np.full(60, 5)))
    # Orthonormal columns: the whitened data, and those to project out.
    basis, _ = np.linalg.qr(rng.normal(size=(60, 1 + others)))
    columns = np.vstack([root_weight, basis.T]) * root_weight
    angle = np.tile(rng.uniform(0, 5, bins), 2)
    cos, sin = np.cos(angle), np.sin(angle)
    shapes = np.array([cos, sin, cos * cos, cos * sin], np.float32)
    explained, _ = folding.fit_cells(time, columns.astype(np.float32, "C"), frequency, shapes)

    twin = np.empty((3, bins))
    for f, phase in np.ndindex(twin.shape):
        at = (np.rint(bins * frequency[f] * time).astype(int) + phase) % bins
        design = np.c_[root_weight * cos[at], root_weight * sin[at], basis[:, 1:]]
        _, (chi2,), _, _ = np.linalg.lstsq(design, basis[:, 0])
        twin[f, phase] = 1 - chi2
    np.testing.assert_allclose(explained, twin, rtol=2e-3)


def test_cells_above_a_threshold():
    rng = np.random.default_rng(0)
    explained = rng.random((50, 16), np.float32)
    bonus = rng.random(50, np.float32)
    cells, most_explained = folding.cells_above(explained, bonus, 1.25)
    np.testing.assert_array_equal(cells, np.flatnonzero(explained + bonus[:, None] > 1.25))
    np.testing.assert_array_equal(most_explained, explained.max(axis=1))


@pytest.mark.parametrize("size", [1, 512, 5000])
def test_the_hash_table_finds_what_a_dictionary_does(size):
    keys = 5 * np.random.default_rng(0).choice(10_000, size, replace=False)
    wanted = np.r_[-10:50_000, np.iinfo(np.int64).min]
    twin = {key: index for index, key in enumerate(keys.tolist())}
    found = lookup.find(lookup.table_of(keys), keys, wanted)
    assert found.tolist() == [twin.get(key, lookup.ABSENT) for key in wanted.tolist()]


def test_chain_density_is_likelihood_times_jacobian():
    data, prior, _ = trial("instruments", 0)
    prior = Prior(period=prior.period, amplitude=(1, 100))
    rng = np.random.default_rng(0)
    space = SamplingSpace(data, prior)
    differences = []
    for _ in range(20):
        state = space.states(from_prior(prior, rng, 3))
        parameters = space.parameters(state)
        jacobian = parameters.amplitude[0] ** 2 * parameters.eccentricity[0]
        twin = parameters.log_likelihood(data) - np.log(jacobian)
        differences.append(space.log_posterior(state) - twin)
    assert np.ptp(differences) < 1e-6
