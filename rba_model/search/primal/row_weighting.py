"""Set cover by row weighting (Gao et al. 2015), on a core of sources with low reduced costs
(Caprara, Fischetti and Toth 1999).

>>> import numpy as np, rba_model as rba
>>> edges = np.random.default_rng(0).random((120, 40)) < 0.1
>>> rba.Cover(rba.Bipartite(edges), level=40).solve().cost
8.0
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Flags, Floats, Ints, owners
from ...base.jit import helper, in_threads, kernel
from ...base.tolerances import FREE_PRICE
from ...core.limits.segments import plan_of
from ..dual.presolve import presolved
from ..state import Search
from ..steps import Step, is_set_cover
from .annealing import random_share

# One chain for each: the sources kept per target.
_CORES = (5, 9)
_WORK, _STAGES, _WORK_PER_EDGE = 200_000_000, 10, 15_000


class Core(NamedTuple):
    start: Ints
    target: Ints
    back: Ints
    source: Ints
    cost: Floats


class State(NamedTuple):
    """`score` is the weight that a source alone covers if it is chosen, or else would add."""

    chosen: Flags
    score: Floats
    age: Ints
    members: Ints
    cover: Ints  # per target, the chosen sources that cover it
    owner: Ints  # and the XOR of their numbers, which names the source when there is one
    weight: Floats
    unmet: Ints
    place: Ints
    tally: Ints  # chosen sources, unmet targets, steps, work, and the random seed
    costs: Floats  # of the chosen sources, and of the best cover
    best: Flags


@helper
def _flip(core: Core, state: State, s: int) -> None:
    score, tally = state.score, state.tally
    sign, own = (-1 if state.chosen[s] else 1), score[s]
    for t in core.target[core.start[s] : core.start[s + 1]]:
        fewer = state.cover[t] - (sign < 0)
        if fewer == 1:
            score[state.owner[t] ^ (s if sign < 0 else 0)] -= sign * state.weight[t]
        elif fewer == 0:
            for other in core.source[core.back[t] : core.back[t + 1]]:
                score[other] -= sign * state.weight[t]
            tally[3] += core.back[t + 1] - core.back[t]
            tally[1] -= sign
            moved, to = (state.unmet[tally[1]], state.place[t]) if sign > 0 else (t, tally[1] - 1)
            state.unmet[to], state.place[moved] = moved, to
        state.cover[t] += sign
        state.owner[t] ^= s
    score[s], state.chosen[s], state.age[s] = own, sign > 0, tally[2]
    state.costs[0] += sign * core.cost[s]
    tally[3] += 2 * (core.start[s + 1] - core.start[s])
    if sign > 0:
        state.members[tally[0]] = s
    tally[0] += sign


@helper
def _drop_cheapest(core: Core, state: State, barred: int) -> None:
    """Drop the source that loses least per cost; of equals, the one that has stayed longest."""
    members, best, least = state.members, 0, np.inf
    for i in range(state.tally[0]):
        s = members[i]
        loss = state.score[s] / core.cost[s]
        if s != barred and (
            loss < least or (loss == least and state.age[s] < state.age[members[best]])
        ):
            best, least = i, loss
    state.tally[3] += 2 * state.tally[0]
    s, members[best] = members[best], members[state.tally[0] - 1]
    _flip(core, state, s)


@kernel
def _search(core: Core, state: State, first: Ints, step: float, work: int) -> None:
    """Keep a choice that is cheaper than the best cover by `step`, and try to make it cover."""
    tally, costs = state.tally, state.costs
    for s in first:
        _flip(core, state, s)
    work += tally[3]
    while tally[3] < work:
        tally[2] += 1
        while not tally[1]:
            if costs[0] < costs[1]:
                costs[1] = costs[0]
                for s in range(len(state.best)):
                    state.best[s] = state.chosen[s]
            _drop_cheapest(core, state, -1)
        t = state.unmet[int(random_share(tally[4:]) * tally[1])]
        entering, most = -1, -1.0
        for s in core.source[core.back[t] : core.back[t + 1]]:
            # A source that has just left may not come straight back.
            gain = state.score[s] / core.cost[s] * (tally[2] - state.age[s] > 2)
            if gain > most or (gain == most and state.age[s] < state.age[entering]):
                entering, most = s, gain
        _flip(core, state, entering)
        while tally[0] and costs[0] > costs[1] - step:
            _drop_cheapest(core, state, entering)
        for t in state.unmet[: tally[1]]:
            state.weight[t] += 1
            for s in core.source[core.back[t] : core.back[t + 1]]:
                state.score[s] += 1
            tally[3] += core.back[t + 1] - core.back[t]


def _begun(
    edges: sp.csr_array, cost: Floats, weight: Floats, record: float, seed: int
) -> tuple[Core, State]:
    back, (sources, targets) = edges.tocsc(), edges.shape
    indexes = (
        each.astype(np.int64) for each in (edges.indptr, edges.indices, back.indptr, back.indices)
    )
    core = Core(*indexes, np.maximum(cost, FREE_PRICE))  # type: ignore[call-arg]
    per_source, per_target = np.zeros((2, sources), np.int64), np.zeros((2, targets), np.int64)
    unmet, flags = np.tile(np.arange(targets), (2, 1)), np.zeros((2, sources), bool)
    tally, costs = np.array([0, targets, 3, 0, seed]), np.array([0.0, record])
    state = State(
        flags[0], edges @ weight, *per_source, *per_target, weight, *unmet, tally, costs, flags[1]
    )  # type: ignore[call-arg]
    return core, state


def cover_by_weighting(search: Search, effort: float) -> None:
    """For a search that is a set cover with no side constraints, after `price`."""
    found, incidence, best = presolved(search), search.scenarios.incidence, search.incumbent
    if found is None:
        search.tighten(best.cost)
        return
    feasible, targets = found
    assert (
        incidence and targets is not None and search.relaxed.cut and search.relaxed.fill is not None
    )
    if not len(targets):
        search.score(feasible.lower)
        search.tighten(best.cost)
        return
    free, gains = np.flatnonzero(feasible.upper > feasible.lower), np.zeros(len(feasible.cost))
    gains[search.segments.source] = search.relaxed.cut[1]
    edges, cost = incidence.hazards[free][:, targets].astype(bool) * 1.0, feasible.cost[free]
    mean = plan_of(search.segments, search.relaxed.fill)[free]
    rate = np.average(cost, weights=mean + 1e-9) / (
        np.average(gains[free], weights=mean + 1e-9) or 1
    )
    back = edges.tocsc()
    reduced, target = cost - rate * gains[free] - 0.1 * mean * cost, owners(back.indptr)
    ranked = back.indices[np.lexsort((reduced[back.indices], target))]
    rank, paid = np.arange(back.nnz) - back.indptr[target], feasible.spend(feasible.lower)
    kept = [np.unique(ranked[rank < size]) for size in _CORES]
    seeds = search.rng.integers(1, 2**31 - 1, len(kept))
    chains = [
        _begun(edges[own], cost[own], np.ones(len(targets)), best.cost - paid, seed)
        for own, seed in zip(kept, seeds)
    ]
    step = 1.0 if feasible.whole_costs else 1e-9 * best.cost
    work = int(effort * min(_WORK, _WORK_PER_EDGE * chains[-1][0].start[-1]) / _STAGES) + 1
    firsts = [np.flatnonzero(mean[own] > 0.5) for own in kept]
    stages = int(_STAGES * max(effort, 1))
    for stage in range(stages):
        own_work = work * _STAGES // stages // (8 if stage == 0 else 1)
        jobs = [(*chain, first, step, own_work) for chain, first in zip(chains, firsts)]
        in_threads(lambda job: _search(*job), jobs, work > 1e5)
        search.clock.work += 2 * own_work
        for i, (own, (_, state)) in enumerate(zip(kept, chains)):
            firsts[i], x = firsts[i][:0], feasible.lower.copy()
            x[free[own[state.best]]] = 1
            if state.best.any() and feasible.spend(x) < best.cost:
                search.score(x)
        if search.done:
            return


def _is_priced_cover(search: Search) -> bool:
    return search.relaxed.fill is not None and is_set_cover(search)


row_weighting = Step("row weighting", _is_priced_cover, cover_by_weighting)
