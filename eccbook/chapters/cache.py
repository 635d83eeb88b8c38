"""Keep the chapters' slow results, keyed by their inputs and the code that made them."""

import hashlib
import inspect
import io
import json
import math
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from platformdirs import user_cache_path
from tqdm import tqdm

from eccbook.atomic import write_atomically
from eccbook.base import EccbookWarning
from eccbook.star.fit import fit
from eccbook.star.prior import PAPER_PRIOR
from eccbook.survey.origin import origin_of
from eccbook.velocities.series import Velocities

Arrays = dict[str, np.ndarray]


def cache_folder(name: str) -> Path:
    return Path(os.environ.get("ECCBOOK_CACHE") or user_cache_path("eccbook")) / "paper" / name


def recall(path: Path) -> Arrays | None:
    """What `keep` put there, or None if the file is missing or damaged."""
    try:
        with open(path, "rb") as file:
            return dict(np.load(file))
    except FileNotFoundError:
        pass
    except (zipfile.BadZipFile, EOFError, ValueError):
        warnings.warn(f"{path} is damaged; it is made again", EccbookWarning, stacklevel=3)
    return None


def keep(path: Path, arrays: Arrays) -> Arrays:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, buffer.getvalue())
    return arrays


def cached_fits(
    name: str,
    stars: list[Velocities],
    options: dict[str, Any],
    jobs: int | None = None,
    progress: bool = False,
) -> Arrays:
    """Fit the stars under the paper's prior, unless the cache holds just these fits.

    `options` go to `fit`. The cache is ECCBOOK_CACHE or the user's cache folder. It keeps one
    version of each name.
    """
    folder = cache_folder(name)
    origins = [origin_of(star, PAPER_PRIOR, options) for star in stars]
    key = hashlib.sha256(json.dumps([origins, inspect.getsource(_condensed_fit)]).encode())
    path = folder / f"{key.hexdigest()[:16]}.npz"
    arrays = recall(path)
    if arrays:
        return arrays

    tasks = (delayed(_condensed_fit)(star, options) for star in stars)
    finished = Parallel(jobs or -1, return_as="generator")(tasks)
    rows = list(tqdm(finished, name, len(stars), unit="star", disable=None if progress else True))
    arrays = keep(path, {key: np.array([row[key] for row in rows]) for key in rows[0]})
    for stale in set(folder.glob("*.npz")) - {path}:
        stale.unlink()
    return arrays


def _condensed_fit(star: Velocities, options: dict[str, Any]) -> dict[str, Any]:
    """Every draw of e, and at most 2000 of T and κ: an eighth of the size of the fit."""
    # Doubtful stars are recorded in `converged`, and the chapters count them.
    with warnings.catch_warnings(action="ignore", category=EccbookWarning):
        result = fit(star, PAPER_PRIOR, **options)
    assert result.best_fit is not None
    draws = result.draws
    stride = math.ceil(len(result.log_likelihood) / 2000)
    return {
        "eccentricity": draws.eccentricity[:, 0].copy(),
        "period": draws.period[::stride, 0].copy(),
        "amplitude": draws.amplitude[::stride, 0].copy(),
        "best_e": result.best_fit.eccentricity[0],
        "ess": result.ess[0],
        "converged": result.converged,
        "detected": result.detected_planets > 0,
    }
