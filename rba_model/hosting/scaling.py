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
# Sample points lie at between half and all of these multiples of the magnitudes.
_SAMPLE_MULTIPLES = (1.0, 0.3, -0.3)


class Coordinates(NamedTuple):
    """The host's point is origin + step · the solver's point. A fixed column has no step."""

    origin: Floats
    step: Floats
    magnitudes: Floats

    def of_host(self, columns: Floats) -> Floats:
        """The host's point for a solver's columns."""
        return self.origin + self.step * columns[: len(self.step)]

    def of_solver(self, z: Floats) -> Floats:
        """The solver's columns for a host's point."""
        is_free = self.step > 0
        return np.divide(z - self.origin, self.step, out=np.zeros(len(z)), where=is_free)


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
        # How far each column can move the objective.
        effects = np.where(fixed, 0.0, np.abs(costs) * magnitudes)
        # A column's step is its magnitude, or a share of that if the column is a penalty.
        step_shares = np.clip(_PENALTY * worth / np.maximum(effects, worth), _SMALLEST_STEP, 1.0)
        self.steps = _power_of_two(magnitudes * step_shares)
        largest_cost = float((effects * step_shares).max())
        self.objective_size = max(worth, largest_cost / _LARGEST_COST)

    def applied(self, program: Program) -> Scaled:
        """The program with its columns, then the host's rows, and then its objective scaled."""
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
        """Centre each row's coefficients on ROW_SIZE, so that a big M does not hide the others.

        The centre is the geometric mean of the largest coefficient and the smallest.
        """
        sizes = abs(scaled.rows[: self._host_rows])
        sizes.eliminate_zeros()
        largest = _row_maxima(sizes)
        sizes.data = 1 / sizes.data
        inverse_smallest = _row_maxima(sizes)
        varies = largest > 0
        factors = np.ones(self._host_rows)
        centred = ROW_SIZE * np.sqrt(inverse_smallest[varies] / largest[varies])
        factors[varies] = np.minimum(centred, _LARGEST_COEFFICIENT / largest[varies])
        if not varies.all():
            # A row of fixed columns holds or fails by a share of its terms.
            fixed_rows = program.rows[: self._host_rows][~varies][:, : len(self.magnitudes)]
            totals = abs(fixed_rows) @ self.magnitudes
            factors[~varies] = 1 / np.where(totals > 0, totals, 1.0)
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
    sizing = _Sizing(program, lower, upper, known, hints)
    # A fixed or binary column has limits that say how large it is.
    is_narrow = (lower == upper) | (program.whole & (sizing.farthest <= 1))
    sizing.assign(np.where(is_narrow, sizing.farthest, np.nan))
    sizing.spread_through_rows()
    if sizing.assign(sizing.farthest):
        sizing.spread_through_rows()
    if sizing.assign(_sized_by_objective(program, sizing.magnitudes)):
        sizing.spread_through_rows()
    sizing.assign(np.ones(len(known)))

    magnitudes = sizing.magnitudes
    magnitudes[magnitudes == 0] = 1.0
    return np.where(program.whole, np.maximum(magnitudes, 1.0), magnitudes)


class _Sizing:
    """The magnitudes so far, with NaN where there is none yet. Once given, one never changes."""

    def __init__(
        self,
        program: Program,
        lower: Floats,
        upper: Floats,
        known: Floats,
        hints: Callable[[Floats], Program] | None,
    ) -> None:
        self._program = program
        self._hints = hints
        self.magnitudes = known.copy()
        # How far from 0, and how near to it, each column's limits let it be.
        self.farthest: Floats = np.maximum(np.abs(lower), np.abs(upper))
        self._nearest: Floats = np.maximum(np.maximum(lower, -upper), 0.0)

    def assign(self, guesses: Floats) -> bool:
        """Take the finite guesses for columns with no magnitude, and say whether there were any."""
        is_new = np.isnan(self.magnitudes) & np.isfinite(guesses)
        self.magnitudes[is_new] = np.clip(guesses, self._nearest, self.farthest)[is_new]
        return bool(is_new.any())

    def spread_through_rows(self) -> None:
        """Size all the columns that rows tie to those with a magnitude."""
        while self._assign_by_rows() or self._assign_by_hints():
            pass

    def _assign_by_rows(self) -> bool:
        # A row on one column is a limit, and limits are often far larger than any sensible value.
        return self.assign(_sized_by_rows(self._program, self.magnitudes, least_entries=2))

    def _assign_by_hints(self) -> bool:
        if self._hints is None or not np.isnan(self.magnitudes).any():
            return False
        hinted = self._hints(np.nan_to_num(self.magnitudes))
        return self.assign(_sized_by_rows(hinted, self.magnitudes, least_entries=1))


def sample_points(magnitudes: Floats) -> Floats:
    """A few points of these magnitudes, at which to see how large a function is. They are uneven,
    so that differences do not vanish, and one is negative, for a function that needs that."""
    multiples = np.array(_SAMPLE_MULTIPLES)[:, None]
    shares = np.random.default_rng(0).uniform(0.5, 1.0, (len(multiples), len(magnitudes)))
    points: Floats = multiples * shares * magnitudes
    return points


def _sized_by_objective(program: Program, magnitudes: Floats) -> Floats:
    """Per column, the size at which it would move the objective as much as a typical column with a
    magnitude does; NaN if it has no cost, or if there is no such column."""
    costs = np.where(program.objective != 0, np.abs(program.objective), np.nan)
    effects = costs * magnitudes
    known_effects = effects[effects > 0]
    if not len(known_effects):
        return np.full(len(magnitudes), np.nan)
    # The lower median, since some costs may be huge penalties.
    sizes: Floats = np.quantile(known_effects, 0.5, method="lower") / costs
    return sizes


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
    """Each row's largest entry, in a matrix with none below 0. An empty row has 0."""
    maxima = np.zeros(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        maxima[filled] = np.maximum.reduceat(matrix.data, matrix.indptr[:-1][filled])
    return maxima


def _power_of_two(sizes: Floats) -> Floats:
    """The nearest powers of two. Scaling by these changes no digit."""
    nearest: Floats = np.exp2(np.rint(np.log2(sizes)))
    return nearest
