import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
import rustworkx
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import cdist, pdist
from small_optima import gaps, least_cost

from designs import match, match_quality
from designs.matching import pairs
from designs.matching.boxes import split_space
from designs.matching.duals import Duals
from designs.matching.forest import allocate
from designs.matching.gram import GramSearch
from designs.matching.graph import BUDGET, Edges, edge_weights
from designs.matching.groups import match_cost
from designs.matching.kdtree import TreeSearch
from designs.matching.nearby import near
from designs.matching.rematch import rematch
from designs.matching.tiles import TileSearch
from runners.bench import plain
from simstudy.errors import DesignError, InputError


def oracle_cost(points):
    """The cost of optimal pairs, by rustworkx."""
    found = plain.pairs(points)
    return ((points[found[:, 0]] - points[found[:, 1]]) ** 2).sum()


def cost_by_definition(points, labels):
    return sum(pdist(points[labels == label], "sqeuclidean").sum() for label in np.unique(labels))


def brute_force(points, k):
    """The least cost of any groups of k, with one short group if need be."""

    @cache
    def group_cost(group):
        return pdist(points[list(group)], "sqeuclidean").sum()

    @cache
    def least_cost(units):
        if not units:
            return 0.0
        costs = []
        for size in {k, len(units) % k} - {0}:
            for partners in itertools.combinations(units[1:], size - 1):
                group = (units[0], *partners)
                others = tuple(unit for unit in units if unit not in group)
                costs.append(group_cost(group) + least_cost(others))
        return min(costs)

    return least_cost(tuple(range(len(points))))


def assert_group_sizes(labels, k):
    full_groups, short = divmod(len(labels), k)
    expected = [k] * full_groups
    if short > 0:
        expected.append(short)
    assert np.bincount(labels).tolist() == expected


def assert_optimal(points, seed=0):
    labels = match(points, rng=seed)
    assert_group_sizes(labels, 2)
    assert match_cost(points, labels) == pytest.approx(oracle_cost(points), rel=1e-9, abs=1e-7)


def assert_frequency(events, chance):
    standard_error = np.sqrt(chance * (1 - chance) / len(events))
    assert abs(np.mean(events) - chance) < 4 * standard_error


# The blossom algorithm, on graphs that no points could give. This comes first, since wrong duals can make the
# pricing in `match` go on for ever, where here they fail.


def random_edges(n, rng):
    """Even weights with many ties. The first n / 2 edges are a perfect matching."""
    matching = np.arange(n).reshape(-1, 2)
    others = np.array(list(itertools.combinations(range(n), 2)))
    others = others[others[:, 0] // 2 != others[:, 1] // 2]
    ends = np.vstack([matching, rng.permutation(others)[: 4 * n]]).astype(np.int32)
    heaviest = rng.choice([5, 50, 5000])
    return Edges(ends=ends, weight=2 * rng.integers(heaviest, size=len(ends)))


def least_weight(n, edges):
    """Of any perfect matching, by rustworkx."""
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(n))
    for (u, v), weight in zip(edges.ends.tolist(), edges.weight.tolist(), strict=True):
        graph.add_edge(u, v, weight)
    matching = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=lambda weight: 10**6 - weight)
    return sum(graph.get_edge_data(u, v) for u, v in matching)


def duals_by_node(forest):
    """The dual of every node, keyed by the set of its vertices. It is read from the nest, not from the lists."""
    n = len(forest.vertices)
    nodes = forest.nodes
    duals = {}

    def visit(node, outer_duals):
        if node < n:
            leader = forest.vertices[forest.vertices[node]["leader"]]
            potential = forest.vertices[node]["own_potential"] + leader["shared_potential"]
            vertices = frozenset([node])
            duals[vertices] = potential - outer_duals
            return vertices

        children = [int(nodes[node]["child"])]
        while nodes[children[-1]]["sibling"] != children[0]:
            children.append(int(nodes[children[-1]]["sibling"]))
        assert len(children) % 2 == 1
        assert nodes[node]["dual"] >= 0
        vertices = frozenset().union(*[visit(child, outer_duals + nodes[node]["dual"]) for child in children])
        duals[vertices] = nodes[node]["dual"]
        return vertices

    leaders = np.unique(forest.vertices["leader"])
    for top in forest.vertices["top"][leaders].tolist():
        visit(top, 0)
    return duals


