"""Matching and drawing in plain NumPy and rustworkx, written as a careful user would. Benchmarks and tests share it.

Nothing here calls a kernel. `groups` is an array with one row of unit indices for each group, and `labels` gives
the group of each unit. `h` holds the covariates to balance, with a row for each unit.
"""

import itertools
from typing import NamedTuple

import numpy as np
import rustworkx
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from simstudy.arrays import Bools, Floats, Ints

NEARBY_GROUPS = 8  # Each group tries swaps with this many others.
GROUP_BATCH = 128  # How many candidate assignments `draw_groups` checks at once.


# Matching


def pairs(points: Floats, neighbours: int | None = None) -> Ints:
    """Pairs by rustworkx. They are optimal among all edges, or only among those to so many nearest neighbours."""
    n = len(points)
    distances = cdist(points, points, "sqeuclidean")
    if neighbours is None:
        wanted = np.ones((n, n), bool)
    else:
        wanted = np.zeros((n, n), bool)
        nearest = np.argpartition(distances, neighbours, axis=1)[:, : neighbours + 1]
        np.put_along_axis(wanted, nearest, True, axis=1)
        wanted[np.arange(0, n - 1, 2), np.arange(1, n, 2)] = True  # So that a perfect matching exists.
    first, second = np.nonzero(np.triu(wanted | wanted.T, 1))

    # rustworkx maximizes a sum of integers.
    relative_costs = distances[first, second] / max(distances.max(), 1e-300)
    gains = np.rint((2 - relative_costs) * 2**50).astype(np.int64)
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(n))
    graph.add_edges_from(list(zip(first.tolist(), second.tolist(), gains.tolist(), strict=True)))
    matching = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return np.array(sorted(matching))


def halved(points: Floats, k: int, units: Ints | None = None) -> Ints:
    """Groups of k, by halving the units along their widest axis again and again. On one covariate, a sort."""
    if units is None:
        units = np.arange(len(points))
    widest = points[units].var(axis=0).argmax()
    order = units[np.argsort(points[units, widest])]
    if len(units) == k or points.shape[1] == 1:
        return order.reshape(-1, k)
    cut = len(units) // k // 2 * k
    return np.vstack([halved(points, k, order[:cut]), halved(points, k, order[cut:])])


def swapped(points: Floats, groups: Ints) -> Ints:
    """Swap units between nearby groups while that helps, pricing at once all the links whose groups changed."""
    groups = groups.copy()
    links = _links(points[groups].mean(axis=1))
    changed = np.ones(len(groups), bool)
    while changed.any():
        active = links[changed[links].any(axis=1)]
        savings = _swap_savings(points[groups[active[:, 0]]], points[groups[active[:, 1]]])
        best_savings = savings.max(axis=(1, 2))
        helpful_count = (best_savings > 1e-9).sum()

        changed = np.zeros(len(groups), bool)
        for link in np.argsort(-best_savings)[:helpful_count]:
            a, b = active[link]
            if changed[a] or changed[b]:
                continue  # The savings of this link are out of date.
            i, j = divmod(savings[link].argmax(), groups.shape[1])
            groups[a, i], groups[b, j] = groups[b, j], groups[a, i]
            changed[a] = True
            changed[b] = True
    return groups


def reassigned(points: Floats, groups: Ints, rounds: int, rng: np.random.Generator) -> Ints:
    """Take one member from each group at random, give them back by SciPy's optimal assignment, and repeat."""
    from scipy.optimize import linear_sum_assignment

    groups = groups.copy()
    count, k = groups.shape
    for _ in range(rounds):
        holes = (np.arange(count), rng.integers(k, size=count))
        taken = groups[holes]
        centres = (points[groups].sum(axis=1) - points[taken]) / (k - 1)
        groups[holes] = taken[linear_sum_assignment(cdist(centres, points[taken], "sqeuclidean"))[1]]
    return groups


def _links(centres: Floats) -> Ints:
    """A row for every two groups of which one is near the other."""
    nearby = np.argsort(cdist(centres, centres), axis=1)[:, 1 : NEARBY_GROUPS + 1]
    own = np.arange(len(centres)).repeat(nearby.shape[1])
    links = np.sort(np.column_stack([own, nearby.ravel()]))
    return np.unique(links[links[:, 0] != links[:, 1]], axis=0)


