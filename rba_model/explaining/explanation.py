"""Why a plan is what it is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..backends.auto import HEURISTICS, LIGHT
from ..base.arrays import Floats
from ..by_draws.solve import arrays_of, plan_about, suits_arrays
from ..core.influence.gains import gain_table
from ..core.limits.nearest import nearest_plan
from ..core.master.goals import Goal
from ..core.master.scenarios import Scenarios
from ..generation.assembly import evaluation_run, standalone
from ..models.model import Model, units_on
from ..reports import text
from ..reports.records import Figures, Origin, Reasons
from ..reports.scope import claim_of
from ..rules.data import ProblemData
from ..search.incumbent import Incumbent
from ..search.primal.swaps import swaps
from ..search.state import Search, SearchOptions
from ..search.steps import run_steps
from ..sets.separation.listed import Separation
from .changes import changes_by_channel
from .limits import Gains, constraint_table, source_limits
from .on_arrays import explained_on_arrays
from .prices import shadow_prices
from .rivals import (
    Rival,
    by_scenario,
    gain_fields,
    has_non_robust_rival,
    plan_table,
    price_of_robustness_in,
    source_table,
)

# The numbers of posterior draws in `outcomes`, between which the model's size decides.
_FEWEST_DRAWS = 100
_MOST_DRAWS = 2000
# The gaps at which the search for the non-robust plan stops.
_DISCRETE_GAP = 1e-4
_CONTINUOUS_GAP = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Reasons):
    """Why a plan gets what it does.

    Attributes
    ----------
    sources : DataFrame
        For each source: `units` and `spend`; `contribution`, what the worst case would lose
        without those units; `marginal`, what one more would add, budget aside, and that
        `per_cost`; and the `limit` that keeps it where it is. The figures take the plan's worst
        scenario as it stands; an adversary does not move again. On a fitted model's arrays,
        `marginal` is the slope, and `contribution` is NaN where it would take too long.
    targets : DataFrame
        For each target: its `weight`, and the plan's `nominal` and `worst_case` influence on it.
        For a network they are simulated.
    constraints : DataFrame
        Each side constraint's limits, what the plan uses of them, and whether it binds.
    prices : DataFrame
        For each binding limit, the `worth` of one more unit of it; for a cover, the cost that this
        saves. Defined for continuous units and concave curves, within 1% of the optimum.
    unspent, unspent_reason : float, str or None
        Any budget left, and why.
    worst_case : DataFrame
        A row for each scenario, or for each of the edges hit hardest.
    plans : DataFrame
        This plan beside the non-robust one and any baseline.
    price_of_robustness : float or None
        The nominal influence that this plan gives up against the non-robust one, less the share of
        it that a gap above 0.1% could explain. None for one model, which has no robustness.
    outcomes : DataFrame
        The plan's `value` and its `probability` in each scenario, or in draws from the posterior.
    changes : DataFrame
        With a baseline, for each channel: its `present` and `planned` spend, the `change`, and
        its `return` and `marginal return` for each of cost.
    lift : object or None
        With a baseline and scenarios or draws, the gain over it in the same scenario, net of any
        hurdle: its `mean`, its 5% and 95% points `low` and `high`, its `least` and `most`, and the
        `chance` that it is above 0. Of the `count` of scenarios, the plan does `better` in so many
        and `worse` in so many. `share` is the mean over the baseline's. Rival models give no
        `chance`, and their `low` and `high` are the least and the most.
    lift_on_all_draws : object or None
        The same over all of a fitted model's draws, if the problem holds only some.

    Examples
    --------
    >>> import rba_model as rba
    >>> problem = rba.Problem(rba.Bipartite([[0.5]], ["tv"]), budget=2)
    >>> problem.solve().explain().sources.loc["tv", ["contribution", "limit"]].to_dict()
    {'contribution': 0.75, 'limit': 'budget'}
    """

    def __repr__(self) -> str:
        return text.explanation(self)


def explain(plan: Figures, baseline: Any, gap: float) -> Explanation:
    origin = Origin(*plan._origin)
    declared = origin.declared
    window = arrays_of(declared)
    if window and (plan_about(declared) or suits_arrays(declared)):
        return Explanation(**explained_on_arrays(plan, window, baseline, gap))
    x = plan.allocation.to_numpy(float, copy=True)
    claim = claim_of(declared, plan.guarantee)
    feasible = declared.feasible_set()

    # Each source's figures are on all the scenarios if they can be listed, or else on the worst.
    separation = standalone(declared, evaluation_run(origin.seed, origin.options), x)
    listed = separation if separation.complete else separation.for_model(plan.worst_case)
    scenarios = listed.scenarios().with_dips()
    sources = source_table(declared, x, *_effects(declared, scenarios, x))
    limits = source_limits(declared, feasible, x, Gains.of(scenarios, x))
    sources["limit"] = limits.names

    # The plan is set beside its rivals: the non-robust plan and the user's baseline.
    nominal_model = declared.profile.nominal()
    nominal = scenarios
    if declared.criterion.relative or (
        declared.has_extra_rules and nominal_model is not declared.influence
    ):
        nominal = separation.for_model(nominal_model).scenarios().with_dips()
    rival_plans = {}
    if has_non_robust_rival(declared):
        search = _nominal_search(declared, separation.for_model(nominal_model), x)
        nominal = search.scenarios.with_dips()
        rival_plans["non-robust"] = _non_robust(search, x)
    if baseline is not None:
        rival_plans["baseline"] = declared.plan(baseline)
    rivals = {name: Rival(units, separation.separate(units)) for name, units in rival_plans.items()}
    for name, rival in rivals.items():
        sources[name] = declared.series(rival.units)
    plans = plan_table(
        origin, lambda units: float(nominal.values(units)[0]), plan, rivals, separation.shift
    )
    price = price_of_robustness_in(declared, plans, gap) if "non-robust" in rivals else None

    details = separation.separate(x).details if separation.lists_scenarios else {}
    if "scenarios" in details:
        worst_case = by_scenario(details, rivals)
    else:
        worst_case = nominal_model._hardest_hit(plan.worst_case, x)
    outcomes = _outcomes(declared, details, x, origin.seed)
    targets = _targets(declared, nominal_model, plan.worst_case, x)
    prices = shadow_prices(declared, separation, x)

    against_baseline: dict[str, Any] = {}
    if "baseline" in rivals:
        present = rivals["baseline"]
        against_baseline["changes"] = changes_by_channel(declared, scenarios, x, present.units)
        if not declared.criterion.needs_optima:
            against_baseline |= gain_fields(origin, separation.separate, x, details, present)
    return Explanation(
        sources=sources,
        constraints=constraint_table(declared, feasible, x),
        unspent=limits.unspent,
        unspent_reason=limits.unspent_reason,
        worst_case=worst_case,
        plans=plans,
        price_of_robustness=price,
        outcomes=outcomes,
        targets=targets,
        prices=prices,
        **against_baseline,
        _verb=claim.verb,
        _tail=claim.tail,
    )


def _targets(declared: ProblemData, nominal: Model, worst: Model, x: Floats) -> pd.DataFrame:
    listed = nominal._leading_targets()
    in_nominal = nominal._among(units_on(nominal.sources, declared.sources, x), listed)
    in_worst = worst._among(units_on(worst.sources, declared.sources, x), listed)
    table = in_nominal.rename(columns={"influence": "nominal"}).rename_axis("target")
    return table.assign(worst_case=in_worst["influence"].reindex(table.index, fill_value=0.0))


def _outcomes(declared: ProblemData, details: dict[str, Any], x: Floats, seed: Any) -> pd.DataFrame:
    """The plan's value in each scenario, or else in draws from the posterior."""
    if "scenarios" in details:
        values = np.array(list(details["scenarios"].values()))
        probabilities = declared.profile.probabilities
    else:
        beliefs = declared.profile.models[0]._beliefs
        if not beliefs:
            return pd.DataFrame()
        draws = beliefs.affordable(x, _FEWEST_DRAWS, _MOST_DRAWS)
        values = beliefs.outcomes(x, draws, np.random.default_rng(seed)).values
        probabilities = None
    probability = 1 / len(values) if probabilities is None else probabilities
    return pd.DataFrame({"value": values, "probability": probability})


