"""Measure how far the Opportunity Knocks table moves with the imputation seed. Takes the data file's path."""

import sys

import pandas as pd

from runners import run
from runners.config.compose import compose, resolved
from runners.config.overrides import quote_paths
from runners.config.study import study_from
from runners.results.table import value_columns

if __name__ == "__main__":
    data, seeds, reps = ("null", 1, 2) if "--quick" in sys.argv else (sys.argv[1], 5, 500)
    tables = []
    for seed in range(seeds):  # The replications' seed stays the same, so the samples' rows and draws do too.
        overrides = quote_paths(["study=opportunity_knocks", f"data={data}", f"dgps.opportunity_knocks.seed={seed}"])
        tables.append(run(study_from(resolved(compose(overrides, None)), None), reps, jobs=-1).table)
    columns = value_columns(tables[0])
    cells = pd.concat(tables).groupby(["estimand", "design"], sort=False)[columns]
    print(cells.agg(["min", "max"]).round(2).to_string())
    print("Median Monte Carlo error:", tables[0][[f"{name}_mcse" for name in columns]].median().round(3).to_dict())
