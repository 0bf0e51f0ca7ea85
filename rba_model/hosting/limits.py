"""The limits on a host's columns that follow from its rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Flags, Floats
from ..core.programs.program import Program

# Each pass carries a limit through one more row.
_PASSES = 8
# A limit this close to a whole number stands for that number, as it does in other solvers.
_NEARLY_WHOLE = 1e-6
# What floating point may lose of a sum, as a share of its terms' sizes.
_ROUNDING = 1e-13


def rounded_inwards(lower: Floats, upper: Floats, whole: Flags) -> tuple[Floats, Floats]:
    """The limits, with those of whole columns moved to the nearest whole numbers within them."""
    lower = np.where(whole, np.ceil(lower - _NEARLY_WHOLE), lower)
    upper = np.where(whole, np.floor(upper + _NEARLY_WHOLE), upper)
    return lower, upper


def crossed(lower: Floats, upper: Floats) -> Flags:
    """The columns whose limits leave no value, by more than rounding."""
    finite = np.isfinite(lower) & np.isfinite(upper)
    size = np.where(finite, np.maximum(np.abs(lower), np.abs(upper)), 0.0)
    empty: Flags = lower > upper + _ROUNDING * size
    return empty


class _Inequalities(NamedTuple):
    """Rows of the form a @ z ≤ limit. All but `limits` have an element for each entry."""

    row: Array
    column: Array
    coefficient: Floats
    limits: Floats  # per row

    def row_sum(self, by_entry: Floats | Flags) -> Floats:
        """For each entry, the sum over all the entries of its row."""
        by_row = np.bincount(self.row, by_entry, len(self.limits)).astype(np.float64)
        sums: Floats = by_row[self.row]
        return sums


def implied_limits(program: Program) -> tuple[Floats, Floats]:
    """Limits that every feasible point keeps, found one row at a time.

    If the rows conflict, the limits from before the conflict are returned. They are valid, and
    the solver then finds that there is no point.
    """
    rows = _inequalities_of(program)
    lower = program.lower.copy()
    upper = program.upper.copy()
    for _ in range(_PASSES):
        new_lower, new_upper = _tightened(rows, lower, upper, program.whole)
        if crossed(new_lower, new_upper).any():
            break
        # Limits may still cross by rounding.
        lower = np.minimum(new_lower, new_upper)
        upper = new_upper
    return lower, upper


def _inequalities_of(program: Program) -> _Inequalities:
    """Each row twice: as a @ z ≤ upper, and as −a @ z ≤ −lower."""
    entries = program.rows.tocoo()
    return _Inequalities(
        row=np.append(entries.row, entries.row + entries.shape[0]),
        column=np.tile(entries.col, 2),
        coefficient=np.append(entries.data, -entries.data),
        limits=np.append(program.row_upper, -program.row_lower),
    )


def _tightened(
    rows: _Inequalities, lower: Floats, upper: Floats, whole: Flags
) -> tuple[Floats, Floats]:
    """The limits after one pass over the rows.

    The row Σ_k a_k z_k ≤ b gives a_j z_j ≤ b − Σ_{k ≠ j} least_k, where least_k is the least that
    a_k z_k can be. That is an upper limit on z_j if a_j > 0, and a lower limit if a_j < 0.
    """
    column = rows.column
    row_limit = rows.limits[rows.row]
    rises = rows.coefficient > 0
    least = rows.coefficient * np.where(rises, lower[column], upper[column])
    endless = np.isinf(least)
    least[endless] = 0.0
    # An entry has a limit if no other entry of its row can fall without end.
    limited = (rows.row_sum(endless) == endless) & np.isfinite(row_limit)
    room = row_limit - (rows.row_sum(least) - least)
    # Rounding must not cost an integer its last value.
    error = _ROUNDING * (np.abs(row_limit) + rows.row_sum(np.abs(least)))
    room += np.where(limited & whole[column], error, 0.0)
    implied = room / rows.coefficient

    from_above = limited & rises
    from_below = limited & ~rises
    new_lower = lower.copy()
    new_upper = upper.copy()
    np.minimum.at(new_upper, column[from_above], implied[from_above])
    np.maximum.at(new_lower, column[from_below], implied[from_below])
    return rounded_inwards(new_lower, new_upper, whole)
