"""A first feasible plan, or the reason that there is none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..checks import shown
from ..compiled.nearest import nearest_plan
from ..compiled.region import Region
from ..errors import InfeasibleError

Limit = tuple[str, int]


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


def limits_of(region: Region) -> list[Limit]:
    limits = [("budget", 0)] * bool(np.isfinite(region.budget))
    limits += [("minimum", int(s)) for s in np.flatnonzero(region.lower)]
    limits += [("capacity", int(s)) for s in np.flatnonzero(np.isfinite(region.capacity))]
    return limits + [("row", row) for row in range(len(region.rows))]


def only(region: Region, limits: list[Limit]) -> Region:
    """The region with no limits but these."""
    lower, capacity = np.zeros(len(region.lower)), np.full(len(region.lower), np.inf)
    rows = np.zeros(len(region.rows), bool)
    for kind, i in limits:
        if kind == "minimum":
            lower[i] = region.lower[i]
        elif kind == "capacity":
            capacity[i] = region.capacity[i]
        elif kind == "row":
            rows[i] = True
    budget = region.budget if ("budget", 0) in limits else np.inf
    return replace(
        region.with_rows(rows), lower=lower, capacity=capacity, upper=capacity, budget=budget
    )


def describe(
    limits: list[Limit],
    region: Region,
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
            units = (region.lower if kind == "minimum" else region.capacity)[i]
            described.append(
                (f"{kind} of {sources[i]}", f"the {kind} of {units:g} on {shown(sources[i])}")
            )
    return described


def conflict_error(described: list[tuple[str, str]], integer: bool) -> InfeasibleError:
    names, texts = zip(*described)
    return InfeasibleError(
        f"No plan{' in whole units' if integer else ''} meets all of these: {'; '.join(texts)}. "
        "Without any one of them the rest can be met; loosen one.",
        names,
    )


def first_plan(
    region: Region, sources: pd.Index, rows: Sequence[tuple[str, str]], budget: float
) -> Floats:
    if region.holds(region.lower):
        return region.lower
    plan = nearest_plan(region, region.lower)
    if plan is not None:
        return plan

    def conflicts(limits: list[Limit]) -> bool:
        reduced = only(region, limits)
        return nearest_plan(reduced, reduced.lower) is None

    culprits = irreducible(limits_of(region), conflicts)
    raise conflict_error(describe(culprits, region, sources, rows, budget), region.integer)
