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
_MOST_RULES_NAMED = 20


def conflict_among_rules(
    declared: ProblemData, settings: Settings, solve: Solve
) -> InfeasibleError:
    """The rules that cannot hold together and, if one is a floor, the most that it can have."""
    quick = Settings(
        backend="auto",
        time_limit=settings.time_limit,
        gap=_ANY_GAP,
        random_state=settings.random_state,
        progress=False,
    )
    rules = _rules_in_conflict(declared, quick, solve)
    conflicting = replace(declared, further=tuple(rules))
    names = [rule.name for rule in conflicting.extra_rules] + list(conflicting.floors)
    limits = _limits_of(declared)

    message = f"No plan meets {some_of(names, _MOST_RULES_NAMED)} within the problem's limits"
    if limits:
        message += f" ({some_of(limits)})"
    message += "."
    if conflicting.floors:
        message += _most_of_last_floor(conflicting, rules, replace(quick, gap=settings.gap), solve)
    return InfeasibleError(message, names + limits)


def _rules_in_conflict(declared: ProblemData, settings: Settings, solve: Solve) -> list[Any]:
    """Rules that no plan meets together, with the floors last.

    Each rule is left out in turn, and stays out if there is still no plan. So each that remains is
    needed for the conflict, unless the solve without it was undecided.
    """
    # A floor's default name may depend on the others, so it is fixed before any is left out.
    floors = [replace(floor, name=name) for name, floor in declared.floors.items()]
    all_rules = [rule for rule in declared.further if not isinstance(rule, Floor)] + floors
    kept = all_rules
    for rule in reversed(all_rules):
        others = [other for other in kept if other is not rule]
        try:
            solve(replace(declared, further=tuple(others)), settings)
        except InfeasibleError:
            kept = others
        except UndecidedError:
            continue
    return kept


def _limits_of(declared: ProblemData) -> list[str]:
    """The names of the problem's limits, other than its extra rules."""
    limits = []
    if math.isfinite(declared.budget):
        limits.append("budget")
    limits += declared.names
    if declared.level is not None:
        limits.append("level")
    if declared.min_return:
        limits.append("min_return")
    return limits


def _most_of_last_floor(
    declared: ProblemData, rules: list[Any], settings: Settings, solve: Solve
) -> str:
    """A sentence on the most that the last rule, a floor, can have beside the other rules.

    It is empty if that cannot be found.
    """
    floor = rules[-1]
    others = rules[:-1]
    alone = declared.of_floor(floor.name)
    asked = f" The floor {floor.name!r} asks for {floor.level:g}"
    has_no_dearest_plan = math.isinf(declared.budget) and np.isinf(declared.capacity).any()
    if has_no_dearest_plan:
        weight = min(model._ceiling() for model in alone.profile.models)
        return f"{asked}, and all its targets weigh {weight:g}."
    if not alone.sources.equals(declared.sources):
        return ""
    # The floor's own value becomes the objective, with nothing else asked of it.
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
