"""A first feasible plan, or the reason that there is none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
from ..base.checks import shown, some_of
from ..base.clock import Clock, running
from ..core.influence.gains import gain_table
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.indicators import Indicators
from ..core.limits.nearest import most_units, nearest_plan
from ..errors import InfeasibleError, UndecidedError
from ..sets.separation.listed import Separation

# The most sets of sources for which a linear program is asked whether the rules bar them all.
_MOST_PROOFS = 30


class Limit(NamedTuple):
    kind: str  # "budget", "row", or the argument that sets a limit on each source
    place: int  # of the row or the source


_BUDGET = Limit("budget", 0)


def irreducible(limits: Sequence[Limit], conflicts: Callable[[list[Limit]], bool]) -> list[Limit]:
    """A conflicting subset from which nothing can be dropped, by deleting ever smaller blocks."""
    kept = list(limits)
    block = max(len(limits) // 2, 1)
    while block:
        first = 0
        while first < len(kept):
            rest = kept[:first] + kept[first + block :]
            if conflicts(rest):
                kept = rest
            else:
                first += block
        block //= 2
    return kept


def limits_of(feasible: FeasibleSet) -> list[Limit]:
    applies = {"minimum": feasible.lower != 0, "capacity": np.isfinite(feasible.capacity)}
    if feasible.indicators:
        applies["minimum_if_used"] = feasible.indicators.least != 0
        applies["fixed_cost"] = feasible.indicators.fee != 0
    applies["row"] = np.ones(len(feasible.rows), bool)
    limits = [_BUDGET] if np.isfinite(feasible.budget) else []
    for kind, flags in applies.items():
        limits += [Limit(kind, place) for place in np.flatnonzero(flags).tolist()]
    return limits


def only(feasible: FeasibleSet, limits: list[Limit]) -> FeasibleSet:
    """The feasible set with no limits but these."""

    def kept(kind: str, size: int = len(feasible.lower)) -> Flags:
        return np.isin(np.arange(size), [limit.place for limit in limits if limit.kind == kind])

    lower = np.where(kept("minimum"), feasible.lower, 0.0)
    capacity = np.where(kept("capacity"), feasible.capacity, np.inf)
    budget = feasible.budget if _BUDGET in limits else np.inf
    rest = replace(feasible.with_rows(kept("row", len(feasible.rows))), budget=budget)
    if rest.indicators:
        fee = np.where(kept("fixed_cost"), rest.indicators.fee, 0.0)
        least = np.where(kept("minimum_if_used"), rest.indicators.least, 0.0)
        rest = replace(rest, indicators=Indicators(fee, least, rest.indicators.rows))
    return rest.narrowed(lower, capacity)


def describe(
    limits: list[Limit],
    feasible: FeasibleSet,
    sources: pd.Index,
    rows: Sequence[tuple[str, str]],
    budget: float,
) -> list[tuple[str, str]]:
    """A name and a description for each limit; `rows` has them for the side constraints."""
    amounts = {"minimum": feasible.lower, "capacity": feasible.capacity}
    if feasible.indicators:
        amounts["minimum_if_used"] = feasible.indicators.least
        amounts["fixed_cost"] = feasible.indicators.fee * feasible.money
    described = []
    for kind, place in limits:
        if kind == "row":
            described.append(rows[place])
        elif kind == "budget":
            described.append(("budget", f"the budget of {budget:g}"))
        else:
            source = sources[place]
            text = f"the {kind} of {amounts[kind][place]:g} on {shown(source)}"
            described.append((f"{kind} of {source}", text))
    return described


def conflict_error(
    described: list[tuple[str, str]], integer: bool, hurried: bool
) -> InfeasibleError:
    names, texts = zip(*described)
    remedy = "Without any one of them the rest can be met; loosen one."
    if hurried:
        remedy = "Time ran out before the list was cut down to those that matter."
    return InfeasibleError(
        f"No plan{' in whole units' if integer else ''} meets all of these: "
        f"{some_of(texts, 40)}. {remedy}",
        names,
    )


def first_plan(
    feasible: FeasibleSet, sources: pd.Index, rows: Sequence[tuple[str, str]], budget: float
) -> Floats:
    if feasible.holds(feasible.lower):
        return feasible.lower
    plan = nearest_plan(feasible, feasible.lower)
    if plan is not None:
        return plan
    clock = running.get() or Clock()

    def conflicts(limits: list[Limit]) -> bool:
        reduced = only(feasible, limits)
        try:
            return not clock.expired() and nearest_plan(reduced, reduced.lower) is None
        except UndecidedError:
            return False

    culprits = irreducible(limits_of(feasible), conflicts)
    described = describe(culprits, feasible, sources, rows, budget)
    raise conflict_error(described, feasible.integer, hurried=clock.expired())


def forced_to_zero(separation: Separation, feasible: FeasibleSet) -> bool:
    """Whether the side constraints bar every source that some worthless scenario could use."""
    if not len(feasible.rows) or separation.sampled or separation.context.clock.expired():
        return False
    if separation.scenarios().curves:  # sources that do nothing alone may do something together
        return False
    tracker = separation.scenarios().track(0 * feasible.lower)
    useful = gain_table(tracker, feasible.upper) > 0  # sources × scenarios
    if separation.tail:  # then no source may help in any scenario
        return not tracker.values.any() and most_units(feasible, useful.sum(axis=1) > 0) <= 0
    # For each scenario in which the empty plan gets nothing, the sources that would help.
    helpers = np.unique(useful.T[tracker.values == 0], axis=0)
    return any(most_units(feasible, sources) <= 0 for sources in helpers[:_MOST_PROOFS])
