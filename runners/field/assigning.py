"""Running a design on the units of a file, and recording what it did."""

from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from designs.criteria.base import Criterion
from designs.matching.rules import Unmatchable
from designs.recommended import Allocation, Recommended
from designs.tightness import tightness
from runners.components.spec import describe
from runners.field.allocation import share_of_total, unit_shares
from runners.field.arm_columns import with_arms
from runners.field.matching_rules import OWN_MATRIX, matrix_in_order, place_sets
from runners.field.roster import Roster
from runners.installation import versions
from runners.results.record import Options, Record
from runners.threads import one_thread
from simstudy.assignment import Assignment
from simstudy.balance import balance
from simstudy.covariates import Covariates
from simstudy.errors import listed
from simstudy.frames import FrameReader
from simstudy.seeds import stream

STRATA = " strata"  # No column can have this name, since names are trimmed.
SHARES = " shares"


class Allocated(NamedTuple):
    """The fields of the public `Assigned`."""

    data: pd.DataFrame
    balance: pd.DataFrame
    record: Record


def allocate(reader: FrameReader, options: Options, criterion: Criterion, seed: int, matrix: Any = None) -> Allocated:
    """The record has these `options`, but with the share and the criterion that were really used."""
    roster = Roster.read(reader, options.id, options.cluster, options.covariates(), options.strata)
    units = roster.units
    known = roster.covariates
    added: dict[str, np.ndarray] = {STRATA: roster.strata}
    share = options.treated
    if isinstance(options.n_treated, int):
        share = share_of_total(options.n_treated, roster)
    elif by_stratum := options.n_treated or options.treated_by_stratum:
        added[SHARES] = unit_shares(roster, options.strata, by_stratum, are_counts=options.n_treated is not None)
    design = Recommended(
        match_on=options.match_on,
        balance=options.balance,
        strata=STRATA,
        share=share,
        criterion=criterion,
        weights=options.weights,
        group_size=options.group_size,
        distance=options.distance if matrix is None else matrix_in_order(units, matrix),
        caliper=options.caliper,
        together=place_sets(units, "together", options.together),
        apart=place_sets(units, "apart", options.apart),
        effort=options.effort,
        arms=options.named_arms(),
        shares=SHARES if SHARES in added else None,
    )
    with_strata = Covariates(np.column_stack([known.values, *added.values()]), (*known.names, *added), known.sets)
    try:
        with one_thread():
            allocation = design.allocate(with_strata, stream(seed, "groups"), stream(seed, "draw"))
    except Unmatchable as error:
        raise error.naming(units.shown_names()) from None

    treatment = allocation.assignment.treatment
    unit = units.of_row
    roles = [allocation.role(name) for name in known.names]
    return Allocated(
        data=with_arms(reader.frame, options.named_arms(), treatment[unit], group=allocation.groups.labels[unit] + 1),
        balance=pd.DataFrame({"covariate": known.names, "role": roles, **_balance(known, allocation.assignment)}),
        record=_record(allocation, roster, options, seed),
    )


def _balance(known: Covariates, assignment: Assignment) -> dict[str, np.ndarray]:
    """With named arms, each one's mean and difference from the control, and then the largest of those differences."""
    treatment = assignment.treatment
    names = assignment.arm_names
    if names is None:
        return balance(known.values, treatment, probability=assignment.probability)._asdict()
    against = [balance(known.values, treatment, arm) for arm in range(1, len(names))]
    differences = np.array([found.standardized_difference for found in against])
    means = [against[0].mean_control, *(found.mean_treated for found in against)]
    return {
        **{f"mean: {name}": mean for name, mean in zip(names, means, strict=True)},
        **{f"difference: {name}": found for name, found in zip(names[1:], differences, strict=True)},
        "standardized_difference": np.take_along_axis(differences, np.abs(differences).argmax(axis=0)[None], 0)[0],
    }


def _record(allocation: Allocation, roster: Roster, options: Options, seed: int) -> Record:
    assignment = allocation.assignment
    groups = allocation.groups
    units = roster.units
    data = units.reader.frame
    names = units.shown_names()
    leftover = [names[unit] for unit in groups.leftover]
    notes = [*units.reader.notes, *assignment.notes]
    if leftover:
        chance = "their stated probabilities" if groups.arms or groups.stratum_shares else f"probability {groups.share}"
        notes.append(f"{len(leftover)} leftover unit(s) keep {chance}: {listed(leftover, 20)}.")
    if assignment.failed_fits:
        notes.append(f"{assignment.failed_fits} candidate(s) were rejected because their fit failed.")
    applied = replace(
        options,
        treated=str(groups.share),
        stratum_shares=list(map(str, groups.stratum_shares)),
        weights=None if options.weights is None else list(map(float, options.weights)),
        criterion=describe(allocation.criterion),
    )
    matching = tightness(groups, by_matrix=options.distance == OWN_MATRIX)
    return Record(
        settings=asdict(applied),
        seed=seed,
        input={"rows": len(data), "file_sha256": data.attrs.get("sha256"), "values_sha256": roster.digest()},
        versions=versions(),
        draws=assignment.draws,
        matching=None if matching is None else matching._asdict(),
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
        roles={name: allocation.role(name) for name in roster.covariates.names},
        codebook={name: entry.meaning().document() for name, entry in units.reader.used.items() if entry.has_meaning()},
    )
