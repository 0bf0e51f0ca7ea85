"""A floor under a cascade's spread that is linear in an attack on its arcs.

Give each arc one uniform number u. The arc is *safe* if u is under its lowest chance, and *weak* if
u lies between that and its usual chance. An attack takes the share c_e of arc e's range, and so
kills a weak arc with the chance c_e.

In each cascade, fix one path of safe and weak arcs to each node v that has one. The node survives
the attack with a chance of at least 1 − Σ c_e over its path's weak arcs. For any *credit* y_v from
0 to 1 it is then at least y_v (1 − Σ c_e). With the nodes' weights w, that gives

    spread(c) ≥ E[Σ_v w_v y_v] − Σ_e c_e load_e,

where load_e is the expected sum of w_v y_v over the nodes whose path has e as a weak arc.

Any paths and credits are valid, as long as they depend only on which arcs are safe and weak. Those
that make the floor tight near a *trial* attack are the shortest paths with its shares as lengths,
and full credit for the nodes that are less than 1 away.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.heap import pop, push
from ...base.jit import helper, kernel
from ...base.threads import in_threads
from .reverse_sets import GOLDEN, mixed_bits, uniform

# The credit falls smoothly around this length, over about this width. A sharp edge at 1 would give
# the highest floor at the trial attack, but a far lower one at its neighbours.
_HALF_CREDIT = 0.9
_WIDTH = 0.07
# Past this length the credit is under a thousandth, and is taken as 0.
_LONGEST = 1.4
# Every weak arc has at least this length, so that of two paths the safer is taken.
_LEAST_LENGTH = 1e-3
_NO_ARC = -1
# Cascades are run in this many chunks on any machine, and on threads from so many arcs on.
_CHUNKS = 2
_THREADED_ARCS = 2_000


class UnsureArcs(NamedTuple):
    start: Ints  # per node, and one more: where its arcs out begin
    head: Array  # per arc, uint32
    p: Floats  # per arc
    lowest: Floats  # per arc
    weights: Floats  # per node


class Loads(NamedTuple):
    credited: Floats  # per cascade: Σ w y
    load: Floats  # per arc, as a mean over the cascades
    visits: int  # of arcs, in all


@helper
def _credit(length: float) -> float:
    if length == 0:
        return 1.0
    return 1 / (1 + math.exp((length - _HALF_CREDIT) / _WIDTH))


@kernel
def _simulate(
    arcs: UnsureArcs,
    tail: Ints,
    trial: Floats,
    seeds: Ints,
    seeding: Floats,
    cap: float,
    seed: int,
    first: int,
    last: int,
) -> tuple[Floats, Floats, int]:
    """Cascades `first` to `last`, each by Dijkstra's method. Returns the fields of `Loads`, with
    the loads as sums. `tail` and `trial` are per arc, and `seeding` has each seed's chance.

    A cascade's credits are scaled down, if need be, so that its Σ w y is at most `cap`.
    """
    start, head, p, lowest, weights = arcs  # in the loop, each field would count a reference
    nodes = len(weights)
    credited = np.zeros(last - first)
    load = np.zeros(len(p))
    reached_in = np.full(nodes, -1)  # the last cascade that reached each node
    # These five are by the order in which nodes are reached.
    node_at = np.empty(nodes, np.int64)
    arc_into = np.empty(nodes, np.int64)
    length = np.empty(nodes)
    subtree = np.empty(nodes)
    is_weak = np.empty(nodes, np.bool_)
    place_of = np.empty(nodes, np.int64)
    waiting = np.empty(len(p) + 1, np.int64)  # a heap of weak arcs
    minus_length = np.empty(len(p))
    visits = 0
    for cascade in range(first, last):
        state = mixed_bits(np.uint64(seed) + np.uint64(cascade) * GOLDEN)
        reached = 0
        for i in range(len(seeds)):
            state += GOLDEN
            if uniform(state) < seeding[i]:
                reached_in[seeds[i]] = cascade
                node_at[reached] = seeds[i]
                arc_into[reached] = _NO_ARC
                is_weak[reached] = False
                length[reached] = 0.0
                reached += 1

        done = 0
        queued = 0
        while done < reached or queued > 0:
            if done == reached:
                arc = pop(waiting, queued, minus_length)
                queued -= 1
                if reached_in[head[arc]] == cascade:
                    continue
                reached_in[head[arc]] = cascade
                node_at[reached] = head[arc]
                arc_into[reached] = arc
                is_weak[reached] = True
                length[reached] = -minus_length[arc]
                reached += 1
            node = node_at[done]
            place_of[node] = done
            visits += 1 + start[node + 1] - start[node]
            for arc in range(start[node], start[node + 1]):
                state += GOLDEN
                u = uniform(state)
                if u >= p[arc] or reached_in[head[arc]] == cascade:
                    continue
                if u < lowest[arc]:  # a safe arc has no length, so its head is next
                    reached_in[head[arc]] = cascade
                    node_at[reached] = head[arc]
                    arc_into[reached] = arc
                    is_weak[reached] = False
                    length[reached] = length[done]
                    reached += 1
                elif length[done] + trial[arc] < _LONGEST:
                    minus_length[arc] = -(length[done] + trial[arc] + _LEAST_LENGTH)
                    push(waiting, queued, arc, minus_length)
                    queued += 1
            done += 1

        total = 0.0
        for i in range(reached):
            subtree[i] = weights[node_at[i]] * _credit(length[i])
            total += subtree[i]
        scale = 1.0 if total <= cap else cap / total
        credited[cascade - first] = scale * total
        # A node comes after its parent, so going backwards sums each subtree before it is used.
        for i in range(reached - 1, -1, -1):
            if arc_into[i] != _NO_ARC:
                subtree[place_of[tail[arc_into[i]]]] += subtree[i]
                if is_weak[i]:
                    load[arc_into[i]] += scale * subtree[i]
    return credited, load, visits


def loads(
    arcs: UnsureArcs,
    tail: Ints,
    trial: Floats,
    seeding: Floats,
    cap: float,
    seed: int,
    cascades: int,
) -> Loads:
    """From independent cascades. `seeding` has each node's chance of being a seed."""
    seeds = np.flatnonzero(seeding)
    ends = [cascades * chunk // _CHUNKS for chunk in range(_CHUNKS + 1)]

    def chunk_of(span: tuple[int, int]) -> tuple[Floats, Floats, int]:
        return _simulate(arcs, tail, trial, seeds, seeding[seeds], float(cap), seed, *span)

    chunks = in_threads(chunk_of, itertools.pairwise(ends), len(arcs.p) > _THREADED_ARCS)
    credited, load, visits = zip(*chunks)
    return Loads(np.concatenate(credited), sum(load[1:], load[0]) / cascades, int(sum(visits)))
