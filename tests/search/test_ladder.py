"""Goals that decide the budget, against the plans that a solve within a budget finds."""

import itertools
import os

import numpy as np
import other_models
import pytest
import step_problems as problems

import rba_model as rba


@pytest.mark.parametrize("seed", range(2))
def test_a_cover_of_thresholds_takes_one_source(seed):
    result = problems.cover_of_thresholds(np.random.default_rng(seed)).solve(work_limit=0.3)
    assert result.cost == 3


@pytest.mark.parametrize("seed", range(2))
def test_a_short_solve_for_a_return_has_a_plan(seed):
    rng = np.random.default_rng(seed)
    doubt = rba.Outages(rba.Bipartite(problems.graph(rng, 150, 300, 0.05)), 1)
    cost = 10 ** rng.uniform(0, 3, 150)
    rival = rba.Problem(doubt, 250, cost=cost).solve(work_limit=0.1)
    problem = rba.Problem(doubt, cost=cost, min_return=0.99 * rival.value / rival.cost)
    result = problem.solve(work_limit=0.7)
    assert 0.6 * rival.value < result.value and rival.value <= result.bound


@pytest.mark.parametrize("seed", range(2))
def test_cheap_sources_do_not_crowd_out_good_ones_under_a_cap(seed):
    problem = problems.few_sources_of_unequal_cost(np.random.default_rng(seed))
    assert problem.solve(work_limit=0.02).value > 0.95 * problem.solve(work_limit=1).value


def test_a_floor_that_was_not_met_in_time_is_named(monkeypatch):
    monkeypatch.setattr("rba_model.hosting.cut_loop._GRACE_SECONDS", 0.0)
    problem = problems.facilities_with_a_tight_floor(np.random.default_rng(0))
    with pytest.raises(rba.Error, match="there is none: floor 1"):
        problem.solve(time_limit=0)


@pytest.mark.parametrize("enumerates", [False, True])
def test_the_best_return_under_outages_needs_two_sources(enumerates, request):
    if enumerates:
        request.getfixturevalue("enumerating")
    model = rba.Coverage([[1, 1, 0], [1, 0, 1], [0, 1, 1]], weights=[10, 20, 30])
    result = rba.Problem(rba.Outages(model, 1), min_return=500, capacity=1).solve()
    assert result.details["best_return"] == pytest.approx(20)


@pytest.mark.usefixtures("enumerating")
@pytest.mark.parametrize("seed", range(int(os.environ.get("RBA_SEEDS", 15))))
def test_a_small_problem_on_any_model_is_sifted_to_its_optimum(seed):
    rng = np.random.default_rng(seed)
    kind = ["curves", *other_models.IN_LEVELS][seed % 5]
    doubt = other_models.doubt_of(kind, rng, 4, 8)
    cost = rng.uniform(1, 2, 4)
    plans = np.array(list(itertools.product(range(3), repeat=4)), float)
    values = np.array([doubt.worst_case(x).bound for x in plans])
    spends = plans @ cost
    if seed % 3 == 0 and values.max() > 0:
        level = 0.7 * values.max()
        result = rba.Cover(doubt, level, cost=cost, capacity=2).solve()
        figure, best = result.cost, spends[values >= level].min()
    else:
        min_return = 0.8 * (values[1:] / spends[1:]).max() * (seed % 3 == 1)
        result = rba.Problem(doubt, 9, cost=cost, capacity=2, min_return=min_return).solve()
        figure, best = result.value, values[(spends <= 9) & (values >= min_return * spends)].max()
    assert (figure, result.bound) == pytest.approx((best, best), rel=1.1e-3)
    assert {row["step"] for row in result.details["steps"]} == {"sieve"}


def test_more_work_for_a_return_is_never_worse():
    rng = np.random.default_rng(0)
    model = rba.Bipartite((rng.random((15, 40)) < 0.15) * rng.random((15, 40)) * 0.6)
    limits = {"cost": rng.uniform(1, 4, 15), "fixed_cost": rng.uniform(0, 3, 15)}
    problem = rba.Problem(model, min_return=0.1, **limits)
    results = [problem.solve(work_limit=work) for work in (0.005, 0.01, 0.03, 0.1, 0.3)]
    values = [result.value for result in results]
    assert values == sorted(values)
    assert results[-1].gap < 0.01
    assert "A longer solve may" in results[0].notes[0]
