"""Plans and limits that say when, in the ways that planners say it."""

from pathlib import Path

import pytest

import rba_model as rba

CURVES = "curves.csv --points --source channel --continuous"
WEEKS = "2027-01-04..2027-01-11"
MONTHS = "2027-01-01..2027-02-28:month"
FITTED = Path(__file__).parents[2] / "examples" / "fitted.nc"


def plan_in(run, content, periods=WEEKS):
    Path("plan.csv").write_text(content, encoding="utf-8")
    return run(f"evaluate {CURVES} --periods {periods} --allocation plan.csv")["allocation"]


def refusal_of(run, content, periods=WEEKS):
    Path("plan.csv").write_text(content, encoding="utf-8")
    return run(f"evaluate {CURVES} --periods {periods} --allocation plan.csv", 2)


@pytest.mark.parametrize(
    ("periods", "first", "second"),
    [
        (WEEKS, "46391", "46398"),
        (WEEKS, "04-Jan", "11-Jan"),
        (WEEKS, "Jan 4", "Jan 11"),
        (WEEKS, "w/c 4th January 2027", "w/c 11th January 2027"),
        (WEEKS, "Mon 04/01", "Mon 11/01"),
        (WEEKS, "w/e 10 Jan", "w/e 17 Jan"),
        (WEEKS, "2027-W01", "2027-W02"),
        (WEEKS, "20270104", "2027-01-11T00:00:00Z"),
        (WEEKS, "4 Jan - 10 Jan 2027", "11 Jan - 17 Jan 2027"),
        (WEEKS, "4-10 Jan", "11–17 Jan"),
        (MONTHS, "January", "February"),
        (MONTHS, "Jan-27", "Feb-27"),
        (MONTHS, "2027-01", "02/2027"),
        (MONTHS, "janv. 2027", "févr. 2027"),
        ("2027-01-31..2027-02-28:month", "Jan", "Feb"),
        ("2027-01-01..2027-04-01:quarter", "Q1", "Q2 2027"),
        ("jan,feb", "January", "FEB"),
        ("w1,w2", "W1", "W2"),
    ],
)
def test_each_spelling_of_a_period_in_each_layout(run, periods, first, second):
    layouts = [
        f"Owner,Channel,{first},{second},Total,Notes\nal,tv,10,20,30,new\nbo,radio,0,0,0,\n",
        f"Notes,When,tv,radio\nnew,{first},10,0\n,{second},20,0\n",
        f"Flight week,channel,spend\n{first},tv,10\n{second},tv,20\n",
    ]
    for content in layouts:
        plan = plan_in(run, content, periods)
        assert list(plan.values()) == [10, 20]
        assert all(label.startswith("tv") for label in plan)
        assert ("'Notes'" in run.said) == ("Notes" in content)


@pytest.mark.parametrize("ends", ["Start Date,End Date", "In,Out", "flightStart,flightEnd"])
def test_flights_are_spread_over_their_days_and_add_up(run, ends):
    rows = "tv,07/01/2027,13/01/2027,700\ntv,04/01/2027,17/01/2027,100\n"
    plan = plan_in(run, f"channel,{ends},Budget\n{rows}")
    assert plan == pytest.approx({"tv, 2027-01-04": 450, "tv, 2027-01-11": 350})
    assert "spread evenly" in run.said


def test_flights_between_named_periods(run):
    plan = plan_in(run, "channel,first week,last week,spend\ntv,w2,w3,100\n", "w1,w2,w3")
    assert plan == {"tv, w2": 50, "tv, w3": 50}


def test_a_month_is_spread_over_its_weeks(run):
    plan = plan_in(run, "channel,Feb\ntv,400\n", "2027-01-25..2027-03-01")
    assert plan == {f"tv, 2027-02-{day:02}": 100 for day in (1, 8, 15, 22)}


