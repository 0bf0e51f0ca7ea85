"""The price on an adversary's budget at which the targets' replies, in sum, just use it up.

At a price λ, each target's *reply* is the attack with the least reach + λ · cost. By weak duality,
the sum of those least values, less λγ, is a floor under the worst case. The total cost falls as λ
rises, so the search keeps one reply `within` the budget γ and one `beyond` it, and closes in.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...base.threads import in_threads
from ...base.work import OVERHEAD, count_work
from . import responses
from .responses import COST, END_COST, END_EXPOSURE, END_M, FLOOR, REACH, M, Targets

_THREADED_EDGES = 10_000
_WORK_PER_EDGE = 100
# With no guess, the first price is this share of the reach for each of the budget.
_FIRST_PRICE = 0.1
# The factor by which a price first moves: from a nearby plan's price, and from no guess.
_SHORT_STRIDE = 1.05
_LONG_STRIDE = 3.0
_MOST_LOG_STEP = 1.5  # of a secant
_MOST_TRIALS = 100
# Strides and secants are trusted for so many trials. Then chords take over, which always converge.
_STRIDES = 6
_SECANTS = 8
# With more targets than this the cost is smooth in the price; with few, it jumps.
_MANY_TARGETS = 20
# The shares of the tolerance that go to the targets' own searches, and to the search on the price.
_REPLY_SHARE = 0.5
_PRICE_SHARE = 0.6


class Terms(NamedTuple):
    """Of one search. `safe` is the influence that it cannot touch, and `price` a guess or 0."""

    gamma: float
    safe: float
    tolerance: float
    price: float


class Reply(NamedTuple):
    """All targets' responses to a price, and their sums. `floor` is under reach + price · cost."""

    price: float
    table: Any
    cost: float
    reach: float
    floor: float = 0.0


def reply_at(targets: Targets, ends: Floats, price: float) -> Reply:
    """The reply that keeps every target at one end of its range. `ends` is targets × 3."""
    reach = targets.weight * -np.expm1(-ends[:, END_EXPOSURE])
    table = np.column_stack([ends[:, END_M], ends[:, END_COST], reach])
    return Reply(price, table, float(ends[:, END_COST].sum()), float(reach.sum()))


