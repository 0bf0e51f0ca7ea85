"""The ceiling on what a line can add for its total, against calendars valued by the simulator."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from simulator import CONCAVE, S_SHAPED, WEEKS, Simulator, dates_of

from rba_model.by_draws.calendars import ceiling_of
from rba_model.by_draws.solve import arrays_of

WINDOW = range(WEEKS, WEEKS + 5)


def best_calendar(model, lowest, total):
    """The most that is found from every pattern of bursts."""

    def added(weights):
        calendar = lowest + total * weights**2 / (weights @ weights)
        return model.added(calendar, WINDOW).mean()

    patterns = np.array(list(itertools.product([0.01, 1], repeat=len(WINDOW))))
    start = max(patterns, key=added)
    size = added(start)
    return -size * minimize(lambda weights: -added(weights) / size, start).fun


@pytest.mark.parametrize("seed", range(12))
def test_no_calendar_passes_the_ceiling(seed):
    rng = np.random.default_rng(seed)
    shape = [*S_SHAPED, *S_SHAPED, *CONCAVE][seed % 6]
    money = 10.0 ** rng.integers(-2, 8)
    is_geometric = seed % 4 > 0
    model = Simulator.at_random(
        rng, shape, draws=1 + seed % 2 * 4, channels=1, money=money, lags=12
    )
    if not is_geometric:
        model.lags = rng.dirichlet(np.ones(3), model.effect.shape)
    window = arrays_of(model.mix().plan(dates_of(WINDOW), decide="period")._declared)
    lowest = model.scale * rng.choice([0, 0.2]) * rng.random(len(WINDOW))
    totals = model.scale * np.linspace(0, 8, 41)
    shares = np.full(window.draws, 1 / window.draws)
    ceiling = ceiling_of(window, shares, 0, lowest, totals)
    for stretch in (0, 4, 12, 30):
        part = rng.uniform(0.05, 1)
        total = totals[stretch] + part * (totals[stretch + 1] - totals[stretch])
        most = (1 - part) * ceiling.at_begin[stretch] + part * ceiling.at_end[stretch]
        best = best_calendar(model, lowest, total)
        assert best <= most
        if (
            is_geometric and window.draws == 1 and stretch == 30
        ):  # no mixture of bursts is better there
            assert best >= 0.97 * most


def test_short_budgets_get_a_tighter_bound_than_the_envelope():
    model = Simulator.at_random(np.random.default_rng(1), "steep Hill", draws=1, lags=12)
    plan = model.mix().plan(8, "20%", decide="channel,period", change=None, then="nothing")
    result = plan.solve(gap=0.01)
    envelope = [row["bound"] for row in result.details["steps"] if row["step"] == "envelope"][-1]
    assert result.gap <= 0.01 < 0.03 < 1 - result.value / envelope
