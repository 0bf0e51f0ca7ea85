"""A robust term in CVXPY, and a CVXPY problem read as a host."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.problems.problem import SolverStats

from rba_model import InputError, Program, UnsupportedError
from rba_model.base.arrays import Flags, Floats
from rba_model.hosting.host import Host
from rba_model.problems.hosted import Solution

from .cvxpy_parts import as_program, rebuilt, summands, total
from .cvxpy_rest import CurvedPart, Solver, violations_of
from .declared import PLAIN_SOLVER, Read, TermSpec, is_highs, rows_to_limits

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


class WorstCase(Atom):  # type: ignore[misc]
    """Concave to CVXPY's rules, which then allow just the uses in which more of it is better."""

    def __init__(self, x: Any, declared: TermSpec, label: str | None = None) -> None:
        self.declared = declared
        # CVXPY's copies of a term keep its label, by which they are known to be one term.
        self._name = f"influence{cp.Variable().id}" if label is None else label
        super().__init__(x)

    def name(self) -> str:
        return self._name

    def get_data(self) -> list[Any]:
        return [self.declared, self._name]

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return True

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def numeric(self, values: list[Any]) -> float:
        return self.declared.value(values[0])

    def _grad(self, values: Any) -> list[None]:
        return [None]

    def graph_implementation(self, *arguments: Any) -> NoReturn:
        raise UnsupportedError(PLAIN_SOLVER)

    def __getattr__(self, name: str) -> Any:
        if name == "canonical_form":
            raise UnsupportedError(PLAIN_SOLVER)
        raise AttributeError(name)


def term(declared: TermSpec, x: Any) -> Any:
    """An atom that is the term at the units x."""
    size = len(declared.sources)
    is_vector = sum(length > 1 for length in x.shape) <= 1
    if x.size != size or not is_vector:
        raise InputError(f"There are {size} sources, but x has the shape {x.shape}. Give a vector.")
    if not x.is_affine():
        raise UnsupportedError("The units of a term must be an affine expression.")
    return WorstCase(cp.reshape(x, (size,), order="F"), declared)


def _terms_in(node: Any) -> Iterator[WorstCase]:
    if isinstance(node, WorstCase):
        yield node
    for argument in getattr(node, "args", ()):
        yield from _terms_in(argument)


def _terms_of(problem: Any) -> list[WorstCase]:
    """Each term once, in the order in which they are first met."""
    terms_by_name = {}
    for part in [problem.objective, *problem.constraints]:
        for term in _terms_in(part):
            terms_by_name[term.name()] = term
    return list(terms_by_name.values())


