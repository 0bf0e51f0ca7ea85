"""The simple rules that the papers compare against."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import building
from ..compiled.region import Region
from ..compiled.tracker import gain_table
from ..games.choice import models_of
from ..games.searched import ThetaGame
from ..solving.board import Board
from ..solving.match import Match
from ..uncertainty.finite import positions
from .protocol import ANY_MODEL, Backend


def _in_turn(region: Region, order: Ints) -> Floats:
    """A unit for each source in order, round after round, until none fits."""
    x = region.lower.copy()
    while True:
        slack = region.budget - region.spend(x)
        order = order[(x[order] + 1 <= region.upper[order]) & (region.cost[order] <= slack)]
        if not len(order):
            return x
        a_round = region.cost[order].sum()
        if a_round <= slack:
            x[order] += np.floor(
                min((region.upper - x)[order].min(), slack / a_round if a_round else np.inf)
            )
            continue
        for source, cost in zip(order.tolist(), region.cost[order].tolist()):
            if cost <= slack:
                x[source] += 1
                slack -= cost


class _Baseline(Backend):
    """Ranks the sources once, and takes no notice of the worst case."""

    def _scores(self, match: Match) -> Floats:
        raise NotImplementedError

    def _play(self, match: Match) -> None:
        board = match.open()
        board.offer(_in_turn(board.region, np.argsort(-self._scores(match), kind="stable")))
        match.collect()


class Degree(_Baseline):
    """A unit each for the sources with the most targets or neighbours."""

    name = "degree"
    supports = (ANY_MODEL | {"integer"}) - {"oracle"}

    def _scores(self, match: Match) -> Floats:
        degree = np.zeros(len(match.region.cost))
        for model in models_of(match.influence):
            own = positions(model, match.influence.sources)
            degree[slice(None) if own is None else own] += model._degree()
        return degree


class DegreeProb(_Baseline):
    """A unit each for the sources whose first unit reaches most: degree times chance."""

    name = "degree_prob"

    def _scores(self, match: Match) -> Floats:
        nothing = np.zeros(len(match.region.cost))
        return gain_table(
            match.game.nominal().track(nothing), np.minimum(match.region.capacity, 1)
        )[:, 0]


class Random(_Baseline):
    """A unit each for sources drawn at random."""

    name = "random"

    def _scores(self, match: Match) -> Floats:
        return match.rng.random(len(match.region.cost))


class RandomGreedy(Backend):
    """Greedy for one scenario, or one θ, drawn at random."""

    name = "random_greedy"
    _rounds = 1

    def _play(self, match: Match) -> None:
        if isinstance(match.game, ThetaGame):
            match.game.use_random(1, match.rng)
        super()._play(match)

    def _search(self, board: Board) -> None:
        chosen = board.scenarios.alone(int(board.rng.integers(board.scenarios.count)))
        board.offer(building.best_for(chosen, board.region, board.clock, np.ones(1)))
