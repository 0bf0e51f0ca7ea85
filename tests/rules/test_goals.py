"""Floors, flights, unsure prices, the lift and the regret, with the older rules, against brute
force."""

import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from random_problems import SOURCES, Case
from reference import plans, reach

import rba_model as rba
from rba_model.cli import main
from rba_model.core.programs import highs
from rba_model.core.programs.program import Answer
from rba_model.errors import UndecidedError

SEEDS = range(int(os.environ.get("RBA_SEEDS", 12)))


class WithFloors(Case):
    def __init__(self, seed, integer):
        kinds = ("finite", "cvar", "outages") + ("trials", "oracle") * integer
        super().__init__(seed, integer, kinds)
        rng, options, self.floors = self.rng, dict(self.options), []
        for _ in range(rng.integers(3)):
            self.options = {}
            model, worth = self.model(rng.choice(kinds))
            level = rng.uniform(0.2, 0.7) * worth(np.full(SOURCES, 3))
            self.floors.append((rba.Floor(model, level, **self.options), worth))
        self.options, self.rises, self.gamma = options, 0 * self.cost, rng.choice([1, 1.5])
        if np.isfinite(self.budget) and rng.random() < 0.6:
            self.rises = self.cost * rng.random(SOURCES)

    def problem(self):
        plain = super().problem()
        prices = (
            {"cost_deviation": self.rises, "cost_gamma": self.gamma} if self.rises.any() else {}
        )
        floors = [floor for floor, _ in self.floors]
        return pickle.loads(pickle.dumps(plain)).replace(
            constraints=[*plain.constraints, *floors], **prices
        )

    def slacks(self, x, used):
        first, second = np.sort(self.rises * x)[:-3:-1]
        dearest = self.spends(x, used).sum() + first + (self.gamma - 1) * second
        own = [worth(x) - floor.level for floor, worth in self.floors]
        return np.concatenate([super().slacks(x, used), own, [1 - dearest / self.budget]])


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize("seed", SEEDS)
def test_floors_and_unsure_prices(seed, integer):
    case = WithFloors(seed, integer)
    if found := case.check("auto", 5e-3):
        x = found.allocation.to_numpy(float)
        assert list(found.floors.values()) == pytest.approx([w(x) for _, w in case.floors])
        assert all(
            v >= f.level * (1 - 1e-11) for v, (f, _) in zip(found.floors.values(), case.floors)
        )
        assert found.explain().plans.loc["this plan", "breaks"] == ""


def regions():
    p = [[0.5, 0.0, 0.2], [0.0, 0.2, 0.1]]
    return rba.Bipartite(p, ["tv", "web"], ["north", "south", "east"], weights=100)


def test_a_floor_that_cannot_be_met_names_the_most_that_can_be_had():
    model = regions()
    floors = [
        rba.Floor(model.only(t), level, name=t)
        for t, level in [("east", 1), ("north", 70), ("south", 40)]
    ]
    problem = rba.Problem(model, 4, constraints=floors)
    with pytest.raises(rba.InfeasibleError, match="beside the others is 36") as failure:
        problem.solve()
    assert list(failure.value.conflict) == ["north", "south", "budget"]
    table = problem.frontier(floor={"south": [0, 30, 40]})
    assert table["status"].tolist()[2] == "infeasible" and table["value"][0] > table["value"][1]
    easier = problem.replace(budget=5)
    assert easier.verify(easier.solve()).proven and not easier.evaluate([5, 0]).feasible
    with pytest.raises(rba.UnsupportedError, match=r"support floors. These can: auto, milp"):
        easier.solve("local_search")


