"""Fees, minimum buys, limits on use and returns, in random combinations, against brute force."""

import itertools
import json
import math
import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
import rba_formulations as rf
from hypothesis import given
from random_problems import SOURCES, Case, fewer, roots
from reference import CLOSE, plans, seeds

import rba_model as rba
from rba_model.backends import auto
from rba_model.cli import main
from rba_model.core.limits.segments import fill_of
from rba_model.generation import assembly


@given(seed=seeds)
def test_whole_units(seed):
    case = Case(seed)
    for backend in ["auto", "milp"] + ["branch"] * (not isinstance(case.influence, rba.Oracle)):
        if result := case.check(backend, 1e-3):
            assert result.gap <= 1e-3, result
    if result:
        assert str(result.explain()) and str(pickle.loads(pickle.dumps(result))) == str(result)


@fewer
@given(seed=seeds)
def test_continuous_units(seed):
    case = Case(seed, integer=False, kinds=("finite", "cvar", "outages"))
    if result := case.check("auto", 2e-3):
        assert result.gap <= 2e-3, result
        assert str(result.explain())


@fewer
@given(seed=seeds)
@pytest.mark.parametrize("integer", [True, False])
def test_a_forced_spend_that_the_best_net_plan_does_not_earn_back(integer, seed):
    case = Case(seed, integer, kinds=("finite", "cvar"))
    case.minimum, case.level, case.budget = np.array([2.0, 0, 0, 0]), None, math.inf
    returns = [
        case.worth(x) / case.spends(x).sum() for x in plans([3] * SOURCES, minimum=[2, 0, 0, 0])
    ]
    case.rate = case.rng.uniform(returns[0], 1.02 * max(returns)) or 1.0
    case.hurdle = case.rate * case.rng.choice([1, 1.5, 20])
    if result := case.check("auto", 2e-3):
        assert result.gap <= 2e-3, result


@fewer
@given(seed=seeds)
def test_embeddings(seed):
    case = Case(seed, kinds=("finite", "cvar", "trials"))
    if (best := case.best()) is None:
        return
    problem, model = case.problem(), pyo.ConcreteModel()
    model.plan = plan = rf.to_pyomo(problem, 1e-5)
    size = 1 if case.level is None else case.cost.max()
    model.goal = pyo.Objective(expr=plan.cost / size if case.level else -plan.value)
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 1e-7})
    x = np.rint([plan.x[s].value for s in range(SOURCES)])
    assert case.allows(x) and pyo.value(plan.cost) == pytest.approx(
        case.spends(x).sum(), abs=1e-6 * case.cost.max()
    )
    assert case.level == 0 or case.score(x) == pytest.approx(best, rel=1e-3, abs=1e-3)


ONE = rba.Bipartite([[1 - math.exp(-0.1)]], ["tv"], weights=[100])  # 100 (1 − e^(−x / 10))


def test_closed_forms():
    net = rba.Problem(ONE, None, hurdle=2, integer=False).solve(gap=1e-7)
    assert net.value == pytest.approx(80 - 20 * math.log(5)) == pytest.approx(net.bound)
    cheapest = rba.Cover(ONE, 50, integer=False).solve(gap=1e-6)
    assert cheapest.bound <= 10 * math.log(2) <= cheapest.cost <= cheapest.bound * (1 + 1e-6)
    problem = rba.Problem(ONE, None, min_return=50 / (10 * math.log(2)), integer=False)
    assert problem.solve().value <= 50 <= problem.solve().bound <= 50.06
    assert problem.verify({"tv": 3}).proven
    _, value, constraints = rf.to_cvxpy(problem)
    assert cp.Problem(cp.Maximize(value), constraints).solve() == pytest.approx(50, rel=1e-5)


@pytest.mark.parametrize(("integer", "best"), [(True, 100 * -math.expm1(-0.1)), (False, 10)])
def test_a_return_that_only_the_empty_plan_meets(integer, best):
    result = rba.Problem(ONE, None, min_return=12, integer=integer).solve()
    assert (result.cost, result.bound, result.status) == (0, 0, "optimal")
    assert result.details["best_return"] == pytest.approx(best, rel=1e-4)
    assert f"{best:.4g}" in result.notes[0]
    with pytest.raises(rba.InfeasibleError, match="best return") as caught:
        rba.Problem(ONE, None, min_return=12, minimum=1, integer=integer).solve()
    assert caught.value.conflict == ("min_return", "minimum of tv")


