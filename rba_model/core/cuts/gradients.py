"""Value and gradient where hazards are linear in the units: the hottest loop of all.

A tangent takes three passes. `scatter` sums each target's exposure z, `_tilt` turns that into the
slope w exp(−z) of its reach, and `_gather` sums those slopes over each source's edges.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.jit import helper, lean_kernel
from ...base.threads import in_threads
from ..influence.form import (
    BEGIN,
    END,
    KIND,
    OFFSET,
    RATES,
    SCENARIO,
    SOURCE,
    THREADED_EDGES,
    Form,
    source_count,
)
from ..influence.valuing import exposures, halves, scatter
from .lifted import Cuts

# Targets at a time, so that their intercepts are summed while they are in the fastest cache.
_BLOCK = 1_024
# Adding this leaves the nearest whole number in a float's last bits.
_ROUNDER = 1.5 * 2.0**52
_INVERSE_LOG2 = 1.4426950408889634
# log 2 in two parts. The first ends in zero bits, so that its whole multiples are exact.
_LOG2_HEAD = 0.6931471803691238
_LOG2_REST = 1.9082149292705877e-10
# The layout of a float.
_EXPONENT_BIAS = 1023
_MANTISSA_BITS = 52
# Much beyond this exposure, exp(−z) is too small for a float's exponent.
_MOST_EXPOSURE = 700.0


@helper
def _miss_and_reach(z: float) -> tuple[float, float]:
    """exp(−z) and 1 − exp(−z), to the last digit or so. Unlike the C library's, it vectorises.

    Write exp(−z) = 2^(−n) exp(r), with n whole and |r| ≤ log(2) / 2. The power of 2 is built from
    its bits, and exp(r) − 1 is Taylor's series, with its even and odd terms summed apart.
    """
    shifted = z * _INVERSE_LOG2 + _ROUNDER
    halvings = shifted - _ROUNDER  # n
    r = (halvings * _LOG2_HEAD - z) + halvings * _LOG2_REST
    square = r * r
    even = 1 / 40320 + square * (1 / 3628800 + square * (1 / 479001600))
    odd = 1 / 362880 + square * (1 / 39916800 + square * (1 / 6227020800))
    even = 1 / 2 + square * (1 / 24 + square * (1 / 720 + square * even))
    odd = 1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * odd))
    exponent = _EXPONENT_BIAS - np.float64(shifted).view(np.int64)
    power = np.int64(exponent << _MANTISSA_BITS).view(np.float64)
    rest = power * (r + square * (even + r * odd))
    return power + rest, (1 - power) - rest


@helper
def _pairwise_sum(terms: Floats, size: int) -> float:
    """The sum of the first `size` terms, which it overwrites."""
    while size > 1:
        half = size // 2
        size -= half
        upper = terms[size:]
        for i in range(half):
            terms[i] += upper[i]
    return float(terms[0])


@lean_kernel
def _tilt(
    target_start: Ints,
    weight: Floats,
    first: int,
    last: int,
    z: Floats,
    constant: Floats,
    intercepts: Floats,
) -> None:
    """Turn the exposures z of the targets from `first` to `last` into their slopes, and add their
    intercepts to `constant`, which is per scenario. `intercepts` is scratch space for a block."""
    for k in range(len(constant)):
        end = min(target_start[k + 1], last)
        for begin in range(max(target_start[k], first), end, _BLOCK):
            block = z[begin : min(begin + _BLOCK, end)]
            block_weight = weight[begin:]
            for t in range(len(block)):
                exposure = min(block[t], _MOST_EXPOSURE)
                miss, reach = _miss_and_reach(exposure)
                target_weight = block_weight[t]
                block[t] = target_weight * miss
                intercepts[t] = target_weight * max(reach - miss * exposure, 0.0)
            constant[k] += _pairwise_sum(intercepts, len(block))


@lean_kernel
def _gather(
    groups: Ints, target: Array, rates: Floats, stride: int, tilt: Floats, slopes: Floats
) -> None:
    """Add Σ tilt · rate over each group's edges to `slopes`, which is scenarios × sources.

    `tilt` is per target. The stride and the unsigned indexes are as in `scatter`.
    """
    one = np.uint64(1)
    two = np.uint64(2)
    for g in range(len(groups)):
        e = np.uint64(groups[g, BEGIN])
        end = np.uint64(groups[g, END])
        at = np.uint64(groups[g, OFFSET])
        step = np.uint64(stride if groups[g, KIND] == RATES else 0)
        # Two sums, so that no addition waits for the last.
        even_total = 0.0
        odd_total = 0.0
        while e + one < end:
            even_total += tilt[target[e]] * rates[at]
            odd_total += tilt[target[e + one]] * rates[at + step]
            e += two
            at += two * step
        if e < end:
            even_total += tilt[target[e]] * rates[at]
        slopes[groups[g, SCENARIO], groups[g, SOURCE]] += even_total + odd_total


class Tangents:
    """Called with a plan, it gives each scenario's tangent there, with a slope for each source."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._halves = halves(form)
        self._shape = (len(form.base), source_count(form))
        self._groups = form.groups
        self._rates = form.data
        self._stride = 2
        all_pairs = (form.groups[:, KIND] == RATES).all() and not (form.groups[:, OFFSET] % 2).any()
        if all_pairs and len(form.target) <= THREADED_EDGES:
            # Without the chances between them, the rates fit a cache.
            self._rates = form.data[::2].copy()
            self._stride = 1
            self._groups = form.groups.copy()
            self._groups[:, OFFSET] //= 2

    def __call__(self, x: Floats) -> Cuts:
        if len(self._halves) > 1:
            return self._in_two_threads(x)
        form = self._form
        cuts = Cuts(form.base.copy(), np.zeros(self._shape))
        z = np.zeros(len(form.weight))
        scatter(self._groups, form.target, self._rates, self._stride, x, z)
        _tilt(form.target_start, form.weight, 0, len(z), z, cuts.constant, np.empty(_BLOCK))
        _gather(self._groups, form.target, self._rates, self._stride, z, cuts.slopes)
        return cuts

    def _in_two_threads(self, x: Floats) -> Cuts:
        """Each half has its own sums, so the threads never write to the same place."""
        form = self._form
        z = exposures(form, x)
        target_halves = [(0, len(z) // 2), (len(z) // 2, len(z))]
        constants = np.zeros((2, len(form.base)))
        slopes = np.zeros((2, *self._shape))

        def tilt(half: int) -> None:
            first, last = target_halves[half]
            _tilt(form.target_start, form.weight, first, last, z, constants[half], np.empty(_BLOCK))

        def gather(half: int) -> None:
            first, last = self._halves[half]
            groups = self._groups[first:last]
            _gather(groups, form.target, self._rates, self._stride, z, slopes[half])

        in_threads(tilt, (0, 1))
        in_threads(gather, (0, 1))
        return Cuts(form.base + constants.sum(axis=0), slopes.sum(axis=0))
