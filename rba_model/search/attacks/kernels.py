"""What each source is worth under priced attacks, and the planner's best reply to that.

`priced.py` has the argument and the symbols. Here s is a source, e an edge and t a target. A *move*
is one of the things that the adversary may do to an edge, and so a column of `Attacks.chance`.
Move 0 leaves the edge alone.

>>> import numpy as np, rba_model as rba
>>> p = np.random.default_rng(0).random((30, 200)) ** 20
>>> rba.Problem(rba.DNorm(rba.Bipartite(p), 0, 20), 8).solve(work_limit=0.2).gap < 0.2
True
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.heap import heapify, pop
from ...base.jit import helper, kernel, lean_kernel
from ...sets.separation.attacks import Attacks

# A cut has a row for each target, with these columns.
PIVOT = 0  # z
SLOPE = 1  # e^(−z)
CONSTANT = 2  # c
WEIGHT = 3  # w; where weights fall, the mixed weight w − θΔ
# The other three are for weights that fall. They turn an edge's worth at the mixed weight into its
# worth if the target's weight falls in full.
KEPT_SHARE = 4  # (w − Δ) / (w − θΔ)
FALL_CHARGE = 5  # (1 − θ)(λκ − Δc), or more where that could be negative
FALL_PENALTY = 6  # (1 − θ)κ, which is that charge's slope in λ
CUT_COLUMNS = 7

# The layers of a table of worths.
WORTH = 0  # with the price of the attack
MARGINAL = 1  # the worth's slope in the source's units
PENALTY = 2  # of the attack, which is the worth's slope in λ
TABLE_LAYERS = 3

# In place of a move: whichever is best for the adversary.
BEST_MOVE = -1

# At a smaller hazard, 1 − miss² would lose digits.
_LEAST_SQUARED_HAZARD = 0.01
# Added to a pivot, which may be 0, before dividing by it.
_PIVOT_PADDING = 1e-12
# Stands for no cost at all, in a ratio.
_FREE = 1e-200


class Mixture(NamedTuple):
    """Some amounts of sources, each of which is bought with some chance. All are per amount."""

    place: Ints  # of its source in the attacks' graph
    units: Floats
    share: Floats


class Limits(NamedTuple):
    """Where a knapsack ends: at the budget, with enough worth, or where more would leave
    head_start + worth < least_return · cost."""

    budget: float
    enough: float = math.inf
    least_return: float = 0.0
    head_start: float = 0.0


class Reply(NamedTuple):
    """The planner's best mixture of listed options."""

    worth: float
    cost: float
    marginal_return: float  # what the last of the money earns; 0 if no more is worth buying
    taken: Floats  # per listed option; each source's sum to 1


@helper
def _under_attack(
    attacks: Attacks,
    cut: Floats,
    e: int,
    units: float,
    price: float,
    first_move: int,
    end_move: int,
) -> tuple[float, int]:
    """The least of w · φ(h) + λ · penalty on one edge, and the move that gives it.

    The moves are those from `first_move` to before `end_move`.
    """
    t = attacks.head[e]
    least = math.inf
    best_move = first_move
    for move in range(first_move, end_move):
        hazard = attacks.hazard[e, move] * units
        miss = 1 - attacks.chance[e, move]
        if hazard <= cut[t, PIVOT]:
            phi = cut[t, SLOPE] * hazard
        elif units == 1:  # one unit or two need no exponential
            phi = attacks.chance[e, move] - cut[t, CONSTANT]
        elif units == 2 and hazard > _LEAST_SQUARED_HAZARD:
            phi = 1 - miss * miss - cut[t, CONSTANT]
        else:
            phi = -math.expm1(-hazard) - cut[t, CONSTANT]
        worth = cut[t, WEIGHT] * phi + price * attacks.penalty[e, move]
        if worth < least:
            least = worth
            best_move = move
    return least, best_move


@lean_kernel
def fill_worths(
    attacks: Attacks,
    cut: Floats,
    price: float,
    first_move: int,
    end_move: int,
    places: Ints,
    anchors: Floats,
    depth: Ints,
    table: Floats,
) -> None:
    """Write each source's worth, marginal worth and penalty at its first `depth` anchors.

    The adversary chooses among the moves from `first_move` to before `end_move`.

    - `cut` is targets × CUT_COLUMNS, and `anchors` is sources × anchors.
    - `places` and `depth` are per source. A place is in the attacks' graph, or −1 if there is none.
    - `table` is TABLE_LAYERS × sources × (1 + anchors). Its first column is left alone.
    """
    weights_fall = len(attacks.fall) > 0
    for s in range(len(places)):
        place = places[s]
        if place < 0:
            continue
        for anchor in range(depth[s]):
            units = anchors[s, anchor]
            total_worth = 0.0
            total_marginal = 0.0
            total_penalty = 0.0
            for e in range(attacks.start[place], attacks.start[place + 1]):
                t = attacks.head[e]
                worth, move = _under_attack(attacks, cut, e, units, price, first_move, end_move)
                penalty = attacks.penalty[e, move]

                # This is w · φ'(h): w e^(−z) up to the pivot, and w e^(−h) beyond. The second is
                # w (1 − c) − w · φ(h), which needs no new exponential.
                per_hazard = cut[t, WEIGHT] * cut[t, SLOPE]
                if attacks.hazard[e, move] * units > cut[t, PIVOT]:
                    per_hazard = cut[t, WEIGHT] * (1 - cut[t, CONSTANT]) - (worth - price * penalty)

                if weights_fall:
                    worth_if_fallen = cut[t, KEPT_SHARE] * worth + cut[t, FALL_CHARGE]
                    if worth_if_fallen < worth:
                        worth = worth_if_fallen
                        per_hazard *= cut[t, KEPT_SHARE]
                        penalty = cut[t, FALL_PENALTY]

                total_worth += worth
                total_marginal += max(per_hazard, 0.0) * attacks.hazard[e, move]
                total_penalty += penalty
            table[WORTH, s, anchor + 1] = total_worth
            table[MARGINAL, s, anchor + 1] = total_marginal
            table[PENALTY, s, anchor + 1] = total_penalty


