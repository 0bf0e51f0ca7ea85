"""Goals that decide the budget, against the plans that a solve within a budget finds."""

import numpy as np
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
