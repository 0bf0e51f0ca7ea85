"""The columns of a linear model: each source's units, then a binary for each level that matters."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Floats, Ints, dot
from ..cuts.by_target import TargetCuts
from ..influence.form import KIND, SHARED, SOURCE
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments, fill_of
from ..master.scenarios import Scenarios
from ..programs.program import Program

# HiGHS's tolerances are absolute, so the budget row is scaled to the first of these sizes. Whole
# costs stay as they are, so that the solver sees that they are whole, up to the second.
_BUDGET_SIZE = 1e3
_LARGEST_WHOLE_BUDGET = 1e9
# Where a column counts in many units, rows are shrunk until no coefficient is above this.
_LARGEST_COEFFICIENT = 1e4
# The least share of its range that other people's solvers can tell from nothing.
_TRACE = 1e-5


class Levels:
    """A source whose effect is not linear in its units has a binary for each of its segments, which
    says whether that segment is full. `segment` lists those segments, in the columns' order."""

    def __init__(self, scenarios: Scenarios, segments: Segments) -> None:
        self.segments = segments
        self.sources = len(segments.lower)
        groups = scenarios.form.groups
        is_linear_group = groups[:, KIND] <= SHARED
        has_levels = np.full(self.sources, bool(scenarios.functions))
        has_levels[groups[~is_linear_group, SOURCE]] = True
        self.segment = np.flatnonzero(has_levels[segments.source])
        self.columns = self.sources + len(self.segment)

    def point(self, x: Floats, fill: Floats | None = None) -> Floats:
        """The columns' values for a plan, or for a fractional point with its `fill`."""
        if fill is None:
            fill = np.floor(fill_of(self.segments, x))
        return np.append(x, fill[self.segment])

    def matrix(self, terms: TargetCuts) -> sp.csr_array:
        """The terms as targets × columns. They come with a column for every segment."""
        column = np.arange(self.sources + len(self.segments.source))
        column[self.sources + self.segment] = np.arange(self.sources, self.columns)
        used = terms.value > 0
        entries = (terms.value[used], (terms.target[used], column[terms.column[used]]))
        return sp.csr_array(entries, (len(terms.constant), self.columns))

    def counted_in(self, matrix: sp.csr_array, unit: Floats) -> sp.csr_array:
        """A matrix on these columns, for a program whose sources count in `unit`s."""
        return sp.csr_array(matrix @ sp.diags(np.append(unit, np.ones(len(self.segment)))))

    def program(self, feasible: FeasibleSet, unit: Floats | float = 1.0) -> Program:
        """These columns, and the rows that every plan meets. A source whose `unit` is not 1 is
        continuous, and counts in that many units."""
        units = np.broadcast_to(unit, self.sources)
        program = Program()
        is_whole = feasible.integer & (units == 1)
        x = program.add_columns(
            self.sources, feasible.lower / units, feasible.upper / units, is_whole
        )
        binary = program.add_columns(len(self.segment), 0, 1, True)
        program.cost[x] = feasible.cost * units
        _add_rules(program, feasible, x, units)
        self.tie(program, x, binary, units)
        return program

    def tie(self, program: Program, x: Ints, binary: Ints, unit: Floats) -> None:
        """A source's units pay for the levels that it reaches, and levels are reached in order."""
        segments = self.segments
        source = segments.source[self.segment]
        width = (segments.high - segments.low)[self.segment]
        with_levels, row = np.unique(source, return_inverse=True)
        paid = sp.csr_array((-width, (row, np.arange(len(row)))), (len(with_levels), len(row)))
        program.add_rows(
            (unit[with_levels], x[with_levels]), (paid, binary), lower=segments.lower[with_levels]
        )
        has_a_next = np.flatnonzero(np.diff(source) == 0)
        program.add_rows((1, binary[has_a_next]), (-1, binary[has_a_next + 1]), lower=0)


def _add_rules(program: Program, feasible: FeasibleSet, x: Ints, unit: Floats) -> None:
    """Add the side constraints and the budget, with a binary for each source whose use counts."""
    rows = feasible.rows * unit
    lower = feasible.row_lower
    upper = feasible.row_upper
    columns = x
    indicators = feasible.indicators
    if indicators:
        ruled, used = indicators.add_to(program, x, unit, feasible.upper, feasible.integer, _TRACE)
        program.cost[used] = indicators.fee[ruled]
        rows = np.hstack([rows, indicators.rows[:, ruled]])
        columns = np.append(x, used)
    if np.isfinite(feasible.budget):
        costs, budget = _budget_row(program, feasible, columns)
        rows = np.vstack([rows, costs])
        lower = np.append(lower, -np.inf)
        upper = np.append(upper, budget)
    shrink = np.ones(len(rows))
    if (unit > 1).any():
        shrink = 1 / np.maximum(np.abs(rows).max(axis=1) / _LARGEST_COEFFICIENT, 1.0)
    program.add_rows((rows * shrink[:, None], columns), lower=lower * shrink, upper=upper * shrink)


def _budget_row(program: Program, feasible: FeasibleSet, columns: Ints) -> tuple[Floats, float]:
    """The scaled costs of these columns, and the limit on their sum."""
    # A source that cannot move may cost more than a solver can hold, so it is paid for beforehand.
    costs = np.where(program.upper > program.lower, program.cost, 0.0)[columns]
    fixed_cost = dot(program.cost[columns] - costs, program.lower[columns])
    budget = max(feasible.budget, feasible.spend(feasible.lower)) - fixed_cost
    if budget <= 0:
        return costs, 0.0
    if feasible.whole_costs and feasible.integer:
        scale = min(1.0, _LARGEST_WHOLE_BUDGET / budget)
    else:
        scale = _BUDGET_SIZE / budget
    return costs * scale, budget * scale
