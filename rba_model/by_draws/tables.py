"""S-shaped curves where each line has one amount: a small MILP on tabulated values.

A draw's value is then a sum of functions φ of one amount each. Each φ is a convex function plus a
concave one, C, since every curve is convex up to its bend and concave beyond. Between two points of
a table, the convex part lies under its chord. C lies under the chords of the two neighbouring
stretches, extended, and so over its own chord by at most an *error* that the table shows.

The MILP chooses one stretch for each amount, and takes φ's chord there plus that error. So its
optimum is a bound. The stretches that it chooses are then divided, until the gap is met.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Floats
from ..mix.window import Block
from ..search.slices import GO_ON, REST, Pieces
from .amount_program import AmountProgram
from .state import DrawSearch

_FIRST_POINTS = 9
# The new points around a chosen amount, as shares of its stretch.
_AROUND = np.array([-0.6, -0.15, 0.0, 0.15, 0.6])
# Nearer points than this share of an amount's range would show only rounding in their slopes.
_NEAREST = 1e-5
_USUAL_ROUNDS = 12
_MOST_ROUNDS = 60
_WORST_DRAWS = 8  # that each round adds as rows, where one draw may be the whole mixture
_MOST_ENTRIES = 200_000_000  # of the tables, over all rounds


def suits_tables(search: DrawSearch) -> bool:
    points = _FIRST_POINTS + len(_AROUND) * _USUAL_ROUNDS
    entries = points * len(search.decisions.size) * search.surface.window.draws
    return search.surface.is_separable and entries <= _MOST_ENTRIES


class _Tables:
    """Each entry of a list is for one point of every amount. Values are amounts × draws."""

    def __init__(self, search: DrawSearch) -> None:
        self._search = search
        self._points: list[Floats] = []
        self._values: list[Floats] = []
        self._concave: list[Floats] = []

    def add(self, y: Floats) -> None:
        search = self._search
        window = search.surface.window
        lagged = window.lagged(search.decisions.plan(y))

        def of_block(block: Block) -> tuple[Floats, Floats]:
            curves = block.curves
            z = window.exposures(lagged, block)
            height = curves.height(z)
            # The convex part is the curve up to its bend, and its tangent there from then on.
            bend = np.where((curves.bend > 0) & np.isfinite(curves.bend), curves.bend, 1.0)
            at_bend = curves.height(bend + 0 * z[:, :1])
            tangent = at_bend + curves.slope(bend, at_bend) * (z - bend)
            convex = np.where(z < curves.bend, height, np.where(curves.bend > 0, tangent, 0.0))
            concave = np.where(window.weight[block.lines] < 0, convex, height - convex)
            return window.summed(height, block), window.summed(concave, block)

        totals, concave = map(np.concatenate, zip(*window.by_blocks(of_block)))
        self._points.append(y)
        self._values.append(self._by_amount(totals - window.without_a_plan))
        self._concave.append(self._by_amount(concave))

    def _by_amount(self, by_line: Floats) -> Floats:
        sums = np.zeros((len(self._search.decisions.size), by_line.shape[1]))
        np.add.at(sums, self._search.surface.by_line.amounts[:, 0], by_line)
        return sums

    def stretches(self, shares: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """For each amount: its points, the values there, and each stretch's error. `shares` is
        mixtures × draws, and the last two results have a column for each mixture."""
        points = np.array(self._points)
        values = np.array([table @ shares.T for table in self._values])
        concave = np.array([table @ shares.T for table in self._concave])
        stretches = []
        for amount, its_points in enumerate(points.T):
            kept = _distinct(its_points)
            errors = _errors(its_points[kept], concave[kept, amount])
            stretches.append((its_points[kept], values[kept, amount], errors))
        return stretches


def _distinct(points: Floats) -> list[int]:
    """The places of the points in rising order, with both ends, and none too near another."""
    first, *middle, last = np.argsort(points, kind="stable").tolist()
    apart = _NEAREST * (points[last] - points[first])
    kept = [first]
    for place in middle:
        if points[kept[-1]] + apart < points[place] < points[last] - apart:
            kept.append(place)
    return [*kept, last]


def _errors(points: Floats, concave: Floats) -> Floats:
    """Stretches × mixtures: the most by which a concave function is over each chord."""
    widths = np.diff(points)[:, None]
    if len(widths) < 2:  # the amount is fixed
        return np.zeros((len(widths), concave.shape[1]))
    drops = np.maximum(-np.diff(np.diff(concave, axis=0) / widths, axis=0), 0.0)
    before = drops[:-1]
    after = drops[1:]
    between = before * after / np.maximum(before + after, 1e-300)
    errors: Floats = widths * np.concatenate([drops[:1], between, drops[-1:]])
    return errors


def _program(
    search: DrawSearch, tables: _Tables, mixtures: Floats
) -> tuple[AmountProgram, list[Floats]]:
    """And each amount's points."""
    scoring = search.scoring
    stretches = tables.stretches(mixtures * scoring.factor)
    points = [its_points for its_points, _, _ in stretches]
    heights = np.concatenate([values[:-1] + errors for _, values, errors in stretches])
    rises = np.concatenate([np.diff(values, axis=0) for _, values, _ in stretches])

    milp = AmountProgram(search)
    columns = milp.add_stretches(sp.eye_array(len(points), format="csr"), points)
    milp.program.add_rows(
        (-heights.T / milp.worth, columns.chosen),
        (-rises.T / milp.worth, columns.fills),
        (1, np.repeat(milp.score, len(mixtures))),
        upper=mixtures @ scoring.offset / milp.worth,
    )
    return milp, points


def _worst_mixtures(search: DrawSearch, y: Floats) -> list[Floats]:
    scoring = search.scoring
    counted = scoring.counted(search.surface.values(y))
    if scoring.caps.min() < 1:
        return [scoring.worst_mixture(counted)]
    draws = np.arange(len(counted))
    return [(draws == draw).astype(np.float64) for draw in np.argsort(counted)[:_WORST_DRAWS]]


def tabulated(search: DrawSearch) -> Pieces:
    decisions = search.decisions
    tables = _Tables(search)
    for share in np.linspace(0, 1, _FIRST_POINTS):
        tables.add(
            decisions.upper
            if share == 1
            else decisions.lower + share * (decisions.upper - decisions.lower)
        )
    start = search.roomiest if search.best is None else search.best
    assert start is not None
    mixtures = [search.mixture, *_worst_mixtures(search, start)]
    y = start
    widths = (decisions.upper - decisions.lower) / (_FIRST_POINTS - 1)
    for round_ in range(_MOST_ROUNDS):
        with search.logged("tables", round_):
            for share in _AROUND:
                tables.add(np.clip(y + share * widths, decisions.lower, decisions.upper))
            milp, points = _program(search, tables, np.unique(mixtures, axis=0))
            answer = milp.solve()
        if answer is None or search.is_done:
            return
        y = answer
        mixtures += _worst_mixtures(search, y)
        widths = np.array([_width_at(amount, its_points) for amount, its_points in zip(y, points)])
        yield REST if round_ >= _USUAL_ROUNDS and search.incumbent.has_plan else GO_ON


def _width_at(amount: float, points: Floats) -> float:
    """Of the stretch that holds this amount, or of the wider of two that meet there."""
    near = _NEAREST * (points[-1] - points[0])
    holds = (points[:-1] <= amount + near) & (points[1:] >= amount - near)
    return float(np.diff(points)[holds].max(initial=0.0))
