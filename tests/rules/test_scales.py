"""Problems at random scales of money, units and outcome, against a grid of plans at scale 1."""

import itertools
import os

import cvxpy as cp
import numpy as np
import pytest
import rba_formulations as rf

import rba_model as rba
from rba_model.core.programs import in_pyomo

SOURCES, TARGETS, TOP = 3, 3, 3
SEEDS = range(int(os.environ.get("RBA_TEST_EXAMPLES", "30")))


class Futures:
    """One to three models of any kinds, perhaps with unsure demand."""

    def __init__(self, rng, whole):
        kinds = ["chances", "curves", "coverage", "trials"] if whole else ["chances", "curves"]
        self.kinds = rng.choice(kinds, rng.integers(1, 4))
        shape = (len(self.kinds), SOURCES, TARGETS)
        self.edges = rng.integers(0, 3, shape) * (rng.random(shape) < 0.7)
        self.edges[:, 0, 0] = 1
        self.chances = rng.uniform(0.1, 0.6, (SOURCES, TOP))
        self.slope = rng.choice([1, 3])
        self.weights = rng.choice([1.0, 5.0, 20.0], TARGETS)
        self.lower = self.weights * rng.choice([0, 0.5], TARGETS)
        self.gamma = rng.choice([0, 1, 1.5])

    def declared(self, unit, people):
        weights = self.weights * people
        curve = rba.curves.Hill(2, self.slope)
        build = {
            "chances": lambda e: rba.Bipartite(-np.expm1(-0.3 * e / unit), weights=weights),
            "curves": lambda e: rba.Response(e / unit, curve, weights=weights),
            "coverage": lambda e: rba.Coverage(e, weights),
            "trials": lambda e: rba.Trials(e > 0, self.chances, weights=weights),
        }
        models = rba.Finite([build[kind](edges) for kind, edges in zip(self.kinds, self.edges)])
        return rba.Demand(models, self.lower * people, self.gamma) if self.gamma else models

    def _reached(self, kind, edges, plans):
        exposure = plans @ edges
        if kind == "chances":
            return -np.expm1(-0.3 * exposure)
        if kind == "curves":
            return exposure**self.slope / (exposure**self.slope + 2.0**self.slope)
        if kind == "coverage":
            return ((plans[:, :, None] >= edges) & (edges > 0)).any(axis=1).astype(float)
        missed = np.hstack([np.ones((SOURCES, 1)), np.cumprod(1 - self.chances, axis=1)])
        by_source = missed[np.arange(SOURCES), plans.astype(int)]
        return 1 - np.where(edges > 0, by_source[:, :, None], 1).prod(axis=1)

    def worst(self, plans):
        falls = np.clip(self.gamma - np.arange(TARGETS), 0, 1)
        values = []
        for kind, edges in zip(self.kinds, self.edges):
            reached = self._reached(kind, edges, plans)
            losses = -np.sort(-reached * (self.weights - self.lower), axis=1)
            values.append(reached @ self.weights - losses @ falls)
        return np.min(values, axis=0)


class Scaled:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.whole = bool(rng.random() < 0.7)
        self.money, self.people = 10.0 ** rng.integers(-6, 10, 2)
        self.unit = 1.0 if self.whole else 10.0 ** rng.integers(0, 10)
        self.futures = Futures(rng, self.whole)
        self.cost = rng.choice([0.5, 1, 2], SOURCES)
        self.budget = rng.choice([2.6, 5.1])
        steps = np.arange(0, TOP + 0.1, 1 if self.whole else 0.25)
        self.plans = np.array(list(itertools.product(steps, repeat=SOURCES)))

    def check(self, x, value, bound, allowed):
        """`allowed` says which plans at scale 1 keep the rules, given a relative slack."""
        plan = np.asarray(x, float)[None] / self.unit
        assert allowed(plan, 1e-6).all()
        assert value / self.people <= self.futures.worst(plan)[0] + 1e-7
        best = self.futures.worst(self.plans[allowed(self.plans, -1e-9)]).max()
        assert bound / self.people >= best - 1e-9
        assert value / self.people >= 0.97 * best - 1e-9


