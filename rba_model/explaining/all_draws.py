"""A plan on all of a fit's draws, where the problem holds only some of them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..core.master.objective import Lift, Objective
from ..models.model import units_on
from ..reports.scope import left_out
from ..rules.data import ProblemData
from ..rules.objectives import objective_of
from ..sets.base import Profile, profile_of


def values_on_all_draws(profile: Profile, x: Floats) -> Floats | None:
    """What a plan adds in each draw; None if no draw was left out."""
    if (about := left_out(profile)) is None:
        return None
    # `only` sets the weights of the other targets to 0.
    weighed = np.any([model._own_weights().to_numpy() != 0 for model in profile.models], axis=0)
    at_first = about.forecast.effects(about.chosen).factor.any(axis=0).ravel()
    restricted = (at_first & ~weighed).any()
    return about.forecast.values(x, weighed if restricted else np.ones(len(weighed), bool))


def _score(aim: Objective, values: Floats) -> float:
    return float(aim.join(np.full(len(values), 1 / len(values))).score(values))


def details_on_all_draws(declared: ProblemData, x: Floats) -> dict[str, Any]:
    """For a result's `details`: the objective and the floors, as they are on all the draws."""
    details: dict[str, Any] = {}
    profile, aim = declared.profile, declared.criterion
    if (values := values_on_all_draws(profile, x)) is not None:
        if isinstance(aim, Lift) and aim.plan is not None:
            values = values - np.asarray(values_on_all_draws(profile, aim.plan))
        value = _score(aim, values) - declared.hurdle * declared.spend(x)
        details["all_draws"] = {
            "used": len(profile.models),
            "draws": len(values),
            "value": None if aim.needs_optima else value,
        }
    for name, floor in declared.floors.items():
        of_floor = profile_of(floor.uncertainty)
        values = values_on_all_draws(of_floor, units_on(of_floor.sources, declared.sources, x))
        if values is not None:
            floors = details.setdefault("floors_on_all_draws", {})
            floors[name] = _score(objective_of(floor.objective), values)
    return details
