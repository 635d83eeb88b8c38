"""Infer a distribution from each object's posterior samples (Hogg, Myers & Bovy 2010)."""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from eccbook.moved import AliasFinder

__version__ = "0.1.0"

sys.meta_path.insert(0, AliasFinder())

if TYPE_CHECKING:  # For editors and type checkers.
    from eccbook.base import EccbookWarning as EccbookWarning
    from eccbook.base import InputError as InputError
    from eccbook.figures.corner_plot import plot_corner as plot_corner
    from eccbook.figures.periods import plot_limits as plot_limits
    from eccbook.figures.periods import plot_periodogram as plot_periodogram
    from eccbook.figures.population import plot_population as plot_population
    from eccbook.figures.sensitivity import plot_sensitivity as plot_sensitivity
    from eccbook.figures.star import plot_orbit as plot_orbit
    from eccbook.io.results.population import load_population as load_population
    from eccbook.io.results.star import load_fit as load_fit
    from eccbook.io.samples.read import read_samples as read_samples
    from eccbook.io.velocities.read import read_velocities as read_velocities
    from eccbook.papers.orbit_table import orbit_table as orbit_table
    from eccbook.papers.population_table import population_table as population_table
    from eccbook.population.infer import infer as infer
    from eccbook.population.result import Population as Population
    from eccbook.samples.draws import Samples as Samples
    from eccbook.star.fit import fit as fit
    from eccbook.star.prior import Prior as Prior
    from eccbook.star.result import StarFit as StarFit
    from eccbook.survey.run import fit_survey as fit_survey
    from eccbook.velocities.series import Velocities as Velocities
    from eccbook.velocities.simulate import simulate as simulate

# Names load on first use, so that `eccbook --help` does not wait for numba and Matplotlib.
_HOMES = {
    "EccbookWarning": "base",
    "InputError": "base",
    "Velocities": "velocities.series",
    "read_velocities": "io.velocities.read",
    "simulate": "velocities.simulate",
    "Prior": "star.prior",
    "StarFit": "star.result",
    "fit": "star.fit",
    "fit_survey": "survey.run",
    "load_fit": "io.results.star",
    "Samples": "samples.draws",
    "read_samples": "io.samples.read",
    "Population": "population.result",
    "infer": "population.infer",
    "load_population": "io.results.population",
    "plot_corner": "figures.corner_plot",
    "plot_orbit": "figures.star",
    "plot_population": "figures.population",
    "plot_limits": "figures.periods",
    "plot_sensitivity": "figures.sensitivity",
    "plot_periodogram": "figures.periods",
    "orbit_table": "papers.orbit_table",
    "population_table": "papers.population_table",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"eccbook.{_HOMES[name]}"), name)
    if not name.startswith("_") and name.isidentifier() and find_spec(f"eccbook.{name}"):
        return import_module(f"eccbook.{name}")  # such as `eccbook.orbit`
    raise AttributeError(f"module 'eccbook' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
