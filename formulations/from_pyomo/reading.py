"""A Pyomo model's constraints and objective, sorted into rows and the rest."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import identify_variables, polynomial_degree
from pyomo.repn import StandardRepn, generate_standard_repn

from rba_model import InputError, Program, UnsupportedError
from rba_model.base.checks import shown
from rba_model.core.programs.in_pyomo import Solver
from rba_model.core.programs.program import variant
from rba_model.hosting.host import Host, Placement
from rba_model.hosting.limits import implied_limits
from rba_model.problems.hosted import Solution

from ..declared import Read, is_highs, rows_to_limits
from .components import check_components
from .disjuncts import inequalities
from .duals import Lagrangian
from .ordered_sets import OrderedSet, ordered_sets
from .rest import CurvedPart, Inequality, ends_of, is_convex
from .terms import Use, Uses, declared_terms
from .users_model import UsersPyomoModel, forget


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
        self.row_owners: list[Any] = []  # each row's constraint, or None if the row is ours
        self.curved_owners: list[Any] = []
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

    def add_term(self, use: Use) -> None:
        columns = []
        for source, units in zip(use.declared.sources, use.units):
            variable = self.new_variable()
            columns.append(self.column(variable))
            form = generate_standard_repn(variable - units, quadratic=False)
            if not form.is_linear():
                raise UnsupportedError(
                    f"In the term {use.name}, the units of {shown(source)} are not linear."
                )
            self.rows.add(0.0, self._columns_of(form), form, 0.0)
            self.row_owners.append(None)
        self.placements.append(
            use.declared.placement(use.name, np.array(columns), self.column(use.variable))
        )

    def add_constraint(self, constraint: Any, inequality: Inequality) -> None:
        """The inequality is the constraint's, with variables in the places of terms."""
        lower, body, upper = inequality
        form = generate_standard_repn(body, quadratic=False)
        columns = self._columns_of(form)
        if form.is_linear():
            self.rows.add(lower, columns, form, upper)
            self.row_owners.append(constraint)
            return
        # A term may only be bounded from below, so one that this row caps is refused.
        capped = [
            column
            for column, coefficient in zip(columns, form.linear_coefs)
            if (coefficient > 0 and upper < math.inf) or (coefficient < 0 and lower > -math.inf)
        ]
        self._refuse_terms_among(capped)
        self.add_curved(form.nonlinear_expr)
        self.linear_parts.add(lower, columns, form, upper)
        self.curved.append(Inequality(lower, form.to_expression(), upper))
        self.curved_owners.append(constraint)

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
                # These rows only list the arguments, and constrain nothing.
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

    def program(self, sets: list[OrderedSet], goal: _Goal) -> Program:
        """The linear part as it was written, without the ordered sets."""
        # A variable may be met for the first time in a set, so these come before the columns.
        for ordered_set in sets:
            for variable in ordered_set.variables:
                self.column(variable)
        if not self.variables:
            raise InputError("The model has no variable to solve for.")
        lower, upper = np.transpose([_limits_of(variable) for variable in self.variables])
        program = Program()
        whole = [variable.is_integer() for variable in self.variables]
        program.add_columns(len(whole), lower, upper, whole)
        self.rows.add_to(program)
        program.objective[list(goal.costs)] = list(goal.costs.values())
        return program

    def add_sets(self, program: Program, sets: list[OrderedSet]) -> None:
        if sets:
            lower, upper = implied_limits(program)
            for ordered_set in sets:
                columns = np.array([self.column(variable) for variable in ordered_set.variables])
                ordered_set.add_to(program, columns, lower, upper)


def _limits_of(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    if not (variable.is_continuous() or variable.is_integer()):
        raise UnsupportedError(f"{variable.name} is neither continuous nor integer.")
    return ends_of(*variable.bounds)


def _objective_of(model: Any) -> tuple[Any, int]:
    """The objective or 0, and the sign that makes it one to maximise."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"The model has {len(objectives)} active objectives; keep one.")
    if not objectives:
        return 0.0, 1
    objective = objectives[0]
    sense = 1 if objective.sense == pyo.maximize else -1
    return objective, sense


def record_failure(model: Any, failure: Exception) -> None:
    """Pyomo keeps no status with the model."""


def read(model: Any, solver_name: Any, solver_options: dict[str, Any]) -> Read:
    """The model as a host. Only its imported suffixes change: they are cleared."""
    forget(model)
    check_components(model)
    objective, sense = _objective_of(model)
    reader = _Reader()
    constraints = list(inequalities(model))
    terms = Uses(reader.new_variable)
    bodies = [terms.without_terms(inequality.body, owner) for owner, inequality in constraints]
    maximised = sense * terms.without_terms(getattr(objective, "expr", 0.0), objective)
    uses = terms.completed(model)
    for use in uses:  # first, since each column of units is defined by its first row
        reader.add_term(use)
    for (owner, inequality), body in zip(constraints, bodies):
        reader.add_constraint(owner, inequality._replace(body=body))
    goal = reader.add_objective(maximised)
    sets = ordered_sets(model)
    as_written = reader.program(sets, goal)
    program = variant(as_written)
    rows_to_limits(program, reader.placements)
    reader.add_sets(program, sets)

    is_linear = goal.curved_column is None and not reader.curved
    solve = None
    rest = None
    if not (is_highs(solver_name) and is_linear):
        solver = Solver(solver_name or "scip", solver_options)
        solve = solver.solve
        if not is_linear:
            rest = _curved_part(reader, program, goal, solver)
    host = Host(program, reader.placements, float(goal.constant), rest, reader.names())

    lagrangian = None
    if not sets and is_convex(goal.curved, reader.curved):
        owners = reader.row_owners + reader.curved_owners
        lagrangian = Lagrangian(
            as_written, reader.variables, reader.curved, goal.curved, goal.curved_column, owners
        )
    users_model = UsersPyomoModel(
        model, reader.variables, constraints, objective, sense, sets, uses, lagrangian
    )
    return Read(host, [use.declared for use in uses], sense, solve, users_model)


def _curved_part(reader: _Reader, program: Program, goal: _Goal, solver: Solver) -> CurvedPart:
    arguments = Program()
    arguments.add_columns(len(program.lower), -np.inf, np.inf)
    reader.linear_parts.add_to(arguments)
    reader.arguments.add_to(arguments)
    column = goal.curved_column
    rest = CurvedPart(reader.variables, goal.curved, column, reader.curved, arguments, solver)
    if rest.caveat and column is not None:
        # The bound will be that of the linear part, in which this column needs a limit.
        _, highest = ends_of(*compute_bounds_on_expr(goal.curved))
        program.upper[column] = highest
    return rest


def last_solve(model: Any) -> Solution | None:
    """The last solve that had the model's first term."""
    first = next(iter(declared_terms(model, active=None).values()), None)
    return None if first is None else first.declared.solved
