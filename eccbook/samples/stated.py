"""Which objects take an interim prior that the user states for them all.

It is meant for those that have none. If none lacks one, it must be meant for those whose prior a
reader only assumed, from the names of the columns. It always beats a doubtful assumption.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from eccbook.density import InterimPrior
from eccbook.notes import Note, has_kind, kind_of
from eccbook.samples.draws import Measurement, Samples

ASSUMED = "assumed interim prior"
"""The kind of a warning that a stated prior settles."""


def gaps_in(objects: Iterable[Measurement]) -> set[str]:
    """The quantities of which some object has samples, but no prior."""
    sampled = [item for item in objects if isinstance(item, Samples)]
    return {quantity for item in sampled for quantity in item.values.keys() - item.prior.keys()}


def lacks_prior(item: Samples, quantity: str, gaps: set[str]) -> bool:
    """Whether a stated prior on the quantity is meant for this object. `gaps` are all of theirs."""
    if quantity not in item.prior:
        return quantity in item.values
    prior = item.prior[quantity]
    is_assumed = isinstance(prior, InterimPrior) and prior.assumed
    is_doubtful = has_kind(item.warnings, f"{ASSUMED} on {quantity}")
    return is_doubtful or (is_assumed and quantity not in gaps)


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
