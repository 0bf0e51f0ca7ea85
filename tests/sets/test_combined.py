"""Outages and unsure demand on every model, alone and together, against enumeration."""

import itertools
import os
import pickle

import cvxpy as cp
import numpy as np
import pytest
import rba_formulations as rf
from random_problems import SOURCES, Case
from reference import reach
from scipy.optimize import linprog

import rba_model as rba
from rba_model.search.exact.backups import backups, needs_backups
from rba_model.search.slices import Job
from rba_model.sets.combined import failures
from rba_model.testing import check_set

SEEDS = range(int(os.environ.get("RBA_SEEDS", 12)))
TARGETS = 5


def sparse(rng, sources, most=0.7):
    return rng.uniform(0.05, most, (sources, TARGETS)) * (rng.random((sources, TARGETS)) < 0.6)


def maker(kind, rng, sources):
    """A function from weights, and each source's factor on its chances, to a model."""
    p = sparse(rng, sources)
    rows = rng.uniform(0.1, 0.6, (3, sources, 3))
    service = np.cumsum(rng.integers(0, 3, (sources, TARGETS, 3)), axis=2)
    curves = {
        "concave": rba.curves.Hill(1, 0.4),
        "s-shaped": rba.curves.Hill(1, 3),
        "step": rba.curves.AtLeast(2),
    }

    def build(weights, factors):
        if kind in ("bipartite", "sure"):
            chances = np.ceil(p) if kind == "sure" else p
            return rba.Bipartite(chances * factors[:, None], weights=weights)
        if kind in curves:
            exposure = np.ceil(p) if kind == "step" else p
            return rba.Response(exposure * factors[:, None], curves[kind], weights=weights)
        if kind == "coverage":
            return rba.Coverage(np.ceil(4 * p), weights)
        if kind == "facility":
            return rba.FacilityLocation(service, weights=weights)
        if kind == "posterior":
            source, target = np.indices(p.shape).reshape(2, -1)
            counts = {"source": source, "target": target, "won": np.rint(10 * p.ravel()), "n": 12}
            return rba.Posterior.from_counts(
                counts, "source", "target", "won", "n", weights=weights
            )
        trials = rba.Trials(p > 0, rows[0] * factors[:, None], weights=weights)
        return trials if kind == "trials" else rba.Competitor(trials, 2, rows[1], rows[2] * rows[0])

    return build


WITH_CHANCES = ["bipartite", "sure", "concave", "s-shaped", "step", "trials"]
KINDS = [*WITH_CHANCES, "coverage", "facility", "posterior", "competitor"]


def least_weighted(reaches, lower, upper, gamma=None, total=None):
    """By a linear program in the shares of the way from the upper weights to the lower."""
    fall = upper - lower
    if total is None:
        rows = {"A_ub": np.ones((1, TARGETS)), "b_ub": [gamma]}
    else:
        rows = {"A_eq": fall[None], "b_eq": [upper.sum() - total]}
    return upper @ reaches + linprog(-fall * reaches, bounds=(0, 1), **rows).fun


