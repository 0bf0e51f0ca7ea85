"""The feasible plans, as arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...base.arrays import Flags, Floats, apply, common_unit, dot
from ...base.tolerances import CONTINUOUS_ROW_TOLERANCE, ROUNDING, WHOLE_ROW_TOLERANCE
from .indicators import Indicators


def _normalised(
    row: Floats, lower: float, upper: float, integer: bool
) -> tuple[Floats, float, float]:
    """A side constraint without the user's scale, and with its coefficients centred on 1."""
    sizes = np.abs(row[row != 0])
    if not sizes.size:
        return row, lower, upper
    unit = common_unit(sizes)
    row, limits = row / (unit or sizes.max()), np.array([lower, upper]) / (unit or sizes.max())
    if unit:
        row, whole = np.rint(row), np.rint(limits)
        limits = np.where(np.isclose(limits, whole, rtol=ROUNDING / 10, atol=0), whole, limits)
        limits = np.array([np.ceil(limits[0]), np.floor(limits[1])]) if integer else limits
    largest = np.abs(row).max()
    centre = largest * math.sqrt(max(sizes.min() / sizes.max(), 1e-12))
    exact = 2.0 ** -round(math.log2(centre) + 0.01)
    return row * exact, limits[0] * exact, limits[1] * exact


