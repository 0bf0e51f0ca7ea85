"""Spells in which a channel runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats, Ints
from ..base.checks import by_label, count, shown, some_of
from ..core.programs.program import Program
from ..errors import InputError
from ..storage import Stored
from .extra import ExtraRule, calendars


@dataclass(frozen=True)
class Flights(Stored):
    """A constraint over time: each of these sources runs in spells, or not at all.

    Any amount counts as running, so with continuous units give the sources a `minimum_if_used`.

    Parameters
    ----------
    sources : label or list of labels
        Without their periods.
    min_length : int
        The fewest periods in a spell, which must fit inside the periods that are planned.
    min_gap : int
        The fewest idle periods between two spells.
    max_count : int, optional
        The most spells of each source.

    Examples
    --------
    >>> import rba_model as rba
    >>> weeks = rba.Bipartite([[0.5]], ["tv"]).over_time(4, season=[3, 1, 0, 2])
    >>> rba.Problem(weeks, 2, constraints=[Flights("tv", 2)]).solve().allocation.tolist()
    [1, 1, 0, 0]
    """

    sources: Any
    min_length: int = 1
    min_gap: int = 1
    max_count: int | None = None

    def __post_init__(self) -> None:
        count(self.min_length, "min_length")
        count(self.min_gap, "min_gap")
        if self.max_count is not None:
            count(self.max_count, "max_count", 0)
        is_one_label = isinstance(self.sources, str | tuple) or not np.iterable(self.sources)
        object.__setattr__(self, "sources", [self.sources] if is_one_label else list(self.sources))
        if not self.sources:
            raise InputError("Flights needs at least one source.")

    def _on(self, sources: pd.Index) -> ExtraRule:
        calendar = calendars(sources, "Flights")
        labels = self.sources
        if len(labels) == 1 and isinstance(labels[0], tuple) and labels[0] not in calendar:
            labels = list(labels[0])  # a tuple of labels, and not one label of several parts
        is_chosen = by_label(dict.fromkeys(labels, 1), sources, "Flights", 0.0) > 0
        chosen = {label: periods for label, periods in calendar.items() if is_chosen[periods].any()}
        return _Spells(f"flights of {some_of(labels)}", self, chosen)


@dataclass(frozen=True)
class _Spells(ExtraRule):
    name: str
    rule: Flights
    periods: dict[Any, Ints]

    def sees(self, sources: int) -> Flags:
        return np.isin(np.arange(sources), np.concatenate(list(self.periods.values())))

    def add_to(self, program: Program, units: Ints, used: Ints) -> None:
        """The rows of Rajan and Takriti (2005), on whether a spell starts in each period."""
        for periods in self.periods.values():
            self._add_one_source(program, used[periods])

    def _add_one_source(self, program: Program, running: Ints) -> None:
        """`running` has a binary for each period. The matrices are periods × periods."""
        rule = self.rule
        horizon = len(running)
        period = np.arange(horizon)
        spell_fits = period + rule.min_length <= horizon
        starts = program.add_columns(horizon, 0, spell_fits, True)
        lag = np.subtract.outer(period, period)  # the row's period less the column's

        # To run after an idle period is to start: running_t − running_(t−1) ≤ starts_t.
        change = np.eye(horizon) - (lag == 1)
        program.add_rows((change, running), (-1, starts), upper=0)
        # A spell that started within the last `min_length` periods is still running.
        recent = ((lag >= 0) & (lag < rule.min_length)).astype(float)
        program.add_rows((recent, starts), (-1, running), upper=0)
        # No spell starts within `min_gap` periods after one in which the source runs.
        soon = ((lag < 0) & (-lag <= rule.min_gap)).astype(float)
        program.add_rows((soon, starts), (1, running), upper=1)
        if rule.max_count is not None:
            program.add_rows((np.ones((1, horizon)), starts), upper=rule.max_count)

    def broken(self, x: Floats) -> list[str]:
        rule = self.rule
        messages = []
        for label, periods in self.periods.items():
            # With an idle period at each end, the stretches between changes are spell, gap, spell.
            changes = np.flatnonzero(np.diff(np.sign(x[periods]), prepend=0, append=0))
            lengths = np.diff(changes)
            spells = lengths[::2]
            gaps = lengths[1::2]
            faults = []
            if (spells < rule.min_length).any():
                faults.append(f"a spell shorter than {rule.min_length} periods")
            if (gaps < rule.min_gap).any():
                faults.append(f"a gap shorter than {rule.min_gap} periods")
            if rule.max_count is not None and len(spells) > rule.max_count:
                faults.append(f"more than {rule.max_count} spells")
            messages += [f"{shown(label)} has {fault}" for fault in faults]
        return messages
