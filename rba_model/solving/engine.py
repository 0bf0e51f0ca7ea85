"""Solving and evaluating a declared problem, with a check of every answer."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.checks import amount
from ..base.clock import Clock, interruptible
from ..base.tolerances import DEFAULT_GAP, EXACT_GAP, FINEST_GAP
from ..errors import Error, InputError, UnsupportedError, unknown, warn
from ..rules.data import ProblemData
from ..search.backend import Backend
from ..search.log import StepLog
from ..sets.separation.context import Valuation
from ..sets.separation.sampling import Sampling
from . import registry
from .assembly import Run, settled, standalone
from .budget_search import BudgetSearch
from .spending import explain_no_return, method_for

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve`."""

    backend: Any = "auto"
    time_limit: float | None = None
    gap: float | None = None
    random_state: Any = 0
    progress: bool | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, start: Any = None, **arguments: Any) -> tuple[Settings, Any]:
        """The settings and the start, from the keywords of `solve`."""
        names = [each.name for each in fields(cls) if each.name != "options"]
        own = {name: arguments.pop(name) for name in names if name in arguments}
        return cls(**own, options=arguments), start

    def begin(self, exact: bool, options: dict[str, Any]) -> Run:
        """Check the settings, and start the clock."""
        usual = EXACT_GAP if exact else DEFAULT_GAP
        gap = amount(usual if self.gap is None else self.gap, "gap", below=1)
        if self.progress not in (None, True, False):
            raise InputError(f"progress must be True, False or None, not {self.progress!r}.")
        limit = None if self.time_limit is None else amount(self.time_limit, "time_limit")
        clock = Clock(limit, self.progress)
        return Run(clock, max(gap, FINEST_GAP), self.random_state, exact, options)


class Outcome(NamedTuple):
    plan: Floats
    valuation: Valuation
    bound: float  # in the user's units
    backend: str
    run: Run
    stopped: str | None
    history: list[tuple[float, float, float]]
    details: dict[str, Any]
    sampling_error: float
    budget: float  # that the best plan is known to keep to
    floors: dict[str, Valuation] | None = None
    sample_limits: tuple[str, ...] = ()  # see `Separation.sample_limits`


def chosen(declared: ProblemData, settings: Settings) -> tuple[Backend, dict[str, Any]]:
    """The backend with its options, and the set's options."""
    names, options = declared.profile.options, settings.options
    rest = {name: value for name, value in options.items() if name not in names}
    backend = registry.resolve(
        settings.backend, rest, [*names, "time_limit", "gap", "random_state"]
    )
    if reason := registry.refusal(backend, declared):
        raise UnsupportedError(
            f"Backend {backend.name!r} cannot solve this problem: {reason}. These can: "
            f"{', '.join(registry.able_backends(declared))}."
        )
    return backend, {k: v for k, v in (backend.set_options | options).items() if k in names}


def solve(declared: ProblemData, settings: Settings, start: Any = None) -> Outcome:
    backend, options = chosen(declared, settings)
    given = None if start is None else declared.plan(start)
    if given is not None and (broken := declared.violations(given)):
        warn(f"The start was not used: {'; '.join(broken)}.")
    run = settings.begin(backend.exact, options)
    clock, limit, log = run.clock, run.clock.limit, StepLog(run.clock, declared.goal.figure)
    _log.info("solving %r with %s, to a gap of %g", declared.influence, backend.name, run.gap)
    with clock.running():
        loop = method_for(declared, backend, run)
        loop.patient = limit is not None and backend.uses_spare_time
        loop.log, loop.incumbent.shown, log.shift = log, True, loop.separation.shift
        if given is not None and loop.incumbent.feasible_set.holds(given):
            loop.starts.append(given)
        with interruptible(clock):
            loop.run()
        for x in loop.starts[1:]:  # no answer is worse than the start, as `evaluate` values it
            rough = "adversary" in declared.features()  # it searches only as far as the gap needs
            found = (standalone(declared, run, x) if rough else loop.separation).separate(x)
            loop.incumbent.consider(x, found.value, valuation=found)
        stopped = "time_limit" if clock.expired() else None
        if (
            isinstance(loop, BudgetSearch)
            and declared.min_return
            and not np.any(loop.incumbent.plan)
        ):
            explain_no_return(declared, run, loop)
        stopped = "interrupted" if clock.interrupted else stopped
        plan, found, bound = settled(loop)
        if "network" in declared.features():
            found = replace(found, confidence=options.get("confidence", Sampling.confidence))
    allowed = declared if loop.overspent is None else replace(declared, budget=np.inf)
    broken = allowed.violations(plan)
    if not declared.goal.admits(found.value, declared.spend(plan)):
        broken.append("it does not meet the goal")
    if broken:
        raise Error(f"Backend {backend.name!r} returned an infeasible plan: {'; '.join(broken)}.")
    _log.info("value %.6g and bound %.6g after %.3g s", found.value, bound, clock.elapsed)
    trace = [
        (when, own - found.shift, most - found.shift) for when, own, most in loop.incumbent.history
    ]
    error = loop.separation.sampling_error(found.value)
    budget = loop.incumbent.feasible_set.budget * loop.incumbent.feasible_set.money
    return Outcome(
        plan,
        found,
        bound - found.shift,
        backend.name,
        run,
        stopped,
        trace,
        loop.details | {"steps": log.rows},
        error,
        budget,
        sample_limits=loop.separation.sample_limits() if error else (),
    )


def evaluate(declared: ProblemData, x: Floats, run: Run) -> Valuation:
    for name in run.options.keys() - declared.profile.options:
        cause = unknown("option", name, declared.profile.options)
        raise InputError(f"For evaluate on this problem: {cause}")
    separation = standalone(declared, run, x)
    return separation.conclude(x, separation.separate(x))
