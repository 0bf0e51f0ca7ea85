"""A proof for few whole units and many scenarios: look, depth first, for a plan that reaches a
goal in every scenario. If there is none, the goal is a bound.

A *pick* is one more unit of a source. At a node, a scenario's *deficit* is what it still lacks. Cut
each marginal gain off at its scenario's deficit, and divide by that. By submodularity, later picks
gain no more than they would here, so the picks that are left must sum to 1 in each scenario, and
so in any weighted mean of them. A node is dropped if a fractional knapsack on some such mean stays
under 1. No plan that reaches the goal is lost that way, which is why the bound is valid.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...base.arrays import Floats, Ints
from ...base.jit import helper, lean_kernel, subroutine

# So many means are tried at a node. After each, a scenario's share shrinks by exp(−rate · reach),
# where the reach counts up to a limit. A small share is added, so that no scenario is forgotten.
_REWEIGHTINGS = 6
_REWEIGHTING_RATE = 0.8
_MOST_REACH = 3.0
_LEAST_SHARE = 1e-5
# Rounding must not drop a node, so sums and limits are given this share of room.
PADDING = 1e-9
_ENOUGH = 1 - PADDING
# A knapsack is full once it has room for less than this share of a unit.
_FULL = 1e-11

# The entries of `Path.tally`, and the reasons for which the kernel returns.
DEPTH, WORK_DONE = range(2)
EXHAUSTED, REACHED, PAUSED = range(3)
# A node's `child_count` before it is opened, and after its plan has been reported.
NEW = -1
_REPORTED = -2


class Edges(NamedTuple):
    """The problem, with its edges listed by source and again by target."""

    start: Ints  # (sources + 1,)
    head: Ints  # (edges,): the target
    chance: Floats  # (edges,)
    back_start: Ints  # (targets + 1,)
    tail: Ints  # (edges,): the source
    back_chance: Floats  # (edges,)
    weight: Floats  # (targets,)
    scenario: Ints  # (targets,)
    cost: Floats  # (sources,)
    caps: Floats  # (caps, sources): the side constraints that more units can only break


class Path(NamedTuple):
    """The nodes from the root to the present one. A node's depth is its number of picks."""

    gains: Floats  # (depths, scenarios, sources): of one more unit
    values: Floats  # (depths, scenarios)
    shares: Floats  # (depths, scenarios): the weights of the mean
    room: Floats  # (depths, sources): the units that may still be picked
    spent: Floats  # (depths,)
    slack: Floats  # (depths, caps)
    undo: Floats  # (depths, a source's most edges): what `miss` was before the last pick
    children: Ints  # (depths, sources)
    child_count: Ints  # (depths,)
    tried: Ints  # (depths,): how many of the children are done with

    # For the present node alone.
    miss: Floats  # (targets,): the chance that no pick reaches the target
    deficit: Floats  # (scenarios,)
    tally: Ints  # (2,)

    # Scratch space for the knapsacks, each (sources,).
    free: Ints
    worth: Floats
    ranked: Ints
    sort_keys: Floats
    taken: Floats


@subroutine
def _rank(worth: Floats, cost: Floats, free: Ints, ranked: Ints, keys: Floats) -> int:
    """Write the useful sources to `ranked`, by falling worth for their cost. Returns their number.

    This is an insertion sort, since the kernel may not allocate.
    """
    count = 0
    for s in free:
        if worth[s] > 0:
            key = worth[s] / max(cost[s], 1e-200)
            place = count
            while place > 0 and keys[place - 1] < key:
                keys[place] = keys[place - 1]
                ranked[place] = ranked[place - 1]
                place -= 1
            keys[place] = key
            ranked[place] = s
            count += 1
    return count


@helper
def _pack(
    worth: Floats, cost: Floats, room: Floats, ranked: Ints, spare: float, taken: Floats
) -> tuple[float, float]:
    """The fractional knapsack's total, and the worth for its cost of the last source that fits.
    Writes the units of each source that it reaches to `taken`."""
    total = 0.0
    for s in ranked:
        taken[s] = min(room[s], spare / cost[s]) if cost[s] else room[s]
        total += taken[s] * worth[s]
        spare -= taken[s] * cost[s]
        if cost[s] and spare <= _FULL * cost[s]:
            return total, worth[s] / cost[s]
    return total, 0.0


