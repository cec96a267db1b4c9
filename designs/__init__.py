"""Designs: covariates in, an assignment out."""

from designs.clustered import Clustered
from designs.criteria.base import Criterion
from designs.criteria.calibrated import Calibrated
from designs.criteria.custom import Custom
from designs.criteria.fitted import Density, LinearDensity, LinearScore, ScoreBalance
from designs.criteria.linear import BestOf, Mahalanobis
from designs.criteria.minimax import Ball, Minimax, Rectangle, pilot_beliefs
from designs.criteria.propensity import LinearPropensity, Propensity
from designs.design import Stratified
from designs.grouping import Grouping
from designs.matching.groups import match
from designs.matching.quality import MatchQuality, match_quality
from designs.merging import from_groups
from designs.recommended import Recommended
from designs.rivals import Bernoulli, GramSchmidtWalk
from designs.sequential import BiasedCoin, Minimization, PermutedBlocks
from designs.switching import PairSwitching

__all__ = [
    "Ball",
    "Bernoulli",
    "BestOf",
    "BiasedCoin",
    "Calibrated",
    "Clustered",
    "Criterion",
    "Custom",
    "Density",
    "GramSchmidtWalk",
    "Grouping",
    "LinearDensity",
    "LinearPropensity",
    "LinearScore",
    "Mahalanobis",
    "MatchQuality",
    "Minimax",
    "Minimization",
    "PairSwitching",
    "PermutedBlocks",
    "Propensity",
    "Recommended",
    "Rectangle",
    "ScoreBalance",
    "Stratified",
    "from_groups",
    "match",
    "match_quality",
    "pilot_beliefs",
]