def test_a_quarter_beside_its_months_counts_once(run):
    quarter = "2027-01-01..2027-03-01:month"
    assert sum(plan_in(run, "channel,Jan,Feb,Mar,Q1\ntv,1,2,3,6\n", quarter).values()) == 6
    assert "overlap" in refusal_of(run, "channel,Jan,Feb,Mar,Q1\ntv,1,2,3,9\n", quarter)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("channel,Start,End,spend\ntv,2027-01-04,2027-01-24,5\n", "outside the periods"),
        ("channel,Start,End,spend\ntv,2027-01-04,2027-01-11,5\n", "ends on the first day"),
        ("channel,Start,End,spend\ntv,4 Jan,,5\nradio,4 Jan,10 Jan,5\n", "Fill in both"),
        ("channel,Start,End,spend\ntv,2027-01-10,2027-01-04,5\n", "none of the periods"),
        ("channel,Start Date,spend\ntv,2027-01-04,5\n", "'Start Date'"),
        ("channel,Week of,spend\ntv,2027-01-05,5\n", "none of the periods"),
        ("channel,Week No,spend\ntv,1,5\n", "none of the periods"),
        ("channel,date,weeks,spend\ntv,2027-01-04,2,5\n", "'weeks'"),
        ("channel,4 Jan,18 Jan\ntv,1,2\n", "'18 Jan'"),
        ("channel,4 Jan,11 Jab\ntv,1,2\n", "'11 Jab'"),
        ("channel,4 Jan,11 Jan\ntv,1,tbc\n", "'tbc'"),
        ("channel,4 Jan,2027-01-04\ntv,1,2\n", "overlap"),
        ("week,tv,raido\n4 Jan,1,2\n", "'raido'"),
    ],
)
def test_a_time_that_does_not_fit_is_refused(run, content, cause):
    assert cause in refusal_of(run, content)


def test_a_month_that_comes_twice_needs_its_year(run):
    assert "year" in refusal_of(run, "channel,Jan\ntv,1\n", "2027-01-01..2028-01-01:month")


def test_a_plans_other_columns_are_named(run):
    plan_in(run, "channel,spend,Status\ntv,5,cancelled\n")
    assert "'Status'" in run.said


@pytest.mark.parametrize(
    "content",
    [
        "channel,Woche,max_spend\ntv,04.01.2027,0\n",
        "channel,Week Ending,max_spend\ntv,2027-01-10,0\n",
        "Blackout,max_spend,medium\n46391,0,tv\n",
        "channel,From,Until,max_spend\ntv,2027-01-04,2027-01-10,0\n",
        "channel,month,week,max_spend\ntv,Jan,2027-01-04,0\n",
        "channel,week,max_spend\ntv,2027-01-04,0\ntv,,3000\n",
        'channel,week,max_spend\ntv,2027-01-04," -   "\nradio,2027-01-04," 5,000.00 "\n',
    ],
)
def test_one_weeks_limit(run, content):
    Path("limits.csv").write_text(content)
    result = run(f"solve {CURVES} --periods {WEEKS} --sources limits.csv --budget 4000")
    assert result["value"] == pytest.approx(10_000)
    assert "tv, 2027-01-04" not in result["allocation"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [("2027-01-04,2027-01-17,500", "all of them together"), ("2027-01-05,2027-01-08,0", "days")],
)
def test_a_limit_that_could_mean_two_things(run, row, cause):
    Path("limits.csv").write_text(f"channel,start,end,max_spend\ntv,{row}\n")
    assert cause in run(f"solve {CURVES} --periods {WEEKS} --sources limits.csv --budget 9", 2)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("Last updated", "2026-11-11"), ("Date approved", "2026-11-11"), ("Spend last week", "900")],
)
def test_a_column_that_is_no_period_is_named(run, heading, cell):
    Path("limits.csv").write_text(f"channel,{heading},max_spend\ntv,{cell},0\n")
    result = run(f"solve {CURVES} --periods {WEEKS} --sources limits.csv --budget 4000")
    assert result["value"] == pytest.approx(8000)
    assert f"not used: {heading!r}" in run.said


def test_curves_by_week_under_another_heading(run):
    rows = "tv,2027-01-04,10,20\ntv,2027-01-11,10,50\n"
    Path("weekly.csv").write_text(f"channel,Week Commencing,spend,response\n{rows}")
    flags = f"--points --source channel --periods {WEEKS} --budget 10"
    assert run(f"solve weekly.csv {flags}")["allocation"] == {"tv, 2027-01-11": 10}


def test_a_fitted_models_limits_in_any_order(run):
    pytest.importorskip("xarray")
    channel = rba.read_mix(FITTED).channels[0]
    Path("limits.csv").write_text(f"Owner,max_spend,Channel\nal,5,{channel}\n")
    flags = f"evaluate {FITTED} --periods 1 --draws 2 --sources limits.csv --allocation"
    assert run(f"{flags} {channel}=5")["feasible"]
    assert not run(f"{flags} {channel}=6")["feasible"]


def test_sizes_are_checked_before_any_label_is_made():
    model = rba.Bipartite([[0.5]])
    with pytest.raises(rba.InputError, match="at most 1,000,000"):
        model.over_time("0001-01-01..9999-01-01:day")
    with pytest.raises(rba.InputError, match="at most 1,000,000"):
        model.over_time(2, after=5_000_000)
    with pytest.raises(rba.InputError, match="9999"):
        model.over_time(WEEKS, after=900_000)
