"""A plan's gain over others, scenario by scenario."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..reports.gains import share_of
from ..reports.records import Gain
from ..rules.data import ProblemData
from .all_draws import values_on_all_draws

# Two values that differ by less than this share are the same but for rounding.
_TIE = 1e-12
_QUANTILES = (0.05, 0.95)  # a gain's `low` and `high`


def lifts(
    declared: ProblemData, plans: list[Floats], details: list[dict[str, Any]], seed: Any
) -> list[Gain]:
    """The first plan's gain over each of the others; none if there are no scenarios to list.
    `details` are those of each plan's valuation."""
    profile = declared.profile
    listed = all("scenarios" in of_plan for of_plan in details)
    if profile.probabilities is not None and listed:
        values = [list(of_plan["scenarios"].values()) for of_plan in details]
        return gains_of(declared, plans, np.array(values), profile.probabilities)
    beliefs = profile.models[0]._beliefs if len(profile.models) == 1 else None
    if beliefs:
        return gains_of(declared, plans, beliefs.side_by_side(plans, np.random.default_rng(seed)))
    return []


def lifts_on_all_draws(declared: ProblemData, plans: list[Floats]) -> list[Gain]:
    """The same on all of a fit's draws; none if the problem holds them all."""
    values = [values_on_all_draws(declared.profile, plan) for plan in plans]
    return [] if values[0] is None else gains_of(declared, plans, np.array(values))


def gains_of(
    declared: ProblemData, plans: list[Floats], values: Floats, chances: Floats | None = None
) -> list[Gain]:
    """The first plan's gain over each of the others. `values` are plans × scenarios."""
    if chances is None:
        chances = np.full(values.shape[1], 1 / values.shape[1])
    charges = np.array([declared.hurdle * declared.spend(plan) for plan in plans])
    ours, *others = values - charges[:, None]
    return [_gain(declared, ours, theirs, chances) for theirs in others]


def _gain(declared: ProblemData, ours: Floats, theirs: Floats, chances: Floats) -> Gain:
    about = declared.profile.models[0]._about
    # Rival models are no sample from a distribution, so they give no quantiles and no chance.
    rivals = about is not None and about.rivals
    gains = ours - theirs
    mean = float(chances @ gains)
    better = gains > _TIE * np.abs(theirs)
    worse = gains < -_TIE * np.abs(theirs)
    order = np.argsort(gains, kind="stable")
    if rivals:
        low, high = gains[order][[0, -1]].tolist()
    else:
        ranks = np.searchsorted(np.cumsum(chances[order]), np.subtract(_QUANTILES, _TIE))
        low, high = gains[order][ranks].tolist()
    return Gain(
        mean=mean,
        low=low,
        high=high,
        chance=None if rivals else min(float(chances @ better), 1.0),
        least=float(gains.min()),
        most=float(gains.max()),
        count=len(gains),
        better=int(better.sum()),
        worse=int(worse.sum()),
        share=share_of(declared, mean, float(chances @ theirs)),
    )
