"""Infer a distribution from each object's posterior samples (Hogg, Myers & Bovy 2010)."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `eccbook --help` does not wait for numba and Matplotlib.
_HOMES = {
    "EccbookWarning": "base",
    "InputError": "base",
    "Velocities": "velocities.series",
    "read_velocities": "velocities.read",
    "simulate": "velocities.simulate",
    "Prior": "star.prior",
    "StarFit": "star.result",
    "fit": "star.fit",
    "fit_survey": "survey.run",
    "load_fit": "survey.store",
    "Samples": "samples.draws",
    "read_samples": "samples.read",
    "Population": "population.result",
    "infer": "population.infer",
    "load_population": "population.store",
    "plot_corner": "figures.star",
    "plot_orbit": "figures.star",
    "plot_population": "figures.population",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eccbook' has no attribute {name!r}")
    return getattr(import_module(f"eccbook.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
