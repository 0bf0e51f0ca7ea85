"""A user's own curve, tried and tabulated."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...errors import InputError
from .shapes import OWN, Shape, check_shape, own_heights
from .shipped import Curve, Shipped

# Where a user's curve is tried at once, and tabulated for searches.
_GRID = np.union1d(np.arange(257.0), np.geomspace(1e-6, 1e9, 6_000))
# A curve must work up to this exposure. A formula may overflow far out, so the table then goes as
# far towards the further ends as it can.
_SURELY_IN_REACH = 100.0
_FURTHER_ENDS = (1e4, 1e6, 1e9)
_LEAST_SIZE = 1e-6


def _tabulated(curve: Curve) -> tuple[Floats, Floats]:
    """Exposures from the grid, and the curve's heights there."""
    x = _GRID[_GRID <= _SURELY_IN_REACH]
    with np.errstate(all="ignore"):
        y = own_heights(curve, x)
        for end in _FURTHER_ENDS:
            longer_x = _GRID[end >= _GRID]
            try:
                y = own_heights(curve, longer_x)
            except InputError:
                continue
            x = longer_x
    return x, y


def shape_of(curve: Any) -> Shape:
    """The shape of whatever a user passes as a curve."""
    if not isinstance(curve, Curve):
        raise InputError(
            "A curve must be an instance of one of rba.curves, such as Hill(half=10), or of a "
            f"subclass of rba.curves.Curve, not {curve!r}."
        )
    if isinstance(curve, Shipped) and type(curve).__call__ is Shipped.__call__:
        return curve._shape()
    x, y = _tabulated(curve)
    check_shape(f"The curve {type(curve).__name__}", x, y, bool(curve.concave))
    # Its size is the exposure at which it has made half of its rise.
    halfway = float(np.interp((y[0] + y[-1]) / 2, y, x))
    bend = 0.0 if curve.concave else np.inf
    return Shape(OWN, max(halfway, _LEAST_SIZE), bend=bend, x=x, y=y, user_curve=curve)
