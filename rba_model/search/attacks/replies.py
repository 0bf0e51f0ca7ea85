"""The planner's best reply to priced attacks, at the worst of the prices in a box.

A *term* is one worst case: the objective's, or a floor's. Each has a price of its own. At given
prices, the planner maximises a Lagrangian that is a sum over the sources,

    Σ over terms of multiplier · (the term's `Lines`) + a bonus for each option + a constant.

For a plan that keeps its floors and side constraints, this is at least the plan's value at the
plan's own prices. So the knapsack on it bounds every such plan whose prices are the given ones.
For a cover, the knapsack is filled until it reaches the level, and no such cover costs less.
A plan that earns a minimum return earns it with the Lagrangian too. The knapsack's worth is concave
in its cost, so no such plan lies past the last cost at which the knapsack earns that return.
"""

from __future__ import annotations

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats
from ...base.tolerances import CONTRADICTION, LEVEL_TOLERANCE
from ...base.work import count_work
from ...core.master.goals import Goal
from . import kernels
from .kernels import Limits, Reply
from .options import Listed
from .terms import Lines

# The prices of failing sources are searched until the bound is within this share of its limit, or
# for this many splits.
_PRICE_TOLERANCE = 3e-4
_MOST_SPLITS = 60
# The work for each knapsack, and for each option in it.
_REPLY_WORK = 25_000
_OPTION_WORK = 40