def test_only_keeps_each_kind_of_model_and_set():
    p, kept = np.array([[0.5, 0.1], [0.2, 0.4]]), [1, 0]
    counts = rba.Bipartite(p).edges.assign(successes=3, trials=10)

    def kinds(w):
        model, trials = rba.Bipartite(p, weights=w), rba.Trials(p > 0, p, weights=w)
        seen = rba.Posterior.from_counts(counts, weights=w)
        yield from (model, trials, seen, seen.credible(0.5), rba.Competitor(trials, 1, p, p / 2))
        yield from (rba.Coverage([[1, 2], [2, 1]], weights=w), rba.FacilityLocation(p, weights=w))
        yield from (rba.Response(p, rba.curves.Hill(1), weights=w), rba.Network(p, weights=w))
        yield from (rba.DNorm(model, 0, 1), rba.Box(model, p / 2, p), rba.Outages(model, 1))
        yield from (
            rba.Finite([model, rba.Ellipsoid(model, 0.1, 1)]),
            rba.Demand(model, np.divide(w, 2), 1),
        )
        yield rba.Correlated(model, np.eye(2) / 9, 1)

    for whole, part in zip(kinds([1, 1]), kinds(kept), strict=True):
        ours, theirs = (
            rba.Problem(each, 2).evaluate([1, 1]).value for each in (whole.only([0]), part)
        )
        assert ours == pytest.approx(theirs)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_flights_and_channels_ever_used(seed):
    rng = np.random.default_rng(seed)
    length, gap, most, limit = (
        *rng.integers(1, 4, 2).tolist(),
        [None, 1][seed % 4 // 2],
        rng.integers(1, 3),
    )
    curve = rba.curves.Hill(1, rng.choice([1, 3]))
    model = rba.Response(np.eye(2), curve, ["a", "b"]).over_time(5, 0.3, season=rng.random((2, 5)))
    rules = [rba.Flights(["a", "b"], length, gap, most), rba.Linear(1, upper=limit, on="ever")]

    def allowed(x):
        for row in ("".join(map(str, own)) for own in np.sign(x).astype(int).reshape(2, 5)):
            spells, gaps = (list(filter(None, row.strip("0").split(mark))) for mark in "01")
            if (
                min(map(len, spells), default=9) < length
                or min(map(len, gaps), default=9) < gap
                or len(spells) > (most or 9)
            ):
                return False
        return x.reshape(2, 5).any(axis=1).sum() <= limit

    each = [x for x in plans([1] * 10) if x.sum() <= 5 and allowed(x)]
    best = max(map(model.value, each))
    for whole in (True, False):
        problem = rba.Problem(
            model, 5, capacity=1, minimum_if_used=0.5, integer=whole, constraints=rules
        )
        found = problem.solve()
        assert allowed(found.allocation.to_numpy()) and found.bound >= best >= 0
        assert found.value >= best * 0.995 and (not whole or found.value <= best + 1e-12)
    x = rng.integers(0, 2, 10) * (rng.random(10) < 0.6)
    assert problem.replace(budget=10).evaluate(x).feasible == allowed(x)


@pytest.mark.parametrize("seed", SEEDS)
def test_lift_and_regret(seed):
    case = Case(seed, kinds=("finite",))
    rng, case.level, case.rate = case.rng, None, 0
    case.budget, case.hurdle = 5 * case.cost.mean(), case.hurdle * (seed % 3 > 0)
    ps, present = rng.uniform(0, 0.6, (3, SOURCES, 4)), rng.integers(0, 2, SOURCES)
    case.influence, case.worth = rba.Finite(map(rba.Bipartite, ps)), lambda x: 0.0
    each = [x for x in case.candidates() if case.allows(x)]
    if not each:
        return
    values = np.array([[reach(p, np.ones(4), x) for p in ps] for x in each])
    given, taken = {"objective": "regret"}, 1
    if seed % 3:
        taken = seed % 3
        given = {
            "relative_to": present,
            "objective": "worst_case" if taken == 1 else rba.CVaR(2 / 3),
        }
    reference = [reach(p, np.ones(4), present) for p in ps] if seed % 3 else values.max(axis=0)
    scores = np.sort(values - reference)[:, :taken].mean(axis=1) - [
        case.hurdle * case.spends(x).sum() for x in each
    ]
    problem = case.problem().replace(**given)
    for backend in ("auto", "milp", "branch"):
        found = problem.solve(backend)
        own = scores[[x.tolist() for x in each].index(found.allocation.tolist())]
        assert own - 2e-6 <= found.value <= own + 1e-9 and found.bound >= scores.max() - 1e-9
        assert own >= scores.max() - 1e-3 * abs(scores.max()) - 2e-6 and found.gap <= 1e-3
    assert problem.evaluate(found).value == pytest.approx(own, abs=2e-6)
    assert found.explain(present).plans.loc["this plan", "worst case"] == found.value
    assert problem.verify(found).optimum == pytest.approx(scores.max(), abs=2e-6)


def test_the_lift_over_a_baseline_is_explained():
    futures = rba.Finite([rba.Bipartite([[p], [0.3]]) for p in (0.1, 0.4, 0.5, 0.9)])
    explained = rba.Problem(futures, 1, objective="expected").solve().explain([0, 1])
    lift = explained.lift
    assert (lift.mean, lift.low, lift.high, lift["chance"]) == pytest.approx(
        (0.175, -0.2, 0.6, 0.75)
    )
    assert explained.changes["change"].to_dict() == {"0": 1, "1": -1}


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_alternatives_and_break_even_costs_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    ps, cost = rng.uniform(0, 0.5, (2, 4, 3)), rng.uniform(1, 2, 4)
    problem = rba.Problem(rba.Finite(map(rba.Bipartite, ps)), 5, cost=cost, capacity=2)
    each = np.array(list(plans([2] * 4)))
    values = np.array([min(reach(p, np.ones(3), x) for p in ps) for x in each])
    fits = each @ cost <= 5
    ranked = (
        pd.Series(values[fits])
        .groupby((each[fits] > 0) @ 2 ** np.arange(4))
        .max()
        .sort_values(ascending=False)
    )
    close = ranked[ranked >= 0.85 * ranked.max()].tolist()
    assert [each.value for each in problem.alternatives(3, within=0.15)] == pytest.approx(
        close[1:4]
    )
    found, s = problem.solve(gap=1e-6), seed % 4
    row, has = found.break_even([s]).loc[s], each[:, s] > 0
    loss = close[0] - values[fits & (has != row["used"])].max()
    assert row["loss_low"] - 1e-9 <= loss <= row["loss_high"] + 1e-9 <= loss + 1e-5
    better = each[has & (values > values[fits & ~has].max())]
    most = ((5 - better @ cost) / better[:, s] + cost[s]).max(initial=0)
    assert row["break_even_low"] <= most <= row["break_even_high"] <= 1.002 * most + 1e-3


def test_replace_keeps_the_arguments_as_they_were_given():
    problem = rba.Problem(regions(), 3, capacity={"tv": 1.5})
    assert problem.replace(integer=False).capacity["tv"] == 1.5 and problem.capacity["tv"] == 1
    with pytest.raises(rba.InputError, match="budget"):
        problem.replace(budgt=4)


def test_the_command_line(tmp_path, capsys):
    edges = regions().edges
    pd.concat(
        [edges.assign(scenario="a"), edges.assign(scenario="b", p=edges["p"][::-1].values)]
    ).to_csv(file := tmp_path / "e.csv", index=False)

    def run(*words):
        assert main([words[0], str(file), *words[1:], "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    assert (
        run("solve", "--budget", "4", "--floor", "south+east>=0.7")["floors"]["south+east"] >= 0.7
    )
    found = run(
        "solve",
        "--budget",
        "4",
        "--objective",
        "lift",
        "--baseline",
        "tv=4",
        "--compare-with",
        "web=4",
        "--alternatives",
        "2",
    )
    assert found["value"] == pytest.approx(found["lift"]["low"]) and "alternatives" in found
    assert found["compared_with"]["change"]["tv"] == found["allocation"]["tv"]
    assert [
        sum(row["spend"].values()) for row in run("frontier", "--budget", "2,4", "--cost", "2")
    ] == [2, 4]
    found = run(
        "solve",
        "--budget",
        "2",
        "--periods",
        "3",
        "--flights",
        "all:length=2",
        "--limit-ever",
        "1",
        "--season",
        "3,0,2",
    )
    assert (
        len({label.split(",")[0] for label in found["allocation"]}) == 1
        and len(found["allocation"]) == 2
    )


TWO = rba.Bipartite([[0.5, 0], [0, 0.05]], ["tv", "web"], ["a", "b"])


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize("slope", [1, 3])
@pytest.mark.parametrize("seed", [0, 3])
def test_floors_in_billions_against_a_grid(seed, slope, integer):
    rng, size = np.random.default_rng(seed), 1e9
    exposures, cost = rng.uniform(0, 1, (2, 3, 3)) ** 2, rng.uniform(0.5, 2, 3)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 5, 31)] * 3), -1).reshape(-1, 3)
    first, second = ((1 - 1 / (1 + (grid @ each) ** slope)).sum(axis=1) for each in exposures)
    level, wanted = 0.9 * second[grid @ cost <= 5].max(), first.max() / 2
    model, other = (rba.Response(each / size, rba.curves.Hill(1, slope)) for each in exposures)
    rules = {"cost": cost, "integer": integer, "constraints": [rba.Floor(other, level)]}
    best = rba.Problem(model, 5 * size, **rules).solve(gap=0.05)
    assert best.bound >= first[(second >= level) & (grid @ cost <= 5)].max()
    cheapest = rba.Cover(model, wanted, capacity=5 * size, **rules).solve(gap=0.05)
    assert cheapest.bound <= size * (grid @ cost)[(second >= level) & (first >= wanted)].min()
    assert min(best.floors["floor 1"], cheapest.floors["floor 1"]) >= level * (1 - 1e-11)


