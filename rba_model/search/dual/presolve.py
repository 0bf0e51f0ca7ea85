"""Narrower limits that keep some best plan, if any plan beats the incumbent.

Sources keep their places, so a plan found within them needs no translating back.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, Flags, Floats, Ints, dot
from ...base.jit import kernel
from ...base.tolerances import CONTRADICTION, LEVEL_TOLERANCE
from ...core.bundle.polytope import Polytope
from ...core.influence.form import SURE
from ...core.limits.feasible_set import FeasibleSet
from ..state import Search

_COMPARISONS = 100_000_000


def next_objective(search: Search) -> float:
    """What a better plan must reach: the incumbent's objective, or the next whole step past it."""
    best, feasible = search.incumbent, search.feasible_set
    if search.level is not None:
        return best.cost - feasible.whole_costs
    return best.objective if search.goal.hurdle else best.value + (search.scenarios.grain or 0.0)


def fixed_by_prices(search: Search) -> FeasibleSet | None:
    """Reduced-cost fixing on the search's best cut; None if no plan can beat the incumbent."""
    feasible, segments = search.feasible_set, search.segments if search.relaxed.cut else None
    plain = search.scenarios.smooth and not feasible.indicators
    if search.relaxed.cut is None or segments is None or search.best is None or not plain:
        return feasible
    (constant, slopes), polytope = search.relaxed.cut, Polytope(feasible, segments)
    needed, spare = next_objective(search), polytope.spare
    if search.level is not None:
        needed, spare = search.level * (1 - LEVEL_TOLERANCE), needed - polytope.paid
    rate = polytope.budget_price(slopes, max(spare, 0.0))
    reduced = slopes - rate * polytope.price
    most = constant + rate * spare + reduced[reduced > 0].sum()
    slack = most - needed + CONTRADICTION * (abs(most) + abs(constant))
    if slack < 0:
        return None
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        reach = np.fmin(np.floor(slack * polytope.width / np.abs(reduced)), polytope.width)
    lower, upper = feasible.lower.copy(), feasible.upper.copy()
    upper[segments.source] -= (polytope.width - reach) * (reduced < 0)
    lower[segments.source] += (polytope.width - reach) * (reduced > 0)
    return replace(feasible, lower=lower, upper=upper, capacity=upper)


@kernel
def _outdone(
    start: Ints,
    head: Array,
    size: Floats,
    back: Ints,
    tail: Array,
    cost: Floats,
    able: Flags,
    supersets: bool,
) -> Flags:
    """Rows whose every entry another `able` row matches at no more cost; or, with `supersets`,
    those other rows. Of equal rows, the first stays."""
    found, held = np.zeros(len(cost), np.bool_), np.zeros(len(back) - 1)
    marks, work = np.zeros(len(cost), np.int64), 0
    for row in range(len(cost)):
        for e in range(start[row], start[row + 1]):
            marks[row] |= 1 << (head[e] % 63)
    for row in range(len(cost)):
        entries, rarest = start[row + 1] - start[row], -1
        if found[row] or not entries or work > _COMPARISONS:
            continue
        for e in range(start[row], start[row + 1]):
            t = head[e]
            held[t] = size[e]
            if rarest < 0 or back[t + 1] - back[t] < back[rarest + 1] - back[rarest]:
                rarest = t
        work += back[rarest + 1] - back[rarest]
        for other in tail[back[rarest] : back[rarest + 1]]:
            if marks[row] & ~marks[other] or other == row or cost[other] > cost[row]:
                continue
            if found[other] or not able[other] or start[other + 1] - start[other] < entries:
                continue
            matched = 0
            for e in range(start[other], start[other + 1]):
                matched += 0 < held[head[e]] <= size[e]
            work += start[other + 1] - start[other]
            if matched == entries:
                found[other if supersets else row] = True
                if not supersets:
                    break
        for e in range(start[row], start[row + 1]):
            held[head[e]] = 0.0
    return found


def outdone(matrix: sp.csr_array, cost: Floats, able: Flags, supersets: bool = False) -> Flags:
    back = matrix.tocsc()
    own, other = (
        (each.indptr.astype(np.int64), each.indices.astype(np.int64)) for each in (matrix, back)
    )
    return _outdone(*own, matrix.data, *other, cost, able, supersets)


def presolved(search: Search) -> tuple[FeasibleSet, Ints | None] | None:
    """The narrower limits and, for a set cover, the targets that are still open and that no other
    implies. None if no plan can beat the incumbent."""
    feasible, incidence = fixed_by_prices(search), search.scenarios.incidence
    if feasible is None or incidence is None or not feasible.plain:
        return None if feasible is None else (feasible, None)
    lower, upper, hazards = feasible.lower.copy(), feasible.upper.copy(), incidence.hazards
    set_cover = not search.scenarios.tail and incidence.needs_all(search.level)
    # A source can stand in for another if one unit does all, or only the budget limits it.
    original = search.feasible_set
    able = np.isinf(original.capacity) | (
        hazards @ np.ones(hazards.shape[1]) >= SURE * np.diff(hazards.indptr)
    )
    targets, sizes = np.arange(hazards.shape[1]), None
    while sizes != (sizes := (len(targets), upper.sum() - lower.sum())):
        targets = targets[(lower > 0) @ (hazards[:, targets] >= SURE) == 0]
        free = np.flatnonzero(upper > lower)
        open_ = hazards[free][:, targets]
        useless = outdone(open_, feasible.cost[free], able[free]) | (np.diff(open_.indptr) == 0)
        upper[free[useless]] = lower[free[useless]]
        if not set_cover:
            break
        free, by_target = free[~useless], sp.csr_array(open_[~useless].T)
        options = np.diff(by_target.indptr)
        if (options == 0).any():
            return None
        lower[free[by_target.indices[by_target.indptr[:-1][options == 1]]]] = 1
        everyone = np.ones(len(targets), bool)
        targets = targets[~outdone(by_target, np.zeros(len(targets)), everyone, supersets=True)]
    limit = (
        feasible.budget if search.level is None else min(next_objective(search), feasible.budget)
    )
    if dot(feasible.cost, lower) > limit * (1 + LEVEL_TOLERANCE):
        return None
    return replace(
        feasible, lower=lower, upper=upper, capacity=upper
    ), targets if set_cover else None
