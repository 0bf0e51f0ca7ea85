"""Array types and small array helpers used throughout."""

from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]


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


def all_equal(amounts: Array) -> bool:
    """Whether there are some, and all are the same. Most arrays show at their ends that they are
    not."""
    return bool(amounts.size and amounts[0] == amounts[-1] and (amounts == amounts[0]).all())


def common_unit(amounts: Floats) -> float | None:
    """The largest amount of which all positive `amounts` are whole multiples, if there is one."""
    if all_equal(amounts):
        return float(amounts[0]) or None
    positive = amounts[amounts > 0]
    if not positive.size:
        return None
    unit = float(positive.min())
    finest = max(unit * 1e-6, float(positive.max()) * 1e-11)
    while unit >= finest:
        ratios = positive / unit
        odd = np.flatnonzero(np.abs(ratios - np.rint(ratios)) > 1e-14 * ratios)
        if not odd.size:
            return unit
        fraction = Fraction(float(ratios[odd[0]])).limit_denominator(10_000)
        if fraction.denominator == 1:
            break
        unit /= fraction.denominator
    return None
