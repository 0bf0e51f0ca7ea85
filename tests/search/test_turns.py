"""Jobs take turns on counted work, and every kind of problem goes through the same door."""

import itertools

import numpy as np
import pytest

import rba_model as rba
from rba_model.base.clock import Clock
from rba_model.base.work import SECOND
from rba_model.search.slices import GO_ON, Job, Pause, Turns, run

DOUBTS = ("finite", "dnorm", "outages", "demand", "correlated")
RULES = ("none", "fees", "floor", "cover")


def problem_with(doubt, rule):
    rng = np.random.default_rng([DOUBTS.index(doubt), RULES.index(rule)])
    p = rng.uniform(0.1, 0.6, (30, 80)) * (rng.random((30, 80)) < 0.2)
    model = rba.Bipartite(p, weights=rng.uniform(1, 9, 80) * 10.0 ** rng.integers(-4, 7))
    uncertainty = {
        "finite": rba.Finite(rba.Bipartite(p * rng.random((30, 1))) for _ in range(12)),
        "dnorm": rba.DNorm(model, 0.3 * p, 40),
        "outages": rba.Outages(model, 2),
        "demand": rba.Demand(model, 0, 15),
        "correlated": rba.Correlated(model, 0.02 * (np.eye(30) + 1), 2),
    }[doubt]
    limits = {"cost": rng.uniform(1, 2, 30), "capacity": 3}
    even = np.arange(30) < 9
    if rule == "cover":
        return rba.Cover(uncertainty, rba.Problem(uncertainty, 0).evaluate(even).value, **limits)
    if rule == "fees":
        limits["fixed_cost"] = 2
    if rule == "floor":
        group = model.only(range(15))
        level = 0.9 * rba.Problem(group, 14, **limits).solve("greedy").value
        limits["constraints"] = [rba.Floor(group, level)]
    return rba.Problem(uncertainty, 14, **limits)


@pytest.mark.parametrize(("doubt", "rule"), list(itertools.product(DOUBTS, RULES)))
def test_more_work_is_never_worse(doubt, rule):
    problem = problem_with(doubt, rule)
    has_dear_steps = rule == "floor" or doubt == "correlated"
    limits = (0.01, 0.05, 0.3, 0.7) if has_dear_steps else (0.01, 0.05, 0.12, 0.3)
    results = [problem.solve(work_limit=limit, gap=1e-5) for limit in limits]
    sense, figure = (-1, "cost") if rule == "cover" else (1, "value")
    for less, more in itertools.pairwise(results):
        noise = 1e-9 * abs(less.bound)
        assert sense * getattr(more, figure) >= sense * getattr(less, figure) - noise
        assert sense * more.bound <= sense * less.bound + noise
    assert results[-1].gap < results[0].gap


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_continuous_cover_is_the_inverse_of_a_budget(doubt):
    cover = problem_with(doubt, "cover").replace(integer=False)
    assert cover.solve(work_limit=0.001).bound > 0
    result = cover.solve(gap=0.01)
    assert result.gap <= 0.01
    limits = {"cost": cover.cost, "capacity": 3, "integer": False}
    assert rba.Problem(cover.influence, result.bound, **limits).solve().value <= cover.level
    assert rba.Problem(cover.influence, result.cost, **limits).solve().bound >= cover.level


def test_a_continuous_cover_whose_first_sources_fill_up():
    """Stretching a plan of too few sources gets nowhere, which is no reason to aim higher."""
    model = rba.Bipartite(np.diag(np.linspace(0.5, 0.05, 40)))
    cover = rba.Cover(rba.Demand(model, 0.9, 1), 8, capacity=0.9, integer=False)
    costs = cover.solve(gap=0.001).history["cost"].unique()
    assert costs[1] < 1.1 * costs[-1]


def test_a_work_limit_gives_the_same_answer_again():
    problem = problem_with("outages", "floor")
    first, second = (problem.solve(work_limit=0.2) for _ in range(2))
    assert first.allocation.equals(second.allocation) and first.bound == second.bound


@pytest.mark.parametrize("rule", RULES)
def test_the_history_and_the_log_are_whole(rule):
    result = problem_with("demand", rule).solve(work_limit=0.3)
    sense, figure = (-1, "cost") if rule == "cover" else (1, "value")
    history = result.history
    assert len(history) > 2 and history["seconds"].is_monotonic_increasing
    assert (sense * history[figure]).round(6).is_monotonic_increasing
    assert (sense * history["bound"]).round(6).is_monotonic_decreasing
    steps = result.details["steps"]
    assert {"exchanges", "attacks"} <= {row["step"] for row in steps}
    assert steps[-1][figure] == pytest.approx(getattr(result, figure))


class Counted(rba.backends.Milp):
    name = "counted"
    calls = 0

    def propose(self, task):
        Counted.calls += 1
        return super().propose(task)


