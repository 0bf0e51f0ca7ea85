"""A program in CVXPY."""

from __future__ import annotations

import itertools
import math
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from ...errors import InputError
from .program import Program

_FALLBACKS = ("CLARABEL", "SCS")
_EFFORT = {"SCS": {"max_iters": 2_000}}
_TIME_OPTIONS = {"CLARABEL": "time_limit", "SCS": "time_limit_secs", "COPT": "TimeLimit"}
_TIME_OPTIONS |= {"HIGHS": "time_limit", "GUROBI": "TimeLimit", "OSQP": "time_limit"}
_NESTED_TIME_OPTIONS = {
    "MOSEK": ("mosek_params", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
    "SCIP": ("scip_params", "limits/time"),
    "CPLEX": ("cplex_params", "timelimit"),
    "SCIPY": ("scipy_options", "time_limit"),
}


def time_options(name: str, seconds: float) -> dict[str, Any]:
    """How this solver is told its time limit."""
    if not math.isfinite(seconds):
        return {}
    if name in _NESTED_TIME_OPTIONS:
        group, option = _NESTED_TIME_OPTIONS[name]
        return {group: {option: max(seconds, 0.01)}}
    if name not in _TIME_OPTIONS:
        warnings.warn(
            f"CVXPY's solver {name} takes no time limit, and may overrun it.", stacklevel=2
        )
        return {}
    return {_TIME_OPTIONS[name]: max(seconds, 0.01)}


def _within(expression: Any, lower: Any, upper: Any) -> list[Any]:
    """lower ≤ expression(rows) ≤ upper, for the finite sides."""
    is_equality = lower == upper
    from_below = np.flatnonzero((lower > -np.inf) & ~is_equality)
    from_above = np.flatnonzero((upper < np.inf) & ~is_equality)
    fixed = np.flatnonzero(is_equality)
    constraints = []
    if len(from_below):
        constraints.append(expression(from_below) >= lower[from_below])
    if len(from_above):
        constraints.append(expression(from_above) <= upper[from_above])
    if len(fixed):
        constraints.append(expression(fixed) == lower[fixed])
    return constraints


def declare(program: Program, sources: int) -> tuple[Any, Any, list[Any]]:
    """The first `sources` columns as a variable, all columns, and the constraints."""
    # A variable is whole or not throughout, so each run of columns of one kind is a variable.
    ends = np.union1d(np.flatnonzero(np.diff(program.whole)) + 1, [0, sources, len(program.whole)])
    parts = [
        cp.Variable(int(end - begin), integer=bool(program.whole[begin]))
        for begin, end in itertools.pairwise(ends)
    ]
    z = cp.hstack(parts)
    constraints = _within(lambda columns: z[columns], program.lower, program.upper)
    constraints += _within(
        lambda rows: program.rows[rows] @ z, program.row_lower, program.row_upper
    )
    if len(program.misses):
        # Clarabel fails on thousands of `exp` terms, and solves the same cones as logarithms.
        constraints.append(cp.log(z[program.misses]) >= -(program.exposures @ z))
    return parts[0], z, constraints


class Solver:
    """One of CVXPY's solvers by name; by default Clarabel, then SCS if that fails."""

    def __init__(self, name: str | None) -> None:
        self._names = _FALLBACKS if name is None else (str(name).upper(),)
        if name is not None and self._names[0] not in cp.installed_solvers():
            installed = ", ".join(cp.installed_solvers())
            raise InputError(f"CVXPY has no solver {name!r}. Installed: {installed}.")

    def solve(self, program: Program, seconds: float) -> tuple[Any, str | None]:
        """The columns' values and the solver that found them, or None twice."""
        _, z, constraints = declare(program, 0)
        problem = cp.Problem(cp.Maximize(program.objective @ z), constraints)
        for name in self._names:
            options = time_options(name, seconds)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # of inaccuracy, which the bound will show
                    problem.solve(solver=name, **options, **_EFFORT.get(name, {}))
            except cp.SolverError as failure:
                if "cannot solve" in str(failure):
                    raise InputError(
                        f"CVXPY's solver {name} has no exponential cones; use CLARABEL or SCS."
                    ) from None
                continue
            if z.value is not None and np.isfinite(z.value).all():
                return np.array(z.value, np.float64), name
        return None, None
