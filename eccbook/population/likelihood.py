"""The marginalised likelihood of a population's parameters α (equations 7 to 9).

    ln L(α) = Σ_n ln[(1/K_n) Σ_k f_α(x_nk) / p₀(x_nk)]  −  N ln ξ(α)  +  (N ln μ − μ)

The first term is equation 9: `WeightedPoints.total` sums it sample by sample, and `InterpolationGrid` is its cache. The
second is there with a selection, whose detectable fraction is ξ. The third is there for a `Rate`,
which expects μ = stars × rate × ξ objects.
"""

import warnings
from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import minimize

from eccbook.base import Bounds, EccbookWarning, Floats, InputError
from eccbook.population.grid import SIZES, InterpolationGrid
from eccbook.population.inputs.hosts import host_rows, survey_model
from eccbook.population.inputs.objects import object_rows, warn_of_copies
from eccbook.population.inputs.selection import Selection, selection_rows
from eccbook.population.models.families import Density
from eccbook.population.models.model import DIFFERENCE_STEP, Draws, Model, count, pick
from eccbook.population.models.naming import named_model
from eccbook.population.models.rates import Occurrence, Rate
from eccbook.samples.convert import as_measurements
from eccbook.samples.draws import DEFAULT_QUANTITY, Host


class Terms(NamedTuple):
    """The direct sum. `n_eff` and `variances` have a last axis over systems."""

    log_likelihood: Floats
    variance: Floats
    n_eff: Floats
    variances: Floats
    selection_n_eff: Floats
    selection_variance: Floats


