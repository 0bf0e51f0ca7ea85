"""A cover under outages whose level leaves no room to lose a target, as a covering MILP.

A target is *essential* if no plan that leaves it out can reach the level. If k sources may fail, a
cover must reach each essential target from k + 1 sources, or from one that cannot fail entirely.
Otherwise the adversary takes them all. This is the backup covering model of Hogan and ReVelle
(1986), with k backups.

Every cover keeps those rows, so the MILP's bound is valid. Where edges are sure and all targets are
essential, its plans are covers too.
"""

from __future__ import annotations

import math
from contextlib import closing
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Floats
from ...base.tolerances import LEVEL_TOLERANCE, ROUNDING
from ...core.limits.feasible_set import FeasibleSet
from ...core.limits.nearest import plan_in, program_of
from ...core.linear.target_rows import WIDE
from ...core.programs import highs
from ...models.bipartite import Bipartite
from ...models.edge_model import edges_of
from ...sets.combined.cases import Case
from ...sets.combined.separation import CombinedSeparation
from ..slices import GO_ON, Pieces
from ..state import Search
from .milp import LARGEST_EDGES
from .outer_approximation import cost_scale, least_cost

# With a smaller share of its targets essential, a case's rows would say little.
_LEAST_ESSENTIAL = 0.5
# The solver's error is a share of the budget, so it begins again below this share of that.
_FAR_CHEAPER = 1e-3
_GAP_SHARE = 0.25  # of the wanted gap, for the solver


class _Rows(NamedTuple):
    """matrix @ (x > 0) ≥ needed"""

    matrix: sp.csr_array
    needed: Floats


def _rows_of(case: Case, level: float) -> _Rows | None:
    """None if they would say little."""
    assert isinstance(case.model, Bipartite)
    _, chances, weights = edges_of(case.model)
    if len(chances) > LARGEST_EDGES or ((chances > 0) & (chances < 1)).any():
        return None
    links = sp.csr_array(case.model.matrix.T > 0, dtype=np.float64)  # targets × sources
    is_reachable = links.sum(axis=1) > 0
    if case.demand is not None:  # any weights of the set will do, and these leave least to spare
        weights = case.demand.worst(is_reachable.astype(np.float64)).weights
    ceiling = float(weights[is_reachable].sum()) * (1 + ROUNDING)
    is_essential = is_reachable & (ceiling - weights < level * (1 - LEVEL_TOLERANCE))
    if is_essential.sum() <= _LEAST_ESSENTIAL * (is_reachable & (weights > 0)).sum():
        return None

    needed = case.count + 1.0
    counts_as = np.ones(links.shape[1])
    if case.failures is not None:
        counts_as[case.failures.remaining > 0] = needed
    matrix = sp.csr_array(links[np.flatnonzero(is_essential)] @ sp.diags(counts_as))
    return _Rows(matrix, np.full(matrix.shape[0], needed))


def _all_rows(search: Search) -> list[_Rows]:
    separation = search.separation
    if not (search.level and search.integer and isinstance(separation, CombinedSeparation)):
        return []
    sources = separation.context.sources
    by_case = (
        _rows_of(case, search.level)
        for case in separation.cases
        if isinstance(case.model, Bipartite) and case.model.sources.equals(sources)
    )
    return [rows for rows in by_case if rows is not None]


def _plans_that_matter(feasible: FeasibleSet) -> FeasibleSet:
    """Only a source's use counts here, so more units can serve only a side constraint."""
    if feasible.rows.any():
        return feasible.narrowed(feasible.lower, feasible.upper)
    enough = np.maximum(feasible.lower, 1.0)
    if feasible.indicators:
        enough = np.maximum(enough, np.ceil(feasible.indicators.least))
    return feasible.narrowed(feasible.lower, np.minimum(feasible.upper, enough))


def needs_backups(search: Search) -> bool:
    if not search.kept(_all_rows):
        return False
    return bool(_plans_that_matter(search.overall.feasible_set).upper.max() <= WIDE)


def backups(search: Search) -> Pieces:
    best = search.overall
    budget = math.inf
    while best.cost < _FAR_CHEAPER * budget:
        budget = best.cost
        yield from _solve_within(search, budget)


def _solve_within(search: Search, budget: float) -> Pieces:
    """It ends early if it finds a cover so cheap that the program needs another scale."""
    best = search.overall
    feasible = _plans_that_matter(best.feasible_set.with_budget(budget))
    program, x, unit = program_of(feasible)
    scale = cost_scale(feasible.whole_costs, budget, budget)
    program.objective = np.where(program.upper > 0, -scale * program.cost, 0.0)
    is_used = program.add_columns(len(x), 0, 1, True)
    program.add_rows((1, x), (-1, is_used), lower=0)
    for rows in search.kept(_all_rows):
        program.add_rows((rows.matrix, is_used), lower=rows.needed)

    gap = _GAP_SHARE * search.separation.context.gap
    offered = None
    with closing(highs.solve_in_pieces(program, None, search.clock, mip_rel_gap=gap)) as answers:
        for answer in answers:
            if answer.columns is not offered:
                offered = answer.columns
                plan = plan_in(feasible, offered, unit)
                if plan is not None and feasible.spend(plan) < best.cost:
                    search.worst_case(plan)
            if answer.bound is not None and np.isfinite(answer.bound):
                best.tighten(best.goal.rounded(least_cost(answer.bound, scale), feasible, None))
            yield GO_ON
            if best.cost < _FAR_CHEAPER * budget:
                return
