"""Objects in several files that may be one: of the same name, or named as one fit's chains."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from eccbook.base import EccbookWarning
from eccbook.notes import Note
from eccbook.samples.agreement import disagreement
from eccbook.samples.draws import Measurement, Samples

_CHAIN_NUMBER = re.compile(r"(?i)(?<=\w)[ ._-]+(chain|walker)[ ._-]?\d+(?=$| planet \d+$)")
_NAMES_SHOWN = 5


def with_distinct_names(objects: list[Measurement], quantity: str) -> list[Measurement]:
    """Objects of one name in several files take their folder's or file's name as well."""
    groups: dict[str, list[Measurement]] = {}
    for item in objects:
        groups.setdefault(_CHAIN_NUMBER.sub("", item.name), []).append(item)
    shared = {name: items for name, items in groups.items() if len(items) > 1}
    if not shared:
        return objects

    shown = list(shared)[:_NAMES_SHOWN]
    text = (
        f"several files hold an object of the same name ({', '.join(shown)}), "
        "and each is counted as an object of its own; leave out any that is a second fit of the "
        "same one, and put the chains of one fit in one table, with a column 'chain'"
    )
    for name, items in shared.items():
        difference = _difference(items, quantity)
        if difference:
            text += f". As chains of one fit, those of {name} would disagree ({difference})"
            break
    warnings.warn(Note("same name", text), EccbookWarning, stacklevel=3)

    counts = Counter(item.name for item in objects)
    return [
        replace(item, name=f"{item.name} ({item.source})") if counts[item.name] > 1 else item
        for item in objects
    ]


def _difference(items: Sequence[Measurement], quantity: str) -> str | None:
    sampled = [item for item in items if isinstance(item, Samples) and quantity in item.values]
    return disagreement({item.source: item[quantity] for item in sampled})
