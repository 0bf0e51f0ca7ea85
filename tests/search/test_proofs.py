"""Each bound and search on its own, against brute force.

RBA_SEEDS=2000 repeats these on that many cases.
"""

import itertools
import os

import numpy as np
import pytest
from random_problems import Case
from reference import plans, reach

import rba_model as rba
from rba_model.search.dual import adstocks
from rba_model.search.exact import picks
from rba_model.search.primal import interchange
from rba_model.search.task import search_of

SEEDS = range(int(os.environ.get("RBA_SEEDS", 40)))


def only(run):
    """A backend with no other source of plans or bounds than the starts and `run`."""

    class Alone(rba.Backend):
        supports, exact, most_masters = rba.backends.Auto.supports, True, 50

        def propose(self, task):
            task.score_starts()
            run(search_of(task))
            return rba.Proposal()

    return Alone()


def pick(search):
    if picks.can_pick(search):
        picks.prove(search, np.inf)


def test_the_pick_search_under_any_rules():
    for seed in SEEDS:
        case = Case(seed, kinds=("finite", "outages"))
        case.hurdle = case.rate = 0
        case.budget = min(case.budget, 7 * case.cost.max()) if case.level is None else case.budget
        case.check(only(pick), 1e-5)


def test_the_pick_search_on_many_scenarios():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        ps = rng.random((7, 6, 5)) * (rng.random((7, 6, 5)) < 0.5)
        ps, weights = np.ceil(ps) if seed % 3 == 0 else ps, rng.integers(1, 4, 5)
        futures = rba.Finite(rba.Bipartite(p, weights=weights) for p in ps)
        limits = {"cost": rng.choice([0, 1, 1, 1.7, 3], 6), "capacity": rng.integers(1, 3, 6)}
        each = np.array(list(plans(limits["capacity"])))
        values = np.array([min(reach(p, weights, x) for p in ps) for x in each])
        costs, level = each @ limits["cost"], rng.choice(values)
        for backend in (only(pick), "exact"):
            found = rba.Problem(futures, 4, **limits).solve(backend)
            best = values[costs <= 4].max()
            assert best * (1 - 1e-6) <= found.value <= best + 1e-12 and best <= found.bound + 1e-12
            found = rba.Cover(futures, level, **limits).solve(backend)
            best = costs[values >= level * (1 - 1e-12)].min()
            assert found.cost == pytest.approx(best) and found.bound <= best + 1e-12


def test_adstock_calendars_bound_every_plan_on_a_grid():
    def run(search):
        if adstocks._has_adstocks(search):
            adstocks.adstock_calendars.run(search, 1.0)
        search.request.stop = True

    ratios, each = [], np.array(list(itertools.product(range(4), repeat=6)), float)
    for seed in SEEDS[::2]:
        rng = np.random.default_rng(seed)
        top, half, slope = rng.uniform([[[1]], [[0.5]], [[1.2]]], [[[3]], [[4]], [[5]]], (3, 3, 2))
        carry, cost = rng.uniform(0.1, 0.9, 2), rng.uniform(1, 2, 6)
        futures = rba.Finite(
            rba.Response(np.eye(2), list(map(rba.curves.Hill, h, s)), weights=t)
            for t, h, s in zip(top, half, slope)
        ).over_time(3, carry)
        lags = np.subtract.outer(np.arange(3), np.arange(3))
        z = np.einsum(
            "cuv,ncv->ncu", carry[:, None, None] ** lags * (lags >= 0), each.reshape(-1, 2, 3)
        )
        odds = (z[:, None] / half[..., None]) ** slope[..., None]
        values = np.sort((top[..., None] * odds / (1 + odds)).sum(axis=(2, 3)))
        objective, count = [("worst_case", 1), (rba.CVaR(2 / 3), 2), ("expected", 3)][seed % 3]
        row, hurdle, fee = rng.choice([-1, 0, 1], 6), rng.choice([0, 0.2]), rng.choice([0, 0, 0.5])
        least, spent = 1.0 * (rng.random(6) < 0.1), each @ cost + fee * (each > 0).sum(axis=1)
        fits = (spent <= 9) & (each @ row <= 1) & (each >= least).all(axis=1)
        if fits.any():
            rules = {"cost": cost, "capacity": 3, "minimum": least, "fixed_cost": fee}
            rules |= {"constraints": [rba.Linear(row, upper=1)] * bool(row.any()), "hurdle": hurdle}
            problem = rba.Problem(futures, 9, objective=objective, integer=seed % 5 == 0, **rules)
            best = (values[:, :count].mean(axis=1) - hurdle * spent)[fits].max()
            bound = problem.solve(only(run)).bound
            assert bound >= best - 1e-12
            ratios.append(best / (bound or 1))
    assert np.median(ratios) > 0.85


