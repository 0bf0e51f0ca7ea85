"""Pyomo hosts of every kind, against a plain solver on the same model.

Each host gets a term whose weight is 0, and one whose worst case has a closed form: one source
reaches one target with a chance that may fall from 0.5 to 0.3, so the term is 1 − 0.7^x.
"""

import copy
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
import rba_formulations as rf
from pyomo import dae, gdp, mpec, network

import rba_model as rba

DOUBT = rba.DNorm(rba.Bipartite([[0.5]], ["tv"]), 0.3, 1)
RATE = -math.log(0.7)
TERMINATION = pyo.TerminationCondition


def transform(name, model, **options):
    pyo.TransformationFactory(name).apply_to(model, **options)


def diet(m):
    m.y = pyo.Var(range(3), bounds=(0, 6))
    m.protein = pyo.Constraint(expr=m.y[0] + 2 * m.y[1] + m.x / 2 >= 7)
    m.mix = pyo.Constraint(expr=m.y[0] == 2 * m.y[2] + 0.25)
    m.ranged = pyo.Constraint(expr=(1, m.y[1] - m.y[2], 2.2))
    m.both_sides = pyo.Constraint(expr=m.y[1] <= m.x + 3)
    m.single = pyo.Constraint(expr=2 * m.x <= 3)
    return -1.3 * m.y[0] - m.y[1] - m.y[2]


def blocks_and_references(m):
    m.part = pyo.Block(range(2))
    for k in range(2):
        m.part[k].y = pyo.Var(bounds=(0, 5))
        m.part[k].cap = pyo.Constraint(expr=m.part[k].y <= (k + 1) * m.x + 0.5)
    m.ys = pyo.Reference(m.part[:].y)
    m.total = pyo.Expression(expr=sum(m.ys.values()))
    m.price = pyo.Param(initialize=0.01, mutable=True)
    m.idle = pyo.Block()
    m.idle.impossible = pyo.Constraint(expr=m.x <= -1)
    m.idle.term = rf.influence(rba.Bipartite([[1.0]]), [-m.x])
    m.idle.deactivate()
    return m.price * m.total


def logic(m):
    m.flag = pyo.BooleanVar(range(2))
    m.rule = pyo.LogicalConstraint(expr=m.flag[0].xor(m.flag[1]))
    transform("core.logical_to_linear", m)
    first, second = (m.flag[k].get_associated_binary() for k in range(2))
    m.cap = pyo.Constraint(expr=m.x <= 1 + 4 * first)
    return 0.3 * second


def disjunction(name):
    def host(m):
        m.y = pyo.Var(bounds=(0, 8))
        m.choice = gdp.Disjunction(expr=[[m.x <= 1, m.y <= 2], [m.x >= 4, m.y <= 3]])
        transform(name, m)
        return 0.1 * m.y

    return host


def ports(m):
    m.y = pyo.Var(bounds=(0.5, 2))
    m.outlet = network.Port(initialize={"flow": m.y})
    m.inlet = network.Port(initialize={"flow": m.x})
    m.pipe = network.Arc(source=m.outlet, destination=m.inlet)
    transform("network.expand_arcs", m)
    return 0.01 * m.y


def dynamics(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.stock = pyo.Var(m.t)
    m.change = dae.DerivativeVar(m.stock)
    m.flow = pyo.Constraint(m.t, rule=lambda m, t: m.change[t] == m.x - m.stock[t])
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.stock[t])
    m.stock[0].fix(0)
    transform("dae.finite_difference", m, nfe=4)
    return -0.1 * m.area.expr


def complementarity(m):
    m.y = pyo.Var(bounds=(0, 4))
    m.either = mpec.Complementarity(expr=mpec.complements(m.y >= 0, m.x >= 1))
    transform("mpec.simple_disjunction", m)
    transform("gdp.bigm", m, bigM=50)
    return 0.05 * m.y


def piecewise(form):
    def host(m):
        m.paid = pyo.Var()
        prices = {"pw_pts": [0, 2, 4, 6, 10], "f_rule": [0, 0.5, 0.55, 0.9, 1.0]}
        m.discount = pyo.Piecewise(m.paid, m.x, pw_constr_type="EQ", pw_repn=form, **prices)
        return -m.paid

    return host


