"""Reverse-reachable sets from a user's triggering-set sampler, in Python."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...base.checks import shown
from ...errors import InputError
from .reverse_sets import InArcs, Sets

Sampler = Callable[[Any, list[Any], np.random.Generator], Iterable[Any]]


def _roots(arcs: InArcs, nodes: int, count: int, rng: np.random.Generator) -> list[int]:
    """One node from each of `count` equal slices of the node weight."""
    quantiles = (np.arange(count) + rng.random(count)) / count
    if len(arcs.cumulative_weight):
        roots = np.searchsorted(arcs.cumulative_weight, quantiles)
    else:
        roots = (quantiles * nodes).astype(np.int64)
    return [min(root, nodes - 1) for root in roots.tolist()]


def _triggers(
    sampler: Sampler, label: Any, neighbours: dict[Any, int], rng: np.random.Generator
) -> Iterator[int]:
    """The in-neighbours that would activate a node. `neighbours` has their numbers by label."""
    if not neighbours:
        return
    chosen = sampler(label, list(neighbours), rng)
    if not np.iterable(chosen):
        raise InputError(
            f"The sampler returned {chosen!r} for node {shown(label)}, but must return a list of "
            "its in-neighbours."
        )
    for neighbour in chosen:
        if neighbour not in neighbours:
            raise InputError(
                f"The sampler put {shown(neighbour)} in the triggering set of node "
                f"{shown(label)}, but may only choose among its in-neighbours."
            )
        yield neighbours[neighbour]


def _sets(
    sampler: Sampler, arcs: InArcs, labels: list[Any], seed: int, count: int
) -> Iterator[list[int]]:
    rng = np.random.default_rng(seed)
    in_neighbours: dict[int, dict[Any, int]] = {}
    for root in _roots(arcs, len(labels), count, rng):
        members = [root]
        seen = {root}
        for node in members:  # a queue, which grows as it is read
            if node not in in_neighbours:
                tails = arcs.tail[arcs.start[node] : arcs.start[node + 1]].tolist()
                in_neighbours[node] = {labels[tail]: tail for tail in tails}
            for trigger in _triggers(sampler, labels[node], in_neighbours[node], rng):
                if trigger not in seen:
                    seen.add(trigger)
                    members.append(trigger)
        yield members


def draw_sets(
    sampler: Sampler, arcs: InArcs, labels: list[Any], seed: int, count: int, limit: int
) -> Sets | None:
    """As `reverse_sets.draw_sets`."""
    alone = np.zeros(len(labels), np.int64)
    kept = []
    stored = 0
    for members in _sets(sampler, arcs, labels, seed, count):
        if len(members) == 1:
            alone[members[0]] += 1
            continue
        kept.append(np.array(members, np.uint32))
        stored += len(members)
        if stored > limit:
            return None
    sizes = np.array([len(members) for members in kept], np.int64)
    return Sets(sizes, np.concatenate([*kept, np.zeros(0, np.uint32)]), alone)


def share_reached(
    sampler: Sampler, arcs: InArcs, labels: list[Any], seed: int, count: int, miss: Floats
) -> float:
    """As `reverse_sets.share_reached`."""
    sets = _sets(sampler, arcs, labels, seed, count)
    missed = sum(miss[members].prod() for members in sets)
    return 1 - float(missed) / count
