"""Why a plan is what it is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..backends.auto import HEURISTICS, LIGHT
from ..base.arrays import Floats
from ..base.tolerances import DEFAULT_GAP, EXACT_GAP
from ..core.influence.gains import gain_table
from ..core.limits.nearest import nearest_plan
from ..core.master.goals import Goal
from ..core.master.scenarios import Scenarios
from ..generation.assembly import evaluation_run, standalone
from ..models.model import Model, units_on
from ..reports import text
from ..reports.records import Figures, Origin, Reasons
from ..reports.scope import claim_of, is_one_model
from ..rules.data import ProblemData
from ..search.incumbent import Incumbent
from ..search.primal.swaps import swaps
from ..search.state import Search, SearchOptions
from ..search.steps import run_steps
from ..sets.separation.context import Valuation
from ..sets.separation.listed import Separation
from ..solving.evaluation import floor_values, floors_missed
from .changes import changes_by_channel, rescaled
from .lift import lifts, lifts_on_all_draws
from .limits import constraint_table, source_limits
from .prices import shadow_prices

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
        scenario as it stands; an adversary does not move again.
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


class _Rival(NamedTuple):
    """Another plan, with its worst case."""

    units: Floats
    valuation: Valuation


def explain(plan: Figures, baseline: Any, gap: float) -> Explanation:
    origin = Origin(*plan._origin)
    declared = origin.declared
    x = plan.allocation.to_numpy(float, copy=True)
    claim = claim_of(declared, plan.guarantee)
    feasible = declared.feasible_set()

    # Each source's figures are on all the scenarios if they can be listed, or else on the worst.
    separation = standalone(declared, evaluation_run(origin.seed, origin.options), x)
    listed = separation if separation.complete else separation.for_model(plan.worst_case)
    scenarios = listed.scenarios().with_dips()
    sources = _source_table(declared, scenarios, x)
    limits = source_limits(declared, feasible, x, scenarios)
    sources["limit"] = limits.names

    # The plan is set beside its rivals: the non-robust plan and the user's baseline.
    nominal_model = declared.profile.nominal()
    nominal = scenarios
    if declared.criterion.relative or (
        declared.has_extra_rules and nominal_model is not declared.influence
    ):
        nominal = separation.for_model(nominal_model).scenarios().with_dips()
    rival_plans = {}
    if _has_non_robust_rival(declared):
        search = _nominal_search(declared, separation.for_model(nominal_model), x)
        nominal = search.scenarios.with_dips()
        rival_plans["non-robust"] = _non_robust(search, x)
    if baseline is not None:
        rival_plans["baseline"] = declared.plan(baseline)
    rivals = {
        name: _Rival(units, separation.separate(units)) for name, units in rival_plans.items()
    }
    for name, rival in rivals.items():
        sources[name] = declared.series(rival.units)
    plans = _plan_table(origin, nominal, plan, rivals, separation.shift)
    price = _price_of_robustness(declared, plans, gap) if "non-robust" in rivals else None

    details = separation.separate(x).details if separation.lists_scenarios else {}
    if "scenarios" in details:
        worst_case = _by_scenario(details, rivals)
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
            against_baseline |= _gains(origin, separation, x, details, present)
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


def _source_table(declared: ProblemData, scenarios: Scenarios, x: Floats) -> pd.DataFrame:
    contribution, marginal = _effects(declared, scenarios, x)
    next_unit_cost = declared.cost + np.where(x == 0, declared.fixed_cost, 0.0)
    per_cost = np.full(len(x), np.nan)
    np.divide(marginal, next_unit_cost, out=per_cost, where=next_unit_cost > 0)
    columns = {
        "units": declared.series(x),
        "spend": declared.spends(x),
        "contribution": contribution,
        "marginal": marginal,
        "per_cost": per_cost,
    }
    return pd.DataFrame(columns)


def _has_non_robust_rival(declared: ProblemData) -> bool:
    """The mean is the nominal model already, and a quick search could not keep floors or
    flights."""
    is_nominal = is_one_model(declared.profile) or declared.criterion.share == 1
    return not is_nominal and not declared.has_extra_rules


def _plan_table(
    origin: Origin, nominal: Scenarios, plan: Figures, rivals: dict[str, _Rival], shift: float
) -> pd.DataFrame:
    """A row for the plan and one for each rival."""
    declared = origin.declared

    def row(units: Floats, worst_case: float, breaks: Sequence[str]) -> dict[str, Any]:
        cost = declared.spend(units)
        return {
            "worst case": worst_case,
            "nominal": float(nominal.values(units)[0]) - declared.hurdle * cost,
            "cost": cost,
            "breaks": "; ".join(breaks),
        }

    # The plan's own figures are kept, since a fresh sample could contradict them.
    rows = [row(plan.allocation.to_numpy(float, copy=True), plan.value, plan.violations)]
    for units, valuation in rivals.values():
        worst_case = valuation.value - shift - declared.hurdle * declared.spend(units)
        floors = floor_values(declared, units, origin.seed, origin.options)
        breaks = declared.violations(units) + floors_missed(declared, floors)
        rows.append(row(units, worst_case, breaks))
    return pd.DataFrame(rows, pd.Index(["this plan", *rivals], name="plan"))


def _gains(
    origin: Origin,
    separation: Separation,
    x: Floats,
    details: dict[str, Any],
    present: _Rival,
) -> dict[str, Any]:
    """The fields of an `Explanation` that set plan x, with these `details`, against the present."""
    declared = origin.declared
    plans = [x, present.units]
    all_details = [details, present.valuation.details]
    fields: dict[str, Any] = {}
    # The present mix at this plan's cost divides the gain into spending more and spending better.
    resized = rescaled(declared, present.units, x)
    if resized is not None:
        of_resized = separation.separate(resized)
        plans.append(resized)
        all_details.append(of_resized.details)
        charge = declared.hurdle * (declared.spend(resized) - declared.spend(present.units))
        fields["_from_adding"] = of_resized.value - present.valuation.value - charge
    on_scenarios = lifts(declared, plans, all_details, origin.seed)
    on_all_draws = lifts_on_all_draws(declared, plans)
    if on_scenarios:
        fields["lift"] = on_scenarios[0]
    if on_all_draws:
        fields["lift_on_all_draws"] = on_all_draws[0]
    on_most_draws = on_all_draws or on_scenarios
    if resized is not None and on_most_draws:
        fields["_from_moving"] = on_most_draws[1]
    return fields


def _price_of_robustness(declared: ProblemData, plans: pd.DataFrame, gap: float) -> float:
    """What the plan gives up nominally, less what an unfinished search may have left behind."""
    nominal = plans["nominal"]
    worst_case = plans["worst case"]
    lost = float(nominal["non-robust"] - nominal["this plan"])
    if lost <= 0:
        return lost
    if lost <= EXACT_GAP * abs(nominal["non-robust"]):
        return 0.0  # two searches for the same plan differ by this much
    sure = worst_case["this plan"]
    if worst_case["non-robust"] > sure + DEFAULT_GAP * abs(sure) and declared.level is None:
        return 0.0  # the non-robust plan is the more robust as well
    if not gap > DEFAULT_GAP:  # a plan over its budget has a gap of NaN
        return lost
    if gap >= 1:
        return 0.0
    left_behind: float = abs(nominal["this plan"]) * gap / (1 - gap)
    return max(lost - left_behind, 0.0)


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
        values = beliefs.outcomes(x, draws, np.random.default_rng(seed))[0]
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


def _by_scenario(details: dict[str, Any], rivals: dict[str, _Rival]) -> pd.DataFrame:
    """Each plan's value in each scenario, from this plan's worst to its best."""
    columns = {"this plan": list(details["scenarios"].values())}
    for name, rival in rivals.items():
        columns[name] = list(rival.valuation.details["scenarios"].values())
    index = pd.Index(list(details["scenarios"]), name="scenario", tupleize_cols=False)
    return pd.DataFrame(columns, index).sort_values("this plan", kind="stable")
