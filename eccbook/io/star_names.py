"""The one rule by which a side table's names are matched to stars and objects."""

import re
import unicodedata
from collections.abc import Iterable

from eccbook.base import InputError

_SPREADSHEET_GUARD = re.compile(r"^'(?=[=+@-])")  # which keeps '=1+1 from being a formula
_WHOLE_AS_FLOAT = re.compile(r"^(0|[1-9]\d*)\.0+$")  # 10700.0, but neither 007 nor 1.10


def plain_name(name: str) -> str:
    """A name without what a spreadsheet or pandas adds to it."""
    name = unicodedata.normalize("NFKC", " ".join(name.split()))
    return _WHOLE_AS_FLOAT.sub(r"\1", _SPREADSHEET_GUARD.sub("", name))


class ListedNames:
    """The names in a table. A star has the rows that are spelt as it is, or else plainly so."""

    def __init__(self, names: Iterable[str], where: object) -> None:
        self._where = where
        self._spellings: dict[str, list[str]] = {}
        for name in names:
            self._spellings.setdefault(plain_name(name), []).append(name)
        self._owners: dict[str, str] = {}

    def find(self, star: str) -> str | None:
        """The table's name for this star, or None if it has none."""
        spellings = self._spellings.get(plain_name(star), [])
        if not spellings:
            return None
        if star not in spellings and len(spellings) > 1:
            raise InputError(
                f"{self._where}: {' and '.join(map(repr, spellings))} may each be {star!r}; "
                "spell it as the input does"
            )
        listed = star if star in spellings else spellings[0]
        owner = self._owners.setdefault(listed, star)
        if owner != star:
            raise InputError(
                f"{self._where}: {listed!r} may be {owner!r} or {star!r}; give each its own row"
            )
        return listed
