"""One Newton step within the limits, as a quadratic program for Clarabel."""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Floats
from ..base.work import count_work
from .decisions import Decisions

FEW_AMOUNTS = 1_000
_WORK = 2_000_000
_WORK_PER_ENTRY = 2_000


class _Limits:
    """matrix @ step ≤ ends, where a step counts in the sizes of the amounts that are `free`. The
    first rows are equalities."""

    def __init__(self, decisions: Decisions) -> None:
        self.free = np.flatnonzero(decisions.upper > decisions.lower)
        self.size = decisions.size[self.free]
        self._units = decisions.row_sizes / math.sqrt(len(decisions.size))
        on_free = decisions.rows[:, self.free] @ sp.diags(self.size)
        rows = sp.csr_array(sp.diags(1 / self._units) @ on_free)

        # The limits on single amounts already hold the rows that have only one.
        is_alone = np.diff(decisions.rows.indptr) == 1
        is_needed = (np.diff(rows.indptr) > 0) & (~is_alone | (decisions.rows.sum(axis=1) < 0))
        self._is_equal = is_needed & (decisions.row_lower == decisions.row_upper)
        self._has_upper = is_needed & ~self._is_equal & np.isfinite(decisions.row_upper)
        self._has_lower = is_needed & ~self._is_equal & np.isfinite(decisions.row_lower)
        is_capped = np.isfinite(decisions.capacity)
        is_capped[decisions.rows.indices[decisions.rows.indptr[:-1][is_alone]]] = True
        self._capped = np.flatnonzero(is_capped[self.free])

        identity = sp.identity(len(self.free), format="csr")
        on_rows = [rows[self._is_equal], rows[self._has_upper], -rows[self._has_lower]]
        self.matrix = sp.vstack([*on_rows, -identity, identity[self._capped]], format="csc")
        self.equalities = int(self._is_equal.sum())

    def ends(self, decisions: Decisions, start: Floats, lower: Floats) -> Floats:
        activity = decisions.rows @ start
        above = (decisions.row_upper - activity) / self._units
        below = (activity - decisions.row_lower) / self._units
        fall = (start - lower)[self.free] / self.size
        rise = (decisions.upper - start)[self.free] / self.size
        on_rows = [above[self._is_equal], above[self._has_upper], below[self._has_lower]]
        return np.concatenate([*on_rows, fall, rise[self._capped]])


# On a small problem, building the matrix takes longer than a step.
_limits: WeakKeyDictionary[Decisions, _Limits] = WeakKeyDictionary()


def _upper_triangle(curvature: sp.csc_array, limits: _Limits) -> sp.csc_array:
    """On the free amounts, and in their sizes."""
    place = np.full(curvature.shape[0], -1)
    place[limits.free] = np.arange(len(limits.free))
    row = place[curvature.indices]
    column = np.repeat(place, np.diff(curvature.indptr))
    is_kept = (row >= 0) & (row <= column)
    row = row[is_kept]
    column = column[is_kept]
    entries = curvature.data[is_kept] * limits.size[row] * limits.size[column]
    return sp.csc_array((entries, (row, column)), (len(limits.free),) * 2)


def quadratic_optimum(
    decisions: Decisions, y: Floats, slopes: Floats, curvature: sp.csc_array, lower: Floats
) -> Floats | None:
    """The y + d within the limits and above `lower`, with the most slopes·d − ½ dᵀ·curvature·d."""
    import clarabel

    start = np.where(decisions.upper > decisions.lower, y, decisions.lower)
    if not (decisions.upper > decisions.lower).any():
        return decisions.tidied(start)
    if decisions not in _limits:
        _limits[decisions] = _Limits(decisions)
    limits = _limits[decisions]
    quadratic = _upper_triangle(curvature, limits)
    linear = slopes[limits.free] * limits.size
    worth = float(np.median(np.abs(linear)) or np.median(quadratic.diagonal()) or 1.0)
    quadratic.data /= worth
    cones = [
        clarabel.ZeroConeT(limits.equalities),
        clarabel.NonnegativeConeT(limits.matrix.shape[0] - limits.equalities),
    ]

    # The program is scaled already, and a step on many amounts need not be exact.
    is_small = len(linear) <= FEW_AMOUNTS
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.equilibrate_enable = False
    settings.iterative_refinement_enable = is_small
    settings.tol_gap_rel = settings.tol_gap_abs = 1e-9 if is_small else 1e-5
    settings.tol_feas = 1e-9 if is_small else 1e-7
    count_work(_WORK + _WORK_PER_ENTRY * (quadratic.nnz + limits.matrix.nnz))
    ends = limits.ends(decisions, start, lower)
    solver = clarabel.DefaultSolver(
        quadratic, -linear / worth, limits.matrix, ends, cones, settings
    )
    step = np.array(solver.solve().x) * limits.size
    if not np.isfinite(step).all():
        return None
    start[limits.free] += step
    return decisions.tidied(start)