@helper
def _write_mean_worth(path: Path, free: Ints) -> float:
    """Write each source's mean share of the deficits to `worth`, and clear `taken`. Returns the sum
    of the shares of the scenarios that have a deficit."""
    depth = path.tally[DEPTH]
    worth = path.worth
    total_share = 0.0
    for s in range(len(worth)):
        worth[s] = 0.0
        path.taken[s] = 0.0
    for k in range(len(path.deficit)):
        deficit = path.deficit[k]
        if deficit > 0:
            total_share += path.shares[depth, k]
            gains = path.gains[depth, k]
            factor = path.shares[depth, k] / deficit
            for s in range(len(worth)):
                worth[s] += factor * min(gains[s], deficit)
    for s in free:
        worth[s] = worth[s] / total_share if path.room[depth, s] else 0.0
    return total_share


@helper
def _reweigh(path: Path, ranked: Ints, total_share: float) -> None:
    """Shift the shares towards the scenarios that the knapsack's answer serves least."""
    depth = path.tally[DEPTH]
    gains = path.gains[depth]
    shares = path.shares[depth]
    used = 0
    for s in ranked:
        if path.taken[s] > 0:
            used += 1
    for k in range(len(path.deficit)):
        deficit = path.deficit[k]
        if deficit > 0:
            reach = 0.0
            for s in ranked[:used]:
                reach += path.taken[s] * min(gains[k, s], deficit)
            shrink = math.exp(-_REWEIGHTING_RATE * min(reach / deficit, _MOST_REACH))
            shares[k] = shares[k] / total_share * shrink + _LEAST_SHARE


@subroutine
def _mean_suffices(edges: Edges, path: Path, free: Ints, spare: float) -> bool:
    """Whether every weighted mean that is tried can still reach 1. Rules sources out on the way."""
    cost = edges.cost
    worth = path.worth
    room = path.room[path.tally[DEPTH]]
    for _ in range(_REWEIGHTINGS):
        total_share = _write_mean_worth(path, free)
        count = _rank(worth, cost, free, path.ranked, path.sort_keys)
        ranked = path.ranked[:count]
        most, budget_price = _pack(worth, cost, room, ranked, spare, path.taken)
        path.tally[WORK_DONE] += len(path.deficit) * len(worth) // 4 + count * count // 4
        if most < _ENOUGH:
            return False
        # Forcing a unit into the knapsack loses at least its reduced cost.
        for s in free:
            if most + worth[s] - budget_price * cost[s] < _ENOUGH:
                room[s] = 0
        _reweigh(path, ranked, total_share)
    return True


@helper
def _list_free_sources(edges: Edges, path: Path, spare: float) -> int:
    """Write the sources of which a unit still fits to `free`, and make them all children. Returns
    their number."""
    depth = path.tally[DEPTH]
    room = path.room[depth]
    count = 0
    for s in range(len(room)):
        if edges.cost[s] > spare:
            room[s] = 0
        for row in range(len(edges.caps)):
            if edges.caps[row, s] > path.slack[depth, row]:
                room[s] = 0
        if room[s]:
            path.free[count] = s
            path.children[depth, count] = s
            count += 1
    return count


@subroutine
def _open(edges: Edges, path: Path, spare: float) -> int:
    """List the node's children, from the scenario that has the fewest. Returns their number.

    Rank the sources for one scenario. If those from some place on cannot make up its deficit by
    themselves, any plan that reaches the goal picks a source before that place.
    """
    depth = path.tally[DEPTH]
    fewest = _list_free_sources(edges, path, spare)
    free = path.free[:fewest]
    if path.child_count[depth] == _REPORTED:  # some rule refused this plan, but may allow a larger
        return fewest
    if not _mean_suffices(edges, path, free, spare):
        return 0
    room = path.room[depth]
    worth = path.worth
    for k in range(len(path.deficit)):
        if path.deficit[k] > 0 and fewest > 1:
            for s in free:
                worth[s] = min(path.gains[depth, k, s] / path.deficit[k], 1.0) if room[s] else 0.0
            count = _rank(worth, edges.cost, free, path.ranked, path.sort_keys)
            place = 0
            while place < fewest:
                most, _ = _pack(
                    worth, edges.cost, room, path.ranked[place:count], spare, path.taken
                )
                if most < _ENOUGH:
                    break
                place += 1
            path.tally[WORK_DONE] += 2 * len(free) + count * count // 4 + 10 * place
            if place < fewest:
                fewest = place
                for i in range(place):
                    path.children[depth, i] = path.ranked[i]
    return fewest


