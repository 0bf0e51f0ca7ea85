"""Which extra rules cannot hold together."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.checks import some_of
from ..errors import InfeasibleError, UndecidedError
from ..rules.data import ProblemData
from ..rules.floor import Floor
from .outcome import Outcome
from .settings import Settings

Solve = Callable[[ProblemData, Settings], Outcome]
# Any plan at all shows that the rules can hold.
_ANY_GAP = 0.9


def conflict_among_rules(
    declared: ProblemData, settings: Settings, solve: Solve
) -> InfeasibleError:
    """The rules that cannot hold together and, if one is a floor, the most that it can have."""
    quick = Settings("auto", settings.time_limit, _ANY_GAP, settings.random_state, False)
    floors = [replace(floor, name=name) for name, floor in declared.floors.items()]
    rules = [rule for rule in declared.further if not isinstance(rule, Floor)] + floors
    for rule in rules[::-1]:
        others = [other for other in rules if other is not rule]
        try:
            solve(replace(declared, further=tuple(others)), quick)
        except InfeasibleError:
            rules = others
        except UndecidedError:
            continue
    conflicting = replace(declared, further=tuple(rules))
    names = [*(rule.name for rule in conflicting.extra_rules), *conflicting.floors]
    limits = _limits_of(declared)
    message = f"No plan meets {some_of(names, 20)} within the problem's limits"
    message += f" ({some_of(limits)})." if limits else "."
    if conflicting.floors:
        message += _most_of_last_floor(conflicting, rules, replace(quick, gap=settings.gap), solve)
    return InfeasibleError(message, names + limits)


def _limits_of(declared: ProblemData) -> list[str]:
    limits = ["budget"] if math.isfinite(declared.budget) else []
    limits += declared.names
    if declared.level is not None:
        limits.append("level")
    if declared.min_return:
        limits.append("min_return")
    return limits


def _most_of_last_floor(
    declared: ProblemData, rules: list[Any], settings: Settings, solve: Solve
) -> str:
    *others, floor = rules
    alone = declared.of_floor(floor.name)
    asked = f" The floor {floor.name!r} asks for {floor.level:g}"
    if math.isinf(declared.budget) and np.isinf(declared.capacity).any():
        weight = min(model._ceiling() for model in alone.profile.models)
        return f"{asked}, and all its targets weigh {weight:g}."
    if not alone.sources.equals(declared.sources):
        return ""
    maximised = declared.changed(
        influence=alone.influence,
        profile=alone.profile,
        objective=alone.objective,
        further=tuple(others),
        level=None,
        hurdle=0.0,
        min_return=0.0,
        relative_to=None,
        budget=min(declared.budget, declared.spend(declared.capacity)),
    )
    try:
        best = solve(maximised, settings)
    except (InfeasibleError, UndecidedError):
        return ""
    beside = " beside the others" if others else ""
    return (
        f"{asked}; the most that it can have{beside} is {best.valuation.value:.6g}, and no plan "
        f"has more than {best.bound:.6g}."
    )
