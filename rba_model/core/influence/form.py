"""The one compiled form: f_k(x) = base_k + Σ_t w_t (1 − exp(−z_t)), z_t = Σ_s hazard_st(x_s).

A *group* is a run of edges from one source, in one scenario, whose hazard has one kind. Every
target belongs to one scenario.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, Floats, Ints, all_equal, owners, starts
from ...base.jit import helper, in_threads, lean_kernel, one_thread, subroutine
from ...base.work import OVERHEAD, count_work

# The hazard of p = 1. 1 − exp(−40) is exactly 1 in floating point, so no infinity is needed.
SURE = 40.0
# Below this many edges, starting a thread costs more than it saves.
THREADED_EDGES = 400_000
# Among so many targets, with this many for each edge in use, sorting those edges beats a full pass.
_MANY_TARGETS, _TARGETS_PER_EDGE = 200_000, 20

# The columns of `Form.groups`.
SOURCE, SCENARIO, KIND, BEGIN, END, OFFSET, SIZE = range(7)

# The kinds, and what `Form.data` holds from a group's OFFSET on.
RATES = 0  # hazard a·x; (a, p) for each edge
BETA = 1  # hazard −log E[(1 − p)^x]; p's Beta parameters for each edge
SHARED = 2  # hazard a·x; one a for the group
TABLE = 3  # the group's hazard at 0, 1, ..., SIZE units
STEP = 4  # nothing: the hazard is SURE from SIZE units on


class Form(NamedTuple):
    groups: Ints  # in scenario order
    group_start: Ints  # per scenario
    by_source: Ints  # the groups in source order
    source_start: Ints  # per source, into by_source
    target: Array  # per edge, uint32
    data: Floats
    weight: Floats  # per target
    target_start: Ints  # per scenario
    base: Floats  # per scenario


def rate(p: Floats) -> Floats:
    """−log(1 − p), capped at SURE."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-p), SURE)


def single(
    sources: int,
    kind: int,
    edge_start: Ints,
    target: Array,
    data: Floats,
    weight: Floats,
    *,
    source: Ints | None = None,
    offset: Ints | int = 0,
    size: Ints | int = 0,
) -> Form:
    """A form with one scenario and one kind; by default, a group for each source."""
    groups = np.zeros((len(edge_start) - 1, 7), np.int64)
    groups[:, SOURCE] = np.arange(sources) if source is None else source
    groups[:, KIND] = kind
    groups[:, BEGIN] = edge_start[:-1]
    groups[:, END] = edge_start[1:]
    groups[:, OFFSET] = 2 * edge_start[:-1] if kind <= BETA else offset
    groups[:, SIZE] = size
    used = edge_start[1:] > edge_start[:-1]
    groups = groups if used.all() else groups[used]
    target = target.astype(np.uint32, copy=False)
    return indexed(sources, groups, target, data, weight, np.array([0, len(weight)]), np.zeros(1))


def from_chances(
    edge_start: Ints, target: Array, p: Floats, weight: Floats, known_equal: bool = False
) -> Form:
    """The form of edges, sorted by source, on which each unit succeeds with chance p."""
    sources = len(edge_start) - 1
    if known_equal or all_equal(p):
        return single(sources, SHARED, edge_start, target, rate(p[:1]), weight)
    return single(sources, RATES, edge_start, target, np.column_stack([rate(p), p]).ravel(), weight)


def from_draws(edge_start: Ints, target: Array, draws: Floats, weight: Floats) -> Form:
    """A scenario for each row of chances on the same edges."""
    one = single(len(edge_start) - 1, RATES, edge_start, target, np.zeros(0), weight)
    count, edges = draws.shape
    each = np.arange(count)
    groups = one.groups + each[:, None, None] * np.array([0, 1, 0, edges, edges, 2 * edges, 0])
    heads = one.target + (each * len(weight)).astype(np.uint32)[:, None]
    data, ends = np.stack([rate(draws), draws], axis=-1), np.arange(count + 1) * len(weight)
    arrays = (groups.reshape(-1, 7), heads.ravel(), data.ravel(), np.tile(weight, count), ends)
    return indexed(source_count(one), *arrays, np.zeros(count))


def constant(sources: int, value: float) -> Form:
    """A scenario that every plan leaves at `value`."""
    nothing = np.zeros(0)
    form = from_chances(np.zeros(sources + 1, np.int64), nothing, nothing, nothing)
    return form._replace(base=np.array([value]))


def without_scenarios(sources: int) -> Form:
    zero = np.zeros(1, np.int64)
    return constant(sources, 0.0)._replace(group_start=zero, target_start=zero, base=np.zeros(0))


