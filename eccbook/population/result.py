"""What `infer` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Bounds, Floats, InputError, Ints
from eccbook.core.reweight import reweight
from eccbook.population.distribution import Distribution, Estimate, marginal
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.composite import Conditional
from eccbook.population.models.model import Draws, Model, log_product, pick
from eccbook.population.models.rates import OUTSIDE, Occurrence, Rate
from eccbook.population.reports.html import as_html
from eccbook.population.zoom import Focused
from eccbook.units import in_known_unit

QUANTILES = (0.1, 0.5, 0.9)  # those that a summary gives
REWEIGHTING_DRAWS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Checks:
    """The numbers behind the warnings, and what the same pass over the samples gives.

    A system is a lone object, several with joint samples, or a star of a survey. Monte Carlo error
    is that which comes from having a finite number of samples of each.

    Attributes
    ----------
    systems : tuple of str
        The name of each system.
    members : tuple of int
        The number of objects in each.
    n_eff : (system,) array
        Each system's effective number of samples in equation 9: the median over the posterior.
    variances : (system,) array
        Each system's part of the Monte Carlo variance of ln L, averaged over the posterior.
    variance : float
        The whole Monte Carlo variance of ln L, the selection's part included. It should be below 1.
    selection_n_eff : float
        The effective number of injections; infinite if there are none.
    selection_variance : float
        The selection's part of `variance`.
    table_error : float
        The largest difference in ln L between the interpolation grid and the direct sum, at the
        posterior draws where they were compared.
    loo : (system,) array
        ln of each system's predictive density, given all the others: the leave-one-out score.
    loo_ess : (system,) array
        The effective number of posterior draws behind each of those.
    object_mean, object_sd : (object,) array
        Each object's posterior mean and standard deviation, with the population as its prior.
    observed : (draw, object) array
        One posterior value of each object, for each of a few draws of the population.
    predicted : (draw, object) array
        As many new objects from each of those draws: a posterior predictive replica.
    moving_variance : float
        The part of `variance` that changes over the posterior. It does not limit the error of an
        estimate, since it cannot see where an object has no samples: see `shift`.
    object_count : (object,) array or None
        In a survey, each star's expected number of planets inside the region.
    shift : float
        How far an estimate moves, in posterior standard deviations, when it is made again from
        half of each object's samples and of the injections: the root mean square over four
        halves, for the estimate that moves most. It is a measurement, and the true error may be
        larger. It is NaN if it was not measured, as when samples are plentiful.
    shifted : str
        The name of that estimate.
    selection_varies : bool or None
        Whether the selection differs between the parts of a model with covariates. None if a
        stored result does not say.
    """

    systems: tuple[str, ...]
    members: tuple[int, ...]
    n_eff: Floats
    variances: Floats
    variance: float
    selection_n_eff: float
    selection_variance: float
    table_error: float
    loo: Floats
    loo_ess: Floats
    object_mean: Floats
    object_sd: Floats
    observed: Floats
    predicted: Floats
    moving_variance: float = np.nan
    object_count: Floats | None = None
    shift: float = np.nan
    shifted: str = ""
    selection_varies: bool | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Population:
    """The posterior of a population's parameters, and how far to trust it.

    `infer` makes one. Start with `mean`, `quantile`, `parameters` and `warnings`.

    Attributes
    ----------
    model : Model
        The form of the distribution, with its hyperpriors.
    objects : tuple of str
        The names of the objects.
    draws : dict of arrays
        Each parameter's posterior draws, chain after chain.
    log_likelihood : (draw,) array
        ln L of equation 9 at each draw.
    shares : array
        The objects' mean membership of each part of a model with covariates. In a survey, the
        objects are the planets that the stars are expected to have in the region.
    sampler : str
        The sampler's name.
    seed : int
        The seed that made the draws.
    chains : int
        The number of independent chains.
    links : int
        The number of iterations that the sampler made.
    acceptance : float
        The fraction of its proposals that it accepted.
    r_hat : float
        The worst R-hat of any parameter. Near 1, the chains agree.
    ess : float
        The least effective sample size of any parameter.
    converged : bool
        Whether those two passed their tests. If not, a warning says so.
    log_evidence, log_evidence_error : float
        ln of the Bayes factor against the interim priors, and the sampler's error in it. Only
        "smc" and "hmc" give them; the other samplers leave NaN.
    maximum_likelihood : dict
        The best-fit parameters of a model without bins. `Likelihood.maximum` serves for any.
    checks : Checks or None
        The numbers behind the warnings.
    notes : tuple of str
        How the objects were read and used.
    warnings : tuple of str
        Each reason to doubt the result, with its remedy.
    likelihood : Likelihood or None
        The reduced samples. A stored result does not keep them.
    fingerprint : tuple of float
        Checksums of the data, interim priors and selection, which `compare` must find equal.
    stretches : dict
        The range of each quantity whose samples fill little of its bounds. The mean and quantiles
        are computed more finely there.

    Examples
    --------
    >>> import numpy as np
    >>> import eccbook
    >>> rng = np.random.default_rng(0)
    >>> samples = [rng.normal(e, 0.02, 500) for e in np.linspace(0.15, 0.65, 60)]
    >>> population = eccbook.infer(samples, "beta", interim_prior="uniform", draws=400)
    >>> print(f"{population.share_below(0.4).median:.1f}")
    0.5
    >>> sorted(population.parameters)
    ['a', 'b']
    """

    model: Model
    objects: tuple[str, ...]
    draws: Draws
    log_likelihood: Floats
    shares: Floats
    sampler: str
    seed: int
    chains: int
    links: int
    acceptance: float
    r_hat: float
    ess: float
    converged: bool
    log_evidence: float
    log_evidence_error: float
    maximum_likelihood: Mapping[str, float] = field(default_factory=dict)
    checks: Checks | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    likelihood: Likelihood | None = None
    fingerprint: tuple[float, ...] = ()
    stretches: Mapping[str, Bounds] = field(default_factory=dict)

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        """An `Estimate` of every parameter that was not fixed. Bins are numbered from 1."""
        found = {}
        for name, values in self.draws.items():
            if isinstance(self.model, Occurrence) and name.startswith(OUTSIDE):
                continue  # a nuisance: it describes the planets outside the region
            if values.ndim > 1:
                for number, in_bin in enumerate(values.T, 1):
                    found[f"{name}_{number}"] = Estimate(in_bin)
            elif np.ptp(values) > 0:
                found[name] = Estimate(values)
        return found

    # The distribution of the first quantity, averaged over any covariates.

    @cached_property
    def _whole(self) -> Distribution:
        return self.distribution()

    @property
    def mean(self) -> Estimate:
        """An `Estimate` of the population's mean."""
        return self._whole.mean

    def quantile(self, share: float) -> Estimate:
        """An `Estimate` of the value below which a fraction of the population lies.

        Parameters
        ----------
        share : float
            The fraction, between 0 and 1. The median is 0.5.
        """
        return self._whole.quantile(share)

    def share_below(self, x: float) -> Estimate:
        """An `Estimate` of the fraction of the population below a value.

        Parameters
        ----------
        x : float
            The value, in the units of the quantity.
        """
        return self._whole.share_below(x)

    def cdf(self, x: ArrayLike) -> Floats:
        """The cumulative distribution, for each posterior draw.

        Parameters
        ----------
        x : array
            Values of the quantity.

        Returns
        -------
        (draw, x) array
        """
        return self._whole.cdf(x)

    def density(self, x: ArrayLike) -> Floats:
        """The density f(x), for each posterior draw. It is zero outside the model's bounds.

        Parameters
        ----------
        x : array
            Values of the quantity.

        Returns
        -------
        (draw, x) array
        """
        return self._whole.density(x)

    def marginal(self, x: ArrayLike) -> Floats:
        """Equation 13: the mean of f(x) over the posterior.

        Parameters
        ----------
        x : array
            Values of the quantity.

        Returns
        -------
        (x,) array
        """
        return self._whole.marginal(x)

    # Models of several quantities, or with covariates.

    def distribution(
        self,
        quantity: str | None = None,
        *,
        given: float | str | Mapping[str, float | str] | None = None,
        rows: slice | Ints = slice(None),
    ) -> Distribution:
        """The distribution of any modelled quantity, at any value of the covariates.

        Parameters
        ----------
        quantity : str, optional
            The default is the model's first.
        given : float, str, or dict of them by name, optional
            The covariate's value or label. By default the result is averaged over the objects'
            covariates, or in a joint model over the covariate's own distribution.
        rows : slice or array of int
            Which posterior draws to use. The default is all.

        Returns
        -------
        Distribution
            It has `mean`, `quantile`, `share_below`, `cdf`, `density` and `marginal`, as a
            population does.
        """
        model = self.model
        quantity = quantity or model.quantity
        if quantity not in model.modelled:
            raise InputError(f"the model is of {' and '.join(model.modelled)}, not {quantity}")
        factor = next(part.model for part in model.factors if quantity in part.model.modelled)
        values = _by_name(given, [axis.variable for axis in factor.covariates])
        found = marginal(model, quantity, pick(self.draws, rows), self.shares, values)
        if quantity not in self.stretches:
            return found
        axis = Focused(quantity, found.axis.bounds, found.axis.log, self.stretches[quantity])
        return replace(found, axis=axis)

    def parts(self) -> dict[str, Distribution]:
        """The `distribution` in each group, or at each knot, of a model with covariates."""
        dependent = [part.model for part in self.model.factors if part.model.covariates]
        if not dependent:
            return {}
        model = dependent[0]
        quantity = model.quantity

        # Each `Conditional` adds a covariate. For each, list its (label, covariate, value).
        levels: list[list[tuple[str, str, float | str]]] = []
        while isinstance(model, Conditional):
            axis = model.covariate
            values = getattr(axis, "labels", None) or axis.nodes().tolist()
            pairs = zip(model.labels, values, strict=True)
            levels.insert(0, [(label, axis.variable, value) for label, value in pairs])
            model = model.parts[0].model
        if not levels:
            return {}

        parts = {}
        for combination in product(*levels):
            name = ", ".join(label for label, _, _ in combination)
            given = {covariate: value for _, covariate, value in combination}
            parts[name] = self.distribution(quantity, given=given)
        return parts

    # Surveys and rates.

    @cached_property
    def occurrence(self) -> dict[str, Estimate]:
        """`planets_per_star` of a survey or a `Rate`, and a survey's fraction of `hosts`."""
        if isinstance(self.model, Occurrence):
            at_least = self.model.multiplicity(self.draws)  # P(n ≥ 1), P(n ≥ 2), …
            return {
                "planets_per_star": Estimate(at_least.sum(axis=1)),
                "hosts": Estimate(at_least[:, 0]),
            }
        if isinstance(self.model, Rate):
            return {"planets_per_star": Estimate(self.draws["rate"])}
        return {}

    @cached_property
    def multiplicity(self) -> list[Estimate]:
        """In a survey, the fractions of stars with 0, 1, … planets inside the region."""
        if not isinstance(self.model, Occurrence):
            return []
        at_least = self.model.multiplicity(self.draws)
        exactly = -np.diff(at_least, prepend=1, append=0)
        return [Estimate(fraction) for fraction in exactly.T]

    def planets_per_star(self, **ranges: Bounds) -> Estimate:
        """An `Estimate` of the occurrence rate in part of the region.

        Parameters
        ----------
        **ranges : (low, high)
            For any of the modelled quantities, as in `period=(200, 400)`. The units are days,
            m/s, Jupiter masses and au.
        """
        model = self.model
        ranges = {q: tuple(in_known_unit(x, q, model._units.get(q))) for q, x in ranges.items()}
        if not self.occurrence:
            raise InputError(
                "a number per star needs fits with `Prior(max_planets=...)`, or a `Rate` model"
            )
        for quantity, ends in ranges.items():
            _refuse_if_outside(model, quantity, ends)

        # The factors of the model are independent, so each that is cut keeps its own fraction.
        cut = [part.model for part in model.factors if _is_cut(part.model, ranges)]
        covariates = [axis.variable for factor in cut for axis in factor.covariates]
        if len(set(covariates)) < len(covariates):
            raise InputError("give a range to only one of the quantities that share a covariate")
        number = self.occurrence["planets_per_star"].draws
        for factor in cut:
            if factor.quantity not in covariates:  # or the factor that depends on it counts it
                part = marginal(model, factor.quantity, self.draws, self.shares, ranges=ranges)
                number = number * part.integral(*ranges.get(factor.quantity, factor.bounds))
        return Estimate(number)

    # Each object, in the light of the others.

    def estimates(self) -> tuple[Floats, Floats]:
        """Each object's posterior in the full hierarchical model.

        Returns
        -------
        mean, sd : (object,) array
            In a survey they are of each star's planets inside the region, should it have any.
        """
        if self.checks is None:
            raise InputError("this population was inferred with checks=False; infer it with them")
        return self.checks.object_mean, self.checks.object_sd

    def reweighted(self) -> tuple[Floats, Floats]:
        """Each object's samples, re-weighted by equation 13.

        This is the paper's recipe for its figure 6. Each object helped to make that
        distribution, so it counts twice; in `estimates` it does not.

        Returns
        -------
        mean, sd : (object,) array
        """
        if self.likelihood is None:
            raise InputError("a stored result does not hold the samples; use `estimates()`")
        stride = max(1, len(self.log_likelihood) // REWEIGHTING_DRAWS)
        draws = pick(self.draws, slice(None, None, stride))
        moments = []
        for system in self.likelihood.systems:
            log_f = log_product(self.model, system.columns, draws)
            probability = reweight(log_f, system.weight)
            moments.append(system.moments(self.model.quantity, probability))
        _, mean, sd = np.vstack(moments).T
        return mean, sd

    def _repr_html_(self) -> str:
        return as_html(title(self), headline(self), self.warnings)

    def __repr__(self) -> str:
        return (
            f"<Population of {len(self.objects)} objects, {self.model.name} model: "
            f"mean {self.model.quantity} {self.mean}, {len(self.warnings)} warnings>"
        )


def _by_name(
    given: float | str | Mapping[str, float | str] | None, covariates: list[str]
) -> Mapping[str, float | str]:
    """The `given` of `Population.distribution`, as a value for each named covariate."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        if set(given) <= set(covariates):
            return given
    elif len(covariates) == 1:
        return {covariates[0]: given}
    advice = f"give {' or '.join(covariates)} by name" if covariates else "this has none"
    raise InputError(f"`given` needs a model that depends on a covariate: {advice}")


def _refuse_if_outside(model: Model, quantity: str, ends: Bounds) -> None:
    low, high = ends
    if quantity in model.modelled:
        least, most = model.modelled[quantity].bounds
        if least - 1e-9 * abs(least) <= low < high <= most + 1e-9 * abs(most):
            return
    region = ", ".join(f"{name} {_span(axis.bounds)}" for name, axis in model.modelled.items())
    raise InputError(f"{quantity} from {_span(ends)} is not within the model's {region}")


def _is_cut(factor: Model, ranges: Mapping[str, Bounds]) -> bool:
    """Whether a range limits any quantity whose distribution this factor gives."""
    if len(factor.modelled) > 1:
        return any(axis.variable in ranges for axis in factor.axes)
    return factor.quantity in ranges


def _span(bounds: Bounds) -> str:
    low, high = bounds
    return f"{low:g} to {high:g}"


# What every report of a population says.


def title(population: Population) -> str:
    model = population.model
    region = _span(model.bounds)
    for name, axis in list(model.modelled.items())[1:]:
        region += f"; {name} {_span(axis.bounds)}"
    noun = "stars" if population.multiplicity else "objects"
    return (
        f"The distribution of {model.quantity} from {len(population.objects)} {noun} "
        f"({model.name} model, {region})"
    )


def summaries(population: Population) -> dict[str, Estimate]:
    """The occurrence, the mean and quantiles, then the mean of each part and other quantity."""
    found = population.occurrence | {"mean": population.mean}
    for fraction in QUANTILES:
        found[f"{fraction:.0%} quantile"] = population.quantile(fraction)
    for label, distribution in population.parts().items():
        found[f"mean[{label}]"] = distribution.mean
    for quantity in list(population.model.modelled)[1:]:
        found[f"mean {quantity}"] = population.distribution(quantity).mean
    for planets, stars in enumerate(population.multiplicity):
        found[f"stars with {planets}"] = stars
    return found


def headline(population: Population) -> dict[str, Estimate]:
    """The summaries and the parameters, but for the many heights of bins."""
    found = summaries(population)
    for name, estimate in population.parameters.items():
        if "probability" not in name:
            found[name] = estimate
    return found
