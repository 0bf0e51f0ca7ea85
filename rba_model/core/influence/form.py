"""The one compiled form: f_k(x) = base_k + Σ_t w_t (1 − exp(−z_t)), z_t = Σ_s hazard_st(x_s).

Here k is a scenario, s a source and t a target. w_t is the target's weight, and z_t its exposure.
A *group* is a run of edges from one source, in one scenario, whose hazard has one kind. Every
target belongs to one scenario.

In kernels, g is a group, e an edge, and i an edge's place within its group. `groups`, `target` and
`data` are a form's arrays, x has an entry for each source, and z one for each target.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, Flags, Floats, Ints, all_equal, owners, starts
from ...base.jit import helper, lean_kernel
from ...base.threads import in_threads, one_thread
from ...base.work import OVERHEAD, count_work
from .beta import beta_hazard

# The hazard of p = 1. 1 − exp(−40) is exactly 1 in floating point, so no infinity is needed.
SURE = 40.0
# Below this many edges, starting a thread costs more than it saves.
THREADED_EDGES = 400_000
# Among so many targets, with this many for each edge in use, sorting those edges beats a full pass.
_MANY_TARGETS = 200_000
_TARGETS_PER_EDGE = 20
# A second thread's array of exposures pays only with this many edges in use for each target.
_THREADED_EDGES_PER_TARGET = 2
# A part of a unit counts as at least this, so that SURE divided by it stays finite.
_LEAST_PART = 1e-280

# The columns of `Form.groups`. A group's edges are those from BEGIN up to END.
_COLUMNS = 7
SOURCE, SCENARIO, KIND, BEGIN, END, OFFSET, SIZE = range(_COLUMNS)

# The kinds, and what `Form.data` holds from a group's OFFSET on. Their order matters: up to BETA,
# each edge has a pair of numbers of its own, and above SHARED the hazard moves in levels.
RATES = 0  # hazard a·x; (a, p) for each edge
BETA = 1  # hazard −log E[(1 − p)^x]; p's Beta parameters for each edge
SHARED = 2  # hazard a·x; one a for the group
TABLE = 3  # the group's hazard at 0, 1, ..., SIZE units
STEP = 4  # nothing: the hazard is SURE from SIZE units on


class Form(NamedTuple):
    """An array named `..._start` has one more entry than it has owners, for the last one's end."""

    groups: Ints  # groups × columns, in scenario order
    group_start: Ints  # per scenario, into groups
    by_source: Ints  # the groups in source order
    source_start: Ints  # per source, into by_source
    target: Array  # per edge, uint32
    data: Floats  # the hazards' numbers, laid out by kind
    weight: Floats  # per target
    target_start: Ints  # per scenario, into weight
    base: Floats  # per scenario


# Building a form.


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
    groups = np.zeros((len(edge_start) - 1, _COLUMNS), np.int64)
    groups[:, SOURCE] = np.arange(sources) if source is None else source
    groups[:, KIND] = kind
    groups[:, BEGIN] = edge_start[:-1]
    groups[:, END] = edge_start[1:]
    groups[:, OFFSET] = 2 * edge_start[:-1] if kind <= BETA else offset
    groups[:, SIZE] = size
    has_edges = edge_start[1:] > edge_start[:-1]
    if not has_edges.all():
        groups = groups[has_edges]
    target = target.astype(np.uint32, copy=False)
    target_start = np.array([0, len(weight)])
    return indexed(sources, groups, target, data, weight, target_start, base=np.zeros(1))


def from_chances(
    edge_start: Ints, target: Array, p: Floats, weight: Floats, known_equal: bool = False
) -> Form:
    """The form of edges, sorted by source, on which each unit succeeds with chance p."""
    sources = len(edge_start) - 1
    if known_equal or all_equal(p):
        return single(sources, SHARED, edge_start, target, rate(p[:1]), weight)
    data = np.column_stack([rate(p), p]).ravel()
    return single(sources, RATES, edge_start, target, data, weight)


def _group_shift(scenarios: int, edges: int, data: int) -> Ints:
    """What to add to a group to put it after this many scenarios, edges and entries of data."""
    shift = np.zeros(_COLUMNS, np.int64)
    shift[SCENARIO] = scenarios
    shift[BEGIN] = edges
    shift[END] = edges
    shift[OFFSET] = data
    return shift