class PriceBox(NamedTuple):
    """A range of prices for each term."""

    low: Floats
    high: Floats

    @property
    def middle(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def widths(self) -> Floats:
        return self.high - self.low

    def corners(self) -> list[Floats]:
        """Each corner once, although a range may be a single price."""
        ends = [{low, high} for low, high in zip(self.low.tolist(), self.high.tolist())]
        return [np.array(corner) for corner in sorted(itertools.product(*ends))]

    def halves(self, term: int) -> list[PriceBox]:
        """The cheaper and the dearer half, in this term's price."""
        is_split = np.arange(len(self.low)) == term
        cheaper = PriceBox(self.low, np.where(is_split, self.middle, self.high))
        dearer = PriceBox(np.where(is_split, self.middle, self.low), self.high)
        return [cheaper, dearer]


class PricedReply(NamedTuple):
    """The best reply to some attacks at some prices, and the bound that it gives."""

    bound: float  # on the objective as a gain, so for a cover it is minus a cost
    reply: Reply
    prices: Floats  # per term
    is_attacked: list[Flags]  # per term, for each listed option


class _OpenBox(NamedTuple):
    """An entry of a heap that gives the highest bound first, and of equals the oldest."""

    minus_bound: float
    serial: int
    box: PriceBox
    highest: PricedReply


class Planner:
    """Maximises the goal, with the Lagrangian in the value's place.

    `lines` and `multipliers` are per term. The first term is the value itself, and its multiplier
    is 1. `bonus` is per listed option.
    """

    def __init__(
        self,
        goal: Goal,
        budget: float,
        options: Listed,
        lines: list[Lines],
        multipliers: Floats,
        bonus: Floats,
        constant: float,
    ) -> None:
        self._goal = goal
        self._budget = budget
        self._options = options
        self._lines = lines
        self._multipliers = multipliers
        self._bonus = bonus - goal.hurdle * options.cost
        self._constant = constant

    def lagrangian(self, prices: Floats, is_attacked: list[Flags]) -> tuple[Floats, float]:
        """What each option adds at these prices, and what there is without any."""
        worth = self._bonus
        constant = self._constant
        for term, lines in enumerate(self._lines):
            multiplier = self._multipliers[term]
            worth = worth + multiplier * lines.worths_at(prices[term], is_attacked[term])
            constant += multiplier * lines.constant_at(prices[term])
        return worth, constant

    def reply_at(self, prices: Floats) -> PricedReply:
        """The reply to the attacks that the adversary would choose at these prices."""
        return self._reply(prices, self._attacks_at(prices))

    def highest_reply(self, box: PriceBox, by_source: Flags) -> PricedReply:
        """The reply whose bound holds for the whole box.

        The tree splits the prices of most terms. Those of terms whose sources fail, which are
        flagged in `by_source`, must all be tried under one cut. So they are split here, by a small
        branch and bound, until the attacks hardly change within the box that has the highest bound.
        """
        high = box.high.copy()
        for term in np.flatnonzero(by_source).tolist():
            # A plan's price is at most what one of its sources loses. That is linear in the units
            # between two listed options, and so greatest at one of them.
            lines = self._lines[term]
            high[term] = max(float((lines.safe - lines.attacked).max()), 0.0)
        whole = PriceBox(box.low, high)
        can_split = by_source & (whole.high > whole.low)
        if not can_split.any():
            return self._highest_corner(whole)

        serials = itertools.count()
        heap: list[_OpenBox] = []

        def push(part: PriceBox) -> None:
            highest = self._highest_corner(part)
            heapq.heappush(heap, _OpenBox(-highest.bound, next(serials), part, highest))

        push(whole)
        full_widths = np.where(can_split, whole.widths, np.inf)
        for _ in range(_MOST_SPLITS):
            top = heap[0]
            # Splitting would lead to the bound under the attacks of the corner's own prices.
            # For a cover that is −∞ if the level is out of reach there.
            limit = self.reply_at(top.highest.prices).bound
            bound = top.highest.bound
            if bound == -math.inf or bound - limit <= _PRICE_TOLERANCE * abs(bound):
                break
            heapq.heappop(heap)
            widest_term = int((top.box.widths / full_widths).argmax())
            for half in top.box.halves(widest_term):
                push(half)
        return heap[0].highest

    def _attacks_at(self, prices: Floats) -> list[Flags]:
        return [lines.loss > price for lines, price in zip(self._lines, prices)]

    def _highest_corner(self, box: PriceBox) -> PricedReply:
        """With the attacks held at those of the middle prices, each plan's Lagrangian is linear in
        the prices. So it is highest at a corner, and the best corner bounds the box."""
        is_attacked = self._attacks_at(box.middle)
        replies = [self._reply(corner, is_attacked) for corner in box.corners()]
        return max(replies, key=lambda priced: priced.bound)

    def _reply(self, prices: Floats, is_attacked: list[Flags]) -> PricedReply:
        worth, constant = self.lagrangian(prices, is_attacked)
        count_work(_REPLY_WORK + _OPTION_WORK * len(worth))
        rounding = CONTRADICTION * (abs(constant) + float(np.abs(worth).max()))
        if not math.isfinite(rounding):  # after an overflow, the knapsack would prove anything
            least_plan = self._knapsack(np.zeros(len(worth)), Limits(self._budget, enough=0.0))
            return PricedReply(math.inf, least_plan, prices, is_attacked)
        if self._goal.level is None:
            # The worths are net of the hurdle already.
            net_return = max(self._goal.min_return * (1 - LEVEL_TOLERANCE) - self._goal.hurdle, 0.0)
            net_return *= 1 - CONTRADICTION
            limits = Limits(self._budget, least_return=net_return, head_start=constant + rounding)
            reply = self._knapsack(worth, limits)
            bound = constant + reply.worth + rounding + CONTRADICTION * abs(reply.worth)
            return PricedReply(bound, reply, prices, is_attacked)

        enough = self._goal.level * (1 - LEVEL_TOLERANCE) - constant
        enough -= rounding + CONTRADICTION * abs(enough)
        reply = self._knapsack(worth, Limits(self._budget, enough))
        least_cost = reply.cost
        if reply.worth < enough - rounding:
            # The budget does not reach the level. More money earns no more than the last did.
            if reply.marginal_return:
                least_cost += (enough - reply.worth) / reply.marginal_return
            else:
                least_cost = math.inf
        return PricedReply(-least_cost, reply, prices, is_attacked)

    def _knapsack(self, worth: Floats, limits: Limits) -> Reply:
        options = self._options
        return Reply(*kernels.best_reply(options.start, options.cost, worth, limits))
