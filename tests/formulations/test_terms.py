"""Robust terms in a modeller's own model, against brute force and against `Problem`."""

import itertools
import runpy
import shutil
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
import rba_formulations as rf
from reference import plans, reach

import rba_model as rba
from rba_model.hosting.state import HostedSearch

ROWS = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "generate.py"))["influences"]
KINDS = {name: each for name, _, each in ROWS()}
P = np.array([[0.5, 0.1, 0.0], [0.2, 0.4, 0.1], [0.0, 0.2, 0.3]])
DOUBT = rba.DNorm(rba.Bipartite(P, list("abc")), P / 2, 1.5)


def host(uncertainty=DOUBT, within=pyo.NonNegativeIntegers, budget=5, top=None, **options):
    model, sources = pyo.ConcreteModel(), list(rba.Problem(uncertainty, 0).sources)
    model.x = pyo.Var(sources, within=within, bounds=(None, top))
    model.reach = rf.influence(uncertainty, model.x, **options)
    model.budget = pyo.Constraint(expr=sum(model.x.values()) <= budget)
    model.goal = pyo.Objective(expr=model.reach.value, sense=pyo.maximize)
    return model


def random_term(rng, size):
    """A model or set, and its worst case by a plain formula."""
    weights = rng.uniform(1, 3, 4) * rng.choice([1, 1e4, 1e-3])
    ps = rng.uniform(0, 0.7, (3, size, 4)) * (rng.random((3, size, 4)) < 0.8)
    ps[:, 0, 0] = 0.3
    models, kind = [rba.Bipartite(p, weights=weights) for p in ps], rng.integers(6)
    if kind == 0:
        return rba.Finite(models), "worst_case", lambda x: min(reach(p, weights, x) for p in ps)
    if kind == 1:
        worst_two = lambda x: np.mean(sorted(reach(p, weights, x) for p in ps)[:2])  # noqa: E731
        return rba.Finite(models), rba.CVaR(2 / 3), worst_two
    if kind == 2:
        each = [ps[0] * (1 - 0.5 * one[:, None]) for one in np.eye(size)]
        outages = rba.Outages(models[0], 1, 0.5)
        return outages, "worst_case", lambda x: min(reach(p, weights, x) for p in each)
    if kind == 3:
        curved = rba.Response(ps[0], rba.curves.Hill(0.8, 3), weights=weights)
        return curved, "expected", lambda x: weights @ (1 - 1 / (1 + (x @ ps[0] / 0.8) ** 3))
    if kind == 4:
        return rba.Oracle(root := lambda x: np.sqrt(x @ ps[0]) @ weights, size), "worst_case", root
    trials = rba.Trials(ps[0] > 0, ps[1][:, :3], weights=weights)
    return trials, "worst_case", trials.value


