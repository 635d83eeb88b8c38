"""Compare a survey's stars with its folder, before anything is fitted or written."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eccbook.base import EccbookWarning, InputError
from eccbook.io.results.star import DamagedResult, load_with_origin
from eccbook.io.velocities.rows import UnreadStar
from eccbook.survey.folder import identity, result_name
from eccbook.survey.origin import differences
from eccbook.survey.summary import Row, rows_of
from eccbook.velocities.series import Velocities

MOST_NAMED = 10  # stars in one message; the summary has them all


@dataclass
class Plan:
    """Names and summary rows only, so that it stays small however large the stars are."""

    names: list[str] = field(default_factory=list)
    """The stars that were read and can be told apart, in the order of the input."""
    finished: dict[str, list[Row]] = field(default_factory=dict)
    damaged: set[str] = field(default_factory=set)
    failed: list[tuple[str, str]] = field(default_factory=list)


def make_plan(
    stars: Iterable[Velocities | UnreadStar],
    folder: Path,
    origin: Callable[[Velocities], dict[str, Any]],
    overwrite: bool,
) -> Plan:
    """Raises `InputError` rather than reuse or replace a result of other data or options."""
    plan, conflicts, other_code = Plan(), {}, set()
    for star in stars:
        if isinstance(star, UnreadStar):
            plan.failed.append((star.name, str(star)))
            continue
        plan.names.append(star.name)
        path = folder / result_name(star.name)
        if not path.exists():
            continue
        try:
            stored, made = load_with_origin(path)
        except DamagedResult:
            plan.damaged.add(star.name)
            continue
        except InputError as problem:
            conflicts[star.name] = str(problem)
            continue
        wanted = origin(star)
        if changes := differences(made, wanted):
            conflicts[star.name] = f"{path}: {'; '.join(changes)}"
        elif made["code"] == wanted["code"] or not overwrite:
            plan.finished[star.name] = rows_of(stored, path.name)
            if made["code"] != wanted["code"]:
                other_code.add(star.name)
    _fail_namesakes(plan)

    if not overwrite and (refused := [conflicts[name] for name in plan.names if name in conflicts]):
        raise InputError(
            f"{folder} holds results that were made otherwise:{listed(refused)}\nNothing was "
            "changed. Name another folder with --out, or replace them with --overwrite"
        )
    for name in sorted(plan.damaged):
        warn(f"{folder / result_name(name)} is damaged; it is set aside and fitted again")
    if other_code:
        warn(
            f"kept {len(other_code)} of the results in {folder} though another version of the "
            "fitting code made them; --overwrite fits them again"
        )
    return plan


def _fail_namesakes(plan: Plan) -> None:
    """All of them fail, so that the order of the files cannot decide which one has the name."""
    counts = Counter(map(identity, plan.names))
    for name in dict.fromkeys(plan.names):
        if (count := counts[identity(name)]) > 1:
            reason = (
                f"{count} stars have the name {name!r}, letter case aside; rename them, or use "
                "--join if they are one star"
            )
            plan.failed.append((name, reason))
            plan.finished.pop(name, None)
            plan.damaged.discard(name)
    plan.names = [name for name in plan.names if counts[identity(name)] == 1]


def listed(messages: list[str]) -> str:
    more = [f"and {len(messages) - MOST_NAMED} more"] if len(messages) > MOST_NAMED else []
    return "".join(f"\n  {message}" for message in messages[:MOST_NAMED] + more)


def warn(message: str) -> None:
    warnings.warn(message, EccbookWarning, stacklevel=3)
