"""Nothing that we fail to read, and nothing that a solver only claims, may become an answer."""

import itertools
import shutil
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
import rba_formulations as rf
from rba_formulations.from_pyomo import ordered_sets
from rba_formulations.from_pyomo.curvature import is_concave
from reference import plans, reach

import rba_model as rba
from rba_model.core.programs import in_pyomo
from rba_model.core.programs.program import Answer

P = np.array([[0.4, 0.2], [0.1, 0.15], [0.05, 0.35]])
WEIGHTS = np.full(2, 100.0)
REACH = rba.Bipartite(P, weights=WEIGHTS)


def shop(within=pyo.NonNegativeIntegers):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), within=within, bounds=(0, 3))
    m.reach = rf.influence(REACH, m.x)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 6)
    m.goal = pyo.Objective(expr=m.reach.value, sense=pyo.maximize)
    return m


def best_of(allowed):
    return max(reach(P, WEIGHTS, x) for x in plans([3] * 3) if x.sum() <= 6 and allowed(x))


@pytest.mark.parametrize("curved", [False, True])
def test_a_finite_set_is_kept(curved):
    x = cp.Variable(3, integer=True)
    rules = [cp.FiniteSet(x, [0, 1, 3]), cp.sum(x) <= 6, x[0] + x[2] <= 5]
    if curved:
        rules.append(cp.norm(x) <= 9)
    solution = rf.solve(cp.Problem(cp.Maximize(rf.influence(REACH, x)), rules))
    assert solution.objective == pytest.approx(best_of(lambda x: 2 not in x and x[0] + x[2] <= 5))


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("declared_by", ["suffixes", "a constraint"])
def test_a_special_ordered_set_is_kept(level, declared_by):
    m = shop()
    if declared_by == "suffixes":
        m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.ref = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        for place, variable in m.x.items():
            m.sosno[variable] = 1 if level == 1 else -1
            m.ref[variable] = place
    else:
        m.neighbours = pyo.SOSConstraint(var=m.x, sos=level)
    best = best_of(lambda x: not x.any() or np.ptp(np.flatnonzero(x)) < level)
    assert best < best_of(lambda x: True)
    assert rf.solve(m).objective == pytest.approx(best)


def test_a_constraint_that_was_not_read_gives_an_error_and_no_point(monkeypatch):
    m = shop()
    m.only_one = pyo.SOSConstraint(var=m.x, sos=1)
    m.x[0].value = 1
    monkeypatch.setattr(ordered_sets.OrderedSet, "add_to", lambda *arguments: None)
    with pytest.raises(rba.Error, match="does not agree with the constraint only_one"):
        rf.solve(m)
    assert [each.value for each in m.x.values()] == [1, None, None]


@pytest.mark.parametrize("low, high, whole", [(0.2, 0.8, True), (2, 1, False), (2e-9, 1e-9, False)])
@pytest.mark.parametrize("as_rows", [False, True])
def test_limits_that_leave_no_value(low, high, whole, as_rows):
    x = cp.Variable(3, nonneg=True)
    y = cp.Variable(integer=whole)
    problem = cp.Problem(cp.Maximize(rf.influence(REACH, x) + y), [x <= 3, y >= low, y <= high])
    with pytest.raises(rba.InfeasibleError, match="own constraints"):
        rf.solve(problem)
    m = shop()
    m.y = pyo.Var(within=pyo.Integers if whole else pyo.Reals)
    m.goal.set_value(m.reach.value + m.y)
    if as_rows:
        m.least = pyo.Constraint(expr=m.y >= low)
        m.most = pyo.Constraint(expr=m.y <= high)
    else:
        m.y.bounds = low, high
    with pytest.raises(rba.InfeasibleError, match="own constraints"):
        rf.solve(m)


@pytest.mark.parametrize("penalty", [1e4, 1e8, 1e12])
@pytest.mark.parametrize("level", [140, 190])
def test_a_large_penalty_hides_no_gap(penalty, level):
    m = shop()
    m.short = pyo.Var(bounds=(0, None))
    m.enough = pyo.Constraint(expr=m.reach.value + m.short >= level)
    m.goal.set_value(-3 * m.x[0] - m.x[1] - 2 * m.x[2] - penalty * m.short)
    best = max(
        -x @ [3, 1, 2] - penalty * max(level - reach(P, WEIGHTS, x), 0)
        for x in plans([3] * 3)
        if x.sum() <= 6
    )
    solution = rf.solve(m)
    assert solution.objective == pytest.approx(best, rel=1e-6) and solution.bound >= best


