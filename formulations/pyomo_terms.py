"""A robust term in Pyomo, and a Pyomo model read as a host."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables, polynomial_degree
from pyomo.core.expr.numvalue import NumericValue
from pyomo.repn import StandardRepn, generate_standard_repn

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

# The kinds of component that are read, or that say nothing of which points are feasible.
_KNOWN_COMPONENTS = {
    pyo.Block,
    pyo.BuildAction,
    pyo.BuildCheck,
    pyo.Constraint,
    pyo.Expression,
    pyo.ExternalFunction,
    pyo.Objective,
    pyo.Param,
    pyo.Piecewise,
    pyo.RangeSet,
    pyo.Set,
    pyo.SetOf,
    pyo.SOSConstraint,
    pyo.Suffix,
    pyo.Var,
}


class TermOnlyForRfSolve(NumericValue):  # type: ignore[misc]
    """Evaluates to the term's proven value at the variables' values. To a solver's writer it is a
    variable, and every question that a writer asks of one is refused."""

    def __init__(self, declared: TermSpec, units: list[Any]) -> None:
        self.declared = declared
        self.units = units

    def __call__(self, exception: bool = True) -> float | None:
        x = [pyo.value(units, exception=bool(exception)) for units in self.units]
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

    # The methods and the attributes by which Pyomo's writers look at a variable.
    is_fixed = is_continuous = _compute_polynomial_degree = _refuse
    parent_component = parent_block = _refuse
    fixed = domain = bounds = lb = ub = _lb = _ub = _domain = _fixed = property(_refuse)


def _units(sources: pd.Index, x: Any) -> list[Any]:
    """Each source's expression, from whatever the user gave as x."""
    if isinstance(x, list | tuple):
        return _units_by_position(sources, list(x))
    if isinstance(x, NumericValue) and not x.is_indexed():
        return _units_by_position(sources, [x])
    if hasattr(x, "keys"):
        return _units_by_label(sources, x)
    raise InputError(
        "x must be a Pyomo Var or Expression indexed by source, a mapping from source to a "
        f"linear expression, or a CVXPY vector, not {type(x).__name__}."
    )


def _units_by_position(sources: pd.Index, x: list[Any]) -> list[Any]:
    if len(x) != len(sources):
        raise InputError(f"There are {len(sources)} sources, but x has {len(x)} entries.")
    return x


def _units_by_label(sources: pd.Index, x: Any) -> list[Any]:
    """Pyomo flattens nested labels, so labels and keys are compared in that form."""
    check_distinct(sources.tolist())
    # A sparse Var lists only the keys that were used so far, but its index set has them all.
    has_index_set = hasattr(x, "index_set") and x.index_set().isfinite()
    keys = x.index_set() if has_index_set else x.keys()
    unused_keys = {flattened(key): key for key in keys}
    missing = [label for label in sources if flattened(label) not in unused_keys]
    if missing:
        raise InputError(
            f"The source {shown(missing[0])} has no variable in x, whose keys are "
            f"{some_of(list(keys))}. "
            "Give each source a variable, or a number such as 0."
        )
    units = []
    for label in sources:
        key = unused_keys.pop(flattened(label))
        units.append(x[key])
    if unused_keys:
        warn(
            "x has keys that are no sources, and that add nothing: "
            f"{some_of(list(unused_keys.values()))}."
        )
    return units


def term(declared: TermSpec, x: Any) -> Any:
    """A block whose `value` is the term at the units x."""
    block = pyo.Block(concrete=True)
    block.value = pyo.Expression(expr=TermOnlyForRfSolve(declared, _units(declared.sources, x)))
    return block


class _Goal(NamedTuple):
    """The objective to maximise: constant + Σ cost · column."""

    costs: dict[int, float]  # by column
    constant: float
    curved: Any  # the part that is not linear, or 0
    curved_column: int | None  # the column that stands for that part, if there is one


class _Rows:
    """Linear constraints on numbered columns."""

    def __init__(self) -> None:
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._coefficients: list[float] = []
        self._lower: list[float] = []
        self._upper: list[float] = []

    def add(self, lower: float, columns: list[int], form: StandardRepn, upper: float) -> None:
        """`form` is Pyomo's standard representation, and `columns` are its variables'."""
        self._rows += [len(self._lower)] * len(columns)
        self._columns += columns
        self._coefficients += form.linear_coefs
        self._lower.append(lower - form.constant)
        self._upper.append(upper - form.constant)

    def add_to(self, program: Program) -> None:
        width = len(program.lower)
        rows = np.array(self._rows, np.int64)
        columns = np.array(self._columns, np.int64)
        coefficients = np.array(self._coefficients, np.float64)
        matrix = sp.csr_array((coefficients, (rows, columns)), (len(self._lower), width))
        program.add_rows((matrix, np.arange(width)), lower=self._lower, upper=self._upper)


