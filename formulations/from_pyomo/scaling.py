"""Pyomo expressions, rewritten so that each of their parts is of about size 1.

Scaling the variables is not enough. SCIP takes a coefficient under 1e-9 for 0, and so loses the
whole of 5e-10 · (x − 10⁶)². Written as 500 · (x / 10⁶ − 1)², the same function is harmless.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor


class Sized(NamedTuple):
    """The expression size · moderate, where the size is above 0."""

    size: float
    moderate: Any


def constant_of(node: Any) -> float | None:
    """The value of a number, a parameter or a fixed variable; None for anything else."""
    if type(node) in nodes.native_numeric_types:
        return float(node)
    if not node.is_potentially_variable() or (node.is_variable_type() and node.fixed):
        return float(pyo.value(node))
    return None


def moderated(expression: Any, variables: dict[int, Sized]) -> Sized:
    """The expression, with each variable replaced by what `variables` has for its id."""

    def before_child(parent: Any, node: Any, place: int) -> tuple[bool, Sized | None]:
        constant = constant_of(node)
        if constant is not None:
            return False, _constant(constant)
        if node.is_variable_type():
            return False, variables[id(node)]
        return True, None

    walker = StreamBasedExpressionVisitor(
        initializeWalker=lambda root: before_child(None, root, 0),
        beforeChild=before_child,
        exitNode=_combined,
    )
    sized: Sized = walker.walk_expression(expression)
    return sized


def _constant(value: float) -> Sized:
    return Sized(abs(value), math.copysign(1.0, value)) if value else Sized(1.0, 0.0)


def _sum(parts: list[Sized]) -> Sized:
    parts = [part for part in parts if constant_of(part.moderate) != 0]
    size = max((part.size for part in parts), default=1.0)
    return Sized(size, pyo.quicksum(part.size / size * part.moderate for part in parts))


def _combined(node: Any, arguments: list[Sized]) -> Sized:
    """One operation, on arguments that are moderate already."""
    first = arguments[0]
    if node.is_named_expression_type():
        return first
    if isinstance(node, nodes.SumExpression):
        return _sum(arguments)
    if isinstance(node, nodes.NegationExpression):
        return Sized(first.size, -first.moderate)
    if isinstance(node, nodes.ProductExpression):
        return Sized(first.size * arguments[1].size, first.moderate * arguments[1].moderate)
    if isinstance(node, nodes.DivisionExpression):
        return Sized(first.size / arguments[1].size, first.moderate / arguments[1].moderate)
    if isinstance(node, nodes.PowExpression):
        exponent = constant_of(node.args[1])
        if exponent is not None:
            return Sized(first.size**exponent, first.moderate**exponent)
    if isinstance(node, nodes.UnaryFunctionExpression):
        name = node.getname()
        moderate = node.create_node_with_local_data((first.moderate,))
        if name == "abs":
            return Sized(first.size, moderate)
        if name == "sqrt":
            return Sized(math.sqrt(first.size), moderate)
        if name in ("log", "log10"):
            of_size = getattr(math, name)(first.size)
            return _sum([Sized(1.0, moderate), _constant(of_size)])
    # Other functions, such as exp, have no rule for a factor, and take moderate arguments anyway.
    as_given = tuple(size * moderate for size, moderate in arguments)
    return Sized(1.0, node.create_node_with_local_data(as_given))
