"""An outer approximation for curves of any shape: a choice among ranges of each exposure, with a
line above each curve on each range.

The ranges cover every exposure that a plan can have, so each plan has a choice under which the
lines allow its true heights. The model is thus a relaxation, which splitting the ranges tightens.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ...base.arrays import Floats, Ints, owners, starts
from ..curves.shapes import AT_LEAST, POINTS
from ..cuts.by_target import hazard_terms
from ..cuts.envelope import Lines
from ..influence import form as forms
from ..limits.feasible_set import FeasibleSet
from ..master.scenarios import Scenarios
from ..programs.program import Program
from .level_columns import Levels

_FIRST_PIECES = 4
# A range is cut down to this share of itself around an exposure that the solver chose.
_NARROWING = 0.1
# A step's knot stands this share before it, since a solver cannot tell the two sides apart.
_BEFORE_STEP = 1e-9
# A solver's exposures are good to about this share, so no narrower range is split.
_SOLVER_ERROR = 1e-6
# Knots that are closer than this share of the highest are the same.
_SAME_KNOT = 1e-10


class _Ranges(NamedTuple):
    """The ranges of all groups in a row, and their columns in a program."""

    start: Ints  # (groups + 1,)
    top: Floats  # (groups,): the highest exposure, or 1 if that is 0
    low: Floats  # (ranges,)
    high: Floats  # (ranges,)
    chosen: Ints  # (ranges,): the binaries
    position: Ints  # (ranges,): the columns for how far along its range the exposure is


class UpperPieces:
    """Targets with the same edges, such as one channel in many draws, form a group that shares its
    ranges."""

    def __init__(self, scenarios: Scenarios, feasible: FeasibleSet, levels: Levels) -> None:
        assert scenarios.curves
        form = scenarios.form
        self._curves = scenarios.curves
        self._levels = levels
        self._weights = forms.weight_matrix(form)
        self._base = form.base

        terms = hazard_terms(form, levels.segments)
        exposure = levels.matrix(terms)
        exposure.sort_indices()
        self._group = _equal_rows(exposure, terms.constant)
        _, first_targets = np.unique(self._group, return_index=True)
        self._exposure = exposure[first_targets]
        self._constant = terms.constant[first_targets]

        lowest = self._exposures_at(feasible.lower)
        highest = self._exposures_at(feasible.upper)
        self._knots = [
            np.linspace(low, high, _FIRST_PIECES + 1) for low, high in zip(lowest, highest)
        ]
        # With a knot at each corner, the lines are exact on curves of straight pieces.
        for group, curve in zip(self._group.tolist(), self._curves.of.tolist()):
            shape = self._curves.listed[curve]
            if shape.kind == POINTS:
                self._add_knots(group, shape.x)
            elif shape.kind == AT_LEAST:
                self._add_knots(group, np.array([shape.size * (1 - _BEFORE_STEP)]))

    def _exposures_at(self, x: Floats) -> Floats:
        exposures: Floats = self._constant + self._exposure @ self._levels.point(x)
        return exposures

    def _add_knots(self, group: int, wanted: Floats) -> bool:
        """Returns whether any of them was new."""
        knots = self._knots[group]
        distance = np.abs(wanted[:, None] - knots).min(axis=1)
        is_inside = (wanted > knots[0]) & (wanted < knots[-1])
        new = wanted[is_inside & (distance > _SAME_KNOT * knots[-1])]
        if len(new) == 0:
            return False
        self._knots[group] = np.union1d(knots, new)
        return True

    def split_at(self, x: Floats) -> bool:
        """Narrow the ranges that plan x falls in. Returns whether any was."""
        if self._curves.piecewise:
            return False
        was_split = False
        for group, z in enumerate(self._exposures_at(x).tolist()):
            knots = self._knots[group]
            starts_below = knots[:-1] <= z * (1 + _SOLVER_ERROR)
            ends_above = knots[1:] >= z * (1 - _SOLVER_ERROR)
            width = np.diff(knots)[starts_below & ends_above].max(initial=0)
            if width > _SOLVER_ERROR * knots[-1]:
                was_split |= self._add_knots(group, z + _NARROWING * width * np.array([-0.5, 0.5]))
        return was_split

    def add_to(self, program: Program, columns: Ints) -> tuple[sp.csr_array, Ints, Floats]:
        """Each scenario's value is at most base + matrix @ the new columns. Returns the matrix,
        those columns and the base. `columns` are the program's own for the levels."""
        ranges = self._add_ranges(program, columns)
        tops = self._curves.heights(ranges.top[self._group])
        unit = np.where(tops != 0, np.abs(tops), 1.0)
        height = self._add_heights(program, ranges, unit)
        return sp.csr_array(self._weights @ sp.diags(unit)), height, self._base

    def _add_ranges(self, program: Program, columns: Ints) -> _Ranges:
        """Each group chooses one range, and a position in it that its exposure reaches."""
        start = starts(np.array([len(knots) - 1 for knots in self._knots]))
        top = np.array([knots[-1] or 1.0 for knots in self._knots])
        low = np.concatenate([knots[:-1] for knots in self._knots])
        high = np.concatenate([knots[1:] for knots in self._knots])
        chosen = program.add_columns(len(low), 0, 1, True)
        position = program.add_columns(len(low), 0, 1)

        def by_group(values: Floats) -> sp.csr_array:
            return sp.csr_array((values, np.arange(len(low)), start), (len(top), len(low)))

        program.add_rows((by_group(np.ones(len(low))), chosen), lower=1, upper=1)
        program.add_rows((1, chosen), (-1, position), lower=0)
        shrink = sp.diags(1 / top)
        program.add_rows(
            (shrink @ self._exposure, columns),
            (-shrink @ by_group(low), chosen),
            (-shrink @ by_group(high - low), position),
            lower=-self._constant / top,
        )
        return _Ranges(start, top, low, high, chosen, position)

    def _add_heights(self, program: Program, ranges: _Ranges, unit: Floats) -> Ints:
        """Add a column for each target's height, in its `unit`, under the chosen range's lines."""
        # A piece is one target on one of its group's ranges.
        piece_start = starts(np.diff(ranges.start)[self._group])
        target = owners(piece_start)
        range_of = ranges.start[self._group[target]] + np.arange(len(target)) - piece_start[target]
        low = ranges.low[range_of]
        high = ranges.high[range_of]
        lines = Lines(self._curves.among(target), low, high)
        height = program.add_columns(len(unit), -np.inf, np.inf)

        def by_target(values: Floats) -> sp.csr_array:
            entries = (values / unit[target], range_of, piece_start)
            return sp.csr_array(entries, (len(unit), len(ranges.low)))

        # The line through the middle is closest. Without the one at the end, a wide range could
        # promise more than the narrow ones above it, and splitting those would never help.
        for touching in ((low + high) / 2, high):
            intercept, slope = lines(touching)
            at_low = by_target(intercept + slope * low)
            rise = by_target(slope * (high - low))
            program.add_rows(
                (1, height), (-at_low, ranges.chosen), (-rise, ranges.position), upper=0
            )
        return height


def _equal_rows(matrix: sp.csr_array, constant: Floats) -> Ints:
    """A number for each row, which it shares with the rows that have the same terms."""
    spans = itertools.pairwise(matrix.indptr.tolist())
    keys = [
        (offset, matrix.indices[begin:end].tobytes(), matrix.data[begin:end].tobytes())
        for offset, (begin, end) in zip(constant.tolist(), spans)
    ]
    numbers: Ints = pd.factorize(pd.Index(keys, tupleize_cols=False))[0]
    return numbers
