"""A robust term in Pyomo, and a Pyomo model read as a host."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables, polynomial_degree
from pyomo.core.expr.numvalue import NumericValue
from pyomo.repn import generate_standard_repn

from rba_model import InputError, Program, UnsupportedError
from rba_model.base.arrays import Floats
from rba_model.base.checks import shown, some_of
from rba_model.core.programs.in_pyomo import Solver, check_distinct, flattened
from rba_model.errors import warn
from rba_model.hosting.host import Host, Placement
from rba_model.hosting.limits import implied_limits
from rba_model.problems.hosted import Solution

from .declared import PLAIN_SOLVER, Read, TermSpec, is_highs, rows_to_limits
from .pyomo_ordered_sets import OrderedSet, ordered_sets
from .pyomo_rest import CurvedPart, Inequality, value_of

_READ = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Expression, pyo.Param, pyo.Set}
_READ |= {pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck}
_READ |= {pyo.ExternalFunction, pyo.SOSConstraint, pyo.Piecewise}


class TermOnlyForRfSolve(NumericValue):  # type: ignore[misc]
    """Evaluates to the term's proven value at the variables' values. To a solver's writer it is a
    variable, and every question that a writer asks of one is refused."""

    def __init__(self, declared: TermSpec, units: list[Any]) -> None:
        self.declared, self.units = declared, units

    def __call__(self, exception: bool = True) -> float | None:
        x = [pyo.value(each, exception=bool(exception)) for each in self.units]
        return None if None in x else self.declared.value(x)

    def is_potentially_variable(self) -> bool:
        return True

    def is_variable_type(self) -> bool:
        return True

    def getname(self, *arguments: Any, **options: Any) -> str:
        return f"influence({type(self.declared.uncertainty).__name__})"

    to_string = getname

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise UnsupportedError(f"{PLAIN_SOLVER} The term's block must be part of the model.")

    is_fixed = parent_component = parent_block = is_continuous = _compute_polynomial_degree = (
        _refuse
    )
    fixed = domain = bounds = lb = ub = _lb = _ub = _domain = _fixed = property(_refuse)


def _units(sources: pd.Index, x: Any) -> list[Any]:
    """Each source's expression. Pyomo flattens nested labels."""
    if isinstance(x, list | tuple) or (isinstance(x, NumericValue) and not x.is_indexed()):
        listed = list(x) if isinstance(x, list | tuple) else [x]
        if len(listed) != len(sources):
            raise InputError(f"There are {len(sources)} sources, but x has {len(listed)} entries.")
        return listed
    if not hasattr(x, "keys"):
        raise InputError(
            "x must be a Pyomo Var or Expression indexed by source, a mapping from source to a "
            f"linear expression, or a CVXPY vector, not {type(x).__name__}."
        )
    check_distinct(sources.tolist())
    keys = x.index_set() if hasattr(x, "index_set") and x.index_set().isfinite() else x.keys()
    given = {flattened(key): key for key in keys}
    for label in (label for label in sources if flattened(label) not in given):
        raise InputError(
            f"The source {shown(label)} has no variable in x, whose keys are "
            f"{some_of(list(keys))}. "
            "Give each source a variable, or a number such as 0."
        )
    units = [x[given.pop(flattened(label))] for label in sources]
    if given:
        warn(
            "x has keys that are no sources, and that add nothing: "
            f"{some_of(list(given.values()))}."
        )
    return units


def term(declared: TermSpec, x: Any) -> Any:
    block = pyo.Block(concrete=True)
    block.value = pyo.Expression(expr=TermOnlyForRfSolve(declared, _units(declared.sources, x)))
    return block


class _Rows:
    """Linear constraints on numbered columns."""

    def __init__(self) -> None:
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._coefficients: list[float] = []
        self._lower: list[float] = []
        self._upper: list[float] = []

    def add(self, lower: float, columns: list[int], form: Any, upper: float) -> None:
        """`form` is Pyomo's standard representation, and `columns` are its variables'."""
        self._rows += [len(self._lower)] * len(columns)
        self._columns += columns
        self._coefficients += form.linear_coefs
        self._lower.append(lower - form.constant)
        self._upper.append(upper - form.constant)

    def add_to(self, program: Program) -> None:
        shape = len(self._lower), len(program.lower)
        places = np.array([self._rows, self._columns], np.int64)
        matrix = sp.csr_array((np.array(self._coefficients, np.float64), tuple(places)), shape)
        program.add_rows((matrix, np.arange(shape[1])), lower=self._lower, upper=self._upper)


