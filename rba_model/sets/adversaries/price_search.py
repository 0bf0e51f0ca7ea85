"""The price on an adversary's budget at which the targets' replies, in sum, just use it up."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...base.jit import in_threads
from ...base.work import OVERHEAD, count_work
from . import responses
from .responses import COST, FLOOR, REACH, M, Targets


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
    """The reply that keeps every target at one end of its range."""
    reach = targets.weight * -np.expm1(-ends[:, 2])
    table = np.column_stack([ends[:, 0], ends[:, 1], reach])
    return Reply(price, table, float(ends[:, 1].sum()), float(reach.sum()))


def reply_to(targets: Targets, ranges: tuple[Floats, Floats], price: float, slack: float) -> Reply:
    count = len(targets.weight)
    table = np.empty((count, 4))
    count_work(2 * OVERHEAD + 100 * len(targets.p))
    in_threads(
        lambda span: responses.respond(targets, *span, *ranges, price, slack, table),
        [(0, count // 2), (count // 2, count)],
        len(targets.p) > 10_000,
    )
    return Reply(price, table, *(float(table[:, each].sum()) for each in (COST, REACH, FLOOR)))


def between(
    targets: Targets, within: Reply, beyond: Reply, spare: float
) -> tuple[Floats, float, int, float]:
    """Spend `spare` on moving targets from one reply to a dearer one, the best buys first.

    Returns each m, the reach, the target that is moved only part of the way, and its cost then.
    """
    extra = beyond.table[:, COST] - within.table[:, COST]
    fall = within.table[:, REACH] - beyond.table[:, REACH]
    movable = np.flatnonzero(extra > 0)
    movable = movable[np.argsort(-fall[movable] / extra[movable], kind="stable")]
    whole = min(int(np.searchsorted(np.cumsum(extra[movable]), spare)), len(movable) - 1)
    moved, split = movable[:whole], int(movable[whole])
    m = within.table[:, M].copy()
    m[moved] = beyond.table[moved, M]
    budget = within.table[split, COST] + spare - extra[moved].sum()
    m[split] = responses.affordable(targets, split, m[split], beyond.table[split, M], budget)
    exposure = responses.point(targets, split, m[split])[1]
    reach = within.reach - fall[moved].sum() - within.table[split, REACH]
    return m, max(reach, 0.0) - targets.weight[split] * math.expm1(-exposure), split, budget


def _secant(first: Reply, second: Reply, gamma: float) -> float:
    """The price that costs gamma if the cost is a power of the price; NaN if they show none."""
    if (
        math.isinf(first.price)
        or not (first.cost and second.cost)
        or (first.cost - second.cost) * (first.price - second.price) >= 0
    ):
        return math.nan
    power = math.log(first.price / second.price) / (math.log(first.cost / second.cost) or -1e-16)
    return second.price * math.exp(min(max(power * math.log(gamma / second.cost), -1.5), 1.5))


class PriceSearch:
    """`start` is the reply that spends nothing. A subclass says how to get the others."""

    def __init__(self, terms: Terms, start: Reply, count: int) -> None:
        self._gamma, self._safe, self._tolerance, _ = terms
        self._count, self._best = count, math.inf
        self._keep(start)
        self.price = terms.price or max(start.reach, 1e-300) / terms.gamma * 0.1
        self._stride = 1.05 if terms.price else 3.0
        self._size = math.inf  # about the worst case, before a member near it has been found

    def _reply(self, node: Any, price: float, slack: float) -> Reply:
        raise NotImplementedError

    def _keep(self, reply: Reply) -> None:
        """Note a reply within the budget."""
        self._best = min(self._best, reply.reach)

    @property
    def _allowance(self) -> float:
        return self._tolerance * (self._safe + min(self._best, self._size))

    def _spare(self, within: Reply) -> float:
        return self._gamma * (1 - 1e-13) - within.cost

    def _guarantee(self, node: Any, price: float) -> tuple[Reply, float]:
        reply = self._reply(node, price, 0.5 * self._allowance / self._count)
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
        best_price, previous = price, within
        for trial in range(100):
            reply, guarantee = self._guarantee(node, price)
            if guarantee > floor:
                floor, best_price = guarantee, price
            if reply.cost <= self._gamma:
                within = reply
            else:
                beyond = reply
            # No price can guarantee more than the chord between the two responses.
            slope = (within.reach - beyond.reach) / (beyond.cost - within.cost)
            chord = within.reach - slope * (self._gamma - within.cost)
            self._size = min(self._size, max(chord, 1e-3 * self._best))
            if min(chord, self._best) - floor <= 0.6 * self._allowance or slope <= 0:
                break
            # With many targets the cost is smooth in the price; with few, it jumps.
            smooth = self._count > 20 and (trial < 8 or trial % 2 == 0)
            guess = _secant(previous, reply, self._gamma) if smooth else math.nan
            if beyond.price < guess < within.price:
                price = guess
            elif trial < 6 and (math.isinf(within.price) or beyond.price == 0):
                price *= stride if reply is beyond else 1 / stride
                stride = stride**2 if stride < 4 else stride * 4
            else:
                price = slope
            previous = reply
            if not beyond.price < price < within.price:
                price = slope
                if not beyond.price < price < within.price:
                    break
        return floor, best_price, (within, beyond)
