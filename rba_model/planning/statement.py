"""The arguments of `Mix.plan`, as a `Problem`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.checks import amount
from ..errors import InputError, unknown
from ..language.notation import Notation, Reading
from ..language.objectives import typed_objective
from ..mix.about import AboutPlan, cell_keys, key_names
from ..mix.draw import scenarios_of
from ..mix.window import Window
from ..problems.problem import Cover, Problem
from ..reports.figures import number
from ..rules.objectives import objective_of
from .baselines import Baseline
from .history import History
from .limits import (
    change_rules,
    changes_in_words,
    pattern_of,
    ranges_by_channel,
    read_rules,
)
from .outlook import Outlook, Stated, periods_after
from .periods import Periods
from .spend_files import SpendReader

USUAL_BUDGET = "100%"
_THEN = {"baseline": "the baseline's spend", "nothing": "nothing"}


@dataclass(frozen=True)
class Arguments:
    periods: Any
    budget: Any
    baseline: Any
    spent: Any
    then: str
    decide: Any
    change: Any
    rules: Any
    objective: Any
    min_return: Any
    hurdle: Any
    level: Any
    future: Stated
    reading: Reading


class _Setting:
    """The draws over the window, and the baseline. Arrays are per cell."""

    def __init__(self, history: History, periods: Periods, arguments: Arguments) -> None:
        if not isinstance(arguments.then, str) or arguments.then not in _THEN:
            raise unknown("choice", arguments.then, _THEN, " for then")
        span = periods.window(arguments.periods)
        stop = span.stop + periods_after(history)
        outlook = Outlook(history, periods, span, stop - span.stop, arguments.future)
        reader = SpendReader(history, periods, span, arguments.reading)
        self.baseline = Baseline(history, periods, span, stop, outlook.past_spend, reader)
        usual = self.baseline.usual(arguments.baseline)
        actual, is_known = self.baseline.actual(arguments.spent, usual)

        otherwise = usual if arguments.then == "baseline" else np.zeros(usual.shape)
        later_spend = np.where(is_known, actual, otherwise)[:, periods.known :]
        self.window: Window = outlook.window(periods.days(span.start, stop), later_spend, True)
        self.notes = outlook.notes(self.window) + self.baseline.notes
        self.most_seen = np.repeat(outlook.past_spend.max(axis=0), len(span))

        # A window that lies wholly in the data asks what would have been best, so nothing is fixed.
        is_fixed = is_known[span] if span.stop > periods.known else np.zeros(len(span), bool)
        self.is_spent = np.tile(is_fixed, len(usual))
        self.spent = np.where(self.is_spent, actual[:, span].ravel(), 0.0)
        self.usual: Floats = usual[:, span].ravel()
        if is_fixed.all():
            raise InputError(
                "The actual spend covers the whole window, so no period is left to plan."
            )


def _objective(
    stated: Any, has_rivals: bool, takes_lift: bool, notation: Notation
) -> tuple[Any, bool]:
    """What `Problem` takes, and whether it counts the gain over the baseline."""
    if stated is None:
        return ("worst_case", takes_lift) if has_rivals else ("expected", False)
    if not isinstance(stated, str):
        return stated, False
    return typed_objective(stated, notation)


def _rate(stated: Any, name: str, notation: Notation) -> float | None:
    if stated is None:
        return None
    return amount(notation.number(stated, name, "%") if isinstance(stated, str) else stated, name)


def _budget(arguments: Arguments, setting: _Setting, notation: Notation) -> float | None:
    stated = arguments.budget
    if arguments.level is not None:
        has_a_budget = stated is not None and stated != USUAL_BUDGET
        if has_a_budget or arguments.min_return is not None or arguments.hurdle is not None:
            raise InputError(
                "A level asks for the cheapest plan, so it takes no budget, min_return or hurdle."
            )
        return None
    if stated is None:
        return None
    whole = float(setting.usual.sum())
    if not whole and isinstance(stated, str) and "%" in stated:
        raise InputError(
            "The baseline has no spend in the window, so give the budget in money, with no limit "
            "on the change; or give another baseline."
        )
    budget = notation.money(stated, whole, "budget")
    if setting.spent.sum() > budget:
        raise InputError(
            f"The window has already had {number(setting.spent.sum())}, which is more than the "
            f"budget of {number(budget)}. The budget is for the whole window."
        )
    return budget


def problem_of(history: History, periods: Periods, arguments: Arguments) -> Problem | Cover:
    fit = history.fit
    notation = Notation(arguments.reading.decimal)
    setting = _Setting(history, periods, arguments)
    window = setting.window
    days = window.times[: window.planned]
    dims = tuple(fit.dims)
    keys = cell_keys(fit.lines, dims, days)
    baseline = np.where(setting.is_spent, setting.spent, setting.usual)
    budget = _budget(arguments, setting, notation)
    min_return = _rate(arguments.min_return, "min_return", notation)
    hurdle = _rate(arguments.hurdle, "hurdle", notation)
    has_rivals = len(fit.names) > 1
    takes_lift = budget is not None and not min_return
    objective, is_a_lift = _objective(arguments.objective, has_rivals, takes_lift, notation)

    ranges = ranges_by_channel(arguments.change, history.channels, notation)
    on_changes, notes = change_rules(ranges, keys, setting.usual, setting.spent)
    own_rules, meanings = read_rules(
        arguments.rules, keys, window.sources, setting.usual, budget, notation
    )
    rules: list[Any] = [*on_changes, *own_rules]
    decided = key_names(arguments.decide, dims, "decide")
    if not decided:
        raise InputError("decide needs at least one key, such as 'channel'.")
    past_shares = np.repeat(setting.baseline.line_weights, window.planned)
    pattern = pattern_of(keys, decided, setting.usual, past_shares, setting.is_spent)
    if pattern is not None:
        rules.append(pattern)

    baseline_name = setting.baseline.name
    understood = [
        f"periods: {len(days):,}, which start from {days[0]} to {days[-1]}",
        f"baseline: {setting.baseline.in_words}; {number(setting.usual.sum())} in all",
    ]
    if setting.is_spent.any():
        fixed = keys["period"][setting.is_spent].nunique()
        understood.append(
            f"spent: {number(setting.spent.sum())} in the first {fixed:,} periods, which is fixed "
            "in the plan. The gain is over carrying on with the baseline from there, which would "
            f"cost {number(baseline.sum())} in all. Per cents in the budget and the limits are of "
            f"the baseline's {number(setting.usual.sum())}"
        )
        baseline_name = f"carrying on with {baseline_name}"
    if budget is not None:
        understood.append(f"budget: {number(budget)}")
    spread = "" if pattern is None else ", spread as the baseline spreads it"
    understood += [
        f"decide: one amount for each {' and '.join(decided)}{spread}",
        changes_in_words(ranges, history.channels),
        *meanings,
        f"outside the window: what was spent, and otherwise {_THEN[arguments.then]}",
    ]
    about = AboutPlan(
        outcome="revenue" if arguments.future.revenue is not None else fit.outcome,
        currency=fit.currency,
        notes=(*setting.notes, *notes),
        rivals=bool(fit.names),
        most_seen=setting.most_seen,
        dims=dims,
        baseline=baseline,
        baseline_name=baseline_name,
        usual_cost=float(setting.usual.sum()),
        is_spent=setting.is_spent,
        understood=tuple(understood),
    )
    scenarios = scenarios_of(window, about)
    limits = {
        "minimum": setting.spent,
        "capacity": np.where(setting.is_spent, setting.spent, np.inf),
        "constraints": rules,
        "integer": False,
        "objective": objective,
    }
    if arguments.level is None:
        relative_to = baseline if is_a_lift else None
        return Problem(
            scenarios,
            budget,
            min_return=min_return,
            hurdle=hurdle,
            relative_to=relative_to,
            **limits,
        )
    if is_a_lift:
        raise InputError("A level is on the plan's whole value, so it takes no lift.")
    join = objective_of(objective).join(scenarios.probabilities.to_numpy())
    of_baseline = float(join.score(window.values(baseline)))
    return Cover(scenarios, notation.money(arguments.level, of_baseline, "level"), **limits)
