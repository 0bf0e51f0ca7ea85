"""What a director reads is true: gains are by scenario, and strong words are earned."""

import html
import pickle
import re

import numpy as np
import openpyxl
import pytest

import rba_model as rba
from rba_model.reports.gains import gain

TV, WEB = {"tv": 1}, {"web": 1}


def futures(*pairs, probabilities=None):
    """In each, one unit of tv and one of the web reach so many of 100 people."""
    models = [
        rba.Bipartite([[tv / 100], [web / 100]], ["tv", "web"], weights=100) for tv, web in pairs
    ]
    return rba.Finite(models, probabilities)


def headline(problem, plan=TV, baseline=WEB):
    evaluation = problem.evaluate(plan)
    return gain(evaluation.explain(baseline), evaluation)[0]


def test_a_better_worst_case_is_no_guaranteed_gain(tmp_path):
    result = rba.Problem(futures((30, 20), (35, 90), (40, 40)), 1).solve()
    lift = result.explain(WEB).lift
    assert (lift.least, lift.most) == pytest.approx((-55, 10))
    assert (lift.count, lift.better, lift.worse) == (3, 1, 1)
    result.save(tmp_path / "plan.html", WEB)
    result.save(tmp_path / "plan.xlsx", WEB)
    page = html.unescape((tmp_path / "plan.html").read_text("utf-8"))
    rows = openpyxl.load_workbook(tmp_path / "plan.xlsx")["summary"].values
    on_page = re.search(r'class="lead">(.*?)</p>', page)[1]
    assert on_page == next(row[-1] for row in rows if "gain" in row)
    assert "from 55 less to 10 more" in on_page and "guarantee" not in on_page
    assert "worse in 1 of the 3 scenarios, by up to 55" in on_page


def test_what_is_guaranteed_is_the_least_gain():
    """The two worst cases differ by 10."""
    assert "guarantees 2 more" in headline(rba.Problem(futures((30, 20), (60, 58)), 1))
    assert "guarantee" not in headline(rba.Problem(futures((30, 20), (60, 60)), 1))


def test_under_cvar_the_average_is_the_mean_gain():
    """The two CVaRs differ by +10, and the means by −22.5."""
    problem = rba.Problem(futures((30, 20), (35, 90)), 1, objective=rba.CVaR(0.5))
    assert "On average this plan yields 22.5 less" in headline(problem)
    result = problem.solve()
    assert "averages 20 over its worst 50%" in " ".join(str(result.explain(WEB)).split())
    assert "averages more than 30 over its worst 50%" in str(result)
    assert "worst 50%" in result.plot("outcomes").get_legend().get_texts()[0].get_text()
    assert "worst 50%" in rba.plot_frontier(problem.frontier(budget=[1])).get_ylabel()


def test_the_mean_gain_weighs_the_scenarios_and_pays_the_hurdle():
    scenarios = futures((30, 20), (40, 90), probabilities=[0.9, 0.1])
    problem = rba.Problem(scenarios, 5, cost=[3, 1], hurdle=1, objective="expected")
    assert problem.evaluate(TV).explain(WEB).lift.mean == pytest.approx(0.9 * 10 - 0.1 * 50 - 2)
    assert "yields 2 more, net of the hurdle," in headline(problem)


def test_a_set_with_no_list_promises_no_gain():
    """The web does better in the nominal model, and worse in its worst case."""
    model = rba.Bipartite([[0.3], [0.5]], ["tv", "web"], weights=100)
    said = headline(rba.Problem(rba.Box(model, [0.25, 0.1], 1), 1))
    assert "yields 20 less" in said and "yields 25, against 10" in said
    assert "guarantee" not in said


@pytest.mark.parametrize("listed", [False, True])
def test_one_model_has_no_worst_case_and_no_price_of_robustness(listed):
    scenarios = futures((30, 20))
    problem = rba.Problem(scenarios if listed else scenarios.models[0], 1)
    result = problem.solve()
    explained = result.explain(WEB)
    said = f"{result} {explained} {headline(problem)}"
    assert explained.price_of_robustness is None and "10 more" in said
    assert "no doubt was declared" in said
    assert not re.search("guarantee|robust|worst case", said)


def test_draws_from_a_posterior_guarantee_nothing():
    counts = {"source": ["tv", "web"], "target": "all", "successes": [60, 20], "trials": 90}
    draws = pickle.loads(pickle.dumps(rba.Posterior.from_counts(counts).sample(20)))
    problem = rba.Problem(draws, 1)
    said = f"{problem.solve()} {headline(problem)}"
    assert "in the worst of the 20 draws used" in said and "better in all 20 draws" in said
    assert "guarantee" not in said and "(proven)" not in said


def test_rounding_is_no_price_of_robustness():
    model = rba.Bipartite([[0.3, 0.1], [0.1, 0.4]], weights=1e6)
    explained = rba.Problem(rba.Finite([model, model]), 3, integer=False).solve(gap=1e-9).explain()
    assert explained.price_of_robustness <= 0 and "gives up nothing" in str(explained)


def test_verified_is_said_only_of_a_proof():
    problem = rba.Problem(futures((30, 20), (35, 90)), 1)
    assert re.match("Verified .*: the plan is optimal", str(problem.verify(TV)))
    assert re.match("Verified .*: a better plan exists", str(problem.verify(WEB)))
    assert re.match("Checked .*: the plan is not feasible", str(problem.verify({"tv": 2})))

    rng = np.random.default_rng(0)
    chances = rng.random((6, 40, 60)) * (rng.random((6, 40, 60)) < 0.15)
    hard = rba.Problem(rba.Finite(map(rba.Bipartite, chances)), 8)
    hurried = hard.verify([1] * 8 + [0] * 32, time_limit=0)
    assert hurried.optimum < 0.99 * hurried.bound and hurried.to_dict()["status"] == "time_limit"
    assert re.match("Inconclusive: .* time ran out", str(hurried))
