"""Networks and hyperparametric sets, against sums over all live-edge graphs."""

import itertools

import networkx as nx
import numpy as np
import pytest
from reference import plans, reach, spread
from scipy.special import expit

import rba_model as rba


def small_graph(seed, nodes=6, arcs=8):
    rng = np.random.default_rng(seed)
    p = np.zeros((nodes, nodes))
    pairs = rng.permutation(list(itertools.permutations(range(nodes), 2)))[:arcs]
    p[tuple(pairs.T)] = rng.uniform(0.1, 0.9, arcs)
    return p / np.maximum(p.sum(axis=0), 1)


@pytest.mark.parametrize("diffusion", ["cascade", "threshold", "sampler"])
def test_estimates_match_the_exact_spread(diffusion):
    p, x, weights = small_graph(0), np.array([2, 0, 0, 1, 0, 0]), np.arange(6.0)

    def sampler(node, neighbours, rng):
        return [each for each in neighbours if rng.random() < p[each, node]]

    network = rba.Network(
        p,
        diffusion=sampler if diffusion == "sampler" else diffusion,
        activation=0.6,
        weights=weights,
    )
    exact = spread(p, x, "threshold" if diffusion == "threshold" else "cascade", 0.6, weights)
    assert network.value(x) == pytest.approx(exact, rel=0.02)
    result = rba.Problem(network, 2).solve(epsilon=0.05)
    truth = spread(
        p,
        result.allocation.to_numpy(),
        "threshold" if diffusion == "threshold" else "cascade",
        0.6,
        weights,
    )
    assert result.value <= truth <= result.bound
    assert (result.guarantee, result.confidence) == ("statistical", 0.99)


def test_many_equal_arcs_into_a_node():
    p = np.zeros((31, 31))
    p[:30, 30] = 0.05
    x = (np.arange(31) < 30) & (np.arange(31) % 3 == 0)
    found = rba.Network(p, weights=np.arange(31) == 30).value(x, epsilon=0.005)
    assert found == pytest.approx(1 - 0.95**10, rel=0.005)


def test_the_stated_confidence_holds():
    ps, feasible = [small_graph(1), small_graph(2)], np.array(plans([1] * 6, budget=2))
    worth = dict(zip(map(tuple, feasible), np.min([spread(p, feasible) for p in ps], axis=0)))
    problem = rba.Problem(rba.Finite([rba.Network(p) for p in ps]), 2)
    results = [
        problem.solve("greedy", epsilon=0.2, confidence=0.8, random_state=seed)
        for seed in range(150)
    ]
    held = [
        result.value <= worth[tuple(result.allocation)] and result.bound >= max(worth.values())
        for result in results
    ]
    assert np.mean(held) >= 0.8
    assert len({result.value for result in results}) > 20


@pytest.mark.parametrize("seed", range(6))
def test_backends_on_a_finite_set_of_networks(seed):
    ps, feasible = (
        [small_graph(10 * seed + k) for k in range(3)],
        np.array(plans([1] * 6, budget=2)),
    )
    kinds = ["cascade", "threshold", "cascade"]
    table = np.array([spread(p, feasible, kind) for p, kind in zip(ps, kinds)])
    models = rba.Finite([rba.Network(p, diffusion=kind) for p, kind in zip(ps, kinds)])
    for objective, values in [
        ("worst_case", table),
        ("ratio", table / table.max(axis=1, keepdims=True)),
    ]:
        worth = dict(zip(map(tuple, feasible), values.min(axis=0)))
        problem = rba.Problem(models, 2, objective=objective)
        for backend in ["auto", "milp", "greedy", "saturate", "hiro", "degree", "random_greedy"]:
            result = problem.solve(backend)
            truth = worth[tuple(result.allocation)]
            assert result.value <= truth <= max(worth.values()) <= result.bound
            assert backend not in ("auto", "milp") or truth >= 0.98 * max(worth.values())


def test_a_cover_on_a_network():
    p, every = small_graph(3), np.array(plans([1] * 6))
    worth = spread(p, every)
    result = rba.Cover(rba.Network(p), 4.2).solve()
    assert spread(p, result.allocation.to_numpy()) >= result.value >= 4.2
    assert (
        result.bound
        <= every[worth >= 4.2].sum(axis=1).min()
        <= result.cost
        <= every[worth >= 4.4].sum(axis=1).min()
    )


def test_little_memory_widens_the_interval_and_says_so():
    problem = rba.Problem(rba.Network(nx.gnp_random_graph(300, 0.02, seed=0), 0.3), 2)
    roomy, cramped = problem.solve("greedy"), problem.solve("greedy", memory=1e6)
    assert cramped.bound > roomy.bound >= roomy.value
    assert cramped.notes[0].startswith("The memory allowed left a sampling error")
    assert not roomy.notes


def test_a_sampling_error_is_not_blamed_on_limits_that_played_no_part():
    """The sample is sized for a plan of 20 seeds, and the rule allows one."""
    network = rba.Network(nx.gnp_random_graph(300, 0.01, seed=0), 0.1)
    problem = rba.Problem(network, 20, constraints=[rba.Linear(1, upper=1)])
    (note,) = problem.solve(gap=0.5).notes
    assert "sampling error" in note and "memory" not in note and "time" not in note
    assert problem.solve(gap=0.5, memory=2e10, time_limit=1e4).notes == (note,)


