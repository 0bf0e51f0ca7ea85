"""One model as a scenario of the master problem."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...base.arrays import Floats, Ints
from ...core.master.gathering import gather
from ...core.master.objective import Scaling
from ...core.master.part import Part
from ...core.master.scenarios import Scenarios
from ...models.model import Model
from ...models.networks.cascade import Cascade


@dataclass(eq=False)
class Member:
    """One model, in the objective's units and on the problem's sources."""

    name: Any
    model: Model
    positions: Ints | None
    cascade: Cascade | None
    scaling: Scaling = field(default_factory=Scaling)
    part: Part | None = None  # for a network, once it has been sampled
    draws: int = 0  # 0 if the part is exact
    risk_share: float = 1.0
    cut_short_by: str | None = None  # "memory" or "time", if the sample is smaller than was wanted

    @cached_property
    def ceiling(self) -> float:
        return self.scaling.of(self.model._ceiling())

    def own(self, x: Floats) -> Floats:
        return x if self.positions is None else x[self.positions]

    def hold(self, part: Part, sources: int) -> None:
        self.part = part.placed(self.positions, sources, self.scaling.factor, self.scaling.offset)


def gathered(members: list[Member], sources: int) -> Scenarios:
    return gather([member.part for member in members if member.part is not None], sources)