def indexed(
    sources: int,
    groups: Ints,
    target: Array,
    data: Floats,
    weight: Floats,
    ends: Ints,
    base: Floats,
) -> Form:
    group_start = starts(np.bincount(groups[:, SCENARIO], minlength=len(base)))
    source = np.ascontiguousarray(groups[:, SOURCE])
    source_start = starts(np.bincount(source, minlength=sources))
    by_source = np.argsort(source, kind="stable")
    return Form(groups, group_start, by_source, source_start, target, data, weight, ends, base)


def source_count(form: Form) -> int:
    return len(form.source_start) - 1


def relabelled(form: Form, positions: Ints, sources: int) -> Form:
    """The same form, with source i moved to `positions[i]` among `sources` sources."""
    groups = form.groups.copy()
    groups[:, SOURCE] = positions[groups[:, SOURCE]]
    return indexed(sources, groups, *form[4:])


def scaled(form: Form, factor: float) -> Form:
    if factor == 1:
        return form
    return form._replace(weight=form.weight * factor, base=form.base * factor)


def stacked(forms: Sequence[Form]) -> Form:
    """One form with the scenarios of all, in order."""
    if len(forms) == 1:
        return forms[0]
    shifted = []
    target = np.empty(sum(len(form.target) for form in forms), np.uint32)
    scenarios = edges = data = targets = 0
    for form in forms:
        shifted.append(form.groups + np.array([0, scenarios, 0, edges, edges, data, 0]))
        np.add(form.target, targets, out=target[edges : edges + len(form.target)])
        scenarios += len(form.base)
        edges += len(form.target)
        data += len(form.data)
        targets += len(form.weight)
    return indexed(
        source_count(forms[0]),
        np.concatenate(shifted),
        target,
        np.concatenate([form.data for form in forms]),
        np.concatenate([form.weight for form in forms]),
        starts(np.concatenate([np.diff(form.target_start) for form in forms])),
        np.concatenate([form.base for form in forms]),
    )


def mixed(form: Form, shares: Floats) -> Form:
    """The one scenario Σ_k shares_k f_k."""
    groups = form.groups[shares[form.groups[:, SCENARIO]] > 0]
    groups[:, SCENARIO] = 0
    weight = form.weight * np.repeat(shares, np.diff(form.target_start))
    ends, base = np.array([0, len(weight)]), np.array([(shares * form.base).sum()])
    return indexed(source_count(form), groups, form.target, form.data, weight, ends, base)


def edge_places(form: Form) -> tuple[Ints, Ints, Ints]:
    """For each edge that a group uses: the group, the target, and where its data begins."""
    groups = form.groups
    run = starts(groups[:, END] - groups[:, BEGIN])
    group = owners(run)
    place = np.arange(len(group)) - run[group]
    target = form.target[groups[group, BEGIN] + place].astype(np.int64)
    return group, target, groups[group, OFFSET] + 2 * place * (groups[group, KIND] <= BETA)


def with_hazards(form: Form, group: Ints, target: Ints, hazards: Floats) -> Form:
    """The form with these hazards per unit on its edges, as `edge_places` lists them."""
    groups, run = form.groups.copy(), starts(np.bincount(group, minlength=len(form.groups)))
    groups[:, KIND], groups[:, BEGIN], groups[:, END] = RATES, run[:-1], run[1:]
    groups[:, OFFSET], data = 2 * run[:-1], np.column_stack([hazards, -np.expm1(-hazards)]).ravel()
    return form._replace(groups=groups, target=target.astype(np.uint32), data=data)


def sure_under(form: Form, x: Floats) -> Form:
    """The form in which plan x's parts of a unit are sure wherever a whole unit is, as
    1 − (1 − p)^x has it at p = 1. Only a relaxation takes such a part at its hazard."""
    parts = x[(x > 0) & (x < 1)]
    if not parts.size or not (form.data == SURE).any():
        return form
    group, _, at = edge_places(form)
    at, data = at[np.isin(form.groups[group, KIND], (RATES, SHARED))], form.data.copy()
    data[at[data[at] >= SURE]] = SURE / max(parts.min(), 1e-280)
    return form._replace(data=data)


def weight_matrix(form: Form) -> sp.csr_array:
    """Scenarios × targets."""
    targets = len(form.weight)
    entries = (form.weight, np.arange(targets), form.target_start)
    return sp.csr_array(entries, (len(form.base), targets), copy=True)


