"""The annealing with the adversary in its kernel, run by itself and held against brute force."""

import itertools

import numpy as np
import other_models
import pytest

import rba_model as rba
from rba_model.backends import auto
from rba_model.search.cases import job
from rba_model.search.primal.exchanges import Exchanges, first_cover
from rba_model.search.slices import Job
from rba_model.solving.with_rules import SolveWithRules

SOURCES = 6
TARGETS = 12
CAPACITY = 2
PLANS = np.array(list(itertools.product(range(CAPACITY + 1), repeat=SOURCES)), float)


class Doubt:
    """A random one, with its worst case worked out in NumPy."""

    def __init__(self, rng):
        shape = (rng.integers(1, 4), SOURCES, TARGETS)
        self.p = rng.uniform(0.1, 0.7, shape) * (rng.random(shape) < 0.5)
        self.weights = rng.uniform(1, 5, TARGETS) * 10.0 ** rng.integers(-4, 8)
        self.count = int(rng.integers(0, 3))
        self.remaining = rng.choice([0, 0.4])
        self.gamma = int(rng.choice([0, 3]))

    def declared(self):
        doubt = rba.Finite(rba.Bipartite(p, weights=self.weights) for p in self.p)
        if self.count:
            doubt = rba.Outages(doubt, self.count, remaining=self.remaining)
        if self.gamma:
            doubt = rba.Demand(doubt, 0.2 * self.weights, self.gamma)
        return doubt

    def reaches(self, plans, case, failed):
        p = self.p[case].copy()
        p[list(failed)] *= self.remaining
        return -np.expm1(plans @ np.log1p(-p))

    def worst(self, plans):
        values = []
        for case in range(len(self.p)):
            for failed in itertools.combinations(range(SOURCES), self.count):
                worths = self.weights * self.reaches(plans, case, failed)
                largest = np.sort(worths)[:, TARGETS - self.gamma :]
                values.append(worths.sum(axis=1) - 0.8 * largest.sum(axis=1))
        return np.min(values, axis=0)


@pytest.fixture
def annealing_alone(monkeypatch):
    """From a poor plan, with none of the other jobs."""

    def start(search):
        if search.level is not None:
            yield from first_cover(search)
        search.kept(Exchanges).try_near(np.ones(SOURCES))

    def jobs(backend, search, masters):
        assert job.suits_case_annealing(search)
        first = Job("start", start(search))
        return [first, Job("case annealing", job.case_annealing(search), first)]

    def jobs_under_rules(backend, search):
        def pieces():
            yield from job.case_annealing(search())

        return [Job("case annealing", pieces())]

    monkeypatch.setattr(auto.Auto, "_jobs", jobs)
    monkeypatch.setattr(auto.Auto, "_jobs_under_rules", jobs_under_rules)
    for name in ("_without_rules", "_with_cuts"):
        monkeypatch.setattr(SolveWithRules, name, lambda solve: iter(()))


@pytest.mark.usefixtures("annealing_alone")
@pytest.mark.parametrize("seed", range(24))
def test_it_finds_the_optimum_under_any_rules(seed):
    rng = np.random.default_rng(seed)
    doubt = Doubt(rng)
    money = 10.0 ** rng.integers(-3, 7)
    cost = rng.uniform(1, 2, SOURCES) * money
    fee = rng.uniform(0, 2, SOURCES) * money * rng.integers(0, 2)
    group = np.arange(SOURCES) < 3
    rules = {"cost": cost, "fixed_cost": fee, "capacity": CAPACITY}
    allowed = np.ones(len(PLANS), bool)
    if seed % 2:
        rules["constraints"] = [rba.Linear(group, upper=3)]
        allowed = PLANS @ group <= 3
    spends = PLANS @ cost + np.sign(PLANS) @ fee
    values = doubt.worst(PLANS)
    budget = 0.55 * spends.max()
    allowed &= spends <= budget

    if seed % 3 == 0:
        level = 0.8 * values[allowed].max()
        cheapest = spends[allowed & (values >= level)].min()
        found = rba.Cover(doubt.declared(), level, **rules).solve()
        assert found.cost == pytest.approx(cheapest, rel=1e-3)
    else:
        hurdle = 0.4 * values[allowed].max() / budget if seed % 3 == 1 else 0.0
        best = (values - hurdle * spends)[allowed].max()
        found = rba.Problem(doubt.declared(), budget, hurdle=hurdle, **rules).solve()
        assert found.value == pytest.approx(best, rel=1e-6)


