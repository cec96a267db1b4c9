"""Assigning a real experiment from Python."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from designs.criteria.calibrated import Calibrated
from designs.matching.groups import checked_effort
from designs.within_strata import is_matrix
from runners.field.allocation import by_stratum, chosen_arms
from runners.field.assigning import allocate
from runners.field.matching_rules import OWN_MATRIX, name_sets
from runners.field.units import cluster_columns
from runners.files.safely import PathLike, user_path
from runners.output import console, showing, trials
from runners.output.assignment_files import write_assignment
from runners.output.formats import Display
from runners.results.record import ADDED, Options, Record
from simstudy.errors import InputError, check_count, check_number
from simstudy.frames import FrameReader, Names, name_list
from simstudy.reading.answers import MissingCodes, named_codes
from simstudy.reading.conditions import Conditions, conditions


@dataclass(frozen=True)
class Assigned:
    """What `assign` returns. Call `save`, since `analyze` will need the record.

    Parameters
    ----------
    data : pandas.DataFrame
        The input, with two more columns: `treatment`, which is 1 or 0 or the arm's label, and `group`,
        which counts from 1.
    balance : pandas.DataFrame
        A row for each covariate, with its `role`, its mean in each arm, and their `standardized_difference`.
    record : Record
        How the assignment was made. Its `notes` say what had to be assumed or changed.

    Examples
    --------
    >>> import pandas as pd
    >>> import simstudy
    >>> assigned = simstudy.assign(pd.DataFrame({"age": [31, 55, 29, 58]}), match_on="age", seed=1)
    >>> [path.name for path in assigned.save("trial.csv")]
    ['trial.csv', 'trial.json', 'trial.balance.csv', 'trial.love.png']
    """

    data: pd.DataFrame
    balance: pd.DataFrame
    record: Record

    def _table(self) -> Display:
        return trials.balance_table(self.balance)._replace(notes=console.as_notices(self.record.notes))

    def __repr__(self) -> str:
        return showing.as_text(self._table(), trials.assignment_summary(self.record))

    def _repr_html_(self) -> str:
        return showing.as_html(self._table(), trials.assignment_summary(self.record))

    def save(self, out: PathLike, force: bool = False) -> list[Path]:
        """Write the data, and beside it the record, the balance table and a plot of the balance.

        Parameters
        ----------
        out : str or path
            The file for the data: .csv, .tsv, .xlsx, .dta or .parquet.
        force : bool
            Replace an existing assignment.

        Returns
        -------
        list of pathlib.Path
            The four files.

        Raises
        ------
        InputError
            If one of them exists. None is written then.
        """
        return list(write_assignment(self.data, self.balance, self.record, user_path(out), force))


def assign(
    data: pd.DataFrame,
    *,
    id: str | None = None,
    match_on: Names = None,
    balance: Names = None,
    treated: float | str | Mapping[Any, float | str] = "1/2",
    accept: float | str | None = None,
    seed: int | None = None,
    strata: Names = None,
    cluster: Names = None,
    weights: Sequence[float] | None = None,
    group_size: int | None = None,
    criterion: Any = None,
    categorical: Names = None,
    missing: MissingCodes = None,
    where: Conditions = None,
    distance: Any = None,
    caliper: float | Mapping[str, float] | None = None,
    together: Sequence[Any] | None = None,
    apart: Sequence[Any] | None = None,
    effort: int | None = None,
    arms: Any = None,
    factors: Names = None,
    n_treated: int | str | Mapping[Any, int] | None = None,
) -> Assigned:
    """Assign treatment in a real experiment.

    Units are matched into small groups on `match_on`. Treatment is drawn within each group, and drawn again until
    the arms are alike on `balance`. The design is `Recommended`, so a study can measure how it does.

    Parameters
    ----------
    data : pandas.DataFrame
        A row for each unit, or for each person in a cluster. A text covariate becomes an indicator for each level.
        A missing number becomes the median, with an indicator.
    id : str, optional
        The column of unit IDs. With it, the order of the rows does not matter, now or at analysis.
    match_on : str or list of str, optional
        The few covariates that best predict the outcome (the paper's psi). One string may hold several names with
        commas between them.
    balance : str or list of str, optional
        The other covariates (the paper's h). "a*b" stands for a product.
    treated : float or str or dict
        The share to treat, such as "1/3". Or one for each of the `strata`, as a dict or as the name of a column.
    accept : float or str, optional
        The share of assignments that count as balanced. By default 1/500, or more if the trial is so small that
        too few would be left.
    seed : int, optional
        The same data and seed give the same assignment. By default a fresh one is drawn, and recorded.
    strata : str or list of str, optional
        Columns such as the site. Units are matched only to others with the same values.
    cluster : str or list of str, optional
        The column of clusters, to assign whole clusters by the means of their rows. Give several, such as the
        district and the village, if a name is used more than once.
    weights : list of float, optional
        One for each of `match_on`, which multiplies it once it is standardized.
    group_size : int, optional
        By default the denominator of `treated`, up to 10.
    criterion : Criterion, optional
        Another acceptance rule, such as `BestOf(1000)`, in place of `accept`.
    categorical : str or list of str, optional
        Columns whose numbers are categories.
    missing : str or number or list or dict, optional
        Codes that stand for no answer: `[-999, -888]` in every column, or `{"age": 99}` in one.
    where : str or list of str or dict, optional
        Use only the rows that meet every condition, such as "visit=2", "site!=pilot" or `{"arm": ["A", "B"]}`.
        The others are not in the result.
    distance : {"euclidean", "mahalanobis", "rank"} or pandas.DataFrame or ndarray, optional
        What to match by, as for `match`. By default, Euclidean distance in standard deviations. A DataFrame has each
        pair's cost, with IDs as its index and columns. An array follows the rows of `data`.
    caliper : float or dict, optional
        The greatest distance between two units of a group. Or the most that they may differ in some columns, in those
        columns' own units, as in `{"age": 5}`.
    together : list, optional
        Sets of IDs, such as `[("u1", "u2")]`, that must each be in one group.
    apart : list, optional
        Sets of IDs of which no two may share a group.
    effort : int, optional
        How hard to search for groups of three or more, from 0 to 100. The default is 1.
    arms : str or list of str or dict, optional
        Named arms, with the control first and each one's count in a group: `{"control": 2, "cash": 1, "training": 1}`
        or "control:2,cash:1,training:1". The column `treatment` then holds these labels.
    factors : str or list of str, optional
        Two to four treatments, of which every combination is an arm. Each also gets a column of 1 or 0.
    n_treated : int or str or dict, optional
        The number to treat, in place of a share: in all, or in each stratum as for `treated`.

    Returns
    -------
    Assigned

    Raises
    ------
    InputError
        If a column or a setting cannot be used.
    DesignError
        If the rules for matching cannot be met, or `criterion` accepts no assignment.

    Examples
    --------
    >>> import pandas as pd
    >>> import simstudy
    >>> units = pd.DataFrame({"name": list("ABCDEF"), "age": [31, 55, 29, 58, 42, 44]})
    >>> simstudy.assign(units, id="name", match_on="age", seed=1).data
      name  age  treatment  group
    0    A   31          1      1
    1    B   55          0      3
    2    C   29          0      1
    3    D   58          1      3
    4    E   42          1      2
    5    F   44          0      2
    """
    if seed is None:
        seed = secrets.randbelow(10**9)
    check_count("seed", seed, 0)
    reader = FrameReader(data, categorical, missing)
    reader.pick(where)
    if len(reader.frame) < 2:
        raise InputError(f"An experiment needs at least 2 units; got {len(reader.frame)}.")
    named = chosen_arms(arms, factors)
    if (named is not None) + (n_treated is not None) + (treated != "1/2") > 1:
        raise InputError("Give only one of arms or factors, a treated share, and a number treated.")
    shares = by_stratum(reader, treated)
    if named and set(map(str.casefold, named.factors)) & set(ADDED):
        raise InputError("assign adds the columns treatment and group, so a factor needs another name.")
    for name in (*ADDED, *(named.factors if named else ())):
        if reader.places(name):
            raise InputError(f"The data already have a column {name!r}, which assign adds. Rename it first.")
    if criterion is not None and accept is not None:
        raise InputError("Give accept or a criterion, not both: a criterion has its own acceptance_rate.")
    if not name_list(balance) and (criterion is not None or accept is not None):
        reader.notes.append("There are no balance covariates, so treatment was drawn once.")
    clusters = cluster_columns(reader, cluster)
    options = Options(
        id=id,
        match_on=name_list(match_on),
        balance=name_list(balance),
        treated=treated if shares is None and not isinstance(treated, Mapping) else "1/2",
        strata=name_list(strata),
        cluster=clusters[0] if len(clusters) == 1 else clusters or None,
        weights=weights,
        group_size=group_size,
        criterion=None,
        categorical=name_list(categorical),
        missing=[list(code) for code in named_codes(missing)],
        where=[list(condition) for condition in conditions(where)],
        dates=data.attrs.get("dates"),
        distance=OWN_MATRIX if is_matrix(distance) else distance,
        caliper=_plain_caliper(caliper),
        together=name_sets("together", together),
        apart=name_sets("apart", apart),
        effort=None if effort is None else int(checked_effort(effort)),
        arms=None if named is None else [list(arm) for arm in zip(named.names, named.counts, strict=True)],
        treated_by_stratum=shares,
        n_treated=_number_treated(reader, n_treated),
    )
    rule = criterion or Calibrated(acceptance_rate=accept)
    return Assigned(*allocate(reader, options, rule, int(seed), matrix=distance if is_matrix(distance) else None))


def _number_treated(reader: FrameReader, given: Any) -> int | dict[str, str] | str | None:
    if given is None:
        return None
    found = by_stratum(reader, given)
    if found:
        return found
    if not str(given).strip().isdecimal():
        raise InputError(
            f"The number treated must be a whole number, a column, or like north=10,south=5; got {given!r}."
        )
    return int(given)


def _plain_caliper(caliper: Any) -> Any:
    """As a record can store it."""
    if caliper is None:
        return None
    if isinstance(caliper, Mapping):
        return {str(name).strip(): _plain_caliper(width) for name, width in caliper.items() if width is not None}
    check_number("caliper", caliper, 0)
    return float(caliper)
