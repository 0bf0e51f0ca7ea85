"""Where the goal decides how much to spend: which budgets to solve within."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..base.arrays import Floats
from ..base.clock import interruptible
from ..base.tolerances import FINEST_GAP
from ..core.limits.feasible_set import FeasibleSet
from ..errors import InfeasibleError, InputError, UndecidedError, UnsupportedError
from ..rules.data import ProblemData
from ..search.backend import Backend
from ..search.dual.concave_cover import is_a_concave_cover
from ..sets.separation.sampling import Sampling
from . import feasibility, reachability, registry
from .assembly import Run, loop_for, settled, standalone
from .budget_search import MOST_SOLVES, BudgetSearch, Solved
from .loop import ConstraintGeneration

# Below this share of the first budget, rounding would decide what breaks even.
_NEGLIGIBLE = 1e-3


def _within(
    declared: ProblemData,
    backend: Backend,
    run: Run,
    budget: float,
    hurdle: float,
    gap: float,
    starts: list[Floats],
    least: float = 0.0,
) -> Solved:
    """One step of a search on the budget, among the plans that cost at least `least`. The first
    start is one of those."""
    feasible = declared.feasible_set().with_budget(budget)
    feasible = feasible.with_least_spend(least) if least else feasible
    plain = replace(declared, level=None, min_return=0.0, hurdle=hurdle / feasible.money)
    if "network" in declared.features():  # each step has its own samples, and so its own risk
        risk = 1 - run.options.get("confidence", Sampling.confidence)
        run = run._replace(options=run.options | {"confidence": 1 - risk / MOST_SOLVES})
    loop = loop_for(plain, backend, run._replace(gap=max(gap, FINEST_GAP)), feasible, starts[0])
    loop.starts += [x for x in starts[1:] if feasible.holds(x)]
    with interruptible(run.clock):
        loop.run()
    return Solved(loop, *settled(loop))


def with_finite_budget(declared: ProblemData, run: Run) -> FeasibleSet:
    """The feasible set, within a budget that the best plan keeps to."""
    feasible, rate = declared.feasible_set(), max(declared.hurdle, declared.min_return)
    if declared.level is not None:
        return loop_for(declared, registry.load("auto")(), run).incumbent.feasible_set
    if not rate:
        return feasible
    start = feasibility.first_plan(
        feasible, declared.sources, declared.row_titles(), declared.budget
    )
    models = declared.profile.models
    if not declared.profile.bounding:  # no plan is sure of more than any one member gives it
        models = [standalone(declared, run, start).separate(start).model]
    if declared.min_return and feasible.spend(start):  # the start may itself miss the return
        rate = declared.min_return
    # A plan that costs more than this does worse than the start, or misses its return.
    most = reachability.dearest_plan(models, declared.sources, feasible, rate * feasible.money)
    return feasible.with_budget(min(feasible.budget, most + feasible.spend(start)))


def method_for(
    declared: ProblemData, backend: Backend, run: Run
) -> ConstraintGeneration | BudgetSearch:
    """One loop or, where the goal is to find the right budget, a search that runs several."""
    within = partial(_within, declared, backend, run)
    feasible = None if declared.level is not None else with_finite_budget(declared, run)
    loop = loop_for(declared, backend, run, feasible)
    least = _NEGLIGIBLE * feasible.budget if feasible else 0.0
    while feasible and declared.hurdle and not declared.min_return and not run.clock.expired():
        # Steps and samples are sized by the budget, so bring it near to what breaks even.
        most = _within(
            declared, registry.load("auto")(), run, feasible.budget, 0.0, 0.2, loop.starts
        ).bound
        budget = most / loop.incumbent.goal.hurdle + feasible.spend(loop.starts[0])
        if not least < budget < 0.7 * feasible.budget:
            break
        feasible = feasible.with_budget(budget)
        loop = loop_for(declared, backend, run, feasible, loop.starts[0])
    direct = declared.integer and not declared.features() & {"curves", "s_shapes", "cluster"}
    if declared.level is not None and not direct and backend._takes_turns:
        direct = is_a_concave_cover(loop.master(loop.incumbent.goal, 0, uses_spare_time=False))
    if not declared.min_return and (declared.level is None or direct):
        return loop
    if declared.level is not None and "network" not in declared.features():
        loop.bound_quickly()
    concave = not (declared.integer or declared.features() & {"switches", "s_shapes"})
    return BudgetSearch(
        within, loop.incumbent, loop.separation, loop.starts, concave, run.gap, run.clock
    )


def explain_no_return(declared: ProblemData, run: Run, search: BudgetSearch) -> None:
    """When no plan with any units is known to earn the return: say what can be had."""
    best, feasible = search.incumbent, search.incumbent.feasible_set

    def within_reach(rate: float) -> FeasibleSet:
        try:
            asked = replace(declared, min_return=rate / feasible.money, hurdle=0.0)
            return with_finite_budget(asked, run)
        except InputError:  # no budget holds them all, so look as far as the return might pay
            least = max(feasible.budget, feasible.spend(feasible.lower + 1))
            return declared.feasible_set().with_budget(least * best.goal.min_return / rate)

    # A budget may be too wide for this backend; the best so far then stands.
    with suppress(UnsupportedError), interruptible(run.clock):
        search.find_best_return(within_reach)
    if best.plan is not None:
        if not best.plan.any() and declared.min_return > declared.hurdle:
            search.details["best_return"] = search.best_return / feasible.money
        return
    found = f"the best return found is {search.best_return / feasible.money:.4g}"
    if best.bound > -np.inf:
        raise UndecidedError(
            f"Found no plan with a return of {declared.min_return:g}, nor a proof that there is "
            f"none; {found}. Lower min_return, or allow more time."
        )
    limits = [each for each in feasibility.limits_of(feasible) if each[0] in ("minimum", "row")]
    forcing = feasibility.irreducible(
        limits, lambda kept: not feasibility.only(feasible, kept).holds(0 * feasible.lower)
    )
    described = feasibility.describe(
        forcing, feasible, declared.sources, declared.row_titles(), np.inf
    )
    names, texts = [name for name, _ in described], "; ".join(text for _, text in described)
    raise InfeasibleError(
        f"No plan within the limits returns {declared.min_return:g} for each of cost; {found}. "
        f"The empty plan is ruled out by {texts}. Lower min_return, or loosen the limits.",
        ["min_return", *names],
    )