@kernel
def coverage(attacks: Attacks, cut: Floats, price: float, mixture: Mixture, moves: Ints) -> Floats:
    """Per target, Σ share · min(h / z, 1) over the mixture's edges to it.

    The cut's slope in z has the sign of 1 less this, so a pivot should rise where this is above 1.
    `cut` is targets × CUT_COLUMNS. `moves` has, per amount, the move on its edges or BEST_MOVE.
    """
    covered = np.zeros(len(cut))
    for i in range(len(mixture.place)):
        place = mixture.place[i]
        units = mixture.units[i]
        if moves[i] == BEST_MOVE:
            first_move = 0
            end_move = attacks.hazard.shape[1]
        else:
            first_move = moves[i]
            end_move = first_move + 1
        for e in range(attacks.start[place], attacks.start[place + 1]):
            t = attacks.head[e]
            _, move = _under_attack(attacks, cut, e, units, price, first_move, end_move)
            hazard = attacks.hazard[e, move] * units
            covered[t] += mixture.share[i] * min(hazard / (cut[t, PIVOT] + _PIVOT_PADDING), 1.0)
    return covered


@kernel
def worth_by_target(attacks: Attacks, cut: Floats, price: float, mixture: Mixture) -> Floats:
    """Each target's part of the bound on a mixture, under attacks on edges.

    `cut` is targets × CUT_COLUMNS.
    """
    worths = cut[:, WEIGHT] * cut[:, CONSTANT]
    move_count = attacks.hazard.shape[1]
    for i in range(len(mixture.place)):
        place = mixture.place[i]
        for e in range(attacks.start[place], attacks.start[place + 1]):
            worth, _ = _under_attack(attacks, cut, e, mixture.units[i], price, 0, move_count)
            worths[attacks.head[e]] += mixture.share[i] * worth
    return worths


@kernel
def best_reply(
    start: Ints, cost: Floats, worth: Floats, limits: Limits
) -> tuple[float, float, float, Floats]:
    """The multiple-choice knapsack in fractions (Sinha and Zoltners 1979).

    Each source begins at its first option, and may be upgraded along the upper hull of its options'
    costs and worths. Upgrades are bought in the order of their worth per cost, until one of the
    `limits` is met. Returns the fields of a `Reply`.

    `cost` and `worth` are per listed option. Source s has those from `start[s]` to before
    `start[s + 1]`, and their costs never fall.
    """
    taken = np.zeros(len(cost))
    total_worth = 0.0
    spent = 0.0

    # Find the hulls. Each upgrade goes from one option to another, and has a worth per cost.
    from_option = np.empty(len(cost), np.int64)
    to_option = np.empty(len(cost), np.int64)
    density = np.empty(len(cost))
    upgrades = 0
    for s in range(len(start) - 1):
        taken[start[s]] = 1.0
        total_worth += worth[start[s]]
        spent += cost[start[s]]
        first_upgrade = upgrades
        hull_end = start[s]
        for option in range(start[s] + 1, start[s + 1]):
            if worth[option] <= worth[hull_end]:
                continue
            slope = (worth[option] - worth[hull_end]) / max(cost[option] - cost[hull_end], _FREE)
            # Slopes must fall along a hull, so drop the upgrades that are no steeper than this.
            while upgrades > first_upgrade and slope >= density[upgrades - 1]:
                upgrades -= 1
                hull_end = from_option[upgrades]
                more_cost = max(cost[option] - cost[hull_end], _FREE)
                slope = (worth[option] - worth[hull_end]) / more_cost
            from_option[upgrades] = hull_end
            to_option[upgrades] = option
            density[upgrades] = slope
            upgrades += 1
            hull_end = option

    # Buy the steepest first. Only the last that is bought can be a fraction.
    queue = np.arange(upgrades)
    heapify(queue, upgrades, density)
    for waiting in range(upgrades, 0, -1):
        upgrade = pop(queue, waiting, density)
        more_cost = cost[to_option[upgrade]] - cost[from_option[upgrade]]
        more_worth = worth[to_option[upgrade]] - worth[from_option[upgrade]]
        share = min((limits.enough - total_worth) / more_worth, 1.0)
        if more_cost > 0:
            share = min((limits.budget - spent) / more_cost, share)
        loss = limits.least_return * more_cost - more_worth
        if loss > 0:
            share = min(
                (limits.head_start + total_worth - limits.least_return * spent) / loss, share
            )
        share = max(share, 0.0)
        taken[from_option[upgrade]] -= share
        taken[to_option[upgrade]] += share
        total_worth += share * more_worth
        spent += share * more_cost
        if share < 1:
            return total_worth, spent, density[upgrade], taken
    return total_worth, spent, 0.0, taken
