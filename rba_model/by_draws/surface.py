"""A weighted mean of the draws as a function of the amounts, with its slopes and its curvature.

For a bound, each curve g is replaced by a concave one above it. Let z₀ be the least exposure that a
term can have, and τ an exposure past the bend whose tangent passes over g(z₀). That tangent then
lies above g from z₀ on. The *envelope* is that tangent up to τ, and g itself from there. A term
that does harm is at most 0, and is left out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Array, Flags, Floats, Ints, dot
from ..base.work import count_work
from ..mix.window import Block, Window
from .decisions import Decisions

# Slopes are taken at no smaller exposure, since some are infinite at 0.
_LEAST_EXPOSURE = 1e-60
_TOUCH_BISECTIONS = 10
# The touching points are stored as short floats, which must not round them down.
_ROUNDED_UP = 1 + 1e-6
# The curvature is taken over so many draws that it has about this many numbers, and no fewer.
_CURVATURE_NUMBERS = 2_000_000
_FEWEST_CURVATURE_DRAWS = 16


class Tangent(NamedTuple):
    value: float
    slopes: Floats  # per amount


class _LineAmounts(NamedTuple):
    """The few amounts that each line depends on."""

    amounts: Ints  # lines × places
    media: Floats  # lines × places × planned: what one of that amount buys


def _line_amounts(window: Window, decisions: Decisions) -> _LineAmounts:
    moving = np.flatnonzero(decisions.share)
    line, period = np.divmod(moving, window.planned)
    count = len(decisions.size)
    pairs, pair_of_cell = np.unique(line * count + decisions.amount[moving], return_inverse=True)
    line_of_pair, amount_of_pair = np.divmod(pairs, count)
    place = np.arange(len(pairs)) - np.searchsorted(line_of_pair, line_of_pair)
    shape = (len(window.lines), int(place.max(initial=0)) + 1)
    amounts = np.zeros(shape, np.int64)
    amounts[line_of_pair, place] = amount_of_pair
    media = np.zeros((*shape, window.planned))
    media[line, place[pair_of_cell], period] = (decisions.share / window.price.ravel())[moving]
    return _LineAmounts(amounts, media)


@dataclass(frozen=True, eq=False)
class Surface:
    window: Window
    decisions: Decisions
    by_line: _LineAmounts
    is_concave: bool
    touches: Array | None = None  # lines × times × draws: τ, if this is the envelope of S-shapes
    shares: Floats | None = None  # per draw
    needs_a_bound: bool = True  # from a climb, if it is concave

    @classmethod
    def of(cls, window: Window, decisions: Decisions) -> Surface:
        return cls(window, decisions, _line_amounts(window, decisions), window.is_concave)

    @property
    def is_separable(self) -> bool:
        """Whether each line depends on one amount."""
        return bool(self.by_line.amounts.shape[1] == 1)

    def envelope(self) -> Surface:
        if self.is_concave:
            return self
        window = self.window
        if window.does_harm.any():
            window = replace(window, weight=np.maximum(window.weight, 0.0))
        touches = None
        if window.bends.any():
            touches = _touches(window, self.decisions.plan(self.decisions.lower))
        return replace(self, window=window, is_concave=True, touches=touches)

    def mixed(self, shares: Floats) -> Surface:
        """With these weights on the draws."""
        used = np.flatnonzero(shares)
        window = self.window.among(used)
        if window is self.window:
            return replace(self, shares=shares)
        vars(window)["without_a_plan"] = self.window.without_a_plan[:, used]  # which saves a pass
        touches = None if self.touches is None else self.touches[..., used]
        return replace(self, window=window, touches=touches, shares=shares[used])

    def _touched(self, z: Floats, block: Block) -> Floats:
        """Where each term's tangent is taken."""
        if self.touches is None:
            return np.maximum(z, _LEAST_EXPOSURE)
        return np.maximum(z, np.maximum(self.touches[block.lines], _LEAST_EXPOSURE, dtype=float))

    def values(self, y: Floats) -> Floats:
        """In each draw."""
        values: Floats = self.line_values(y).sum(axis=0)
        return values

    def line_values(self, y: Floats) -> Floats:
        """Lines × draws."""
        window = self.window
        x = self.decisions.plan(y)
        if self.touches is None:
            return window.by_line(x)
        lagged = window.lagged(x)

        def of_block(block: Block) -> Floats:
            z = window.exposures(lagged, block)
            touched = self._touched(z, block)
            height = block.curves.height(touched)
            return window.summed(
                height + block.curves.slope(touched, height) * (z - touched), block
            )

        totals: Floats = np.concatenate(window.by_blocks(of_block))
        return totals - window.without_a_plan

    def tangent(self, y: Floats) -> Tangent:
        value, on_cells = self.tangent_on_cells(self.decisions.plan(y))
        return Tangent(value, self.decisions.slopes_on_amounts(on_cells))

    def tangent_on_cells(self, x: Floats) -> tuple[float, Floats]:
        if self.touches is not None:
            return self._tangent_on_cells(x)
        assert self.shares is not None
        key = x.tobytes() + self.shares.tobytes()
        return self.window.remembered(key, lambda: self._tangent_on_cells(x))

    def _tangent_on_cells(self, x: Floats) -> tuple[float, Floats]:
        window = self.window
        shares = self.shares
        assert shares is not None
        lagged = window.lagged(x)
        reach = min(window.lags.shape[1], len(window.times))

        def of_block(block: Block) -> tuple[Floats, Floats]:
            z = window.exposures(lagged, block)
            touched = self._touched(z, block)
            height = block.curves.height(touched)
            slope = block.curves.slope(touched, height)
            if self.touches is not None:
                height += slope * (z - touched)
            weight = window.weight[block.lines] * shares
            lags = window.lags[block.lines, :reach]
            if weight.shape[1] == 1:
                by_lag = slope @ (lags * weight).transpose(0, 2, 1)
            else:
                by_lag = (slope * weight) @ lags.transpose(0, 2, 1)
            return window.summed(height, block), by_lag

        totals, by_lag = map(np.concatenate, zip(*window.by_blocks(of_block)))
        value = dot((totals - window.without_a_plan).sum(axis=0), shares)
        # Money in period t acts in period t + k through lag k.
        by_lag = np.pad(by_lag * window.season[..., None], [(0, 0), (0, reach), (0, 0)])
        lag = np.arange(reach)
        on_media = by_lag[:, np.arange(window.planned)[:, None] + lag, lag].sum(axis=-1)
        return value, (on_media / window.price).ravel()

    @cached_property
    def _sample(self) -> Surface:
        """A few of the draws, taken evenly by their weights. Curvature only steers the steps."""
        assert self.shares is not None
        lines, places, _ = self.by_line.media.shape
        count = _CURVATURE_NUMBERS // (lines * places * len(self.window.times))
        count = max(count, _FEWEST_CURVATURE_DRAWS)
        if count >= self.window.draws:
            return self
        total = self.shares.sum()
        taken = np.searchsorted(np.cumsum(self.shares), (np.arange(count) + 0.5) * total / count)
        return self.mixed(np.bincount(taken, minlength=self.window.draws) * total / count)

    def curvature(self, y: Floats) -> sp.csc_array:
        """Minus the second derivatives, without those of the terms that are convex there."""
        sample = self._sample
        window = sample.window
        shares = sample.shares
        assert shares is not None
        lagged = window.lagged(self.decisions.plan(y))
        amounts, media = self.by_line
        places = amounts.shape[1]
        times = len(window.times)
        reach = min(window.lags.shape[1], times)
        padded = np.pad(media, [(0, 0), (0, 0), (reach - 1, times - window.planned)])
        lagged_media = sliding_window_view(padded, reach, axis=2)[..., ::-1]
        count_work(3 * places * window.terms)

        def of_block(block: Block) -> Floats:
            lines = block.lines
            z = window.exposures(lagged, block)
            touched = sample._touched(z, block)
            factor = window.season[lines, :, None] * window.weight[lines] * shares
            bending = np.maximum(-factor * block.curves.curvature(touched), 0)
            bending[touched > np.maximum(z, _LEAST_EXPOSURE)] = 0.0  # the envelope is straight
            matrices = []
            for line, root in zip(range(lines.start, lines.stop), np.sqrt(bending)):
                # How each of the line's amounts moves each exposure: places × (times · draws).
                moves = lagged_media[line].reshape(-1, reach) @ window.lags[line, :reach]
                moves = moves.reshape(places, -1) * root.ravel()
                matrices.append(moves @ moves.T)
            return np.array(matrices)

        matrices = np.concatenate(window.by_blocks(of_block))
        line, row, column = np.nonzero(matrices)
        entries = (matrices[line, row, column], (amounts[line, row], amounts[line, column]))
        return sp.csc_array(entries, (len(y), len(y)))

    @cached_property
    def is_steep(self) -> Flags:
        """Per amount: whether some of it is worth infinitely more, for its money, than none."""
        window = self.window
        without_it = window.lagged(self.decisions.fixed)[:, : window.planned]
        is_bare = ~without_it.any(axis=-1) & window.is_steep.any(axis=1, keepdims=True)
        return self.decisions.slopes_on_amounts(is_bare.ravel().astype(np.float64)) > 0


def _touches(window: Window, least: Floats) -> Array:
    """τ for each term, by a bisection that keeps to the safe side. `least` is the lowest plan."""
    lagged = window.lagged(least)

    def of_block(block: Block) -> Array:
        curves = block.curves
        lowest = window.exposures(lagged, block)
        at_lowest = curves.height(lowest)
        low = np.maximum(lowest, np.maximum(curves.bend, _LEAST_EXPOSURE))
        high = np.maximum(low, curves.past_the_touch)
        for _ in range(_TOUCH_BISECTIONS if (high > low).any() else 0):
            middle = (low + high) / 2
            height = curves.height(middle)
            passes_over = height + curves.slope(middle, height) * (lowest - middle) >= at_lowest
            high = np.where(passes_over, middle, high)
            low = np.where(passes_over, low, middle)
        return np.where(lowest >= curves.bend, 0.0, _ROUNDED_UP * high).astype(np.float32)

    return np.concatenate(window.by_blocks(of_block))