def _limits_of(variable: Any) -> list[Any]:
    """A variable's attributes, as constraints."""
    attributes = {
        name
        for name, value in variable.attributes.items()
        if value is not None and value is not False
    }
    unknown_attributes = attributes - _KNOWN_ATTRIBUTES
    if unknown_attributes:
        raise UnsupportedError(
            f"The variable {variable.name()} is {min(unknown_attributes)}, which a host cannot be."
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


class _Layout:
    """One vector `z` with every variable, each term's units and value, and last a column for the
    part of the objective that is not linear."""

    def __init__(self, problem: Any) -> None:
        self.variables = problem.variables()
        self.terms = _terms_of(problem)
        sizes = [variable.size for variable in self.variables]
        sizes += [term.args[0].size + 1 for term in self.terms]
        ends = np.cumsum([0, *sizes]).tolist()
        blocks = [np.arange(begin, end) for begin, end in itertools.pairwise(ends)]
        self.variable_columns = blocks[: len(self.variables)]
        term_columns = blocks[len(self.variables) :]
        self.placements = [
            term.declared.placement(term.name(), units=columns[:-1], value=int(columns[-1]))
            for term, columns in zip(self.terms, term_columns)
        ]
        self.objective_column: int = ends[-1]
        self.z = cp.Variable(ends[-1] + 1)
        self._values = {placement.name: self.z[placement.value] for placement in self.placements}
        self._parts = {
            id(variable): cp.reshape(
                self.z[columns[0] : columns[-1] + 1], variable.shape, order="F"
            )
            for variable, columns in zip(self.variables, self.variable_columns)
        }

    def on_columns(self, part: Any) -> Any:
        """An expression or a constraint, with z in place of the variables and the terms."""
        return rebuilt(part, self._substitute)

    def _substitute(self, node: Any) -> Any:
        if isinstance(node, WorstCase):
            return self._values[node.name()]
        return self._parts.get(id(node))

    def names(self) -> list[str]:
        """Of the columns for the user's variables."""
        return [
            f"{variable.name()}_{i}" for variable in self.variables for i in range(variable.size)
        ]


def _linear(layout: _Layout, goal: Any, constraints: list[Any]) -> tuple[Program, float] | None:
    """The host's program and its offset, if this goal and these constraints on z are linear."""
    unit_definitions = [
        layout.z[placement.units] == layout.on_columns(term.args[0])
        for placement, term in zip(layout.placements, layout.terms)
    ]
    linear = as_program(layout.z, goal, constraints + unit_definitions)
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
    layout: _Layout, goal: Any, constraints: list[Any], solver: Solver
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


def _check_convexity(problem: Any) -> None:
    for part in [problem.objective, *problem.constraints]:
        if part.is_dcp():
            continue
        term = next(_terms_in(part), None)
        if term is None:
            raise UnsupportedError(f"This does not follow CVXPY's rules for convexity: {part}.")
        raise UnsupportedError(
            f"The term {term.name()} can only be rewarded or bounded from below, but here it "
            f"may be minimised, capped or set equal to something: {part}."
        )


class _UsersProblem:
    """See `declared.UsersModel`."""

    def __init__(self, problem: Any, layout: _Layout, constraints: list[Any]) -> None:
        self._problem = problem
        self._layout = layout
        self._constraints = constraints

    def values(self) -> list[Any]:
        return [variable.value for variable in self._layout.variables]

    def restore(self, values: list[Any]) -> None:
        for variable, value in zip(self._layout.variables, values):
            variable.save_value(value)

    def move_to(self, z: Floats) -> None:
        for variable, columns in zip(self._layout.variables, self._layout.variable_columns):
            variable.save_value(z[columns].reshape(variable.shape, order="F"))

    def objective(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._problem.objective.value)

    def violations(self) -> Floats:
        return np.concatenate([np.zeros(0), *violations_of(self._constraints)])

    def constraint_names(self) -> list[str]:
        """A constraint on a vector is named once for each of its entries."""
        names = []
        for constraint, violations in zip(self._constraints, violations_of(self._constraints)):
            names += [f"the constraint {constraint}"] * len(violations)
        return names

    def record(self, solution: Solution) -> None:
        met = solution.status in ("optimal", "within_gap")
        self._problem._value = solution.objective
        self._problem._status = cp.OPTIMAL if met else cp.USER_LIMIT
        self._problem._solver_stats = SolverStats("rba", solution.seconds, extra_stats=solution)


def read(problem: Any, solver_name: Any) -> Read:
    """The problem as a host. The problem itself is left as it was."""
    _check_convexity(problem)
    by_highs = is_highs(solver_name)
    solver = Solver(None if solver_name is None else solver_name.upper().removeprefix("APPSI_"))
    layout = _Layout(problem)
    sense = 1 if isinstance(problem.objective, cp.Maximize) else -1
    declared = list(problem.constraints)
    for variable in layout.variables:
        declared += _limits_of(variable)
    goal = layout.on_columns(sense * problem.objective.expr)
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
        _UsersProblem(problem, layout, declared),
    )


def last_solve(problem: Any) -> Solution | None:
    """The last solve that had the problem's first term."""
    terms = _terms_of(problem)
    return terms[0].declared.solved if terms else None
