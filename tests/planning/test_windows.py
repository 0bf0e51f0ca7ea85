"""What a plan adds in any window, against the simulator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from simulator import CONCAVE, S_SHAPED, WEEKS, Simulator, dates_of, day

import rba_model as rba
from rba_model.mix.draw import MixDraw

WINDOWS = {
    "next": range(WEEKS, WEEKS + 4),
    "later": range(WEEKS + 20, WEEKS + 25),
    "two years on": range(WEEKS + 60, WEEKS + 63),
    "past": range(30, 36),
    "the last in the data": range(WEEKS - 3, WEEKS),
    "the first in the data": range(3),
}


def by_draw(problem, plan):
    return list(problem.evaluate(plan).details["scenarios"].values())


def any_plan(model, window, rng):
    return model.baseline(window) * rng.exponential(1, len(model.baseline(window)))


@pytest.mark.parametrize("shape", [*CONCAVE, *S_SHAPED])
def test_values_in_every_window(shape):
    rng = np.random.default_rng(len(shape))
    model = Simulator.at_random(rng, shape, geos=True)
    for window in WINDOWS.values():
        problem = pickle.loads(pickle.dumps(model.mix().plan(dates_of(window))))
        plan = any_plan(model, window, rng)
        assert by_draw(problem, plan) == pytest.approx(model.added(plan, window), rel=1e-9)
        assert problem.budget == pytest.approx(model.baseline(window).sum())


@pytest.mark.parametrize("shape", [*CONCAVE, *S_SHAPED])
def test_a_draw_has_the_same_value_as_edges_and_curves(shape):
    rng = np.random.default_rng(0)
    model = Simulator.at_random(rng, shape, draws=2)
    window = WINDOWS["later"]
    plan = any_plan(model, window, rng)
    draws = model.mix().plan(dates_of(window)).influence.models.values()
    assert all(isinstance(draw, MixDraw) for draw in draws)
    as_edges = [draw._response.value(plan) for draw in draws]
    assert as_edges == pytest.approx(model.added(plan, window), rel=1e-8)


def test_a_campaign_that_ends():
    rng = np.random.default_rng(0)
    model = Simulator.at_random(rng)
    window = WINDOWS["next"]
    around = model.repeated(window.stop + 3)
    around[WEEKS:] = 0
    plan = any_plan(model, window, rng)
    problem = model.mix().plan(4, then="nothing")
    assert by_draw(problem, plan) == pytest.approx(model.added(plan, window, around))


def test_spend_does_not_pile_up_at_the_end():
    weeks = pd.date_range("2026-01-05", periods=60, freq="7D")
    lags = 0.7 ** np.arange(8)
    mix = rba.Mix.from_draws(pd.DataFrame({"tv": 100}, weeks), 500, lags, rba.curves.Hill, half=300)
    plans = {
        then: mix.plan(13, then=then, decide="period").solve().allocation.to_numpy()
        for then in ("baseline", "nothing")
    }
    assert plans["baseline"] == pytest.approx(100, rel=0.02)
    assert plans["nothing"][-1] > 150


def test_actual_spend_is_fixed_and_counts_against_the_budget():
    rng = np.random.default_rng(1)
    model = Simulator.at_random(rng)
    window = range(WEEKS + 2, WEEKS + 8)
    actual = model.spend.iloc[:4].set_axis(pd.to_datetime([day(WEEKS + i) for i in range(4)]))
    result = model.mix().plan(dates_of(window), spent=actual).solve()
    plan = result.allocation.to_numpy().reshape(3, -1)
    assert pytest.approx(actual.to_numpy()[2:]) == plan[:, :2].T
    assert result.cost == pytest.approx(model.baseline(window).sum())

    around = model.repeated(window.stop + 3)
    around[WEEKS : WEEKS + 4] = actual
    ours = model.added(plan, window, around)
    assert result.value == pytest.approx(ours.mean())
    gain = ours - model.added(around[window].T, window, around)
    assert result.explain().lift.mean == pytest.approx(gain.mean())


def test_a_period_belongs_to_the_month_in_which_it_starts():
    mix = Simulator.at_random(np.random.default_rng(0), geos=True).mix()
    result = mix.plan("2026-Q3", decide=["channel", "month"], rules="2026-08<=20%").solve()
    periods = result.spend_by("period")
    assert (periods.index[0], periods.index[-1]) == ("2026-07-06", "2026-09-28")
    months = result.spend_by("month")
    assert months.loc["2026-08", "planned"] == pytest.approx(0.2 * result.cost)
    august = periods[periods.index.str.startswith("2026-08")]
    assert months.loc["2026-08"].tolist() == pytest.approx(august.sum().tolist())
    assert result.spend_by("channel", "geo")["planned"].sum() == pytest.approx(result.cost)


def test_changes_by_channel():
    mix = Simulator.at_random(np.random.default_rng(0)).mix()
    change = {"tv": "0%", "web": ("-5%", "+8%"), "radio": None}
    spend = mix.plan(6, "+40%", change=change).solve().spend_by()
    moved = spend["planned"] / spend["baseline"]
    assert moved["tv"] == pytest.approx(1) and 0.95 - 1e-9 <= moved["web"] <= 1.08 + 1e-9
    assert spend["planned"].sum() == pytest.approx(1.4 * spend["baseline"].sum())


def test_prices_by_period():
    rng = np.random.default_rng(2)
    model = Simulator.at_random(rng)
    window = WINDOWS["next"]
    mix = model.mix()
    plan = any_plan(model, window, rng).reshape(3, 4)
    prices = pd.DataFrame({"web": [1, 2, 1, 4]}, [day(week) for week in window])
    bought = plan / [[1] * 4, [1, 2, 1, 4], [1] * 4]
    problem = mix.plan(4, prices=prices, budget=1e9, then="nothing")
    expected = by_draw(mix.plan(4, then="nothing"), bought.ravel())
    assert by_draw(problem, plan.ravel()) == pytest.approx(expected)


def test_rules_that_need_the_general_engine_keep_the_pattern():
    model = Simulator.at_random(np.random.default_rng(0), draws=3)
    mix = model.mix()
    free = mix.plan(2, change=None)
    targets = free.influence.models[0].targets
    radio = free.influence.only([label for label in targets if label[0] == "radio"])
    best = free.solve().allocation
    level = 1.2 * np.mean([draw.value(best) for draw in radio.models.values()])
    floor = rba.Floor(radio, level, objective="expected")
    result = mix.plan(2, change=None, rules=[floor]).solve(gap=0.01)
    assert result.feasible and result.value < free.solve().value
    factors = result.allocation.to_numpy() / model.baseline(range(70, 72))
    assert factors[::2] == pytest.approx(factors[1::2])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"periods": "2020-Q1"}, "begin before the data"),
        ({"periods": "spring"}, "Cannot read the periods"),
        ({"periods": "2026-07-01..2026-07-02"}, "No period starts within"),
        ({"budget": "+5000"}, "an amount or a change"),
        ({"decide": "week"}, "say 'period'"),
        ({"decide": "geo"}, "has no geos"),
        ({"change": {"vt": "10%"}}, "'vt'"),
        ({"change": 30}, "Write '30%'"),
        ({"then": "zero"}, "nothing"),
        ({"rules": "tele<=5"}, "tele"),
        ({"level": "90%", "budget": 5}, "takes no budget"),
    ],
)
def test_bad_arguments(arguments, words):
    mix = Simulator.at_random(np.random.default_rng(0)).mix()
    with pytest.raises(rba.InputError, match=words):
        mix.plan(**{"periods": 4} | arguments)


def test_a_budget_that_the_changes_do_not_allow():
    mix = Simulator.at_random(np.random.default_rng(0)).mix()
    with pytest.raises(rba.InfeasibleError, match="change of"):
        mix.plan(4, "-50%").solve()


def test_a_rule_that_the_pattern_cannot_meet_says_so():
    mix = Simulator.at_random(np.random.default_rng(0), geos=True).mix()
    with pytest.raises(rba.InfeasibleError, match="decide by geo"):
        mix.plan(4, change=None, rules="north>=99%").solve()


@pytest.mark.parametrize("year", [2027, "2027"])
def test_a_year_is_no_count(year):
    mix = Simulator.at_random(np.random.default_rng(0)).mix()
    assert len(mix.plan(year).solve().spend_by("period")) == 52


def test_later_prices_leave_the_baseline_alone(root):
    mix = rba.read_mix(root / "examples" / "fitted.nc")
    prices = pd.DataFrame({"tv": [1.5]}, ["2027-05"])
    assert mix.plan("2027-Q2", prices=prices).budget == mix.plan("2027-Q2").budget
    assert "to the baseline" in " ".join(mix.plan(2, prices={"tv": 2}).solve().notes)
