"""`Mix.plan` against the tools' own predictions for several windows, which `fixtures` holds."""

import json
from pathlib import Path

import pandas as pd
import pytest

import rba_model as rba

TESTS = Path(__file__).parents[1]
FIXTURES = Path(__file__).parent / "fixtures"
RECORDS = {path.stem: json.loads(path.read_text()) for path in sorted(FIXTURES.glob("*.json"))}
CASES = [(name, case) for name, record in RECORDS.items() for case in record["cases"]]


def table(rows, mix):
    return pd.DataFrame(rows, columns=["channel", *mix.dims, "period", "spend"])


@pytest.mark.parametrize(("name", "case"), CASES)
def test_a_plan_adds_what_the_tool_predicts_draw_by_draw(name, case):
    known = RECORDS[name]["cases"][case]
    mix = rba.read_mix(TESTS / RECORDS[name]["model"])
    tables = {key: table(known[key], mix) for key in ("baseline", "spent") if known[key]}
    plan = pd.Series({tuple(cell): amount for *cell, amount in known["plan"]})
    problem = mix.plan(
        known["periods"],
        plan.sum(),
        then=known["then"],
        decide=["channel", *mix.dims, "period"],
        change=None,
        **tables,
    )
    assert list(problem.sources) == list(plan.index)
    ours = problem.evaluate(plan).details["scenarios"]
    assert list(ours.values()) == pytest.approx(known["added"], rel=1e-5)
