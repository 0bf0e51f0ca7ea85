"""Doubts on networks, against the exact spread from every way that the arcs can fire."""

import itertools
import os

import cvxpy as cp
import numpy as np
import pytest
import rba_formulations as rf
from scipy.optimize import minimize

import rba_model as rba
from rba_model.base.clock import Clock
from rba_model.core.limits.feasible_set import FeasibleSet
from rba_model.sets.combined.on_a_sample import OutagesOnASample, share_for_each_failure
from rba_model.sets.separation.context import Context

NODES = 5
ARCS = 7
SEEDS = range(int(os.environ.get("RBA_SEEDS", 6)))


class Small:
    def __init__(self, seed, activation=1.0):
        self.rng = rng = np.random.default_rng(seed)
        pairs = list(itertools.permutations(range(NODES), 2))
        self.tail, self.head = np.transpose(sorted(rng.permutation(pairs)[:ARCS].tolist()))
        self.p = rng.uniform(0.2, 0.9, ARCS)
        self.weights = rng.uniform(1, 3, NODES) * 10.0 ** rng.integers(-3, 7)
        self.activation = activation
        matrix = np.zeros((NODES, NODES))
        matrix[self.tail, self.head] = self.p
        self.network = rba.Network(matrix, activation=activation, weights=self.weights)
        self.live = np.array(list(itertools.product([False, True], repeat=ARCS)))
        steps = np.tile(np.eye(NODES), (len(self.live), 1, 1))
        steps[:, self.tail, self.head] = self.live
        self.leads_to = np.linalg.matrix_power(steps, NODES) > 0  # worlds × from × to

    def chances(self, p, seeding):
        """Each node's, of being reached."""
        worlds = np.where(self.live, p, 1 - p).prod(axis=1)
        missed = np.where(self.leads_to, 1 - seeding[:, None], 1).prod(axis=1)
        return worlds @ (1 - missed)

    def spread(self, p, x):
        return self.weights @ self.chances(p, 1 - (1 - self.activation) ** np.asarray(x, float))

    def doubt(self, kind):
        """A set, and a function that gives the least spread that a search of it can find."""
        if kind == "dnorm":
            falls, power, gamma = self.p * self.rng.uniform(0.3, 1, ARCS), 1, 1.5
            doubt, most = rba.DNorm(self.network, self.p - falls, gamma), np.ones(ARCS)
        else:
            falls, power, gamma = self.p / 4, 2, 5
            doubt, most = rba.Ellipsoid(self.network, falls, gamma), np.full(ARCS, 4)

        def worst(x):
            size = self.weights.sum()
            budget = {"type": "ineq", "fun": lambda c: gamma - (c**power).sum()}
            searches = [
                minimize(
                    lambda c: self.spread(self.p - c * falls, x) / size,
                    start,
                    bounds=[(0, end) for end in most],
                    constraints=budget,
                )
                for start in [np.zeros(ARCS), *np.eye(ARCS)]
            ]
            return size * min(search.fun for search in searches)

        return doubt, worst


@pytest.mark.parametrize("kind", ["dnorm", "ellipsoid"])
@pytest.mark.parametrize("seed", SEEDS)
def test_unsure_arcs_are_bracketed(kind, seed):
    case = Small(seed, activation=[1.0, 0.6][seed % 2])
    doubt, worst = case.doubt(kind)
    values = [worst(x) for x in np.eye(NODES)]
    result = rba.Problem(doubt, 1).solve(confidence=0.9999, epsilon=0.03)
    x = result.allocation.to_numpy()
    truth = values[x.argmax()]
    assert result.guarantee == "statistical" and doubt.contains(result.worst_case)
    assert 0.8 * truth <= result.value <= truth
    assert max(values) <= result.bound and truth >= 0.93 * max(values)
    assert case.spread(result.worst_case.edges["p"].to_numpy(), x) <= 1.06 * truth


