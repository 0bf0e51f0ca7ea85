"""Baselines and actual spend, in the layouts that planners export."""

import warnings

import numpy as np
import pandas as pd
import pytest
from simulator import WEEKS, Simulator, day

import rba_model as rba

DAYS = [day(WEEKS + week) for week in range(4)]
WEEKLY = pd.DataFrame(
    {"tv": [700, 0, 1400, 2100], "web": [70, 140, 210, 280], "radio": [7, 7, 0, 14]},
    pd.Index(DAYS, name="week"),
)


@pytest.fixture(scope="module")
def mix():
    return Simulator.at_random(np.random.default_rng(0), money=1e3).mix()


def long(table):
    rows = table.rename_axis(columns="channel").stack().rename("spend").reset_index()
    return rows[rows["spend"] > 0]


def daily():
    days = pd.date_range(DAYS[0], periods=28, name="date")
    return pd.DataFrame(np.repeat(WEEKLY.to_numpy() / 7, 7, axis=0), days, WEEKLY.columns)


def with_totals(table):
    table = table.assign(Total=table.sum(axis=1))
    return pd.concat([table, table.sum().to_frame("Total").T]).rename_axis(table.index.name)


LAYOUTS = {
    "wide": WEEKLY.to_csv(),
    "wide, with totals": with_totals(WEEKLY).to_csv(),
    "weeks across, with totals": with_totals(WEEKLY.T.rename_axis("channel")).to_csv(),
    "long, with rows missing": long(WEEKLY).to_csv(index=False),
    "by day": daily().to_csv(),
    "by day, long": long(daily()).to_csv(index=False),
    "by day, with a total among the dates": long(daily())[["channel", "date", "spend"]].to_csv(
        index=False
    )
    + f",Total,{WEEKLY.to_numpy().sum()}\n",
    "by day, the day first": daily().to_csv(sep=";", date_format="%d.%m.%Y"),
    "beside a budget": long(WEEKLY)
    .assign(Budget=9)
    .to_csv(index=False)
    .replace("spend", "Actual spend"),
    "beside units": long(WEEKLY).assign(Units=9).to_csv(index=False),
    "called cost": long(WEEKLY).to_csv(index=False).replace("spend", "Cost (EUR)"),
    "by campaign": pd.concat(
        long(WEEKLY * share).assign(campaign=name) for name, share in {"a": 0.25, "b": 0.75}.items()
    ).to_csv(index=False),
    "by campaign, with their sums": pd.concat(
        long(WEEKLY * share).assign(campaign=name)
        for name, share in {"a": 0.25, "b": 0.75, "All campaigns": 1}.items()
    ).to_csv(index=False),
    "under a title": "Spend of 12,000 stores in 2026\n\n" + WEEKLY.to_csv(),
    "names in capitals": WEEKLY.rename(columns=str.upper).to_csv(),
}


def baseline_of(problem):
    spend = problem.solve().spend_by("channel", "period")["baseline"]
    return spend.unstack(0)[WEEKLY.columns].to_numpy()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(mix, tmp_path, layout):
    path = tmp_path / "spend.csv"
    path.write_text(LAYOUTS[layout])
    assert baseline_of(mix.plan(4, baseline=path)) == pytest.approx(WEEKLY.to_numpy())
    assert baseline_of(mix.plan(8, spent=path))[:4] == pytest.approx(WEEKLY.to_numpy())


@pytest.mark.parametrize("table", [WEEKLY, long(WEEKLY), daily(), WEEKLY.T.stack()])
def test_tables_in_python(mix, table):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert baseline_of(mix.plan(4, baseline=table)) == pytest.approx(WEEKLY.to_numpy())


def test_a_week_that_has_only_begun_is_filled_up_from_the_baseline(mix):
    usual = baseline_of(mix.plan(4))
    with pytest.warns(UserWarning, match=f"within the period from {DAYS[2]}"):
        problem = mix.plan(4, spent=daily().iloc[:17])
    plan = problem.solve().allocation.to_numpy().reshape(3, 4).T
    assert plan[2] == pytest.approx(3 / 7 * WEEKLY.to_numpy()[2] + 4 / 7 * usual[2])


