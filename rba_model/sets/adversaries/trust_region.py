"""The least influence when the sources' units are scaled by errors from an ellipsoid.

The errors are e = root @ u for ‖u‖ ≤ 1. Source s has its units multiplied by max(0, 1 + e_s).

Influence is concave in the errors, or worse, so a descent proves nothing. But each target's curve
lies above a parabola that touches it at the worst point found, and the least of a sum of parabolas
on a ball is a trust-region problem, which has no duality gap (Moré and Sorensen 1983). Where that
is not tight, the ball is cut into slabs, on each of which the parabolas fit better.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import optimize

from ...base.arrays import Floats
from ...base.clock import running
from ...base.work import OVERHEAD, count_work
from ...core.curves.shapes import BEND
from ...core.master.part import Part
from .ball import Slab, least_in_slabs, with_slab

_TOLERANCE = 1e-4
_DESCENTS = 40
_TOUCHES = 2  # how often the parabolas on one part are fitted again, at its latest low point
# A parabola is checked against its curve on a grid: the cells in all, and their limits for each.
_ALL_CELLS = 400_000
_FEWEST_CELLS = 16
_MOST_CELLS = 128
_MOST_S_SHAPED_CELLS = 1024
# Points within this share of a range from where a parabola touches say nothing of its bend.
_TOO_NEAR = 0.02
# Over a longer span of exposures than the first, rounding changes a bend by less than the second.
_SHORT_SPAN = 1e-3
_ROUNDING = 1e-8
_EDGE_WORK = 200  # for each edge in one sum of parabolas
_AT_THE_KINK = 0.02  # a factor on a source's units that is about 0
# A part is split at a kink if that accounts for this share of its gap.
_KINK_SHARE = 0.3
# Two points give an axis if they are this far apart. Otherwise the split is this far inwards.
_APART = 0.05
_INWARDS = 0.2
_OUTERMOST = 0.999  # of a split
_CHUNK = 4096  # targets at a time, since targets × axes may be large


class _Parabolas(NamedTuple):
    """Per target: height + slope (z − at) + bend (z − at)²."""

    height: Floats
    slope: Floats
    bend: Floats


class _Explored(NamedTuple):
    floor: float
    point: Floats  # from which to go on
    axis: Floats  # across which to split
    place: float  # on that axis


def _parabolas_under_reach(at: Floats, low: Floats) -> _Parabolas:
    """Under 1 − e^(−z) from `low` on, and tangent to it `at` exposures that are not negative.

    That curve bends ever less, so the parabola that meets it again at the low end stays under it.
    Below 0 the reach stays at 0, and the parabola goes on falling.
    """
    start = np.clip(low, 0.0, at)
    span = at - start
    slope = np.exp(-at)
    below_tangent = np.exp(-start) - slope * (1 + span)
    # Over a short span that difference loses its digits, and the bend at the start serves.
    bend = -np.exp(-start) / 2
    np.divide(-below_tangent * (1 + _ROUNDING), span**2, out=bend, where=span > _SHORT_SPAN)
    return _Parabolas(-np.expm1(-at), slope, bend)


class _Problem:
    """Exposures are `edges @ max(0, 1 + root @ u)`, with `edges` targets × sources.

    `best` is the worst u found so far, and `value` the influence there.
    """

    def __init__(self, edges: sp.csr_array, part: Part, root: Floats) -> None:
        exposed = np.flatnonzero((np.diff(edges.indptr) > 0) & (part.form.weight > 0))
        self._edges = edges[exposed]
        self._weight = part.form.weight[exposed]
        self._root = root
        self._curves = part.curves.among(exposed) if part.curves else None
        # What the other targets give, which no error changes.
        self._safe = part.value(np.zeros(len(part.form.source_start) - 1))
        self._safe -= self._reach(np.zeros(len(exposed)))
        self.value = math.inf
        self.best = np.zeros(root.shape[1])
        self.offer(self.best)

    def _heights(self, z: Floats) -> Floats:
        """Of the targets' curves, for targets × exposures."""
        count_work(4 * OVERHEAD + 60 * z.size)
        if not self._curves:
            return -np.expm1(-np.maximum(z, 0.0))
        repeated = self._curves.among(np.repeat(np.arange(len(z)), z.shape[1]))
        return repeated.heights(np.maximum(z, 0.0).ravel()).reshape(z.shape)

    def _reach(self, z: Floats) -> float:
        return float(self._weight @ self._heights(z[:, None])[:, 0])

    def _slopes(self, z: Floats) -> Floats:
        """By central differences. They only steer: each parabola is checked against its curve."""
        step = 1e-5 * np.maximum(z, 1e-3 * z.max(initial=0)) + 1e-300
        below = np.maximum(z - step, 0.0)
        ends = self._heights(np.column_stack([below, below + 2 * step]))
        return np.asarray((ends[:, 1] - ends[:, 0]) / (2 * step))

    def _exposures(self, u: Floats) -> Floats:
        return np.asarray(self._edges @ np.maximum(1 + self._root @ u, 0.0))

    def _gains(self, u: Floats) -> Floats:
        """Per source, the slope of the influence in the factor on its units."""
        return np.asarray(self._edges.T @ (self._weight * self._slopes(self._exposures(u))))

    def offer(self, u: Floats) -> float:
        value = self._safe + self._reach(self._exposures(u))
        if value < self.value:
            self.value = value
            self.best = u
        return value

    # Looking for the worst point.

    def _step(self, u: Floats) -> tuple[Floats, Floats]:
        """The least of the tangent at u; and shares θ from 0 to 1, with which θ (1 + e) stands for
        max(0, 1 + e) there, and is below it everywhere."""
        gains = self._gains(u)
        gains = gains / (gains.sum() or 1.0)
        scaled_root = self._root * gains[:, None]

        def negated_dual(shares: Floats) -> tuple[float, Floats]:
            """With its gradient."""
            pull = shares @ scaled_root
            norm = float(np.linalg.norm(pull)) + 1e-300
            return norm - float(gains @ shares), scaled_root @ pull / norm - gains

        shares = np.ones(len(gains))
        if (negated_dual(shares)[1] > 0).any():  # some source would fall below 0
            precision = {"ftol": 1e-14, "gtol": 1e-10}
            bounds = [(0, 1)] * len(shares)
            solved = optimize.minimize(
                negated_dual, shares, jac=True, bounds=bounds, options=precision
            )
            shares = solved.x
        pull = shares @ scaled_root
        norm = np.linalg.norm(pull)
        if norm < 1e-9:  # every source that matters can be wiped out
            matter = self._root[gains > 0]
            pull = np.linalg.lstsq(matter, np.ones(len(matter)), rcond=None)[0] * (1 + 1e-9)
            norm = np.maximum(np.linalg.norm(pull), 1.0)
        return -pull / norm, shares

    def descend(self, u: Floats) -> None:
        before = math.inf
        for _ in range(_DESCENTS):
            u = self._step(u)[0]
            value = self.offer(u)
            if before - value <= 1e-10 * abs(value):
                return
            before = value

    # Proving a floor.

    def _grid(self, at: Floats, low: Floats, high: Floats) -> Floats:
        """Targets × points, from `low` to `high` and closest around `at`."""
        assert self._curves
        most = _MOST_CELLS if self._curves.concave else _MOST_S_SHAPED_CELLS
        cells = int(np.clip(_ALL_CELLS // len(at), _FEWEST_CELLS, most))
        shares = np.linspace(0, 1, cells // 2 + 1) ** 1.5
        start = np.clip(0.0, low, high)  # below 0 a curve is level, and no longer concave
        middle = np.maximum(at, start)
        left = middle[:, None] + np.outer(start - middle, shares)
        right = middle[:, None] + np.outer(high - middle, shares)
        return np.column_stack([low, left[:, ::-1], right[:, 1:]])

    def _parabolas(self, at: Floats, low: Floats, high: Floats) -> _Parabolas:
        """Under each curve from `low` to `high`, and about tangent to it `at` that exposure."""
        height = self._heights(at[:, None])[:, 0]
        slope = self._slopes(np.maximum(at, 0.0))
        grid = self._grid(at, low, high)
        heights = self._heights(grid)

        # Bend each as far as it takes to pass under the grid's points.
        away = grid - at[:, None]
        above_tangent = heights - height[:, None] - slope[:, None] * away
        is_far = np.abs(away) > _TOO_NEAR * (high - low)[:, None] + 1e-150
        bends = np.divide(above_tangent, away**2, out=np.full(grid.shape, np.inf), where=is_far)
        bend = np.minimum(bends.min(axis=1), 0.0)

        # Then lower it by the most that it can pass its curve within a cell. There a concave curve
        # is above its chord, any other is above its height at the cell's start, and the parabola is
        # at most its bulge above its own chord.
        parabola = height[:, None] + (slope[:, None] + bend[:, None] * away) * away
        bulge = -bend[:, None] * np.diff(grid) ** 2 / 4
        assert self._curves
        concave_from = self._curves.column(BEND)[:, None]
        over = parabola - heights
        over_chord = np.maximum(over[:, 1:], over[:, :-1])
        over_start = np.maximum(parabola[:, 1:], parabola[:, :-1]) - heights[:, :-1]
        excess = np.where(grid[:, :-1] >= concave_from, over_chord, over_start) + bulge
        height = height - np.maximum(excess.max(axis=1), 0.0)
        return _Parabolas(height, slope, bend)

    def _ranges(self, edges: sp.csr_array, slabs: list[Slab]) -> tuple[Floats, Floats]:
        """Of edges @ (1 + root @ u), over the ball and each slab by itself."""
        chunks = (edges[first : first + _CHUNK] for first in range(0, edges.shape[0], _CHUNK))
        radius = np.concatenate([np.linalg.norm(chunk @ self._root, axis=1) for chunk in chunks])
        least = -radius
        most = radius
        for axis, low, high in slabs:
            along = edges @ (self._root @ axis)
            across = np.sqrt(np.maximum(radius**2 - along**2, 0.0) + 1e-15 * radius**2)
            # Where on the axis each is least and most, and the rest of the ball's radius across it.
            down = np.clip(-along / (radius + 1e-300), low, high)
            up = np.clip(along / (radius + 1e-300), low, high)
            least = np.maximum(least, along * down - across * np.sqrt(1 - down**2))
            most = np.minimum(most, along * up + across * np.sqrt(1 - up**2))
        centre = edges.sum(axis=1)
        return centre + least, centre + np.maximum(most, least)

    def _quadratic(
        self, shares: Floats, u: Floats, slabs: list[Slab]
    ) -> tuple[float, Floats, Floats]:
        """The constant, slope and curvature of one in u, under the influence within the slabs."""
        edges = sp.csr_array(self._edges * shares)
        least, most = self._ranges(edges, slabs)
        at = np.clip(edges @ (1 + self._root @ u), least, most)
        if self._curves:
            parabolas = self._parabolas(at, least, most)
        else:
            at = np.maximum(at, 0.0)
            parabolas = _parabolas_under_reach(at, least)
        height, slope, bend = (self._weight * part for part in parabolas)
        count_work(_EDGE_WORK * edges.nnz)
        offset = edges.sum(axis=1) - at
        constant = self._safe + float((height + (slope + bend * offset) * offset).sum())
        linear = self._root.T @ (edges.T @ (slope + 2 * bend * offset))
        curvature = self._root.T @ ((edges.T * bend) @ edges @ self._root)
        return constant, linear, curvature

    def explore(self, slabs: list[Slab], u: Floats) -> _Explored:
        """The points in all these slabs, by parabolas that touch near u."""
        lowest, highest = self._ranges(sp.eye_array(len(self._root), format="csr"), slabs)
        # Curves never fall, so each source's lowest factor gives a first floor.
        floor = self._safe + self._reach(self._edges @ np.maximum(lowest, 0.0))
        for _ in range(_TOUCHES):
            touched = u
            factors = 1 + self._root @ touched
            shares = np.where(np.abs(factors) < _AT_THE_KINK, self._step(touched)[1], factors > 0)
            shares = np.where(lowest >= 0, 1.0, shares * (highest > 0))
            constant, linear, curvature = self._quadratic(shares, touched, slabs)
            least, u = least_in_slabs(curvature, linear, slabs)
            floor = max(floor, constant + least)
            if self.offer(u) <= self.value:
                self.descend(u)
            if floor >= self.value * (1 - _TOLERANCE):
                break
        floor -= 1e-12 * abs(self.value)

        # Split at a kink that costs the floor more than the parabolas do.
        factors = 1 + self._root @ u
        has_its_kink_inside = (lowest < -1e-6) & (highest > 1e-6)
        lost = self._gains(u) * (np.maximum(factors, 0) - shares * factors) * has_its_kink_inside
        if lost.max() > _KINK_SHARE * (self.offer(u) - floor) and lost.max() > 0:
            axis = self._root[lost.argmax()]
            length = float(np.linalg.norm(axis))
            return _Explored(floor, u, axis / length, -1 / length)
        return _Explored(floor, u, *_split_between(touched, u, curvature))


def _split_between(touched: Floats, lowest: Floats, curvature: Floats) -> tuple[Floats, float]:
    """An axis and a place on it, which part the point where the parabolas touch from the one where
    they are lowest. If those are the same, the axis is the one along which they bend most."""
    are_apart = np.linalg.norm(lowest - touched) > _APART
    axis = lowest - touched if are_apart else np.linalg.eigh(curvature)[1][:, 0]
    axis = axis / np.linalg.norm(axis)
    place = float(axis @ (lowest + touched) / 2)
    if not are_apart:
        place -= _INWARDS * float(np.sign(axis @ lowest))
    return axis, place


def _floor_of(problem: _Problem, nodes: int, enough: float) -> float:
    """By branch and bound on slabs, the lowest floor first."""
    queue: list[tuple[float, int, list[Slab], Floats]] = [(0.0, 0, [], problem.best)]
    clock = running.get()
    for number in range(nodes):
        if queue[0][0] >= min(problem.value * (1 - _TOLERANCE), enough):
            break
        if number and clock and clock.expired():  # the first node is needed for any floor at all
            break
        inherited, _, slabs, u = heapq.heappop(queue)
        holds_the_best = all(slab.holds(problem.best) for slab in slabs)
        explored = problem.explore(slabs, problem.best if holds_the_best else u)
        floor = max(explored.floor, inherited)
        place = min(max(explored.place, -_OUTERMOST), _OUTERMOST)
        for side, (low, high) in enumerate([(-1.0, place), (place, 1.0)]):
            narrower = with_slab(slabs, Slab(explored.axis, low, high))
            if all(slab.low <= slab.high for slab in narrower):
                heapq.heappush(queue, (floor, 2 * number + side + 1, narrower, explored.point))
    return queue[0][0]


def least_on_ellipsoid(
    hazards: sp.csr_array, part: Part, x: Floats, spread: Floats, nodes: int, enough: float
) -> tuple[Floats, float]:
    """The worst errors e found with e'(spread)⁻¹e ≤ 1, and a floor under plan x for all such, from
    so many parts of the ball, or as few as show a floor of `enough`."""
    used = np.flatnonzero(x)
    variances, axes = np.linalg.eigh(spread[np.ix_(used, used)])
    varies = variances > 1e-15 * variances.max(initial=0)
    edges = sp.csr_array(hazards[used].T * x[used])
    edges.eliminate_zeros()
    if not varies.any() or not part.form.weight[np.diff(edges.indptr) > 0].any():
        return np.zeros(len(x)), part.value(x) * (1 - 1e-12)
    deviations = np.sqrt(variances[varies])
    problem = _Problem(edges, part, axes[:, varies] * deviations)
    problem.descend(problem.best)
    floor = _floor_of(problem, nodes, enough)
    # The sources that the plan does not use get the errors that go with those of the others.
    errors = spread[:, used] @ (axes[:, varies] / deviations @ problem.best)
    return errors, floor
