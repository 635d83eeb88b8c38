"""Sequential Monte Carlo: the default sampler, which also gives the evidence.

Particles drawn from the hyperprior are carried through the targets p(z) L(z)^β, as β rises from 0
to 1. At each rise Δβ they are weighted by L^Δβ, resampled, and then mixed by Metropolis moves. The
evidence is the product of the mean weights:

    Z = Π mean(L^Δβ)

Islands of particles never exchange members, so they serve as independent chains.
"""

from math import ceil

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Floats, Ints
from eccbook.population.likelihood import Likelihood
from eccbook.population.samplers.chains import Chains
from eccbook.population.samplers.mcmc import MAX_Z

ISLANDS = 8
KEPT_FRACTION = 0.5  # of the effective sample size, at each rise of β
SMALLEST_RISE = 1e-12
BISECTIONS = 12
DEGREES_OF_FREEDOM = 7  # of the Student t proposals, beyond one for each dimension
TARGET_ACCEPTANCE = 0.75  # of the Hamiltonian moves
MAX_LEAPS = 25  # leapfrog steps in one of those


def sample(likelihood: Likelihood, rng: np.random.Generator, draws: int) -> Chains:
    """About `draws` nearly independent draws."""
    per_island = ceil(draws / ISLANDS)
    particles = Particles(likelihood, rng, ISLANDS * per_island)
    log_evidence = np.zeros(ISLANDS)
    least_variance = 0.0  # what ln Z's would be if the particles were independent

    while particles.beta < 1:
        remaining = 1 - particles.beta
        rise = _next_rise(particles.log_l, remaining)
        log_weight = rise * particles.log_l.reshape(ISLANDS, per_island)
        log_total = logsumexp(log_weight, axis=1)
        weight = np.exp(log_weight - log_total[:, None])
        log_evidence += log_total - np.log(per_island)
        least_variance += ((weight**2).sum(axis=1).mean() - 1 / per_island) / ISLANDS

        particles.beta = 1.0 if rise == remaining else particles.beta + rise  # exactly 1 at last
        particles.resample(weight)
        if particles.beta < 1:
            particles.mix(max_correlation=0.4, max_moves=20)
        else:  # These are the draws that are returned.
            particles.mix(max_correlation=0.15, max_moves=60)

    # The scatter of a few islands can be small by chance; perfect mixing sets a floor.
    variance = max(log_evidence.var(ddof=1) / ISLANDS, least_variance)
    return Chains(
        particles.z.reshape(ISLANDS, per_island, -1),
        iterations=particles.moves,
        acceptance=particles.acceptance,
        log_evidence=float(logsumexp(log_evidence) - np.log(ISLANDS)),
        log_evidence_error=float(np.sqrt(variance)),
    )


def _next_rise(log_l: Floats, remaining: float) -> float:
    """The largest step in β whose weights keep `KEPT_FRACTION`, by bisection in its logarithm."""
    relative = log_l - log_l.max()

    def keeps_enough(rise: float) -> bool:
        # ESS / N = mean(w)² / mean(w²)
        weight = np.exp(np.maximum(rise * relative, -300))  # avoids denormals
        return weight.mean() ** 2 >= KEPT_FRACTION * (weight**2).mean()

    if keeps_enough(remaining):
        return remaining
    low, high = SMALLEST_RISE, remaining
    for _ in range(BISECTIONS):
        middle = np.sqrt(low * high)
        if keeps_enough(middle):
            low = middle
        else:
            high = middle
    return float(low)


def _systematic_resample(weight: Floats, rng: np.random.Generator) -> Ints:
    """The survivors' indices. Copies stay adjacent, so autocorrelation shows what they share."""
    count = len(weight)
    quantiles = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(np.cumsum(weight), quantiles), count - 1)


