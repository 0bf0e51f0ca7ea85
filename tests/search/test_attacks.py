"""The bound that lets the adversary see the plan, against brute force."""

import contextlib
import itertools
import os
from unittest import mock

import numpy as np
import other_models
import pytest
import step_problems

import rba_model as rba
from rba_model.errors import UndecidedError
from rba_model.search.attacks.tree import AttackTree
from rba_model.search.slices import Job
from rba_model.sets.combined.weights import FallingWeights

SOURCES, TARGETS = 4, 14
SEEDS = range(int(os.environ.get("RBA_SEEDS", 40)))


class TreeAlone(rba.backends.Auto):
    """It is shown no plan, whose value would hold a false bound up."""

    def __init__(self):
        self.bounds = []
        self.value_to_beat = -np.inf  # by which it narrows the prices

    def _bound(self, search):
        best = search.overall
        if self.bounds:  # the search for the best return comes afterwards, with other goals
            return
        with mock.patch.object(best, "value", self.value_to_beat):
            tree = AttackTree(search, np.ones(len(best.feasible_set.cost)))
        tree._incumbent = lambda: -np.inf
        tree._close = lambda node: setattr(tree, "_closed", max(tree._closed, node.bound))
        tighten, best.tighten = best.tighten, self.bounds.append
        for _ in itertools.islice(tree.pieces(), 25):
            pass
        best.tighten = tighten
        self.unit = best.goal.sense * best.goal.unit(best.feasible_set)
        yield from ()

    def _jobs(self, search, masters):
        return (
            [masters] if search.overall.floors or self.floored else [Job("", self._bound(search))]
        )

    def _jobs_beside_budgets(self, search, budgets):
        return self._jobs(search, budgets)

    def _jobs_under_rules(self, search):
        return [Job("", self._bound(search()))]


def doubt_on(rng, stretch):
    p = rng.uniform(0, 0.8, (SOURCES, TARGETS)) * (rng.random((SOURCES, TARGETS)) < 0.6) / stretch
    weights = rng.lognormal(0, rng.choice([0.2, 1.5]), TARGETS) * 10.0 ** rng.integers(-5, 7)
    model = rba.Bipartite(p, weights=weights)
    return [
        rba.Outages(model, int(rng.integers(1, 3)), rng.choice([0, 0.5])),
        rba.DNorm(model, p * rng.choice([0, 0.5]), rng.uniform(1, 12)),
        rba.Ellipsoid(model, 0.1 / stretch, rng.uniform(1, 100)),
        rba.Demand(model, weights * rng.choice([0, 0.5, 1], TARGETS), rng.uniform(0.5, 6)),
        rba.Demand(model, weights * rng.random(TARGETS), None, weights * 3, weights.sum()),
        rba.Demand(model, weights * 10.0 ** -rng.integers(1, 15), rng.choice([None, 1e300])),
    ][rng.integers(6)]


def worst_cases(doubt, plans):
    return np.array([doubt.worst_case(x).bound for x in plans])


