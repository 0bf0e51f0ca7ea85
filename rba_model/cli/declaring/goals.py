"""What a plan is for: its objective, budget, level, rates of return and floors."""

from __future__ import annotations

import re
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...base.arrays import Floats
from ...base.checks import amount, as_text
from ...errors import InputError
from ...io.numbers import unit_in
from ...language.notation import CHANGE, SHARES, Notation, amount_or_change, flag_of, is_signed
from ...language.objectives import typed_objective
from ...language.parts import Parts
from ...language.plans import Tariff
from ...language.rule_texts import needed
from ...problems.problem import Problem
from ...reports.figures import number
from ...rules.floor import Floor
from ...rules.objectives import CVaR, objective_of
from ...sets.base import Influence, profile_of
from ...sets.finite import all_targets

# The flags along which a frontier may run.
AXES = ("budget", "gamma", "outages", "level", "min_return", "hurdle")
SIZES = ("gamma", "outages")  # the axes that change the set, and not the goal
_FLOOR = re.compile(r"(?P<names>.+?)(?:>=|≥)(?P<level>[^<>=]+)")


def check_goal(arguments: Namespace) -> None:
    """The flags must ask for either the most value or the least cost."""
    if arguments.min_return and arguments.max_cost_per:
        raise InputError("--max-cost-per is --min-return turned round; give only one.")
    goals = ["budget", "min_return", "max_cost_per", "hurdle"]
    if not arguments.level:  # beside a level, the periods' budgets are only limits
        goals.append("period_budget")
    maximises = any(getattr(arguments, name) for name in goals)
    has_both = maximises and arguments.level
    has_neither = not maximises and not arguments.level
    if has_both or (has_neither and arguments.command != "evaluate"):
        raise InputError(
            "Give either --budget (with or in place of --min-return and --hurdle), or --level "
            "for the cheapest plan that is sure of that much."
        )


@dataclass(frozen=True)
class Goals:
    """Reads the flags that state goals, and adds what it converted to `understood`."""

    arguments: Namespace
    notation: Notation
    influence: Influence
    tariff: Tariff
    baseline: Floats | None
    objective_text: str
    is_fit: bool
    understood: list[str]

    @property
    def is_lift(self) -> bool:
        return typed_objective(self.objective_text, self.notation).is_lift

    def objective(self) -> str | CVaR:
        """The objective, whether it is of the value or of the lift."""
        return typed_objective(self.objective_text, self.notation).objective

    def points(self, name: str, several: bool = False) -> list[float]:
        """The values of a flag among `AXES`; none if it was not given."""
        if name == "min_return" and self.arguments.max_cost_per:
            name = "max_cost_per"
        typed = getattr(self.arguments, name)
        if typed is None:
            return []
        texts = self.notation.listed(typed, flag_of(name)) if several else [typed]
        if name in ("budget", "level"):
            return [self._amount(name, text) for text in texts]
        if name in SIZES:
            return [self.notation.number(text, flag_of(name)) for text in texts]
        if name == "max_cost_per":
            return [1 / self._cost_per_value(text) for text in texts]
        return [self._rate(name, text) for text in texts]

    def _cost_per_value(self, text: str) -> float:
        figure = self.notation.number(text, "--max-cost-per", "money")
        most = amount(figure, "--max-cost-per", positive=True)
        self.understood.append(f"cost: at most {number(most)} for each of value")
        return most

    def _rate(self, name: str, text: str) -> float:
        """In value for each of cost."""
        if unit_in(text) == "money":
            raise InputError(
                f"{flag_of(name)} is value for each of cost, so it cannot be an amount of money. "
                f"To pay at most {text.strip()} for each conversion, say --max-cost-per."
            )
        rate, unit = self.notation.quantity(text, flag_of(name), ("%",))
        if unit:
            self.understood.append(f"{name}: {number(rate)} of value for each of cost")
        return rate

    def _amount(self, name: str, text: str) -> float:
        """A budget or a level, which may be typed as a share."""
        figure, unit = self.notation.quantity(text, flag_of(name))
        if unit not in SHARES:
            if is_signed(text) and self.baseline is not None:
                raise amount_or_change(flag_of(name), text)
            return figure
        if name == "budget":
            whole = "the baseline's cost"
            figure *= self.tariff.spends(needed(self.baseline, "A budget", "cost")).sum()
        elif self._is_of_baseline(unit):
            whole = "the baseline's value"
            baseline = needed(self.baseline, "A change", "value")
            unlimited = Problem(self.influence, 0, objective=self.objective())
            figure *= unlimited.evaluate(baseline).value
        else:
            whole = "all targets' weight"
            figure *= _total_weight(self.influence)
        preposition = "on" if unit == CHANGE else "of"
        self.understood.append(f"{name}: {number(figure)}, {text} {preposition} {whole}")
        return figure

    def _is_of_baseline(self, unit: str) -> bool:
        """Whether a value in this unit is a share of the baseline's."""
        # A fitted model's weights are only coefficients, so no share is of their total.
        return unit == CHANGE or (self.is_fit and unit in SHARES)

    def floor(self, rule: str) -> tuple[Floor, str]:
        """The floor, and what it means in words."""
        match = _FLOOR.fullmatch(rule)
        if not match:
            raise InputError(f"Cannot read the floor {rule!r}. Write it as 'north+east>=5000'.")
        names = match["names"].strip()
        on_targets = self.influence.only(self._targets(names))
        objective = self.objective()
        if objective in ("ratio", "regret"):
            objective = "worst_case"
        level, unit = self.notation.quantity(match["level"], f"The floor {rule!r}")
        if self._is_of_baseline(unit):
            unlimited = Problem(on_targets, 0, objective=objective)
            level *= unlimited.evaluate(needed(self.baseline, "A change", "value")).value
        elif unit == "%":
            level *= _total_weight(on_targets)
        words = f"{rule}: at least {number(level)} from {names}, {objective_of(objective).where}"
        return Floor(on_targets, level, objective, names), words

    def _targets(self, text: str) -> list[Any]:
        """The targets in a sum of names. A name may hold a plus sign, or be part of a label."""
        labels = all_targets([model._own_weights() for model in profile_of(self.influence).models])
        parts = Parts(labels)
        if text in set(map(as_text, labels)) or text in parts:
            names = [text]
        else:
            names = [name.strip() for name in text.split("+")]
        targets: list[Any] = []
        for name in names:
            targets += parts.members(name) if name in parts else [name]
        return targets


def _total_weight(influence: Influence) -> float:
    """All targets' weight. A target that a scenario does not list still counts there."""
    by_model = [model._target_weights() for model in profile_of(influence).models]
    heaviest = pd.concat(by_model).groupby(level=0, sort=False).max()
    return float(min(weights.sum() + heaviest.drop(weights.index).sum() for weights in by_model))
