"""The headline: what a plan gains over the baseline.

A gain compares the two plans in the same scenario. The difference of their worst cases, or of their
CVaRs, is none: each is taken over other scenarios, and the plan may lose in many.
"""

from __future__ import annotations

import math

from ..counts.draws import Draws
from ..rules.data import ProblemData
from . import scope
from .figures import number
from .records import Figures, Gain, Reasons
from .words import about, problem_of, words_of

_SAME_COST = 1e-6  # two costs within this share of each other are called the same
_ROUNDING = 1e-9  # a chance is rounded down, but 28.999… is 29%


def gain(explained: Reasons, plan: Figures) -> list[str]:
    """The headline and what qualifies it; nothing without a baseline."""
    if "baseline" not in explained.plans.index:
        return []
    return _Headline(explained, plan).sentences()


def share_of(declared: ProblemData, amount: float, baseline: float) -> float | None:
    """None where the baseline's value is no whole to take a share of."""
    return amount / baseline if baseline > 0 and not declared.criterion.relative else None


def _side(amount: float) -> str:
    return f"{number(abs(amount), 4)} {'more' if amount >= 0 else 'less'}"


def _span(low: float, high: float) -> str:
    if _side(low) == _side(high):
        return _side(low)
    return f"from {_side(low)} to {_side(high)}"


