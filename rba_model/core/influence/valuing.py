"""A plan's exposures and values under a form. The symbols are those of `form.py`."""

from __future__ import annotations

import bisect
import itertools
import math

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, Floats, Ints, owners, starts
from ...base.jit import lean_kernel
from ...base.threads import in_threads, one_thread
from ...base.work import OVERHEAD, count_work
from .beta import beta_hazard
from .form import (
    BEGIN,
    BETA,
    END,
    KIND,
    OFFSET,
    RATES,
    SHARED,
    SOURCE,
    THREADED_EDGES,
    Form,
    edge_places,
    extra_hazard,
    group_hazard,
    is_linear,
)

# Among so many targets, with this many for each edge in use, sorting those edges beats a full pass.
_MANY_TARGETS = 200_000
_TARGETS_PER_EDGE = 20
# A second thread's array of exposures pays only with this many edges in use for each target.
_THREADED_EDGES_PER_TARGET = 2


def values(form: Form, x: Floats) -> Floats:
    """f_k(x) for every scenario."""
    if len(form.weight) > _MANY_TARGETS:
        groups_in_use = form.groups[_groups_of(form, np.flatnonzero(x != 0))]
        edges_in_use = int((groups_in_use[:, END] - groups_in_use[:, BEGIN]).sum())
        is_sparse = edges_in_use * _TARGETS_PER_EDGE < len(form.weight)
        if is_sparse and is_linear(groups_in_use[:, KIND]).all():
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


def hazards_by_source(form: Form, x: Floats, sources: Ints) -> sp.csr_array:
    """These sources × the targets: what each adds to z_t under plan x."""
    row_of = np.full(len(x), -1)
    row_of[sources] = np.arange(len(sources))
    groups = form.groups[_groups_of(form, sources)]
    group, target, _ = edge_places(form._replace(groups=groups))
    hazards = np.empty(len(target))
    _fill_hazards(groups, form.data, x, hazards)
    rows = row_of[groups[group, SOURCE]]
    return sp.csr_array((hazards, (rows, target)), (len(sources), len(form.weight)))


@lean_kernel
def _fill_hazards(groups: Ints, data: Floats, x: Floats, hazards: Floats) -> None:
    """`hazards` has an entry for each edge of these groups, in their order."""
    at = 0
    for g in range(len(groups)):
        for i in range(groups[g, END] - groups[g, BEGIN]):
            hazards[at] = extra_hazard(groups, data, g, i, 0.0, x[groups[g, SOURCE]])
            at += 1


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
