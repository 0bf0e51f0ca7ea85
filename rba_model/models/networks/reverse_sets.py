"""Reverse-reachable sets (Borgs et al. 2014): the nodes whose seeding would reach a random root.

Set i of N takes its root from the i-th of N equal slices of the node weight, so the sets are
independent and together unbiased. Each (set, node) pair has a random stream of its own: results do
not depend on threads, and two graphs that differ only in p share their coin flips.
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, Floats, Ints, starts
from ...base.jit import helper, kernel
from ...base.threads import in_threads
from ...core.influence.building import single
from ...core.influence.form import SHARED, Form

# From about so many arcs visited, the sets are drawn on threads, in this many chunks.
_THREADED_ARCS = 50_000
_CHUNKS = 8
# Where more than so many arcs into a node share a chance below this, a geometric leap to the next
# live one is quicker than a coin for each. Under the least chance, a leap would overflow.
_LEAP_DEGREE = 6
_LEAP_CHANCE = 0.2
_LEAST_LEAP_CHANCE = 1e-300
_LONGEST_LEAP = 4e9  # past any node's arcs, and still a whole number
# The score of a walk that had more members than its limit.
_GAVE_UP = -1.0
# SplitMix64's increment.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class InArcs(NamedTuple):
    start: Ints  # per node
    tail: Array  # uint32
    p: Floats
    leap: Floats  # per node: 1 / log(1 − p) if its many arcs share one small p, else 0
    cumulative_weight: Floats  # per node, ending at 1; empty if all weigh the same
    one_parent: bool  # linear threshold: at most one arc into a node is live


class Sets(NamedTuple):
    """The sets of two nodes or more, and per node the number of sets that hold it alone."""

    sizes: Ints
    members: Array
    alone: Ints


@helper
def mixed_bits(state: Any) -> Any:
    """SplitMix64's output function."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@helper
def uniform(state: Any) -> float:
    return (float(np.int64(mixed_bits(state) >> np.uint64(11))) + 0.5) * 2.0**-53


@helper
def _root(arcs: InArcs, quantile: float) -> int:
    """The node at this quantile of the node weight."""
    low = 0
    high = len(arcs.leap) - 1
    if not len(arcs.cumulative_weight):
        return min(int(quantile * (high + 1)), high)
    while low < high:
        middle = (low + high) // 2
        if arcs.cumulative_weight[middle] < quantile:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _walk(
    arcs: InArcs, seed: int, first: int, last: int, total: int, miss: Floats, limit: int
) -> tuple[Ints, Array, Ints, float]:
    """Draw sets `first` to `last`. With `miss`, each node's chance of not being seeded, only sum
    the chance that a set holds a seed. Otherwise keep them, or give up past `limit` members.

    `total` is the number of sets in all chunks. Returns the fields of `Sets`, and that sum.
    """
    start = arcs.start
    tail = arcs.tail
    p = arcs.p
    leap = arcs.leap
    nodes = len(leap)
    scoring = len(miss) > 0
    seen = np.zeros(nodes, np.uint32)  # the stamp of the last set that held each node
    queue = np.empty(nodes, np.uint32)
    sizes = np.empty(0 if scoring else last - first, np.int64)
    members = np.empty(1024, np.uint32)
    alone = np.zeros(0 if scoring else nodes, np.int64)
    kept = 0
    stored = 0
    score = 0.0
    for i in range(first, last):
        key = mixed_bits(np.uint64(seed) + np.uint64(i) * GOLDEN)
        stamp = i - first + 1
        queue[0] = _root(arcs, (i + uniform(key)) / total)
        seen[queue[0]] = stamp
        size = 1
        done = 0
        missed = miss[queue[0]] if scoring else 1.0
        while done < size and missed > 0:
            node = queue[done]
            done += 1
            state = mixed_bits(key + (np.uint64(node) + np.uint64(1)) * GOLDEN)
            e = start[node] - 1
            end = start[node + 1]
            # Each turn moves e to the next live arc into the node, or past the last.
            while e < end:
                state += GOLDEN
                if arcs.one_parent:
                    draw = uniform(state)
                    e += 1
                    while e < end and draw >= p[e]:
                        draw -= p[e]
                        e += 1
                elif leap[node] < 0:
                    e += 1 + int(min(math.log(uniform(state)) * leap[node], _LONGEST_LEAP))
                else:
                    e += 1
                    while e < end and uniform(state) >= p[e]:
                        state += GOLDEN
                        e += 1
                if e < end and seen[tail[e]] != stamp:
                    seen[tail[e]] = stamp
                    queue[size] = tail[e]
                    size += 1
                    if scoring:
                        missed *= miss[tail[e]]
                if arcs.one_parent:
                    break
        if scoring:
            score += 1 - missed
        elif size == 1:
            alone[queue[0]] += 1
        else:
            if stored + size > limit:
                return sizes[:0], members[:0], alone, _GAVE_UP
            if stored + size > len(members):
                larger = np.empty(2 * (stored + size), np.uint32)
                for j in range(stored):
                    larger[j] = members[j]
                members = larger
            for j in range(size):
                members[stored + j] = queue[j]
            sizes[kept] = size
            kept += 1
            stored += size
    return sizes[:kept], members[:stored], alone, score


