"""The power of three designs, for a list of people who are already known. Read your own file in place of these."""

import numpy as np
import pandas as pd


def residents(n: int, rng: np.random.Generator, effect: float = 1.0) -> tuple:
    people = pd.DataFrame(
        {
            "last_year": rng.normal(50, 6, n),
            "age": rng.integers(18, 70, n),
            "town": rng.choice(["hill", "lake", "port"], n),
        }
    )
    y0 = 0.6 * people["last_year"] + 0.1 * people["age"] + 3 * (people["town"] == "port") + rng.normal(0, 3, n)
    return people, y0, y0 + effect
