"""Maximal covering by annealing on interchanges, each valued in constant time from tables that are
kept up to date (Resende and Werneck 2007).

>>> import numpy as np, rba_model as rba
>>> edges = np.random.default_rng(0).random((300, 300)) < 0.04
>>> rba.Problem(rba.Bipartite(edges), 20).solve(work_limit=0.3).value > 230
True
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.jit import helper, lean_kernel, subroutine
from ...base.threads import in_threads
from ..state import Search
from ..steps import as_step, counts_units
from .annealing import random_share

# In entries visited, for each chain, and at most this many for each edge and site.
_WORK = 750_000_000
_WORK_PER_CHOICE = 250
_CHAINS = 2
_STAGES = 40
# Temperatures, as shares of what one site covers on average.
_HOT = 0.03
_COLD = 0.005
_FAR_MOVES = 0.15  # the share of moves that may go anywhere on the map
# A smaller map needs no tables, and a larger one cannot hold them.
_FEWEST_SOURCES = 200
_MOST_ENTRIES = 10_000_000
# A move that loses more than this many temperatures is not considered.
_HOPELESS = 7
_MOST_LOG_ODDS = 200.0
_MOVE_WORK = 40
_ODDS_WORK = 15
NOW, BEST = range(2)  # the entries of `Sites.values`


class Map(NamedTuple):
    """The edges by source, and again by target. Indexes have 32 bits, to stay in the cache."""

    start: Ints  # per source, and one more
    target: Array
    back: Ints  # per target, and one more
    source: Array
    weight: Floats  # per target


class Sites(NamedTuple):
    """Moving the i-th site to source s gains `gain[s] + kept[i, s] − loss[i]`."""

    chosen: Ints  # per site, its source; −1 before the first move
    best: Ints  # the same, in the best plan
    gain: Floats  # per source: the uncovered weight that it would cover
    loss: Floats  # per site: the weight that it alone covers
    kept: Floats  # sites × sources: the part of that which the source covers too
    cover: Ints  # per target, how many sites cover it
    owner: Ints  # and the XOR of their places, which names the site when there is one
    change: Ints  # per target, during a move
    values: Floats
    seed: Ints


@helper
def _recount(area: Map, sites: Sites, place: int, t: int, step: int) -> int:
    """The site at `place` comes to cover target t, or with a step of −1 ceases to. Returns the
    work done."""
    others = sites.cover[t] - 1 if step < 0 else sites.cover[t]
    sites.cover[t] += step
    sites.owner[t] ^= place
    if others > 1:
        return 2
    newly_covered = step * area.weight[t]
    alone = place  # the site that covers it alone, before or after
    newly_alone = newly_covered
    if others == 1:
        alone = sites.owner[t] ^ place if step > 0 else sites.owner[t]
        newly_alone = -newly_covered
        newly_covered = 0.0
    sites.loss[alone] += newly_alone
    sites.values[NOW] += newly_covered
    kept = sites.kept[alone]
    for edge in range(np.uint64(area.back[t]), np.uint64(area.back[t + 1])):
        s = np.uint64(area.source[edge])
        kept[s] += newly_alone
        sites.gain[s] -= newly_covered
    return int(2 + area.back[t + 1] - area.back[t])


@subroutine
def _move(area: Map, sites: Sites, place: int, source: int) -> int:
    """Targets that the old source and the new both cover are not recounted. Returns the work."""
    old = sites.chosen[place]
    for s, step in ((source, 1), (old, -1)):
        if s >= 0:
            for edge in range(area.start[s], area.start[s + 1]):
                sites.change[area.target[edge]] += step
    work = 0
    for s in (source, old):
        if s >= 0:
            for edge in range(area.start[s], area.start[s + 1]):
                t = area.target[edge]
                work += 2
                if sites.change[t]:
                    work += _recount(area, sites, place, t, sites.change[t])
                    sites.change[t] = 0
    sites.chosen[place] = source
    return work


@lean_kernel
def _anneal(area: Map, sites: Sites, temperature: float, work: int) -> None:
    """Move a site to one that covers a target of its own, or any target, by Gibbs's rule."""
    seed = sites.seed
    gain = sites.gain
    for place in range(len(sites.chosen)):
        if sites.chosen[place] < 0:
            _move(area, sites, place, sites.best[place])
    while work > 0:
        place = int(random_share(seed) * len(sites.chosen))
        is_near = random_share(seed) > _FAR_MOVES
        t = int(random_share(seed) * len(area.weight))
        first_edge = area.start[sites.chosen[place]]
        edges = area.start[sites.chosen[place] + 1] - first_edge
        if is_near and edges:
            t = area.target[first_edge + t % edges]

        # Draw among the sources that cover t in one pass. Staying put has the odds 1.
        kept = sites.kept[place]
        loss = sites.loss[place]
        least = loss - _HOPELESS * temperature
        total_odds = 1.0
        taker = -1
        for edge in range(np.uint64(area.back[t]), np.uint64(area.back[t + 1])):
            s = np.uint64(area.source[edge])
            if gain[s] + kept[s] > least and area.source[edge] != sites.chosen[place]:
                odds = math.exp(min((gain[s] + kept[s] - loss) / temperature, _MOST_LOG_ODDS))
                total_odds += odds
                work -= _ODDS_WORK
                if random_share(seed) * total_odds < odds:
                    taker = area.source[edge]
        work -= _MOVE_WORK + area.back[t + 1] - area.back[t]
        if taker >= 0:
            work -= _move(area, sites, place, taker)
            if sites.values[NOW] > sites.values[BEST]:
                sites.values[BEST] = sites.values[NOW]
                for site in range(len(sites.chosen)):
                    sites.best[site] = sites.chosen[site]


