"""A problem that holds only some of a fit's draws says so, and values its plan on all."""

import json
import pickle
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import rba_formulations as rf

import rba_model as rba
from rba_model.cli import main

FIXTURES = Path(__file__).parent / "fixtures"
FITTED = Path(__file__).parents[2] / "examples/fitted.nc"
# Each family of curve, both orders of adstock and saturation, geos, reach, and harmful draws.
KINDS = ["pymc1_geos.nc", "pymc1_delayed.nc", "pymc1_weibull_pdf.nc", "pymc1_binomial.nc"]
KINDS += ["pymc1_log.nc", "pymc1_harmful.nc", "meridian_geos.binpb", "meridian_national.binpb"]


@pytest.fixture(scope="module")
def mix():
    return rba.read_mix(FITTED)


@pytest.mark.parametrize("name", KINDS)
def test_the_value_on_all_draws_is_the_tools_own(name):
    known = json.loads((FIXTURES / name).with_suffix(".json").read_text())
    some = pickle.loads(pickle.dumps(rba.read_mix(FIXTURES / name).over(3, draws=2)))
    for spend, added in zip(known["spend"], known["added"]):
        for objective, join in (("worst_case", np.min), ("expected", np.mean)):
            problem = rba.Problem(some, 1, integer=False, objective=objective)
            on_all = problem.evaluate(spend).to_dict()["details"]["all_draws"]
            assert on_all == {"used": 2, "draws": 5, "value": pytest.approx(join(added), 1e-5)}


@pytest.mark.parametrize("goal", ["cvar", "hurdle", "lift"])
def test_each_goal_floor_and_gain_on_all_draws(mix, goal):
    usual = mix.baseline(2)
    plan = usual * np.linspace(0.2, 2, len(usual))
    arguments = {
        "cvar": {"objective": rba.CVaR(0.2)},
        "hurdle": {"hurdle": 0.5},
        "lift": {"relative_to": usual},
    }[goal]

    def evaluated(draws):
        weeks = mix.over(2, draws=draws, season=[1, 2])
        tv = [target for target in next(iter(weeks.models.values())).targets if target[0] == "tv"]
        floor = rba.Floor(weeks.only(tv), 1, name="tv")
        problem = rba.Problem(weeks, 1e6, integer=False, constraints=[floor], **arguments)
        return problem.evaluate(plan)

    some, every = evaluated(8), evaluated(None)
    assert some.details["all_draws"]["value"] == pytest.approx(every.value)
    assert some.details["floors_on_all_draws"] == pytest.approx(every.floors)
    assert vars(some.explain(usual).lift_on_all_draws) == pytest.approx(
        vars(every.explain(usual).lift)
    )
    assert "all_draws" not in every.details and "(proven)" in str(every)


@pytest.mark.parametrize("command", ["solve", "verify", "compare", "frontier"])
def test_no_command_calls_some_draws_proven_without_saying_so(command, capsys):
    flags = "--periods 2 --budget 100% --draws 4 --objective worst_case --backend auto"
    arguments = [command, str(FITTED), *flags.split()]
    assert main(arguments) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "4 draws used" in said and "200 draws" in said
    assert "(proven)" not in said and "guaranteed" not in said and "guarantees" not in said
    assert main([*arguments, "--json"]) == 0
    assert "all_draws" in capsys.readouterr().out


def test_a_level_that_only_the_draws_used_reach(mix):
    result = rba.Cover(mix.over(2, draws=3), 50_000, integer=False).solve(gap=0.01)
    least = min(model.value(result.allocation) for model in mix.over(2).models.values())
    assert least < 50_000
    assert "misses the level" in " ".join(str(result).split())


def test_a_term_says_which_draws_it_holds_for(mix):
    weeks = mix.over(1, draws=3)
    x = cp.Variable(len(weeks.sources), nonneg=True)
    problem = cp.Problem(cp.Maximize(rf.influence(weeks, x)), [cp.sum(x) <= 1e4, x <= 1e4])
    said = str(rf.solve(problem, gap=0.05))
    assert "(proven)" not in said and "all 200 draws" in said
