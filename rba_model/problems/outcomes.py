"""From the engine's arrays to labelled results."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import pandas as pd

from ..base.arrays import Floats
from ..base.tolerances import EXACT_GAP
from ..explaining.all_draws import details_on_all_draws
from ..generation.assembly import evaluation_run
from ..models.model import units_on
from ..reports import text
from ..reports.records import Origin
from ..rules.data import ProblemData
from ..sets.separation.context import Valuation
from ..sets.separation.sampling import Sampling
from ..solving import door
from ..solving.evaluation import evaluate, floor_values, floors_missed
from ..solving.outcome import Outcome, open_gap
from ..solving.settings import Settings
from .result import Evaluation, Result

GUARANTEES = ("proven", "statistical", "estimated")
# A sample's size rests on a pilot, so its error may pass epsilon by this factor without a note.
_NOTABLE_ERROR = 1.25


def evaluated(
    origin: Origin, x: Floats, valuation: Valuation, floors: dict[str, Valuation] | None = None
) -> Evaluation:
    declared, worst = origin.declared, valuation.model
    floors = floors or floor_values(declared, x, origin.seed, origin.options)
    violations = declared.violations(x) + floors_missed(declared, floors)
    weakest = max((each.guarantee for each in (valuation, *floors.values())), key=GUARANTEES.index)
    cost, goal = declared.spend(x), declared.goal
    if not goal.admits(valuation.value, cost):
        wanted = "the level of" if goal.level else f"min_return {goal.min_return:g} × its cost,"
        violations.append(
            f"it is sure of {valuation.value:.10g}, below {wanted} {goal.needed(cost):.10g}"
        )
    details = valuation.details | worst._details(units_on(worst.sources, declared.sources, x))
    details |= details_on_all_draws(declared, x)
    if charge := declared.hurdle * cost:
        details["gross"] = valuation.value - valuation.shift
    charge += valuation.shift
    return Evaluation(
        allocation=declared.series(x),
        value=float(valuation.value - charge),
        attained=float(valuation.attained - charge),
        worst_case=valuation.model,
        guarantee=weakest,
        cost=cost,
        feasible=not violations,
        violations=tuple(violations),
        scenario=valuation.scenario,
        estimate=valuation.estimate and valuation.estimate - charge,
        confidence=joint_confidence([valuation, *floors.values()]),
        floor=details.pop("floor") - charge if "floor" in details else None,
        details=details,
        floors={name: float(each.value) for name, each in floors.items()},
        _origin=tuple(origin),
    )


def joint_confidence(valuations: list[Valuation]) -> float | None:
    """That all the sampled figures hold at once."""
    known = [each.confidence for each in valuations if each.confidence is not None]
    return max(known[0] - sum(1 - each for each in known[1:]), 0.0) if known else None


def assessed(declared: ProblemData, plan: Any, seed: Any, options: dict[str, Any]) -> Evaluation:
    x = declared.plan(plan)
    found = evaluate(declared, x, evaluation_run(seed, options))
    return evaluated(Origin(declared, options, seed), x, found)


def _sampling_notes(outcome: Outcome) -> list[str]:
    """A sampling error above epsilon, put down only to what did cause it."""
    epsilon = outcome.run.options.get("epsilon", Sampling.epsilon)
    valuation = outcome.valuation
    error_of_value = 1 - valuation.value / (valuation.estimate or math.inf)
    error = max(error_of_value, outcome.sampling_error)
    if error <= _NOTABLE_ERROR * epsilon:
        return []
    limits = set(outcome.sample_limits)
    # A plan is measured on sets that are not kept, so memory never limits that.
    if error_of_value > _NOTABLE_ERROR * epsilon and outcome.stopped == "time_limit":
        limits.add("time")
    size = f"a sampling error of {error:.1%}, above epsilon = {epsilon:g}"
    if limits:
        cause = " and ".join(sorted(limits))
        return [f"The {cause} allowed left {size}; value and bound allow for it."]
    return [
        f"This plan reaches too little of the network for the sample drawn, which leaves {size}; "
        "value and bound allow for it. A smaller epsilon draws a larger sample."
    ]


def _notes(declared: ProblemData, plan: Evaluation, outcome: Outcome) -> list[str]:
    notes = []
    if "best_return" in outcome.details:
        sure = "Only the empty plan has" if outcome.bound <= 0 else "Found only the empty plan with"
        notes.append(
            f"{sure} a return of {declared.min_return:g} in the worst case. The best return found "
            f"for any other is {outcome.details['best_return']:.4g}."
        )
    elif declared.hurdle and not plan.allocation.any():
        notes.append(f"No plan was found that earns more than its hurdle of {declared.hurdle:g}.")
    elif (
        plan.value == 0
        and declared.level is None
        and declared.budget > 0
        and not (declared.hurdle or declared.criterion.shifts)
    ):
        cause = declared.profile.collapse
        cause += ", or the side constraints allow no unit that helps" * bool(declared.constraints)
        if outcome.bound == 0:
            notes.append(f"Nothing can be guaranteed, by any plan within the limits: {cause}.")
        elif plan.attained == 0:
            notes.append(f"Nothing can be guaranteed for this plan: {cause}.")
    if plan.estimate and "epsilon" in declared.profile.options and not declared.criterion.relative:
        notes += _sampling_notes(outcome)
    notes += text.on_the_curves(declared, outcome.plan)
    first = declared.profile.models[0]
    if beliefs := first._beliefs:
        notes += beliefs.caveats(units_on(first.sources, declared.sources, outcome.plan))
    return notes


def status_of(gap: float, wanted: float, stopped: str | None) -> str:
    if stopped == "interrupted":
        return stopped
    return (
        "optimal" if gap <= EXACT_GAP else "within_gap" if gap <= wanted else stopped or "feasible"
    )


def solved(declared: ProblemData, settings: Settings, start: Any = None) -> Result:
    began, goal = time.perf_counter(), declared.goal
    outcome = door.solve(declared, settings, start)
    origin = Origin(declared, outcome.run.options, settings.random_state)
    plan = evaluated(origin, outcome.plan, outcome.valuation, outcome.floors)
    figure = getattr(plan, goal.figure)
    bound = outcome.bound
    if plan.feasible:  # costs were rescaled
        bound = goal.sense * max(goal.sense * bound, goal.sense * figure)
    gap = open_gap(declared, figure, bound, outcome.valuation.shift, outcome.budget)
    if not plan.feasible:
        status, gap = "over_budget", math.nan
    else:
        status = status_of(gap, outcome.run.gap, outcome.stopped)
    seconds = time.perf_counter() - began
    trace = [*outcome.history, (seconds, figure, bound)]
    history = pd.DataFrame(trace, columns=["seconds", goal.figure, "bound"], dtype=float)
    return Result(
        **vars(replace(plan, details=outcome.details | plan.details)),
        bound=float(bound),
        gap=float(gap),
        status=status,
        backend=outcome.backend,
        seconds=seconds,
        notes=tuple(_notes(declared, plan, outcome)),
        history=history.replace(math.inf, math.nan),
    )
