"""The one place where a host is scaled for a solver.

Solvers' tolerances are absolute, and they drop small coefficients. In raw money a slope can be as
small as either, and the solver's bound is then false. So each column gets a *magnitude*, which is
about how large it is at a sensible point, and a solver sees only columns, rows and an objective of
moderate size. Magnitudes move with the user's units, so the solver sees nearly the same program
whether money is counted in cents or in millions.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Flags, Floats
from ..core.linear.target_rows import ROW_SIZE, WIDE
from ..core.programs.program import Program

# The objective is brought to this size, well above the solvers' tolerances.
OBJECTIVE_SIZE = 1e3
# With larger coefficients, rounding alone would break a row by more than the tolerance.
_LARGEST_COEFFICIENT = 1e5
# A column that could move the objective by this many times what matters is a penalty. It is counted
# in smaller steps, or a solver would earn much by breaking its limits within the tolerance.
_PENALTY = 10.0
# As a share of the magnitude. With smaller steps, solvers would drop it from its rows.
_SMALLEST_STEP = 1e-7
# A cost may be this many times the objective's size before solvers lose the other costs beside it.
_LARGEST_COST = 1e7


class Coordinates(NamedTuple):
    """The host's point is origin + step · the solver's point. A fixed column has no step."""

    origin: Floats
    step: Floats
    magnitudes: Floats

    def of_host(self, columns: Floats) -> Floats:
        return self.origin + self.step * columns[: len(self.step)]

    def of_solver(self, z: Floats) -> Floats:
        moves = self.step > 0
        return np.divide(z - self.origin, self.step, out=np.zeros(len(z)), where=moves)


class Scaled(NamedTuple):
    """A program as a solver gets it. The host's objective is its own over `factor`, plus
    `constant`."""

    program: Program
    coordinates: Coordinates
    factor: float
    constant: float


class Scaling:
    """For programs whose first columns and first `host_rows` rows are the host's. Any others are
    ours, and are written at a moderate size already.

    `costs` are the objective's coefficients, and `worth` is about how much of it matters.
    """

    def __init__(
        self, magnitudes: Floats, fixed: Flags, host_rows: int, costs: Floats, worth: float
    ) -> None:
        self.magnitudes = magnitudes
        self._fixed = fixed
        self._host_rows = host_rows
        moves = np.where(fixed, 0.0, np.abs(costs) * magnitudes)
        shares = np.clip(_PENALTY * worth / np.maximum(moves, worth), _SMALLEST_STEP, 1.0)
        self.steps = _power_of_two(magnitudes * shares)
        self.objective_size = max(worth, float((moves * shares).max()) / _LARGEST_COST)

    def applied(self, program: Program) -> Scaled:
        coordinates = self._coordinates(program)
        scaled = in_coordinates(program, coordinates)
        row_factors = np.ones(len(scaled.row_lower))
        row_factors[: self._host_rows] = self._row_factors(program, scaled)
        scaled.rows = sp.csr_array(sp.diags(row_factors) @ scaled.rows)
        scaled.row_lower = scaled.row_lower * row_factors
        scaled.row_upper = scaled.row_upper * row_factors
        factor = OBJECTIVE_SIZE / self.objective_size
        scaled.objective = scaled.objective * factor
        constant = float(program.objective[: len(self.magnitudes)] @ coordinates.origin)
        return Scaled(scaled, coordinates, factor, constant)

    def _coordinates(self, program: Program) -> Coordinates:
        count = len(self.magnitudes)
        whole = program.whole[:count]
        lower = program.lower[:count]
        step = np.where(whole, 1.0, self.steps)
        step[self._fixed] = 0.0
        # A whole column cannot be shrunk, but one far from 0 can be counted from its lower limit.
        far = whole & np.isfinite(lower) & (np.abs(lower) > WIDE)
        origin = np.where(far | self._fixed, lower, 0.0)
        return Coordinates(origin, step, self.magnitudes)

    def _row_factors(self, program: Program, scaled: Program) -> Floats:
        """Centre each row's coefficients on ROW_SIZE, so that a big M does not hide the others."""
        sizes = abs(scaled.rows[: self._host_rows])
        sizes.eliminate_zeros()
        largest = _row_maxima(sizes)
        sizes.data = 1 / sizes.data
        inverse_smallest = _row_maxima(sizes)
        moves = largest > 0
        factors = np.ones(self._host_rows)
        centred = ROW_SIZE * np.sqrt(inverse_smallest[moves] / largest[moves])
        factors[moves] = np.minimum(centred, _LARGEST_COEFFICIENT / largest[moves])
        if not moves.all():
            # A row of fixed columns holds or fails by a share of its terms.
            rows = program.rows[: self._host_rows][~moves][:, : len(self.magnitudes)]
            totals = abs(rows) @ self.magnitudes
            factors[~moves] = 1 / np.where(totals > 0, totals, 1.0)
        return _power_of_two(factors)


