"""From a declared problem to its separation and its loop, and from a stopped loop to an answer."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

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
from .loop import ConstraintGeneration
from .reachability import Answer

# The share of the gap that a searched worst case may leave open. A net value is a small part of the
# gross, so with a hurdle it must be less.
_ACCURACY = 0.2
_NET_ACCURACY = 0.02
# The scenarios' own optima together get half of a time limit, in at least this many parts.
_FEWEST_OPTIMUM_SHARES = 4
# Until a first cover gives a budget, an Oracle is tried only on this many units of each source.
_TRIAL_UNITS = 8
# The gap of a first attempt to tell whether a level can be reached.
_QUICK_GAP = 0.05


class Run(NamedTuple):
    """What one solve shares with the solves inside it."""

    clock: Clock
    gap: float
    seed: Any
    exact: bool
    options: dict[str, Any]  # of the set


class Stopped(Protocol):
    """A loop, or a search that runs several."""

    incumbent: Incumbent
    separation: Separation
    starts: list[Floats]
    overspent: Floats | None


def evaluation_run(seed: Any, options: dict[str, Any], exact: bool = False) -> Run:
    return Run(Clock(), EVALUATION_GAP, seed, exact, options)


def _generators(seed: Any) -> list[np.random.Generator]:
    """Separate streams for the separation and the backend."""
    try:
        return np.random.default_rng(seed).spawn(2)
    except (TypeError, ValueError):
        raise InputError(
            f"random_state must be a whole number, at least 0, or a Generator, not {seed!r}."
        ) from None


# Separations.


def separation_for(declared: ProblemData, feasible: FeasibleSet, run: Run) -> Separation:
    """For plans of about this feasible set's size."""
    return _separation(declared, feasible, run, _generators(run.seed)[0])


def standalone(declared: ProblemData, run: Run, x: Floats | None = None) -> Separation:
    """The problem's separation, outside any solve. Without a budget, x's cost is the limit."""
    feasible = declared.feasible_set()
    if math.isinf(feasible.budget) and x is not None:
        feasible = feasible.with_budget(max(feasible.spend(x), feasible.spend(feasible.lower)))
    return separation_for(declared, feasible, run._replace(gap=EVALUATION_GAP))


def _separation(
    declared: ProblemData, feasible: FeasibleSet, run: Run, rng: np.random.Generator
) -> Separation:
    context = Context(
        declared.sources,
        feasible,
        declared.level,
        run.gap,
        rng,
        run.clock,
        run.options,
        declared.criterion,
        partial(_own_optimum, declared, run),
        _NET_ACCURACY if declared.hurdle else _ACCURACY,
    )
    return declared.profile.separation(context)


def _own_optimum(declared: ProblemData, run: Run, name: Any, model: Model, risk: float) -> Optimum:
    """The best that a plan can do in one scenario, against which a ratio or a regret is taken."""
    profile = replace(profile_of(model), sources=declared.sources)
    options = {}
    if "network" in profile.features:
        options = run.options | {"confidence": 1 - risk}
    key = (name, run.exact, tuple(sorted(options.items())))
    if key in declared.optima:
        return declared.optima[key]

    backend_name = registry.exact_backend(declared) if run.exact and declared.integer else "auto"
    backend = registry.load(backend_name)()
    scenarios = max(len(declared.profile.models), _FEWEST_OPTIMUM_SHARES)
    with run.clock.share(1 / (2 * scenarios)):
        alone = declared.changed(profile=profile, objective="worst_case", relative_to=None)
        loop = loop_for(alone, backend, Run(run.clock, EXACT_GAP / 10, 0, run.exact, options))
        loop.run()
        answer = settled(loop)
        optimum = Optimum(answer.valuation.value, answer.bound, answer.plan)
        if not run.clock.expired():  # a later solve may have more time
            declared.optima[key] = optimum
    return optimum


# Loops.


def first_plan_of(declared: ProblemData, feasible: FeasibleSet) -> Floats:
    """A feasible plan, or an error that names the limits in conflict."""
    titles = declared.row_titles()
    return feasibility.first_plan(feasible, declared.sources, titles, declared.budget)


