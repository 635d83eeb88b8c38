"""Fit many stars into a folder. The same call again does only what is missing."""

import inspect
import os
import re
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from eccbook.atomic import remove_partial, write_atomically
from eccbook.base import EccbookWarning, InputError
from eccbook.io.results.star import load_fit
from eccbook.io.tables.files import Paths, list_files
from eccbook.io.velocities.read import iter_velocities
from eccbook.io.velocities.rows import UnreadStar
from eccbook.star.fit import fit
from eccbook.star.prior import Prior
from eccbook.star.result import StarFit
from eccbook.survey.folder import SUMMARY, check_folder, is_output, remove_plots, result_name
from eccbook.survey.known import Known
from eccbook.survey.origin import origin_of
from eccbook.survey.plan import MOST_NAMED, Plan, listed, make_plan, warn
from eccbook.survey.summary import Row, as_text, rows_of
from eccbook.survey.task import Outcome, Task, fit_star
from eccbook.survey.workers import run_locally, run_on_dask, worker_count
from eccbook.velocities.series import Velocities

if TYPE_CHECKING:
    import pandas as pd

Stars = Callable[[], Iterator[Velocities | UnreadStar]]
WORKER_KILLED = Outcome(failure="its worker died each time; it may need more memory")


@dataclass(frozen=True, repr=False)
class Survey:
    """What `fit_survey` did. The draws stay on disk until they are asked for."""

    folder: Path
    names: tuple[str, ...]
    """The stars that have a result, in the order of the input."""
    failed: dict[str, str]
    """Why each of the others has none."""
    reused: int
    """How many of the results were there already."""
    rows: tuple[Row, ...]
    """This call's part of summary.csv."""

    def path(self, star: str) -> Path:
        return self.folder / result_name(star)

    def load(self, star: str) -> StarFit:
        return load_fit(self.path(star))

    def fits(self) -> Iterator[StarFit]:
        """Each result in turn."""
        return map(self.load, self.names)

    @property
    def summary(self) -> "pd.DataFrame":
        """The rows of summary.csv for this call's stars."""
        import pandas as pd

        text = dict.fromkeys(("star", "file", "warnings"), str)  # a star may be called 007 or NA
        table = StringIO(as_text(self.rows))
        return pd.read_csv(table, dtype=text, keep_default_na=False, na_values="")

    def __repr__(self) -> str:
        return f"<Survey: {len(self.names)} stars fitted, {len(self.failed)} failed>"


def fit_survey(
    stars: Paths | Iterable[Velocities],
    out: str | os.PathLike[str],
    prior: Prior | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    reading: Mapping[str, Any] | None = None,
    split_at: Any = (),
    transits: Any = None,
    stellar_masses: Any = None,
    **options: Any,
) -> Survey:
    """Fit each star into `out`/STAR.nc, and write `out`/summary.csv.

    `stars` are files, folders or `Velocities`. `options` are those of `fit`, and `reading` those
    of `read_velocities`. The work runs on `jobs` processes (by default, one a core), or on the
    Dask `scheduler` at that address. The draws depend on neither.

    `split_at` gives the dates of upgrades, or those by instrument. `transits` is a table or file
    with the columns star, period, period_error, conjunction and conjunction_error, and
    `stellar_masses` one with star, mass and mass_error. Either can be a mapping from the star.

    Finished results are kept. If some came from other data or options, nothing is done unless
    `overwrite` allows replacing them; it also replaces those made by other fitting code.
    A star that cannot be read or fitted gets a warning and an entry in the survey's `failed`.
    """
    folder, jobs, options = Path(out), worker_count(jobs), _with_defaults(options)
    known = Known(prior or Prior(), split_at, transits, stellar_masses)
    check_folder(folder)
    source = _reader(stars, folder, reading or {})

    def read() -> Iterator[Velocities | UnreadStar]:
        return known.applied(source())

    def origin(data: Velocities) -> dict[str, Any]:
        return origin_of(data, known.prior(data), options)

    with tqdm(read(), "checking", unit=" stars", disable=not progress, delay=2, leave=False) as bar:
        plan = make_plan(bar, folder, origin, overwrite)
    if not plan.names:
        _refuse(plan)
    known.check([*plan.names, *dict(plan.failed)])
    for name, reason in plan.failed:
        warn(_about(name, reason))

    reused, missing = len(plan.finished), set(plan.names) - plan.finished.keys()
    folder.mkdir(parents=True, exist_ok=True)
    remove_partial(folder, {SUMMARY, *map(result_name, plan.names)})
    if missing:
        tasks = (Task(s, known.prior(s), options, origin(s)) for s in _again(read, missing))
        outcomes = (
            run_on_dask(fit_star, tasks, scheduler)
            if scheduler
            else run_locally(fit_star, tasks, min(jobs, len(missing)))
        )
        with closing(outcomes):
            _collect(outcomes, plan, folder, progress)
    return _summarise(plan, folder, reused)


