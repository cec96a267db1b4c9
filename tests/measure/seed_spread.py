"""Over 30 seeds, does each figure spread as its stated Monte Carlo error says?

    python tests/measure/seed_spread.py [--quick | OVERRIDE ...]

The overrides are those of `simstudy run`. The default is the paper's main table, with 200 samples.
"""

import sys

import pandas as pd
from scipy import stats

from runners import run
from runners.config.compose import compose, resolved
from runners.config.study import study_from
from runners.results.table import label_columns, value_columns

SEEDS = 30


def stated_figures(result):
    """Every metric, every entry of the main table, and every difference between designs."""
    cell_labels = [*result.cells[0].labels, "term"]
    for row in result.summary.to_dict("records"):
        yield row["metric"], str([row[name] for name in cell_labels]), row["value"], row["mcse"]
    for row in result.table.to_dict("records"):
        cell = str([row[name] for name in label_columns(result.manifest)])
        for column in value_columns(result.table):
            yield f"table: {column}", cell, row[column], row[f"{column}_mcse"]
    for *labels, column, difference, mcse, _ in result.differences.itertuples(index=False):
        yield f"difference: {column}", str(labels), difference, mcse


def spreads(results):
    """For each figure of each cell, its spread over its stated error, and the two-sided p-value of that ratio."""
    rows = [row for result in results for row in stated_figures(result)]
    by_seed = pd.DataFrame(rows, columns=["figure", "cell", "value", "mcse"]).groupby(["figure", "cell"])
    found = by_seed.agg(spread=("value", "std"), error=("mcse", lambda errors: (errors**2).mean() ** 0.5))
    found = found[found["error"] > 1e-12].reset_index()
    freedom = by_seed.size().max() - 1
    ratio = found["spread"] / found["error"]
    tail = stats.chi2.cdf(freedom * ratio**2, freedom)
    return found.assign(ratio=ratio, p_value=1 - 2 * abs(tail - 0.5))


def main(words):
    quick = words == ["--quick"]
    overrides = ["reps=5", "redraws=2", "grid.n=[60]", "grid.dim=[3]", "jobs=1"] if quick else ["reps=200", *words]
    config = resolved(compose(overrides, None))
    study = study_from(config, None)
    seeds = range(3 if quick else SEEDS)
    found = spreads(run(study, config["reps"], seed, config["jobs"], redraws=config["redraws"]) for seed in seeds)
    summary = found.groupby("figure").agg(
        cells=("ratio", "size"),
        spread_over_error=("ratio", lambda ratios: (ratios**2).mean() ** 0.5),
        least=("ratio", "min"),
        most=("ratio", "max"),
    )
    print(summary.round(2).to_string())
    print(f"All {len(found):,}: {(found['ratio'] ** 2).mean() ** 0.5:.3f}.", end=" ")
    print(f"Outside their 95% range: {(found['p_value'] < 0.05).mean():.1%}. Least p: {found['p_value'].min():.2g}.")


if __name__ == "__main__":
    main(sys.argv[1:])
