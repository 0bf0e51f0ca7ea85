"""Sources that are decided together, in fixed proportions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
from ..base.checks import some_of
from ..core.programs.program import Program
from ..storage import Stored
from .extra import ExtraRule

# A source may miss its share by this much of its group's total, which allows for a solver's error.
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Pattern(ExtraRule, Stored):
    """Each group has one amount, of which each of its sources gets a fixed share."""

    group: Ints  # per source; −1 if it is in none
    share: Floats  # per source; each group's sum to 1
    groups: tuple[str, ...]  # their names
    keys: tuple[str, ...]  # by which sources are grouped

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"one amount for each {' and '.join(self.keys)}"

    def _totals(self, x: Floats) -> Floats:
        """Per source, the total of its group."""
        by_group = np.bincount(self.group + 1, x, len(self.groups) + 1)
        return by_group[self.group + 1].astype(np.float64)

    def tidied(self, x: Floats) -> Floats:
        return np.where(self.group < 0, x, self.share * self._totals(x))

    def add_to(self, program: Program, units: Ints, used: Ints) -> None:
        amounts = program.add_columns(len(self.groups), 0, np.inf)
        tied = np.flatnonzero(self.group >= 0)
        program.add_rows(
            (1, units[tied]), (-self.share[tied], amounts[self.group[tied]]), lower=0, upper=0
        )

    def broken(self, x: Floats) -> list[str]:
        is_off = np.abs(x - self.tidied(x)) > _TOLERANCE * self._totals(x)
        if not is_off.any():
            return []
        names = some_of([self.groups[group] for group in pd.unique(self.group[is_off])])
        return [f"it does not spread {names} in the baseline's pattern ({self.name})"]
