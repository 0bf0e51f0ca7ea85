"""The allocation inside the user's own model, and other solvers."""

import re
import shutil
import subprocess

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
import rba_formulations as rf
from reference import plans

import rba_model as rba
from rba_model.core.programs import in_cvxpy, in_pyomo

RNG = np.random.default_rng(0)
LABELS = ["tv", "=1+1", ("web", "mobile"), "Télé"]
SMOOTH = rba.Finite([rba.Bipartite(RNG.random((4, 5)) * 0.6, LABELS) for _ in range(2)])
STEPPED = rba.Finite(
    [
        rba.Trials(RNG.random((4, 5)) < 0.6, RNG.random((4, 3)), LABELS),
        rba.Coverage(RNG.integers(0, 4, (4, 5)), sources=LABELS),
    ]
)
RULE = rba.Linear({"tv": 1, "Télé": 1}, lower=2)
PROBLEMS = {
    "whole": rba.Problem(SMOOTH, 7, cost=[1, 2, 1, 3], constraints=[RULE]),
    "continuous": rba.Problem(SMOOTH, 2.5, integer=False, constraints=[RULE]),
    "stepped": rba.Problem(STEPPED, 4, minimum={"tv": 1}),
    "ratio": rba.Problem(SMOOTH, 3, objective="ratio"),
    "tiny": rba.Problem(rba.Bipartite(RNG.random((4, 5)) * 1e-7, LABELS), 5, capacity=2),
}


def optimum(problem):
    return problem.solve("milp" if problem.integer else "conic").value


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_to_pyomo(problem):
    model, best = pyo.ConcreteModel(), optimum(problem)
    model.plan = rf.to_pyomo(problem, tolerance=1e-4)
    model.objective = pyo.Objective(expr=model.plan.value / best, sense=pyo.maximize)
    pyo.SolverFactory("appsi_highs").solve(model)
    x = [max(round(model.plan.x[label].value, 7), 0) for label in LABELS]
    assert (
        best * (1 - 3e-4) <= pyo.value(model.plan.value) <= problem.evaluate(x).value * (1 + 1e-6)
    )


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_to_cvxpy(problem):
    x, value, constraints = rf.to_cvxpy(problem)
    best = optimum(problem)
    cp.Problem(cp.Maximize(value / best), constraints).solve(
        "HIGHS" if problem.integer else "CLARABEL"
    )
    assert (
        best * (1 - 3e-4)
        <= value.value
        <= problem.evaluate(x.value.round(7).clip(0)).value * (1 + 1e-6)
    )


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize(
    "problem", [PROBLEMS["whole"], PROBLEMS["stepped"], rba.Cover(SMOOTH, 4, cost=[1, 2, 1, 3])]
)
def test_exported_files_solve_alike(problem, suffix, tmp_path):
    rf.export(problem, tmp_path / f"plan{suffix}")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / f"plan{suffix}"))
    solver.run()
    result = problem.solve("milp")
    best = result.cost if isinstance(problem, rba.Cover) else result.value
    assert abs(solver.getObjectiveValue()) == pytest.approx(best, rel=3e-4)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("program", ["cbc", "glpsol", "scip"])
def test_other_solvers_read_the_files(program, suffix, tmp_path):
    path, out = tmp_path / f"plan{suffix}", tmp_path / "out.txt"
    rf.export(PROBLEMS["whole"], path)
    if program == "scip":
        model = pytest.importorskip("pyscipopt").Model()
        model.readProblem(str(path))
        model.optimize()
        found = model.getObjVal()
    elif not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    else:
        kind = "--lp" if suffix == ".lp" else "--freemps"
        flags = [path, "solve", "solu", out] if program == "cbc" else [kind, path, "-o", out]
        subprocess.run([program, *flags], check=True, capture_output=True)
        found = float(re.search(r"(?:objective value|Objective:.*=) +(\S+)", out.read_text())[1])
    assert abs(found) == pytest.approx(optimum(PROBLEMS["whole"]), rel=3e-4)


@pytest.mark.parametrize("solver", ["scip_direct", "cbc", "glpk"])
def test_other_solvers_prove_the_optimum(solver):
    if not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")
    rng = np.random.default_rng(1)
    futures = rba.Finite([rba.Bipartite(rng.random((6, 5)) ** 3) for _ in range(5)])
    best = max(min(each.value(x) for each in futures.models.values()) for x in plans([3] * 6, 1, 3))
    result = rba.Problem(futures, 3).solve("milp", solver=solver, time_limit=100)
    assert (result.value, result.status) == (pytest.approx(best), "optimal")
    assert rba.Cover(futures, best).solve("milp", solver=solver).bound == 3


