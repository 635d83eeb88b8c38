"""What one cell holds: a number in some spelling, a date, a mark for "no value", or a name."""

import re
from datetime import UTC, datetime

_NULL_WORDS = ("nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none")
_NULL_MARKS = ("", "-", "--", "---", "–", "—", "...", "…", "\\nodata", "\\n")
NULLS = frozenset(_NULL_WORDS + _NULL_MARKS)

SPREADSHEET_ERROR = (
    r"#[A-Z¡¿][A-Z/0_¡]*[!?]"  # as in #DIV/0! and #NAME?
    r"|#N(?:/[AD]|V)\b"  # not available
    r"|#{3,}(?=[,;\t|]| +\| *-?\d| +-?\d+\.\d)"  # a column too narrow for its number
    r"|Err:\d+"
)
"""What a spreadsheet leaves of a failed formula or a narrow column, in any language."""


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+)"
    mantissa = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    exponent = r"(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?{mantissa}{exponent}")


_THOUSANDS_MARK = {".": ",", ",": "."}  # for each decimal mark
_NUMBER = {mark: _number_pattern(mark, thousands) for mark, thousands in _THOUSANDS_MARK.items()}
# Typeset minus signs, Fortran's exponent, and apostrophes between thousands.
_TO_PLAIN = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e", "’": None, "'": None})
_THOUSANDS_SPACE = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")

_NUMERIC_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}(?: |$)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]+(\d\d?)(:.*))?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_DATES_WITH_NAMED_MONTH = (
    re.compile(rf"(?i)(?P<day>\d\d?)[ -]{_MONTH}[ -](?P<year>\d{{4}})"),  # 31 Jan 2024
    re.compile(rf"(?i)(?P<year>\d{{4}})[ -]{_MONTH}[ -](?P<day>\d\d?)"),  # 2024 Jan 31
    re.compile(rf"(?i){_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})"),  # Jan 31, 2024
)
_DATES = (_NUMERIC_DATE, *_DATES_WITH_NAMED_MONTH)
_UNIX_EPOCH_JD = 2440587.5
_SECONDS_PER_DAY = 86400


def is_null(cell: str) -> bool:
    return cell.lower() in NULLS


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can spell it: two for 1,234, none for text."""
    cell = _THOUSANDS_SPACE.sub("", cell.translate(_TO_PLAIN))
    values = {}
    for mark, number in _NUMBER.items():
        if number.fullmatch(cell):
            ungrouped = cell.replace(_THOUSANDS_MARK[mark], "")
            values[mark] = float(ungrouped.replace(",", "."))
    return values


def is_date(cell: str) -> bool:
    return any(pattern.match(cell) for pattern in _DATES)


def is_value(cell: str) -> bool:
    """A number, a date or a failed formula: what data rows hold and headers do not."""
    if _NUMBER["."].fullmatch(cell):  # The usual case, answered quickly.
        return True
    if not cell:
        return False
    number = cell.partition("±")[0].strip()
    return bool(readings(number) or is_date(cell) or re.match(SPREADSHEET_ERROR, cell))


def count_values(cells: list[str]) -> int:
    return sum(map(is_value, cells))


def julian_date(cell: str) -> float:
    """Of a date with its year first or its month named, in UTC unless it gives a zone.

    Any other date is ambiguous, and raises ValueError.
    """
    for pattern in _DATES_WITH_NAMED_MONTH:
        if named := pattern.match(cell):
            month_number = _MONTHS.index(named["month"].lower()) + 1
            time_of_day = cell[named.end() :]
            cell = f"{named['year']}-{month_number}-{named['day']}{time_of_day}"

    match = _YEAR_FIRST.fullmatch(cell.removesuffix("UTC").strip())
    if not match:
        raise ValueError(cell)
    year, month, day, hour, after_hour = match.groups()
    iso = f"{year}-{month:0>2}-{day:0>2}T{hour or 0:0>2}{after_hour or ':00'}"
    moment = datetime.fromisoformat(iso)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return moment.timestamp() / _SECONDS_PER_DAY + _UNIX_EPOCH_JD


def without_brackets(name: str) -> str:
    """A name less whatever stands in round or square brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]", "", name)


def key(name: str) -> str:
    """A name without its case, spacing, punctuation or bracketed remarks."""
    bare = without_brackets(name) or name
    return re.sub(r"[\W_]+", "", bare.casefold())
