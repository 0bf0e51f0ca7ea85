"""Attacks on a plan that keeps changing: their values, and the search for new ones.

Here s is a source, e an edge and t a target.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...base.arrays import Array, Floats, Ints
from ...base.jit import helper, subroutine

# A target is worth LOWEST · reach + FALL · min(reach, KINK).
LOWEST = 0
FALL = 1
KINK = 2
# The events that multiply a target's chance of being missed, by an edge's factor for each stride.
BUY = 0
SELL = 1
BUY_FAILED = 2  # a stride of a source that has failed
SELL_FAILED = 3
FAIL = 4
RECOVER = 5
NO_SOURCE = -1
# The layers of the tables.
WORKING = 0
FAILED = 1

# Values that differ by a smaller share are the same.
TIE = 1e-9
# Going through a source's edges costs this many edges' worth besides.
_SOURCE_WORK = 40
# An edge of a table costs as much as this many of a bipartite graph.
_TABLE_WORK = 3


class Tables(NamedTuple):
    """For models that are no bipartite graphs; otherwise they are empty.

    A target's reach is the height of its curve at its exposure z, which is a sum of hazards as in
    a `HazardTable`. The heights are listed at even steps of z / (z + size).
    """

    rate: Floats  # layers × edges
    profile: Ints  # layers × edges
    profiles: Floats  # profiles × strides
    curve: Ints  # cases × targets
    size: Floats  # per curve
    heights: Floats  # curves × (steps + 2)


class Cases(NamedTuple):
    """The cases' graphs, with their edges numbered through."""

    start: Ints  # cases × (sources + 1): where each source's edges begin
    head: Array  # per edge, uint32
    factors: Floats  # events × edges, unless there are tables
    tables: Tables
    weights: Floats  # cases × targets × 3
    constant: Floats  # per case: its value for the empty plan, at its weights' price
    failures: Ints  # per case: how many sources fail


class Plan(NamedTuple):
    """Its arrays change in place, so even one number is an array."""

    x: Ints  # per source, in strides
    in_use: Ints  # the sources with strides, and then room for the rest
    used: Ints  # one number: how many those are
    work: Ints  # one number: the edges that have been visited


class Pool(NamedTuple):
    """A row for each attack. The row after the last in `order` is the *spare* one."""

    order: Ints  # of the rows; the one that was last the worst comes first
    size: Ints  # one number
    case: Ints
    failed: Ints  # rows × failures
    state: Floats  # rows × targets: 1 − the reach or, with tables, the exposure
    value: Floats


class Log(NamedTuple):
    """What a move has overwritten in the pool, so that it can be taken back."""

    state: Floats  # rows × entries: at the giver's targets, and then at the taker's
    failed: Ints  # like the pool's
    value: Floats


class Move(NamedTuple):
    """Either amount may be 0."""

    giver: int
    given: int
    taker: int
    taken: int


@subroutine
def _change(
    cases: Cases, pool: Pool, plan: Plan, row: int, s: int, event: int, strides: int, write: int
) -> float:
    """What this event on so many of a source's strides adds to a row's value. If `write` is not 0,
    it happens. The plan has bought or sold those strides already."""
    if len(cases.tables.size):
        change = _change_exposures(cases, pool, plan, row, s, event, strides, write)
    else:
        change = _change_misses(cases, pool, plan, row, s, event, strides, write)
    if write:
        pool.value[row] += change
    return change


@helper
def _height(heights: Floats, curve: int, size: float, exposure: float) -> float:
    place = (heights.shape[1] - 2) * exposure / (exposure + size)
    step = int(place)
    below = heights[curve, step]
    return float(below + (place - step) * (heights[curve, step + 1] - below))