class Particles:
    """The particles of all the islands, one island after another, and their moves.

    Each half's proposals are tuned on the other half, so that none depends on the particle that
    it moves.
    """

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator, count: int) -> None:
        self.likelihood = likelihood
        self.rng = rng
        self.z = rng.standard_normal((count, likelihood.model.dimension))
        self.log_l = likelihood.at(self.z)
        self.halves = (slice(0, count // 2), slice(count // 2, count))
        self.beta = 0.0
        self.step = 0.5  # of the Hamiltonian moves
        self.moves = 0
        self.acceptance = 1.0

    def resample(self, weights: Floats) -> None:
        """Resample within each island. `weights` has shape (island, particle)."""
        survivors = []
        for island, weight in enumerate(weights):
            first = island * len(weight)
            survivors.append(first + _systematic_resample(weight, self.rng))
        kept = np.concatenate(survivors)
        self.z = self.z[kept]
        self.log_l = self.log_l[kept]

    def mix(self, max_correlation: float, max_moves: int) -> None:
        """Move until no coordinate, nor ln L, is still correlated with where it started."""
        start = self._standardised()
        first, second = self.halves
        for _ in range(max_moves):
            first_acceptance = self._move(first, guides=self.z[second])
            second_acceptance = self._move(second, guides=self.z[first])
            self.acceptance = (first_acceptance + second_acceptance) / 2
            self.moves += 1
            if self.likelihood.binned:
                self.step = min(self.step * np.exp(self.acceptance - TARGET_ACCEPTANCE), 1.0)
            correlations = (start * self._standardised()).mean(axis=0)
            if correlations.max() < max_correlation:
                break

    def _standardised(self) -> Floats:
        state = np.column_stack([self.z, self.log_l])
        return (state - state.mean(axis=0)) / (state.std(axis=0) + 1e-9)

    def _move(self, half: slice, guides: Floats) -> float:
        """Move one half, and return the acceptance. Binned models are large, and use gradients."""
        covariance = np.atleast_2d(np.cov(guides.T))
        nugget = 1e-12 * np.eye(len(covariance))  # keeps it positive definite
        cholesky: np.ndarray = np.linalg.cholesky(covariance + nugget)
        if self.likelihood.binned:
            proposed, log_hastings = self._hamiltonian(self.z[half], cholesky)
            return self._accept(half, proposed, log_hastings)

        proposed, log_hastings = self._independent(self.z[half], guides.mean(axis=0), cholesky)
        acceptance = self._accept(half, proposed, log_hastings)
        if acceptance < 0.5:  # The target is not much like a Student t, so add a local move.
            self._accept(half, self._differential(self.z[half], guides), 0.0)
        return acceptance

    def _accept(self, half: slice, proposed: Floats, log_hastings: Floats | float) -> float:
        """Accept with the probability [q(z | z′) / q(z′ | z)] [L′/L]^β p(z′)/p(z), at most 1.

        `log_hastings` is the logarithm of the first bracket, the ratio of the proposal densities.
        """
        z = self.z[half]  # These two are views, so the particles change in place.
        log_l = self.log_l[half]
        diverged = ~(np.abs(proposed) < MAX_Z).all(axis=1)
        proposed[diverged] = z[diverged]
        proposed_log_l = self.likelihood.at(proposed)

        log_prior_ratio = 0.5 * (z**2 - proposed**2).sum(axis=1)
        log_ratio = log_hastings + self.beta * (proposed_log_l - log_l) + log_prior_ratio
        log_uniform = -self.rng.exponential(size=len(z))
        accepted = (log_uniform < log_ratio) & ~diverged
        z[accepted] = proposed[accepted]
        log_l[accepted] = proposed_log_l[accepted]
        return float(accepted.mean())

    # The three proposals. Two of them also return their `log_hastings`.

    def _independent(self, z: Floats, centre: Floats, cholesky: Floats) -> tuple[Floats, Floats]:
        """Fresh draws from a Student t, which can jump between modes.

        In whitened coordinates u, its density is q ∝ (ν + |u|²)^(−(ν + dimension) / 2).
        """
        count, dimension = z.shape
        nu = DEGREES_OF_FREEDOM + dimension
        normal = self.rng.standard_normal(z.shape)
        new = normal / np.sqrt(self.rng.chisquare(nu, (count, 1)) / nu)
        old = (z - centre) @ np.linalg.inv(cholesky).T
        ratio = (nu + (new**2).sum(axis=1)) / (nu + (old**2).sum(axis=1))
        return centre + new @ cholesky.T, 0.5 * (nu + dimension) * np.log(ratio)

    def _differential(self, z: Floats, guides: Floats) -> Floats:
        """Steps along the difference of two other particles, which follow a curved ridge."""
        count, dimension = z.shape
        first, second = guides[self.rng.integers(len(guides), size=(2, count))]
        best_for_gaussian = 1.7 / np.sqrt(dimension)  # 2.38 / √(2 dimension)
        shortening = 10 ** self.rng.uniform(-0.8, 0, (count, 1))
        return z + best_for_gaussian * shortening * (first - second)

    def _hamiltonian(self, z: Floats, cholesky: Floats) -> tuple[Floats, Floats]:
        """Leapfrog for a quarter of a period, in coordinates that whiten the particles."""
        step = self.step * self.rng.uniform(0.6, 1.3, (len(z), 1))
        leaps = min(ceil(1.5 / self.step), MAX_LEAPS)  # The period is 2π.
        momentum = self.rng.standard_normal(z.shape)
        kinetic_before = 0.5 * (momentum**2).sum(axis=1)
        with np.errstate(all="ignore"):  # A trajectory that diverges is rejected.
            for _ in range(leaps):
                z = z + (0.5 * step * momentum) @ cholesky.T
                gradient = self.beta * self.likelihood.gradient(z) - z
                momentum += (step * gradient) @ cholesky
                z = z + (0.5 * step * momentum) @ cholesky.T
            kinetic_after = 0.5 * (momentum**2).sum(axis=1)
            return z, kinetic_before - kinetic_after