def test_beside_a_floor_a_named_backend_is_used_or_refused():
    model = rba.Bipartite([[0.5, 0], [0, 0.1]])
    problem = rba.Problem(model, 4, constraints=[rba.Floor(model.only([1]), 0.25)])
    result = problem.solve(Counted())
    assert (result.backend, result.allocation.tolist()) == ("counted", [1, 3]) and Counted.calls
    with pytest.raises(rba.Error, match="no_such_solver"):
        problem.solve("milp", solver="no_such_solver")
    with pytest.raises(rba.UnsupportedError, match="floors") as refusal:
        problem.solve("greedy")
    suggested = [name for name in rba.list_backends().index if name in str(refusal.value)]
    for name in set(suggested) - {"greedy"}:
        assert problem.solve(name).value == pytest.approx(result.value)


class Race:
    """Each piece of the job "quick" takes a hundredth off the gap, and the others take nothing."""

    has_plan = True

    def __init__(self):
        self.gap = 1.0
        self.clock = Clock()
        self.order = []

    def job(self, name, pieces=10**9, after=None):
        def work():
            for _ in range(pieces):
                self.order.append(name)
                self.clock.work += 0.01 * SECOND
                if name == "quick":
                    self.gap *= 0.99
                yield GO_ON

        return Job(name, work(), after)

    def run(self, jobs):
        turns = Turns(jobs, self, 0.0001, self.clock, lambda *row: None)
        run(turns.pieces(), True, lambda: self.clock.work > 5 * SECOND)


def test_the_job_that_earns_gets_most_and_none_is_starved():
    race = Race()
    race.run([race.job("idle"), race.job("quick")])
    assert 0.15 < race.order[-200:].count("idle") / 200 < 0.4


def test_a_job_waits_for_all_those_before_it():
    race = Race()
    first = race.job("first", 30)
    second = race.job("second", 30, after=first)
    race.run([first, second, race.job("third", 30, after=second)])
    assert race.order == ["first"] * 30 + ["second"] * 30 + ["third"] * 30


@pytest.mark.parametrize(("pieces", "begins_after"), [(10**9, 50), (20, 20)])
def test_a_job_with_a_delay_begins_after_it_or_when_it_is_alone(pieces, begins_after):
    race = Race()
    late = race.job("late")
    late.delay = 0.5 * SECOND
    race.run([race.job("early", pieces), late])
    assert begins_after <= race.order.index("late") <= 1.6 * begins_after


def test_a_job_has_the_weights_of_those_that_wait_for_it():
    race = Race()
    awaited = race.job("awaited")
    race.run([race.job("other"), awaited, *(race.job("later", after=awaited) for _ in range(2))])
    assert 2 < race.order.count("awaited") / race.order.count("other") <= 3


@pytest.mark.parametrize("is_catching_up", [True, False])
def test_the_usual_effort_waits_for_a_job_that_is_catching_up(is_catching_up):
    race = Race()

    def slow_starter():
        while race.clock.work < 4 * SECOND:
            race.clock.work += 0.01 * SECOND
            yield Pause(is_catching_up=is_catching_up)
        race.gap = 0.0

    jobs = [race.job("idle"), Job("slow starter", slow_starter())]
    run(Turns(jobs, race, 0.0001, race.clock, lambda *row: None).pieces(), False)
    assert (race.gap == 0) == is_catching_up


def test_the_usual_effort_waits_for_a_job_that_began_late():
    race = Race()
    first = race.job("first", 300)

    def late_starter():
        yield from race.job("late", 40).pieces
        race.gap = 0.0

    jobs = [first, race.job("idle", after=first), Job("late", late_starter(), first)]
    run(Turns(jobs, race, 0.0001, race.clock, lambda *row: None).pieces(), False)
    assert race.gap == 0


@pytest.mark.parametrize("is_cover", [False, True])
def test_units_whose_costs_differ_by_many_orders(is_cover):
    """Spots cost 35,000 times as much as impressions, of which a plan buys millions."""
    rng = np.random.default_rng(0)
    cost = np.array([70, 70, 70, 70, 0.002, 0.002])
    doubt = rba.Outages(rba.Bipartite(rng.uniform(0.5, 1, (6, 8)) * 2e-4 * cost[:, None]), 1)
    limits = {"cost": cost, "capacity": 3e6}
    relaxed = rba.Problem(doubt, 20_000, integer=False, **limits).solve()
    if is_cover:
        result = rba.Cover(doubt, relaxed.value, **limits).solve(work_limit=1)
        assert result.cost < 1.01 * 20_000
    else:
        result = rba.Problem(doubt, 20_000, fixed_cost=1, **limits).solve(work_limit=0.5)
        assert result.value > 0.99 * relaxed.value
