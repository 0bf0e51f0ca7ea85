"""A plan beside the present one, as a director would ask about it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
from ..base.checks import OVER_TIME, as_text
from ..core.master.scenarios import Scenarios
from ..rules.data import ProblemData

# Each channel takes two passes over the scenarios.
_MOST_CHANNELS = 60
_NUDGE = 1e-4  # the share by which a channel grows, for a finite difference


def changes_by_channel(
    declared: ProblemData, scenarios: Scenarios, x: Floats, present: Floats
) -> pd.DataFrame:
    """Over time, a channel's periods and geos are taken together."""
    over_time = declared.sources.name == OVER_TIME
    labels = [as_text(label[0] if over_time else label) for label in declared.sources]
    channel_of_source, channels = pd.factorize(np.array(labels))
    if len(channels) > _MOST_CHANNELS:
        return pd.DataFrame()

    def score(plan: Floats) -> float:
        return float(scenarios.score(scenarios.values(plan)))

    present_spend = np.bincount(channel_of_source, declared.spends(present)).astype(float)
    planned_spend = np.bincount(channel_of_source, declared.spends(x)).astype(float)
    value = score(x)
    average_return = np.full(len(channels), np.nan)
    marginal_return = np.full(len(channels), np.nan)
    for c, spend in enumerate(planned_spend):
        in_channel = channel_of_source == c
        if spend:
            average_return[c] = (value - score(np.where(in_channel, 0.0, x))) / spend
        step = _small_step(declared, x, in_channel, has_spend=bool(spend))
        step_cost = declared.cost @ step
        if step_cost and (x + step <= declared.profile.capacity).all():
            marginal_return[c] = (score(x + step) - value) / step_cost

    return change_table(channels, present_spend, planned_spend, average_return, marginal_return)


def change_table(
    channels: Any,
    present_spend: Floats,
    planned_spend: Floats,
    average_return: Floats,
    marginal_return: Floats,
) -> pd.DataFrame:
    change = planned_spend - present_spend
    percent = np.full(len(channels), np.nan)
    np.divide(100 * change, present_spend, out=percent, where=present_spend > 0)
    columns = {
        "present": present_spend,
        "planned": planned_spend,
        "change": change,
        "change %": percent,
        "return": average_return,
        "marginal return": marginal_return,
    }
    table = pd.DataFrame(columns, pd.Index(channels, name="channel"))
    return table.sort_values("change", ascending=False, kind="stable")


def _small_step(declared: ProblemData, x: Floats, in_channel: Flags, has_spend: bool) -> Floats:
    """A little more of one channel, in the plan's own mix if it has one."""
    if not declared.profile.takes_fractions:
        return in_channel.astype(float)
    size = x if has_spend else x.mean()
    return np.where(in_channel, _NUDGE * size, 0.0)


def rescaled(declared: ProblemData, present: Floats, x: Floats) -> Floats | None:
    """The present plan's mix, at the cost of plan x. None if it cannot be scaled to that."""
    cost_of_units = float(declared.cost @ present)
    fees = float(declared.fixed_cost @ np.sign(present))
    if cost_of_units == 0 or not declared.profile.takes_fractions or declared.spend(x) < fees:
        return None
    return present * (declared.spend(x) - fees) / cost_of_units