@pytest.mark.parametrize("demand", ["known", "falls", "moves"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_worst_case_against_enumeration(kind, demand, monkeypatch):
    rng = np.random.default_rng([KINDS.index(kind), len(demand), ord(demand[0])])
    sources = 6
    build = maker(kind, rng, sources)
    scale = 10.0 ** rng.integers(-6, 9)
    weights = rng.uniform(1, 3, TARGETS)
    lower = weights * rng.uniform(0, 1, TARGETS)
    upper = weights * rng.uniform(1, 2, TARGETS)
    remaining = rng.choice([0, 0, 0.4, 1] if kind in WITH_CHANCES else [0, 0, 0, 1], sources)

    def value(x, down):
        factors = np.where(down, remaining, 1.0)
        if kind not in WITH_CHANCES:
            x = x * factors
            factors = np.ones(sources)
        reaches = np.array([build(one, factors).value(x) for one in np.eye(TARGETS)])
        if demand == "falls":
            return scale * least_weighted(reaches, lower, weights, gamma=1.5)
        if demand == "moves":
            return scale * least_weighted(reaches, lower, upper, total=weights.sum())
        return scale * weights @ reaches

    for count in (1, 3):
        doubt = rba.Outages(build(scale * weights, np.ones(sources)), count, remaining)
        if demand == "falls":
            doubt = rba.Demand(doubt, scale * lower, 1.5)
        if demand == "moves":
            doubt = rba.Demand(
                doubt, scale * lower, upper=scale * upper, total=scale * weights.sum()
            )
        problem = rba.Problem(pickle.loads(pickle.dumps(doubt)), 20)
        x = rng.integers(1, 4, sources)
        choices = itertools.combinations(range(sources), count)
        truth = min(value(x, np.isin(range(sources), down)) for down in choices)
        exact = pickle.loads(pickle.dumps(problem.evaluate(x)))
        assert exact.value == pytest.approx(truth, rel=1e-9, abs=1e-12 * scale)
        assert exact.worst_case.value(x) == pytest.approx(truth, rel=1e-9, abs=1e-12 * scale)
        assert exact.explain().targets["worst_case"].sum() == pytest.approx(exact.value)

        with monkeypatch.context() as patch:  # a search that is cut short still brackets it
            patch.setattr("rba_model.sets.combined.adversary.WORK", 0)
            hurried = problem.evaluate(x)
        assert hurried.value <= truth * (1 + 1e-9) + 1e-12 * scale
        assert hurried.attained >= truth * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_outages_of_an_oracle(seed):
    rng = np.random.default_rng(seed)
    p = sparse(rng, 7)
    oracle = rba.Oracle(lambda x: np.sqrt(x @ p).sum(), 7)
    x = rng.integers(0, 4, 7)
    choices = itertools.combinations(range(7), 3)
    truth = min(oracle.value(x * ~np.isin(range(7), down)) for down in choices)
    assert rba.Outages(oracle, 3).worst_case(x).bound == pytest.approx(truth)


def test_three_outages_among_thirty_alike_are_exact(monkeypatch):
    """All sources are alike, so no branch is pruned before its last level."""
    monkeypatch.setattr(failures, "WORK", 1)
    monkeypatch.setattr("rba_model.sets.combined.adversary.WORK", 1)
    model = rba.Response(np.ones((30, 1)), rba.curves.Hill(25, 4))
    assert rba.Outages(model, 3).worst_case(1).bound == pytest.approx(1 / (1 + (25 / 27) ** 4))


@pytest.mark.parametrize("seed", SEEDS)
def test_both_doubts_under_any_rules(seed):
    class Both(Case):
        def model(self, kind):
            rng = self.rng
            ps = rng.uniform(0, 0.7, (2, SOURCES, 4))
            weights = rng.uniform(1, 3, 4)
            falls = weights * rng.random(4)
            remaining = rng.choice([0, 0.5, 1], SOURCES)
            models = [rba.Bipartite(p, weights=weights) for p in ps]
            inner = [models[0], rba.Finite(models), rba.Box(models[1], ps[0] * ps[1], 1)][seed % 3]
            ps = [ps[:1], ps, [ps[0] * ps[1]]][seed % 3]
            if seed % 2:
                doubt = rba.Demand(rba.Outages(inner, 1, remaining), weights - falls, 1)
            else:
                doubt = rba.Outages(rba.Demand(inner, weights - falls, 1), 1, remaining)
            members = [
                (p * np.where(down, remaining, 1)[:, None], weights - falls * lowered)
                for p in ps
                for down in np.eye(SOURCES)
                for lowered in np.eye(4)
            ]
            return doubt, lambda x: min(reach(p, w, x) for p, w in members)

    Both(seed, integer=seed % 4 > 0).check("auto", 0.01)


def test_demand_that_moves_goes_where_it_does_not_count():
    model = rba.Bipartite([[0.5, 0.25, 0.1]], targets=list("abc"), weights=100)
    moving = rba.Demand(model, 50, upper=160, total=300)
    check_set(moving)
    assert moving.worst_case([1]).bound == pytest.approx(25 + 0.25 * 90 + 16)
    assert moving.only(["a", "b"]).worst_case([1]).bound == pytest.approx(25 + 0.25 * 90)
    fewer = rba.Bipartite([[0.5, 0.25]], targets=list("ab"), weights=100)
    either = rba.Demand(rba.Finite([model, fewer]), 50, upper=160, total=300)
    assert either.worst_case([1]).bound == pytest.approx(25 + 0.25 * 90)


def test_frontiers_a_floor_and_a_term():
    model = rba.Bipartite(np.eye(3) / 2, list("xyz"), list("abc"), [4, 4, 4])
    nested = [rba.Demand(rba.Outages(model, 1), 2, 1), rba.Outages(rba.Demand(model, 2, 1), 1)]
    for doubt in nested:
        problem = rba.Problem(doubt, 3, capacity=1)
        assert problem.frontier(count=[0, 1, 2])["value"].tolist() == pytest.approx([5, 3, 1])
        assert problem.frontier(gamma=[0, 2])["value"].tolist() == pytest.approx([4, 2])
        result = problem.solve()
        assert len(result.details["failed"]) == 1 and problem.verify(result).proven
        floor = rba.Floor(doubt.only(["a", "b"]), 1)
        assert rba.Problem(model, 2, constraints=[floor]).solve().allocation.tolist() == [1, 1, 0]
        x = cp.Variable(3, boolean=True)
        host = cp.Problem(cp.Minimize(cp.sum(x)), [rf.influence(doubt, x) >= 2])
        assert rf.solve(host).objective == pytest.approx(3)


MODEL = rba.Bipartite([[0.5, 0.2]])
REFUSED = {
    "list the two sets in a Finite": lambda: rba.Outages(rba.DNorm(MODEL, 0, 1), 1),
    "already has outages": lambda: rba.Outages(rba.Demand(rba.Outages(MODEL, 1), 0), 1),
    "already has an unsure demand": lambda: rba.Demand(rba.Demand(MODEL, 0), 0),
    "no plain chances": lambda: rba.Outages(rba.Coverage([[1]]), 1, 0.5),
    "no targets with weights": lambda: rba.Demand(rba.Oracle(np.sum, 1), 0),
    "both upper and total": lambda: rba.Demand(MODEL, 0, upper=2),
    "not both": lambda: rba.Demand(MODEL, 0, 1, 2, 2),
    "between 0 and 4": lambda: rba.Demand(MODEL, 0, upper=2, total=5),
    "from 0 to 1": lambda: rba.Outages(MODEL, 1, 50),
    "no outages": lambda: rba.Problem(rba.Demand(MODEL, 0), 1).frontier(count=[1]),
    "could help": lambda: rba.Outages(rba.Response.from_points({"spend": [1, 2], "tv": [2, 1]}), 1),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("words", REFUSED)
def test_what_does_not_combine_is_refused_with_the_reason(words):
    with pytest.raises(rba.Error, match=words):
        REFUSED[words]()


@pytest.mark.parametrize("vast", [1e9, 1e15, 1e20, 1e300])
def test_an_upper_end_that_stands_for_no_limit(vast):
    three = rba.Demand(rba.Bipartite([[0.1, 0.5, 0.9]]), 0, upper=[1.3, vast, vast], total=3)
    result = rba.Problem(three, 1).solve()
    assert result.value == pytest.approx(1.3 * 0.1 + 1.7 * 0.5, rel=1e-12)
    assert result.bound >= result.value

    rng = np.random.default_rng(1)
    model = rba.Bipartite(rng.uniform(0, 0.5, (12, 20)) * (rng.random((12, 20)) < 0.4))
    limited, unlimited = (
        rba.Problem(rba.Demand(model, 0.5, upper=upper, total=20), 10).solve(work_limit=0.2)
        for upper in (20, vast)
    )
    assert (unlimited.value, unlimited.bound) == (limited.value, limited.bound)


class BackupsAlone(rba.backends.Auto):
    """No other job's plan or bound can hide a fault of this one."""

    def _jobs(self, search, masters):
        self.applies = needs_backups(search)
        return [Job("", backups(search), bounds_at_once=True)] if self.applies else [masters]


def backup_problem(rng):
    """A cover on sure edges, and each plan's cost and worst case by brute force."""
    sources, targets = 7, 6
    links = 1.0 * (rng.random((sources, targets)) < 0.7)
    weights = rng.integers(1, 9, targets) * 10.0 ** rng.integers(-6, 7)
    count = int(rng.integers(1, 3))
    remaining = rng.choice([0, 0, 0, 0, 0.5, 1], sources)
    lowest = weights * rng.choice([1, 0.5])
    doubt = rba.Demand(
        rba.Outages(rba.Bipartite(links, weights=weights), count, remaining), lowest, 2
    )
    cost = rng.uniform(1, 3, sources) * 10.0 ** rng.integers(-3, 7)
    fees = cost * rng.choice([0, 1.5])
    least_units = int(rng.choice([0, 5]))

    plans = np.array(list(itertools.product((0, 1), repeat=sources)))
    plans = plans[plans.sum(axis=1) >= least_units]
    worst = np.full(len(plans), np.inf)
    for failed in itertools.combinations(range(sources), count):
        factors = np.where(np.isin(range(sources), failed), remaining, 1)
        reached = 1 - np.prod(1 - (plans * factors)[:, :, None] * links, axis=1)
        lost = np.sort(reached * (weights - lowest), axis=1)[:, -2:].sum(axis=1)
        worst = np.minimum(worst, reached @ weights - lost)
    level = worst.max() * rng.choice([1, 1, 0.93])
    rules = [rba.Linear(1, lower=least_units)] if least_units else []
    cover = rba.Cover(doubt, level, cost=cost, fixed_cost=fees, capacity=1, constraints=rules)
    least_cost = (plans @ (cost + fees))[worst >= level * (1 - 1e-12)].min()
    is_exact = not (remaining == 0.5).any() and np.isclose(level, worst.max(), rtol=1e-9, atol=0)
    loses_none = links.sum(axis=0).min() > count
    return cover, least_cost, is_exact and loses_none


def test_backups_bound_a_cover_and_solve_one_that_may_lose_nothing():
    solved = 0
    for seed in range(60):
        cover, least_cost, is_exact = backup_problem(np.random.default_rng(seed))
        backend = BackupsAlone()
        result = cover.solve(backend)
        assert result.bound <= least_cost * (1 + 1e-9) <= result.cost * (1 + 2e-9)
        if is_exact and result.cost > 0:
            assert backend.applies
            assert result.bound >= 0.999 * result.cost
            solved += 1
    assert solved >= 8


def test_of_equally_robust_plans_the_one_for_the_usual_case_is_taken():
    links = [[1, 1, 0], [0, 0, 1], [0, 0, 1]]
    for order in itertools.permutations(range(3)):
        model = rba.Bipartite(np.array(links, float)[list(order)], weights=[10, 20, 30])
        for budget in (2, 3):
            result = rba.Problem(rba.Outages(model, 1), budget, capacity=1).solve()
            assert (result.value, model.value(result.allocation)) == (30, 60)


def test_a_small_cover_that_is_cut_short_has_a_fair_plan():
    rng = np.random.default_rng(26)
    weights = rng.lognormal(0, 1.5, 40)
    model = rba.Bipartite.from_coordinates(
        rng.random((22, 2)), rng.random((40, 2)), 0.35, 1, weights
    )
    doubt = rba.Outages(rba.Demand(model, weights / 2, upper=2 * weights, total=weights.sum()), 2)
    level = rba.Problem(doubt, 6, capacity=1).solve(work_limit=0.2).value
    assert rba.Cover(doubt, level, capacity=1).solve(work_limit=0.3).cost <= 9


@pytest.mark.parametrize("prohibitive", [4.9e2, 4.9e7])
def test_a_prohibitive_price_does_not_blur_the_bound_of_the_backups(prohibitive):
    """Source 4 cannot fail, and is the cheapest cover by itself."""
    links = np.ones((6, 4))
    links[[0, 3, 5], [0, 3, 3]] = 0
    doubt = rba.Outages(rba.Bipartite(links), 1, remaining=[0, 1, 0, 1, 1, 1])
    cost = [2.7e-3, 3.9e-4, 1.3e-7, 2.8e-4, 2.98e-7, prohibitive]
    cover = rba.Cover(doubt, 4, cost=cost, minimum_if_used=[2, 1, 0, 1, 1, 2])
    result = cover.solve(BackupsAlone())
    assert 0.999 * 2.98e-7 <= result.bound <= result.cost == pytest.approx(2.98e-7, rel=1e-9)
