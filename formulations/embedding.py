"""A robust allocation inside the user's own Pyomo or CVXPY model, or in an LP or MPS file."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rba_model import Box, Cover, Hyperparametric, InputError, Problem, UnsupportedError, engine
from rba_model.checks import amount
from rba_model.compiled.region import Region
from rba_model.compiled.scenarios import Scenarios
from rba_model.io.writing import replacing

from .piecewise import piecewise

_OBSTACLES = {
    "adversary": "its worst case is a non-convex problem of its own, with no finite formulation",
    "oracle": "an Oracle is a black box, known only through a loop of cuts",
    "posterior": "a Posterior's expected value is neither linear nor conic in the units",
    "network": "a Network is only sampled, so the embedded value would not be a guarantee",
}


def _compiled(problem: Problem | Cover) -> tuple[Scenarios, Region]:
    if not isinstance(problem, Problem | Cover):
        raise InputError(f"Expected an rba.Problem or rba.Cover, not {type(problem).__name__}.")
    declared, influence = problem._declared, problem.influence
    reasons = [reason for feature, reason in _OBSTACLES.items() if feature in declared.features()]
    endless = isinstance(influence, Hyperparametric) and influence._worst_for_all() is None
    if endless or (isinstance(influence, Box) and declared.objective == "ratio"):
        reasons.append("its worst case is searched for among infinitely many models")
    if reasons:
        raise UnsupportedError(
            f"This {type(influence).__name__} cannot be embedded: {reasons[0]}. Embed a Finite "
            "set of Bipartite models instead, such as posterior.sample(n) or the worst_case of "
            "some results."
        )
    game = engine.standalone_game(declared, 0, {}, exact=True)
    return game.scenarios(), game.setting.region


def to_pyomo(problem: Problem | Cover, tolerance: float = 1e-4) -> Any:
    """A Pyomo block with `x[source]`, `cost`, the problem's limits, and a variable `value`:

        value ≤ the worst case of x,  and can reach (1 − tolerance) of it.

    The block is linear and needs no cut loop. It has no objective; reward `value` in yours.

    >>> import pyomo.environ as pyo
    >>> import rba_model as rba
    >>> model = pyo.ConcreteModel()
    >>> model.plan = to_pyomo(rba.Problem(rba.Bipartite([[0.5]], ["tv"]), budget=9))
    >>> profit = 10 * model.plan.value - model.plan.cost
    >>> model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    >>> _ = pyo.SolverFactory("highs").solve(model)
    >>> round(model.plan.x["tv"].value)
    3
    """
    import pyomo.environ as pyo

    from .pyomo_parts import declare_plan, linear, row_sums

    scenarios, region = _compiled(problem)
    pieces = piecewise(scenarios, region, amount(tolerance, "tolerance", below=0.1, positive=True))
    block = pyo.Block(concrete=True)
    columns = declare_plan(block, region, pieces.levels, problem.sources.tolist())
    block.exposure = pyo.Var(range(len(pieces.start)), bounds=(0, 1))
    block.reach = pyo.Var(range(len(pieces.start)), bounds=(0, 1))
    block.share = pyo.Var(
        bounds=(problem.level / pieces.scale if isinstance(problem, Cover) else 0, None)
    )
    block.value = pyo.Expression(expr=pieces.scale * block.share)
    block.cost = pyo.Expression(expr=linear(problem.cost, columns[: len(problem.sources)]))
    block.curves = pyo.ConstraintList()
    for t, total in enumerate(row_sums(pieces.hazards, columns, pieces.start)):
        block.curves.add(block.exposure[t] <= total)
    for t, intercept, slope in zip(
        pieces.target.tolist(), pieces.intercept.tolist(), pieces.slope.tolist()
    ):
        block.curves.add(linear([1, -slope], [block.reach[t], block.exposure[t]]) <= intercept)
    block.scenarios = pyo.ConstraintList()
    for total in row_sums(pieces.shares, list(block.reach.values()), pieces.base):
        block.scenarios.add(block.share <= total)
    return block


def to_cvxpy(problem: Problem | Cover, tolerance: float = 1e-4) -> tuple[Any, Any, list[Any]]:
    """CVXPY's (x, value, constraints): units in source order, their worst case, and the limits.

    For continuous units `value` is the exact concave expression min_k f_k(x). For whole units it
    is linear, as in `to_pyomo`, so that a MILP solver will do.

    >>> import cvxpy as cp
    >>> import rba_model as rba
    >>> x, value, constraints = to_cvxpy(rba.Problem(rba.Bipartite([[0.5]]), 2, integer=False))
    >>> round(float(cp.Problem(cp.Maximize(value), constraints).solve()), 4)
    0.75
    """
    import cvxpy as cp

    from .cones import within, worst_case

    scenarios, region = _compiled(problem)
    x = cp.Variable(len(region.cost), name="x", integer=region.integer)
    capped = np.flatnonzero(np.isfinite(region.upper))
    constraints = [x >= region.lower] + ([x[capped] <= region.upper[capped]] if len(capped) else [])
    if not region.integer:
        value, limits = worst_case(scenarios, region, x, 1.0)
        return x, value, constraints + limits
    pieces = piecewise(scenarios, region, amount(tolerance, "tolerance", below=0.1, positive=True))
    binaries = len(pieces.levels.segment)
    columns = cp.hstack([x, cp.Variable(binaries, boolean=True)]) if binaries else x
    share, totals = cp.Variable(nonneg=True), pieces.base
    if len(pieces.start):
        exposure, reach = (cp.Variable(len(pieces.start), bounds=[0, 1]) for _ in range(2))
        constraints += [
            exposure <= pieces.start + pieces.hazards @ columns,
            reach[pieces.target]
            <= pieces.intercept + cp.multiply(pieces.slope, exposure[pieces.target]),
        ]
        totals = pieces.base + pieces.shares @ reach
    constraints += [share <= totals, *within(pieces.levels.limits(region), columns)]
    if isinstance(problem, Cover):
        constraints.append(share >= problem.level / pieces.scale)
    return x, pieces.scale * share, constraints


def export(problem: Problem | Cover, path: str | PathLike[str], tolerance: float = 1e-4) -> None:
    """Write the model of `to_pyomo`, with the problem's own objective, as an .lp or .mps file.

    The units of the i-th source, from 0, are the variable `x_i`.

    >>> import pathlib, tempfile
    >>> import rba_model as rba
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export(rba.Problem(rba.Bipartite([[0.5]]), 2), pathlib.Path(folder, "plan.lp"))
    ...     "x_0" in pathlib.Path(folder, "plan.lp").read_text()
    True
    """
    import pyomo.environ as pyo
    from pyomo.core.base.label import NumericLabeler

    suffix = Path(path).suffix.lower()
    if suffix not in (".lp", ".mps"):
        raise InputError(f"Cannot tell what to write to {path}: end its name in .lp or .mps.")
    model = pyo.ConcreteModel()
    model.plan = plan = to_pyomo(problem, tolerance)
    if isinstance(problem, Cover):
        model.objective = pyo.Objective(expr=plan.cost)
    else:
        model.objective = pyo.Objective(expr=plan.value, sense=pyo.maximize)
    # Labels may hold anything, and the formats' names very little.
    names, others = (
        {id(variable): f"x_{i}" for i, variable in enumerate(plan.x.values())},
        NumericLabeler("r"),
    )
    with replacing(path) as scratch:
        model.write(
            str(scratch),
            io_options={"labeler": lambda part: names.get(id(part)) or others(part)},
        )