@pytest.mark.parametrize("seed", SEEDS)
def test_fees_floors_and_unsure_prices_at_any_scale(seed):
    case = Scaled(seed)
    rng = case.rng
    fee = rng.choice([0, 0.4])
    deviation = rng.choice([0, 0.3])
    other = Futures(rng, case.whole)

    def affordable(plans, slack):
        spend = plans @ case.cost + fee * (plans > 0).sum(axis=1) + deviation * plans.max(axis=1)
        return spend <= case.budget * (1 + slack)

    level = rng.choice([0, 0.6]) * other.worst(case.plans[affordable(case.plans, -1e-9)]).max()

    def allowed(plans, slack):
        return affordable(plans, slack) & (other.worst(plans) >= level * (1 - slack))

    per_unit = case.money / case.unit
    rules = {"cost": case.cost * per_unit, "fixed_cost": fee * case.money}
    if deviation:
        rules |= {"cost_deviation": deviation * per_unit, "cost_gamma": 1}
    if level:
        rules["constraints"] = [rba.Floor(other.declared(case.unit, 1e3), level * 1e3)]
    doubt = case.futures.declared(case.unit, case.people)
    limits = {"capacity": TOP * case.unit, "integer": case.whole}
    result = rba.Problem(doubt, case.budget * case.money, **limits, **rules).solve(gap=0.01)
    case.check(result.allocation, result.value, result.bound, allowed)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_term_at_any_scale(seed):
    case = Scaled(1000 + seed)
    x = cp.Variable(SOURCES, integer=case.whole)
    term = rf.influence(case.futures.declared(case.unit, case.people), x)
    spend = case.cost * case.money / case.unit @ x
    rules = [x >= 0, x <= TOP * case.unit, spend <= case.budget * case.money]
    solution = rf.solve(cp.Problem(cp.Maximize(term), rules), gap=0.01)

    def allowed(plans, slack):
        return plans @ case.cost <= case.budget * (1 + slack)

    case.check(x.value, solution.objective, solution.bound, allowed)


def test_a_term_does_not_take_its_shape_from_its_first_worst_case():
    futures = rba.Finite([rba.Coverage([[2], [0]], 100), rba.Coverage([[0], [2]], 100)])
    doubt = rba.Demand(futures, 90, 1)
    x = cp.Variable(2, integer=True)
    as_a_term = cp.Problem(cp.Maximize(rf.influence(doubt, x)), [x >= 0, x <= 2])
    assert rf.solve(as_a_term).objective == pytest.approx(90)
    unsure_prices = rba.Problem(doubt, 5, cost_deviation=0.5, cost_gamma=1)
    assert unsure_prices.solve().value == pytest.approx(90)


REACH = rba.Bipartite([[0.4, 0.02], [0.1, 0.15]], targets=["old", "young"], weights=100)


def test_whole_money_with_a_fee_and_a_floor():
    per_money = -np.expm1(np.log1p(-np.array([[0.4, 0.2], [0.1, 0.15]])) / 1e5)
    model = rba.Bipartite(per_money, targets=["old", "young"], weights=1000)
    young = rba.Floor(model.only(["young"]), 700, name="young")
    problem = rba.Problem(model, 1e6, cost=[2, 1], fixed_cost=50_000, constraints=[young])
    assert problem.solve().floors["young"] >= 700 - 1e-6


def test_a_named_solver_is_used_beside_a_floor(monkeypatch):
    problem = rba.Problem(REACH, 6, constraints=[rba.Floor(REACH.only(["young"]), 55)])
    with pytest.raises(rba.InputError, match="nosuch"):
        problem.solve("milp", solver="nosuch")
    solve, used = in_pyomo.Solver.solve, set()

    def noted(solver, *arguments):
        used.add(solver.name)
        return solve(solver, *arguments)

    monkeypatch.setattr(in_pyomo.Solver, "solve", noted)
    assert problem.solve("milp", solver="scip").value == pytest.approx(problem.solve("milp").value)
    assert used == {"scip"}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("first", [-1, -30])
def test_a_cover_on_a_curve_that_starts_below_zero(first):
    model = rba.Response.from_points({"spend": [10, 20, 30], "tv": [first, 20, 25]})
    cost = rba.Cover(model, 1, integer=False, capacity=30).solve().cost
    assert cost == pytest.approx(10 + 10 * (1 - first) / (20 - first), rel=2e-3)
