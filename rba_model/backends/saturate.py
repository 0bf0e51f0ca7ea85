"""SaturateDR and its cover routine DRPC (Hou 2019)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..checks import amount
from ..compiled import building
from ..compiled.building import LEVEL_TOLERANCE
from ..compiled.tracker import gain_now, move_now
from ..errors import InputError
from ..solving.board import Board
from ..solving.bounds import quick_bound
from .protocol import ANY_MODEL, Backend

_MOST_HALVINGS = 200
_FRUITLESS_HALVINGS = 12


def pruned(board: Board, x: Floats) -> Floats:
    """A cover without the units that it can spare, the dearest sources first."""
    assert board.level is not None
    tracker, region = board.scenarios.track(x), board.region
    losses = np.empty(len(tracker.values))
    used = np.flatnonzero(x > region.lower)
    for source in used[np.argsort(-region.cost[used], kind="stable")].tolist():
        spare, too_many = 0.0, x[source] - region.lower[source] + 1
        while too_many - spare > 1:
            trial = (spare + too_many) // 2 if spare else 1.0
            gain_now(tracker, source, -trial, losses)
            if (tracker.values + losses).min() >= board.level * (1 - LEVEL_TOLERANCE / 2):
                spare = trial
            else:
                too_many = trial
        if spare:
            move_now(tracker, source, -spare)
    return tracker.x


@dataclass(frozen=True)
class Saturate(Backend):
    """SaturateDR: bisect on a level, and cover Σ_k min(f_k, level) with DRPC.

    It keeps to the budget unless `overspend` is a factor above 1 or "theory". The latter is the
    thesis's bi-criteria run: value ≥ (1 − slack)(1 − precision) · optimum, at a cost of at most
    (1 + 3 decay)(1 + log(first threshold / last threshold)) · budget.
    """

    overspend: float | str | None = None
    decay: float = 0.01
    slack: float = 1e-3
    precision: float = 1e-3

    name = "saturate"
    supports = ANY_MODEL | {"integer", "cover"}

    def __post_init__(self) -> None:
        amount(self.decay, "decay", below=0.232, positive=True)  # the cost guarantee's range
        amount(self.slack, "slack", below=1, positive=True)
        amount(self.precision, "precision", below=1, positive=True)
        if isinstance(self.overspend, str) and self.overspend != "theory":
            raise InputError(
                f"overspend must be a factor of at least 1, or 'theory', not {self.overspend!r}."
            )
        if not isinstance(self.overspend, str | None) and amount(self.overspend, "overspend") < 1:
            raise InputError(
                f"overspend is {self.overspend}, but must be a factor of at least 1, or 'theory'."
            )

    def _search(self, board: Board) -> None:
        if board.level is not None:
            self._cover(board, board.level)
        elif self.overspend is None:
            self.bisect(board)
        else:
            quick_bound(board)  # for the declared budget
            self._overspend(board)

    def _cover(self, board: Board, level: float) -> None:
        if self.overspend is not None:
            raise InputError("A Cover has no budget to overspend; leave overspend out.")
        tracker = board.scenarios.track(board.region.lower)
        steps = building.steps_in(board.scenarios, board.region, stride=1)._replace(budget=math.inf)
        building.cover(tracker, steps, board.clock, level, LEVEL_TOLERANCE / 2, self.decay)
        board.offer(tracker.x)
        board.offer(pruned(board, tracker.x))

    def bisect(self, board: Board) -> None:
        """Within the budget. A level that fails still gives a plan, so every run is offered."""
        scenarios, region = board.scenarios, board.region
        steps = building.steps_in(scenarios, region, stride=1)
        low, high = 0.0, min(board.bound, float(scenarios.values(region.upper).min()))
        level = high if scenarios.count == 1 else high / 2
        for halving in range(_MOST_HALVINGS):
            tracker = scenarios.track(region.lower)
            building.cover(tracker, steps, board.clock, level, self.slack, self.decay)
            reached = tracker.values.min() >= level * (1 - self.slack)
            board.offer(
                building.grow_minimum(tracker, board.steps, board.clock) if reached else tracker.x
            )
            low, high = (level, high) if reached else (low, level)
            hopeless = not low and not board.value and halving >= _FRUITLESS_HALVINGS
            if (
                high - low <= self.precision * high
                or scenarios.count == 1
                or hopeless
                or board.done
            ):
                break
            level = (low + high) / 2

    def _overspend(self, board: Board) -> None:
        scenarios, region = board.scenarios, board.region
        if not isinstance(self.overspend, str | None):
            lavish = Board(
                scenarios,
                region.with_budget(region.budget * self.overspend),
                0.0,
                board.rng,
                board.clock,
            )
            try:
                self.bisect(lavish)
            finally:
                board.overspent = lavish.plan
            return
        steps = building.steps_in(scenarios, replace(region, budget=math.inf), stride=1)
        paid = region.spend(region.lower)
        board.overspent, low, high = region.lower, 0.0, board.bound
        for _ in range(_MOST_HALVINGS):
            if high - low <= self.precision * high or board.clock.expired():
                break
            level, tracker = (low + high) / 2, scenarios.track(region.lower)
            # Stopping on the lowest scenario, not on the sum, is the same as running with δ/|Σ|.
            fall = building.cover(tracker, steps, board.clock, level, self.slack, self.decay)
            factor = (1 + 3 * self.decay) * (1 + math.log(fall))
            affordable = region.spend(tracker.x) - paid <= factor * (region.budget - paid)
            if affordable and tracker.values.min() >= level * (1 - self.slack):
                board.overspent, low = tracker.x, level
                board.details["overspend_limit"] = factor
            else:
                high = level


class Drpc(Saturate):
    """DRPC: cover by decreasing thresholds, with a binary search on each step.

    A `Cover` is one run, to the full level. On a `Problem`, SaturateDR's bisection drives it.
    """

    name = "drpc"
