"""Yes and no, accounting formats, intervals beside curves, and defaults within a flag."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rba_model as rba

CURVES = "curves.csv --points --source channel --continuous"
TICKS = np.array([[1, 0, 1], [0, 1, 0], [1, 1, 0], [0, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize(
    ("yes", "no"), [("Y", "N"), ("TRUE", "FALSE"), ("x", ""), ("✓", "-"), ("Ja", "nein"), ("1", "")]
)
def test_tables_of_yes_and_no(yes, no, labelled, tmp_path, recwarn):
    table = pd.DataFrame(np.where(TICKS, yes, no), list("abcde"), ["tv", "web", "mail"])
    table.rename_axis("id").to_csv(tmp_path / "reach.csv", index=labelled)
    model = rba.Bipartite.from_wide(
        rba.read_table(tmp_path / "reach.csv"), "id" if labelled else None
    )
    assert model.matrix.toarray().tolist() == TICKS.T.tolist()


def test_yes_and_no_beside_a_total_and_a_third_answer(run):
    Path("reach.csv").write_text("id,tv,web\na,Yes,No\nb,Yes,Yes\nc,No,No\nTotal,2,1\n")
    assert run("solve reach.csv --wide --target id --budget 1")["value"] == 2
    Path("reach.csv").write_text("id,tv,web\na,Yes,No\nb,Maybe,Yes\nc,No,No\n")
    assert "'Maybe'" in run("solve reach.csv --wide --target id --budget 1", 2)
    Path("long.csv").write_text("source,target,seen\ntv,a,yes\ntv,b,no\nweb,a,no\n")
    assert run("solve long.csv --p seen --budget 2")["value"] == 1


@pytest.mark.parametrize("zero", ["$-", " $ -   ", "- €", "-   EUR", "£–", "0,-"])
def test_an_accounting_zero_is_a_limit_of_nothing(run, zero):
    Path("limits.csv").write_text(f"channel;max_spend\ntv;{zero}\nradio;€ 500,–\n", "utf-8")
    assert run(f"solve {CURVES} --sources limits.csv --budget 900")["allocation"] == {"radio": 500}


def test_a_bare_dash_as_a_limit_is_named(run):
    Path("limits.csv").write_text("channel,max_spend\ntv,-\nradio,500\n")
    assert run(f"solve {CURVES} --sources limits.csv --budget 900")["allocation"] == {"tv": 900}
    assert "no limit" in run.said


@pytest.mark.parametrize(
    "kinds",
    [("ci_lo", "mean", "ci_hi"), ("5%", "Median", "95%"), ("lower", "estimate", "upper")],
)
def test_rows_of_an_interval_are_left_out(kinds):
    table = {"kind": np.tile(kinds, 2), "spend": np.repeat([1, 2], 3)}
    responses = [1, 2, 3, 2, 4, 6]
    for columns in ({"source": "tv", "response": responses}, {"tv": responses}):
        with pytest.warns(UserWarning, match=f"'kind' is '{kinds[1]}'"):
            assert rba.Response.from_points(table | columns).value([2]) == 4


def test_columns_of_an_interval_or_a_total_are_no_sources():
    table = {"spend": [1], "tv": [2], "tv_lower": [1], "tv_upper": [3], "hbo": [1], "hbo max": [1]}
    with pytest.warns(UserWarning, match="tv_lower; tv_upper"):
        assert list(rba.Response.from_points(table).sources) == ["tv", "hbo", "hbo max"]
    with pytest.warns(UserWarning, match="Total"):
        model = rba.Response.from_points({"spend": [1], "tv": [2], "web": [3], "Total": [5]})
    assert list(model.sources) == ["tv", "web"]


def test_the_column_that_splits_a_curve_is_the_one_named():
    table = {"multiplier": [1, 1, 2, 2], "source": "tv", "fit": ["old", "new"] * 2}
    with pytest.raises(rba.InputError, match="'fit'"):
        rba.Response.from_points(table | {"spend": [1, 1, 2, 2], "response": [1, 2, 3, 4]})


@pytest.mark.parametrize(
    "flags",
    [
        "--capacity '1,500, radio=0'",
        "--capacity '$1500,radio=0'",
        "--capacity 'radio=0;1500'",
        "--capacity radio=0,all=1500",
        "--capacity 1500,0,radio=0 --decimal ,",
    ],
)
def test_a_default_and_an_exception(run, flags):
    assert run(f"solve {CURVES} --budget 4000 {flags}")["allocation"] == {"tv": 1500}


@pytest.mark.parametrize("text", ["radio=0,1500", "radio=0,500", "radio=2000,500"])
def test_a_default_at_the_end_is_no_decimal(run, text):
    assert "comes first" in run(f"solve {CURVES} --budget 4000 --capacity {text}", 2)


@pytest.mark.parametrize(
    ("short", "spelt_out"),
    [
        ("--carry 0.5,radio=0.2", "--carry tv=0.5,radio=0.2"),
        ("--carry radio=0.2 --carry 0.5", "--carry tv=0.5,radio=0.2"),
        ("--carry 0.5 --sources carry.csv", "--carry tv=0.5,radio=0.2"),
        ("--season 2,w2=3", "--season 2,3"),
        ("--period-budget 900,w2=100", "--period-budget w1=900,w2=100"),
        ("--cost 2,radio=1", "--cost tv=2,radio=1"),
        ("--baseline 100,radio=300 --budget 100%", "--budget 800"),
    ],
)
def test_defaults_in_other_flags(run, short, spelt_out):
    Path("carry.csv").write_text("channel,carry\nradio,0.2\n")
    command = f"solve {CURVES} --periods w1,w2 --budget 3000 --gap 1e-7"
    assert run(f"{command} {short}")["value"] == pytest.approx(
        run(f"{command} {spelt_out}")["value"]
    )


def test_a_label_that_begins_with_a_number_is_no_default(run):
    Path("stores.csv").write_text("store,channel,target,p\n15,tv,a,0.5\n16,tv,b,0.1\n")
    flags = "--source store,channel --budget 3 --capacity '15, tv=1'"
    assert run(f"solve stores.csv {flags}")["allocation"] == {"15, tv": 1, "16, tv": 2}


def test_equal_spend_on_two_geos_is_on_their_totals(run):
    command = "evaluate curves_by_geo.csv --points --source geo,channel --continuous --allocation"
    plan = "'north, tv=100,north, search=300,south, tv=400'"
    assert run(f"{command} {plan} --equal-spend north+south")["feasible"]
    assert not run(f"{command} {plan} --equal-spend tv+search")["feasible"]
    assert not run(f"{command} {plan} --equal-spend north")["feasible"]
