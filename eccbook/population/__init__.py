"""The distribution of any quantity, from each object's posterior samples (equations 7 to 13)."""

from eccbook.population.binned import GaussianProcess, Step
from eccbook.population.compare import compare
from eccbook.population.composite import Conditional, Joint, Mixture
from eccbook.population.families import Beta, Exponential, Gaussian, LogNormal, PowerLaw, Rayleigh
from eccbook.population.inputs import read_injections
from eccbook.population.likelihood import Likelihood
from eccbook.population.model import Model
from eccbook.population.selection import Injections
from eccbook.population.store import save_population

__all__ = [
    "Beta",
    "Conditional",
    "Exponential",
    "Gaussian",
    "GaussianProcess",
    "Injections",
    "Joint",
    "Likelihood",
    "LogNormal",
    "Mixture",
    "Model",
    "PowerLaw",
    "Rayleigh",
    "Step",
    "compare",
    "read_injections",
    "save_population",
]
