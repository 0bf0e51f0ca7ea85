"""The Markov chain over plans: random moves under a soft budget, each valued by the pool.

>>> import numpy as np, rba_model as rba
>>> p = np.random.default_rng(0).random((8, 20)) ** 3
>>> problem = rba.Problem(rba.Outages(rba.Bipartite(p), 2), 9, fixed_cost=1, integer=False)
>>> problem.solve(work_limit=0.5).value > 10
True
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...base.arrays import Floats, Ints
from ...base.jit import helper, lean_kernel, subroutine
from ..primal.annealing import THERMOSTAT, random_share
from .pool import (
    TIE,
    Cases,
    Log,
    Move,
    Plan,
    Pool,
    keep_for_the_old_plan,
    kept_if_worse,
    promote,
    rebuild,
    search,
    shift,
    take_back,
)

# The shares of the moves that take nothing away, and that add nothing.
_NO_GIVER_SHARE = 0.05
_NO_TAKER_SHARE = 0.05
# The share in which the giver gives all that it can, and that in which the taker takes as many.
_ALL_SHARE = 0.6
_AS_MANY_SHARE = 0.6
_MOST_TAKEN = 3  # otherwise
# The shares of the takers that share a target with the giver, and that are in use.
_NEIGHBOUR_SHARE = 0.6
_IN_USE_SHARE = 0.2
_NEIGHBOUR_TRIALS = 30  # to find one that is in use
# At each move the price of money changes by this share, so that half of the plans are over budget.
_PRICE_STEP = 1e-3
_MOVE_WORK = 150  # in edges visited
_ROW_TOLERANCE = 1e-9


class Dice(NamedTuple):
    """What random sources are drawn with. The two arrays are the first case's edges, by target."""

    seed: Ints  # one number
    start: Ints
    tail: Ints


class Limits(NamedTuple):
    """All in strides. The first five are per source."""

    lower: Ints
    least: Ints  # if it is used
    upper: Ints
    cost: Floats
    fee: Floats
    on_strides: Floats  # side constraints × sources
    on_use: Floats  # the same
    hurdle: float
    most_overspend: float


class Ledger(NamedTuple):
    """What the plan leaves of its limits. Any of it may be below 0."""

    spare: Floats  # one number: of the budget
    room: Floats  # side constraints × 2: above the lower limit, and under the upper


class Chain(NamedTuple):
    """All but the last are one number."""

    price: Floats  # of money
    temperature: Floats
    record_gain: Floats  # the record's value, and the hurdle on the money that it leaves
    record: Ints  # the best plan within all limits


# Random moves.


@helper
def _draw(seed: Ints, choices: int) -> int:
    return int(random_share(seed) * choices)


@helper
def _any_in_use(plan: Plan, seed: Ints) -> int:
    return int(plan.in_use[_draw(seed, plan.used[0])])


@subroutine
def _neighbour(cases: Cases, dice: Dice, s: int) -> int:
    """A source that shares a random one of this source's targets, if it has any."""
    first = cases.start[0, s]
    degree = cases.start[0, s + 1] - first
    if degree == 0:
        return s
    t = cases.head[first + _draw(dice.seed, degree)]
    sharers = dice.start[t + 1] - dice.start[t]
    return int(dice.tail[dice.start[t] + _draw(dice.seed, sharers)])


@subroutine
def _neighbour_in_use(cases: Cases, plan: Plan, dice: Dice, s: int) -> int:
    """Or any source in use, if none is soon found."""
    for _ in range(_NEIGHBOUR_TRIALS):
        neighbour = _neighbour(cases, dice, s)
        if neighbour != s and plan.x[neighbour] > 0:
            return neighbour
    return _any_in_use(plan, dice.seed)


@subroutine
def _random_move(cases: Cases, limits: Limits, plan: Plan, dice: Dice) -> Move:
    """It keeps both sources within their own limits."""
    x = plan.x
    seed = dice.seed
    giver = _any_in_use(plan, seed)
    given = int(x[giver] - limits.lower[giver])
    if x[giver] > limits.least[giver] and random_share(seed) >= _ALL_SHARE:
        given = 1

    kind = random_share(seed)
    if kind < _NEIGHBOUR_SHARE:
        taker = _neighbour(cases, dice, giver)
    elif kind < _NEIGHBOUR_SHARE + _IN_USE_SHARE:
        taker = _any_in_use(plan, seed)
    else:
        taker = _draw(seed, len(x))
    taken = given
    if given == 0 or random_share(seed) >= _AS_MANY_SHARE:
        taken = 1 + _draw(seed, _MOST_TAKEN)
    taken = int(min(max(x[taker] + taken, limits.least[taker]), limits.upper[taker]) - x[taker])

    kind = random_share(seed)
    if kind < _NO_GIVER_SHARE:
        given = 0
    elif kind < _NO_GIVER_SHARE + _NO_TAKER_SHARE or taker == giver:
        taken = 0
    return Move(giver, given, taker, taken)


# The plan and its limits.


@subroutine
def _book(limits: Limits, plan: Plan, ledger: Ledger, move: Move) -> None:
    """Make a move in the plan and the ledger."""
    x = plan.x
    for s, strides in ((move.taker, move.taken), (move.giver, -move.given)):
        opened = int(x[s] + strides > 0) - int(x[s] > 0)
        x[s] += strides
        ledger.spare[0] -= limits.cost[s] * strides + limits.fee[s] * opened
        for row in range(len(ledger.room)):
            change = limits.on_strides[row, s] * strides + limits.on_use[row, s] * opened
            ledger.room[row, 0] += change
            ledger.room[row, 1] -= change
        if opened > 0:
            plan.in_use[plan.used[0]] = s
        elif opened < 0:
            for place in range(plan.used[0]):
                if plan.in_use[place] == s:
                    plan.in_use[place] = plan.in_use[plan.used[0] - 1]
        plan.used[0] += opened


