"""A population's likelihood as users call it. The equation itself is in `hierarchical.py`."""

import warnings
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eccbook.base import Bounds, EccbookWarning, Floats, InputError
from eccbook.notes import Note
from eccbook.population.grid import SIZES, InterpolationGrid
from eccbook.population.hierarchical import HierarchicalLikelihood, Terms
from eccbook.population.inputs.door import Selection, check_input
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.maximum import maximise
from eccbook.population.models.model import Draws, Model, count, pick
from eccbook.population.zoom import grid_for
from eccbook.units import unmasked_numbers

# If every sum is this small, the density may have fallen between the grid's nodes.
SMALLEST_SUM = 1e-100


class Likelihood(HierarchicalLikelihood):
    """The likelihood of a population's parameters (equation 9). Call it with them, for ln L.

    The objects are reduced once, so calls are fast. Its length is the number of systems.

    Parameters
    ----------
    objects : sequence, mapping or table
        One entry for each object: `Samples`, a `StarFit`, a `GaussianLikelihood`, a
        `TabulatedLikelihood`, an array of posterior samples or a table of them. One table with a
        column "object" may hold them all.
    model : Model, str or scipy.stats distribution
        The form of the distribution, or its name, such as "step" or "beta" (see `infer`).
    interim_prior : str, distribution or mapping, optional
        The prior under which the samples were drawn, for objects that record none: text such as
        "uniform", a scipy.stats distribution, a pair (x, density), or those by quantity.
    selection : Injections, Completeness, table or callable, optional
        How the catalogue was selected: simulated objects, or the probability of detection as a
        function of the quantities.
    rows : int, optional
        How many joint samples to keep of a system, of several sampled quantities, or of each
        number of planets. By default a lone object keeps 10,000, a system 500 to 10,000, and a
        fit with `max_planets` all that it was read with. One variable alone is never thinned.
        The default does not apply to `direct`.
    within : mapping of str to (float, float), optional
        For fits with `max_planets`, the planets that the answer is about, as in
        `{"amplitude": (10, 1000)}`. The units are days, m/s, Jupiter masses and au.

    Raises
    ------
    InputError
        If the objects, the model and the selection do not fit together.

    Examples
    --------
    Under a flat interim prior, one object's L is the mean of f over its samples:

    >>> import numpy as np
    >>> from eccbook.population import Likelihood
    >>> e = np.array([0.1, 0.2, 0.3, 0.4])
    >>> likelihood = Likelihood([e], "beta", interim_prior="uniform")
    >>> round(likelihood(a=1, b=3), 3)
    0.545
    >>> print(np.log(np.mean(3 * (1 - e) ** 2)).round(3))
    0.545
    >>> print(likelihood.direct(a=1, b=3).n_eff.round(1))
    [3.7]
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
        checked = check_input(objects, model, interim_prior, selection, rows, within)
        super().__init__(checked.model, checked.systems, checked.selection)
        self._on_other_grids: dict[tuple[int, int], Likelihood] = {}

    def __call__(self, **parameters: ArrayLike) -> Any:
        """ln L, at a cost that does not depend on the number of samples unless the model is narrow.

        Parameters
        ----------
        **parameters : float or array
            The model's free parameters by name. For many draws, give arrays with a first axis
            over them. A step model takes `probability`, with one number for each bin.

        Returns
        -------
        float or (draw,) array
            ln L. It is −∞ where a parameter is outside its limits.
        """
        draws, single = self._as_draws(parameters)
        likelihood = self
        if not (self.grid.linear or self.grid.exact):
            # A sampler's grid gives up a little accuracy in products; here that is no gain.
            likelihood = self._on_grid(self.grid.level, cubic=2)
        return likelihood._of_one(draws) if single else likelihood._resolved(draws)

    def direct(self, **parameters: ArrayLike) -> Terms:
        """ln L summed sample by sample, with its Monte Carlo variance.

        The sum is over every sample that was given, unless `rows` was set. A call of the
        likelihood, and `infer`, thin joint samples by default, so there they differ from this
        by the Monte Carlo error of the rows that they keep.

        Parameters
        ----------
        **parameters : float or array
            As in a call of the likelihood itself.

        Returns
        -------
        Terms
            A named tuple of `log_likelihood` and its `variance`, each system's `n_eff` and
            `variances`, and `selection_n_eff` and `selection_variance`.
        """
        draws, single = self._as_draws(parameters)
        with np.errstate(all="ignore"):
            terms = self.direct_terms(draws)
        allowed = np.broadcast_to(self.model.allows(draws), count(draws))
        terms.log_likelihood[~allowed] = -np.inf
        return Terms(*(term[0] for term in terms)) if single else terms

    def maximum(self, starts: Floats | None = None) -> tuple[dict[str, Any], float]:
        """The maximum-likelihood parameters, within the hyperpriors' range.

        Parameters
        ----------
        starts : (start, dimension) array, optional
            Where to start, in the coordinates in which the hyperprior is standard normal. By
            default, the best four of 1000 draws from it.

        Returns
        -------
        parameters : dict
            A float for each name, or an array for the probabilities of bins.
        log_likelihood : float
            ln L there.
        """
        z, log_likelihood = maximise(self, starts)
        draw = self.model.parameters(z[None])
        best = {name: x[0] if x.ndim > 1 else float(x[0]) for name, x in draw.items()}
        return best, log_likelihood

    def subset(self, systems: Any) -> "Likelihood":
        """The likelihood of some of the systems, without reducing their samples again.

        Parameters
        ----------
        systems : slice, array of int or array of bool
            Which to keep, in the order in which they were given. An index may be repeated.

        Returns
        -------
        Likelihood
            With the same model and selection.
        """
        chosen = np.arange(len(self))[systems].tolist()
        if not chosen:
            raise InputError("there are no objects in this subset")
        of_selection = range(len(self), len(self) + len(self.selection))
        own_sum = {n: len(self) + place for place, n in enumerate(self.selected.tolist())}
        of_own_selections = [own_sum[n] for n in chosen if n in own_sum]
        grid = self.grid.subset([*chosen, *of_selection, *of_own_selections])
        return self._copy_with([self.systems[n] for n in chosen], grid)

    def refined(self) -> "Likelihood | None":
        """The same likelihood on an interpolation grid four times finer.

        Returns
        -------
        Likelihood or None
            None if this grid is the finest, or is exact, as it is for steps.
        """
        finer = self.grid.level + 1
        if self.grid.exact or finer == len(SIZES):
            return None
        return self._on_grid(finer, self.grid.cubic)

    def weights(self) -> tuple[Floats, Mapping[str, Floats]]:
        """The matrix W such that each object's term of equation 9 is W @ f(nodes).

        A tabulated likelihood is first divided by its greatest value.

        Returns
        -------
        weights : (object, node) array
        nodes : mapping of str to (node,) array
            The value of each variable at each node. For steps, a node is a point of its bin.

        Raises
        ------
        InputError
            For joint samples or a product of models, or a selection for each object, which have no
            such matrix.
        """
        if not self.grid.linear:
            raise InputError("with systems or a product of models, L is not linear in f: no matrix")
        if self.selected.size:
            raise InputError("with a selection for each object, its term is a ratio: no matrix")
        matrix = sparse.csr_array(self.grid.matrix)
        return matrix[: len(self), 1:].toarray(), self.grid.nodes[0]  # Node 0 stands for 1.

    @np.errstate(all="ignore")
    def _of_one(self, draw: Draws) -> float:
        """`_resolved` for one draw, in fewer calls of NumPy, whose overhead is most of the cost."""
        if not self.model.allows(draw):
            return -np.inf
        f = self.grid.densities(draw)
        sums = self.grid.sums(f)[:, 0]
        if sums[0] < SMALLEST_SUM or self.grid.rough(f[:, 0]):  # This grid may be too coarse.
            return float(self._resolved(draw)[0])
        return float(np.asarray(self._total_of(sums, draw)).item())

    @np.errstate(all="ignore")
    def _resolved(self, draws: Draws) -> Floats:
        """ln L from the coarsest grid that can follow each draw's density."""
        totals = []
        for batch in self._batches(draws):
            f = self.grid.densities(batch)
            allowed = self.model.allows(batch)
            sums = self.grid.sums(f)
            total = np.where(allowed, self._total_of(sums, batch), -np.inf)
            missed = (sums < SMALLEST_SUM).all(axis=0) & (not self.grid.exact)
            too_narrow = allowed & (self.grid.rough(f) | missed)
            if np.count_nonzero(too_narrow):
                narrow = pick(batch, too_narrow)
                finer = self.refined()
                if finer is None:
                    total[too_narrow] = self._without_grid(narrow)
                else:
                    total[too_narrow] = finer._resolved(narrow)
            totals.append(total)
        return np.concatenate(totals)

    def _on_grid(self, level: int, cubic: int) -> "Likelihood":
        if (level, cubic) not in self._on_other_grids:
            grid = grid_for(self.model, self.systems, self.selection, level, cubic)
            self._on_other_grids[level, cubic] = self._copy_with(self.systems, grid)
        return self._on_other_grids[level, cubic]

    def _copy_with(self, systems: list[WeightedPoints], grid: InterpolationGrid) -> "Likelihood":
        other = copy(self)
        other._use(systems, grid)
        other._on_other_grids = {}
        return other

    def _as_draws(self, parameters: dict[str, ArrayLike]) -> tuple[Draws, bool]:
        """Every parameter with a first axis over draws, and whether only one draw was given."""
        example = self._example_draw
        if parameters.keys() == example.keys() and not self.binned:
            # The usual call needs no conversion: every parameter, each as one plain number.
            plain = {name: np.array([x]) for name, x in parameters.items() if isinstance(x, float)}
            if len(plain) == len(parameters):
                return plain, True

        given = {name: unmasked_numbers(x, "", name) for name, x in parameters.items()}
        if not self._required <= given.keys() <= example.keys():
            raise InputError(f"the {self.model.name} model takes {', '.join(example)}")
        lengths = [len(x) for name, x in given.items() if x.ndim == example[name].ndim]
        size = max(lengths, default=1)

        draws = {}
        for name, default in example.items():
            draws[name] = np.empty((size, *default.shape[1:]))
            draws[name][:] = given.get(name, default)
            if default.ndim > 1 and abs(draws[name].sum(axis=1) - 1).max() > 0.01:
                text = f"`{name}` holds each bin's share, which must add up to 1"
                warnings.warn(Note("not normalised", text), EccbookWarning, stacklevel=3)
        return draws, not lengths

    @cached_property
    def _required(self) -> set[str]:
        """The parameters that a call must give. The rest are fixed, or do not change f."""
        vectors = [name for name, values in self._example_draw.items() if values.ndim > 1]
        return {*self.model.coordinates, *vectors}
