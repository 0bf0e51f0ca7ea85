"""The least influence when the sources' units are scaled by errors from an ellipsoid.

Influence is concave in the errors, or worse, so a descent proves nothing. But each target's curve
lies above a parabola that touches it at the worst point found, and the least of a sum of parabolas
on a ball is a trust-region problem, which has no duality gap (Moré and Sorensen 1983). Where that
is not tight, the ball is cut into slabs, on each of which the parabolas fit better.
"""

from __future__ import annotations

import heapq
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import optimize

from ...base.arrays import Floats
from ...base.clock import running
from ...base.work import OVERHEAD, count_work
from ...core.curves.shapes import BEND
from ...core.master.part import Part

_TOLERANCE, _DESCENTS, _TOUCHES = 1e-4, 40, 2
_HEIGHTS, _CHUNK = 400_000, 4096


def _least_on_ball(curvature: Floats, slope: Floats) -> tuple[float, Floats]:
    """A floor under u'Cu + slope · u for ‖u‖ ≤ 1, and the point behind it."""
    roots, axes = np.linalg.eigh(curvature)
    along, low = axes.T @ slope / 2, max(-roots[0], 0.0)
    size = float(np.linalg.norm(along)) + np.abs(roots).max() + 1e-300
    low, price = low + 1e-12 * size, low + 1e-12 * size
    for _ in range(40):  # Newton's steps on 1 / ‖u‖ − 1, which is concave and rising
        u = -along / (roots + price)
        if (norm := math.sqrt(u @ u)) <= 1 + 1e-10:
            break
        price += norm**2 * (norm - 1) / (u**2 / (roots + price)).sum()
    u = -along / (roots + price)
    floor = float(along @ u) - price - 1e-13 * size
    if price == low and roots[0] < 0:
        u[0] = math.copysign(math.sqrt(max(1 - u[1:] @ u[1:], 0.0)), u[0])
    return floor, axes @ u / max(math.sqrt(u @ u), 1.0)


class _Slab(NamedTuple):
    """low ≤ axis · u ≤ high, for an axis of length 1."""

    axis: Floats
    low: float
    high: float


