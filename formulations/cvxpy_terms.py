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
_FLAT = (
    cp.constraints.Inequality,
    cp.constraints.Equality,
    cp.constraints.NonNeg,
    cp.constraints.Zero,
    cp.constraints.FiniteSet,
)
_PLAIN = {
    "nonneg",
    "nonpos",
    "pos",
    "neg",
    "boolean",
    "integer",
    "bounds",
    "symmetric",
    "PSD",
    "NSD",
}


class WorstCase(Atom):  # type: ignore[misc]
    """Concave to CVXPY's rules, which then allow just the uses in which more of it is better."""

    def __init__(self, x: Any, declared: TermSpec, label: str | None = None) -> None:
        self.declared, self._name = declared, label or f"influence{cp.Variable().id}"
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
    size = len(declared.sources)
    if x.size != size or sum(length > 1 for length in x.shape) > 1:
        raise InputError(f"There are {size} sources, but x has the shape {x.shape}. Give a vector.")
    if not x.is_affine():
        raise UnsupportedError("The units of a term must be an affine expression.")
    return WorstCase(cp.reshape(x, (size,), order="F"), declared)


def _terms_in(node: Any) -> Iterator[WorstCase]:
    if isinstance(node, WorstCase):
        yield node
    for each in getattr(node, "args", ()):
        yield from _terms_in(each)


def _terms_of(problem: Any) -> list[WorstCase]:
    found = (each for part in [problem.objective, *problem.constraints] for each in _terms_in(part))
    return list({each.name(): each for each in found}.values())


def _limits_of(variable: Any) -> list[Any]:
    """A variable's attributes, as constraints."""
    given = {
        k for k, value in variable.attributes.items() if value is not None and value is not False
    }
    for name in given - _PLAIN:
        raise UnsupportedError(f"The variable {variable.name()} is {name}, which a host cannot be.")
    symmetric = given & {"symmetric", "PSD", "NSD"}
    return [*variable.domain, *([variable == variable.T] if symmetric else [])]


def _flagged(variable: Any, name: str) -> Flags:
    """The entries that are "integer" or "boolean", in column order."""
    flags, given = np.zeros(variable.shape or 1, bool), variable.attributes[name]
    if isinstance(given, bool):
        flags[...] = given
    elif given:
        flags[tuple(map(np.asarray, getattr(variable, f"{name}_idx")))] = True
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
        places = [np.arange(begin, end) for begin, end in itertools.pairwise(ends)]
        self.places = places[: len(self.variables)]
        self.placements = [
            term.declared.placement(term.name(), columns[:-1], int(columns[-1]))
            for term, columns in zip(self.terms, places[len(self.variables) :])
        ]
        self.objective_column: int = ends[-1]
        self.z = cp.Variable(ends[-1] + 1)
        self._values = {placement.name: self.z[placement.value] for placement in self.placements}
        self._parts = {
            id(variable): cp.reshape(self.z[at[0] : at[-1] + 1], variable.shape, order="F")
            for variable, at in zip(self.variables, self.places)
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
        return [f"{each.name()}_{i}" for each in self.variables for i in range(each.size)]


def _linear(layout: _Layout, goal: Any, constraints: list[Any]) -> tuple[Program, float] | None:
    """The host's program and its offset, if this goal and these constraints on z are linear."""
    units = [
        layout.z[placement.units] == layout.on_columns(term.args[0])
        for placement, term in zip(layout.placements, layout.terms)
    ]
    linear = as_program(layout.z, goal, constraints + units)
    if linear is None:
        return None
    program, _ = linear
    for variable, columns in zip(layout.variables, layout.places):
        binary = columns[_flagged(variable, "boolean")]
        program.whole[columns] = _flagged(variable, "integer")
        program.whole[binary] = True
        program.lower[binary] = 0
        program.upper[binary] = 1
    rows_to_limits(program, layout.placements)
    return linear


def _split(
    layout: _Layout, goal: Any, constraints: list[Any], solver: Solver
) -> tuple[Program, float, CurvedPart]:
    """The linear part of a problem on z as a program with its offset, and the rest."""
    flat, curved = [], []
    for constraint in constraints:
        if isinstance(constraint, _FLAT) and all(side.is_pwl() for side in constraint.args):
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
        for variable, columns in zip(self._layout.variables, self._layout.places):
            variable.save_value(z[columns].reshape(variable.shape, order="F"))

    def objective(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._problem.objective.value)

    def violations(self) -> Floats:
        return np.concatenate([np.zeros(0), *violations_of(self._constraints)])

    def constraint_names(self) -> list[str]:
        counts = map(len, violations_of(self._constraints))
        names = [f"the constraint {constraint}" for constraint in self._constraints]
        return [name for name, count in zip(names, counts) for _ in range(count)]

    def record(self, solution: Solution) -> None:
        met = solution.status in ("optimal", "within_gap")
        self._problem._value = solution.objective
        self._problem._status = cp.OPTIMAL if met else cp.USER_LIMIT
        self._problem._solver_stats = SolverStats("rba", solution.seconds, extra_stats=solution)


def read(problem: Any, solver_name: Any) -> Read:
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
        program.lower[layout.objective_column] = program.upper[layout.objective_column] = 0
    return Read(
        Host(program, layout.placements, offset, rest, layout.names()),
        [term.declared for term in layout.terms],
        sense,
        None if by_highs else solver.solve,
        _UsersProblem(problem, layout, declared),
    )


def last_solve(problem: Any) -> Any:
    return next((each.declared.solved for each in _terms_of(problem)), None)