def is_maximal_covering(search: Search) -> bool:
    """Whether sure edges and equal costs leave only the choice of sites."""
    feasible = search.feasible_set
    if not (counts_units(search) and feasible.plain and search.scenarios.count == 1):
        return False
    costs = feasible.cost[feasible.upper > feasible.lower]
    incidence = search.scenarios.incidence
    suits_tables = len(costs) >= _FEWEST_SOURCES and 2 <= feasible.units <= _MOST_ENTRIES / len(
        costs
    )
    return bool(suits_tables and incidence and incidence.sure and costs.min() == costs.max() > 0)


def _has_a_covering_plan(search: Search) -> bool:
    return search.best is not None and is_maximal_covering(search)


@as_step("interchange", when=_has_a_covering_plan)
def interchange(search: Search, effort: float) -> None:
    feasible = search.feasible_set
    incidence = search.scenarios.incidence
    assert incidence and search.best is not None
    free = np.flatnonzero(feasible.upper > feasible.lower)
    uncovered = np.flatnonzero(feasible.lower @ incidence.hazards == 0)
    edges = incidence.hazards[free][:, uncovered]
    weight = incidence.weights.toarray()[0, uncovered]
    by_target = edges.tocsc()
    area = Map(
        start=np.asarray(edges.indptr, np.int64),
        target=np.asarray(edges.indices, np.int32),
        back=np.asarray(by_target.indptr, np.int64),
        source=np.asarray(by_target.indices, np.int32),
        weight=weight,
    )
    first = np.argsort(-search.best[free], kind="stable")[: int(feasible.units)]
    count = len(first)
    typical = weight[edges[first].indices].sum() / count
    if not typical:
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

    def run(temperature: float, chain: Sites) -> None:
        _anneal(area, chain, temperature, work)

    for temperature in (typical * np.geomspace(_HOT, _COLD, stages)).tolist():
        in_threads(partial(run, temperature), chains)
        search.clock.work += 2 * work
        x = feasible.lower.copy()
        x[free[max(chains, key=lambda sites: sites.values[BEST]).best]] += 1
        search.score(x)
        if search.done:
            return
