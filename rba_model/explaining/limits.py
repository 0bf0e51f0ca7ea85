"""Which limits hold a plan where it is."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
from ..base.tolerances import TIGHT
from ..core.influence.gains import gain_table
from ..core.limits.feasible_set import FeasibleSet
from ..core.master.scenarios import Scenarios
from ..rules.data import ProblemData

_ROW_ROUNDING = 1e-9  # the share of a step by which a row may seem to be passed
_COST_ROUNDING = 1e-12
_LONGEST_STEP = 1e6  # in units, for a source with no capacity
_TINY = 1e-300  # keeps a step, or a divisor, above 0


class Gains(NamedTuple):
    """What more units would do for a plan."""

    of_steps: Callable[[Floats], Floats]  # the most that each source's step adds in any scenario
    diminishing: bool

    @classmethod
    def of(cls, scenarios: Scenarios, x: Floats) -> Gains:
        tracker = scenarios.track(x)
        return cls(lambda steps: gain_table(tracker, steps).max(axis=1), scenarios.diminishing)


class SourceLimits(NamedTuple):
    names: list[str]  # of the limit that binds each source
    unspent: float
    unspent_reason: str | None


def _blocking_rows(
    declared: ProblemData, feasible: FeasibleSet, x: Floats, direction: int
) -> np.ndarray:
    """Per source, the first side constraint that bars a step up (1) or down (−1), or ""."""
    step = 1.0 if declared.integer else TIGHT * max(x.max(), _TINY)
    tolerance = _ROW_ROUNDING * step
    # The sources that the step would start to use, or stop using.
    changes_use = (x == 0) if direction > 0 else (x <= 1) & declared.integer
    activity = feasible.activity(x)
    blocking = np.full(len(x), "", dtype=object)
    for row in reversed(range(len(feasible.rows))):  # so that the first row has the last word
        change = step * feasible.rows[row]
        if feasible.indicators:
            change = change + np.where(changes_use, feasible.indicators.rows[row], 0.0)
        after = activity[row] + direction * change
        too_high = after > feasible.row_upper[row] + tolerance
        too_low = after < feasible.row_lower[row] - tolerance
        blocking[(too_high | too_low) & (change != 0)] = declared.names[row]
    return blocking


class _Room:
    """What stands between each source and more or fewer units. All arrays are per source."""

    def __init__(
        self, declared: ProblemData, feasible: FeasibleSet, x: Floats, gains: Gains
    ) -> None:
        self.declared = declared
        self.x = x
        self.diminishing = gains.diminishing
        self._best_gain = gains.of_steps

        tolerance = 0.0 if declared.integer else TIGHT
        self.at_capacity: Flags = x >= declared.capacity * (1 - tolerance)
        # Where returns do not diminish, only a longer step may show that a source has more to give.
        if self.diminishing:
            step = np.ones(len(x))
        else:
            step = np.maximum(np.minimum(declared.capacity, x + _LONGEST_STEP) - x, 0)
        self.trial_step = np.where(self.at_capacity, 0.0, step)
        self.can_gain = self._best_gain(self.trial_step) > 0

        self.row_above = _blocking_rows(declared, feasible, x, 1)
        self.row_below = _blocking_rows(declared, feasible, x, -1)
        self.unpaid_fee = np.where(x == 0, declared.fixed_cost, 0.0)
        opening_cost = declared.fixed_cost + declared.cost * declared.minimum_if_used
        self.entry_cost = np.where(x == 0, opening_cost, 0.0)

    def binding_limits(self, goal: str) -> list[str]:
        """For each source, the first of these limits that applies, or else the `goal`."""
        declared = self.declared
        x = self.x
        trivial_buy = 1.0 if declared.integer else 0.0  # a minimum buy of one whole unit is no rule
        at_minimum_buy = (x > trivial_buy) & (x <= declared.minimum_if_used * (1 + TIGHT))
        entry_limit = np.where(
            declared.fixed_cost > 0, f"{goal}, with its fee", f"{goal}, with its minimum buy"
        )
        cases: list[tuple[Flags, str | np.ndarray]] = [
            (declared.minimum == declared.capacity, "fixed"),
            (self.at_capacity, "capacity"),
            (self.row_above != "", self.row_above),
            ((x <= declared.minimum) & (declared.minimum > 0), "minimum"),
            ((self.row_below != "") & (x > 0), self.row_below),
            (~self.can_gain, "nothing to gain"),
            (at_minimum_buy, "minimum buy"),
            (self.entry_cost > 0, entry_limit),
        ]
        conditions, names = zip(*cases)
        return list(np.select(conditions, names, goal))

    def _too_dear(self, unspent: float) -> Flags:
        """The sources whose next useful units cost more than is left."""
        declared = self.declared
        next_unit = self.unpaid_fee + declared.cost if declared.integer else self.unpaid_fee
        too_dear: Flags = np.maximum(self.entry_cost, next_unit) > unspent * (1 + _COST_ROUNDING)
        if not self.diminishing:
            affordable = np.minimum(unspent / np.maximum(declared.cost, _TINY), self.trial_step)
            too_dear |= self._best_gain(np.floor(affordable)) <= 0
        return too_dear

    def why_unspent(self, unspent: float) -> str:
        """How many sources cannot take the rest of the budget, for each reason."""
        blocked = ~self.at_capacity & (self.row_above != "")
        free = ~self.at_capacity & ~blocked
        too_dear = self._too_dear(unspent)
        blocking_names = ", ".join(map(repr, sorted(set(self.row_above[blocked]))))
        rate = _rate_name(self.declared)
        if rate:
            last_reason = f"held back by the {rate}"
        else:
            last_reason = "that could still take more, which the backend did not use"
        reasons = [
            (self.at_capacity, "at capacity"),
            (blocked, f"held back by {blocking_names}"),
            (free & ~self.can_gain, "with nothing more to gain"),
            (free & self.can_gain & too_dear, "whose next useful units cost more than is left"),
            (free & self.can_gain & ~too_dear, last_reason),
        ]
        parts = []
        for applies, reason in reasons:
            count = int(applies.sum())
            if count:
                noun = "source" if count == 1 else "sources"
                parts.append(f"{count:,} {noun} {reason}")
        return "; ".join(parts)


def _rate_name(declared: ProblemData) -> str | None:
    """The argument, if any, that says what spend must earn."""
    if declared.min_return:
        return "min_return"
    return "hurdle" if declared.hurdle else None


def _what_stops_spend(declared: ProblemData, unspent: float) -> str:
    cheapest_step = declared.cost.min() if declared.integer else 0.0
    if np.isfinite(declared.budget) and unspent < cheapest_step + TIGHT:
        return "budget"
    if declared.level is not None:
        return "level"
    return _rate_name(declared) or "budget"


def source_limits(
    declared: ProblemData, feasible: FeasibleSet, x: Floats, gains: Gains
) -> SourceLimits:
    """Each source's binding limit, the unspent budget and the reason for it."""
    unspent = declared.budget - declared.spend(x)
    if not TIGHT * declared.budget < unspent < np.inf:
        unspent = 0.0
    room = _Room(declared, feasible, x, gains)
    names = room.binding_limits(_what_stops_spend(declared, unspent))
    return SourceLimits(names, unspent, room.why_unspent(unspent) if unspent else None)


def _binding_rows(declared: ProblemData, feasible: FeasibleSet, x: Floats) -> Flags:
    """With whole units, a row binds if it has less room than its smallest coefficient."""
    if declared.integer:
        activity = feasible.activity(x)
        room = np.minimum(activity - feasible.row_lower, feasible.row_upper - activity)
        rows = feasible.rows
        if feasible.indicators:
            rows = np.hstack([rows, feasible.indicators.rows])
        smallest = np.where(rows != 0, np.abs(rows), np.inf).min(axis=1, initial=np.inf)
        room_needed = smallest * (1 - _ROW_ROUNDING)
    else:
        room = np.min(feasible.row_slack(x), axis=0)
        room_needed = TIGHT
    binds: Flags = room < room_needed
    return binds


def constraint_table(declared: ProblemData, feasible: FeasibleSet, x: Floats) -> pd.DataFrame:
    columns = {
        "lower": [constraint.lower for constraint in declared.constraints],
        "used": declared.activity(x),
        "upper": [constraint.upper for constraint in declared.constraints],
        "binds": _binding_rows(declared, feasible, x),
    }
    return pd.DataFrame(columns, pd.Index(declared.names, name="constraint"))
