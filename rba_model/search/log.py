"""The record of a solve's steps, as a MIP solver's log has it."""

from __future__ import annotations

import logging
import math
from typing import Any

from ..base.clock import Clock

_log = logging.getLogger("rba_model.steps")
_ROW = "%8s  %5s  %-22s %8s %14s %14s"


def _shown(figure: float | None) -> str:
    return "-" if figure is None else f"{figure:.8g}"


class StepLog:
    """For each step: how long it took, and the best objective and bound known after it."""

    def __init__(self, clock: Clock, figure: str, sign: int = 1, quiet: bool = False) -> None:
        """`figure` names the objective, and `sign` turns the search's figures into the user's."""
        self._clock = clock
        self._figure = figure
        self._sign = sign
        self._quiet = quiet
        self.rows: list[dict[str, Any]] = []
        self.shift = 0.0  # by which the search's figures are above the user's

    def _for_the_user(self, figure: float) -> float | None:
        return self._sign * float(figure) - self.shift if math.isfinite(figure) else None

    def record(
        self, step: str, round_: int, seconds: float, objective: float, bound: float
    ) -> None:
        if self._quiet:
            return
        if not self.rows:
            _log.info(_ROW, "time", "round", "step", "seconds", self._figure, "bound")
        reached = self._for_the_user(objective)
        proven = self._for_the_user(bound)
        row = {"step": step, "round": round_, "seconds": seconds}
        self.rows.append(row | {self._figure: reached, "bound": proven})
        now = f"{self._clock.elapsed:.3f}"
        _log.info(_ROW, now, round_, step, f"{seconds:.3f}", _shown(reached), _shown(proven))
