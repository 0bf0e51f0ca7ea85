"""Slow, plain computations that share no code with the package."""

import itertools
import math

import numpy as np
from hypothesis import strategies as st

seeds = st.integers(0, 2**32 - 1)
CLOSE = 1e-9


def reach(p, weights, x):
    """Σ_t w_t (1 − Π_s (1 − p_st)^x_s), accurate for tiny p."""
    total = []
    for column, weight in zip(np.transpose(p), weights):
        used = [(chance, units) for chance, units in zip(column, x) if units]
        sure = any(chance == 1 for chance, _ in used)
        total.append(
            weight
            * (
                1
                if sure
                else -math.expm1(sum(units * math.log1p(-chance) for chance, units in used))
            )
        )
    return math.fsum(total)


def plans(capacity, cost=1, budget=math.inf, minimum=0):
    lows = np.broadcast_to(minimum, len(capacity))
    ranges = [range(int(low), int(high) + 1) for low, high in zip(lows, capacity)]
    every = map(np.array, itertools.product(*ranges))
    return [x for x in every if (x * cost).sum() <= budget * (1 + 1e-12)]


def chances(rng, shape):
    """Zeros, ones, ties, tiny and ordinary chances."""
    kind = rng.integers(4)
    p = [
        rng.random(shape),
        rng.choice([0.5, 1.0], shape),
        10 ** rng.uniform(-7, 0, shape),
        np.ones(shape),
    ][kind]
    return np.where(rng.random(shape) < 0.1, 1.0, p) * (rng.random(shape) < 0.65)


def limits(rng, sources):
    cost = [np.ones(sources), rng.integers(1, 5, sources), rng.uniform(0.3, 3, sources)][
        rng.integers(3)
    ]
    cost = cost * rng.choice([1, 1, 0.1, 1e-9, 1e12])
    capacity = rng.integers(0, 4, sources) + (rng.random(sources) < 0.5)
    minimum = np.minimum(capacity, rng.random(sources) < 0.15)
    budget = float(minimum @ cost + rng.choice([0, 1, 2, 3, 4, 5, 6.5]) * cost.mean())
    return {"budget": budget, "cost": cost, "capacity": capacity, "minimum": minimum}


def check_certificate(result, worth, feasible):
    """The promise: a feasible plan, a value that it achieves, a bound that nothing beats."""
    x = result.allocation.to_numpy()
    optimum = max(map(worth, feasible))
    assert any((x == plan).all() for plan in feasible), result
    assert result.value <= worth(x) * (1 + CLOSE), result
    assert result.bound >= optimum * (1 - CLOSE), (result, optimum)
    return optimum


def target_costs(p, lower, penalty, x, gamma, steps):
    """The least exposure of one target for each whole number of budget steps, edge by edge."""
    budgets = np.linspace(0, gamma, steps + 1)
    best = np.zeros(steps + 1)
    for s, units in enumerate(x):
        low, high = np.full(steps + 1, lower[s]), np.full(steps + 1, p[s])
        for _ in range(50):
            middle = (low + high) / 2
            affordable = penalty(s, middle) <= budgets
            low, high = np.where(affordable, low, middle), np.where(affordable, middle, high)
        best = min_plus(best, -units * np.log1p(-high))
    return best


def min_plus(first, second):
    return np.array([(first[: n + 1] + second[n::-1]).min() for n in range(len(first))])


def worst_by_dynamic_programming(p, lower, penalty, weights, x, gamma, steps=600):
    """An upper estimate of the worst case: the adversary's budget is spent in whole steps."""
    total = np.zeros(steps + 1)
    for t, weight in enumerate(weights):
        exposure = target_costs(
            p[:, t], lower[:, t], lambda s, q, t=t: penalty(s, t, q), x, gamma, steps
        )
        total = min_plus(total, -weight * np.expm1(-exposure))
    return total[-1]


def spread(p, x, diffusion="cascade", activation=1.0, weights=None):
    """The exact spread, summed over all live-edge graphs."""
    nodes = len(p)
    weights = np.ones(nodes) if weights is None else weights
    miss = (1 - np.broadcast_to(activation, nodes)) ** np.atleast_2d(x)
    if diffusion == "cascade":
        choices = [[([(u, v)], p[u, v]), ([], 1 - p[u, v])] for u, v in np.argwhere(p)]
    else:
        choices = [
            [([(u, v)], p[u, v]) for u in np.flatnonzero(p[:, v])] + [([], 1 - p[:, v].sum())]
            for v in range(nodes)
        ]
    total = np.zeros(len(miss))
    for world in itertools.product(*choices):
        live = np.eye(nodes)
        for arcs, _ in world:
            for arc in arcs:
                live[arc] = 1
        reaches = np.linalg.matrix_power(live, nodes) > 0
        missed = np.where(reaches, miss[:, :, None], 1).prod(axis=1)
        total += math.prod(chance for _, chance in world) * ((1 - missed) @ weights)
    return total if np.ndim(x) == 2 else total[0]
