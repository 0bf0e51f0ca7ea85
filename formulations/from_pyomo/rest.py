"""The part of a Pyomo model that is not linear."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions

from rba_model import Program
from rba_model.base.arrays import Floats, Ints
from rba_model.core.programs.in_pyomo import Solver
from rba_model.core.programs.program import Answer, variant
from rba_model.hosting.scaling import Coordinates, sample_points

from .curvature import is_concave
from .scaling import Sized, moderated


class Inequality(NamedTuple):
    """lower ≤ body ≤ upper, where either end may be infinite."""

    lower: float
    body: Any
    upper: float

    def violation(self) -> float:
        """At the variables' values: above 0 if it is broken, and NaN if it has no value there."""
        value = value_of(self.body)
        return max(self.lower - value, value - self.upper)

    def is_convex(self) -> bool:
        lower_is_convex = self.lower == -math.inf or is_concave(self.body)
        return lower_is_convex and (self.upper == math.inf or is_concave(-self.body))


def ends_of(lower: Any, upper: Any) -> tuple[float, float]:
    """Pyomo writes None for no limit."""
    lower_end = -math.inf if lower is None else float(lower)
    upper_end = math.inf if upper is None else float(upper)
    return lower_end, upper_end


def is_convex(goal: Any, constraints: list[Inequality]) -> bool:
    return is_concave(goal) and all(constraint.is_convex() for constraint in constraints)


def value_of(expression: Any) -> float:
    """NaN outside the expression's domain."""
    try:
        # Unlike pyo.value, a call does not log what it raises.
        return float(expression() if callable(expression) else expression)
    except (ArithmeticError, ValueError, TypeError):  # the last is for a complex root
        return math.nan


class CurvedPart:
    """The constraints and the part of the objective that are not linear. `variables` are the
    host's first columns. `arguments` has a row for each constraint's linear part, and then one for
    each linear argument of a function. See `hosting.host.Rest`."""

    def __init__(
        self,
        variables: Sequence[Any],
        goal: Any,
        objective_column: int | None,
        constraints: list[Inequality],
        arguments: Program,
        solver: Solver,
    ) -> None:
        self.objective_column = objective_column
        self._arguments = arguments
        self.columns: Ints = np.unique(arguments.rows.indices)
        self._solver = solver
        self.caveat = None
        if not (solver.is_global or is_convex(goal, constraints)):
            self.caveat = (
                f"The solver {solver.name!r} finds only local optima, and this model is not "
                "known to be convex (solver='scip' is global)"
            )

        # Points are tried on variables of our own, so that the user's keep their values.
        self._model = pyo.ConcreteModel()
        self._model.z = pyo.Var(range(len(variables)))
        self._z = list(self._model.z.values())
        in_place = dict(zip(map(id, variables), self._z))
        self._goal = replace_expressions(goal, in_place)
        self._constraints = [
            constraint._replace(body=replace_expressions(constraint.body, in_place))
            for constraint in constraints
        ]

    def _move_to(self, z: Floats) -> None:
        for variable, value in zip(self._z, z.tolist()):
            variable.set_value(value, skip_validation=True)

    def hints(self, magnitudes: Floats) -> Program:
        sizes = np.abs([self.violations(z) for z in sample_points(magnitudes)])
        limits = self._arguments.row_upper.copy()
        limits[: len(self._constraints)] = np.nan_to_num(sizes, posinf=0.0).max(axis=0)
        return variant(self._arguments, row_upper=limits)

    def objective(self, z: Floats) -> float:
        self._move_to(z)
        return value_of(self._goal)

    def violations(self, z: Floats) -> Floats:
        self._move_to(z)
        return np.array([constraint.violation() for constraint in self._constraints])

    def solve(
        self, program: Program, coordinates: Coordinates, gap: float, seconds: float
    ) -> Answer:
        constraints = list(self._constraints)
        if self.objective_column is not None:
            surplus = self._goal - self._z[self.objective_column]
            constraints.append(Inequality(0.0, surplus, math.inf))

        def add_constraints(model: Any, columns: list[Any]) -> None:
            sized = {}
            for variable, column, origin, step, size in zip(self._z, columns, *coordinates):
                sized[id(variable)] = Sized(size, origin / size + step / size * column)
            model.rest = pyo.ConstraintList()
            for lower, body, upper in constraints:
                size, moderate = moderated(body, sized)
                scaled_lower = None if math.isinf(lower) else lower / size
                scaled_upper = None if math.isinf(upper) else upper / size
                model.rest.add((scaled_lower, moderate, scaled_upper))

        return self._solver.solve(program, gap, seconds, add_constraints)
