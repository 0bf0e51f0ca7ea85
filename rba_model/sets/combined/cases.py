"""One model, with what may go wrong in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...errors import UnsupportedError
from ...models.model import Model
from ...models.weakened import weakened
from .weights import UnsureWeights


class Failures(NamedTuple):
    count: int  # type: ignore[assignment]
    remaining: Floats  # per source of the model


@dataclass(frozen=True, eq=False)
class Case:
    name: Any  # of its scenario, if it is one of several
    model: Model
    failures: Failures | None = None
    demand: UnsureWeights | None = None

    def __post_init__(self) -> None:
        if self.model._feature == "cluster":
            raise UnsupportedError(
                "Outages and Demand need the whole model in one place, which a cluster does not "
                "give. List the cases as the scenarios of a Finite."
            )

    @property
    def count(self) -> int:
        return self.failures.count if self.failures else 0

    def may_fail(self, x: Floats) -> Ints:
        """The sources whose failure could matter to plan x."""
        if not self.failures or not self.failures.count:
            return np.zeros(0, np.int64)
        return np.flatnonzero((x > 0) & (self.failures.remaining < 1))

    def member(self, failed: Ints, weights: Floats | None) -> Model:
        model = self.model if weights is None else self.model._reweighted(weights)
        if self.failures is None:
            return model
        factors = np.ones(len(model.sources))
        factors[failed] = self.failures.remaining[failed]
        return weakened(model, factors)
