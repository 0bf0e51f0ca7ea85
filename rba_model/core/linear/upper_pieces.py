"""An outer approximation for curves of any shape: a choice among ranges of each exposure, with a
line above each curve on each range. Splitting the chosen ranges tightens it."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ...base.arrays import Floats, Ints, owners, starts
from ..curves.shapes import AT_LEAST, POINTS
from ..cuts.envelope import Lines
from ..cuts.lifted import hazard_terms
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


class UpperPieces:
    """Targets with the same edges, such as one channel in many draws, share their ranges."""

    def __init__(self, scenarios: Scenarios, feasible: FeasibleSet, levels: Levels) -> None:
        assert scenarios.curves
        form, self._curves, self._levels = scenarios.form, scenarios.curves, levels
        terms = hazard_terms(form, levels.segments)
        exposure, self._weights = levels.matrix(terms), forms.weight_matrix(form)
        exposure.sort_indices()
        rows = zip(terms.constant.tolist(), itertools.pairwise(exposure.indptr.tolist()))
        keys = [
            (c, exposure.indices[a:b].tobytes(), exposure.data[a:b].tobytes()) for c, (a, b) in rows
        ]
        self._group = pd.factorize(pd.Index(keys, tupleize_cols=False))[0]
        first = np.unique(self._group, return_index=True)[1]
        self._exposure, self._start = exposure[first], terms.constant[first]
        low, high = (self._at(x) for x in (feasible.lower, feasible.upper))
        self._knots = [np.linspace(a, b, _FIRST_PIECES + 1) for a, b in zip(low, high)]
        self._base = form.base
        for t, c in enumerate(self._curves.of.tolist()):
            shape = self._curves.listed[c]
            if shape.kind == POINTS:
                self._cut(self._group[t], shape.x)
            elif shape.kind == AT_LEAST:
                self._cut(self._group[t], np.array([shape.size * (1 - _BEFORE_STEP)]))

    def _at(self, x: Floats) -> Floats:
        found: Floats = self._start + self._exposure @ self._levels.point(x)
        return found

    def _cut(self, group: int, at: Floats) -> bool:
        knots = self._knots[group]
        nearest = np.abs(at[:, None] - knots).min(axis=1)
        new = at[(at > knots[0]) & (at < knots[-1]) & (nearest > 1e-10 * knots[-1])]
        self._knots[group] = np.union1d(knots, new) if len(new) else knots
        return bool(len(new))

    def split_at(self, x: Floats) -> bool:
        """Narrow the ranges that plan x falls in. Returns whether any was."""
        split = False
        for group, z in enumerate(self._at(x).tolist() if not self._curves.piecewise else ()):
            knots = self._knots[group]
            near = np.flatnonzero((knots[:-1] <= z * (1 + 1e-6)) & (knots[1:] >= z * (1 - 1e-6)))
            if (width := np.diff(knots)[near].max(initial=0)) > 1e-6 * knots[-1]:
                split |= self._cut(group, z + _NARROWING * width * np.array([-0.5, 0.5]))
        return split

    def add_to(self, program: Program, columns: Ints) -> tuple[sp.csr_array, Ints, Floats]:
        """Each scenario's value is at most base + matrix @ the new columns; returns those three.
        `columns` are the program's own for the levels."""
        run = starts(np.array([len(knots) - 1 for knots in self._knots]))
        low, high = (
            np.concatenate([knots[own] for knots in self._knots])
            for own in (slice(-1), slice(1, None))
        )
        chosen, part = (
            program.add_columns(len(low), 0, 1, True),
            program.add_columns(len(low), 0, 1),
        )
        size = np.array([knots[-1] or 1.0 for knots in self._knots])

        def by_group(values: Floats) -> sp.csr_array:
            return sp.csr_array((values, np.arange(len(low)), run), (len(size), len(low)))

        program.add_rows((by_group(np.ones(len(low))), chosen), lower=1, upper=1)
        program.add_rows((1, chosen), (-1, part), lower=0)
        shrink = sp.diags(1 / size)
        taken = ((-shrink @ by_group(low), chosen), (-shrink @ by_group(high - low), part))
        program.add_rows((shrink @ self._exposure, columns), *taken, lower=-self._start / size)
        # Each target has lines on each of its group's ranges.
        first = starts(np.diff(run)[self._group])
        target = owners(first)
        piece = run[self._group[target]] + np.arange(len(target)) - first[target]
        lines = Lines(self._curves.among(target), low[piece], high[piece])
        tops = self._curves.heights(size[self._group])
        unit = np.where(tops != 0, np.abs(tops), 1.0)
        height = program.add_columns(len(unit), -np.inf, np.inf)

        def by_target(values: Floats) -> sp.csr_array:
            return sp.csr_array((values / unit[target], piece, first), (len(unit), len(low)))

        # The line through the middle is closest. Without the one at the end, a wide range could
        # promise more than the narrow ones above it, and splitting those would never help.
        for touching in ((low + high) / 2, high):
            intercept, slope = lines(touching[piece])
            at_low = by_target(intercept + slope * low[piece])
            rise = by_target(slope * (high - low)[piece])
            program.add_rows((1, height), (-at_low, chosen), (-rise, part), upper=0)
        return sp.csr_array(self._weights @ sp.diags(unit)), height, self._base
