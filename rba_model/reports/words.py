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
        figure, sign = number(amount, digits), number(self.currency)
        return f"{figure} {sign}" if sign.isalpha() else sign + figure


def about(plan: Figures) -> About | None:
    return problem_of(plan).profile.models[0]._about if plan._origin else None


def words_of(plan: Figures) -> Words:
    known, (outcome, currency) = about(plan), plan._words
    ratio = plan._origin and problem_of(plan).objective == "ratio"
    outcome = "" if ratio else outcome or (known.outcome if known else "")
    return Words(outcome, currency or (known.currency if known else ""))


def is_over_time(plan: Figures) -> bool:
    return bool(problem_of(plan).sources.name == OVER_TIME)
