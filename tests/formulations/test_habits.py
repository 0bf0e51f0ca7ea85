"""Hosts that are one step to the side of the plain ones, against closed forms."""

import gc

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
import rba_formulations as rf
from pyomo.gdp import Disjunct, Disjunction

import rba_model as rba

# One source, with the reach 100 (1 − exp(−x / 4)).
MODEL = rba.Bipartite([[1 - np.exp(-0.25)]], ["tv"], weights=100)


def units_for(level):
    return -4 * np.log(1 - level / 100)


def with_a_term():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["tv"], bounds=(0, 30))
    m.reach = rf.influence(MODEL, m.x)
    return m


def transform(name, m):
    pyo.TransformationFactory(name).apply_to(m)


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_scaling_after_the_hull_is_followed(factor):
    m = with_a_term()
    m.bonus = pyo.Var(bounds=(0, 30))
    m.either = Disjunction(expr=[[m.reach.value >= 50 + m.bonus], [m.bonus == 0]])
    m.profit = pyo.Objective(expr=m.bonus - 2 * m.x["tv"], sense=pyo.maximize)
    transform("gdp.hull", m)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = factor
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m)
    solution = rf.solve(scaled)
    best = 30 - 2 * units_for(80)
    assert best * (1 - 2e-3) <= solution.objective <= best + 1e-6 <= solution.bound + 2e-6


def test_a_nested_hull_is_refused_with_a_way_forward():
    def nested():
        m = with_a_term()
        m.outer = Disjunct()
        m.outer.inner = Disjunction(expr=[[m.reach.value >= 80], [m.reach.value >= 90]])
        m.other = Disjunct()
        m.other.all_in = pyo.Constraint(expr=m.x["tv"] >= 20)
        m.either = Disjunction(expr=[m.outer, m.other])
        m.cost = pyo.Objective(expr=m.x["tv"])
        return m

    transform("gdp.hull", by_hull := nested())
    with pytest.raises(rba.UnsupportedError, match=r"gdp\.bigm"):
        rf.solve(by_hull)
    transform("gdp.bigm", by_big_m := nested())
    assert rf.solve(by_big_m).objective == pytest.approx(units_for(80), rel=2e-3)


@pytest.mark.parametrize("overhead", [0, 1e5, 1e7])
def test_duals_beside_a_large_cost_of_another_kind(overhead):
    m = with_a_term()
    m.other = pyo.Var(bounds=(overhead, None))
    m.enough = pyo.Constraint(expr=m.reach.value >= 80)
    m.cost = pyo.Objective(expr=m.other + m.x["tv"])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    thresholds = gc.get_threshold()
    gc.set_threshold(700)  # our own variables' model may be freed before the duals are written
    try:
        rf.solve(m)
    finally:
        gc.set_threshold(*thresholds)
    assert m.dual[m.enough] == pytest.approx(4 / 20, rel=0.01)
    assert m.rc[m.other] == pytest.approx(1)


def test_a_blocks_own_duals_are_cleared():
    m = with_a_term()
    m.part = pyo.Block()
    m.part.enough = pyo.Constraint(expr=m.reach.value >= 80)
    m.part.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.part.dual[m.part.enough] = 7.0
    m.cost = pyo.Objective(expr=m.x["tv"])
    rf.solve(m)
    assert not m.part.dual


def test_a_term_can_be_scaled_in_place():
    m = with_a_term()
    m.reach.value *= 0.5
    m.enough = pyo.Constraint(expr=m.reach.value >= 40)
    m.cost = pyo.Objective(expr=m.x["tv"])
    assert rf.solve(m).objective == pytest.approx(units_for(80), rel=2e-3)


def test_options_that_cannot_be_honoured_are_named():
    m = with_a_term()
    m.cost = pyo.Objective(expr=(m.x["tv"] - 3) ** 2 - m.reach.value)
    with pytest.raises(rba.InputError, match="objective_bound"):
        rf.solve(m, solver_options={"objective_bound": 1.0})
    with pytest.raises(rba.InputError, match="solver_options"):
        rf.solve(m, solver_options={"no/such/option": 1})
    with pytest.raises(rba.InputError, match="solver_options"):
        pyo.SolverFactory("rba").solve(m, options={"threads": 1})
    solver = pyo.SolverFactory("rba")
    solver.options.mip_gap = 0.01
    assert "no point does better" in str(solver.solve(m))


def test_complex_constants_are_refused():
    x = cp.Variable(1, nonneg=True)
    near = cp.abs(x[0] * (-1 + 1j) + 6) <= 5
    with pytest.raises(rba.UnsupportedError, match="complex"):
        rf.solve(cp.Problem(cp.Maximize(rf.influence(MODEL, x)), [near]))


def test_a_constraint_listed_twice_has_its_whole_multiplier():
    x = cp.Variable(1, nonneg=True)
    limit = x[0] <= 4
    problem = cp.Problem(cp.Maximize(rf.influence(MODEL, x)), [limit, limit])
    problem.solve(method="rba", gp=False)
    assert limit.dual_value == pytest.approx(25 / np.e, rel=0.01)
    assert problem.solution.opt_val == problem.value
    with pytest.raises(rba.InputError, match="solver_options"):
        problem.solve(method="rba", max_iter=100)