@fewer
@given(seed=seeds)
def test_the_best_return_however_far_out_of_reach(seed):
    case = Case(seed)
    case.level, case.hurdle, case.rate = None, 0.0, 0.0
    spending = [x for x in case.candidates() if x.any() and case.allows(x)]
    best = max((case.worth(x) / case.spends(x).sum() for x in spending), default=0)
    if not best:
        return
    case.rate = best * case.rng.choice([1.2, 5, 1e4])
    if case.allows(np.zeros(SOURCES)):
        assert case.problem().solve().details["best_return"] == pytest.approx(best, rel=0.03)
        return
    with pytest.raises(rba.InfeasibleError, match="best return") as caught:
        case.problem().solve()
    named = str(caught.value).split("found is ")[1].split(". ")[0]
    assert float(named) == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize("integer", [True, False])
def test_the_best_return_may_need_a_large_spend(integer):
    best = max(100 * -math.expm1(-0.1 * x) / (500 + x) for x in np.arange(0, 100, integer or 0.01))
    result = rba.Problem(ONE, None, min_return=12, fixed_cost=500, integer=integer).solve()
    assert result.details["best_return"] == pytest.approx(best, rel=1e-3)


def test_a_hurdle_above_the_return():
    model = rba.Bipartite([[0.0], [0.1]], ["dud", "tv"], weights=100)
    (note,) = rba.Problem(model, 100, min_return=1, hurdle=50).solve().notes
    assert "hurdle of 50" in note
    worth = {10 + x: 100 - 100 * 0.9**x for x in range(91)}
    for rate, hurdle in [(1, 50), (3, 500)]:
        result = rba.Problem(model, 100, min_return=rate, hurdle=hurdle, minimum=[10, 0]).solve()
        best = max(value - hurdle * cost for cost, value in worth.items() if value >= rate * cost)
        assert result.value == pytest.approx(best) and best <= result.bound


@pytest.mark.parametrize("hurdle", [0, 0.15])
@pytest.mark.parametrize("seed", range(6))
def test_an_oracle_with_fees_too_large_for_the_milp(seed, hurdle):
    rng = np.random.default_rng(seed)
    p, fee = rng.uniform(0, 1, (3, 4)) * (rng.random((3, 4)) < 0.6), rng.choice([2, 6, 12], 3)
    rules = [rba.Linear(1, upper=2, on="used")] * (seed % 2)
    x = np.indices([81] * 3).reshape(3, -1).T
    cost = x.sum(axis=1) + (x > 0) @ fee
    allowed = (cost <= 80) & ((x > 0).sum(axis=1) <= 3 - seed % 2)
    best = (np.sqrt(x @ p).sum(axis=1) - hurdle * cost)[allowed].max()
    oracle = rba.Oracle(partial(roots, p), 3)
    result = rba.Problem(oracle, 80, fixed_cost=fee, constraints=rules, hurdle=hurdle).solve()
    assert 0.95 * best <= result.value <= best + CLOSE and best <= result.bound


def test_a_conflict_is_named_though_a_part_of_it_cannot_be_decided():
    case = Case(48109, integer=False, kinds=("finite", "cvar", "outages"))
    assert case.best() is None
    with pytest.raises(rba.InfeasibleError) as caught:
        case.problem().solve()
    assert "level" in caught.value.conflict


def test_the_search_for_a_conflict_hides_no_false_bound(monkeypatch):
    maximised = assembly._maximised

    def false_without_the_rule(declared, run, level, feasible):
        if not len(feasible.rows):
            raise rba.Error("a bound is false")
        return maximised(declared, run, level, feasible)

    cover = rba.Cover(TWO, 150, constraints=[rba.Linear(1, upper=2)])
    with pytest.raises(rba.InfeasibleError):
        cover.solve()
    monkeypatch.setattr(assembly, "_maximised", false_without_the_rule)
    with pytest.raises(rba.Error, match="a bound is false"):
        cover.solve()