def ordered_set(m):
    m.y = pyo.Var(range(3), bounds=(0, 2))
    m.one_of = pyo.SOSConstraint(var=m.y, sos=1)
    m.cap = pyo.Constraint(expr=m.x <= m.y[0] + 2 * m.y[1] + 3 * m.y[2])
    return -0.05 * m.y[2] - 0.01 * m.y[0]


def convex(m):
    m.y = pyo.Var(bounds=(0.1, 9))
    m.ball = pyo.Constraint(expr=m.x**2 + m.y**2 <= 9)
    return 0.2 * pyo.log(m.y)


def bilinear(m):
    m.y = pyo.Var(bounds=(0, 3))
    m.product = pyo.Constraint(expr=m.x * m.y <= 2)
    return 0.2 * m.y


HOSTS = {each.__name__: each for each in (diet, blocks_and_references, logic, ports, dynamics)}
HOSTS |= {each.__name__: each for each in (complementarity, ordered_set, convex, bilinear)}
HOSTS |= {name: disjunction(name) for name in ("gdp.bigm", "gdp.hull")}
HOSTS |= {form: piecewise(form) for form in ("SOS2", "CC", "DCC", "LOG", "DLOG", "MC", "INC")}
LINEAR = ("diet", "blocks_and_references", "ports", "dynamics")


def built(name, weight, closed_form=False, sense=pyo.maximize, money=1.0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    gain = HOSTS[name](m) - 0.1 * m.x
    if not closed_form:
        m.reach = rf.influence(DOUBT, [m.x])
        gain = gain + weight * m.reach.value
    elif weight:
        gain = gain + weight * (1 - pyo.exp(-RATE * m.x))
    m.goal = pyo.Objective(expr=money * (gain if sense == pyo.maximize else -gain), sense=sense)
    return m


def plain_optimum(m):
    """SCIP's link takes no ordered sets, so each choice of a set's window is solved."""
    sets = list(m.component_data_objects(pyo.SOSConstraint, active=True))
    if not sets:
        pyo.SolverFactory("scip_direct").solve(m, options={"display/verblevel": 0})
        return pyo.value(m.goal)
    (chosen,) = sets
    chosen.deactivate()
    members = [variable for variable, _ in chosen.get_items()]
    optima = []
    for first in range(len(members) - chosen.level + 1):
        for place, variable in enumerate(members):
            variable.unfix() if first <= place < first + chosen.level else variable.fix(0)
        optima.append(plain_optimum(m))
    return max(optima)


@pytest.mark.parametrize("weight", [0, 2])
@pytest.mark.parametrize("name", HOSTS)
def test_the_optimum_is_the_plain_solvers(name, weight):
    m = built(name, weight)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.dual[m.goal] = 2.0  # as if from an earlier solve
    results = pyo.SolverFactory("rba").solve(m, gap=1e-5)
    best = plain_optimum(built(name, weight, closed_form=True))
    assert pyo.check_optimal_termination(results)
    assert pyo.value(m.goal) == pytest.approx(best, rel=1e-4, abs=1e-5)
    assert results.bound >= best - 1e-5
    assert m.goal not in m.dual and bool(len(m.dual)) == (name in (*LINEAR, "convex"))


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
@pytest.mark.parametrize("name", LINEAR)
def test_duals_have_the_signs_of_highs(name, sense):
    duals = []
    for solver, closed_form in (("rba", False), ("glpk", True), ("appsi_highs", True)):
        if not pyo.SolverFactory(solver).available(exception_flag=False):
            continue
        m = built(name, 0, closed_form, sense)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        pyo.SolverFactory(solver).solve(m)
        duals.append({constraint.name: dual for constraint, dual in m.dual.items()})
    for theirs in duals[1:]:
        assert duals[0] == pytest.approx(theirs, abs=1e-7)


@pytest.mark.parametrize("money", [1e-4, 1, 1e7])
@pytest.mark.parametrize(
    ("name", "limit"), [("diet", "single"), ("diet", "protein"), ("convex", "ball")]
)
def test_duals_match_a_finite_difference(name, limit, money):
    def optimum(step):
        m = built(name, 2, closed_form=True)
        constraint = m.component(limit)
        ends = [None if end is None else end + step for end in (constraint.lb, constraint.ub)]
        constraint.set_value((ends[0], constraint.body, ends[1]))
        return plain_optimum(m)

    m = built(name, 2, money=money)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    rf.solve(m)
    slope = (optimum(0.05) - optimum(-0.05)) / 0.1
    assert abs(slope) > 0.01 and m.dual[m.component(limit)] == pytest.approx(
        money * slope, rel=0.01
    )


def cover(level=0.8):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["tv"], bounds=(0, 10))
    m.reach = rf.influence(DOUBT, m.x)
    m.level = pyo.Param(initialize=level, mutable=True)
    m.enough = pyo.Constraint(expr=m.reach.value >= m.level)
    m.goal = pyo.Objective(expr=3 * m.x["tv"])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def test_the_dual_of_a_floor_and_the_reduced_cost_of_a_bound():
    m = cover()
    rf.solve(m)
    assert m.dual[m.enough] == pytest.approx(3 / RATE / 0.2, rel=0.01)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.x["tv"].setlb(6)
    rf.solve(m)
    assert (m.dual[m.enough], m.rc[m.x["tv"]]) == pytest.approx((0, 3))


