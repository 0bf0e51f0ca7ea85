"""Cuts for any curves: lines above each one over the range of exposures that plans can reach.

An S-shape gets its concave envelope on that range (Udell and Boyd 2014), which tightens as
branching narrows the range.

The envelope is a chord from the low end of the range up to a *knee*, and the curve itself from
there on. So any tangent from the knee on lies above the whole range. Throughout, `low`, `high` and
z are exposures per target, and lines come as two rows, of intercepts and of slopes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.jit import helper, kernel, lean_kernel
from ...base.threads import in_threads
from ..curves.by_target import Curves
from ..curves.shapes import (
    AT_LEAST,
    BEND,
    KIND,
    POINTS,
    SIZE,
    STEP_TOLERANCE,
    Shapes,
    check_shape,
    own_heights,
    piece_at,
)
from ..curves.shipped import height_and_slope
from ..influence import valuing
from ..influence.form import Form
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments, plan_of, use_of
from .lifted import Cuts, cuts_from, line_pivots, source_slopes
from .perspective import on_segments

# A curve may be vertical at 0, so no tangent is taken below this share of the range.
_LEAST_SHARE = 1e-9
# Likewise, a search's slopes are taken no lower than this share of the curve's size.
_LEAST_SEARCH_SHARE = 1e-4
# A knee is bracketed to within this factor. Its upper end is used, which is always valid.
_KNEE_PRECISION = 1.0003
# An intercept is raised by this share of what was subtracted from it, to cover rounding.
_INTERCEPT_PADDING = 1e-15
# Below this many targets, starting a thread costs more than it saves.
_THREADED_TARGETS = 20_000
# An extent of use counts as 0 or 1 if it is within this of them.
_USE_TOLERANCE = 1e-9

# A user's curve that is not concave is known only never to fall, so it is bounded by a staircase.
# Its targets share the first number of stairs, and each gets between the second and the third.
_STAIRS = 400_000
_FEWEST_STAIRS = 16
_MOST_STAIRS = 4_096

# A user's concave curve has no slopes, so it gets secants. Their middle is at least this share of
# the range, and their ends are this share of the middle away, but never 0.
_LEAST_SECANT_SHARE = 1e-7
_SECANT_STEP = 1e-4
_LEAST_SECANT_STEP = 1e-300
# The relative error in the difference of two heights, from rounding alone.
_HEIGHT_ROUNDING = 4e-16
# A secant's ends may pass its middle by this share before the curve is suspected of being convex.
_CONCAVITY_TOLERANCE = 1e-10
# The full check of a shape is slow, and one failure is enough, so only a few suspects get it.
_MOST_SUSPECTS = 5


class _Ranges(NamedTuple):
    """Exposures, per target."""

    low: Floats
    high: Floats
    knee: Floats


class _Hulls(NamedTuple):
    """Each target's upper hull, as its corners from left to right."""

    start: Ints  # per target and one more, into x and y
    x: Floats
    y: Floats


@helper
def _tangent_clears(shapes: Shapes, curve: int, z: float, low: float, low_height: float) -> bool:
    """Whether the tangent at z passes above the curve at the low end of the range."""
    height, slope = height_and_slope(shapes, curve, z)
    return bool(height - slope * (z - low) >= low_height)


@kernel
def _knees(shapes: Shapes, low: Floats, high: Floats) -> Floats:
    """Per target, the least exposure whose tangent holds over the whole range; inf if none does."""
    knee = np.maximum(low, _LEAST_SHARE * high)
    for t in range(len(low)):
        curve = shapes.of[t]
        bend = shapes.table[curve, BEND]
        has_no_formula = shapes.table[curve, KIND] < 0
        if has_no_formula or low[t] >= bend:
            continue

        # The knee lies past the bend. Try the high end first, and then bisect in logarithms.
        low_height = height_and_slope(shapes, curve, low[t])[0]
        knee[t] = math.inf
        too_low = bend
        high_enough = high[t]
        trial = high_enough
        while high_enough > too_low * _KNEE_PRECISION:
            if _tangent_clears(shapes, curve, trial, low[t], low_height):
                high_enough = trial
                knee[t] = trial
            else:
                too_low = trial
            trial = math.sqrt(too_low * high_enough)

        # A range that ends just past the bend is too narrow for the loop to have tried its end.
        may_be_untried = knee[t] == math.inf and high[t] > bend
        if may_be_untried and _tangent_clears(shapes, curve, high[t], low[t], low_height):
            knee[t] = high[t]
    return knee


