"""The paper's joint sampler (equations 17 to 20), which needs no sum over samples.

Equation 9 integrates each object's eccentricity e_n away. This samples them all, along with α.
Given the data D, their joint posterior is

    p({e_n}, α | D) ∝ p(D | {e_n}) p({e_n} | α) p(α)                                (17)

where p({e_n} | α) = Π_n f_α(e_n). Multiply and divide by the interim prior p₀:

    p({e_n}, α | D) ∝ [p(D | {e_n}) p₀({e_n})] × p({e_n} | α) / p₀({e_n}) × p(α)    (18)

The bracket is the posterior of which each object has samples already. So two moves alternate:

1. `move_objects` proposes one of each object's samples (19), and accepts or rejects it (20).
2. `Metropolis.iterate` moves α, as if those eccentricities were known exactly.

Any quantity may stand for e. The objects of one system share their samples, and so move together.
"""

from collections.abc import Sequence

import numpy as np

from eccbook.base import Floats, Ints
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.axes import Columns
from eccbook.population.models.model import Draws, log_product
from eccbook.population.samplers.chains import Chains
from eccbook.population.samplers.mcmc import CHAINS, log_hyperprior, run_until_converged
from eccbook.population.samplers.metropolis import Metropolis

PROPOSALS_AT_ONCE = 2_000_000  # They are drawn in bulk, for speed.
RECORDED_ITERATIONS = 60  # about how many times every chain's objects are recorded
DIMENSIONS_PER_MOVE = 6  # α is the slower to mix, by about the number of its dimensions.


def sample(likelihood: Likelihood, rng: np.random.Generator, draws: int) -> Chains:
    """About `draws` draws of α, and draws of each object's quantity too."""
    return run_until_converged(JointSampler(likelihood, rng).advance, draws)


class JointSampler(Metropolis):
    """Metropolis chains of α, each of which also holds one sample of every system.

    Attributes
    ----------
    samples : mapping of str to (object, row) array
        All the systems' samples, end to end.
    rows : (chain, system) array
        The row of `samples` that each chain holds for each system.
    points : mapping of str to (object, chain, system) array
        The values in those rows.
    """

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self.likelihood = likelihood
        self.model = likelihood.model
        self.rng = rng

        systems = likelihood.systems
        sizes = np.array([len(system.columns[self.model.quantity]) for system in systems])
        self.samples = _end_to_end(systems, sizes)
        self.first_rows = np.cumsum([0, *(len(system.weight) for system in systems[:-1])])
        # Each object's system, and its place among that system's objects.
        self.system_of, self.place_of = np.nonzero(np.arange(sizes.max()) < sizes[:, None])
        # A sample's weight is its probability over p₀, up to a constant.
        self.log_inverse_prior = np.concatenate(
            [np.log(system.weight / system.probability) for system in systems]
        )

        self.proposals: list[Ints] = []
        self.rows = self.propose()
        self.points = self._points_in(self.rows)
        self.record: list[Floats] = []
        self.record_probability = 0.0
        super().__init__(likelihood, rng)

    def iterate(self) -> float:
        """Move the objects and then α. Return the acceptance of α's moves."""
        self.move_objects()
        self.log_p = self.log_posterior(self.z)
        if self.rng.random() < self.record_probability:
            values = self.points[self.model.quantity]
            self.record.append(values[self.place_of, :, self.system_of].T)

        moves = 1 + self.z.shape[1] // DIMENSIONS_PER_MOVE
        acceptances = [Metropolis.iterate(self) for _ in range(moves)]
        return float(np.mean(acceptances))

    def propose(self) -> Ints:
        """Equation 19: draw e′_n from p(D | e_n) p₀(e_n), by picking one of its samples at random.

        The result is a row of `samples` for each chain and system.
        """
        if not self.proposals:
            systems = self.likelihood.systems
            iterations = max(1, PROPOSALS_AT_ONCE // (CHAINS * len(systems)))
            picks = [
                self.rng.choice(len(system.probability), (iterations, CHAINS), p=system.probability)
                for system in systems
            ]
            self.proposals = list(np.stack(picks, axis=-1))
        return self.first_rows + self.proposals.pop()

    def move_objects(self) -> None:
        """Equation 20: accept each proposal with the probability min(1, r), where

            r = [f_α(e′_n) / p₀(e′_n)] / [f_α(e_n) / p₀(e_n)]

        The bracket of equation 18 cancels against the proposal's density. Given α the systems are
        independent, so each is accepted or rejected by itself.
        """
        draws = self.model.parameters(self.z)
        rows = self.propose()
        points = self._points_in(rows)
        proposed = self._log_f_over_prior(points, rows, draws)
        current = self._log_f_over_prior(self.points, self.rows, draws)

        log_uniform = -self.rng.exponential(size=rows.shape)
        accepted = log_uniform < proposed - current
        self.rows = np.where(accepted, rows, self.rows)
        self.points = {name: np.where(accepted, points[name], x) for name, x in self.points.items()}

    def log_posterior(self, z: Floats) -> Floats:
        """Equation 17 with the objects held still: p(α | {e_n}) ∝ p(α) Π_n f_α(e_n).

        A selection or a rate adds the same terms as it does to equation 9.
        """
        draws = self.model.parameters(z)
        log_f = log_product(self.model, self.points, draws).sum(axis=1)
        return log_f + log_hyperprior(z) + self.likelihood.selection_terms(draws)

    def advance(self, iterations: int) -> Chains:
        """As for `Metropolis`, but also record the objects, once tuning is over."""
        self.record_probability = 0.0
        self.tune(iterations // 2)
        self.record = []
        self.record_probability = RECORDED_ITERATIONS / iterations
        path, acceptance = self.run(iterations)
        z = np.stack(path, axis=1)
        return Chains(z, iterations, acceptance, objects=np.vstack(self.record))

    def _points_in(self, rows: Ints) -> Columns:
        return {name: values[:, rows] for name, values in self.samples.items()}

    def _log_f_over_prior(self, points: Columns, rows: Ints, draws: Draws) -> Floats:
        return log_product(self.model, points, draws) + self.log_inverse_prior[rows]


def _end_to_end(systems: Sequence[WeightedPoints], sizes: Ints) -> Columns:
    """Join the systems' rows. One with fewer objects than the largest is padded with NaN."""
    joined = {}
    for name in systems[0].columns:
        padded = [
            np.pad(system.columns[name], ((0, missing), (0, 0)), constant_values=np.nan)
            for system, missing in zip(systems, sizes.max() - sizes, strict=True)
        ]
        joined[name] = np.hstack(padded)
    return joined
