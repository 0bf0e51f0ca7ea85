"""One model as a scenario of a game."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ..arrays import Floats, Ints
from ..compiled.scenarios import Part, Scenarios
from ..influence.model import Model
from .game import Optimum


@dataclass
class Entry:
    """One model, in the objective's units and on the problem's sources."""

    name: Any
    model: Model
    positions: Ints | None
    optimum: Optimum | None = None  # for the ratio
    part: Part | None = None  # for a network, once it has been sampled
    draws: int = 0  # 0 if the part is exact
    risk_share: float = 1.0

    @property
    def factor(self) -> float:
        return 1 / self.optimum.high if self.optimum and self.optimum.high else 1.0

    @property
    def looseness(self) -> float:
        """How far the true objective can be above the part's, as a factor."""
        if not self.optimum or not self.optimum.high:
            return 1.0
        return self.optimum.high / self.optimum.low if self.optimum.low else math.inf

    def own(self, x: Floats) -> Floats:
        return x if self.positions is None else x[self.positions]

    def hold(self, part: Part, sources: int) -> None:
        self.part = part.placed(self.positions, sources, self.factor)


def gathered(entries: list[Entry], sources: int) -> Scenarios:
    return Scenarios.gather([entry.part for entry in entries if entry.part is not None], sources)
