"""Interim priors: the p₀ under which an object was sampled, which equation 9 divides out."""

from eccbook.density import CHOICES, InterimPrior

__all__ = ["CHOICES", "InterimPrior"]