class Depots:
    """Two terms on three sources, of which each needs one of two depots to be open."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.terms = [random_term(rng, 3) for _ in range(2)]
        full = np.array([worth(np.full(3, 3.0)) for *_, worth in self.terms])
        self.rewards = rng.choice([0, 10, 10], 2) / full
        self.floors = rng.choice([0, 0.31, 0.62], 2) * full
        self.price, self.rent = rng.uniform(0.1, 1.5, 3), rng.uniform(0, 3, 2)
        self.serves, self.budget = rng.integers(0, 2, 3), rng.integers(3, 9)

    def gain(self, x, opened, values):
        gained = sum(float(reward) * value for reward, value in zip(self.rewards, values))
        spent = sum(float(price) * x[s] for s, price in enumerate(self.price))
        return gained - spent - sum(float(rent) * opened[d] for d, rent in enumerate(self.rent))

    def rules(self, x, opened, values):
        yield from (x[s] <= 3 * opened[int(depot)] for s, depot in enumerate(self.serves))
        yield x[0] + x[1] + x[2] + opened[0] <= int(self.budget)
        yield from (value >= float(floor) for value, floor in zip(values, self.floors) if floor)

    def at(self, x, opened):
        values = [worth(np.asarray(x, float)) for *_, worth in self.terms]
        allowed = all(self.rules(x, opened, np.multiply(values, 1 + 1e-9)))
        return self.gain(x, opened, values) if allowed else -np.inf

    def in_pyomo(self, solver):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), within=pyo.NonNegativeIntegers)
        m.opened, m.rules = pyo.Var(range(2), within=pyo.Binary), pyo.ConstraintList()
        m.first, m.second = (rf.influence(on, m.x, aim) for on, aim, _ in self.terms)
        point = m.x, m.opened, [m.first.value, m.second.value]
        for rule in self.rules(*point):
            m.rules.add(rule)
        m.loss = pyo.Objective(expr=-self.gain(*point))
        found = rf.solve(m, solver, gap=1e-4)
        assert found.objective == pytest.approx(pyo.value(m.loss))
        opened = [each.value or 0 for each in m.opened.values()]
        return -found.objective, -found.bound, [each.value for each in m.x.values()], opened

    def in_cvxpy(self, solver):
        x, opened = cp.Variable(3, integer=True, nonneg=True), cp.Variable(2, boolean=True)
        point = x, opened, [rf.influence(on, x, aim) for on, aim, _ in self.terms]
        problem = cp.Problem(cp.Maximize(self.gain(*point)), list(self.rules(*point)))
        found = rf.solve(problem, solver, gap=1e-4)
        assert found.objective == problem.value == pytest.approx(problem.objective.value)
        return found.objective, found.bound, x.value, opened.value

    def check(self, solve):
        points = itertools.product(plans([3] * 3), itertools.product([0, 1], repeat=2))
        best = max(self.at(*point) for point in points)
        if best == -np.inf:
            with pytest.raises(rba.InfeasibleError):
                solve()
            return
        objective, bound, x, opened = solve()
        assert objective <= self.at(x, opened) + 1e-9
        assert best - 1e-3 * max(abs(best), 1) <= objective and bound >= best - 1e-9


@pytest.mark.parametrize("seed", range(24))
def test_hosts_with_binaries_match_brute_force(seed):
    case = Depots(seed)
    case.check(lambda: (case.in_cvxpy if seed % 2 else case.in_pyomo)(None))


def skip_without(solver):
    program = {"cbc": "cbc", "glpk": "glpsol"}.get(solver)
    if program and not shutil.which(program):
        pytest.skip(f"{program} is not installed")


@pytest.mark.parametrize("solver", ["scip", "cbc"])
@pytest.mark.parametrize("seed", range(3))
def test_other_solvers_through_pyomo(solver, seed):
    skip_without(solver)
    case = Depots(100 + seed)
    case.check(lambda: case.in_pyomo(solver))


@pytest.mark.parametrize("units", ["whole", "continuous", "mixed"])
@pytest.mark.parametrize("name", KINDS)
def test_every_model_and_set_agrees_with_problem(name, units):
    def own(integer):
        return rba.Problem(KINDS[name], 3, capacity=2.0, cost=[1, 1.3], integer=integer).solve()

    model = host(KINDS[name], pyo.NonNegativeReals, top=2)
    first, second = model.x.values()
    model.budget.set_value(first + 1.3 * second <= 3)
    for each in {"whole": [first, second], "continuous": [], "mixed": [first]}[units]:
        each.domain = pyo.NonNegativeIntegers
    try:
        most = own(units == "whole")
    except rba.InputError:
        with pytest.raises(rba.InputError, match="may be fractions"):
            rf.solve(model)
        return
    found, least = rf.solve(model), own(units != "continuous")
    assert found.guarantee == least.guarantee and first.value + 1.3 * second.value <= 3 + 1e-7
    assert found.objective <= most.bound * (1 + 1e-9) and found.bound >= least.value
    assert found.gap <= max(1e-3, 1.5 * most.gap)
    assert pyo.value(model.reach.value) == found.terms[model.reach].value == found.objective


@pytest.mark.parametrize("within", [pyo.NonNegativeIntegers, pyo.NonNegativeReals])
def test_a_floor_holds_at_the_proven_value_and_the_model_can_be_changed(within):
    model = host(within=within, budget=50)
    model.level = pyo.Param(initialize=0, mutable=True)
    model.enough = pyo.Constraint(expr=model.reach.value >= model.level)
    model.goal.set_value(-sum(model.x.values()))
    parts = [each.name for each in model.component_objects()]
    for level in (1.5, 2.5):
        model.level = level
        found = pyo.SolverFactory("rba").solve(solved := model.clone() if level > 2 else model)
        own = rba.Cover(DOUBT, level, integer=within is pyo.NonNegativeIntegers).solve()
        assert pyo.check_optimal_termination(found) and pyo.value(solved.reach.value) >= level
        assert -found.bound <= own.cost and own.bound <= -found.objective <= own.cost * 1.002
    assert parts == [each.name for each in model.component_objects()]
    model.level = 3.5
    with pytest.raises(rba.InfeasibleError, match="reach"):
        rf.solve(model)


def test_clarabel_takes_cones_and_a_quadratic_objective():
    x, rates = cp.Variable(3, nonneg=True), -np.log1p(-P)

    def solved(value, **how):
        goal = cp.Maximize(5 * value - 0.1 * cp.sum_squares(x))
        return cp.Problem(goal, [cp.norm(x - 1) <= 1.5, value >= 2]).solve(**how)

    best = solved(cp.sum(1 - cp.exp(-x @ rates)), solver="CLARABEL")
    found = solved(rf.influence(rba.Bipartite(P), x), method="rba", solver="CLARABEL", gap=1e-5)
    assert found == pytest.approx(best, rel=2e-5) and found <= best + 1e-6


def test_scip_takes_a_pyomo_host_that_is_not_linear():
    model = host(rba.Bipartite(P), budget=9, top=3)
    model.goal.set_value(5 * model.reach.value - 0.2 * sum(x**2 for x in model.x.values()))
    best = max(5 * reach(P, np.ones(3), x) - 0.2 * x @ x for x in plans([3] * 3))
    found = rf.solve(model)
    assert found.objective == pytest.approx(best) and found.bound >= best


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("name", ["`Ellipsoid`", "`Network`", "`Oracle`", "`Response`"])
def test_the_last_master_is_exported_as_a_relaxation(tmp_path, name, suffix):
    model, path = host(KINDS[name], top=3), tmp_path / f"master.{suffix}"
    with pytest.raises(rba.InputError, match="has solved"):
        rf.export(model, path)
    found, solver = rf.solve(model), highspy.Highs()
    rf.export(model, path)
    solver.silent(), solver.readModel(str(path)), solver.run()
    assert found.objective - 1e-6 <= abs(solver.getObjectiveValue()) <= found.bound * 1.01
    assert "relaxation" in path.read_text().splitlines()[0]


@pytest.mark.parametrize("how", ["interrupted", "time_limit"])
def test_a_stop_keeps_the_best_point(monkeypatch, how):
    visit = HostedSearch.visit

    def stopping(loop, *given, **named):
        found = visit(loop, *given, **named)
        if loop.best and how == "interrupted":
            raise KeyboardInterrupt
        return found

    monkeypatch.setattr(HostedSearch, "visit", stopping)
    model = host(within=pyo.NonNegativeReals)
    found = rf.solve(model, gap=1e-9, time_limit=1e-6 if how == "time_limit" else None)
    own = rba.Problem(DOUBT, 5, integer=False)
    assert found.status == how and found.bound >= own.solve().value
    assert found.objective <= own.evaluate([x.value for x in model.x.values()]).value * 1.001


MISUSES = {
    "minimised": lambda m: m.goal.set_value(-m.reach.value),
    "limited from above": lambda m: m.budget.set_value(m.reach.value <= 2),
    "set equal": lambda m: m.budget.set_value(m.reach.value == m.x["a"]),
    "linearly": lambda m: m.goal.set_value(m.reach.value * m.x["a"]),
    "may be negative": lambda m: setattr(m.x["b"], "domain", pyo.Integers),
    "has no variable": lambda m: rf.influence(DOUBT, {"a": m.x["a"]}),
    "no budget of its own": lambda m: rf.influence(rba.Bipartite(P), list(m.x.values()), "ratio"),
    "not linear": lambda m: m.add_component("t", rf.influence(DOUBT, [m.x["a"] ** 2, 0, 0])),
    "no limit": lambda m: (m.budget.deactivate(), m.goal.set_value(m.reach.value + m.x["a"])),
}


@pytest.mark.parametrize("words", MISUSES)
def test_misuse_in_pyomo_gives_no_number(words):
    with pytest.raises(rba.Error, match=words):
        MISUSES[words](model := host())
        rf.solve(model)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "cbc", "glpk", "scip_direct"])
def test_a_plain_solver_is_refused_before_and_after_a_solve(solver):
    skip_without(solver)
    model = host()
    for _ in range(2):
        with pytest.raises((rba.UnsupportedError, NotImplementedError), match=r"rf\.solve|RfSolve"):
            pyo.SolverFactory(solver).solve(model)
        rf.solve(model)


def test_misuse_in_cvxpy_gives_no_number():
    x = cp.Variable(3)
    value, box = rf.influence(DOUBT, x), [x >= 0, x <= 2]
    for solver in (None, "SCIPY", "CLARABEL"):
        with pytest.raises((rba.UnsupportedError, NotImplementedError), match=r"rf\.solve|RfSolve"):
            cp.Problem(cp.Maximize(value), box).solve(solver=solver)
    for goal, rules, words in [
        (cp.Minimize(value), box, "minimised"),
        (cp.Maximize(x[0]), [*box, value <= 1], "capped"),
        (cp.Maximize(value), box[1:], "may be negative"),
    ]:
        with pytest.raises(rba.Error, match=words):
            rf.solve(cp.Problem(goal, rules))
    with pytest.raises(rba.InputError, match="3 sources"):
        rf.influence(DOUBT, x[:2])
