"""From the flags that state rules to side constraints."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...base.checks import as_text, by_label
from ...base.timeline import Timeline
from ...errors import InputError
from ...language.notation import is_number
from ...language.rule_texts import RuleTexts
from ...rules.flights import Flights
from ...rules.floor import Floor
from ...rules.linear import Linear
from .settings import Settings

# A constraint, and what it means in words.
StatedRule = tuple[Linear | Flights | Floor, str]


class Rules:
    """`present` has the baseline's units and spend by source, if there is one."""

    def __init__(
        self,
        arguments: Namespace,
        settings: Settings,
        periods: list[Any],
        sources: pd.Index,
        present: dict[str, Floats],
    ) -> None:
        self._arguments = arguments
        self._notation = settings.notation
        self._periods = periods
        self._sources = sources
        self._texts = RuleTexts(sources, settings.notation, settings.table.groups, present)

    def at_budget(self, budget: float | None) -> list[StatedRule]:
        arguments = self._arguments
        rules: list[StatedRule] = []
        for text in arguments.limit or ():
            rules.append(self._texts.limit(text, "spend", budget))
        for text in arguments.limit_units or ():
            rules.append(self._texts.limit(text, "units", None))
        for text in arguments.limit_used or ():
            rules.append(self._texts.use(text))
        for text in arguments.limit_ever or ():
            rules.append(self._texts.use(text, "ever"))
        for text in arguments.flights or ():
            rules.append(self._texts.flights(text))
        for text in arguments.equal_spend or ():
            rules.extend(self._texts.equal(text))
        if arguments.period_budget:
            per_period = Linear(
                1, upper=self._period_budgets(), name="period budget", on="spend", per="period"
            )
            rules.append((per_period, f"spend in each period at most {arguments.period_budget}"))
        return rules

    def _period_budgets(self) -> float | dict[Any, float]:
        text = self._arguments.period_budget
        if is_number(text):
            return self._notation.number(text, "--period-budget", "money")
        default, exceptions = self._notation.with_default(
            text, "--period-budget", set(map(as_text, self._periods)), ("money",)
        )
        period_of = Timeline(self._periods).matched(exceptions, "--period-budget")
        budgets = {period_of[label]: budget.value for label, budget in exceptions.items()}
        if len(budgets) < len(exceptions):
            raise InputError(f"--period-budget names a period twice in {text!r}; keep one.")
        if default is None:
            return budgets
        return dict.fromkeys(self._periods, default.value) | budgets

    def total_of_period_budgets(self) -> float:
        periods = pd.Index(dict.fromkeys(label[-1] for label in self._sources))
        budgets = by_label(self._period_budgets(), periods, "--period-budget", np.inf, "period")
        total = float(budgets.sum())
        if np.isinf(total):
            raise InputError("Give --budget, or a --period-budget for every period.")
        return total
