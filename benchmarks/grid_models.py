"""The grid's second part: the same maps under models that are no bipartite graphs, and with goals
that decide the budget.

Levels, hurdles and returns are those of a plan that is greedy for the map's bipartite model.
"""

import itertools
from typing import NamedTuple

import grid_problems
import numpy as np
import scipy.sparse as sp

import rba_model as rba

GRAPHS = ("Manhattan", "São José")
MODELS = ("Coverage", "FacilityLocation", "Trials", "concave Response", "S-shaped Response")
DOUBTS = ("Finite", "Outages", "Demand", "Moving Demand")
RULES = ("none", "fees", "cover", "hurdle", "return")
CAPACITY = 3
_BUDGET = 30
_FUTURES = 8
# The radius grows with the units: so many reach as far as the chance is above this.
_RINGS = (0.6, 0.4, 0.2)


class Case(NamedTuple):
    graph: str
    model: str
    doubt: str
    rule: str
    seed: int

    def __str__(self):
        return f"{self.graph}, {self.model}, {self.doubt}, {self.rule}"


def _with_data(matrix, data):
    changed = sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    changed.eliminate_zeros()
    return changed


def _model(name, chances, weights, rng):
    p = chances.data
    if name == "Coverage":
        level = 1 + sum(p <= ring for ring in _RINGS)
        return rba.Coverage(_with_data(chances, np.where(level > CAPACITY, 0, level)), weights)
    if name == "FacilityLocation":
        sizes = [np.floor(10 * p * (0.7 + 0.3 * size)) for size in range(1, CAPACITY + 1)]
        return rba.FacilityLocation([_with_data(chances, each) for each in sizes], weights=weights)
    if name == "Trials":
        rows = rng.uniform(0.2, 0.6, (chances.shape[0], CAPACITY))
        return rba.Trials(_with_data(chances, 1.0 * (p > 0.3)), rows, weights=weights)
    curve = rba.curves.Hill(1, 0.8 if name == "concave Response" else 2.5)
    return rba.Response(chances, curve, weights=weights)


def _doubt(case, graph, rng):
    weights = graph.weights.to_numpy()
    if case.doubt == "Finite":
        shocks = np.exp(-0.3 * rng.exponential(1, (_FUTURES, len(graph.sources))))
        futures = [sp.csr_array(sp.diags(factors) @ graph.matrix) for factors in shocks]
        return rba.Finite(_model(case.model, chances, weights, rng) for chances in futures)
    model = _model(case.model, sp.csr_array(graph.matrix), weights, rng)
    if case.doubt == "Outages":
        return rba.Outages(model, 2)
    if case.doubt == "Demand":
        return rba.Demand(model, 0.3 * weights, len(weights) / 10)
    return rba.Demand(model, weights / 2, None, 2 * weights, weights.sum())


def build(folder, case):
    """The problem, and None in the place of a nominal one."""
    graph = grid_problems.nominal_model(folder, case.graph, case.seed)
    rng = np.random.default_rng([case.seed, MODELS.index(case.model), DOUBTS.index(case.doubt)])
    doubt = _doubt(case, graph, rng)
    cost = np.round(rng.uniform(1, 2, len(graph.sources)), 2)
    limits = {"cost": cost, "capacity": CAPACITY}
    if case.rule == "fees":
        fee = np.round(cost * rng.uniform(1, 2, len(cost)), 2)
        return rba.Problem(doubt, 1.5 * _BUDGET, fixed_cost=fee, **limits), None
    problem = rba.Problem(doubt, _BUDGET, **limits)
    if case.rule == "none":
        return problem, None

    plan = rba.Problem(graph, _BUDGET, **limits).solve("greedy").allocation
    value = problem.evaluate(plan).value
    if case.rule == "cover":
        return rba.Cover(doubt, value, **limits), None
    if case.rule == "hurdle":
        return rba.Problem(doubt, hurdle=0.6 * value / _BUDGET, **limits), None
    return rba.Problem(doubt, min_return=value / _BUDGET, **limits), None


def cases(half, seed=0):
    """As in `grid_problems`."""
    rng = np.random.default_rng(0)
    drawn = [
        Case(str(rng.choice(GRAPHS)), model, doubt, rule, seed)
        for model, doubt, rule in itertools.product(MODELS, DOUBTS, RULES)
    ]
    return {"tuning": drawn[::2], "report": drawn[1::2], "both": drawn}[half]
