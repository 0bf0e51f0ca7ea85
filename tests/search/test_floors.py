"""Floors: the relaxation that prices them, against brute force, and the climb that keeps them."""

import contextlib
import itertools
import os

import numpy as np
import pytest
from random_problems import SOURCES, Case
from reference import reach
from step_problems import town

import rba_model as rba
from rba_model.backends import auto
from rba_model.errors import UndecidedError
from rba_model.hosting.joint.safe_plans import SafePlans
from rba_model.search.dual.priced_floors import has_floors_to_price, priced_floors
from rba_model.search.primal.exchanges import Exchanges
from rba_model.search.slices import Job
from rba_model.solving.with_rules import SolveWithRules

KINDS = ("finite", "cvar", "trials", "outages")


@pytest.fixture
def bound_of(monkeypatch):
    """The job is shown no plan, whose value would hold a false bound up."""
    bounds = []

    def pieces(search):
        assert has_floors_to_price(search())
        yield from priced_floors(search())
        best = search().overall
        bounds.append(best.bound * best.goal.unit(best.feasible_set))

    monkeypatch.setattr(auto.Auto, "_jobs_under_rules", lambda _, search: [Job("", pieces(search))])
    monkeypatch.setattr(Exchanges, "try_near", lambda exchanges, amounts: None)
    for name in ("_without_rules", "_with_cuts"):
        monkeypatch.setattr(SolveWithRules, name, lambda solve: iter(()))

    def bound(problem):
        with contextlib.suppress(UndecidedError):
            problem.solve(work_limit=100)
        return bounds.pop()

    return bound


def random_floor(case, plans):
    """A floor that some of the plans miss, and those that keep it."""
    rng = case.rng
    if rng.random() < 0.3:  # on some of the sources, in another order
        sources = rng.permutation(SOURCES)[:3]
        p = rng.uniform(0, 0.7, (3, 2))
        doubt = rba.Bipartite(p, sources=sources)
        values = np.array([reach(p, np.ones(2), x[sources]) for x in plans])
        options = {}
    else:
        own_options = case.options
        case.options = options = {}
        doubt, worth = case.model(rng.choice(KINDS if case.integer else KINDS[:2]))
        case.options = own_options
        values = np.array([worth(x) for x in plans])
    level = rng.uniform(0.8, 1) * values.max()
    return rba.Floor(doubt, level, **options), plans[values >= level]


@pytest.mark.parametrize("seed", range(int(os.environ.get("RBA_SEEDS", 40))))
def test_it_never_cuts_off_the_optimum(seed, bound_of):
    is_whole = seed % 4 > 0
    case = Case(seed, is_whole, KINDS if is_whole else ("finite", "cvar", "outages"))
    case.rate = 0.0
    case.minimum[:] = 0.0
    case.rows = [row for row in case.rows if row[2] <= 0]  # so that the empty plan is one
    if case.level is None and not case.hurdle:
        case.budget = 6 * case.cost.max()
    if not is_whole:
        case.fee += 0.3 * case.cost
    plans = np.array(list(np.ndindex((4,) * SOURCES)), float)
    if not is_whole:
        plans *= case.rng.uniform(0.7, 1, plans.shape)
    plans = plans[[case.allows(x) for x in plans]]
    if not any(x.any() for x in plans):
        case.level = 0.0
        plans = np.zeros((1, SOURCES))
    floors = []
    for _ in range(case.rng.integers(1, 4)):
        floor, plans = random_floor(case, plans)
        floors.append(floor)
    if not any(floor.level for floor in floors):
        pytest.skip("no plan reaches anything")

    problem = case.problem()
    bound = bound_of(problem.replace(constraints=[*problem.constraints, *floors]))
    best = max(map(case.score, plans))
    gain = bound if case.level is None else -bound
    assert best - 1e-9 * abs(best) <= gain < np.inf


@pytest.mark.parametrize("money", [1e-3, 1, 1e7])
def test_a_floor_is_priced_at_what_it_costs(money, bound_of):
    """Each source surely reaches a target of its own. The floor takes two units from the targets
    that are worth 10 to those that are worth 1."""
    model = rba.Bipartite(np.eye(8), weights=[10] * 4 + [1] * 4)
    limits = {"cost": money, "capacity": 1, "constraints": [rba.Floor(model.only([4, 5, 6, 7]), 2)]}
    assert bound_of(rba.Problem(model, 4 * money, **limits)) == pytest.approx(22, rel=0.01)
    assert bound_of(rba.Cover(model, 22, **limits)) == pytest.approx(4 * money, rel=0.01)


@pytest.mark.parametrize("seed", range(2))
def test_a_short_solve_keeps_a_tight_floor_with_continuous_units(seed):
    rng = np.random.default_rng(seed)
    doubt = rba.Outages(town(rng), 2)
    group = doubt.only(range(20))
    limits = {"cost": rng.uniform(1, 2, 200), "capacity": 3, "integer": False}
    level = 0.9 * rba.Problem(group, 16, **limits).solve(gap=0.02).value
    problem = rba.Problem(doubt, 16, constraints=[rba.Floor(group, level)], **limits)
    result = problem.solve(work_limit=0.3)
    assert group.worst_case(result.allocation).bound >= level * (1 - 1e-9)
    assert result.gap < 0.15


def test_a_free_source_under_a_hurdle_and_a_floor():
    """The hosted search negates the costs, which leaves the free source's at −0.0."""
    exposure = [[0.66, 0.55, 0.66], [0.18, 0, 0], [0.19, 0.35, 0], [0, 0.59, 0]]
    model = rba.Response(exposure, rba.curves.Hill(1, 3), weights=[1.42, 2.04, 1.14])
    limits = {"cost": [0.7, 1, 2, 0], "minimum_if_used": [0, 0, 2, 2], "capacity": 3}
    floor = rba.Floor(rba.Bipartite(np.eye(3)), 2.9)
    problem = rba.Problem(rba.Outages(model, 1), 9, hurdle=0.63, constraints=[floor], **limits)
    evaluations = map(problem.evaluate, itertools.product([1, 2, 3], [1, 2, 3], [2, 3], [0, 2, 3]))
    best = max(each.value for each in evaluations if each.feasible)
    result = problem.solve(work_limit=0.5, gap=1e-4)
    assert result.value == pytest.approx(best) and result.bound >= best


def test_a_plan_that_falls_short_is_mixed_with_the_safe_one_that_costs_least():
    """The objective is x[0], and the constraints are x[1] ≥ 1 and x[2] ≥ 1."""
    plans = SafePlans()
    for x in np.array([[9, 0, 0], [5, 1, 1], [4, 4, 7], [8, 0, 0.5]], float):
        plans.add(x, x[0], x[1:] - 1)
    assert plans.best.tolist() == [7, 1, 2.125] and plans.objective == 7
