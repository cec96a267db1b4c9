"""Groups on one covariate: a sort, with the short group placed where it costs least."""

import numpy as np

from simstudy.arrays import Floats, Ints


def line_order(values: Floats, k: int) -> Ints:
    """An order of the units in which each run of k is a group. A short group comes last."""
    order = np.argsort(values)  # Much the fastest sort, but the order that it gives ties varies by machine.
    line = values[order]
    if (line[1:] == line[:-1]).any():
        order = np.argsort(values, kind="stable")
    if len(values) % k == 0:
        return order
    short_group = _places_of_short_group(line, order, k)
    return np.concatenate([np.delete(order, short_group), order[short_group]])


def _places_of_short_group(line: Floats, order: Ints, k: int) -> Ints:
    """Where on the sorted line the short group costs least. Option i puts i full groups before it."""
    short = len(line) % k
    costs_if_before = _group_costs(line[:-short].reshape(-1, k))
    costs_if_after = _group_costs(line[short:].reshape(-1, k))
    cost_before = np.append(0, np.cumsum(costs_if_before))
    cost_after = np.append(np.cumsum(costs_if_after[::-1])[::-1], 0)

    options = np.arange(len(cost_before))
    places = options[:, None] * k + np.arange(short)
    cost = cost_before + _group_costs(line[places]) + cost_after

    # Units arrive shuffled, so taking the option that starts with the earliest unit breaks a tie at random.
    tied = places[cost <= cost.min() * (1 + 1e-12)]
    first_units = order[tied[:, 0]]
    return tied[np.argmin(first_units)]


def _group_costs(groups: Floats) -> Floats:
    """For each row, the sum of squared differences over all pairs of its values."""
    return groups.var(axis=1) * groups.shape[1] ** 2
