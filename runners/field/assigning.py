"""Assigning a real experiment with the design that the simulations measure."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from designs import Calibrated, Recommended, match_quality
from designs.grouping import Groups
from runners.field.record import ADDED, Record
from runners.field.roster import Roster
from runners.field.units import listed
from runners.files import PathLike, versions
from runners.sweep.spec import describe
from runners.sweep.worker import one_thread
from simstudy import Covariates, InputError
from simstudy.arrays import Floats, Ints, members
from simstudy.errors import check_count
from simstudy.frames import FrameReader, Names, name_list
from simstudy.linalg import standardize
from simstudy.seeds import stream

_STRATA = " strata"  # No column can have this name, since names are trimmed.


@dataclass(frozen=True)
class Assigned:
    """`data` is the input with `treatment` and `group` added."""

    data: pd.DataFrame
    balance: pd.DataFrame
    record: Record

    def save(self, out: PathLike, force: bool = False) -> list[Path]:
        """Write the data to `out`, and beside it the record, the balance table and the love plot."""
        from runners.field.writer import save

        return save(self, Path(out), force)


def assign(
    data: pd.DataFrame,
    *,
    id: str | None = None,
    match_on: Names = None,
    balance: Names = None,
    treated: float | str = "1/2",
    accept: float | str | None = None,
    seed: int | None = None,
    strata: Names = None,
    cluster: str | None = None,
    weights: Sequence[float] | None = None,
    group_size: int | None = None,
    criterion: Any = None,
    categorical: Names = None,
) -> Assigned:
    """Match on `match_on` within `strata`, then redraw until `balance` is accepted.

    This runs `designs.Recommended`. `accept` is the rate of its default criterion. `weights` multiply the
    standardized matching covariates. With no `seed`, a fresh one is drawn and recorded.
    """
    seed = secrets.randbelow(10**9) if seed is None else seed
    check_count("seed", seed, 0)
    reader, key, rest = FrameReader(data, categorical), name_list(match_on), name_list(balance)
    if len(data) < 2:
        raise InputError(f"An experiment needs at least 2 units; got {len(data)}.")
    if clash := [name for name in ADDED if reader.places(name)]:
        raise InputError(f"The data already have a column {clash[0]!r}, which assign adds. Rename it first.")
    if criterion is not None and accept is not None:
        raise InputError("Give accept or a criterion, not both: a criterion has its own acceptance_rate.")
    if not rest and (criterion is not None or accept is not None):
        reader.notes.append("There are no balance covariates, so treatment was drawn once.")
    rule = criterion or Calibrated(acceptance_rate=accept)
    design = Recommended(key, rest, _STRATA, treated, rule, weights, group_size)
    roster = Roster.read(reader, id, cluster, key + rest, strata)
    known, units = roster.covariates, roster.units
    covariates = Covariates(np.column_stack([known.values, roster.strata]), (*known.names, _STRATA), known.sets)
    with one_thread():
        allocation = design.allocate(covariates, stream(seed, "groups"), stream(seed, "draw"))

    assignment, groups = allocation.assignment, allocation.groups
    names = units.names or [f"row {row + 1}" for row in range(len(units))]
    leftover = [names[unit] for unit in groups.leftover]
    notes = [*reader.notes, *assignment.notes]
    if leftover:
        notes.append(f"{len(leftover)} leftover unit(s) keep probability {groups.share}: {listed(leftover, 20)}.")
    if assignment.failed_fits:
        notes.append(f"{assignment.failed_fits} candidate(s) were rejected because their fit failed.")
    settings = {
        "id": id,
        "match_on": key,
        "balance": rest,
        "treated": str(groups.share),
        "strata": name_list(strata),
        "cluster": cluster,
        "weights": None if weights is None else list(map(float, weights)),
        "group_size": group_size,
        "criterion": describe(allocation.criterion),
        "categorical": name_list(categorical),
    }
    roles = {name: allocation.role(name) for name in known.names}
    record = Record(
        settings=settings,
        seed=int(seed),
        input={"rows": len(data), "file_sha256": data.attrs.get("sha256"), "values_sha256": roster.digest()},
        versions=versions(),
        draws=assignment.draws,
        matching=_quality(groups),
        notes=notes,
        leftover=leftover,
        h_names=list(assignment.h_names),
        units=units.names,
        treatment=assignment.treatment,
        groups=groups.labels,
        cells=groups.joined,
        merged_strata=groups.merged_strata,
        strata=groups.strata,
        psi=groups.psi,
        h=np.asarray(assignment.h),
        acceptance=None if allocation.acceptance is None else allocation.acceptance._asdict(),
        roles=roles,
    )
    added = data.copy().assign(treatment=assignment.treatment[units.of_row], group=groups.labels[units.of_row] + 1)
    return Assigned(added, _balance_table(known, roles, assignment.treatment), record)


def _quality(groups: Groups) -> dict[str, float] | None:
    """The mean cost for each unit, and a bound on it. Pairs were proved optimal when they were formed."""
    if not groups.psi.shape[1] or not groups.labels.any():
        return None
    bound = groups.match_cost
    if np.bincount(groups.labels).max() > 2:
        blocks = [rows for rows in members(groups.strata) if len(rows) > 1]
        bound = sum(match_quality(groups.psi[rows], groups.labels[rows]).lower_bound for rows in blocks) / len(
            groups.psi
        )
    return {"cost": groups.match_cost, "lower_bound": min(bound, groups.match_cost)}


def _balance_table(known: Covariates, roles: dict[str, str], treatment: Ints) -> pd.DataFrame:
    def means(columns: Floats, arm: int) -> Floats:
        return (treatment == arm) @ columns / (treatment == arm).sum()

    z = standardize(known.values)
    return pd.DataFrame(
        {
            "covariate": known.names,
            "role": [roles[name] for name in known.names],
            "mean_treated": means(known.values, 1),
            "mean_control": means(known.values, 0),
            "standardized_difference": means(z, 1) - means(z, 0),
        }
    )
