"""A table of samples from any code, and the parts of messages that all its readers share."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from eccbook import limits
from eccbook.base import Bounds, InputError
from eccbook.io.tables import Table

BILBY_FORMAT = "bilby result"  # as `Table.format` has it

_NAMES_SHOWN = 20
_CHARACTERS_SHOWN = 40


@dataclass(frozen=True)
class ChainTable:
    """A table of samples, and what is known from the code that wrote it."""

    table: Table
    description: str = ""
    """What kind of file it is, for a note. Empty for a plain table."""
    priors: Mapping[str, str] = field(default_factory=dict)
    """What the file records, by column, written as in "Uniform(0, 1)"."""
    flat: bool = False
    """The prior is flat in the fitted columns, which precede derived ones."""
    logarithms: bool = False
    """Columns such as logP hold natural logarithms."""
    name: str = ""
    """The object's name, where the file's own would not tell it."""
    fitter: str = "a fit"
    """What a message says has held a parameter fixed."""
    constraints: Mapping[str, Bounds] = field(default_factory=dict)
    """The limits that the fit put on derived quantities, by name."""
    lookalike: bool = False
    """Its columns only resemble those of the code that it is taken for."""
    named: Collection[str] = ()
    """The names that the user gave to columns. No guess competes with these."""
    absent: Collection[str] = ()
    """The roles, such as "weight", that the user says no column has."""


def column_option(name: str, column: str | int) -> str:
    """How a message tells the user to give a column a name."""
    return f"`columns={json.dumps({name: column}, ensure_ascii=False)}`"


def no_such_quantity(path: Path, quantity: str, names: Sequence[str]) -> InputError:
    """The error for a file whose columns, `names`, do not give the quantity."""
    shortened = [name[:_CHARACTERS_SHOWN] for name in names if name]
    shown = ", ".join(shortened[:_NAMES_SHOWN]) or "no named columns"
    message = (
        f"{path}: no column {quantity!r} in the header (it has {shown}); add or rename one, name "
        f'it with `columns={{"{quantity}": NAME}}`, or choose another with `quantities=...`'
    )
    if "h" in names and "k" in names:
        message += "; if h and k are √e cos ω and √e sin ω, call them secosw and sesinw"
    return InputError(message)


def check_sample_count(count: int, where: object) -> None:
    """Refuse more samples than one object may have."""
    limits.check_limit(count, limits.MAX_SAMPLES, "samples of one object", where, "thin the chain")