class _Reader:
    """Columns are numbered as variables are met."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._place: dict[int, int] = {}
        self.rows = _Rows()
        self.curved: list[Inequality] = []  # the constraints that are not linear
        self.linear_parts = _Rows()  # of those
        self.arguments = _Rows()  # of the functions that are not linear
        self.placements: list[Placement] = []
        self._ours = pyo.ConcreteModel()
        self._ours.columns = pyo.VarList()

    def column(self, variable: Any) -> int:
        if id(variable) not in self._place:
            self._place[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._place[id(variable)]

    def new_variable(self) -> Any:
        return self._ours.columns.add()

    def names(self) -> list[str]:
        """Of the columns; ours have none."""
        return ["" if each.model() is self._ours else each.name for each in self.variables]

    def add_term(self, holder: Any, leaf: TermOnlyForRfSolve) -> None:
        """The `holder` must have a variable in the term's place."""
        name = holder.parent_block().name
        columns = []
        for source, units in zip(leaf.declared.sources, leaf.units):
            variable = self.new_variable()
            columns.append(self.column(variable))
            form = generate_standard_repn(variable - units, quadratic=False)
            if not form.is_linear():
                raise UnsupportedError(
                    f"In the term {name}, the units of {shown(source)} are not linear."
                )
            self.rows.add(0.0, self._columns_of(form), form, 0.0)
        self.placements.append(
            leaf.declared.placement(name, np.array(columns), self.column(holder.expr))
        )

    def add_constraint(self, lower: float, body: Any, upper: float) -> None:
        form = generate_standard_repn(body, quadratic=False)
        columns = self._columns_of(form)
        if form.is_linear():
            self.rows.add(lower, columns, form, upper)
            return
        # In Pyomo nothing says which way a function of a term goes, so it must be linear.
        capped = [
            column
            for column, coefficient in zip(columns, form.linear_coefs)
            if (coefficient > 0 and upper < math.inf) or (coefficient < 0 and lower > -math.inf)
        ]
        self._refuse_terms_among(capped)
        self.add_curved(form.nonlinear_expr)
        self.linear_parts.add(lower, columns, form, upper)
        self.curved.append(Inequality(lower, form.to_expression(), upper))

    def add_curved(self, expression: Any) -> None:
        """Take note of the variables of an expression that is not linear, and of its arguments."""
        variables = identify_variables(expression, include_fixed=False)
        self._refuse_terms_among([self.column(variable) for variable in variables])
        waiting = [expression]
        while waiting:
            node = waiting.pop()
            degree = polynomial_degree(node)
            if degree == 1:
                form = generate_standard_repn(node, quadratic=False)
                self.arguments.add(0.0, self._columns_of(form), form, 0.0)
            elif degree != 0:
                waiting += node.args

    def _columns_of(self, form: Any) -> list[int]:
        return [self.column(variable) for variable in form.linear_vars]

    def _refuse_terms_among(self, columns: list[int]) -> None:
        for placement in self.placements:
            if placement.value in columns:
                raise UnsupportedError(
                    f"The term {placement.name} can only be rewarded or bounded from below, and "
                    "linearly. For a function of it, write variable <= term, and use that variable."
                )

    def program(self, sets: list[OrderedSet]) -> Program:
        """With no objective yet."""
        members = [
            np.array([self.column(variable) for variable in each.variables]) for each in sets
        ]
        if not self.variables:
            raise InputError("The model has no variable to solve for.")
        lower, upper = np.transpose([_limits_of(variable) for variable in self.variables])
        program = Program()
        whole = [variable.is_integer() for variable in self.variables]
        program.add_columns(len(whole), lower, upper, whole)
        self.rows.add_to(program)
        rows_to_limits(program, self.placements)
        if sets:
            lower, upper = implied_limits(program)
            for ordered_set, columns in zip(sets, members):
                ordered_set.add_to(program, columns, lower, upper)
        return program


