"""Improving a plan by swaps."""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import apply
from ..compiled import building
from ..compiled.tabu import Memory, Rows, tabu_search
from ..solving.board import Board
from .protocol import ANY_MODEL, Backend

_WORK = 250_000_000
_TURNS_AT_A_TIME = 100
_WIDTH = 24
# How far the level leads the best value, in average gains of one step.
_LEADS = (0.5, 0.1, 1.0, 0.02)


def improve(board: Board, effort: float = 1.0) -> None:
    """Tabu search from the board's plan, for a fixed amount of work."""
    scenarios, region = board.scenarios, board.region
    if board.plan is None or not region.units:
        return
    used = board.plan - region.lower
    spread = region.cost[region.upper > region.lower]
    # Steps of several units help with large plans, dear sources and returns that do not diminish.
    stride = max(used.max() / 4, min(spread.max() / max(spread.min(), 1e-9), used.max()), 1.0)
    stride = stride if scenarios.diminishing else max(stride, used.max())
    steps = board.steps._replace(stride=float(stride))
    lead = (board.value or min(board.bound, scenarios.values(region.upper).min())) / max(
        min(used.sum(), 1000), 1
    )
    if not lead:
        return
    patience = int(np.clip(effort * 60 * len(spread), _TURNS_AT_A_TIME, 4000 * effort))
    work, turn, improved_at = effort * _WORK, 0, 0
    x = board.plan
    never = np.zeros((2, len(x)), np.int64)
    for share in itertools.cycle(_LEADS):
        # Starting afresh each time also clears the tracker's rounding errors.
        tracker, activity = scenarios.track(x), apply(region.rows, x)
        rows = Rows(region.rows, activity - region.row_lower, region.row_upper - activity)
        memory = Memory(board.plan.copy(), np.array([board.value]), never[0], never[1])
        above = max(share * lead, scenarios.grain or 0.0)
        draws = board.rng.random((_TURNS_AT_A_TIME, 4))
        pause = int(min(work, building.PAUSE))
        try:
            turn += tabu_search(
                tracker, steps, region.lower, rows, memory, above, _WIDTH, draws, turn, pause
            )
        finally:
            before = board.value
            if memory.best_value[0] > before:
                board.offer(memory.best_plan)
        improved_at = turn if board.value > before else improved_at
        work -= tracker.work[0] + scenarios.edges
        if work <= 0 or turn - improved_at >= patience or board.done:
            return
        x = tracker.x if scenarios.grain and region.holds(tracker.x) else board.plan


class LocalSearch(Backend):
    """Tabu search on swaps, from the greedy plan or the `start` given."""

    name = "local_search"
    supports = ANY_MODEL | {"integer", "constraints"}

    def _search(self, board: Board) -> None:
        board.offer_hints()
        if not len(board.region.rows):
            board.offer(
                building.grow(board.scenarios.track(board.region.lower), board.steps, board.clock)
            )
        improve(board)
