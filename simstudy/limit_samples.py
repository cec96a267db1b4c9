"""The large samples on which the limit theory is measured, where it has no closed form.

The theory needs covariances given psi, the covariates that a design stratifies on. They are measured within groups
of units that share their psi, exactly or nearly.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Ints, codes
from simstudy.data import Sample
from simstudy.errors import InputError
from simstudy.seeds import stream

BATCHES = 10
BATCH_SIZE = 40_000
ROWS_PER_VALUE = 20  # A population's psi counts as discrete if it has this many rows for each distinct value.
MOST_MATCHED = 3  # With more covariates, matched units are too far apart to share their psi.

# The values of `Asymptotics.method`.
CLOSED_FORM = "closed form"
NUMERICAL = "numerical"
EXACT_POPULATION = "exact population"
MATCHED_POPULATION = "matched population"


class GroupedSample(NamedTuple):
    sample: Sample
    groups: Ints
    inflation: float  # Multiplies a covariance within groups, to make up for the fitted group means.
    method: str


def grouped_samples(dgp: Any, design: Any) -> Iterator[GroupedSample]:
    """The DGP's population if it has one. Otherwise, independent batches."""
    if hasattr(dgp, "population"):
        yield _grouped_population(dgp.population(), design)
        return
    for batch in range(BATCHES):
        yield _grouped_batch(dgp, design, stream(0, "theory", batch))


def _grouped_population(population: Sample, design: Any) -> GroupedSample:
    covariates = population.covariates
    psi = covariates.select(design.stratified_on(covariates))
    groups = codes(psi) if psi.size else np.zeros(len(population), np.int64)
    if len(population) >= ROWS_PER_VALUE * (groups.max() + 1):
        return GroupedSample(sample=population, groups=groups, inflation=1.0, method=EXACT_POPULATION)
    # Exact groups would be single rows: the limit only for samples far larger than the population.
    groups = _matched_groups(population, design, stream(0, "theory"))
    return GroupedSample(sample=population, groups=groups, inflation=_inflation(groups), method=MATCHED_POPULATION)


def _grouped_batch(dgp: Any, design: Any, rng: np.random.Generator) -> GroupedSample:
    sample = dgp.sample(BATCH_SIZE, rng)
    psi_names = design.stratified_on(sample.covariates)
    are_plain_columns = set(psi_names) <= set(sample.covariates.names)
    if psi_names and are_plain_columns and hasattr(dgp, "sample_twins"):
        sample = dgp.sample_twins(BATCH_SIZE, psi_names, rng)
        groups: Ints = np.arange(BATCH_SIZE) // 2
    else:
        groups = _matched_groups(sample, design, rng)
    return GroupedSample(sample=sample, groups=groups, inflation=_inflation(groups), method=NUMERICAL)


def _matched_groups(sample: Sample, design: Any, rng: np.random.Generator) -> Ints:
    if len(sample.covariates.expand(design.grouping.match_on)) > MOST_MATCHED:
        raise InputError(f"Theory for more than {MOST_MATCHED} matching covariates needs a DGP with sample_twins.")
    return design.grouping.form(sample.covariates, rng).labels


def _inflation(groups: Ints) -> float:
    group_count = groups.max() + 1
    return len(groups) / (len(groups) - group_count)
