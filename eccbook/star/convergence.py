"""Whether a star's sampler has converged. Each function returns warnings: none, if all is well."""

import numpy as np

from eccbook.notes import Note
from eccbook.orbit import Parameters
from eccbook.star import importance
from eccbook.star.batch import Batch
from eccbook.star.result import StarFit

LARGEST_CDF_GAP = 0.05  # between a chain and the default sampler
LEAST_EVIDENCE_ESS = 25  # an error of 0.2 in ln Z


def of_importance_sampling(fit: StarFit, batch: Batch, min_ess: int) -> list[Note]:
    """Judge the default sampler, by the weighted `batch` from which the fit was resampled."""
    ess = batch.ess
    # Judge the rows too, unless so few were asked for that their number is what limits them.
    if len(fit.log_likelihood) >= 4 * min_ess:
        ess = min(ess, fit.ess.min())
    if not ess >= min_ess:
        return _not_converged(
            f"the effective sample size is {ess:.0f}, under {min_ess}. Raise `effort=...`, narrow "
            "`Prior(period=...)`, or check that the model and the prior's bounds suit the data."
        )
    if batch.growing:
        return _not_converged("more of the posterior was still being found. Raise `effort=...`.")
    if fit.prior.max_planets:
        return _of_all_numbers_of_planets(fit, min_ess)
    return []


def _of_all_numbers_of_planets(fit: StarFit, min_ess: int) -> list[Note]:
    """With `max_planets` the posterior is over all numbers, and its draws are worth 1/Σ p²/ESS."""
    assert fit.ess_by_planets is not None
    variances = fit.planet_probability**2 / fit.ess_by_planets
    if variances.sum() * min_ess <= 1:
        return []
    return _not_converged(
        f"over all numbers of planets the effective sample size is {1 / variances.sum():.0f}, "
        f"under {min_ess}, for want of draws with {variances.argmax()}. Raise `effort=...`."
    )


def of_chain(fit: StarFit, blind_draws: Parameters, min_ess: int) -> list[Note]:
    """Judge the paper's sampler against the default's draws: it cannot tell what it missed."""
    ess = fit.ess[0]
    if ess < min_ess:
        return _not_converged(
            f"the chain's effective sample size is {ess:.0f}, under {min_ess}. "
            "Raise `samples=...`, or use the default `method=...`."
        )
    probabilities = np.linspace(0.01, 0.99, 99)
    for name in ("period", "amplitude", "eccentricity"):
        quantiles = np.quantile(getattr(blind_draws, name), probabilities)
        chain_cdf = (getattr(fit.draws, name) <= quantiles).mean(axis=0)
        gap = np.abs(chain_cdf - probabilities).max()
        if gap > LARGEST_CDF_GAP:
            return _not_converged(
                f"the chain's CDF of {name} is off by {gap:.2f}, so it has missed part of the "
                "posterior. Use the default `method=...`."
            )
    return []


def of_evidence(fit: StarFit) -> list[Note]:
    """Warn of a noisy ln Z for another number of planets, unless that loses beyond all doubt."""
    assert fit.ess_by_planets is not None
    matters = fit.log_evidence > fit.log_evidence.max() - importance.HOPELESS
    notes = []
    for planets, ess in enumerate(fit.ess_by_planets):
        if planets != fit.planets and matters[planets] and ess < LEAST_EVIDENCE_ESS:
            text = (
                f"the evidence for {planets} planet(s) rests on {ess:.0f} effective samples "
                "and may be too low. Raise `effort=...`."
            )
            notes.append(Note("noisy evidence", text))
    return notes


def _not_converged(reason: str) -> list[Note]:
    return [Note("not converged", f"not converged: {reason}")]
