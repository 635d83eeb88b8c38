"""The marginalised likelihood of a population's parameters α (equations 7 to 9).

    ln L(α) = Σ_n ln[(1/K_n) Σ_k f_α(x_nk) / p₀(x_nk)] − N ln ξ(α)

The last term, the detectable fraction, is there only if a selection is given.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from eccbook.base import Floats, InputError, Ints
from eccbook.population.axes import shares
from eccbook.population.composite import Joint, Part, conditional_part
from eccbook.population.model import Draws, Model, pick
from eccbook.population.naming import named_model
from eccbook.population.reduce import reduce_objects
from eccbook.population.selection import Selection, selection_rows
from eccbook.population.table import FINEST_LEVEL, Grid, Table
from eccbook.samples.draws import PriorLike, as_measurements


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

    `rows` is how many joint samples to keep of a system, or of several sampled quantities.
    """

    def __init__(
        self,
        objects: Iterable[Any],
        model: Model | str,
        *,
        interim_prior: PriorLike = None,
        selection: Selection | None = None,
        rows: int | None = None,
    ) -> None:
        self.model = model = named_model(model) if isinstance(model, str) else model
        variables = dict.fromkeys(axis.variable for axis in model.axes)
        measured = list(as_measurements(objects, variables, interim_prior))
        self.systems = reduce_objects(measured, model, rows)
        self.selection = [] if selection is None else selection_rows(selection, model)
        self._example = model.parameters(np.zeros((1, model.dimension)))
        self._needed = {*model.coordinates, *(k for k, v in self._example.items() if v.ndim > 1)}
        self._enter(level=0)

    def _enter(self, level: int) -> None:
        self._grid = Grid(self.model.axes, level)
        self._entries = [self._grid.enter(rows) for rows in (*self.systems, *self.selection)]
        self._stack()

    def _stack(self) -> None:
        self.table = Table(self._grid, self._entries)
        # A joint density is a product, and each factor has far fewer distinct nodes than the grid.
        factors = self.model.parts if isinstance(self.model, Joint) else [Part(self.model)]
        self._factors = [(f, *self._grid.points(self.table.nodes, f.model.axes)) for f in factors]
        sizes = [len(rows.members) for rows in self.systems]
        self._starts = np.cumsum([0, *sizes[:-1]])
        self.shares = np.ones((sum(sizes), 1))
        """How much each object belongs to each part of a model with a covariate."""
        if part := conditional_part(self.model):
            axis = part.covariate
            self.shares = np.array(
                [r.share @ shares(axis, points[axis]) for r in self.systems for points in r.points]
            )
        self.exposure = self.shares if len(self.selection) > 1 else np.ones((sum(sizes), 1))
        """Each object's detectable fraction is this times the selection's sums."""

    def __len__(self) -> int:
        return len(self.systems)

    def subset(self, systems: Any) -> "Likelihood":
        """The likelihood of some systems (a slice, indices or a mask), without reducing again."""
        chosen, other = np.arange(len(self))[systems], copy(self)
        if not len(chosen):
            raise InputError("there are no objects in this subset")
        other.systems = [self.systems[n] for n in chosen]
        other._entries = [self._entries[n] for n in chosen] + self._entries[len(self) :]
        other._stack()
        return other

    def refined(self) -> "Likelihood | None":
        """The same on a finer grid, or None if this is the finest."""
        if self._grid.exact or self._grid.level == FINEST_LEVEL:
            return None
        other = copy(self)
        other._enter(self._grid.level + 1)
        return other

    def __call__(self, **parameters: ArrayLike) -> Any:
        """ln L from the table. Its cost does not depend on the number of samples."""
        draws, single = self._draws(parameters)
        total = self.total(draws)
        return float(total[0]) if single else total

    def direct(self, **parameters: ArrayLike) -> Terms:
        """ln L summed sample by sample, with its Monte Carlo variance."""
        draws, single = self._draws(parameters)
        sums = [rows.total(self.model, draws)[:3] for rows in (*self.systems, *self.selection)]
        terms = self.combine(np.array(sums))
        return Terms(*(term[0] for term in terms)) if single else terms

    def combine(self, sums: Floats) -> Terms:
        """Add up each entry's ln L, variance and n_eff, given with shape (entry, 3, draw)."""
        (log, variance, n_eff), count = sums.transpose(1, 0, 2), len(self)
        total, extra = log[:count].sum(axis=0), np.zeros(log.shape[1])
        if self.selection:
            fractions = np.exp(log[count:])
            detectable = self.exposure @ fractions
            total -= np.log(detectable).sum(axis=0)
            # N²/n_eff. The parts' sums may share injections, so add their errors, not variances.
            objects = fractions * (self.exposure.T @ (1 / detectable))
            extra = (objects * np.sqrt(variance[count:])).sum(axis=0) ** 2
        own, injected = variance[:count].T, n_eff[count:].sum(axis=0)
        return Terms(total, own.sum(axis=1) + extra, n_eff[:count].T, own, injected, extra)

    def _draws(self, parameters: dict[str, ArrayLike]) -> tuple[Draws, bool]:
        given = {name: np.asarray(values, dtype=float) for name, values in parameters.items()}
        if not self._needed <= given.keys() <= self._example.keys():
            raise InputError(f"the {self.model.name} model takes {', '.join(self._example)}")
        lengths = [len(v) for name, v in given.items() if v.ndim == self._example[name].ndim]
        draws = {}
        for name, example in self._example.items():
            draws[name] = np.empty((max(lengths, default=1), *example.shape[1:]))
            draws[name][:] = given.get(name, example)
        return draws, not lengths

    def _batches(self, draws: Draws) -> Iterator[Floats]:
        """f at the nodes, for as many draws at a time as fit the processor's cache."""
        count = len(next(iter(draws.values())))
        step = max(16, 60_000 // self.table.length) if self.table.systems else 256
        step = min(step, max(32, 250_000 // self.table.length))
        for start in range(0, count, step):
            part = draws if count <= step else pick(draws, slice(start, start + step))
            f = None
            for factor, points, places in self._factors:
                log_f = factor.model.evaluate(points, factor.own(part) if factor.prefix else part)
                # The floor avoids denormal numbers, which are slow; fmax also floors NaN.
                own = np.exp(np.fmax(log_f, -300.0).T, order="C")[places]
                f = own if f is None else f * own
            assert f is not None
            yield f

    def undefined(self, draws: Draws) -> Ints:
        """The draws at which the density is infinite or not a number at some node."""
        with np.errstate(all="ignore"):
            parts = [f.model.evaluate(points, f.own(draws)) for f, points, _ in self._factors]
        return np.flatnonzero(~(np.hstack(parts) < np.inf).all(axis=1))

    def _terms(self, sums: Floats) -> Floats:
        terms = np.log(sums[: len(self)])
        if self.selection:
            detectable = np.log(self.exposure @ sums[len(self) :])
            joined = len(detectable) > len(self)
            terms -= np.add.reduceat(detectable, self._starts) if joined else detectable
        return terms

    def terms(self, draws: Draws) -> Floats:
        """Each system's part of ln L, with shape (system, draw)."""
        return np.hstack([self._terms(self.table.sums(f)) for f in self._batches(draws)])

    def total(self, draws: Draws) -> Floats:
        """ln L at each draw."""
        parts = [self._terms(self.table.sums(f)).sum(axis=0) for f in self._batches(draws)]
        return np.concatenate(parts)

    def log_detectable(self, draws: Draws) -> Floats | float:
        """N ln ξ at each draw."""
        if not self.selection:
            return 0.0
        sums = np.hstack([self.table.sums(f)[len(self) :] for f in self._batches(draws)])
        return np.log(self.exposure @ sums).sum(axis=0)

    def at(self, z: Floats) -> Floats:
        """ln L in the samplers' space, where the hyperprior is standard normal."""
        return self.total(self.model.parameters(z))

    def gradient(self, z: Floats) -> Floats:
        """∂ ln L / ∂z, for a model with `has_gradient`."""
        slopes = []
        for f in self._batches(self.model.parameters(z)):
            sums = self.table.sums(f)
            by_sum = 1 / sums
            if self.selection:
                by_sum[len(self) :] = -self.exposure.T @ (1 / (self.exposure @ sums[len(self) :]))
            slopes.append(self.table.pull_back(f, by_sum).T)
        return self.model.pull_back(z, np.vstack(slopes))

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

        reach = 30 if self.model.has_gradient else 6
        options: Any = dict(jac=True, bounds=[(-reach, reach)] * size, method="L-BFGS-B", tol=1e-12)
        best = min((minimize(objective, z, **options) for z in starts), key=lambda fit: fit.fun)
        found = self.model.parameters(best.x[None])
        return {k: v[0] if v.ndim > 1 else float(v[0]) for k, v in found.items()}, -float(best.fun)
