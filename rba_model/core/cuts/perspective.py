"""Lifted cuts for sources that a plan may use or not (Frangioni and Gentile 2006).

A source that is used to the extent u, with x units, stands for the dose x / u with chance u. The
lifted cut's term h(x) for a source is concave with h(0) = 0, so its tangent at the dose d gives

    h(x) ≤ (h(d) − d h'(d)) u + h'(d) x,

which charges a small share of the budget on many sources as the plain tangent does not.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Floats
from ...base.jit import in_threads, kernel
from ..influence.form import BEGIN, END, KIND, OFFSET, RATES, SOURCE, Form
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments, plan_of, use_of
from .lifted import Cuts

_NEWTON_STEPS = 4
_THREADED_EDGES = 60_000


@kernel
def _terms(form: Form, first: int, last: int, share: Floats, dose: Floats, out: Floats) -> None:
    """For scenarios `first` to `last`, write to `out` each source's h(d) and h'(d), and the
    constant. Hazards must be linear, and a source with a dose of 0 is left out."""
    groups, data, weight = form.groups, form.data, form.weight
    for k in range(first, last):
        base = form.target_start[k]
        size = form.target_start[k + 1] - base
        at, sums = np.full(size, np.inf), np.zeros((size, 3))
        for _ in range(_NEWTON_STEPS):  # towards z0 = Σ share · min(hazard, z0), from above
            for g in range(form.group_start[k], form.group_start[k + 1]):
                s, stride = groups[g, SOURCE], 2 * (groups[g, KIND] == RATES)
                for i in range(groups[g, END] - groups[g, BEGIN] if share[s] > 0 else 0):
                    t = form.target[groups[g, BEGIN] + i] - base
                    hazard = data[groups[g, OFFSET] + stride * i] * dose[s]
                    sums[t, 0] += share[s] * hazard * (hazard <= at[t])
                    sums[t, 1] += share[s] * (hazard > at[t])
                    sums[t, 2] += share[s]
            for t in range(size):
                if sums[t, 2] <= 1:
                    at[t] = 0.0
                elif sums[t, 1] < 1:
                    at[t] = sums[t, 0] / (1 - sums[t, 1])
                sums[t, 0] = sums[t, 1] = sums[t, 2] = 0.0
        constant = form.base[k]
        for t in range(size):
            reach = -math.expm1(-at[t]) if at[t] > 0 else 0.0
            sums[t, 0] = weight[base + t] * (1 - reach)
            sums[t, 1] = max(weight[base + t] * reach - sums[t, 0] * at[t], 0.0)
            constant += sums[t, 1]
        out[2, k, 0] = constant
        for g in range(form.group_start[k], form.group_start[k + 1]):
            s, stride = groups[g, SOURCE], 2 * (groups[g, KIND] == RATES)
            height = slope = 0.0
            for i in range(groups[g, END] - groups[g, BEGIN] if dose[s] > 0 else 0):
                t = form.target[groups[g, BEGIN] + i] - base
                rate = data[groups[g, OFFSET] + stride * i]
                if rate * dose[s] <= at[t]:
                    height += sums[t, 0] * rate * dose[s]
                    slope += sums[t, 0] * rate
                else:
                    reach = -math.expm1(-rate * dose[s])
                    height += weight[base + t] * reach - sums[t, 1]
                    slope += weight[base + t] * (1 - reach) * rate
            out[0, k, s] += height
            out[1, k, s] += slope


def on_segments(feasible: FeasibleSet, segments: Segments, linear: Cuts, on_use: Floats) -> Cuts:
    """From cuts with slopes on each source's units, and `on_use` on whether it is used."""
    slopes = linear.slopes[:, segments.source] * (segments.high - segments.low)
    slopes[:, segments.start[:-1][feasible.has_indicator]] += on_use[:, feasible.has_indicator]
    fixed = on_use[:, ~feasible.has_indicator & (feasible.upper > 0)].sum(axis=1)
    return Cuts(linear.constant + fixed + (linear.slopes * feasible.lower).sum(axis=1), slopes)


def first_doses(feasible: FeasibleSet) -> Floats:
    assert feasible.indicators
    return np.maximum(feasible.indicators.least, np.maximum(feasible.upper / 8, feasible.integer))


class Perspective:
    """Cuts at any fill. A source that the fill does not use keeps the dose that it last had."""

    def __init__(self, form: Form, feasible: FeasibleSet, segments: Segments, doses: Floats):
        self._form, self._feasible, self._segments, self._doses = form, feasible, segments, doses

    def __call__(self, fill: Floats) -> Cuts:
        form, feasible, segments = self._form, self._feasible, self._segments
        x, share = plan_of(segments, fill), use_of(segments, feasible.has_indicator, fill)
        share *= (x > 0) & (share > 1e-9)
        np.divide(x, share, out=self._doses, where=share > 0)
        single = ~feasible.has_indicator & feasible.integer  # each unit is a source of its own
        dose = np.where(feasible.has_indicator | (x > 0), self._doses, 1e-9 * feasible.upper)
        dose = np.where(single, 1.0, dose) * (feasible.upper > 0)
        share, count = np.where(single, x, share), len(form.base)
        out = np.zeros((3, count, len(x)))
        threaded = count > 1 and len(form.target) > _THREADED_EDGES
        spans = [(0, count // 2), (count // 2, count)]
        in_threads(lambda span: _terms(form, *span, share, dose, out), spans, threaded)
        slopes = np.where(single, out[0], out[1])
        on_use = np.maximum(out[0] - slopes * dose, 0.0)
        return on_segments(feasible, segments, Cuts(out[2, :, 0], slopes), on_use)
