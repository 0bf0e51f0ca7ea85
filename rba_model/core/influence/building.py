"""Making a form: from a model's edges, or from other forms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array, Flags, Floats, Ints, all_equal, starts
from .form import (
    BEGIN,
    BETA,
    COLUMNS,
    END,
    KIND,
    OFFSET,
    RATES,
    SCENARIO,
    SHARED,
    SIZE,
    SOURCE,
    SURE,
    Form,
    edge_places,
    is_linear,
    rate,
    source_count,
)

# A part of a unit counts as at least this, so that SURE divided by it stays finite.
_LEAST_PART = 1e-280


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
    groups = np.zeros((len(edge_start) - 1, COLUMNS), np.int64)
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
    shift = np.zeros(COLUMNS, np.int64)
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
        groups.reshape(-1, COLUMNS),
        targets.ravel(),
        data=np.stack([rate(draws), draws], axis=-1).ravel(),
        weight=np.tile(weight, draw_count),
        target_start=np.arange(draw_count + 1) * len(weight),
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
    target_start: Ints,
    base: Floats,
) -> Form:
    """A form with its indexes by scenario and by source."""
    group_start = starts(np.bincount(groups[:, SCENARIO], minlength=len(base)))
    source = np.ascontiguousarray(groups[:, SOURCE])
    source_start = starts(np.bincount(source, minlength=sources))
    by_source = np.argsort(source, kind="stable")
    return Form(
        groups, group_start, by_source, source_start, target, data, weight, target_start, base
    )


# Forms from other forms.


def relabelled(form: Form, positions: Ints, sources: int) -> Form:
    """The same form, with source i moved to `positions[i]` among `sources` sources."""
    groups = form.groups.copy()
    groups[:, SOURCE] = positions[groups[:, SOURCE]]
    return indexed(
        sources, groups, form.target, form.data, form.weight, form.target_start, form.base
    )


def without_sources(form: Form, dropped: Flags) -> Form:
    """The form in which the units on these sources do nothing."""
    groups = form.groups[~dropped[form.groups[:, SOURCE]]]
    return indexed(
        len(dropped), groups, form.target, form.data, form.weight, form.target_start, form.base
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
    rate_at = data_at[is_linear(form.groups[group, KIND])]
    sure_at = rate_at[form.data[rate_at] >= SURE]
    data = form.data.copy()
    data[sure_at] = SURE / max(parts.min(), _LEAST_PART)
    return form._replace(data=data)
