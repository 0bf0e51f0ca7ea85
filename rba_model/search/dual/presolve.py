"""Narrower limits that keep some best plan, if any plan beats the incumbent.

Each reduction removes only plans that cannot beat the incumbent, or that a remaining plan matches.
So the better of the incumbent and a bound within the narrower limits is a bound on all plans.
Sources keep their places, so a plan found within the limits needs no translating back.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Flags, Floats, Ints, dot
from ...base.jit import kernel
from ...base.tolerances import CONTRADICTION, LEVEL_TOLERANCE
from ...core.bundle.polytope import Polytope
from ...core.influence.form import SURE
from ...core.limits.feasible_set import FeasibleSet
from ..state import Search

# The search for dominated rows is quadratic at worst, so it stops after visiting so many entries.
_COMPARISONS = 100_000_000
# A row's signature has a bit for each of its columns, modulo the bits of a positive int64.
_SIGNATURE_BITS = 63


class Presolved(NamedTuple):
    feasible: FeasibleSet
    # For a set cover, the targets that are still open and that no other implies.
    targets: Ints | None


def next_objective(search: Search) -> float:
    """What a better plan must reach: the incumbent's objective, or the next whole step past it."""
    best = search.incumbent
    if search.level is not None:
        return best.cost - 1 if search.feasible_set.whole_costs else best.cost
    if search.goal.hurdle:
        return best.objective
    return best.value + (search.scenarios.grain or 0.0)


def fixed_by_prices(search: Search) -> FeasibleSet | None:
    """Reduced-cost fixing on the search's best cut; None if no plan can beat the incumbent.

    Put a price on the budget. A plan within it is worth at most the cut plus the price of what it
    leaves unspent, which is highest where just the segments with positive reduced gains are full.
    Each unit away from that point loses its reduced gain. A plan that loses more than the slack
    between that highest value and what is needed cannot beat the incumbent.
    """
    feasible = search.feasible_set
    if search.relaxed.cut is None or search.best is None:
        return feasible
    if feasible.indicators or not search.scenarios.smooth:
        return feasible
    constant, slopes = search.relaxed.cut
    segments = search.segments
    polytope = Polytope(feasible, segments)
    if search.level is None:
        needed = next_objective(search)
        spare = polytope.spare
    else:
        needed = search.level * (1 - LEVEL_TOLERANCE)
        spare = next_objective(search) - polytope.paid

    budget_price = polytope.budget_price(slopes, max(spare, 0.0))
    reduced = slopes - budget_price * polytope.price
    most = constant + budget_price * spare + reduced[reduced > 0].sum()
    slack = most - needed + CONTRADICTION * (abs(most) + abs(constant))
    if slack < 0:
        return None

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        free_units = np.fmin(np.floor(slack * polytope.width / np.abs(reduced)), polytope.width)
    fixed_units = polytope.width - free_units
    lower = feasible.lower.copy()
    upper = feasible.upper.copy()
    upper[segments.source] -= np.where(reduced < 0, fixed_units, 0.0)
    lower[segments.source] += np.where(reduced > 0, fixed_units, 0.0)
    return replace(feasible, lower=lower, upper=upper, capacity=upper)


@kernel
def _outdone(
    row_start: Ints,  # (rows + 1,)
    column_of: Ints,  # (entries,), by row
    size: Floats,  # (entries,), by row
    column_start: Ints,  # (columns + 1,)
    row_of: Ints,  # (entries,), by column
    cost: Floats,  # (rows,)
    able: Flags,  # (rows,)
    supersets: bool,
) -> Flags:
    """As `outdone`. A row that dominates another shares its rarest column, so few are compared."""
    rows = len(cost)
    dropped = np.zeros(rows, np.bool_)
    dense_row = np.zeros(len(column_start) - 1)
    signature = np.zeros(rows, np.int64)
    for row in range(rows):
        for e in range(row_start[row], row_start[row + 1]):
            signature[row] |= 1 << (column_of[e] % _SIGNATURE_BITS)

    work = 0
    for row in range(rows):
        entries = row_start[row + 1] - row_start[row]
        if dropped[row] or entries == 0 or work > _COMPARISONS:
            continue
        rarest = -1
        fewest = 0
        for e in range(row_start[row], row_start[row + 1]):
            column = column_of[e]
            dense_row[column] = size[e]
            height = column_start[column + 1] - column_start[column]
            if rarest < 0 or height < fewest:
                rarest = column
                fewest = height
        work += fewest

        for rival in row_of[column_start[rarest] : column_start[rarest + 1]]:
            lacks_a_column = signature[row] & ~signature[rival]
            if lacks_a_column or rival == row or cost[rival] > cost[row]:
                continue
            rival_entries = row_start[rival + 1] - row_start[rival]
            if dropped[rival] or not able[rival] or rival_entries < entries:
                continue
            matched = 0
            for e in range(row_start[rival], row_start[rival + 1]):
                if 0 < dense_row[column_of[e]] <= size[e]:
                    matched += 1
            work += rival_entries
            if matched < entries:
                continue
            if supersets:
                dropped[rival] = True
            else:
                dropped[row] = True
                break

        for e in range(row_start[row], row_start[row + 1]):
            dense_row[column_of[e]] = 0.0
    return dropped


