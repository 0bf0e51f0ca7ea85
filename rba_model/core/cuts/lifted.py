"""One family of linear upper bounds, behind every bound, relaxation and MILP.

A target is reached with chance 1 − exp(−Σ_s A_s), where A_s is the *hazard* that source s puts on
it. For any pivot z0 ≥ 0, with μ = exp(−z0) and c = 1 − μ − μ z0,

    1 − exp(−Σ_s A_s) ≤ c + Σ_s φ(A_s),    φ(A) = μ A if A ≤ z0, else 1 − exp(−A) − c.

φ is concave with φ(0) = 0, so φ(a x) ≤ φ(a) x for *whole* x: the lifted cut. Continuous plans
take the plain tangent, φ(A) = μ A. A BETA hazard is concave, and is replaced by its own tangent.

Every pivot gives a valid cut, so choosing pivots affects only how tight it is. A cut is made in two
steps: find each target's pivot, and then sum the edges' terms by source. `by_target.py` lists them
by target instead.

In kernels, k is a scenario and t a target. g is a *group*: one source's edges in one scenario,
whose hazards are of one of the kinds in `core/influence/form.py`. j is a *segment*, a range of
one source's units. The plan x is per source, and `fill` is the share of each segment that it uses.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.jit import helper, kernel, lean_kernel
from ...base.threads import in_threads
from ..influence.beta import beta_hazard, beta_slope
from ..influence.form import (
    BEGIN,
    BETA,
    END,
    KIND,
    OFFSET,
    RATES,
    SCENARIO,
    SHARED,
    SOURCE,
    THREADED_EDGES,
    Form,
    group_hazard,
    source_count,
)
from ..influence.valuing import exposures, halves, totals
from ..limits.segments import Segments, plan_of

# Targets at a time, so that several passes over them stay in the cache.
_BLOCK = 32_768
# Newton's method is exact after a step for each distinct hazard. Stopping early only loosens a cut.
_MOST_NEWTON_STEPS = 30

# The columns of a table of terms. Each target's terms form a list, linked from its newest one.
_HAZARD, _SHARE, _PREVIOUS = range(3)
_NO_TERM = -1


class Cuts(NamedTuple):
    """The objective is at most constant[i] + slopes[i]·fill, for every i and every plan.

    Lifted cuts hold only at whole plans. A function that says so has units in place of the fill.
    """

    constant: Floats  # per cut
    slopes: Floats  # cuts × segments


class Pivots(NamedTuple):
    """Per target: z0, w μ and w c."""

    at: Floats
    tilt: Floats
    lift: Floats


@helper
def lifted_term(
    hazard: float, chance: float, weight: float, at: float, tilt: float, lift: float
) -> float:
    """w φ(hazard)."""
    return tilt * hazard if hazard <= at else weight * chance - lift


@helper
def units_at_end(segments: Segments, source: int, j: int) -> float:
    """The source's units at the end of segment j. The one before its first ends at its minimum."""
    if j < segments.start[source]:
        return float(segments.lower[source])
    return float(segments.high[j])


@helper
def _usual_term_count(form: Form, k: int, segments: Segments, x: Floats) -> int:
    """A term for each edge in use, or two if it has levels: a fill mostly lies between two."""
    count = 0
    for g in range(form.group_start[k], form.group_start[k + 1]):
        source = form.groups[g, SOURCE]
        if x[source] > 0:
            edges = form.groups[g, END] - form.groups[g, BEGIN]
            has_segments = segments.start[source + 1] > segments.start[source]
            count += 2 * edges if form.groups[g, KIND] > SHARED and has_segments else edges
    return count


