"""From the flags that state rules to side constraints."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import as_text, by_label
from ..base.timeline import Timeline
from ..errors import InputError
from ..language.notation import is_number
from ..language.rule_texts import RuleTexts
from ..rules.linear import Linear
from .limits import Limits


class Rules:
    """`present` has the baseline's units and spend by source, if there is one."""

    def __init__(
        self,
        arguments: Namespace,
        limits: Limits,
        sources: pd.Index,
        present: dict[str, Floats],
    ) -> None:
        self._arguments, self._limits, self._sources = arguments, limits, sources
        self._texts = RuleTexts(sources, limits.notation, limits.groups, present)

    def constraints(self, budget: float | None) -> tuple[list[Any], list[str]]:
        """The constraints at this budget, and each in words."""
        arguments = self._arguments
        found: list[tuple[Any, str]] = [
            self._texts.limit(rule, "spend", budget) for rule in arguments.limit or ()
        ]
        found += [self._texts.limit(rule, "units", None) for rule in arguments.limit_units or ()]
        found += [self._texts.use(rule) for rule in arguments.limit_used or ()]
        found += [self._texts.use(rule, "ever") for rule in arguments.limit_ever or ()]
        found += [self._texts.flights(rule) for rule in arguments.flights or ()]
        found += [
            pair for names in arguments.equal_spend or () for pair in self._texts.equal(names)
        ]
        if text := arguments.period_budget:
            each = Linear(
                1, upper=self._period_budgets(), name="period budget", on="spend", per="period"
            )
            found.append((each, f"spend in each period at most {text}"))
        return [rule for rule, _ in found], [words for _, words in found]

    def _period_budgets(self) -> Any:
        text, notation = self._arguments.period_budget, self._limits.notation
        if is_number(text):
            return notation.number(text, "--period-budget", "money")
        periods = self._limits.periods
        default, exceptions = notation.with_default(
            text, "--period-budget", set(map(as_text, periods)), ("money",)
        )
        spelt = Timeline(periods).matched(exceptions, "--period-budget")
        budgets = {spelt[label]: budget.value for label, budget in exceptions.items()}
        if len(budgets) < len(exceptions):
            raise InputError(f"--period-budget names a period twice in {text!r}; keep one.")
        return budgets if default is None else dict.fromkeys(periods, default.value) | budgets

    def all_periods(self) -> float:
        """The sum of the periods' budgets."""
        periods = pd.Index(dict.fromkeys(label[-1] for label in self._sources))
        if np.isinf(
            total := by_label(
                self._period_budgets(), periods, "--period-budget", np.inf, "period"
            ).sum()
        ):
            raise InputError("Give --budget, or a --period-budget for every period.")
        return float(total)