class _Reader:
    """Sorts a model's parts into rows and the rest. Columns are numbered as variables are met."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._column_by_id: dict[int, int] = {}
        self.rows = _Rows()
        self.curved: list[Inequality] = []  # the constraints that are not linear
        self.linear_parts = _Rows()  # of those
        self.arguments = _Rows()  # of the functions that are not linear
        self.placements: list[Placement] = []
        self._ours = pyo.ConcreteModel()  # holds our variables, so the user's model gains none
        self._ours.columns = pyo.VarList()

    def column(self, variable: Any) -> int:
        if id(variable) not in self._column_by_id:
            self._column_by_id[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._column_by_id[id(variable)]

    def new_variable(self) -> Any:
        return self._ours.columns.add()

    def names(self) -> list[str]:
        """Of the columns; ours have none."""
        return [
            "" if variable.model() is self._ours else variable.name for variable in self.variables
        ]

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

    def add_objective(self, maximised: Any) -> _Goal:
        form = generate_standard_repn(maximised, quadratic=False)
        costs = dict(zip(self._columns_of(form), form.linear_coefs))
        if form.is_linear():
            return _Goal(costs, form.constant, 0.0, None)
        self.add_curved(form.nonlinear_expr)
        curved_column = self.column(self.new_variable())
        costs[curved_column] = 1.0
        return _Goal(costs, form.constant, form.nonlinear_expr, curved_column)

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

    def _columns_of(self, form: StandardRepn) -> list[int]:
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
        # A variable may be met for the first time in a set, so these come before the columns.
        columns_by_set = [
            np.array([self.column(variable) for variable in ordered_set.variables])
            for ordered_set in sets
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
            for ordered_set, columns in zip(sets, columns_by_set):
                ordered_set.add_to(program, columns, lower, upper)
        return program


def _limits_of(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    if not (variable.is_continuous() or variable.is_integer()):
        raise UnsupportedError(f"{variable.name} is neither continuous nor integer.")
    return _ends(*variable.bounds)


def _ends(lower: Any, upper: Any) -> tuple[float, float]:
    """Pyomo writes None for no limit."""
    lower_end = -math.inf if lower is None else float(lower)
    upper_end = math.inf if upper is None else float(upper)
    return lower_end, upper_end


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
        return [f"the constraint {part.name}" for part in [*self._constraints, *self._sets]]

    def record(self, solution: Solution) -> None:
        """Pyomo keeps nothing of a solve with the model."""


def _objective_of(model: Any) -> tuple[Any, int]:
    """Its expression, and the sign that makes it one to maximise."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"The model has {len(objectives)} active objectives; keep one.")
    if not objectives:
        return 0.0, 1
    objective = objectives[0]
    sense = 1 if objective.sense == pyo.maximize else -1
    return objective.expr, sense


def _check_components(model: Any) -> None:
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise InputError(
            f"Expected a concrete Pyomo model or a CVXPY problem, not {type(model).__name__}."
        )
    unknown_kinds = set(model.collect_ctypes(active=True)) - _KNOWN_COMPONENTS
    unread = sorted(kind.__name__ for kind in unknown_kinds)
    if unread:
        raise UnsupportedError(
            f"The model has a {unread[0]}, which would be ignored. Transform it into "
            "constraints first, or deactivate it."
        )


def _term_holders(model: Any) -> list[Any]:
    """The named expressions that are terms."""
    expressions = model.component_data_objects(pyo.Expression, descend_into=True)
    return [named for named in expressions if isinstance(named.expr, TermOnlyForRfSolve)]


@contextmanager
def _terms_as_variables(model: Any, reader: _Reader) -> Iterator[list[TermSpec]]:
    """Read the terms, and for a while put the variables for their values in their places."""
    holders = [(holder, holder.expr) for holder in _term_holders(model)]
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
    """The model as a host. The model itself is left as it was."""
    _check_components(model)
    objective, sense = _objective_of(model)
    reader = _Reader()
    with _terms_as_variables(model, reader) as terms:
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            lower, upper = _ends(constraint.lb, constraint.ub)
            reader.add_constraint(lower, constraint.body, upper)
        goal = reader.add_objective(sense * objective)
    sets = ordered_sets(model)
    program = reader.program(sets)
    program.objective[list(goal.costs)] = list(goal.costs.values())

    is_linear = goal.curved_column is None and not reader.curved
    solve = None
    rest = None
    if not (is_highs(solver_name) and is_linear):
        solver = Solver(solver_name or "scip")
        solve = solver.solve
        if not is_linear:
            rest = _curved_part(reader, program, goal, solver)
    host = Host(program, reader.placements, float(goal.constant), rest, reader.names())
    return Read(host, terms, sense, solve, _UsersModel(model, reader.variables, objective, sets))


def _curved_part(reader: _Reader, program: Program, goal: _Goal, solver: Solver) -> CurvedPart:
    arguments = Program()
    arguments.add_columns(len(program.lower), -np.inf, np.inf)
    reader.linear_parts.add_to(arguments)
    reader.arguments.add_to(arguments)
    column = goal.curved_column
    rest = CurvedPart(reader.variables, goal.curved, column, reader.curved, arguments, solver)
    if rest.caveat and column is not None:
        # The bound will be that of the linear part, in which this column needs a limit.
        _, highest = _ends(*compute_bounds_on_expr(goal.curved))
        program.upper[column] = highest
    return rest


def last_solve(model: Any) -> Solution | None:
    """The last solve that had the model's first term."""
    holders = _term_holders(model)
    if not holders:
        return None
    declared: TermSpec = holders[0].expr.declared
    return declared.solved
