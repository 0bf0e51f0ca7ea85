"""Sources that are decided together, in fixed proportions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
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

    @classmethod
    def in_proportion(
        cls, group: Ints, weights: Sequence[Floats], groups: Iterable[str], keys: Iterable[str]
    ) -> Pattern:
        """Each group is spread by the first of the `weights` that gives it any, or else evenly."""
        share = np.zeros(len(group))
        is_open = group >= 0
        for weight in [*weights, np.ones(len(group))]:
            total = np.bincount(group + 1, weight)[group + 1]
            is_spread = is_open & (total > 0)
            share[is_spread] = weight[is_spread] / total[is_spread]
            is_open &= ~is_spread
        return cls(group, share, tuple(groups), tuple(keys))

    def by_period(self, periods: int) -> Pattern:
        """With each group split by period, for sources that are lines × periods. In a period that
        had nothing, a group's lines keep their shares."""
        line, period = np.divmod(np.arange(len(self.group)), periods)
        is_tied = self.group >= 0
        group = np.full(len(self.group), -1)
        pairs = self.group[is_tied] * periods + period[is_tied]
        pairs, group[is_tied] = np.unique(pairs, return_inverse=True)
        of_line = pd.Series(self.share).groupby([line, self.group]).transform("sum").to_numpy()
        names = (f"{self.groups[pair // periods]}, {pair % periods + 1}" for pair in pairs)
        return self.in_proportion(group, [self.share, of_line], names, (*self.keys, "period"))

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
        offsets = np.abs(x - self.tidied(x))
        is_off = offsets > _TOLERANCE * self._totals(x)
        if not is_off.any():
            return []
        names = some_of([self.groups[group] for group in pd.unique(self.group[is_off])])
        return [
            f"it does not spread {names} in the baseline's pattern ({self.name}), but is off by up "
            f"to {offsets.max():,.6g}"
        ]
