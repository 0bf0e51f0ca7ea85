"""The part of a CVXPY problem that is not linear, and CVXPY's solvers for a host."""

from __future__ import annotations

import copy
import math
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rba_model import InputError, Program, UnsupportedError
from rba_model.base.arrays import Floats, Ints
from rba_model.core.programs.in_cvxpy import declare, time_options
from rba_model.core.programs.program import Answer
from rba_model.hosting.scaling import Coordinates

from .parts import as_program, linear_arguments, rebuilt, summands
from .scaling import Moderation

# What a solver's "optimal" may be short of the optimum by, as a share of the objective. Most stop
# a MILP at the second, and first-order methods are no more exact than that either.
_SLACK = 2e-7
_ROUGH_SLACK = 1e-4
_FIRST_ORDER = {"SCS", "OSQP", "PDLP", "PROXQP", "COSMO"}
# An interior-point method's errors are a share of the largest cost, even where the optimum is 0.
_COST_SLACK = 1e-8
# SCIP's usual 1e-6 would leave its points outside the host's own tolerance.
_SCIP_FEASIBILITY = 1e-7


def violations_of(constraints: list[Any]) -> list[Floats]:
    """At the variables' values, for each constraint's entries; NaN outside an atom's domain."""
    with np.errstate(all="ignore"):
        residuals = [np.ravel(constraint.residual) for constraint in constraints]
    # A residual is 0 where the constraint holds. From CVXPY 1.10 on, it has a sign elsewhere.
    return [np.abs(residual).astype(np.float64) for residual in residuals]


class Solver:
    """One of CVXPY's solvers by name; by default Clarabel, or SCIP where there are integers."""

    def __init__(self, name: str | None, options: dict[str, Any]) -> None:
        if name is not None and name not in cp.installed_solvers():
            installed = ", ".join(cp.installed_solvers())
            raise InputError(f"CVXPY has no solver {name!r}. Installed: {installed}.")
        self._name = name
        self._options = options

    def solve(self, program: Program, gap: float, seconds: float) -> Answer:
        _, columns, constraints = declare(program, 0)
        problem = cp.Problem(cp.Maximize(program.objective @ columns), constraints)
        return self.answer(problem, columns, program, gap, seconds)

    def answer(
        self, problem: Any, columns: Any, program: Program, gap: float, seconds: float
    ) -> Answer:
        """Solve a problem that holds the program in these columns."""
        whole = problem.is_mixed_integer()
        name = self._name
        if name is None:
            name = "SCIP" if whole else "CLARABEL"
        options = copy.deepcopy(self._options)  # CVXPY's links to solvers change theirs
        for key, limit in time_options(name, seconds).items():
            options[key] = options.get(key, {}) | limit if isinstance(limit, dict) else limit
        if name == "SCIP":
            settings = {"numerics/feastol": _SCIP_FEASIBILITY, "limits/gap": gap}
            options["scip_params"] = options.get("scip_params", {}) | settings
        try:
            data, chain, inverse = problem.get_problem_data(name, solver_opts=options)
        except cp.SolverError as failure:
            raise UnsupportedError(
                f"{name} cannot take this host ({failure}). Integers or a term that is not "
                "concave, beside cones, need a solver such as SCIP: pip install pyscipopt."
            ) from None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of inaccuracy, which the status shows too
                raw = chain.solve_via_data(problem, data, solver_opts=options)
                scip = raw["model"] if name == "SCIP" else None
                if scip is not None and scip.getStatus() == "userinterrupt":
                    raise KeyboardInterrupt  # SCIP catches Ctrl-C itself
                problem.unpack_results(raw, chain, inverse)
        except cp.SolverError:
            return Answer(None)
        except (TypeError, KeyError, ValueError) as failure:
            if not self._options:
                raise
            raise InputError(f"{name} does not take these solver_options: {failure}") from None

        if problem.status == cp.INFEASIBLE:
            return Answer(None, -math.inf, True)
        if problem.status in (cp.UNBOUNDED, "infeasible_or_unbounded"):
            return Answer(None, math.inf, True)
        if columns.value is None:
            return Answer(None)
        point = np.array(columns.value, np.float64)
        if scip is not None:
            return _answer_of_scip(scip, point, float(problem.solution.opt_val))
        if problem.status != cp.OPTIMAL:
            return Answer(point)
        bound = _padded(float(problem.solution.opt_val), program, name, whole)
        return Answer(point, bound, True)


