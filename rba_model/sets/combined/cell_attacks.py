"""The adversary's moves on a model that is no bipartite graph, for `search/attacks/`."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from ...base.arrays import Floats
from ...core.cuts.broken_lines import CORNERS
from ...core.influence import building
from ...core.influence.form import KIND, STEP, Form, is_linear
from ...core.influence.hazard_table import last_levels
from ...core.master.part import Part, joined_curves
from .cases import Case, Cells
from .weights import UnsureWeights

# Each level of a source is valued in every pass of the bound.
MOST_LEVELS = 60
# The bound holds a hull for each cell.
_MOST_CORNERS = 3_000_000


class CellAttacks(NamedTuple):
    """Either `gamma` sources fail, or else the weights move within the `demand`."""

    cells: Cells
    gamma: float
    demand: UnsureWeights | None = None
    reach_below: Floats | None = None  # with a demand; see `Model._reach_below_compiled`

    @classmethod
    def on_targets(cls, case: Case) -> CellAttacks:
        assert case.demand is not None
        _, gamma = case.demand.constraint()
        cells = case.cells._replace(all_failed=None)
        return cls(cells, gamma, case.demand, case.reach_below)

    @classmethod
    def on_sources(cls, cases: list[Case], factors: list[Floats | float]) -> CellAttacks:
        """The sum of the cases, in which the same sources fail, with a factor for each cell."""
        parts = [case.cells.part for case in cases]
        sizes = [factor * part.form.weight for part, factor in zip(parts, factors)]
        working = building.stacked([part.form for part in parts])
        working = working._replace(weight=np.concatenate(sizes))
        failed = building.stacked([cast(Form, case.cells.all_failed) for case in cases])
        curves = None
        if any(part.curves for part in parts):
            curves = joined_curves(parts)
        return cls(Cells(Part(working, curves=curves), failed, None), cases[0].count)

    @property
    def has_only_sure_edges(self) -> bool:
        return _has_only_sure_edges(self.cells.part)

    @property
    def last_level(self) -> float:
        return float(last_levels(self.cells.part.form).max())

    @property
    def moves_only_in_levels(self) -> bool:
        return not is_linear(self.cells.part.form.groups[:, KIND]).any()


def _has_only_sure_edges(part: Part) -> bool:
    return part.curves is None and bool((part.form.groups[:, KIND] == STEP).all())


def can_list_moves(case: Case, cases: int) -> bool:
    """In this case, which is one of so many."""
    if not case.can_be_tabulated:
        return False
    part = case.cells.part
    corners = len(part.form.weight) * (2 if _has_only_sure_edges(part) else CORNERS)
    return cases * corners <= _MOST_CORNERS and last_levels(part.form).max() <= MOST_LEVELS