@helper
def _best_pivot(terms: Floats, newest: int) -> float:
    """0 if the target's shares sum to at most 1, else the root of z0 = Σ share · min(hazard, z0).

    The right side is concave and piecewise linear in z0, so Newton steps from above reach the root.
    """
    pivot = math.inf
    for _ in range(_MOST_NEWTON_STEPS):
        all_shares = 0.0
        shares_above = 0.0
        exposure_below = 0.0
        largest_below = 0.0
        term = newest
        while term != _NO_TERM:
            hazard = terms[term, _HAZARD]
            share = terms[term, _SHARE]
            all_shares += share
            if hazard <= pivot:
                exposure_below += hazard * share
                largest_below = max(largest_below, hazard)
            else:
                shares_above += share
            term = int(terms[term, _PREVIOUS])
        if all_shares <= 1:
            return 0.0
        if shares_above >= 1:
            break
        pivot = exposure_below / (1 - shares_above)
        if pivot >= largest_below:  # no hazard has changed sides, so this is the root
            break
    return pivot


@kernel
def _enlarged(terms: Floats, rows: int) -> Floats:
    """Copied in a loop, which compiles ten times sooner than `np.concatenate`."""
    larger = np.empty((rows, 3))
    for row in range(len(terms)):
        for column in range(3):
            larger[row, column] = terms[row, column]
    return larger


@kernel
def _lifted_pivots(
    form: Form, k: int, segments: Segments, x: Floats, fill: Floats, pivot: Floats
) -> None:
    """Write the best pivots of scenario k's targets to `pivot`, which is 0 for each at the start.

    A fractional plan gives a target terms, each a hazard with a share. A linear edge has one, whose
    share is its source's units. An edge with levels has one for each hazard that it takes, whose
    share is the part of the fill that stops there.
    """
    groups = form.groups
    first_target = form.target_start[k]
    newest = np.full(form.target_start[k + 1] - first_target, _NO_TERM, np.int64)
    terms = np.empty((_usual_term_count(form, k, segments, x), 3))
    count = 0
    for g in range(form.group_start[k], form.group_start[k + 1]):
        source = groups[g, SOURCE]
        if x[source] == 0:
            continue
        kind = groups[g, KIND]
        targets = form.target[groups[g, BEGIN] : groups[g, END]]
        data = form.data[groups[g, OFFSET] :]
        if kind == BETA:  # the plain tangent's pivot is the exposure
            if x[source] > 0:
                for i in range(len(targets)):
                    pivot[targets[i]] += beta_hazard(data[2 * i], data[2 * i + 1], x[source])
            continue

        has_levels = kind > SHARED  # a TABLE or a STEP
        # The index before the source's first segment stands for the units of its lower limit.
        minimum = segments.start[source] - 1
        last = segments.start[source + 1] - 1 if has_levels else minimum
        share = 0.0
        for j in range(minimum, last + 1):
            if has_levels:
                hazard = group_hazard(groups, form.data, g, units_at_end(segments, source, j))
                this_fill = 1.0 if j == minimum else fill[j]
                next_fill = fill[j + 1] if j < last else 0.0
                share += this_fill - next_fill
                if j < last and hazard == group_hazard(groups, form.data, g, segments.high[j + 1]):
                    continue  # levels with one hazard make one term
            else:
                hazard = data[0]
                share = x[source]
            if share > 0 and (hazard > 0 or kind == RATES):
                if count + len(targets) > len(terms):
                    terms = _enlarged(terms, 2 * len(terms) + len(targets))
                for i in range(len(targets)):
                    if kind == RATES:
                        hazard = data[2 * i]
                    if hazard > 0:
                        t = targets[i] - first_target
                        terms[count, _HAZARD] = hazard
                        terms[count, _SHARE] = share
                        terms[count, _PREVIOUS] = newest[t]
                        newest[t] = count
                        count += 1
            share = 0.0

    for t in range(len(newest)):
        if newest[t] != _NO_TERM:
            pivot[first_target + t] = _best_pivot(terms, newest[t])


@helper
def _split_by_pivot(targets: Array, weight: Floats, pivots: Pivots) -> tuple[float, int]:
    """The weight of those of the targets whose pivot is 0, and the number of the others."""
    unexposed_weight = 0.0
    exposed_count = 0
    for i in range(len(targets)):
        is_exposed = pivots.at[targets[i]] != 0
        unexposed_weight += 0.0 if is_exposed else weight[targets[i]]
        exposed_count += 1 if is_exposed else 0
    return unexposed_weight, exposed_count


