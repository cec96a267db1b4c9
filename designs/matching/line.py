"""Groups on one covariate: a sort, with the short group placed where it costs least."""

import numpy as np

from simstudy.arrays import Floats, Ints


def line_order(values: Floats, k: int) -> Ints:
    """An order of the units in which each run of k is a group. A short group comes last."""
    order = np.argsort(values)  # Much the fastest sort, but the order that it gives ties varies by machine.
    line = values[order]
    if (line[1:] == line[:-1]).any():
        order = np.argsort(values, kind="stable")
    short = len(values) % k
    if short == 0:
        return order
    before = np.append(0, np.cumsum(_spread(line[:-short].reshape(-1, k))))
    after = np.append(np.cumsum(_spread(line[short:].reshape(-1, k))[::-1])[::-1], 0)
    places = np.arange(len(before))[:, None] * k + np.arange(short)
    cost = before + _spread(line[places]) + after
    tied = np.flatnonzero(cost <= cost.min() * (1 + 1e-12))
    chosen = places[tied[np.argmin(order[places[tied, 0]])]]  # Units arrive shuffled, so this is at random.
    return np.concatenate([np.delete(order, chosen), order[chosen]])


def _spread(groups: Floats) -> Floats:
    return groups.var(axis=1) * groups.shape[1] ** 2
