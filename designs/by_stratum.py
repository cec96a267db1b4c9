"""Groups for a trial whose strata have treated shares of their own."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from designs.grouping import Grouping
from designs.groups import Groups, side_by_side
from designs.matching.rules import Unmatchable
from designs.within_strata import is_matrix
from simstudy.arrays import Floats, codes, members
from simstudy.covariates import Covariates
from simstudy.errors import InputError

LARGEST_DENOMINATOR = 10**7  # A float holds enough digits to tell such fractions apart.


def form_by_stratum(grouping: Grouping, covariates: Covariates, shares: Floats, rng: np.random.Generator) -> Groups:
    """`shares` has one column. Distances are scaled over all the units, as they are with one share."""
    if shares.shape[1] != 1 or shares.min() <= 0 or shares.max() >= 1:
        raise InputError("Each stratum's treated share must be above 0 and below 1, so that it has both arms.")
    if is_matrix(grouping.distance) or grouping.together is not None or grouping.apart is not None:
        raise InputError(
            "Shares by stratum do not go with a distance matrix, together or apart. Assign each by itself."
        )
    _, kinds = np.unique(shares[:, 0], return_inverse=True)
    strata = codes(covariates.labels(grouping.strata) * (kinds.max() + 1) + kinds)
    psi = grouping.psi(covariates)
    scaled = tuple(f"psi{j + 1}" for j in range(psi.shape[1]))
    table = Covariates(np.hstack([psi, covariates.values]), (*scaled, *covariates.names))
    parts = []
    for rows in members(strata):
        share = Fraction(shares[rows[0], 0]).limit_denominator(LARGEST_DENOMINATOR)
        own = replace(
            grouping, match_on=scaled, strata=None, share=str(share), weights=None, standardize=False, distance=None
        )
        try:
            parts.append(own.form(table.take(rows), rng))
        except Unmatchable as error:
            raise Unmatchable(error.args[0], rows[error.args[1]]) from None
        except InputError as error:
            reason = str(error).replace("{", "(").replace("}", ")")
            raise Unmatchable(f"{reason} That is in the stratum of {{}}. Join it to another.", rows) from None
    return side_by_side(parts, strata, psi)