@helper
def _shared_total(
    hazard: float,
    targets: Array,
    weight: Floats,
    pivots: Pivots,
    unexposed_weight: float,
    exposed_count: int,
) -> float:
    """Σ w φ(hazard) over the targets. With a pivot of 0, φ is the plain chance for them all."""
    at, tilt, lift = pivots
    chance = -math.expm1(-hazard)
    total = unexposed_weight * chance
    if exposed_count > 0:
        for i in range(len(targets)):
            t = targets[i]
            if at[t] != 0:
                total += lifted_term(hazard, chance, weight[t], at[t], tilt[t], lift[t])
    return total


@helper
def _add_levels(form: Form, g: int, segments: Segments, pivots: Pivots, cuts: Cuts) -> None:
    """Add a TABLE or STEP group: its worth at the minimum, and its rise over each segment."""
    k = form.groups[g, SCENARIO]
    source = form.groups[g, SOURCE]
    targets = form.target[form.groups[g, BEGIN] : form.groups[g, END]]
    unexposed_weight, exposed_count = _split_by_pivot(targets, form.weight, pivots)
    minimum = segments.start[source] - 1
    last_hazard = 0.0
    last_total = 0.0
    for j in range(minimum, segments.start[source + 1]):
        hazard = group_hazard(form.groups, form.data, g, units_at_end(segments, source, j))
        if hazard > last_hazard:
            total = _shared_total(
                hazard, targets, form.weight, pivots, unexposed_weight, exposed_count
            )
            if j == minimum:
                cuts.constant[k] += total
            else:
                cuts.slopes[k, j] += max(total - last_total, 0.0)
            last_hazard = hazard
            last_total = total


@helper
def _smooth_line(
    form: Form, g: int, units: float, pivots: Pivots, lifted: bool
) -> tuple[float, float]:
    """The intercept and the slope per unit of a RATES, BETA or SHARED group, at these units."""
    at, tilt, lift = pivots
    weight = form.weight
    kind = form.groups[g, KIND]
    targets = form.target[form.groups[g, BEGIN] : form.groups[g, END]]
    data = form.data[form.groups[g, OFFSET] :]
    intercept = 0.0
    slope = 0.0
    if kind == RATES and lifted:
        for i in range(len(targets)):
            t = targets[i]
            slope += lifted_term(data[2 * i], data[2 * i + 1], weight[t], at[t], tilt[t], lift[t])
    elif kind == RATES:
        for i in range(len(targets)):
            slope += tilt[targets[i]] * data[2 * i]
    elif kind == BETA:
        for i in range(len(targets)):
            rate = beta_slope(data[2 * i], data[2 * i + 1], units)
            hazard = beta_hazard(data[2 * i], data[2 * i + 1], units)
            slope += tilt[targets[i]] * rate
            intercept += tilt[targets[i]] * (hazard - rate * units)
    elif not lifted:
        for i in range(len(targets)):
            slope += tilt[targets[i]] * data[0]
    elif data[0] > 0:
        unexposed_weight, exposed_count = _split_by_pivot(targets, weight, pivots)
        slope = _shared_total(data[0], targets, weight, pivots, unexposed_weight, exposed_count)
    return intercept, slope


@lean_kernel
def _sum_slopes(
    form: Form,
    first: int,
    last: int,
    segments: Segments,
    x: Floats,
    pivots: Pivots,
    lifted: bool,
    cuts: Cuts,
) -> None:
    """Add what the groups from `first` to `last` contribute to `cuts`, one for each scenario."""
    for g in range(first, last):
        if form.groups[g, KIND] > SHARED:
            _add_levels(form, g, segments, pivots, cuts)
            continue
        k = form.groups[g, SCENARIO]
        source = form.groups[g, SOURCE]
        intercept, slope = _smooth_line(form, g, x[source], pivots, lifted)
        cuts.constant[k] += intercept + slope * segments.lower[source]
        for j in range(segments.start[source], segments.start[source + 1]):
            cuts.slopes[k, j] += slope * (segments.high[j] - segments.low[j])


