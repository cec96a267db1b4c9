"""Finely stratified rerandomization: a grouping plus an acceptance rule."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from designs.criteria.base import Criterion
from designs.criteria.calibrated import Calibrated
from designs.criteria.drawers import AcceptAny, Drawer
from designs.criteria.linear import BestOf, Mahalanobis
from designs.criteria.propensity import Propensity
from designs.draws.arms import candidates_for
from designs.draws.candidates import Balance
from designs.draws.layout import Layout
from designs.grouping import Grouping
from designs.groups import Groups
from designs.redrawer import Redrawer
from designs.suitable import check_criterion_for, independent_covariates
from simstudy.arrays import Ints
from simstudy.assignment import Assignment, check_directions
from simstudy.covariates import Columns, Covariates
from simstudy.errors import InputError
from simstudy.protocols import StagedDesign
from simstudy.theory import LimitDesign

# These never read the outcome's slopes. Any other criterion might, even a subclass of one of them.
BLIND_CRITERIA = (Mahalanobis, Calibrated, BestOf, Propensity)


@dataclass(frozen=True)
class Stratified(StagedDesign):
    """The paper's design: form groups of similar units, then draw treatment within them until it is balanced.

    Matching balances a few covariates in every respect, but works less well with each one that is added.
    Rerandomization, which is drawing again until a criterion accepts, then balances the means of many more. With the
    default grouping and no criterion, this is complete randomization.

    Parameters
    ----------
    grouping : Grouping, optional
        How to form the groups, and what share of each to treat. By default, half of one group of all units.
    criterion : Criterion, optional
        Which draws to accept, such as `Mahalanobis()`. By default the first draw stands.
    balance : str or list of str, default "all"
        The covariates that the criterion balances, which the paper calls h.
        Give names, positions such as `"0:4"`, products such as `"age*male"`, or sets such as "all".
    adjust_for : str or list of str, optional
        The covariates that estimators adjust for. By default, those in `balance`.
    drop_matched : bool, default False
        Leave out of both `balance` and `adjust_for` any matching covariate, and any product of them.

    See Also
    --------
    Recommended : This design with settings that suit a real trial.

    Notes
    -----
    This is the definition "Stratified Rerandomization" in the paper's section "Framework and Designs". Every
    candidate is a fresh draw within the same groups, so all accepted assignments are equally likely. `assign` raises
    `DesignError` if the criterion accepts none.

    Examples
    --------
    Pair the units on the first covariate, and rerandomize on the other two:

    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 3))
    >>> covariates = simstudy.Covariates(x)
    >>> pairs = simstudy.Grouping(match_on="x1")
    >>> design = simstudy.Stratified(pairs, simstudy.Mahalanobis(), balance=["x2", "x3"])
    >>> assignment = design.assign(covariates, rng)
    >>> int(assignment.treatment.sum()), assignment.draws
    (50, 733)
    >>> treated = assignment.treatment == 1
    >>> (x[treated].mean(axis=0) - x[~treated].mean(axis=0)).round(3)  # By chance alone, about 0.2 each.
    array([-0.028,  0.009,  0.007])
    """

    grouping: Grouping = field(default_factory=Grouping)
    criterion: Criterion | None = None
    balance: Columns = "all"
    adjust_for: Columns = None
    drop_matched: bool = False

    @property
    def uses_prior(self) -> tuple[str, ...]:
        """Which advance knowledge of the outcome the design may read. A study shares its work where that is equal.

        Returns
        -------
        tuple of str
            Any of "importance" (matching weights) and "slopes" (the outcome's coefficients).
        """
        if self.criterion is None or type(self.criterion) in BLIND_CRITERIA:
            return self.grouping.uses_prior
        return (*self.grouping.uses_prior, "slopes")

    @property
    def share(self) -> float:
        """Each unit's probability of treatment, p.

        Returns
        -------
        float
            The grouping's share, as a number.
        """
        return self.grouping.probability

    def prepare(self, covariates: Covariates, layout: Layout) -> tuple[Drawer, tuple[str, ...]]:
        """Set up the criterion for these units, so that many assignments can share the work.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.
        layout : Layout
            The groups and how many of each are treated, from `Groups.layout`.

        Returns
        -------
        drawer : callable
            Takes a random generator and returns a `Draw`, which is one accepted assignment.
        notes : tuple of str
            A notice of any balance covariates that were dropped, as constant within groups or collinear.

        Raises
        ------
        InputError
            If there are too many balance covariates. You can balance at most n/2, and fewer than n less the number
            of groups.
        """
        if self.criterion is None:
            return AcceptAny(layout), ()
        terms = self._terms(covariates, self.balance)
        if not terms:
            return AcceptAny(layout), ()
        check_criterion_for(layout, self.criterion)
        candidates = candidates_for(covariates.shared(terms), layout, covariates.prior("slopes", terms))
        kept = independent_covariates(candidates)
        check_directions(int(kept.sum()), len(covariates), len(layout.sizes))
        drawer = self.criterion.prepare(candidates)
        dropped = ", ".join(term for term, keep in zip(terms, kept, strict=True) if not keep)
        if dropped:
            return drawer, (f"Dropped from balancing, as constant within groups or collinear: {dropped}.",)
        return drawer, ()

    def draw(self, covariates: Covariates, groups: Groups, rng: np.random.Generator) -> Assignment:
        """Draw treatment within groups that are already formed. This is the second half of `assign`.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.
        groups : Groups
            From `grouping.form`.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignment
            Who is treated, with all that an estimator needs to know about the design.

        Raises
        ------
        InputError
            If there are too many balance covariates.
        DesignError
            If the criterion accepts no candidate.
        """
        return self.redrawer(covariates, groups, rng).one(rng)

    def redrawer(self, covariates: Covariates, groups: Groups, rng: np.random.Generator) -> Redrawer:
        """Do all of `draw` but the drawing, so that many assignments can share the work.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.
        groups : Groups
            From `grouping.form`.
        rng : numpy.random.Generator
            Rounds the number treated, in any group that needs it.

        Returns
        -------
        Redrawer
            Its `one(rng)` draws an assignment, and its `many(count, rng)` a batch of them.
        """
        layout = groups.layout(rng)
        drawer, notes = self.prepare(covariates, layout)
        terms = self._terms(covariates, self.adjust_for)
        return Redrawer(groups, layout, drawer, h=covariates.shared(terms), h_names=terms, notes=groups.notes + notes)

    def stratified_on(self, covariates: Covariates) -> tuple[str, ...]:
        """The covariates that the groups hold fixed, and that the large-sample theory conditions on.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units before treatment.

        Returns
        -------
        tuple of str
            The names of the matching covariates, and then those of the strata.
        """
        return covariates.expand(self.grouping.match_on) + covariates.expand(self.grouping.strata)

    def limit(self, covariates: Covariates, cells: Ints, inflation: float, rng: np.random.Generator) -> LimitDesign:
        """What `asymptotics` needs to know about this design.

        Parameters
        ----------
        covariates : Covariates
            A population, or a large sample that stands for one.
        cells : ndarray of int
            Each unit's group, numbered from 0. The units of a group share their `stratified_on` values.
        inflation : float
            A factor on covariances within those groups, to make up for the degrees of freedom that their means cost.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        LimitDesign
            The names of the covariates that are adjusted for and balanced, and the large-sample law of the accepted
            imbalance. That is None if nothing is rerandomized.
        """
        if self.grouping.arms is not None:
            raise InputError("The limit theory is for a treated and a control arm.")
        terms = self._terms(covariates, self.balance)
        balance = Balance(
            h=covariates.select(terms),
            groups=cells,
            share=self.share,
            slopes=covariates.prior("slopes", terms),
            inflation=inflation,
        )
        imbalance = None
        if self.criterion is not None and terms and balance.covariance.any():
            imbalance = self.criterion.limit(balance, rng)
        return LimitDesign(adjust_for=self._terms(covariates, self.adjust_for), balance=terms, imbalance=imbalance)

    def _terms(self, covariates: Covariates, columns: Columns) -> tuple[str, ...]:
        """The single columns and products in a selection, which defaults to `balance`."""
        terms = covariates.expand(self.balance if columns is None else columns)
        if self.drop_matched:
            return _unmatched(terms, covariates.expand(self.grouping.match_on))
        return terms


@lru_cache(maxsize=256)
def _unmatched(terms: tuple[str, ...], matched: tuple[str, ...]) -> tuple[str, ...]:
    """The terms that are neither matched on, nor a product of columns that are."""
    kept = []
    for term in terms:
        factors = {factor.strip() for factor in term.split("*")}
        if term not in matched and not factors.issubset(matched):
            kept.append(term)
    return tuple(kept)
