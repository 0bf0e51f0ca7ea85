"""Maximal covering by annealing on interchanges, each valued in constant time from tables that are
kept up to date (Resende and Werneck 2007).

>>> import numpy as np, rba_model as rba
>>> edges = np.random.default_rng(0).random((300, 300)) < 0.04
>>> rba.Problem(rba.Bipartite(edges), 20).solve().value > 230
True
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.jit import helper, in_threads, lean_kernel, subroutine
from ..state import Search
from ..steps import as_step, counts_units
from .annealing import random_share

# In entries visited, for each chain, and at most this many for each edge and site.
_WORK, _WORK_PER_CHOICE, _CHAINS, _STAGES = 750_000_000, 250, 2, 40
# Temperatures, as shares of what one site covers on average.
_HOT, _COLD = 0.03, 0.005
_FAR_MOVES, _FEWEST_SOURCES, _MOST_ENTRIES = 0.15, 200, 10_000_000


class Map(NamedTuple):
    start: Ints
    target: Array  # 32 bits, to stay in the cache
    back: Ints
    source: Array
    weight: Floats


class Sites(NamedTuple):
    """Moving the i-th site to source s gains `gain[s] + kept[i, s] − loss[i]`."""

    chosen: Ints
    best: Ints
    gain: Floats
    loss: Floats
    kept: Floats
    cover: Ints  # per target, how many sites cover it
    owner: Ints  # and the XOR of their places, which names the site when there is one
    change: Ints  # per target, during a move
    values: Floats  # now, and at best
    seed: Ints


@helper
def _recount(area: Map, sites: Sites, place: int, t: int, step: int) -> int:
    fewer, weight, work = sites.cover[t] - (step < 0), step * area.weight[t], 2
    sites.cover[t] += step
    sites.owner[t] ^= place
    if fewer <= 1:
        alone = place if fewer == 0 else sites.owner[t] ^ (place if step > 0 else 0)
        kept, own = sites.kept[alone], -weight if fewer else weight
        sites.loss[alone] += own
        sites.values[0] += 0.0 if fewer else weight
        for b in range(np.uint64(area.back[t]), np.uint64(area.back[t + 1])):
            s = np.uint64(area.source[b])
            kept[s] += own
            sites.gain[s] -= 0.0 if fewer else weight
        work += area.back[t + 1] - area.back[t]
    return work


@subroutine
def _move(area: Map, sites: Sites, place: int, source: int) -> int:
    old, work = sites.chosen[place], 0
    for own, step in ((source, 1), (old, -1)):
        for e in range(area.start[own], area.start[own + 1] if own >= 0 else 0):
            sites.change[area.target[e]] += step
    for own in (source, old):
        for e in range(area.start[own], area.start[own + 1] if own >= 0 else 0):
            t, work = area.target[e], work + 2
            if sites.change[t]:
                work += _recount(area, sites, place, t, sites.change[t])
                sites.change[t] = 0
    sites.chosen[place] = source
    return work


@lean_kernel
def _anneal(area: Map, sites: Sites, temperature: float, work: int) -> None:
    """Move a site to one that covers a target of its own, or any target, by Gibbs's rule."""
    seed, gain = sites.seed, sites.gain
    for place in range(len(sites.chosen)):
        if sites.chosen[place] < 0:
            _move(area, sites, place, sites.best[place])
    while work > 0:
        place, draw = int(random_share(seed) * len(sites.chosen)), random_share(seed)
        first, last = area.start[sites.chosen[place]], area.start[sites.chosen[place] + 1]
        t = int(random_share(seed) * len(area.weight))
        if draw > _FAR_MOVES and last > first:
            t = area.target[first + t % (last - first)]
        kept, loss, total, taker = sites.kept[place], sites.loss[place], 1.0, -1
        least = loss - 7 * temperature
        for b in range(np.uint64(area.back[t]), np.uint64(area.back[t + 1])):
            s = np.uint64(area.source[b])
            if gain[s] + kept[s] > least and area.source[b] != sites.chosen[place]:
                odds = math.exp(min((gain[s] + kept[s] - loss) / temperature, 200.0))
                total, work = total + odds, work - 15
                taker = area.source[b] if random_share(seed) * total < odds else taker
        work -= 40 + area.back[t + 1] - area.back[t]
        if taker >= 0:
            work -= _move(area, sites, place, taker)
            if sites.values[0] > sites.values[1]:
                sites.values[1] = sites.values[0]
                for own in range(len(sites.chosen)):
                    sites.best[own] = sites.chosen[own]


def is_maximal_covering(search: Search) -> bool:
    feasible, scenarios = search.feasible_set, search.scenarios
    if not (counts_units(search) and feasible.plain and scenarios.count == 1):
        return False
    costs, incidence = feasible.cost[feasible.upper > feasible.lower], scenarios.incidence
    sized = len(costs) >= _FEWEST_SOURCES and 2 <= feasible.units <= _MOST_ENTRIES / len(costs)
    return bool(sized and incidence and incidence.sure and costs.min() == costs.max() > 0)


@as_step("interchange", when=lambda s: s.best is not None and is_maximal_covering(s))
def interchange(search: Search, effort: float) -> None:
    feasible, incidence, x = search.feasible_set, search.scenarios.incidence, search.best
    assert incidence and x is not None
    free = np.flatnonzero(feasible.upper > feasible.lower)
    open_ = np.flatnonzero(feasible.lower @ incidence.hazards == 0)
    edges, weight = incidence.hazards[free][:, open_], incidence.weights.toarray()[0, open_]
    first = np.argsort(-x[free], kind="stable")[: int(feasible.units)]
    back, count = edges.tocsc(), len(first)
    indexes = (edges.indptr, edges.indices, back.indptr, back.indices)
    area = Map(*map(np.asarray, indexes, [np.int64, np.int32] * 2), weight)  # type: ignore[call-arg]
    if not (typical := weight[edges[first].indices].sum() / count):
        return
    chains = [
        Sites(
            chosen=np.full(count, -1),
            best=first.copy(),
            gain=(edges > 0) @ weight,
            loss=np.zeros(count),
            kept=np.zeros((count, len(free))),
            cover=np.zeros(len(weight), np.int64),
            owner=np.zeros(len(weight), np.int64),
            change=np.zeros(len(weight), np.int64),
            values=np.zeros(2),
            seed=seed,
        )
        for seed in search.rng.integers(1, 2**31 - 1, (_CHAINS, 1))
    ]
    stages = int(_STAGES * max(effort, 1))
    work = int(effort * min(_WORK, _WORK_PER_CHOICE * edges.nnz * count) / stages)
    for temperature in (typical * np.geomspace(_HOT, _COLD, stages)).tolist():
        in_threads(lambda sites, heat=temperature: _anneal(area, sites, heat, work), chains)  # type: ignore[misc]
        search.clock.work += 2 * work
        x = feasible.lower.copy()
        x[free[max(chains, key=lambda sites: sites.values[1]).best]] += 1
        search.score(x)
        if search.done:
            return