@pytest.mark.parametrize("seed", SEEDS)
def test_priced_attacks_never_cut_off_the_optimum(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    stretch = [1, 1, 4, 30][seed % 4]  # so many units do the work of one
    doubt = doubt_on(rng, stretch)
    whole = rng.random() < 0.6
    check_the_bound(rng, doubt, lambda: doubt_on(rng, stretch), stretch, whole, monkeypatch)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_nor_do_they_on_any_other_model(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    kind = rng.choice([*other_models.IN_LEVELS, "curves", "curves", "curves"])
    stretch = rng.choice({"curves": [1, 4, 30], "coverage": [1, 2]}.get(kind, [1]))
    whole = kind != "curves" or rng.random() < 0.6

    def another_doubt():
        if rng.random() < 0.3:
            return doubt_on(rng, stretch)
        return other_models.doubt_of(kind, rng, SOURCES, TARGETS, stretch)

    doubt = other_models.doubt_of(kind, rng, SOURCES, TARGETS, stretch)
    check_the_bound(rng, doubt, another_doubt, stretch, whole, monkeypatch)


def check_the_bound(rng, doubt, another_doubt, stretch, whole, monkeypatch):
    """Under random rules, against the best of some feasible plans."""
    cost = rng.choice([1, 1.5, 2], SOURCES) / stretch
    fee = rng.choice([0, 1], SOURCES) * (rng.random() < 0.5) + (0 if whole else 0.3)
    least = rng.choice([0, 0, 2], SOURCES)
    plans = np.array(list(itertools.product([0, 1, 2, 3], repeat=SOURCES)), float)
    if not whole:
        plans = np.minimum(plans * rng.uniform(0.5, 1.2, plans.shape), 3)
    plans *= stretch
    plans = plans[((plans == 0) | (plans >= least)).all(axis=1)]
    rules = []
    if rng.random() < 0.3:
        rules.append(rba.Linear(1, upper=3, on="used"))
        plans = plans[(plans > 0).sum(axis=1) <= 3]
    if rng.random() < 0.3:
        rules.append(rba.Linear([1, 1, 0, 0], lower=2))
        plans = plans[plans[:, :2].sum(axis=1) >= 2]
    spends = plans @ cost + (plans > 0) @ fee
    budget = np.quantile(spends, rng.uniform(0.1, 0.4)) + 0.01
    plans, spends = plans[spends <= budget], spends[spends <= budget]
    backend = TreeAlone()
    backend.floored = rng.random() < 0.4
    if backend.floored:
        other = another_doubt()
        on_floor = worst_cases(other, plans)
        level = 0.9 * on_floor.max()
        rules.append(rba.Floor(other, level))
        plans, spends = plans[on_floor >= level], spends[on_floor >= level]
    values = worst_cases(doubt, plans)

    limits = {"cost": cost, "fixed_cost": fee, "minimum_if_used": least, "capacity": 3 * stretch}
    limits |= {"integer": whole, "constraints": rules}
    if whole and values.max() > 0 and rng.random() < 0.4:
        level = 0.9 * values.max()
        problem, best = rba.Cover(doubt, level, **limits), -spends[values >= level].min()
    elif values.max() > 0 and not backend.floored and rng.random() < 0.3:
        min_return = rng.uniform(0.7, 1) * (values[spends > 0] / spends[spends > 0]).max()
        hurdle = rng.choice([0, 0.5]) * min_return
        problem = rba.Problem(doubt, budget, min_return=min_return, hurdle=hurdle, **limits)
        best = (values - hurdle * spends)[values >= min_return * spends].max()
    else:
        problem, best = rba.Problem(doubt, budget, **limits), values.max()
        backend.value_to_beat = rng.choice([-np.inf, 0.999 * best])
    for job in ("_without_rules", "_with_cuts"):
        monkeypatch.setattr(
            f"rba_model.solving.with_rules.SolveWithRules.{job}", lambda s: iter(())
        )
    with contextlib.suppress(UndecidedError):  # nothing is left to find a plan for a floor
        problem.solve(backend)
    bound = min(backend.unit * each for each in backend.bounds)
    assert best - 1e-9 * abs(best) <= bound < np.inf


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_outages_are_priced_at_any_number_of_units(seed):
    """Each source has targets of its own, so the worst case is the sum less the largest parts. A
    source's loss grows with its units, and so must the range of prices."""
    rng = np.random.default_rng(seed)
    chances = rng.uniform(0.04, 0.06, SOURCES)
    count = int(rng.integers(1, 3))
    doubt = rba.Outages(rba.Bipartite(np.diag(chances)), count)
    units = int(rng.choice([8, 25, 100]))
    cost, fee = rng.uniform(1, 2, SOURCES), rng.uniform(2, 12, SOURCES)
    budget = units * cost.sum() + fee.sum() + 0.01
    backend = TreeAlone()
    backend.floored = False
    rba.Problem(doubt, budget, cost=cost, fixed_cost=fee, integer=seed % 2 == 0).solve(backend)
    even_plan = np.sort(1 - (1 - chances) ** units)[:-count].sum()
    assert even_plan <= backend.unit * min(backend.bounds) < np.inf


def even_islands(kind):
    """Ten sources, each with five targets of its own, which one unit reaches in full."""
    edges = np.repeat(np.eye(10), 5, axis=1)
    return {
        "coverage": rba.Coverage(edges),
        "facility": rba.FacilityLocation(edges),
        "trials": rba.Trials(edges, np.ones((10, 1))),
        "threshold": rba.Response(edges, rba.curves.AtLeast(1)),
    }[kind]


@pytest.mark.parametrize("kind", ["coverage", "facility", "trials", "threshold"])
@pytest.mark.parametrize("doubt", ["outages", "demand"])
def test_the_adversary_takes_what_the_plan_has_won(kind, doubt):
    """Four sources win 20 targets, of which it takes 10. A plan spread over all would lose 4."""
    model = even_islands(kind)
    doubts = {"outages": rba.Outages(model, 2), "demand": rba.Demand(model, 0, 10)}
    backend = TreeAlone()
    backend.floored = False
    rba.Problem(doubts[doubt], 4, capacity=1).solve(backend)
    assert 10 <= min(backend.bounds) < 12


def test_a_return_is_bounded_where_it_is_last_earned():
    """With one source out, k sources are worth 5 (k − 1). The last five cost double, so a return
    of 3.5 is earned up to k = 6, or 6.25 in fractions."""
    doubt = rba.Outages(even_islands("coverage"), 1)
    backend = TreeAlone()
    backend.floored = False
    rba.Problem(doubt, cost=[1] * 5 + [2] * 5, capacity=1, min_return=3.5).solve(backend)
    assert 25 <= min(backend.bounds) <= 26.25


@pytest.mark.parametrize(("gamma", "value"), [(10, 10), (9.5, 10.5)])
def test_a_bound_is_rounded_only_to_what_a_plan_could_have(gamma, value):
    result = rba.Problem(rba.Demand(even_islands("coverage"), 0, gamma), 4).solve(gap=1e-6)
    assert result.value == value <= result.bound < 1.01 * value


def test_a_cover_is_bounded_at_the_price_of_its_outages():
    """The large source would surely fail, so the best cover has eight of the small ones. At a
    price of 0 no plan is a cover, and the search for the price must go on from there."""
    model = rba.Bipartite(np.eye(13), weights=[50] + [1] * 12)
    cover = rba.Cover(rba.Outages(model, 3), 5, cost=[2] + [1] * 12, capacity=1)
    backend = TreeAlone()
    backend.floored = False
    with contextlib.suppress(UndecidedError):
        cover.solve(backend)
    assert -backend.unit * backend.bounds[0] == pytest.approx(8, rel=0.01)


@pytest.mark.parametrize("gamma", [None, 30, 1e300])
def test_a_cover_whose_every_weight_falls_is_one_at_the_lowest_weights(gamma):
    rng = np.random.default_rng(0)
    p = rng.random((12, 30)) ** 8
    cost = rng.integers(5, 30, 12)
    lowest = rba.Cover(rba.Bipartite(p, weights=0.5), 12, cost=cost).solve("milp", gap=1e-6)
    cover = rba.Cover(rba.Demand(rba.Bipartite(p), 0.5, gamma), 12, cost=cost)
    assert cover.solve().bound <= lowest.cost == 127
    backend = TreeAlone()
    backend.floored = False
    with contextlib.suppress(UndecidedError):
        cover.solve(backend)
    assert 0.5 * 127 <= -backend.unit * max(backend.bounds) <= 127


def test_an_overflow_proves_nothing(monkeypatch):
    monkeypatch.setattr(FallingWeights, "constraint", lambda weights: (np.ones(2), np.inf))
    doubt = rba.Demand(rba.Bipartite(np.diag([0.5, 0.2])), 0.5)
    backend = TreeAlone()
    backend.floored = False
    with contextlib.suppress(UndecidedError), np.errstate(invalid="ignore"):
        rba.Cover(doubt, 0.25, capacity=5).solve(backend)
    assert max(backend.bounds, default=0) <= 1


@pytest.mark.parametrize("highest", [1e8, 1e12, 1e15, 1e17])
def test_a_lowest_weight_keeps_its_digits(highest):
    doubt = rba.Demand(rba.Bipartite(np.diag([0.5, 0.2]), weights=highest), 0.1, 2)
    backend = TreeAlone()
    backend.floored = False
    problem = rba.Problem(doubt, 1)
    problem.solve(backend)
    assert min(backend.bounds) >= 0.05
    assert problem.evaluate([1, 0]).value == pytest.approx(0.05, rel=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_steps_that_overshoot_are_shortened(seed, monkeypatch):
    """Near the highest price, the first step size throws the pivots about."""
    problem = step_problems.moving_demand_on_a_road(np.random.default_rng(seed))
    gap = problem.solve(work_limit=0.5).gap
    monkeypatch.setattr("rba_model.search.attacks.nodes._SHRINK_AFTER_OVERSHOOT", 1.0)
    assert gap < 0.8 * problem.solve(work_limit=0.5).gap
