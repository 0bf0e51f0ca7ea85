"""What a solve reads from a CVXPY problem's variables, and leaves in them and in its duals."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from rba_model.base.arrays import Floats
from rba_model.errors import warn
from rba_model.hosting.duals import TermCuts
from rba_model.problems.hosted import Hosted

from ..declared import NO_DUALS
from .layout import Layout
from .parts import rebuilt
from .rest import violations_of
from .scaling import Moderation


def clear_duals(problem: Any) -> None:
    """Those of constraints inside an `indicator` too."""
    waiting = [problem.objective, *problem.constraints]
    while waiting:
        node = waiting.pop()
        for dual in getattr(node, "dual_variables", ()):
            dual.save_value(None)
        waiting += getattr(node, "args", ())


class UsersProblem:
    """See `declared.UsersModel`.

    `objective` and `constraints` are in plain atoms, and begin with the user's constraints. `goal`
    and `on_columns` are the same on the layout's vector, where the goal is to be maximised.
    """

    def __init__(
        self,
        problem: Any,
        objective: Any,
        constraints: list[Any],
        layout: Layout,
        goal: Any,
        on_columns: list[Any],
    ) -> None:
        self._problem = problem
        self._objective = objective
        self._constraints = constraints
        self._layout = layout
        self._goal = goal
        self._on_columns = on_columns

    @property
    def wants_duals(self) -> bool:
        return bool(self._problem.constraints) and not self._problem.is_mixed_integer()

    def values(self) -> list[Any]:
        return [variable.value for variable in self._layout.variables]

    def start(self) -> Floats:
        z = np.full(self._layout.z.size, np.nan)
        for value, columns in zip(self.values(), self._layout.variable_columns):
            if value is not None:
                z[columns] = np.ravel(value, order="F")
        return z

    def restore(self, values: list[Any]) -> None:
        for variable, value in zip(self._layout.variables, values):
            variable.save_value(value)

    def move_to(self, z: Floats) -> None:
        for variable, columns in zip(self._layout.variables, self._layout.variable_columns):
            variable.save_value(z[columns].reshape(variable.shape, order="F"))

    def hold_terms_at(self, values: list[float] | None) -> None:
        for place, term in enumerate(self._layout.terms):
            term.declared.stand_in = None if values is None else values[place]

    def objective(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._objective.value)

    def violations(self) -> Floats:
        return np.concatenate([np.zeros(0), *violations_of(self._constraints)])

    def constraint_names(self) -> list[str]:
        """A constraint on a vector is named once for each of its entries."""
        names = []
        for constraint, violations in zip(self._constraints, violations_of(self._constraints)):
            names += [f"the constraint {constraint}"] * len(violations)
        return names

    def record(self, hosted: Hosted) -> None:
        solution = hosted.solution
        met = solution.status in ("optimal", "within_gap")
        self._problem._value = solution.objective
        self._problem._status = cp.OPTIMAL if met else cp.USER_LIMIT
        self._problem._solver_stats = SolverStats("rba", solution.seconds, extra_stats=solution)
        if hosted.term_cuts is not None and not self._load_duals(hosted.term_cuts):
            warn(NO_DUALS)
        problem = self._problem
        primal = {variable.id: variable.value for variable in problem.variables()}
        dual = {constraint.id: constraint.dual_value for constraint in problem.constraints}
        problem._solution = Solution(problem.status, solution.objective, primal, dual, {})

    def _load_duals(self, terms: TermCuts) -> bool:
        """CVXPY solves the problem with the terms' cuts in their places, so that each kind of
        constraint gets its duals in CVXPY's own shape and sign. Returns whether that worked."""
        layout = self._layout
        magnitudes = terms.magnitudes[: layout.z.size]
        scaled = cp.Variable(layout.z.size)
        z = cp.multiply(magnitudes, scaled)

        def on_scaled(part: Any) -> Any:
            return rebuilt(part, lambda node: z if node is layout.z else None)

        moderation = Moderation(layout.z, magnitudes)
        originals = self._on_columns + layout.unit_definitions()
        constraints = [on_scaled(moderation.constraint(original)) for original in originals]
        rows, limits = terms.rows(layout.z.size)
        if len(limits):
            constraints.append(rows @ z <= limits)
        goal = on_scaled(moderation.expression(self._goal)) / terms.worth
        relaxation = cp.Problem(cp.Maximize(goal), constraints)
        is_linear = goal.is_pwl() and relaxation.is_qp()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of inaccuracy, which is checked below
                relaxation.solve(solver=cp.HIGHS if is_linear else cp.CLARABEL)
        except cp.SolverError:
            return False
        if relaxation.value is None or not terms.agrees_with(relaxation.value * terms.worth):
            return False

        for users, original, solved in zip(self._problem.constraints, originals, constraints):
            factor = terms.worth / moderation.divisor(original)
            for dual, scaled_dual in zip(users.dual_variables, solved.dual_variables):
                if scaled_dual.value is not None:
                    # A constraint that is listed twice has the sum of its two multipliers.
                    earlier = 0.0 if dual.value is None else dual.value
                    dual.save_value(earlier + scaled_dual.value * factor)
        return True
