"""Plans and bounds of `Mix.plan`, against a search on the simulator."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from simulator import CONCAVE, S_SHAPED, WEEKS, Simulator, dates_of, day, tail_mean

import rba_model as rba

OBJECTIVES = ["expected", "cvar=0.4", "worst_case", "lift"]
GOALS = ["budget", "hurdle", "min_return", "level"]


class Case:
    """A random problem, with all that is needed to judge a plan without the package."""

    def __init__(self, seed, shapes, decisions, channels=3):
        rng = np.random.default_rng(seed)
        self.decide = decisions[rng.integers(len(decisions))]
        has_geos = "geo" in self.decide or rng.random() < 0.3
        shape = list(shapes)[rng.integers(len(shapes))]
        money = 10.0 ** rng.integers(-1, 8)
        self.model = Simulator.at_random(rng, shape, has_geos, channels=channels, money=money)
        first = int(rng.choice([20, WEEKS - 4, WEEKS, WEEKS + 9]))
        self.window = range(first, first + 3)
        self.baseline = self.model.baseline(self.window)
        self.objective = OBJECTIVES[seed % 4]
        self.goal = "budget" if self.objective == "lift" else GOALS[seed // 4 % 4]
        self.change = rng.choice([0.3, 0.9]) if rng.random() < 0.7 else None
        self.budget = self.baseline.sum() * rng.uniform(0.8, 1.25)
        self.of_baseline = self.model.added(self.baseline, self.window)
        self.rate = self.score(self.baseline) / self.baseline.sum() * rng.uniform(0.5, 0.98)
        self.level = self.score(self.baseline) * rng.uniform(0.85, 1.0)

        lines = [line if has_geos else (line, "") for line in self.model.spend.columns]
        cells = [(*line, day(week)) for line in lines for week in self.window]
        cells = pd.DataFrame(cells, columns=["channel", "geo", "period"])
        group = cells.groupby(self.decide, sort=False).ngroup().to_numpy()
        self.spread = (group == np.arange(group.max() + 1)[:, None]) * self.baseline
        self.by_channel = pd.get_dummies(cells["channel"]).to_numpy(float).T

    def problem(self):
        goals = {
            "budget": {"budget": self.budget},
            "hurdle": {"budget": None if self.change else self.budget, "hurdle": self.rate},
            "min_return": {"budget": None, "min_return": self.rate},
            "level": {"level": self.level},
        }
        change = None if self.change is None else f"{self.change:.0%}"
        return self.model.mix().plan(
            dates_of(self.window),
            decide=self.decide,
            change=change,
            objective=self.objective,
            **goals[self.goal],
        )

    def score(self, plan):
        values = self.model.added(plan, self.window)
        if self.objective == "lift":
            return (values - self.of_baseline).min()
        share = {"expected": 1, "cvar=0.4": 0.4, "worst_case": 1e-9}[self.objective]
        return tail_mean(values, share)

    def gain(self, plan):
        if self.goal == "level":
            return -plan.sum()
        return self.score(plan) - (self.rate * plan.sum() if self.goal == "hurdle" else 0)

    def slacks(self, plan):
        """Each is at least 0 in a feasible plan."""
        slacks = []
        if self.goal == "budget" or (self.goal == "hurdle" and not self.change):
            slacks.append(1 - plan.sum() / self.budget)
        if self.goal == "min_return":
            slacks.append((self.score(plan) / self.rate - plan.sum()) / self.budget)
        if self.goal == "level":
            slacks.append(self.score(plan) / self.level - 1)
        if self.change:
            moved = self.by_channel @ plan / (self.by_channel @ self.baseline) - 1
            slacks += [*(self.change - moved), *(self.change + moved)]
        return np.array(slacks)

    def climbed(self, factors):
        """From these multiples of the baseline, by SciPy."""
        size = np.abs(self.of_baseline).mean()
        climb = minimize(
            lambda factors: -self.gain(factors @ self.spread) / size,
            factors,
            method="SLSQP",
            bounds=[(1e-9, 300)] * len(factors),
            constraints={"type": "ineq", "fun": lambda own: self.slacks(own @ self.spread) - 1e-7},
            options={"maxiter": 40, "ftol": 1e-9},
        )
        return climb.x @ self.spread

    def check(self, result, rivals, gap):
        plan = result.allocation.to_numpy()
        size = np.abs(self.of_baseline).mean()
        assert plan.min() >= 0 and self.slacks(plan).min() >= -1e-8
        factors = np.linalg.lstsq(self.spread.T, plan, rcond=None)[0]
        assert plan == pytest.approx(factors @ self.spread, rel=1e-7, abs=1e-9 * self.budget)
        value = self.score(plan) if self.goal == "level" else self.gain(plan)
        assert result.value == pytest.approx(value, rel=1e-8, abs=1e-9 * size)

        rivals = [rival for rival in rivals if self.slacks(rival).min() >= 0]
        best = max(self.gain(rival) for rival in rivals)
        bound = -result.bound if self.goal == "level" else result.bound
        assert bound >= best
        assert self.gain(plan) >= best - gap * abs(best) - 1e-6 * size
        if self.slacks(self.baseline).min() >= 0:
            assert self.gain(plan) >= self.gain(self.baseline) - 1e-12 * size


@pytest.mark.parametrize("seed", range(32))
def test_concave_plans_are_the_best(seed):
    decisions = [["channel"], ["channel", "period"], ["channel", "geo"], ["geo"], ["period"]]
    case = Case(seed, CONCAVE, decisions)
    result = case.problem().solve(gap=1e-3)
    plan = result.allocation.to_numpy()
    ours = np.linalg.lstsq(case.spread.T, plan, rcond=None)[0]
    case.check(result, [case.climbed(np.ones(len(ours))), case.climbed(ours), plan], 1e-3)
    assert result.gap <= 1e-3


@pytest.mark.parametrize("seed", range(16))
def test_totals_on_s_shapes_are_the_best_of_a_grid(seed):
    case = Case(seed, S_SHAPED, [["channel"]], channels=2)
    result = case.problem().solve(gap=1e-3)
    grid = [np.array(factors) for factors in itertools.product(np.linspace(0, 4, 21), repeat=2)]
    grid = [factors for factors in grid if case.slacks(factors @ case.spread).min() >= 0]
    best = max(grid, key=lambda factors: case.gain(factors @ case.spread))
    case.check(result, [best @ case.spread, case.climbed(best)], 1e-3)
    assert result.gap <= 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_free_calendars_on_s_shapes_beat_many_starts(seed):
    case = Case(seed, S_SHAPED, [["channel", "period"]], channels=2)
    result = case.problem().solve(gap=1e-3)
    rng = np.random.default_rng(seed)
    starts = rng.exponential(1, (6, len(case.spread)))
    case.check(result, [*map(case.climbed, starts), result.allocation.to_numpy()], 0.01)


@pytest.mark.parametrize("objective", ["ratio", "regret"])
def test_ratio_and_regret_are_against_each_draws_own_best(objective):
    model = Simulator.at_random(np.random.default_rng(3), channels=2, draws=4)
    window = range(WEEKS, WEEKS + 3)
    by_channel = model.baseline(window).reshape(2, 3)
    budget = by_channel.sum()
    shares = by_channel / by_channel.sum(axis=1, keepdims=True)
    plans = [budget * shares * [[part], [1 - part]] for part in np.linspace(0, 1, 4001)]
    values = np.array([model.added(plan, window) for plan in plans])
    result = model.mix().plan(3, change=None, objective=objective).solve(gap=1e-4)
    if objective == "ratio":
        best = (values / values.max(axis=0)).min(axis=1).max()
    else:
        best = (values - values.max(axis=0)).min(axis=1).max()
    assert abs(result.value) == pytest.approx(abs(best), rel=2e-3)


def test_a_level_out_of_reach_is_refused_with_the_nearest_plan():
    mix = Simulator.at_random(np.random.default_rng(0)).mix()
    with pytest.raises(rba.InfeasibleError, match="nearest that was found"):
        mix.plan(4, level="300%").solve()


def test_a_price_is_what_more_of_the_limit_is_worth():
    mix = Simulator.at_random(np.random.default_rng(1), geos=True).mix()
    budget = mix.plan(6).budget

    def solved(more_budget=0.0, more_north=0.0):
        rule = f"north<={0.2 * budget + more_north}"
        problem = mix.plan(6, budget + more_budget, decide="channel,geo", change=None, rules=rule)
        return problem.solve()

    result = solved()
    worth = result.explain().prices["worth"]
    step = 1e-3 * budget
    assert worth["budget"] == pytest.approx((solved(step).value - result.value) / step, rel=0.01)
    of_north = (solved(0, step).value - result.value) / step
    assert worth.iloc[1] == pytest.approx(of_north, rel=0.02)
