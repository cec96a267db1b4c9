"""Your own components. Each is a plain function here; a class with the right method works too."""

import numpy as np

from simstudy import Assignment, Covariates, Sample


def wavy(n: int, rng: np.random.Generator, noise: float = 1.0) -> Sample:
    """A DGP. Take every random number from `rng`, so that results can be reproduced."""
    x = rng.standard_normal((n, 3))
    y0 = 2 * np.sin(2 * x[:, 0]) + x[:, 1] + noise * rng.standard_normal(n)
    return Sample(Covariates(x), y0=y0, y1=y0 + 1 + x[:, 2] / 2)


def sorted_blocks(covariates: Covariates, rng: np.random.Generator, size: int = 10) -> Assignment:
    """A design: sort on the first covariate, cut into blocks, and treat half of each."""
    n = len(covariates)
    rank = covariates.values[:, 0].argsort().argsort()
    blocks = np.minimum(rank // size, n // size - 1)
    treatment = np.zeros(n, int)
    for block in np.unique(blocks):
        units = np.flatnonzero(blocks == block)
        treatment[rng.choice(units, len(units) // 2, replace=False)] = 1
    return Assignment(treatment, share=0.5, groups=blocks, h=covariates.select("rest"))
