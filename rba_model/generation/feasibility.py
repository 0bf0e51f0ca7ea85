"""A first feasible plan, or the reason that there is none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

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

Limit = tuple[str, int]
_MOST_PROOFS = 30


def irreducible(limits: Sequence[Limit], conflicts: Callable[[list[Limit]], bool]) -> list[Limit]:
    """A conflicting subset from which nothing can be dropped, by deleting ever smaller blocks."""
    kept, size = list(limits), max(len(limits) // 2, 1)
    while size:
        at = 0
        while at < len(kept):
            rest = kept[:at] + kept[at + size :]
            if conflicts(rest):
                kept = rest
            else:
                at += size
        size //= 2
    return kept


def limits_of(feasible: FeasibleSet) -> list[Limit]:
    limits = [("budget", 0)] * bool(np.isfinite(feasible.budget))
    limits += [("minimum", int(s)) for s in np.flatnonzero(feasible.lower)]
    limits += [("capacity", int(s)) for s in np.flatnonzero(np.isfinite(feasible.capacity))]
    if feasible.indicators:
        limits += [("minimum_if_used", int(s)) for s in np.flatnonzero(feasible.indicators.least)]
        limits += [("fixed_cost", int(s)) for s in np.flatnonzero(feasible.indicators.fee)]
    return limits + [("row", row) for row in range(len(feasible.rows))]


def only(feasible: FeasibleSet, limits: list[Limit]) -> FeasibleSet:
    """The feasible set with no limits but these."""

    def kept(kind: str, size: int = len(feasible.lower)) -> Flags:
        return np.isin(np.arange(size), [i for name, i in limits if name == kind])

    lower = feasible.lower * kept("minimum")
    capacity = np.where(kept("capacity"), feasible.capacity, np.inf)
    budget = feasible.budget if ("budget", 0) in limits else np.inf
    rest = replace(feasible.with_rows(kept("row", len(feasible.rows))), budget=budget)
    if rest.indicators:
        fee, least, rows = rest.indicators
        indicators = Indicators(fee * kept("fixed_cost"), least * kept("minimum_if_used"), rows)
        rest = replace(rest, indicators=indicators)
    return rest.narrowed(lower, capacity)


def describe(
    limits: list[Limit],
    feasible: FeasibleSet,
    sources: pd.Index,
    rows: Sequence[tuple[str, str]],
    budget: float,
) -> list[tuple[str, str]]:
    """A name and a description for each limit; `rows` has them for the side constraints."""
    described = []
    for kind, i in limits:
        if kind == "row":
            described.append(rows[i])
        elif kind == "budget":
            described.append(("budget", f"the budget of {budget:g}"))
        else:
            amounts = {"minimum": feasible.lower, "capacity": feasible.capacity}
            if indicators := feasible.indicators:
                amounts |= {"minimum_if_used": indicators.least}
                amounts |= {"fixed_cost": indicators.fee * feasible.money}
            units = amounts[kind][i]
            described.append(
                (f"{kind} of {sources[i]}", f"the {kind} of {units:g} on {shown(sources[i])}")
            )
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

    def conflicts(limits: list[Limit]) -> bool:
        reduced = only(feasible, limits)
        try:
            return not clock.expired() and nearest_plan(reduced, reduced.lower) is None
        except UndecidedError:
            return False

    clock = running.get() or Clock()
    described = describe(
        irreducible(limits_of(feasible), conflicts), feasible, sources, rows, budget
    )
    raise conflict_error(described, feasible.integer, hurried=clock.expired())


def forced_to_zero(separation: Separation, feasible: FeasibleSet) -> bool:
    """Whether the side constraints bar every source that some worthless scenario could use."""
    if not len(feasible.rows) or separation.sampled or separation.context.clock.expired():
        return False
    if separation.scenarios().curves:  # sources that do nothing alone may do something together
        return False
    tracker = separation.scenarios().track(0 * feasible.lower)
    useful = gain_table(tracker, feasible.upper) > 0
    if separation.tail:  # then no source may help in any scenario
        return not tracker.values.any() and most_units(feasible, useful.sum(axis=1) > 0) <= 0
    worthless = np.unique(useful.T[tracker.values == 0], axis=0)
    return any(most_units(feasible, sources) <= 0 for sources in worthless[:_MOST_PROOFS])
