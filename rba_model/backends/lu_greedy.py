"""LUGreedy (Chen, Lin, Tan, Zhao and Zhou 2016)."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import building
from ..games.listed import Listed
from ..solving.match import Match
from ..uncertainty.box import Box
from ..uncertainty.hyperparametric import Hyperparametric
from .protocol import Backend


class LuGreedy(Backend):
    """Greedy on the lower and on the upper ends of the intervals; the better plan on the lower.

    `details["ratio_bound"]` is (1 − 1/e) f_lower(plan) / f_upper(greedy on upper), a floor under
    the plan's robust ratio. With unequal costs greedy is sure of half as much, and so is this.
    """

    name = "lu_greedy"
    supports = frozenset({"integer", "network"})

    def _refusal(self, influence: object) -> str | None:
        if isinstance(influence, Box | Hyperparametric):
            return None
        return "it needs an interval for each edge, from a Box or a Hyperparametric set"

    def _play(self, match: Match) -> None:
        game = match.game
        assert isinstance(game, Listed) and isinstance(match.influence, Box | Hyperparametric)
        setting = game.setting._replace(optimum=None)
        lower, upper = (
            Listed(setting, {None: end}, game.sampling) for end in match.influence._ends()
        )
        plans = []
        for end in (lower, upper):
            board = match.board(end.scenarios())
            plans.append(building.best_for(board.scenarios, board.region, match.clock, np.ones(1)))
        plan = max(plans, key=lambda x: float(lower.scenarios().values(x)[0]))
        board = match.open()
        board.offer(board.fitted(plan))
        board.plan = plan  # the board would drop units that only the upper ends reward
        match.collect()
        sure = (1 - 1 / math.e) / (2 if np.ptp(match.region.cost) else 1)
        most = upper.judge(plans[1]).attained
        match.details["ratio_bound"] = sure * lower.judge(plan).value / most if most else 1.0
