"""Array types and small array helpers used throughout."""

from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]

# A common unit is at least these shares of the smallest amount and of the largest.
_FINEST_OF_SMALLEST = 1e-6
_FINEST_OF_LARGEST = 1e-11
# A ratio is a whole number if it is within this share of one.
_NEARLY_WHOLE = 1e-14
# One step of the search divides the unit into at most this many parts.
_MOST_PARTS = 10_000


def dot(left: Floats, right: Floats) -> float:
    """A dot product that, unlike BLAS's, is the same on any thread count."""
    return float((left * right).sum())


def blend(weights: Floats, rows: Floats) -> Floats:
    """weights @ rows, the same on any thread count."""
    blended: Floats = np.einsum("i,ij->j", weights, rows)
    return blended


def apply(rows: Floats, vector: Floats) -> Floats:
    """rows @ vector, the same on any thread count."""
    applied: Floats = np.einsum("ij,j->i", rows, vector)
    return applied


def starts(counts: Array) -> Ints:
    """Where each run begins, and the last one ends, given the runs' lengths."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def owners(offsets: Ints) -> Ints:
    """The run that each item belongs to; the inverse of `starts`."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def top_shares(amounts: Floats, budget: float) -> Floats:
    """The shares from 0 to 1, of at most `budget` in all, that take most of the amounts."""
    whole = int(min(budget, len(amounts)))
    shares = np.ones(len(amounts))
    if whole < len(amounts):
        largest_first = np.argpartition(-amounts, whole)
        shares[largest_first[whole:]] = 0.0
        shares[largest_first[whole]] = budget - whole
    shares[amounts < 0] = 0.0
    return shares


def all_equal(amounts: Array) -> bool:
    """Whether there are some amounts, and all are the same."""
    if not amounts.size:
        return False
    # Most arrays show at their ends that they are not all the same, which saves a pass.
    return bool(amounts[0] == amounts[-1] and (amounts == amounts[0]).all())


def common_unit(amounts: Floats) -> float | None:
    """The largest amount of which all positive `amounts` are whole multiples, if there is one.

    The first guess is the smallest amount. While some amount is not a whole multiple of the guess
    but a fraction n / d of it, the guess is divided by d.
    """
    if all_equal(amounts):
        return None if amounts[0] == 0 else float(amounts[0])
    positive = amounts[amounts > 0]
    if not positive.size:
        return None
    unit = float(positive.min())
    finest = max(unit * _FINEST_OF_SMALLEST, float(positive.max()) * _FINEST_OF_LARGEST)
    while unit >= finest:
        ratios = positive / unit
        fractional = np.flatnonzero(np.abs(ratios - np.rint(ratios)) > _NEARLY_WHOLE * ratios)
        if not fractional.size:
            return unit
        fraction = Fraction(float(ratios[fractional[0]])).limit_denominator(_MOST_PARTS)
        if fraction.denominator == 1:  # no simple fraction is nearer than a whole number
            break
        unit /= fraction.denominator
    return None
