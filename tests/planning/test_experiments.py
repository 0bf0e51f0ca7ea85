"""The worth of a test, against a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import rba_model as rba

SPEND = pd.DataFrame({"new": 500, "known": 500}, pd.date_range("2026-01-05", periods=60, freq="7D"))


def linear_result(mean, deviation, draws=8000):
    """A straight channel of unsure return, beside one that surely returns 1."""
    returns = np.random.default_rng(0).normal(mean, deviation, draws).clip(0)
    effect = np.column_stack([returns, np.ones(draws)])
    mix = rba.Mix.from_draws(SPEND, effect, [1], rba.curves.Power, power=1)
    return mix.plan(1, change=None).solve()


@pytest.mark.parametrize(("mean", "error"), [(1.0, 0.2), (0.9, 0.1), (1.15, 0.4)])
def test_the_closed_form_of_two_straight_channels(mean, error):
    """All the budget goes to the better one, so the gain is the normal loss integral."""
    deviation = 0.25
    of_new_mean = deviation**2 / np.hypot(deviation, error * mean)
    z = abs(mean - 1) / of_new_mean
    expected = 1000 * of_new_mean * (norm.pdf(z) - z * norm.sf(z))
    table = linear_result(mean, deviation).experiments(error)
    assert table.index.tolist() == ["new", "known"]
    assert table.loc["new", "standard_error"] < 0.15 * expected
    assert abs(table.loc["new", "gain"] - expected) < 3 * table.loc["new", "standard_error"]
    assert table.loc["known", ["gain", "standard_error"]].tolist() == [0, 0]
    assert "estimate" in table.attrs["note"]


def test_a_test_that_cannot_change_the_plan_is_worth_nothing():
    assert linear_result(3, 0.25, 200).experiments()["gain"].abs().max() < 1e-6


def test_noise_in_other_draws_is_no_gain():
    """The tested channel is unsure, but is fixed, and tells nothing of the five others."""
    rng = np.random.default_rng(0)
    spend = pd.DataFrame(100, SPEND.index, ["fixed", *"abcde"])
    effect = 300 * rng.lognormal(0, 0.6, (60, 6))
    mix = rba.Mix.from_draws(spend, effect, [1], rba.curves.Hill, half=100)
    table = mix.plan(1, change={"fixed": "0%", "others": None}).solve().experiments(0.5)
    assert table.loc["fixed", "gain"] < table.loc["fixed", "standard_error"]


def test_few_draws_are_said_to_be_few():
    with pytest.warns(UserWarning, match="few draws carry the weight"):
        linear_result(1, 0.25, 40).experiments(0.01)


def test_refusals():
    with pytest.raises(rba.InputError, match="above 0"):
        linear_result(1, 0.25, 40).experiments(0)
    with pytest.raises(rba.UnsupportedError, match="at least 8 draws"):
        linear_result(1, 0.25, 4).experiments()
    with pytest.raises(rba.UnsupportedError, match=r"Mix\.plan"):
        rba.Problem(rba.Bipartite([[0.5]]), 1).solve().experiments()