def test_graphs_in_every_form_agree():
    graph = nx.Graph([("a", "b", {"w": 0.5}), ("b", "c", {"w": 0.25}), ("c", "c", {"w": 1})])
    table = nx.to_pandas_edgelist(graph)
    forms = [
        rba.Network(graph, "w"),
        rba.Network(nx.to_pandas_adjacency(graph, weight="w")),
        rba.Network.from_edges(table, p="w", directed=False),
    ]
    for network in forms:
        assert network.value({"a": 1}, epsilon=0.005) == pytest.approx(1.625, rel=0.005)
    assert rba.Network(graph, "weighted_cascade").matrix.toarray().tolist() == [
        [0, 0.5, 0],
        [1, 0, 1],
        [0, 0.5, 0],
    ]
    rounded = rba.Network([[0, 0, 0.50004], [0, 0, 0.5], [0, 0, 0]], diffusion="threshold")
    assert rounded.matrix.sum() == pytest.approx(1)


def test_lu_greedy_bounds_the_robust_ratio():
    p = small_graph(4)
    result = rba.Problem(rba.Box(rba.Network(p), p / 2, p), 2).solve("lu_greedy")
    feasible = np.array(plans([1] * 6, budget=2))
    expected = (
        (1 - 1 / np.e) * spread(p / 2, result.allocation.to_numpy()) / spread(p, feasible).max()
    )
    assert result.details["ratio_bound"] == pytest.approx(expected, rel=0.08)
    assert result.bound >= spread(p / 2, feasible).max()


def theta_grid(points):
    return list(itertools.product(np.linspace(-1, 1, points), repeat=2))


@pytest.mark.parametrize("link", ["linear", "logistic", "probit"])
def test_the_worst_theta_on_a_bipartite_graph(link):
    features = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    family = rba.Hyperparametric(rba.Bipartite(np.ones((5, 4))), features, link)
    grid = [family.at(theta).matrix.toarray() for theta in theta_grid(11)]
    worth = {tuple(x): min(reach(p, np.ones(4), x) for p in grid) for x in plans([1] * 5, budget=3)}
    result = rba.Problem(family, 3, capacity=1).solve()
    assert result.guarantee == "estimated"
    assert family.contains(result.worst_case)
    assert result.floor <= result.value <= worth[tuple(result.allocation)] + 1e-3
    assert worth[tuple(result.allocation)] >= 0.99 * max(worth.values())


def test_one_theta_that_is_worst_for_every_edge_gives_a_proof():
    family = rba.Hyperparametric(rba.Bipartite(np.eye(2)), [[1, -2], [0.5, 0]])
    result = rba.Problem(family, 1).solve()
    assert (result.guarantee, result.status) == ("proven", "optimal")
    assert result.value == result.floor == pytest.approx(expit(-0.5))


def test_hyperparametric_networks():
    features = np.random.default_rng(1).uniform(-2, 2, (8, 2))
    family = rba.Hyperparametric(rba.Network(small_graph(5)), features)
    feasible = np.array(plans([1] * 6, budget=2))
    table = np.array(
        [spread(family.at(theta).matrix.toarray(), feasible) for theta in theta_grid(5)]
    )
    worth = dict(zip(map(tuple, feasible), table.min(axis=0)))
    problem = rba.Problem(family, 2)
    best = problem.solve()
    assert worth[tuple(best.allocation)] >= 0.98 * max(worth.values())
    assert best.floor <= best.value <= worth[tuple(best.allocation)]
    hiro = problem.solve("hiro", samples=8, rounds=5, epsilon=0.05)
    assert (hiro.cost, hiro.details["mixture"].shape) == (2, (5, 6))
    replies = [list(map(tuple, feasible)).index(tuple(x)) for x in hiro.details["mixture"].values]
    mixed = table[:, replies].mean(axis=1).min()
    assert 0.9 * mixed <= hiro.details["mixture_value"] <= mixed
    for backend in ["lu_greedy", "random_greedy", "degree", "random"]:
        assert problem.solve(backend, epsilon=0.05).guarantee == "estimated"
    with pytest.raises(rba.UnsupportedError, match=r"10\^.* samples"):
        problem.solve("hiro", error=0.01)


def test_hiros_mixture_and_union_beat_any_single_plan():
    problem = rba.Problem(rba.Finite([rba.Bipartite([[1], [0]]), rba.Bipartite([[0], [1]])]), 1)
    single = problem.solve("hiro", error=0.2)
    assert (single.value, single.cost) == (0, 1)
    assert single.details["mixture_value"] == pytest.approx(0.5, abs=0.01)
    union = problem.solve("hiro", union=True)
    assert (union.value, union.cost, union.status) == (1, 2, "over_budget")


def test_no_budget_needs_no_sample():
    assert rba.Problem(rba.Network(small_graph(0)), 0).solve().bound == 0
