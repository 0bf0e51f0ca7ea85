"""The MILP's master problem: a variable for each scenario's targets, held down by lifted cuts."""

from __future__ import annotations

import math

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from rba_model.arrays import Floats, Ints, owners
from rba_model.compiled import form as forms
from rba_model.compiled.building import LEVEL_TOLERANCE
from rba_model.compiled.cuts import target_cuts
from rba_model.compiled.merging import merged
from rba_model.compiled.segments import fill_of
from rba_model.solving.board import Board

from .levels import Levels
from .pyomo_parts import declare_plan, linear, row_sums

# Rows are written at this size, well above the solver's absolute tolerances.
_ROW = 100.0
# Smaller terms move into the constant, at their greatest value, before the solver can drop them.
_NEGLIGIBLE = 1e-11
# What the solver's tolerances may hide, as a share of the ceiling.
_SAFETY = 2e-8
# HiGHS returns false bounds on integer columns with hundreds of thousands of units. Above this
# many, a column is a continuous share of its range, which can only loosen the bound.
_WIDE = 20_000
_STEEPEST = 1e7


class Master:
    """Values are shares of `ceiling`, which is at least the optimum (or is a cover's level).

    Nothing above the ceiling matters, so each target is capped at it. That keeps every coefficient
    at most 1, however far apart the weights are.
    """

    def __init__(self, board: Board, ceiling: float) -> None:
        self._board, self.ceiling = board, ceiling
        scenarios, region = board.scenarios, board.region
        self._region = (
            region if board.level is None else region.with_budget(min(board.cost, region.budget))
        )
        self._levels = Levels(scenarios, board.segments)
        self._form = form = merged(scenarios.form)
        most = forms.reached(form, forms.exposures(form, region.upper))
        self._targets = np.flatnonzero(most > 0)
        # A variable's 1 stands for its target's cap; a function is one more target.
        self._caps = np.append(
            np.minimum(most[self._targets], ceiling), np.full(len(scenarios.functions), ceiling)
        )
        scenario = np.append(
            owners(form.target_start)[self._targets], np.arange(len(form.base), scenarios.count)
        )
        self._tops = self._levels.point(region.upper)
        self._held: list[tuple[sp.csr_array, Floats, Ints]] = []

        self.model = model = pyo.ConcreteModel()
        tops = self._levels.point(self._region.upper)
        self._unit = np.where(tops > _WIDE, tops, 1.0)
        self._columns = declare_plan(
            model, self._region, self._levels, range(len(region.cost)), self._unit
        )
        model.reach = pyo.Var(range(len(self._caps)), bounds=(0, 1))
        self._reach = list(model.reach.values())
        least = 0 if board.level is None else 1 - LEVEL_TOLERANCE
        model.worst = pyo.Var(bounds=(least, 1))
        model.cuts = pyo.ConstraintList()
        shares = sp.csr_array(
            (self._caps / ceiling, (scenario, np.arange(len(scenario)))),
            (scenarios.count, len(scenario)),
        )
        base = np.append(form.base, np.zeros(len(scenarios.functions))) / ceiling
        self._smallest = float(base[base > 0].min(initial=math.inf))
        shares, base = _tidied(shares, base, np.ones(len(scenario)))
        for total in row_sums(shares * _ROW, self._reach, base * _ROW):
            model.cuts.add(_ROW * model.worst <= total)
        if board.level is None:
            # Per unit, a gain must stay above the solver's dual tolerance.
            self._size = _ROW * max(10.0, float((tops / self._unit).max()))
            model.objective = pyo.Objective(expr=self._size * model.worst, sense=pyo.maximize)
        else:
            self._size = (
                1.0
                if region.whole_costs and board.cost < 1e9
                else 1e4 / (self._region.budget or 1.0)
            )
            cost = np.where(self._region.upper > 0, region.cost, 0.0) * self._size
            cost *= self._unit[: len(cost)]
            model.objective = pyo.Objective(expr=linear(cost, self._columns[: len(cost)]))

    def cut_at(self, x: Floats, fill: Floats | None = None) -> int:
        """Add the cuts that are lowest at a plan, or at a fractional point with its `fill`,
        wherever they are below those already there. Returns their number."""
        board, levels = self._board, self._levels
        terms = target_cuts(
            self._form,
            board.segments,
            x,
            fill_of(board.segments, x) if fill is None else fill,
            True,
        )
        worth = self._form.weight[self._targets] / self._caps[: len(self._targets)]
        matrix = (
            sp.csr_array(sp.diags(worth) @ levels.matrix(terms)[self._targets])
            if len(worth)
            else sp.csr_array((0, levels.columns))
        )
        constant = terms.constant[self._targets] * worth
        if board.scenarios.functions and fill is None:
            cuts = board.scenarios.function_cuts(board.region, board.segments, x)
            slopes = np.hstack([np.zeros((len(cuts.constant), len(x))), cuts.slopes]) / self.ceiling
            matrix = sp.csr_array(sp.vstack([matrix, sp.csr_array(slopes)]))
            constant = np.append(constant, np.maximum(cuts.constant, 0) / self.ceiling)
        # Plans are whole, and the variable is at most 1.
        matrix.data = np.minimum(matrix.data, 1.0)
        positive = np.append(
            matrix.data * self._caps[owners(matrix.indptr)], constant * self._caps[: len(constant)]
        )
        self._smallest = min(
            self._smallest, float(positive[positive > 0].min(initial=math.inf)) / self.ceiling
        )
        matrix, constant = _tidied(matrix, constant, self._tops)
        point = levels.point(x, fill)
        lowest = np.ones(len(self._caps))
        for held, offsets, rows in self._held:
            lowest[rows] = np.minimum(lowest[rows], offsets + held @ point)
        height = constant + matrix @ point
        written = sp.csr_array(matrix @ sp.diags(self._unit))
        tame = written.max(axis=1).toarray().ravel() <= _STEEPEST if len(height) else True
        rows = np.flatnonzero((height < lowest[: len(height)] * (1 - 1e-9)) & tame)
        self._held.append((matrix[rows], constant[rows], rows))
        for row, total in zip(
            rows.tolist(), row_sums(written[rows] * _ROW, self._columns, constant[rows] * _ROW)
        ):
            self.model.cuts.add(_ROW * self._reach[row] <= total)
        return len(rows)

    def start_from(self, x: Floats) -> None:
        for variable, value in zip(self._columns, (self._levels.point(x) / self._unit).tolist()):
            variable.set_value(value, skip_validation=True)

    def answer(self) -> Floats:
        """The solver's units, which are fractional only in wide columns."""
        sources = self._levels.sources
        x = np.array([variable.value or 0.0 for variable in self._columns[:sources]])
        x = np.where(self._unit[:sources] > 1, x * self._unit[:sources], np.rint(x))
        within: Floats = np.clip(x, self._region.lower, self._region.upper)
        return within

    def bound(self, reported: float) -> float:
        """The solver's bound in the board's units, with room for its tolerances."""
        if self._board.level is not None:
            return reported / self._size * (1 - _SAFETY)
        share = reported / self._size + _SAFETY
        # The model's optimum is 0 or at least its smallest term.
        return 0.0 if share < self._smallest else share * self.ceiling


def _tidied(matrix: sp.csr_array, constant: Floats, tops: Floats) -> tuple[sp.csr_array, Floats]:
    tiny = matrix.data < _NEGLIGIBLE
    moved = np.bincount(
        owners(matrix.indptr), tiny * matrix.data * tops[matrix.indices], len(constant)
    )
    matrix.data[tiny] = 0
    matrix.eliminate_zeros()
    return matrix, constant + moved
