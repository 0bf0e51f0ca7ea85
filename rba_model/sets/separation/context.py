"""What a separation is told of the solve, and what it says of a plan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...base.clock import Clock
from ...core.limits.feasible_set import FeasibleSet
from ...core.master.objective import Objective, Optimum, Scaling
from ...models.model import Model, units_on


class Context(NamedTuple):
    """What a separation needs to know of the problem and of the solve that it serves."""

    sources: pd.Index
    feasible_set: FeasibleSet
    level: float | None
    gap: float
    rng: np.random.Generator
    clock: Clock
    options: dict[str, Any]
    objective: Objective = Objective()
    # For a relative objective: (a cache key, a model, the risk allowed if sampled) -> its optimum.
    optimum: Callable[[Any, Model, float], Optimum] | None = None
    accuracy: float = 0.2  # the share of the gap that a searched worst case may leave open

    def plain(self) -> Context:
        """The same, with the least of the members' own values as the objective."""
        return self._replace(objective=Objective())

    def scaling(self, name: Any, model: Model, risk: float) -> Scaling:
        """The factor and offset that put a member's value in the objective's units.

        The objective gets functions, so that it pays only for the figures that it needs.
        """

        def optimum() -> Optimum:
            assert self.optimum is not None
            return self.optimum(name, model, risk)

        def value_of(x: Floats) -> float:
            return model.value(units_on(model.sources, self.sources, x))

        return self.objective.scaling(optimum, value_of)

    def chosen(self, kind: Any) -> Any:
        """The dataclass `kind`, with those of the options that are its fields."""
        names = kind.__dataclass_fields__
        return kind(**{name: value for name, value in self.options.items() if name in names})


@dataclass(frozen=True)
class Valuation:
    """value ≤ a plan's worst case ≤ attained, which is what the member `model` gives it."""

    value: float
    attained: float
    model: Model
    guarantee: str = "proven"
    scenario: Any = None
    estimate: float | None = None
    confidence: float | None = None
    details: dict[str, Any] = field(default_factory=dict)
    shift: float = 0.0  # by which `value` and `attained` are too high; see `Separation.shift`
