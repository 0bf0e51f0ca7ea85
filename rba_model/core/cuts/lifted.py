"""One family of linear upper bounds, behind every bound, relaxation and MILP.

For any pivot z0 ≥ 0, with μ = exp(−z0) and c = 1 − μ − μ z0,

    1 − exp(−Σ_s A_s) ≤ c + Σ_s φ(A_s),    φ(A) = μ A if A ≤ z0, else 1 − exp(−A) − c.

φ is concave with φ(0) = 0, so φ(a x) ≤ φ(a) x for *whole* x: the lifted cut. Continuous plans
take the plain tangent, φ(A) = μ A. A BETA hazard is concave, and is replaced by its own tangent.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.jit import helper, in_threads, kernel, lean_kernel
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
    exposures,
    group_hazard,
    halves,
    source_count,
    totals,
)
from ..limits.segments import Segments, plan_of

# Targets at a time, so that several passes over them stay in the cache.
_BLOCK = 32_768


class Cuts(NamedTuple):
    """The objective is at most constant[i] + slopes[i]·fill, for every i and every plan."""

    constant: Floats
    slopes: Floats


class Pivots(NamedTuple):
    """Per target: z0, w μ and w c."""

    at: Floats
    tilt: Floats
    lift: Floats


class TargetCuts(NamedTuple):
    """Target t's reach is at most constant[t] plus, over its entries, value × column.

    Columns are the sources' units followed by the segments' fills.
    """

    constant: Floats
    target: Ints
    column: Ints
    value: Floats


@helper
def _lifted(
    hazard: float, chance: float, weight: float, at: float, tilt: float, lift: float
) -> float:
    """w φ(hazard)."""
    return tilt * hazard if hazard <= at else weight * chance - lift


@kernel
def _lifted_pivots(
    form: Form, k: int, segments: Segments, x: Floats, fill: Floats, pivot: Floats
) -> None:
    """Each target's best pivot: 0 if its shares sum to at most 1, else the root of
    z0 = Σ share · min(hazard, z0), by Newton steps from above."""
    groups, data, first = form.groups, form.data, form.target_start[k]
    size = 0
    for g in range(form.group_start[k], form.group_start[k + 1]):
        s = groups[g, SOURCE]
        if x[s] > 0:
            levels = (
                1 if groups[g, KIND] <= SHARED else segments.start[s + 1] - segments.start[s] + 1
            )
            size += (groups[g, END] - groups[g, BEGIN]) * (2 if levels > 2 else levels)
    newest = np.full(form.target_start[k + 1] - first, -1, np.int64)
    terms = np.empty((size, 3))  # hazard, share and the target's previous term
    count = 0
    for g in range(form.group_start[k], form.group_start[k + 1]):
        s, kind = groups[g, SOURCE], groups[g, KIND]
        if x[s] == 0:
            continue
        heads, own = form.target[groups[g, BEGIN] : groups[g, END]], data[groups[g, OFFSET] :]
        before, last = segments.start[s] - 1, segments.start[s + 1] - 1
        share = 0.0
        for j in range(before, last + 1 if kind > SHARED else before + 1):
            if kind > SHARED:
                level = segments.lower[s] if j == before else segments.high[j]
                hazard = group_hazard(groups, data, g, level)
                share += (1.0 if j == before else fill[j]) - (fill[j + 1] if j < last else 0.0)
                if j < last and hazard == group_hazard(groups, data, g, segments.high[j + 1]):
                    continue
            else:
                hazard, share = own[0], x[s]
            if share > 0 and (hazard > 0 or kind <= BETA):
                if count + len(heads) > len(terms):
                    terms = np.concatenate((terms, np.empty((len(terms) + len(heads), 3))))
                for i in range(len(heads)):
                    if kind == RATES:
                        hazard = own[2 * i]
                    elif kind == BETA:  # takes the plain tangent
                        pivot[heads[i]] += beta_hazard(own[2 * i], own[2 * i + 1], share)
                        continue
                    if hazard > 0:
                        t = heads[i] - first
                        terms[count, 0], terms[count, 1], terms[count, 2] = hazard, share, newest[t]
                        newest[t] = count
                        count += 1
            share = 0.0
    for t in range(len(newest)):
        if newest[t] < 0:
            continue
        root = math.inf
        for _ in range(30):
            below = above = shares = largest = 0.0
            term = newest[t]
            while term >= 0:
                hazard, share = terms[term, 0], terms[term, 1]
                shares += share
                if hazard <= root:
                    below += hazard * share
                    largest = max(largest, hazard)
                else:
                    above += share
                term = int(terms[term, 2])
            if shares <= 1 or above >= 1:
                root = 0.0 if shares <= 1 else root
                break
            root = below / (1 - above)
            if root >= largest:
                break
        pivot[first + t] = root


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
    """Add to `cuts` what the groups from `first` to `last` contribute."""
    groups, data, weight = form.groups, form.data, form.weight
    at, tilt, lift = pivots
    for g in range(first, last):
        s, kind = groups[g, SOURCE], groups[g, KIND]
        slopes, constant = cuts.slopes[groups[g, SCENARIO]], 0.0
        heads, own = form.target[groups[g, BEGIN] : groups[g, END]], data[groups[g, OFFSET] :]
        total = 0.0
        if kind == RATES and lifted:
            for i in range(len(heads)):
                t = heads[i]
                total += _lifted(own[2 * i], own[2 * i + 1], weight[t], at[t], tilt[t], lift[t])
        elif kind == RATES:
            for i in range(len(heads)):
                total += tilt[heads[i]] * own[2 * i]
        elif kind == BETA:
            for i in range(len(heads)):
                slope = beta_slope(own[2 * i], own[2 * i + 1], x[s])
                hazard = beta_hazard(own[2 * i], own[2 * i + 1], x[s])
                total += tilt[heads[i]] * slope
                constant += tilt[heads[i]] * (hazard - slope * x[s])
        elif kind == SHARED and not lifted:
            for i in range(len(heads)):
                total += tilt[heads[i]] * own[0]
        else:
            before = segments.start[s] - 1
            hazard = untouched = 0.0
            touched = 0
            for i in range(len(heads)):  # with a pivot of 0, an edge adds its weight at any level
                untouched += weight[heads[i]] * (at[heads[i]] == 0)
                touched += at[heads[i]] != 0
            for j in range(before, segments.start[s + 1] if kind > SHARED else before + 1):
                level = segments.lower[s] if j == before else segments.high[j]
                now = group_hazard(groups, data, g, level if kind > SHARED else 1.0)
                if now > hazard:
                    hazard, chance, earlier = now, -math.expm1(-now), total
                    total = untouched * chance
                    for i in range(len(heads) if touched else 0):
                        t = heads[i]
                        if at[t] != 0:
                            total += _lifted(hazard, chance, weight[t], at[t], tilt[t], lift[t])
                    if j > before:
                        slopes[j] += max(total - earlier, 0.0)
                    elif kind > SHARED:
                        constant += total
        if kind <= SHARED:
            constant += total * segments.lower[s]
            for j in range(segments.start[s], segments.start[s + 1]):
                slopes[j] += total * (segments.high[j] - segments.low[j])
        cuts.constant[groups[g, SCENARIO]] += constant


@kernel
def _finish_pivots(at: Floats, tilt: Floats, lift: Floats, weight: Floats) -> None:
    """From μ − 1 in `lift`."""
    for t in range(len(at)):
        tilt[t] = weight[t] * (1 + lift[t])
        lift[t] = max(-weight[t] * lift[t] - tilt[t] * at[t], 0.0)


def pivots_at(at: Floats, weight: Floats) -> Pivots:
    pivots = Pivots(at, np.empty(len(at)), np.empty(len(at)))

    def finish(own: slice) -> None:
        lift = pivots.lift[own]
        np.expm1(np.negative(at[own], out=lift), out=lift)
        _finish_pivots(at[own], pivots.tilt[own], lift, weight[own])

    blocks = [slice(first, first + _BLOCK) for first in range(0, len(at), _BLOCK)]
    in_threads(finish, blocks, len(blocks) > 2)
    return pivots


def _pivots(form: Form, segments: Segments, x: Floats, fill: Floats, lifted: bool) -> Pivots:
    if not lifted:
        return pivots_at(exposures(form, x), form.weight)
    at = np.zeros(len(form.weight))

    def find(ks: Ints) -> None:
        for k in ks.tolist():
            _lifted_pivots(form, k, segments, x, fill, at)

    threaded = len(form.base) > 1 and len(form.target) > THREADED_EDGES
    in_threads(find, np.array_split(np.arange(len(form.base)), 1 + threaded), threaded)
    return pivots_at(at, form.weight)


def cuts_from(form: Form, segments: Segments, x: Floats, pivots: Pivots, lifted: bool) -> Cuts:
    def summed(span: tuple[int, int]) -> Cuts:
        cuts = Cuts(np.zeros(len(form.base)), np.zeros((len(form.base), len(segments.low))))
        _sum_slopes(form, *span, segments, x, pivots, lifted, cuts)
        return cuts

    spans = halves(form)
    (constant, slopes), *others = in_threads(summed, spans, len(spans) > 1)
    for other in others:
        constant += other.constant
        slopes += other.slopes
    return Cuts(constant + totals(form, pivots.lift), slopes)


def _single_units(sources: int) -> Segments:
    nothing = np.zeros(sources)
    return Segments(np.arange(sources + 1), np.arange(sources), nothing, nothing + 1, nothing)


def source_slopes(form: Form, per_target: Floats) -> Floats:
    """Scenarios × sources: Σ_t per_target · the hazard of a first unit."""
    units = _single_units(source_count(form))
    pivots = Pivots(np.full(len(per_target), np.inf), per_target, 0 * per_target)
    return cuts_from(form, units, units.lower, pivots, False).slopes


def unit_cuts(form: Form, x: Floats, lifted: bool) -> Cuts:
    """For a smooth form, the cuts that are lowest at x, with a slope on each source's units."""
    units = _single_units(len(x))
    return cuts_from(form, units, x, _pivots(form, units, x, x, lifted), lifted)


