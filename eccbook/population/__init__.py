"""The distribution of any quantity, from each object's posterior samples (equations 7 to 13).

Read `eccbook/core/likelihood.py` first: it is equation 9 in three lines. `infer.py` runs the same
sum for any input and model, and the objects move forward through these steps:

    inputs/          checks them once, and turns each into weighted points
    hierarchical.py  ln L from those points (`likelihood.py` adds what users call)
    grid.py          makes that fast, by interpolating the density f between shared nodes
    models/          f itself, and the hyperpriors
    samplers/        explore ln L
    reports/         check the result against the direct sum, and warn
"""

from importlib import import_module
from typing import Any

from eccbook.population.inputs.completeness import Completeness
from eccbook.population.inputs.injections import Injections
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.binned import GaussianProcess, Step, Surface
from eccbook.population.models.composite import Conditional, Joint, Mixture
from eccbook.population.models.families import (
    Beta,
    Density,
    Exponential,
    Gaussian,
    LogNormal,
    PowerLaw,
    Rayleigh,
)
from eccbook.population.models.model import Model
from eccbook.population.models.rates import Occurrence, Rate
from eccbook.population.reports.compare import compare
from eccbook.samples.tabulated import TabulatedLikelihood

__all__ = [
    "Beta",
    "Completeness",
    "Conditional",
    "Density",
    "Exponential",
    "Gaussian",
    "GaussianProcess",
    "Injections",
    "Joint",
    "Likelihood",
    "LogNormal",
    "Mixture",
    "Model",
    "Occurrence",
    "PowerLaw",
    "Rate",
    "Rayleigh",
    "Step",
    "Surface",
    "TabulatedLikelihood",
    "compare",
    "read_injections",
    "read_transits",
    "save_population",
]

# These handle files, and so live in `io`, which imports this package. They load on first use.
_IN_IO = {
    "read_injections": "side_tables",
    "read_transits": "transits",
    "save_population": "results.population",
}


def __getattr__(name: str) -> Any:
    if name not in _IN_IO:
        raise AttributeError(f"module 'eccbook.population' has no attribute {name!r}")
    return getattr(import_module(f"eccbook.io.{_IN_IO[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