def in_coordinates(program: Program, coordinates: Coordinates) -> Program:
    """The same program in a solver's columns, but for a constant in the objective."""
    count = len(coordinates.step)
    others = len(program.lower) - count
    step = np.append(coordinates.step, np.ones(others))
    at_origin = program.rows @ np.append(coordinates.origin, np.zeros(others))
    moved = copy.copy(program)
    moved.lower = np.append(coordinates.of_solver(program.lower[:count]), program.lower[count:])
    moved.upper = np.append(coordinates.of_solver(program.upper[:count]), program.upper[count:])
    moved.objective = program.objective * step
    moved.rows = sp.csr_array(program.rows @ sp.diags(step))
    moved.row_lower = program.row_lower - at_origin
    moved.row_upper = program.row_upper - at_origin
    return moved


def magnitudes_of(
    program: Program,
    lower: Floats,
    upper: Floats,
    known: Floats,
    hints: Callable[[Floats], Program] | None = None,
) -> Floats:
    """A magnitude above 0 for each column, given those that are `known`; the others are NaN there.

    A column is taken to be about as large as it must be to matter in its rows. Failing that, it is
    sized by the rows that `hints` gives for the magnitudes so far, then by its own limits, and last
    by the objective.
    """
    farthest = np.maximum(np.abs(lower), np.abs(upper))
    nearest = np.maximum(np.maximum(lower, -upper), 0.0)
    magnitudes = known.copy()

    def assign(guesses: Floats) -> bool:
        new = np.isnan(magnitudes) & np.isfinite(guesses)
        magnitudes[new] = np.clip(guesses, nearest, farthest)[new]
        return bool(new.any())

    def spread() -> None:
        # A row on one column is a limit, and limits are often far larger than any sensible value.
        while assign(_sized_by_rows(program, magnitudes, least_entries=2)):
            pass
        if hints is None or not np.isnan(magnitudes).any():
            return
        if assign(_sized_by_rows(hints(np.nan_to_num(magnitudes)), magnitudes, least_entries=1)):
            spread()

    narrow = (lower == upper) | (program.whole & (farthest <= 1))
    assign(np.where(narrow, farthest, np.nan))
    spread()
    if assign(farthest):
        spread()
    costs = np.where(program.objective != 0, np.abs(program.objective), np.nan)
    moves = (costs * magnitudes)[costs * magnitudes > 0]
    # The lower median, since some costs may be huge penalties.
    if len(moves) and assign(np.quantile(moves, 0.5, method="lower") / costs):
        spread()
    assign(np.ones(len(magnitudes)))
    magnitudes[magnitudes == 0] = 1.0
    return np.where(program.whole, np.maximum(magnitudes, 1.0), magnitudes)


def sample_points(magnitudes: Floats) -> Floats:
    """A few points of these magnitudes, at which to see how large a function is. They are uneven,
    so that differences do not vanish, and one is negative, for a function that needs that."""
    shares = np.random.default_rng(0).uniform(0.5, 1.0, (3, len(magnitudes)))
    points: Floats = np.array([[1.0], [0.3], [-0.3]]) * shares * magnitudes
    return points


def _sized_by_rows(program: Program, magnitudes: Floats, least_entries: int) -> Floats:
    """Per column, the geometric mean of the sizes at which it would match the largest known part
    of each of its rows; NaN if none of them has a known part."""
    sizes = abs(program.rows)
    row_sizes = _row_maxima(sp.csr_array(sizes @ sp.diags(np.nan_to_num(magnitudes))))
    for limit in (program.row_lower, program.row_upper):
        row_sizes = np.maximum(row_sizes, np.where(np.isfinite(limit), np.abs(limit), 0.0))
    row_sizes[np.diff(sizes.indptr) < least_entries] = 0.0
    entries = sizes.tocoo()
    telling = (row_sizes[entries.row] > 0) & (entries.data > 0)
    column = entries.col[telling]
    logarithms = np.log(row_sizes[entries.row[telling]] / entries.data[telling])
    counts = np.bincount(column, minlength=len(magnitudes))
    totals = np.bincount(column, logarithms, len(magnitudes))
    means: Floats = np.exp(totals / np.where(counts > 0, counts, np.nan))
    return means


def _row_maxima(matrix: sp.csr_array) -> Floats:
    """Of a matrix with no negative entry."""
    maxima = np.zeros(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        maxima[filled] = np.maximum.reduceat(matrix.data, matrix.indptr[:-1][filled])
    return maxima


def _power_of_two(sizes: Floats) -> Floats:
    """The nearest. Scaling by these changes no digit."""
    nearest: Floats = np.exp2(np.rint(np.log2(sizes)))
    return nearest
