"""Lifted cuts for sources that a plan may use or not (Frangioni and Gentile 2006).

A source that is used to the extent u, with x units, stands for d = x / u units with chance u. We
call d its *units if used*. The lifted cut's term h(x) for a source is concave with h(0) = 0, so its
tangent at d gives

    h(x) ≤ (h(d) − d h'(d)) u + h'(d) x,

which charges a small share of the budget on many sources as the plain tangent does not.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats
from ...base.jit import helper, kernel
from ...base.threads import in_threads
from ..influence.form import BEGIN, END, KIND, OFFSET, RATES, SOURCE, Form
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments, plan_of, use_of
from .lifted import Cuts

# Any pivot gives a valid cut, so a few steps towards the best one are enough.
_NEWTON_STEPS = 4
# Each edge is visited in every Newton step, so a second thread pays sooner here than elsewhere.
_THREADED_EDGES = 60_000
# A source that is used to a smaller extent than this counts as unused.
_LEAST_USE = 1e-9
# Under this use, and this share of its units if used, a source's ratio x / u is only noise.
_IDLE_USE = 0.01
# A continuous source that is open and has no units takes its tangent at this share of its range.
_LEAST_UNITS = 1e-9
# Before a source has been used, its units if used are at least its range over this.
_FIRST_UNITS_DIVISOR = 8
# An unused source's units if used change by at most this factor from one cut to the next.
_MOST_CHANGE = 4.0

# The columns of a target's sums in a Newton step: Σ share · hazard over the hazards up to its
# pivot, Σ share over those above, and Σ share over all.
_BELOW, _ABOVE, _SHARES = range(3)


class _Terms(NamedTuple):
    """The lifted cuts' terms."""

    height: Floats  # scenarios × sources: h(d)
    slope: Floats  # scenarios × sources: h'(d)
    constant: Floats  # per scenario


@helper
def _newton_step(
    form: Form, k: int, share: Floats, units_if_used: Floats, pivot: Floats, sums: Floats
) -> None:
    """Move scenario k's pivots down towards the root of z0 = Σ share · min(hazard, z0).

    `pivot` and `sums` have a row for each of its targets. `sums` is 0 before and after.
    """
    groups = form.groups
    first_target = form.target_start[k]
    for g in range(form.group_start[k], form.group_start[k + 1]):
        source = groups[g, SOURCE]
        if share[source] <= 0:
            continue
        stride = 2 if groups[g, KIND] == RATES else 0
        for i in range(groups[g, END] - groups[g, BEGIN]):
            t = form.target[groups[g, BEGIN] + i] - first_target
            hazard = form.data[groups[g, OFFSET] + stride * i] * units_if_used[source]
            is_below = hazard <= pivot[t]
            # Both sums are always written, so that the loop has no branch to mispredict.
            sums[t, _BELOW] += share[source] * hazard if is_below else 0.0
            sums[t, _ABOVE] += 0.0 if is_below else share[source]
            sums[t, _SHARES] += share[source]
    for t in range(len(pivot)):
        if sums[t, _SHARES] <= 1:
            pivot[t] = 0.0
        elif sums[t, _ABOVE] < 1:
            pivot[t] = sums[t, _BELOW] / (1 - sums[t, _ABOVE])
        sums[t, _BELOW] = sums[t, _ABOVE] = sums[t, _SHARES] = 0.0


@kernel
def _write_terms(
    form: Form, first: int, last: int, share: Floats, units_if_used: Floats, terms: _Terms
) -> None:
    """Fill in `terms` for the scenarios from `first` to `last`.

    `share` and `units_if_used` are u and d, per source. Hazards must be linear, and a source whose
    d is 0 is left out. A target's pivot, tilt and lift are z0, w μ and w c, as in `lifted.py`.
    """
    groups = form.groups
    for k in range(first, last):
        first_target = form.target_start[k]
        weight = form.weight[first_target : form.target_start[k + 1]]
        pivot = np.full(len(weight), np.inf)
        sums = np.zeros((len(weight), 3))
        for _ in range(_NEWTON_STEPS):
            _newton_step(form, k, share, units_if_used, pivot, sums)

        # The sums are finished with, so their memory serves again.
        tilt = sums[:, 0]
        lift = sums[:, 1]
        constant = form.base[k]
        for t in range(len(weight)):
            reach = -math.expm1(-pivot[t]) if pivot[t] > 0 else 0.0
            tilt[t] = weight[t] * (1 - reach)
            lift[t] = max(weight[t] * reach - tilt[t] * pivot[t], 0.0)
            constant += lift[t]
        terms.constant[k] = constant

        for g in range(form.group_start[k], form.group_start[k + 1]):
            source = groups[g, SOURCE]
            if units_if_used[source] <= 0:
                continue
            stride = 2 if groups[g, KIND] == RATES else 0
            height = 0.0
            slope = 0.0
            for i in range(groups[g, END] - groups[g, BEGIN]):
                t = form.target[groups[g, BEGIN] + i] - first_target
                rate = form.data[groups[g, OFFSET] + stride * i]
                if rate * units_if_used[source] <= pivot[t]:
                    height += tilt[t] * rate * units_if_used[source]
                    slope += tilt[t] * rate
                else:
                    reach = -math.expm1(-rate * units_if_used[source])
                    height += weight[t] * reach - lift[t]
                    slope += weight[t] * (1 - reach) * rate
            terms.height[k, source] += height
            terms.slope[k, source] += slope


