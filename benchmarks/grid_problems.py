"""The problems of the grid: real graphs × every set × rules × budgets × kinds of unit.

Nothing here depends on how `auto` solves. Sets are sized, and levels set, by plans that are greedy
for the nominal model.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy import spatial, special

import rba_model as rba

GRAPHS = ("Manhattan", "São José", "visits", "ads")
RULES = ("none", "fees", "floor", "cover")
UNITS = {"small": 12, "large": 36}
CAPACITY = 3
# Each set takes at least this share off the value of the nominal plan.
LOSS = 0.2
_DRAWS = 3  # problems for each set and rule


class Case(NamedTuple):
    graph: str
    doubt: str
    rule: str
    size: str
    whole: bool
    seed: int

    def __str__(self):
        units = "whole" if self.whole else "continuous"
        return f"{self.graph}, {self.doubt}, {self.rule}, {self.size}, {units}"


def _city(points, people, posts, radius, rng):
    """The chance of arriving in time falls with the distance from a post."""
    chosen = spatial.KDTree(points[rng.choice(len(points), posts, replace=False)])
    near = chosen.sparse_distance_matrix(spatial.KDTree(points), radius, output_type="ndarray")
    chances = 0.7 * special.expit(-10 * (near["v"] / radius - 0.7))
    matrix = sp.csr_array((chances, (near["i"], near["j"])), (posts, len(points)))
    return rba.Bipartite(matrix, weights=people)


@functools.cache
def nominal_model(folder, graph, seed):
    rng = np.random.default_rng(seed)
    if graph == "Manhattan":
        table = np.loadtxt(folder / "Manhattan2713.txt", skiprows=1)
        metres = 111_195 * np.array([1, np.cos(np.radians(table[:, 0].mean()))])
        return _city(table[:, :2] * metres, table[:, 2], 250, 1500, rng)
    if graph == "São José":
        table = np.loadtxt(folder / "SJC818.txt", skiprows=1)
        return _city(table[:, :2], table[:, 2], 200, 800, rng)
    if graph == "visits":
        visits = pd.read_csv(folder / "msweb_visits.csv")
        ends = (pd.factorize(visits["area"])[0], pd.factorize(visits["visitor"])[0])
        return rba.Bipartite(sp.csr_array((rng.uniform(0.05, 0.3, len(visits)), ends)))
    ads = rba.read_table(folder / "KAG_conversion_data.csv")
    counts = rba.Posterior.from_counts(ads, "interest", ["age", "gender"], "Clicks", "Impressions")
    # A unit is 300 impressions, so that a few dozen of them matter.
    matrix = counts.mean().matrix
    matrix.data = -np.expm1(300 * np.log1p(-matrix.data))
    return rba.Bipartite(matrix)


def _scaled(model, factors):
    return rba.Bipartite(sp.diags(factors) @ model.matrix, weights=model.weights.to_numpy())


def _steep_penalty(chances, p):
    return np.maximum(1 - p / chances, 0) ** 1.5


def _doubts(model, name, rng):
    """Ever larger sets of this kind."""
    chances = model.edges["p"].to_numpy()
    sources = len(model.sources)
    sizes = (2.0 ** (step / 2) for step in range(60))
    if name == "Finite":
        shocks = rng.exponential(1, (20, sources))
        return (
            rba.Finite(_scaled(model, np.exp(-0.05 * k * row)) for row in shocks) for k in sizes
        )
    if name == "Box":
        falls = rng.uniform(0, 1, len(chances))
        return (rba.Box(model, chances * np.exp(-0.2 * k * falls), chances) for k in sizes)
    if name == "Ellipsoid":
        return (rba.Ellipsoid(model, 0.25 * chances, 8 * k) for k in sizes)
    if name == "DNorm":
        return (rba.DNorm(model, 0.3 * chances, 2 * k) for k in sizes)
    if name == "Separable":
        penalty = functools.partial(_steep_penalty, chances)
        # A worst case is dear here, so the sizes start where the D-norm's end.
        return (
            rba.Separable(model, 0.3 * chances, penalty, len(chances) / 400 * k**2) for k in sizes
        )
    if name == "Outages":
        return (rba.Outages(model, count) for count in range(1, sources))
    if name == "Demand":
        return (rba.Demand(model, 0.3 * model.weights.to_numpy(), k) for k in sizes)
    if name == "Moving Demand":
        weights = model.weights.to_numpy()
        factors = (1 + 0.1 * k for k in sizes)
        return (rba.Demand(model, weights / f, None, weights * f, weights.sum()) for f in factors)
    if name == "Outages with Demand":
        one_out = rba.Outages(model, 1)
        least = len(model.targets) / 50
        return (rba.Demand(one_out, 0.3 * model.weights.to_numpy(), least * k) for k in sizes)
    if name == "Outages of a Finite":
        shocks = rng.exponential(1, (5, sources))
        futures = rba.Finite(_scaled(model, np.exp(-0.1 * row)) for row in shocks)
        return (rba.Outages(futures, count) for count in range(1, sources))
    if name == "Correlated":
        loadings = rng.normal(size=(sources, 4)) + np.array([3, 0, 0, 0])
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        return (rba.Correlated(model, 0.04 * loadings @ loadings.T, k) for k in sizes)
    tastes = rng.normal(size=(sources, 3))[model.sources.get_indexer(model.edges["source"])]
    features = np.column_stack([special.logit(chances), np.ones(len(chances)), tastes])
    spread = np.array([0, 0.02, 0.04, 0.04, 0.04])
    centre = np.array([1, 0, 0, 0, 0])
    boxes = ((centre - k * spread, centre + k * spread) for k in sizes)
    return (rba.Hyperparametric(model, features, theta=box) for box in boxes)


DOUBTS = ("Finite", "Box", "Ellipsoid", "DNorm", "Separable", "Outages", "Demand", "Correlated")
DOUBTS += ("Hyperparametric", "Moving Demand", "Outages with Demand", "Outages of a Finite")


def _sure_of(doubt, plan):
    options = {"tolerance": 0.01} if isinstance(doubt, rba.Separable) else {}
    return rba.Problem(doubt, 0).evaluate(plan, **options).value


def build(folder, case):
    """The problem, and the same for the nominal model."""
    model = nominal_model(folder, case.graph, case.seed)
    rng = np.random.default_rng([case.seed, GRAPHS.index(case.graph), DOUBTS.index(case.doubt)])
    cost = np.round(rng.uniform(1, 2, len(model.sources)), 2)
    budget = 1.5 * UNITS[case.size]

    def greedy_plan(reach):
        return rba.Problem(reach, budget, cost=cost, capacity=CAPACITY).solve("greedy").allocation

    plan = greedy_plan(model)
    for doubt in _doubts(model, case.doubt, rng):
        guaranteed = _sure_of(doubt, plan)
        if guaranteed <= (1 - LOSS) * model.value(plan):
            break

    limits = {"cost": cost, "capacity": CAPACITY, "integer": case.whole}
    if case.rule == "cover":
        return rba.Cover(doubt, guaranteed, **limits), None
    if case.rule == "fees":
        limits["fixed_cost"] = np.round(cost * rng.uniform(1, 2, len(cost)), 2)
        budget *= 1.5
    if case.rule == "floor":
        # The third of the targets that the plan reaches least must get more than it gives them.
        hazards = model.matrix
        hazards.data = -np.log1p(-hazards.data)
        reachable = np.flatnonzero(hazards.sum(axis=0))
        by_exposure = reachable[np.argsort((plan.to_numpy() @ hazards)[reachable], kind="stable")]
        group = model.targets[by_exposure[: len(reachable) // 3]]
        theirs = _only(doubt, group)
        plans = (plan, greedy_plan(model.only(group)))
        level = np.mean([_sure_of(theirs, each) for each in plans])
        limits["constraints"] = [rba.Floor(theirs, level, name="the least reached")]
    return rba.Problem(doubt, budget, **limits), rba.Problem(model, budget, **limits)


def _only(doubt, group):
    """An adversary with the whole budget would wipe out a small group, so it gets its share."""
    theirs = doubt.only(group)
    if getattr(doubt, "gamma", None):
        return theirs.with_gamma(doubt.gamma / 3)
    return theirs


def cases(half, seed=0):
    """`half` is "tuning", "report" or "both". Another seed gives other posts, chances and costs."""
    rng = np.random.default_rng(0)
    drawn = []
    for doubt, rule in itertools.product(DOUBTS, RULES):
        graphs = rng.permutation(GRAPHS)[:_DRAWS]
        # Two problems in three have whole units, since those are the harder.
        for graph, whole in zip(graphs, rng.permutation([True, True, False])):
            size = str(rng.choice(list(UNITS)))
            drawn.append(Case(str(graph), doubt, rule, size, bool(whole), seed))
    return {"tuning": drawn[::2], "report": drawn[1::2], "both": drawn}[half]
