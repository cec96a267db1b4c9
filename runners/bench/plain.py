"""The method in plain NumPy and rustworkx, written as a careful user would. Benchmarks and tests share it.

Nothing here calls a kernel. Groups are arrays with one row of unit indices for each group.
"""

from collections.abc import Iterator

import numpy as np
import rustworkx
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from simstudy.arrays import Floats, Ints


def pairs(points: Floats, neighbours: int | None = None) -> Ints:
    """By rustworkx: optimal on the dense graph; on a neighbour graph, only within it."""
    n, distances = len(points), cdist(points, points, "sqeuclidean")
    wanted = np.ones((n, n), bool)
    if neighbours is not None:
        wanted[:] = False
        np.put_along_axis(wanted, np.argpartition(distances, neighbours, axis=1)[:, : neighbours + 1], True, axis=1)
        wanted[np.arange(0, n - 1, 2), np.arange(1, n, 2)] = True  # So that a perfect matching exists.
    first, second = np.nonzero(np.triu(wanted | wanted.T, 1))
    gains = np.rint((2 - distances[first, second] / max(distances.max(), 1e-300)) * 2**50).astype(np.int64)
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(n))
    graph.add_edges_from(list(zip(first.tolist(), second.tolist(), gains.tolist(), strict=True)))
    return np.array(sorted(rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)))


def halved(points: Floats, k: int, units: Ints | None = None) -> Ints:
    """Groups of k by recursive halving. On one covariate, a sort."""
    units = np.arange(len(points)) if units is None else units
    order = units[np.argsort(points[units, points[units].var(axis=0).argmax()])]
    if len(units) == k or points.shape[1] == 1:
        return order.reshape(-1, k)
    cut = len(units) // k // 2 * k
    return np.vstack([halved(points, k, order[:cut]), halved(points, k, order[cut:])])


def swapped(points: Floats, groups: Ints) -> Ints:
    """Swap units between nearby groups while that helps, pricing all the pairs that changed at once."""
    groups, centres = groups.copy(), points[groups].mean(axis=1)
    nearby = np.argsort(cdist(centres, centres), axis=1)[:, 1:9]
    both = np.sort(np.column_stack([np.arange(len(groups)).repeat(nearby.shape[1]), nearby.ravel()]))
    links, changed = np.unique(both[both[:, 0] != both[:, 1]], axis=0), np.ones(len(groups), bool)
    while changed.any():
        active = links[changed[links].any(axis=1)]
        x, y = points[groups[active[:, 0]]], points[groups[active[:, 1]]]
        pull = (x.sum(axis=1) - y.sum(axis=1))[:, None]
        savings = (x * (x - pull)).sum(axis=2)[:, :, None] + (y * (y + pull)).sum(axis=2)[:, None] - 2 * x @ y.mT
        best, changed = savings.max(axis=(1, 2)), np.zeros(len(groups), bool)
        for link in np.argsort(-best)[: (best > 1e-9).sum()]:
            a, b = active[link]
            if not (changed[a] or changed[b]):
                i, j = divmod(savings[link].argmax(), groups.shape[1])
                groups[a, i], groups[b, j] = groups[b, j], groups[a, i]
                changed[a] = changed[b] = True
    return groups


def labels_of(groups: Ints) -> Ints:
    return np.argsort(groups.ravel()) // groups.shape[1]


def group_sums(values: Floats, labels: Ints) -> Floats:
    order = np.argsort(labels, kind="stable")
    return np.add.reduceat(values[order], np.searchsorted(labels[order], np.arange(labels.max() + 1)))


def demeaned(values: Floats, labels: Ints) -> Floats:
    return values - (group_sums(values, labels) / np.bincount(labels)[:, None])[labels]


def _whitened(rows: Floats) -> Floats:
    values, vectors = np.linalg.eigh(rows.T @ rows)
    kept = values > 1e-10 * values[-1]
    return (rows @ (vectors[:, kept] / np.sqrt(values[kept]))).astype(np.float32)


def _pair_batches(z: Floats, batch: int, rng: np.random.Generator) -> Iterator[tuple[Ints, Floats]]:
    doubled, offset, words = 2 * z, z.sum(axis=0), (len(z) + 63) // 64
    while True:
        packed = rng.bit_generator.random_raw(batch * words).view(np.uint8).reshape(batch, -1)
        bits = np.unpackbits(packed, axis=1, count=len(z))
        imbalance = bits.astype(np.float32) @ doubled - offset
        yield bits, np.einsum("ij,ij->i", imbalance, imbalance)


