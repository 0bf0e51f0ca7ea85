"""The planner's best reply to priced attacks, at the worst of the prices in a range."""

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
from .kernels import Reply
from .options import Listed
from .priced import Lines

# The prices of failing sources are searched until the bound is within this share of its limit,
_PRICE_TOLERANCE = 3e-4
# or for this many ranges.
_MOST_RANGES = 60
_REPLY_WORK, _OPTION_WORK = 25_000, 40


class Bounded(NamedTuple):
    """A bound on the objective, as a gain, and the reply behind it."""

    bound: float
    reply: Reply
    prices: Floats  # per term
    attacked: list[Flags]  # per term, for each listed option


class Planner:
    """Maximises the goal, with a sum of terms and a `bonus` for each option in the value's place.

    The first term is the value itself. Each other is a floor, and comes with a multiplier.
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

    def worth(self, prices: Floats, attacked: list[Flags]) -> tuple[Floats, float]:
        """What each option adds at these prices, and what there is without any."""
        worth = self._bonus
        constant = self._constant
        for lines, multiplier, price, hit in zip(self._lines, self._multipliers, prices, attacked):
            own = np.where(hit, lines.attacked + price * lines.penalty, lines.safe)
            worth = worth + multiplier * own
            constant += multiplier * (lines.constant + price * lines.slope)
        return worth, constant

    def _at(self, prices: Floats, attacked: list[Flags]) -> Bounded:
        options = self._options
        worth, constant = self.worth(prices, attacked)
        count_work(_REPLY_WORK + _OPTION_WORK * len(worth))
        rounding = CONTRADICTION * (abs(constant) + float(np.abs(worth).max()))
        enough = math.inf
        if self._goal.level is not None:
            enough = self._goal.level * (1 - LEVEL_TOLERANCE) - constant
            enough -= rounding + CONTRADICTION * abs(enough)
        reply = Reply(*kernels.best_reply(options.start, options.cost, worth, self._budget, enough))
        if self._goal.level is None:
            bound = constant + reply.worth + rounding + CONTRADICTION * abs(reply.worth)
        elif reply.worth < enough - rounding:
            # The budget does not reach the level. Going on at the last price cannot be too dear.
            short = enough - reply.worth
            bound = -reply.cost - (short / reply.price if reply.price else math.inf)
        else:
            bound = -reply.cost
        return Bounded(bound, reply, prices, attacked)

    def _attacked_at(self, prices: Floats) -> list[Flags]:
        return [lines.loss > price for lines, price in zip(self._lines, prices)]

    def _over(self, low: Floats, high: Floats) -> Bounded:
        """With the attacks of the middle prices, each reply's worth is linear in the prices. So the
        best of them is highest at a corner."""
        attacked = self._attacked_at((low + high) / 2)
        corners = itertools.product(*({*ends} for ends in zip(low.tolist(), high.tolist())))
        replies = [self._at(np.array(corner), attacked) for corner in sorted(corners)]
        return max(replies, key=lambda bounded: bounded.bound)

    def at_the_middle(self, prices: Floats) -> Bounded:
        return self._at(prices, self._attacked_at(prices))

    def over_all(self, low: Floats, high: Floats, searched: Flags) -> Bounded:
        """For all prices within these limits. Those that are `searched` belong to failing sources,
        and their ranges are split until the attacks hardly change within them."""
        high = high.copy()
        for term in np.flatnonzero(searched).tolist():
            high[term] = max(float(self._lines[term].loss.max()), 0.0)
        order = itertools.count()
        whole = self._over(low, high)
        ranges = [(-whole.bound, next(order), low, high, whole)]
        widths = np.where(searched & (high > low), high - low, np.inf)
        for _ in range(_MOST_RANGES if np.isfinite(widths).any() else 0):
            _, _, low, high, bounded = ranges[0]
            attained = self.at_the_middle(bounded.prices).bound
            if not bounded.bound > attained + _PRICE_TOLERANCE * abs(attained):
                break
            heapq.heappop(ranges)
            term = int(((high - low) / widths).argmax())
            middle = (low[term] + high[term]) / 2
            split = np.arange(len(low)) == term
            cheaper = (low, np.where(split, middle, high))
            dearer = (np.where(split, middle, low), high)
            for part_low, part_high in (cheaper, dearer):
                part = self._over(part_low, part_high)
                heapq.heappush(ranges, (-part.bound, next(order), part_low, part_high, part))
        return ranges[0][-1]