def test_the_limit_fails_no_more_often_than_it_says():
    """On a star the floor is tight, so only the sample's error lies between it and the truth."""
    star = np.zeros((13, 13))
    star[0, 1:] = 0.6
    problem = rba.Problem(rba.DNorm(rba.Network(star), 0.55 * (star > 0), 11.5), 1)
    truth = 1 + 12 * 0.6 - 11.5 * 0.05
    options = {"confidence": 0.5, "epsilon": 0.05}
    values = [problem.evaluate({0: 1}, random_state=seed, **options).value for seed in range(40)]
    assert np.mean(np.array(values) > truth) <= 0.25 and np.mean(values) >= 0.93 * truth


@pytest.mark.parametrize("seed", SEEDS)
def test_outages_and_demand_on_a_network(seed):
    case = Small(seed, activation=0.7)
    weights = case.weights
    remaining = case.rng.choice([0, 0.5], NODES)
    doubt = rba.Outages(case.network, 1, remaining)
    all_weights = [weights]
    if seed % 3 == 1:
        doubt = rba.Demand(doubt, weights / 4, 1)
        all_weights = [weights * (1 - 0.75 * one) for one in np.eye(NODES)]
    if seed % 3 == 2:
        spare = weights.min()
        doubt = rba.Demand(doubt, weights, upper=weights + spare, total=weights.sum() + spare)
        all_weights = [weights + spare * one for one in np.eye(NODES)]

    def worst(x):
        activations = [0.7 * np.where(down, remaining, 1) for down in np.eye(NODES)]
        chances = [case.chances(case.p, 1 - (1 - activation) ** x) for activation in activations]
        return min(w @ reached for w in all_weights for reached in chances)

    plans = [np.isin(range(NODES), chosen) for chosen in itertools.combinations(range(NODES), 3)]
    result = rba.Problem(doubt, 3, capacity=1).solve(confidence=0.9999, epsilon=0.03)
    truth = worst(result.allocation.to_numpy())
    assert result.guarantee == "statistical" and 0.93 * truth <= result.value <= truth
    assert result.bound >= max(map(worst, plans)) and truth >= 0.92 * max(map(worst, plans))


def worst_with_outages(case, count, x):
    failures = itertools.combinations(np.flatnonzero(x), min(count, np.count_nonzero(x)))
    return min(case.spread(case.p, x * ~np.isin(range(NODES), down)) for down in failures)


@pytest.mark.parametrize("seed", SEEDS)
def test_outages_are_bounded_and_covered_on_one_sample(seed):
    case = Small(seed, activation=[1.0, 0.6][seed % 2])
    count = 1 + seed % 3 // 2
    doubt = rba.Outages(case.network, count)
    limits = {"cost": case.rng.uniform(1, 1.5, NODES), "capacity": 2}
    plans = np.array(list(itertools.product(range(3), repeat=NODES)))
    costs = plans @ limits["cost"]
    values = np.array([worst_with_outages(case, count, x) for x in plans])
    best = values[costs <= 5.2].max()
    options = {"confidence": 0.9999, "epsilon": 0.03, "work_limit": 1.5}

    result = rba.Problem(doubt, 5.2, **limits).solve(**options)
    assert best <= result.bound <= 1.08 * best
    assert 0.9 * best <= result.value <= worst_with_outages(case, count, result.allocation)

    cover = rba.Cover(doubt, 0.85 * best, **limits).solve(**options)
    assert worst_with_outages(case, count, cover.allocation) >= 0.85 * best
    assert cover.bound <= costs[values >= 0.85 * best].min() <= cover.cost <= 5.2


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_outages_with_a_hurdle_are_bounded_on_one_sample(seed):
    case = Small(seed, activation=0.6)
    plans = np.array(list(itertools.product(range(3), repeat=NODES)))
    values = np.array([worst_with_outages(case, 1, x) for x in plans])
    hurdle = 0.5 * (values[1:] / plans[1:].sum(axis=1)).max()
    best = (values - hurdle * plans.sum(axis=1)).max()
    problem = rba.Problem(rba.Outages(case.network, 1), hurdle=hurdle, capacity=2)
    result = problem.solve(confidence=0.9999, epsilon=0.03, work_limit=1.5)
    assert best <= result.bound <= 1.15 * best
    assert result.value <= worst_with_outages(case, 1, result.allocation) - hurdle * result.cost


