"""The most that one line can add for each total of its spend, whatever its calendar.

An envelope lets a line run at the best height for part of the time, and switch at no loss. But an
adstock dies away slowly, and spends that time on the curve's poor convex part. So short budgets
need a bound that follows the calendar. Let each draw have the calendar that suits it, which can
only raise the mean.

1. A draw's lags lie under h · a^k, with its own h and its group's a. So its exposure is at most
   what the lowest plan gives, plus h times the *stock* s_t = a · s_(t−1) + m_t, where m_t is the
   further media. Curves rise, and the further spend is linear in the stocks.
2. Put a price λ on that spend. The most of the value less λ · spend is a dynamic programme on cells
   of the stock, whose only constraint is s_t ≥ a · s_(t−1). Within a cell, a curve lies under its
   chord plus an error, so one of the cell's two ends is the best place in it.
3. Then R(λ) + λ · T bounds any calendar that spends T, where R is that most. This alone would allow
   mixtures of "always on" and "never". So the programme also counts the periods in which the stock
   is past the curve's bend, and each count has a price of its own.

>>> import numpy as np, pandas as pd, rba_model as rba
>>> spend = pd.DataFrame({"tv": 1.0}, pd.date_range("2026-01-05", periods=8, freq="7D"))
>>> mix = rba.Mix.from_draws(spend, 1, 0.5 ** np.arange(9), rba.curves.Hill, half=4, slope=3)
>>> problem = mix.plan(3, baseline="average", then="nothing", decide="period", change=None)
>>> "calendars" in [row["step"] for row in problem.solve().details["steps"]]
True
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.jit import kernel
from ..base.work import count_work
from ..mix.window import Window

# Each cell of the stock ends at this multiple of its start. The first is from 0.
_CELL_RATIO = 1.05
_CELLS = 160
_LEAST_DECAY = 1e-4
_MOST_DECAY = 0.95
# The prices, as multiples of a group's best return. They are closest where a burst breaks even.
_PRICES = np.concatenate(
    [[0.0], np.geomspace(0.05, 0.42, 7), np.geomspace(0.5, 1.3, 14), np.geomspace(1.45, 3, 4)]
)
_LEAST_EXPOSURE = 1e-60  # slopes need more than 0
# Covers the rounding of the sums, as a share of the greatest heights.
_ROUNDING = 1e-10
_WORK_PER_HEIGHT = 40
# A small group's calendar suits it too well, and a large one's decays differ too much. So two ways
# to group are tried.
_SPREADS = (0.003, 0.012)
_LARGEST_GROUP = 200
_USUAL_GROUPS = 150  # for the estimate of the work


class Ceiling(NamedTuple):
    """On each stretch between two totals, the line adds no more than the chord between these."""

    at_begin: Floats
    at_end: Floats


class _Stocks(NamedTuple):
    """One line's stock in one group of draws."""

    ends: Floats  # cells + 1
    heights: Floats  # periods × ends: what the period adds with that stock
    errors: Floats  # periods × cells: the most by which that is over its chord
    costs: Floats  # per period, of one of the stock
    most_fall: int  # by how many cells the stock can fall in a period
    first_on: int  # the first cell past the bend


def work_of(window: Window) -> float:
    """For one line."""
    periods = window.planned
    programmes = min(window.draws, _USUAL_GROUPS) * len(_PRICES) * periods * (periods + 3) / 2
    heights = window.draws * len(window.times)
    return len(_SPREADS) * _CELLS * (programmes + _WORK_PER_HEIGHT * heights)


@kernel
def _most_by_count(stocks: _Stocks, prices: Floats) -> Floats:
    """R, with a row for each count of periods that are on, and a column for each price."""
    periods, cells = stocks.errors.shape
    gain = np.empty(len(prices))
    # The best calendar so far with each count, among those that end in this cell or a lower one.
    before = np.full((cells, periods + 1, len(prices)), -np.inf)
    after = np.full((cells, periods + 1, len(prices)), -np.inf)
    for cell in range(cells):
        for p in range(len(prices)):
            before[cell, 0, p] = 0.0
    for t in range(periods):
        for cell in range(cells):
            for p in range(len(prices)):
                price = prices[p] * stocks.costs[t]
                at_bottom = stocks.heights[t, cell] - price * stocks.ends[cell]
                at_top = stocks.heights[t, cell + 1] - price * stocks.ends[cell + 1]
                gain[p] = max(at_bottom, at_top) + stocks.errors[t, cell]
            origin = min(cell + stocks.most_fall, cells - 1)
            turns_on = 1 if cell >= stocks.first_on else 0
            for count in range(t + 2):
                for p in range(len(prices)):
                    best = after[cell - 1, count, p] if cell else -np.inf
                    if count >= turns_on:
                        best = max(best, before[origin, count - turns_on, p] + gain[p])
                    after[cell, count, p] = best
        before, after = after, before
    most: Floats = before[cells - 1]
    return most