def test_the_knapsack_adversary_brackets_a_grid_of_members():
    shares, widths = np.array(list(itertools.product(np.linspace(0, 1, 13), repeat=4))), []
    for seed in SEEDS[::4]:
        rng = np.random.default_rng(seed)
        p, power, gamma = rng.uniform(0.1, 1, 4), rng.choice([0.3, 1, 2]), rng.uniform(0, 3)
        doubt = rba.Separable(
            rba.Bipartite(p.reshape(2, 2)), 0, lambda q, p=p, k=power: abs(1 - q / p) ** k, gamma
        )
        found = rba.Problem(doubt, 9).evaluate(x := rng.integers(1, 4, 2))
        members = (p * (1 - shares[(shares**power).sum(axis=1) <= gamma])).reshape(-1, 2, 2)
        assert found.value <= (1 - ((1 - members) ** x[:, None]).prod(axis=1)).sum(axis=1).min()
        assert doubt.contains(found.worst_case)
        widths.append(found.attained - found.value)
    assert np.median(widths) < 1e-3 and max(widths) < 0.05


@pytest.mark.parametrize("seed", range(12))
def test_hulls_bracket_the_worst_case_under_any_penalty(seed):
    """With a power of 1 or 2 the set is a D-norm or an ellipsoid, which has an adversary of its
    own. Any other penalty is checked against the paper's method."""
    rng = np.random.default_rng(seed)
    p = rng.choice([rng.uniform(0.05, 0.9), 1.0], p=[0.8, 0.2]) * rng.choice([1, 0.6], (4, 900))
    model = rba.Bipartite(p, weights=rng.lognormal(0, 0.5, 900) * 10.0 ** rng.integers(-6, 7))
    power, gamma = [1, 2, 0.5][seed % 3], rng.uniform(20, 900)
    doubt = rba.Separable(model, 0, lambda q: np.abs(1 - q / p.ravel()) ** power, gamma)
    x = rng.permutation([0, 0.4, 1, 2])
    found = rba.Problem(doubt, 9).evaluate(x)
    if power == 0.5:
        other = rba.Problem(doubt, 9).evaluate(x, branches=0)
    else:
        twin = rba.DNorm(model, 0, gamma) if power == 1 else rba.Ellipsoid(model, p, gamma)
        other = rba.Problem(twin, 9).evaluate(x)
    assert doubt.contains(found.worst_case)
    assert found.value <= other.attained and other.value <= found.attained
    assert p.max() == 1 or found.value >= 0.99 * found.attained


@pytest.mark.parametrize("seed", range(8))
def test_heavy_targets_are_bracketed_closely(seed, monkeypatch):
    """A price alone leaves one of these few targets in doubt. The small graphs' programme over
    edges gives a bracket of its own."""
    rng = np.random.default_rng(seed)
    p = rng.uniform(0.1, 0.6, (4, 6))
    p[0, 0] = 1.0
    lower = np.where(p == 1, 1.0, 0.2 * p)
    model = rba.Bipartite(p, weights=rng.lognormal(0, 0.5, 6) * 10.0 ** rng.integers(-6, 7))
    power, gamma = rng.choice([0.5, 1, 1.5]), rng.uniform(2, 10)
    doubt = rba.Separable(model, lower, lambda q: np.abs(1 - q / p.ravel()) ** power, gamma)
    x = rng.uniform(1, 3, 4)
    by_edges = rba.Problem(doubt, 12).evaluate(x)
    monkeypatch.setattr("rba_model.sets.budgeted.MOST_EDGES", 0)
    monkeypatch.setattr("rba_model.sets.budgeted._BRANCHES", 0)  # or these would close the bracket
    for heavy in (2, 6):
        monkeypatch.setattr("rba_model.sets.adversaries.heavy_targets._HEAVY_TARGETS", heavy)
        by_targets = rba.Problem(doubt, 12).evaluate(x)
        assert doubt.contains(by_targets.worst_case)
        assert by_targets.value <= by_edges.attained and by_edges.value <= by_targets.attained
    assert power < 1 or by_targets.value >= 0.994 * by_targets.attained


def test_interchanges_reach_the_milps_optimum():
    rng = np.random.default_rng(0)
    points = rng.random((250, 2))
    near = np.linalg.norm(points[:, None] - points, axis=2) < 0.12
    city = rba.Bipartite(near, weights=rng.integers(1, 50, 250))
    problem = rba.Problem(city, 12, capacity=1, minimum=np.arange(250) < 2)
    found = problem.solve(only(lambda search: interchange.interchange.run(search, 0.2)))
    assert found.value == problem.solve("milp").value


