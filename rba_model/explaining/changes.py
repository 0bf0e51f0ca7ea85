"""A plan beside the present one, as a director would ask about it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import OVER_TIME, as_text
from ..core.master.scenarios import Scenarios
from ..rules.data import ProblemData

# Each channel takes two passes over the scenarios.
_MOST_CHANNELS = 60
_NUDGE = 1e-4


def changes_by_channel(
    declared: ProblemData, scenarios: Scenarios, x: Floats, present: Floats
) -> pd.DataFrame:
    """Over time, a channel's periods and geos are taken together."""
    over_time = declared.sources.name == OVER_TIME
    channel, names = pd.factorize(
        np.array([as_text(own[0] if over_time else own) for own in declared.sources])
    )
    if len(names) > _MOST_CHANNELS:
        return pd.DataFrame()

    def score(plan: Floats) -> float:
        return float(scenarios.score(scenarios.values(plan)))

    before, after = (np.bincount(channel, declared.spends(plan)) for plan in (present, x))
    value, rates = score(x), np.full((len(names), 2), np.nan)
    for c in range(len(names)):
        own = channel == c
        if after[c]:
            rates[c, 0] = (value - score(x * ~own)) / after[c]
        step = (
            _NUDGE * own * (x if after[c] else x.mean())
            if declared.profile.takes_fractions
            else 1.0 * own
        )
        if (paid := declared.cost @ step) and (x + step <= declared.profile.capacity).all():
            rates[c, 1] = (score(x + step) - value) / paid
    table = pd.DataFrame(
        {"present": before, "planned": after, "change": after - before},
        pd.Index(names, name="channel"),
    )
    table["change %"] = np.divide(
        100 * (after - before), before, out=np.full(len(names), np.nan), where=before > 0
    )
    table[["return", "marginal return"]] = rates
    return table.sort_values("change", ascending=False, kind="stable")


def rescaled(declared: ProblemData, present: Floats, x: Floats) -> Floats | None:
    """The present plan's mix, at the cost of plan x."""
    paid, fees = float(declared.cost @ present), float(declared.fixed_cost @ np.sign(present))
    if not (paid and declared.profile.takes_fractions) or declared.spend(x) < fees:
        return None
    return present * (declared.spend(x) - fees) / paid
