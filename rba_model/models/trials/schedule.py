"""A chance for each source and trial, in rows of any length."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ...base.arrays import Array, Floats, Ints, owners, starts
from ...base.checks import floats, in_range, locate, shown, whole
from ...base.jit import kernel
from ...core.influence import form as forms
from ...errors import InputError
from ...io.columns import Columns


class Schedule(NamedTuple):
    start: Ints  # per source
    chance: Floats

    @classmethod
    def read(cls, given: Any, sources: pd.Index, name: str) -> Schedule:
        """From a matrix, a list of rows, a dict of rows, or a DataFrame whose rows may end
        early."""
        if sp.issparse(given):  # sources × trials is no larger than the compiled tables
            given = given.toarray()
        if isinstance(given, pd.DataFrame):
            rows = [np.trim_zeros(np.isnan(row) == 0, "b").size for row in floats(given, name)]
            cut = [row[:size] for row, size in zip(floats(given, name), rows)]
            given = cut if isinstance(given.index, pd.RangeIndex) else pd.Series(cut, given.index)
        if isinstance(given, Mapping | pd.Series):
            listed: list[Any] = [()] * len(sources)
            for place, (_, row) in zip(
                locate(given.keys(), sources, "source", name), given.items()
            ):
                listed[place] = row
            given = listed
        if not np.iterable(given) or isinstance(given, str) or len(given) != len(sources):  # type: ignore[arg-type]
            size = f"{len(given)} rows" if hasattr(given, "__len__") else "no rows"
            raise InputError(
                f"{name} has {size}, but there are {len(sources)} sources. Give a row of chances, "
                "one per trial, for each source."
            )
        if isinstance(given, np.ndarray) and given.ndim == 2:
            schedule = cls(
                np.arange(len(given) + 1) * given.shape[1], floats(given, name, masked=0.0).ravel()
            )
        else:
            ragged = [floats(row, name, masked=0.0).ravel() for row in given]
            schedule = cls(starts(np.array([len(row) for row in ragged])), np.concatenate(ragged))
        in_range(schedule.chance, name, lambda i: schedule.place(i, sources), 1.0)
        return schedule

    @classmethod
    def from_table(
        cls, table: Columns, sources: pd.Index, source: Any, trial: Any, column: Any
    ) -> Schedule:
        """From a row for each source and trial. Empty cells may end a source's trials."""
        codes, labels = table.labels(source)
        owner = locate(labels, sources, "source", "the table of trials")[codes]
        number = table.numbers(trial, "trial", counts=True)
        whole(number, "The trial", table.place)
        chance = table.raw_numbers(column)
        in_range(np.nan_to_num(chance), str(column), table.place, 1.0)
        rows = np.lexsort((number, owner))
        rows = rows[~np.isnan(chance[rows])]
        start = starts(np.bincount(owner[rows], minlength=len(sources)))
        expected = np.arange(len(rows)) - start[owner[rows]] + 1
        odd = np.flatnonzero(number[rows] != expected)
        if odd.size:
            raise InputError(
                f"{table.place(int(rows[odd[0]]))} gives {column} for trial "
                f"{number[rows[odd[0]]]:g} where trial {expected[odd[0]]} is due. Number each "
                "source's trials 1, 2, 3, ..."
            )
        return cls(start, chance[rows])

    def place(self, entry: int, sources: pd.Index) -> str:
        source = int(np.searchsorted(self.start, entry, side="right")) - 1
        return f"trial {entry - self.start[source] + 1} of source {shown(sources[source])}"

    def lengths(self) -> Ints:
        return np.diff(self.start)

    def rows(self) -> list[Floats]:
        return np.split(self.chance, self.start[1:-1])

    def trial_index(self) -> Ints:
        """Each entry's trial, from 0."""
        return np.arange(len(self.chance)) - self.start[owners(self.start)]

    def falls(self) -> bool:
        rises = np.flatnonzero(self.chance[1:] > self.chance[:-1]) + 1
        return bool(np.isin(rises, self.start).all())

    def form(self, edge_start: Ints, head: Array, weights: Floats) -> forms.Form:
        """The compiled form on these edges, with one table of hazards per source."""
        sources = len(self.start) - 1
        table, offset = (
            _cumulate(self.start, forms.rate(self.chance)),
            self.start[:-1] + np.arange(sources),
        )
        return forms.single(
            sources,
            forms.TABLE,
            edge_start,
            head,
            table,
            weights,
            offset=offset,
            size=self.lengths(),
        )


@kernel
def _cumulate(start: Ints, rates: Floats) -> Floats:
    """Each row's running sums, from 0."""
    table = np.zeros(len(rates) + len(start) - 1)
    for row in range(len(start) - 1):
        for i in range(start[row], start[row + 1]):
            table[i + row + 1] = table[i + row] + rates[i]
    return table
