"""The adversary's budget shared out among a few heavy targets, by a dynamic programme.

A price on the budget leaves one target between two attacks (`hulls.py`, whose words are used here).
That loosens the floor if the target weighs much. So here each heavy target is a *group* of its own,
whose loss follows its chain, and only the light ones together follow their hulls.

The budget is cut into cells. Rounded down to whole cells, any attack's spends on the groups still
fit the budget, and each has lost less than one cell. So the most that can be lost, when each group
is granted one more cell, gives a floor.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.work import count_work
from .knapsack import SharedBudget

# Each group can cost the floor one cell, so the cells must be many more than the groups.
_HEAVY_TARGETS = 24
_CELLS = 4_200
# The member's cells are this share narrower, so that rounding cannot take it over the budget.
_ROUNDING = 1e-10
_WORK_PER_MOVE = 200


class Moves(NamedTuple):
    """Each array has an entry for each move."""

    target: Ints
    cost: Floats
    drop: Floats  # in the target's exposure
    rate: Floats  # of its stretch


class Attack(NamedTuple):
    most_loss: float  # that any attack within the budget can cause
    moves: Ints  # those that a member makes, which begin their chains


def attack_by_cells(moves: Moves, least_exposure: Floats, weights: Floats, spare: float) -> Attack:
    """`least_exposure` is per target, after all its moves. The adversary may spend `spare`."""
    targets = len(weights)
    whole_loss = np.bincount(moves.target, moves.cost * moves.rate, targets)
    heavy = np.argsort(-whole_loss, kind="stable")[:_HEAVY_TARGETS]
    heavy = heavy[whole_loss[heavy] > 0]
    steepest_first = np.argsort(-moves.drop / moves.cost, kind="stable")
    target_in_order = moves.target[steepest_first]
    spends = spare / _CELLS * np.arange(_CELLS + 2)
    count_work(_WORK_PER_MOVE * len(moves.cost) + len(heavy) * _CELLS**2 / 2)

    light = steepest_first[~np.isin(target_in_order, heavy)]
    light = light[np.argsort(-moves.rate[light], kind="stable")]
    groups = [light]
    along_hulls = _running_total(moves.cost[light] * moves.rate[light])
    losses = [np.interp(spends, _running_total(moves.cost[light]), along_hulls)]
    for target in heavy:
        chain = steepest_first[target_in_order == target]
        # From the end backwards, exposures are sums and lose no digits.
        exposures = least_exposure[target] + _running_total(moves.drop[chain][::-1])[::-1]
        exposure = np.interp(spends, _running_total(moves.cost[chain]), exposures)
        groups.append(chain)
        losses.append(weights[target] * (np.expm1(-exposure) - np.expm1(-exposures[0])))

    shared = SharedBudget([-loss[1:] for loss in losses])
    made = []
    for group, cells in zip(groups, shared.split(_CELLS)):
        is_paid_for = np.cumsum(moves.cost[group]) <= spends[cells] * (1 - _ROUNDING)
        made.append(group[is_paid_for])
    return Attack(-float(shared.least[-1]), np.concatenate(made))


def _running_total(amounts: Floats) -> Floats:
    return np.append(0.0, np.cumsum(amounts))