class Likelihood:
    """Objects reduced once for a model. Call it with parameters, as numbers or arrays of draws.

    The arguments are those of `infer`. `rows` is how many joint samples to keep of a system, of
    several sampled quantities, or of each number of planets.
    """

    def __init__(
        self,
        objects: Any,
        model: Model | str,
        *,
        interim_prior: Any = None,
        selection: Selection | None = None,
        rows: int | None = None,
        within: Mapping[str, Bounds] | None = None,
    ) -> None:
        if isinstance(model, str):
            model = named_model(model, (within or {}).get(DEFAULT_QUANTITY))
        model = model if isinstance(model, Model) else Density(model)
        variables = [*(axis.variable for axis in model.axes), *(within or ())]
        measured = list(as_measurements(objects, dict.fromkeys(variables), interim_prior))
        hosts = [item for item in measured if isinstance(item, Host)]
        if not measured:
            raise InputError("there are no objects: give at least one set of posterior samples")
        if hosts or within or isinstance(model, Occurrence):
            for item in (item for item in measured if not isinstance(item, Host)):
                raise InputError(
                    f"{item.name} has a fixed number of planets. A survey's occurrence (--within) "
                    "needs every star fitted with --max-planets, and one prior for all its planets"
                )
            if selection is not None:
                raise InputError("fits with --max-planets need no selection: every star is counted")
            model = survey_model(hosts, model, within)
            systems = [host_rows(host, model, rows) for host in hosts]
        else:
            systems = object_rows(measured, model, rows)
        if selection is None and isinstance(model, Rate):
            raise InputError("a rate needs a selection: a completeness, or injections")
        self.model: Model = model
        self.systems = warn_of_copies(systems)
        self.selection = [] if selection is None else selection_rows(selection, model)
        self._example = model.parameters(np.zeros((1, model.dimension)))
        self._use(InterpolationGrid(model, self.systems, self.selection, level=0, cubic=1))

    def _use(self, table: InterpolationGrid) -> None:
        self.grid, self._others = table, dict[tuple[int, int], "Likelihood"]()
        sizes = [len(rows.objects) for rows in self.systems]
        self._starts = np.cumsum([0, *sizes[:-1]])
        self._log_scale = sum(rows.log_scale for rows in self.systems)
        self.shares = np.ones((sum(sizes), 1))
        """How much each object belongs to each node of the covariates that have no model."""
        if self.model.covariates:
            self.shares = np.vstack([rows.shares(self.model.covariates) for rows in self.systems])

    def __len__(self) -> int:
        return len(self.systems)

    # The three terms, from each system's sum and then the selection's.

    def _terms(self, sums: Floats) -> Floats:
        terms = np.log(sums[: len(self)])
        if self.selection:
            terms -= np.add.reduceat(np.log(self.shares @ sums[len(self) :]), self._starts)
        return terms

    def _counted(self, fractions: Floats, draws: Draws) -> Any:
        if not isinstance(self.model, Rate):
            return 0.0
        expected = self.model.stars * draws["rate"] * fractions[-1]
        return len(self.shares) * np.log(expected) - expected

    def _total(self, sums: Floats, draws: Draws) -> Floats:
        return self._terms(sums).sum(axis=0) + self._log_scale + self._counted(sums, draws)

    def _by_fraction(self, fractions: Floats, draws: Draws) -> Floats:
        """∂ ln L / ∂ξ for each of the selection's sums."""
        if isinstance(self.model, Rate):
            return -self.model.stars * draws["rate"][None]
        return -self.shares.T @ (1 / (self.shares @ fractions))

    # For users.

    def __call__(self, **parameters: ArrayLike) -> Any:
        """ln L, at a cost that does not depend on the number of samples unless the model is narrow.

        It is −∞ where a parameter is outside its limits.
        """
        draws, single = self._draws(parameters)
        with np.errstate(all="ignore"):
            # A sampler's table gives up a little accuracy in products, which here is not worth it.
            plain = self.grid.linear or self.grid.exact
            total = (self if plain else self._with_table(self.grid.level, 2))._resolved(draws)
        return float(total[0]) if single else total

    def _resolved(self, draws: Draws) -> Floats:
        """From the coarsest table that can follow each draw's density."""
        totals = []
        for part in self._batches(draws):
            f, allowed = self.grid.densities(part), self.model.allows(part)
            total = np.where(allowed, self._total(self.grid.sums(f), part), -np.inf)
            if np.count_nonzero(narrow := allowed & self.grid.rough(f)):
                part, finer = pick(part, narrow), self.refined()
                total[narrow] = (
                    finer._resolved(part) if finer else self._direct(part).log_likelihood
                )
            totals.append(total)
        return np.concatenate(totals)

    def direct(self, **parameters: ArrayLike) -> Terms:
        """ln L summed sample by sample, with its Monte Carlo variance."""
        draws, single = self._draws(parameters)
        with np.errstate(all="ignore"):
            terms = self._direct(draws)
        terms.log_likelihood[~np.broadcast_to(self.model.allows(draws), count(draws))] = -np.inf
        return Terms(*(term[0] for term in terms)) if single else terms

    def _direct(self, draws: Draws) -> Terms:
        entries = (*self.systems, *self.selection)
        return self.combine(
            np.array([rows.direct_sum(self.model, draws)[:3] for rows in entries]), draws
        )

    def combine(self, sums: Floats, draws: Draws) -> Terms:
        """Add up each entry's ln L, variance and n_eff, given with shape (entry, 3, draw)."""
        (log, variance, n_eff), size = sums.transpose(1, 0, 2), len(self)
        total, extra = log[:size].sum(axis=0), np.zeros(log.shape[1])
        if self.selection:
            fractions = np.exp(log[size:])
            total += self._counted(fractions, draws) - np.log(self.shares @ fractions).sum(axis=0)
            # N²/n_eff. The parts' sums may share injections, so add their errors, not variances.
            errors = fractions * self._by_fraction(fractions, draws) * np.sqrt(variance[size:])
            extra = errors.sum(axis=0) ** 2
        own, injected = variance[:size].T, n_eff[size:].sum(axis=0)
        return Terms(total, own.sum(axis=1) + extra, n_eff[:size].T, own, injected, extra)

    def _draws(self, parameters: dict[str, ArrayLike]) -> tuple[Draws, bool]:
        given = {name: np.asarray(values, dtype=float) for name, values in parameters.items()}
        if not self._needed <= given.keys() <= self._example.keys():
            raise InputError(f"the {self.model.name} model takes {', '.join(self._example)}")
        lengths = [len(v) for name, v in given.items() if v.ndim == self._example[name].ndim]
        draws = {}
        for name, example in self._example.items():
            draws[name] = np.empty((max(lengths, default=1), *example.shape[1:]))
            draws[name][:] = given.get(name, example)
            if example.ndim > 1 and abs(draws[name].sum(axis=1) - 1).max() > 0.01:
                doubt = f"`{name}` holds each bin's share, which must add up to 1"
                warnings.warn(doubt, EccbookWarning, stacklevel=3)
        return draws, not lengths

    @cached_property
    def _needed(self) -> set[str]:
        return {*self.model.coordinates, *(k for k, v in self._example.items() if v.ndim > 1)}

    def subset(self, systems: Any) -> "Likelihood":
        """The likelihood of some systems (a slice, indices or a mask), without reducing again."""
        chosen, other = np.arange(len(self))[systems].tolist(), copy(self)
        if not chosen:
            raise InputError("there are no objects in this subset")
        other.systems = [self.systems[n] for n in chosen]
        other._use(self.grid.subset([*chosen, *range(len(self), len(self.grid.entries))]))
        return other

    def refined(self) -> "Likelihood | None":
        """The same on a finer grid, or None if this is the finest."""
        if self.grid.exact or self.grid.level + 1 == len(SIZES):
            return None
        return self._with_table(self.grid.level + 1, self.grid.cubic)

    def _with_table(self, level: int, cubic: int) -> "Likelihood":
        if (level, cubic) not in self._others:
            other = self._others[level, cubic] = copy(self)
            other._use(InterpolationGrid(self.model, self.systems, self.selection, level, cubic))
        return self._others[level, cubic]

    def weights(self) -> tuple[Floats, Mapping[str, Floats]]:
        """The matrix W and its nodes, such that each object's term of equation 9 is W @ f(nodes).

        For steps, a node is a point of its bin. Joint samples have no such matrix.
        """
        if not self.grid.linear:
            raise InputError("with systems or a product of models, L is not linear in f: no matrix")
        return sparse.csr_array(self.grid.matrix)[: len(self), 1:].toarray(), self.grid.nodes[0]

    def maximum(self, starts: Floats | None = None) -> tuple[dict[str, Any], float]:
        """The maximum-likelihood parameters, within the hyperpriors' range, and ln L there."""
        size = self.model.dimension
        if starts is None:
            trial = np.random.default_rng(0).standard_normal((1000, size))
            starts = trial[np.argsort(self.at(trial))[-4:]]
        nudges = 1e-5 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

        def objective(z: Floats) -> tuple[float, Floats]:
            values = -self.at(z + nudges)
            return values[0], (values[1 : size + 1] - values[size + 1 :]) / 2e-5

        reach = 30 if self.binned else 6
        options: Any = dict(jac=True, bounds=[(-reach, reach)] * size, method="L-BFGS-B", tol=1e-12)
        best = min((minimize(objective, z, **options) for z in starts), key=lambda fit: fit.fun)
        found = self.model.parameters(best.x[None])
        return {k: v[0] if v.ndim > 1 else float(v[0]) for k, v in found.items()}, -float(best.fun)

    # For samplers and checks.

    @property
    def binned(self) -> bool:
        return any(values.ndim > 1 for values in self._example.values())

    def _batches(self, draws: Draws) -> Iterator[Draws]:
        """As many draws at a time as fit the processor's cache."""
        step = 16 * min(max(16_000 // max(len(self), self.grid.width), 2), 16)
        for start in range(0, count(draws), step):
            yield draws if count(draws) <= step else pick(draws, slice(start, start + step))

    def _sums(self, draws: Draws) -> Iterator[tuple[Floats, Draws]]:
        return ((self.grid.sums(self.grid.densities(part)), part) for part in self._batches(draws))

    def terms(self, draws: Draws) -> Floats:
        """Each system's part of ln L, with shape (system, draw)."""
        scales = np.array([[rows.log_scale] for rows in self.systems])
        return np.hstack([self._terms(sums) for sums, _ in self._sums(draws)]) + scales

    def total(self, draws: Draws) -> Floats:
        """ln L at each draw."""
        return np.concatenate([self._total(*batch) for batch in self._sums(draws)])

    def selection_terms(self, draws: Draws) -> Floats | float:
        """The second and third terms."""
        if not self.selection:
            return 0.0
        fractions = np.hstack([sums[len(self) :] for sums, _ in self._sums(draws)])
        return self._counted(fractions, draws) - np.log(self.shares @ fractions).sum(axis=0)

    def at(self, z: Floats) -> Floats:
        """ln L in the samplers' space, where the hyperprior is standard normal."""
        return self.total(self.model.parameters(z))

    def gradient(self, z: Floats) -> Floats:
        """∂ ln L / ∂z."""
        slopes = []
        for part in self._batches({"z": z}):
            draws = self.model.parameters(own := part["z"])
            sums = self.grid.sums(f := self.grid.densities(draws))
            by_sum = 1 / sums
            if self.selection:
                by_sum[len(self) :] = self._by_fraction(sums[len(self) :], draws)
            slopes.append(self.grid.vector_jacobian_product(own, f, by_sum))
            if isinstance(self.model, Rate) and self.model.free:
                nudged = {
                    "rate": self.model.hyperpriors["rate"].from_normal(own[:, 0] + DIFFERENCE_STEP)
                }
                slopes[-1][:, 0] = (
                    self._counted(sums, nudged) - self._counted(sums, draws)
                ) / DIFFERENCE_STEP
        return np.vstack(slopes)
