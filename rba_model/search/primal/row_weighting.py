"""Set cover by row weighting (Gao et al. 2015), on a core of sources with low reduced costs
(Caprara, Fischetti and Toth 1999).

The search holds a choice of sources that is cheaper than the best cover. Each step adds a source
for one uncovered target, and drops the sources that are missed least until the choice is cheap
enough again. Targets that stay uncovered grow in weight, which drives the search out of local
optima.

>>> import numpy as np, rba_model as rba
>>> edges = np.random.default_rng(0).random((120, 40)) < 0.1
>>> rba.Cover(rba.Bipartite(edges), level=40).solve().cost
8.0
"""

from __future__ import annotations

from operator import methodcaller
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Flags, Floats, Ints, owners
from ...base.jit import helper, kernel
from ...base.threads import in_threads
from ...base.tolerances import FREE_PRICE
from ...core.limits.feasible_set import FeasibleSet
from ...core.limits.segments import plan_of
from ..dual.presolve import presolved
from ..state import Search
from ..steps import Step, is_set_cover
from .annealing import random_share

# One chain for each: the sources kept per target.
_CORES = (5, 9)
_WORK = 200_000_000
_STAGES = 10
_WORK_PER_EDGE = 15_000
_FIRST_STAGE_DIVISOR = 8  # a short first stage often finds a cover that meets the gap
_THREADED_WORK = 1e5
_TABU_STEPS = 2  # for which a source that has left may not come back
# The share of its cost by which a source that the relaxation uses is preferred for the core.
_PREFERENCE = 0.1
# The entries of `State.tally`, and of `State.costs`.
CHOSEN, UNCOVERED, STEPS, WORK, SEED = range(5)
NOW, BEST = range(2)


class Core(NamedTuple):
    """The edges by source, and again by target."""

    start: Ints  # per source, and one more
    target: Ints
    back: Ints  # per target, and one more
    source: Ints
    cost: Floats  # per source


class State(NamedTuple):
    # Per source.
    chosen: Flags
    best: Flags  # whether it is in the best cover
    score: Floats  # the weight that it alone covers if it is chosen, or else would add
    age: Ints  # the step at which it last came or went
    members: Ints  # a list of the chosen
    # Per target.
    cover: Ints  # how many chosen sources cover it
    owner: Ints  # the XOR of their numbers, which names the source when there is one
    weight: Floats
    uncovered: Ints  # a list of those with no cover
    place: Ints  # in that list

    tally: Ints
    costs: Floats


@helper
def _list_as_uncovered(state: State, t: int, is_uncovered: bool) -> None:
    if is_uncovered:
        moved = t
        place = state.tally[UNCOVERED]
        state.tally[UNCOVERED] += 1
    else:  # the last of the list takes its place
        state.tally[UNCOVERED] -= 1
        moved = state.uncovered[state.tally[UNCOVERED]]
        place = state.place[t]
    state.uncovered[place] = moved
    state.place[moved] = place


@helper
def _flip(core: Core, state: State, s: int) -> None:
    """Choose source s, or drop it. One that is dropped must have left `members` already."""
    score = state.score
    tally = state.tally
    is_leaving = state.chosen[s]
    sign = -1 if is_leaving else 1
    own_score = score[s]  # what it would add is what it then covers alone
    for t in core.target[core.start[s] : core.start[s + 1]]:
        others = state.cover[t] - 1 if is_leaving else state.cover[t]
        if others == 1:
            only_other = state.owner[t] ^ s if is_leaving else state.owner[t]
            score[only_other] -= sign * state.weight[t]
        elif others == 0:
            for other in core.source[core.back[t] : core.back[t + 1]]:
                score[other] -= sign * state.weight[t]
            tally[WORK] += core.back[t + 1] - core.back[t]
            _list_as_uncovered(state, t, is_leaving)
        state.cover[t] += sign
        state.owner[t] ^= s
    score[s] = own_score
    state.chosen[s] = not is_leaving
    state.age[s] = tally[STEPS]
    state.costs[NOW] += sign * core.cost[s]
    tally[WORK] += 2 * (core.start[s + 1] - core.start[s])
    if not is_leaving:
        state.members[tally[CHOSEN]] = s
    tally[CHOSEN] += sign


@helper
def _drop_cheapest(core: Core, state: State, barred: int) -> None:
    """Drop the source that loses least per cost; of equals, the one that has stayed longest."""
    members = state.members
    place = 0
    least_loss = np.inf
    for i in range(state.tally[CHOSEN]):
        s = members[i]
        loss = state.score[s] / core.cost[s]
        wins_a_tie = loss == least_loss and state.age[s] < state.age[members[place]]
        if s != barred and (loss < least_loss or wins_a_tie):
            place = i
            least_loss = loss
    state.tally[WORK] += 2 * state.tally[CHOSEN]
    leaving = members[place]
    members[place] = members[state.tally[CHOSEN] - 1]
    _flip(core, state, leaving)


@helper
def _best_for(core: Core, state: State, t: int) -> int:
    """Of the sources that cover target t, the one that adds most per cost; of equals, the one that
    has been out longest."""
    entering = -1
    most = -1.0
    for s in core.source[core.back[t] : core.back[t + 1]]:
        is_tabu = state.tally[STEPS] - state.age[s] <= _TABU_STEPS
        gain = 0.0 if is_tabu else state.score[s] / core.cost[s]
        if gain > most or (gain == most and state.age[s] < state.age[entering]):
            entering = s
            most = gain
    return entering


