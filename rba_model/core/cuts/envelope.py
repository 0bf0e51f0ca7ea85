"""Cuts for any curves: lines above each one over the range of exposures that plans can reach.

An S-shape gets its concave envelope on that range (Udell and Boyd 2014), which tightens as
branching narrows the range.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.jit import in_threads, kernel, lean_kernel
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
from ..influence import form as forms
from ..influence.form import Form
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments, plan_of, use_of
from .lifted import Cuts, Pivots, cuts_from, source_slopes
from .perspective import on_segments

# A curve may be vertical at 0, so no tangent is taken below this share of the range.
_LEAST_SHARE = 1e-9
# A user's curve that is not concave is known only never to fall, so it is bounded by a staircase.
_STAIRS, _FEWEST_STAIRS, _MOST_STAIRS = 400_000, 16, 4_096
_THREADED_TARGETS = 20_000


@kernel
def _knees(shapes: Shapes, low: Floats, high: Floats) -> Floats:
    """Per target, the least exposure whose tangent holds over the whole range; inf if none does."""
    knee = np.maximum(low, _LEAST_SHARE * high)
    for t in range(len(low)):
        c = shapes.of[t]
        near, far = shapes.table[c, BEND], high[t]
        if shapes.table[c, KIND] < 0 or low[t] >= near:
            continue
        floor, knee[t] = height_and_slope(shapes, c, low[t])[0], math.inf
        trial = far
        while far > near * 1.0003:
            height, slope = height_and_slope(shapes, c, trial)
            if height - slope * (trial - low[t]) >= floor:
                far = knee[t] = trial
            else:
                near = trial
            trial = math.sqrt(near * far)
        if knee[t] == math.inf and high[t] > shapes.table[c, BEND]:
            height, slope = height_and_slope(shapes, c, high[t])
            knee[t] = high[t] if height - slope * (high[t] - low[t]) >= floor else math.inf
    return knee


@kernel
def _hulls(shapes: Shapes, low: Floats, high: Floats) -> tuple[Ints, Floats, Floats]:
    """The upper hull, within its range, of each target whose curve is a list of points."""
    size = 0
    for c in shapes.of:
        size += (shapes.start[c + 1] - shapes.start[c] + 2) * (shapes.table[c, KIND] == POINTS)
    start, x, y = np.zeros(len(low) + 1, np.int64), np.empty(size), np.empty(size)
    top = 0
    for t in range(len(low)):
        c = shapes.of[t]
        for i in range(shapes.start[c] - 1, shapes.start[c + 1] + 1):
            if shapes.table[c, KIND] != POINTS:
                break
            if shapes.start[c] <= i < shapes.start[c + 1]:
                z, height = shapes.x[i], shapes.y[i]
                if not low[t] < z < high[t]:
                    continue
            else:
                z = low[t] if i < shapes.start[c] else high[t]
                if top > start[t] and z <= x[top - 1]:
                    continue
                height = height_and_slope(shapes, c, z)[0]
            while top > start[t] + 1 and (y[top - 1] - y[top - 2]) * (z - x[top - 2]) <= (
                height - y[top - 2]
            ) * (x[top - 1] - x[top - 2]):
                top -= 1
            x[top], y[top] = z, height
            top += 1
        start[t + 1] = top
    return start, x, y


@kernel
def _lines(
    shapes: Shapes,
    hulls: tuple[Ints, Floats, Floats],
    ranges: Floats,
    z: Floats,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """Write each target's intercept and slope. `ranges` has rows for low, high and knee."""
    start, x, y = hulls
    for t in range(first, last):
        c, low, high, knee = shapes.of[t], ranges[0, t], ranges[1, t], ranges[2, t]
        if shapes.table[c, KIND] == POINTS:
            i = piece_at(x, start[t], max(start[t + 1] - 2, start[t]), z[t])
            at, height = x[i], y[i]
            slope = (y[i + 1] - y[i]) / (x[i + 1] - x[i]) if i + 1 < start[t + 1] else 0.0
        elif shapes.table[c, KIND] == AT_LEAST:
            at = shapes.table[c, SIZE] * (1 - STEP_TOLERANCE)
            height = 1.0 * (high >= at)
            slope = height / (at - low) if max(z[t], low) < at else 0.0
        elif high <= low or knee > high:
            at, height = high, height_and_slope(shapes, c, high)[0]
            rise = height - height_and_slope(shapes, c, low)[0]
            slope = rise / (high - low) if high > low else 0.0
        else:
            at = max(z[t], knee)
            height, slope = height_and_slope(shapes, c, at)
        out[0, t], out[1, t] = height - slope * at + 1e-15 * slope * at, slope


@lean_kernel
def _tangent_lines(shapes: Shapes, z: Floats, out: Floats) -> None:
    for t in range(len(z)):
        height, slope = height_and_slope(shapes, shapes.of[t], z[t])
        least = 1e-4 * shapes.table[shapes.of[t], SIZE]
        if z[t] < least:
            slope = height_and_slope(shapes, shapes.of[t], least)[1]
        out[0, t], out[1, t] = height - slope * z[t], slope


def tangents(form: Form, curves: Curves, segments: Segments, fill: Floats) -> Cuts:
    """Exact at `fill`, and true near it; no bound unless the curves are concave."""
    x, lines = plan_of(segments, fill), np.empty((2, len(form.weight)))
    _tangent_lines(curves.shapes, forms.exposures(form, x), lines)
    intercept, slope = lines * form.weight
    return cuts_from(
        form, segments, x, Pivots(np.full(len(slope), np.inf), slope, intercept), False
    )