class _Problem:
    """Exposures are `edges @ max(0, 1 + root @ u)`, for ‖u‖ ≤ 1."""

    def __init__(self, edges: sp.csr_array, part: Part, root: Floats) -> None:
        live = np.flatnonzero((np.diff(edges.indptr) > 0) & (part.form.weight > 0))
        self._edges, self._weight, self._root = edges[live], part.form.weight[live], root
        self._curves = part.curves and part.curves.among(live)
        self._safe = part.value(np.zeros(len(part.form.source_start) - 1))
        self._safe -= float(self._weight @ self._heights(np.zeros((len(live), 1)))[:, 0])
        self.value, self.best = math.inf, np.zeros(root.shape[1])
        self.offer(self.best)

    def _heights(self, z: Floats) -> Floats:
        """For targets × exposures."""
        count_work(4 * OVERHEAD + 60 * z.size)
        if not self._curves:
            return -np.expm1(-np.maximum(z, 0.0))
        each = self._curves.among(np.repeat(np.arange(len(z)), z.shape[1]))
        return each.heights(np.maximum(z, 0.0).ravel()).reshape(z.shape)

    def _slopes(self, z: Floats) -> Floats:
        step = 1e-5 * np.maximum(z, 1e-3 * z.max(initial=0)) + 1e-300
        near = np.maximum(z - step, 0.0)
        ends = self._heights(np.column_stack([near, near + 2 * step]))
        return np.asarray((ends[:, 1] - ends[:, 0]) / (2 * step))

    def _exposures(self, u: Floats) -> Floats:
        return np.asarray(self._edges @ np.maximum(1 + self._root @ u, 0.0))

    def offer(self, u: Floats) -> float:
        value = self._safe + float(self._weight @ self._heights(self._exposures(u)[:, None])[:, 0])
        if value < self.value:
            self.value, self.best = value, u
        return value

    def _step(self, u: Floats) -> tuple[Floats, Floats]:
        """The least of the tangent at u; and shares θ from 0 to 1, with which θ (1 + e) stands for
        max(0, 1 + e) there, and is below it everywhere."""
        slopes, shares = (
            self._edges.T @ (self._weight * self._slopes(self._exposures(u))),
            np.ones(len(self._root)),
        )
        scaled = self._root * (slopes := slopes / (slopes.sum() or 1.0))[:, None]

        def dual(own: Floats) -> tuple[float, Floats]:
            norm = float(np.linalg.norm(pull := own @ scaled)) + 1e-300
            return norm - slopes @ own, scaled @ pull / norm - slopes

        if (dual(shares)[1] > 0).any():
            limits = {"ftol": 1e-14, "gtol": 1e-10}
            shares = optimize.minimize(
                dual, shares, jac=True, bounds=[(0, 1)] * len(shares), options=limits
            ).x
        norm = np.linalg.norm(pull := shares @ scaled)
        if norm < 1e-9:  # every source that matters can be wiped out
            pull = np.linalg.lstsq(self._root[slopes > 0], np.ones((slopes > 0).sum()), rcond=None)[
                0
            ] * (1 + 1e-9)
            norm = np.maximum(np.linalg.norm(pull), 1.0)
        return -pull / norm, shares

    def descend(self, u: Floats) -> None:
        value = math.inf
        for _ in range(_DESCENTS):
            u = self._step(u)[0]
            if value - (value := self.offer(u)) <= 1e-10 * abs(value):
                return

    def _parabolas(self, at: Floats, low: Floats, high: Floats) -> Floats:
        """Rows c, b and a, with c + b (z − at) + a (z − at)² under each curve on its range."""
        cells = int(
            np.clip(
                _HEIGHTS // len(at), 16, 1024 if self._curves and not self._curves.concave else 128
            )
        )
        height, slope = self._heights(at[:, None])[:, 0], self._slopes(np.maximum(at, 0.0))
        shares = np.linspace(0, 1, cells // 2 + 1) ** 1.5
        start = np.clip(0.0, low, high)  # below 0 a curve is level, and no longer concave
        middle = np.maximum(at, start)
        left, right = (middle[:, None] + np.outer(end - middle, shares) for end in (start, high))
        grid = np.column_stack([low, left[:, ::-1], right[:, 1:]])
        heights, away = self._heights(grid), grid - at[:, None]
        above = heights - height[:, None] - slope[:, None] * away
        far = np.abs(away) > 0.02 * (high - low)[:, None] + 1e-150
        bend = np.divide(above, away**2, out=np.full(grid.shape, np.inf), where=far).min(axis=1)
        bend = np.minimum(bend, 0.0)
        parabola = height[:, None] + (slope[:, None] + bend[:, None] * away) * away
        bulge = -bend[:, None] * np.diff(grid) ** 2 / 4
        # On a cell, a concave curve is above its chord, and any other above its height at the
        # start.
        concave = grid[:, :-1] >= (self._curves.column(BEND)[:, None] if self._curves else 0.0)
        on_chord = np.maximum((parabola - heights)[:, 1:], (parabola - heights)[:, :-1])
        on_step = np.maximum(parabola[:, 1:], parabola[:, :-1]) - heights[:, :-1]
        excess = (np.where(concave, on_chord, on_step) + bulge).max(axis=1)
        return np.array([height - np.maximum(excess, 0.0), slope, bend]) * self._weight

    def _ranges(self, edges: Any, slabs: list[_Slab]) -> tuple[Floats, Floats]:
        """Of edges @ (1 + root @ u), over the ball and each slab by itself."""
        centre, rows = edges.sum(axis=1), range(0, edges.shape[0], _CHUNK)
        reach = np.concatenate(
            [np.linalg.norm(edges[t : t + _CHUNK] @ self._root, axis=1) for t in rows]
        )
        least, most = -reach, reach
        for axis, low, high in slabs:
            lead = edges @ (self._root @ axis)
            side = np.sqrt(np.maximum(reach**2 - lead**2, 0.0) + 1e-15 * reach**2)
            down, up = (np.clip(sign * lead / (reach + 1e-300), low, high) for sign in (-1, 1))
            least = np.maximum(least, lead * down - side * np.sqrt(1 - down**2))
            most = np.minimum(most, lead * up + side * np.sqrt(1 - up**2))
        return centre + least, centre + np.maximum(most, least)

    def explore(self, slabs: list[_Slab], u: Floats) -> tuple[float, Floats, Floats, float]:
        """A floor over the points in all these slabs, from parabolas that touch near u; and a point
        to go on from, with an axis and a place on it at which to split them."""
        lowest, highest = self._ranges(sp.eye_array(len(self._root), format="csr"), slabs)
        certain = self._edges @ np.maximum(lowest, 0.0)
        floor = self._safe + float(self._weight @ self._heights(certain[:, None])[:, 0])
        for _ in range(_TOUCHES):
            now = 1 + self._root @ u
            shares = np.where(np.abs(now) < 0.02, self._step(u)[1], now > 0)
            shares = np.where(lowest >= 0, 1.0, shares * (highest > 0))
            edges = sp.csr_array(self._edges * shares)
            (least, most), centre = self._ranges(edges, slabs), edges.sum(axis=1)
            height, slope, bend = self._parabolas(
                at := np.clip(edges @ now, least, most), least, most
            )
            offset = centre - at
            constant = self._safe + float((height + (slope + bend * offset) * offset).sum())
            linear = self._root.T @ (edges.T @ (slope + 2 * bend * offset))
            square = self._root.T @ ((edges.T * bend) @ edges @ self._root)
            touched, (own, u) = u, _least_in_slabs(square, linear, slabs)
            floor = max(floor, constant + own)
            if self.offer(u) <= self.value:
                self.descend(u)
            if floor >= self.value * (1 - _TOLERANCE):
                break
        floor -= 1e-12 * abs(self.value)
        # Split at a kink that costs the bound more than the parabolas do, or else between the
        # points.
        then = 1 + self._root @ u
        pulls = self._edges.T @ (self._weight * self._slopes(self._exposures(u)))
        lost = pulls * (np.maximum(then, 0) - shares * then) * (lowest < -1e-6) * (highest > 1e-6)
        if lost.max() > 0.3 * (self.offer(u) - floor) and lost.max() > 0:
            size = float(np.linalg.norm(axis := self._root[lost.argmax()]))
            return floor, u, axis / size, -1 / size
        apart = np.linalg.norm(u - touched) > 0.05
        axis = u - touched if apart else np.linalg.eigh(square)[1][:, 0]
        axis = axis / np.linalg.norm(axis)
        return (
            floor,
            u,
            axis,
            float(axis @ (u + touched) / 2 - 0.2 * np.sign(axis @ u) * (not apart)),
        )


def _least_in_slabs(square: Floats, linear: Floats, slabs: list[_Slab]) -> tuple[float, Floats]:
    """In a slab, (axis · u − low)(axis · u − high) is at most 0, so any multiple may be added."""
    best, size = (
        _least_on_ball(square, linear),
        np.abs(square).sum(axis=1).max() + np.linalg.norm(linear),
    )
    if not slabs or not size:
        return best
    axes, low, high = map(np.array, zip(*slabs))
    scale = size / np.maximum(high - low, 1e-3)

    def dual(weights: Floats) -> tuple[float, Floats]:
        nonlocal best
        prices = scale * weights
        floor, u = _least_on_ball(
            square + (axes.T * prices) @ axes, linear - (prices * (low + high)) @ axes
        )
        floor += float(prices @ (low * high))
        best = max(best, (floor, u), key=lambda each: each[0])
        return -floor / size, -scale * (axes @ u - low) * (axes @ u - high) / size

    limits = {"maxfun": 25, "maxiter": 12}
    optimize.minimize(
        dual, np.full(len(low), 0.1), jac=True, bounds=[(0, 1e3)] * len(low), options=limits
    )
    return best


def _with(slabs: list[_Slab], new: _Slab) -> list[_Slab]:
    for i, old in enumerate(slabs):
        if np.array_equal(old.axis, new.axis):
            return [
                *slabs[:i],
                _Slab(old.axis, max(old.low, new.low), min(old.high, new.high)),
                *slabs[i + 1 :],
            ]
    return [*slabs, new]


def least_on_ellipsoid(
    hazards: sp.csr_array, part: Part, x: Floats, spread: Floats, nodes: int, enough: float
) -> tuple[Floats, float]:
    """The worst errors e found with e'(spread)⁻¹e ≤ 1, and a floor under plan x for all such, from
    so many parts of the ball, or as few as show a floor of `enough`."""
    used = np.flatnonzero(x)
    roots, axes = np.linalg.eigh(spread[np.ix_(used, used)])
    kept, edges = roots > 1e-15 * roots.max(initial=0), sp.csr_array(hazards[used].T * x[used])
    edges.eliminate_zeros()
    if not kept.any() or not part.form.weight[np.diff(edges.indptr) > 0].any():
        return np.zeros(len(x)), part.value(x) * (1 - 1e-12)
    problem = _Problem(edges, part, axes[:, kept] * np.sqrt(roots[kept]))
    problem.descend(problem.best)
    queue: list[Any] = [(0.0, 0, [], problem.best)]
    clock = running.get()
    for number in range(nodes):
        if queue[0][0] >= min(problem.value * (1 - _TOLERANCE), enough) or (
            number and clock and clock.expired()
        ):
            break
        before, _, slabs, u = heapq.heappop(queue)
        inside = all(low <= axis @ problem.best <= high for axis, low, high in slabs)
        floor, u, axis, at = problem.explore(slabs, problem.best if inside else u)
        for side, ends in enumerate([(-1.0, at := min(max(at, -0.999), 0.999)), (at, 1.0)]):
            own = _with(slabs, _Slab(axis, *ends))
            if all(low <= high for _, low, high in own):
                heapq.heappush(queue, (max(floor, before), 2 * number + side + 1, own, u))
    return spread[:, used] @ (axes[:, kept] / np.sqrt(roots[kept]) @ problem.best), queue[0][0]
