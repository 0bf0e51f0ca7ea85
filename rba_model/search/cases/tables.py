"""The hazards and the curves of models that are no bipartite graphs, as the chain reads them."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats, Ints, owners
from ...core.curves.by_target import Curves
from ...core.curves.shapes import AT_LEAST, BEND, KIND, OWN, POINTS, SIZE
from ...core.curves.shipped import tabulated_heights
from ...core.influence import valuing
from ...core.influence.hazard_table import HazardTable, hazard_table
from ...core.master.part import joined_curves
from ...sets.combined.cases import Case
from .pool import Tables

# All curves together get about the first number of steps, and each between the other two.
_STEPS = 200_000
_FEWEST_STEPS = 64
_MOST_STEPS = 1024
# A user's curve may jump at the very exposure that a plan gives, so it is read a little further on.
_PAST_A_JUMP = 1.015


def no_tables() -> Tables:
    return Tables(
        rate=np.zeros((0, 0)),
        profile=np.zeros((0, 0), np.int64),
        profiles=np.zeros((0, 0)),
        curve=np.zeros((0, 0), np.int64),
        size=np.zeros(0),
        heights=np.zeros((0, 0)),
    )


def tables_of(
    cases: list[Case], hazards: list[HazardTable], amounts: Floats, plan: Floats
) -> Tables:
    """`hazards` are the cases' own at these amounts, when no source fails. The curves are listed
    most finely at about this plan's exposures."""
    rates = []
    profile_numbers = []
    profiles: list[Floats] = []
    for case, working in zip(cases, hazards):
        layers = [working, working]
        if case.cells.all_failed is not None:
            layers[1] = _on_edges_of(working, hazard_table(case.cells.all_failed, amounts))
        numbers = []
        for layer in layers:
            numbers.append(layer.profile + sum(map(len, profiles)))
            profiles.append(layer.profiles)
        rates.append([layer.rate for layer in layers])
        profile_numbers.append(numbers)

    parts = [case.cells.part for case in cases]
    cells = np.array([len(part.form.weight) for part in parts])
    curves = joined_curves(parts).with_dips
    curve = np.zeros((len(cases), cells.max()), np.int64)
    curve[np.arange(cells.max()) < cells[:, None]] = curves.of
    size = _sizes(curves, np.concatenate([valuing.exposures(part.form, plan) for part in parts]))
    return Tables(
        rate=np.hstack(rates),
        profile=np.hstack(profile_numbers),
        profiles=np.vstack(profiles),
        curve=curve,
        size=size,
        heights=_heights(curves, size),
    )


def _on_edges_of(working: HazardTable, failed: HazardTable) -> HazardTable:
    """A failed source's edges are among its working ones. It has no hazard on the others."""
    targets = int(working.head.max(initial=0)) + 1

    def keys(table: HazardTable) -> Ints:
        return owners(table.start) * targets + table.head

    working_keys = keys(working)
    by_key = np.argsort(working_keys, kind="stable")
    places = by_key[np.searchsorted(working_keys, keys(failed), sorter=by_key)]
    rate = np.zeros(len(working.rate))
    rate[places] = failed.rate
    profile = np.zeros(len(working.rate), np.int64)
    profile[places] = failed.profile
    return working._replace(rate=rate, profile=profile, profiles=failed.profiles)


def _sizes(curves: Curves, exposures: Floats) -> Floats:
    """Per curve, its exposed targets' mean exposure. One made of pieces keeps its own size, which
    is where its step is."""
    table = curves.shapes.table
    total = np.bincount(curves.of, exposures, len(table))
    exposed = np.bincount(curves.of, exposures > 0, len(table))
    is_smooth = ~np.isin(table[:, KIND], (AT_LEAST, POINTS))
    sizes: Floats = table[:, SIZE].copy()
    return np.divide(total, exposed, out=sizes, where=is_smooth & (exposed > 0))


def _heights(curves: Curves, size: Floats) -> Floats:
    # An even number, so that a curve's size, where a step may be, is one of the exposures.
    steps = 2 * int(np.clip(_STEPS / len(size), _FEWEST_STEPS, _MOST_STEPS) / 2)
    shares = np.minimum(np.arange(steps + 2), steps - 0.5) / steps
    exposures = np.outer(size, shares / (1 - shares))
    table = curves.shapes.table
    may_jump = (table[:, KIND] == OWN) & (table[:, BEND] != 0)
    exposures[may_jump] *= _PAST_A_JUMP
    shapes = curves.shapes._replace(of=np.repeat(np.arange(len(size)), steps + 2))
    return tabulated_heights(shapes, exposures.ravel()).reshape(exposures.shape)


def heights_at(tables: Tables, case: int, exposures: Floats) -> Floats:
    """Per target of the case, as the chain has them."""
    curve = tables.curve[case]
    place = (tables.heights.shape[1] - 2) * exposures / (exposures + tables.size[curve])
    step = place.astype(np.int64)
    below = tables.heights[curve, step]
    heights: Floats = below + (place - step) * (tables.heights[curve, step + 1] - below)
    return heights
