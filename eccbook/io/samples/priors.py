"""The interim prior that a chain gives one quantity: recorded, implied, assumed or unknown."""

from dataclasses import dataclass, replace

import numpy as np

from eccbook.base import Bounds, Floats, InputError
from eccbook.density import InterimPrior
from eccbook.io.samples.chain import ChainTable
from eccbook.io.samples.columns import ColumnSpec, quantity_and_label
from eccbook.io.samples.implied import FLAT, Coordinate, implied_prior
from eccbook.io.samples.recorded import recorded_prior
from eccbook.notes import Note


@dataclass(frozen=True)
class FoundPrior:
    """A prior, or None if it is unknown, with the words that end the note on its quantity."""

    prior: InterimPrior | Floats | None = None
    words: str = ""
    doubt: Note | None = None
    """The end of a warning that begins as that note does."""


def find_prior(
    chain: ChainTable, spec: ColumnSpec, quantity: str, coordinates: list[Floats]
) -> FoundPrior:
    """`coordinates` are the samples in the columns of `spec`."""
    names = [chain.table.names[i] for i in spec.columns]
    if any(name in chain.priors for name in names):
        return _from_record(chain, spec, quantity, coordinates)
    if not chain.flat or not spec.basis.flat_prior:
        return FoundPrior()

    # Nothing is recorded, so the code's flat prior is an assumption, which the user may correct.
    held = _held_fixed(names, coordinates)
    prior: InterimPrior | None = InterimPrior.parse(spec.basis.flat_prior)
    if held:
        x, y = (held.get(name, FLAT) for name in names)
        prior = implied_prior(x, y, spec.basis.radial_power)
    if prior is None:
        return FoundPrior(None, _fixed_words(held))
    words = f"{_fixed_words(held)}, which implies the interim prior {prior}"
    return FoundPrior(replace(prior, assumed=True), words)


def _from_record(
    chain: ChainTable, spec: ColumnSpec, quantity: str, coordinates: list[Floats]
) -> FoundPrior:
    names = [chain.table.names[i] for i in spec.columns]
    recorded = [chain.priors[name] for name in names if name in chain.priors]
    words = f", whose prior is recorded as {' and '.join(recorded)}"
    limits, unexplained = _constraints(chain, spec, quantity)
    if limits:
        words += f", constrained to between {limits[0]:g} and {limits[1]:g}"
    doubt = None
    if unexplained:
        words += f", under a constraint on {', '.join(unexplained)} that may depend on {quantity}"
        text = "if it does, overrule this file's prior with `interim_prior=...`"
        doubt = Note("unexplained constraint", text)

    prior: InterimPrior | Floats | None = None
    if not spec.basis.radial_power:
        prior = _cut(recorded_prior(recorded[0], spec.basis.convert(*coordinates)), limits)
    elif not unexplained:
        held = _held_fixed(names, coordinates)
        prior = _from_pair(chain, spec, held, limits)
        words += _fixed_words(held)
        if prior is not None:
            words += f", which implies the interim prior {prior}"

    if prior is None:
        text = "eccbook cannot use that, so `interim_prior=...` must match it"
        doubt = Note("unusable recorded prior", text)
    return FoundPrior(prior, words, doubt)


def _from_pair(
    chain: ChainTable, spec: ColumnSpec, held: dict[str, float], limits: Bounds | None
) -> InterimPrior | None:
    """The prior on e, if that of each coordinate is known."""
    pair: list[Coordinate] = []
    for column in spec.columns:
        name = chain.table.names[column]
        law = held.get(name, recorded_prior(chain.priors.get(name, ""), np.empty(0)))
        if not isinstance(law, InterimPrior | float):
            return None
        pair.append(law)
    x, y = pair if len(pair) == 2 else (pair[0], 0.0)
    low, high = limits or (0.0, 1.0)
    try:
        return implied_prior(x, y, spec.basis.radial_power, (max(low, 0.0), min(high, 1.0)))
    except InputError:  # A coordinate's prior is improper.
        return None


def _held_fixed(names: list[str], coordinates: list[Floats]) -> dict[str, float]:
    """The value of the one coordinate of a pair that stays put while the other varies."""
    held = {}
    for name, values in zip(names, coordinates, strict=True):
        filled = values[~np.isnan(values)]
        if filled.size and np.ptp(filled) < 1e-12:  # as in cos 90°, which is not quite 0
            held[name] = round(float(filled[0]), 12)
    return held if len(held) < len(names) else {}


def _fixed_words(held: dict[str, float]) -> str:
    return "".join(f", with {name} held fixed at {value:g}" for name, value in held.items())


def _constraints(
    chain: ChainTable, spec: ColumnSpec, quantity: str
) -> tuple[Bounds | None, list[str]]:
    """The limits that constraints put on the quantity, and those whose effect cannot be told.

    One on another orbital element, or on another planet, has no effect.
    """
    own = []
    unexplained = []
    for name, limits in chain.constraints.items():
        constrained, label = quantity_and_label(name)
        if constrained == quantity and label == spec.label:
            own.append(limits)
        elif not constrained or (constrained == quantity and not (label and spec.label)):
            unexplained.append(name)
    if not own:
        return None, unexplained
    lows, highs = zip(*own, strict=True)
    return (max(lows), min(highs)), unexplained


def _cut(
    prior: InterimPrior | Floats | None, limits: Bounds | None
) -> InterimPrior | Floats | None:
    if limits is None or not isinstance(prior, InterimPrior):
        return prior
    low, high = prior.range
    try:
        return replace(prior, support=(max(low, limits[0]), min(high, limits[1])))
    except InputError:  # Nothing is left of it.
        return None