def test_a_file_keeps_a_source_that_is_in_no_row(tmp_path):
    rf.export(
        rba.Cover(rba.Bipartite([[0.5], [0]]), 0.7, cost=[1, 0], capacity=3), tmp_path / "a.lp"
    )
    assert "x_1" in (tmp_path / "a.lp").read_text()


def test_cvxpy_gets_logarithms_and_no_exponentials():
    _, value, constraints = rf.to_cvxpy(PROBLEMS["continuous"])
    atoms = cp.Problem(cp.Maximize(value), constraints).atoms()
    assert cp.log in atoms and cp.exp not in atoms


@pytest.mark.parametrize("embed", [rf.to_pyomo, rf.to_cvxpy])
@pytest.mark.parametrize(
    ("influence", "reason"),
    [
        (rba.DNorm(rba.Bipartite([[0.5]]), 0, 0.5), "non-convex"),
        (rba.Oracle(np.sum, 1), "black box"),
        (rba.Network([[0]]), "sampled"),
    ],
)
def test_what_cannot_be_embedded_says_why(embed, influence, reason):
    with pytest.raises(rba.UnsupportedError, match=reason):
        embed(rba.Problem(influence, 1))


def test_other_solvers_by_name():
    for name in ["whole", "stepped"]:
        assert PROBLEMS[name].solve("milp", solver="appsi_highs").value == pytest.approx(
            optimum(PROBLEMS[name])
        )
    result = PROBLEMS["continuous"].solve("conic", solver="scs")
    assert (result.details["solver"], result.status) == ("SCS", "optimal")


def knapsack(weights, limit):
    program = rba.Program()
    x = program.add_columns(len(weights), 0, 1, True)
    program.objective[x] = weights
    program.add_rows((np.array([weights], float), x), lower=limit[0], upper=limit[1])
    return program


@pytest.mark.parametrize(
    "name",
    [
        "highs",
        "appsi_highs",
        "scip_direct",
        "scip_persistent",
        "cbc",
        "glpk",
        "gurobi",
        "gurobi_direct",
        "gurobi_persistent",
        "cplex_direct",
        "cplex_persistent",
    ],
)
def test_what_a_solver_of_pyomos_is_told_and_tells(name):
    try:
        solver = in_pyomo.Solver(name)
    except rba.InputError:
        pytest.skip(f"{name} is not installed")
    assert solver.solve(knapsack([2, 4, 6], (5, 5)), 1e-6, 9)[:3] == (None, -np.inf, True)
    columns, bound, finished, _ = solver.solve(knapsack([2, 4, 7], (0, 10)), 1e-6, np.inf)
    assert finished and columns.round().tolist() == [1, 0, 1] and 9 <= bound <= 9.001
    # A market split has no quick proof, so only a limit or a gap can end the search.
    sizes, hard = np.random.default_rng(0).integers(1, 100, (6, 50)), rba.Program()
    x, short = hard.add_columns(50, 0, 1, True), hard.add_columns(6, 0, np.inf)
    hard.add_rows((sizes, x), (1, short), lower=sizes.sum(1) // 2, upper=sizes.sum(1) // 2)
    one = hard.add_columns(1, 1, 1)
    hard.objective[short], hard.objective[one] = -1, 1e4
    _, bound, finished, _ = solver.solve(hard, 0.0, 1)
    assert not finished and (bound >= 1e4 - 1 if bound else name == "glpk")
    columns, bound, *_ = solver.solve(hard, 0.1, np.inf)
    assert bound >= 1e4 - 1 and hard.objective @ columns >= 0.9e4


def test_labels_that_pyomo_would_merge():
    model = rba.Bipartite(np.eye(2) / 2, [(("a", "b"), "c"), ("a", ("b", "c"))])
    with pytest.raises(rba.InputError, match="share a variable"):
        rf.to_pyomo(rba.Problem(model, 1))


@pytest.mark.parametrize("name", ["CLARABEL", "SCS", "HIGHS", "SCIP", "SCIPY", "OSQP"])
def test_cvxpys_solvers_take_their_time_limits(name):
    if name not in cp.installed_solvers():
        pytest.skip(f"{name} is not installed")
    x, options = cp.Variable(), in_cvxpy.time_options(name, 5)
    assert options and cp.Problem(cp.Maximize(x), [x <= 1]).solve(name, **options) > 0.99
