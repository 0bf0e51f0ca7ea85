"""Random models that are no bipartite graphs, and the doubts that go around them."""

import numpy as np

import rba_model as rba
from rba_model import curves


class Staircase(curves.Curve):
    concave = False

    def __call__(self, z):
        return np.floor(2 * z) / (1 + np.floor(2 * z))


class Root(curves.Curve):
    concave = True

    def __call__(self, z):
        return 0.2 + np.sqrt(z)


CURVES = [
    curves.Hill(1, 0.5),
    curves.Hill(1.5, 3),
    curves.Frequency(3),
    curves.AtLeast(2),
    curves.Logarithm(),
    curves.Points([0, 0.3, 1, 1.2, 3], [0, 0.2, 0.25, 0.8, 1]),
    Staircase(),
    Root(),
]
IN_LEVELS = ["coverage", "facility", "trials", "competitor"]


def model_of(kind, rng, weights, sources, stretch=1):
    """With curves, `stretch` units do the work of one."""
    shape = (sources, len(weights))
    edges = rng.random(shape) < 0.5
    if kind == "curves":
        chosen = [CURVES[i] for i in rng.choice(len(CURVES), 2)]
        by_target = [chosen[i] for i in rng.integers(0, 2, len(weights))]
        exposure = edges * rng.choice([0.5, 1, rng.uniform(0.1, 1)], shape) / stretch
        return rba.Response(exposure, by_target, weights=weights)
    if kind == "coverage":
        return rba.Coverage(edges * rng.integers(1, rng.integers(2, 5), shape), weights)
    if kind == "facility":
        rises = rng.choice([0, 1, rng.random()], (*shape, 3))
        return rba.FacilityLocation(edges[:, :, None] * np.cumsum(rises, axis=2), weights=weights)
    rows = rng.uniform(0.05, 0.7, (3, sources, 3))
    trials = rba.Trials(edges, rows[0], weights=weights)
    return trials if kind == "trials" else rba.Competitor(trials, 2, rows[1], rows[2] * rows[0])


def doubt_of(kind, rng, sources, targets, stretch=1):
    """Outages, demand or both, on one model or on a list."""
    weights = rng.lognormal(0, rng.choice([0.2, 1.5]), targets) * 10.0 ** rng.integers(-5, 7)
    weights[0] *= rng.integers(0, 2)
    demand = rng.choice(["known", "falls", "moves"])
    models = [model_of(kind, rng, weights, sources, stretch) for _ in range(rng.choice([1, 1, 3]))]
    doubt = models[0] if len(models) == 1 else rba.Finite(models)
    if demand == "known" or rng.random() < 0.2:
        has_chances = kind in ("curves", "trials")
        remaining = rng.choice([0, 0.5, 1] if has_chances else [0, 0, 1], sources)
        doubt = rba.Outages(doubt, int(rng.integers(1, 3)), remaining * rng.integers(0, 2))
    if demand == "falls":
        lower = weights * rng.choice([0, 0.5, 1], targets) * rng.integers(0, 2)
        return rba.Demand(doubt, lower, rng.uniform(0.5, targets / 3))
    if demand == "moves":
        return rba.Demand(doubt, weights * rng.random(targets), None, weights * 3, weights.sum())
    return doubt
