"""Greedy, and greedy for each scenario in turn."""

from __future__ import annotations

import numpy as np

from ..compiled import building
from ..solving.board import Board
from .protocol import ANY_MODEL, Backend


class Greedy(Backend):
    """Lazy greedy by gain per cost; on the minimum when there are several scenarios.

    This is Soma et al.'s (2014) Algorithm 2, or their Algorithm 1 where returns do not diminish.
    """

    name = "greedy"
    supports = ANY_MODEL | {"integer", "cover"}

    def _search(self, board: Board) -> None:
        scenarios, region = board.scenarios, board.region
        if (
            scenarios.count == 1
            and board.level is None
            and (np.ptp(region.cost) or not scenarios.diminishing)
        ):
            board.offer(building.best_for(scenarios, region, board.clock, np.ones(1)))
            return
        tracker = scenarios.track(region.lower, rising=True)
        try:
            if board.level is None:
                building.grow_minimum(tracker, board.steps, board.clock)
            else:
                building.grow(
                    tracker, board.steps._replace(budget=np.inf), board.clock, level=board.level
                )
        finally:
            x = tracker.x
            del tracker  # its per-target arrays are the bulk of a large solve's memory
            board.offer(x)


class AllGreedy(Backend):
    """Greedy for each scenario alone; the best of those plans in the worst case (Hou 2019)."""

    name = "all_greedy"

    def _search(self, board: Board) -> None:
        for k in range(board.scenarios.count):
            board.offer(
                building.best_for(board.scenarios.alone(k), board.region, board.clock, np.ones(1))
            )
            if board.clock.expired():
                break
