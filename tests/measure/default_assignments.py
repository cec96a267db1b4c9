"""Count how often assign fails at its defaults, over 1,000 generated files of 8 to 1,000 units."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from runners import analyze, assign, read_table, verify


def covariate(n, rng):
    kind = rng.integers(6)
    if kind == 0:
        values = rng.normal(size=n)
    elif kind == 1:
        values = rng.lognormal(size=n).round(1)
    elif kind == 2:
        values = 1 * (rng.random(n) < rng.choice([0.03, 0.2, 0.5]))
    elif kind == 3:
        values = rng.integers(1, 6, n)
    elif kind == 4:
        values = rng.choice(["yes", "no"], n)
    else:
        values = rng.choice(list("abcdefgh")[: rng.integers(2, 9)], n)
    missing = rng.random(n) < rng.choice([0, 0, 0.02, 0.3])
    missing[0] = False
    return pd.Series(values).mask(missing)


def check(seed, folder):
    """Assign one file, verify the assignment, and analyze it. Any fault is raised."""
    rng = np.random.default_rng(seed)
    n = round(np.exp(rng.uniform(np.log(8), np.log(1000))))
    key = [f"key{j}" for j in range(rng.integers(3))]
    rest = [f"rest{j}" for j in range(rng.integers(1, 7))]
    pd.DataFrame({"id": range(n), **{name: covariate(n, rng) for name in key + rest}}).to_csv(
        folder / "units.csv", index=False
    )
    units = read_table(folder / "units.csv")
    assigned = assign(units, id="id", match_on=key, balance=rest, seed=seed)
    assert abs(assigned.data["treatment"].sum() - n / 2) <= 0.5
    assert verify(units, assigned.record) == []
    row = analyze(assigned.data.assign(y=rng.normal(size=n)), "y", design=assigned.record, test=19).estimates.iloc[0]
    assert row["low_finite"] < row["estimate"] < row["high_finite"]


if __name__ == "__main__":
    files = 5 if "--quick" in sys.argv else 1000
    failures = 0
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(files):
            try:
                check(seed, Path(scratch))
            except Exception as error:
                failures += 1
                print(f"File {seed}: {error!r}")
    print(f"{failures} of {files:,} files failed.")
    sys.exit(bool(failures))
