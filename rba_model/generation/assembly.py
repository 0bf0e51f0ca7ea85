"""From a declared problem to its separation and its loop, and from a stopped loop to an answer."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.clock import Clock
from ..base.tolerances import EXACT_GAP, LEVEL_TOLERANCE
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.nearest import rounded_plan
from ..core.master.goals import Goal
from ..core.master.objective import Optimum
from ..errors import InputError
from ..models.model import Model
from ..rules.data import ProblemData
from ..search.backend import Backend
from ..search.incumbent import Incumbent
from ..sets.base import EVALUATION_GAP, profile_of
from ..sets.separation.context import Context, Valuation
from ..sets.separation.listed import Separation
from . import feasibility, reachability, registry
from .budget_search import BudgetSearch
from .loop import ConstraintGeneration


class Run(NamedTuple):
    """What one solve shares with the solves inside it."""

    clock: Clock
    gap: float
    seed: Any
    exact: bool
    options: dict[str, Any]  # of the set


def _generators(seed: Any) -> list[np.random.Generator]:
    """Separate streams for the separation and the backend."""
    try:
        return np.random.default_rng(seed).spawn(2)
    except (TypeError, ValueError):
        raise InputError(
            f"random_state must be a whole number, at least 0, or a Generator, not {seed!r}."
        ) from None


def _own_optimum(declared: ProblemData, run: Run, name: Any, model: Model, risk: float) -> Optimum:
    """The ratio's denominator for one scenario."""
    own = replace(profile_of(model), sources=declared.sources)
    options = run.options | {"confidence": 1 - risk} if "network" in own.features else {}
    key = (name, run.exact, tuple(sorted(options.items())))
    if key in declared.optima:
        return declared.optima[key]
    backend = registry.load(
        registry.exact_backend(declared) if run.exact and declared.integer else "auto"
    )()
    with run.clock.share(1 / (2 * max(len(declared.profile.models), 4))):
        alone = declared.changed(profile=own, objective="worst_case", relative_to=None)
        loop = loop_for(alone, backend, Run(run.clock, EXACT_GAP / 10, 0, run.exact, options))
        loop.run()
        plan, valuation, bound = settled(loop)
        found = Optimum(valuation.value, bound, plan)
        if not run.clock.expired():
            declared.optima[key] = found
    return found


def _separation(
    declared: ProblemData, feasible: FeasibleSet, run: Run, rng: np.random.Generator
) -> Separation:
    objective = (declared.criterion, partial(_own_optimum, declared, run))
    problem = (declared.sources, feasible, declared.level)
    accuracy = 0.02 if declared.hurdle else 0.2  # a net value is a small share of the gross
    return declared.profile.separation(
        Context(*problem, run.gap, rng, run.clock, run.options, *objective, accuracy)
    )


def separation_for(declared: ProblemData, feasible: FeasibleSet, run: Run) -> Separation:
    """For plans of about this feasible set's size."""
    return _separation(declared, feasible, run, _generators(run.seed)[0])


def loop_for(
    declared: ProblemData,
    backend: Backend,
    run: Run,
    feasible: FeasibleSet | None = None,
    start: Floats | None = None,
) -> ConstraintGeneration:
    for_set, for_backend = _generators(run.seed)
    feasible, level, first = feasible or declared.feasible_set(), declared.level, None
    if start is None:
        start = feasibility.first_plan(
            feasible, declared.sources, declared.row_titles(), declared.budget
        )
    if level is None:
        separation = _separation(declared, feasible, run, for_set)
    else:
        # Until a first cover gives a budget, an Oracle is tried only on a few units.
        few = replace(feasible, upper=np.minimum(feasible.capacity, feasible.lower + 8))
        separation = _separation(declared, few, run, for_set)
        with run.clock.limited_to(None):  # no time limit can make a level unreachable
            ample, first = reachability.ample_plan(separation, feasible, level)
        if not feasible.holds(ample):
            budget = feasible.spend(ample) + feasible.spend(start)
            maximise = partial(_maximised, declared, run, level)
            ample, first = reachability.constrained_plan(
                separation, feasible, level, budget, maximise, declared.row_titles()
            )
        start, feasible = ample, feasible.with_budget(feasible.spend(ample))
        separation.context = separation.context._replace(feasible_set=feasible)
    incumbent = Incumbent(declared.goal.in_money(feasible.money), feasible, run.clock, backend.name)
    if first is not None:
        incumbent.consider(start, first.value, valuation=first)
    return ConstraintGeneration(
        declared.profile, separation, backend, incumbent, [start], for_backend
    )


def _maximised(
    declared: ProblemData, run: Run, level: float, feasible: FeasibleSet
) -> tuple[Floats, Valuation, float]:
    """The best feasible plan, solved only as far as it takes to compare it with a level."""
    for name, gap in [("auto", 0.05), (registry.exact_backend(declared), EXACT_GAP / 10)]:
        backend = registry.load(name)()
        loop = loop_for(replace(declared, level=None), backend, run._replace(gap=gap), feasible)
        loop.threshold = level
        loop.run()
        plan, found, bound = settled(loop)
        if not found.value < level * (1 - LEVEL_TOLERANCE) <= bound or found.guarantee != "proven":
            break
    return plan, found, bound


def settled(loop: ConstraintGeneration | BudgetSearch) -> tuple[Floats, Valuation, float]:
    """The plan, its valuation and the bound, however early the loop stopped."""
    best, separation = loop.incumbent, loop.separation
    feasible, goal = best.feasible_set, best.goal
    if best.plan is None and loop.overspent is None:
        near = None if best.near[1] is None else rounded_plan(feasible, best.near[1])
        plan = near if near is not None and feasible.holds(near) else loop.starts[0]
        found = separation.separate(plan)
        best.consider(plan, found.value, valuation=found)
    if goal == Goal() or (goal.level is None and not best.bounded):
        best.tighten(separation.ceiling())
    has_nothing = goal == Goal() and best.value == 0 < best.bound
    if has_nothing and feasibility.forced_to_zero(separation, feasible):
        best.tighten(0.0)
    if loop.overspent is not None:
        return loop.overspent, separation.separate(loop.overspent), best.bound
    assert best.plan is not None and best.valuation is not None
    found = separation.conclude(best.plan, best.valuation)
    # The incumbent has refused a false bound. What is left is rounding, or a sample's error.
    reached = goal.objective(found.value, best.cost)
    bound = goal.sense * max(goal.sense * best.bound, goal.sense * reached)
    return best.plan, found, bound * goal.unit(feasible)


def evaluation_run(seed: Any, options: dict[str, Any], exact: bool = False) -> Run:
    return Run(Clock(), EVALUATION_GAP, seed, exact, options)


def standalone(declared: ProblemData, run: Run, x: Floats | None = None) -> Separation:
    """The problem's separation, outside any solve. Without a budget, x's cost is the limit."""
    feasible = declared.feasible_set()
    if math.isinf(feasible.budget) and x is not None:
        feasible = feasible.with_budget(max(feasible.spend(x), feasible.spend(feasible.lower)))
    return separation_for(declared, feasible, run._replace(gap=EVALUATION_GAP))