def linear_hazards(form: Form) -> tuple[sp.csr_array, sp.csr_array] | None:
    """The hazards per unit, sources × targets, and the weights; None unless they are linear."""
    if not np.isin(form.groups[:, KIND], (RATES, SHARED)).all():
        return None
    shape = (source_count(form), len(form.weight))
    group, target, at = edge_places(form)
    entries = (form.data[at], (form.groups[group, SOURCE], target))
    return sp.csr_array(entries, shape), weight_matrix(form)


@helper
def _stirling_tail(y: float) -> float:
    square = 1 / (y * y)
    return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / y


@subroutine
def beta_hazard(alpha: float, beta: float, units: float) -> float:
    """−log E[(1 − p)^units] for p ~ Beta(alpha, beta).

    Differences of lgamma lose most digits at a million trials, so this raises beta by the
    recurrence and subtracts Stirling's series term by term.
    """
    total = 0.0
    while beta < 24:
        total += math.log1p(alpha * units / (beta * (alpha + beta + units)))
        beta += 1
    both = alpha + beta
    total += units * math.log1p(alpha / (beta + units)) + alpha * math.log1p(units / both)
    total -= (beta - 0.5) * math.log1p(alpha * units / (beta * (both + units)))
    tails = _stirling_tail(both + units) - _stirling_tail(both)
    return total + (tails - (_stirling_tail(beta + units) - _stirling_tail(beta)))


@subroutine
def beta_slope(alpha: float, beta: float, units: float) -> float:
    """The derivative of `beta_hazard`: ψ(alpha + beta + units) − ψ(beta + units)."""
    low = beta + units
    total = 0.0
    while low < 24:
        total += alpha / (low * (low + alpha))
        low += 1
    near, far = 1 / low, 1 / (low + alpha)
    total += math.log1p(alpha * near) + alpha * near * far / 2 + (near**2 - far**2) / 12
    return total - (near**4 - far**4) / 120 + (near**6 - far**6) / 252 - (near**8 - far**8) / 240


@helper
def group_hazard(groups: Ints, data: Floats, g: int, units: float) -> float:
    """The hazard that all edges of a SHARED, TABLE or STEP group have at `units`."""
    if groups[g, KIND] == SHARED:
        return float(data[groups[g, OFFSET]] * units)
    if groups[g, KIND] == TABLE:
        return float(data[groups[g, OFFSET] + int(min(units, groups[g, SIZE]))])
    return SURE if units >= groups[g, SIZE] else 0.0


@helper
def extra_hazard(groups: Ints, data: Floats, g: int, i: int, units: float, step: float) -> float:
    """What the step adds to the hazard of the group's i-th edge."""
    at = groups[g, OFFSET] + 2 * i
    if groups[g, KIND] == RATES:
        return float(data[at] * step)
    if groups[g, KIND] == BETA:
        before = beta_hazard(data[at], data[at + 1], units)
        return beta_hazard(data[at], data[at + 1], units + step) - before
    return group_hazard(groups, data, g, units + step) - group_hazard(groups, data, g, units)


@lean_kernel
def scatter(groups: Ints, target: Array, data: Floats, stride: int, x: Floats, z: Floats) -> bool:
    """Add the linear hazards under plan x to the exposures z; returns whether there are others.

    `stride` is the step from one edge's rate to the next. Indexes are unsigned, so that none needs
    a test for being negative.
    """
    others = False
    for g in range(len(groups)):
        units, kind = x[groups[g, SOURCE]], groups[g, KIND]
        if kind != RATES and kind != SHARED:
            others = True
        elif units:
            at, step = np.uint64(groups[g, OFFSET]), np.uint64(stride * (kind == RATES))
            for e in range(np.uint64(groups[g, BEGIN]), np.uint64(groups[g, END])):
                z[target[e]] += data[at] * units
                at += step
    return others


@lean_kernel
def _scatter_others(groups: Ints, target: Array, data: Floats, x: Floats, z: Floats) -> None:
    for g in range(len(groups)):
        units = x[groups[g, SOURCE]]
        if units == 0:
            continue
        heads, own = target[groups[g, BEGIN] : groups[g, END]], data[groups[g, OFFSET] :]
        if groups[g, KIND] == BETA:
            for i in range(len(heads)):
                z[heads[i]] += beta_hazard(own[2 * i], own[2 * i + 1], units)
        elif groups[g, KIND] > SHARED:
            hazard = group_hazard(groups, data, g, units)
            for i in range(len(heads)):
                z[heads[i]] += hazard


