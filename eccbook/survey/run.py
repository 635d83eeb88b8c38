"""Fit many stars into a folder. The same call again does only what is missing."""

import inspect
import os
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from tqdm import tqdm

from eccbook.base import EccbookWarning, InputError
from eccbook.io.results.record import SUMMARY, StarState, read_record, result_name, warn_of_gaps
from eccbook.io.results.star import load_fit
from eccbook.io.tables.files import Paths, list_files
from eccbook.io.velocities.read import iter_velocities
from eccbook.io.velocities.rows import UnreadStar
from eccbook.lock import sole_writer
from eccbook.star.fit import fit
from eccbook.star.prior import Prior
from eccbook.star.result import StarFit
from eccbook.survey.cluster import run_on_dask
from eccbook.survey.folder import check_folder, is_output
from eccbook.survey.known import ByStar, Known, Upgrades
from eccbook.survey.messages import MOST_NAMED, led_by, one_per_line, warn
from eccbook.survey.origin import Origin, origin_of
from eccbook.survey.plan import Plan, make_plan
from eccbook.survey.recorder import Recorder
from eccbook.survey.summary import Row, as_table
from eccbook.survey.task import Outcome, Task, fit_star
from eccbook.survey.workers import run_locally, worker_count
from eccbook.velocities.series import Velocities

if TYPE_CHECKING:
    import pandas as pd

ReadStars = Callable[[], Iterator[Velocities | UnreadStar]]
Outcomes = Generator[tuple[Task, Outcome | None]]
WORKER_KILLED = Outcome(failure="its worker died each time; it may need more memory")


@dataclass(frozen=True, repr=False)
class Survey:
    """What `fit_survey` did. The draws stay on disk until they are asked for.

    Attributes
    ----------
    folder : pathlib.Path
        Where the results are.
    names : tuple of str
        The stars that have a result, in the order of the input.
    failed : dict
        For each of the other stars, why it has none.
    reused : int
        How many of the results were there already.
    rows : tuple
        This call's rows of summary.csv. `summary` gives them as a table.
    """

    folder: Path
    names: tuple[str, ...]
    failed: dict[str, str]
    reused: int
    rows: tuple[Row, ...]

    def path(self, star: str) -> Path:
        """The file that holds a star's fit.

        Parameters
        ----------
        star : str
            One of `names`.
        """
        return self.folder / result_name(star)

    def load(self, star: str) -> StarFit:
        """Read one star's `StarFit`.

        Parameters
        ----------
        star : str
            One of `names`.
        """
        return load_fit(self.path(star))

    def fits(self) -> Iterator[StarFit]:
        """Each star's `StarFit` in turn, read as it is needed. `infer` takes this as it is.

        It warns of the folder's failed and unfinished stars, which a population will lack.
        """
        warn_of_gaps(self.folder, read_record(self.folder))
        return map(self.load, self.names)

    @property
    def summary(self) -> "pd.DataFrame":
        """The rows of summary.csv for this call's stars, as a pandas DataFrame."""
        return as_table(self.rows)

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
    split_at: Upgrades = (),
    transits: ByStar | None = None,
    stellar_masses: ByStar | None = None,
    wording: Callable[[str], str] = str,
    **options: Any,
) -> Survey:
    """Fit each star into `out`/STAR.nc, and write `out`/summary.csv.

    Finished results are kept, so the same call again does only what is missing. The draws do not
    depend on `jobs`, on `scheduler` or on the order of the stars.

    Parameters
    ----------
    stars : path, list of paths, or list of Velocities
        Files of velocities, folders of them, or the velocities themselves.
    out : path
        The folder for the results.
    prior : Prior, optional
        The model and interim prior of every star. The default is `Prior()`.
    jobs : int, optional
        Processes to use. The default is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, to fit there instead.
    overwrite : bool
        Replace results that came from other data, options or fitting code. The earlier result
        of a star that fails is set aside.
    progress : bool
        Show progress bars.
    reading : dict, optional
        Keywords for `read_velocities`.
    split_at : list of float, or dict of them by instrument
        The dates of upgrades, in the days of the input. Each starts a new offset and jitter.
    transits : path, table or dict by star, optional
        Transiting planets, with the columns star, period, period_error, conjunction and
        conjunction_error, in days unless they state a unit.
    stellar_masses : path, table or dict by star, optional
        With the columns star, mass and mass_error, in solar masses unless they state a unit.
    wording : callable, optional
        Rewrites each warning for summary.csv. The command line uses it to name its flags.
    **options
        Keywords for `fit`, such as `samples` and `seed`.

    Returns
    -------
    Survey
        A star that cannot be read or fitted gets a warning, and an entry in its `failed`.

    Raises
    ------
    InputError
        If no star can be fitted, if another run is writing to `out`, or if `out` holds results
        of other data or options and `overwrite` is false.

    Examples
    --------
    >>> import tempfile
    >>> import eccbook
    >>> stars, _ = eccbook.simulate(stars=1, seed=2010)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     survey = eccbook.fit_survey(stars, folder, samples=1000, jobs=1)
    >>> survey.summary.status.tolist()
    ['ok']
    """
    folder = Path(out)
    jobs = worker_count(jobs)
    options = _with_defaults(options)
    known = Known(prior or Prior(), split_at, transits, stellar_masses)
    check_folder(folder)
    read_input = _reader(stars, folder, reading or {}, known.common.activity)

    def read() -> Iterator[Velocities | UnreadStar]:
        return known.applied(read_input())

    def origin(data: Velocities) -> Origin:
        return origin_of(data, known.prior(data), options)

    def fit_missing(missing: set[str]) -> Outcomes:
        to_fit = _read_again(read, missing)
        tasks = (Task(star, known.prior(star), options, origin(star)) for star in to_fit)
        if scheduler:
            return run_on_dask(fit_star, tasks, scheduler)
        return run_locally(fit_star, tasks, min(jobs, len(missing)))

    with sole_writer(folder):
        # First see what there is to do, and refuse what is wrong, before anything is written.
        bar = tqdm(read(), "checking", unit=" stars", disable=not progress, delay=2, leave=False)
        with bar:
            plan = make_plan(bar, folder, origin, overwrite)
        recorder = Recorder(folder, wording)
        if not plan.names:
            _refuse(plan, recorder, overwrite)
        known.check([*plan.names, *dict(plan.failed)])
        for name, reason in plan.failed:
            warn("star failed", led_by(name, reason))

        reused = len(plan.finished)
        missing = set(plan.names) - plan.finished.keys()
        recorder.begin(plan.states())
        only_bad_input = True
        if missing:
            try:
                with closing(fit_missing(missing)) as outcomes:
                    only_bad_input = _collect(outcomes, plan, recorder, progress)
            except (InputError, OSError):
                recorder.undo()
                raise
        if only_bad_input and not plan.finished:
            _refuse(plan, recorder, overwrite)
        return _summarise(plan, recorder, reused, overwrite)