def test_empty_weeks_at_the_end_are_still_to_come(mix):
    pacing = WEEKLY.astype(float)
    pacing.iloc[2:] = np.nan
    with pytest.warns(UserWarning) as notes:
        result = mix.plan(4, spent=pacing).solve()
    assert any("still to be planned" in str(note.message) for note in notes)
    assert result.value == pytest.approx(mix.plan(4, spent=WEEKLY.iloc[:2]).solve().value)
    assert "carrying on with last year's spend" in str(result.explain())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_months_amount_goes_to_the_weeks_that_start_in_it(mix):
    months = pd.DataFrame({"month": ["Jul 2026", "Aug 2026"], "tv": [400, 500]})
    spend = mix.plan("2026-07..2026-08", baseline=months).solve().spend_by("period")
    assert spend["baseline"].tolist() == pytest.approx([100] * 9)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_geos_are_found_by_their_names():
    mix = Simulator.at_random(np.random.default_rng(0), geos=True).mix()
    spend = mix.plan(4, baseline=long(WEEKLY).assign(Region="north")).solve().spend_by("geo")
    assert spend["baseline"].tolist() == pytest.approx([WEEKLY.to_numpy().sum(), 0])


def test_a_missing_channel_is_named(mix):
    with pytest.warns(UserWarning, match="nothing for radio"):
        mix.plan(8, spent=WEEKLY[["tv", "web"]])


def test_a_channel_that_stops_early_is_named(mix):
    rows = long(WEEKLY)
    rows = rows[(rows["channel"] != "web") | (rows["week"] < DAYS[2])]
    with pytest.warns(UserWarning, match=f"nothing for web from {DAYS[2]} on"):
        mix.plan(8, spent=rows)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "text",
    [
        "Media spend, in thousands\n\n" + WEEKLY.to_csv(),
        "Spend ($000s)\n" + long(WEEKLY).to_csv(index=False),
        "Ausgaben in TEUR\n" + WEEKLY.to_csv(sep=";"),
        WEEKLY.to_csv() + "\nAll figures in EUR millions\n",
        WEEKLY.to_csv().replace("radio\n", "radio\n,(k€),(k€),(k€)\n"),
    ],
)
def test_spend_in_thousands_is_not_read_as_plain_money(mix, tmp_path, text):
    path = tmp_path / "spend.csv"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(rba.InputError, match="Write the amounts in full"):
        mix.plan(4, baseline=path)


def test_budgets_as_planners_type_them(mix):
    problem = mix.plan(4, baseline=WEEKLY, budget="1.2M", change=None)
    assert problem.budget == 1_200_000
    usual = WEEKLY.to_numpy().sum()
    table = problem.frontier(budget=["-10%", "100%", "€5.5k", "6k EUR", 7000])
    assert table["budget"].tolist() == pytest.approx([0.9 * usual, usual, 5500, 6000, 7000])


def test_spend_with_no_geos_is_divided_among_them():
    mix = Simulator.at_random(np.random.default_rng(0), geos=True).mix()
    with pytest.warns(UserWarning, match="no geos"):
        assert baseline_of(mix.plan(4, baseline=WEEKLY)) == pytest.approx(WEEKLY.to_numpy())


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (long(WEEKLY.rename(columns={"radio": "raido"})), "raido"),
        (WEEKLY.rename(columns={"radio": "raido"}), "raido"),
        (WEEKLY.set_axis(pd.to_datetime(DAYS) + pd.Timedelta(days=2)), "dated as the model's"),
        (WEEKLY.set_axis([text.replace("2026", "2062") for text in DAYS]), "2062"),
        (daily().rename(index={daily().index[9]: pd.Timestamp("2062-01-01")}), "2062-01-01"),
        (pd.concat([long(WEEKLY)] * 2, ignore_index=True), "repeats a channel"),
        (long(WEEKLY).rename(columns={"spend": "spend (mio)"}), "Rename one"),
        (long(WEEKLY).rename(columns={"spend": "Budget (mio)"}), "Rename one"),
        (WEEKLY.assign(tv=[1, -5, 1, 1]), "-5"),
    ],
)
def test_what_does_not_fit_is_named(mix, table, words):
    for argument in ("baseline", "spent"):
        with pytest.raises(rba.InputError, match=words):
            mix.plan(8, **{argument: table})
