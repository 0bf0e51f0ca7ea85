"""Why a plan is what it is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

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


def explain(plan: Figures, baseline: Any, gap: float) -> Explanation:
    origin = Origin(*plan._origin)
    x = plan.allocation.to_numpy(float, copy=True)
    value, worst = plan.value, plan.worst_case
    claim = claim_of(origin.declared, plan.guarantee)
    declared, feasible = origin.declared, origin.declared.feasible_set()
    separation = standalone(declared, evaluation_run(origin.seed, origin.options), x)
    scenarios = (
        separation.scenarios() if separation.complete else separation.for_model(worst).scenarios()
    )
    scenarios = scenarios.as_given()
    contribution, marginal = _effects(declared, scenarios, x)
    limits, unspent, reason = source_limits(declared, feasible, x, scenarios)
    next_unit = declared.cost + declared.fixed_cost * (x == 0)
    columns = {
        "units": declared.series(x),
        "spend": declared.spends(x),
        "contribution": contribution,
        "marginal": marginal,
        "per_cost": np.divide(
            marginal, next_unit, out=np.full(len(x), np.nan), where=next_unit > 0
        ),
        "limit": limits,
    }
    sources = pd.DataFrame(columns)
    rivals = {}
    nominal, model = scenarios, declared.profile.nominal()
    if declared.criterion.relative or (
        declared.has_extra_rules and model is not declared.influence
    ):
        nominal = separation.for_model(model).scenarios().as_given()
    # The mean is the nominal model already, and a quick search could not keep floors or flights.
    if not (
        is_one_model(declared.profile) or declared.criterion.share == 1 or declared.has_extra_rules
    ):
        search = _nominal_search(declared, separation.for_model(model), x)
        nominal, rivals["non-robust"] = search.scenarios.as_given(), _non_robust(search, x)
    if baseline is not None:
        rivals["baseline"] = declared.plan(baseline)
    valued = {name: separation.separate(units) for name, units in rivals.items()}
    for name, units in rivals.items():
        sources[name] = declared.series(units)

    def net(worth: float, plan: Floats) -> float:
        return worth - declared.hurdle * declared.spend(plan)

    def missed(plan: Floats) -> list[str]:
        return floors_missed(declared, floor_values(declared, plan, origin.seed, origin.options))

    plans = pd.DataFrame(
        [
            {
                "worst case": net(valued[name].value - separation.shift, plan)
                if name in valued
                else value,
                "nominal": net(float(nominal.values(plan)[0]), plan),
                "cost": declared.spend(plan),
                "breaks": "; ".join(declared.violations(plan) + missed(plan) * (name in valued)),
            }
            for name, plan in ({"this plan": x} | rivals).items()
        ],
        pd.Index(["this plan", *rivals], name="plan"),
    )
    price = _price_of_robustness(declared, plans, gap) if "non-robust" in rivals else None
    own = separation.separate(x).details if separation.lists_scenarios else {}
    if "scenarios" in own:
        worst_case = _by_scenario(
            {"this plan": own} | {k: each.details for k, each in valued.items()}
        )
    else:
        worst_case = model._hardest_hit(worst, x)
    outcomes = _outcomes(declared, own, x, origin.seed)
    constraints = constraint_table(declared, feasible, x)
    more = (outcomes, _targets(declared, model, worst, x), shadow_prices(declared, separation, x))
    beside: dict[str, Any] = {}
    if (present := rivals.get("baseline")) is not None:
        beside["changes"] = changes_by_channel(declared, scenarios, x, present)
        if not declared.criterion.needs_optima:
            beside |= _gains(origin, separation, x, own, present, valued["baseline"])
    return Explanation(
        sources,
        constraints,
        unspent,
        reason,
        worst_case,
        plans,
        price,
        *more,
        **beside,
        _verb=claim.verb,
        _tail=claim.tail,
    )


def _gains(
    origin: Origin,
    separation: Separation,
    x: Floats,
    details: dict[str, Any],
    present: Floats,
    of_present: Valuation,
) -> dict[str, Any]:
    """The fields of an `Explanation` that set plan x, with these `details`, against the present."""
    declared = origin.declared
    plans = [x, present]
    all_details = [details, of_present.details]
    fields: dict[str, Any] = {}
    if (resized := rescaled(declared, present, x)) is not None:
        of_resized = separation.separate(resized)
        plans.append(resized)
        all_details.append(of_resized.details)
        charge = declared.hurdle * (declared.spend(resized) - declared.spend(present))
        fields["_from_adding"] = of_resized.value - of_present.value - charge
    on_scenarios = lifts(declared, plans, all_details, origin.seed)
    on_all_draws = lifts_on_all_draws(declared, plans)
    if on_scenarios:
        fields["lift"] = on_scenarios[0]
    if on_all_draws:
        fields["lift_on_all_draws"] = on_all_draws[0]
    if resized is not None and (widest := on_all_draws or on_scenarios):
        fields["_from_moving"] = widest[1]
    return fields


def _price_of_robustness(declared: ProblemData, plans: pd.DataFrame, gap: float) -> float:
    """What the plan gives up nominally, less what an unfinished search may have left behind."""
    (ours, theirs), (sure, also_sure) = (plans[name].iloc[:2] for name in ("nominal", "worst case"))
    lost = float(theirs - ours)
    if lost <= 0:
        return lost
    if lost <= EXACT_GAP * abs(theirs):
        return 0.0  # two searches for the same plan differ by this much
    if also_sure > sure + DEFAULT_GAP * abs(sure) and declared.level is None:
        return 0.0  # the non-robust plan is the more robust as well
    if not gap > DEFAULT_GAP:
        return lost
    return max(lost - abs(ours) * gap / (1 - gap), 0.0) if gap < 1 else 0.0


def _targets(declared: ProblemData, nominal: Model, worst: Model, x: Floats) -> pd.DataFrame:
    listed = nominal._leading_targets()
    usual, least = (
        model._among(units_on(model.sources, declared.sources, x), listed)
        for model in (nominal, worst)
    )
    table = usual.rename(columns={"influence": "nominal"}).rename_axis("target")
    return table.assign(worst_case=least["influence"].reindex(table.index, fill_value=0.0))


def _outcomes(declared: ProblemData, details: dict[str, Any], x: Floats, seed: Any) -> pd.DataFrame:
    profile = declared.profile
    if "scenarios" in details:
        values, chances = np.array(list(details["scenarios"].values())), profile.probabilities
    elif beliefs := profile.models[0]._beliefs:
        values, chances = (
            beliefs.outcomes(x, beliefs.affordable(x, 100, 2000), np.random.default_rng(seed))[0],
            None,
        )
    else:
        return pd.DataFrame()
    return pd.DataFrame(
        {"value": values, "probability": 1 / len(values) if chances is None else chances}
    )


def _effects(declared: ProblemData, scenarios: Scenarios, x: Floats) -> tuple[Floats, Floats]:
    tracker = scenarios.track(x)
    beyond = x + 1 > declared.profile.capacity  # the model says nothing about such a unit
    if scenarios.functions:
        beyond |= x + 1 > declared.capacity
    slack = tracker.values - scenarios.score(tracker.values)
    loss, gain = (
        scenarios.score(slack + gain_table(tracker, step))
        for step in (-x, np.where(beyond, 0.0, 1.0))
    )
    return np.where(x > 0, 0.0 - loss, 0.0), np.where(beyond, np.nan, gain)


def _nominal_search(declared: ProblemData, nominal: Separation, x: Floats) -> Search:
    context, feasible = nominal.context, nominal.context.feasible_set
    gap = max(nominal.resolution, 1e-4 if feasible.integer or feasible.indicators else 1e-7)
    if declared.min_return:
        feasible = feasible.with_budget(max(feasible.spend(x), feasible.spend(feasible.lower)))
    goal = Goal(declared.hurdle).in_money(feasible.money)
    overall = Incumbent(goal, feasible, context.clock, "auto")
    start = feasible.lower
    found = start if feasible.holds(start) else nearest_plan(feasible, start, must_decide=False)
    options = SearchOptions([] if found is None else [found])
    return Search(declared.profile, nominal, overall, goal, gap, context.rng, options=options)


def _non_robust(search: Search, x: Floats) -> Floats:
    """The best plan for the nominal model; where the goal sets the cost, at the same cost."""
    run_steps(search, HEURISTICS, LIGHT)
    if search.score(x) >= search.incumbent.value:  # the robust plan is as good a start
        run_steps(search, [swaps], LIGHT)
    return search.overall.feasible_set.lower if search.best is None else search.best


def _by_scenario(valued: dict[str, dict[str, Any]]) -> pd.DataFrame:
    values = {name: details["scenarios"] for name, details in valued.items()}
    index = pd.Index(list(values["this plan"]), name="scenario", tupleize_cols=False)
    table = pd.DataFrame({name: list(each.values()) for name, each in values.items()}, index)
    return table.sort_values("this plan", kind="stable")