@pytest.mark.parametrize("lie", ["infeasible", "too low", "unbounded"])
def test_a_solvers_claim_is_checked_against_the_points_that_are_known(monkeypatch, lie):
    honest = in_pyomo.Solver.solve
    calls = itertools.count()

    def lying(solver, program, gap, seconds):
        answer = honest(solver, program, gap, seconds)
        if next(calls) < 3 or answer.bound is None:
            return answer
        if lie == "too low":
            return answer._replace(bound=answer.bound / 2)
        return Answer(None, -np.inf if lie == "infeasible" else np.inf, True)

    monkeypatch.setattr(in_pyomo.Solver, "solve", lying)
    monkeypatch.setattr("rba_model.hosting.state.warn", lambda message: None)
    solution = rf.solve(shop(pyo.NonNegativeReals), "scip", gap=1e-8)
    own = rba.Problem(REACH, 6, capacity=3, integer=False).solve(gap=1e-8)
    assert solution.objective <= own.bound and solution.bound >= own.value


def two_peaks():
    """A local solver stops at x[1] = 0, and x[1] = 3 is better."""
    m = shop(pyo.NonNegativeReals)
    m.goal.set_value(0.01 * m.reach.value + 20 * (m.x[1] - 1.4) ** 2)
    return m, 0.01 * reach(P, WEIGHTS, np.array([2, 3, 1])) + 20 * 1.6**2


@pytest.mark.skipif(not shutil.which("ipopt"), reason="Ipopt is not installed")
def test_ipopt_gives_a_bound_only_where_the_model_is_convex():
    m, feasible = two_peaks()
    with pytest.warns(UserWarning, match="only local optima"):
        assert rf.solve(m, "ipopt").bound >= feasible
    m.goal.set_value(m.reach.value - 20 * (m.x[0] - 1.4) ** 2)
    assert rf.solve(m, "ipopt").objective == pytest.approx(rf.solve(m).objective, rel=2e-3)
    with pytest.raises(rba.UnsupportedError, match="cannot keep variables whole"):
        m.x.domain = pyo.NonNegativeIntegers
        rf.solve(m, "ipopt")


def test_a_local_optimum_is_no_bound(monkeypatch):
    honest = in_pyomo.Solver.solve

    def near_zero(solver, program, gap, seconds, extend):
        def with_a_fence(model, columns):
            extend(model, columns)
            model.rest.add(columns[3] <= program.upper[3] / 3)

        return honest(solver, program, gap, seconds, with_a_fence)

    monkeypatch.setattr(in_pyomo, "_GLOBAL", ())
    monkeypatch.setattr(in_pyomo.Solver, "solve", near_zero)
    m, feasible = two_peaks()
    with pytest.warns(UserWarning, match="only local optima"):
        solution = rf.solve(m)
    assert solution.objective < feasible <= solution.bound < np.inf
    assert solution.status == "feasible"


def test_what_is_known_to_be_concave():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 5))
    m.y = pyo.Var(bounds=(-2, 2))
    x, y = m.x, m.y
    concave = [
        -1e-12 * (x - y) ** 2,
        x * y - x**2 - y**2,
        3 * pyo.log(x) - pyo.exp(y**2) / 2,
        pyo.sqrt(x) - 4 / x - abs(y) - x**3,
    ]
    others = [x * y, 3 * x * y - x**2 - y**2, -(y**3), -1 / y, pyo.sin(x), -pyo.log(x), x**2]
    assert all(map(is_concave, concave)) and not any(map(is_concave, others))


def test_a_long_log_from_scip_does_not_stop_the_solve():
    program = """
import numpy as np, rba_model as rba
from rba_model.core.programs.in_pyomo import Solver
sizes, hard = np.random.default_rng(0).integers(1, 100, (6, 50)), rba.Program()
x, short = hard.add_columns(50, 0, 1, True), hard.add_columns(6, 0, np.inf)
hard.add_rows((sizes, x), (1, short), lower=sizes.sum(1) // 2, upper=sizes.sum(1) // 2)
hard.objective[short] = -1
solver = Solver("scip_direct")
solver._solver.options.update({"display/verblevel": 5, "display/freq": 1, "limits/nodes": 2000})
print(solver.solve(hard, 0.0, np.inf).finished)
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=200)
    assert run.stdout.split() == [b"False"]