def test_no_point_clears_the_duals_and_can_be_read_from_the_results():
    m = cover()
    solver = pyo.SolverFactory("rba")
    solver.solve(m)
    m.level = 0.999
    results = solver.solve(m, load_solutions=False)
    assert results.solver.termination_condition == TERMINATION.infeasible
    assert not len(results.solution) and len(m.dual) == 1
    with pytest.raises(rba.InfeasibleError):
        solver.solve(m)
    assert not len(m.dual)
    m.level = 0.5
    m.free = pyo.Var()
    m.goal.set_value(m.free)
    results = solver.solve(m, load_solutions=False)
    assert results.solver.termination_condition == TERMINATION.unbounded


def test_a_point_that_was_not_loaded_can_be_loaded_later():
    m = cover()
    results = pyo.SolverFactory("rba").solve(m, load_solutions=False)
    assert m.x["tv"].value is None and not len(m.dual)
    assert copy.copy(results).objective == results.objective
    m.solutions.load_from(results)
    assert m.x["tv"].value == pytest.approx(math.log(5) / RATE, rel=1e-4)
    assert m.dual[m.enough] == pytest.approx(3 / RATE / 0.2, rel=0.01)


def test_the_usual_keywords(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    m = cover()
    m.x["tv"].domain = pyo.Integers
    m.x["tv"].value = 7
    solver = pyo.SolverFactory("rba")
    keywords = {"tee": False, "keepfiles": True, "symbolic_solver_labels": True, "warmstart": True}
    results = solver.solve(m, solver_options={"threads": 1, "presolve": "off"}, **keywords)
    first = results.details["steps"][0]
    assert (first["step"], first["objective"], results.objective) == ("warm start", 21, 15)
    (kept,) = tmp_path.glob("*.lp")
    assert str(kept) in capsys.readouterr().out
    with pytest.raises(rba.InputError, match="no option 'nodes'"):
        solver.solve(m, solver_options={"nodes": 3})
    with pytest.raises(rba.InputError, match="would not hold"):
        solver.solve(m, solver="scip", solver_options={"limits/gap": 0.2})
    assert solver.solve(m, solver="scip", solver_options={"limits/nodes": 99}).objective == 15


@pytest.mark.parametrize("declared_inside", [False, True])
@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize(("fine", "cost"), [(20, 15), (10, 10)])
def test_a_term_in_a_disjunct(name, declared_inside, fine, cost):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["tv"], bounds=(0, 10), within=pyo.Integers)
    m.paid = pyo.Var(bounds=(0, 30))
    m.serve, m.pay = gdp.Disjunct(), gdp.Disjunct()
    home = m.serve if declared_inside else m
    home.reach = rf.influence(DOUBT, m.x)
    m.serve.enough = pyo.Constraint(expr=home.reach.value >= 0.8)
    m.pay.fine = pyo.Constraint(expr=m.paid >= fine)
    m.choice = gdp.Disjunction(expr=[m.serve, m.pay])
    m.goal = pyo.Objective(expr=3 * m.x["tv"] + m.paid)
    with pytest.raises(rba.UnsupportedError, match=r"Disjunction choice .*gdp\.bigm"):
        rf.solve(m)
    transform(name, m)
    assert rf.solve(m).objective == pytest.approx(cost)
    assert m.serve.indicator_var.value == (cost == 15)
    with pytest.raises(rba.UnsupportedError, match=r"rf\.solve"):
        pyo.SolverFactory("appsi_highs").solve(m)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.paid] = 0.01
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m)
    assert rf.solve(scaled).objective == pytest.approx(cost)


