"""The bundle method's step: max_u min_i (c_i + g_i·u) − Σ_j (u_j − centre_j)² / 2 reach_j.

u lies in the unit box, does not rise along a chain, and meets a few linear rows. The dual has a
price for each cut (they sum to 1) and each row, and is solved by damped Newton steps.

At given prices, u is centre + reach · (prices @ rows), pooled along the chains and clipped to the
box. The dual's slope in a price is then that row's height at u. Below, `rows` is count × size, for
`count` cuts and rows and `size` entries of u.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Flags, Floats, Ints, blend
from ...base.jit import lean_kernel, subroutine
from ..limits.segments import longest_chain, pool, pool_adjacent

# The rows of `vectors`, which is 6 × size: u; prices @ rows; how a step of the prices changes that;
# 1 / reach; the centre; and the reach.
U, PUSH, TURN, MASS, CENTRE, REACH = range(6)
# The rows of `columns`, which is 5 × count: the dual's slope; its least over the cuts; a row's
# curvature if no entry of u were clipped; the step of the prices; and room for work.
SLOPE, FLOOR, FULL, STEP, SCRATCH = range(5)

_NEWTON_STEPS = 60
_LINE_TRIALS = 61
_FIRST_DAMPING = 1e-6
_LEAST_DAMPING = 1e-9
# The prices are optimal once the cuts that they mix are this level, and the rows this nearly met.
_LEVEL_CUTS = 1e-11
_MET_ROWS = 1e-13
# A line search ends where the slope, as a share of its first, is between these.
_OVERSHOOT = -1e-3
_UNDERSHOOT = 0.2


@subroutine
def _solve_in_place(system: Floats, size: int) -> None:
    """Gaussian elimination; column `size` holds the right side, and then the answer."""
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(system[row, column]) > abs(system[best, column]):
                best = row
        for j in range(column, size + 1):
            system[column, j], system[best, j] = system[best, j], system[column, j]
        for row in range(column + 1, size):
            factor = system[row, column] / system[column, column]
            for j in range(column, size + 1):
                system[row, j] -= factor * system[column, j]
    for row in range(size - 1, -1, -1):
        for j in range(row + 1, size):
            system[row, size] -= system[row, j] * system[j, size]
        system[row, size] /= system[row, row]


@lean_kernel
def _newton_step(
    hessian: Floats,
    pull: Floats,
    prices: Floats,
    cuts: int,
    step: Floats,
    free: Flags,
    chosen: Ints,
    system: Floats,
) -> None:
    """Minimise ½ step'H step + pull·step, keeping the prices valid, by an active-set method.

    Prices stay at least 0, and those of the first `cuts` keep their sum. `pull` is kept as the
    gradient at the step so far. `free`, `chosen` and `system` are room for work.
    """
    count = len(prices)
    for i in range(count):
        free[i] = prices[i] > 0
        step[i] = 0.0
    for _ in range(3 * count + 10):
        # Solve for the free prices, with one more row and a multiplier for the cuts' sum.
        size = 0
        for i in range(count):
            if free[i]:
                chosen[size] = i
                size += 1
        for a in range(size):
            for b in range(size):
                system[a, b] = hessian[chosen[a], chosen[b]]
            system[a, size] = system[size, a] = 1.0 if chosen[a] < cuts else 0.0
            system[a, size + 1] = -pull[chosen[a]]
        system[size, size] = system[size, size + 1] = 0.0
        _solve_in_place(system, size + 1)

        # Go that way until some price reaches 0.
        length = 1.0
        blocking = -1
        for a in range(size):
            i = chosen[a]
            change = system[a, size + 1]
            if not np.isfinite(change):
                return
            if prices[i] + step[i] + length * change < 0:
                length = max(-(prices[i] + step[i]) / change, 0.0)
                blocking = i
        for a in range(size):
            step[chosen[a]] += length * system[a, size + 1]
            for i in range(count):
                pull[i] += hessian[chosen[a], i] * length * system[a, size + 1]
        if blocking >= 0:
            free[blocking] = False
            step[blocking] = -prices[blocking]
            continue

        # Free the price that would gain most by rising from 0.
        entering = -1
        steepest = -1e-14
        for i in range(count):
            reduced = pull[i] + (system[size, size + 1] if i < cuts else 0.0)
            if not free[i] and reduced < steepest:
                entering = i
                steepest = reduced
        if entering < 0:
            return
        free[entering] = True


@lean_kernel
def _linearise(
    rows: Floats,
    offsets: Floats,
    cuts: int,
    prices: Floats,
    vectors: Floats,
    columns: Floats,
    hessian: Floats,
    damping: float,
) -> bool:
    """Write the dual's slope and Hessian; False if the prices are already optimal."""
    count, size = rows.shape
    lowest = np.inf
    mixture = unmet = 0.0
    for i in range(count):
        total = offsets[i]
        for j in range(size):
            total += rows[i, j] * vectors[U, j]
        columns[SLOPE, i] = total
        if i < cuts:
            lowest = min(lowest, total)
            mixture += prices[i] * total
        else:  # a row must hold, and have no price if it is slack
            unmet = max(max(unmet, -total), total * min(prices[i], 1.0))
    if mixture - lowest < _LEVEL_CUTS and unmet < _MET_ROWS:
        return False
    column = columns[SCRATCH]
    for j in range(size):
        if 0 < vectors[U, j] < 1:  # a clipped entry does not move with the prices
            for a in range(count):
                column[a] = rows[a, j]
            for a in range(count):
                scaled = column[a] * vectors[REACH, j]
                if scaled != 0:
                    for b in range(count):
                        hessian[a, b] += scaled * column[b]
    for a in range(count):
        hessian[a, a] += damping * 1e-3 * (hessian[a, a] + columns[FULL, a]) + 1e-300
        column[a] = columns[SLOPE, a]
        columns[FLOOR, a] = lowest if a < cuts else 0.0
    return True


