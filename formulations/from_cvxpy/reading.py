"""A CVXPY problem's constraints and objective, sorted into rows and the rest."""

from __future__ import annotations

import math
from typing import Any

import cvxpy as cp
import numpy as np

from rba_model import InfeasibleError, InputError, Program, UnsupportedError
from rba_model.base.arrays import Flags
from rba_model.errors import UnboundedError, UndecidedError
from rba_model.hosting.host import Host
from rba_model.problems.hosted import Solution

from ..cvxpy_terms import terms_in, terms_of
from ..declared import Read, is_highs, rows_to_limits
from .layout import Layout
from .lowering import lowered
from .parts import as_program, summands, total
from .rest import CurvedPart, Solver
from .users_problem import UsersProblem, clear_duals

# These constraints make rows, and perhaps binaries, if their arguments are piecewise linear.
_LINEAR_CONSTRAINTS = (
    cp.constraints.Inequality,
    cp.constraints.Equality,
    cp.constraints.NonNeg,
    cp.constraints.Zero,
    cp.constraints.FiniteSet,
)
# The attributes of a variable that a host can hold. The first make a matrix symmetric.
_SYMMETRIC_ATTRIBUTES = {"symmetric", "PSD", "NSD"}
_SIGN_ATTRIBUTES = {"nonneg", "nonpos", "pos", "neg"}
_KNOWN_ATTRIBUTES = _SYMMETRIC_ATTRIBUTES | _SIGN_ATTRIBUTES | {"boolean", "integer", "bounds"}
# What to write in place of each other attribute.
_REMEDIES = {
    "complex": "Use two real variables, for its real and imaginary parts.",
    "imag": "Use a real variable for its imaginary part.",
    "hermitian": "Use a symmetric variable for its real part, and another for its imaginary part.",
    "diag": "Use cp.diag of a vector.",
    "sparsity": "Use a plain variable, and constrain its other entries to 0.",
}


def _limits_of(variable: Any) -> list[Any]:
    """A variable's attributes, as constraints."""
    attributes = {
        name
        for name, value in variable.attributes.items()
        if value is not None and value is not False
    }
    unknown_attributes = attributes - _KNOWN_ATTRIBUTES
    if unknown_attributes:
        attribute = min(unknown_attributes)
        raise UnsupportedError(
            f"The variable {variable.name()} has the attribute {attribute}, which rf.solve cannot "
            f"read. {_REMEDIES.get(attribute, 'State it by constraints.')}"
        )
    constraints = list(variable.domain)
    if attributes & _SYMMETRIC_ATTRIBUTES:
        constraints.append(variable == variable.T)
    return constraints


def _flagged(variable: Any, name: str) -> Flags:
    """The entries that are "integer" or "boolean", in column order."""
    flags = np.zeros(variable.shape if variable.ndim else 1, bool)
    setting = variable.attributes[name]
    if isinstance(setting, bool):
        flags[...] = setting
    elif setting:  # it names some of the entries, with one list of indices for each axis
        indices = getattr(variable, f"{name}_idx")
        flags[tuple(np.asarray(on_axis) for on_axis in indices)] = True
    return flags.ravel(order="F")


def _linear(layout: Layout, goal: Any, constraints: list[Any]) -> tuple[Program, float] | None:
    """The host's program and its offset, if this goal and these constraints on z are linear."""
    linear = as_program(layout.z, goal, constraints + layout.unit_definitions())
    if linear is None:
        return None
    program, _ = linear
    for variable, columns in zip(layout.variables, layout.variable_columns):
        binary = columns[_flagged(variable, "boolean")]
        program.whole[columns] = _flagged(variable, "integer")
        program.whole[binary] = True
        program.lower[binary] = 0
        program.upper[binary] = 1
    rows_to_limits(program, layout.placements)
    return linear


def _makes_rows(constraint: Any) -> bool:
    if not isinstance(constraint, _LINEAR_CONSTRAINTS):
        return False
    return all(side.is_pwl() for side in constraint.args)


