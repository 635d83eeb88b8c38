"""Units as people write them, in a header or a row of units, and the astropy units they mean."""

import re
import unicodedata
import warnings
from typing import Any

# The spellings of each of astropy's units, in lower case and without spacing or punctuation.
_SPELLINGS = {
    "d": r"d|days?|[a-z]{0,3}jd(tdb|utc|tt)?\d*|tdb|utc",  # A kind of Julian date is in days.
    "h": r"h|hrs?|hours?",
    "min": r"mins?|minutes?",
    "s": r"secs?|seconds?",
    "yr": r"yrs?|years?",
    "deg": r"°|degs?|degrees?",
    "rad": r"rads?|radians?",
    "AU": r"au",
    "m/s": r"mps|m/s(ec)?|ms1",
    "km/s": r"kms1?|kmps|km/s(ec)?",
    "solMass": r"m(sun|sol|solar|odot|☉|⊙)|(sun|sol|solar)mass(es)?|solar|suns",
    "jupiterMass": r"m(j|jup|jupiter)|(jup|jupiter|jov)mass(es)?",
    "earthMass": r"m(e|earth|oplus|⊕)|(earth|geo)mass(es)?",
    "%": r"%|percent",
    "": r"unitless|dimensionless",
}
_PUNCTUATION = re.compile(r"[\s_.,${}^\\−-]")
_INVERSE = re.compile(r"(?i)(?:1?\s*/|per\s)\s*(.+)")
_HEADER = re.compile(r"(?s)(.*?\S)\s*[(\[](.+)[)\]]\s*")


def astropy_name(text: str) -> str | None:
    """Astropy's name for a unit such as "hours" or "M_jup", if the spelling is a known one."""
    bare = _PUNCTUATION.sub("", text.lower())
    return next((name for name, spelt in _SPELLINGS.items() if re.fullmatch(spelt, bare)), None)


def parse_unit(text: str) -> Any:
    """The astropy unit for this text. If it is none, the unit is one that converts to nothing."""
    from astropy.units import Unit

    text = re.sub(r"(?i)^in\s+", "", text.strip())
    inverse = _INVERSE.fullmatch(text)
    if inverse and (name := astropy_name(inverse[1])):
        return Unit(name) ** -1
    name = astropy_name(text)
    with warnings.catch_warnings(action="ignore"):
        return Unit(text if name is None else name, parse_strict="silent")


def is_recognised(unit: Any) -> bool:
    return type(unit).__name__ != "UnrecognizedUnit"


def split_header(header: str) -> tuple[str, str]:
    """The name and the unit of a header such as `period (hours)`. The unit may be empty."""
    tidied = unicodedata.normalize("NFKC", header).strip()
    if tidied.endswith("%"):
        return tidied.rstrip("%_/ "), "%"
    match = _HEADER.fullmatch(tidied)
    return (match[1], match[2].strip()) if match else (header, "")
