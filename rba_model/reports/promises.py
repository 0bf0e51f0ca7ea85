"""What a plan's value and floors stand for, as (name, sentence) pairs."""

from __future__ import annotations

from ..base.checks import as_text
from ..core.master.objective import Objective
from ..rules.objectives import objective_of
from ..sets.base import profile_of
from . import scope
from .figures import number
from .records import Figures
from .words import problem_of, words_of

Facts = list[tuple[str, str]]


def promises(plan: Figures) -> Facts:
    facts = [("value", value_in_words(plan)), *on_all_draws(plan)]
    if "median" in plan.details:
        median = f"{number(plan.details['median'])}, as likely to be passed as not"
        return [*facts, ("median", median), *_returns(plan), *_floors(plan)]
    facts += _returns(plan) + _floors(plan)
    if plan.estimate is not None:
        estimate = f"{number(plan.estimate)}, from samples that did not choose the plan"
        facts.append(("estimate", estimate))
    if plan.floor is not None:
        facts.append(("floor", f"{number(plan.floor)} for every θ, with each edge at its least p"))
    if plan.scenario is not None:
        facts.append(("worst case", f"scenario {number(as_text(plan.scenario))}"))
    if "rival_value" in plan.details:
        facts.append(("rival", f"keeps {number(plan.details['rival_value'])}"))
    if "theta" in plan.details:
        theta = ", ".join(number(coefficient, 3) for coefficient in plan.details["theta"])
        facts.append(("worst case", f"θ = ({theta})"))
    return facts


def value_in_words(plan: Figures) -> str:
    value = words_of(plan).value(plan.value)
    percent = 100 * (plan.confidence or 0)
    if "median" in plan.details:
        return f"{value} or more, with a chance of at least {percent:g}% (sampled)"
    # An evaluation that an early release stored has no problem with it.
    aim = problem_of(plan).criterion if plan._origin else Objective()
    profile = problem_of(plan).profile if plan._origin else None
    if profile and scope.is_partial(problem_of(plan)):
        return f"{value} {scope.where_used(aim.share, profile)} (proven only there)"
    if profile and scope.is_one_model(profile):
        if plan.guarantee == "statistical":
            return f"{value} with {percent:g}% confidence (sampled), {scope.NO_DOUBT}"
        return f"{value} {scope.NO_DOUBT}"
    if plan.guarantee == "estimated":
        return f"{value} in the worst case found (estimated: only part of the set was searched)"
    if plan.guarantee == "statistical":
        return f"{value} {aim.where}, with {percent:g}% confidence (sampled)"
    if aim.share:
        return f"{value} {aim.where} (proven)"
    return f"{value} guaranteed {aim.where} (proven)"


def on_all_draws(plan: Figures) -> Facts:
    """The plan's figure on all of a fit's draws, if the problem left some out."""
    figures = plan.details.get("all_draws")
    if not figures:
        return []
    declared = problem_of(plan)
    everything = f"all {figures['draws']:,} {scope.scenario_noun(declared.profile)}"
    value = figures["value"]
    if value is None:
        said = (
            f"{declared.criterion.name} needs each one's own optimum, so it is not known over "
            f"{everything}, and may be worse"
        )
        return [("all draws", said)]
    said = f"{words_of(plan).value(value)} {scope.where(declared.criterion.share, everything)}"
    change = round(value / plan.value - 1, 3) if plan.value > 0 else 0.0
    if change:
        said += f", which is {abs(change):.1%} {'more' if change > 0 else 'less'}"
    if not declared.goal.admits(value + declared.hurdle * plan.cost, plan.cost):
        said += f", and misses the {'return' if declared.level is None else 'level'} asked for"
    return [("all draws", said)]


def _returns(plan: Figures) -> Facts:
    if not (plan._origin and plan.cost):
        return []
    declared = problem_of(plan)
    gross = plan.details.get("gross", plan.value)
    facts = []
    if declared.hurdle:
        charge = f"{number(declared.hurdle)} × {number(plan.cost)}"
        facts.append(("net of", f"the hurdle: {number(gross)} less {charge}"))
    if declared.hurdle or declared.min_return:
        said = f"{number(gross / plan.cost, 4)} for each of cost"
        if declared.min_return:
            said += f"; at least {number(declared.min_return)} was asked for"
        facts.append(("return", said))
    return facts


def _floors(plan: Figures) -> Facts:
    if not plan._origin:
        return []
    facts = []
    on_all = plan.details.get("floors_on_all_draws", {})
    for name, floor in problem_of(plan).floors.items():
        aim = objective_of(floor.objective)
        value = number(plan.floors[name])
        said = f"{value} {aim.where}" if aim.share else f"sure of {value}"
        if name in on_all:
            used = scope.those_used(profile_of(floor.uncertainty))
            said += f" in {used}, and {number(on_all[name])} in all"
        facts.append(
            ("floor", f"{number(name)}: {said}, where {number(floor.level)} was asked for")
        )
    return facts