def test_verify_takes_the_search_for_many_scenarios():
    p = 1.0 * (np.random.default_rng(0).random((12, 14, 40)) < 0.1)
    problem = rba.Problem(rba.Finite(map(rba.Bipartite, p)), 4)
    proof = problem.verify(problem.solve("greedy"))
    assert proof.backend == "exact" and proof.optimum == problem.solve("milp").value


@pytest.mark.usefixtures("enumerating")
@pytest.mark.parametrize("seed", range(120))
def test_enumeration_finds_the_optimum_under_any_rules(seed):
    result = Case(seed, kinds=("finite", "cvar", "outages")).check("auto", 1e-3)
    if result is not None and result.cost > 0 and result.details.get("steps"):
        assert "short MILP" not in {row["step"] for row in result.details["steps"]}


@pytest.mark.usefixtures("enumerating")
@pytest.mark.parametrize("seed", SEEDS)
def test_the_sieve_finds_the_optimum_under_any_set(seed):
    rng = np.random.default_rng(seed)
    p = rng.uniform(0.1, 0.8, (4, 6)) * (rng.random((4, 6)) < 0.7)
    weights = rng.uniform(1, 5, 6) * 10.0 ** rng.integers(-6, 7)
    model = rba.Bipartite(p, weights=weights)
    doubt = [
        rba.DNorm(model, 0.2 * p, rng.uniform(1, 5)),
        rba.Demand(rba.Outages(model, 1), weights / 2, None, 2 * weights, weights.sum()),
        rba.Outages(model, 2, 0.3),
    ][seed % 3]
    money = 10.0 ** rng.integers(-4, 8)
    cost, fee = money * rng.uniform(1, 2, 4), money * rng.choice([0, 1.0], 4)
    every_plan = np.array(list(plans([2] * 4)), float)
    values = np.array([doubt.worst_case(x).bound for x in every_plan])
    spends = every_plan @ cost + (every_plan > 0) @ fee
    limits = {"cost": cost, "fixed_cost": fee, "capacity": 2}
    if seed % 2:
        level = rng.uniform(0.3, 0.9) * values.max()
        result = rba.Cover(doubt, level, **limits).solve()
        assert result.bound <= spends[values >= level].min() <= result.cost * (1 + 1e-9)
    else:
        budget = np.quantile(spends, rng.uniform(0.2, 0.7)) * 1.0001
        hurdle = rng.choice([0, 0.5]) * values.max() / spends.max()
        result = rba.Problem(doubt, budget, hurdle=hurdle, **limits).solve()
        best = (values - hurdle * spends)[spends <= budget].max()
        assert result.value <= best + 1e-4 * values.max() and best <= result.bound
    assert result.gap <= 1e-3 and "sieve" in {row["step"] for row in result.details["steps"]}


@pytest.mark.usefixtures("enumerating")
def test_a_sieve_that_is_cut_short_keeps_the_start_and_lets_others_in(monkeypatch):
    p = np.random.default_rng(0).uniform(0, 0.8, (20, 40)) ** 3
    problem = rba.Problem(rba.Outages(rba.Bipartite(p), 2), 5, capacity=1)
    best = problem.solve(gap=1e-6)
    assert problem.solve(work_limit=1e-6).value < best.value
    assert problem.solve(work_limit=1e-6, start=best.allocation).value == best.value
    monkeypatch.setattr("rba_model.search.exact.sieve._OPENING_WORK", 0)
    shared = problem.solve(gap=1e-6)
    assert shared.value == pytest.approx(best.value)
    assert {"sieve", "nominal plan"} <= {row["step"] for row in shared.details["steps"]}


def test_fees_on_continuous_units_get_a_tight_bound():
    """A fee that is paid with no units behind it must earn nothing in the relaxation."""
    rng = np.random.default_rng(0)
    posts, homes = rng.random((60, 2)), rng.random((300, 2))
    distance = np.linalg.norm(posts[:, None] - homes, axis=2)
    city = rba.Bipartite(np.where(distance < 0.2, 0.7 - 3 * distance, 0))
    problem = rba.Problem(city, 18, capacity=3, fixed_cost=rng.uniform(1, 2, 60), integer=False)
    assert problem.solve(work_limit=0.3).gap < 0.02


def test_a_floor_is_met_although_its_proof_falls_short_of_its_worst_case():
    p = np.random.default_rng(0).uniform(0.05, 0.3, (6, 3000))
    p[:3, :1000] = 0.01
    p[3:, 1000:] = 0.01
    doubt = rba.Separable(
        rba.Bipartite(p), 0.3 * p, lambda q: np.abs(1 - q / p.ravel()) ** 1.5, 400
    )
    floor = rba.Floor(doubt.only(range(1000)).with_gamma(130), 450)
    result = rba.Problem(doubt, 8, integer=False, constraints=[floor]).solve(work_limit=3.5)
    assert result.gap < 0.02
