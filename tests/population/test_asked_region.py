"""A survey is about the stars and the region asked for, whatever its caps, priors and noise."""

import json
from dataclasses import replace
from functools import cache
from math import comb, perm

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy import stats

import eccbook
from eccbook import InputError, Samples
from eccbook.cli import main
from eccbook.density import InterimPrior
from eccbook.io.results.star import save_fit
from eccbook.notes import has_kind
from eccbook.orbit import minimum_mass, radial_velocity
from eccbook.population import Beta, Conditional, Likelihood, save_population
from eccbook.samples.draws import Host
from eccbook.samples.fits import prior_draws, with_masses

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")

RANGES = {"eccentricity": (0, 1), "amplitude": (1, 300), "period": (5, 100)}
REGION = {"amplitude": (10, 300), "period": (5, 100)}
CAUSES = ("mixed caps", "many stars at the cap", "prior narrower than the region", "region cut")
WITHOUT_SHRINKING = (Phase.explicit, Phase.generate)  # An example takes seconds.


def host(name, planets=(), *, cap=2, limit=3.0, draws=40, covariates=None, **ranges):
    """The ideal fit of planets (e, κ, T). It sees those in its prior with κ above `limit`.

    With d seen, Z_n ∝ n! / (n − d)! × h^(n − d), where h is the prior's share below the limit.
    """
    rng = np.random.default_rng(list(name.encode()))
    ranges = RANGES | ranges
    priors = {
        quantity: InterimPrior("log-uniform" if ends[0] else "uniform", support=ends)
        for quantity, ends in ranges.items()
    }
    interim = prior_draws(tuple(priors.values()))
    hidden = np.flatnonzero(interim["amplitude"] < limit)

    low, high = np.transpose(list(ranges.values()))
    seen = []
    for planet in planets:
        if planet[1] > limit and (low < planet).all() and (planet < high).all():
            values = np.clip(planet * rng.lognormal(0, 0.02, (draws, 3)), low, 0.9999 * high)
            seen.append(Samples(dict(zip(ranges, values.T, strict=True)), priors))
    seen = seen[:cap]

    log_evidence = np.full(cap + 1, -np.inf)
    samples = {}
    for n in range(len(seen), cap + 1):
        unseen = n - len(seen)
        log_evidence[n] = np.log(perm(n, len(seen)) * (len(hidden) / len(interim)) ** unseen)
        if n:
            samples[n] = seen + [interim.take(rng.choice(hidden, draws)) for _ in range(unseen)]
    return Host(
        name=name,
        log_evidence=log_evidence,
        log_evidence_error=np.zeros(cap + 1),
        samples=samples,
        interim=interim,
        detected=len(seen),
        covariates=covariates or {},
    )


def systems(numbers, seed=0):
    """A list of planets for each star, all inside the region."""
    rng = np.random.default_rng(seed)
    return [
        [(rng.beta(2, 5), 12 * 20 ** rng.random(), 5.5 * 17 ** rng.random()) for _ in range(n)]
        for n in numbers
    ]


def infer(stars, model="beta", within=REGION, **options):
    return eccbook.infer(stars, model, within=within, sampler="smc", draws=400, **options)


def per_star(population):
    return population.occurrence["planets_per_star"]


def causes(population):
    return [kind for kind in CAUSES if has_kind(population.warnings, kind)]


def warning(population, kind):
    (text,) = [text for text in population.warnings if text.kind == kind]
    return text


# Caps.


def test_caps_raised_only_for_the_doubles_do_not_inflate_the_count():
    planets = systems([1] * 25 + [0] * 10 + [2] * 10)
    stars = [host(f"s{n}", own, cap=3 if len(own) == 2 else 1) for n, own in enumerate(planets)]
    found = infer(stars)
    assert per_star(found).median == pytest.approx(1, abs=per_star(found).sd)
    assert causes(found) == ["mixed caps"]
    assert "max_planets=3" in warning(found, "mixed caps")

    # The control: left open, the singles get second planets as often as the doubles have them.
    left_open = infer([replace(star, detected=0) for star in stars], checks=False)
    assert per_star(left_open).low > 1.3


