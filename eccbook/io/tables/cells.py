"""What one cell holds: a number in some spelling, a date, a mark for "no value", or a name."""

import re
from datetime import UTC, datetime

NULLS = frozenset(
    ["", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none", "\\nodata", "\\n"]
) | {"-", "--", "---", "–", "—", "...", "…"}

SPREADSHEET_ERROR = r"#[A-Z¡¿][A-Z/0_¡]*[!?]|#N(?:/[AD]|V)\b|#{3,}(?=[,;\t]| +-?\d+\.\d)|Err:\d+"
"""What a spreadsheet leaves of a failed formula or a narrow column, in any language."""

_PLAIN = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e", "’": None, "'": None})
_GROUPING_SPACE = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}(?: |$)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]+(\d\d?)(:.*))?")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_NAMED_MONTH = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<day>\d\d?)[ -]{_MONTH}[ -](?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})[ -]{_MONTH}[ -](?P<day>\d\d?)",
        rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_UNIX_EPOCH_JD = 2440587.5


def is_null(cell: str) -> bool:
    return cell.lower() in NULLS


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can spell it: two for 1,234, none for text."""
    cell = _GROUPING_SPACE.sub("", cell.translate(_PLAIN))
    return {
        mark: float(cell.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(cell)
    }


def is_date(cell: str) -> bool:
    return any(pattern.match(cell) for pattern in (_DATE, *_NAMED_MONTH))


def is_value(cell: str) -> bool:
    """A number, a date or a failed formula: what data rows hold and headers do not."""
    if _SPELLINGS["."].fullmatch(cell):
        return True
    number = cell.partition("±")[0].strip()
    return bool(cell and (readings(number) or is_date(cell) or re.match(SPREADSHEET_ERROR, cell)))


def julian_date(cell: str) -> float:
    """Of a date with its year first or its month named, in UTC unless it gives a zone."""
    for pattern in _NAMED_MONTH:
        if named := pattern.match(cell):
            number = _MONTHS.index(named["month"].lower()) + 1
            cell = f"{named['year']}-{number}-{named['day']}{cell[named.end() :]}"
    if not (match := _YEAR_FIRST.fullmatch(cell.removesuffix("UTC").strip())):
        raise ValueError(cell)
    year, month, day, hour, rest = match.groups()
    text = f"{year}-{month:0>2}-{day:0>2}T{hour or 0:0>2}{rest or ':00'}"
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86400 + _UNIX_EPOCH_JD


def key(name: str) -> str:
    """A name without its case, spacing, punctuation or bracketed remarks."""
    bare = re.sub(r"\(.*?\)|\[.*?\]", "", name) or name
    return re.sub(r"[\W_]+", "", bare.casefold())
