"""One star's work. A worker touches no file, so it needs no shared disk and can die at any time."""

import warnings
from dataclasses import dataclass, field
from typing import Any

from eccbook.base import EccbookWarning, InputError
from eccbook.io.results.star import encode
from eccbook.star.fit import fit
from eccbook.star.prior import Prior
from eccbook.survey.folder import result_name
from eccbook.survey.origin import Origin, code_fingerprint
from eccbook.survey.summary import Row, rows_of
from eccbook.velocities.series import Velocities


@dataclass(frozen=True)
class Task:
    data: Velocities
    prior: Prior
    options: dict[str, Any]
    """Keywords for `fit`."""
    origin: Origin


@dataclass(frozen=True)
class Outcome:
    """A result's file and summary, or why there is none."""

    content: bytes = field(default=b"", repr=False)
    rows: list[Row] = field(default_factory=list)
    failure: str = ""
    input_at_fault: bool = False


def fit_star(task: Task) -> Outcome:
    if task.origin["code"] != code_fingerprint():
        return Outcome(failure="its worker has other fitting code; install one eccbook everywhere")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EccbookWarning)  # the result carries them
            result = fit(task.data, task.prior, **task.options)
        content = encode(result, task.origin)
        return Outcome(content, rows_of(result, result_name(result.name)))
    except InputError as problem:
        return Outcome(failure=str(problem), input_at_fault=True)
    except Exception as problem:  # One star must not stop the others, whatever went wrong.
        return Outcome(failure=f"{problem!r}; eccbook.fit on this star gives the traceback")