def test_a_lower_cap_that_no_star_fills_changes_nothing():
    planets = systems([1] * 15 + [0] * 20 + [2] * 5)
    uniform = infer([host(f"s{n}", own, cap=3) for n, own in enumerate(planets)])
    mixed = infer([host(f"s{n}", own, cap=len(own) + 1) for n, own in enumerate(planets)])
    assert per_star(mixed).median == pytest.approx(per_star(uniform).median, abs=0.05)
    assert not causes(mixed) and not causes(uniform)


@pytest.mark.parametrize(("hosts", "empty", "warned"), [(6, 0, 1), (12, 150, 1), (1, 11, 0)])
def test_many_stars_at_the_cap_are_named_with_the_remedy(hosts, empty, warned):
    planets = systems([3] * hosts + [0] * empty)
    found = infer([host(f"s{n}", own, cap=1, draws=10) for n, own in enumerate(planets)])
    assert causes(found) == ["many stars at the cap"] * warned
    if warned:
        text = warning(found, "many stars at the cap")
        assert f"{hosts} of the {hosts + empty}" in text and "max_planets=2" in text


# Prior ranges.


def test_a_narrow_priors_term_is_the_binomial_sum_over_planets_beyond():
    """With the share u beyond its prior, a star that shows d has Σ_k P(k) C(k, d) u^(k − d)."""
    ranges = {"amplitude": (10, 300), "period": (5, 23)}
    wide = host("wide", cap=3, limit=10.01, amplitude=(10, 300))
    stars = [host(f"s{d}", [(0.2, 50, 9)] * d, cap=3, limit=10.01, **ranges) for d in range(3)]
    likelihood = Likelihood([wide, *stars], Beta(a=2, b=3))
    flat = likelihood.model.parameters(np.zeros((1, likelihood.model.dimension)))
    flat |= {"hosts": np.array([0.6]), "second": np.array([0.5]), "third": np.array([0.2])}

    flat["outside_1"][:] = 1e-9  # These priors reach nothing outside the region.

    chance = [0.4, 0.3, 0.24, 0.06]
    u = np.log(100 / 23) / np.log(100 / 5)
    for d, star in enumerate(stars):
        e = np.array([planet["eccentricity"] for planet in star.samples.get(d, [])])
        ratio = np.mean(np.prod(stats.beta.pdf(e, 2, 3) * (1 - u), axis=0))  # Π f/p₀
        counts = sum(chance[k] * comb(k, d) * u ** (k - d) for k in range(d, 4))
        expected = star.log_evidence[d] + np.log(counts * ratio)
        assert likelihood.terms(flat)[d + 1, 0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("cap", [1, 3])
@pytest.mark.parametrize(
    "ranges",
    [
        {"period": (5, 23)},
        {"amplitude": (30, 100)},
        {"eccentricity": (0, 0.5), "period": (20, 50)},
        {"period": (200, 900)},
        {"amplitude": (10, 300)},
    ],
)
def test_a_star_without_data_says_nothing_whatever_its_prior(ranges, cap):
    blind = {"cap": cap, "limit": np.inf, "draws": 8000}
    stars = [host("wide", period=(2, 1000), **blind), host("narrow", **ranges, **blind)]
    likelihood = Likelihood(stars, "step", within=REGION)
    z = 0.4 * np.random.default_rng(0).standard_normal((8, likelihood.model.dimension))
    draws = likelihood.model.parameters(z)
    assert abs(likelihood.terms(draws)).max() < 0.05


@pytest.mark.parametrize(
    "ranges", [{"period": (5, 15)}, {"amplitude": (1, 30)}, {"eccentricity": (0, 0.2)}]
)
def test_the_count_is_of_the_whole_region_if_most_priors_are_narrow(ranges):
    planets = systems([1, 1, 0, 1, 1] * 16)
    stars = [host(f"s{n}", own, **(ranges if n % 3 else {})) for n, own in enumerate(planets)]
    found = infer(stars)
    assert found.model.within == REGION | {"eccentricity": (0, 1)}
    assert per_star(found).median == pytest.approx(0.8, abs=2 * per_star(found).sd)
    assert found.mean.median == pytest.approx(2 / 7, abs=2 * found.mean.sd)
    assert causes(found) == ["prior narrower than the region"]

    long = np.mean([sum(period > 30 for *_, period in own) for own in planets])
    part = found.planets_per_star(period=(30, 100))
    assert part.median == pytest.approx(long, abs=2 * part.sd)
    # The control: the planets that were seen are too few.
    assert np.mean([star.detected for star in stars]) < 0.8 - 2 * per_star(found).sd


def test_a_range_that_was_not_given_is_the_widest_and_is_stated(tmp_path):
    stars = [host(f"s{n}", own) for n, own in enumerate(systems([1, 0, 1, 1]))]
    found = infer([*stars, host("short", period=(5, 23))], within={"amplitude": (10, np.inf)})
    assert found.model.within["period"] == (5, 100)
    assert "period from 5 to 100" in " ".join(found.notes)
    assert "amplitude from 10 to 300" in " ".join(found.notes)
    assert causes(found) == ["prior narrower than the region"]
    assert warning(found, "prior narrower than the region").startswith("short: ")

    save_population(found, tmp_path / "a.nc")
    again = eccbook.load_population(tmp_path / "a.nc")
    assert again.warnings == found.warnings and again.model.within == found.model.within


def test_a_region_wider_than_every_prior_is_cut_aloud():
    stars = [host(f"s{n}", own) for n, own in enumerate(systems([1, 0, 1, 1]))]
    found = infer(stars, within=REGION | {"period": (5, 400)})
    assert "period from 5 to 100" in warning(found, "region cut")
    exact = infer(stars)
    assert per_star(found).median == per_star(exact).median and not causes(exact)
    with pytest.raises(InputError, match="not within"):
        found.planets_per_star(period=(50, 400))


def test_a_region_in_mass_and_distance_is_not_cut_to_the_lightest_star():
    within = {"minimum_mass": (0.3, 1), "semi_major_axis": (0.08, 0.4)}
    stars = []
    for mass in (1, 0.1):
        blind = host(f"of mass {mass}", cap=1, limit=np.inf, amplitude=(0.1, 1e4))
        values, priors = blind.interim.values, blind.interim.prior
        physical = minimum_mass(**values, star_mass=mass)
        interim = Samples(*with_masses(values, priors, *physical, within))
        stars.append(replace(blind, interim=interim, samples={1: [interim]}))
    likelihood = Likelihood(stars, "step", within=within)
    assert likelihood.model.within["semi_major_axis"] == (0.08, 0.4)
    flat = likelihood.model.parameters(np.zeros((1, likelihood.model.dimension)))
    flat["hosts"][:] = 0.99
    # A corner that the prior misses passes, if it is under a tenth of the region.
    assert abs(likelihood.terms(flat)).max() < 0.1
    warned = [
        has_kind(one.warnings, "prior narrower than the region") for one in likelihood.systems
    ]
    assert warned == [False, True]


# Groups.


@pytest.mark.parametrize(
    ("model", "high_hosts"),
    [
        (Conditional(Beta(), "group", labels=["low", "high"]), 8),
        (Conditional(Beta(), "group", labels=["low", "high"]), 2),
        (Conditional(Beta(), "mass", knots=(0, 1)), 8),
        (Conditional(Conditional(Beta(), "mass", splits=[0.5]), "side", labels=["0", "1"]), 8),
    ],
    ids=["groups", "unequal occurrence", "knots", "two covariates"],
)
def test_the_mean_is_that_of_the_planets_however_noisy_a_group(model, high_hosts):
    """A quiet, empty star has no draw inside the region, and a noisy one has some."""
    stars = []
    truth = []
    for group, middle, limit, hosts in (("low", 0.15, 3, 8), ("high", 0.6, 25, high_hosts)):
        eccentricities = middle + np.linspace(-0.06, 0.06, hosts)
        truth += eccentricities.tolist()
        for n in range(20):
            own = [(eccentricities[n], 200, 9 + 5 * n)] if n < hosts else []
            known = {"group": group, "mass": float(group == "high"), "side": str(n % 2)}
            stars.append(host(f"{group} {n}", own, cap=1, limit=limit, covariates=known))
    found = infer(stars, model)
    assert found.mean.median == pytest.approx(np.mean(truth), abs=0.04)
    predicted, observed = found.checks.predicted, found.checks.observed
    assert np.nanmean(predicted) == pytest.approx(np.nanmean(observed), abs=0.04)

    # The control: each star that has any draw inside counts once.
    by_draws = replace(found, shares=found.likelihood.shares.mean(axis=0))
    assert by_draws.mean.median > np.mean(truth) + 0.06


# Any mixture.


@cache
def uniform_survey():
    planets = systems([1, 0, 2, 1, 0, 1] * 6)
    return planets, infer([host(f"s{n}", own, cap=3) for n, own in enumerate(planets)])


SETTINGS = st.fixed_dictionaries(
    {
        "cap": st.sampled_from([3, 2, 1]),
        "limit": st.sampled_from([3, 8, 20]),
        "period": st.sampled_from([(5, 100), (2, 1000), (5, 90), (5, 23)]),
        "amplitude": st.sampled_from([(1, 300), (0.1, 1000), (1, 100)]),
    }
)


@settings(max_examples=4, phases=WITHOUT_SHRINKING)
@given(st.lists(SETTINGS, min_size=2, max_size=4))
@example([{"cap": 3, "period": (2, 1000)}, {"cap": 2, "limit": 20}, {"cap": 3, "period": (5, 90)}])
def test_any_mixture_gives_the_uniform_answer_or_names_the_cause(kinds):
    planets, uniform = uniform_survey()
    rng = np.random.default_rng(0)
    stars = [host(f"s{n}", own, **rng.choice(kinds)) for n, own in enumerate(planets)]
    found = infer(stars)

    asked = REGION | {"eccentricity": (0, 1)}
    assert (found.model.within != asked) == has_kind(found.warnings, "region cut")
    # A narrow prior is summed over, so its warning excuses nothing.
    if not set(causes(found)) - {"prior narrower than the region"}:
        count = per_star(found)
        assert count.median == pytest.approx(per_star(uniform).median, abs=2 * count.sd)
        assert found.mean.median == pytest.approx(uniform.mean.median, abs=2 * found.mean.sd)


ORBITS = ([(8, 50)], [(13, 50)], [(44, 50)], [(9, 60), (47, 30)], [], [])  # (period, amplitude)


@cache
def real_fit(number, cap, longest, noise):
    rng = np.random.default_rng(number)
    time = 2455000 + np.sort(rng.uniform(0, 150, 30))
    velocity = rng.normal(0, noise, 30)
    for period, amplitude in ORBITS[number]:
        shape = {"eccentricity": 0.1 + 0.05 * number, "phase": number, "omega": 1}
        velocity += radial_velocity(time, period=period, amplitude=amplitude, **shape)
    star = eccbook.Velocities(time, velocity, np.full(30, noise), name=f"s{number}")
    prior = eccbook.Prior(period=(5, longest), amplitude=(1, 300), max_planets=cap)
    return eccbook.fit(star, prior, samples=300, min_ess=20, effort=0.1)


FITS = st.sampled_from([(2, 100, 3.0), (1, 100, 3.0), (1, 23, 6.0)])


@settings(max_examples=3, phases=WITHOUT_SHRINKING)
@given(kinds=st.lists(FITS, min_size=len(ORBITS), max_size=len(ORBITS)))
def test_every_route_gives_one_answer_to_a_mixture(kinds, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    fits = [real_fit(number, *kind) for number, kind in enumerate(kinds)]
    for fit in fits:
        save_fit(fit, folder / f"{fit.name}.nc")

    found = infer(fits)
    uniform = infer([real_fit(number, 2, 100, 3.0) for number in range(len(ORBITS))])
    count = per_star(found)
    assert abs(count.median - per_star(uniform).median) < count.sd or causes(found)

    stored = infer(eccbook.read_samples(folder, quantities=["eccentricity", *REGION]))
    assert per_star(stored).median == pytest.approx(count.median, abs=0.3 * count.sd)
    assert causes(stored) == causes(found)

    flags = "--model beta --within amplitude 10 300 --within period 5 100 --sampler smc --draws 400"
    done = CliRunner().invoke(main, ["infer", str(folder), *flags.split(), "--json"])
    printed = json.loads(done.stdout)
    median = printed["occurrence"]["planets_per_star"]["median"]
    assert median == pytest.approx(count.median, abs=0.3 * count.sd)
    assert len(printed["warnings"]) == len(stored.warnings)
    assert printed["within"]["period"] == list(found.model.within["period"])
