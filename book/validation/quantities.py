"""Compare two texts: the words exactly, and each number as its notation allows."""

import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import zip_longest

DIGITS = r"(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:e[-+]?\d+)?%?"
NUMBER = rf"[-+]?{DIGITS}"
QUANTITY = re.compile(
    rf"""
    (?P<sign> (?i:\b(?:about|roughly)\s+) | [≈~≳≲≃]\ ? )?
    (?<![\w.])  # the digits in a name such as HD80606 are no number
    (?P<value> {NUMBER} )
    (?: \s±\s (?P<error> {DIGITS} )
      | \ [-+] (?P<one_side> {DIGITS} ) \ [-+] (?P<other_side> {DIGITS} )
      | \s\( (?P<low> {NUMBER} ) \sto\s (?P<high> {NUMBER} ) \)
    )?
    """,
    re.VERBOSE,
)
SIGN_OF_WORD = {"about": "≈", "roughly": "~"}
LOG_EVIDENCE_TOLERANCE = 0.3
MOST_IMPROVEMENT = 20  # a sampler that is better still has left the book out of date
PLACEHOLDER = "□"


@dataclass
class Quantity:
    text: str
    sign: str
    value: float
    unit: float  # of the last digit
    error: float | None
    is_count: bool


def as_decimal(text):
    return Decimal(text.replace(",", "").removesuffix("%"))


def error_of(match):
    """The error of an estimate. That of a lopsided one is the mean of its two sides."""
    if match["error"]:
        return float(as_decimal(match["error"]))
    if match["one_side"]:
        return float(as_decimal(match["one_side"]) + as_decimal(match["other_side"])) / 2
    if match["low"]:
        return float(as_decimal(match["high"]) - as_decimal(match["low"])) / 2
    return None


def quantity_of(match):
    value = as_decimal(match["value"])
    sign = (match["sign"] or "").strip().lower()
    return Quantity(
        text=match[0],
        sign=SIGN_OF_WORD.get(sign, sign),
        value=float(value),
        unit=10.0 ** value.as_tuple().exponent,
        error=error_of(match),
        is_count=not re.search(r"[.e%]", match["value"]),
    )


def split(text):
    """The words of a text with a placeholder for each quantity, and the quantities."""
    text = text.replace("−", "-").replace("\N{NO-BREAK SPACE}", " ")
    quantities = [quantity_of(match) for match in QUANTITY.finditer(text)]
    return " ".join(QUANTITY.sub(PLACEHOLDER, text).split()), quantities


def allowed_range(book):
    """How far below and above the book's value a rerun may be."""
    size = abs(book.value)
    rounding = 2 * book.unit
    if book.error is not None:
        return book.error / 2 + book.unit, book.error / 2 + book.unit
    if book.sign == "≈":
        return max(0.15 * size, rounding), max(0.15 * size, rounding)
    if book.sign == "~":
        inwards = max(size / 2, rounding)
        outwards = max(size, rounding)
        return (inwards, outwards) if book.value >= 0 else (outwards, inwards)
    if book.sign == "≳":
        return size / 2, (MOST_IMPROVEMENT - 1) * size + rounding
    if book.sign == "≲":
        return size - size / MOST_IMPROVEMENT + rounding, size + rounding
    if book.sign == "≃":
        return LOG_EVIDENCE_TOLERANCE, LOG_EVIDENCE_TOLERANCE
    if book.is_count:
        return 0.5, 0.5
    return book.unit, book.unit


def agrees(book, rerun, widen=1):
    widen *= 1 + 1e-9  # so that a change of exactly one unit survives binary rounding
    below, above = allowed_range(book)
    if book.error is not None:
        if rerun.error is None:
            return False
        if abs(rerun.error - book.error) > widen * (0.3 * book.error + book.unit):
            return False
    return -widen * below <= rerun.value - book.value <= widen * above


def first_changed_line(book, rerun):
    lines = ([line for line in text.splitlines() if line.strip()] for text in (book, rerun))
    for old, new in zip_longest(*lines, fillvalue=""):
        if split(old)[0] != split(new)[0]:
            return old.strip(), new.strip()
    return book, rerun


def compare_text(book, rerun, widen=1):
    """One message for each way in which the rerun's text differs from the book's."""
    book_words, book_quantities = split(book)
    rerun_words, rerun_quantities = split(rerun)
    if book_words != rerun_words:
        old, new = first_changed_line(book, rerun)
        return [f"the book has {old!r}, and the rerun {new!r}"]

    leads = book_words.split(PLACEHOLDER)
    return [
        f"after {lead[-40:]!r} the book has {old.text}, and the rerun {new.text}"
        for lead, old, new in zip(leads, book_quantities, rerun_quantities, strict=False)
        if not agrees(old, new, widen)
    ]
