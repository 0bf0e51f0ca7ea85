"""Prices, presolve and row weighting, each alone against brute force."""

import json

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from reference import CLOSE, chances, plans, reach, seeds

import rba_model as rba
from rba_model.cli import main
from rba_model.search.dual import lagrangian
from rba_model.search.dual.presolve import presolved
from rba_model.search.primal.row_weighting import cover_by_weighting
from rba_model.search.task import search_of


class Priced(rba.Backend):
    """Runs only the steps under test, from a given plan, so that nothing hides their faults."""

    supports = frozenset({"integer", "cover", "constraints"})
    narrowed = None

    def __init__(self, plan):
        self.plan = plan

    def propose(self, task):
        self.plan = task.fitted(self.plan)  # without the units that change nothing
        task.score(self.plan)
        search = search_of(task)
        self.narrowed = (search.feasible_set, None)
        if lagrangian.suits(search):
            lagrangian.price(search)
            self.narrowed = presolved(search)
            if not len(task.rows) and search.scenarios.incidence.needs_all(task.level):
                cover_by_weighting(search, 0.1)
        return rba.Proposal()


def instance(seed):
    rng = np.random.default_rng(seed)
    sure = rng.random() < 0.5
    ps = [
        1.0 * (rng.random((6, 7)) < 0.4) if sure else chances(rng, (6, 7))
        for _ in range(rng.integers(1, 3))
    ]
    for p in ps:  # a duplicate source, a dominated one and a duplicate target
        p[1], p[3], p[:, 1] = p[0], p[2] * (rng.random(7) < 0.7), p[:, 0]
    weights = rng.choice([np.ones(7), rng.integers(1, 9, 7), 10 ** rng.uniform(-4, 4, 7)])
    weights *= rng.choice([1, 1e-9, 1e12])
    cost = rng.choice([rng.integers(1, 5, 6), rng.uniform(0.3, 3, 6)]) * rng.choice([1, 1e-9, 1e12])
    capacity, row = rng.choice([1, 1, 2], 6), rng.integers(-1, 3, 6) * (rng.random() < 0.4)
    limits = {"cost": cost, "capacity": capacity}
    limits["constraints"] = [rba.Linear(row, upper=2)] * bool(row.any())
    worth = {
        tuple(x): min(reach(p, weights, x) for p in ps) for x in plans(capacity) if row @ x <= 2
    }
    return rng, rba.Finite([rba.Bipartite(p, weights=weights) for p in ps]), limits, worth


def check(problem, figures, start):
    """`figures` has each feasible plan's objective, with more better."""
    backend, best = Priced(np.array(start, float)), max(figures.values())
    result = problem.solve(backend, gap=0)
    sense = -1 if isinstance(problem, rba.Cover) else 1
    assert sense * result.bound >= best - CLOSE * abs(best)
    kept = [figures[tuple(backend.plan)]]
    if backend.narrowed:
        low, high = backend.narrowed[0].lower, backend.narrowed[0].upper
        kept += [figure for x, figure in figures.items() if ((low <= x) & (x <= high)).all()]
    assert max(kept) >= best - CLOSE * abs(best)


@given(seed=seeds)
def test_a_budget(seed):
    rng, models, limits, worth = instance(seed)
    budget = limits["cost"].mean() * rng.uniform(1, 4)
    within = {x: value for x, value in worth.items() if limits["cost"] @ x <= budget}
    start = sorted(within, key=within.get)[-rng.integers(1, min(len(within), 6) + 1)]
    check(rba.Problem(models, budget, **limits), within, start)


@given(seed=seeds)
def test_a_level(seed):
    rng, models, limits, worth = instance(seed)
    level = max(worth.values()) * rng.choice([1, 1, 0.7])
    covers = {x: -limits["cost"] @ x for x, value in worth.items() if value >= level * (1 - 1e-12)}
    start = sorted(covers, key=covers.get)[-rng.integers(1, min(len(covers), 6) + 1)]
    check(rba.Cover(models, level, **limits), covers, start)


@pytest.mark.parametrize("backend", ["auto", "milp"])
@pytest.mark.parametrize("kind", ["scenarios", "adversary", "cover", "min_return"])
def test_the_steps_are_listed_and_logged(kind, backend, caplog):
    ps = np.random.default_rng(0).random((3, 6, 9)) ** 2
    futures = rba.Finite(map(rba.Bipartite, ps))
    problem = {
        "scenarios": rba.Problem(futures, 4),
        "adversary": rba.Problem(rba.DNorm(rba.Bipartite(ps[0]), 0, 2), 4),
        "cover": rba.Cover(futures, 7, cost=2.5),
        "min_return": rba.Problem(futures, 9, min_return=1.5),
    }[kind]
    with caplog.at_level("INFO", "rba_model.steps"):
        result = problem.solve(backend)
    steps, (figure, sense) = (
        result.details["steps"],
        ("cost", -1) if kind == "cover" else ("value", 1),
    )
    assert (
        len(caplog.records) == len(steps) + 1
        and sum(row["seconds"] for row in steps) <= result.seconds
    )
    for row in steps:  # each figure is as true as the result's own
        assert row[figure] is None or sense * row[figure] <= sense * result.bound + 1e-9
        assert (
            row["bound"] is None or sense * row["bound"] >= sense * getattr(result, figure) - 1e-9
        )
    assert steps[-1][figure] == pytest.approx(getattr(result, figure), rel=1e-3)


def test_verbose_shows_the_steps(root, capsys):
    assert (
        main(["solve", f"{root}/tests/files/cases/two.csv", "--budget", "3", "--verbose", "--json"])
        == 0
    )
    out, err = capsys.readouterr()
    listed = [row["step"] for row in json.loads(out)["details"]["steps"]]
    assert listed[0] == "greedy" and all(name in err for name in listed)


def test_few_edges_among_many_targets_are_valued_by_edge():
    rng = np.random.default_rng(0)
    ends = rng.integers(300, size=9_000), rng.integers(4_000, size=9_000) * 60
    ps = [sp.csr_array((rng.uniform(0, 0.2, 9_000), ends), (300, 240_000)) for _ in range(2)]
    weights = rng.uniform(0, 5, 240_000)
    futures = rba.Finite(rba.Bipartite(p, weights=weights) for p in ps)
    result = rba.Problem(futures, 40).solve("greedy")
    misses = [np.exp(result.allocation.to_numpy() @ (-p).log1p()) for p in ps]
    assert result.value == pytest.approx(min(weights @ (1 - miss) for miss in misses), rel=1e-12)


@pytest.mark.parametrize("doubt", ["outages", "ellipsoid", "dnorm"])
@pytest.mark.parametrize("seed", [1, 4])
def test_sure_edges_with_a_hurdle(doubt, seed):
    """The climb meets parts of units, which on a sure edge are worth more than its bound."""
    rng = np.random.default_rng(seed)
    links = 1.0 * (rng.random((30, 20)) < 0.15)
    links[np.arange(30), rng.integers(0, 20, 30)] = 1
    model = rba.Bipartite(links)
    uncertainty = {
        "outages": rba.Outages(model, 1),
        "ellipsoid": rba.Ellipsoid(model, 0.15, 4),
        "dnorm": rba.DNorm(model, 0, 2),
    }[doubt]
    problem = rba.Problem(uncertainty, hurdle=1)
    result = problem.solve(work_limit=1.3)
    rival = problem.evaluate(rba.Problem(uncertainty, 6).solve(work_limit=0.1).allocation)
    assert rival.value <= 1.01 * result.value <= 1.01 * result.bound
