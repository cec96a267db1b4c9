"""The table of a trial with several arms: its contrasts one by one, and all at once."""

import numpy as np
import pandas as pd

from runners.field.fitter import Fitter
from simstudy.arm_effects import ArmEffects
from simstudy.arms import Arms, against_control, read_contrasts
from simstudy.assignment import Assignment
from simstudy.errors import InputError
from simstudy.metrics import TARGETS
from simstudy.robust.randomization import Randomization
from simstudy.robust.two_of_several import is_pairwise
from simstudy.simultaneous import adjusted_p_values, level_for_each


def refuse_uncovered(arms: Arms, takeup: str | None, has_moderators: bool) -> None:
    if takeup is not None:
        raise InputError(
            f"With {len(arms)} arms, units can cross over in several ways, and no one effect on compliers is defined. "
            "Leave out --takeup for the effects of assignment."
        )
    if has_moderators:
        raise InputError(
            "--heterogeneity is for two arms. With more, estimate the effects in a subgroup by picking it with --where."
        )


def effects_of(arms: Arms, contrasts: object, is_tested: bool) -> ArmEffects:
    """The usual terms, and then those asked for. A test needs each arm against the control."""
    terms = read_contrasts(arms, None) | (against_control(arms) if is_tested else {})
    if contrasts:
        terms |= read_contrasts(arms, contrasts)
    return ArmEffects(arms, {name: dict(zip(arms.names, weights, strict=True)) for name, weights in terms.items()})


def arms_table(fitter: Fitter, effects: ArmEffects) -> pd.DataFrame:
    table = fitter.table(effects)
    fit = fitter.adjusted.fit(fitter.data, fitter.assignment, fitter.target(effects))
    for target in TARGETS:
        ends = fit.interval(target, level_for_each(fitter.level, len(table)))
        table[f"simultaneous_low_{target}"], table[f"simultaneous_high_{target}"] = ends
        table[f"joint_p_value_{target}"] = adjusted_p_values(fit, getattr(fit, f"se_{target}")).min()
    return table


def with_tests(
    table: pd.DataFrame, fitter: Fitter, effects: ArmEffects, method: Randomization, redrawable: Assignment
) -> pd.DataFrame:
    """For the terms that compare two arms. The joint test is Bonferroni's, and so exact too."""
    columns = ["p_value", "p_value_mcse", "low_randomization", "high_randomization"]
    found = np.full((len(table), len(columns)), np.nan)
    for term, contrast in enumerate(effects.matrix(redrawable.arm_names)):
        if is_pairwise(contrast):
            found[term] = method.test(fitter.data, redrawable, fitter.target(effects), term)
    tests = pd.DataFrame(found, columns=columns)
    least = tests.loc[tests["p_value"].idxmin()] * tests["p_value"].count()
    joint = {"joint_p_value_randomization": min(least["p_value"], 1.0), "joint_p_value_mcse": least["p_value_mcse"]}
    return pd.concat([table, tests], axis=1).assign(**joint)
