"""The default backend."""

from __future__ import annotations

import sys

from ..compiled.scenarios import MAX_FUNCTION_LEVELS
from ..games.adversarial import Adversarial
from ..solving.board import Board
from ..solving.match import Match
from . import heuristics, registry, robust
from .protocol import FEATURES, Backend

# Branch and bound suffers more from many scenarios than from many edges.
_SMALL_EDGES = 1_500
_FEW_SCENARIOS, _FEW_SCENARIOS_EDGES = 3, 6_000
_SMALL_FUNCTION_LEVELS = 150
_SMALL_NODES = 2_000
_LARGEST_MILP = 400_000


def _is_small(board: Board) -> bool:
    scenarios, region = board.scenarios, board.region
    if scenarios.functions and (region.upper - region.lower).sum() > _SMALL_FUNCTION_LEVELS:
        return False
    return scenarios.edges <= (
        _FEW_SCENARIOS_EDGES if scenarios.count <= _FEW_SCENARIOS else _SMALL_EDGES
    )


def _finish_exactly(board: Board, node_limit: int | None) -> None:
    if board.region.integer and not board.done and "milp" in registry.names():
        registry.load("milp")(node_limit=node_limit)._refine(board)  # type: ignore[call-arg, attr-defined]


class Auto(Backend):
    """Relaxation and rounding, Saturate, local search, and the MILP when it is small.

    Its effort is bounded and deterministic. Given a time limit, it goes on until the gap is met.
    """

    name = "auto"
    supports = frozenset(FEATURES)
    _rounds = 16
    _persistent = True

    def _play(self, match: Match) -> None:
        game = match.game
        if not isinstance(game, Adversarial) or match.level is not None:
            match.generate(self._search, self._rounds)
            return
        steps = 300 if game.name == "decomposition" else 40  # the others are slow, or inexact
        if match.patient and not match.region.integer:
            steps = sys.maxsize
        x = robust.climb(match, game, steps)
        if match.region.integer:
            robust.round_against(match, game, x)
            small = len(game.uncertainty.model._p) <= _SMALL_EDGES // 10
            if not match.done and (small or match.patient):
                game.members = game.members[:4]
                match.generate(self._search, 2 * self._rounds)

    def _search(self, board: Board) -> None:
        small = _is_small(board)
        heuristics.search(board, 0.25 if small or board.sampled else 1.0)
        if small:
            _finish_exactly(board, _SMALL_NODES)
        if not board.patient:
            return
        scenarios, region = board.scenarios, board.region
        levels = (region.upper - region.lower).sum() if scenarios.functions else 0
        if scenarios.edges <= _LARGEST_MILP and levels <= MAX_FUNCTION_LEVELS and region.integer:
            if not board.done and not small:
                heuristics.search(board)
            _finish_exactly(board, None)
        heuristics.persist(board, give_up=small or not region.integer)
