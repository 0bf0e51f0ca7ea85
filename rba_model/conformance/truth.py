"""What plans are truly worth, by plain formulas that share no code with the solver."""

from __future__ import annotations

import itertools

import numpy as np

from ..base.arrays import Floats

# The adversary's budget is shared out in steps of this size.
_STEP = 0.01
# Those steps leave `worst_dnorm_reach` too high by up to this share.
DNORM_ERROR = 1e-4


def reach(p: Floats, weights: Floats | float, x: Floats) -> float:
    """Σ_t w_t (1 − Π_s (1 − p_st)^x_s), accurate for tiny p."""
    with np.errstate(divide="ignore"):
        log_miss = x[x > 0] @ np.log1p(-p[x > 0])
    return float((weights * -np.expm1(log_miss)).sum())


def expected_reach(alpha: Floats, beta: Floats, x: Floats) -> float:
    """For whole units, with p ~ Beta(alpha, beta) on the edges where alpha is above 0."""
    miss = np.ones(alpha.shape[1])
    for source, units in enumerate(x.astype(int).tolist()):
        for trial in range(units):
            miss *= (beta[source] + trial) / (alpha[source] + beta[source] + trial)
    return float((1 - miss).sum())


def _cheapest_split(first: Floats, second: Floats) -> Floats:
    """For each budget, the least sum over the ways to share it between two."""
    budgets = np.arange(len(first))
    # Each row is a budget, and each column is the part of it that the first takes.
    remainder = budgets[:, None] - budgets
    least: Floats = np.where(remainder >= 0, first + second[remainder], np.inf).min(axis=1)
    return least


def worst_dnorm_reach(p: Floats, weights: Floats, gamma: float, x: Floats) -> float:
    """When chances fall towards 0 by shares that sum to gamma, by dynamic programming."""
    # Each array is indexed by the number of steps that the adversary spends.
    spent = _STEP * np.arange(round(gamma / _STEP) + 1)
    kept_share = np.maximum(1 - spent, 0.0)
    least_reach = np.zeros(len(spent))
    for chances, weight in zip(p.T, weights):
        # A target's exposure, −log of its chance to be missed, is a sum over its edges.
        least_exposure = np.zeros(len(spent))
        for source in np.flatnonzero(chances * x):
            edge_exposure = -x[source] * np.log1p(-chances[source] * kept_share)
            least_exposure = _cheapest_split(least_exposure, edge_exposure)
        least_reach = _cheapest_split(least_reach, -weight * np.expm1(-least_exposure))
    return float(least_reach[-1])


def spread(p: Floats, x: Floats) -> float:
    """Of a cascade from the nodes with any units, summed over all sets of live arcs."""
    arcs = np.argwhere(p)
    expected = 0.0
    for live in itertools.product([False, True], repeat=len(arcs)):
        chance = 1.0
        links = np.eye(len(p))
        for (tail, head), is_live in zip(arcs, live):
            if is_live:
                links[tail, head] = 1
                chance *= p[tail, head]
            else:
                chance *= 1 - p[tail, head]
        # Each node links to itself, so this power is positive wherever there is a path.
        paths = np.linalg.matrix_power(links, len(p))
        expected += chance * np.count_nonzero(x @ paths)
    return float(expected)