@kernel
def _search(core: Core, state: State, first: Ints, saving: float, work: int) -> None:
    """Choose the `first` sources, and then try to cover for `saving` less than the best cover."""
    tally = state.tally
    costs = state.costs
    for s in first:
        _flip(core, state, s)
    limit = tally[WORK] + work
    while tally[WORK] < limit:
        tally[STEPS] += 1
        while not tally[UNCOVERED]:
            if costs[NOW] < costs[BEST]:
                costs[BEST] = costs[NOW]
                for s in range(len(state.best)):
                    state.best[s] = state.chosen[s]
            _drop_cheapest(core, state, -1)
        t = state.uncovered[int(random_share(tally[SEED:]) * tally[UNCOVERED])]
        entering = _best_for(core, state, t)
        _flip(core, state, entering)
        while tally[CHOSEN] and costs[NOW] > costs[BEST] - saving:
            _drop_cheapest(core, state, entering)
        for t in state.uncovered[: tally[UNCOVERED]]:
            state.weight[t] += 1
            for s in core.source[core.back[t] : core.back[t + 1]]:
                state.score[s] += 1
            tally[WORK] += core.back[t + 1] - core.back[t]


class _Chain:
    """One search, on some of the problem's `sources`. `edges` and `cost` are theirs."""

    def __init__(
        self, sources: Ints, edges: sp.csr_array, cost: Floats, record: float, seed: int
    ) -> None:
        self.sources = sources
        by_target = edges.tocsc()
        self.core = Core(
            start=edges.indptr.astype(np.int64),
            target=edges.indices.astype(np.int64),
            back=by_target.indptr.astype(np.int64),
            source=by_target.indices.astype(np.int64),
            cost=np.maximum(cost, FREE_PRICE),
        )
        targets = edges.shape[1]
        self.state = State(
            chosen=np.zeros(len(sources), bool),
            best=np.zeros(len(sources), bool),
            score=edges @ np.ones(targets),
            age=np.zeros(len(sources), np.int64),
            members=np.zeros(len(sources), np.int64),
            cover=np.zeros(targets, np.int64),
            owner=np.zeros(targets, np.int64),
            weight=np.ones(targets),
            uncovered=np.arange(targets),
            place=np.arange(targets),
            tally=np.array([0, targets, _TABU_STEPS + 1, 0, seed]),
            costs=np.array([0.0, record]),
        )
        self.first = np.zeros(0, np.int64)  # to be chosen before the next run

    def run(self, saving: float, work: int) -> None:
        _search(self.core, self.state, self.first, saving, work)
        self.first = self.first[:0]


def _chains(search: Search, feasible: FeasibleSet, targets: Ints) -> list[_Chain]:
    """Each keeps, for every target, the few sources with the lowest reduced costs."""
    incidence = search.scenarios.incidence
    assert incidence and search.relaxed.cut and search.relaxed.fill is not None
    free = np.flatnonzero(feasible.upper > feasible.lower)
    edges = incidence.hazards[free][:, targets].astype(bool).astype(float)
    cost = feasible.cost[free]
    gains = np.zeros(len(feasible.cost))
    gains[search.segments.source] = search.relaxed.cut[1]
    relaxed = plan_of(search.segments, search.relaxed.fill)[free]
    # The relaxation's sources pay about this much for each of gain.
    mean_gain = np.average(gains[free], weights=relaxed + 1e-9)
    price = np.average(cost, weights=relaxed + 1e-9) / (mean_gain or 1)
    reduced_cost = cost - price * gains[free] - _PREFERENCE * relaxed * cost

    by_target = edges.tocsc()
    target = owners(by_target.indptr)
    ranked = by_target.indices[np.lexsort((reduced_cost[by_target.indices], target))]
    rank = np.arange(by_target.nnz) - by_target.indptr[target]
    record = search.incumbent.cost - feasible.spend(feasible.lower)
    chains = []
    for size, seed in zip(_CORES, search.rng.integers(1, 2**31 - 1, len(_CORES))):
        core = np.unique(ranked[rank < size])
        chain = _Chain(free[core], edges[core], cost[core], record, seed)
        chain.first = np.flatnonzero(relaxed[core] > 0.5)
        chains.append(chain)
    return chains


def cover_by_weighting(search: Search, effort: float) -> None:
    """For a search that is a set cover with no side constraints, after `price`."""
    best = search.incumbent
    narrowed = presolved(search)
    if narrowed is None:  # no cover is cheaper
        search.tighten(best.cost)
        return
    feasible, targets = narrowed
    assert targets is not None
    if not len(targets):
        search.score(feasible.lower)
        search.tighten(best.cost)
        return
    chains = _chains(search, feasible, targets)
    saving = 1.0 if feasible.whole_costs else 1e-9 * best.cost
    work = int(effort * min(_WORK, _WORK_PER_EDGE * len(chains[-1].core.target)) / _STAGES) + 1
    stages = int(_STAGES * max(effort, 1))
    for stage in range(stages):
        stage_work = work * _STAGES // stages
        if stage == 0:
            stage_work //= _FIRST_STAGE_DIVISOR
        in_threads(methodcaller("run", saving, stage_work), chains, work > _THREADED_WORK)
        search.clock.work += 2 * stage_work
        for chain in chains:
            plan = feasible.lower.copy()
            plan[chain.sources[chain.state.best]] = 1
            if chain.state.best.any() and feasible.spend(plan) < best.cost:
                search.score(plan)
        if search.done:
            return


def _is_priced_cover(search: Search) -> bool:
    return search.relaxed.fill is not None and is_set_cover(search)


row_weighting = Step("row weighting", _is_priced_cover, cover_by_weighting)