def outdone(matrix: sp.csr_array, cost: Floats, able: Flags, supersets: bool = False) -> Flags:
    """The rows whose every entry another `able` row matches at no more cost; or, with `supersets`,
    those other rows. Of equal rows, one stays."""
    by_column = matrix.tocsc()
    return _outdone(
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int64),
        matrix.data,
        by_column.indptr.astype(np.int64),
        by_column.indices.astype(np.int64),
        cost,
        able,
        supersets,
    )


def _can_stand_in(search: Search, hazards: sp.csr_array) -> Flags:
    """The sources that can take over another's units: only the budget limits them, or one of their
    units does all that they can."""
    is_sure = hazards @ np.ones(hazards.shape[1]) >= SURE * np.diff(hazards.indptr)
    can_stand_in: Flags = np.isinf(search.feasible_set.capacity) | is_sure
    return can_stand_in


def presolved(search: Search) -> Presolved | None:
    """Fix by reduced costs, and then by dominance. None if no plan can beat the incumbent.

    A source is dropped if another reaches all its open targets as well, for no more cost. A set
    cover also takes the only source of any target, and drops a target that is covered whenever
    another is (Beasley 1987). Each of these may allow more, so they repeat until nothing changes.
    """
    feasible = fixed_by_prices(search)
    incidence = search.scenarios.incidence
    if feasible is None:
        return None
    if incidence is None or not feasible.plain:
        return Presolved(feasible, None)

    lower = feasible.lower.copy()
    upper = feasible.upper.copy()
    hazards = incidence.hazards
    is_set_cover = not search.scenarios.tail and incidence.needs_all(search.level)
    can_stand_in = _can_stand_in(search, hazards)
    targets = np.arange(hazards.shape[1])
    while True:
        size_before = (len(targets), upper.sum() - lower.sum())
        is_open = (lower > 0) @ (hazards[:, targets] >= SURE) == 0
        targets = targets[is_open]

        free = np.flatnonzero(upper > lower)
        open_edges = hazards[free][:, targets]
        reaches_nothing = np.diff(open_edges.indptr) == 0
        useless = outdone(open_edges, feasible.cost[free], can_stand_in[free]) | reaches_nothing
        upper[free[useless]] = lower[free[useless]]
        if not is_set_cover:
            break

        free = free[~useless]
        by_target = sp.csr_array(open_edges[~useless].T)
        source_counts = np.diff(by_target.indptr)
        if (source_counts == 0).any():
            return None
        only_sources = by_target.indices[by_target.indptr[:-1][source_counts == 1]]
        lower[free[only_sources]] = 1

        every_target = np.ones(len(targets), bool)
        implied = outdone(by_target, np.zeros(len(targets)), every_target, supersets=True)
        targets = targets[~implied]
        if (len(targets), upper.sum() - lower.sum()) == size_before:
            break

    most_cost = feasible.budget
    if search.level is not None:
        most_cost = min(next_objective(search), feasible.budget)
    if dot(feasible.cost, lower) > most_cost * (1 + LEVEL_TOLERANCE):
        return None
    narrowed = replace(feasible, lower=lower, upper=upper, capacity=upper)
    return Presolved(narrowed, targets if is_set_cover else None)