def _terms_at(form: Form, share: Floats, units_if_used: Floats) -> _Terms:
    scenarios = len(form.base)
    shape = (scenarios, len(units_if_used))
    terms = _Terms(np.zeros(shape), np.zeros(shape), np.zeros(scenarios))

    def write(span: tuple[int, int]) -> None:
        first, last = span
        _write_terms(form, first, last, share, units_if_used, terms)

    spans = [(0, scenarios // 2), (scenarios // 2, scenarios)]
    in_threads(write, spans, worthwhile=scenarios > 1 and len(form.target) > _THREADED_EDGES)
    return terms


def on_segments(feasible: FeasibleSet, segments: Segments, linear: Cuts, on_use: Floats) -> Cuts:
    """From cuts with slopes on each source's units, and `on_use` on whether it is used."""
    has_indicator = feasible.has_indicator
    slopes = linear.slopes[:, segments.source] * (segments.high - segments.low)
    # The fill of a source's first segment is its indicator. A source without one counts as used.
    indicator_segments = segments.start[:-1][has_indicator]
    slopes[:, indicator_segments] += on_use[:, has_indicator]
    always_used = on_use[:, ~has_indicator & (feasible.upper > 0)].sum(axis=1)
    at_lower_limits = (linear.slopes * feasible.lower).sum(axis=1)
    return Cuts(linear.constant + always_used + at_lower_limits, slopes)


def first_units_if_used(feasible: FeasibleSet) -> Floats:
    assert feasible.indicators
    least_units = np.where(feasible.integer, 1.0, 0.0)
    guess = np.maximum(feasible.upper / _FIRST_UNITS_DIVISOR, least_units)
    return np.maximum(feasible.indicators.least, guess)


class Perspective:
    """Cuts at any fill. Any units if used above 0 give valid ones, so a source that the fill hardly
    uses takes those that serve best. `units_if_used` is updated in place."""

    def __init__(
        self, form: Form, feasible: FeasibleSet, segments: Segments, units_if_used: Floats
    ):
        self._form = form
        self._feasible = feasible
        self._segments = segments
        self._units_if_used = units_if_used
        assert feasible.indicators
        self._fee = feasible.indicators.fee
        self._has_best_units = feasible.has_indicator & (self._fee > 0) & (feasible.cost > 0)
        least = np.maximum(feasible.indicators.least, 1.0 if feasible.integer else 0.0)
        self._least_units_if_used = np.maximum(least, _LEAST_UNITS * feasible.upper)

    def __call__(self, fill: Floats) -> Cuts:
        feasible = self._feasible
        x = plan_of(self._segments, fill)
        use = use_of(self._segments, feasible.has_indicator, fill)
        is_idle = self._has_best_units & (use <= _IDLE_USE) & (x <= _IDLE_USE * self._units_if_used)
        is_unused = is_idle | (feasible.has_indicator & (use <= _LEAST_USE))
        np.divide(x, use, out=self._units_if_used, where=(x > 0) & ~is_unused)
        # An open source with no units takes its tangent near 0. Its last d would give it credit.
        units_if_used = np.where(
            is_unused | (x > 0), self._units_if_used, _LEAST_UNITS * feasible.upper
        )
        share = np.where(x > 0, use, 0.0)

        # Without an indicator, each whole unit is a source of its own: h(x) ≤ h(1) x.
        by_unit = ~feasible.has_indicator & feasible.integer
        share = np.where(by_unit, x, share)
        units_if_used = np.where(by_unit, 1.0, units_if_used)
        units_if_used = np.where(feasible.upper > 0, units_if_used, 0.0)

        terms = _terms_at(self._form, share, units_if_used)
        slopes = np.where(by_unit, terms.height, terms.slope)
        on_use = np.maximum(terms.height - slopes * units_if_used, 0.0)
        self._aim_idle_sources(is_idle, slopes.mean(axis=0), on_use.mean(axis=0))
        return on_segments(feasible, self._segments, Cuts(terms.constant, slopes), on_use)

    def _aim_idle_sources(self, is_idle: Flags, slope: Floats, on_use: Floats) -> None:
        """Move these sources' units if used towards their best value for money, where the fee and
        the units earn alike. Anywhere else, a cut overrates one of the two and lures the next step.
        """
        feasible = self._feasible
        earned_by_units = slope[is_idle] / feasible.cost[is_idle]
        earned_by_fee = on_use[is_idle] / self._fee[is_idle]
        # What the fee earns grows about as the square of the units.
        change = np.sqrt(earned_by_units + 1e-300) / np.sqrt(earned_by_fee + 1e-300)
        aimed = self._units_if_used[is_idle] * np.clip(change, 1 / _MOST_CHANGE, _MOST_CHANGE)
        aimed = np.maximum(aimed, self._least_units_if_used[is_idle])
        self._units_if_used[is_idle] = np.minimum(aimed, feasible.upper[is_idle])
