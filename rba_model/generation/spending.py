"""Where the goal decides how much to spend: which budgets to solve within."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..base.arrays import Floats
from ..base.clock import interruptible
from ..base.tolerances import FINEST_GAP, ROUGH
from ..base.work import SECOND
from ..core.limits.feasible_set import FeasibleSet
from ..errors import InfeasibleError, InputError, UndecidedError, UnsupportedError
from ..rules.data import ProblemData
from ..search import slices
from ..search.backend import Backend
from ..search.dual.concave_cover import is_a_concave_cover
from ..sets.separation.sampling import Sampling
from . import feasibility, reachability, registry
from .assembly import Run, first_plan_of, loop_for, settled, standalone
from .budget_search import MOST_SOLVES, BudgetSearch, LevelSearch
from .feasibility import Limit
from .ladder import Ladder
from .loop import ConstraintGeneration
from .return_search import ReturnSearch

# Below this share of the first budget, rounding would decide what breaks even.
_NEGLIGIBLE = 1e-3
# A budget is narrowed by solves with this gap, for as long as each leaves at most this share of it.
_NARROWING_GAP = 0.2
_NOTABLY_NARROWER = 0.7
# Such a solve is for its bound alone, which comes early.
_NARROWING_WORK = 0.05 * SECOND


def _loop_within(
    declared: ProblemData,
    backend: Backend,
    run: Run,
    budget: float,
    starts: list[Floats],
    gap: float,
    hurdle: float = 0.0,
    least: float = 0.0,
) -> ConstraintGeneration:
    feasible = declared.feasible_set().with_budget(budget)
    if least:
        feasible = feasible.with_least_spend(least)
    plain = replace(declared, level=None, min_return=0.0, hurdle=hurdle / feasible.money)
    if "network" in declared.features():  # each step has its own samples, and so its own risk
        risk = 1 - run.options.get("confidence", Sampling.confidence)
        run = run._replace(options=run.options | {"confidence": 1 - risk / MOST_SOLVES})
    loop = loop_for(plain, backend, run._replace(gap=max(gap, FINEST_GAP)), feasible, starts[0])
    loop.starts += [start for start in starts[1:] if feasible.holds(start)]
    return loop


def _takes_a_ladder(declared: ProblemData, backend: Backend) -> bool:
    """A concave problem needs none, and each rung on a network would need samples of its own."""
    is_too_dear = bool(declared.features() & {"network", "cluster"})
    return backend._takes_turns and not (declared.is_concave or is_too_dear)


def _given_a_ladder(
    declared: ProblemData, loop: ConstraintGeneration, run: Run
) -> ConstraintGeneration:
    if _takes_a_ladder(declared, loop.backend):
        loop_within = partial(_loop_within, declared, loop.backend._for_a_rung(), run, gap=run.gap)
        loop.ladder = Ladder(loop_within, loop.incumbent, run.clock).pieces()
    return loop


def with_finite_budget(declared: ProblemData, run: Run) -> FeasibleSet:
    """The feasible set, within a budget that the best plan keeps to."""
    if declared.level is not None:
        return loop_for(declared, registry.load("auto")(), run).incumbent.feasible_set
    feasible = declared.feasible_set()
    rate = max(declared.hurdle, declared.min_return)
    if not rate:
        return feasible
    start = first_plan_of(declared, feasible)
    models = declared.profile.models
    if not declared.profile.bounding:  # no plan is sure of more than any one member gives it
        models = [standalone(declared, run, start).separate(start, tolerance=ROUGH).model]
    if declared.min_return and feasible.spend(start):  # the start may itself miss the return
        rate = declared.min_return
    # A plan that costs more than this does worse than the start, or misses its return.
    most = reachability.dearest_plan(models, declared.sources, feasible, rate * feasible.money)
    return feasible.with_budget(min(feasible.budget, most + feasible.spend(start)))


def method_for(
    declared: ProblemData, backend: Backend, run: Run
) -> ConstraintGeneration | BudgetSearch:
    """One loop or, where the goal is to find the right budget, a search that runs several."""
    kind: type[BudgetSearch]
    if declared.level is not None:
        loop = loop_for(declared, backend, run)
        if _solves_a_cover_directly(declared, loop):
            return _given_a_ladder(declared, loop, run)
        if "network" not in declared.features():
            loop.bound_quickly()
        kind = LevelSearch
    else:
        loop = loop_for(declared, backend, run, with_finite_budget(declared, run))
        if not (declared.min_return or declared.hurdle):
            return loop
        if not declared.min_return:
            return _given_a_ladder(declared, _near_break_even(declared, loop, run), run)
        kind = ReturnSearch
    loop_within = partial(_loop_within, declared, backend, run)
    concave = declared.is_concave
    search = kind(
        loop_within, loop.incumbent, loop.separation, loop.starts, concave, run.gap, run.clock
    )
    if _takes_a_ladder(declared, backend):
        search.beside = _given_a_ladder(declared, loop, run)
    return search


def _solves_a_cover_directly(declared: ProblemData, loop: ConstraintGeneration) -> bool:
    if declared.integer and not declared.features() & {"curves", "s_shapes", "cluster"}:
        return True
    if not loop.backend._takes_turns:
        return False
    return is_a_concave_cover(loop.master(loop.incumbent.goal, 0, uses_spare_time=False))


def _near_break_even(
    declared: ProblemData, loop: ConstraintGeneration, run: Run
) -> ConstraintGeneration:
    """Steps and samples are sized by the budget, so bring it near to what the hurdle allows."""
    feasible = loop.incumbent.feasible_set
    least = _NEGLIGIBLE * feasible.budget
    while not run.clock.expired():
        auto = registry.load("auto")()
        gross = _loop_within(declared, auto, run, feasible.budget, loop.starts, _NARROWING_GAP)
        with interruptible(run.clock):
            gross.run(most_work=_NARROWING_WORK)
        start = loop.starts[0]
        # A dearer plan pays more in hurdles than it can gain over the start.
        budget = settled(gross).bound / loop.incumbent.goal.hurdle + feasible.spend(start)
        if not least < budget < _NOTABLY_NARROWER * feasible.budget:
            break
        feasible = feasible.with_budget(budget)
        loop = loop_for(declared, loop.backend, run, feasible, start)
    return loop


def explain_no_return(declared: ProblemData, run: Run, search: ReturnSearch) -> None:
    """When no plan with any units is known to earn the return: say what can be had."""
    best = search.incumbent
    feasible = best.feasible_set

    def within_reach(rate: float) -> FeasibleSet:
        try:
            asked = replace(declared, min_return=rate / feasible.money, hurdle=0.0)
            return with_finite_budget(asked, run)
        except InputError:  # no budget holds them all, so look as far as the return might pay
            least = max(feasible.budget, feasible.spend(feasible.lower + 1))
            return declared.feasible_set().with_budget(least * best.goal.min_return / rate)

    # A plan found past the limit is not one that a longer solve is sure to meet.
    if not run.clock.is_spent():
        # A budget may be too wide for this backend; the best so far then stands.
        with suppress(UnsupportedError), interruptible(run.clock):
            slices.run(search.find_best_return(within_reach), uses_spare_time=True)
    best_return = best.best_return / feasible.money
    if best.plan is not None:
        if not best.plan.any() and declared.min_return > declared.hurdle:
            search.details["best_return"] = best_return
        return
    what_was_found = f"the best return found is {best_return:.4g}"
    if best.bound > -np.inf:
        raise UndecidedError(
            f"Found no plan with a return of {declared.min_return:g}, nor a proof that there is "
            f"none; {what_was_found}. Lower min_return, or allow more time."
        )
    forcing = _limits_that_force_a_spend(feasible)
    described = feasibility.describe(
        forcing, feasible, declared.sources, declared.row_titles(), np.inf
    )
    texts = "; ".join(text for _, text in described)
    raise InfeasibleError(
        f"No plan within the limits returns {declared.min_return:g} for each of cost; "
        f"{what_was_found}. The empty plan is ruled out by {texts}. Lower min_return, or loosen "
        "the limits.",
        ["min_return", *(name for name, _ in described)],
    )


def _limits_that_force_a_spend(feasible: FeasibleSet) -> list[Limit]:
    def rule_out_the_empty_plan(limits: list[Limit]) -> bool:
        return not feasibility.only(feasible, limits).holds(np.zeros(len(feasible.lower)))

    limits = feasibility.limits_of(feasible)
    suspects = [limit for limit in limits if limit.kind in ("minimum", "row")]
    return feasibility.irreducible(suspects, rule_out_the_empty_plan)