def test_each_run_ends_with_feasible_duals_that_sum_to_the_least_weight(rng):
    """Edges arrive in batches, as they do from pricing, so all runs but the first start from the last solution."""
    for _ in range(150):
        n = 2 * int(rng.integers(2, 21))
        all_edges = random_edges(n, rng)
        forest = allocate(n)
        solved = 0
        for count in (2 * n, 3 * n, 5 * n):
            edges = Edges(ends=all_edges.ends[:count], weight=all_edges.weight[:count])
            for_pricing = rematch(forest, edges, solved)
            solved = len(edges.ends)

            duals = duals_by_node(forest)
            assert sum(duals.values()) == least_weight(n, edges)
            for (u, v), weight in zip(edges.ends.tolist(), edges.weight, strict=True):
                crossed = [dual for vertices, dual in duals.items() if (u in vertices) != (v in vertices)]
                assert weight >= sum(crossed)

                low, high = sorted(for_pricing.position[[u, v]])
                shared = for_pricing.shared[0, low:high].min()
                assert for_pricing.potential[[u, v]].sum() - 2 * shared == sum(crossed)


# Pairs

SHAPES = {
    "normal": lambda x, rng: x,
    "ties": lambda x, rng: np.round(x),
    "duplicates": lambda x, rng: x[rng.integers(len(x) // 6 + 1, size=len(x))],
    "clusters": lambda x, rng: x + 40 * rng.integers(3, size=(len(x), 1)),
    "skewed": lambda x, rng: np.exp(2 * x),
    "heavy tails": lambda x, rng: x / np.maximum(np.abs(rng.normal(size=x.shape)), 1e-3),
    "outliers": lambda x, rng: np.vstack([x[1:], np.full(x.shape[1], 1000)]),
}


SEARCHES = {"gram": GramSearch, "tree": TreeSearch, "tiles": TileSearch}


def search_by(monkeypatch, name):
    monkeypatch.setattr(pairs, "_best_search", lambda points: SEARCHES[name])
    if name != "gram":
        monkeypatch.setattr(pairs, "GRAM_LIMIT", 2)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("shape", SHAPES)
def test_cost_equals_rustworkx_in_4410_cases(shape, search, monkeypatch):
    search_by(monkeypatch, search)
    for seed in range(210):
        rng = np.random.default_rng([seed, len(search)])
        n = rng.integers(2, 80)
        dim = rng.integers(1, 8)
        points = SHAPES[shape](rng.normal(size=(n, dim)), rng)
        assert_optimal(points, seed)


@given(arrays(float, st.tuples(st.integers(2, 40), st.integers(1, 3)), elements=st.integers(-4, 4)))
def test_any_lattice_points_are_matched_optimally(points):
    assert_optimal(points)


def test_awkward_shapes(rng):
    two_odd_clusters = rng.normal(size=(22, 2)) + np.repeat([0, 100], 11)[:, None]
    assert_optimal(two_odd_clusters)
    binary = rng.integers(2, size=(300, 3)).astype(float)
    assert_optimal(binary)
    high_dimension = rng.normal(size=(300, 20))
    assert_optimal(high_dimension)


def test_real_covariates(real_file):
    columns = ["s_hsgrade3", "s_male", "s_first_year", "s_age", "s_attempted_credits", "s_mtongue_english"]
    points = pd.read_stata(real_file, columns=columns).head(400).to_numpy(float)
    assert_optimal((points - points.mean(axis=0)) / points.std(axis=0))


@pytest.mark.parametrize("far", [1e3, 1e9, 1e14])
def test_an_outlier_leaves_the_other_pairs_optimal(rng, far):
    points = np.vstack([[far, far], rng.normal(size=(99, 2))])
    labels = match(points)
    others = labels != labels[0]
    assert match_cost(points[others], labels[others]) == pytest.approx(oracle_cost(points[others]))


@pytest.mark.parametrize("n", [1500, 1537])
@pytest.mark.parametrize("shape", SHAPES)
def test_all_searches_agree_across_several_tiles(rng, n, shape, monkeypatch):
    points = SHAPES[shape](np.column_stack([rng.normal(size=(n, 2)), 3 * rng.integers(2, size=(n, 2))]), rng)
    with monkeypatch.context() as patch:  # With no copy left out or dormant.
        patch.setattr(pairs, "may_have_spare_copies", lambda points: False)
        plain_cost = match_cost(points, match(points))
    for search in SEARCHES:
        search_by(monkeypatch, search)
        assert match_cost(points, match(points)) == pytest.approx(plain_cost, rel=1e-10)


@pytest.mark.parametrize("search", SEARCHES)
def test_dormant_copies_wake_where_they_are_needed(search, monkeypatch):
    """Many copies of a few sites, and lone points around them, which are best paired by way of the copies."""
    search_by(monkeypatch, search)
    for seed in range(150):
        rng = np.random.default_rng(seed)
        sites = rng.normal(size=(rng.integers(1, 6), rng.integers(2, 5)))
        copies = np.repeat(sites, rng.integers(3, 14, size=len(sites)), axis=0)
        assert_optimal(np.vstack([copies, 3 * rng.normal(size=(rng.integers(1, 14), sites.shape[1]))]), seed)


def test_the_search_suits_the_dimensions_that_the_points_fill(rng):
    flat = rng.normal(size=(12_000, 2))
    assert pairs._best_search(flat) is pairs._best_search(flat @ rng.normal(size=(2, 12))) is TreeSearch
    assert pairs._best_search(rng.normal(size=(12_000, 12))) is TileSearch


def test_neighbours_by_tiles_are_the_nearest_and_never_seem_too_far(rng):
    points = rng.normal(size=(1100, 12))
    distances = cdist(points, points, "sqeuclidean")
    right = np.sort(distances)[:, :6]
    found = near(points, 6)
    assert np.allclose(np.take_along_axis(distances, found.rows, 1), right, rtol=0.01)
    assert (found.squared_distance <= right).all() and np.allclose(found.squared_distance, right, rtol=0.02)


def cost_without_each(line):
    """For each of an odd number of sorted values, the cost of pairing the others with their neighbours."""
    gaps = np.diff(line) ** 2
    before = np.append(0, gaps[::2].cumsum())
    after = np.append(gaps[1::2][::-1].cumsum()[::-1], 0)
    straddling = (line[2::2] - line[:-2:2]) ** 2
    cost = np.empty(len(line))
    cost[::2] = before + after
    cost[1::2] = before[:-1] + straddling + after[1:]
    return cost


def test_two_odd_lines_cross_at_the_best_place(rng):
    """A score and a binary covariate. One pair must cross, and the others are neighbours on their line."""
    lower, upper = np.sort(rng.normal(size=(2, 8001)))
    separation = 3
    rest_of_upper = cost_without_each(upper)
    best = np.inf
    for score, rest_of_lower in zip(lower, cost_without_each(lower), strict=True):
        crossing = (score - upper) ** 2 + separation**2
        best = min(best, rest_of_lower + (crossing + rest_of_upper).min())

    points = np.column_stack([np.append(lower, upper), np.repeat([0, separation], len(lower))])
    assert match_cost(points, match(points)) == pytest.approx(best, rel=1e-10)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scale_does_not_matter(rng, scale):
    points = rng.normal(size=(60, 3))
    assert match_cost(points, match(points * scale)) == pytest.approx(oracle_cost(points))


@pytest.mark.parametrize(("dim", "k"), [(1, 2), (3, 2), (3, 3)])
def test_ties_break_at_random_from_the_seed(dim, k):
    points = np.ones((12, dim))
    assert np.array_equal(match(points, k, rng=3), match(points, k, rng=3))
    labels = np.array([match(points, k, rng=seed) for seed in range(1500)])
    assert_frequency(labels[:, 0] == labels[:, 1], (k - 1) / 11)


@pytest.mark.parametrize("corners", [3, 4, 7])
def test_enough_copies_are_kept_to_partner_each_corner_of_a_simplex(corners):
    """Seen from the centre all angles between corners are obtuse, so each is best paired with a copy of the centre."""
    simplex = np.eye(corners) - 1 / corners
    centres = np.zeros((20 + corners, corners))
    assert_optimal(np.vstack([centres, simplex]))


@pytest.mark.parametrize("search", SEARCHES.values())
def test_pricing_sees_a_slack_of_minus_one_but_not_of_zero(rng, search):
    """Far below what single precision resolves. With no blossoms, a slack is a weight less two potentials."""
    n = 40
    points = rng.normal(size=(n, 3))
    scale = BUDGET / 100
    distances = cdist(points, points) + np.diag(np.full(n, np.inf))
    no_blossoms = np.zeros((6, n), np.int64)
    for u in range(n):
        v = int(distances[u].argmin())
        weight = edge_weights(points, scale, np.array([[u, v]], np.int32))[0]
        potential = np.zeros(n, np.int64)
        duals = Duals(potential=potential, position=np.arange(n), shared=no_blossoms)

        potential[u] = weight
        assert len(search(points).violations(scale, duals).ends) == 0

        potential[u] = weight + 1
        found = search(points).violations(scale, duals)
        assert np.sort(found.ends).tolist() == [sorted([u, v])]
        assert found.slack.tolist() == [-1]


def test_a_matching_that_its_duals_do_not_prove_is_refused(rng, monkeypatch):
    real = pairs.read_pairing

    def with_one_dual_lowered(forest, search, scale):
        forest.vertices["own_potential"][0] -= 1
        return real(forest, search, scale)

    monkeypatch.setattr(pairs, "read_pairing", with_one_dual_lowered)
    with pytest.raises(DesignError, match="optimality proof"):
        match(rng.normal(size=(20, 2)))


# One covariate


@pytest.mark.parametrize(("n", "k"), [(12, 3), (13, 3), (14, 3), (19, 4), (23, 5)])
def test_on_a_line_the_short_group_goes_where_it_costs_least(rng, n, k):
    for _ in range(10):
        points = np.sort(rng.normal(size=(n, 1)), axis=0)
        costs = []
        for groups_before in range(n // k + 1):
            sizes = [k] * (n // k)
            sizes.insert(groups_before, n % k)
            costs.append(cost_by_definition(points, np.repeat(np.arange(len(sizes)), sizes)))
        labels = match(points, k)
        assert_group_sizes(labels, k)
        assert cost_by_definition(points, labels) == pytest.approx(min(costs))


def test_on_a_line_equally_good_units_are_left_out_equally_often():
    labels = np.array([match([0, 1, 2, 3, 4], rng=seed) for seed in range(600)])
    for unit in (0, 2, 4):
        assert_frequency(labels[:, unit] == 2, 1 / 3)


# Larger groups


@pytest.mark.parametrize(("n", "k"), [(9, 3), (12, 3), (12, 4), (10, 5), (10, 4)])
def test_tuples_are_within_two_percent_of_brute_force(rng, n, k):
    excess = []
    for _ in range(12):
        points = rng.normal(size=(n, rng.integers(2, 5)))
        quality = match_quality(points, match(points, k))
        optimum = brute_force(points, k)
        assert quality.lower_bound <= optimum * (1 + 1e-9)
        assert optimum <= quality.cost * (1 + 1e-9)
        excess.append(quality.cost / optimum - 1)
    assert np.mean(excess) < 0.02


@pytest.mark.parametrize(("n", "k"), [(27, 3), (34, 4), (43, 5)])
def test_among_nine_groups_no_swap_is_left_that_helps(rng, n, k):
    """With nine groups all are nearby, and there are no restarts to make up for a swap that is missed."""
    for _ in range(5):
        points = rng.normal(size=(n, 3))
        labels = match(points, k, effort=0)
        distances = cdist(points, points, "sqeuclidean")
        cost = cost_by_definition(points, labels)
        for i, j in itertools.combinations(range(n), 2):
            swapped = labels.copy()
            swapped[[i, j]] = labels[[j, i]]
            share_a_group = swapped[:, None] == swapped
            assert distances[share_a_group].sum() / 2 >= cost * (1 - 1e-9)


@pytest.mark.parametrize("n", [1203, 6000])
def test_local_search_beats_halving_and_equals_its_numpy_twin(rng, n):
    points = rng.normal(size=(n, 3))
    labels = match(points, 10, effort=0)
    assert_group_sizes(labels, 10)

    whole = points[: n // 10 * 10]
    halved = plain.halved(whole, 10)
    halved_cost = match_cost(whole, plain.labels_of(halved))
    twin_cost = match_cost(whole, plain.labels_of(plain.swapped(whole, halved)))
    cost = match_cost(points, labels)
    assert cost < 0.9 * halved_cost
    assert cost == pytest.approx(twin_cost, rel=0.06)  # They stop at different local optima.


@pytest.mark.parametrize("k", [3, 4])
def test_small_problems_are_solved_to_within_a_tenth_of_a_percent(rng, k):
    points = rng.normal(size=(10, 2))
    assert least_cost(cdist(points, points, "sqeuclidean"), k) == pytest.approx(brute_force(points, k))
    found = gaps(18, k, range(8))["effort 1"]
    assert found.min() > -1e-9 and found.mean() < 0.001


@pytest.mark.parametrize(
    ("k", "dim", "shape"), [(3, 3, "normal"), (4, 10, "normal"), (10, 3, "normal"), (3, 4, "ties")]
)
def test_cycles_beat_reassignment_by_scipy(rng, k, dim, shape):
    points = SHAPES[shape](rng.normal(size=(600, dim)), rng)
    start = np.argsort(match(points, k, effort=0)).reshape(-1, k)
    peer = match_cost(points, plain.labels_of(plain.reassigned(points, start, 100, rng)))
    assert match_cost(points, match(points, k)) < peer < match_cost(points, plain.labels_of(start))


@given(st.integers(3, 40), st.integers(0, 200), st.integers(2, 4), st.sampled_from(list(SHAPES)), st.integers(0, 2**32))
def test_any_points_get_groups_of_the_right_sizes(k, more, dim, shape, seed):
    rng = np.random.default_rng(seed)
    assert_group_sizes(match(SHAPES[shape](rng.normal(size=(k + more, dim)), rng), k, rng=seed), k)


def test_a_far_outlier_is_the_one_left_over(rng):
    points = np.vstack([rng.normal(size=(300, 2)), [[-1e9, 0]]])
    assert match(points, 3)[-1] == 100


def test_space_is_cut_as_its_numpy_twin_cuts_it(rng):
    points = rng.normal(size=(160, 3)) * [1, 2, 1.5] + [100, 0, -5]
    groups = split_space(points, 5, 5).order.reshape(-1, 5)
    assert np.array_equal(np.sort(groups), np.sort(plain.halved(points, 5)))


# Quality


def test_quality_of_pairs_is_measured_against_the_optimum(rng):
    points = rng.normal(size=(31, 3))
    labels = np.arange(31) // 2
    quality = match_quality(points, labels)
    assert quality.cost == pytest.approx(cost_by_definition(points, labels))
    assert quality.lower_bound == pytest.approx(oracle_cost(points))
    assert quality.gap == pytest.approx((quality.cost - quality.lower_bound) / quality.cost)


def test_quality_of_equal_groups_on_a_line_is_measured_against_the_optimum(rng):
    points = rng.normal(size=(9, 1))
    assert match_quality(points, np.arange(9) // 3).lower_bound == pytest.approx(brute_force(points, 3))


@pytest.mark.parametrize("short", [0, 1, 2, 3])
def test_the_bound_is_attained_by_groups_that_are_far_apart(rng, short):
    """Here every unit's partners are its nearest neighbours, which is what the bound supposes."""
    clusters = np.arange(12 + short) // 4
    points = rng.normal(size=(len(clusters), 2)) + 100 * clusters[:, None]
    arbitrary = rng.permutation(clusters)
    assert match_quality(points, arbitrary).lower_bound == pytest.approx(cost_by_definition(points, clusters))


def test_identical_units_have_no_gap():
    assert match_quality(np.ones(4), [0, 0, 1, 1]).gap == 0


@pytest.mark.parametrize("labels", [[0, 1, 2, 3, 4], [0, 0, 0, 1, 2]])
def test_quality_needs_groups_of_one_size(labels):
    with pytest.raises(InputError, match="groups of one size"):
        match_quality(np.arange(5), labels)


@pytest.mark.parametrize("labels", [[0, 0], [0, 0, 1, 1, 2, 2], [[0, 0], [1, 1]]])
def test_quality_needs_one_label_for_each_unit(labels):
    with pytest.raises(InputError, match="one label for each of the 4 units"):
        match_quality(np.arange(4), labels)


# Bad input


@pytest.mark.parametrize(
    ("psi", "k", "message"),
    [([[1.0]], 2, "at least 2 units"), ([1, np.nan], 2, "missing"), (["a", "b"], 2, "numeric"), ([1, 2], 1, "k must")],
)
def test_bad_input(psi, k, message):
    with pytest.raises(InputError, match=message):
        match(psi, k)


def test_limit_in_high_dimension():
    with pytest.raises(InputError, match="limited to 400,000"):
        match(np.zeros((400_001, 20)))
