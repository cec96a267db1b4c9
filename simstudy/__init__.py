"""Simulate, assign and analyze finely stratified rerandomization designs.

Such a design matches units into small groups on a few key covariates, and redraws treatment until the other
covariates balance. It is from Max Cytrynbaum, *Finely Stratified Rerandomization Designs*.

Start with `help()` on one of these:

- `Study` and `run`, to compare designs by simulation. `Stratified` builds a design, and `Dominant` is a model of data.
- `advise`, `assign` and `analyze`, for a real experiment.

This one namespace has every public name. Those of designs, models and runs load when they are first used.
"""

from typing import TYPE_CHECKING

from simstudy import siblings
from simstudy.arm_effects import ArmEffects
from simstudy.assignment import Assignment
from simstudy.covariates import Covariates
from simstudy.data import Observed, Sample
from simstudy.errors import DesignError, EstimationError, InputError, SimstudyError
from simstudy.estimands import ATE, CATE, CLATE, LATE
from simstudy.estimators import Adjusted, Unadjusted
from simstudy.gmm import GMM, common_effect, log_odds_ratio
from simstudy.limit_law import LimitLaw
from simstudy.own_metrics import Metric
from simstudy.protocols import DGP, Design, Estimand, Estimate, Estimator, Fit, Interval
from simstudy.regression import Lin, PairedT, StrataFixedEffects, Student
from simstudy.replication import Outcome
from simstudy.robust.estimator import FirstStage, Robust
from simstudy.robust.randomization import Inverted, Randomization
from simstudy.simultaneous import Simultaneous
from simstudy.theory import Asymptotics, asymptotics
from simstudy.truth import Truth, superpopulation_value
from simstudy.weighted import Weighted

if TYPE_CHECKING:
    from designs import (
        Ball,
        Bernoulli,
        BestOf,
        BiasedCoin,
        Calibrated,
        Clustered,
        Criterion,
        Custom,
        Density,
        GramSchmidtWalk,
        Grouping,
        LinearDensity,
        LinearPropensity,
        LinearScore,
        Mahalanobis,
        MatchQuality,
        Minimax,
        Minimization,
        PairSwitching,
        PermutedBlocks,
        Propensity,
        Recommended,
        Rectangle,
        ScoreBalance,
        Stratified,
        from_groups,
        match,
        match_quality,
        pilot_beliefs,
    )
    from dgps import Arctan, Decaying, DiffuseLinear, Dominant, Fixed, Population, Quadratic, Untidy, impute, resample
    from runners import (
        Advice,
        Analysis,
        Assigned,
        Dask,
        Precision,
        Record,
        Result,
        Study,
        Table,
        advise,
        analyze,
        assign,
        imputed_population,
        load,
        read_table,
        replay,
        run,
        smallest_n,
        verify,
    )

    __version__: str
else:  # Hidden from type checkers, so that they still catch a misspelt name.

    def __getattr__(name: str) -> object:
        if name == "__version__":
            from importlib.metadata import version

            return version("simstudy")
        if name not in __all__:
            raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
        for package in map(siblings.import_sibling, ("designs", "dgps")):
            if name in package.__all__:
                return getattr(package, name)
        siblings.refuse_if_taken("runners")
        return getattr(siblings.import_sibling("runners"), name)


def __dir__() -> list[str]:
    return __all__


__all__ = [
    "ATE",
    "CATE",
    "CLATE",
    "DGP",
    "GMM",
    "LATE",
    "Adjusted",
    "Advice",
    "Analysis",
    "Arctan",
    "ArmEffects",
    "Assigned",
    "Assignment",
    "Asymptotics",
    "Ball",
    "Bernoulli",
    "BestOf",
    "BiasedCoin",
    "Calibrated",
    "Clustered",
    "Covariates",
    "Criterion",
    "Custom",
    "Dask",
    "Decaying",
    "Density",
    "Design",
    "DesignError",
    "DiffuseLinear",
    "Dominant",
    "Estimand",
    "Estimate",
    "EstimationError",
    "Estimator",
    "FirstStage",
    "Fit",
    "Fixed",
    "GramSchmidtWalk",
    "Grouping",
    "InputError",
    "Interval",
    "Inverted",
    "LimitLaw",
    "Lin",
    "LinearDensity",
    "LinearPropensity",
    "LinearScore",
    "Mahalanobis",
    "MatchQuality",
    "Metric",
    "Minimax",
    "Minimization",
    "Observed",
    "Outcome",
    "PairSwitching",
    "PairedT",
    "PermutedBlocks",
    "Population",
    "Precision",
    "Propensity",
    "Quadratic",
    "Randomization",
    "Recommended",
    "Record",
    "Rectangle",
    "Result",
    "Robust",
    "Sample",
    "ScoreBalance",
    "SimstudyError",
    "Simultaneous",
    "StrataFixedEffects",
    "Stratified",
    "Student",
    "Study",
    "Table",
    "Truth",
    "Unadjusted",
    "Untidy",
    "Weighted",
    "__version__",
    "advise",
    "analyze",
    "assign",
    "asymptotics",
    "common_effect",
    "from_groups",
    "impute",
    "imputed_population",
    "load",
    "log_odds_ratio",
    "match",
    "match_quality",
    "pilot_beliefs",
    "read_table",
    "replay",
    "resample",
    "run",
    "smallest_n",
    "superpopulation_value",
    "verify",
]
