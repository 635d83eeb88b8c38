"""The distribution of any quantity, from each object's posterior samples (equations 7 to 13).

Start at `likelihood.py`. `inputs/` makes the rows that it sums, `models/` holds the densities that
weigh them, `samplers/` explores it, and `reports/` checks, compares and stores the result.
"""

from eccbook.population.inputs.files import read_injections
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
from eccbook.population.reports.store import save_population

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