@helper
def add_corner(x: Floats, y: Floats, first: int, end: int, z: float, height: float) -> int:
    """Add a point to the right of the hull that runs from `first` to `end`; returns its new end.

    Corners on or under the chord to the new point are dropped, as in Andrew's (1979) algorithm.
    """
    while end > first + 1:
        last = end - 1
        before = end - 2
        # The slopes from the corner before, each multiplied by both widths.
        to_last = (y[last] - y[before]) * (z - x[before])
        to_new = (height - y[before]) * (x[last] - x[before])
        if to_last > to_new:
            break
        end -= 1
    x[end] = z
    y[end] = height
    return end + 1


@kernel
def _hulls(shapes: Shapes, low: Floats, high: Floats) -> tuple[Ints, Floats, Floats]:
    """The upper hull, within its range, of each target whose curve is a list of points.

    Returns the arrays of `_Hulls`.
    """
    most_corners = 0
    for curve in shapes.of:
        if shapes.table[curve, KIND] == POINTS:  # its points, and the two ends of the range
            most_corners += shapes.start[curve + 1] - shapes.start[curve] + 2
    start = np.zeros(len(low) + 1, np.int64)
    x = np.zeros(most_corners)
    y = np.zeros(most_corners)
    for t in range(len(low)):
        curve = shapes.of[t]
        first = start[t]
        end = first
        if shapes.table[curve, KIND] == POINTS:
            low_height = height_and_slope(shapes, curve, low[t])[0]
            end = add_corner(x, y, first, end, low[t], low_height)
            for i in range(shapes.start[curve], shapes.start[curve + 1]):
                if low[t] < shapes.x[i] < high[t]:
                    end = add_corner(x, y, first, end, shapes.x[i], shapes.y[i])
            if high[t] > x[end - 1]:
                high_height = height_and_slope(shapes, curve, high[t])[0]
                end = add_corner(x, y, first, end, high[t], high_height)
        start[t + 1] = end
    return start, x, y


@kernel
def _lines(
    shapes: Shapes, hulls: _Hulls, ranges: _Ranges, z: Floats, first: int, last: int, out: Floats
) -> None:
    """Write the lines of the targets from `first` to `last` to `out`, which is 2 × targets.

    Each case finds a slope, and a point (at, height) on the line.
    """
    start, x, y = hulls
    for t in range(first, last):
        curve = shapes.of[t]
        low = ranges.low[t]
        high = ranges.high[t]
        slope = 0.0
        if shapes.table[curve, KIND] == POINTS:
            # The piece of the hull that holds z.
            last_piece = max(start[t + 1] - 2, start[t])
            i = piece_at(x, start[t], last_piece, z[t])
            at = x[i]
            height = y[i]
            if i + 1 < start[t + 1]:
                slope = (y[i + 1] - y[i]) / (x[i + 1] - x[i])
        elif shapes.table[curve, KIND] == AT_LEAST:
            # A ramp up to the step, and a level line after it.
            at = shapes.table[curve, SIZE] * (1 - STEP_TOLERANCE)
            height = 1.0 if high >= at else 0.0
            if max(z[t], low) < at:
                slope = height / (at - low)
        elif high <= low or ranges.knee[t] > high:
            # No tangent holds, so the envelope is the chord over the whole range.
            at = high
            height = height_and_slope(shapes, curve, high)[0]
            if high > low:
                rise = height - height_and_slope(shapes, curve, low)[0]
                slope = rise / (high - low)
        else:
            at = max(z[t], ranges.knee[t])
            height, slope = height_and_slope(shapes, curve, at)
        out[0, t] = height - slope * at + _INTERCEPT_PADDING * slope * at
        out[1, t] = slope


@lean_kernel
def _tangent_lines(shapes: Shapes, z: Floats, out: Floats) -> None:
    """Write each curve's own tangent at z to `out`, which is 2 × targets."""
    for t in range(len(z)):
        curve = shapes.of[t]
        height, slope = height_and_slope(shapes, curve, z[t])
        least = _LEAST_SEARCH_SHARE * shapes.table[curve, SIZE]
        if z[t] < least:
            slope = height_and_slope(shapes, curve, least)[1]
        out[0, t] = height - slope * z[t]
        out[1, t] = slope


