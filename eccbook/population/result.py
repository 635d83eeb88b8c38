"""What `infer` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Bounds, Floats, InputError
from eccbook.core.reweight import reweight
from eccbook.population.distribution import Distribution, Estimate, marginal
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.composite import Conditional
from eccbook.population.models.model import Draws, Model, log_product, pick
from eccbook.population.models.rates import OUTSIDE, Occurrence, Rate
from eccbook.units import without_unit


@dataclass(frozen=True, eq=False, kw_only=True)
class Checks:
    """The numbers behind the warnings, and what the same pass over the samples gives.

    A system is a lone object, several with joint samples, or a star of a survey.
    """

    systems: tuple[str, ...]
    members: tuple[int, ...]
    """The number of objects in each."""
    n_eff: Floats
    """Each system's effective number of samples: the median over the posterior."""
    variances: Floats
    """Each system's part of Var(ln L), averaged over the posterior."""
    variance: float
    """Var(ln L), with the selection integral's part."""
    selection_n_eff: float
    selection_variance: float
    table_error: float
    """The largest difference in ln L between the fast table and the direct sum."""
    loo: Floats
    """ln of each system's predictive density, given all the others."""
    loo_ess: Floats
    """The effective number of posterior draws behind each of those."""
    object_mean: Floats
    """Each object's posterior mean with the population as its prior, and (next) its sd."""
    object_sd: Floats
    observed: Floats
    """One value of each object for each of a few draws of α, and (next) a replica of them."""
    predicted: Floats
    moving_variance: float = np.nan
    """The part of `variance` that changes over the posterior. Its root bounds the Monte Carlo
    error of any posterior mean, in posterior standard deviations."""
    object_count: Floats | None = None
    """In a survey, each star's expected number of planets inside the region."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Population:
    """The posterior of a population's parameters, and how far to trust it."""

    model: Model
    objects: tuple[str, ...]
    draws: Draws
    """Each parameter's draws, chain after chain."""
    log_likelihood: Floats
    shares: Floats
    """The objects' mean membership of each part of a model with covariates."""
    sampler: str
    seed: int
    chains: int
    links: int
    acceptance: float
    r_hat: float
    ess: float
    converged: bool
    log_evidence: float
    """Against the interim priors. Only `smc` and `hmc` give it; the others leave NaN."""
    log_evidence_error: float
    maximum_likelihood: Mapping[str, float] = field(default_factory=dict)
    """For models without bins; `Likelihood.maximum` serves for any."""
    checks: Checks | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    likelihood: Likelihood | None = None
    """The reduced samples. A stored result does not keep them."""
    fingerprint: tuple[float, ...] = ()
    """Marks of the data, interim priors and selection, which `compare` must find equal."""

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        """Every parameter that was not fixed. Bins are numbered from 1."""
        found: dict[str, Estimate] = {}
        for name, values in self.draws.items():
            if isinstance(self.model, Occurrence) and name.startswith(OUTSIDE):
                continue
            if values.ndim > 1:
                found |= {f"{name}_{m}": Estimate(bin_) for m, bin_ in enumerate(values.T, 1)}
            elif np.ptp(values) > 0:
                found[name] = Estimate(values)
        return found

    def distribution(
        self,
        quantity: str | None = None,
        *,
        given: float | str | Mapping[str, float | str] | None = None,
        rows: Any = slice(None),
    ) -> Distribution:
        """The distribution of a modelled quantity, at a `given` value of the covariate if any.

        Without one it is averaged over the objects' covariates, or over the covariate's own
        distribution in a joint model. Several covariates are given by name. `rows` picks draws.
        """
        model, quantity = self.model, quantity or self.model.quantity
        if quantity not in model.modelled:
            raise InputError(f"the model is of {' and '.join(model.modelled)}, not {quantity}")
        factor = next(part.model for part in model.factors if quantity in part.model.modelled)
        names = [axis.variable for axis in factor.covariates]
        if not isinstance(given, Mapping):
            given = {} if given is None else {names[0] if len(names) == 1 else "": given}
        if not set(given) <= set(names):
            advice = f"give {' or '.join(names)} by name" if names else "this has none"
            raise InputError(f"`given` needs a model that depends on a covariate: {advice}")
        return marginal(model, quantity, pick(self.draws, rows), self.shares, given)

    def parts(self) -> dict[str, Distribution]:
        """The distribution in each group, or at each knot, of a model with covariates."""
        model = next((p.model for p in self.model.factors if p.model.covariates), self.model)
        quantity, levels = model.quantity, list[Any]()
        while isinstance(model, Conditional):
            axis = model.covariate
            values = getattr(axis, "labels", None) or axis.nodes().tolist()
            levels.insert(
                0, [(k, axis.variable, v) for k, v in zip(model.labels, values, strict=True)]
            )
            model = model.parts[0].model
        return {
            ", ".join(k for k, _, _ in cell): self.distribution(
                quantity, given={c: v for _, c, v in cell}
            )
            for cell in product(*levels)
            if cell
        }

    @cached_property
    def occurrence(self) -> dict[str, Estimate]:
        """`planets_per_star` of a survey or a `Rate`. A survey adds `hosts`, the share with any."""
        if isinstance(self.model, Occurrence):
            shares = self.model.multiplicity(self.draws)
            return {
                "planets_per_star": Estimate(shares.sum(axis=1)),
                "hosts": Estimate(shares[:, 0]),
            }
        return (
            {"planets_per_star": Estimate(self.draws["rate"])}
            if isinstance(self.model, Rate)
            else {}
        )

    @cached_property
    def multiplicity(self) -> list[Estimate]:
        """In a survey, the shares of stars with 0, 1, … planets inside the region."""
        if not isinstance(self.model, Occurrence):
            return []
        shares = -np.diff(self.model.multiplicity(self.draws), prepend=1, append=0)
        return [Estimate(share) for share in shares.T]

    def planets_per_star(self, **ranges: Bounds) -> Estimate:
        """The number in part of the region, such as `period=(200, 400)`."""
        model, ranges = self.model, {q: without_unit(ends, q)[0] for q, ends in ranges.items()}
        if not self.occurrence:
            raise InputError("a number per star needs fits with --max-planets, or a `Rate` model")
        for q, (low, high) in ranges.items():
            least, most = model.modelled[q].bounds if q in model.modelled else (np.nan, np.nan)
            if not least - 1e-9 * abs(least) <= low < high <= most + 1e-9 * abs(most):
                region = ", ".join(
                    f"{q} {a.bounds[0]:g} to {a.bounds[1]:g}" for q, a in model.modelled.items()
                )
                raise InputError(f"{q} from {low:g} to {high:g} is not within the model's {region}")
        factors = [
            p.model for p in model.factors if {a.variable for a in p.model.axes} & ranges.keys()
        ]
        factors = [m for m in factors if m.quantity in ranges or len(m.modelled) > 1]
        linked = [axis.variable for m in factors for axis in m.covariates]
        if len(set(linked)) < len(linked):
            raise InputError("give a range to only one of the quantities that share a covariate")
        number = self.occurrence["planets_per_star"].draws
        for m in (m for m in factors if m.quantity not in linked):
            part = marginal(model, m.quantity, self.draws, self.shares, ranges=ranges)
            number = number * part.integral(*ranges.get(m.quantity, m.bounds))
        return Estimate(number)

    @cached_property
    def _whole(self) -> Distribution:
        return self.distribution()

    @property
    def mean(self) -> Estimate:
        """The population's mean."""
        return self._whole.mean

    def quantile(self, share: float) -> Estimate:
        """The value below which this share of the population lies."""
        return self._whole.quantile(share)

    def share_below(self, x: float) -> Estimate:
        """The share of the population below x."""
        return self._whole.share_below(x)

    def cdf(self, x: ArrayLike) -> Floats:
        """The share below each x for each posterior draw, with shape (draw, x)."""
        return self._whole.cdf(x)

    def density(self, x: ArrayLike) -> Floats:
        """f(x) for each posterior draw, with shape (draw, x)."""
        return self._whole.density(x)

    def marginal(self, x: ArrayLike) -> Floats:
        """Equation 13: the mean of f(x) over the posterior."""
        return self._whole.marginal(x)

    def estimates(self) -> tuple[Floats, Floats]:
        """Each object's posterior mean and sd in the full hierarchical model.

        In a survey they are of each star's planets inside the region, should it have any.
        """
        if self.checks is None:
            raise InputError("this population was inferred with checks=False; infer it with them")
        return self.checks.object_mean, self.checks.object_sd

    def reweighted(self) -> tuple[Floats, Floats]:
        """The mean and sd of each object's samples re-weighted by equation 13.

        This is the paper's recipe for its figure 6. Each object helped to make that
        distribution, so it counts twice; in `estimates` it does not.
        """
        if self.likelihood is None:
            raise InputError("a stored result does not hold the samples; use `estimates()`")
        draws = pick(self.draws, slice(None, None, max(1, len(self.log_likelihood) // 200)))
        found = []
        for rows in self.likelihood.systems:
            log_f = log_product(self.model, rows.columns, draws)
            found.append(rows.moments(self.model.quantity, reweight(log_f, rows.weight)))
        _, mean, sd = np.vstack(found).T
        return mean, sd

    def _repr_html_(self) -> str:
        from eccbook.population.reports.text import as_html

        return as_html(self)

    def __repr__(self) -> str:
        return (
            f"<Population of {len(self.objects)} objects, {self.model.name} model: "
            f"mean {self.model.quantity} {self.mean}, {len(self.warnings)} warnings>"
        )
