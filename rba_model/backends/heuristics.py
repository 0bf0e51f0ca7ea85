"""The search that `auto` runs, and that warm-starts the MILP."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import building
from ..solving.board import Board
from ..solving.bounds import quick_bound
from .local_search import improve
from .relaxation import relax_and_round
from .saturate import Saturate, pruned

_GREEDY_UNITS = 3000
_SATURATE_EDGES = 300_000
_COVER_TRIES = 14


def top_up(board: Board) -> None:
    """Spend what is left wherever it still helps some scenario."""
    if (
        board.plan is not None
        and board.level is None
        and board.region.integer
        and not len(board.region.rows)
    ):
        board.offer(building.grow(board.scenarios.track(board.plan), board.steps, board.clock))


def search(board: Board, effort: float = 1.0) -> None:
    """Good plans and a bound, with work in proportion to `effort`."""
    if board.level is None:
        _maximise(board, effort)
    else:
        _cover(board, effort)


def persist(board: Board, give_up: bool) -> None:
    """Search ever harder until the gap is met or time is up; or, to `give_up`, nothing changes."""
    effort = 2.0
    while not board.done:
        before = (board.value, board.cost, board.bound)
        search(board, effort)
        effort = min(2 * effort, 64.0)
        if give_up and before == (board.value, board.cost, board.bound):
            return


def _maximise(board: Board, effort: float) -> None:
    scenarios, region = board.scenarios, board.region
    if not region.integer:
        if len(board.hints) > 1:
            board.offer_hints()
        relax_and_round(board, effort)
        return
    unconstrained = not len(region.rows)
    if (
        board.plan is None
        and unconstrained
        and (region.units <= _GREEDY_UNITS or scenarios.functions)
    ):
        board.offer(building.best_for(scenarios, region, board.clock, board.shares))
    # The first hint is only the bare minimums, unless there are side constraints.
    if len(board.hints) > unconstrained:
        board.offer_hints()
    if scenarios.functions:
        quick_bound(board)
    else:
        relax_and_round(board, effort)
    if (
        not board.done
        and unconstrained
        and scenarios.count > 1
        and scenarios.edges <= _SATURATE_EDGES * effort
    ):
        Saturate(decay=0.05, precision=0.01).bisect(board)
    if not board.done:
        improve(board, effort)
        top_up(board)


def _cover(board: Board, effort: float) -> None:
    """Cover greedily, then bisect on the budget, asking at each whether the level is in reach."""
    region = board.region
    board.offer_hints()
    unconstrained = not len(region.rows)
    if unconstrained:
        Saturate()._search(board)
    quick_bound(board, int(np.clip(effort * 4e7 / (board.scenarios.edges + 1), 3, 60)))
    low = board.bound
    for attempt in range(_COVER_TRIES):
        high = min(board.cost, region.budget) - (1 if region.whole_costs else 1e-9 * board.cost)
        if board.done or not low <= high:
            return
        budget = min(low * (1 + board.gap / 2), high) if attempt == 0 else (low + high) / 2
        trial = board.within(budget)
        _maximise(trial, effort / 8)
        if trial.plan is not None:
            board.offer(trial.plan)
            board.offer(pruned(board, trial.plan) if unconstrained else trial.plan)
        if board.cost > trial.region.budget:
            low = (
                math.floor(trial.region.budget) + 1.0
                if region.whole_costs
                else budget * (1 + board.gap / 4)
            )
            if trial.goal is not None and trial.bound < trial.goal * (
                1 - 2 * building.LEVEL_TOLERANCE
            ):
                board.prove(low if region.whole_costs else budget)
