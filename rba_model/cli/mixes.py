"""A fitted marketing-mix model as FILE."""

from __future__ import annotations

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..errors import InputError
from ..language.notation import flag_of, is_number
from ..planning.reading import read_mix
from ..sets.finite import Finite
from .limits import Limits
from .periods import periods_of

# More draws than this change a plan little, and take longer.
_DRAWS = 500
OWN_FLAGS = ("draws", "no_history", "prices", "revenue", "frequency")


class Fitted(NamedTuple):
    scenarios: Finite
    baseline: Floats
    objective: str


def given_flags(arguments: Namespace, names: Any) -> str:
    return ", ".join(
        flag_of(name) for name in names if getattr(arguments, name) not in (None, False)
    )


def fitted(arguments: Namespace, limits: Limits, foreign: list[str]) -> Fitted:
    if flags := given_flags(
        arguments, [*foreign, "carry", "cost", "points", "network", "cluster", "sheet"]
    ):
        raise InputError(
            f"{flags} would have no effect on a fitted model, which says all that itself."
        )
    mix = read_mix(arguments.file)
    if arguments.periods is None:
        raise InputError(
            "A fitted model needs --periods, such as 13 for the next 13 of its periods."
        )
    text = arguments.periods.strip()
    periods = int(text) if text.isdecimal() else text if ".." in text else periods_of(text, [])

    def by_channel(name: str) -> Any:
        if (given := getattr(arguments, name)) is None:
            return None
        if is_number(given):
            return limits.notation.number(given, flag_of(name), "money")
        return {
            k: own.value
            for k, own in limits.notation.assignments(given, flag_of(name), ("money",)).items()
        }

    future = {name: by_channel(name) for name in ("prices", "revenue", "frequency")}
    rivals, draws = bool(mix._fit.names), arguments.draws
    draws = _DRAWS if draws is None and not rivals else draws
    scenarios = mix.over(
        periods,
        draws,
        not arguments.no_history,
        arguments.after,
        arguments.random_state,
        season=limits.season(),
        **future,
    )
    baseline = mix.baseline(periods, future["prices"])
    limits.plan_for(list(dict.fromkeys(label[-1] for label in baseline.index)))
    limits.understood.append(
        f"periods: {len(limits.periods):,} of the model's own, {limits.periods[0]} to "
        f"{limits.periods[-1]}"
    )
    limits.understood.append(
        "see also: `rba plan`, which takes any window, last year's spend and limits on the change"
    )
    if arguments.baseline is None:
        limits.understood.append(
            "baseline: the average spend of the data's last year, in each period"
        )
    if arguments.objective is None and not rivals:
        limits.understood.append(
            "objective: the mean over the draws; --objective cvar=0.2 is more cautious"
        )
    return Fitted(scenarios, np.array(baseline, np.float64), "worst_case" if rivals else "expected")
