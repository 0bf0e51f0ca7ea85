"""From all the flags to a problem and the options of its solve."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...errors import InputError
from ...language.notation import Notation, flag_of, is_number
from ...language.plans import read_plan
from ...mix.reading import kind_of_fit
from ...problems.problem import Cover, Problem
from ...reports.figures import number
from ...sets.base import Influence
from ..parser import FRACTIONS, NUMBERS
from .edges import read_edges
from .flags import with_values
from .goals import AXES, SIZES, Goals, check_goal
from .influence import build_influence
from .limits import Limits
from .mixes import check_no_flags_for_fits, read_fit
from .rules import Rules
from .settings import Settings
from .timing import Timing

# The flags that go to the solve under their own names.
_OPTION_FLAGS = ("adversary", "delta", "epsilon", "random_state", "gap", "time_limit")


class Request:
    """All that the flags ask for.

    `baseline`, `allocation` and `earlier` are the plans of --baseline, --allocation and
    --compare-with, in units, or None. `understood` states the limits of the problems built so far.
    """

    def __init__(self, arguments: Namespace) -> None:
        check_goal(arguments)
        self.understood: list[str] = []
        is_fit = not arguments.cluster and bool(kind_of_fit(arguments.file))

        # What has to be known before there is a model.
        edges = pd.DataFrame() if is_fit else read_edges(arguments)
        settings = Settings(arguments, edges)
        timing = Timing(arguments, settings, self.understood)
        if not is_fit:
            timing.read_periods(edges)
            settings.read_table(timing.periods)
        limits = Limits(arguments, edges, settings, self.understood, is_fit)
        self._notation = settings.notation
        self._arguments = _with_numbers(arguments, settings.notation)

        self._influence: Influence
        if is_fit:
            fit = read_fit(self._arguments, settings.notation, timing, self.understood)
            self._influence = fit.scenarios
            settings.read_table(timing.periods, fit.scenarios.sources)
            default_baseline: Floats | None = fit.baseline
            default_objective = fit.objective
        else:
            check_no_flags_for_fits(self._arguments)
            influence = build_influence(self._arguments, edges, settings, timing)
            self._influence = timing.over_time(influence)
            default_baseline = np.ones(len(self._influence.sources)) if limits.repeats else None
            default_objective = "worst_case"
        self.sources = self._influence.sources
        self._integer = not (arguments.continuous or is_fit or limits.repeats)

        self.tariff = limits.tariff(self.sources)
        baseline = self._read_plan("baseline", settings, limits)
        self.baseline = default_baseline if baseline is None else baseline
        self.allocation = self._read_plan("allocation", settings, limits)
        self.earlier = self._read_plan("compare_with", settings, limits)
        self._unit_limits = {
            name: limits.units(name, self.sources, self.tariff, self.baseline)
            for name in ("capacity", "minimum", "minimum_if_used")
        }
        self._rules = Rules(arguments, settings, timing.periods, self.sources, self._present())
        self.goals = Goals(
            arguments=arguments,
            notation=settings.notation,
            influence=self._influence,
            tariff=self.tariff,
            baseline=self.baseline,
            objective_text=arguments.objective or default_objective,
            is_fit=is_fit,
            understood=self.understood,
        )

    def _read_plan(self, name: str, settings: Settings, limits: Limits) -> Floats | None:
        text = getattr(self._arguments, name, None)
        if text is None:
            return None
        # Where a unit is a source's present size, a free source keeps that size.
        for_nothing = 1.0 if limits.repeats else 0.0
        return read_plan(
            text, settings.reading, settings.notation, self.sources, self.tariff, for_nothing
        )

    def _present(self) -> dict[str, Floats]:
        if self.baseline is None:
            return {}
        return {"units": self.baseline, "spend": self.tariff.spends(self.baseline)}

    def problem(self, **goal: float) -> Problem | Cover:
        """`goal` stands in for the flags of the same names."""
        objective = self.goals.objective()
        for name in AXES:
            if name not in SIZES and name not in goal:
                points = self.goals.points(name)
                if points:
                    goal[name] = points[0]
        if not goal:
            goal["budget"] = self._implied_budget()

        rules = self._rules.at_budget(goal.get("budget"))
        for text in self._arguments.floor or ():
            rules.append(self.goals.floor(text))
        keywords: dict[str, Any] = {
            "cost": self.tariff.cost,
            "fixed_cost": self.tariff.fee,
            "objective": objective,
            "constraints": [constraint for constraint, _ in rules],
            "integer": self._integer,
            **self._unit_limits,
            **goal,
        }
        if self.goals.is_lift:
            if self.baseline is None or "level" in goal:
                raise InputError("The lift needs a --budget, and a --baseline to gain over.")
            keywords["relative_to"] = self.baseline
        self.understood += [words for _, words in rules if words not in self.understood]
        if "level" in goal:
            return Cover(self._influence, **keywords)
        return Problem(self._influence, **keywords)

    def _implied_budget(self) -> float:
        """Without a goal: enough for the plan to evaluate, or else the sum over the periods."""
        if self.allocation is not None:
            minimum = self._unit_limits["minimum"]
            least = np.maximum(minimum, self._unit_limits["minimum_if_used"]) * (minimum > 0)
            return float(max(self.tariff.spends(x).sum() for x in (self.allocation, least)))
        budget = self._rules.total_of_period_budgets()
        self.understood.append(
            f"budget: {number(budget)}, the sum over the periods. It stays fixed when a period's "
            "worth is worked out; for the worth of new money, give a larger --budget"
        )
        return budget

    def start(self, problem: Problem | Cover) -> Floats | None:
        """The baseline, if it keeps to the limits."""
        if self.baseline is None or problem._declared.violations(self.baseline):
            return None
        return self.baseline

    def options(self) -> dict[str, Any]:
        flags = vars(self._arguments)  # Not every command has every flag.
        names = list(_OPTION_FLAGS)
        if flags["network"]:
            names.append("confidence")
        options = {name: flags[name] for name in names if flags.get(name) is not None}
        if flags.get("verbose"):
            options["progress"] = False
        for pair in flags["option"] or ():
            if "=" not in pair:
                raise InputError(f"--option needs NAME=VALUE, not {pair!r}.")
            name, text = pair.split("=", 1)
            options[name.replace("-", "_")] = self._option_value(text)
        if flags.get("overspend") is not None:
            options["overspend"] = self._option_value(flags["overspend"])
        return options

    def _option_value(self, text: str) -> object:
        """JSON, or else a number as people type it, or else the text."""
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        try:
            return json.loads(text)
        except ValueError:
            return self._notation.number(text, "An option", "%") if is_number(text) else text


def _with_numbers(arguments: Namespace, notation: Notation) -> Namespace:
    """A copy with numbers for the flags that had to wait for FILE's decimal mark."""
    numbers = {}
    for name in (*NUMBERS, *FRACTIONS):
        text = getattr(arguments, name, None)
        if text is not None:
            units = ["%"] if name in FRACTIONS else []
            numbers[name] = notation.number(text, flag_of(name), *units)
    return with_values(arguments, **numbers)