@kernel
def _finish_pivots(at: Floats, tilt: Floats, lift: Floats, weight: Floats) -> None:
    """Write w μ and w c, given μ − 1 in `lift`. All four arrays are per target."""
    for t in range(len(at)):
        reach = -lift[t]  # 1 − μ, which is exact even where the pivot is tiny
        tilt[t] = weight[t] * (1 - reach)
        lift[t] = max(weight[t] * reach - tilt[t] * at[t], 0.0)


def pivots_at(at: Floats, weight: Floats) -> Pivots:
    pivots = Pivots(at, np.empty(len(at)), np.empty(len(at)))

    def finish(block: slice) -> None:
        lift = pivots.lift[block]
        np.negative(at[block], out=lift)
        np.expm1(lift, out=lift)
        _finish_pivots(at[block], pivots.tilt[block], lift, weight[block])

    blocks = [slice(first, first + _BLOCK) for first in range(0, len(at), _BLOCK)]
    in_threads(finish, blocks, worthwhile=len(blocks) > 2)
    return pivots


def line_pivots(intercept: Floats, slope: Floats) -> Pivots:
    """Pivots that stand for a line in each target's exposure. No hazard passes them."""
    return Pivots(at=np.full(len(slope), np.inf), tilt=slope, lift=intercept)


def lowest_pivots(form: Form, segments: Segments, x: Floats, fill: Floats, lifted: bool) -> Pivots:
    """The pivots whose cuts are lowest at this plan."""
    if not lifted:
        return pivots_at(exposures(form, x), form.weight)
    at = np.zeros(len(form.weight))

    def find(scenarios: Ints) -> None:
        for k in scenarios.tolist():
            _lifted_pivots(form, k, segments, x, fill, at)

    scenarios = np.arange(len(form.base))
    if len(scenarios) > 1 and len(form.target) > THREADED_EDGES:
        in_threads(find, np.array_split(scenarios, 2))
    else:
        find(scenarios)
    return pivots_at(at, form.weight)


def cuts_from(form: Form, segments: Segments, x: Floats, pivots: Pivots, lifted: bool) -> Cuts:
    """Each scenario's cut with these pivots. The plan x says where BETA hazards take tangents."""
    scenarios = len(form.base)

    def summed(span: tuple[int, int]) -> Cuts:
        first, last = span
        cuts = Cuts(np.zeros(scenarios), np.zeros((scenarios, len(segments.low))))
        _sum_slopes(form, first, last, segments, x, pivots, lifted, cuts)
        return cuts

    spans = halves(form)
    parts = in_threads(summed, spans, worthwhile=len(spans) > 1)
    constant, slopes = parts[0]
    for part in parts[1:]:
        constant += part.constant
        slopes += part.slopes
    return Cuts(constant + totals(form, pivots.lift), slopes)


def _single_units(sources: int) -> Segments:
    """A segment from 0 to 1 for each source, on which a slope per fill is a slope per unit."""
    zeros = np.zeros(sources)
    return Segments(np.arange(sources + 1), np.arange(sources), zeros, np.ones(sources), zeros)


def source_slopes(form: Form, per_target: Floats) -> Floats:
    """Scenarios × sources: Σ_t per_target · the hazard of a first unit."""
    units = _single_units(source_count(form))
    pivots = line_pivots(intercept=np.zeros_like(per_target), slope=per_target)
    return cuts_from(form, units, units.lower, pivots, lifted=False).slopes


def unit_cuts(form: Form, x: Floats, lifted: bool) -> Cuts:
    """For a smooth form, the cuts that are lowest at x, with a slope on each source's units."""
    units = _single_units(len(x))
    return cuts_from(form, units, x, lowest_pivots(form, units, x, x, lifted), lifted)


def scenario_cuts(form: Form, segments: Segments, fill: Floats, lifted: bool) -> Cuts:
    """For each scenario, the cut that is lowest at `fill`. It is exact there if that is a plan."""
    x = plan_of(segments, fill)
    return cuts_from(form, segments, x, lowest_pivots(form, segments, x, fill, lifted), lifted)
