"""`rba plan`, its settings, and a calendar that comes back edited."""

import json
import shutil
import subprocess
from pathlib import Path

import openpyxl
import pytest

import rba_model as rba
from rba_model.cli import main

FITTED = Path(__file__).parents[2] / "examples" / "fitted.nc"
GEOS = Path(__file__).parents[1] / "mix" / "fixtures" / "meridian_geos.binpb"
SETTINGS = """version = 1
periods = "2027-Q2"
change = ["-20%", "+50%"]
rules = ["tv>=25%"]

[proposal.lean]
budget = "-10%"

[proposal."by month"]
decide = ["channel", "month"]

[proposal.starved]
budget = 1000
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def ran(*flags, model=FITTED, status=0):
        assert main(["plan", str(model), *flags]) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in flags else printed.out + printed.err

    return ran


@pytest.fixture(scope="module")
def mix():
    return rba.read_mix(FITTED)


def test_flags_mean_what_the_arguments_do(run, mix):
    flags = "--periods 2027-04-01..2027-05-31 --budget -5% --decide channel,month --then nothing"
    flags += " --change tv=10%,others=-20%..+60% --limit 2027-05<=45% --objective cvar=0.25"
    record = run(*flags.split(), "--prices", "tv=1.1", "--baseline", "average", "--json")
    problem = mix.plan(
        "2027-04-01..2027-05-31",
        "95%",
        decide=["channel", "month"],
        then="nothing",
        change={"tv": 0.1, "others": ("-20%", "+60%")},
        rules=["2027-05<=45%"],
        objective=rba.CVaR(0.25),
        prices={"tv": 1.1},
        baseline="average",
    )
    assert record["value"] == pytest.approx(problem.solve().value)


def test_proposals_in_a_file(run, mix):
    Path("plan.toml").write_text(SETTINGS)
    record = run("--settings", "plan.toml", "--periods", "5", "--json")
    lean = mix.plan(5, "-10%", change=("-20%", "+50%"), rules=["tv>=25%"]).solve()
    assert list(record["proposals"]) == ["lean", "by month"]
    assert record["proposals"]["lean"]["value"] == pytest.approx(lean.value)
    assert "starved" in record["unsolved"]
    assert "starved has no plan" in run("--settings", "plan.toml")


def test_files_are_found_beside_the_settings(run):
    Path("q2").mkdir()
    Path("q2/actual.csv").write_text("week,tv,search,social,radio\n2027-01-04,9,8,7,6\n")
    Path("q2/plan.toml").write_text('version = 1\nperiods = 4\nspent = "actual.csv"\n')
    assert "spent: 30 in the first 1" in run("--settings", "q2/plan.toml")
    assert "overwrite" in run("--settings", "q2/plan.toml", "--output", "q2/actual.csv", status=2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("version = 1\nbudgt = 5", "'budget'"),
        ("version = 1\n[proposal.a]\nchnage = 5", "'change'"),
        ("version = 1\nlimit = ['tv<=5']", "'rules'"),
        ("periods = 4", "version = 1"),
        ("version = 2", "Upgrade"),
        ("version = 1\nbudget = +10%", "needs quotes"),
        ("version = 1\n[proposal]\nbudget = 5", "[proposal.lean]"),
        ("version = 1\n[proposal.a]\ncurrency = 'EUR'", "whole file"),
        ("version = 1\nperiods = 4\nbudget = true", "cannot be true"),
        ("version = 1", "which periods"),
    ],
)
def test_bad_settings(run, text, words):
    Path("plan.toml").write_text(text)
    assert words in run("--settings", "plan.toml", status=2)


def edited(change, title="calendar"):
    book = openpyxl.load_workbook("plan.xlsx")
    change(book[title])
    book.save("edited.xlsx")


def test_an_edited_calendar(run):
    flags = ["--periods", "3", "--decide", "channel,geo,period", "--json"]
    best = run(*flags, "--output", "plan.xlsx", model=GEOS)
    same = run(*flags, "--evaluate", "plan.xlsx", model=GEOS)
    assert same["feasible"] and same["value"] == pytest.approx(best["value"], rel=1e-12)

    def move_to_tv(sheet):
        assert [cell.value for cell in sheet[5][:2]] == ["tv", "north"]
        last = sheet.max_column
        for column in range(last - 2, last + 1):
            sheet.cell(5, column).value += sheet.cell(7, column).value
            sheet.cell(7, column).value = 0

    edited(move_to_tv)
    record = run(*flags, "--evaluate", "edited.xlsx", "--report", "page.html", model=GEOS)
    plan = (
        rba.read_mix(GEOS)
        .plan(3, decide="channel,geo,period")
        .solve()
        .allocation.to_numpy(copy=True)
    )
    plan[:3] += plan[6:9]
    plan[6:9] = 0
    value = rba.read_mix(GEOS).plan(3).evaluate(plan).value
    assert record["value"] == pytest.approx(value)
    assert record["against_the_best"]["mean"] == pytest.approx(value - best["value"])
    assert any("change of" in violation for violation in record["violations"])
    assert "breaks the rules" in Path("page.html").read_text("utf-8")
    # The analyst's sheet still holds the old plan, and must not be the one that is read.
    as_baseline = run(*flags, "--baseline", "edited.xlsx", model=GEOS)["spend_by_channel"]
    assert as_baseline["tv"]["baseline"] == pytest.approx(plan[:6].sum())


@pytest.mark.parametrize(
    ("cell", "content", "words"),
    [
        ("C5", 1, "cell C5 of 'calendar' is a total"),
        ("D9", 1, "cell D9 of 'calendar' is a total"),
        ("D6", "ask Kim", "cell D6 of 'calendar' holds 'ask Kim'"),
        ("D6", -4, "0 or more"),
        ("A6", "tv", "twice"),
        ("A6", "serch", "'search'"),
        ("A3", "rba-model calendar, format 2", "Upgrade"),
    ],
)
def test_edits_that_do_not_fit(run, mix, cell, content, words):
    rba.save_comparison({"plan": mix.plan(2).solve()}, "plan.xlsx", experiments=False)
    edited(lambda sheet: sheet.__setitem__(cell, content))
    assert words in run("--periods", "2", "--evaluate", "edited.xlsx", status=2)


def test_a_workbook_of_other_periods_or_of_several_proposals(run):
    Path("plan.toml").write_text(SETTINGS)
    solved = run("--settings", "plan.toml", "--output", "plan.xlsx", "--json")["proposals"]
    flags = ["--settings", "plan.toml", "--evaluate", "plan.xlsx"]
    assert "--proposal" in run(*flags, status=2)
    record = run(*flags, "--proposal", "by month", "--json")
    assert record["value"] == pytest.approx(solved["by month"]["value"])
    assert "own periods" in run(*flags, "--proposal", "lean", "--periods", "4", status=2)


def test_the_files_of_rba_solve_are_plans_too(run, capsys):
    flags = ["solve", str(FITTED), "--periods", "2", "--budget", "100%"]
    for name in ("old.xlsx", "old.csv"):
        assert main([*flags, "--output", name, "--json"]) == 0
        printed = capsys.readouterr().out
        Path("old.json").write_text(printed)
        for path in (name, "old.json"):
            record = run("--periods", "2", "--then", "nothing", "--evaluate", path, "--json")
            assert record["value"] == pytest.approx(json.loads(printed)["value"], rel=1e-6)
    assert "rba plan" in printed


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_a_workbook_that_libreoffice_has_saved(run, tmp_path):
    best = run("--periods", "6", "--output", "plan.xlsx", "--json")
    edited(lambda sheet: sheet.__setitem__("F5", f"={sheet['F5'].value}/2"))
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "saved"]
    subprocess.run([*convert, "edited.xlsx"], check=True, capture_output=True)
    record = run("--periods", "6", "--evaluate", "saved/edited.xlsx", "--json")
    halved = openpyxl.load_workbook("plan.xlsx")["calendar"]["F5"].value / 2
    assert record["cost"] == pytest.approx(best["cost"] - halved)
