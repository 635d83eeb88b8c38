"""The marginalised likelihood of a population's parameters α (equations 7 to 9), for samplers.

    ln L(α) = Σ_n ln L_n(α)  −  N ln ξ(α)  +  (N ln μ − μ)

The first term is equation 9, with L_n = (1/K_n) Σ_k f_α(x_nk) / p₀(x_nk). The second is there with
a selection, whose detectable fraction is ξ. The third is there for a `Rate`, which expects
μ = stars × rate × ξ objects. Objects may instead have selections of their own, and then the second
term is Σ_n ln ξ_n.

L_n and ξ are both sums over weighted points. `total` takes them from the interpolation grid, which
is fast. `direct_terms` adds them up point by point, which checks it.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from eccbook.base import Floats
from eccbook.population.grid import InterpolationGrid
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.inputs.selection import own_selections
from eccbook.population.models.model import DIFFERENCE_STEP, Draws, Model, count, pick
from eccbook.population.models.rates import Rate
from eccbook.population.zoom import grid_for

DENSITIES_AT_ONCE = 2_000_000  # in a direct sum, to bound its memory


class Terms(NamedTuple):
    """The direct sum, and its Monte Carlo error. With many draws, each has a first axis over them.

    Attributes
    ----------
    log_likelihood : float
        ln L.
    variance : float
        The Monte Carlo variance of ln L. It should be below 1.
    n_eff : (system,) array
        Each system's effective number of samples.
    variances : (system,) array
        Each system's part of the variance.
    selection_n_eff : float
        The effective number of injections; 0 without a selection.
    selection_variance : float
        The selection's part of the variance.
    """

    log_likelihood: Floats
    variance: Floats
    n_eff: Floats
    variances: Floats
    selection_n_eff: Floats
    selection_variance: Floats


class HierarchicalLikelihood:
    """ln L of weighted points. It checks nothing: `Likelihood` is the class for users.

    Attributes
    ----------
    model : Model
    systems : list of WeightedPoints
        The sum for each L_n.
    selection : list of WeightedPoints
        The sum for ξ at each node of the covariates that have no model; or none.
    selected : array of int
        The systems that have a selection of their own. If any has, there is no other selection.
    grid : InterpolationGrid
        The same sums, interpolated. Its results have the systems first, then the selections.
    shares : (object, node) array
        How much each object belongs to each of those nodes. Its own ξ is `shares @ ξ`.
    binned : bool
        Whether any parameter is a vector of the probabilities of bins.
    """

    def __init__(
        self, model: Model, systems: list[WeightedPoints], selection: list[WeightedPoints]
    ) -> None:
        self.model = model
        self.selection = selection
        self._example_draw = model.parameters(np.zeros((1, model.dimension)))
        self.binned = any(values.ndim > 1 for values in self._example_draw.values())
        self._use(systems, grid_for(model, systems, selection, level=0, cubic=1))

    def _use(self, systems: list[WeightedPoints], grid: InterpolationGrid) -> None:
        self.systems = systems
        self.grid = grid
        sizes = [len(system.objects) for system in systems]
        self._first_objects = np.cumsum([0, *sizes[:-1]])
        self._log_scale = sum(system.log_scale for system in systems)
        self.selected = np.flatnonzero([bool(system.own_selection) for system in systems])
        self._own_log_scales = np.array([[own.log_scale] for own in own_selections(systems)])
        covariates = self.model.covariates
        if covariates:
            self.shares = np.vstack([system.covariate_fractions(covariates) for system in systems])
        else:
            self.shares = np.ones((sum(sizes), 1))

    def __len__(self) -> int:
        return len(self.systems)

    # ln L from the grid.

    def at(self, z: Floats) -> Floats:
        """ln L in the samplers' space, where the hyperprior is standard normal."""
        return self.total(self.model.parameters(z))

    def total(self, draws: Draws) -> Floats:
        """ln L at each draw of the parameters."""
        totals = []
        for batch in self._batches(draws):
            f = self.grid.densities(batch)
            totals.append(self._total_of(self.grid.sums(f), batch))
        return np.concatenate(totals)

    def _total_of(self, sums: Floats, draws: Draws) -> Floats:
        """The equation at the top of this file."""
        of_systems = np.add.reduce(self._system_terms(sums))
        return of_systems + (self._log_scale + self._poisson_term(sums[len(self) :], draws))

    def _system_terms(self, sums: Floats) -> Floats:
        """ln L_n, less the ln ξ of each of the system's objects."""
        terms = np.log(sums[: len(self)])
        if self.selection:
            log_xi = np.log(self.shares @ sums[len(self) :])
            terms -= np.add.reduceat(log_xi, self._first_objects)
        if self.selected.size:
            terms[self.selected] -= self._own_log_xi(sums)
        return terms

    def _own_log_xi(self, sums: Floats) -> Floats:
        """ln ξ_n of each of the `selected`. The sums are (sum, draw), or (sum,) for one draw."""
        log_xi = np.log(sums[len(self) :])
        return log_xi + (self._own_log_scales if sums.ndim > 1 else self._own_log_scales[:, 0])

    def _poisson_term(self, xi: Floats, draws: Draws) -> Floats | float:
        """N ln μ − μ."""
        if not isinstance(self.model, Rate):
            return 0.0
        expected = self.model.stars * draws["rate"] * xi[-1]  # A rate has only one ξ.
        return len(self.shares) * np.log(expected) - expected

    def _batches(self, draws: Draws) -> Iterator[Draws]:
        """As many draws at a time as fit the processor's cache, in the kernels' blocks of 16."""
        blocks = 16_000 // max(len(self), self.grid.width)
        size = 16 * min(max(blocks, 2), 16)
        total = count(draws)
        for start in range(0, total, size):
            yield draws if total <= size else pick(draws, slice(start, start + size))

    # Its parts.

    def terms(self, draws: Draws) -> Floats:
        """Each system's part of ln L, with shape (system, draw)."""
        terms = [self._system_terms(sums) for sums in self._sums_in_batches(draws)]
        log_scales = np.array([[system.log_scale] for system in self.systems])
        return np.hstack(terms) + log_scales

    def selection_terms(self, draws: Draws) -> Floats | float:
        """−N ln ξ + (N ln μ − μ)."""
        if self.selected.size:
            log_xi = np.hstack([self._own_log_xi(sums) for sums in self._sums_in_batches(draws)])
            return -log_xi.sum(axis=0)
        if not self.selection:
            return 0.0
        xi = np.hstack([sums[len(self) :] for sums in self._sums_in_batches(draws)])
        return self._selection_terms_of(xi, draws)

    def _selection_terms_of(self, xi: Floats, draws: Draws) -> Floats:
        return self._poisson_term(xi, draws) - np.log(self.shares @ xi).sum(axis=0)

    def _sums_in_batches(self, draws: Draws) -> Iterator[Floats]:
        for batch in self._batches(draws):
            yield self.grid.sums(self.grid.densities(batch))

    # Its derivatives.

    def gradient(self, z: Floats) -> Floats:
        """∂ ln L / ∂z."""
        return np.vstack([self._gradient(batch["z"]) for batch in self._batches({"z": z})])

    def _gradient(self, z: Floats) -> Floats:
        draws = self.model.parameters(z)
        f = self.grid.densities(draws)
        sums = self.grid.sums(f)
        xi = sums[len(self) :]

        by_sum = 1 / sums  # ∂ ln L / ∂L_n
        if self.selection:
            by_sum[len(self) :] = self._derivative_by_xi(xi, draws)
        if self.selected.size:
            by_sum[len(self) :] = -1 / xi
        gradient = self.grid.vector_jacobian_product(z, f, by_sum)

        # The rate, whose z is the first, does not change f: it is in the Poisson term alone.
        if isinstance(self.model, Rate) and self.model.free:
            stepped = self.model.hyperpriors["rate"].from_normal(z[:, 0] + DIFFERENCE_STEP)
            change = self._poisson_term(xi, {"rate": stepped}) - self._poisson_term(xi, draws)
            gradient[:, 0] = change / DIFFERENCE_STEP
        return gradient

    def _derivative_by_xi(self, xi: Floats, draws: Draws) -> Floats:
        """∂ ln L / ∂ξ for each of the selection's sums."""
        if isinstance(self.model, Rate):
            return -self.model.stars * draws["rate"][None]  # N ln ξ cancels against N ln μ.
        return -self.shares.T @ (1 / (self.shares @ xi))

    # ln L from the points themselves.

    def direct_terms(self, draws: Draws, systems: Iterable[WeightedPoints] | None = None) -> Terms:
        """ln L with no interpolation, and its Monte Carlo variance. By default, of every sample."""
        if systems is None:
            systems = (system.every_sample() for system in self.systems)  # one at a time
        sums = [self._direct_sum(points, draws) for points in chain(systems, self.selection)]
        return self.combine(np.array(sums), draws)

    def _without_grid(self, draws: Draws) -> Floats:
        """The ln L that the grid stands for: the direct sum over the samples that are kept."""
        kept = (system.unmerged() for system in self.systems)
        return self.direct_terms(draws, kept).log_likelihood

    def _direct_sum(self, points: WeightedPoints, draws: Draws) -> Floats:
        """The ln, variance and n_eff of one sum, with shape (3, draw)."""
        size = max(DENSITIES_AT_ONCE // len(points.weight), 1)
        batches = []
        for start in range(0, count(draws), size):
            direct = points.direct_sum(self.model, pick(draws, slice(start, start + size)))
            batches.append((direct.log, direct.variance, direct.n_eff))
        return np.concatenate(batches, axis=1)

    def combine(self, sums: Floats, draws: Draws) -> Terms:
        """Add up the ln, variance and n_eff of each direct sum, given with shape (sum, 3, draw)."""
        log_sum, variance, n_eff = sums.transpose(1, 0, 2)
        systems = slice(len(self))
        selection = slice(len(self), None)

        total = log_sum[systems].sum(axis=0)
        for own in own_selections(self.systems):  # Quadrature adds no variance.
            total -= self._direct_sum(own, draws)[0]
        selection_variance = np.zeros(len(total))
        if self.selection:
            xi = np.exp(log_sum[selection])
            total += self._selection_terms_of(xi, draws)
            # N²/n_eff. The nodes' sums may share injections, so add their errors, not variances.
            errors = xi * self._derivative_by_xi(xi, draws) * np.sqrt(variance[selection])
            selection_variance = errors.sum(axis=0) ** 2
        variances = variance[systems].T
        return Terms(
            log_likelihood=total,
            variance=variances.sum(axis=1) + selection_variance,
            n_eff=n_eff[systems].T,
            variances=variances,
            selection_n_eff=n_eff[selection].sum(axis=0),
            selection_variance=selection_variance,
        )