def from_draws(edge_start: Ints, target: Array, draws: Floats, weight: Floats) -> Form:
    """A scenario for each row of chances on the same edges."""
    sources = len(edge_start) - 1
    draw_count, edges = draws.shape
    first = single(sources, RATES, edge_start, target, np.zeros(0), weight)

    # Every scenario is a copy of the first, moved past those before it.
    scenario = np.arange(draw_count)
    shift = _group_shift(scenarios=1, edges=edges, data=2 * edges)
    groups = first.groups + scenario[:, None, None] * shift
    first_target = (scenario * len(weight)).astype(np.uint32)
    targets = first.target + first_target[:, None]
    return indexed(
        sources,
        groups.reshape(-1, _COLUMNS),
        targets.ravel(),
        data=np.stack([rate(draws), draws], axis=-1).ravel(),
        weight=np.tile(weight, draw_count),
        ends=np.arange(draw_count + 1) * len(weight),
        base=np.zeros(draw_count),
    )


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
    """A form with its indexes by scenario and by source. `ends` is its `target_start`."""
    group_start = starts(np.bincount(groups[:, SCENARIO], minlength=len(base)))
    source = np.ascontiguousarray(groups[:, SOURCE])
    source_start = starts(np.bincount(source, minlength=sources))
    by_source = np.argsort(source, kind="stable")
    return Form(groups, group_start, by_source, source_start, target, data, weight, ends, base)


def source_count(form: Form) -> int:
    return len(form.source_start) - 1


# Forms from other forms.


def relabelled(form: Form, positions: Ints, sources: int) -> Form:
    """The same form, with source i moved to `positions[i]` among `sources` sources."""
    groups = form.groups.copy()
    groups[:, SOURCE] = positions[groups[:, SOURCE]]
    return indexed(
        sources, groups, form.target, form.data, form.weight, form.target_start, form.base
    )


def scaled(form: Form, factor: float) -> Form:
    if factor == 1:
        return form
    return form._replace(weight=form.weight * factor, base=form.base * factor)


