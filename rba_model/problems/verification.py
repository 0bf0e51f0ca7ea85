"""A plan against an exact solve."""

from __future__ import annotations

import math
import time
from typing import Any

from ..base.tolerances import EXACT_GAP
from ..core.master.goals import relative_gap
from ..generation import registry
from ..generation.assembly import evaluation_run
from ..reports import scope
from ..reports.promises import on_all_draws
from ..rules.data import ProblemData
from ..solving.evaluation import evaluate
from ..solving.settings import Settings
from .outcomes import assessed, solved
from .result import Evaluation, Verification


def verify(
    declared: ProblemData, plan: Any, time_limit: float | None, options: dict[str, Any]
) -> Verification:
    began, goal = time.perf_counter(), declared.goal
    of_set = {name: each for name, each in options.items() if name in declared.profile.options}
    seed = options.get("random_state", 0)
    own = assessed(declared, plan, seed, of_set)
    backend = options.pop("backend", registry.exact_backend(declared))
    usual: dict[str, Any] = {
        "gap": EXACT_GAP,
        "start": own.allocation if own.feasible else None,
    }
    best = solved(declared, *Settings.of(backend=backend, time_limit=time_limit, **usual | options))
    value, optimum = (getattr(each, goal.figure) for each in (own, best))
    if declared.criterion.needs_optima:  # on the exact optima just found
        run = evaluation_run(seed, of_set, exact=time_limit is None)
        found = evaluate(declared, own.allocation.to_numpy(float), run)
        value = found.value - found.shift
    winner: Evaluation = best
    if own.feasible and goal.sense * (value - optimum) > 0:
        winner, optimum = own, value
    # The solve started from this plan, and has refused a bound that it beats beyond rounding.
    bound = goal.sense * max(goal.sense * best.bound, goal.sense * optimum)
    closed = relative_gap(*(optimum, bound)[:: goal.sense]) <= EXACT_GAP or not best.gap
    bound = optimum if closed and not optimum else bound
    ratio = value / bound if bound else (math.copysign(math.inf, value) if value else 1.0)
    if declared.criterion.shifts and bound <= 0:  # of two shortfalls, the smaller is the better
        ratio = 1.0 if closed and value >= optimum else bound / value if value else 1.0
    proven = best.guarantee == "proven" and closed
    return Verification(
        value,
        optimum,
        bound,
        ratio,
        proven,
        own.feasible,
        best.guarantee,
        winner.allocation,
        best.backend,
        time.perf_counter() - began,
        status=best.status,
        all_draws=own.details.get("all_draws"),
        notes=_notes(declared, own),
    )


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
