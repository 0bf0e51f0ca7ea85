"""The amounts that a plan decides, and the polytope in which they lie.

Each cell is fixed, or gets a share of one amount: x = fixed + share · y[amount].
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..base.arrays import Floats, Ints, dot, owners
from ..base.tolerances import CONTINUOUS_ROW_TOLERANCE, ROUNDING, TIGHT
from ..core.limits.feasible_set import FeasibleSet
from ..core.programs import highs
from ..core.programs.program import Program
from ..errors import InfeasibleError
from ..generation.feasibility import first_plan
from ..rules.data import ProblemData

# No amount's size is under this share of the mean size.
_LEAST_SIZE = 0.05
# A solver's point is put on a limit that it is this near to, as a share of its size.
_NEAR = 1e-6
_CORRECTIONS = 4
# A slope counts in a solver for at most this many times the median one.
_STEEPEST = 1e7
# With many amounts and few rows, this is twenty times as quick as the dual simplex.
_PRIMAL_SIMPLEX = 4


class LinearGain(NamedTuple):
    """The most that some slopes can gain from a point, and the prices that prove it."""

    most: float
    row_prices: Floats  # the budget's is the first
    reduced: Floats  # per amount: its slope, less what the rows charge it


@dataclass(frozen=True, eq=False)
class Decisions:
    """lower ≤ y ≤ upper and row_lower ≤ rows @ y ≤ row_upper. The first row is the budget's."""

    amount: Ints  # per cell
    share: Floats  # per cell; 0 if it is fixed
    fixed: Floats  # per cell
    labels: pd.Index  # per amount
    minimum: Floats
    capacity: Floats
    cost: Floats
    fixed_cost: float
    rows: sp.csr_array
    row_lower: Floats
    row_upper: Floats
    size: Floats  # per amount: about what it will be

    @classmethod
    def of(cls, declared: ProblemData, usual: Floats | None) -> Decisions:
        """`usual` is a plan of about the right size, if one is known."""
        is_fixed = declared.minimum == declared.capacity
        cells = np.arange(len(is_fixed))
        pattern = declared.pattern
        group = np.full(len(cells), -1) if pattern is None else pattern.group
        is_tied = group >= 0
        share = np.where(is_fixed, 0.0, 1.0)
        if pattern is not None:
            share[is_tied] = pattern.share[is_tied]
        fixed = np.where(is_fixed & ~is_tied, declared.minimum, 0.0)

        # A tied cell goes by its group, and any other by its own number after the groups.
        keys = np.where(is_tied, group, len(cells) + cells)
        moves = share > 0
        distinct, amount_of_moving = np.unique(keys[moves], return_inverse=True)
        amount = np.zeros(len(cells), np.int64)
        amount[moves] = amount_of_moving
        count = max(len(distinct), 1)  # with nothing to decide, one idle amount stands in
        names = () if pattern is None else pattern.groups
        own_cells = distinct[distinct >= len(cells)] - len(cells)
        tied_labels = [names[key] for key in distinct[distinct < len(cells)].tolist()]
        labels = [*tied_labels, *declared.sources[own_cells]] or ["nothing"]

        minimum = np.zeros(count)
        capacity = np.full(count, np.inf if len(distinct) else 0.0)
        np.maximum.at(minimum, amount[moves], declared.minimum[moves] / share[moves])
        np.minimum.at(capacity, amount[moves], declared.capacity[moves] / share[moves])
        _check_pattern_allows(declared, is_tied & ~moves, minimum, capacity, labels)

        spread = sp.csr_array((share, (cells, amount)), (len(cells), count))
        on_cells = sp.csr_array(np.vstack([declared.cost, declared.rows]))
        taken = on_cells @ fixed
        rows = sp.csr_array(on_cells @ spread)
        rows.eliminate_zeros()
        lowers = [-math.inf, *(rule.lower for rule in declared.constraints)]
        uppers = [declared.budget, *(rule.upper for rule in declared.constraints)]
        cost = spread.T @ declared.cost
        size: Floats = np.zeros(count)
        if usual is not None:
            np.add.at(size, amount, usual * moves)
        if math.isfinite(declared.budget) and declared.budget > taken[0]:
            size = size if size.any() else np.ones(count)
            size = size * (declared.budget - taken[0]) / (dot(cost, size) or 1.0)
        size = np.maximum(size, _LEAST_SIZE * size.mean() or 1.0)
        return cls(
            amount=amount,
            share=share,
            fixed=fixed,
            labels=pd.Index(labels, tupleize_cols=False),
            minimum=minimum,
            capacity=np.maximum(capacity, minimum),
            cost=cost,
            fixed_cost=float(taken[0]),
            rows=rows,
            row_lower=np.array(lowers) - taken,
            row_upper=np.array(uppers) - taken,
            size=size,
        )

    def with_budget(self, budget: float) -> Decisions:
        row_upper = self.row_upper.copy()
        row_upper[0] = budget - self.fixed_cost
        return replace(self, row_upper=row_upper)

    @property
    def budget(self) -> float:
        return float(self.row_upper[0]) + self.fixed_cost

    def plan(self, y: Floats) -> Floats:
        return self.fixed + self.share * y[self.amount]

    def amounts_in(self, x: Floats) -> Floats:
        return np.bincount(self.amount, x * (self.share > 0), len(self.size)).astype(np.float64)

    def slopes_on_amounts(self, on_cells: Floats) -> Floats:
        moving = np.where(self.share > 0, on_cells, 0.0) * self.share
        return np.bincount(self.amount, moving, len(self.size)).astype(np.float64)

    def spend(self, y: Floats) -> float:
        return self.fixed_cost + dot(self.cost, y)

    @cached_property
    def lower(self) -> Floats:
        """The minimums, raised by the rows that hold only one amount."""
        rows = self.rows
        alone = np.flatnonzero(np.diff(rows.indptr) == 1)
        first = rows.indptr[alone]
        ends = np.where(rows.data[first] > 0, self.row_lower[alone], self.row_upper[alone])
        lower = self.minimum.copy()
        np.maximum.at(lower, rows.indices[first], ends / rows.data[first])
        return np.minimum(lower, self.capacity)

    @cached_property
    def upper(self) -> Floats:
        """The capacities, cut down to what each row without a negative entry allows."""
        rows = self.rows
        row = owners(rows.indptr.astype(np.int64))
        is_a_cap = (np.bincount(row, rows.data < 0, rows.shape[0]) == 0)[row]
        spare = np.maximum(self.row_upper - rows @ self.lower, 0.0)
        column = rows.indices[is_a_cap]
        upper = self.capacity.copy()
        np.minimum.at(upper, column, self.lower[column] + (spare[row] / rows.data)[is_a_cap])
        return upper

    @cached_property
    def _absolute_rows(self) -> sp.csr_array:
        return abs(self.rows)

    @cached_property
    def row_sizes(self) -> Floats:
        sizes: Floats = self._absolute_rows @ self.size
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _relative_rows(self) -> Floats:
        rows: Floats = self.rows.toarray() / self.row_sizes[:, None]
        return rows

    def holds(self, y: Floats) -> bool:
        if not ((y >= self.minimum) & (y <= self.capacity)).all():
            return False
        activity = self.rows @ y
        slack = CONTINUOUS_ROW_TOLERANCE / 2 * (self._absolute_rows @ y + self.fixed_cost)
        slack[0] = ROUNDING / 2 * self.spend(y)
        is_within = (activity >= self.row_lower - slack) & (activity <= self.row_upper + slack)
        return bool(is_within.all())

    def tidied(self, y: Floats) -> Floats | None:
        """A solver's point, put exactly on the limits that it nearly meets; None if that fails."""
        for nearness in (_NEAR, 0.0):
            tidy = self._snapped(y, nearness)
            if self.holds(tidy):
                return tidy
        return None

    def _snapped(self, y: Floats, nearness: float) -> Floats:
        lower = self.lower
        upper = self.upper
        near = nearness * np.minimum(self.size, upper - lower)
        y = np.where(y <= lower + near, lower, np.where(y >= upper - near, upper, y))
        for _ in range(_CORRECTIONS):
            activity = self.rows @ y
            near = nearness * self.row_sizes
            at_upper = activity >= self.row_upper - near
            tight = np.flatnonzero(at_upper | (activity <= self.row_lower + near))
            wanted = np.where(at_upper, self.row_upper, self.row_lower)[tight]
            missing = (wanted - activity[tight]) / self.row_sizes[tight]
            if np.abs(missing).max(initial=0) <= ROUNDING / 100:
                break
            # The least change that meets those rows, in which an amount near a limit moves little.
            room = np.minimum(y - lower, upper - y)
            rows = self._relative_rows[tight]
            normal = (rows * room) @ rows.T
            multipliers = np.linalg.lstsq(normal, missing, rcond=None)[0]
            y = np.clip(y + room * (rows.T @ multipliers), lower, upper)
        return y

    def any_point(self, titles: list[tuple[str, str]]) -> Floats:
        """Amounts that keep the limits, or an error that names those in conflict."""
        sides = (self.rows[1:].toarray(), self.row_lower[1:], self.row_upper[1:])
        spare = max(float(self.row_upper[0]), 0.0)
        feasible = FeasibleSet.build(self.minimum, self.capacity, self.cost, spare, False, sides)
        point = first_plan(feasible, self.labels, titles, self.budget)
        tidy = self.tidied(point)
        return point if tidy is None else tidy

    def moderate(self, slopes: Floats) -> tuple[Floats, float]:
        """Slopes that a solver can hold, and their usual size."""
        sizes = np.abs(slopes[(slopes != 0) & (self.upper > self.lower)])
        usual = float(np.median(sizes)) if len(sizes) else 1.0
        return np.clip(slopes, -_STEEPEST * usual, _STEEPEST * usual), usual

    def linear_gain(self, slopes: Floats, y: Floats, implied: bool = True) -> LinearGain:
        """Any prices on the rows give a bound, so the solver's tolerances cannot make it false.
        Unless the limits that the rows have `implied` are left out, prices may rest on those."""
        lower, upper = (self.lower, self.upper) if implied else (self.minimum, self.capacity)
        moderate, usual = self.moderate(slopes)
        money = float(self.size.mean())
        units = self.row_sizes / len(y)
        program = Program()
        columns = program.add_columns(len(y), lower / money, upper / money)
        program.objective = moderate / usual
        scaled = sp.diags(money / units) @ self.rows
        program.add_rows(
            (scaled, columns), lower=self.row_lower / units, upper=self.row_upper / units
        )
        optimum = highs.optimum(program, presolve="off", simplex_strategy=_PRIMAL_SIMPLEX)
        prices = np.zeros(len(units))
        if optimum is not None:
            prices = optimum.row_duals * usual * money / units
        limits = np.where(prices > 0, self.row_upper, self.row_lower)
        prices[~np.isfinite(limits)] = 0.0
        reduced = slopes - self.rows.T @ prices
        on_rows = dot(prices, np.where(prices != 0, limits - self.rows @ y, 0.0))
        on_amounts = dot(reduced, np.where(reduced > 0, self.upper, self.lower) - y)
        return LinearGain(on_rows + on_amounts, prices, reduced)


def _check_pattern_allows(
    declared: ProblemData,
    gets_nothing: np.ndarray,
    minimum: Floats,
    capacity: Floats,
    labels: list[object],
) -> None:
    """A limit on one source is a limit on its whole group."""
    pattern = declared.pattern
    if pattern is None:
        return
    culprits = list(declared.sources[gets_nothing & (declared.minimum > 0)])
    culprits += [labels[amount] for amount in np.flatnonzero(minimum > capacity * (1 + TIGHT))]
    if culprits:
        raise InfeasibleError(
            f"The minimums and capacities of {culprits[0]} cannot be met with {pattern.name}. "
            "Decide more, or loosen them.",
            [pattern.name],
        )