@pytest.mark.usefixtures("annealing_alone")
@pytest.mark.parametrize("seed", range(8))
def test_it_finds_the_optimum_under_a_floor(seed):
    rng = np.random.default_rng(seed)
    doubt = Doubt(rng)
    other = Doubt(rng)
    cost = rng.uniform(1, 2, SOURCES)
    budget = 1.1 * cost.sum()
    plans = PLANS[PLANS @ cost <= budget]
    on_floor = other.worst(plans)
    level = 0.93 * on_floor.max()
    floor = rba.Floor(other.declared(), level)
    rules = {"cost": cost, "capacity": CAPACITY, "constraints": [floor]}
    found = rba.Problem(doubt.declared(), budget, **rules).solve(start=plans[on_floor.argmax()])
    assert found.value == pytest.approx(doubt.worst(plans)[on_floor >= level].max(), rel=1e-6)


@pytest.mark.usefixtures("annealing_alone")
@pytest.mark.parametrize("seed", range(8))
def test_the_pool_keeps_up_with_the_moves_that_are_made_and_taken_back(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    doubt = Doubt(rng)
    wander = job.wander
    stages = []

    def checked(cases, pool, log, limits, plan, *rest):
        wander(cases, pool, log, limits, plan, *rest)
        stages.append(plan.x.copy())
        assert set(plan.in_use[: plan.used[0]]) == set(np.flatnonzero(plan.x))
        for row in pool.order[: pool.size[0]]:
            failed = [source for source in pool.failed[row] if source >= 0]
            reaches = doubt.reaches(plan.x, pool.case[row], failed)
            np.testing.assert_allclose(1 - pool.state[row], reaches, atol=1e-9)

    monkeypatch.setattr(job, "wander", checked)
    cost = rng.uniform(1, 2, SOURCES)
    rba.Problem(doubt.declared(), 14, cost=cost, fixed_cost=1, capacity=CAPACITY).solve()
    assert len(np.unique(stages, axis=0)) > 1


@pytest.mark.usefixtures("annealing_alone")
@pytest.mark.parametrize("seed", range(15))
def test_its_tables_value_any_model_as_the_model_does(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    kind = ["curves", "coverage", "facility", "trials", "competitor"][seed % 5]
    weights = rng.uniform(1, 5, TARGETS)
    models = [other_models.model_of(kind, rng, weights, SOURCES) for _ in range(2)]
    wander = job.wander
    errors = []

    def checked(cases, pool, log, limits, plan, *rest):
        wander(cases, pool, log, limits, plan, *rest)
        for row in pool.order[: pool.size[0]]:
            working = np.where(np.isin(np.arange(SOURCES), pool.failed[row]), 0, plan.x)
            errors.append(pool.value[row] - models[pool.case[row]].value(working))

    monkeypatch.setattr(job, "wander", checked)
    doubt = rba.Outages(rba.Finite(models), 1)
    rba.Problem(doubt, 9, fixed_cost=0.5, capacity=CAPACITY).solve()
    # A table may miss a curve's jump by one of its steps.
    assert np.median(np.abs(errors)) < (1e-2 if kind == "curves" else 1e-4)


@pytest.mark.usefixtures("annealing_alone")
@pytest.mark.parametrize("seed", range(10))
def test_it_finds_the_optimum_on_any_model(seed):
    rng = np.random.default_rng(seed)
    kind = ["curves", "coverage", "facility", "trials", "curves"][seed % 5]
    doubt = other_models.doubt_of(kind, rng, SOURCES, TARGETS)
    cost = rng.uniform(1, 2, SOURCES)
    problem = rba.Problem(doubt, 8, cost=cost, fixed_cost=0.5, capacity=CAPACITY)
    spare = 8 - PLANS @ cost - 0.5 * np.sign(PLANS).sum(axis=1)
    spent_plans = PLANS[(spare >= 0) & (spare < 2.5)]  # any other has room for one more unit
    best = max(doubt.worst_case(x).bound for x in spent_plans)
    assert problem.solve(work_limit=1).value == pytest.approx(best, rel=2e-3)


class Listed(rba.UncertaintySet):
    """A list of graphs that does not say so."""

    def __init__(self, models):
        self.models = models

    def nominal(self):
        return self.models[0]

    def worst_case(self, allocation):
        worst = min(self.models, key=lambda model: model.value(allocation))
        return rba.WorstCase(worst, worst.value(allocation))


@pytest.mark.usefixtures("annealing_alone")
@pytest.mark.parametrize("seed", range(6))
def test_it_learns_the_members_of_a_set_that_lists_none(seed):
    rng = np.random.default_rng(seed)
    ps = rng.uniform(0.1, 0.7, (SOURCES, TARGETS)) * rng.random((15, SOURCES, 1)) ** 2
    cost = rng.uniform(1, 2, SOURCES)
    plans = PLANS[PLANS @ cost <= 7]
    best = -np.expm1(plans @ np.log1p(-ps)).sum(axis=2).max(axis=0).min()
    problem = rba.Problem(Listed([rba.Bipartite(p) for p in ps]), 7, cost=cost, capacity=CAPACITY)
    assert problem.solve(work_limit=1.5).value == pytest.approx(best, rel=2e-3)
