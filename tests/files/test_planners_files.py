"""Exports and flags that could be misread, each with its right reading."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rba_model as rba

POINTS = "--points --source channel --continuous"
WEEKS = f"three_curves.csv {POINTS} --periods 2027-01-04..2027-01-18 --carry tv=0.5"


@pytest.mark.parametrize(
    ("name", "labels"),
    [("week", [1, 2]), ("solID", ["1_2", "3_4"]), ("Gebiet", ["n", "s"]), ("zone", [7, 9])],
)
def test_a_column_that_tells_curves_apart(name, labels):
    table = {"source": "tv", name: np.repeat(labels, 2), "spend": [1, 2, 3, 4], "response": 5}
    with pytest.raises(rba.InputError, match=name):
        rba.Response.from_points(table)
    with pytest.raises(rba.InputError, match=name):
        rba.Finite.from_points(table | {"scenario": 0})


def test_other_columns_of_points():
    table = {"source": "tv", "spend": [1, 2], "response": [5, 6], "currency": "EUR"}
    with pytest.warns(UserWarning, match="not used: low"):
        assert rba.Response.from_points(table | {"low": [4.5, 5.5]}).value([2]) == 6
    with pytest.raises(rba.InputError, match="week"):
        rba.Response.from_points({"week": [1, 2], "spend": [1, 2], "tv": [5, 6]})


def test_curves_by_period(run):
    flags = f"{POINTS} --budget 24000 --gap 1e-7"
    assert run(f"solve curves_by_week.csv {flags} --periods 2")["value"] == pytest.approx(78000)
    assert run(f"solve curves_by_week.csv {flags} --periods w1")["value"] == pytest.approx(35000)
    assert "w2" in run.said and "week" in run(f"solve curves_by_week.csv {flags}", 2)
    assert "w3" in run(f"solve curves_by_week.csv {flags} --periods w1,w3", 2)
    Path("wide.csv").write_text("date,spend,tv\n11/01/2027,10,40\n04/01/2027,10,20\n")
    flags = "--points --wide --continuous --periods 2027-01-04..2027-01-11 --carry 0.5"
    assert run(f"evaluate wide.csv {flags} --allocation 'tv, 2027-01-04=10'")["value"] == 40


def test_one_part_of_a_source(run):
    flags = "curves_by_geo.csv --points --source geo,channel --continuous --periods 2"
    plan = "--allocation 'north, tv, 0=10000,south, search, 0=6000'"
    assert run(f"evaluate {flags} --carry tv=0.5 {plan}")["value"] == 30000 + 15000 + 21000
    assert "in full" in run(f"evaluate {flags} --carry tv=0.5,north=0.2 {plan}", 2)
    assert not run(f"evaluate {flags} --limit 'north+search<=15000' {plan}")["feasible"]


@pytest.mark.parametrize(
    "dates",
    [
        ["04.01.2027", "11.01.2027", "18.01.2027"],
        ["4/1/27", "11/1/27", "18/1/27"],
        ["01/04/2027", "01/11/2027", "01/18/2027"],
        ["4 Jan 2027", "11-Jan-2027", "January 18, 2027"],
        pd.date_range("2027-01-04", periods=3, freq="7D"),
    ],
)
@pytest.mark.parametrize("layout", ["by date", "by source", "long"])
def test_plans_by_date(run, dates, layout):
    plan = pd.DataFrame({"tv": [20000, 0, 10000], "search": 5000}, pd.Index(dates, name="Week"))
    tables = {
        "by date": plan.assign(Total=plan.sum(axis=1)),
        "by source": plan.T.rename_axis("channel"),
        "long": plan.rename_axis(columns="channel").stack().to_frame("spend").swaplevel(),
    }
    tables[layout].reset_index().to_excel("plan.xlsx", index=False)
    assert run(f"evaluate {WEEKS} --allocation plan.xlsx")["value"] == 195000


def test_dates_that_could_be_either(run):
    Path("plan.csv").write_text("channel,date,spend\ntv,1/2/2027,5\n")
    periods = "--periods 2027-01-02,2027-02-01"
    assert "could be" in run(
        f"evaluate three_curves.csv {POINTS} {periods} --allocation plan.csv", 2
    )


@pytest.mark.parametrize(
    "text",
    [
        "13.0",
        "1e3",
        "-1",
        "0",
        "1,000",
        "'13 weeks'",
        "1-13",
        "w1..w13",
        "w1,,w2",
        "2000000",
        "2027-03-29..2027-01-04",
        "1/2/2027..3/4/2027",
        "2027-01-04..2027-03-29:aeon",
    ],
)
def test_periods_that_are_refused(run, text):
    assert "periods" in run(f"solve three_curves.csv {POINTS} --budget 9 --periods {text}", 2)


@pytest.mark.parametrize(
    ("periods", "count", "last"),
    [
        ("2027-01-04..2027-03-29", 13, "2027-03-29"),
        ("2027-01-31..2027-03-31:month", 3, "2027-03-31"),
        ("25.01.2027..27.01.2027:day", 3, "2027-01-27"),
    ],
)
def test_ranges_of_dates(periods, count, last):
    sources = rba.Bipartite([[0.5]]).over_time(periods).sources
    assert (len(sources), sources[-1][1]) == (count, last)


def test_many_periods_take_edges_in_proportion():
    assert len(rba.Bipartite([[0.5]]).over_time(50_000).edges) == 50_000
    for model in (rba.Bipartite([[0.5]]), rba.Finite([rba.Bipartite([[0.5]])] * 900)):
        with pytest.raises(rba.InputError, match="the limit is"):
            model.over_time(50_000, carry=0.999)


@pytest.mark.parametrize(
    ("signed", "plain"),
    [
        ("--budget +10%", "--budget 110%"),
        ("--budget -30%", "--budget 70%"),
        (
            "--budget 100% --capacity +30% --minimum -20%",
            "--budget 100% --capacity 130% --minimum 80%",
        ),
        ("--budget 100% --fix tv=−50%", "--budget 100% --fix tv=50%"),
        (
            "--budget 100% --sources signed.csv",
            "--budget 100% --capacity tv=110% --minimum radio=90%",
        ),
        ("--budget 100% --limit 'search<=-10%'", "--budget 100% --limit 'search<=9000'"),
        ("--level +10%", "--level 90750"),
    ],
)
def test_a_signed_per_cent_is_a_change(run, signed, plain):
    Path("signed.csv").write_text("channel,capacity,minimum\ntv,+10%,\nradio,,-10%\n")
    common = f"solve three_curves.csv {POINTS} --baseline tv=10000,search=10000,radio=10000"
    first, second = (run(f"{common} {flags}")["allocation"] for flags in (signed, plain))
    assert first == pytest.approx(second, rel=1e-3)


@pytest.mark.parametrize(
    "flags", ["--budget -130%", "--budget +500", "--hurdle +5%", "--hurdle €5"]
)
def test_signs_that_are_refused(run, flags):
    assert flags.split()[0] in run(f"solve three_curves.csv {POINTS} --baseline tv=9 {flags}", 2)


def test_the_most_to_pay_for_each(run):
    found = run(f"solve three_curves.csv {POINTS} --max-cost-per '$0.50'")
    assert found["cost"] / found["value"] == pytest.approx(0.5, rel=2e-3)
    rows = run(f"frontier three_curves.csv {POINTS} --max-cost-per 0.25,0.5")
    assert [row["max_cost_per"] for row in rows] == [0.25, 0.5]


def test_a_source_with_no_spend_stays_as_it_is(run):
    counts = "--successes clicks --trials impressions --spend spend --uncertainty none"
    Path("now.csv").write_text("campaign,spend\nPaid A,1000\nPaid B,1000\nNewsletter,0\n")
    for flags in ("--capacity 2", "--capacity '$1500'", "--capacity +50% --baseline now.csv"):
        found = run(f"solve zero_spend.csv --source campaign {counts} --budget 100% {flags}")
        assert found["allocation"]["Newsletter"] == 1


@pytest.mark.parametrize(
    ("rules", "worths"),
    [
        ({}, {"budget": 0.5}),
        ({"budget": 15_000, "capacity": {"tv": 10_000}}, {"budget": 2.5}),
        ({"capacity": 10_000}, {"budget": 0}),
        ({"budget": 10_000}, {"budget": 2.5}),
    ],
)
def test_at_a_kink_the_price_is_that_of_more(rules, worths):
    table = rba.read_table(Path(__file__).parent / "cases" / "kink.csv")
    model = rba.Response.from_points(table, "channel")
    result = rba.Problem(model, integer=False, **{"budget": 20_000} | rules).solve(gap=1e-7)
    prices = result.explain().prices["worth"]
    assert prices[list(worths)].to_dict() == pytest.approx(worths, abs=1e-4)
    assert prices.drop(list(worths)).abs().sum() == pytest.approx(0, abs=1e-4)


def test_the_page_says_which_curves_it_draws(tmp_path):
    model = rba.Response(np.eye(15), rba.curves.Hill(1))
    rba.Problem(model, 20).solve().save(tmp_path / "plan.html")
    assert "12 of 15 curves" in (tmp_path / "plan.html").read_text()


def test_a_name_that_is_too_long(run):
    assert "too long" in run(f"solve two.csv --budget 1 --output {'x' * 300}.csv", 2)
    with pytest.raises(rba.InputError, match="too long"):
        rba.Problem(rba.Bipartite([[0.5]]), 1).solve().save("x" * 300 + ".csv")


def test_a_point_or_a_backend_with_no_plan_gets_a_row(run):
    rows = run("frontier two.csv --minimum 1 --budget 1,3 --plot f.png --output f.csv")
    assert [row["status"] for row in rows] == ["infeasible", "optimal"] and "minimum" in rows[0][
        "note"
    ]
    rows = run("frontier two.csv --minimum 1 --budget 1,4 --limit 'tv<=50%'")
    assert [row["status"] for row in rows] == ["infeasible", "optimal"]
    assert [row["cost"] for row in run("frontier two.csv --level 0.01,9")] == [1, None]
    rows = run("compare two.csv --budget 2 --backend conic,greedy")
    assert rows[0]["status"] == "unsupported" and rows[1]["value"] > 0


def test_ctrl_c_keeps_a_frontiers_finished_points():
    class Tiring(rba.Backend):
        def propose(self, task):
            if task.budget == 3:
                raise KeyboardInterrupt
            return rba.Proposal(task.upper)

    table = rba.Problem(rba.Bipartite([[0.5]]), 1).frontier([1, 2, 3], backend=Tiring())
    assert table["status"].tolist() == ["optimal", "interrupted", "interrupted"]
    assert table["value"][0] == 0.5


def test_a_shortfall_of_the_search_is_no_cost_of_robustness():
    class Lazy(rba.Backend):
        def propose(self, task):
            return rba.Proposal([1, 0])

    futures = rba.Finite([rba.Bipartite([[p], [0.05]]) for p in (0.1, 0.12)])
    explained = rba.Problem(futures, 9).solve(Lazy()).explain()
    assert explained.price_of_robustness == 0 and "robustness costs" not in str(explained)
