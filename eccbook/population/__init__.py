"""The distribution of any quantity, from each object's posterior samples (equations 7 to 13).

Start at `likelihood.py`. `inputs/` makes the rows that it sums, `models/` holds the densities that
weigh them, `samplers/` explores it, and `reports/` checks, compares and stores the result.
"""

from importlib import import_module
from typing import Any

from eccbook.population.inputs.selection import Completeness, Injections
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
    "compare",
    "read_injections",
    "save_population",
]

# These two handle files, and so live in `io`, which imports this package. They load on first use.
_IN_IO = {"read_injections": "side_tables", "save_population": "results.population"}


def __getattr__(name: str) -> Any:
    if name not in _IN_IO:
        raise AttributeError(f"module 'eccbook.population' has no attribute {name!r}")
    return getattr(import_module(f"eccbook.io.{_IN_IO[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
