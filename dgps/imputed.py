"""A population from a two-arm experiment, with the unobserved arm imputed as in the paper's appendix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dgps.learners import FOLDS, draw_outcome, draw_takeup
from dgps.population import Population
from simstudy.arrays import Bools, Floats, Ints
from simstudy.covariates import Covariates
from simstudy.data import Sample
from simstudy.errors import InputError, check_count, proportion
from simstudy.linalg import standardize as standardized
from simstudy.seeds import stream

if TYPE_CHECKING:  # Workers only draw rows, so they need not wait for pandas.
    import pandas as pd

    from simstudy.frames import FrameReader
    from simstudy.reading.answers import MissingCodes
    from simstudy.reading.conditions import Conditions

SMALLEST_ARM = 2 * FOLDS


def impute(
    data: "pd.DataFrame",
    outcome: str,
    treatment: str,
    covariates: Sequence[str],
    takeup: str | None = None,
    strata: str | None = None,
    ordinals: Mapping[str, Sequence[str]] | None = None,
    standardize: Sequence[str] = (),
    interactions: Sequence[str] = (),
    transform_share: float | str | None = None,
    seed: int = 0,
    missing: "MissingCodes" = None,
    where: "Conditions" = None,
) -> Population:
    """Turn a finished experiment into a population to simulate from, by imputing each unit's unobserved outcome.

    A simulation needs every unit's outcome under both treatment and control. Each unit keeps the one that was
    observed. The other is drawn from a normal law whose mean and variance are predicted from its covariates.

    Parameters
    ----------
    data : pandas.DataFrame
        The experiment, with a row for each unit.
    outcome : str
        The outcome's column. Rows without one are left out.
    treatment : str
        The column that says who was assigned to treatment.
    covariates : sequence of str
        Columns measured before treatment. Text becomes indicators, and a missing number becomes the median.
    takeup : str, optional
        The column that says who took the treatment up, if not everyone assigned to it did. No control may have.
    strata : str, optional
        A column of coarse strata. It becomes a covariate of codes that is outside the set "all", and does not enter
        the predictions.
    ordinals : mapping of str to sequence of str, optional
        More covariates, each built from mutually exclusive dummy columns, lowest level first. Its value is 1 for the
        first dummy, 2 for the second and so on, or 0 for none.
    standardize : sequence of str, optional
        The covariates to give mean 0 and variance 1.
    interactions : sequence of str, optional
        Products such as `"age*male"` to add to the set "all", which otherwise holds the covariates.
    transform_share : float or str, optional
        The experiment's probability of treatment, p. If it is given, the models are fitted over all rows, as in the
        paper: the treated arm's to Y Z / p, where Z is the assignment. By default they are fitted within each arm,
        which is less noisy and does not depend on the outcome's level.
    seed : int, default 0
        Fixes the fits and the imputed values.
    missing : str or number or list or dict, optional
        Codes that stand for no answer: `[-999, -888]` in every column, or `{"age": 99}` in one.
    where : str or list of str or dict, optional
        Use only the rows that meet every condition, such as "visit=2", "site!=pilot" or `{"arm": ["A", "B"]}`.

    Returns
    -------
    Population
        The units with both outcomes, and with take-up under both assignments if `takeup` was given.

    Raises
    ------
    InputError
        If a column is unknown or unusable, an arm has fewer than 10 units, or a control took the treatment up.

    Notes
    -----
    This follows the paper's appendix "Empirical Application Details". The mean is a LASSO and the variance a random
    forest, both cross-validated, on the covariates and all their pairwise products. A unit that would not take the
    treatment up has its observed outcome in both arms.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> trial = pd.DataFrame({"baseline": rng.normal(size=100), "treated": np.arange(100) % 2})
    >>> trial["score"] = trial["baseline"] + 2 * trial["treated"] + rng.normal(0, 0.1, 100)
    >>> units = simstudy.impute(trial, "score", "treated", ["baseline"]).population()
    >>> round(float(np.mean(units.y1 - units.y0)), 1)
    2.0
    """
    from simstudy.frames import FrameReader

    check_count("seed", seed, 0)
    reader = FrameReader(data, missing=missing)
    reader.pick(where)
    y, rows = reader.present(outcome)
    assigned = _complete_binary(reader, treatment, rows)
    if min(assigned.sum(), (~assigned).sum()) < SMALLEST_ARM:
        raise InputError(f"Imputation needs at least {SMALLEST_ARM} units in each arm of {treatment!r}.")
    took_up = None
    if takeup is not None:
        took_up = _complete_binary(reader, takeup, rows)
        if took_up[~assigned].any():
            raise InputError(f"Imputation assumes one-sided noncompliance, but some controls have {takeup} = 1.")

    base = _base_covariates(reader, rows, covariates, ordinals, standardize)
    all_terms = base.expand([*base.names, *interactions])
    known = replace(base, sets={**base.sets, "all": all_terms})
    if strata is not None:
        values = np.column_stack([base.values, reader.levels(strata, rows)])
        known = replace(known, values=values, names=(*base.names, strata))

    x = _with_pairwise_products(base.values)
    rng = stream(seed, "imputation")
    y0, y1 = _both_outcomes(x, y, assigned, transform_share, rng)
    units = Sample(known, y0, y1)
    if took_up is not None:
        complies = np.where(assigned, took_up, draw_takeup(x, took_up, assigned, rng))
        # Exclusion: no take-up, no effect.
        y0 = np.where(complies, y0, y)
        y1 = np.where(complies, y1, y)
        units = Sample(known, y0, y1, takeup0=np.zeros(len(y)), takeup1=complies.astype(float))
    return Population(units=units, notes=tuple(reader.notes), synthetic=bool(data.attrs.get("synthetic")))


def _complete_binary(reader: "FrameReader", name: str, rows: Ints) -> Bools:
    column = reader.binary(name)[rows]
    missing = np.isnan(column).sum()
    if missing:
        raise InputError(f"Column {name!r} is missing for {missing} unit(s). Fill it in.")
    return column == 1


def _base_covariates(
    reader: "FrameReader",
    rows: Ints,
    names: Sequence[str],
    ordinals: Mapping[str, Sequence[str]] | None,
    to_standardize: Sequence[str],
) -> Covariates:
    """The covariates that the models are fitted to, before their products."""
    plain = reader.covariates(names, rows, flag_missing=False)
    columns = dict(zip(plain.names, plain.values.T, strict=True))
    if ordinals:
        for name, dummies in ordinals.items():
            columns[name] = _ordinal(reader, rows, dummies)
    if not columns:
        raise InputError("Imputation needs at least one covariate.")
    base = Covariates(np.column_stack(list(columns.values())), tuple(columns), plain.sets)
    chosen = np.isin(base.names, base.expand(to_standardize))
    return replace(base, values=np.where(chosen, standardized(base.values), base.values))


def _ordinal(reader: "FrameReader", rows: Ints, dummies: Sequence[str]) -> Floats:
    """The rank of the highest dummy that each unit has, from 1, or 0 for none."""
    ranks = []
    for rank, dummy in enumerate(dummies, start=1):
        has_it = reader.binary(dummy)[rows] == 1
        ranks.append(np.where(has_it, rank, 0))
    return np.max(ranks, axis=0).astype(float)


def _with_pairwise_products(values: Floats) -> Floats:
    z = standardized(values)
    first, second = np.triu_indices(z.shape[1], 1)
    products = z[:, first] * z[:, second]
    return standardized(np.column_stack([z, products]))


def _both_outcomes(
    x: Floats, y: Floats, assigned: Bools, transform_share: float | str | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each unit's outcome under control and under treatment: the observed one, and a drawn one."""
    treated_share = None
    control_share = None
    if transform_share is not None:
        treated_share = float(proportion("transform_share", transform_share))
        control_share = 1 - treated_share
    drawn_control = draw_outcome(x, y, ~assigned, control_share, rng)
    drawn_treated = draw_outcome(x, y, assigned, treated_share, rng)
    return np.where(assigned, drawn_control, y), np.where(assigned, y, drawn_treated)
