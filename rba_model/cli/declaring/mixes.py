"""A fitted marketing-mix model as FILE."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...errors import InputError
from ...language.notation import Notation, flag_of, is_number
from ...planning.reading import read_mix
from ...sets.finite import Finite
from .flags import MODEL_FLAGS
from .periods import periods_of
from .timing import Timing

# More draws than this change a plan little, and take longer.
_DEFAULT_DRAWS = 500
_ONLY_FOR_FITS = ("draws", "no_history", "prices", "revenue", "frequency")
_ONLY_FOR_TABLES = (*MODEL_FLAGS, "carry", "cost", "points", "network", "cluster", "sheet")


class Fitted(NamedTuple):
    """The baseline and the objective hold unless flags name others."""

    scenarios: Finite
    baseline: Floats
    objective: str


def _typed_flags(arguments: Namespace, names: Iterable[str]) -> str:
    stated = {name: getattr(arguments, name) for name in names}
    # A 0 was typed, although it equals False.
    typed = [name for name, value in stated.items() if value is not None and value is not False]
    return ", ".join(map(flag_of, typed))


def check_no_flags_for_fits(arguments: Namespace) -> None:
    flags = _typed_flags(arguments, _ONLY_FOR_FITS)
    if flags:
        raise InputError(f"{flags} is for a fitted marketing-mix model, and FILE is a table.")


def read_fit(
    arguments: Namespace, notation: Notation, timing: Timing, understood: list[str]
) -> Fitted:
    """This also tells `timing` the model's periods, and adds the defaults taken to `understood`."""
    flags = _typed_flags(arguments, _ONLY_FOR_TABLES)
    if flags:
        raise InputError(
            f"{flags} would have no effect on a fitted model, which says all that itself."
        )
    mix = read_mix(arguments.file)
    periods = _periods(arguments.periods)
    prices = _by_label(arguments.prices, "--prices", notation)
    revenue = _by_label(arguments.revenue, "--revenue", notation)
    frequency = _by_label(arguments.frequency, "--frequency", notation)
    # Named scenarios are rival models, and not draws from one posterior.
    is_posterior = not mix._fit.names
    draws = arguments.draws
    if draws is None and is_posterior:
        draws = _DEFAULT_DRAWS
    scenarios = mix.over(
        periods,
        draws,
        not arguments.no_history,
        arguments.after,
        arguments.random_state,
        season=timing.season(),
        prices=prices,
        revenue=revenue,
        frequency=frequency,
    )
    baseline = mix.baseline(periods, prices)

    labels = list(dict.fromkeys(label[-1] for label in baseline.index))
    timing.periods = labels
    understood.append(f"periods: {len(labels):,} of the model's own, {labels[0]} to {labels[-1]}")
    if arguments.baseline is None:
        understood.append("baseline: the average spend of the data's last year, in each period")
    if arguments.objective is None and is_posterior:
        understood.append(
            "objective: the mean over the draws; --objective cvar=0.2 is more cautious"
        )
    objective = "expected" if is_posterior else "worst_case"
    understood.append(
        "see also: `rba plan`, which takes any window, last year's spend and limits on the change"
    )
    return Fitted(scenarios, np.array(baseline, np.float64), objective)


def _periods(text: str | None) -> int | str | list[Any]:
    """A count or a range of dates is left to the model, which knows its own calendar."""
    if text is None:
        raise InputError(
            "A fitted model needs --periods, such as 13 for the next 13 of its periods."
        )
    text = text.strip()
    if text.isdecimal():
        return int(text)
    if ".." in text:
        return text
    return periods_of(text, [])


def _by_label(text: str | None, flag: str, notation: Notation) -> float | dict[str, float] | None:
    """One number, or one for each channel or geo."""
    if text is None:
        return None
    if is_number(text):
        return notation.number(text, flag, "money")
    amounts = notation.assignments(text, flag, ("money",))
    return {label: amount.value for label, amount in amounts.items()}
