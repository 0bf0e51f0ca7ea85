"""The words that fit a plan: what its value is counted in, and what it does to that value."""

from __future__ import annotations

from typing import NamedTuple

from ..base.checks import OVER_TIME
from ..models.model import About
from ..rules.data import ProblemData
from .figures import number
from .records import Figures


def problem_of(plan: Figures) -> ProblemData:
    declared: ProblemData = plan._origin[0]
    return declared


class Words(NamedTuple):
    """What value and cost are counted in, if that is known."""

    outcome: str = ""
    currency: str = ""

    def value(self, amount: float, digits: int = 6) -> str:
        return f"{number(amount, digits)} {number(self.outcome)}".strip()

    def money(self, amount: float, digits: int = 6) -> str:
        """A code such as EUR follows the figure, and a symbol such as € comes before it."""
        figure = number(amount, digits)
        currency = number(self.currency)
        return f"{figure} {currency}" if currency.isalpha() else currency + figure


def about(plan: Figures) -> About | None:
    return problem_of(plan).profile.models[0]._about if plan._origin else None


def words_of(plan: Figures) -> Words:
    """The user's words, or else those of the fitted model."""
    outcome, currency = plan._words
    fitted = about(plan)
    if fitted:
        outcome = outcome or fitted.outcome
        currency = currency or fitted.currency
    if plan._origin and problem_of(plan).objective == "ratio":  # a ratio has no unit
        outcome = ""
    return Words(outcome or "", currency or "")


def is_over_time(plan: Figures) -> bool:
    return bool(problem_of(plan).sources.name == OVER_TIME)
