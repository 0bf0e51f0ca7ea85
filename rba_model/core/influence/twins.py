"""Smaller forms: without some targets, or with one for all that have the same edges."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, Flags, Floats, owners, starts
from . import building
from . import form as forms
from .form import BEGIN, BETA, END, KIND, OFFSET, SHARED, SIZE, SOURCE, TABLE, Form

# The shifts and factors with which SplitMix64 mixes its bits (Steele, Lea and Flood 2014).
_MIXING_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
# Two unrelated starts give two hashes of 64 bits each.
_SALTS = (1, 0x9E3779B97F4A7C15)


def with_targets(form: Form, kept: Flags) -> Form:
    """The form with only these targets, in arrays that hold nothing else."""
    group, target, data_at = forms.edge_places(form)
    edge_is_kept = kept[target]
    edge_counts = np.bincount(group[edge_is_kept], minlength=len(form.groups))
    edge_start = starts(edge_counts)
    groups = form.groups.copy()
    groups[:, BEGIN] = edge_start[:-1]
    groups[:, END] = edge_start[1:]

    # Groups whose edges share their data keep their offsets, so the old data stays for them. The
    # pairs of the other groups' edges go after it.
    has_pairs = groups[:, KIND] <= BETA
    shared_data = np.zeros(0) if has_pairs.all() else form.data
    pair_at = data_at[edge_is_kept & has_pairs[group]]
    pairs = np.column_stack([form.data[pair_at], form.data[pair_at + 1]])
    groups[has_pairs, OFFSET] = len(shared_data) + 2 * starts(edge_counts[has_pairs])[:-1]

    new_number = starts(kept)
    return building.indexed(
        forms.source_count(form),
        groups[edge_counts > 0],
        target=new_number[target[edge_is_kept]].astype(np.uint32),
        data=np.append(shared_data, pairs),
        weight=form.weight[kept],
        target_start=new_number[form.target_start],
        base=form.base,
    )


def _hashed(*columns: Array, salt: int) -> Array:
    """A hash of each row of these columns, whose entries must have 64 bits."""
    state = np.full(len(columns[0]), salt, np.uint64)
    for column in columns:
        state += np.ascontiguousarray(column).view(np.uint64)
        for shift, factor in _MIXING_ROUNDS:
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state


def _sums(hashes: Array, owner: Array, count: int) -> Array:
    """Each owner's sum of hashes, which does not depend on their order."""
    total = np.zeros(count, np.uint64)
    np.add.at(total, owner, hashes)
    return total


def _group_signatures(form: Form, salt: int) -> Array:
    """Per group, a hash of its source, its kind and the data that its edges share."""
    groups = form.groups
    shared_count = np.zeros(len(groups), np.int64)
    shared_count[groups[:, KIND] == SHARED] = 1
    is_table = groups[:, KIND] == TABLE
    shared_count[is_table] = groups[is_table, SIZE] + 1

    shared_start = starts(shared_count)
    group = owners(shared_start)
    place = np.arange(len(group)) - shared_start[group]
    entry_hashes = _hashed(place, form.data[groups[group, OFFSET] + place], salt=salt)
    data_hashes = _sums(entry_hashes, group, len(groups))
    return _hashed(groups[:, SOURCE], groups[:, KIND], groups[:, SIZE], data_hashes, salt=salt)


def _signatures(form: Form) -> list[Array]:
    """For each salt and target, a hash of its edges' sources and hazards."""
    group, target, data_at = forms.edge_places(form)
    with_pair = np.flatnonzero((form.groups[:, KIND] <= BETA)[group])
    pairs = (form.data[data_at[with_pair]], form.data[data_at[with_pair] + 1])
    signatures = []
    for salt in _SALTS:
        edge_hashes = _group_signatures(form, salt)[group]
        edge_hashes[with_pair] = _hashed(edge_hashes[with_pair], *pairs, salt=salt)
        signatures.append(_sums(edge_hashes, target, len(form.weight)))
    return signatures


def distinct_targets(form: Form, classes: Floats | None = None) -> tuple[Form, sp.csr_array]:
    """One scenario with a target of weight 1 for each distinct set of edges, and each scenario's
    weights on those. Targets of different `classes` stay apart.

    Twins are found by 128 bits of hash, so that a mistake is rarer than a fault of the machine.
    """
    weighted = np.flatnonzero(form.weight > 0)
    keys = [signature[weighted] for signature in _signatures(form)]
    if classes is not None:
        keys.append(classes[weighted])

    # Sorting puts twins side by side, and the first of each run stands for them all.
    order = np.lexsort(keys)
    sorted_targets = weighted[order]
    begins_run = np.ones(len(weighted), bool)
    begins_run[1:] = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    representatives = sorted_targets[begins_run]
    kept = np.zeros(len(form.weight), bool)
    kept[representatives] = True

    all_scenarios = building.mixed(form, np.ones(len(form.base)))
    merged = with_targets(all_scenarios, kept)
    merged = merged._replace(weight=np.ones(len(representatives)), base=np.zeros(1))

    run = np.cumsum(begins_run) - 1
    column = starts(kept)[representatives][run]
    scenario = owners(form.target_start)[sorted_targets]
    entries = (form.weight[sorted_targets], (scenario, column))
    return merged, sp.csr_array(entries, (len(form.base), len(representatives)))