def draw_pairs(
    h: Floats, groups: Ints, rate: float, rng: np.random.Generator, batch: int = 256, budget: int = 10**9
) -> tuple[Ints, int]:
    """Mahalanobis rerandomization by batched float32 BLAS on packed random bits: treatment, and draws."""
    z = _whitened(h[groups[:, 0]] - h[groups[:, 1]])
    threshold, treatment = chdtri(z.shape[1], 1 - rate), np.zeros(len(h), np.int64)
    for done, (bits, distances) in zip(range(0, budget, batch), _pair_batches(z, batch, rng), strict=False):
        if (hits := np.flatnonzero(distances <= threshold)).size:
            treatment[groups[:, 0]], treatment[groups[:, 1]] = bits[hits[0]], 1 - bits[hits[0]]
            return treatment, done + int(hits[0]) + 1
    return treatment, budget


def draw_groups(h: Floats | None, labels: Ints, share: float, rate: float, rng: np.random.Generator) -> Ints:
    """For any groups: the units with the smallest random keys are treated, 128 candidates at a time."""
    order, sizes, batch = np.argsort(labels, kind="stable"), np.bincount(labels), 1 if h is None else 128
    treated = np.floor(sizes * share + rng.random(len(sizes)) * 0.999999 + 1e-9).astype(int)
    if h is not None:
        spread = np.sqrt(treated * (sizes - treated) / (sizes * np.maximum(sizes - 1, 1)))[labels, None]
        z = (_whitened(demeaned(h, labels) * spread) / np.maximum(spread, 1e-9)).astype(np.float32)[order]
    while True:
        keys = rng.random((batch, len(labels)), np.float32)
        if np.ptp(sizes) == 0:
            blocks = [(keys.reshape(batch, len(sizes), -1), treated[0])]
        else:
            blocks = list(zip(np.split(keys, np.cumsum(sizes)[:-1], axis=1), treated, strict=True))
        chosen = np.hstack([(b < np.sort(b)[..., count, None]).reshape(batch, -1) for b, count in blocks])
        fine = chosen.sum(axis=1) == treated.sum()  # Tied keys are rare, and are drawn again.
        if h is not None:
            fine &= ((chosen.astype(np.float32) @ z) ** 2).sum(axis=1) <= chdtri(z.shape[1], 1 - rate)
        if fine.any():
            return chosen[fine.argmax()][np.argsort(order)].astype(np.int64)


class Inference:
    """The paper's adjustment and variances for one assignment, with one treated share p."""

    def __init__(self, treatment: Ints, groups: Ints, merged: Ints, h: Floats) -> None:
        self.d, self.groups, self.merged, self.p = treatment, groups, merged, treatment.mean()
        self.h, self.within = h - h.mean(axis=0), demeaned(h, groups)
        self.inverse = np.linalg.pinv(self.within.T @ self.within / len(h), rtol=1e-10, hermitian=True)
        self.contrast = (treatment - self.p) / (self.p * (1 - self.p))

    def linear(self, y: Floats, x: Floats, takeup: Floats | None = None) -> tuple[float, Floats]:
        """The last coefficient of the CATE or CLATE on x, and each unit's influence on it."""
        dose = np.ones(len(y)) if takeup is None else self.contrast * takeup
        linearization = np.linalg.inv((x * dose[:, None]).T @ x / len(y))
        theta = linearization @ x.T @ (self.contrast * y) / len(y)
        return theta[-1], x @ linearization[-1] * (self.contrast * y - dose * (x @ theta))

    def fit(self, estimate: float, influence: Floats, adjust: bool) -> tuple[float, float, float]:
        """The estimate, and its finite-population and superpopulation standard errors."""
        d, n, v = self.d, len(self.d), self.p * (1 - self.p)
        u = influence - self.contrast * v * np.mean(self.contrast * influence)
        fitted = np.zeros((2, n))
        for arm in (0, 1) if adjust else ():
            own = d == arm
            fitted[arm] = self.h @ (v * self.inverse @ ((u - u[own].mean()) * own @ self.within) / own.sum())
        a = v * u - np.where(d, fitted[1], fitted[0])
        shift, sigma, same = self.contrast * (fitted[1] - fitted[0]), 0.0, 0.0
        for own, share in ((d, self.p), (1 - d, 1 - self.p)):
            total, squares, count = (np.bincount(self.merged, own * a**power) for power in (1, 2, 0))
            products = np.sum((total**2 - squares) / (share * (count - 1))) / n
            sigma, same = sigma + np.sqrt(max(np.mean(own * a**2) / share - products, 0)), same + products
        cross = (
            np.sum(np.bincount(self.groups, d * a) * np.bincount(self.groups, (1 - d) * a) / np.bincount(self.groups))
            / v
            / n
        )
        superpopulation = np.var(u - shift) - (same - 2 * cross) / v
        return estimate - shift.mean(), sigma / np.sqrt(v * n), np.sqrt(max(superpopulation, 0) / n)
