"""Say how the numbers in the library's own summaries may vary, in the signs of quantities.py."""

import re


def mark_all(sign, text):
    return re.sub(r"-?\d+\.\d+", rf"{sign}\g<0>", text)


def row_of_estimates(row):
    """`eccbook infer` prints a median and its two errors in columns, then the best fit."""
    best = f" ≈{row['best']}" if row["best"] else ""
    return f"{row['name']} {row['median']} -{row['down']} +{row['up']}{best}"


def table_of_estimates(table):
    row = r"(?P<name>\S.*?)  +(?P<median>\S+)  +(?P<down>\S+)  +(?P<up>\S+)(?:  +(?P<best>\S+))?"
    return table["header"] + re.sub(row, row_of_estimates, table["rows"])


RULES = [
    (r"(?P<header>  median +− +\+.*\n)(?P<rows>(?:.+\n)+)", table_of_estimates),
    # A row of `eccbook fit` ends with the ESS, each ln Z, the planets detected and the status.
    (
        r"  (\d+)((?:  +-?\d+\.\d)+)(  +\d+  +(?:ok|unconverged))",
        lambda row: f"  ≳{row[1]}{mark_all('≃', row[2])}{row[3]}",
    ),
    (r"ln Z of 0 to \d+ planets: .*", lambda line: mark_all("≃", line[0])),
    (r"(ln evidence against .*: )(\S+) ± (\S+)", r"\1≃\2, error ≲\3"),
    # Which object has the fewest is luck.
    (r"(fewest effective samples: \d+) \(.*\)", r"\1"),
    (r"\b(ESS|effective|effective samples|Effective injections)(:? +)(?=\d)", r"\1\2≳"),
    # It matters only near 1. Far below that, one lucky sample can treble it.
    (r"(Monte Carlo variance of ln L: )(\d[\d.e+-]*)", lambda it: f"{it[1]}≲{float(it[2]):.1f}"),
    (r"(R-hat \d\.\d\d)\d", r"\1"),
]


def with_signs(text):
    for pattern, replacement in RULES:
        text = re.sub(pattern, replacement, text)
    return text
