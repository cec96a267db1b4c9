"""Inference for one real trial, which may be small, uneven or skewed. docs/trial-methods.md derives it.

The arithmetic also serves a batch of assignments, as `trial` explains. That is why it indexes axes from the end.
"""

from simstudy.robust.estimator import Robust
from simstudy.robust.randomization import Randomization

__all__ = ["Randomization", "Robust"]