def _least_decays(lags: Floats) -> Floats:
    """Per draw, the least a with lags[k] ≤ lags[0] · a^k for all k, but within limits."""
    later = lags[1:] / np.maximum(lags[:1], 1e-300)
    decays = (later ** (1 / np.arange(1, len(lags))[:, None])).max(axis=0, initial=0.0)
    clipped: Floats = np.clip(decays, _LEAST_DECAY, _MOST_DECAY)
    return clipped


def _stocks_of(
    window: Window, shares: Floats, line: int, lowest_plan: Floats, ends: Floats
) -> _Stocks:
    """All the window's draws, as one group."""
    periods = window.planned
    times = len(window.times)
    curves = window.curves.of_lines(slice(line, line + 1))
    lags = window.lags[line, :times]
    decay = float(_least_decays(lags).max())
    with np.errstate(divide="ignore"):  # per draw, h
        size = np.exp((np.log(lags.T) - np.arange(len(lags)) * math.log(decay)).max(axis=1))

    # These are times × ends × draws. After the window, the last period's stock only decays.
    ages = np.maximum(np.arange(times) - (periods - 1), 0)
    lowest = window.lagged(lowest_plan)[line] @ window.lags[line]
    z = lowest[:, None] + np.outer(decay**ages, ends)[..., None] * size
    heights = curves.height(z)
    rises = np.diff(heights, axis=1)
    # Only a curve's concave part can pass a chord, and by no more than its fall in slope allows.
    past_bend = np.maximum(z, np.maximum(curves.bend, _LEAST_EXPOSURE))
    slopes = curves.slope(past_bend, curves.height(past_bend))
    errors = np.minimum(-np.diff(slopes, axis=1) * np.diff(z, axis=1) / 4, rises)
    errors = np.where((z[:, :-1] < _LEAST_EXPOSURE) & (curves.bend == 0), rises, errors)
    errors = np.maximum(errors, 0.0) + _ROUNDING * heights[:, 1:]
    weight = window.season[line, :, None] * window.weight[line] * shares

    def by_period(by_time: Floats) -> Floats:
        means: Floats = np.einsum("ted,td->te", by_time, weight)
        means[periods - 1] += means[periods:].sum(axis=0)
        return means[:periods]

    media_price = window.price[line]
    return _Stocks(
        ends=ends,
        heights=by_period(heights),
        errors=by_period(errors),
        costs=media_price - decay * np.append(media_price[1:], 0.0),
        # From a cell's bottom, the stock must not decay to above the next cell's top.
        most_fall=1 + math.floor(-math.log(decay) / math.log(_CELL_RATIO) + 1e-9),
        first_on=int(np.searchsorted(ends, np.mean(window.bends[line] / np.maximum(size, 1e-300)))),
    )


def _best_return(stocks: _Stocks) -> float:
    """The most that any steady stock adds for each of its cost."""
    added = (stocks.heights[:, 1:] - stocks.heights[:, :1]).sum(axis=0)
    return float((added / stocks.ends[1:]).max() / stocks.costs.sum())


def _groups(window: Window, line: int, spread: float) -> list[Ints]:
    """Draws whose 1 − a differ by at most about this share, as their steady stocks then do."""
    decays = _least_decays(window.lags[line, : len(window.times)])
    levels = np.floor(np.log1p(-decays) / spread)
    groups = []
    for level in np.unique(levels):
        draws = np.flatnonzero(levels == level)
        groups += np.array_split(draws, math.ceil(len(draws) / _LARGEST_GROUP))
    return groups


def _group_ceiling(stocks: _Stocks, totals: Floats) -> Floats:
    """2 × stretches: its heights at their beginnings and at their ends."""
    prices = _best_return(stocks) * _PRICES
    most = _most_by_count(stocks, prices)
    # On each stretch, each count takes the price that is best at its middle. The highest of those
    # lines is convex in the total, and so lies under its chord.
    middles = (totals[:-1] + totals[1:]) / 2
    best = (most[:, None] + np.outer(middles, prices)).argmin(axis=-1)  # counts × stretches
    intercepts = np.take_along_axis(most, best, axis=1)
    return np.array(
        [(intercepts + prices[best] * end).max(axis=0) for end in (totals[:-1], totals[1:])]
    )


def ceiling_of(
    window: Window, shares: Floats, line: int, lowest_plan: Floats, totals: Floats
) -> Ceiling:
    """The ceiling on the line's mean under these `shares`, when it gets `totals` beyond the lowest
    plan. No weight or lag in the window may be negative."""
    count_work(work_of(window))
    most_stock = totals[-1] / window.price[line].min()
    ends = np.append(0.0, most_stock * _CELL_RATIO ** np.arange(1.0 - _CELLS, 1.0))
    already_there = float(window.without_a_plan[line] @ shares)
    lowest = np.full((2, len(totals) - 1), np.inf)
    for spread in _SPREADS:
        heights = np.full(lowest.shape, -already_there)
        for group in _groups(window, line, spread):
            stocks = _stocks_of(window.among(group), shares[group], line, lowest_plan, ends)
            heights += _group_ceiling(stocks, totals)
        lowest = np.where(heights.sum(axis=0) < lowest.sum(axis=0), heights, lowest)
    return Ceiling(*lowest)
