"""A feasible set in terms of segment fills, and the most that a cut can reach in it."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats, Ints, blend, dot, starts
from ...base.tolerances import FREE_PRICE, MARGIN
from ..cuts.lifted import Cuts
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments, fill_of, mixture_of, pool_adjacent
from .proximal_step import proximal_step

_CONTENDERS = 4_000
# The best buys are looked for among so many segments, and then among this many times more.
_FIRST_RANKED = 2048
_MORE_RANKED = 8
# Using a source is taken to cost at least this share of the budget, in sizing steps.
_OPENING_SHARE = 0.1


class Polytope:
    """Fills with offsets + rows·fill ≥ 0. Row 0 is the budget; the others are side constraints.

    Each row has been divided by its `norm`. A segment's `price` is what all of it costs. `paid` is
    the cost of the least plan, and `spare` the rest of the budget.
    """

    def __init__(self, feasible: FeasibleSet, segments: Segments) -> None:
        self.feasible_set = feasible
        self.segments = segments
        self.width = segments.high - segments.low
        self.price = feasible.cost[segments.source] * self.width
        self.paid = feasible.spend(feasible.lower)
        self.spare = max(feasible.budget - self.paid, 0.0)
        sides = feasible.rows[:, segments.source] * self.width
        fixed = feasible.activity(feasible.lower)
        # A source's first segment carries all that its use brings.
        has_indicator = feasible.has_indicator
        self.opening = segments.start[:-1][has_indicator]
        if feasible.indicators:
            self.price[self.opening] += feasible.indicators.fee[has_indicator]
            sides[:, self.opening] += feasible.indicators.rows[:, has_indicator]
        # The price, made positive so that it can be divided by.
        self._mass = self.price + 1e-15 * (self.price.max(initial=0) or 1.0)
        rows = np.vstack([-self.price, sides, -sides])
        offsets = np.concatenate(
            [[self.spare], fixed - feasible.row_lower, feasible.row_upper - fixed]
        )
        finite = np.isfinite(offsets)
        rows = rows[finite]
        offsets = offsets[finite]
        norm = np.maximum(np.abs(offsets), np.abs(rows).max(axis=1, initial=0.0))
        norm[norm == 0] = 1.0
        self.rows = rows / norm[:, None]
        self.offsets = offsets / norm
        self.norm = norm

    def metric(self, horizon: Floats) -> Floats:
        """How readily each fill should move, if its slope changes over `horizon` units."""
        spare = max(self.spare, 1e-300)
        width = np.maximum(self.width, 1e-300)
        share = np.clip(horizon, 0, width) / width
        metric: Floats = share * spare / np.maximum(self.price, spare * 1e-9)
        metric[self.opening] = spare / np.maximum(self.price[self.opening], spare * _OPENING_SHARE)
        return metric

    def nearest(self, fill: Floats) -> Floats:
        """The point of the polytope nearest to `fill`."""
        flat = Cuts(np.ones(1), np.zeros((1, len(fill))))
        if len(self.opening):
            reach = self.metric(self.width)
        else:
            reach = self.width.max(initial=1) / np.maximum(self.width, 1e-100) ** 2
        return self.step(flat, 1.0, fill, reach, np.append(1.0, np.zeros(len(self.rows))))

    def near_plan(self, x: Floats, use: Floats | None = None) -> Floats:
        """The point nearest to a plan, in which each source with an indicator has this `use`."""
        if use is None:
            return self.nearest(fill_of(self.segments, x))
        return self.nearest(mixture_of(self.segments, self.feasible_set.has_indicator, x, use))

    def _ranked(self, slopes: Floats, needed: float) -> tuple[Floats, Floats]:
        """The gain and price of the best buys on the concave envelopes, until `needed` is spent."""
        density = slopes / self._mass
        pool_adjacent(self.segments.start, density, self._mass)
        useful = np.flatnonzero(density > 0)
        gains = density[useful] * self._mass[useful]
        prices = self.price[useful]
        with np.errstate(divide="ignore", over="ignore"):
            rank = -gains / prices
        best = np.arange(len(useful))
        count = _FIRST_RANKED
        while count < len(useful):  # sorting a few is far quicker than sorting all
            leaders = np.argpartition(rank, count)[:count]
            if prices[leaders].sum() > needed:
                best = leaders
                break
            count *= _MORE_RANKED
        best = best[np.argsort(rank[best])]
        return gains[best], prices[best]

    def most(self, constant: float, slopes: Floats) -> float:
        """An upper bound on one cut within the budget, side constraints ignored."""
        gains, prices = self._ranked(slopes, self.spare)
        spent = np.cumsum(prices)
        whole = int(np.searchsorted(spent, self.spare, side="right"))
        total = float(gains[:whole].sum())
        if whole < len(gains):
            left = self.spare - (spent[whole - 1] if whole else 0)
            total += gains[whole] * left / prices[whole]
        return float(constant + total + MARGIN * (abs(constant) + total))

    def budget_price(self, slopes: Floats, spare: float) -> float:
        """The gain per cost of the last buy that `spare` pays for."""
        gains, prices = self._ranked(slopes, spare)
        whole = int(np.searchsorted(np.cumsum(prices), spare, side="right"))
        return float(gains[whole] / prices[whole]) if whole < len(gains) else 0.0

    def cheapest(self, constant: float, slopes: Floats, level: float) -> float:
        """A lower bound on the cost at which one cut reaches `level`; inf if it never does."""
        missing = level - constant - MARGIN * (level + abs(constant))
        if missing <= 0:
            return self.paid
        gains, prices = self._ranked(slopes, np.inf)
        won = np.cumsum(gains)
        whole = int(np.searchsorted(won, missing))
        if whole == len(gains):
            return np.inf
        part = (missing - (won[whole - 1] if whole else 0)) / gains[whole]
        return float(self.paid + prices[:whole].sum() + part * prices[whole])

    def dearest(self, constant: float, slopes: Floats, rate: float) -> float:
        """An upper bound on the costs at which one cut is worth `rate` times the cost."""
        gains, prices = self._ranked(slopes, np.inf)
        costs = self.paid + np.cumsum(np.append(0.0, prices))
        worth = (constant + np.cumsum(np.append(0.0, gains))) + MARGIN * abs(constant)
        surplus = worth * (1 + MARGIN) - rate * costs
        if surplus.max() < 0:
            return -np.inf
        last = int(np.flatnonzero(surplus >= 0)[-1])
        if last == len(gains):
            return float(costs[last] + surplus[last] / rate)
        # The surplus crosses 0 within the next buy.
        part = prices[last] * surplus[last] / (surplus[last] - surplus[last + 1])
        return float(costs[last] + part)

    def aggregate(self, cuts: Cuts, prices: Floats, scale: float) -> tuple[float, Floats]:
        """One cut from many, valid on the feasible set whatever the (non-negative) prices are."""
        count = len(cuts.constant)
        shares = prices[:count] / prices[:count].sum()
        constant = dot(shares, cuts.constant)
        slopes = blend(shares, cuts.slopes)
        if len(self.rows) > 1:
            # Rows that cannot be kept drive their prices past all limits. That cut bounds nothing.
            with np.errstate(over="ignore", invalid="ignore"):
                tolls = prices[count + 1 :] * scale
                constant += dot(tolls, self.offsets[1:]) + MARGIN * tolls.sum()
                slopes += blend(tolls, self.rows[1:])
            if not (np.isfinite(constant) and np.isfinite(slopes).all()):
                return np.inf, np.zeros(len(slopes))
        return constant, slopes

    def step(
        self, cuts: Cuts, scale: float, centre: Floats, reach: Floats, prices: Floats
    ) -> Floats:
        """A proximal step on cuts of size about `scale`; updates `prices` in place."""
        moving, chains = self._contenders(cuts, centre, prices)
        rows = np.ascontiguousarray(
            np.concatenate([cuts.slopes[:, moving] / scale, self.rows[:, moving]])
        )
        offsets = np.concatenate([cuts.constant / scale, self.offsets])
        fill = np.zeros(len(centre))
        fill[moving] = proximal_step(
            rows, offsets, len(cuts.constant), centre[moving], reach[moving], chains, prices
        )
        return fill

    def _contenders(self, cuts: Cuts, centre: Floats, prices: Floats) -> tuple[slice | Ints, Ints]:
        """The segments that a step may use, and their chains.

        Of very many sources, only those in use and the steepest others take part. Bounds are still
        taken over all of them.
        """
        segments = self.segments
        if len(centre) <= 4 * _CONTENDERS or len(self.rows) > 1:
            return slice(None), segments.start
        slopes = cuts.slopes[0] + blend(prices[: len(cuts.constant)], cuts.slopes)
        density = slopes / np.maximum(self.price, FREE_PRICE)
        steepest = np.argpartition(-density, _CONTENDERS)[:_CONTENDERS]
        chosen = np.zeros(len(segments.lower), bool)
        chosen[segments.source[steepest]] = chosen[segments.source[centre > 0]] = True
        return np.flatnonzero(chosen[segments.source]), starts(np.diff(segments.start)[chosen])
