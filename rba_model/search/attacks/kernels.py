"""What each source is worth under priced attacks, and the planner's best reply to that."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.jit import helper, kernel, lean_kernel
from ...sets.separation.attacks import Attacks

# The columns of a cut.
PIVOT, SLOPE, CONSTANT, WEIGHT, FALLEN, TOLL, UNPAID = range(7)
# The rows of a table of worths.
WORTH, MARGINAL, PENALTY = range(3)
# Stands for no cost at all, in a ratio.
_FREE = 1e-200


class Reply(NamedTuple):
    """The planner's best mixture of listed options."""

    worth: float
    cost: float
    price: float  # what the last of the money earns
    taken: Floats  # per listed option; each source's sum to 1


@helper
def _under_attack(
    attacks: Attacks, cut: Floats, e: int, units: float, price: float, first: int, last: int
) -> tuple[float, int]:
    """An edge's least worth, with the price of the attack, over the options from `first` to before
    `last`; and which option that is."""
    t = attacks.head[e]
    least = math.inf
    best = first
    for option in range(first, last):
        hazard = attacks.hazard[e, option] * units
        miss = 1 - attacks.chance[e, option]
        if hazard <= cut[t, PIVOT]:
            reach = cut[t, SLOPE] * hazard
        elif units == 1:
            reach = attacks.chance[e, option] - cut[t, CONSTANT]
        elif units == 2 and hazard > 0.01:  # with less, the subtraction would lose digits
            reach = 1 - miss * miss - cut[t, CONSTANT]
        else:
            reach = -math.expm1(-hazard) - cut[t, CONSTANT]
        worth = cut[t, WEIGHT] * reach + price * attacks.penalty[e, option]
        if worth < least:
            least = worth
            best = option
    return least, best


@lean_kernel
def fill_worths(
    attacks: Attacks,
    cut: Floats,
    price: float,
    options: tuple[int, int],
    sources: Ints,
    anchors: Floats,
    depth: Ints,
    table: Floats,
) -> None:
    """Write each source's worth, marginal worth and penalty at its first `depth` anchors.

    `cut` is targets × 7 and `anchors` is sources × anchors. `table` is 3 × sources × (1 + anchors),
    whose first column is left alone. `sources` has each one's place in the graph, or −1. The
    adversary chooses among the `options` from the first to before the second.
    """
    on_targets = len(attacks.fall) > 0
    for s in range(len(sources)):
        for j in range(depth[s] if sources[s] >= 0 else 0):
            units = anchors[s, j]
            total = marginal = penalty = 0.0
            for e in range(attacks.start[sources[s]], attacks.start[sources[s] + 1]):
                t = attacks.head[e]
                worth, option = _under_attack(attacks, cut, e, units, price, *options)
                paid = attacks.penalty[e, option]
                # The cut's slope here is the weight that is left: that of the pivot, or the edge's.
                left = cut[t, WEIGHT] * cut[t, SLOPE]
                if attacks.hazard[e, option] * units > cut[t, PIVOT]:
                    left = cut[t, WEIGHT] * (1 - cut[t, CONSTANT]) - (worth - price * paid)
                if on_targets and cut[t, FALLEN] * worth + cut[t, TOLL] < worth:
                    worth = cut[t, FALLEN] * worth + cut[t, TOLL]
                    left *= cut[t, FALLEN]
                    paid = cut[t, UNPAID]
                total += worth
                marginal += max(left, 0.0) * attacks.hazard[e, option]
                penalty += paid
            table[WORTH, s, j + 1] = total
            table[MARGINAL, s, j + 1] = marginal
            table[PENALTY, s, j + 1] = penalty


@kernel
def coverage(
    attacks: Attacks,
    cut: Floats,
    price: float,
    sources: Ints,
    units: Floats,
    shares: Floats,
    forced: Ints,
) -> Floats:
    """Per target, how often these amounts cover it, each with its share. It is 1 where the pivot is
    right for them. An amount's option is `forced`, or where that is −1, the adversary's choice."""
    cover = np.zeros(len(cut))
    for i in range(len(sources)):
        first = max(forced[i], 0)
        last = first + 1 if forced[i] >= 0 else attacks.hazard.shape[1]
        for e in range(attacks.start[sources[i]], attacks.start[sources[i] + 1]):
            t = attacks.head[e]
            option = _under_attack(attacks, cut, e, units[i], price, first, last)[1]
            hazard = attacks.hazard[e, option] * units[i]
            cover[t] += shares[i] * min(hazard / (cut[t, PIVOT] + 1e-12), 1.0)
    return cover


@kernel
def worth_by_target(
    attacks: Attacks, cut: Floats, price: float, sources: Ints, units: Floats, shares: Floats
) -> Floats:
    """Each target's part of the bound for these amounts, each with its share, under attacks on
    edges."""
    parts = cut[:, WEIGHT] * cut[:, CONSTANT]
    options = attacks.hazard.shape[1]
    for i in range(len(sources)):
        for e in range(attacks.start[sources[i]], attacks.start[sources[i] + 1]):
            worth = _under_attack(attacks, cut, e, units[i], price, 0, options)[0]
            parts[attacks.head[e]] += shares[i] * worth
    return parts


@kernel
def best_reply(
    start: Ints, cost: Floats, worth: Floats, budget: float, enough: float
) -> tuple[float, float, float, Floats]:
    """The multiple-choice knapsack in fractions (Sinha and Zoltners 1979): one option for each
    source, bought until the `budget` is spent or the worth is `enough`. Returns a `Reply`'s fields.

    A source's options are those from `start[s]` to `start[s + 1]`, and their costs never fall.
    """
    taken = np.zeros(len(cost))
    # Each source's upper hull, as moves from one option to the next.
    origin = np.empty(len(cost), np.int64)
    target = np.empty(len(cost), np.int64)
    density = np.empty(len(cost))
    moves = 0
    total = spent = 0.0
    for s in range(len(start) - 1):
        taken[start[s]] = 1.0
        total += worth[start[s]]
        spent += cost[start[s]]
        first_move = moves
        last = start[s]
        for k in range(start[s] + 1, start[s + 1]):
            if worth[k] <= worth[last]:
                continue
            slope = (worth[k] - worth[last]) / max(cost[k] - cost[last], _FREE)
            while moves > first_move and slope >= density[moves - 1]:
                moves -= 1
                last = origin[moves]
                slope = (worth[k] - worth[last]) / max(cost[k] - cost[last], _FREE)
            origin[moves] = last
            target[moves] = k
            density[moves] = slope
            moves += 1
            last = k
    for move in np.argsort(-density[:moves]):
        more_cost = cost[target[move]] - cost[origin[move]]
        more_worth = worth[target[move]] - worth[origin[move]]
        share = min((enough - total) / more_worth, 1.0)
        if more_cost > 0:
            share = min((budget - spent) / more_cost, share)
        share = max(share, 0.0)
        taken[origin[move]] -= share
        taken[target[move]] += share
        total += share * more_worth
        spent += share * more_cost
        if share < 1:
            return total, spent, density[move], taken
    return total, spent, 0.0, taken
