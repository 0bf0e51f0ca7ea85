"""Every solve of a declared problem, from its settings to a checked answer."""

from __future__ import annotations

import logging
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.clock import Clock, interruptible
from ..base.tolerances import EXACT_GAP, FINEST_GAP
from ..base.work import SECOND
from ..by_draws.solve import plan_about, suits_arrays
from ..core.master.goals import relative_gap
from ..errors import Error, UnsupportedError, warn
from ..rules.data import ProblemData
from ..search import slices
from ..search.backend import Backend
from ..search.log import StepLog
from .conflicts import conflict_among_rules
from .engine import EngineSolve
from .on_arrays import ArraySolve
from .outcome import Outcome, figure_of, open_gap
from .settings import Settings, chosen
from .with_rules import RulesConflictError, SolveWithRules

Solve = ArraySolve | EngineSolve | SolveWithRules
_log = logging.getLogger(__name__)
# While there is no plan at all, a limit on work may be passed by this much.
_GRACE = 2 * SECOND


def solve(declared: ProblemData, settings: Settings, start: Any = None) -> Outcome:
    plan = None if start is None else declared.plan(start)
    broken = [] if plan is None else declared.violations(plan)
    if broken:
        warn(f"The start was not used: {'; '.join(broken)}.")
        plan = None
    about = plan_about(declared)
    if plan is None and about and not declared.violations(about.baseline):
        plan = about.baseline
    try:
        outcome = _solved(declared, settings, plan)
    except RulesConflictError:
        raise conflict_among_rules(declared, settings, _solved) from None
    if outcome.valuation.shift and not (declared.has_extra_rules or suits_arrays(declared)):
        return _refined(declared, settings, outcome)
    return outcome


def _solved(declared: ProblemData, settings: Settings, start: Floats | None = None) -> Outcome:
    backend, options = chosen(declared, settings)
    run = settings.begin(backend.exact, options)
    clock = run.clock
    clock.work_limit = backend._work_limit
    _log.info("solving %r with %s, to a gap of %g", declared.influence, backend.name, run.gap)
    kind = _kind_of_solve(declared, backend)
    with clock.running():
        solving = kind(declared, backend, run, start, StepLog(clock, declared.goal.figure))
        uses_spare_time = clock.has_a_limit or not backend._takes_turns
        with interruptible(clock), closing(solving.pieces()) as pieces:
            slices.run(pieces, uses_spare_time, partial(_has_done_its_work, solving, clock))
        outcome = solving.outcome()
    _check(declared, outcome)
    value = outcome.valuation.value
    _log.info("value %.6g and bound %.6g after %.3g s", value, outcome.bound, clock.elapsed)
    return outcome


def _kind_of_solve(declared: ProblemData, backend: Backend) -> type[Solve]:
    if suits_arrays(declared, backend):
        return ArraySolve
    if declared.pattern is not None and declared.criterion.needs_optima:
        raise UnsupportedError(
            f"{declared.criterion.name.capitalize()} with {declared.pattern.name} needs the "
            "backend 'auto', and no fees or rules on use."
        )
    return SolveWithRules if declared.has_extra_rules else EngineSolve


def _has_done_its_work(solving: Solve, clock: Clock) -> bool:
    """Asked only here and between two pieces, so a larger limit passes through the same states."""
    return clock.work >= clock.work_limit + (0.0 if solving.has_plan else _GRACE)


def _check(declared: ProblemData, outcome: Outcome) -> None:
    """Against the limits as the user stated them."""
    allowed = replace(declared, budget=np.inf) if outcome.overspent else declared
    broken = allowed.violations(outcome.plan)
    if not declared.goal.admits(outcome.valuation.value, declared.spend(outcome.plan)):
        broken.append("it does not meet the goal")
    if broken:
        raise Error(
            f"Backend {outcome.backend!r} returned an infeasible plan: {'; '.join(broken)}."
        )


def _refined(declared: ProblemData, settings: Settings, outcome: Outcome) -> Outcome:
    """The engine's gap is of raised values, so where they are shifted it may have to be finer."""
    figure = figure_of(declared, outcome)
    shift = outcome.valuation.shift
    wanted = outcome.run.gap
    met_when_raised = relative_gap(figure + shift, outcome.bound + shift) <= wanted
    met = open_gap(declared, figure, outcome.bound, shift, outcome.budget) <= wanted
    if met or outcome.stopped or not met_when_raised:
        return outcome
    # The user's figure, as a share of the raised one.
    size = max(figure, -outcome.bound, 0.0) / abs(outcome.bound + shift)
    seconds_left = None
    if settings.time_limit is not None:
        seconds_left = max(outcome.run.clock.remaining, 0.0)
    gap = max(wanted * size, EXACT_GAP / 10, FINEST_GAP)
    again = _solved(declared, replace(settings, gap=gap, time_limit=seconds_left), outcome.plan)
    began = outcome.run.clock.elapsed - again.run.clock.elapsed
    later_history = [(began + seconds, value, bound) for seconds, value, bound in again.history]
    return again._replace(
        bound=min(again.bound, outcome.bound),
        run=outcome.run,
        history=outcome.history + later_history,
        details=again.details | {"steps": outcome.details["steps"] + again.details["steps"]},
    )