def _swap_savings(x: Floats, y: Floats) -> Floats:
    """Entry [link, i, j] is half of what it saves to swap the points x[link, i] and y[link, j] between groups."""
    pull = (x.sum(axis=1) - y.sum(axis=1))[:, None]
    from_x = (x * (x - pull)).sum(axis=2)
    from_y = (y * (y + pull)).sum(axis=2)
    return from_x[:, :, None] + from_y[:, None] - 2 * x @ y.mT


def labels_of(groups: Ints) -> Ints:
    """The group of each unit."""
    return np.argsort(groups.ravel()) // groups.shape[1]


def group_sums(values: Floats, labels: Ints) -> Floats:
    """The sum of the rows in each group."""
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(labels.max() + 1))
    return np.add.reduceat(values[order], starts)


def demeaned(values: Floats, labels: Ints) -> Floats:
    """Each row less the mean of its group."""
    means = group_sums(values, labels) / np.bincount(labels)[:, None]
    return values - means[labels]


# Drawing assignments


class PairDraw(NamedTuple):
    treatment: Ints  # All 0 if no candidate was accepted.
    draws: int  # How many candidates that took.


def draw_pairs(
    h: Floats, groups: Ints, rate: float, rng: np.random.Generator, batch: int = 256, budget: int = 10**9
) -> PairDraw:
    """Mahalanobis rerandomization of pairs at an acceptance rate, by batched float32 BLAS on packed random bits."""
    first = groups[:, 0]
    second = groups[:, 1]
    differences = _whitened(h[first] - h[second])
    threshold = chdtri(differences.shape[1], 1 - rate)

    # A pair's bit says whether its first unit is treated. Its sign in the imbalance is 2 * bit - 1.
    doubled = 2 * differences
    total = differences.sum(axis=0)
    treatment = np.zeros(len(h), np.int64)
    for rejected in range(0, budget, batch):
        bits = _random_bits(batch, len(groups), rng)
        imbalance = bits.astype(np.float32) @ doubled - total
        distances = np.einsum("ij,ij->i", imbalance, imbalance)
        accepted = np.flatnonzero(distances <= threshold)
        if accepted.size > 0:
            winner = int(accepted[0])
            treatment[first] = bits[winner]
            treatment[second] = 1 - bits[winner]
            return PairDraw(treatment=treatment, draws=rejected + winner + 1)
    return PairDraw(treatment=treatment, draws=budget)


class PairDraws(NamedTuple):
    treatments: Ints  # A row for each accepted candidate.
    draws: int  # How many candidates were tried.


def draw_many_pairs(
    h: Floats, groups: Ints, rate: float, count: int, rng: np.random.Generator, batch: int = 512
) -> PairDraws:
    """As `draw_pairs`, for `count` assignments. It whitens once, and keeps every accepted candidate of a batch."""
    first = groups[:, 0]
    second = groups[:, 1]
    differences = _whitened(h[first] - h[second])
    threshold = chdtri(differences.shape[1], 1 - rate)
    doubled = 2 * differences
    total = differences.sum(axis=0)

    accepted = []
    found = 0
    while found < count:
        bits = _random_bits(batch, len(groups), rng)
        imbalance = bits.astype(np.float32) @ doubled - total
        accepted.append(bits[np.einsum("ij,ij->i", imbalance, imbalance) <= threshold])
        found += len(accepted[-1])
    return PairDraws(treatments=treat_pairs(np.concatenate(accepted)[:count], groups), draws=batch * len(accepted))


