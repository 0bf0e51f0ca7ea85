"""Curves as straight pieces that never lie above them, and as columns of a linear model.

A chord lies under a concave stretch by itself. On a convex stretch its ends are lowered by the most
that it can be above the curve. So the model's value is never more than a plan's true value.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Floats, Ints, owners, starts
from ...errors import UnsupportedError
from ..curves.by_target import Curves
from ..curves.shapes import AT_LEAST, POINTS, Shape
from ..programs.program import Program

MOST_PIECES = 5_000_000
# The first knots, as shares of the top. They crowd towards 0, where curves are steep.
_FIRST_KNOTS = np.geomspace(1e-4, 1, 9)
# A chord's error is probed at these shares of its width. The worst error may lie between probes,
# so they may show only the second share of what is allowed.
_PROBES = np.array([0.25, 0.5, 0.75])
_PROBED_SHARE = 0.9
# Pieces are halved so many times at most, and only while they are wider than this share of the top.
_MOST_HALVINGS = 60
_NARROWEST = 1e-9
# Lowering an S-shape's chords adds to their error, so they are fitted this many times closer.
_FINER_FOR_S_SHAPES = 4
# A slope rises only if it does so by more than this share, which is rounding.
_SLOPE_ROUNDING = 1e-12


class _Points(NamedTuple):
    x: Floats
    y: Floats


class CurveColumns(NamedTuple):
    """The targets' heights are floor + rises @ columns."""

    floor: Floats
    rises: sp.csr_array
    columns: Ints


def _heights(shape: Shape, z: Floats) -> Floats:
    return Curves([shape], np.zeros(z.size, np.int64)).heights(z.ravel()).reshape(z.shape)


def _points_under(shape: Shape, top: float, tolerance: float) -> _Points:
    """Points from 0 to `top`, whose chords are within the share `tolerance` of the curve's top."""
    if shape.kind == AT_LEAST:
        return _Points(np.array([0.0, shape.size]), np.array([0.0, 1.0]))
    if shape.kind == POINTS:
        x = np.append(shape.x[shape.x < top], top)
        return _Points(x, _heights(shape, x))
    x = _fitted_knots(shape, top, tolerance)
    y = _heights(shape, x)
    if shape.bend:
        y = _lowered(shape, x, y, tolerance)
    return _Points(x, y)


def _fitted_knots(shape: Shape, top: float, tolerance: float) -> Floats:
    """Halve each piece until its chord is close to the curve. The bend is a knot, so every piece is
    either convex or concave."""
    x = np.unique(np.minimum([0.0, shape.bend, *(top * _FIRST_KNOTS)], top))
    allowed = tolerance * _heights(shape, x)[-1]
    if shape.bend:
        allowed /= _FINER_FOR_S_SHAPES
    for _ in range(_MOST_HALVINGS):
        y = _heights(shape, x)
        on_chords = y[:-1, None] + np.diff(y)[:, None] * _PROBES
        on_curve = _heights(shape, x[:-1, None] + np.diff(x)[:, None] * _PROBES)
        is_rough = np.abs(on_chords - on_curve).max(axis=1) > _PROBED_SHARE * allowed
        if shape.bend and y[1] - y[0] > allowed:  # lowering may flatten the first piece
            is_rough[0] = True
        is_rough &= np.diff(x) > _NARROWEST * top
        if not is_rough.any():
            break
        x = np.union1d(x, (x[:-1] + x[1:])[is_rough] / 2)
    return x


