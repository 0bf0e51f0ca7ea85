"""Whether a Pyomo expression is surely concave, so that a local optimum is a global one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import expr as nodes
from pyomo.repn import generate_standard_repn

# Negating an expression negates the way in which it bends.
_CONVEX = 1
_CONCAVE = -1
# A rising function keeps the curvature of its argument, if it has that curvature itself.
_RISING_FUNCTIONS = {"exp": _CONVEX, "log": _CONCAVE, "log10": _CONCAVE, "sqrt": _CONCAVE}
# An eigenvalue this small, beside a diagonal of ones, is rounding.
_FLAT = 1e-12


def is_concave(expression: Any) -> bool:
    """By the rules of disciplined convex programming, or as a quadratic form. False means only
    that neither shows it."""
    return _bends(expression, _CONCAVE)


def _bends(node: Any, way: int) -> bool:
    """Whether the expression is convex or concave, as `way` asks."""
    degree = nodes.polynomial_degree(node)
    if degree in (0, 1):
        return True
    return _bends_by_rule(node, way) or (degree == 2 and _quadratic_bends(node, way))


def _bends_by_rule(node: Any, way: int) -> bool:
    first = node.args[0]
    if node.is_named_expression_type():
        return _bends(first, way)
    if isinstance(node, nodes.SumExpression):
        return all(_bends(argument, way) for argument in node.args)
    if isinstance(node, nodes.NegationExpression):
        return _bends(first, -way)
    if isinstance(node, nodes.UnaryFunctionExpression):
        if node.getname() == "abs":
            return way == _CONVEX and _is_affine(first)
        return _RISING_FUNCTIONS.get(node.getname()) == way and _bends(first, way)
    if len(node.args) != 2:
        return False
    second = node.args[1]
    scales = isinstance(node, nodes.ProductExpression | nodes.DivisionExpression)
    if scales and pyo.is_fixed(second):
        return _bends(first, way * _sign(second))
    if isinstance(node, nodes.ProductExpression) and pyo.is_fixed(first):
        return _bends(second, way * _sign(first))
    if isinstance(node, nodes.DivisionExpression) and pyo.is_fixed(first):
        return _power_bends(second, -1.0, way * _sign(first))
    if isinstance(node, nodes.PowExpression) and pyo.is_fixed(second):
        return _power_bends(first, pyo.value(second), way)
    if isinstance(node, nodes.PowExpression) and pyo.is_fixed(first):
        return way == _CONVEX and pyo.value(first) > 0 and _is_affine(second)
    return False


def _power_bends(base: Any, exponent: float, way: int) -> bool:
    if 0 < exponent < 1:
        return way == _CONCAVE and _bends(base, _CONCAVE)
    if way != _CONVEX:
        return False
    if exponent > 0 and exponent % 2 == 0 and _is_affine(base):
        return True
    least, _ = compute_bounds_on_expr(base)
    if least is None or least < 0:
        return False
    return _bends(base, _CONVEX if exponent >= 1 else _CONCAVE)


def _quadratic_bends(node: Any, way: int) -> bool:
    form = generate_standard_repn(node, quadratic=True)
    places: dict[int, int] = {}
    for pair in form.quadratic_vars:
        for variable in pair:
            places.setdefault(id(variable), len(places))
    matrix = np.zeros((len(places), len(places)))
    for (left, right), coefficient in zip(form.quadratic_vars, form.quadratic_coefs):
        matrix[places[id(left)], places[id(right)]] += way * coefficient
    matrix = matrix + matrix.T
    diagonal = np.diag(matrix)
    if (diagonal <= 0).any():
        return False
    # With ones on the diagonal, the test does not depend on the variables' units.
    eigenvalues = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal)))
    return bool(eigenvalues.min(initial=0.0) >= -_FLAT)


def _is_affine(node: Any) -> bool:
    return nodes.polynomial_degree(node) in (0, 1)


def _sign(constant: Any) -> int:
    return 1 if pyo.value(constant) >= 0 else -1
