"""CVXPY expressions, rewritten so that each atom's argument is of about size 1.

Scaling the variables is not enough. CVXPY writes x² ≤ t as a cone on (1 + t, 1 − t, 2x), and where
x is in millions, a solver cannot tell 1 + t from t − 1. Written as 10¹² (x / 10⁶)², the same
function is harmless. Each rewriting here is an identity that keeps the expression's curvature.
"""

from __future__ import annotations

import math
from typing import Any

import cvxpy as cp
import numpy as np

from rba_model.base.arrays import Floats
from rba_model.hosting.scaling import sample_points

# f(k · arguments) = k · f(arguments). Classes are named, since CVXPY's versions keep them in
# different places.
_PROPORTIONAL = {
    *("Pnorm", "norm1", "norm_inf", "normNuc", "sigma_max", "lambda_max", "lambda_sum_largest"),
    *("GeoMean", "kl_div", "rel_entr", "HuberPerspectiveAtom"),
    *("abs", "max", "min", "maximum", "minimum", "sum_largest", "cummax", "cumsum"),
}
# f(k · x, m · y) = k² / m · f(x, y).
_SQUARES_OVER = {"quad_over_lin", "MatrixFrac"}


class Moderation:
    """For expressions in the vector z, whose entries have these magnitudes."""

    def __init__(self, z: Any, magnitudes: Floats) -> None:
        self._z = z
        self._points = sample_points(magnitudes)

    def largest(self, *expressions: Any) -> Any:
        """Entry by entry, the largest of these expressions at the sample points."""
        sizes = np.zeros(())
        for point in self._points:
            self._z.save_value(point)
            for expression in expressions:
                with np.errstate(all="ignore"):
                    value = expression.value
                value = np.abs(value.toarray() if hasattr(value, "toarray") else value)
                sizes = np.maximum(sizes, np.where(np.isfinite(value), value, 0.0))
        return sizes

    def _sizes(self, *expressions: Any) -> Any:
        """The same, but never 0."""
        sizes = self.largest(*expressions)
        largest = np.max(sizes)
        return np.where(sizes > 0, sizes, largest if largest > 0 else 1.0)

    def _size(self, *expressions: Any) -> float:
        return max(float(np.max(self._sizes(expression))) for expression in expressions)

    def constraint(self, constraint: Any) -> Any:
        """Every constraint of CVXPY's says that its arguments lie in a cone, so all of them can be
        divided by one number, and the two sides of an inequality entry by entry."""
        arguments = [self.expression(argument) for argument in constraint.args]
        divisor = self.divisor(constraint)
        if isinstance(constraint, cp.constraints.Inequality):
            left, right = arguments
            return cp.multiply(1 / divisor, left - right) <= 0
        return constraint.copy([argument / divisor for argument in arguments])

    def divisor(self, constraint: Any) -> Any:
        """By which `constraint` divides it."""
        if isinstance(constraint, cp.constraints.Inequality):
            return self._sizes(*constraint.args)
        return self._size(*constraint.args)

    def expression(self, node: Any) -> Any:
        if not node.args or node.is_constant():
            return node
        arguments = [self.expression(argument) for argument in node.args]
        first = arguments[0]
        kinds = {kind.__name__ for kind in type(node).__mro__}
        if kinds & _PROPORTIONAL:
            size = self._size(*node.args)
            return size * node.copy([argument / size for argument in arguments])
        if kinds & _SQUARES_OVER:
            above = self._size(node.args[0])
            below = self._size(node.args[1])
            return above**2 / below * node.copy([first / above, arguments[1] / below])
        if "QuadForm" in kinds:
            size = self._size(node.args[0])
            return size**2 * node.copy([first / size, arguments[1]])
        if kinds & {"huber", "HuberAtom"}:
            size = self._size(node.args[0])
            return size**2 * cp.huber(first / size, float(node.M.value) / size)
        if "log_det" in kinds:
            size = self._size(node.args[0])
            return node.copy([first / size]) + first.shape[0] * math.log(size)
        if "log1p" in kinds:
            sizes = self._sizes(1 + node.args[0])
            return cp.log(cp.multiply(1 / sizes, 1 + first)) + np.log(sizes)
        if not kinds & {"Power", "log", "entr"}:
            return node.copy(arguments)

        sizes = self._sizes(node.args[0])
        moderate = node.copy([cp.multiply(1 / sizes, first)])
        if "log" in kinds:
            return moderate + np.log(sizes)
        if "entr" in kinds:
            return cp.multiply(sizes, moderate) - cp.multiply(np.log(sizes), first)
        return cp.multiply(sizes ** float(node.p.value), moderate)
