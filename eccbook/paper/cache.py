"""Keep the chapters' slow results, keyed by their inputs and the code that made them."""

import hashlib
import inspect
import io
import json
import os
import shutil
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from eccbook.atomic import write_atomically
from eccbook.base import EccbookWarning
from eccbook.star.prior import PAPER_PRIOR
from eccbook.star.result import StarFit
from eccbook.survey.origin import origin_of
from eccbook.survey.run import fit_survey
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
    name: str, stars: list[Velocities], options: dict[str, Any], **running: Any
) -> Arrays:
    """Fit the stars under the paper's prior, unless the cache holds just these fits.

    `options` go to `fit`, and `running` to `fit_survey`. The cache is ECCBOOK_CACHE or the user's
    cache folder. It keeps one version of each name, and an interrupted run resumes.
    """
    folder = cache_folder(name)
    origins = [origin_of(star, PAPER_PRIOR, options) for star in stars]
    key = hashlib.sha256(json.dumps([origins, inspect.getsource(_condense)]).encode())
    path = folder / f"{key.hexdigest()[:16]}.npz"
    if arrays := recall(path):
        return arrays

    with warnings.catch_warnings():
        # Doubtful stars are recorded in `converged`, and the chapters count them.
        warnings.simplefilter("ignore", EccbookWarning)
        run = fit_survey(stars, folder / "stars", PAPER_PRIOR, overwrite=True, **options, **running)
    if run.failed:
        raise RuntimeError(f"simulated stars could not be fitted: {run.failed}")
    arrays = keep(path, _condense(run.fits()))
    shutil.rmtree(folder / "stars")
    for stale in set(folder.iterdir()) - {path}:
        stale.unlink()
    return arrays


def _condense(fits: Iterable[StarFit]) -> Arrays:
    """Every draw of e, and at most 2000 of T and κ: an eighth of the size of the fits."""
    rows = []
    for fit in fits:
        assert fit.best_fit is not None
        stride = -(-len(fit.log_likelihood) // 2000)
        rows.append(
            {
                "eccentricity": fit.draws.eccentricity[:, 0].copy(),
                "period": fit.draws.period[::stride, 0].copy(),
                "amplitude": fit.draws.amplitude[::stride, 0].copy(),
                "best_e": fit.best_fit.eccentricity[0],
                "ess": fit.ess[0],
                "converged": fit.converged,
                "detected": fit.detected_planets > 0,
            }
        )
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