def test_a_floor_may_force_a_loss_beyond_what_the_hurdle_would_spend():
    floor = rba.Floor(TWO.only(["b"]), 0.9)
    result = rba.Problem(TWO, None, hurdle=0.2, min_return=1e-3, constraints=[floor]).solve()
    assert result.allocation.tolist() == [2, 45]  # 1 − 0.95⁴⁵ is the first above 0.9


def test_a_floors_model_lends_the_problem_its_capacities():
    floor = rba.Floor(rba.FacilityLocation(np.array([[0.5, 0.1], [0.2, 0.4]])), 0.85)
    problem = rba.Problem(rba.Bipartite([[0.05], [0.0]]), 20, constraints=[floor])
    assert problem.capacity.tolist() == problem.solve().allocation.tolist() == [1, 1]
    assert not problem.evaluate([19, 1]).feasible


def test_a_cover_that_runs_out_of_time_is_not_called_infeasible():
    cover = rba.Cover(TWO, 0.4, constraints=[rba.Floor(TWO.only(["b"]), 0.9)])
    with pytest.raises(UndecidedError, match="a dearer one may"):
        cover.solve(time_limit=1e-6)
    assert cover.solve().cost == 45


def test_a_master_that_stops_before_it_has_a_bound_is_not_called_unbounded(monkeypatch):
    monkeypatch.setattr(highs, "solve", lambda *_, **__: Answer(None, np.inf, finished=False))
    floor = rba.Floor(TWO.only(["b"]), 0.2)
    result = rba.Problem(TWO, 8, constraints=[floor]).solve(start=[1, 7])
    assert result.value <= TWO.value([3, 5]) <= result.bound