def _limits_of(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    if not (variable.is_continuous() or variable.is_integer()):
        raise UnsupportedError(f"{variable.name} is neither continuous nor integer.")
    return _ends(*variable.bounds)


def _ends(lower: Any, upper: Any) -> tuple[float, float]:
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


class _UsersModel:
    """See `declared.UsersModel`."""

    def __init__(self, model: Any, variables: list[Any], goal: Any, sets: list[OrderedSet]) -> None:
        self._variables = variables
        self._goal = goal
        self._sets = sets
        self._constraints = list(model.component_data_objects(pyo.Constraint, active=True))

    def values(self) -> list[Any]:
        return [variable.value for variable in self._variables]

    def restore(self, values: list[Any]) -> None:
        for variable, value in zip(self._variables, values):
            variable.set_value(value, skip_validation=True)

    def move_to(self, z: Floats) -> None:
        self.restore(z.tolist())

    def objective(self) -> float:
        return value_of(self._goal)

    def violations(self) -> Floats:
        violations = []
        for constraint in self._constraints:
            lower, upper = _ends(constraint.lb, constraint.ub)
            violations.append(Inequality(lower, constraint.body, upper).violation())
        return np.array(violations + [ordered_set.violation() for ordered_set in self._sets])

    def constraint_names(self) -> list[str]:
        return [f"the constraint {each.name}" for each in [*self._constraints, *self._sets]]

    def record(self, solution: Solution) -> None:
        """Pyomo keeps nothing of a solve with the model."""


def _objective_of(model: Any) -> tuple[Any, int]:
    """Its expression, and the sign that makes it one to maximise."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"The model has {len(objectives)} active objectives; keep one.")
    if not objectives:
        return 0.0, 1
    return objectives[0].expr, 1 if objectives[0].sense == pyo.maximize else -1


def _check_components(model: Any) -> None:
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise InputError(
            f"Expected a concrete Pyomo model or a CVXPY problem, not {type(model).__name__}."
        )
    unread = sorted(kind.__name__ for kind in set(model.collect_ctypes(active=True)) - _READ)
    if unread:
        raise UnsupportedError(
            f"The model has a {unread[0]}, which would be ignored. Transform it into "
            "constraints first, or deactivate it."
        )


@contextmanager
def _terms_as_variables(model: Any, reader: _Reader) -> Iterator[list[TermSpec]]:
    """Read the terms, and for a while put the variables for their values in their places."""
    named = model.component_data_objects(pyo.Expression, descend_into=True)
    holders = [(each, each.expr) for each in named if isinstance(each.expr, TermOnlyForRfSolve)]
    try:
        for holder, _ in holders:
            holder.expr = reader.new_variable()
        for holder, leaf in holders:
            reader.add_term(holder, leaf)
        yield [leaf.declared for _, leaf in holders]
    finally:
        for holder, leaf in holders:
            holder.expr = leaf


def read(model: Any, solver_name: Any) -> Read:
    _check_components(model)
    objective, sense = _objective_of(model)
    reader = _Reader()
    with _terms_as_variables(model, reader) as terms:
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            lower, upper = _ends(constraint.lb, constraint.ub)
            reader.add_constraint(lower, constraint.body, upper)
        goal = generate_standard_repn(sense * objective, quadratic=False)
        costs = dict(zip(map(reader.column, goal.linear_vars), goal.linear_coefs))
        objective_column = None
        if not goal.is_linear():
            reader.add_curved(goal.nonlinear_expr)
            objective_column = reader.column(reader.new_variable())
            costs[objective_column] = 1.0
    sets = ordered_sets(model)
    program = reader.program(sets)
    program.objective[list(costs)] = list(costs.values())

    is_linear = goal.is_linear() and not reader.curved
    solver = None if is_highs(solver_name) and is_linear else Solver(solver_name or "scip")
    rest = None
    if solver is not None and not is_linear:
        rest = _curved_part(reader, program, goal.nonlinear_expr, objective_column, solver)
    return Read(
        Host(program, reader.placements, float(goal.constant), rest, reader.names()),
        terms,
        sense,
        None if solver is None else solver.solve,
        _UsersModel(model, reader.variables, objective, sets),
    )


def _curved_part(
    reader: _Reader, program: Program, goal: Any, objective_column: int | None, solver: Solver
) -> CurvedPart:
    arguments = Program()
    arguments.add_columns(len(program.lower), -np.inf, np.inf)
    reader.linear_parts.add_to(arguments)
    reader.arguments.add_to(arguments)
    goal = 0.0 if objective_column is None else goal
    rest = CurvedPart(reader.variables, goal, objective_column, reader.curved, arguments, solver)
    if rest.caveat and objective_column is not None:
        # The bound will be that of the linear part, in which this column needs a limit.
        _, program.upper[objective_column] = _ends(*compute_bounds_on_expr(goal))
    return rest


def last_solve(model: Any) -> Any:
    named = model.component_data_objects(pyo.Expression, descend_into=True)
    return next(
        (each.expr.declared.solved for each in named if isinstance(each.expr, TermOnlyForRfSolve)),
        None,
    )
