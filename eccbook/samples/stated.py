"""An interim prior that the user states beats one that a reader only assumed."""

from collections.abc import Mapping
from typing import Any

from eccbook.density import InterimPrior
from eccbook.notes import Note, kind_of
from eccbook.samples.draws import Samples

ASSUMED = "assumed interim prior"
"""The kind of a warning that a stated prior settles."""


def lacks_prior(item: Samples, quantity: str) -> bool:
    """Whether it has samples of the quantity, and no prior on it but perhaps an assumed one."""
    prior = item.prior.get(quantity)
    is_assumed = isinstance(prior, InterimPrior) and prior.assumed
    return quantity in item.values and (prior is None or is_assumed)


def with_stated(item: Samples, stated: Mapping[str, Any]) -> Samples:
    """The samples with these priors, by quantity, and a note of any that they replace."""
    settled = {f"{ASSUMED} on {quantity}" for quantity in stated}
    warnings = [warning for warning in item.warnings if kind_of(warning) not in settled]
    changed = item.replace(prior={**item.prior, **stated}, warnings=warnings)

    notes = list(item.notes)
    for quantity in stated:
        if quantity in item.prior:
            text = f"the prior {item.prior[quantity]} on {quantity} gave way to the one asked for"
            notes.append(Note("prior gave way", text))
    return changed.replace(notes=notes)
