"""S-shaped curves where each line has one amount: a small MILP on tabulated values.

A draw's value is then a sum of functions φ of one amount each. Each φ is a convex function plus a
concave one, C, since every curve is convex up to its bend and concave beyond. Between two points of
a table, the convex part lies under its chord. C lies under the chords of the two neighbouring
stretches, extended, and so over its own chord by at most an *error* that the table shows.

The MILP chooses one stretch for each amount, and takes φ's chord there plus that error. So its
optimum is a bound. The stretches that it chooses are then divided, until the gap is met.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Floats
from ..core.programs import highs
from ..core.programs.program import Program
from ..mix.window import Block
from ..search.slices import GO_ON, REST, Pieces
from .climb import nearest
from .mixtures import OutOfReachError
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
_NODES = 2_000
# Values count in this share of their size, and a bound allows for the solver's tolerance in those.
_VALUE_UNIT = 1e-3
_SOLVER_ERROR = 1e-5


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
    before, after = drops[:-1], drops[1:]
    between = before * after / np.maximum(before + after, 1e-300)
    errors: Floats = widths * np.concatenate([drops[:1], between, drops[-1:]])
    return errors


def _program(
    search: DrawSearch, tables: _Tables, mixtures: Floats
) -> tuple[Program, float, list[Floats]]:
    """With the amounts as its first columns. Also its objective's unit, and each amount's
    points."""
    decisions = search.decisions
    scoring = search.scoring
    goal = search.goal
    worth = _VALUE_UNIT * (search.value_size or 1.0)
    size = decisions.size
    stretches = tables.stretches(mixtures * scoring.factor)
    points = [its_points for its_points, _, _ in stretches]
    owner = np.repeat(np.arange(len(size)), [len(its_points) - 1 for its_points in points])
    begins = np.concatenate([its_points[:-1] for its_points in points])
    widths = np.concatenate([np.diff(its_points) for its_points in points])
    heights = np.concatenate([values[:-1] + errors for _, values, errors in stretches])
    rises = np.concatenate([np.diff(values, axis=0) for _, values, _ in stretches])

    program = Program()
    amounts = program.add_columns(len(size), decisions.lower / size, decisions.upper / size)
    score = program.add_columns(1, -np.inf, np.inf)
    chosen = program.add_columns(len(owner), 0, 1, whole=True)
    fills = program.add_columns(len(owner), 0, 1)

    def by_owner(entries: Floats) -> sp.csr_array:
        return sp.csr_array((entries, (owner, np.arange(len(owner)))), (len(size), len(owner)))

    program.add_rows((by_owner(np.ones(len(owner))), chosen), lower=1, upper=1)
    program.add_rows((1, fills), (-1, chosen), upper=0)
    program.add_rows(
        (by_owner(begins / size[owner]), chosen),
        (by_owner(widths / size[owner]), fills),
        (-1, amounts),
        lower=0,
        upper=0,
    )
    units = decisions.row_sizes
    program.add_rows(
        (sp.diags(1 / units) @ decisions.rows @ sp.diags(size), amounts),
        lower=decisions.row_lower / units,
        upper=decisions.row_upper / units,
    )
    program.add_rows(
        (-heights.T / worth, chosen),
        (-rises.T / worth, fills),
        (1, np.repeat(score, len(mixtures))),
        upper=mixtures @ scoring.offset / worth,
    )
    cost = decisions.cost * size
    if search.has_a_target:
        needed = goal.needed(decisions.fixed_cost) / worth - _SOLVER_ERROR
        program.add_rows((-goal.min_return / worth * cost[None], amounts), (1, score), lower=needed)
    if goal.level is not None:
        unit = _VALUE_UNIT * (float(cost.sum()) or 1.0)
        program.objective[amounts] = -cost / unit
        return program, unit, points
    program.objective[score] = 1.0
    program.objective[amounts] = -goal.hurdle * cost / worth
    return program, worth, points


def _worst_mixtures(search: DrawSearch, y: Floats) -> list[Floats]:
    scoring = search.scoring
    counted = scoring.counted(search.surface.values(y))
    if scoring.caps.min() < 1:
        return [scoring.worst_mixture(counted)]
    draws = np.arange(len(counted))
    return [(draws == draw).astype(np.float64) for draw in np.argsort(counted)[:_WORST_DRAWS]]


def tabulated(search: DrawSearch) -> Pieces:
    decisions = search.decisions
    goal = search.goal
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
            program, unit, points = _program(search, tables, np.unique(mixtures, axis=0))
            options = {"mip_rel_gap": search.gap / 4, "mip_max_nodes": _NODES}
            answer = highs.solve(program, None, search.clock, **options)
            if answer.bound == -math.inf and not search.incumbent.has_plan:
                raise OutOfReachError
            if answer.bound is not None and math.isfinite(answer.bound):
                fixed_part = goal.objective(0.0, decisions.fixed_cost)
                search.tighten(goal.sense * (answer.bound + _SOLVER_ERROR) * unit + fixed_part)
            if answer.columns is None:
                return
            y = np.clip(answer.columns[: len(y)] * decisions.size, decisions.lower, decisions.upper)
            within = decisions.tidied(y)
            within = nearest(decisions, y) if within is None else within
            if within is not None:
                search.consider(within)
        if search.is_done:
            return
        mixtures += _worst_mixtures(search, y)
        widths = np.array([_width_at(amount, its_points) for amount, its_points in zip(y, points)])
        yield REST if round_ >= _USUAL_ROUNDS and search.incumbent.has_plan else GO_ON


def _width_at(amount: float, points: Floats) -> float:
    """Of the stretch that holds this amount, or of the wider of two that meet there."""
    near = _NEAREST * (points[-1] - points[0])
    holds = (points[:-1] <= amount + near) & (points[1:] >= amount - near)
    return float(np.diff(points)[holds].max(initial=0.0))
