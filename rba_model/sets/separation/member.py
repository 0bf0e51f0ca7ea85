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
    positions: Ints | None  # of its sources among the problem's; None if they are the same
    cascade: Cascade | None  # what to sample, if it is a network
    scaling: Scaling = field(default_factory=Scaling)
    part: Part | None = None  # for a network, once it has been sampled
    draws: int = 0  # 0 if the part is exact
    risk_share: float = 1.0
    cut_short_by: str | None = None  # "memory" or "time", if the sample is smaller than was wanted

    @cached_property
    def ceiling(self) -> float:
        """A value that no plan exceeds, in the objective's units."""
        return self.scaling.of(self.model._ceiling())

    def on_its_sources(self, x: Floats) -> Floats:
        """The part of plan x that is on the model's own sources."""
        return x if self.positions is None else x[self.positions]

    def hold(self, part: Part, sources: int) -> None:
        """Keep the model's compiled form, scaled and placed among the problem's sources."""
        self.part = part.placed(self.positions, sources, self.scaling.factor, self.scaling.offset)


def gathered(members: list[Member], sources: int) -> Scenarios:
    """The master's scenarios, from those members that have been compiled or sampled."""
    return gather([member.part for member in members if member.part is not None], sources)