@subroutine
def _pick(edges: Edges, path: Path, s: int) -> None:
    """Go down to the child that has one more unit of source s."""
    parent = path.tally[DEPTH]
    depth = parent + 1
    path.tally[DEPTH] = depth
    gains = path.gains[depth]
    for k in range(len(gains)):
        gains_before = path.gains[parent, k]
        gains_after = gains[k]
        for other in range(len(gains_before)):
            gains_after[other] = gains_before[other]
        path.values[depth, k] = path.values[parent, k] + gains_before[s]
        path.shares[depth, k] = path.shares[parent, k]
    for other in range(len(edges.cost)):
        path.room[depth, other] = path.room[parent, other]
    path.room[depth, s] -= 1
    for row in range(len(edges.caps)):
        path.slack[depth, row] = path.slack[parent, row] - edges.caps[row, s]
    path.spent[depth] = path.spent[parent] + edges.cost[s]
    path.child_count[depth] = NEW

    # What the pick gains at a target is no longer there for any of that target's sources.
    for e in range(edges.start[s], edges.start[s + 1]):
        t = edges.head[e]
        path.undo[depth, e - edges.start[s]] = path.miss[t]
        gained = edges.weight[t] * path.miss[t] * edges.chance[e]
        if gained > 0:
            path.miss[t] *= 1 - edges.chance[e]
            for b in range(edges.back_start[t], edges.back_start[t + 1]):
                gains[edges.scenario[t], edges.tail[b]] -= gained * edges.back_chance[b]
            path.tally[WORK_DONE] += 4 + 2 * (edges.back_start[t + 1] - edges.back_start[t])
    path.tally[WORK_DONE] += gains.size // 4


@helper
def _backtrack(edges: Edges, path: Path) -> None:
    """Undo the last pick. Every plan with it has been seen, so the later siblings do without any
    more of that source."""
    depth = path.tally[DEPTH]
    parent = depth - 1
    s = path.children[parent, path.tried[parent]]
    for e in range(edges.start[s], edges.start[s + 1]):
        path.miss[edges.head[e]] = path.undo[depth, e - edges.start[s]]
    path.room[parent, s] = 0
    path.tried[parent] += 1
    path.tally[DEPTH] = parent


@lean_kernel
def descend(edges: Edges, path: Path, needed: Floats, budget: float, work_limit: int) -> int:
    """Go on from the present node, towards the values `needed` (scenarios,), and return the reason
    for stopping. A higher goal or a lower budget leaves all that was ruled out so far valid."""
    while path.tally[WORK_DONE] < work_limit:
        depth = path.tally[DEPTH]
        is_opened = path.child_count[depth] >= 0
        if not is_opened:
            spare = budget - path.spent[depth]
            falls_short = False
            for k in range(len(needed)):
                path.deficit[k] = needed[k] - path.values[depth, k]
                if path.deficit[k] > 0:
                    falls_short = True
            if not falls_short and spare >= 0 and path.child_count[depth] == NEW:
                path.child_count[depth] = _REPORTED
                return REACHED
            # A plan that was reported may fall short of a goal that has risen since.
            path.child_count[depth] = NEW if falls_short else _REPORTED
            path.tried[depth] = 0
            path.child_count[depth] = _open(edges, path, spare) if spare >= 0 else 0
        if path.tried[depth] < path.child_count[depth]:
            _pick(edges, path, path.children[depth, path.tried[depth]])
        elif depth == 0:
            return EXHAUSTED
        else:
            _backtrack(edges, path)
    return PAUSED