class Lines:
    """Lines that lie above each target's curve, from its `low` exposure to its `high` one."""

    def __init__(self, curves: Curves, low: Floats, high: Floats) -> None:
        self._curves, self._shapes = curves, (shapes := _with_staircases(curves, low, high))
        self.ranges = np.array([low, high, _knees(shapes, low, high)])
        self._hulls = _hulls(shapes, low, high)

    def __call__(self, z: Floats) -> Floats:
        """Rows of intercepts and slopes, of the lines that are lowest at z."""
        out, size = np.empty((2, len(z))), len(z)
        spans = [(0, size // 2), (size // 2, size)] if size > _THREADED_TARGETS else [(0, size)]
        given = (self._shapes, self._hulls, self.ranges, z)
        in_threads(lambda span: _lines(*given, *span, out), spans, len(spans) > 1)
        for shape, targets in self._curves.own:
            if not shape.bend:
                out[:, targets] = _secants(shape.own, z[targets], *self.ranges[:2, targets])
        return out


class Envelope:
    """Called with a fill, it gives a cut for each scenario."""

    def __init__(
        self, form: Form, curves: Curves, feasible: FeasibleSet, segments: Segments
    ) -> None:
        self._form, self._curves, self._feasible, self._segments = form, curves, feasible, segments
        low, high = (forms.exposures(form, x) for x in (feasible.lower, feasible.upper))
        self.lines = Lines(curves, low, high)
        self._ranges = self.lines.ranges

    def __call__(self, fill: Floats) -> Cuts:
        form, x = self._form, plan_of(self._segments, fill)
        intercept, slope = self.lines(forms.exposures(form, x)) * form.weight
        pivots = Pivots(np.full(len(slope), np.inf), slope, intercept)
        return cuts_from(form, self._segments, x, pivots, lifted=False)

    def has_indicator(self, pattern: Form, doses: Floats, fill: Floats) -> Cuts:
        """A target's intercept is earned only if one of its sources is used. `pattern` has a
        hazard of 1 on each edge."""
        form, feasible, segments = self._form, self._feasible, self._segments
        x, used = plan_of(segments, fill), use_of(segments, feasible.has_indicator, fill)
        used *= feasible.upper > 0
        np.divide(x, used, out=doses, where=(used > 1e-9) & (x > 0))
        z, cover = forms.exposures(form, x), forms.exposures(pattern, used)
        thin = cover < 1 - 1e-9
        usual = forms.exposures(form, doses) / np.maximum(forms.exposures(pattern, 0 * x + 1), 1)
        z = np.where(cover > 1e-9, z / np.clip(cover, 1e-9, 1), usual)
        intercept, slope = self.lines(np.minimum(z, self._ranges[1])) * form.weight
        earned = thin * np.maximum(intercept - form.weight * self._curves.heights(0 * z), 0.0)
        linear = Cuts(forms.totals(form, intercept - earned), source_slopes(form, slope))
        return on_segments(feasible, segments, linear, source_slopes(pattern, earned))

    def excess(self, x: Floats) -> tuple[Floats, Floats]:
        """How far the envelopes are above the curves at x: in each scenario, and there by source,
        in proportion to the sources' parts in the targets' ranges."""
        form, feasible = self._form, self._feasible
        z, width = forms.exposures(form, x), self._ranges[1] - self._ranges[0]
        intercept, slope = self.lines(z)
        above = form.weight * np.maximum(intercept + slope * z - self._curves.heights(z), 0.0)
        shares = source_slopes(form, np.divide(above, width, out=0 * z, where=width > 0))
        return forms.totals(form, above) - form.base, shares * (feasible.upper - feasible.lower)


def _secants(curve: object, z: Floats, low: Floats, high: Floats) -> Floats:
    """A concave curve lies under each secant outside it, so three points give a line above it."""
    assert callable(curve)
    at = np.maximum(z, 1e-7 * high)
    step = np.maximum(1e-4 * at, 1e-300)
    points = np.maximum(at + np.array([[-1], [0], [1]]) * step, 0.0)
    left, middle, right = heights = own_heights(curve, points)
    for t in np.flatnonzero((left + right > 2 * middle * (1 + 1e-10)) | (right < left))[:5]:
        check_shape(f"The curve {type(curve).__name__}", points[:, t], heights[:, t], at[t] > 0)
    slope = np.maximum(right - left, 0.0) / (2 * step) * (high > low)
    lift = np.abs(middle - (left + right) / 2) + 4e-16 * middle * high / step
    return np.array([middle + lift * (high > low) - slope * at, slope])


def _with_staircases(curves: Curves, low: Floats, high: Floats) -> Shapes:
    """The shapes, with points above each own curve that is not concave, for each of its targets."""
    shapes, stepped = curves.shapes, [each for each in curves.own if each[0].bend]
    if not stepped:
        return shapes
    targets = np.concatenate([own for _, own in stepped])
    count = int(np.clip(_STAIRS // len(targets), _FEWEST_STAIRS, _MOST_STAIRS))
    x = np.linspace(low[targets], high[targets], count, axis=1)
    y, at = np.empty(x.shape), 0
    for shape, own in stepped:
        assert shape.own
        y[at : at + len(own)] = own_heights(shape.own, x[at : at + len(own)])
        at += len(own)
    for row in np.flatnonzero((np.diff(y) < 0).any(axis=1))[:5]:
        check_shape("A curve of your own", x[row], y[row], False)
    y[:, :-1] = y[:, 1:]
    of, table = shapes.of.copy(), np.zeros((len(targets), shapes.table.shape[1]))
    of[targets], table[:, KIND] = len(shapes.table) + np.arange(len(targets)), POINTS
    start = np.append(shapes.start, shapes.start[-1] + count * np.arange(1, len(targets) + 1))
    points = (np.append(shapes.x, x), np.append(shapes.y, y))
    return Shapes(np.vstack([shapes.table, table]), start, *points, of)