def test_a_scaled_model_has_the_same_answer():
    m = cover()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x["tv"], 0.01), (m.enough, 50), (m.goal, 7)])
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(m)
    rf.solve(scaled)
    scaling.propagate_solution(scaled, m)
    assert m.x["tv"].value == pytest.approx(math.log(5) / RATE, rel=1e-4)
    assert m.dual[m.enough] == pytest.approx(3 / RATE / 0.2, rel=0.01)


def untransformed(m):
    m.flag = pyo.BooleanVar()
    m.rule = pyo.LogicalConstraint(expr=m.flag)
    m.y = pyo.Var(bounds=(0, 9))
    m.outlet = network.Port(initialize={"flow": m.y})
    m.inlet = network.Port(initialize={"flow": m.x["tv"]})
    m.pipe = network.Arc(source=m.outlet, destination=m.inlet)
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.stock = pyo.Var(m.t)
    m.change = dae.DerivativeVar(m.stock)
    m.slack = pyo.Var(bounds=(0, 1))
    m.either = mpec.Complementarity(expr=mpec.complements(m.slack >= 0, m.y >= 1))


def test_the_advice_of_each_refusal_can_be_followed():
    m = cover()
    untransformed(m)
    advice = []
    while True:
        try:
            solution = rf.solve(m)
            break
        except rba.UnsupportedError as refusal:
            advice.append(str(refusal).partition("First call ")[2].removesuffix("."))
            assert len(advice) == len(set(advice))
            eval(advice[-1], {"pyo": pyo, "model": m})
    assert len(advice) >= 4
    assert solution.objective == pytest.approx(3 * math.log(5) / RATE, rel=2e-3)


def test_arithmetic_in_place_leaves_the_term_alone():
    m = cover()
    profit = m.reach.value
    profit -= 0.1 * m.x["tv"]
    profit *= 2
    m.goal.set_value(-profit)
    m.enough.deactivate()
    rf.solve(m, gap=1e-6)
    assert pyo.value(m.reach.value) == pytest.approx(1 - 0.1 / RATE, rel=1e-2)
    assert pyo.value(pickle.loads(pickle.dumps(m)).reach.value) == pyo.value(m.reach.value)


def test_an_abstract_model_with_slices_and_data_in_params():
    m = pyo.AbstractModel()
    m.weeks = pyo.Set()
    m.channels = pyo.Set()
    m.audiences = pyo.Set()
    m.p = pyo.Param(m.channels, m.audiences, default=0)
    m.people = pyo.Param(m.audiences, mutable=True)
    m.x = pyo.Var(m.weeks, m.channels, bounds=(0, 2), within=pyo.Integers)
    m.spare = pyo.Var(["tv"], bounds=(0, 3))
    m.fixed_term = rf.influence(DOUBT, m.spare)

    def weekly(block, week):
        m = block.model()
        reach = rba.Bipartite(m.p, weights=m.people)
        return rf.influence(rba.Box(reach, lower=m.p, upper=1), m.x[week, :])

    m.reach = pyo.Block(m.weeks, rule=weekly)
    m.goal = pyo.Objective(
        rule=lambda m: m.fixed_term.value + sum(m.reach[week].value for week in m.weeks),
        sense=pyo.maximize,
    )
    data = {
        "weeks": {None: [1, 2]},
        "channels": {None: ["web", "tv"]},
        "audiences": {None: ["young", "old"]},
        "p": {("tv", "old"): 0.5, ("web", "young"): 0.1},
        "people": {"old": 4, "young": 100},
    }
    with pytest.raises(rba.InputError, match="create_instance"):
        rf.solve(m)
    solution = rf.solve(m.create_instance({None: data}))
    assert solution.objective == pytest.approx(2 * (3 + 19) + 1 - 0.7**3, rel=1e-3)
    assert list(solution.terms.keys()) == ["fixed_term", "reach[1]", "reach[2]"]