def draw_many_in_arms(h: Floats, arms: int, rate: float, count: int, rng: np.random.Generator, batch: int) -> PairDraws:
    """For consecutive groups with one unit in each arm. Each candidate looks up one ordering of the arms for each."""
    n, width = h.shape
    groups = h.reshape(-1, arms, width)
    white = _whitened((groups - groups.mean(axis=1, keepdims=True)).reshape(n, width))
    orderings = np.array(list(itertools.permutations(range(arms))), np.int8)
    contrasts = np.linalg.svd(np.eye(arms) - 1 / arms)[0][:, :-1] * (arms - 1) ** 0.5
    coded = contrasts.astype(np.float32)[orderings.T].transpose(2, 1, 0).copy()  # By contrast, ordering and unit.
    threshold = chdtri((arms - 1) * width, 1 - rate)

    accepted = []
    found = 0
    while found < count:
        chosen = rng.integers(len(orderings), size=(batch, n // arms), dtype=np.uint8)
        imbalance = coded.take(chosen, axis=1).reshape(-1, n) @ white
        distances = np.einsum("ij,ij->i", imbalance, imbalance).reshape(-1, batch).sum(axis=0)
        accepted.append(chosen[distances <= threshold])
        found += len(accepted[-1])
    treatments = orderings[np.concatenate(accepted)[:count]].reshape(count, n)
    return PairDraws(treatments=treatments, draws=batch * len(accepted))


def _random_bits(rows: int, columns: int, rng: np.random.Generator) -> Ints:
    words = rng.bit_generator.random_raw(rows * ((columns + 63) // 64))
    return np.unpackbits(words.view(np.uint8).reshape(rows, -1), axis=1, count=columns)


def treat_pairs(first_is_treated: Ints, groups: Ints) -> Ints:
    """A row of treatments for each row of bits."""
    treatments = np.empty((len(first_is_treated), groups.size), np.int64)
    treatments[:, groups[:, 0]] = first_is_treated
    treatments[:, groups[:, 1]] = 1 - first_is_treated
    return treatments


def draw_groups(
    h: Floats | None, labels: Ints, share: float, rate: float, count: int, rng: np.random.Generator
) -> Ints:
    """A row for each of `count` assignments that treat a share of each group, of any size.

    Given `h`, they are rerandomized by Mahalanobis distance at a rate.
    """
    order = np.argsort(labels, kind="stable")  # Candidates list the units in this order, group by group.
    sizes = np.bincount(labels)
    # Rounding at random. The small constants keep a whole number whole in spite of floating point.
    treated_counts = np.floor(sizes * share + rng.random(len(sizes)) * 0.999999 + 1e-9).astype(int)

    batch = count
    if h is not None:
        batch = GROUP_BATCH
        contributions = _imbalance_contributions(h, labels, sizes, treated_counts)[order]

    accepted = []
    found = 0
    while found < count:
        keys = rng.random((batch, len(labels)), np.float32)
        candidates = _smallest_in_each_group(keys, sizes, treated_counts)
        acceptable = candidates.sum(axis=1) == treated_counts.sum()  # Tied keys are rare, and are drawn again.
        if h is not None:
            imbalance = candidates.astype(np.float32) @ contributions
            acceptable &= (imbalance**2).sum(axis=1) <= chdtri(contributions.shape[1], 1 - rate)
        accepted.append(candidates[acceptable])
        found += len(accepted[-1])
    return np.concatenate(accepted)[:count, np.argsort(order)].astype(np.int64)


def _imbalance_contributions(h: Floats, labels: Ints, sizes: Ints, treated_counts: Ints) -> Floats:
    """A row for each unit, such that the sum over the treated has the identity as its covariance."""
    variance_factors = treated_counts * (sizes - treated_counts) / (sizes * np.maximum(sizes - 1, 1))
    spread = np.sqrt(variance_factors)[labels, None]
    whitened = _whitened(demeaned(h, labels) * spread)
    return (whitened / np.maximum(spread, 1e-9)).astype(np.float32)


def _smallest_in_each_group(keys: Floats, sizes: Ints, counts: Ints) -> Bools:
    """In each row of keys, mark the `counts[g]` smallest of each group g. Groups of one size all get `counts[0]`."""
    if np.ptp(sizes) == 0:
        by_group = keys.reshape(len(keys), len(sizes), -1)
        return _smallest(by_group, counts[0]).reshape(keys.shape)
    blocks = np.split(keys, np.cumsum(sizes)[:-1], axis=1)
    return np.hstack([_smallest(block, count) for block, count in zip(blocks, counts, strict=True)])


def _smallest(keys: Floats, count: int) -> Bools:
    """Mark the `count` smallest along the last axis."""
    return keys < np.sort(keys)[..., count, None]


def _whitened(rows: Floats) -> Floats:
    """Orthonormal columns with the same span, in single precision."""
    eigenvalues, eigenvectors = np.linalg.eigh(rows.T @ rows)
    kept = eigenvalues > 1e-10 * eigenvalues[-1]
    transform = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])
    return (rows @ transform).astype(np.float32)
