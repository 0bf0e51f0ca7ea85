"""The one compiled form: f_k(x) = base_k + Σ_t w_t (1 − exp(−z_t)), z_t = Σ_s hazard_st(x_s).

Here k is a scenario, s a source and t a target. w_t is the target's weight, and z_t its exposure.
A *group* is a run of edges from one source, in one scenario, whose hazard has one kind. Every
target belongs to one scenario.

In kernels, g is a group, e an edge, and i an edge's place within its group. `groups`, `target` and
`data` are a form's arrays, x has an entry for each source, and z one for each target.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, Flags, Floats, Ints, common_unit, owners, starts
from ...base.jit import helper, lean_kernel
from .beta import beta_hazard

# The hazard of p = 1. 1 − exp(−40) is exactly 1 in floating point, so no infinity is needed.
SURE = 40.0
# Below this many edges, starting a thread costs more than it saves.
THREADED_EDGES = 400_000

# The columns of `Form.groups`. A group's edges are those from BEGIN up to END.
COLUMNS = 7
SOURCE, SCENARIO, KIND, BEGIN, END, OFFSET, SIZE = range(COLUMNS)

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


def rate(p: Floats) -> Floats:
    """−log(1 − p), capped at SURE."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-p), SURE)


def source_count(form: Form) -> int:
    return len(form.source_start) - 1


def is_linear(kinds: Ints) -> Flags:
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
    if not is_linear(form.groups[:, KIND]).all():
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


def grain(form: Form, saturation: Floats) -> float | None:
    """An amount of which every whole plan's value is a multiple, if there is one."""
    # A target is won whole or not at all only if every edge is sure.
    if np.isinf(saturation).any() or (form.groups[:, KIND] == TABLE).any():
        return None
    return common_unit(np.append(form.weight, form.base) if form.base.any() else form.weight)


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
