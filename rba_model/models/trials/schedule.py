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
from ...core.influence import building
from ...core.influence import form as forms
from ...errors import InputError
from ...io.columns import Columns


class Schedule(NamedTuple):
    start: Ints  # per source, and one more: where its trials begin
    chance: Floats  # per source and trial

    @classmethod
    def read(cls, rows: Any, sources: pd.Index, name: str) -> Schedule:
        """From a matrix, a list of rows, a dict of rows, or a DataFrame whose rows may end
        early."""
        rows = _in_source_order(rows, sources, name)
        if isinstance(rows, np.ndarray) and rows.ndim == 2:
            start = np.arange(len(rows) + 1) * rows.shape[1]
            chance = floats(rows, name, masked=0.0).ravel()
        else:
            ragged = [floats(row, name, masked=0.0).ravel() for row in rows]
            start = starts(np.array([len(row) for row in ragged]))
            chance = np.concatenate(ragged)
        schedule = cls(start, chance)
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
        out_of_turn = np.flatnonzero(number[rows] != expected)
        if out_of_turn.size:
            entry = out_of_turn[0]
            row = int(rows[entry])
            raise InputError(
                f"{table.place(row)} gives {column} for trial {number[row]:g} where trial "
                f"{expected[entry]} is due. Number each source's trials 1, 2, 3, ..."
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
        """Whether no chance is above the one before it in the same row."""
        rises = np.flatnonzero(self.chance[1:] > self.chance[:-1]) + 1
        return bool(np.isin(rises, self.start).all())

    def form(self, edge_start: Ints, head: Array, weights: Floats) -> forms.Form:
        """The compiled form on these edges, with one table of hazards per source."""
        sources = len(self.start) - 1
        table = _cumulate(self.start, forms.rate(self.chance))
        # A source's table has one entry more than its row, for no units.
        offset = self.start[:-1] + np.arange(sources)
        return building.single(
            sources,
            forms.TABLE,
            edge_start,
            head,
            table,
            weights,
            offset=offset,
            size=self.lengths(),
        )


def _in_source_order(rows: Any, sources: pd.Index, name: str) -> Any:
    """A row for each source. One that a dict leaves out has no trials."""
    if sp.issparse(rows):  # sources × trials is no larger than the compiled tables
        rows = rows.toarray()
    if isinstance(rows, pd.DataFrame):
        trimmed = [_without_empty_end(row) for row in floats(rows, name)]
        has_labels = not isinstance(rows.index, pd.RangeIndex)
        rows = pd.Series(trimmed, rows.index) if has_labels else trimmed
    if isinstance(rows, Mapping | pd.Series):
        ordered: list[Any] = [()] * len(sources)
        places = locate(rows.keys(), sources, "source", name)
        for place, (_, row) in zip(places, rows.items()):
            ordered[place] = row
        return ordered
    if not np.iterable(rows) or isinstance(rows, str) or len(rows) != len(sources):  # type: ignore[arg-type]
        size = f"{len(rows)} rows" if hasattr(rows, "__len__") else "no rows"
        raise InputError(
            f"{name} has {size}, but there are {len(sources)} sources. Give a row of chances, "
            "one per trial, for each source."
        )
    return rows


def _without_empty_end(row: Floats) -> Floats:
    length = np.trim_zeros(~np.isnan(row), "b").size
    return row[:length]


@kernel
def _cumulate(start: Ints, rates: Floats) -> Floats:
    """Each row's running sums, from 0. `start` and `rates` are laid out as a `Schedule` is."""
    table = np.zeros(len(rates) + len(start) - 1)
    for row in range(len(start) - 1):
        for i in range(start[row], start[row + 1]):
            table[i + row + 1] = table[i + row] + rates[i]
    return table
