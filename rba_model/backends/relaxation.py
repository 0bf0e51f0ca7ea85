"""The concave relaxation, rounded."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..compiled import building
from ..compiled.nearest import nearest_plan
from ..compiled.region import Region
from ..compiled.segments import plan_of
from ..solving.board import Board
from ..solving.bounds import relax
from .protocol import ANY_MODEL, Backend

_WORK = 400_000_000


def by_remainders(region: Region, x: Floats) -> Floats | None:
    """A whole plan near x: rounded down, then up by largest remainder while the budget lasts."""
    if len(region.rows):
        return nearest_plan(region, x, must_decide=False)
    plan = region.tidied(x + 1e-9 * (x > region.lower))
    slack = region.budget - region.spend(plan)
    short = np.flatnonzero((x > plan + 1e-6) & (plan < region.upper))
    for source in short[np.argsort((plan - x)[short], kind="stable")].tolist():
        if region.cost[source] <= slack:
            plan[source] += 1
            slack -= region.cost[source]
    return plan


def offer_rounded(board: Board, x: Floats) -> None:
    """Offer the plans that a fractional one suggests."""
    scenarios, region = board.scenarios, board.region
    if not region.integer:
        plan: Floats | None = region.tidied(x)
        if plan is not None and not region.holds(plan):
            plan = nearest_plan(region, plan, must_decide=False)
        if plan is not None:
            board.offer(plan)
        return
    nearest = by_remainders(region, x)
    if len(region.rows):
        if nearest is not None:
            board.offer(nearest)
        return
    starts = [nearest, region.tidied(x)]
    if not scenarios.diminishing and board.relaxed is not None:  # units short of a level are wasted
        starts += [
            region.tidied(plan_of(board.segments, (board.relaxed > cut).astype(float)))
            for cut in (0.5, 0.99)
        ]
    for start in starts:
        if start is not None and not (board.done and board.plan is not None):
            board.offer(
                building.grow(scenarios.track(start), board.steps, board.clock, board.shares + 1e-6)
            )


def relax_and_round(board: Board, effort: float = 1.0) -> None:
    most = 150 if board.region.integer else 1000
    steps = int(np.clip(effort * _WORK / board.pass_work, 2, most * max(effort, 0.3)))
    relax(board, steps, lambda x: offer_rounded(board, x))


class Relaxation(Backend):
    """A bundle method on the concave relaxation, which is exact for continuous units; then
    rounding."""

    name = "relaxation"
    supports = (ANY_MODEL | {"integer", "continuous", "constraints"}) - {"oracle"}

    def _search(self, board: Board) -> None:
        relax_and_round(board)
