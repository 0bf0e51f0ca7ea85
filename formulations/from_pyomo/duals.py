"""The multipliers of a continuous convex Pyomo model, at the point that its variables hold.

SCIP gives none. But multipliers depend only on the gradients at the optimum, so each function that
is not linear is replaced by its tangent there, and a linear program gives them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import identify_variables
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException

from rba_model import Program
from rba_model.base.arrays import Floats
from rba_model.core.programs.program import variant
from rba_model.hosting.duals import Multipliers, TermCuts

from .rest import Inequality, value_of


class Lagrangian(NamedTuple):
    """A model as it was written, which is to be maximised."""

    linear: Program
    variables: list[Any]  # by column
    curved: list[Inequality]
    curved_goal: Any
    goal_column: int | None  # which stands for that in `linear`
    owners: list[Any]  # the constraints behind the rows and then the `curved`; None for our own

    def multipliers(self, z: Floats, terms: TermCuts) -> Multipliers | None:
        """With a row for each of the `owners`. None where some function has no gradient."""
        program = variant(self.linear)
        columns = np.arange(len(self.variables))
        column_of = {id(variable): column for column, variable in enumerate(self.variables)}
        try:
            gradients = [_gradient(part.body, column_of) for part in self.curved]
            goal_gradient = _gradient(self.curved_goal, column_of)
        except (ArithmeticError, ValueError, DifferentiationException):
            return None
        if gradients:
            tangents = sp.csr_array(sp.vstack(gradients))
            at_zero = [value_of(part.body) for part in self.curved] - tangents @ z[columns]
            program.add_rows(
                (tangents, columns),
                lower=[part.lower for part in self.curved] - at_zero,
                upper=[part.upper for part in self.curved] - at_zero,
            )
        if self.goal_column is not None:
            program.objective += goal_gradient.toarray().ravel()
            program.objective[self.goal_column] = 0.0
        is_linearised = bool(self.curved) or self.goal_column is not None
        return terms.multipliers(program, near=z if is_linearised else None)


def _gradient(expression: Any, column_of: dict[int, int]) -> sp.csr_array:
    """As one row."""
    variables = list(identify_variables(expression, include_fixed=False))
    slopes = []
    if variables:
        slopes = differentiate(expression, wrt_list=variables, mode="reverse_numeric")
    columns = np.array([column_of[id(variable)] for variable in variables], np.int64)
    entries = (np.array(slopes, np.float64), columns, [0, len(columns)])
    return sp.csr_array(entries, (1, len(column_of)))
