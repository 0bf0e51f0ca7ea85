"""What one plan is worth after some failures, and the most that further ones can cost.

The sources that may fail are the *candidates*, numbered from 0. A *charge* is a number for each
candidate, such that any `left` of them that fail together cost at most the sum of their charges.

A failure takes a *drop* off the exposures of some cells (see `Cells`).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Floats, Ints, dot, owners
from ...base.tolerances import EXPOSURE_ROUNDING
from ...core.curves.by_target import Curves
from ...core.influence import building, valuing
from ...core.influence.form import Form
from ...core.influence.function import Function
from .cases import Cells
from .weights import UnsureWeights, Weighing

# A hazard above this makes a target sure, and would only cost digits in a difference.
_SURE = 50.0
# The fixed work of one evaluation, as a number of edges.
_CALL_WORK = 2_500


def _no_numbers() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Aftermath:
    """The plan after some failures."""

    failed: list[int]
    value: float
    weighing: Weighing | None = None
    exposure: Floats = field(default_factory=_no_numbers)  # per cell
    reach: Floats = field(default_factory=_no_numbers)  # per target, if the weights are unsure


class Losses(ABC):
    candidates: int
    work = 0.0  # so far, in edges visited

    @abstractmethod
    def after(self, failed: list[int]) -> Aftermath: ...

    @abstractmethod
    def charges(self, now: Aftermath, free: Ints, left: int) -> Floats:
        """For each of the `free` candidates, if `left` of them are still to fail."""


class FunctionLosses(Losses):
    """For a model that can only be called."""

    def __init__(self, function: Function, x: Floats, candidates: Ints) -> None:
        self._function = function
        self._x = x
        self._sources = candidates
        self.candidates = len(candidates)

    def _value_without(self, failed: list[int]) -> float:
        self.work += _CALL_WORK
        x = self._x.copy()
        x[self._sources[failed]] = 0.0
        return self._function(x)

    def after(self, failed: list[int]) -> Aftermath:
        return Aftermath(failed, self._value_without(failed))

    def charges(self, now: Aftermath, free: Ints, left: int) -> Floats:
        if left == 1:
            after_each = [self._value_without([*now.failed, source]) for source in free.tolist()]
            return np.subtract(now.value, after_each, dtype=np.float64)
        # By submodularity, a source adds most when all the others that might fail have failed.
        gone = {*now.failed, *free.tolist()}
        alone = [self._value_without(list(gone - {source})) for source in free.tolist()]
        charges: Floats = np.array(alone) - self._value_without(list(gone))
        return charges


class CellLosses(Losses):
    def __init__(
        self, cells: Cells, x: Floats, candidates: Ints, count: int, demand: UnsureWeights | None
    ) -> None:
        assert cells.all_failed is not None
        self.candidates = len(candidates)
        self._demand = demand
        self._curves = cells.part.curves
        form = cells.part.form
        self._base = float(form.base[0])
        others = x.copy()
        others[candidates] = 0.0
        steady = valuing.exposures(self._sure_under(form, x), others)
        working = self._hazards(form, x, candidates)
        failing = self._hazards(cells.all_failed, x, candidates)

        # Without curves, a cell that the plan does not touch is worth nothing.
        kept = np.arange(len(steady))
        if self._curves is None:
            steady = np.minimum(steady, _SURE)
            kept = np.flatnonzero(steady + working.sum(axis=0))
        self._steady = steady[kept]
        self._size = form.weight[kept]
        self._target = None if cells.target is None else cells.target[kept]
        working = _on_columns(working, kept)
        failing = _on_columns(failing, kept)
        self._working = working.T
        self._failing = failing.T
        self._drops = sp.csr_array(working - failing)
        self._owner = owners(self._drops.indptr.astype(np.int64))
        self._edge_curves = self._curves and self._curves.among(self._drops.indices)
        self._most_dropped = _sums_of_largest(self._drops, count)
        self._pass_work = _CALL_WORK + (self._drops.nnz + len(kept)) / 2
        if demand is not None:
            self._pass_work += len(demand.lowest)

    def _sure_under(self, form: Form, x: Floats) -> Form:
        return building.sure_under(form, x) if self._curves is None else form

    def _hazards(self, form: Form, x: Floats, candidates: Ints) -> sp.csr_array:
        hazards = valuing.hazards_by_source(self._sure_under(form, x), x, candidates)
        if self._curves is None:
            np.minimum(hazards.data, _SURE, out=hazards.data)
        return hazards

    def _by_target(self, per_cell: Floats) -> Floats:
        assert self._demand is not None and self._target is not None
        return np.bincount(self._target, per_cell, len(self._demand.lowest)).astype(np.float64)

    def after(self, failed: list[int]) -> Aftermath:
        self.work += self._pass_work
        is_down = np.zeros(self.candidates)
        is_down[failed] = 1.0
        # Summing afresh keeps the digits that subtracting the drops would lose.
        exposure = self._steady + self._working @ (1 - is_down) + self._failing @ is_down
        heights = -np.expm1(-exposure) if self._curves is None else self._curves.heights(exposure)
        if self._demand is None:
            return Aftermath(failed, self._base + dot(self._size, heights), None, exposure)
        reach = self._by_target(self._size * heights)
        weighing = self._demand.worst(reach)
        value = self._base + dot(weighing.weights, reach)
        return Aftermath(failed, value, weighing, exposure, reach)

    def charges(self, now: Aftermath, free: Ints, left: int) -> Floats:
        self.work += self._pass_work
        cell = self._drops.indices
        drop = self._drops.data
        most = np.minimum(self._most_dropped[left], now.exposure)
        most_lost = _lost(self._curves, now.exposure, most)
        worth = self._size
        if self._demand is not None:
            assert now.weighing is not None
            most_reach_lost = self._by_target(self._size * most_lost)
            slopes = self._demand.slopes(now.weighing.kinks, now.reach, most_reach_lost)
            worth = worth * slopes[self._target]

        if left > 1 and (self._curves is None or self._curves.concave):
            # A cell's loss is convex in its drop, so it lies under the chord up to the most.
            chords = np.divide(most_lost, most, out=np.zeros(len(most)), where=most > 0)
            charges: Floats = (self._drops @ (worth * chords))[free]
            return charges
        if left > 1:
            # On any rising curve, the failure with the largest drop can pay for all on that cell.
            drop = np.minimum(left * drop, drop + self._most_dropped[left - 1][cell])
            drop = np.minimum(drop, most[cell])
        by_edge = worth[cell] * _lost(self._edge_curves, now.exposure[cell], drop)
        return np.bincount(self._owner, by_edge, self.candidates)[free].astype(np.float64)


def _lost(curves: Curves | None, exposure: Floats, drop: Floats) -> Floats:
    """At least g(z) − g(z − drop)."""
    if curves is None:
        lost: Floats = np.exp(np.minimum(drop - exposure, 0)) * -np.expm1(-drop)
        return lost
    lowered = np.where(drop > 0, np.maximum(exposure * (1 - EXPOSURE_ROUNDING) - drop, 0), exposure)
    return curves.heights(exposure) - curves.heights(lowered)


def _on_columns(matrix: sp.csr_array, kept: Ints) -> sp.csr_array:
    """`kept` is in order, and has every column that holds more than zeros."""
    matrix.eliminate_zeros()
    place = np.zeros(matrix.shape[1], np.int64)
    place[kept] = np.arange(len(kept))
    return sp.csr_array(
        (matrix.data, place[matrix.indices], matrix.indptr), (matrix.shape[0], len(kept))
    )


def _sums_of_largest(drops: sp.csr_array, count: int) -> list[Floats]:
    """For each k up to `count`, the sum of the k largest entries of each column."""
    column = drops.indices
    drop = drops.data
    sums = [np.zeros(drops.shape[1])]
    taken = np.zeros(drops.shape[1], np.int64)  # per column, the entry that is its largest
    for _ in range(min(count, drops.shape[0])):
        largest = np.zeros(drops.shape[1])
        np.maximum.at(largest, column, drop)
        sums.append(sums[-1] + largest)
        # Of equal entries in a column, only one leaves.
        ties = np.flatnonzero(drop == largest[column])
        taken[column[ties]] = ties
        stays = np.ones(len(drop), bool)
        stays[taken[column[ties]]] = False
        column = column[stays]
        drop = drop[stays]
    return sums
