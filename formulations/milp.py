"""The exact backend for whole units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rba_model.arrays import Floats
from rba_model.backends import heuristics
from rba_model.backends.protocol import FEATURES, Backend
from rba_model.backends.relaxation import by_remainders, offer_rounded
from rba_model.checks import count
from rba_model.compiled.segments import plan_of
from rba_model.solving.board import Board

if TYPE_CHECKING:
    from .master import Master

# The solver's error is a share of the ceiling, so the model is rebuilt when the bound falls far.
_RESCALE = 0.1
_NEIGHBOUR_WORK = 20_000
_LIMITED_ROUNDS = 40
_BUILD_SECONDS_PER_EDGE = 3e-5


@dataclass(frozen=True)
class Milp(Backend):
    """Exact for whole units: Pyomo and HiGHS, with lifted cuts added until the gap closes.

    `solver` is any MILP solver that Pyomo finds. `node_limit` bounds HiGHS's search without a
    clock.
    """

    solver: str = "highs"
    node_limit: int | None = None

    name = "milp"
    supports = frozenset(FEATURES) - {"continuous"}
    exact = True
    _rounds = 500

    def __post_init__(self) -> None:
        if self.node_limit is not None:
            count(self.node_limit, "node_limit")

    def _search(self, board: Board) -> None:
        if self.solver != "highs":  # a wrong name is an error even if the warm start is optimal
            from .solvers import Solver

            Solver(self.solver, board.clock)
        heuristics.search(board, 0.1)
        self._refine(board)
        if _too_late(board):
            heuristics.persist(board, give_up=False)
        heuristics.top_up(board)

    def _refine(self, board: Board) -> None:
        """Close the gap that the board has."""
        while not (board.done or _too_late(board)) and self._close_at_one_scale(board):
            pass

    def _close_at_one_scale(self, board: Board) -> bool:
        """Solve, cut at the answer and repeat. Returns whether a finer scale would prove more."""
        from .master import Master
        from .solvers import Solver

        ceiling = board.bound if board.level is None else board.level
        if not ceiling:
            return False
        master, solver = Master(board, ceiling), Solver(self.solver, board.clock)
        _seed(master, board)
        nodes, rounds = self.node_limit, 0
        while not board.done:
            if board.plan is not None:
                master.start_from(board.plan)
            answer = solver.solve(master.model, board.gap / 4, nodes)
            x = master.answer() if answer.loaded else None
            if x is not None:
                _offer_near(board, x)
            if answer.bound is not None and np.isfinite(answer.bound):
                bound = master.bound(answer.bound)
                # A bound that a known plan beats can only be numerical trouble.
                if bound >= board.value if board.level is None else bound <= board.cost:
                    board.prove(bound)
            if answer.interrupted:
                raise KeyboardInterrupt
            rounds += 1
            if nodes is not None and (
                (nodes := nodes - answer.nodes) <= 0 or rounds >= _LIMITED_ROUNDS
            ):
                return False
            if board.level is None and board.bound < _RESCALE * ceiling:
                return True
            if x is None or not answer.finished or board.done or not master.cut_at(np.rint(x)):
                break
        return False


def _too_late(board: Board) -> bool:
    """Building the model cannot be interrupted, so it is not begun without the time to finish."""
    needed = _BUILD_SECONDS_PER_EDGE * board.scenarios.edges
    return needed > 0.5 and board.clock.remaining < needed


def _offer_near(board: Board, x: Floats) -> None:
    if board.region.holds(x):
        board.offer(x)
    elif board.level is None:
        offer_rounded(board, x)
    else:
        plan = by_remainders(board.region, np.ceil(x))
        board.offer(np.ceil(x) if plan is None else plan)


def _seed(master: Master, board: Board) -> None:
    """Cuts where the optimum is likely to be, which spare rounds of solving."""
    region = board.region
    master.cut_at(region.lower)
    if board.relaxed is not None:
        master.cut_at(plan_of(board.segments, board.relaxed), board.relaxed)
    if board.plan is None:
        return
    master.cut_at(board.plan)
    if board.scenarios.grain or board.scenarios.edges * len(region.cost) > _NEIGHBOUR_WORK:
        return
    for source in range(len(region.cost)):
        for step in (1, -1):
            x = board.plan.copy()
            x[source] += step
            if (
                region.lower[source] <= x[source] <= region.upper[source]
                and not board.clock.expired()
            ):
                master.cut_at(x)
