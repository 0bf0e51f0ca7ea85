"""A plan on all of a fit's draws, where the problem holds only some of them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..core.master.objective import Lift, Objective
from ..mix.draw import window_of
from ..models.model import units_on
from ..reports.scope import left_out
from ..rules.data import ProblemData
from ..rules.objectives import objective_of
from ..sets.base import Profile, profile_of


def values_on_all_draws(profile: Profile, x: Floats) -> Floats | None:
    """What a plan adds in each draw; None if no draw was left out."""
    about = left_out(profile)
    if about is None:
        return None
    window = about.all_draws
    if window_of(profile.models) is None:  # `only` has set the weights of some targets to 0
        weights = [model._own_weights().to_numpy() for model in profile.models]
        is_counted = np.any(weights, axis=0).reshape(window.season.shape)
        window = replace(window, season=window.season * is_counted)
    return window.values(x)


def _score(criterion: Objective, values: Floats) -> float:
    """The objective over draws that are equally likely."""
    probabilities = np.full(len(values), 1 / len(values))
    return float(criterion.join(probabilities).score(values))


def details_on_all_draws(declared: ProblemData, x: Floats) -> dict[str, Any]:
    """For a result's `details`: the objective and the floors, as they are on all the draws."""
    details: dict[str, Any] = {}
    profile = declared.profile
    criterion = declared.criterion
    values = values_on_all_draws(profile, x)
    if values is not None:
        if isinstance(criterion, Lift) and criterion.plan is not None:
            values = values - np.asarray(values_on_all_draws(profile, criterion.plan))
        value = _score(criterion, values) - declared.hurdle * declared.spend(x)
        details["all_draws"] = {
            "used": len(profile.models),
            "draws": len(values),
            "value": None if criterion.needs_optima else value,
        }
    for name, floor in declared.floors.items():
        floor_profile = profile_of(floor.uncertainty)
        floor_units = units_on(floor_profile.sources, declared.sources, x)
        values = values_on_all_draws(floor_profile, floor_units)
        if values is not None:
            floors = details.setdefault("floors_on_all_draws", {})
            floors[name] = _score(objective_of(floor.objective), values)
    return details
