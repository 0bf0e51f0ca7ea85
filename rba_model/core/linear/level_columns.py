"""The columns of a linear model: each source's units, then a binary for each level that matters."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Floats, Ints, dot
from ..cuts.lifted import TargetCuts
from ..influence.form import KIND, SHARED, SOURCE
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments, fill_of
from ..master.scenarios import Scenarios
from ..programs.program import Program

# HiGHS's tolerances are absolute, so the budget row is scaled up to at least this size.
_BUDGET_SIZE = 1e3
_LARGEST = 1e4
# The least share of its range that other people's solvers can tell from nothing.
_TRACE = 1e-5


class Levels:
    def __init__(self, scenarios: Scenarios, segments: Segments) -> None:
        self.segments, self.sources = segments, len(segments.lower)
        groups = scenarios.form.groups
        stepped = np.full(self.sources, bool(scenarios.functions))
        stepped[groups[groups[:, KIND] > SHARED, SOURCE]] = True
        self.segment = np.flatnonzero(stepped[segments.source])
        self.columns = self.sources + len(self.segment)

    def point(self, x: Floats, fill: Floats | None = None) -> Floats:
        """The columns' values for a plan."""
        whole = np.floor(fill_of(self.segments, x)) if fill is None else fill
        return np.append(x, whole[self.segment])

    def matrix(self, terms: TargetCuts) -> sp.csr_array:
        """Targets × columns."""
        column = np.arange(self.sources + len(self.segments.source))
        column[self.sources + self.segment] = np.arange(self.sources, self.columns)
        used = terms.value > 0
        entries = (terms.value[used], (terms.target[used], column[terms.column[used]]))
        return sp.csr_array(entries, (len(terms.constant), self.columns))

    def counted_in(self, matrix: sp.csr_array, unit: Floats) -> sp.csr_array:
        """A matrix on these columns, for a program whose sources count in `unit`s."""
        return sp.csr_array(matrix @ sp.diags(np.append(unit, np.ones(len(self.segment)))))

    def program(self, feasible: FeasibleSet, unit: Any = 1.0) -> Program:
        """These columns, and the rows that every plan meets. A source whose `unit` is not 1 is
        continuous, and counts in that many units."""
        program, unit = Program(), np.broadcast_to(unit, self.sources)
        ends = (feasible.lower / unit, feasible.upper / unit)
        x = program.add_columns(self.sources, *ends, feasible.integer & (unit == 1))
        binary = program.add_columns(len(self.segment), 0, 1, True)
        program.cost[x] = feasible.cost * unit
        rows, lower, upper = feasible.rows * unit, feasible.row_lower, feasible.row_upper
        columns = x
        if indicators := feasible.indicators:
            ruled, used = indicators.add_to(
                program, x, unit, feasible.upper, feasible.integer, _TRACE
            )
            program.cost[used] = indicators.fee[ruled]
            rows, columns = np.hstack([rows, indicators.rows[:, ruled]]), np.append(x, used)
        if np.isfinite(feasible.budget):
            # A source that cannot move may cost more than a solver can hold.
            cost = np.where(program.upper > program.lower, program.cost, 0.0)[columns]
            fixed = dot(program.cost[columns] - cost, program.lower[columns])
            budget = max(feasible.budget, feasible.spend(feasible.lower)) - fixed
            scale = 1.0
            if budget > 0:
                whole = feasible.whole_costs and feasible.integer
                scale = min(1.0, 1e9 / budget) if whole else _BUDGET_SIZE / budget
            rows = np.vstack([rows, cost * scale])
            lower, upper = np.append(lower, -np.inf), np.append(upper, max(budget, 0.0) * scale)
        shrink = 1 / np.maximum(np.abs(rows).max(axis=1) / _LARGEST * (unit > 1).any(), 1.0)
        scaled = (rows * shrink[:, None], columns)
        program.add_rows(scaled, lower=lower * shrink, upper=upper * shrink)
        self.tie(program, x, binary, unit)
        return program

    def tie(self, program: Program, x: Ints, binary: Ints, unit: Floats) -> None:
        """A source's units pay for the levels that it reaches, and levels are reached in order."""
        segments = self.segments
        source, widths = segments.source[self.segment], (segments.high - segments.low)[self.segment]
        own, row = np.unique(source, return_inverse=True)
        paid = sp.csr_array((-widths, (row, np.arange(len(row)))), (len(own), len(row)))
        program.add_rows((unit[own], x[own]), (paid, binary), lower=segments.lower[own])
        later = np.flatnonzero(np.diff(source) == 0)
        program.add_rows((1, binary[later]), (-1, binary[later + 1]), lower=0)
