"""A form's hazards at a few amounts of each source, edge by edge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Floats, Ints, starts
from .form import (
    BETA,
    KIND,
    OFFSET,
    SIZE,
    SOURCE,
    STEP,
    SURE,
    TABLE,
    Form,
    edge_places,
    is_linear,
    source_count,
)


class HazardTable(NamedTuple):
    """At its source's k-th amount, edge e has the hazard rate[e] · profiles[profile[e], k].

    The first profiles are the sources' amounts themselves, for hazards in proportion to the units.
    Each group whose hazard moves in levels has one more.
    """

    start: Ints  # per source, and one more: where its edges begin
    head: Array  # per edge, uint32
    rate: Floats  # per edge
    profile: Ints  # per edge
    profiles: Floats  # profiles × amounts


def can_be_tabulated(form: Form) -> bool:
    """The hazards of an unsure chance would need a profile for each edge."""
    return not (form.groups[:, KIND] == BETA).any()


def last_levels(form: Form) -> Floats:
    """Per source, the units past which its hazards are level or in proportion to the units."""
    in_levels = form.groups[form.groups[:, KIND] >= TABLE]
    levels = np.zeros(source_count(form))
    np.maximum.at(levels, in_levels[:, SOURCE], in_levels[:, SIZE])
    return levels


def hazard_table(form: Form, amounts: Floats) -> HazardTable:
    """`amounts` has a row for each source."""
    sources = source_count(form)
    group, target, data_at = edge_places(form)
    source = form.groups[group, SOURCE]
    in_levels = ~is_linear(form.groups[:, KIND])
    is_proportional = ~in_levels[group]

    rate = np.ones(len(group))
    rate[is_proportional] = form.data[data_at[is_proportional]]
    profile_of_group = sources + np.cumsum(in_levels) - 1
    profile = np.where(is_proportional, source, profile_of_group[group])

    by_source = np.argsort(source, kind="stable")
    return HazardTable(
        start=starts(np.bincount(source, minlength=sources)),
        head=target[by_source].astype(np.uint32),
        rate=rate[by_source],
        profile=profile[by_source],
        profiles=np.vstack([amounts, _level_profiles(form.groups[in_levels], form.data, amounts)]),
    )


def _level_profiles(groups: Ints, data: Floats, amounts: Floats) -> Floats:
    """`group_hazard` for these groups, at each amount of their sources."""
    units = amounts[groups[:, SOURCE]]
    size = groups[:, SIZE, None]
    profiles = np.where(units >= size, SURE, 0.0)
    is_table = groups[:, KIND] != STEP
    level = np.minimum(units, size)[is_table].astype(np.int64)
    profiles[is_table] = data[groups[is_table, OFFSET, None] + level]
    return profiles
