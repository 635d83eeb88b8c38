"""Compare a survey's stars with its folder, before anything is fitted or written."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from eccbook.base import InputError
from eccbook.io.results.record import StarState, result_name
from eccbook.io.results.star import DamagedResult, load_with_origin
from eccbook.io.velocities.rows import UnreadStar
from eccbook.survey.folder import identity
from eccbook.survey.messages import one_per_line, warn
from eccbook.survey.origin import Origin, differences
from eccbook.survey.summary import Row, rows_of
from eccbook.velocities.series import Velocities


@dataclass
class Plan:
    """Names and summary rows only, so that it stays small however large the stars are."""

    names: list[str] = field(default_factory=list)
    """The stars that were read and can be told apart, in the order of the input."""
    finished: dict[str, list[Row]] = field(default_factory=dict)
    """The summary's rows, for each star whose result is on disk."""
    damaged: set[str] = field(default_factory=set)
    failed: list[tuple[str, str]] = field(default_factory=list)
    """Each name with its reason. A name may come twice."""

    def failures(self) -> dict[str, str]:
        """Each failed star once, with all its reasons."""
        reasons: dict[str, list[str]] = {}
        for name, reason in self.failed:
            reasons.setdefault(name, []).append(reason)
        return {name: " | ".join(dict.fromkeys(texts)) for name, texts in reasons.items()}

    def states(self) -> list[StarState]:
        """Each star once. One that was read outranks an unreadable file of the same name."""
        states = {name: StarState(name, "waiting") for name in self.names}
        for name, reason in self.failures().items():
            states[name] = StarState(name, "failed", reason)
        for name, rows in self.finished.items():
            states[name] = StarState(name, rows[0].status)
        return list(states.values())


def make_plan(
    stars: Iterable[Velocities | UnreadStar],
    folder: Path,
    origin: Callable[[Velocities], Origin],
    overwrite: bool,
) -> Plan:
    """Raises `InputError` rather than reuse or replace a result of other data or options."""
    plan = Plan()
    conflicts = {}
    of_other_code = set()
    for star in stars:
        if isinstance(star, UnreadStar):
            plan.failed.append((star.name, str(star)))
            continue
        plan.names.append(star.name)
        path = folder / result_name(star.name)
        if not path.exists():
            continue
        try:
            stored, stored_origin = load_with_origin(path)
        except DamagedResult:
            plan.damaged.add(star.name)
            continue
        except InputError as problem:
            conflicts[star.name] = str(problem)
            continue

        wanted = origin(star)
        changes = differences(stored_origin, wanted)
        if changes:
            conflicts[star.name] = f"{path}: {'; '.join(changes)}"
        elif stored_origin["code"] == wanted["code"]:
            plan.finished[star.name] = rows_of(stored, path.name)
        elif not overwrite:
            plan.finished[star.name] = rows_of(stored, path.name)
            of_other_code.add(star.name)
    _fail_namesakes(plan)

    refused = [conflicts[name] for name in plan.names if name in conflicts]
    if refused and not overwrite:
        raise InputError(
            f"{folder} holds results that were made otherwise:{one_per_line(refused)}\nNothing was "
            "changed. Name another folder with `out=...`, or replace them with `overwrite=True`"
        )
    for name in sorted(plan.damaged):
        path = folder / result_name(name)
        warn("damaged result", f"{path} is damaged; it is set aside and fitted again")
    if of_other_code:
        warn(
            "other fitting code",
            f"kept {len(of_other_code)} of the results in {folder} though another version of the "
            "fitting code made them; `overwrite=True` fits them again",
        )
    return plan


def _fail_namesakes(plan: Plan) -> None:
    """All of them fail, so that the order of the files cannot decide which one has the name."""
    counts = Counter(map(identity, plan.names))
    for name in dict.fromkeys(plan.names):
        count = counts[identity(name)]
        if count > 1:
            reason = (
                f"{count} stars have the name {name!r}, letter case aside; rename them, or use "
                '`reading={"join": NAME}` if they are one star'
            )
            plan.failed.append((name, reason))
            plan.finished.pop(name, None)
            plan.damaged.discard(name)
    plan.names = [name for name in plan.names if counts[identity(name)] == 1]