def test_a_best_return_that_no_plan_attains():
    endless = rba.Oracle(np.sum, 2)  # x / (x + 3) rises towards 1
    result = rba.Problem(endless, None, min_return=50, fixed_cost=3).solve()
    assert 0.9 < result.details["best_return"] < 1


TWO = rba.Bipartite([[0.3, 0.1], [0.05, 0.25]], ["tv", "web"], ["old", "young"], [100, 60])


@pytest.mark.parametrize("goal", [{"budget": 6}, {"hurdle": 4}, {"min_return": 17}, {"level": 100}])
@pytest.mark.parametrize("influence", [TWO, rba.Ellipsoid(TWO, 0.02, 2)], ids=["one", "ellipsoid"])
def test_prices_are_the_slopes_of_the_optimum(goal, influence):
    def solved(cap=2.0, most=None, **changes):
        kind = rba.Cover if "level" in goal else rba.Problem
        limits = {"capacity": {"tv": cap}}
        if most:
            limits = {"constraints": [rba.Linear({"tv": 5}, upper=5 * most, name="cap")]}
        return kind(influence, integer=False, **goal | changes, **limits).solve(gap=1e-7)

    def figure(result):
        return -result.cost if "level" in goal else result.value

    for name, key, scale in [("capacity of tv", "cap", 1), ("cap", "most", 5)]:
        slope = (figure(solved(**{key: 2.02})) - figure(solved(**{key: 1.98}))) / 0.04 / scale
        prices = solved(**{key: 2}).explain().prices["worth"]
        assert prices[name] == pytest.approx(slope, rel=0.02)
    for name in goal.keys() - {"hurdle"}:
        more, less = (figure(solved(**{name: goal[name] + step})) for step in (0.02, -0.02))
        assert prices[name] == pytest.approx((more - less) / 0.04, rel=0.02)


def test_any_plan_is_explained_by_target():
    poor = rba.Bipartite([[0.1, 0.1]], ["tv"], ["old", "young"], [100, 60])
    targets = rba.Problem(rba.Finite([TWO, poor]), 3).evaluate({"tv": 1}).explain().targets
    assert targets.round(9).values.tolist() == [[100, 20, 10], [60, 6, 6]]
    chain = rba.Network([[0, 0.5, 0], [0, 0, 0.5], [0, 0, 0]])
    simulated = rba.Problem(chain, 1).evaluate([1, 0, 0]).explain().targets["nominal"]
    assert simulated.tolist() == pytest.approx([1, 0.5, 0.25], abs=0.04)


def test_conflicts_name_the_new_rules():
    both = rba.Linear([1, 1], lower=2, name="both", on="used")
    with pytest.raises(rba.InfeasibleError) as caught:
        rba.Problem(
            TWO, 6, fixed_cost={"tv": 3}, minimum_if_used={"web": 3}, constraints=[both]
        ).solve()
    assert set(caught.value.conflict) == {
        "budget",
        "both",
        "fixed_cost of tv",
        "minimum_if_used of web",
    }


@pytest.mark.parametrize(
    "rule",
    [
        {"fixed_cost": 1},
        {"minimum_if_used": 2},
        {"hurdle": 1},
        {"min_return": 1},
        {"constraints": [rba.Linear(1, upper=1, on="used")]},
    ],
)
def test_a_backend_that_cannot_take_a_rule_says_so(rule):
    class Released(rba.Backend):
        supports = frozenset({"integer", "continuous", "cover", "constraints"})

    for backend in (Released(), "greedy"):
        with pytest.raises(rba.UnsupportedError, match="These can: auto"):
            rba.Problem(TWO, 6, **rule).solve(backend)