def stacked(forms: Sequence[Form]) -> Form:
    """One form with the scenarios of all, in order."""
    if len(forms) == 1:
        return forms[0]
    shifted_groups = []
    target = np.empty(sum(len(form.target) for form in forms), np.uint32)
    scenarios_before = edges_before = data_before = targets_before = 0
    for form in forms:
        shift = _group_shift(scenarios_before, edges_before, data_before)
        shifted_groups.append(form.groups + shift)
        edges = slice(edges_before, edges_before + len(form.target))
        np.add(form.target, targets_before, out=target[edges])
        scenarios_before += len(form.base)
        edges_before += len(form.target)
        data_before += len(form.data)
        targets_before += len(form.weight)
    return indexed(
        source_count(forms[0]),
        np.concatenate(shifted_groups),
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
    target_start = np.array([0, len(weight)])
    base = np.array([(shares * form.base).sum()])
    return indexed(source_count(form), groups, form.target, form.data, weight, target_start, base)


def with_hazards(form: Form, group: Ints, target: Ints, hazards: Floats) -> Form:
    """The form with these hazards per unit on its edges, as `edge_places` lists them."""
    edge_start = starts(np.bincount(group, minlength=len(form.groups)))
    groups = form.groups.copy()
    groups[:, KIND] = RATES
    groups[:, BEGIN] = edge_start[:-1]
    groups[:, END] = edge_start[1:]
    groups[:, OFFSET] = 2 * edge_start[:-1]
    chances = -np.expm1(-hazards)
    data = np.column_stack([hazards, chances]).ravel()
    return form._replace(groups=groups, target=target.astype(np.uint32), data=data)


def sure_under(form: Form, x: Floats) -> Form:
    """The form in which plan x's parts of a unit are sure wherever a whole unit is, as
    1 − (1 − p)^x has it at p = 1. Only a relaxation takes such a part at its hazard."""
    parts = x[(x > 0) & (x < 1)]
    if not parts.size or not (form.data == SURE).any():
        return form
    group, _, data_at = edge_places(form)
    rate_at = data_at[_is_linear(form.groups[group, KIND])]
    sure_at = rate_at[form.data[rate_at] >= SURE]
    data = form.data.copy()
    data[sure_at] = SURE / max(parts.min(), _LEAST_PART)
    return form._replace(data=data)


# Reading a form's edges.


def _is_linear(kinds: Ints) -> Flags:
    return np.isin(kinds, (RATES, SHARED))


def edge_places(form: Form) -> tuple[Ints, Ints, Ints]:
    """For each edge that a group uses: the group, the target, and where its data begins."""
    groups = form.groups
    edge_start = starts(groups[:, END] - groups[:, BEGIN])
    group = owners(edge_start)
    place = np.arange(len(group)) - edge_start[group]
    target = form.target[groups[group, BEGIN] + place].astype(np.int64)
    data_per_edge = np.where(groups[:, KIND] <= BETA, 2, 0)
    return group, target, groups[group, OFFSET] + data_per_edge[group] * place


def weight_matrix(form: Form) -> sp.csr_array:
    """Scenarios × targets."""
    targets = len(form.weight)
    entries = (form.weight, np.arange(targets), form.target_start)
    return sp.csr_array(entries, (len(form.base), targets), copy=True)


def linear_hazards(form: Form) -> tuple[sp.csr_array, sp.csr_array] | None:
    """The hazards per unit, sources × targets, and the weights; None unless they are linear."""
    if not _is_linear(form.groups[:, KIND]).all():
        return None
    shape = (source_count(form), len(form.weight))
    group, target, data_at = edge_places(form)
    entries = (form.data[data_at], (form.groups[group, SOURCE], target))
    return sp.csr_array(entries, shape), weight_matrix(form)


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


def saturation(form: Form) -> Floats:
    """Per source, the whole number of units past which nothing changes; inf if there is none."""
    enough = np.zeros(source_count(form))
    _saturate(form.groups, form.data, enough)
    return enough


@lean_kernel
def _saturate(groups: Ints, data: Floats, enough: Floats) -> None:
    """Raise `enough`, which has an entry for each source, to what each of its groups can use."""
    for g in range(len(groups)):
        kind = groups[g, KIND]
        source = groups[g, SOURCE]
        if kind > SHARED:
            enough[source] = max(enough[source], float(groups[g, SIZE]))
        elif kind == BETA:
            enough[source] = np.inf
        else:
            rate_count = groups[g, END] - groups[g, BEGIN] if kind == RATES else 1
            for i in range(rate_count):
                hazard = data[groups[g, OFFSET] + 2 * i]
                if hazard >= SURE:
                    enough[source] = max(enough[source], 1.0)
                elif hazard > 0:
                    enough[source] = np.inf
                    break


# Valuing a plan.


def values(form: Form, x: Floats) -> Floats:
    """f_k(x) for every scenario."""
    if len(form.weight) > _MANY_TARGETS:
        groups_in_use = form.groups[_groups_of(form, np.flatnonzero(x != 0))]
        edges_in_use = int((groups_in_use[:, END] - groups_in_use[:, BEGIN]).sum())
        is_sparse = edges_in_use * _TARGETS_PER_EDGE < len(form.weight)
        if is_sparse and _is_linear(groups_in_use[:, KIND]).all():
            return _values_by_edge(form._replace(groups=groups_in_use), x)
    return totals(form, reached(form, exposures(form, x)))


def exposures(form: Form, x: Floats) -> Floats:
    """z_t for every target."""

    def exposures_from(span: tuple[int, int]) -> Floats:
        first, last = span
        groups = form.groups[first:last]
        z = np.zeros(len(form.weight))
        has_nonlinear = scatter(groups, form.target, form.data, 2, x, z)
        if has_nonlinear:
            _scatter_nonlinear(groups, form.target, form.data, x, z)
        return z

    edges = len(form.target)
    targets = len(form.weight)
    sources_in_use = np.count_nonzero(x)
    share_in_use = sources_in_use / max(len(x), 1)
    count_work(OVERHEAD + 2 * share_in_use * edges + 5 * targets + len(form.groups))

    spans = halves(form)
    is_sparse = edges * sources_in_use < _THREADED_EDGES_PER_TARGET * len(x) * targets
    if len(spans) == 1 or is_sparse:
        return exposures_from((0, len(form.groups)))
    first_half, second_half = in_threads(exposures_from, spans)
    return np.add(first_half, second_half, out=first_half)


def halves(form: Form) -> list[tuple[int, int]]:
    """The groups as two runs of equal work, on any machine, so that sums round alike; or as one."""
    count = len(form.groups)
    if len(form.target) <= THREADED_EDGES or count < 2 or one_thread.get():
        return [(0, count)]
    middle_edge = (form.groups[0, BEGIN] + form.groups[-1, END]) // 2
    middle = bisect.bisect(form.groups[:, BEGIN], middle_edge)
    return [(0, middle), (middle, count)]


@lean_kernel
def scatter(groups: Ints, target: Array, data: Floats, stride: int, x: Floats, z: Floats) -> bool:
    """Add the linear hazards under plan x to the exposures z; returns whether there are others.

    `stride` is the step from one edge's rate to the next. Indexes are unsigned, so that none needs
    a test for being negative.
    """
    has_nonlinear = False
    for g in range(len(groups)):
        units = x[groups[g, SOURCE]]
        kind = groups[g, KIND]
        if kind != RATES and kind != SHARED:
            has_nonlinear = True
        elif units != 0:
            at = np.uint64(groups[g, OFFSET])
            step = np.uint64(stride if kind == RATES else 0)
            for e in range(np.uint64(groups[g, BEGIN]), np.uint64(groups[g, END])):
                z[target[e]] += data[at] * units
                at += step
    return has_nonlinear


@lean_kernel
def _scatter_nonlinear(groups: Ints, target: Array, data: Floats, x: Floats, z: Floats) -> None:
    """Add the hazards that `scatter` leaves out."""
    for g in range(len(groups)):
        units = x[groups[g, SOURCE]]
        if units == 0:
            continue
        targets = target[groups[g, BEGIN] : groups[g, END]]
        if groups[g, KIND] == BETA:
            parameters = data[groups[g, OFFSET] :]
            for i in range(len(targets)):
                z[targets[i]] += beta_hazard(parameters[2 * i], parameters[2 * i + 1], units)
        elif groups[g, KIND] > SHARED:
            hazard = group_hazard(groups, data, g, units)
            for i in range(len(targets)):
                z[targets[i]] += hazard


def reached(form: Form, exposure: Floats) -> Floats:
    """w_t (1 − exp(−z_t)), written over `exposure` to spare memory."""
    _reach_in_place(exposure, form.weight)
    return exposure


@lean_kernel
def _reach_in_place(exposure: Floats, weight: Floats) -> None:
    """Both arrays are per target. Neighbours often have one exposure, and then share one expm1."""
    last_exposure = 0.0
    chance = 0.0
    for t in range(len(exposure)):
        if exposure[t] != 0:
            if exposure[t] != last_exposure:
                last_exposure = exposure[t]
                chance = -math.expm1(-last_exposure)
            exposure[t] = weight[t] * chance


def totals(form: Form, per_target: Floats) -> Floats:
    """Per-target amounts summed, pairwise, within each scenario, on top of its base."""
    sizes = np.diff(form.target_start)
    if len(sizes) > 1 and sizes.min() == sizes.max():
        sums = per_target.reshape(len(sizes), -1).sum(axis=1)
    else:
        spans = itertools.pairwise(form.target_start.tolist())
        sums = [per_target[begin:end].sum() for begin, end in spans]
    with_base: Floats = form.base + sums
    return with_base


def _groups_of(form: Form, sources: Ints) -> Ints:
    """The groups of these sources, in the form's order."""
    first = form.source_start[sources]
    group_start = starts(form.source_start[sources + 1] - first)
    owner = owners(group_start)
    place = np.arange(len(owner)) - group_start[owner]
    return np.sort(form.by_source[first[owner] + place])


def _values_by_edge(form: Form, x: Floats) -> Floats:
    """`values` for linear hazards, without an array of all the targets."""
    group, target, data_at = edge_places(form)
    if not len(target):
        return form.base.copy()
    count_work(3 * OVERHEAD + 40 * len(target))
    hazard = form.data[data_at] * x[form.groups[:, SOURCE]][group]

    # A key has the target in its upper 32 bits and the edge in its lower 32. Sorting such keys is
    # several times quicker than `argsort`.
    keys = np.sort(target << 32 | np.arange(len(target)))
    sorted_target = keys >> 32
    sorted_edge = keys & 0xFFFFFFFF
    first_edges = np.flatnonzero(np.diff(sorted_target, prepend=-1))
    exposure = np.add.reduceat(hazard[sorted_edge], first_edges)

    touched = sorted_target[first_edges]
    touched_only = form._replace(target_start=np.searchsorted(touched, form.target_start))
    return totals(touched_only, form.weight[touched] * -np.expm1(-exposure))