@helper
def _reversed(move: Move) -> Move:
    return Move(move.taker, move.taken, move.giver, move.given)


@helper
def _breach(room: Floats) -> float:
    """How far the side constraints are from their limits."""
    total = 0.0
    for row in range(len(room)):
        total += max(-min(room[row, 0], room[row, 1]) - _ROW_TOLERANCE, 0.0)
    return total


@helper
def _charge(spare: float, hurdle: float, price: float) -> float:
    """For the money that a plan spends, but for a constant."""
    return price * max(-spare, 0.0) - (hurdle + price) * spare


# The chain.


@subroutine
def _value_after(
    cases: Cases, pool: Pool, log: Log, plan: Plan, dice: Dice, move: Move, needed: float
) -> tuple[float, bool]:
    """The value after a move that has been booked, and whether a new attack set it. If it is under
    `needed`, the move is taken back in the pool, and any such attack is in the spare row."""
    value = math.inf
    worst_case = 0
    for rank in range(pool.size[0]):
        row = pool.order[rank]
        shift(cases, pool, log, plan, row, move)
        if pool.value[row] < value:
            value = pool.value[row]
            worst_case = pool.case[row]
        if value < needed:
            take_back(cases, pool, log, rank + 1, move)
            promote(pool.order, rank)
            return value, False

    # A new attack is likeliest on those who now stand in for the giver, and on the taker.
    found = math.inf
    if move.given > 0:
        stand_in = _neighbour_in_use(cases, plan, dice, move.giver)
        found = search(cases, pool, plan, worst_case, stand_in)
    if move.taken > 0 and found >= value:
        found = search(cases, pool, plan, worst_case, move.taker)
    if found < needed:
        take_back(cases, pool, log, pool.size[0], move)
        return found, True
    return kept_if_worse(pool, found, value), found < value


@subroutine
def _confirmed(
    cases: Cases, pool: Pool, plan: Plan, seed: Ints, value: float, needed: float
) -> float:
    """The value after a search in each case, and one from each source in the case that is then the
    worst. They end once it is no more than `needed`."""
    for case in range(len(cases.failures)):
        if value > needed:
            found = search(cases, pool, plan, case, _any_in_use(plan, seed))
            value = kept_if_worse(pool, found, value)
    for place in range(plan.used[0]):
        if value > needed:
            found = search(cases, pool, plan, pool.case[pool.order[0]], plan.in_use[place])
            value = kept_if_worse(pool, found, value)
    return value


@lean_kernel
def wander(
    cases: Cases,
    pool: Pool,
    log: Log,
    limits: Limits,
    plan: Plan,
    ledger: Ledger,
    dice: Dice,
    chain: Chain,
    uphill: float,
    visits: int,
) -> None:
    """Try moves until so many edges have been visited. The temperature is steered so that the share
    `uphill` of those that worsen the plan is taken. The plan must have a source in use."""
    value = math.inf
    for rank in range(pool.size[0]):
        rebuild(cases, pool, plan, pool.order[rank])
        value = min(value, pool.value[pool.order[rank]])
    if pool.size[0] == 0:
        value = _confirmed(cases, pool, plan, dice.seed, value, -math.inf)

    work = plan.work
    spare = ledger.spare
    last_visit = work[0] + visits
    next_record = 0
    while work[0] < last_visit:
        # The chain seeks out what the pool overrates, so a record is confirmed first. That is dear,
        # and gets at most half of the work.
        to_beat = chain.record_gain[0] - limits.hurdle * spare[0]
        is_feasible = spare[0] >= 0 and _breach(ledger.room) == 0
        if is_feasible and value > to_beat and work[0] >= next_record:
            work_before = work[0]
            value = _confirmed(cases, pool, plan, dice.seed, value, to_beat)
            next_record = 2 * work[0] - work_before
            if value > to_beat:
                chain.record_gain[0] += value - to_beat + TIE * abs(value)
                for s in range(len(plan.x)):
                    chain.record[s] = plan.x[s]

        work[0] += _MOVE_WORK
        chain.price[0] *= 1 + _PRICE_STEP if spare[0] < 0 else 1 - _PRICE_STEP
        move = _random_move(cases, limits, plan, dice)
        if move.given == 0 and move.taken == 0:
            continue
        net_value = value - _charge(spare[0], limits.hurdle, chain.price[0])
        least_spare = min(spare[0], -limits.most_overspend)
        breach = _breach(ledger.room)
        _book(limits, plan, ledger, move)
        if plan.used[0] == 0 or spare[0] < least_spare or _breach(ledger.room) > breach:
            _book(limits, plan, ledger, _reversed(move))
            continue

        break_even = net_value + _charge(spare[0], limits.hurdle, chain.price[0])
        needed = break_even + chain.temperature[0] * math.log(random_share(dice.seed))
        new_value, is_new_attack = _value_after(cases, pool, log, plan, dice, move, needed)
        is_kept = new_value >= needed
        if new_value < break_even - TIE * abs(break_even):
            chain.temperature[0] *= 1 + THERMOSTAT * (uphill - (1.0 if is_kept else 0.0))
        if is_kept:
            value = new_value
            continue
        _book(limits, plan, ledger, _reversed(move))
        if is_new_attack:
            keep_for_the_old_plan(cases, pool, plan, move)
            value = min(value, pool.value[pool.order[0]])
