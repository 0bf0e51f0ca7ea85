"""Constrained continuous submodular minimisation (Staib and Jegelka 2017, section 3.1).

Minimise a falling submodular function H(x) on a box, subject to Σ_i R_i(x_i) ≤ γ.

Each coordinate is cut into *steps* of at most δ, and a point of the grid is a prefix of each
coordinate's steps. Step j costs a_j of the budget. The base polytope of H holds vectors w, with one
entry for each step, for which H(start) + Σ_{j taken} w_j ≤ H at every point of the grid.

Pairwise Frank–Wolfe maximises the dual of one convex problem over that polytope. Its gradient ρ is
the weighted isotonic regression of −w / a, and its linear oracle is Bach's (2015) greedy algorithm.
At the optimum, the steps with ρ_j > λ minimise H + λ R, for every price λ at once.

Any w in the polytope gives a bound, by a knapsack. So the bounds here hold however early
Frank–Wolfe stops.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, apply, dot
from ...base.clock import Clock
from ...base.work import OVERHEAD, count_work
from ...core.limits.segments import pool_adjacent
from ...storage import Stored
from .grid import Grid, Objective, positive, reachable

# The vertices of which w is a mixture: how many are kept, within a limit on their entries.
_FEWEST_ATOMS = 3
_MOST_ATOMS = 40
_ATOM_ENTRIES = 30_000_000
# A grid with about this many steps is quick to solve, and so can be branched on.
_QUICK_STEPS = 20_000
# The steps on each coordinate: of the whole box, and of a part of it.
_FEWEST_STEPS = 8
_MOST_STEPS = 400
_MOST_STEPS_OF_A_PART = 60
_BOUND_EVERY = 5  # iterations, since a knapsack costs as much as one
# Frank–Wolfe stops once what it leaves open is this share of what the grid's width does.
_GRID_SHARE = 0.2
_MOST_LENGTHENING = 20  # of a step that is safe but too short
_BISECTIONS = 30
_WORK_PER_STEP = 150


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


class _PairwiseFrankWolfe:
    """A point `w` of the base polytope, held as a mixture of its vertices."""

    def __init__(self, objective: Objective, grid: Grid) -> None:
        self._objective = objective
        self._grid = grid
        self.weights = positive(grid.cost)
        # Begin with the order in which all coordinates move together.
        steps_taken = np.arange(len(grid.cost)) + 1 - grid.first[grid.owner]
        self.w = self.greedy(-steps_taken / grid.sizes[grid.owner])[1]
        self._atoms = [self.w.copy()]
        self._shares = [1.0]

    def gradient(self, w: Floats) -> Floats:
        """ρ, which never rises along a coordinate's steps."""
        rho = -w / self.weights
        pool_adjacent(self._grid.first, rho, self.weights)
        return rho

    def greedy(self, rho: Floats) -> tuple[Ints, Floats]:
        """The steps by falling ρ, and the vertex that has what each does to H in that order."""
        grid = self._grid
        order = np.argsort(-rho, kind="stable")
        vertex = np.empty(len(order))
        vertex[order] = self._objective.chain(grid.start, grid.owner[order], grid.position[order])
        return order, vertex

    def step(self, rho: Floats, vertex: Floats) -> None:
        """Move weight from the worst atom to this vertex."""
        atoms = self._atoms
        shares = self._shares
        if len(self.w) < _QUICK_STEPS:
            away = int(np.argmin(apply(np.array(atoms), rho)))
        else:  # without a copy of them all
            away = int(np.argmin([dot(atom, rho) for atom in atoms]))
        direction = vertex - atoms[away]
        length = self._step_length(rho, direction, shares[away])
        self.w = self.w + length * direction
        atoms.append(vertex)
        shares.append(length)
        shares[away] -= length
        if shares[away] <= 1e-15:
            del atoms[away], shares[away]
        if len(atoms) > max(min(_ATOM_ENTRIES // len(self.w), _MOST_ATOMS), _FEWEST_ATOMS):
            both = shares[0] + shares[1]  # the mixture of two atoms is still in the polytope
            atoms[:2] = [(shares[0] * atoms[0] + shares[1] * atoms[1]) / both]
            shares[:2] = [both]

    def _step_length(self, rho: Floats, direction: Floats, longest: float) -> float:
        slope = dot(rho, direction)
        # The dual's curvature along the direction is at most this; pooling often makes it less.
        curvature = dot(direction / self.weights, direction)
        length = min(slope / curvature, longest)
        if length < longest:
            slope_there = dot(self.gradient(self.w + length * direction), direction)
            if 0 < slope_there < slope:  # a secant step
                length *= min(slope / (slope - slope_there), _MOST_LENGTHENING)
        return min(length, longest)


def _minimum_on_grid(
    objective: Objective, grid: Grid, tolerance: float, iterations: int, clock: Clock
) -> tuple[Minimum, Floats]:
    """With the next point on the path of minimisers, which is over budget."""
    at_start = objective.function(grid.start)
    # A point inside a cell costs at least the cell's near end and is worth at least its far end.
    near_end_costs = np.roll(grid.cost, 1)
    near_end_costs[grid.heads] = 0
    method = _PairwiseFrankWolfe(objective, grid)
    best_value = math.inf
    box_bound = grid_bound = -math.inf
    for iteration in range(1, iterations + 1):
        w = method.w
        count_work(4 * OVERHEAD + _WORK_PER_STEP * len(w))
        rho = method.gradient(w)
        order, vertex = method.greedy(rho)

        # Thresholding ρ takes the steps in this order, for as long as the budget lasts.
        spent = np.cumsum(grid.cost[order])
        affordable = int(np.searchsorted(spent, grid.spare * (1 - 1e-13), side="right"))
        value = at_start + float(vertex[order[:affordable]].sum())
        if value < best_value:
            best_value = value
            best_steps = order[:affordable]
            with_one_more = order[: affordable + 1]

        has_converged = dot(rho, vertex - w) <= 1e-12 * abs(dot(rho, w))
        is_last = has_converged or iteration == iterations or clock.expired()
        if is_last or iteration % _BOUND_EVERY == 1:
            grid_bound = max(grid_bound, at_start + grid.knapsack(w, grid.cost))
            box_bound = max(box_bound, at_start + grid.knapsack(w, near_end_costs))
            enough = max(tolerance * abs(best_value), _GRID_SHARE * (grid_bound - box_bound))
            if is_last or best_value - grid_bound <= enough:
                break
        method.step(rho, vertex)

    price = 0.0
    over_budget = grid.point(order)
    if affordable < len(order):
        price = max(float(rho[order[affordable]]), 0.0)
        over_budget = grid.point(np.flatnonzero(rho >= price * (1 - 1e-3)))  # with near ties
    # The paper's H(x(λ+)), less what Frank–Wolfe leaves unproven about x(λ+) being a minimiser.
    priced_bound = (
        at_start
        + float(np.minimum(price - rho, 0) @ method.weights)
        - price * float((method.weights - grid.cost).sum())
    )
    overspent = float(grid.cost[order[: affordable + 1]].sum())
    path_bound = priced_bound - price * max(overspent, grid.spare)

    x = _use_up(objective, grid.point(best_steps), grid.point(with_one_more))
    value = objective.function(x)
    rounding = 1e-12 * (abs(at_start) + float(np.abs(w).sum()))
    minimum = Minimum(
        x=x,
        value=value,
        bound=min(box_bound - rounding, value),
        path_bound=min(path_bound - rounding, best_value),
        lagrangian_bound=min(grid_bound - rounding, best_value),
        price=price,
        iterations=iteration,
        rho=rho,
    )
    return minimum, over_budget


def _use_up(objective: Objective, within: Floats, beyond: Floats) -> Floats:
    """The farthest point within the budget on the way from one point to another."""
    for _ in range(_BISECTIONS):
        middle = (within + beyond) / 2
        if objective.penalty(middle).sum() <= objective.gamma:
            within = middle
        else:
            beyond = middle
    return within


class _Part(NamedTuple):
    """A box from `near` to `far`, solved."""

    near: Floats
    far: Floats
    minimum: Minimum
    over_budget: Floats  # the next point on its path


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

    def solve(near: Floats, far: Floats, steps: int) -> _Part:
        far = reachable(objective, near, far)
        grid = Grid(objective, near, far, delta, steps)
        if not len(grid.cost):
            value = objective.function(near)
            only_point = Minimum(near, value, value, value, value, 0.0, 0, np.zeros(0))
            return _Part(near, far, only_point, near)
        minimum, over_budget = _minimum_on_grid(objective, grid, tolerance / 2, iterations, clock)
        # The function falls, so the far corner is a bound too.
        bound = max(minimum.bound, min(objective.function(far), minimum.value))
        return _Part(near, far, replace(minimum, bound=bound), over_budget)

    moving = max(int((end != start).sum()), 1)
    steps = int(np.clip(_QUICK_STEPS // moving, _FEWEST_STEPS, _MOST_STEPS))
    root = solve(start, end, steps)
    best = root.minimum
    span = np.maximum(np.abs(root.far - start), 1e-300)
    queue = [(best.bound, 0, root)]
    if len(best.rho) > _QUICK_STEPS:
        branches = 0
    for number in range(1, branches, 2):
        bound, _, part = queue[0]
        if best.value - bound <= tolerance * abs(best.value) or clock.expired():
            break
        # Split where the path jumps over the budget; failing that, the widest coordinate.
        width = np.abs(part.far - part.near)
        jump = np.abs(part.over_budget - part.minimum.x)
        coordinate = int(np.argmax((jump + 0.1 * width) / span))
        if width[coordinate] <= (delta or 0):
            break
        heapq.heappop(queue)
        for side, (near, far) in enumerate(_halves(part, coordinate)):
            if objective.penalty(near).sum() <= objective.gamma:
                half = solve(near, far, min(steps, _MOST_STEPS_OF_A_PART))
                if half.minimum.value < best.value:
                    best = half.minimum
                heapq.heappush(queue, (max(half.minimum.bound, bound), number + side, half))
    return replace(root.minimum, x=best.x, value=best.value, bound=min(queue[0][0], best.value))


def _halves(part: _Part, coordinate: int) -> list[tuple[Floats, Floats]]:
    middle = (part.near[coordinate] + part.far[coordinate]) / 2
    far_of_first = part.far.copy()
    far_of_first[coordinate] = middle
    near_of_second = part.near.copy()
    near_of_second[coordinate] = middle
    return [(part.near, far_of_first), (near_of_second, part.far)]
