"""One model, with what may go wrong in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...core.influence import form as forms
from ...core.influence.form import Form
from ...core.influence.hazard_table import can_be_tabulated
from ...core.master.part import Part
from ...errors import UnsupportedError
from ...models.model import Model
from ...models.weakened import weakened
from .weights import UnsureWeights


class Failures(NamedTuple):
    count: int  # type: ignore[assignment]
    remaining: Floats  # per source of the model


class Cells(NamedTuple):
    """A model, compiled once for all plans.

    It is Σ_c size_c · g_c(z_c) over its *cells*, where the exposure z_c is a sum over sources. A
    cell is one of the model's targets, or a part of one.
    """

    part: Part  # if the weights are unsure, with a weight of 1 on each target
    all_failed: Form | None  # with the same cells
    target: Ints | None  # per cell, if the weights are unsure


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

    @cached_property
    def _for_cells(self) -> Model:
        """A model may compile to other cells when some of its weights are 0."""
        if self.demand is None:
            return self.model
        return self.model._reweighted(np.ones(len(self.demand.lowest)))

    @cached_property
    def cells(self) -> Cells:
        """A network has none but on a sample."""
        model = self._for_cells
        target = None if self.demand is None else model._target_of_compiled()
        part = model._compile()
        all_failed = None
        if self.failures and not part.function:
            all_failed = weakened(model, self.failures.remaining)._compile().form
        return Cells(part, all_failed, target)

    @cached_property
    def reach_below(self) -> Floats:
        """Per cell; see `Model._reach_below_compiled`."""
        return self._for_cells._reach_below_compiled()

    def heights(self, x: Floats) -> Floats:
        """Per cell, g(z) under plan x, if nothing fails."""
        part = self.cells.part
        unit_sizes = part.form._replace(weight=np.ones(len(part.form.weight)))
        return part._replace(body=unit_sizes).influences(x)

    @property
    def grain(self) -> float | None:
        """An amount of which every whole plan's worst case is a multiple, if there is one."""
        fails_in_part = self.failures is not None and (self.failures.remaining % 1).any()
        if fails_in_part or not self.can_be_tabulated or self.cells.part.curves:
            return None
        form = self.cells.part.form
        of_cells = forms.grain(form, forms.saturation(form))
        if of_cells is None or self.demand is None:
            return of_cells
        of_weights = self.demand.grain()
        return None if of_weights is None else of_cells * of_weights

    @property
    def can_be_tabulated(self) -> bool:
        """Whether its value is a sum over cells alone, whose hazards fit a `HazardTable`."""
        if self.model._cascade() or self.cells.part.function:
            return False
        form = self.cells.part.form
        return can_be_tabulated(form) and not form.base.any() and bool((form.weight >= 0).all())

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