@dataclass(frozen=True)
class FeasibleSet:
    """lower ≤ x ≤ upper, cost·x ≤ budget and row_lower ≤ rows x ≤ row_upper, with what any
    `switches` add to those for the sources in use.

    Costs count in `money`, their common unit, and each row's coefficients centre on 1, so no
    algorithm sees the user's scale.
    """

    lower: Floats
    capacity: Floats
    upper: Floats  # the capacity, cut down to what the budget and any cap allow
    cost: Floats
    budget: float
    money: float
    whole_costs: bool
    integer: bool
    rows: Floats
    row_lower: Floats
    row_upper: Floats
    indicators: Indicators | None = None

    @classmethod
    def build(
        cls,
        lower: Floats,
        capacity: Floats,
        cost: Floats,
        budget: float,
        integer: bool,
        constraints: tuple[Floats, Floats, Floats],
        indicators: Indicators | None = None,
    ) -> FeasibleSet:
        rows, least, most = (np.array(part, np.float64) for part in constraints)
        if indicators:
            cost, rows = np.append(cost, indicators.fee), np.hstack([rows, indicators.rows])
        unit, size = common_unit(cost), len(lower)
        money = unit or float(cost[cost > 0].min(initial=cost.max())) or 1.0
        prices = np.rint(cost / money) if unit else cost / money
        for i, row in enumerate(rows):
            rows[i], least[i], most[i] = _normalised(row, least[i], most[i], integer)
        if indicators:
            indicators = Indicators(prices[size:], indicators.least, rows[:, size:].copy())
            lower = np.where(lower > 0, np.maximum(lower, indicators.least), 0.0)
        limits = (lower, capacity, capacity, prices[:size], math.inf, money, bool(unit), integer)
        unbounded = cls(*limits, rows[:, :size].copy(), least, most, indicators)
        return unbounded.with_budget(budget / money)

    @classmethod
    def up_to(cls, x: Floats) -> FeasibleSet:
        """The plans that nowhere exceed x."""
        no_rows = (np.zeros((0, len(x))), np.zeros(0), np.zeros(0))
        whole = bool((x == np.rint(x)).all())
        return cls.build(0 * x, x, np.ones(len(x)), float(x.sum()), whole, no_rows)

    def with_budget(self, budget: float) -> FeasibleSet:
        if self.integer and math.isfinite(budget):
            budget += min(budget * ROUNDING, 0.25)
            budget = float(math.floor(budget)) if self.whole_costs else budget
        return replace(self, budget=budget).narrowed(self.lower, self.capacity)

    def narrowed(self, lower: Floats, capacity: Floats) -> FeasibleSet:
        """With other limits on sources."""
        indicators, room = self.indicators, np.full(len(lower), np.inf)
        caps = [(self.cost, self.budget, self.spend(lower), indicators.fee if indicators else 0.0)]
        if math.isfinite(self.budget):  # a cap is one more budget
            on_use = indicators.rows if indicators else np.zeros((len(self.rows), 1))
            caps += zip(self.rows, self.row_upper, self.activity(lower), on_use)
        for i, (row, limit, taken, extra) in enumerate(caps):
            if math.isfinite(limit) and np.min(row) >= 0 and np.min(extra) >= 0:
                left = max(limit - taken, 0.0) + 1e-12 * abs(limit) * (i > 0) - extra * (lower == 0)
                endless = np.where(left < 0, 0.0, np.inf)
                room = np.minimum(room, np.divide(left, row, out=endless, where=row > 0))
        room = np.maximum(room, 0.0)
        upper = np.minimum(capacity, lower + (np.floor(room) if self.integer else room))
        if indicators:
            enough = np.minimum(indicators.least, capacity) * (upper > 0)
            short = upper * (1 + ROUNDING) < indicators.least
            upper = np.where(short, lower, np.maximum(upper, enough))
        return replace(self, lower=lower, capacity=capacity, upper=upper)

    def with_least_spend(self, least: float) -> FeasibleSet:
        """Without the plans that cost less than this."""
        indicators = self.indicators
        size = max(self.cost.max(), indicators.fee.max() if indicators else 0.0)
        return replace(
            self,
            rows=np.vstack([self.rows, self.cost / size]),
            row_lower=np.append(self.row_lower, least / size),
            row_upper=np.append(self.row_upper, np.inf),
            indicators=indicators
            and indicators._replace(rows=np.vstack([indicators.rows, indicators.fee / size])),
        )

    def with_rows(self, kept: Flags) -> FeasibleSet:
        return replace(
            self,
            rows=self.rows[kept],
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            indicators=self.indicators
            and self.indicators._replace(rows=self.indicators.rows[kept]),
        )

    def without_rules(self, kept: Flags | None = None) -> FeasibleSet:
        """With no fees or rules on use, and no rows but those `kept`."""
        kept = np.zeros(len(self.rows), bool) if kept is None else kept
        return replace(self.with_rows(kept), indicators=None)

    def with_fees_spread(self) -> FeasibleSet:
        """A relaxation with no rules on use, in which each fee is paid in step with the units."""
        if not self.indicators:
            return self
        per_unit = np.divide(
            self.indicators.fee, self.upper, out=np.zeros(len(self.cost)), where=self.upper > 0
        )
        relaxed = self.without_rules(np.count_nonzero(self.indicators.rows, axis=1) == 0)
        return replace(relaxed, cost=self.cost + per_unit, whole_costs=False)

    @property
    def plain(self) -> bool:
        """Whether only the budget ties the sources together."""
        return not len(self.rows) and not self.indicators

    @cached_property
    def has_indicator(self) -> Flags:
        """The sources with a rule on their use that a plan may use or not."""
        if not self.indicators:
            return np.zeros(len(self.cost), bool)
        free: Flags = (self.lower == 0) & (self.upper > 0)
        return free & self.indicators.ruled(self.integer)

    def decided(self, on: Flags, off: Flags) -> FeasibleSet | None:
        """The plans that use the sources `on` and not those `off`, whose fees have left the budget.
        None if there is plainly no such plan."""
        indicators, on = self.indicators, on | (self.lower > 0)
        assert indicators
        lower = np.where(on, np.maximum(self.lower, indicators.least), 0.0)
        lower = np.maximum(lower, 1.0 * (on & self.integer))
        capacity, taken = np.where(off, 0.0, self.upper), apply(indicators.rows, on.astype(float))
        rest = indicators.without(on | (capacity == 0))
        left = replace(
            self,
            budget=self.budget - dot(indicators.fee, on.astype(float)),
            row_lower=self.row_lower - taken,
            row_upper=self.row_upper - taken,
            indicators=rest if rest.ruled(self.integer).any() else None,
        ).narrowed(lower, capacity)
        dear = left.spend(lower) > left.budget + ROUNDING * self.budget
        return None if dear or (lower > capacity).any() else left.without_idle_rows()

    def on_support(self, plan: Floats) -> FeasibleSet | None:
        """The plans that use the same switched sources as this one."""
        if not self.indicators:
            return self
        on = self.has_indicator & (plan > 0)
        within = self.decided(on, self.has_indicator & ~on)
        traces = np.where(on & self.indicators.counted, np.minimum(plan, 1e-9 * self.upper), 0)
        return within and within.narrowed(np.maximum(within.lower, traces), within.upper)

    def without_idle_rows(self) -> FeasibleSet | None:
        """Without the rows that every plan meets; None if some row is met by none."""
        rows, low, high = self.rows, self.lower, np.minimum(self.upper, 1e200)
        if self.indicators:
            rows = np.hstack([rows, self.indicators.rows])
            low, high = np.append(low, low > 0), np.append(high, high > 0)
        least, most = (pick(rows * low, rows * high).sum(axis=1) for pick in (np.fmin, np.fmax))
        noise = CONTINUOUS_ROW_TOLERANCE * np.maximum(np.abs(least), np.abs(most))
        if (least > self.row_upper + noise).any() or (most < self.row_lower - noise).any():
            return None
        return self.with_rows((least < self.row_lower) | (most > self.row_upper))

    def spend(self, x: Floats) -> float:
        return dot(self.cost, x) + (
            dot(self.indicators.fee, np.sign(x)) if self.indicators else 0.0
        )

    def activity(self, x: Floats) -> Floats:
        on_units = apply(self.rows, x)
        return on_units + apply(self.indicators.rows, np.sign(x)) if self.indicators else on_units

    @property
    def units(self) -> float:
        """About how many units a plan can add to the minimums."""
        room = self.upper - self.lower
        cheapest = self.cost[(self.cost > 0) & (room > 0)].min(initial=np.inf)
        free = room[self.cost == 0].sum()
        return float(min(room.sum(), free + (self.budget - self.spend(self.lower)) / cheapest))

    def row_slack(self, x: Floats) -> tuple[Floats, Floats]:
        """How far each row is above its lower and below its upper limit, relative to its size."""
        activity, size = self.activity(x), apply(np.abs(self.rows), np.abs(x)) + 1e-300
        if self.indicators:
            size += apply(np.abs(self.indicators.rows), np.sign(x))
        with np.errstate(over="ignore"):
            return (activity - self.row_lower) / size, (self.row_upper - activity) / size

    def broken_rows(self, x: Floats) -> Flags:
        """Whole plans are allowed only the rounding of a sum; continuous ones, a solver's error."""
        if not len(self.rows):
            return np.zeros(0, bool)
        allowed = WHOLE_ROW_TOLERANCE if self.integer else CONTINUOUS_ROW_TOLERANCE
        broken: Flags = np.min(self.row_slack(x), axis=0) < -allowed
        return broken

    def holds(self, x: Floats) -> bool:
        """Whether x is a feasible plan."""
        if not (np.isfinite(x).all() and (x >= self.lower).all() and (x <= self.capacity).all()):
            return False
        if self.integer and (x != np.rint(x)).any():
            return False
        if self.indicators and ((x > 0) & (x < self.indicators.least)).any():
            return False
        if self.spend(x) > self.budget * (1 + ROUNDING * (not (self.integer and self.whole_costs))):
            return False
        return not self.broken_rows(x).any()

    def tidied(self, x: Floats) -> Floats:
        """A solver's nearly feasible point, put within the limits on sources and the budget."""
        x = np.clip(x, self.lower, self.upper)
        floor = self.lower
        if self.indicators:
            floor = np.where(x > 0, np.maximum(floor, self.indicators.least), 0.0)
            x = np.maximum(x, floor)
        extra = dot(self.cost, x - floor)
        fees = dot(self.indicators.fee, np.sign(x)) if self.indicators else 0.0
        spare = max(self.budget - fees - dot(self.cost, floor), 0.0)
        if extra > spare:
            x = floor + (x - floor) * (spare / extra * (1 - 1e-15))
        return np.floor(x) if self.integer else x
