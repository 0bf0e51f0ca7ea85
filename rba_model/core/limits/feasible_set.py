"""The feasible plans, as arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...base.arrays import Flags, Floats, apply, common_unit, dot
from ...base.tolerances import CONTINUOUS_ROW_TOLERANCE, ROUNDING, WHOLE_ROW_TOLERANCE
from .indicators import Indicators

_ENDLESS = 1e200  # stands for no limit, where 0 times it must be 0
_TRACE = 1e-9  # the share of its range that a source keeps, so that it still counts as used


def _normalised(
    row: Floats, lower: float, upper: float, integer: bool
) -> tuple[Floats, float, float]:
    """A side constraint without the user's scale, and with its coefficients centred on 1."""
    sizes = np.abs(row[row != 0])
    if not sizes.size:
        return row, lower, upper
    unit = common_unit(sizes)
    divisor = unit or sizes.max()
    row = row / divisor
    limits = np.array([lower, upper]) / divisor
    if unit:  # the coefficients are whole, so a whole plan's sum is too
        row = np.rint(row)
        whole = np.rint(limits)
        limits = np.where(np.isclose(limits, whole, rtol=ROUNDING / 10, atol=0), whole, limits)
        if integer:
            limits = np.array([np.ceil(limits[0]), np.floor(limits[1])])
    centre = np.abs(row).max() * math.sqrt(max(sizes.min() / sizes.max(), 1e-12))
    power_of_two = 2.0 ** -round(math.log2(centre) + 0.01)  # which rounds nothing
    return row * power_of_two, limits[0] * power_of_two, limits[1] * power_of_two


def _room(on_units: Floats, on_use: Floats | float, spare: float, lower: Floats) -> Floats:
    """The units that each source alone can add within a cap. A row with a negative entry is no
    cap, since one source can make room for another."""
    if np.min(on_units) < 0 or np.min(on_use) < 0:
        return np.full(len(lower), np.inf)
    left = spare - np.where(lower == 0, on_use, 0.0)
    room: Floats = np.where(left < 0, 0.0, np.inf)
    return np.divide(left, on_units, out=room, where=on_units > 0)


