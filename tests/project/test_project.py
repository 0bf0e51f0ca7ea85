"""The docs' code, the examples, the papers' scripts and the shape of the package."""

import doctest
import importlib
import importlib.util
import inspect
import pkgutil
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import rba_formulations

import rba_model as rba
from rba_model import testing
from rba_model.cli import main

ROOT = Path(__file__).parents[2]
MANUAL = runpy.run_path(str(ROOT / "docs" / "generate.py"))
MODULES = [
    found
    for package in (rba, rba_formulations)
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
]


def words_and_numbers(text):
    """Without the seconds taken, or the widths of columns."""
    text = re.sub(r"in [\d.]+ s\b|at most [\d.]+%", "", text)
    number = r"\d[\d,]*(?:\.\d+)?"
    figures = [float(each.replace(",", "")) for each in re.findall(number, text)]
    return re.sub(number, " ", text).split(), figures


@pytest.mark.usefixtures("enumerating")
@pytest.mark.parametrize("page", MANUAL["PAGES"], ids=lambda page: page.name)
def test_the_docs_code_runs_and_prints_what_they_show(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    texts = (text, MANUAL["with_output"](page, {}))
    shown, printed = map(words_and_numbers, texts)
    promised, found = (re.findall(r"at most ([\d.]+)%", each) for each in texts)
    # A search stops at the first gap under its target, and where that falls varies a little.
    for gap, shown_gap in zip(found, promised, strict=True):
        assert float(gap) <= max(1.5 * float(shown_gap), 0.1)
    # The optimum is flat, so another machine's rounding may move a plan a little.
    assert printed[0] == shown[0] and printed[1] == pytest.approx(shown[1], rel=0.02, abs=1e-3)
    for code in re.findall(r"```sh\n(.*?)```", text, re.DOTALL):
        for line in code.replace("\\\n", " ").splitlines():
            assert main(shlex.split(line)[1:]) == 0


def test_the_table_of_what_works_together_is_the_codes():
    assert MANUAL["compatibility"]() in (ROOT / "docs" / "compatibility.md").read_text("utf-8")


def test_docstring_examples():
    outcomes = [doctest.testmod(importlib.import_module(found.name)) for found in MODULES]
    assert sum(outcome.failed for outcome in outcomes) == 0


def undocumented(function):
    said, signature = inspect.getdoc(function) or "", inspect.signature(function)
    described = "".join(re.split(r"\n(?:Parameters|Attributes)\n-+", said)[1:]).split("Examples")[0]
    heads = re.findall(r"^(\S[^:\n]*)", described, re.MULTILINE)
    named = {
        "self",
        "cls",
        "_origin",
        "_verb",
        "_tail",
        "_from_moving",
        "_words",
        "_from_adding",
        "_baseline_name",
        *re.findall(r"\w+", " ".join(heads)),
    }
    missing = [name for name in signature.parameters if name not in named]
    returns = not inspect.isclass(function) and signature.return_annotation != "None"
    missing += ["Returns"] * (returns and "Returns\n---" not in said)
    return [] if ":meta private:" in said else missing


@pytest.mark.parametrize("package", [rba, rba.curves, rba.backends, testing, rba_formulations])
def test_public_names_are_documented(package):
    listed = (ROOT / "docs" / "api.md").read_text("utf-8").split()
    for name in package.__all__:
        if not callable(public := getattr(package, name)):
            continue
        assert name in listed and "Examples\n---" in inspect.getdoc(public), name
        methods = [each for each in dir(public) if each[0] != "_" and inspect.isclass(public)]
        functions = [getattr(public, each) for each in methods if each not in dir(Exception)]
        functions = [
            each for each in functions if inspect.isfunction(each) or inspect.ismethod(each)
        ]
        built_by_us = name in ("Task", "Result", "Mix") or name.endswith("Error")
        for function in functions + [public] * (not built_by_us):
            assert not undocumented(function), function


def test_the_backend_table_lists_every_backend():
    table = (ROOT / "docs" / "backends.md").read_text(encoding="utf-8").split("## ")[0]
    rows = {
        name: line.split("|")
        for line in table.splitlines()
        if line.startswith("| `")
        for name in re.findall(r"`(\w+)`", line.split("|")[1])
    }
    for name, backend in rba.list_backends().iterrows():
        units = {(True, True): "both", (True, False): "whole", (False, True): "continuous"}[
            backend["integer"], backend["continuous"]
        ]
        assert [cell.strip() for cell in rows[name][2:7]] == [
            units,
            "yes" * backend["cover"],
            "yes" * backend["constraints"],
            "yes" if backend["switches"] else "returns" * backend["returns"],
            "yes" * backend["s_shapes"],
        ]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("competitor", "rival"),
        ("sensors", "fog"),
        ("facilities", "proven"),
        ("summary", "Credit 19"),
        ("media_rules", "at least 4 was asked for"),
        ("siting", "no plan does so for less"),
        ("own_set", "guaranteed"),
        ("weekly_plan", "worst 20%"),
        ("pyomo_depots", "guaranteed"),
        ("pyomo_discounts", "guaranteed"),
        ("cvxpy_two_brands", "guaranteed"),
    ],
)
def test_examples(script, words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"))
    assert words in capsys.readouterr().out


def test_the_example_tables_come_from_their_script():
    for name, table in runpy.run_path(str(ROOT / "examples" / "make_tables.py"))[
        "tables"
    ]().items():
        assert (
            table.to_csv(index=False, lineterminator="\n") == (ROOT / "examples" / name).read_text()
        )


def test_the_demos_robust_plan_beats_the_non_robust_one():
    models = rba.Finite.from_edges(
        rba.read_table(ROOT / "examples" / "media_plan.csv"),
        source="channel",
        target="segment",
        weights="people",
    )
    channels = rba.read_table(ROOT / "examples" / "media_channels.csv").set_index("channel")
    plans = (
        rba.Problem(models, 600_000, cost=channels["cost"], capacity=channels["capacity"])
        .solve()
        .explain()
        .plans
    )
    assert plans.loc["this plan", "worst case"] > 1.05 * plans.loc["non-robust", "worst case"]


@pytest.mark.parametrize(
    ("paper", "figures"), [("hou", 3), ("staib", 4), ("soma", 6), ("kalimeris", 5)]
)
def test_the_papers_quick_runs(paper, figures, tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "benchmarks" / f"paper_{paper}.py", "--quick", "--out", tmp_path],
        check=True,
    )
    assert len(list(tmp_path.glob("*.png"))) == figures