def test_the_bound_on_a_sample_allows_for_the_choice_of_the_failure():
    """Each of 200 seeds reaches one node with the chance 0.1, and any half of them may fail. On a
    sample, those fail that it happens to overrate, so its worst case is far under the true 10."""
    pairs = np.kron(np.eye(200), [[0, 0.1], [0, 0]])
    network = rba.Network(pairs, weights=[0, 1] * 200)
    (case,) = rba.Outages(network, 100)._cases()
    plans = FeasibleSet.build(np.zeros(400), np.ones(400), np.ones(400), 200, True)
    options = {"epsilon": 0.3}

    def bound(risk):
        rng = np.random.default_rng(0)
        context = Context(network.sources, plans, None, 0.01, rng, Clock(), options)
        sample = OutagesOnASample(case, network._cascade(), context, 10, risk)
        model = sample.case.model
        reached = (model.matrix @ model.weights.to_numpy())[::2]
        return sample.lifted(np.sort(reached)[:100].sum())

    assert bound(0.01) < 10 <= bound(0.01 * share_for_each_failure(plans, 100)) < 14


def test_unsure_arcs_with_goals_rules_and_hosts():
    case = Small(3)
    doubt, worst = case.doubt("dnorm")
    quick = {"epsilon": 0.05}
    level = 0.7 * case.weights.sum()
    assert worst(rba.Cover(doubt, level).solve(**quick).allocation) >= level
    ruled = rba.Problem(doubt, 3, fixed_cost=0.5, constraints=[rba.Linear({0: 1}, upper=0)])
    result = ruled.solve(**quick)
    assert result.allocation.sum() == 2 and not result.allocation[0]
    assert len(result.explain().worst_case) and ruled.verify(result, **quick).ratio > 0.7
    assert ruled.frontier(gamma=[0, 1, 9], **quick)["value"].is_monotonic_decreasing
    floor = rba.Floor(doubt.only([4]), 0.9 * case.weights[4])
    assert rba.Problem(doubt, 2, constraints=[floor]).solve(**quick).allocation[4] == 1
    x = cp.Variable(NODES, boolean=True)
    solution = rf.solve(cp.Problem(cp.Maximize(rf.influence(doubt, x, **quick)), [cp.sum(x) <= 1]))
    assert solution.objective <= worst(x.value) <= solution.bound


def test_thresholds_are_refused():
    network = rba.Network([[0, 0.5], [0, 0]], diffusion="threshold")
    with pytest.raises(rba.UnsupportedError, match="cascade"):
        rba.DNorm(network, 0, 1)


def test_a_seed_that_cannot_fail_is_found_where_all_others_guarantee_nothing():
    p = np.zeros((5, 5))
    p[[0, 2, 2, 3, 3, 4], [3, 1, 3, 1, 2, 1]] = [0.16, 0.32, 0.42, 0.26, 0.21, 0.5]
    network = rba.Network(p, weights=[525, 769, 8357, 348, 256])
    doubt = rba.Outages(network, 2, remaining={1: 1})
    result = rba.Problem(doubt, 4, cost=[3, 2, 3, 3, 1], capacity=1).solve()
    # Node 1 leads nowhere, so it is worth its own weight.
    assert 0.95 * 769 < result.value <= 769 <= result.bound < 1.05 * 769
    assert not any("sampling error of 2" in note for note in result.notes)


def test_a_cover_that_overshoots_its_level_backs_off():
    p = np.array([[0, 0, 1, 0.96], [0.69, 0, 1, 0], [0, 1, 0, 0.99], [0, 0, 0, 0]])
    lowest = np.where(p == 0.69, p, 0)
    doubt = rba.DNorm(rba.Network(p, weights=[4.4, 4.4, 6.6, 4.4]), lowest, 2)
    # For 4, the seeds 0, 2 and 3 weigh 15.4 by themselves.
    assert rba.Cover(doubt, 12.7, cost=[1, 2, 2, 1], capacity=1).solve().cost <= 4