def _with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """So that an option left out and one given at its default are the same request."""
    call = inspect.signature(fit).bind(None, None, **options)
    call.apply_defaults()
    return call.kwargs


def _reader(
    stars: Any, folder: Path, reading: Mapping[str, Any], indicators: tuple[str, ...]
) -> ReadStars:
    """Files are read twice, to plan and to fit, so that they are never all in memory."""
    given = [stars] if isinstance(stars, str | os.PathLike | Velocities) else list(stars)
    if given and all(isinstance(star, Velocities) for star in given):
        if reading:
            raise InputError(
                f"the options {', '.join(reading)} are for reading files, and these stars are read "
                "already; change each with its methods, such as `without_errors_above`"
            )
        return partial(iter, given)  # type: ignore[return-value]
    if not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError("give a survey either files and folders, or a list of Velocities")
    found = list_files(given)  # type: ignore[arg-type]
    files = [file for file in found if not is_output(file, folder)]
    return partial(iter_velocities, files, **{"indicators": indicators, **reading})


def _read_again(read: ReadStars, missing: set[str]) -> Iterator[Velocities]:
    stars = read()
    while missing:
        # The first reading gave the warnings.
        with warnings.catch_warnings(action="ignore", category=EccbookWarning):
            star = next(stars, None)
        if star is None:
            raise InputError(f"{min(missing)} left the input during the run; repeat the command")
        if isinstance(star, Velocities) and star.name in missing:
            missing.remove(star.name)
            yield star


def _collect(outcomes: Outcomes, plan: Plan, recorder: Recorder, progress: bool) -> bool:
    """Write each result as it arrives. Returns whether the input is to blame for all failures."""
    total = len(plan.names)
    done = len(plan.finished)
    only_bad_input = True
    bar = tqdm(desc="fitting", total=total, initial=done, unit=" stars", disable=not progress)
    with bar:
        for task, outcome in outcomes:
            name = task.data.name
            outcome = outcome or WORKER_KILLED
            if outcome.failure:
                only_bad_input &= outcome.input_at_fault
                plan.failed.append((name, outcome.failure))
                recorder.note(StarState(name, "failed", outcome.failure))
                if total > 1 or not only_bad_input:  # otherwise it is the refusal
                    warn("star failed", led_by(name, outcome.failure))
            else:
                if name in plan.damaged:
                    recorder.set_aside(name, ".damaged")
                recorder.store(StarState(name, outcome.rows[0].status), outcome.content)
                plan.finished[name] = outcome.rows
            bar.update()
    return only_bad_input


def _refuse(plan: Plan, recorder: Recorder, overwrite: bool) -> NoReturn:
    """A refused run adds no star to the folder, so a mistyped path leaves no trace.

    But a star that was to be overwritten has failed all the same.
    """
    recorder.undo()
    to_replace = [
        (name, reason)
        for name, reason in plan.failed
        if overwrite and (recorder.folder / result_name(name)).exists()
    ]
    if to_replace:
        failures = Plan(failed=to_replace)
        recorder.begin(failures.states())
        _summarise(failures, recorder, reused=0, overwrite=True)

    reasons = [led_by(name, reason) for name, reason in plan.failed]
    if len(reasons) == 1:
        raise InputError(reasons[0])
    raise InputError(f"no star can be fitted:{one_per_line(reasons)}")


def _summarise(plan: Plan, recorder: Recorder, reused: int, overwrite: bool) -> Survey:
    folder = recorder.folder
    names = tuple(name for name in plan.names if name in plan.finished)
    fitted = [row for name in names for row in plan.finished[name]]
    failed = [Row(s.star, warnings=s.reason) for s in plan.states() if s.status == "failed"]
    if overwrite:
        moved = [recorder.set_aside(row.star, ".stale") for row in failed]
        files = [str(path) for path in moved if path]
        if files:
            message = (
                f"the earlier results of stars that failed are set aside:{one_per_line(files)}"
            )
            warn("stale results", message)
    recorder.finish(fitted + failed)

    warned = [row for row in fitted if row.warnings and row.planet == 1]
    for row in warned[:MOST_NAMED]:
        warn("star has warnings", led_by(row.star, row.warnings))
    if len(warned) > MOST_NAMED:
        others = len(warned) - MOST_NAMED
        warn("star has warnings", f"{others} more stars have warnings; see {folder / SUMMARY}")
    return Survey(folder, names, plan.failures(), reused, tuple(fitted + failed))
