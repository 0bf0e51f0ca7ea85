"""The limits on a host's columns that follow from its rows."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Flags, Floats
from ..core.programs.program import Program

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


def implied_limits(program: Program) -> tuple[Floats, Floats]:
    """Limits that every feasible point keeps, found one row at a time.

    If the rows conflict, the limits from before the conflict are returned. They are valid, and
    the solver then finds that there is no point.
    """
    # Each row is read twice, as a @ z ≤ upper and as −a @ z ≤ −lower.
    entries = program.rows.tocoo()
    row = np.append(entries.row, entries.row + entries.shape[0])
    column = np.tile(entries.col, 2)
    coefficient = np.append(entries.data, -entries.data)
    row_limit = np.append(program.row_upper, -program.row_lower)
    rises = coefficient > 0

    def row_sum(of_entries: Floats | Flags) -> Floats:
        sums: Floats = np.bincount(row, of_entries, len(row_limit)).astype(np.float64)[row]
        return sums

    lower = program.lower.copy()
    upper = program.upper.copy()
    for _ in range(_PASSES):
        least = coefficient * np.where(rises, lower[column], upper[column])
        endless = np.isinf(least)
        least[endless] = 0.0
        # An entry has a limit if no other entry of its row can fall without end.
        limited = (row_sum(endless) == endless) & np.isfinite(row_limit[row])
        room = row_limit[row] - (row_sum(least) - least)
        # Rounding must not cost an integer its last value.
        error = _ROUNDING * (np.abs(row_limit[row]) + row_sum(np.abs(least)))
        room += np.where(limited & program.whole[column], error, 0.0)
        end = room / coefficient

        new_lower = lower.copy()
        new_upper = upper.copy()
        np.minimum.at(new_upper, column[limited & rises], end[limited & rises])
        np.maximum.at(new_lower, column[limited & ~rises], end[limited & ~rises])
        new_lower, new_upper = rounded_inwards(new_lower, new_upper, program.whole)
        if crossed(new_lower, new_upper).any():
            break
        lower = np.minimum(new_lower, new_upper)
        upper = new_upper
    return lower, upper
