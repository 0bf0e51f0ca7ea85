"""A plan against an exact solve."""

from __future__ import annotations

import math
import time
from typing import Any

from ..base.tolerances import EXACT_GAP
from ..by_draws.solve import suits_arrays
from ..core.master.goals import relative_gap
from ..generation import registry
from ..generation.assembly import evaluation_run
from ..reports import scope
from ..reports.promises import on_all_draws
from ..rules.data import ProblemData
from ..solving.evaluation import evaluate
from ..solving.settings import Settings
from .outcomes import assessed, solved
from .result import Evaluation, Result, Verification


def verify(
    declared: ProblemData, plan: Any, time_limit: float | None, options: dict[str, Any]
) -> Verification:
    began = time.perf_counter()
    goal = declared.goal
    set_options = {name: options[name] for name in options if name in declared.profile.options}
    seed = options.get("random_state", 0)
    candidate = assessed(declared, plan, seed, set_options)
    exact = _solved_exactly(declared, candidate, time_limit, options)

    value = getattr(candidate, goal.figure)
    if declared.criterion.needs_optima:  # value it again, on the exact optima just found
        run = evaluation_run(seed, set_options, exact=time_limit is None)
        valuation = evaluate(declared, candidate.allocation.to_numpy(float), run)
        value = valuation.value - valuation.shift

    winner: Evaluation = exact
    optimum = getattr(exact, goal.figure)
    if candidate.feasible and goal.sense * (value - optimum) > 0:
        winner = candidate
        optimum = value

    # The solve started from this plan, and has refused a bound that it beats beyond rounding.
    bound = goal.sense * max(goal.sense * exact.bound, goal.sense * optimum)
    gap = relative_gap(optimum, bound) if goal.sense > 0 else relative_gap(bound, optimum)
    is_closed = gap <= EXACT_GAP or exact.gap == 0
    if is_closed and optimum == 0:  # a bound's padding would turn a ratio of 0 / 0 into 0
        bound = optimum

    if declared.criterion.shifts and bound <= 0:
        ratio = _ratio_of_shortfalls(value, bound, is_optimal=is_closed and value >= optimum)
    else:
        ratio = _ratio(value, bound)
    return Verification(
        value=value,
        optimum=optimum,
        bound=bound,
        ratio=ratio,
        proven=exact.guarantee == "proven" and is_closed,
        feasible=candidate.feasible,
        guarantee=exact.guarantee,
        allocation=winner.allocation,
        backend=exact.backend,
        seconds=time.perf_counter() - began,
        status=exact.status,
        all_draws=candidate.details.get("all_draws"),
        notes=_notes(declared, candidate),
    )


def _solved_exactly(
    declared: ProblemData, candidate: Evaluation, time_limit: float | None, options: dict[str, Any]
) -> Result:
    defaults: dict[str, Any] = {
        "backend": _exact_backend(declared),
        "gap": EXACT_GAP,
        "start": candidate.allocation if candidate.feasible else None,
    }
    settings, start = Settings.of(time_limit=time_limit, **defaults | options)
    return solved(declared, settings, start)


def _exact_backend(declared: ProblemData) -> str:
    """On a fitted model's arrays, `auto` itself closes the gap as far as any backend can."""
    return "auto" if suits_arrays(declared) else registry.exact_backend(declared)


def _ratio(value: float, bound: float) -> float:
    if bound:
        return value / bound
    return math.copysign(math.inf, value) if value else 1.0


def _ratio_of_shortfalls(value: float, bound: float, is_optimal: bool) -> float:
    """Of two figures below 0, the smaller in size is the better, so the ratio is inverted."""
    if is_optimal or value == 0:
        return 1.0
    return bound / value


def _notes(declared: ProblemData, plan: Evaluation) -> tuple[str, ...]:
    if "all_draws" in plan.details:
        ((_, on_all),) = on_all_draws(plan)
        used = scope.those_used(declared.profile)
        return (f"These figures are for {used}. For the plan: {on_all}.",)
    if scope.is_partial(declared):
        return (f"These figures are only for {scope.those_used(declared.profile)}.",)
    if scope.is_one_model(declared.profile):
        return (f"These figures hold {scope.NO_DOUBT}.",)
    return ()
