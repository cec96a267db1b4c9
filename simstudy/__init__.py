"""Estimands, estimators, inference and limit theory for finely stratified rerandomization designs."""

from simstudy.assignment import Assignment
from simstudy.data import Covariates, Observed, Sample
from simstudy.errors import DesignError, EstimationError, InputError, SimstudyError
from simstudy.estimands import ATE, CATE, CLATE, LATE
from simstudy.estimators import Adjusted, Unadjusted
from simstudy.gmm import GMM, common_effect, log_odds_ratio
from simstudy.protocols import DGP, Design, Estimate, Estimator
from simstudy.regression import Lin, PairedT, StrataFixedEffects, Student
from simstudy.robust import Randomization, Robust
from simstudy.theory import asymptotics
from simstudy.truth import superpopulation_value
from simstudy.weighted import Weighted

__all__ = [
    "ATE",
    "CATE",
    "CLATE",
    "DGP",
    "GMM",
    "LATE",
    "Adjusted",
    "Assignment",
    "Covariates",
    "Design",
    "DesignError",
    "Estimate",
    "EstimationError",
    "Estimator",
    "InputError",
    "Lin",
    "Observed",
    "PairedT",
    "Randomization",
    "Robust",
    "Sample",
    "SimstudyError",
    "StrataFixedEffects",
    "Student",
    "Unadjusted",
    "Weighted",
    "asymptotics",
    "common_effect",
    "log_odds_ratio",
    "superpopulation_value",
]
