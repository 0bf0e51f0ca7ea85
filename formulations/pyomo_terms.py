"""A robust term in Pyomo: a node of an expression, whose arguments are the sources' units.

Pyomo's transformations substitute variables in a node's arguments, so the term follows them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.fbbt.expression_bounds_walker import ExpressionBoundsVisitor
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.numeric_expr import NumericExpression
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.repn import standard_repn
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import ExprType

from rba_model import InputError, UnsupportedError
from rba_model.base.checks import shown, some_of
from rba_model.core.programs.in_pyomo import check_distinct, flattened
from rba_model.errors import warn

from .declared import PLAIN_SOLVER, TermSpec

NO_KERNEL = "pyomo.kernel is not supported. Build the model with pyomo.environ."


class TermOnlyForRfSolve(NumericExpression):  # type: ignore[misc]
    """Evaluates to the term's proven value. Its name is for the errors of solvers that meet it."""

    __slots__ = ("_args_", "declared", "stand_in")
    PRECEDENCE = None

    def __init__(self, units: Sequence[Any], declared: TermSpec) -> None:
        self._args_ = tuple(units)
        self.declared = declared
        self.stand_in: float | None = None  # its value at any plan, while a point is checked

    def __setstate__(self, state: list[Any]) -> None:
        if isinstance(state[-1], dict):  # a pickle from when the term was a leaf
            state = [tuple(state[-1]["units"]), state[-1]["declared"], None]
        super().__setstate__(state)

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def create_node_with_local_data(self, args: Any, classtype: Any = None) -> TermOnlyForRfSolve:
        return TermOnlyForRfSolve(args, self.declared)

    def getname(self, *arguments: Any, **options: Any) -> str:
        return f"influence({type(self.declared.uncertainty).__name__})"

    def _to_string(self, values: Any, verbose: bool, smap: Any) -> str:
        return self.getname()

    def _apply_operation(self, units: list[float]) -> float:
        return self.declared.value(units) if self.stand_in is None else self.stand_in

    def _compute_polynomial_degree(self, degrees: list[int | None]) -> int | None:
        return 0 if all(degree == 0 for degree in degrees) else None


def _refuse(*arguments: Any, **options: Any) -> NoReturn:
    raise UnsupportedError(PLAIN_SOLVER)


def _as_not_linear(visitor: Any, node: TermOnlyForRfSolve, *units: Any) -> Any:
    """`gdp.hull` and the LP writer share this walker, and the writer's list of variables begins
    with one of its own. It would refuse the term anyway, but without saying what to do."""
    first_variable = next(iter(visitor.var_map.values()), None)
    if first_variable is not None and first_variable.name == "ONE_VAR_CONSTANT":
        _refuse()
    form = visitor.Result()
    form.nonlinear = node
    return ExprType.GENERAL, form


def _range_of(visitor: Any, node: TermOnlyForRfSolve, *units: Any) -> tuple[float, float]:
    """From this, `gdp.bigm` finds its M."""
    return node.declared.value_range()


# Pyomo's walkers look a node's class up in these tables, and have no other way to meet a new one.
QuadraticRepnVisitor.exit_node_dispatcher[TermOnlyForRfSolve] = _as_not_linear
ExpressionBoundsVisitor._operator_dispatcher[TermOnlyForRfSolve] = _range_of
standard_repn._repn_collectors[TermOnlyForRfSolve] = _refuse


class _TermValue(ScalarExpression):  # type: ignore[misc]
    """After `profit = block.value`, Pyomo's own `profit -= cost` would change the block.

    The new expression holds what this one does, and not this one itself. Otherwise `block.value *=
    2` would put it inside itself.
    """

    def __iadd__(self, other: Any) -> Any:
        return self.expr + other

    def __isub__(self, other: Any) -> Any:
        return self.expr - other

    def __imul__(self, other: Any) -> Any:
        return self.expr * other

    def __itruediv__(self, other: Any) -> Any:
        return self.expr / other

    def __ipow__(self, other: Any) -> Any:
        return self.expr**other


def _units(sources: pd.Index, x: Any) -> list[Any]:
    """Each source's expression, from whatever the user gave as x."""
    if isinstance(x, ICategorizedObject):
        raise UnsupportedError(NO_KERNEL)
    if isinstance(x, IndexedComponent_slice):
        x = pyo.Reference(x)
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
    is_abstract = isinstance(x, pyo.Component) and not x.is_constructed()
    if is_abstract:
        return _term_of_an_abstract_model(declared, x)
    block = pyo.Block(concrete=True)
    block.value = _TermValue(expr=TermOnlyForRfSolve(_units(declared.sources, x), declared))
    return block


def _term_of_an_abstract_model(declared: TermSpec, x: Any) -> Any:
    """Each instance has its own x, which is found by name once it has been built."""
    address = pyo.ComponentUID(x)

    def rule(block: Any) -> None:
        units = _units(declared.sources, address.find_component_on(block.model()))
        block.value = _TermValue(expr=TermOnlyForRfSolve(units, declared.unsolved_twin()))

    return pyo.Block(rule=rule)