def tangents(form: Form, curves: Curves, segments: Segments, fill: Floats) -> Cuts:
    """Exact at `fill`, and true near it; no bound unless the curves are concave."""
    x = plan_of(segments, fill)
    lines = np.empty((2, len(form.weight)))
    _tangent_lines(curves.shapes, valuing.exposures(form, x), lines)
    intercept, slope = lines * form.weight
    return cuts_from(form, segments, x, line_pivots(intercept, slope), lifted=False)


class Lines:
    """Lines that lie above each target's curve, from its `low` exposure to its `high` one."""

    def __init__(self, curves: Curves, low: Floats, high: Floats) -> None:
        self._curves = curves
        self._shapes = _with_staircases(curves, low, high)
        knee = _knees(self._shapes, low, high)
        self.ranges = _Ranges(np.array(low, np.float64), np.array(high, np.float64), knee)
        self._hulls = _Hulls(np.zeros(len(low) + 1, np.int64), np.zeros(0), np.zeros(0))
        if (self._shapes.table[:, KIND] == POINTS).any():
            self._hulls = _Hulls(*_hulls(self._shapes, low, high))

    def __call__(self, z: Floats) -> Floats:
        """Rows of intercepts and slopes, of the lines that are lowest at z."""
        count = len(z)
        out = np.empty((2, count))

        def write(span: tuple[int, int]) -> None:
            first, last = span
            _lines(self._shapes, self._hulls, self.ranges, z, first, last, out)

        if count > _THREADED_TARGETS:
            in_threads(write, [(0, count // 2), (count // 2, count)])
        else:
            write((0, count))

        for shape, targets in self._curves.user_curves:
            if shape.bend == 0:  # a user's concave curve
                assert shape.user_curve
                low = self.ranges.low[targets]
                high = self.ranges.high[targets]
                out[:, targets] = _secants(shape.user_curve, z[targets], low, high)
        return out


class Envelope:
    """Called with a fill, it gives a cut for each scenario."""

    def __init__(
        self, form: Form, curves: Curves, feasible: FeasibleSet, segments: Segments
    ) -> None:
        self._form = form
        self._curves = curves
        self._feasible = feasible
        self._segments = segments
        low = valuing.exposures(form, feasible.lower)
        high = valuing.exposures(form, feasible.upper)
        self.lines = Lines(curves, low, high)

    def __call__(self, fill: Floats) -> Cuts:
        form = self._form
        x = plan_of(self._segments, fill)
        intercept, slope = self.lines(valuing.exposures(form, x)) * form.weight
        return cuts_from(form, self._segments, x, line_pivots(intercept, slope), lifted=False)

    def perspective_cuts(self, pattern: Form, units_if_used: Floats, fill: Floats) -> Cuts:
        """Cuts in which a target's intercept is earned only if one of its sources is used.

        `pattern` has a hazard of 1 on each edge. `units_if_used` is per source, and is updated in
        place.
        """
        form = self._form
        feasible = self._feasible
        x = plan_of(self._segments, fill)
        use = use_of(self._segments, feasible.has_indicator, fill)
        use = np.where(feasible.upper > 0, use, 0.0)
        np.divide(x, use, out=units_if_used, where=(use > _USE_TOLERANCE) & (x > 0))

        # Each line is taken at the exposure that its target has when a source is used. If none
        # is, that is the mean of its sources' units if used.
        z = valuing.exposures(form, x)
        total_use = valuing.exposures(pattern, use)
        z_if_all_used = valuing.exposures(form, units_if_used)
        degree = valuing.exposures(pattern, np.ones_like(x))
        z_if_one_used = z_if_all_used / np.maximum(degree, 1)
        z_if_used = z / np.clip(total_use, _USE_TOLERANCE, 1)
        z = np.where(total_use > _USE_TOLERANCE, z_if_used, z_if_one_used)
        intercept, slope = self.lines(np.minimum(z, self.lines.ranges.high)) * form.weight

        # Charging the intercept to each source's use is tighter only if the uses sum to under 1.
        unexposed = form.weight * self._curves.heights(np.zeros_like(z))
        is_partly_used = total_use < 1 - _USE_TOLERANCE
        earned = np.where(is_partly_used, np.maximum(intercept - unexposed, 0.0), 0.0)
        linear = Cuts(valuing.totals(form, intercept - earned), source_slopes(form, slope))
        return on_segments(feasible, self._segments, linear, source_slopes(pattern, earned))

    def excess(self, x: Floats) -> tuple[Floats, Floats]:
        """How far the envelopes are above the curves at x: in each scenario, and there by source,
        in proportion to the sources' parts in the targets' ranges."""
        form = self._form
        z = valuing.exposures(form, x)
        intercept, slope = self.lines(z)
        above = form.weight * np.maximum(intercept + slope * z - self._curves.heights(z), 0.0)

        width = self.lines.ranges.high - self.lines.ranges.low
        per_exposure = np.divide(above, width, out=np.zeros_like(z), where=width > 0)
        unit_ranges = self._feasible.upper - self._feasible.lower
        by_source = source_slopes(form, per_exposure) * unit_ranges
        return valuing.totals(form, above) - form.base, by_source


def _secants(curve: Callable[[Floats], object], z: Floats, low: Floats, high: Floats) -> Floats:
    """A concave curve lies under each secant outside it, so three points give a line above it."""
    at = np.maximum(z, _LEAST_SECANT_SHARE * high)
    step = np.maximum(_SECANT_STEP * at, _LEAST_SECANT_STEP)
    points = np.maximum(at + np.array([[-1], [0], [1]]) * step, 0.0)
    heights = own_heights(curve, points)
    left, middle, right = heights

    looks_convex = left + right > 2 * middle * (1 + _CONCAVITY_TOLERANCE)
    suspects = np.flatnonzero(looks_convex | (right < left))
    for t in suspects[:_MOST_SUSPECTS]:
        check_shape(f"The curve {type(curve).__name__}", points[:, t], heights[:, t], at[t] > 0)

    # The line is raised by the curve's bulge between the points, and by what the rounding of its
    # slope could cost over the whole range. A range of one point needs only a level line.
    has_width = high > low
    slope = np.where(has_width, np.maximum(right - left, 0.0) / (2 * step), 0.0)
    bulge = np.abs(middle - (left + right) / 2)
    lift = np.where(has_width, bulge + _HEIGHT_ROUNDING * middle * high / step, 0.0)
    return np.array([middle + lift - slope * at, slope])


def _with_staircases(curves: Curves, low: Floats, high: Floats) -> Shapes:
    """The shapes, with points above each own curve that is not concave, for each of its targets."""
    shapes = curves.shapes
    not_concave = [
        (shape, its_targets) for shape, its_targets in curves.user_curves if shape.bend != 0
    ]
    if not not_concave:
        return shapes
    targets = np.concatenate([its_targets for _, its_targets in not_concave])
    stairs = int(np.clip(_STAIRS // len(targets), _FEWEST_STAIRS, _MOST_STAIRS))

    # Targets × stairs.
    x = np.linspace(low[targets], high[targets], stairs, axis=1)
    y = np.empty(x.shape)
    first_row = 0
    for shape, its_targets in not_concave:
        assert shape.user_curve
        rows = slice(first_row, first_row + len(its_targets))
        y[rows] = own_heights(shape.user_curve, x[rows])
        first_row = rows.stop
    falling_rows = np.flatnonzero((np.diff(y) < 0).any(axis=1))
    for row in falling_rows[:_MOST_SUSPECTS]:
        check_shape("A curve of your own", x[row], y[row], False)
    # Each point takes the next one's height, which the curve does not pass between the two.
    y[:, :-1] = y[:, 1:]

    # Each of these targets gets a new curve of its own, after the others.
    new_curves = np.zeros((len(targets), shapes.table.shape[1]))
    new_curves[:, KIND] = POINTS
    curve_of = shapes.of.copy()
    curve_of[targets] = len(shapes.table) + np.arange(len(targets))
    new_ends = shapes.start[-1] + stairs * np.arange(1, len(targets) + 1)
    return Shapes(
        np.vstack([shapes.table, new_curves]),
        np.append(shapes.start, new_ends),
        np.append(shapes.x, x),
        np.append(shapes.y, y),
        curve_of,
    )
