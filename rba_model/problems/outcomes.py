"""From the engine's arrays to labelled results."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from ..base.arrays import Floats
from ..base.tolerances import EXACT_GAP
from ..core.master.goals import Goal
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

_GUARANTEES = ("proven", "statistical", "estimated")  # from the strongest to the weakest
# A sample's size rests on a pilot, so its error may pass epsilon by this factor without a note.
_NOTABLE_ERROR = 1.25


def evaluated(
    origin: Origin, x: Floats, valuation: Valuation, floors: dict[str, Valuation] | None = None
) -> Evaluation:
    """The labelled report on plan x. The floors are valued here unless they come with it."""
    declared = origin.declared
    floors = floors or floor_values(declared, x, origin.seed, origin.options)
    all_valuations = [valuation, *floors.values()]
    cost = declared.spend(x)
    violations = declared.violations(x) + floors_missed(declared, floors)
    if not declared.goal.admits(valuation.value, cost):
        violations.append(_goal_missed(declared.goal, valuation.value, cost))

    worst = valuation.model
    details = valuation.details | worst._details(units_on(worst.sources, declared.sources, x))
    details |= details_on_all_draws(declared, x)

    # The user's figures are net of the hurdle, and of the shift in a lift or a regret.
    hurdle_charge = declared.hurdle * cost
    if hurdle_charge:
        details["gross"] = valuation.value - valuation.shift
    deduction = hurdle_charge + valuation.shift
    estimate = valuation.estimate
    if estimate:
        estimate = estimate - deduction
    value_on_whole_set = None
    if "floor" in details:
        value_on_whole_set = details.pop("floor") - deduction

    return Evaluation(
        allocation=declared.series(x),
        value=float(valuation.value - deduction),
        attained=float(valuation.attained - deduction),
        worst_case=worst,
        guarantee=weakest_guarantee(all_valuations),
        cost=cost,
        feasible=not violations,
        violations=tuple(violations),
        scenario=valuation.scenario,
        estimate=estimate,
        confidence=joint_confidence(all_valuations),
        floor=value_on_whole_set,
        details=details,
        floors={name: float(floor.value) for name, floor in floors.items()},
        _origin=tuple(origin),
    )


def _goal_missed(goal: Goal, value: float, cost: float) -> str:
    wanted = "the level of" if goal.level else f"min_return {goal.min_return:g} × its cost,"
    return f"it is sure of {value:.10g}, below {wanted} {goal.needed(cost):.10g}"


def weakest_guarantee(valuations: Iterable[Valuation]) -> str:
    guarantees = [valuation.guarantee for valuation in valuations]
    return max(guarantees, key=_GUARANTEES.index, default="proven")


def joint_confidence(valuations: list[Valuation]) -> float | None:
    """The least chance that all the sampled figures hold at once, by the union bound."""
    confidences = [part.confidence for part in valuations if part.confidence is not None]
    if not confidences:
        return None
    other_risks = sum(1 - confidence for confidence in confidences[1:])
    return max(confidences[0] - other_risks, 0.0)


def assessed(declared: ProblemData, plan: Any, seed: Any, options: dict[str, Any]) -> Evaluation:
    """The worst case of a plan as the user wrote it."""
    x = declared.plan(plan)
    valuation = evaluate(declared, x, evaluation_run(seed, options))
    return evaluated(Origin(declared, options, seed), x, valuation)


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


def _notes_on_nothing_gained(
    declared: ProblemData, plan: Evaluation, outcome: Outcome
) -> list[str]:
    """Why the plan is empty, or is sure of nothing, if that is so."""
    if "best_return" in outcome.details:
        sure = "Only the empty plan has" if outcome.bound <= 0 else "Found only the empty plan with"
        note = (
            f"{sure} a return of {declared.min_return:g} in the worst case. The best return found "
            f"for any other is {outcome.details['best_return']:.4g}."
        )
        if outcome.bound > 0 and outcome.run.clock.is_spent():
            note += " A longer solve may find a better one."
        return [note]
    if declared.hurdle and not plan.allocation.any():
        return [f"No plan was found that earns more than its hurdle of {declared.hurdle:g}."]

    value_is_net = declared.hurdle or declared.criterion.shifts
    if plan.value == 0 and declared.level is None and declared.budget > 0 and not value_is_net:
        cause = declared.profile.collapse
        if declared.constraints:
            cause += ", or the side constraints allow no unit that helps"
        if outcome.bound == 0:
            return [f"Nothing can be guaranteed, by any plan within the limits: {cause}."]
        if plan.attained == 0:
            return [f"Nothing can be guaranteed for this plan: {cause}."]
    return []


def _notes(declared: ProblemData, plan: Evaluation, outcome: Outcome) -> list[str]:
    notes = _notes_on_nothing_gained(declared, plan, outcome)
    if plan.estimate and "epsilon" in declared.profile.options and not declared.criterion.relative:
        notes += _sampling_notes(outcome)
    notes += text.on_the_curves(declared, outcome.plan)
    model = declared.profile.models[0]
    beliefs = model._beliefs
    if beliefs:
        notes += beliefs.caveats(units_on(model.sources, declared.sources, outcome.plan))
    return notes


def status_of(gap: float, wanted: float, stopped: str | None) -> str:
    if stopped == "interrupted":
        return stopped
    if gap <= EXACT_GAP:
        return "optimal"
    if gap <= wanted:
        return "within_gap"
    return stopped or "feasible"


def solved(declared: ProblemData, settings: Settings, start: Any = None) -> Result:
    began = time.perf_counter()
    outcome = door.solve(declared, settings, start)
    origin = Origin(declared, outcome.run.options, settings.random_state)
    plan = evaluated(origin, outcome.plan, outcome.valuation, outcome.floors)

    goal = declared.goal
    objective = getattr(plan, goal.figure)
    bound = outcome.bound
    if plan.feasible:
        # Costs were rescaled for the solve, so rounding may leave the bound just behind the plan.
        bound = goal.sense * max(goal.sense * bound, goal.sense * objective)
        gap = open_gap(declared, objective, bound, outcome.valuation.shift, outcome.budget)
        status = status_of(gap, outcome.run.gap, outcome.stopped)
    else:
        gap = math.nan
        status = "over_budget"

    seconds = time.perf_counter() - began
    rows = [*outcome.history, (seconds, objective, bound)]
    history = pd.DataFrame(rows, columns=["seconds", goal.figure, "bound"], dtype=float)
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