def loop_for(
    declared: ProblemData,
    backend: Backend,
    run: Run,
    feasible: FeasibleSet | None = None,
    start: Floats | None = None,
) -> ConstraintGeneration:
    """A loop that is ready to run. For a cover, it begins with a plan that reaches the level."""
    set_rng, backend_rng = _generators(run.seed)
    if feasible is None:
        feasible = declared.feasible_set()
    if start is None:
        start = first_plan_of(declared, feasible)
    valuation = None
    if declared.level is None:
        separation = _separation(declared, feasible, run, set_rng)
    else:
        few_units = np.minimum(feasible.capacity, feasible.lower + _TRIAL_UNITS)
        separation = _separation(declared, replace(feasible, upper=few_units), run, set_rng)
        start, valuation = _first_cover(declared, run, separation, feasible, start)
        # No dearer plan can be best, so a cover too has a budget from here on.
        feasible = feasible.with_budget(feasible.spend(start))
        separation.context = separation.context._replace(feasible_set=feasible)
    incumbent = Incumbent(declared.goal.in_money(feasible.money), feasible, run.clock, backend.name)
    if valuation is not None:
        incumbent.consider(start, valuation.value, valuation=valuation)
    return ConstraintGeneration(
        declared.profile, separation, backend, incumbent, [start], backend_rng
    )


def _first_cover(
    declared: ProblemData, run: Run, separation: Separation, feasible: FeasibleSet, start: Floats
) -> tuple[Floats, Valuation]:
    level = declared.goal.needed(0.0)
    with run.clock.limited_to(None):  # no time limit can make a level unreachable
        plan, valuation = reachability.ample_plan(separation, feasible, level)
    if feasible.holds(plan):
        return plan, valuation
    budget = feasible.spend(plan) + feasible.spend(start)
    maximise = partial(_maximised, declared, run, level)
    return reachability.constrained_plan(
        separation, feasible, level, budget, maximise, declared.row_titles()
    )


def _maximised(declared: ProblemData, run: Run, level: float, feasible: FeasibleSet) -> Answer:
    """The best feasible plan, solved only as far as it takes to compare it with a level."""

    def solve(backend_name: str, gap: float) -> Answer:
        backend = registry.load(backend_name)()
        loop = loop_for(replace(declared, level=None), backend, run._replace(gap=gap), feasible)
        loop.threshold = level
        loop.run()
        return settled(loop)

    answer = solve("auto", _QUICK_GAP)
    for backend_name in ("auto", registry.exact_backend(declared)):
        is_undecided = answer.valuation.value < level * (1 - LEVEL_TOLERANCE) <= answer.bound
        if not is_undecided or answer.valuation.guarantee != "proven" or run.clock.is_spent():
            break
        finer = solve(backend_name, EXACT_GAP / 10)
        better = max(finer, answer, key=lambda each: each.valuation.value)
        answer = better._replace(bound=min(finer.bound, answer.bound))
    return answer


def settled(loop: Stopped) -> Answer:
    """The plan, its valuation and the bound, however early the loop stopped."""
    best = loop.incumbent
    separation = loop.separation
    goal = best.goal
    if best.plan is None and loop.overspent is None:
        plan = _fallback_plan(best, loop.starts[0])
        valuation = separation.separate(plan)
        best.consider(plan, valuation.value, valuation=valuation)
    _take_plain_bounds(best, separation)
    if loop.overspent is not None:
        return Answer(loop.overspent, separation.separate(loop.overspent), best.bound)
    assert best.plan is not None and best.valuation is not None
    valuation = separation.conclude(best.plan, best.valuation)
    # The incumbent has refused a false bound. What is left is rounding, or a sample's error.
    reached = goal.objective(valuation.value, best.cost)
    bound = goal.sense * max(goal.sense * best.bound, goal.sense * reached)
    return Answer(best.plan, valuation, bound * goal.unit(best.feasible_set))


def _fallback_plan(best: Incumbent, start: Floats) -> Floats:
    """The point that the search had come to, rounded; or else the start."""
    point = best.near[1]
    plan = None if point is None else rounded_plan(best.feasible_set, point)
    if plan is not None and best.feasible_set.holds(plan):
        return plan
    return start


def _take_plain_bounds(best: Incumbent, separation: Separation) -> None:
    """Those that need no search: the weight that there is to win, and limits that force a 0."""
    is_plain_value = best.goal == Goal()
    if is_plain_value or (best.goal.level is None and not best.bounded):
        best.tighten(separation.ceiling())
    has_nothing = is_plain_value and best.value == 0 < best.bound
    if has_nothing and feasibility.forced_to_zero(separation, best.feasible_set):
        best.tighten(0.0)
