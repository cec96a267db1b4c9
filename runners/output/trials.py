"""What the commands print about a real experiment."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from runners.output.formats import Display, with_error
from runners.results.record import Record

WHICH_INTERVAL = (
    "Report the adjusted estimate. Use the finite interval for the effect on these units, and the\n"
    "superpopulation interval if they are a random sample of a population that you want to speak for."
)
LONGEST_NAMES = 45


def assignment_summary(record: Record) -> list[str]:
    units = "clusters" if record.options.cluster else "units"
    n = len(record.treatment)
    arms = record.options.named_arms()
    if arms is None:
        done = f"Treated {record.treatment.sum():,} of {n:,} {units}"
    else:
        counts = (f"{name}: {np.count_nonzero(record.treatment == arm):,}" for arm, name in enumerate(arms.names))
        done = f"Assigned {n:,} {units} ({', '.join(counts)})"
    lines = [
        f"{done} in {record.groups.max() + 1:,} group(s), after {record.draws:,} draw(s), with seed {record.seed}."
    ]
    if record.acceptance is not None:
        rate = record.acceptance["rate"]
        mcse = record.acceptance["rate_mcse"]
        if mcse:
            lines.append(f"Acceptance rate: {with_error(rate, mcse, None)}, with its Monte Carlo error.")
        else:
            lines.append(f"Acceptance rate: {rate:.3g}.")
    if record.matching is not None:
        cost = record.matching["cost"]
        bound = record.matching["lower_bound"]
        if bound >= cost * (1 - 1e-9):
            proof = "proved optimal"
        else:
            proof = "the lowest that a search found"
        lines.append(f"Match cost: {cost:.4g} for each unit; {proof}.")
    return lines


def balance_table(balance: pd.DataFrame) -> Display:
    arms = {column: column.removeprefix("mean: ") for column in balance if column.startswith("mean: ")}
    difference = "largest difference in SDs" if len(arms) > 2 else "difference in SDs"
    arms = arms or {"mean_treated": "treated", "mean_control": "control"}
    rows = []
    for row in balance.to_dict("records"):
        means = [f"{row[column]:.4g}" for column in arms]
        rows.append([row["covariate"], row["role"], *means, f"{row['standardized_difference']:+.3f}"])
    return Display("", ["covariate", "role", *arms.values(), difference], rows, label_columns=2)


def estimates_table(estimates: pd.DataFrame, outcome: str, level: float, redraws: int) -> Display:
    """`redraws` is the number that the randomization test used, or 0."""
    terms = estimates.to_dict("records")
    rows = []
    for term in terms:
        rows.append([term["term"], "unadjusted", f"{term['unadjusted']:.4g}", *_intervals(term, "unadjusted_")])
        rows.append([term["term"], "adjusted", f"{term['estimate']:.4g}", *_intervals(term, "")])
    percent = f"{100 * level:g}%"
    notes = []
    if "joint_p_value_finite" in estimates:
        rows += [[term["term"], "simultaneous", f"{term['estimate']:.4g}", *_simultaneous(term)] for term in terms]
        notes += _joint_notes(estimates, percent, redraws)
    elif redraws:
        p = with_error(terms[-1]["p_value"], terms[-1]["p_value_mcse"], None)
        notes.append(f"Randomization test of no effect, {redraws:,} redraws: p = {p}, with its Monte Carlo error.")
        for term in estimates.dropna(subset="low_randomization").itertuples():
            ends = f"[{term.low_randomization:.4g}, {term.high_randomization:.4g}]"
            notes.append(f"{percent} randomization interval for the {term.term}, if the effect is constant: {ends}")
    return Display(
        title=f"Effect on {outcome}, from {terms[0]['n']:,} units of randomization",
        header=["term", "estimator", "estimate", "SE", f"finite {percent}", "SE", f"superpopulation {percent}"],
        rows=rows,
        label_columns=2,
        notes=[*notes, WHICH_INTERVAL],
    )


def _simultaneous(term: Mapping[str, Any]) -> list[str]:
    errors = {f"simultaneous_se_{target}": term[f"se_{target}"] for target in ("finite", "super")}
    return _intervals({**term, **errors}, "simultaneous_")


def _joint_notes(estimates: pd.DataFrame, percent: str, redraws: int) -> list[str]:
    first = estimates.iloc[0]
    notes = [
        f"The simultaneous intervals are adjusted, and all hold together {percent} of the time.",
        f"Joint test that every term is 0: p = {first['joint_p_value_finite']:.3g} for these units, and "
        f"{first['joint_p_value_super']:.3g} for the superpopulation.",
    ]
    if not redraws:
        return notes
    notes.append(
        f"Randomization tests, {redraws:,} redraws each, with Monte Carlo errors and intervals for a constant effect:"
    )
    for term in estimates.dropna(subset="p_value").itertuples():
        ends = f"[{term.low_randomization:.4g}, {term.high_randomization:.4g}]"
        notes.append(
            f"  {term.term}: p = {with_error(term.p_value, term.p_value_mcse, None)}, {percent} interval {ends}"
        )
    joint = with_error(first["joint_p_value_randomization"], first["joint_p_value_mcse"], None)
    return [*notes, f"  no effect of any arm: p = {joint}"]


def _intervals(term: Mapping[str, Any], prefix: str) -> list[str]:
    cells = []
    for target in ("finite", "super"):
        error = term[f"{prefix}se_{target}"]
        low = term[f"{prefix}low_{target}"]
        high = term[f"{prefix}high_{target}"]
        if math.isnan(error):
            cells += ["n/a", "n/a"]
        else:
            cells += [f"{error:.3g}", f"[{low:.4g}, {high:.4g}]"]
    return cells


def advice_table(scores: pd.DataFrame, n: int, effect: float, clustered: bool) -> Display:
    rows = []
    for score in scores.itertuples():
        names = score.match_on
        if len(names) >= LONGEST_NAMES:
            names = names[: LONGEST_NAMES - 3] + "..."
        width = with_error(score.width, score.width_mcse, None)
        power = with_error(score.power, score.power_mcse)
        rows.append([score.design, names, width, power, f"{score.sample_saved:.1%} ({score.sample_saved_mcse:.1%})"])
    size = f"{n:,} clusters" if clustered else f"n = {n:,}"
    title = f"At {size}, for an effect of {effect:.3g} (Monte Carlo errors in parentheses)"
    return Display(title, ["design", "match on", "95% width", "power", "sample saved"], rows, label_columns=2)
