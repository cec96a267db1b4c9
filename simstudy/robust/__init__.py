"""Inference for one real trial, which may be small, uneven or skewed. docs/trial-methods.md derives it."""

from simstudy.robust.estimator import Robust
from simstudy.robust.randomization import Randomization

__all__ = ["Randomization", "Robust"]
