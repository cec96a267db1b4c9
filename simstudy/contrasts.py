"""Which linear combinations of an estimand's parameters are reported. Each is called a term."""

from collections.abc import Mapping, Sequence

import numpy as np

from simstudy.arrays import Floats, finite
from simstudy.errors import InputError, check_choice

Contrasts = Mapping[str, Sequence[float]] | Sequence[str] | None
"""Named weight vectors c, or the names of some parameters, or None for every parameter."""


def contrast_names(contrasts: Contrasts, parameters: Sequence[str]) -> tuple[str, ...]:
    """The name of each reported term."""
    if isinstance(contrasts, str):
        return (contrasts,)
    if not contrasts:
        return tuple(parameters)
    return tuple(contrasts)


def contrast_matrix(contrasts: Contrasts, parameters: Sequence[str]) -> Floats:
    """A row for each reported term, with its weight on each parameter."""
    if contrasts and isinstance(contrasts, Mapping):
        given = [finite(weights, f"contrast {name!r}") for name, weights in contrasts.items()]
        if any(weights.shape != (len(parameters),) for weights in given):
            raise InputError(f"Each contrast needs one weight for each of: {', '.join(parameters)}.")
        return np.array(given)
    rows = []
    for name in contrast_names(contrasts, parameters):
        check_choice("parameter", name, parameters)
        rows.append([float(name == parameter) for parameter in parameters])
    return np.array(rows)
