"""Taking CVXPY's expressions apart, and reading the linear parts as a program."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression

from rba_model import Program


def rebuilt(node: Any, replacement: Callable[[Any], Any]) -> Any:
    """A copy of an expression or a constraint. `replacement` gives a part's substitute, or None."""
    substitute = replacement(node)
    if substitute is not None:
        return substitute
    if not node.args:
        return node
    return node.copy([rebuilt(argument, replacement) for argument in node.args])


def linear_arguments(node: Any) -> Iterator[Any]:
    """The largest affine parts of an expression or a constraint that have a variable."""
    if isinstance(node, cp.Expression) and node.is_affine():
        if not node.is_constant():
            yield node
        return
    for argument in node.args:
        yield from linear_arguments(argument)


def summands(expression: Any) -> Iterator[Any]:
    """The parts of a sum, with any constant factor around it multiplied out."""
    arguments = expression.args
    if expression.is_affine():
        yield expression
    elif isinstance(expression, AddExpression):
        for argument in arguments:
            yield from summands(argument)
    elif isinstance(expression, NegExpression):
        yield from (-part for part in summands(arguments[0]))
    elif isinstance(expression, multiply) and arguments[0].is_constant():
        yield from (cp.multiply(arguments[0], part) for part in summands(arguments[1]))
    elif isinstance(expression, multiply | DivExpression) and arguments[1].is_constant():
        yield from (expression.copy([part, arguments[1]]) for part in summands(arguments[0]))
    else:
        yield expression


def total(parts: list[Any]) -> Any:
    """Of scalars. Unlike Python's sum, it makes one node however many they are."""
    return AddExpression([cp.Constant(0.0), *map(cp.sum, parts)])


def as_program(z: Any, goal: Any, constraints: list[Any]) -> tuple[Program, float] | None:
    """The program and its offset, if CVXPY can make all this linear. z's columns are first, and
    CVXPY's own follow them."""
    problem = cp.Problem(cp.Maximize(goal + 0 * z[0]), constraints)
    try:
        with warnings.catch_warnings():
            # A FiniteSet warns of CVXPY's own call of flatten, which no user can mend.
            warnings.simplefilter("ignore", FutureWarning)
            data = problem.get_problem_data(cp.SCIPY)[0]
    except cp.SolverError:
        return None
    stuffed = data["param_prob"]
    size = len(data["c"])
    first = stuffed.var_id_to_col[z.id] + np.arange(z.size)
    order = np.append(first, np.setdiff1d(np.arange(size), first))

    lower = np.full(size, -np.inf)
    upper = np.full(size, np.inf)
    if data.get("lower_bounds") is not None:
        lower[:] = data["lower_bounds"]
    if data.get("upper_bounds") is not None:
        upper[:] = data["upper_bounds"]
    # CVXPY adds binaries of its own, as for a FiniteSet.
    binary = np.array(data.get("bool_vars_idx", []), np.int64)
    lower[binary] = np.maximum(lower[binary], 0)
    upper[binary] = np.minimum(upper[binary], 1)
    whole = np.isin(np.arange(size), [*binary, *data.get("int_vars_idx", [])])

    program = Program()
    columns = program.add_columns(size, lower[order], upper[order], whole[order])
    program.objective = -np.asarray(data["c"], np.float64)[order]
    if data.get("A") is not None:
        equalities = sp.csc_array(data["A"])[:, order]
        program.add_rows((equalities, columns), lower=data["b"], upper=data["b"])
    if data.get("G") is not None:
        program.add_rows((sp.csc_array(data["G"])[:, order], columns), upper=data["h"])
    return program, -float(stuffed.apply_parameters()[1])