def _with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """So that an option left out and one given at its default are the same request."""
    call = inspect.signature(fit).bind(None, None, **options)
    call.apply_defaults()
    return call.kwargs


def _reader(stars: Any, folder: Path, reading: Mapping[str, Any]) -> Stars:
    """Files are read twice, to plan and to fit, so that they are never all in memory."""
    given = [stars] if isinstance(stars, str | os.PathLike | Velocities) else list(stars)
    if given and all(isinstance(star, Velocities) for star in given):
        return partial(iter, given)  # type: ignore[return-value]
    if not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError("give a survey either files and folders, or a list of Velocities")
    files = [file for file in list_files(given) if not is_output(file, folder)]  # type: ignore[arg-type]
    return partial(iter_velocities, files, **reading)


def _again(read: Stars, missing: set[str]) -> Iterator[Velocities]:
    stars = read()
    while missing:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EccbookWarning)  # the first reading gave them
            star = next(stars, None)
        if star is None:
            raise InputError(f"{min(missing)} left the input during the run; repeat the command")
        if isinstance(star, Velocities) and star.name in missing:
            missing.remove(star.name)
            yield star


def _collect(
    outcomes: Generator[tuple[Task, Outcome | None]], plan: Plan, folder: Path, progress: bool
) -> None:
    """Write each result as it arrives."""
    total, done, only_bad_input = len(plan.names), len(plan.finished), True
    with tqdm(
        desc="fitting", total=total, initial=done, unit=" stars", disable=not progress
    ) as bar:
        for task, outcome in outcomes:
            name, outcome = task.data.name, outcome or WORKER_KILLED
            path = folder / result_name(name)
            if outcome.failure:
                only_bad_input &= outcome.input_at_fault
                plan.failed.append((name, outcome.failure))
                if total > 1 or not only_bad_input:
                    warn(_about(name, outcome.failure))
            else:
                (folder / SUMMARY).unlink(missing_ok=True)  # none is better than a stale one
                if name in plan.damaged:
                    path.replace(f"{path}.damaged")
                remove_plots(path)
                write_atomically(path, outcome.content)
                plan.finished[name] = outcome.rows
            bar.update()
    if only_bad_input and not plan.finished:
        _refuse(plan)


def _refuse(plan: Plan) -> None:
    reasons = [_about(name, reason) for name, reason in plan.failed]
    raise InputError(
        reasons[0] if len(reasons) == 1 else f"no star can be fitted:{listed(reasons)}"
    )


def _about(star: str, message: str) -> str:
    named = re.match(rf"([^:]*[/\\])?{re.escape(star)}[.:,]", message)  # or its file
    return message if named else f"{star}: {message}"


def _summarise(plan: Plan, folder: Path, reused: int) -> Survey:
    names = tuple(name for name in plan.names if name in plan.finished)
    rows = [row for name in names for row in plan.finished[name]]
    doubts = [_about(row.star, row.warnings) for row in rows if row.warnings and row.planet == 1]
    rows += [Row(name, warnings=reason) for name, reason in plan.failed]

    # `infer` reads the whole folder, so the summary must show all that is in it.
    earlier, ours = [], {row.file for row in rows}
    for path in sorted(path for path in folder.glob("*.nc") if path.name not in ours):
        try:
            earlier.append(rows_of(load_fit(path), path.name))
        except InputError as problem:
            warn(f"left out of {SUMMARY}: {problem}")
    write_atomically(folder / SUMMARY, as_text(rows + [row for star in earlier for row in star]))

    if earlier:
        kept = listed([star[0].file for star in earlier])
        warn(f"{folder} also holds earlier results, which stay in {SUMMARY}:{kept}")
    for doubt in doubts[:MOST_NAMED]:
        warn(doubt)
    if len(doubts) > MOST_NAMED:
        warn(f"{len(doubts) - MOST_NAMED} more stars have warnings; see {folder / SUMMARY}")
    return Survey(folder, names, dict(plan.failed), reused, tuple(rows))
