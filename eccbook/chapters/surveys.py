"""The simulated surveys that the book fits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eccbook.base import Floats, InputError
from eccbook.chapters.cache import cached_fits
from eccbook.samples.draws import Samples
from eccbook.velocities.simulate import TRUTHS, simulate

SEED = 2010  # the paper's year
PAPER_SAMPLES = 100_000
POOL_SAMPLES = 2000

# Each survey's samples per star, and its options for `simulate`.
SURVEYS: dict[str, tuple[int, dict[str, Any]]] = {
    "st4": (PAPER_SAMPLES, {"truth": "st4", "stars": 300, "seed": SEED}),
    "gaussian": (PAPER_SAMPLES, {"truth": "gaussian", "stars": 300, "seed": SEED}),
    "st4-more": (POOL_SAMPLES, {"truth": "st4", "stars": 500, "seed": SEED + 1}),
    "st4-jitter": (POOL_SAMPLES, {"truth": "st4", "stars": 200, "seed": SEED, "jitter": 10}),
    "st4-outliers": (POOL_SAMPLES, {"truth": "st4", "stars": 100, "seed": SEED, "outliers": 0.05}),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedSurvey:
    """Blind fits beside the truth, with one row for each star. Index it to pick stars."""

    truth: str
    """A key of `TRUTHS`."""
    true_e: Floats
    true_period: Floats
    true_amplitude: Floats
    best_e: Floats
    """At the global maximum of the likelihood."""
    eccentricity: Floats
    """K posterior draws."""
    period: Floats
    amplitude: Floats
    """Evenly thinned draws, aligned with `eccentricity` thinned to the same number."""
    ess: Floats
    converged: NDArray[np.bool_]
    detected: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.true_e)

    def __getitem__(self, stars: slice | ArrayLike) -> "FittedSurvey":
        return replace(self, **{key: values[stars] for key, values in self._arrays().items()})

    def _arrays(self) -> dict[str, Any]:
        return {key: values for key, values in vars(self).items() if key != "truth"}

    @property
    def distribution(self) -> Any:
        """The true distribution, as a SciPy distribution."""
        return TRUTHS[self.truth]

    def samples(self, count: int | None = None) -> list[Samples]:
        """Each star's draws of e, or `count` evenly spaced ones, ready for `infer`."""
        rows = enumerate(self.eccentricity, 1)
        whole = [Samples(e, "uniform", name=f"star {n}") for n, e in rows]
        return whole if count is None else [star.thin(count) for star in whole]


def fitted_survey(name: str, *, jobs: int | None = None, progress: bool = True) -> FittedSurvey:
    """One of `SURVEYS`: "st4" and "gaussian" are the paper's. The first call takes minutes."""
    if name not in SURVEYS:
        raise InputError(f"unknown survey {name!r}: choose from {', '.join(SURVEYS)}")
    samples, recipe = SURVEYS[name]
    stars, truth = simulate(**recipe)
    options: dict[str, Any] = {"samples": samples, "seed": SEED, "best_fit": True}
    if samples == POOL_SAMPLES:  # So few draws need less work than the defaults would give them.
        options |= {"min_ess": samples // 4, "effort": 0.2}
    fits = cached_fits(name, stars, options, jobs=jobs, progress=progress)
    fits["eccentricity"].flags.writeable = False  # so that `Samples` need not copy it
    return FittedSurvey(
        truth=recipe["truth"],
        true_e=truth.eccentricity[:, 0],
        true_period=truth.period[:, 0],
        true_amplitude=truth.amplitude[:, 0],
        **fits,
    )


def pool(truth: str) -> FittedSurvey:
    """The paper's survey and any further stars like it, with `POOL_SAMPLES` draws each."""
    parts = [fitted_survey(name)._arrays() for name in (truth, f"{truth}-more") if name in SURVEYS]
    parts[0]["eccentricity"] = parts[0]["eccentricity"][:, :: PAPER_SAMPLES // POOL_SAMPLES]
    joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return FittedSurvey(truth=truth, **joined)