def halves(form: Form) -> list[tuple[int, int]]:
    """The groups as two runs of equal work, on any machine, so that sums round alike; or as one."""
    count = len(form.groups)
    if len(form.target) <= THREADED_EDGES or count < 2 or one_thread.get():
        return [(0, count)]
    first, last = form.groups[0, BEGIN], form.groups[-1, END]
    middle = bisect.bisect(form.groups[:, BEGIN], (first + last) // 2)
    return [(0, middle), (middle, count)]


def exposures(form: Form, x: Floats) -> Floats:
    """z_t for every target."""

    def exposed(span: tuple[int, int]) -> Floats:
        exposure = np.zeros(len(form.weight))
        edges = form.groups[slice(*span)], form.target, form.data
        if scatter(*edges, 2, x, exposure):
            _scatter_others(*edges, x, exposure)
        return exposure

    in_use = np.count_nonzero(x) / max(len(x), 1)
    count_work(OVERHEAD + 2 * in_use * len(form.target) + 5 * len(form.weight) + len(form.groups))
    spans = halves(form)
    # A second array pays only if there are several edges in use for each target.
    if len(spans) == 1 or len(form.target) * np.count_nonzero(x) < 2 * len(x) * len(form.weight):
        return exposed((0, len(form.groups)))
    first, second = in_threads(exposed, spans)
    return np.add(first, second, out=first)


def totals(form: Form, per_target: Floats) -> Floats:
    """Per-target amounts summed, pairwise, within each scenario, on top of its base."""
    sizes = np.diff(form.target_start)
    if len(sizes) > 1 and sizes.min() == sizes.max():
        even: Floats = form.base + per_target.reshape(len(sizes), -1).sum(axis=1)
        return even
    ends = form.target_start.tolist()
    sums: Floats = form.base + [per_target[a:b].sum() for a, b in itertools.pairwise(ends)]
    return sums


def reached(form: Form, exposure: Floats) -> Floats:
    """w_t (1 − exp(−z_t)), written over `exposure` to spare memory."""
    _reach_in_place(exposure, form.weight)
    return exposure


@lean_kernel
def _reach_in_place(exposure: Floats, weight: Floats) -> None:
    last = chance = 0.0
    for t in range(len(exposure)):
        if exposure[t] != 0:
            if exposure[t] != last:
                last, chance = exposure[t], -math.expm1(-exposure[t])
            exposure[t] = weight[t] * chance


def values(form: Form, x: Floats) -> Floats:
    """f_k(x) for every scenario."""
    if len(form.weight) > _MANY_TARGETS:
        used = form._replace(groups=form.groups[_groups_of(form, np.flatnonzero(x != 0))])
        edges = int((used.groups[:, END] - used.groups[:, BEGIN]).sum())
        is_linear = np.isin(used.groups[:, KIND], (RATES, SHARED)).all()
        if is_linear and edges * _TARGETS_PER_EDGE < len(form.weight):
            return _values_by_edge(used, x)
    return totals(form, reached(form, exposures(form, x)))


def _groups_of(form: Form, sources: Ints) -> Ints:
    first = form.source_start[sources]
    run = starts(form.source_start[sources + 1] - first)
    owner = owners(run)
    return np.sort(form.by_source[first[owner] + np.arange(len(owner)) - run[owner]])


def _values_by_edge(form: Form, x: Floats) -> Floats:
    """For linear hazards, without an array of all the targets."""
    group, target, at = edge_places(form)
    if not len(target):
        return form.base.copy()
    count_work(3 * OVERHEAD + 40 * len(target))
    hazard = form.data[at] * x[form.groups[:, SOURCE]][group]
    # Sorting keys that hold each edge's place is several times quicker than `argsort`.
    keys = np.sort(target << 32 | np.arange(len(target)))
    target = keys >> 32
    firsts = np.flatnonzero(np.diff(target, prepend=-1))
    exposure = np.add.reduceat(hazard[keys & 0xFFFFFFFF], firsts)
    touched = target[firsts]
    few = form._replace(target_start=np.searchsorted(touched, form.target_start))
    return totals(few, form.weight[touched] * -np.expm1(-exposure))


def saturation(form: Form) -> Floats:
    """Per source, the whole number of units past which nothing changes; inf if there is none."""
    _saturate(form.groups, form.data, enough := np.zeros(source_count(form)))
    return enough


@lean_kernel
def _saturate(groups: Ints, data: Floats, enough: Floats) -> None:
    for g in range(len(groups)):
        kind, s = groups[g, KIND], groups[g, SOURCE]
        if kind > SHARED:
            enough[s] = max(enough[s], float(groups[g, SIZE]))
            continue
        for i in range(groups[g, END] - groups[g, BEGIN] if kind == RATES else 1):
            hazard = data[groups[g, OFFSET] + 2 * i]
            if kind == BETA or 0 < hazard < SURE:
                enough[s] = np.inf
                break
            if hazard > 0:
                enough[s] = max(enough[s], 1.0)
