"""Curves as kernels see them, and the checks that every curve must pass."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, starts
from ...base.jit import helper
from ...errors import InputError

# The kinds of curve that have no formula. Kernels know a user's OWN curve only by a table, which
# serves searches alone. A curve with a formula has its place among those, from 0 up, as its kind.
POINTS = -1
AT_LEAST = -2
OWN = -3

# The columns of `Shapes.table`. SIZE is the exposure over which the curve bends, or its k; BEND is
# where it turns from convex to concave, which is 0 for a concave curve and inf if that is unknown.
# POWER is the formula's exponent, if it has one. A formula f gives SIGN · (f(z + START) − FLOOR).
KIND, SIZE, POWER, BEND, START, FLOOR, SIGN = range(7)
# A sum of exposures may miss a step by this share, through rounding.
STEP_TOLERANCE = 1e-12
# A fall or a dent is put down to rounding if it is within the first share of the height there, plus
# the second share of the greatest height.
_NOISE = 1e-11
_NOISE_OF_TOP = 1e-15
# Points count as concave unless one is below its neighbours' chord by this share of its height.
_LEAST_DENT = 1e-13
# Where a curve climbs back to an earlier peak, the crossing is moved left by this share of its way
# into the piece, so that rounding cannot leave the running maximum below the curve.
_CROSSING_MARGIN = 1e-12


class Shapes(NamedTuple):
    """Several curves, packed into arrays for kernels."""

    table: Floats  # curves × the columns above
    start: Ints  # per curve, and one more: where its points begin in x and y
    x: Floats  # per point: its exposure
    y: Floats  # per point: its height
    of: Ints  # per target: its curve


class Shape(NamedTuple):
    """One curve. The fields that are also columns of `Shapes.table` are explained there."""

    kind: int
    size: float
    power: float = 1.0
    bend: float = 0.0
    x: Any = ()  # the points of a curve with no formula
    y: Any = ()
    user_curve: Callable[[Floats], Any] | None = (
        None  # a user's curve, of which x and y are a table
    )
    # A curve that falls somewhere. This shape is then its running maximum, and at least 0.
    with_dips: Shape | None = None
    top: float = 1.0  # a height that a formula never passes
    start: float = 0.0
    floor: float = 0.0
    sign: float = 1.0


@helper
def piece_at(x: Floats, first: int, last: int, z: float) -> int:
    """The last of the points from `first` to `last` that is not beyond z, or else the first."""
    while first < last:
        middle = (first + last + 1) // 2
        if x[middle] <= z:
            first = middle
        else:
            last = middle - 1
    return first


def own_heights(curve: Callable[[Floats], Any], z: Floats) -> Floats:
    """A user's curve at these exposures, in their shape."""
    try:
        heights = np.asarray(curve(z.flatten()), np.float64)
    except (TypeError, ValueError) as problem:
        raise InputError(
            f"The curve {type(curve).__name__} failed on an array of exposures ({problem}). Write "
            "its __call__ with NumPy, so that it takes and returns an array."
        ) from problem
    if heights.shape != (z.size,):
        raise InputError(
            f"The curve {type(curve).__name__} must return a number for each exposure."
        )
    is_valid = (heights >= 0) & (heights < np.inf)
    if not is_valid.all():
        i = np.flatnonzero(~is_valid)[0]
        raise InputError(
            f"The curve {type(curve).__name__} is {heights[i]:g} at {z.flat[i]:g}, but must be "
            "finite and at least 0."
        )
    return heights.reshape(z.shape)


def check_shape(name: str, x: Floats, y: Floats, concave: bool) -> None:
    """Refuse points, in order of x, that fall or that are not `concave` as declared."""

    def points(*places: int) -> str:
        return ", ".join(f"({x[i]:.8g}, {y[i]:.8g})" for i in places)

    noise = _NOISE * y + _NOISE_OF_TOP * y.max()
    falls = np.maximum.accumulate(y) - y > noise
    if falls.any():
        fallen = int(falls.argmax())
        peak = int(y[:fallen].argmax())
        raise InputError(
            f"{name} falls between the points {points(peak, fallen)}. More exposure may "
            "never lower a response: cut the curve off at its peak."
        )
    if not concave:
        return
    dents = dent_of(x, y) > noise[1:-1]
    if dents.any():
        i = int(dents.argmax())
        raise InputError(
            f"{name} is declared concave, but the middle one of the points "
            f"{points(i, i + 1, i + 2)} lies below the line through the rest. Set concave = False."
        )


def _running_maximum(x: Floats, y: Floats, peaks: Floats) -> tuple[Floats, Floats]:
    """The points of the least curve that never falls, and is above both 0 and these points.

    `peaks` has its height at each x. It is level through a dip, so it needs a new point in each
    piece on which the curve climbs back past its peak.
    """
    climbs_back = (y < peaks)[:-1] & (y[1:] > peaks[:-1])
    piece = np.flatnonzero(climbs_back)
    width = x[piece + 1] - x[piece]
    rise = y[piece + 1] - y[piece]
    way_in = width * (peaks[piece] - y[piece]) / rise
    crossings = x[piece] + way_in * (1 - _CROSSING_MARGIN)
    all_x, order = np.unique(np.append(x, crossings), return_index=True)
    all_y = np.append(peaks, peaks[piece])[order]
    end = all_y.argmax() + 1  # past its peak, nothing is worth buying
    return all_x[:end], all_y[:end]


def _points_shape(x: Floats, y: Floats, bend: float, with_dips: Shape | None = None) -> Shape:
    size = float(x[-1]) / 2 or 1.0
    return Shape(POINTS, size, bend=bend, x=x, y=y, with_dips=with_dips)


def through(x: Floats, y: Floats) -> Shape:
    """The running maximum of points from x = 0 on. If they dip, `with_dips` keeps them as given."""
    peaks = np.maximum.accumulate(np.maximum(y, 0.0))
    with_dips = None
    if (y < peaks).any():
        with_dips = _points_shape(x, y, bend=np.inf)
        x, y = _running_maximum(x, y, peaks)
    is_dented = (dent_of(x, y) > _LEAST_DENT * y[1:-1]).any()
    return _points_shape(x, y, bend=np.inf if is_dented else 0.0, with_dips=with_dips)


def dent_of(x: Floats, y: Floats) -> Floats:
    """How far each inner point is below the chord of its neighbours."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    chord = y[:-2] + (y[2:] - y[:-2]) * share
    return chord - y[1:-1]


def packed(listed: Sequence[Shape], of: Ints) -> Shapes:
    rows = [
        (shape.kind, shape.size, shape.power, shape.bend, shape.start, shape.floor, shape.sign)
        for shape in listed
    ]
    return Shapes(
        table=np.array(rows, np.float64),
        start=starts(np.array([len(shape.x) for shape in listed])),
        x=np.concatenate([[], *(shape.x for shape in listed)]),
        y=np.concatenate([[], *(shape.y for shape in listed)]),
        of=of,
    )