def reply_to(targets: Targets, ranges: tuple[Floats, Floats], price: float, slack: float) -> Reply:
    """Each target's best attack within its range, to within `slack`."""
    count = len(targets.weight)
    table = np.empty((count, 4))
    count_work(2 * OVERHEAD + _WORK_PER_EDGE * len(targets.p))
    in_threads(
        lambda span: responses.respond(targets, *span, *ranges, price, slack, table),
        [(0, count // 2), (count // 2, count)],
        len(targets.p) > _THREADED_EDGES,
    )
    cost, reach, floor = (float(table[:, column].sum()) for column in (COST, REACH, FLOOR))
    return Reply(price, table, cost, reach, floor)


def between(
    targets: Targets, within: Reply, beyond: Reply, spare: float
) -> tuple[Floats, float, int, float]:
    """Spend `spare` on moving targets from one reply to a dearer one, the best buys first.

    Returns each m, the reach, the target that is moved only part of the way, and its cost then.
    """
    extra_cost = beyond.table[:, COST] - within.table[:, COST]
    fall = within.table[:, REACH] - beyond.table[:, REACH]
    movable = np.flatnonzero(extra_cost > 0)
    movable = movable[np.argsort(-fall[movable] / extra_cost[movable], kind="stable")]
    affordable = int(np.searchsorted(np.cumsum(extra_cost[movable]), spare))
    affordable = min(affordable, len(movable) - 1)
    moved = movable[:affordable]
    split = int(movable[affordable])

    m = within.table[:, M].copy()
    m[moved] = beyond.table[moved, M]
    split_cost = within.table[split, COST] + spare - extra_cost[moved].sum()
    m[split] = responses.affordable(targets, split, m[split], beyond.table[split, M], split_cost)
    split_exposure = responses.point(targets, split, m[split])[1]
    split_reach = -targets.weight[split] * math.expm1(-split_exposure)
    others_reach = within.reach - fall[moved].sum() - within.table[split, REACH]
    return m, max(others_reach, 0.0) + split_reach, split, split_cost


def _secant(first: Reply, second: Reply, gamma: float) -> float:
    """The price that costs gamma if the cost is a power of the price; NaN if they show none."""
    if math.isinf(first.price) or not (first.cost and second.cost):
        return math.nan
    if (first.cost - second.cost) * (first.price - second.price) >= 0:
        return math.nan
    power = math.log(first.price / second.price) / (math.log(first.cost / second.cost) or -1e-16)
    log_step = power * math.log(gamma / second.cost)
    return second.price * math.exp(min(max(log_step, -_MOST_LOG_STEP), _MOST_LOG_STEP))


class PriceSearch:
    """`start` is the reply that spends nothing. A subclass says how to get the others."""

    def __init__(self, terms: Terms, start: Reply, count: int) -> None:
        self._gamma = terms.gamma
        self._safe = terms.safe
        self._tolerance = terms.tolerance
        self._count = count  # of targets
        self._best = math.inf  # the least reach of any reply within the budget
        self._keep(start)
        self.price = terms.price or max(start.reach, 1e-300) / terms.gamma * _FIRST_PRICE
        self._stride = _SHORT_STRIDE if terms.price else _LONG_STRIDE
        self._size = math.inf  # about the worst case, before a member near it has been found

    def _reply(self, node: Any, price: float, slack: float) -> Reply:
        raise NotImplementedError

    def _keep(self, reply: Reply) -> None:
        """Note a reply within the budget."""
        self._best = min(self._best, reply.reach)

    @property
    def _allowance(self) -> float:
        """How far the floor may stay under the worst case."""
        return self._tolerance * (self._safe + min(self._best, self._size))

    def _spare(self, within: Reply) -> float:
        return self._gamma * (1 - 1e-13) - within.cost

    def _guarantee(self, node: Any, price: float) -> tuple[Reply, float]:
        """The reply to a price, and the floor that it proves."""
        reply = self._reply(node, price, _REPLY_SHARE * self._allowance / self._count)
        toll = price * self._gamma
        return reply, reply.floor - toll - 1e-14 * (reply.floor + toll)

    def _bracket(
        self, node: Any, within: Reply, beyond: Reply, price: float, stride: float
    ) -> tuple[float, float, tuple[Reply, Reply] | None]:
        """From the replies at a node's two ends: its guarantee, the best price, and the nearest
        replies on either side of the budget, if it binds."""
        if within.cost > self._gamma:
            return math.inf, price, None
        floor = beyond.reach
        if beyond.cost <= self._gamma:
            self._keep(beyond)
            return floor, price, None
        best_price = price
        previous = within
        for trial in range(_MOST_TRIALS):
            reply, guarantee = self._guarantee(node, price)
            if guarantee > floor:
                floor = guarantee
                best_price = price
            if reply.cost <= self._gamma:
                within = reply
            else:
                beyond = reply
            # No price can guarantee more than the chord between the two responses.
            slope = (within.reach - beyond.reach) / (beyond.cost - within.cost)
            chord = within.reach - slope * (self._gamma - within.cost)
            self._size = min(self._size, max(chord, 1e-3 * self._best))
            if min(chord, self._best) - floor <= _PRICE_SHARE * self._allowance or slope <= 0:
                break

            guess = math.nan
            if self._count > _MANY_TARGETS and (trial < _SECANTS or trial % 2 == 0):
                guess = _secant(previous, reply, self._gamma)
            has_one_side_only = math.isinf(within.price) or beyond.price == 0
            if beyond.price < guess < within.price:
                price = guess
            elif has_one_side_only and trial < _STRIDES:
                price *= stride if reply is beyond else 1 / stride
                stride = stride**2 if stride < 4 else stride * 4
            else:
                price = slope
            previous = reply
            if not beyond.price < price < within.price:
                price = slope
            if not beyond.price < price < within.price:  # rounding leaves no price between them
                break
        return floor, best_price, (within, beyond)
