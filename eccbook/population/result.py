"""What `infer` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Floats, InputError
from eccbook.population.axes import shares
from eccbook.population.composite import Joint, conditional_part
from eccbook.population.distribution import Distribution, Estimate
from eccbook.population.likelihood import Likelihood
from eccbook.population.model import Draws, Model, pick
from eccbook.population.reduce import encode


@dataclass(frozen=True, eq=False, kw_only=True)
class Checks:
    """The numbers behind the warnings, and what the same pass over the samples gives.

    A system is a lone object, or several with joint samples.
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Population:
    """The posterior of a population's parameters, and how far to trust it."""

    model: Model
    objects: tuple[str, ...]
    draws: Draws
    """Each parameter's draws, chain after chain."""
    log_likelihood: Floats
    shares: Floats
    """The objects' mean membership of each part of a model with a covariate."""
    sampler: str
    seed: int
    chains: int
    links: int
    acceptance: float
    r_hat: float
    ess: float
    converged: bool
    log_evidence: float
    """Against the interim priors. Only the default sampler gives it; the others leave NaN."""
    log_evidence_error: float
    maximum_likelihood: Mapping[str, float] = field(default_factory=dict)
    """For models without bins; `Likelihood.maximum` serves for any."""
    checks: Checks | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    likelihood: Likelihood | None = None
    """The reduced samples. A stored result does not keep them."""

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        """Every parameter that was not fixed. Bins are numbered from 1."""
        found: dict[str, Estimate] = {}
        for name, values in self.draws.items():
            if values.ndim > 1:
                found |= {f"{name}_{m}": Estimate(bin_) for m, bin_ in enumerate(values.T, 1)}
            elif np.ptp(values) > 0:
                found[name] = Estimate(values)
        return found

    def distribution(
        self,
        quantity: str | None = None,
        *,
        given: float | str | None = None,
        rows: Any = slice(None),
    ) -> Distribution:
        """The distribution of a modelled quantity, at a `given` value of the covariate if any.

        Without one it is averaged over the objects' covariates, or over the covariate's own
        distribution in a joint model. `rows` picks posterior draws.
        """
        model, draws, weights = self.model, pick(self.draws, rows), self.shares
        if (quantity or model.quantity) not in model.modelled:
            raise InputError(f"the model is of {' and '.join(model.modelled)}, not {quantity}")
        part = conditional_part(model)
        if isinstance(model, Joint) and quantity not in (None, model.quantity):
            second = model.parts[1]
            model, draws, part = second.model, second.own(draws), None
        if given is not None:
            if part is None:
                raise InputError("`given` needs a model that depends on a covariate")
            weights = shares(part.covariate, np.array([encode(given, part.covariate, "given")]))
        elif part and isinstance(model, Joint):
            _, centres, mass = self.distribution(part.covariate.variable, rows=rows).cells
            weights = mass @ shares(part.covariate, centres)
        return Distribution(model.axis, lambda x: model.curve(x, draws, weights))

    def parts(self) -> dict[str, Distribution]:
        """The distribution in each group, or at each knot, of a model with a covariate."""
        if (part := conditional_part(self.model)) is None:
            return {}
        values = getattr(part.covariate, "labels", None) or part.covariate.nodes().tolist()
        return {k: self.distribution(given=v) for k, v in zip(part.labels, values, strict=True)}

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
        """Each object's posterior mean and sd in the full hierarchical model."""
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
            log_f = rows.log_density(self.model, draws)
            weight = rows.weight * np.exp(log_f - log_f.max()).mean(axis=0)
            found += rows.moments(self.model, weight / weight.sum())
        mean, sd = np.transpose(found)
        return mean, sd

    def __repr__(self) -> str:
        return (
            f"<Population of {len(self.objects)} objects, {self.model.name} model: "
            f"mean {self.model.quantity} {self.mean}, {len(self.warnings)} warnings>"
        )