@pytest.mark.parametrize(
    "rule", [{"hurdle": 0.3}, {"min_return": 0.7}, {"budget": 3, "fixed_cost": 0.5}]
)
def test_sampled_and_searched_sets(rule):
    p = np.array([[0, 0.5, 0.5], [0, 0, 0.3], [0.1, 0, 0]])
    counts = TWO.edges.assign(successes=[30, 10, 5, 25], trials=100)
    for influence in (
        rba.Network(p, activation=0.6),
        rba.Posterior.from_counts(counts).credible(0.9),
        rba.DNorm(rba.Bipartite(p), 0, 0.5),
    ):
        rule = rule if len(influence.sources) == 3 else {k: v / 3 for k, v in rule.items()}
        problem = rba.Problem(influence, capacity=2, **rule)
        result = problem.solve()
        every = map(problem.evaluate, plans([2] * len(problem.sources)))
        best = max(each.value for each in every if each.feasible)
        assert result.feasible and 0.9 * best <= result.value <= result.bound >= best * (1 - CLOSE)


def test_the_command_line(tmp_path, capsys):
    edges, sources = tmp_path / "edges.csv", tmp_path / "sources.csv"
    TWO.edges.assign(w=[100, 60, 100, 60]).to_csv(edges, index=False)
    sources.write_text("source,cost,fixed_cost,minimum_if_used\ntv,2,3,\nweb,1,,4\n")

    def run(command, *flags):
        common = [str(edges), "--weights", "w", "--sources", str(sources), "--json"]
        assert main([command, *common, *flags]) == 0
        return json.loads(capsys.readouterr().out)

    def ours(**rules):
        limits = {"cost": [2, 1], "fixed_cost": [3, 0], "minimum_if_used": [0, 4]}
        return rba.Problem(TWO, **limits, **rules).solve().to_dict()["allocation"]

    assert run("solve", "--budget", "13")["allocation"] == {"tv": 3, "web": 4}
    assert run("solve", "--budget", "13", "--limit-used", "all<=1")["allocation"] == {"tv": 5}
    assert run("solve", "--budget", "8", "--limit-used", "web<=tv")["allocation"] == {"tv": 2}
    assert run("solve", "--budget", "8", "--limit-used", "web-tv<=0")["allocation"] == {"tv": 2}
    for limit in (["--limit", "tv<=7"], ["--capacity", "tv=$7"]):  # the fee is part of the spend
        assert run("solve", "--budget", "13", *limit)["allocation"] == {"tv": 2, "web": 6}
    assert run("solve", "--hurdle", "3")["allocation"] == ours(hurdle=3)
    swept = run("frontier", "--min-return", "5,9")
    assert [row["allocation"] for row in swept] == [ours(min_return=5), ours(min_return=9)]
    assert [row["level"] for row in run("frontier", "--level", "25%,50%", "--continuous")] == [
        40,
        80,
    ]
    report = tmp_path / "plan.html"
    assert run("evaluate", "--allocation", "tv=1", "--report", str(report))["cost"] == 5
    assert "By target" in report.read_text() and "young" in report.read_text()


def test_a_level_out_of_reach_beside_a_switch_with_no_capacity():
    model = rba.Bipartite(np.eye(2) / 2)
    cover = rba.Cover(model, 1.5, constraints=[rba.Linear(1, 1, 1, "one", on="used")])
    with pytest.raises(rba.InfeasibleError) as caught:
        cover.solve()
    assert caught.value.conflict == ("level", "one")


@pytest.mark.parametrize("seed", range(12))
def test_cuts_of_an_oracle_hold_when_made_short_of_a_minimum_buy(seed):
    rng = np.random.default_rng(seed)
    oracle = rba.Oracle(partial(roots, rng.random((SOURCES, 5))), SOURCES)
    least = rng.choice([0, 2, 3], SOURCES)
    seen = []

    class Cutting(auto.Auto):
        def propose(self, task):
            seen.append(task._search)
            return super().propose(task)

    rba.Problem(oracle, 12, capacity=3, minimum_if_used=least).solve(Cutting())
    search, x = seen[0], rng.integers(0, 4, SOURCES).astype(float)
    cuts = search.scenarios.function_cuts(search.feasible_set, search.segments, x)
    for plan in itertools.product(*[[0, *range(max(each, 1), 4)] for each in least]):
        height = cuts.constant + cuts.slopes @ fill_of(search.segments, np.array(plan, float))
        assert height[0] >= oracle.value(plan) - 1e-9