@lean_kernel
def _line_search(
    rows: Floats,
    offsets: Floats,
    prices: Floats,
    vectors: Floats,
    columns: Floats,
    chains: Ints,
    blocks: Floats,
) -> float:
    """Move the prices along their step, and u with them. Returns how far; −1 if nothing is won."""
    count, size = rows.shape
    u = vectors[U]
    push = vectors[PUSH]
    turn = vectors[TURN]
    # The dual's slope along the step: at its start, and the part that does not depend on u.
    first_slope = fixed_slope = 0.0
    for i in range(count):
        step = columns[STEP, i]
        first_slope += step * (columns[SLOPE, i] - columns[FLOOR, i])
        fixed_slope += step * (offsets[i] - columns[FLOOR, i])
        if step != 0:
            for j in range(size):
                turn[j] += step * rows[i, j]
    if not first_slope < 0:
        return -1.0
    # The dual is convex along the step: close in on where its slope changes sign, by secants and
    # halvings in turn.
    near = 0.0
    far = length = 1.0
    slope_near = first_slope
    slope_far = 0.0
    for trial in range(_LINE_TRIALS):
        if trial:
            share = slope_near / (slope_near - slope_far) if trial % 2 else 0.5
            length = near + (far - near) * share
        for j in range(size):
            u[j] = vectors[CENTRE, j] + vectors[REACH, j] * (push[j] + length * turn[j])
        if len(blocks) > 1:
            pool(chains, u, vectors[MASS], blocks)
        slope = 0.0
        for j in range(size):
            u[j] = min(max(u[j], 0.0), 1.0)
            slope += turn[j] * u[j]
        slope += fixed_slope
        is_far_enough = trial == 0 or slope >= _UNDERSHOOT * first_slope
        if is_far_enough and slope <= _OVERSHOOT * first_slope:
            break
        if slope > 0:
            far = length
            slope_far = slope
        else:
            near = length
            slope_near = slope
    for i in range(count):
        prices[i] = max(prices[i] + length * columns[STEP, i], 0.0)
    for j in range(size):
        push[j] += length * turn[j]
        turn[j] = 0.0
    return length


def proximal_step(
    rows: Floats,
    offsets: Floats,
    cuts: int,
    centre: Floats,
    reach: Floats,
    chains: Ints,
    prices: Floats,
) -> Floats:
    """The step's u, with `prices` improved in place.

    The first `cuts` rows are cuts; each other one demands offsets[i] + rows[i]·u ≥ 0.
    """
    # As one kernel that allocates its own arrays, this takes twice as long to compile.
    count, size = rows.shape
    vectors = np.zeros((6, size))
    vectors[CENTRE] = centre
    vectors[REACH] = reach
    vectors[PUSH] = blend(prices, rows)
    vectors[U] = centre + reach * vectors[PUSH]
    u: Floats = vectors[U]
    longest = longest_chain(chains)
    blocks = np.empty((longest, 3))
    if longest > 1:
        with np.errstate(divide="ignore", over="ignore"):
            vectors[MASS] = 1 / reach
        pool_adjacent(chains, u, vectors[MASS])
    u.clip(0.0, 1.0, out=u)

    columns = np.zeros((5, count))
    columns[FULL] = np.einsum("ij,ij,j->i", rows, rows, reach)
    free = np.empty(count, bool)
    chosen = np.empty(count, np.int64)
    system = np.empty((count + 1, count + 2))
    damping = _FIRST_DAMPING
    for _ in range(_NEWTON_STEPS):
        hessian = np.zeros((count, count))
        if not _linearise(rows, offsets, cuts, prices, vectors, columns, hessian, damping):
            break
        _newton_step(hessian, columns[SCRATCH], prices, cuts, columns[STEP], free, chosen, system)
        length = _line_search(rows, offsets, prices, vectors, columns, chains, blocks)
        if length < 0:
            break
        damping = max(damping * 0.1, _LEAST_DAMPING) if length == 1 else min(damping * 10, 1.0)
    return u