def test_a_dict_by_pair_stands_for_a_matrix():
    p = {("tv", "old"): 0.5, ("web", "young"): 0.1, ("web", "old"): 0.2}
    model = rba.Bipartite(p, targets=["young", "old"])
    assert model.matrix.toarray().tolist() == [[0, 0.5], [0.1, 0.2]]
    halved = rba.Box(model, {pair: chance / 2 for pair, chance in reversed(p.items())}, p)
    assert rba.Problem(halved, 0).evaluate({"tv": 1}).value == pytest.approx(0.25)
    assert rba.FacilityLocation(p).value([1, 0]) == pytest.approx(0.5)
    with pytest.raises(rba.InputError, match="no value for the edge from 'web' to 'young'"):
        rba.DNorm(model, {("tv", "old"): 0.1, ("web", "old"): 0.1}, 1)
    with pytest.raises(rba.InputError, match="keyed by"):
        rba.Bipartite({"tv": 0.5})


def test_pyomo_kernel_is_refused_by_name():
    with pytest.raises(rba.UnsupportedError, match=r"pyomo\.kernel"):
        rf.influence(DOUBT, pmo.variable_dict({"tv": pmo.variable(lb=0)}))
    with pytest.raises(rba.UnsupportedError, match=r"pyomo\.kernel"):
        rf.solve(pmo.block())


@pytest.mark.parametrize("seed", range(12))
def test_a_term_under_demand_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    p = (rng.random((5, 12)) < 0.35) * (1.0 if seed % 2 else rng.uniform(0.2, 0.9, (5, 12)))
    weights = rng.lognormal(0, 1, 12) * 10.0 ** rng.integers(-4, 8)
    lower = weights * rng.choice([0, 0.4, 1], 12)
    gamma = rng.choice([0.5, 2, 3.7, 20])
    rent = rng.uniform(0, 0.15, 5) * weights.sum()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), within=pyo.Binary)
    m.staff = pyo.Var(bounds=(0, 3))
    m.staffed = pyo.Constraint(expr=sum(m.x.values()) <= m.staff)
    m.reach = rf.influence(rba.Demand(rba.Bipartite(p, weights=weights), lower, gamma), m.x)
    m.goal = pyo.Objective(expr=sum(rent[j] * m.x[j] for j in m.x) - m.reach.value)

    def cost(x):
        reached = 1 - np.prod((1 - p) ** np.array(x)[:, None], axis=0)
        losses = np.sort(reached * (weights - lower))[::-1]
        return rent @ x - weights @ reached + losses @ np.clip(gamma - np.arange(12), 0, 1)

    best = min(cost(x) for x in np.ndindex(*[2] * 5) if sum(x) <= 3)
    solution = rf.solve(m, gap=1e-5)
    assert solution.bound <= best + 1e-12 * weights.sum()
    assert solution.objective == pytest.approx(best, rel=1e-5, abs=1e-9 * weights.sum())
    if seed % 2:
        assert [row["step"] for row in solution.details["steps"]].count("master") == 1


def test_the_log_says_when_too_many_rows_keep_our_own_search_out():
    rng = np.random.default_rng(0)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=(0, 9))
    m.caps = pyo.Constraint(range(70), rule=lambda m, i: rng.random(6) @ list(m.x.values()) <= 4)
    m.reach = rf.influence(rba.Bipartite(rng.random((6, 9)) / 3), m.x)
    m.goal = pyo.Objective(expr=m.reach.value, sense=pyo.maximize)
    steps = [row["step"] for row in rf.solve(m).details["steps"]]
    assert sum("over 60 rows" in step for step in steps) == 1