@helper
def _change_exposures(
    cases: Cases, pool: Pool, plan: Plan, row: int, s: int, event: int, strides: int, write: int
) -> float:
    old_layer = FAILED if event in (BUY_FAILED, SELL_FAILED, RECOVER) else WORKING
    new_layer = FAILED if event in (BUY_FAILED, SELL_FAILED, FAIL) else WORKING
    new_strides = plan.x[s]
    old_strides = new_strides
    if event in (BUY, BUY_FAILED):
        old_strides -= strides
    elif event in (SELL, SELL_FAILED):
        old_strides += strides

    rate, profile, profiles, curves, sizes, heights = cases.tables
    case = pool.case[row]
    weights = cases.weights[case]
    exposure = pool.state[row]
    change = 0.0
    for e in range(cases.start[case, s], cases.start[case, s + 1]):
        old_hazard = rate[old_layer, e] * profiles[profile[old_layer, e], old_strides]
        new_hazard = rate[new_layer, e] * profiles[profile[new_layer, e], new_strides]
        if new_hazard == old_hazard:
            continue
        t = cases.head[e]
        new_exposure = max(exposure[t] + (new_hazard - old_hazard), 0.0)
        curve = curves[case, t]
        before = _height(heights, curve, sizes[curve], exposure[t])
        after = _height(heights, curve, sizes[curve], new_exposure)
        kink = weights[t, KINK]
        under_kink = min(after, kink) - min(before, kink)
        change += weights[t, LOWEST] * (after - before) + weights[t, FALL] * under_kink
        if write:
            exposure[t] = new_exposure
    plan.work[0] += _SOURCE_WORK + _TABLE_WORK * (cases.start[case, s + 1] - cases.start[case, s])
    return change


@helper
def _change_misses(
    cases: Cases, pool: Pool, plan: Plan, row: int, s: int, event: int, strides: int, write: int
) -> float:
    case = pool.case[row]
    first = cases.start[case, s]
    end = cases.start[case, s + 1]
    head = cases.head[first:end]
    factor = cases.factors[event, first:end]
    weights = cases.weights[case]
    miss = pool.state[row]
    change = 0.0
    for e in range(len(head)):
        t = head[e]
        before = miss[t]
        after = before * factor[e]
        more = strides
        while more > 1:
            after *= factor[e]
            more -= 1
        kink = weights[t, KINK]
        under_kink = min(1 - after, kink) - min(1 - before, kink)
        change += weights[t, LOWEST] * (before - after) + weights[t, FALL] * under_kink
        if write:
            miss[t] = after
    plan.work[0] += _SOURCE_WORK + len(head)
    return change


@helper
def _slot_of(failed: Ints, row: int, s: int) -> int:
    """Where source s is among a row's failures, or −1."""
    for slot in range(failed.shape[1]):
        if failed[row, slot] == s:
            return slot
    return -1


@subroutine
def rebuild(cases: Cases, pool: Pool, plan: Plan, row: int) -> None:
    """Work out a row's state and value from its case and its failures."""
    untouched = 0.0 if len(cases.tables.size) else 1.0
    for t in range(pool.state.shape[1]):
        pool.state[row, t] = untouched
    pool.value[row] = cases.constant[pool.case[row]]
    plan.work[0] += pool.state.shape[1] // 4
    for place in range(plan.used[0]):
        s = plan.in_use[place]
        event = BUY if _slot_of(pool.failed, row, s) < 0 else BUY_FAILED
        _change(cases, pool, plan, row, s, event, plan.x[s], 1)


# New attacks.


@subroutine
def _pick(cases: Cases, pool: Pool, plan: Plan, row: int, slot: int) -> None:
    """Let the slot's source recover, and the one whose loss is then greatest fail."""
    s = pool.failed[row, slot]
    if s != NO_SOURCE:
        _change(cases, pool, plan, row, s, RECOVER, plan.x[s], 1)
    pool.failed[row, slot] = NO_SOURCE
    worst = NO_SOURCE
    least_change = math.inf
    for place in range(plan.used[0]):
        s = plan.in_use[place]
        if _slot_of(pool.failed, row, s) < 0:
            change = _change(cases, pool, plan, row, s, FAIL, plan.x[s], 0)
            if change < least_change:
                least_change = change
                worst = s
    if worst != NO_SOURCE:
        pool.failed[row, slot] = worst
        _change(cases, pool, plan, row, worst, FAIL, plan.x[worst], 1)


