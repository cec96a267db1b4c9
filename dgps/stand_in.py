"""A made-up experiment with the column names of Opportunity Knocks, for when the real file is absent."""

import numpy as np
import pandas as pd

from simstudy.arrays import Ints
from simstudy.seeds import stream


def stand_in_experiment(n: int = 1203) -> pd.DataFrame:
    """Round, plausible parameters; nothing here is fitted to the real data."""
    rng = stream(0, "stand-in")

    def coin(chance: float) -> Ints:
        return (rng.random(n) < chance).astype(int)

    ability = rng.standard_normal(n)
    frame = pd.DataFrame(
        {
            "s_hsgrade3": np.round(82 + 6 * ability, 1),
            "s_male": coin(0.4),
            "s_first_year": coin(0.5),
            "s_test1correct": coin(0.8),
            "s_expectgraddegree": coin(0.5),
            "s_age": rng.integers(17, 22, n),
            "s_mtongue_english": coin(0.4),
            "s_attempted_credits": rng.integers(6, 12, n) / 2,
            "s_highfundsconcern": coin(0.6),
            "T": coin(0.3),
        }
    )
    for parent in ("mother", "father"):
        level = rng.integers(4, size=n)
        for rank, degree in enumerate(("hsdegree", "colldegree", "graddegree"), start=1):
            frame[f"s_{parent}{degree}"] = (level == rank).astype(int)

    cuts = np.quantile(ability, [0.25, 0.5, 0.75])
    quartile = np.searchsorted(cuts, ability)
    frame["s_group_quart"] = 8 * frame["s_male"] + 4 * frame["s_first_year"] + quartile

    would_take_up = coin(0.85)
    frame["anycontact"] = frame["T"] * would_take_up
    effect = 0.05 + 0.1 * frame["s_highfundsconcern"]
    noise = rng.normal(0, 0.7, n)
    grade = 2.5 + 0.45 * ability + effect * frame["anycontact"] + noise
    frame["gpa2008"] = np.clip(grade, 0, 4)
    frame.attrs["synthetic"] = True
    return frame
