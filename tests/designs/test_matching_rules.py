"""Distances, calipers, and units kept together or apart."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import rustworkx
from scipy.spatial.distance import cdist
from scipy.stats import rankdata
from small_optima import least_cost

import simstudy
from designs import match
from designs.matching.distances import for_distance
from simstudy import DesignError, InputError

SHAPES = {
    "ties": lambda x, rng: np.round(x),
    "clusters": lambda x, rng: x + 40 * rng.integers(3, size=(len(x), 1)),
    "heavy tails": lambda x, rng: x / rng.normal(size=x.shape),
}


def total(costs, labels):
    return np.triu(np.where(labels[:, None] == labels, costs, 0), 1).sum()


def best_pairing(costs):
    """By rustworkx. Infinite if the finite edges allow none."""
    n = len(costs)
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(n))
    graph.add_edges_from([(u, v, costs[u, v]) for u, v in itertools.combinations(range(n), 2) if costs[u, v] < np.inf])
    scale = 2.0**60 / (costs[costs < np.inf].max(initial=0) or 1)
    pairs = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=lambda cost: 2**61 - int(cost * scale))
    return sum(costs[pair] for pair in pairs) if len(pairs) == n // 2 else np.inf


def random_rules(points, rng, k):
    """Arguments for `match`, and the costs that they come to."""
    n, dim = points.shape
    costs = cdist(points, points, "sqeuclidean")
    rules = {}
    forbidden = np.zeros((n, n), bool)
    if rng.random() < 0.3:
        costs = cdist(points, points, "cityblock")
        blocked = rng.random((n, n)) < 0.1
        rules["distance"] = costs = np.where(blocked | blocked.T, np.inf, costs)
    if rng.random() < 0.3:
        distances = costs if rules else np.sqrt(costs)
        rules["caliper"] = 1.001 * np.quantile(distances[distances < np.inf], rng.uniform(0.4, 1))
        forbidden |= distances > rules["caliper"]
    elif rng.random() < 0.5:
        differences = np.abs(points[:, :1] - points[:, 0])
        rules["caliper"] = [1.001 * np.quantile(differences, rng.uniform(0.3, 1)), *[None] * (dim - 1)]
        forbidden |= differences > rules["caliper"][0]
    rules["apart"] = [np.argsort(costs[u], kind="stable")[: rng.integers(2, 4)] for u in rng.integers(n, size=n // 3)]
    for rows in rules["apart"]:
        forbidden[np.ix_(rows, rows)] = True
    rules["together"] = rng.permutation(n)[: 2 * rng.integers(3)].reshape(-1, 2)
    return rules, np.where(forbidden, np.inf, costs)


@pytest.mark.parametrize("shape", SHAPES)
def test_pairs_under_rules_equal_rustworkx_or_are_rightly_refused(shape):
    refused = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        points = SHAPES[shape](rng.normal(size=(rng.integers(6, 60), rng.integers(1, 5))), rng)
        rules, costs = random_rules(points, rng, 2)
        free = np.delete(np.arange(len(points)), rules["together"])
        best = best_pairing(costs[np.ix_(free, free)]) + sum(costs[u, v] for u, v in rules["together"])
        if best == np.inf:
            refused += 1
            with pytest.raises(DesignError, match="the units in rows '"):
                match(points, rng=seed, **rules)
            continue
        labels = match(points, rng=seed, **rules)
        assert all(labels[u] == labels[v] for u, v in rules["together"])
        assert np.bincount(labels).max() == 2 and total(costs, labels) == pytest.approx(best, rel=1e-9, abs=1e-7)
    assert 10 < refused < 150


@pytest.mark.parametrize(("n", "k"), [(12, 3), (13, 3), (12, 4)])
def test_larger_groups_obey_the_rules_and_come_near_the_optimum(n, k):
    excess = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        points = rng.normal(size=(n, 2))
        rules, costs = random_rules(points, rng, k)
        best = least_cost(costs, k, rules["together"])
        if best == np.inf:
            with pytest.raises(DesignError):
                match(points, k, rng=seed, **rules)
            continue
        labels = match(points, k, rng=seed, **rules)
        assert all(labels[u] == labels[v] for u, v in rules["together"])
        excess.append(total(costs, labels) / best - 1)
    assert len(excess) >= 5 and min(excess) > -1e-9 and np.mean(excess) < 0.02


@pytest.mark.parametrize("k", [2, 3, 10])
def test_an_exact_caliper_on_another_covariate_acts_as_strata(rng, k):
    x = np.column_stack([rng.normal(size=(600, 2)), np.arange(600) % 5])
    covariates = simstudy.Covariates(x, ["a", "b", "site"])
    by_rule = simstudy.Grouping(["a", "b"], share=f"1/{k}", caliper={"site": 0}).form(covariates, rng)
    by_strata = simstudy.Grouping(["a", "b"], "site", share=f"1/{k}").form(covariates, rng)
    assert pd.Series(x[:, 2]).groupby(by_rule.labels).nunique().max() == 1
    assert by_rule.match_cost == pytest.approx(by_strata.match_cost, rel=1e-9 if k == 2 else 0.1)


@pytest.mark.parametrize("k", [3, 5])
def test_a_matrix_of_squared_distances_does_as_well_as_its_points(rng, k):
    points = rng.normal(size=(601, 3))
    costs = cdist(points, points, "sqeuclidean")
    assert total(costs, match(distance=costs, k=k)) < 1.08 * total(costs, match(points, k))


def test_mahalanobis_and_rank_distances_equal_their_formulas(rng):
    x = np.column_stack([np.exp(rng.normal(size=(50, 3)) @ rng.normal(size=(3, 3))), rng.random(50) < 0.1])
    ranks = rankdata(x, axis=0)
    rescale = np.sqrt(np.var(np.arange(50), ddof=1) / ranks.var(axis=0, ddof=1))
    weights = np.array([1, 2, 3, 0.5])
    for name, values, covariance in (
        ("mahalanobis", x, np.cov(x.T)),
        ("rank", ranks, np.cov(ranks.T) * np.outer(rescale, rescale)),
    ):
        right = cdist(values, values, "mahalanobis", VI=np.linalg.inv(covariance)) ** 2
        assert total(right, match(x, distance=name)) == pytest.approx(best_pairing(right))
        redundant = for_distance(np.column_stack([x, x[:, 0], np.ones(50)]), name)
        assert np.allclose(cdist(redundant, redundant, "sqeuclidean"), right)
        weighted = for_distance(x, name, weights)
        right = cdist(values * weights, values * weights, "mahalanobis", VI=np.linalg.inv(covariance))
        assert np.allclose(cdist(weighted, weighted), right)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"caliper": 2}, "no partner for the units in rows '4', '5'"),
        ({"together": [(0, 1), (1, 2)]}, "cannot hold all of the units in rows '0', '1', '2'"),
        ({"together": [(0, 1)], "apart": [(0, 1)]}, "both keep together and forbid .* '0', '1'"),
        ({"apart": [(0, 1, 2, 3)]}, "No pairing meets the rules"),
    ],
)
def test_rules_that_cannot_be_met_name_the_units(rules, message):
    with pytest.raises(DesignError, match=message) as caught:
        match([0, 1, 2, 3, 20, 40], **rules)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"distance": "manhattan"}, "Unknown distance"),
        ({"distance": np.ones((3, 3))}, "a row and a column"),
        ({"distance": np.triu(np.ones((4, 4)))}, "symmetric"),
        ({"distance": np.full((4, 4), np.nan)}, "negative or missing"),
        ({"caliper": -1}, "caliper must"),
        ({"caliper": [1, 2]}, "one for each"),
        ({"apart": [0, 1]}, "sets of two or more"),
        ({"together": [(0, 4)]}, "from 0 to 3"),
        ({"effort": -1}, "effort must"),
    ],
)
def test_bad_rules(rules, message):
    with pytest.raises(InputError, match=message):
        match([0, 1, 2, 3], **rules)


def test_the_limit_under_rules():
    with pytest.raises(InputError, match="limited to 30,000"):
        match(np.arange(30_001), caliper=1)


def test_assign_obeys_rules_given_by_id(cli, units):
    units.to_csv("u.csv", index=False)
    line = "assign u.csv --id id --match-on score,income --balance urban --distance rank --out a.csv"
    cli(line, "--caliper=age=3", "--apart=u001,u002,u003", "--together", ",".join(units.sort_values("age")["id"][:2]))
    found = pd.read_csv("a.csv")
    assert found.groupby("group")["age"].agg(np.ptp).max() <= 3
    assert found.sort_values("age")["group"][:2].nunique() == 1 and found["group"][1:4].nunique() == 3
    assert "Verified" in cli("verify u.csv --design a.json").out
    assert "from 120 units" in cli("analyze a.csv --outcome y --design a.json --test 19").out
    line += " --force"
    assert "'u001', 'u002', 'u003'" in cli(line, "--together=u001,u002,u003", status=2).err
    assert "'nobody'" in cli(line, "--apart=u001,nobody", status=2).err
    other_town = units["id"][units["town"] != units["town"][0]].iloc[0]
    assert "crosses a stratum" in cli(line, f"--together=u000,{other_town}", "--strata=town", status=2).err


@pytest.mark.parametrize("treated", ["1/2", "1/3"])
def test_assign_takes_a_matrix_by_id(cli, units, treated):
    costs = np.abs(units["score"].to_numpy()[:, None] - units["score"].to_numpy())
    costs[0, 1:60] = costs[1:60, 0] = np.inf
    matrix = pd.DataFrame(costs, units["id"], units["id"])
    matrix.sample(frac=1, random_state=0).to_csv("d.csv")
    units[::-1].to_csv("u.csv", index=False)
    out = cli(f"assign u.csv --id id --distance d.csv --treated {treated} --seed 1 --out a.csv").out
    labels = pd.read_csv("a.csv")["group"].to_numpy()[::-1]
    assert f"Match cost: {total(costs, labels) / 120:.4g} " in out
    assert treated == "1/3" or total(costs, labels) == pytest.approx(best_pairing(costs))
    by_row = simstudy.assign(units[::-1], id="id", distance=costs[::-1, ::-1], treated=treated, seed=1)
    assert by_row.data["group"].tolist() == labels[::-1].tolist()
    assert "Verified" in cli("verify a.csv --design a.json").out
    assert "from 120 units" in cli("analyze a.csv --outcome y --design a.json").out
    with pytest.raises(InputError, match="not so for 'u119'"):
        simstudy.assign(units, id="id", distance=matrix[:-1])


def city_blocks(covariates):
    return cdist(covariates.values, covariates.values, "cityblock")


def test_a_study_tells_apart_matrices_that_print_alike(rng):
    one = cdist(*[rng.normal(size=(40, 2))] * 2)
    other = one.copy()
    other[5:35, 5:35] = cdist(*[rng.normal(size=(30, 2))] * 2)
    designs = {str(j): simstudy.Stratified(simstudy.Grouping(distance=matrix)) for j, matrix in enumerate((one, other))}
    found = simstudy.run(simstudy.Study({"m": simstudy.Dominant()}, designs, {"n": [40]}), reps=2, jobs=1)
    costs = found.replications().groupby("design")["match_cost"].first()
    assert costs.tolist() == pytest.approx([best_pairing(matrix) / 40 for matrix in (one, other)])


def test_a_study_runs_each_and_its_intervals_cover():
    designs = {
        "rank": simstudy.Recommended("all", distance="rank"),
        "own": simstudy.Recommended(balance="all", distance=city_blocks),
        "caliper": simstudy.Recommended("rest", caliper={"key": 2.0}, share="1/3", effort=0),
    }
    study = simstudy.Study({"m": simstudy.Dominant(dim=3)}, designs, {"n": [61]}, estimators={"r": simstudy.Robust()})
    cover = simstudy.run(study, reps=300, jobs=1).summary.query("metric == 'cover_super'")
    assert len(cover) == 3 and (cover["value"] > 0.95 - 3 * (0.95 * 0.05 / 300) ** 0.5).all()
