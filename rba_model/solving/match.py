"""One solve: boards for the backend, verdicts from the game, and the best plan and bound so far."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats
from ..compiled.building import LEVEL_TOLERANCE
from ..compiled.scenarios import Scenarios
from ..games.choice import Influence
from ..games.game import Game, Verdict
from .board import Board, relative_gap
from .bounds import quick_bound

_TOP_UPS = 8


class Match:
    def __init__(
        self,
        influence: Influence,
        game: Game,
        start: Floats,
        rng: np.random.Generator,
        exact: bool,
        patient: bool,
    ) -> None:
        """`start` is a feasible plan, which for a cover also reaches the level."""
        self.game, self.rng, self.exact, self.patient = game, rng, exact, patient
        self.influence = influence
        setting = game.setting
        self.region, self.level = setting.region, setting.level
        self.gap, self.clock = setting.gap, setting.clock
        self.start = start
        self.hints = [start]
        self.plan: Floats | None = None
        self.verdict: Verdict | None = None
        self.bound = math.inf if self.level is None else self.region.spend(self.region.lower)
        self.details: dict[str, Any] = {}
        self.history: list[tuple[float, float, float]] = []  # seconds, value or cost, bound
        self.goal: float | None = None  # if set, only ask whether this value can be reached
        # The best point on the way to a whole plan, to round if the solve is interrupted.
        self.fractional = (0.0, start)
        self.overspent = False
        self._open: Board | None = None

    def board(self, scenarios: Scenarios | None = None, level: float | None = None) -> Board:
        """A board on the game's scenarios, or on others that give valid bounds."""
        gap = self.gap if self.exact else max(self.gap, self.game.resolution)
        board = Board(
            scenarios or self.game.scenarios(),
            self.region,
            gap * self.game.gap_share,
            self.rng,
            self.clock,
            level,
        )
        board.hints = self.hints + ([] if self.plan is None else [self.plan])
        board.goal = self.goal if self.game.gap_share == 1 and not self.game.resolution else None
        board.sampled = self.game.resolution > 0
        return board

    def meets_level(self, verdict: Verdict) -> bool:
        return self.level is None or verdict.value >= self.level * (1 - LEVEL_TOLERANCE)

    def offer(self, x: Floats, verdict: Verdict | None = None) -> Verdict:
        """Judge x, and keep it if it is feasible and the best so far."""
        verdict = verdict or self.game.judge(x)
        if not self.region.holds(x):
            if verdict.value >= self.fractional[0]:
                self.fractional = (verdict.value, x)
        elif self.meets_level(verdict):
            if self.plan is None or self.verdict is None:
                better = True
            elif self.level is None:
                better = verdict.value > self.verdict.value
            else:
                better = self.region.spend(x) < self.region.spend(self.plan)
            if better:
                self.plan, self.verdict = x.copy(), verdict
        return verdict

    def overspend(self, x: Floats) -> None:
        """Return this bi-criteria plan, whatever it costs."""
        self.plan, self.verdict, self.overspent = x, self.game.judge(x), True

    def prove(self, bound: float) -> None:
        """Take a bound on the scenarios' optimum."""
        if self.level is not None:
            self.bound = max(self.bound, bound)
        elif math.isfinite(bound):
            self.bound = min(self.bound, self.game.lift(bound))

    @property
    def figure(self) -> float:
        """The objective so far: a value, or a cover's cost."""
        if self.level is not None:
            return self.region.spend(self.start if self.plan is None else self.plan)
        return self.verdict.value if self.verdict else 0.0

    @property
    def open_gap(self) -> float:
        if self.level is not None:
            return relative_gap(self.bound, self.figure)
        return relative_gap(self.figure, self.bound)

    @property
    def done(self) -> bool:
        return self.clock.expired() or (self.plan is not None and self.open_gap <= self.gap)

    def record(self) -> None:
        """Add a line to the history."""
        figure = math.nan if self.plan is None else self.figure
        self.history.append((self.clock.elapsed, figure, self.bound))
        name = "value" if self.level is None else "cost"
        self.clock.status = f"{name} {self.figure:.6g}  gap {self.open_gap:.2%}"

    def open(self, level: float | None = None) -> Board:
        """A board whose plan and bound `collect` will take, even after an interruption."""
        self._open = self.board(level=level)
        return self._open

    def collect(self) -> Verdict | None:
        """Take the open board's bound and plan; return the verdict on that plan."""
        board, verdict = self._open, None
        if board is None:
            return None
        proof = board
        if self.level is not None and board.level != (certain := self.game.levels(self.level)[1]):
            proof = self.board(board.scenarios, certain)
            if board.plan is not None:
                proof.offer(board.plan)
        if not proof.bounded:
            quick_bound(proof)
        self.prove(proof.bound)
        self.details |= board.details
        if board.overspent is not None:
            self.overspend(board.overspent)
        elif board.plan is not None:
            verdict = self.offer(board.plan)
        self._open = None
        self.history += [
            (seconds, value, self.game.lift(bound))
            for seconds, value, bound in board.trace
            if self.game.gap_share == 1 and not board.sampled
        ]
        self.record()
        return verdict

    def generate(self, search: Callable[[Board], None], rounds: int) -> None:
        """Scenario generation: solve for the scenarios, add the plan's worst case, and repeat."""
        aim = None if self.level is None else self.game.levels(self.level)[0]
        top_ups = 0
        while top_ups <= _TOP_UPS:
            board = self.open(aim)
            board.patient = self.patient and (self.game.gap_share == 1 or rounds <= 0)
            search(board)
            verdict = self.collect()
            rounds -= 1
            if verdict is None or self.done or (aim is not None and self.meets_level(verdict)):
                return
            surprise = verdict.attained < board.value * (
                1 - max(self.gap / 10, self.game.resolution)
            )
            if (rounds > 0 or self.patient) and surprise and self.game.refine(verdict):
                continue
            if aim is not None and self.level is not None:  # aim higher, to make up the shortfall
                aim = (
                    max(aim, board.value)
                    * min(self.level / max(verdict.value, 1e-300), 2.0)
                    * (1 + 1e-9 * 10**top_ups)
                )
                top_ups += 1
            elif self.patient and not board.patient:
                rounds = 0
            else:
                return
