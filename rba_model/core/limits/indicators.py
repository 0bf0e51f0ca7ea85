"""Rules on whether a source is used at all: fees, minimum buys, and rows that count sources."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats, Ints
from ..programs.program import Program


class Indicators(NamedTuple):
    """A source with any units pays its `fee`, takes at least `least`, and adds its column of
    `rows` to the side constraints."""

    fee: Floats  # per source
    least: Floats  # per source
    rows: Floats  # side constraints × sources

    @property
    def counted(self) -> Flags:
        """The sources whose use a side constraint sees."""
        counted: Flags = (self.rows != 0).any(axis=0)
        return counted

    def ruled(self, integer: bool) -> Flags:
        """The sources that need an indicator. A minimum buy of one whole unit is no rule."""
        is_a_rule = self.least > (1.0 if integer else 0.0)
        ruled: Flags = (self.fee > 0) | is_a_rule | self.counted
        return ruled

    def without(self, settled: Flags) -> Indicators:
        return Indicators(*(np.where(settled, 0.0, part) for part in self))

    def add_to(
        self,
        program: Program,
        x: Ints,
        unit: Floats | float,
        most: Floats,
        integer: bool,
        trace: float,
    ) -> tuple[Ints, Ints]:
        """The ruled sources, and a new binary for each that is 1 just if the source has units.

        A column of `x` counts in `unit`s. With continuous units, a source that is counted as used
        takes at least the share `trace` of its `most`.
        """
        ruled = np.flatnonzero(self.ruled(integer))
        if integer:
            least = np.maximum(self.least, 1.0)
        else:
            least = np.maximum(self.least, np.where(self.counted, trace * most, 0.0))
        used = program.add_columns(len(ruled), 0, 1, True)
        program.add_rows((1, x[ruled]), (-(least / unit)[ruled], used), lower=0)
        program.add_rows((1, x[ruled]), (-(most / unit)[ruled], used), upper=0)
        program.upper[used] = most[ruled] > 0
        return ruled, used