def _effects(declared: ProblemData, scenarios: Scenarios, x: Floats) -> tuple[Floats, Floats]:
    """Per source, what the objective would lose without its units, and gain from one more."""
    tracker = scenarios.track(x)
    undefined = x + 1 > declared.profile.capacity  # the model says nothing about such a unit
    if scenarios.functions:
        undefined |= x + 1 > declared.capacity
    # With the scenarios' values measured from the objective, a score is a change in the objective.
    slack = tracker.values - scenarios.score(tracker.values)
    if_dropped = scenarios.score(slack + gain_table(tracker, -x))
    if_one_more = scenarios.score(slack + gain_table(tracker, np.where(undefined, 0.0, 1.0)))
    contribution = np.where(x > 0, 0.0 - if_dropped, 0.0)  # 0.0 − avoids a −0.0 in the table
    return contribution, np.where(undefined, np.nan, if_one_more)


def _nominal_search(declared: ProblemData, nominal: Separation, x: Floats) -> Search:
    """A search for the nominal model's best plan. Under a minimum return, it has x's cost."""
    context = nominal.context
    feasible = context.feasible_set
    is_discrete = feasible.integer or feasible.indicators
    gap = max(nominal.resolution, _DISCRETE_GAP if is_discrete else _CONTINUOUS_GAP)
    if declared.min_return:
        feasible = feasible.with_budget(max(feasible.spend(x), feasible.spend(feasible.lower)))
    goal = Goal(declared.hurdle).in_money(feasible.money)
    overall = Incumbent(goal, feasible, context.clock, "auto")
    start: Floats | None = feasible.lower
    if not feasible.holds(feasible.lower):
        start = nearest_plan(feasible, feasible.lower, must_decide=False)
    options = SearchOptions([] if start is None else [start])
    return Search(declared.profile, nominal, overall, goal, gap, context.rng, options=options)


def _non_robust(search: Search, x: Floats) -> Floats:
    """The best plan for the nominal model; where the goal sets the cost, at the same cost."""
    run_steps(search, HEURISTICS, LIGHT)
    if search.score(x) >= search.incumbent.value:  # the robust plan is as good a start
        run_steps(search, [swaps], LIGHT)
    return search.overall.feasible_set.lower if search.best is None else search.best