class _Headline:
    """Each `_by_` method words the gain for one kind of knowledge about the scenarios."""

    def __init__(self, explained: Reasons, plan: Figures) -> None:
        self._explained = explained
        self._plan = plan
        self._declared: ProblemData = problem_of(plan)
        self._ours = explained.plans.loc["this plan"]
        self._theirs = explained.plans.loc["baseline"]
        self._rival = explained._baseline_name
        is_the_present = self._rival == Reasons._baseline_name
        self._mix = "today's mix" if is_the_present else "the baseline's mix"
        words = words_of(plan)
        self._outcome = f" {number(words.outcome)}" if words.outcome else ""
        if self._declared.hurdle:
            self._outcome += ", net of the hurdle,"
        extra = self._ours["cost"] - self._theirs["cost"]
        self._same_cost = math.isclose(self._ours["cost"], self._theirs["cost"], rel_tol=_SAME_COST)
        self._extra = f"{words.money(abs(extra), 4)} {'more' if extra > 0 else 'less'}"
        self._at_cost = "at the same cost" if self._same_cost else f"at {self._extra} cost"

    def sentences(self) -> list[str]:
        explained = self._explained
        lift = explained.lift_on_all_draws or explained.lift
        if self._declared.criterion.needs_optima:
            return [self._of_optima()]
        if lift is None and scope.is_one_model(self._declared.profile):
            sentences = self._by_one_model()
        elif lift is None:
            sentences = self._by_worst_cases()
        elif self._has_probabilities():
            sentences = self._by_mean(lift)
        else:
            sentences = self._by_range(lift)
        if explained.lift_on_all_draws and explained.lift:
            used = scope.those_used(self._declared.profile)
            sentences.append(f"In {used}, {self._in_brief(explained.lift)}.")
        if "network" in self._declared.features():
            sentences[0] += " These figures are sampled."
        return sentences

    def _has_probabilities(self) -> bool:
        """A plain list's equal probabilities mean something only if the objective uses them."""
        fitted = about(self._plan)
        if fitted:
            return not fitted.rivals
        return bool(self._declared.criterion.share) or self._from_posterior()

    def _from_posterior(self) -> bool:
        """Whether the gain is over draws: the problem's, or some made for want of a list."""
        if isinstance(self._declared.influence, Draws):
            return True
        profile = self._declared.profile
        return profile.probabilities is None or scope.is_one_model(profile)

    def _scenarios(self, lift: Gain) -> str:
        if self._from_posterior() and not about(self._plan):
            return f"{lift.count:,} draws sampled from the posterior"
        return f"{lift.count:,} {scope.scenario_noun(self._declared.profile)}"

    def _than(self, amount: float, share: float | None) -> str:
        said = f"{_side(amount)}{self._outcome} than {self._rival} does"
        if share is not None:
            said += f" ({share:+.1%})"
        return f"{said}, {self._at_cost}"

    def _of_optima(self) -> str:
        """A difference of two regrets or ratios is no gain in outcome."""
        ours = number(abs(self._ours["worst case"]), 4)
        theirs = number(abs(self._theirs["worst case"]), 4)
        said = (
            f"At worst, {self._declared.criterion.name} of this plan is {ours}, against {theirs} "
            f"for {self._rival}, {self._at_cost}."
        )
        if scope.is_partial(self._declared):
            said += f" That holds only for {scope.those_used(self._declared.profile)}."
        return said

    def _by_one_model(self) -> list[str]:
        baseline = self._theirs["worst case"]
        amount = self._ours["worst case"] - baseline
        share = share_of(self._declared, amount, baseline)
        lead = (
            f"If the one model is right, this plan yields {self._than(amount, share)}. No doubt "
            "was declared, so that is an estimate."
        )
        adding = self._explained._from_adding
        return [lead] if adding is None else [lead, self._split(amount - adding, adding)]

    def _by_worst_cases(self) -> list[str]:
        """Where the members cannot be listed, the gain is known only in the nominal one."""
        where = self._declared.criterion.where.capitalize()
        if self._plan.guarantee == "estimated":
            where += " found"
        theirs = self._theirs["worst case"]
        nominal_gain = self._ours["nominal"] - self._theirs["nominal"]
        share = share_of(self._declared, nominal_gain, self._theirs["nominal"])
        sentences = [
            f"If the estimates are right, this plan yields {self._than(nominal_gain, share)}. "
            f"{where} it yields {number(self._ours['worst case'], 4)}, against {number(theirs, 4)}."
        ]
        if self._declared.criterion.share != 1:
            sentences.append(
                "Each plan has a worst case of its own, so their difference is not a gain that "
                "holds whatever happens."
            )
        adding = self._explained._from_adding
        if adding is not None and not self._same_cost:
            resized = number(theirs + adding, 4)
            sentences.append(f"{where}, {self._mix} at this plan's cost would yield {resized}.")
        return sentences

    def _by_mean(self, lift: Gain) -> list[str]:
        sentences = [
            f"On average this plan yields {self._than(lift.mean, lift.share)}. {self._tally(lift)}"
        ]
        moving = self._explained._from_moving
        if moving is not None:
            sentences.append(self._split(moving.mean, lift.mean - moving.mean))
        likely = f"times in ten it yields {_span(lift.low, lift.high)}."
        if lift.better in (0, lift.count):
            return [*sentences, f"Nine {likely}"]
        percent = math.floor(100 * (lift.chance or 0) + _ROUNDING)
        return [*sentences, f"It does better with a chance of {percent}%, and nine {likely}"]

    def _by_range(self, lift: Gain) -> list[str]:
        if lift.better == lift.count and self._plan.guarantee == "proven":
            lead = (
                f"This plan guarantees {_side(lift.least)}{self._outcome} than {self._rival} "
                f"does, {self._at_cost}. It does better in all {self._scenarios(lift)}, by up to "
                f"{number(lift.most, 4)}."
            )
        else:
            lead = (
                f"This plan yields {_span(lift.least, lift.most)}{self._outcome} than "
                f"{self._rival} does, {self._at_cost}. {self._tally(lift)}"
            )
        moving = self._explained._from_moving
        if moving is None or self._same_cost:
            return [lead]
        span = _span(moving.least, moving.most)
        return [lead, f"Against {self._mix} at this plan's cost, it yields {span}."]

    def _tally(self, lift: Gain) -> str:
        scenarios = self._scenarios(lift)
        loss = f"by up to {number(-lift.least, 4)}"
        if lift.better == lift.count:
            return f"It does better in all {scenarios}, by at least {number(lift.least, 4)}."
        if lift.worse == lift.count:
            return f"It does worse in all {scenarios}, {loss}."
        if lift.worse:
            return (
                f"It does worse in {lift.worse:,} of the {scenarios}, {loss}, and better in "
                f"{lift.better:,}."
            )
        if lift.better:
            return f"It does better in {lift.better:,} of the {scenarios}, and worse in none."
        return f"It does the same in all {scenarios}."

    def _in_brief(self, lift: Gain) -> str:
        said = f"it yields {_span(lift.least, lift.most)}"
        if self._has_probabilities():
            said += f", and {_side(lift.mean)} on average"
        return said

    def _split(self, moving: float, adding: float) -> str:
        if self._same_cost:
            return "All of that comes from moving money."
        return (
            f"Of that change, {number(moving, 4)} comes from moving money, and {number(adding, 4)} "
            f"from spending {self._extra} in {self._mix}."
        )
