"""HIRO (Kalimeris, Kaplun and Singer 2019): multiplicative weights over sampled models."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..checks import amount, count
from ..compiled import building
from ..errors import InputError, UnsupportedError
from ..games.searched import ThetaGame
from ..solving.board import Board
from ..solving.match import Match
from ..uncertainty.hyperparametric import Hyperparametric
from .protocol import ANY_MODEL, Backend

_MOST_SAMPLES, _MOST_ROUNDS = 5_000, 20_000


def _log_cover_size(family: Hyperparametric, error: float, failure: float) -> float:
    """log l, for l samples that come within error / 2 of every member, with chance 1 − failure.

    As a share of the total weight, influence moves by at most the sum of the changes in p, and
    all three links are 1-Lipschitz, so cells of these widths are fine enough.
    """
    widths = (family._high - family._low) * np.abs(family._features).sum(axis=0)
    log_cells = float(np.log(np.maximum(np.ceil(widths * len(widths) / (error / 2)), 1)).sum())
    return log_cells + math.log(max(log_cells - math.log(failure), 1.0))


@dataclass(frozen=True)
class Hiro(Backend):
    """Greedy replies to multiplicative weights on the scenarios; returns the best single reply.

    `samples` (l) values of θ are drawn and `rounds` (T) replies made; or the paper's `error` (ε, a
    share of the total weight) and `failure` (δ) fix both. The paper's guarantee is for the replies'
    even mixture, which is in `details`, or for their union, which `union=True` returns.
    """

    samples: int | None = None
    rounds: int | None = None
    error: float | None = None
    failure: float = 0.05
    union: bool = False

    name = "hiro"
    supports = (ANY_MODEL | {"integer"}) - {"adversary"}

    def __post_init__(self) -> None:
        amount(self.failure, "failure", below=1, positive=True)
        for name in ("samples", "rounds"):
            if getattr(self, name) is not None:
                count(getattr(self, name), name)
        if self.error is not None:
            amount(self.error, "error", below=1, positive=True)
            if self.samples or self.rounds:
                raise InputError("Give either error, or samples and rounds; error determines both.")

    def _sizes(self, match: Match) -> tuple[int, int]:
        game, rounds = match.game, self.rounds or 10
        if not isinstance(game, ThetaGame):
            log_samples = math.log(game.scenarios().count)
        elif self.error is None:
            log_samples = math.log(self.samples or 20)
        else:
            log_samples = _log_cover_size(game.family, self.error, self.failure)
        if self.error is not None:  # the regret sqrt(2 log l / T) takes the other half of ε
            rounds = max(math.ceil(2 * log_samples / (self.error / 2) ** 2), 1)
        samples = math.ceil(math.exp(min(log_samples, 30)) - 1e-6)
        if samples > _MOST_SAMPLES or rounds > _MOST_ROUNDS:
            raise UnsupportedError(
                f"HIRO would need about 10^{log_samples / math.log(10):.1f} samples and "
                f"{rounds:,} rounds, and can run {_MOST_SAMPLES:,} and {_MOST_ROUNDS:,}. Set them "
                "directly: the paper's experiments use samples=20, rounds=10."
            )
        return samples, rounds

    def _replies(self, board: Board, rounds: int) -> list[Floats]:
        scenarios = board.scenarios
        ceiling = scenarios.values(board.region.upper).max()
        rate = math.sqrt(math.log(scenarios.count) / (2 * rounds))
        earned, replies = np.zeros(scenarios.count), []
        for _ in range(rounds):
            shares = np.exp(-rate * (earned - earned.min()))
            replies.append(
                building.best_for(scenarios, board.region, board.clock, shares / shares.sum())
            )
            board.offer(replies[-1])
            earned += scenarios.values(replies[-1]) / (ceiling or 1.0)
            if board.clock.expired():
                break
        return replies

    def _play(self, match: Match) -> None:
        game = match.game
        samples, rounds = self._sizes(match)
        if isinstance(game, ThetaGame):
            game.use_random(samples, match.rng)
        board = match.open()
        replies = self._replies(board, rounds)
        if self.union:
            board.overspent = np.max(replies, axis=0)
        match.collect()
        mixture = game.judge(*replies)
        match.details |= {
            "mixture": pd.DataFrame(
                np.array(replies, np.int64), columns=game.setting.sources
            ).rename_axis("round"),
            "mixture_value": mixture.value,
            "mixture_attained": mixture.attained,
        }
