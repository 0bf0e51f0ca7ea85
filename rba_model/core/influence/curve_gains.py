"""The gain oracle's kernels, for targets with curves of their own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.jit import lean_kernel, subroutine
from ...base.work import count_work
from ..curves.by_target import Curves
from ..curves.shapes import Shapes
from ..curves.shipped import height_and_slope, tabulated_heights
from .form import BEGIN, END, SCENARIO, Form, extra_hazard
from .valuing import exposures, totals

# A curve takes about as long as this many edges of the usual kind.
_CURVE_WORK = 4
# If a step down leaves under this share of an exposure, the rest is rounding. It must go, because
# a curve may be vertical at 0.
_ROUNDING = 1e-14


class CurveTracker(NamedTuple):
    form: Form
    shapes: Shapes
    x: Floats  # per source
    exposure: Floats  # per target
    height: Floats  # per target: its curve at its exposure
    values: Floats  # per scenario
    work: Ints  # one number
    work_per_height: float


def track_curves(form: Form, curves: Curves, x: Floats) -> CurveTracker:
    shapes = curves.shapes
    count_work(curves.work_per_height * len(form.weight))
    exposure = exposures(form, x)
    height = tabulated_heights(shapes, exposure)
    values = totals(form, form.weight * height)
    work = np.zeros(1, np.int64)
    per_height = float(curves.work_per_height)
    return CurveTracker(form, shapes, x.copy(), exposure, height, values, work, per_height)


@subroutine
def _step(tracker: CurveTracker, source: int, step: float, out: Floats, taken: bool) -> None:
    """Add the step's gains to `out`, per scenario. If it is `taken`, the targets change too."""
    form = tracker.form
    shapes = tracker.shapes
    units = tracker.x[source]
    for place in range(form.source_start[source], form.source_start[source + 1]):
        g = form.by_source[place]
        begin = form.groups[g, BEGIN]
        total = 0.0
        for i in range(form.groups[g, END] - begin):
            t = form.target[begin + i]
            z = tracker.exposure[t] + extra_hazard(form.groups, form.data, g, i, units, step)
            if z <= _ROUNDING * tracker.exposure[t]:
                z = 0.0
            height = height_and_slope(shapes, shapes.of[t], z)[0]
            total += form.weight[t] * (height - tracker.height[t])
            if taken:
                tracker.exposure[t] = z
                tracker.height[t] = height
        out[form.groups[g, SCENARIO]] += total
        tracker.work[0] += _CURVE_WORK * (form.groups[g, END] - begin + 1)


@lean_kernel
def curve_gain(tracker: CurveTracker, source: int, step: float, out: Floats) -> None:
    for k in range(len(tracker.values)):
        out[k] = 0.0
    _step(tracker, source, step, out, False)


@lean_kernel
def curve_move(tracker: CurveTracker, source: int, step: float) -> None:
    _step(tracker, source, step, tracker.values, True)
    tracker.x[source] += step
