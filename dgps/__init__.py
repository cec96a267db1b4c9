"""Data-generating processes: a random generator in, a sample out."""

from dgps.gaussian import Arctan, Decaying, DiffuseLinear, Dominant, Quadratic
from dgps.imputed import impute
from dgps.population import Population, resample

__all__ = ["Arctan", "Decaying", "DiffuseLinear", "Dominant", "Population", "Quadratic", "impute", "resample"]