def _padded(value: float, program: Program, solver_name: str, whole: bool) -> float:
    """A bound, from the value that a solver with no bound of its own calls optimal."""
    largest_cost = float(np.abs(program.objective).max(initial=0.0))
    if whole:
        slack = _ROUGH_SLACK * abs(value)
    elif solver_name in _FIRST_ORDER:
        slack = _ROUGH_SLACK * max(abs(value), largest_cost)
    else:
        slack = _SLACK * abs(value)
    return value + slack + _COST_SLACK * largest_cost


def _answer_of_scip(scip: Any, point: Floats, value: float) -> Answer:
    """SCIP keeps a bound of its own, which holds at a limit too. It minimises."""
    finished = scip.getStatus() in ("optimal", "gaplimit")
    if scip.isInfinity(-scip.getDualbound()) or not math.isfinite(value):
        return Answer(point)
    bound = value + scip.getPrimalbound() - scip.getDualbound()
    return Answer(point, bound + _SLACK * abs(bound), finished)


class _Moderated(NamedTuple):
    """The goal and the constraints, rewritten for columns of these magnitudes."""

    magnitudes: Floats
    goal: Any
    constraints: list[Any]


class CurvedPart:
    """The constraints and the part of the objective that are not linear, on the vector `z` of the
    host's first columns. See `hosting.host.Rest`."""

    caveat: str | None = None  # the problem is convex, by CVXPY's rules

    def __init__(
        self,
        z: Any,
        goal: Any,
        objective_column: int | None,
        constraints: list[Any],
        solver: Solver,
    ) -> None:
        self._z = z
        self._goal = goal
        self.objective_column = objective_column
        self._constraints = constraints
        self._solver = solver
        self._moderated: _Moderated | None = None
        self.columns: Ints = np.unique(self.hints(np.zeros(z.size)).rows.indices)

    def hints(self, magnitudes: Floats) -> Program:
        z = self._z
        curved = [self._goal, *self._constraints]
        rows = [argument == 0 for part in curved for argument in linear_arguments(part)]
        moderation = Moderation(z, magnitudes[: z.size])
        for constraint in self._constraints:
            if isinstance(constraint, cp.constraints.Inequality):
                sizes = moderation.largest(constraint.expr)
                parts = summands(constraint.expr)
                rows += [part == sizes for part in parts if part.is_affine()]
        linear = as_program(z, cp.Constant(0), [row for row in rows if row.variables()])
        assert linear is not None
        program, _ = linear
        hints = Program()
        columns = hints.add_columns(len(magnitudes), -np.inf, np.inf)[: z.size]
        hints.add_rows((program.rows[:, columns], columns), upper=program.row_upper)
        return hints

    def objective(self, z: Floats) -> float:
        self._z.save_value(z[: self._z.size])
        with np.errstate(all="ignore"):
            return float(np.sum(self._goal.value))

    def violations(self, z: Floats) -> Floats:
        self._z.save_value(z[: self._z.size])
        return np.concatenate([np.zeros(0), *violations_of(self._constraints)])

    def _moderated_for(self, magnitudes: Floats) -> _Moderated:
        """Most solves pass the very same magnitudes, so the last rewriting is kept."""
        if self._moderated is None or self._moderated.magnitudes is not magnitudes:
            moderation = Moderation(self._z, magnitudes[: self._z.size])
            goal = moderation.expression(self._goal)
            constraints = [moderation.constraint(constraint) for constraint in self._constraints]
            self._moderated = _Moderated(magnitudes, goal, constraints)
        return self._moderated

    def solve(
        self, program: Program, coordinates: Coordinates, gap: float, seconds: float
    ) -> Answer:
        _, columns, constraints = declare(program, 0)
        size = self._z.size
        z = coordinates.origin[:size] + cp.multiply(coordinates.step[:size], columns[:size])

        def on_solver_columns(part: Any) -> Any:
            return rebuilt(part, lambda node: z if node is self._z else None)

        moderated = self._moderated_for(coordinates.magnitudes)
        curved_goal = on_solver_columns(moderated.goal)
        constraints += [on_solver_columns(constraint) for constraint in moderated.constraints]
        goal = program.objective @ columns
        column = self.objective_column
        if column is not None:
            # Solvers do better with a quadratic in the objective than with one in a constraint.
            constraints.append(columns[column] == 0)
            goal += program.objective[column] / coordinates.step[column] * curved_goal
        problem = cp.Problem(cp.Maximize(goal), constraints)
        return self._solver.answer(problem, columns, program, gap, seconds)