def scenario_cuts(form: Form, segments: Segments, fill: Floats, lifted: bool) -> Cuts:
    """For each scenario, the cut that is lowest at `fill`. It is exact there if that is a plan."""
    x = plan_of(segments, fill)
    return cuts_from(form, segments, x, _pivots(form, segments, x, fill, lifted), lifted)


@kernel
def _entries(
    form: Form, segments: Segments, x: Floats, pivots: Pivots, lifted: bool, constant: Floats
) -> list[tuple[int, int, float]]:
    groups, data = form.groups, form.data
    at, tilt, lift = pivots
    entries = [(0, 0, 0.0) for _ in range(0)]
    for g in range(len(groups)):
        s, kind = groups[g, SOURCE], groups[g, KIND]
        for i in range(groups[g, END] - groups[g, BEGIN]):
            t = int(form.target[groups[g, BEGIN] + i])
            own = groups[g, OFFSET] + (2 * i if kind <= BETA else 0)
            if kind == BETA:
                slope = beta_slope(data[own], data[own + 1], x[s])
                constant[t] += tilt[t] * (
                    beta_hazard(data[own], data[own + 1], x[s]) - slope * x[s]
                )
                entries.append((t, s, tilt[t] * slope))
            elif kind <= SHARED:
                pivot = at[t] if lifted else math.inf
                chance = -math.expm1(-data[own])
                entries.append((t, s, _lifted(data[own], chance, 1.0, pivot, tilt[t], lift[t])))
            else:
                earlier = 0.0
                for j in range(segments.start[s] - 1, segments.start[s + 1]):
                    at_minimum = j < segments.start[s]
                    level = segments.lower[s] if at_minimum else segments.high[j]
                    hazard = group_hazard(groups, data, g, level)
                    now = _lifted(hazard, -math.expm1(-hazard), 1.0, at[t], tilt[t], lift[t])
                    if at_minimum:
                        constant[t] += now
                    elif now > earlier:
                        entries.append((t, len(x) + j, now - earlier))
                    earlier = now
    return entries


def target_cuts(
    form: Form, segments: Segments, x: Floats, fill: Floats, lifted: bool
) -> TargetCuts:
    """For each target, the cut on its chance of being reached that is lowest at (x, fill)."""
    form = form._replace(weight=np.ones(len(form.weight)))
    return _gathered(form, segments, x, _pivots(form, segments, x, fill, lifted), lifted)


def hazard_terms(form: Form, segments: Segments) -> TargetCuts:
    """Each target's exposure z_t, in the layout of a cut. Exact unless a hazard is BETA."""
    targets = len(form.weight)
    identity = Pivots(np.full(targets, np.inf), np.ones(targets), np.zeros(targets))
    return _gathered(form, segments, segments.lower, identity, False)


def _gathered(
    form: Form, segments: Segments, x: Floats, pivots: Pivots, lifted: bool
) -> TargetCuts:
    constant = pivots.lift.copy()
    entries = np.array(_entries(form, segments, x, pivots, lifted, constant)).reshape(-1, 3)
    target, column = entries[:, :2].astype(np.int64).T
    return TargetCuts(np.maximum(constant, 0), target, column, np.maximum(entries[:, 2], 0))
