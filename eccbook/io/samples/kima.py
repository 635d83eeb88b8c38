"""kima's posterior, in which the number of planets, Np, and their order vary from row to row."""

import re
from dataclasses import replace

import numpy as np

from eccbook.base import InputError
from eccbook.io.samples.chain import ChainTable
from eccbook.io.samples.recorded import text_beside
from eccbook.io.tables import Table
from eccbook.io.tables.files import stem

KIMA_POSTERIOR = "posterior_sample.txt"
_SETUP = "kima_model_setup.txt"
# Each section of priors in the setup, and how the names of its columns begin.
_PREFIXES = {
    "planets": "",
    "known_object": "KO_",
    "transiting_planet": "TR_",
    "apodized_keplerians": "AK_",
}
_SECTION = r"(?ms)^\[priors\.(\w+)\]$(.*?)(?=^\[|\Z)"
_PRIOR_LINE = r"(?m)^([PKew])prior_?(\d*): *(.*?)\s*$"
_TRAILING_ZEROS = r"(\.\d*?[1-9])0{6,}\b|\.0+\b"
_ELEMENTS = ("P", "K", "phi", "ecc", "w")
_MOST_PLANETS = 100  # A garbled Np must not make a huge histogram.


def kima_chain(table: Table) -> ChainTable:
    """The samples with the most probable number of planets, labelled by increasing period."""
    path = table.path
    if stem(path) == "sample":
        raise InputError(
            f"{path}: kima's sample.txt is not the posterior; give {KIMA_POSTERIOR}, "
            "which kima.load_results() writes"
        )
    counts = table.numbers("Np").astype(int)
    count = int(np.bincount(counts.clip(0, _MOST_PLANETS)).argmax())
    known_planets = sum("_ecc" in name for name in table.names)  # Np leaves those out.
    if count == 0 and not known_planets:
        raise InputError(f"{path}: most of kima's samples have no planet; run it with fix=True")

    table = table.take(np.flatnonzero(counts == count))
    ordered = _order_by_period(table, count)
    priors = {ordered.names[column]: text for column, text in _read_setup(table).items()}

    description = (
        f"a kima posterior; used the {len(table)} of {len(counts)} samples with Np = {count}"
    )
    if count + known_planets > 1:
        description += (
            "; kima does not record enforce_stability, which would have cut high eccentricities "
            "from the prior"
        )
    if not priors:
        description += f"; no {_SETUP} beside it records the prior"
    name = path.resolve().parent.name if path.name == KIMA_POSTERIOR else ""
    return ChainTable(ordered, description, priors, name=name)


def _slots(table: Table, root: str) -> list[int]:
    """One element's columns: one for each planet that the run allowed."""
    return [i for i, name in enumerate(table.names) if re.fullmatch(rf"{root}\d+", name)]


def _order_by_period(table: Table, count: int) -> Table:
    """Sort each row's `count` planets, and rename the spare columns so that they go unread."""
    periods = _slots(table, "P")
    if len(periods) < count:
        raise InputError(
            f"{table.path}: Np is {count}, but there are {len(periods)} periods; make it again"
        )
    order = np.argsort([table.numbers(i) for i in periods[:count]], axis=0)

    names = list(table.names)
    columns = list(table.columns)
    for element in _ELEMENTS:
        slots = _slots(table, element)
        if 0 < count <= len(slots):
            filled = slots[:count]
            values = np.array([table.numbers(i) for i in filled])
            ordered = np.take_along_axis(values, order, axis=0)
            for i, cells in zip(filled, ordered, strict=True):
                columns[i] = cells
        for i in slots[count:]:
            names[i] = f"empty-{names[i]}"
    return replace(table, names=names, columns=columns)


def _read_setup(table: Table) -> dict[int, str]:
    """The prior that the setup file records for each column."""
    setup = text_beside(table, _SETUP)
    has_hyperpriors = "hyperpriors: true" in setup  # Then P and K have no fixed prior.
    priors = {}
    for section, body in re.findall(_SECTION, setup):
        if section not in _PREFIXES:
            continue
        for element, index, prior in re.findall(_PRIOR_LINE, body):
            if has_hyperpriors and element in ("P", "K"):
                continue
            root = "ecc" if element == "e" else element
            slots = _slots(table, _PREFIXES[section] + root)
            if index:  # The prior is one planet's alone.
                slots = slots[int(index) : int(index) + 1]
            for column in slots:
                priors[column] = re.sub(_TRAILING_ZEROS, r"\1", prior)
    return priors