def _walk_all(arcs: InArcs, seed: int, count: int, miss: Floats, limit: int) -> list[Any]:
    threaded = count * (1 + len(arcs.tail) / len(arcs.leap)) > _THREADED_ARCS
    chunks = _CHUNKS if threaded else 1
    ends = [count * chunk // chunks for chunk in range(chunks + 1)]
    return in_threads(
        lambda span: _walk(arcs, seed, span[0], span[1], count, miss, limit),
        itertools.pairwise(ends),
        threaded,
    )


def draw_sets(arcs: InArcs, seed: int, count: int, limit: int) -> Sets | None:
    """`count` sets, or None if they have more than `limit` members in all."""
    sizes, members, alone, scores = zip(*_walk_all(arcs, seed, count, np.zeros(0), limit))
    if _GAVE_UP in scores or sum(map(len, members)) > limit:
        return None
    return Sets(np.concatenate(sizes), np.concatenate(members), sum(alone[1:], alone[0]))


def share_reached(arcs: InArcs, seed: int, count: int, miss: Floats) -> float:
    """An unbiased estimate, from `count` sets, of the share of the node weight that is reached."""
    scores = [score for *_, score in _walk_all(arcs, seed, count, miss, 0)]
    return float(sum(scores) / count)


@kernel
def _by_node(sets: Sets) -> tuple[Ints, Array]:
    """Where each node's targets begin (nodes + 1,), and the targets: first a target for each kept
    set, and then one for all the sets that hold a node alone."""
    sizes, members, alone = sets
    start = np.zeros(len(alone) + 1, np.int64)
    for node in members:
        start[node + 1] += 1
    for node in range(len(alone)):
        start[node + 1] += start[node] + (alone[node] > 0)
    place = start.copy()
    target = np.empty(start[-1], np.uint32)
    at = 0
    for t in range(len(sizes)):
        for node in members[at : at + sizes[t]]:
            target[place[node]] = t
            place[node] += 1
        at += sizes[t]
    t = len(sizes)
    for node in range(len(alone)):
        if alone[node]:
            target[place[node]] = t
            t += 1
    return start, target


def sets_as_form(sets: Sets, rates: Floats, weight_of_a_set: float) -> Form:
    """The form with a target for each set; `rates` is each node's hazard per unit."""
    start, target = _by_node(sets)
    times_alone = sets.alone[sets.alone > 0].astype(np.float64)
    sets_per_target = np.append(np.ones(len(sets.sizes)), times_alone)
    weight = sets_per_target * weight_of_a_set
    return single(len(rates), SHARED, start, target, rates, weight, offset=np.arange(len(rates)))


def roots_of(sets: Sets) -> Ints:
    """For each target of `sets_as_form`, the node from which its sets were drawn."""
    first_members = sets.members[starts(sets.sizes)[:-1]]
    return np.append(first_members.astype(np.int64), np.flatnonzero(sets.alone))


def in_arcs(head: Ints, tail: Ints, p: Floats, weights: Floats, one_parent: bool) -> InArcs:
    """From arcs sorted by head."""
    degree = np.bincount(head, minlength=len(weights))
    start = starts(degree)
    leap = np.zeros(len(weights))
    fed = np.flatnonzero(degree)
    if len(fed):
        least = np.minimum.reduceat(p, start[fed])
        most = np.maximum.reduceat(p, start[fed])
        has_one_small_chance = (
            (least == most) & (least > _LEAST_LEAP_CHANCE) & (most < _LEAP_CHANCE)
        )
        leaps = has_one_small_chance & (degree[fed] > _LEAP_DEGREE)
        leap[fed[leaps]] = 1 / np.log1p(-most[leaps])
    cumulative = np.cumsum(weights) if np.ptp(weights) else np.zeros(0)
    if len(cumulative):
        cumulative /= cumulative[-1]
    return InArcs(start, tail.astype(np.uint32), p, leap, cumulative, one_parent)
