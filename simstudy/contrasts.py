"""Which linear combinations of an estimand's parameters are reported."""

from collections.abc import Mapping, Sequence

import numpy as np

from simstudy.arrays import Floats, finite
from simstudy.errors import InputError, check_choice

Contrasts = Mapping[str, Sequence[float]] | Sequence[str] | None
"""Named weight vectors c, or the names of some parameters, or None for every parameter."""


def contrast_names(contrasts: Contrasts, parameters: Sequence[str]) -> tuple[str, ...]:
    return (contrasts,) if isinstance(contrasts, str) else tuple(contrasts or parameters)


def contrast_matrix(contrasts: Contrasts, parameters: Sequence[str]) -> Floats:
    """One row for each reported term."""
    if contrasts and isinstance(contrasts, Mapping):
        rows = [finite(weights, f"contrast {name!r}") for name, weights in contrasts.items()]
        if any(row.shape != (len(parameters),) for row in rows):
            raise InputError(f"Each contrast needs one weight for each of: {', '.join(parameters)}.")
        return np.array(rows)
    names = contrast_names(contrasts, parameters)
    for name in names:
        check_choice("parameter", name, parameters)
    return np.array([[float(name == parameter) for parameter in parameters] for name in names])