def _split(
    layout: Layout, goal: Any, constraints: list[Any], solver: Solver
) -> tuple[Program, float, CurvedPart]:
    """The linear part of a problem on z as a program with its offset, and the rest."""
    flat = []
    curved = []
    for constraint in constraints:
        if _makes_rows(constraint):
            flat.append(constraint)
        else:
            curved.append(constraint)
    parts = list(summands(goal))
    flat_goal = total([part for part in parts if part.is_pwl()])
    curved_goal = total([part for part in parts if not part.is_pwl()])
    linear = _linear(layout, flat_goal, flat)
    assert linear is not None
    program, offset = linear

    objective_column = None
    if not curved_goal.is_constant():
        objective_column = layout.objective_column
        program.objective[objective_column] = 1.0
    rest = CurvedPart(layout.z, curved_goal, objective_column, curved, solver)
    return program, offset, rest


def _check_parameters(problem: Any) -> None:
    for parameter in problem.parameters():
        if parameter.value is None:
            raise InputError(f"The parameter {parameter.name()} has no value. Set it first.")


def _check_real(problem: Any) -> None:
    """A change of variables would drop the imaginary parts."""
    for leaf in [*problem.constants(), *problem.parameters()]:
        if leaf.is_complex():
            raise UnsupportedError(
                f"The problem has the complex number {leaf.name()}, which rf.solve cannot read. "
                "Write its real and imaginary parts apart; abs(z) is then cp.norm of the two."
            )


def _check_convexity(problem: Any) -> None:
    for part in [problem.objective, *problem.constraints]:
        if part.is_dcp():
            continue
        term = next(terms_in(part), None)
        if term is None:
            raise UnsupportedError(f"This does not follow CVXPY's rules for convexity: {part}.")
        raise UnsupportedError(
            f"The term {term.name()} can only be rewarded or bounded from below, but here it "
            f"may be minimised, capped or set equal to something: {part}."
        )


def record_failure(problem: Any, failure: Exception) -> None:
    """As CVXPY's solvers do where they find no point. A refusal to solve leaves the variables."""
    problem._solver_stats = None
    problem._solution = None
    worst = -math.inf if isinstance(problem.objective, cp.Maximize) else math.inf
    if isinstance(failure, InfeasibleError):
        problem._status = cp.INFEASIBLE
        problem._value = worst
    elif isinstance(failure, UnboundedError):
        problem._status = cp.UNBOUNDED
        problem._value = -worst
    elif isinstance(failure, UndecidedError):
        problem._status = cp.USER_LIMIT
        problem._value = None
    else:
        problem._status = None
        problem._value = None
        return
    for variable in problem.variables():
        variable.save_value(None)


def read(problem: Any, solver_name: Any, solver_options: dict[str, Any]) -> Read:
    """The problem as a host. The problem itself is left as it was, but for its duals."""
    clear_duals(problem)
    _check_parameters(problem)
    _check_real(problem)
    _check_convexity(problem)
    by_highs = is_highs(solver_name)
    name = None if solver_name is None else solver_name.upper().removeprefix("APPSI_")
    solver = Solver(name, solver_options)
    plain = lowered(problem)
    layout = Layout(plain)
    sense = 1 if isinstance(problem.objective, cp.Maximize) else -1
    declared = list(plain.constraints)
    for variable in layout.variables:
        declared += _limits_of(variable)
    goal = layout.on_columns(sense * plain.objective.expr)
    constraints = [layout.on_columns(constraint) for constraint in declared]

    linear = _linear(layout, goal, constraints)
    if linear is None:
        program, offset, rest = _split(layout, goal, constraints, solver)
    else:
        program, offset = linear
        rest = None
    if not program.objective[layout.objective_column]:
        # The objective is linear, so the column for the rest of it is idle.
        program.lower[layout.objective_column] = 0
        program.upper[layout.objective_column] = 0
    return Read(
        Host(program, layout.placements, offset, rest, layout.names()),
        [term.declared for term in layout.terms],
        sense,
        None if by_highs else solver.solve,
        UsersProblem(problem, plain.objective, declared, layout, goal, constraints),
    )


def last_solve(problem: Any) -> Solution | None:
    """The last solve that had the problem's first term."""
    terms = terms_of(problem)
    return terms[0].declared.solved if terms else None
