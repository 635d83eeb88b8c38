"""A run's changes to its folder, in an order that keeps the record true if the run dies."""

from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path

from eccbook.atomic import remove_partial, write_atomically
from eccbook.base import InputError
from eccbook.io.results.record import (
    SUMMARY,
    UNFINISHED,
    StarState,
    out_of_use,
    read_record,
    result_name,
)
from eccbook.io.results.star import load_fit
from eccbook.survey.folder import remove_plots
from eccbook.survey.messages import one_per_line, warn
from eccbook.survey.summary import Row, as_text, rows_of


class Recorder:
    """Keeps the record that io/results/record.py describes. It needs the folder's lock."""

    def __init__(self, folder: Path, wording: Callable[[str], str]) -> None:
        self.folder = folder
        self.wording = wording
        self.before = read_record(folder)
        self.record = dict(self.before)
        self.was_unfinished = (folder / UNFINISHED).exists()
        self.has_changed_results = False

    def begin(self, states: Iterable[StarState]) -> None:
        """Add this run's stars to those that the folder knows."""
        self.record |= {state.star: state for state in states}
        remove_partial(self.folder, {SUMMARY, UNFINISHED, *map(result_name, self.record)})
        self._write_unfinished()

    def undo(self) -> None:
        """Forget a run that was refused before it changed any result."""
        if self.has_changed_results:
            return
        self.record = dict(self.before)
        if self.was_unfinished:
            self._write_unfinished()
        else:
            (self.folder / UNFINISHED).unlink(missing_ok=True)

    def note(self, state: StarState) -> None:
        """One more line, so that a star costs the same in a survey of any size."""
        self.record[state.star] = state
        path = self.folder / UNFINISHED
        try:
            with path.open("a", encoding="ascii") as file:
                file.write(state.as_line())
        except OSError as problem:  # A full disk names no file.
            raise OSError(problem.errno, problem.strerror, str(path)) from None

    def store(self, state: StarState, content: bytes) -> None:
        """The result comes before its line: a star is never said to be finished too soon."""
        path = self.folder / result_name(state.star)
        remove_plots(path)
        write_atomically(path, content)
        self._results_changed()
        self.note(state)

    def set_aside(self, star: str, suffix: str) -> Path | None:
        """Rename a star's result, if it has one, to a name that no other file has."""
        path = self.folder / result_name(star)
        if not path.exists():
            return None
        labels = (f".{number}" if number > 1 else "" for number in count(1))
        names = (Path(f"{path}{label}{suffix}") for label in labels)
        aside = next(name for name in names if not name.exists())
        remove_plots(path)
        path.rename(aside)
        self._results_changed()
        return aside

    def finish(self, rows: list[Row]) -> None:
        """Write the summary. `infer` reads the whole folder, so it has earlier stars too."""
        earlier = self._earlier_rows(ours={row.file for row in rows})
        ours = {row.star for row in rows}
        others = [state for state in self.record.values() if state.star not in ours]
        failed = [Row(s.star, warnings=s.reason) for s in others if s.status == "failed"]
        waiting = [state.star for state in others if state.status == "waiting"]

        every_row = [*rows, *earlier, *failed]
        worded = [row._replace(warnings=self.wording(row.warnings)) for row in every_row]
        # A name that came from a file's name may hold bytes that are not UTF-8.
        write_atomically(self.folder / SUMMARY, as_text(worded).encode(errors="backslashreplace"))
        if not waiting:
            (self.folder / UNFINISHED).unlink()

        if earlier:
            files = one_per_line(list(dict.fromkeys(row.file for row in earlier)))
            message = f"{self.folder} also holds earlier results, which stay in {SUMMARY}:{files}"
            warn("earlier results", message)
        if failed:
            stars = one_per_line([row.star for row in failed])
            message = f"{SUMMARY} keeps earlier runs' failures, until you fit them or remove their"
            warn("earlier failures", f"{message} rows:{stars}")
        if waiting:
            message = f"an earlier run in {self.folder} left stars unfinished; fit them, or remove"
            warn(
                "unfinished fits", f"{message} {UNFINISHED} to give them up:{one_per_line(waiting)}"
            )

    def _earlier_rows(self, ours: set[str]) -> list[Row]:
        passed_over = ours | out_of_use(self.record)
        rows = []
        for path in sorted(self.folder.glob("[!.]*.nc")):
            if path.name in passed_over:
                continue
            try:
                rows += rows_of(load_fit(path), path.name)
            except InputError as problem:
                warn("unreadable result", f"left out of {SUMMARY}: {problem}")
        return rows

    def _write_unfinished(self) -> None:
        lines = [state.as_line() for state in self.record.values()]
        write_atomically(self.folder / UNFINISHED, "".join(lines))

    def _results_changed(self) -> None:
        self.has_changed_results = True
        (self.folder / SUMMARY).unlink(missing_ok=True)  # none is better than a stale one