def _lowered(shape: Shape, x: Floats, y: Floats, tolerance: float) -> Floats:
    """Heights at the knots x whose chords stay under an S-shape, and never go below its start."""
    # On a convex stretch, a chord is at most twice as far above the curve as at its middle.
    above_the_middle = y[:-1] / 2 + y[1:] / 2 - _heights(shape, x[:-1] / 2 + x[1:] / 2)
    excess = 2 * np.maximum(above_the_middle, 0.0)
    if shape.user_curve:  # known only never to fall, so the chords must stay under a fine staircase
        stair_heights = np.linspace(y[0], y[-1], int(_FINER_FOR_S_SHAPES / tolerance))
        stairs = np.union1d(x, np.interp(stair_heights, y, x))
        above_the_stair = np.interp(stairs[1:], x, y) - _heights(shape, stairs[:-1])
        piece_of_stair = np.searchsorted(x, stairs[:-1], side="right") - 1
        np.maximum.at(excess, piece_of_stair, above_the_stair)
    # A knot comes down by the larger excess of its two pieces.
    lowered = y - np.maximum(np.append(excess, 0), np.append(0, excess))
    # A piece whose left end cannot come down so far stays under the curve's height at that end.
    stuck = np.flatnonzero(lowered[:-1] < y[0])
    lowered[stuck + 1] = np.minimum(lowered[stuck + 1], y[stuck])
    heights: Floats = np.maximum(lowered, y[0])
    return heights


def add_curves(
    program: Program,
    curves: Curves,
    exposure: sp.csr_array,
    constant: Floats,
    most: Floats,
    tolerance: float,
) -> CurveColumns:
    """Add a column for the share of each piece that a target's exposure fills.

    The exposures are constant + exposure @ the program's first columns, and are at most `most`.
    This is the incremental model of Markowitz and Manne (1957).
    """
    tops = np.zeros(len(curves.listed))
    np.maximum.at(tops, curves.of, most)
    points = [
        _points_under(shape, top or 1.0, tolerance) for shape, top in zip(curves.listed, tops)
    ]
    # A target takes those of its curve's pieces that begin below its greatest exposure.
    counts = np.array(
        [np.searchsorted(points[curve].x[:-1], top) for curve, top in zip(curves.of, most)]
    )
    if counts.sum() > MOST_PIECES:
        raise UnsupportedError(
            f"At tolerance {tolerance:g} these curves take {counts.sum():,} pieces, and the limit "
            f"is {MOST_PIECES:,}. Raise the tolerance."
        )
    x = np.concatenate([curve.x for curve in points])
    y = np.concatenate([curve.y for curve in points])
    first_point = starts(np.array([len(curve.x) for curve in points]))[curves.of]
    piece_start = starts(counts)
    target = owners(piece_start)
    pieces = len(target)
    left = first_point[target] + np.arange(pieces) - piece_start[target]
    width = x[left + 1] - x[left]
    rise = y[left + 1] - y[left]

    def by_target(values: Floats) -> sp.csr_array:
        return sp.csr_array((values, np.arange(pieces), piece_start), (len(most), pieces))

    is_step = np.array([shape.kind == AT_LEAST for shape in curves.listed])[curves.of[target]]
    filled = program.add_columns(pieces, 0, 1, is_step)
    size = np.where(most > 0, most, 1.0)
    program.add_rows(
        (sp.diags(1 / size) @ exposure, np.arange(exposure.shape[1])),
        (by_target(-width / size[target]), filled),
        lower=-constant / size,
    )
    _fill_in_order(program, filled, target, rise / width)
    return CurveColumns(y[first_point], by_target(rise), filled)


def _fill_in_order(program: Program, filled: Ints, target: Ints, slope: Floats) -> None:
    """Pieces fill in order by themselves along a stretch on which the slope falls. Where it rises,
    a binary gate lets the next stretch begin only once the last is full."""
    pieces = len(filled)
    follows_a_piece = np.append(False, np.diff(target) == 0)[:pieces]
    is_steeper = follows_a_piece & (slope > np.roll(slope, 1) * (1 + _SLOPE_ROUNDING))
    stretch = np.cumsum(is_steeper | ~follows_a_piece) - 1
    gate = np.full(pieces + 1, -1)  # the column before each stretch, or −1 if it has none
    gate[stretch[is_steeper]] = program.add_columns(int(is_steeper.sum()), 0, 1, True)

    gate_before = gate[stretch]
    is_gated = gate_before >= 0
    program.add_rows((1, gate_before[is_gated]), (-1, filled[is_gated]), lower=0)
    gate_after = gate[stretch + 1]
    opens_a_gate = gate_after >= 0
    program.add_rows((-1, gate_after[opens_a_gate]), (1, filled[opens_a_gate]), lower=0)
