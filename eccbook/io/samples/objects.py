"""Which rows of a table are which object's, and each object's system and covariates."""

from collections.abc import Collection

import numpy as np

from eccbook.base import InputError, Ints
from eccbook.io.tables import Table
from eccbook.io.tables.cells import is_null, key
from eccbook.notes import Note

ObjectRows = dict[str, Ints]
"""Each object's rows, by its name, in the order of the file."""
Covariates = dict[str, float | str]

OBJECT_COLUMNS = ("object", "object_name", "object_id", "name", "pl_name", "star", "target", "id")
_ROWS_INSPECTED = 50
_MANY_ROWS = 10


def find_objects(
    table: Table, default_name: str, warnings: list[str]
) -> tuple[ObjectRows, int | None]:
    """Each object's rows, and the column of their names if there is one. Adds to `warnings`."""
    name_column = _find_name_column(table)
    planet_column = table.find("planet")
    if name_column is not None:
        labels = _filled_labels(table, name_column)
        warnings += table.lookalikes(name_column)
        # A column called "object" tells planets apart already. Any other may name their star.
        if planet_column is not None and key(table.names[name_column]) != "object":
            pairs = zip(labels, table.text(planet_column), strict=True)
            labels = [f"{star} planet {planet}" for star, planet in pairs]
    elif planet_column is not None:
        labels = _filled_labels(table, planet_column)
        if all(len(label) < 3 for label in set(labels)):  # a letter or a number, not a name
            labels = [f"{default_name} planet {label}" for label in labels]
    else:
        return {default_name: np.arange(len(table))}, None
    objects = _rows_by_label(labels)
    warnings += _lone_rows(table, objects)
    return objects, name_column


def _lone_rows(table: Table, objects: ObjectRows) -> list[Note]:
    """A slip in one cell of a name makes an object with a single sample."""
    lone = [rows[0] for rows in objects.values() if len(rows) == 1]
    if not lone or max(map(len, objects.values())) < _MANY_ROWS:
        return []
    text = (
        f"an object has one row, where others have many ({table.lines_of(np.array(lone))}); "
        "correct its name, or give it all its samples"
    )
    return [Note("lone row", text)]


def _find_name_column(table: Table) -> int | None:
    column = table.find(*OBJECT_COLUMNS)
    if column is not None and key(table.names[column]) == "id":
        first_cells = table.columns[column][:_ROWS_INSPECTED]
        if len(set(first_cells)) == len(first_cells):  # It numbers the samples.
            return None
    return column


def _filled_labels(table: Table, column: int) -> list[str]:
    labels = table.text(column)
    blank = np.flatnonzero(labels == "")
    if blank.size:
        raise InputError(f"{table.place(blank[0])}: the object has no name; fill it in")
    return labels.tolist()


def _rows_by_label(labels: list[str]) -> ObjectRows:
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    owner = np.fromiter(map(numbers.__getitem__, labels), np.int64, len(labels))
    ends = np.cumsum(np.bincount(owner))
    rows = np.split(np.argsort(owner, kind="stable"), ends[:-1])
    return dict(zip(numbers, rows, strict=True))


def find_systems(table: Table, objects: ObjectRows) -> dict[str, str]:
    """The system of each object that has one in a column "system"."""
    column = table.find("system")
    if column is None:
        return {}
    labels = {name: str(table.columns[column][rows[0]]) for name, rows in objects.items()}
    return {name: f"{table.path}: {label}" for name, label in labels.items() if label}


def find_covariates(
    table: Table, objects: ObjectRows, skip: Collection[int | None]
) -> tuple[dict[str, Covariates], set[int]]:
    """Each object's values of the columns that are constant within each, and those columns."""
    first_rows = table.take(np.array([rows[0] for rows in objects.values()]))
    first_of_object = np.empty(len(table), dtype=np.int64)  # for each row
    for rows in objects.values():
        first_of_object[rows] = rows[0]

    covariates: dict[str, Covariates] = {name: {} for name in objects}
    constant = set()
    for column, (title, cells) in enumerate(zip(table.names, table.columns, strict=True)):
        if not title or column in skip:
            continue
        is_nan = cells != cells
        if not np.all((cells == cells[first_of_object]) | is_nan):
            continue
        constant.add(column)
        numbers, faults = first_rows.parse(column)
        values = first_rows.text(column) if faults else numbers
        for name, value in zip(objects, values.tolist(), strict=True):
            if not is_null(str(value)):
                covariates[name][title] = value
    return covariates, constant