@subroutine
def search(cases: Cases, pool: Pool, plan: Plan, case: int, s: int) -> float:
    """Put a greedy attack that begins with s, a source in use, in the spare row. Returns its value,
    or infinity if the case has only one attack and the pool has that."""
    count = cases.failures[case]
    if count == 0:
        for rank in range(pool.size[0]):
            if pool.case[pool.order[rank]] == case:
                return math.inf
    row = pool.order[pool.size[0]]
    pool.case[row] = case
    for slot in range(pool.failed.shape[1]):
        pool.failed[row, slot] = s if slot == 0 and count > 0 else NO_SOURCE
    rebuild(cases, pool, plan, row)
    if count > 1:
        # The last pick is in the first slot again, since s was only a guess.
        for pick in range(1, count + 1):
            _pick(cases, pool, plan, row, pick % count)
    return float(pool.value[row])


@helper
def promote(order: Ints, rank: int) -> None:
    row = order[rank]
    for later in range(rank, 0, -1):
        order[later] = order[later - 1]
    order[0] = row


@subroutine
def kept_if_worse(pool: Pool, found: float, value: float) -> float:
    """The spare row joins the pool if its value, `found`, is under the plan's so far. Returns the
    lesser of the two."""
    if not found < value - TIE * abs(found):
        return value
    promote(pool.order, pool.size[0])
    pool.size[0] = min(pool.size[0] + 1, len(pool.order) - 1)
    return found


@subroutine
def keep_for_the_old_plan(cases: Cases, pool: Pool, plan: Plan, move: Move) -> None:
    """The spare row has stopped a move, which has been taken back. It will stop others too."""
    row = pool.order[pool.size[0]]
    slot = _slot_of(pool.failed, row, move.taker)
    if slot >= 0 and plan.x[move.taker] == 0 and _slot_of(pool.failed, row, move.giver) < 0:
        pool.failed[row, slot] = move.giver
    rebuild(cases, pool, plan, row)
    kept_if_worse(pool, pool.value[row], math.inf)


# Moves.


@subroutine
def shift(cases: Cases, pool: Pool, log: Log, plan: Plan, row: int, move: Move) -> None:
    """Make a move in one row. The plan has made it already."""
    case = pool.case[row]
    entry = 0
    for s in (move.giver, move.taker):
        for e in range(cases.start[case, s], cases.start[case, s + 1]):
            log.state[row, entry] = pool.state[row, cases.head[e]]
            entry += 1
    plan.work[0] += 2 * _SOURCE_WORK + entry
    log.value[row] = pool.value[row]
    for slot in range(pool.failed.shape[1]):
        log.failed[row, slot] = pool.failed[row, slot]

    givers_slot = _slot_of(pool.failed, row, move.giver)
    if move.given > 0:
        event = SELL if givers_slot < 0 else SELL_FAILED
        _change(cases, pool, plan, row, move.giver, event, move.given, 1)
    if move.taken > 0:
        has_failed = _slot_of(pool.failed, row, move.taker) >= 0
        event = BUY_FAILED if has_failed else BUY
        _change(cases, pool, plan, row, move.taker, event, move.taken, 1)
        if givers_slot >= 0 and plan.x[move.giver] == 0 and not has_failed:
            # The attack follows the units.
            pool.failed[row, givers_slot] = move.taker
            _change(cases, pool, plan, row, move.taker, FAIL, plan.x[move.taker], 1)


@subroutine
def take_back(cases: Cases, pool: Pool, log: Log, rows: int, move: Move) -> None:
    """Undo a move in so many of the first rows."""
    for rank in range(rows):
        row = pool.order[rank]
        case = pool.case[row]
        entry = 0
        for s in (move.giver, move.taker):
            for e in range(cases.start[case, s], cases.start[case, s + 1]):
                pool.state[row, cases.head[e]] = log.state[row, entry]
                entry += 1
        pool.value[row] = log.value[row]
        for slot in range(pool.failed.shape[1]):
            pool.failed[row, slot] = log.failed[row, slot]
