"""A few members of a set, which stand in for it near the plans that a job has met."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.tolerances import ROUGH
from ..core.master.part import Part
from ..models.model import Model
from ..sets.separation.context import Valuation
from ..sets.separation.listed import Separation

MOST_MEMBERS = 10
# A worst case is new if it leaves the plan this share less than the members do.
_NEW = 1e-3


class Held(NamedTuple):
    model: Model
    part: Part  # on the problem's sources


class WorstMembers:
    """`positions` are the set's sources among the problem's, or None if they are the same."""

    def __init__(self, separation: Separation, positions: Ints | None) -> None:
        self._separation = separation
        self._positions = positions
        self.held: list[Held] = []

    def learn(self, x: Floats) -> bool:
        """`take` the worst case of these amounts."""
        if not self._takes_fractions():
            x = np.rint(x)
        units = x if self._positions is None else x[self._positions]
        return self.take(x, self._separation.separate(units, tolerance=ROUGH))

    def take(self, x: Floats, worst: Valuation) -> bool:
        """Hold the worst case of x if it is new, and say whether it was. The member that leaves x
        most makes room for it."""
        values = [member.part.value(x) for member in self.held]
        if worst.attained >= (1 - _NEW) * min(values, default=np.inf):
            return False
        if len(values) == MOST_MEMBERS:
            del self.held[int(np.argmax(values))]
        part = self._separation.scenarios_of(worst.model).part()
        self.held.append(Held(worst.model, part.placed(self._positions, len(x), 1.0)))
        return True

    def _takes_fractions(self) -> bool:
        separation = self._separation
        can_be_climbed = separation.tangent_steps or separation.guiding_steps
        is_continuous = not separation.context.feasible_set.integer
        return bool(separation.complete or can_be_climbed or is_continuous)
