"""A bound on S-shapes where periods are free: a small MILP on what each line adds.

Under one mixture of the draws, a line adds no more than its envelope's tangents, and no more than
its ceiling for the total that it gets (`calendars.py`). The tangents are tight for a line that is
well funded or not at all, and the ceiling for one that runs in bursts. Each round adds the tangents
at the MILP's best amounts.
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Floats
from ..base.work import SECOND
from ..search.slices import GO_ON, REST, Pause
from .amount_program import AmountProgram
from .calendars import Ceiling, ceiling_of, work_of
from .state import DrawSearch
from .surface import Surface

_MOST_LINES = 60
_STRETCHES = 40  # of each line's total; they are narrower near 0
_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 12
# Ceilings that take more work than this are left to a solve with a limit.
_USUAL_WORK = 4 * SECOND
# The rounds end once one takes less than this share off the gap.
_LEAST_PROGRESS = 0.05
# A tangent is taken this share of the way to a plan with every amount, where no slope is infinite.
_INWARDS = 1e-4
# A line gets a ceiling once its envelope overrates it by this share of the wanted gap.
_OVERRATED = 0.1


def suits_line_totals(search: DrawSearch) -> bool:
    window = search.surface.window
    has_few_lines = len(window.lines) <= _MOST_LINES
    return has_few_lines and not search.surface.is_separable and window.lags.min() >= 0


class _LineTotals:
    def __init__(self, search: DrawSearch, envelope: Surface) -> None:
        self._search = search
        self._mixture = search.mixture
        shares = self._mixture * search.scoring.factor
        self._envelope = envelope.mixed(shares)
        self._truth = search.surface.mixed(shares)
        self._shares: Floats = shares[shares != 0]  # of the draws that those two hold
        decisions = search.decisions
        self._lines = len(envelope.window.lines)
        self._line_of_cell = np.repeat(np.arange(self._lines), envelope.window.planned)
        self._totals = self._by_line(np.ones(len(decisions.share)))
        self._least_totals = self._totals @ decisions.lower
        # Each line's value is at most its constant plus its slopes times the amounts.
        self._tangents: list[tuple[Floats, sp.csr_array]] = []
        self._ceilings: dict[int, tuple[Floats, Ceiling]] = {}

    def _by_line(self, on_cells: Floats) -> sp.csr_array:
        """Lines × amounts."""
        decisions = self._search.decisions
        entries = np.where(decisions.share > 0, on_cells, 0.0) * decisions.share
        shape = (self._lines, len(decisions.size))
        return sp.csr_array((entries, (self._line_of_cell, decisions.amount)), shape)

    def add_tangents(self, y: Floats) -> None:
        decisions = self._search.decisions
        inside = np.minimum(decisions.lower + decisions.size, decisions.upper)
        y = y + _INWARDS * (inside - y)
        _, on_cells = self._envelope.tangent_on_cells(decisions.plan(y))
        can_move = (decisions.upper > decisions.lower)[decisions.amount]
        slopes = self._by_line(np.where(can_move, on_cells, 0.0))
        values = self._envelope.line_values(y) @ self._shares
        self._tangents.append((values - slopes @ y, slopes))

    def overrated_lines(self, y: Floats) -> list[int]:
        """Those with no ceiling yet, on which the envelope is notably above the truth."""
        excess = (self._envelope.line_values(y) - self._truth.line_values(y)) @ self._shares
        notable = _OVERRATED * self._search.gap * self._search.value_size
        is_overrated = (excess > notable) & (self._most_further_totals() > 0)
        return [
            line for line in np.flatnonzero(is_overrated).tolist() if line not in self._ceilings
        ]

    def _most_further_totals(self) -> Floats:
        """Per line, by the amounts' own limits or by the budget."""
        decisions = self._search.decisions
        most: Floats = self._totals @ (decisions.upper - decisions.lower)
        if decisions.cost.min() > 0:
            spare = max(decisions.budget - decisions.spend(decisions.lower), 0.0)
            per_cost = (self._totals.toarray() / decisions.cost).max(axis=1)
            most = np.minimum(most, spare * per_cost)
        return most

    @property
    def work_of_a_ceiling(self) -> float:
        return work_of(self._envelope.window)

    def add_ceiling(self, line: int) -> None:
        decisions = self._search.decisions
        further = self._most_further_totals()[line] * np.linspace(0, 1, _STRETCHES + 1) ** 1.5
        lowest_plan = decisions.plan(decisions.lower)
        ceiling = ceiling_of(self._envelope.window, self._shares, line, lowest_plan, further)
        self._ceilings[line] = (self._least_totals[line] + further, ceiling)

    def program(self) -> AmountProgram:
        search = self._search
        milp = AmountProgram(search)
        program = milp.program
        added = program.add_columns(self._lines, -np.inf, np.inf)
        offset = self._mixture @ search.scoring.offset / milp.worth
        program.add_rows((1, milp.score), (-np.ones((1, self._lines)), added), upper=offset)
        on_amounts = sp.diags(search.decisions.size / milp.worth)
        for constants, slopes in self._tangents:
            program.add_rows(
                (1, added), (-slopes @ on_amounts, milp.amounts), upper=constants / milp.worth
            )
        for line, (points, ceiling) in self._ceilings.items():
            stretches = milp.add_stretches(self._totals[[line]], [points])
            rises = ceiling.at_end - ceiling.at_begin
            program.add_rows(
                (1, added[[line]]),
                (-ceiling.at_begin[None] / milp.worth, stretches.chosen),
                (-rises[None] / milp.worth, stretches.fills),
                upper=0,
            )
        return milp


def bound_by_line_totals(
    search: DrawSearch, envelope: Surface, points: list[Floats]
) -> Generator[Pause, None, None]:
    """The first of the `points` is the envelope's best."""
    totals = _LineTotals(search, envelope)
    for y in points:
        totals.add_tangents(y)
    y = points[0]
    work_left = _USUAL_WORK
    for round_ in range(_MOST_ROUNDS):
        gap_before = search.incumbent.gap
        overrated = totals.overrated_lines(y)
        for line in overrated:
            work_left -= totals.work_of_a_ceiling
            yield GO_ON if work_left > 0 else REST
            with search.logged("calendars", round_):
                totals.add_ceiling(line)
        with search.logged("line totals", round_):
            answer = totals.program().solve()
        if answer is None or search.is_done:
            return
        y = answer
        totals.add_tangents(y)
        has_stalled = search.incumbent.gap > (1 - _LEAST_PROGRESS) * gap_before
        if has_stalled and round_ >= _FEWEST_ROUNDS and not totals.overrated_lines(y):
            return
        yield GO_ON
