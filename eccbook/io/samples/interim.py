"""Which interim prior each object gets: its file's own, or one that the user names.

Equation 9 divides by this prior, so neither gives way to the other in silence. The user's priors
are kept under three kinds of key:

- a file pattern, whose prior on the first quantity overrules those files' own;
- a quantity's name, whose prior serves the objects that have none on that quantity;
- "*", whose prior on the first quantity serves the objects that still have none.

For a prior that was only assumed from the names of a file's columns, see `samples/stated.py`.
"""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from eccbook.base import EccbookWarning, InputError
from eccbook.density import InterimPrior
from eccbook.io.tables.files import for_file
from eccbook.notes import Note
from eccbook.samples.draws import Measurement, Samples
from eccbook.samples.stated import gaps_in, lacks_prior, with_stated

NamedPrior = str | InterimPrior
UserPriors = Mapping[str, InterimPrior]

_OBJECTS_SHOWN = 3


def parse_priors(interim_prior: NamedPrior | Mapping[str, NamedPrior] | None) -> UserPriors:
    """The user's priors by key. A single one has the key "*"."""
    given = interim_prior if isinstance(interim_prior, Mapping) else {"*": interim_prior}
    return {key: InterimPrior.parse(prior) for key, prior in given.items() if prior}


def check_patterns(priors: UserPriors, quantities: Sequence[str], files: Sequence[Path]) -> None:
    """Refuse a file pattern that matches nothing, since it is probably mistyped."""
    for pattern, prior in priors.items():
        if pattern == "*" or pattern in quantities:
            continue
        outcomes = (_prior_for(file, {pattern: prior}) for file in files)
        if not any(matched for _, matched in outcomes):
            raise InputError(f"the interim prior's pattern {pattern!r} matches no file; correct it")


def _prior_for(file: Path, by_pattern: UserPriors) -> tuple[InterimPrior | None, bool]:
    """The file's prior, and whether that is by a pattern other than "*"."""
    return for_file(by_pattern, file)


def unnamed_gaps(
    found: Sequence[tuple[Path, Sequence[Measurement]]], priors: UserPriors, main: str
) -> set[str]:
    """The quantities on which some object has no prior, from its file or by a pattern."""
    gaps = set()
    for file, items in found:
        _, matched = _prior_for(file, priors)
        gaps |= gaps_in(items) - ({main} if matched else set())
    return gaps


def with_priors(
    item: Measurement, priors: UserPriors, quantities: Sequence[str], file: Path, gaps: set[str]
) -> Measurement:
    """The object from `file`, with those of the user's priors that apply to it."""
    if not priors or not isinstance(item, Samples):
        return item
    main = quantities[0]
    lacking = [quantity for quantity in item.values if lacks_prior(item, quantity, gaps)]
    chosen = {quantity: priors[quantity] for quantity in lacking if quantity in priors}

    by_pattern = {key: prior for key, prior in priors.items() if key not in quantities}
    prior, matched = _prior_for(file, by_pattern)
    has_prior = main not in lacking or main in chosen
    if prior and (matched or not has_prior):
        chosen[main] = prior

    notes = [
        Note("interim prior as asked", f"the interim prior on {quantity} is {prior}, as asked")
        for quantity, prior in chosen.items()
    ]
    item = with_stated(item, chosen)
    return item.replace(notes=(*item.notes, *notes))


def warn_of_priors(
    priors: UserPriors,
    before: Sequence[Measurement],
    after: Sequence[Measurement],
    quantities: Sequence[str],
) -> None:
    """Warn of priors that gave way, from the objects before and after `with_priors`."""
    unused = _unused(priors, after, quantities)
    overruled = []
    for quantity in quantities:
        overruled += _overruled(priors, before, after, quantity)
    for warning in dict.fromkeys(unused + overruled):
        warnings.warn(warning, EccbookWarning, stacklevel=3)


def _unused(
    priors: UserPriors, objects: Sequence[Measurement], quantities: Sequence[str]
) -> list[Note]:
    """A warning for each of the user's priors that gave way to the files' own."""
    found = []
    for key, prior in priors.items():
        quantity = quantities[0] if key == "*" else key
        if quantity not in quantities:
            continue
        in_use = [_family(item, quantity) for item in objects]
        if any(in_use) and (prior.kind, prior.shape) not in in_use:
            text = (
                f"the interim prior {prior} was not used, because every file records "
                "its own; to overrule files, name them, as in "
                f'`interim_prior={{"*.csv": "{prior}"}}`'
            )
            found.append(Note("unused interim prior", text))
    return found


def _overruled(
    priors: UserPriors, before: Sequence[Measurement], after: Sequence[Measurement], quantity: str
) -> list[Note]:
    """One warning of the objects whose own prior gave way to the user's, if there are any."""
    names = []
    for old, new in zip(before, after, strict=True):
        own = _family(old, quantity)
        if own and own != _family(new, quantity):
            names.append(old.name)
    if not names:
        return []
    shown = ", ".join(names[:_OBJECTS_SHOWN])
    if len(names) > _OBJECTS_SHOWN:
        shown += f" and {len(names) - _OBJECTS_SHOWN} more"
    text = f"the prior that the file records or implies was overruled, as asked, for {shown}"
    if "*" in priors or quantity in priors:
        text += "; no other file lacked a prior"
    return [Note("overruled interim prior", text)]


def _family(item: Measurement, quantity: str) -> tuple[str, tuple[float, ...]] | None:
    """The kind and shape of an object's prior. Two that differ only in range count as one."""
    prior = item.prior.get(quantity) if isinstance(item, Samples) else None
    if prior is None:
        return None
    if isinstance(prior, InterimPrior):
        return prior.kind, prior.shape
    return "given at each sample", ()
