"""Constrained continuous submodular minimisation (Staib and Jegelka 2017, section 3.1).

Each coordinate is cut into steps of at most δ. Pairwise Frank–Wolfe maximises the dual of one
convex problem over the base polytope, with Bach's (2015) greedy algorithm as its linear oracle and
weighted isotonic regression as its gradient ρ; thresholding ρ gives the minimisers for all prices.

Any point w of the base polytope underestimates the function on the whole grid, so the bounds here
hold however early Frank–Wolfe stops.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...base.arrays import Floats, Ints, apply, dot
from ...base.clock import Clock
from ...base.work import OVERHEAD, count_work
from ...core.limits.segments import pool_adjacent
from ...storage import Stored
from .grid import Grid, Objective, positive, reachable

_ATOM_ENTRIES = 30_000_000


@dataclass(frozen=True)
class Minimum(Stored):
    """The outcome of `minimize_submodular`: bound ≤ the true minimum ≤ value.

    Attributes
    ----------
    x, value, bound : array, float, float
        The best point found, the function there, and a bound under every point.
    path_bound, lagrangian_bound : float
        Staib and Jegelka's (2017) two lower bounds, on the *grid's* minimum.
    rho, price : array, float
        The steps' prices, and the threshold on them.
    iterations : int
        Frank–Wolfe steps taken.

    Examples
    --------
    >>> from rba_model import minimize_submodular
    >>> found = minimize_submodular(lambda x: 1 - x[0], 0, 1, lambda x: x, 0.25, delta=0.1)
    >>> found.bound <= 0.75, round(found.value, 6), round(found.lagrangian_bound, 6)
    (True, 0.75, 0.75)
    """

    x: Floats
    value: float
    bound: float
    path_bound: float
    lagrangian_bound: float
    price: float
    iterations: int
    rho: Floats = field(repr=False)


def _frank_wolfe(
    objective: Objective, grid: Grid, tolerance: float, iterations: int, clock: Clock
) -> tuple[Minimum, Floats]:
    """The minimum on one grid, and the next point on the path, which is over budget."""
    top = objective.function(grid.start)
    weights = positive(grid.cost)
    # A point inside a cell costs at least the cell's near end and is worth at least its far end.
    lenient = np.roll(grid.cost, 1)
    lenient[grid.heads] = 0

    def prices(w: Floats) -> Floats:
        rho = -w / weights
        pool_adjacent(grid.first, rho, weights)
        return rho

    def greedy(rho: Floats) -> tuple[Ints, Floats]:
        order = np.argsort(-rho, kind="stable")
        vertex = np.empty(len(order))
        vertex[order] = objective.chain(grid.start, grid.owner[order], grid.position[order])
        return order, vertex

    evenly = (grid.first[grid.owner] - np.arange(len(weights)) - 1) / grid.sizes[grid.owner]
    w = greedy(evenly)[1]
    atoms, shares = [w.copy()], [1.0]
    best, taken = math.inf, np.zeros(0, np.int64)
    bound = lagrangian = -math.inf
    for iteration in range(1, iterations + 1):
        count_work(4 * OVERHEAD + 150 * len(w))
        rho = prices(w)
        order, vertex = greedy(rho)
        fits = int(
            np.searchsorted(np.cumsum(grid.cost[order]), grid.spare * (1 - 1e-13), side="right")
        )
        found = top + float(vertex[order[:fits]].sum())
        if found < best:
            best, taken = found, order[: fits + 1]
            kept = fits
        progress = dot(rho, vertex - w)
        settled = progress <= 1e-12 * abs(dot(rho, w))
        last = settled or iteration == iterations or clock.expired()
        if last or iteration % 5 == 1:
            lagrangian = max(lagrangian, top + grid.knapsack(w, grid.cost))
            bound = max(bound, top + grid.knapsack(w, lenient))
            if last or best - lagrangian <= max(tolerance * abs(best), 0.2 * (lagrangian - bound)):
                break
        away = int(
            np.argmin(
                apply(np.array(atoms), rho)
                if len(w) < 20_000
                else [dot(atom, rho) for atom in atoms]
            )
        )
        direction = vertex - atoms[away]
        slope = dot(rho, direction)
        # The dual's curvature along the direction is at most this; pooling often makes it less.
        length = min(slope / dot(direction / weights, direction), shares[away])
        if length < shares[away]:
            remaining = dot(prices(w + length * direction), direction)
            if 0 < remaining < slope:
                length = min(length * min(slope / (slope - remaining), 20), shares[away])
        w = w + length * direction
        atoms.append(vertex)
        shares.append(length)
        shares[away] -= length
        if shares[away] <= 1e-15:
            del atoms[away], shares[away]
        if len(atoms) > max(min(_ATOM_ENTRIES // len(w), 40), 3):
            both = shares[0] + shares[1]  # the mixture of two atoms is still in the polytope
            atoms[:2], shares[:2] = [(shares[0] * atoms[0] + shares[1] * atoms[1]) / both], [both]
    price = max(float(rho[order[fits]]), 0.0) if fits < len(order) else 0.0
    # The paper's H(x(λ+)), less what Frank–Wolfe leaves unproven about x(λ+) being a minimiser.
    relaxed = (
        top
        + float(np.minimum(price - rho, 0) @ weights)
        - price * float((weights - grid.cost).sum())
    )
    path = relaxed - price * max(float(grid.cost[order[: fits + 1]].sum()), grid.spare)
    beyond = grid.point(np.flatnonzero(rho >= price * (1 - 1e-3)) if fits < len(order) else order)
    x = _use_up(objective, grid.point(taken[:kept]), grid.point(taken))
    value = objective.function(x)
    slop = 1e-12 * (abs(top) + float(np.abs(w).sum()))
    bounds = (
        min(each - slop, cap) for each, cap in ((bound, value), (path, best), (lagrangian, best))
    )
    return Minimum(x, value, *bounds, price, iteration, rho), beyond  # type: ignore[arg-type, call-arg]


def _use_up(objective: Objective, within: Floats, beyond: Floats) -> Floats:
    """The farthest point within the budget on the way from one point to another."""
    for _ in range(30):
        middle = (within + beyond) / 2
        if objective.penalty(middle).sum() <= objective.gamma:
            within = middle
        else:
            beyond = middle
    return within


def minimise(
    objective: Objective,
    start: Floats,
    end: Floats,
    delta: float | None,
    tolerance: float,
    iterations: int,
    branches: int,
    clock: Clock,
) -> Minimum:
    """The paper's method on the whole box, then on up to `branches` parts of it.

    Without `delta`, every part gets a fresh grid of equally many steps, so parts are ever finer.
    """
    most = int(np.clip(20_000 // max(int((end != start).sum()), 1), 8, 400))

    def solve(near: Floats, far: Floats, most: int) -> tuple[Minimum, Floats, Floats]:
        far = reachable(objective, near, far)
        grid = Grid(objective, near, far, delta, most)
        if not len(grid.cost):
            value = objective.function(near)
            return Minimum(near, value, value, value, value, 0.0, 0, np.zeros(0)), near, far
        found, beyond = _frank_wolfe(objective, grid, tolerance / 2, iterations, clock)
        return (
            replace(found, bound=max(found.bound, min(objective.function(far), found.value))),
            beyond,
            far,
        )

    root, beyond, end = solve(start, end, most)
    best, span = root, np.maximum(np.abs(end - start), 1e-300)
    queue = [(root.bound, 0, start, end, root.x, beyond)]
    for branch in range(1, branches if len(root.rho) <= 20_000 else 0, 2):
        bound, _, near, far, x, beyond = queue[0]
        if best.value - bound <= tolerance * abs(best.value) or clock.expired():
            break
        width = np.abs(far - near)
        # Split where the path jumps over the budget; failing that, the widest coordinate.
        i = int(np.argmax((np.abs(beyond - x) + 0.1 * width) / span))
        if width[i] <= (delta or 0):
            break
        heapq.heappop(queue)
        inner, outer = far.copy(), near.copy()
        inner[i] = outer[i] = (near[i] + far[i]) / 2
        for side, (low, high) in enumerate([(near, inner), (outer, far)]):
            if objective.penalty(low).sum() <= objective.gamma:
                part, beyond, high = solve(low, high, min(most, 60))
                best = min(best, part, key=lambda found: found.value)
                heapq.heappush(
                    queue, (max(part.bound, bound), branch + side, low, high, part.x, beyond)
                )
    return replace(root, x=best.x, value=best.value, bound=min(queue[0][0], best.value))
