"""Data-generating processes: a random generator in, a sample out."""

from dgps.fixed import Fixed
from dgps.gaussian import Arctan, Decaying, DiffuseLinear, Dominant, Quadratic
from dgps.imputed import impute
from dgps.population import Population, resample
from dgps.untidy import Untidy

__all__ = [
    "Arctan",
    "Decaying",
    "DiffuseLinear",
    "Dominant",
    "Fixed",
    "Population",
    "Quadratic",
    "Untidy",
    "impute",
    "resample",
]