@dataclass(frozen=True)
class FeasibleSet:
    """lower ≤ x ≤ upper, cost·x ≤ budget and row_lower ≤ rows x ≤ row_upper, with what any
    `indicators` add to those for the sources in use.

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
        constraints: tuple[Floats, Floats, Floats] | None = None,
        indicators: Indicators | None = None,
    ) -> FeasibleSet:
        """From the user's own figures. `constraints` has the rows and their two limits."""
        sources = len(lower)
        if constraints is None:
            constraints = (np.zeros((0, sources)), np.zeros(0), np.zeros(0))
        rows, row_lower, row_upper = (np.array(part, np.float64) for part in constraints)
        if indicators:  # fees are scaled with the costs, and rows on use with the rows on units
            cost = np.append(cost, indicators.fee)
            rows = np.hstack([rows, indicators.rows])
        cost = cost + 0.0  # a −0.0 would make a free source's return −∞
        unit = common_unit(cost)
        money = unit or float(cost[cost > 0].min(initial=cost.max())) or 1.0
        prices = np.rint(cost / money) if unit else cost / money
        for i, row in enumerate(rows):
            rows[i], row_lower[i], row_upper[i] = _normalised(
                row, row_lower[i], row_upper[i], integer
            )
        if indicators:
            indicators = Indicators(prices[sources:], indicators.least, rows[:, sources:].copy())
            lower = np.where(lower > 0, np.maximum(lower, indicators.least), 0.0)
        without_a_budget = cls(
            lower=lower,
            capacity=capacity,
            upper=capacity,
            cost=prices[:sources],
            budget=math.inf,
            money=money,
            whole_costs=bool(unit),
            integer=integer,
            rows=rows[:, :sources].copy(),
            row_lower=row_lower,
            row_upper=row_upper,
            indicators=indicators,
        )
        return without_a_budget.with_budget(budget / money)

    @classmethod
    def up_to(cls, x: Floats) -> FeasibleSet:
        """The plans that nowhere exceed x."""
        whole = bool((x == np.rint(x)).all())
        return cls.build(0 * x, x, np.ones(len(x)), float(x.sum()), whole)

    def with_budget(self, budget: float) -> FeasibleSet:
        if self.integer and math.isfinite(budget):
            # A budget that is a whole number of units but for rounding must pay for them all.
            budget += min(budget * ROUNDING, 0.25)
            budget = float(math.floor(budget)) if self.whole_costs else budget
        return replace(self, budget=budget).narrowed(self.lower, self.capacity)

    def narrowed(self, lower: Floats, capacity: Floats) -> FeasibleSet:
        """With other limits on sources, and `upper` as far as the budget and each cap allow."""
        indicators = self.indicators
        room = np.full(len(lower), np.inf)
        if math.isfinite(self.budget):
            spare = max(self.budget - self.spend(lower), 0.0)
            room = _room(self.cost, indicators.fee if indicators else 0.0, spare, lower)
            activity = self.activity(lower)
            for i in np.flatnonzero(np.isfinite(self.row_upper)).tolist():
                limit = self.row_upper[i]
                spare = max(limit - activity[i], 0.0) + 1e-12 * abs(limit)
                on_use = indicators.rows[i] if indicators else 0.0
                room = np.minimum(room, _room(self.rows[i], on_use, spare, lower))
        room = np.maximum(room, 0.0)
        upper = np.minimum(capacity, lower + (np.floor(room) if self.integer else room))
        if indicators:
            is_under_its_least = upper * (1 + ROUNDING) < indicators.least
            # Rounding must not leave a source just short of its minimum buy.
            least = np.where(upper > 0, np.minimum(indicators.least, capacity), 0.0)
            upper = np.where(is_under_its_least, lower, np.maximum(upper, least))
        return replace(self, lower=lower, capacity=capacity, upper=upper)

    def with_least_spend(self, least: float) -> FeasibleSet:
        """Without the plans that cost less than this."""
        indicators = self.indicators
        size = max(self.cost.max(), indicators.fee.max() if indicators else 0.0)
        if indicators:
            indicators = indicators._replace(
                rows=np.vstack([indicators.rows, indicators.fee / size])
            )
        return replace(
            self,
            rows=np.vstack([self.rows, self.cost / size]),
            row_lower=np.append(self.row_lower, least / size),
            row_upper=np.append(self.row_upper, np.inf),
            indicators=indicators,
        )

    def with_rows(self, kept: Flags) -> FeasibleSet:
        indicators = self.indicators
        if indicators:
            indicators = indicators._replace(rows=indicators.rows[kept])
        return replace(
            self,
            rows=self.rows[kept],
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            indicators=indicators,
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

    @property
    def cost_step(self) -> float:
        """The least by which two plans' costs can differ, or 0."""
        return 1.0 if self.integer and self.whole_costs else 0.0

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
        indicators = self.indicators
        assert indicators
        on = on | (self.lower > 0)
        lower = np.where(on, np.maximum(self.lower, indicators.least), 0.0)
        if self.integer:
            lower[on] = np.maximum(lower[on], 1.0)
        capacity = np.where(off, 0.0, self.upper)
        taken = apply(indicators.rows, on.astype(float))
        undecided = indicators.without(on | (capacity == 0))
        rest = replace(
            self,
            budget=self.budget - dot(indicators.fee, on.astype(float)),
            row_lower=self.row_lower - taken,
            row_upper=self.row_upper - taken,
            indicators=undecided if undecided.ruled(self.integer).any() else None,
        ).narrowed(lower, capacity)
        is_too_dear = rest.spend(lower) > rest.budget + ROUNDING * self.budget
        if is_too_dear or (lower > capacity).any():
            return None
        return rest.without_idle_rows()

    def on_support(self, plan: Floats) -> FeasibleSet | None:
        """The plans whose indicators are those of this one."""
        if not self.indicators:
            return self
        on = self.has_indicator & (plan > 0)
        within = self.decided(on, self.has_indicator & ~on)
        if within is None:
            return None
        traces = np.where(on & self.indicators.counted, np.minimum(plan, _TRACE * self.upper), 0)
        return within.narrowed(np.maximum(within.lower, traces), within.upper)

    def without_idle_rows(self) -> FeasibleSet | None:
        """Without the rows that every plan meets; None if some row is met by none."""
        rows = self.rows
        low = self.lower
        high = np.minimum(self.upper, _ENDLESS)
        if self.indicators:
            rows = np.hstack([rows, self.indicators.rows])
            low = np.append(low, low > 0)
            high = np.append(high, high > 0)
        least = np.fmin(rows * low, rows * high).sum(axis=1)
        most = np.fmax(rows * low, rows * high).sum(axis=1)
        noise = CONTINUOUS_ROW_TOLERANCE * np.maximum(np.abs(least), np.abs(most))
        if (least > self.row_upper + noise).any() or (most < self.row_lower - noise).any():
            return None
        return self.with_rows((least < self.row_lower) | (most > self.row_upper))

    def _fees(self, x: Floats) -> float:
        return dot(self.indicators.fee, np.sign(x)) if self.indicators else 0.0

    def spend(self, x: Floats) -> float:
        return dot(self.cost, x) + self._fees(x)

    def activity(self, x: Floats) -> Floats:
        on_units = apply(self.rows, x)
        return on_units + apply(self.indicators.rows, np.sign(x)) if self.indicators else on_units

    @property
    def units(self) -> float:
        """About how many units a plan can add to the minimums."""
        room = self.upper - self.lower
        cheapest = self.cost[(self.cost > 0) & (room > 0)].min(initial=np.inf)
        free = room[self.cost == 0].sum()
        if cheapest == np.inf:
            return float(free)
        return float(min(room.sum(), free + (self.budget - self.spend(self.lower)) / cheapest))

    def row_slack(self, x: Floats) -> tuple[Floats, Floats]:
        """How far each row is above its lower and below its upper limit, relative to its size."""
        activity = self.activity(x)
        size = apply(np.abs(self.rows), np.abs(x)) + 1e-300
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
        is_summed_exactly = self.integer and self.whole_costs
        if self.spend(x) > (self.budget if is_summed_exactly else self.budget * (1 + ROUNDING)):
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
        spare = max(self.budget - self._fees(x) - dot(self.cost, floor), 0.0)
        if extra > spare:
            x = floor + (x - floor) * (spare / extra * (1 - 1e-15))
        return np.floor(x) if self.integer else x
