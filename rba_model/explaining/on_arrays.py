"""Why a plan on a fitted model's draws is what it is, in a few passes over the arrays."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import as_text
from ..base.clock import Clock
from ..base.tolerances import DEFAULT_GAP
from ..by_draws.decisions import Decisions
from ..by_draws.scoring import Scoring
from ..by_draws.solve import plan_about, scoring_of, suits_arrays
from ..by_draws.surface import Surface
from ..errors import InfeasibleError, UndecidedError
from ..mix.window import Block, Window
from ..reports.records import Figures, Origin
from ..reports.scope import claim_of
from ..rules.data import ProblemData
from ..sets.separation.context import Valuation
from ..solving import door
from ..solving.settings import Settings
from .changes import change_table
from .limits import Gains, constraint_table, source_limits
from .rivals import (
    Rival,
    by_scenario,
    gain_fields,
    has_non_robust_rival,
    plan_table,
    price_of_robustness_in,
    source_table,
)

# Each cell's contribution takes a pass for each lag. It is left out beyond so many heights.
_MOST_HEIGHTS = 30_000_000


def explained_on_arrays(plan: Figures, window: Window, baseline: Any, gap: float) -> dict[str, Any]:
    """The fields of an `Explanation`."""
    origin = Origin(*plan._origin)
    declared = origin.declared
    about = plan_about(declared)
    x = plan.allocation.to_numpy(float, copy=True)
    claim = claim_of(declared, plan.guarantee)
    feasible = declared.feasible_set()
    scoring = scoring_of(declared, window, Clock())
    chances = declared.profile.probabilities
    assert chances is not None

    def valued(units: Floats) -> Valuation:
        return scoring.valuation(declared, window.values(units), window.names)

    mixture = scoring.worst_mixture(scoring.counted(window.values(x)))
    slopes = slopes_at(declared, window, x, mixture * scoring.factor)
    sources = source_table(declared, x, _contributions(window, scoring, x), slopes)
    # An S-shaped curve may have no slope here, and yet much to give.
    promise = slopes if window.is_concave else np.ones(len(x))
    limits = source_limits(declared, feasible, x, Gains(lambda steps: promise * steps, True))
    sources["limit"] = limits.names

    rival_plans = {}
    non_robust = _non_robust(declared, x)
    if non_robust is not None:
        rival_plans["non-robust"] = non_robust
    if baseline is not None:
        rival_plans["baseline"] = declared.plan(baseline)
    elif about:
        rival_plans["baseline"] = about.baseline
    rivals = {name: Rival(units, valued(units)) for name, units in rival_plans.items()}
    for name, rival in rivals.items():
        sources[name] = declared.series(rival.units)
    plans = plan_table(
        origin, lambda units: float(chances @ window.values(units)), plan, rivals, scoring.shift
    )

    details = valued(x).details
    prices = pd.DataFrame(plan.details.get("prices", []), columns=["limit", "at", "worth"])
    fields = {
        "sources": sources,
        "constraints": constraint_table(declared, feasible, x),
        "unspent": limits.unspent,
        "unspent_reason": limits.unspent_reason,
        "worst_case": by_scenario(details, rivals) if details else pd.DataFrame(),
        "plans": plans,
        "price_of_robustness": None,
        "targets": _targets(window, x, chances, mixture),
        "prices": prices.set_index("limit"),
        "_verb": claim.verb,
        "_tail": claim.tail,
    }
    if details:
        outcomes = {"value": list(details["scenarios"].values()), "probability": chances}
        fields["outcomes"] = pd.DataFrame(outcomes)
    if non_robust is not None:
        fields["price_of_robustness"] = price_of_robustness_in(declared, plans, gap)
    if "baseline" in rivals:
        present = rivals["baseline"]
        fields["changes"] = _changes(declared, window, scoring, x, present.units, slopes)
        if not declared.criterion.needs_optima:
            fields |= gain_fields(origin, valued, x, details, present)
    if about and baseline is None:
        fields["_baseline_name"] = about.baseline_name
    return fields


def slopes_at(declared: ProblemData, window: Window, x: Floats, shares: Floats) -> Floats:
    """Per cell, of the draws' mean with these weights."""
    if not shares.any():
        return np.zeros(len(x))
    surface = Surface.of(window, Decisions.of(declared, x)).mixed(shares)
    slopes = surface.tangent_on_cells(x)[1]
    is_steep = window.is_steep[:, shares > 0].any(axis=1, keepdims=True)
    is_bare = ~window.lagged(x)[:, : window.planned].any(axis=-1)
    return np.where((is_steep & is_bare).ravel(), np.inf, slopes)


def _non_robust(declared: ProblemData, x: Floats) -> Floats | None:
    """The best plan on average; where the goal sets the cost, at the same cost."""
    if not (has_non_robust_rival(declared) and suits_arrays(declared)):
        return None
    on_average = replace(declared, objective="expected", relative_to=None, optima={})
    if declared.level is not None or declared.min_return:
        on_average = replace(on_average, level=None, min_return=0.0, budget=declared.spend(x))
    start = None if on_average.violations(x) else x
    try:
        return door.solve(on_average, Settings(gap=DEFAULT_GAP, progress=False), start).plan
    except (InfeasibleError, UndecidedError):  # the plan that is explained may break the limits
        return None


def _contributions(window: Window, scoring: Scoring, x: Floats) -> Floats:
    """Per cell, what the score would lose without its money."""
    reach = min(window.lags.shape[1], len(window.times))
    if window.terms * reach > _MOST_HEIGHTS:
        return np.where(x > 0, np.nan, 0.0)
    lagged = window.lagged(x)
    media = x.reshape(window.price.shape) / window.price

    def of_block(block: Block) -> Floats:
        lines = block.lines
        z = window.exposures(lagged, block)
        height = block.curves.height(z)
        factor = window.season[lines, :, None] * window.weight[lines]
        lost = np.zeros((len(z), window.planned, window.draws))
        for lag in range(reach):
            spent = slice(0, min(window.planned, len(window.times) - lag))
            acting = slice(lag, lag + spent.stop)
            of_cell = media[lines, spent, None] * window.lags[lines, lag, None]
            without = block.curves.height(np.maximum(z[:, acting] - of_cell, 0.0))
            lost[:, spent] += factor[:, acting] * (height[:, acting] - without)
        return lost.reshape(-1, window.draws)

    values = window.values(x)
    lost = np.concatenate(window.by_blocks(of_block))
    return np.where(x > 0, scoring.score(values) - scoring.scores(values - lost), 0.0)


def _targets(window: Window, x: Floats, chances: Floats, mixture: Floats) -> pd.DataFrame:
    with_plan = window.lagged(x)
    without = window.lagged(np.zeros(len(x)))
    shares = np.column_stack([chances, mixture])

    def of_block(block: Block) -> Floats:
        height = block.curves.height
        added = height(window.exposures(with_plan, block)) - height(
            window.exposures(without, block)
        )
        weight = window.weight[block.lines]
        mean_weight = np.broadcast_to(np.abs(weight) @ chances, added.shape[:2])
        figures = np.dstack([mean_weight, (added * weight) @ shares])
        return (window.season[block.lines, :, None] * figures).reshape(-1, 3)

    figures = np.concatenate(window.by_blocks(of_block))
    return pd.DataFrame(
        figures, window.targets.rename("target"), ["weight", "nominal", "worst_case"]
    )


def by_channel(window: Window, by_line: Floats) -> tuple[list[str], Floats]:
    """The channels, and the sums of their lines' rows."""
    channel_of_line, channels = pd.factorize(np.array([as_text(line[0]) for line in window.lines]))
    sums = np.zeros((len(channels), *by_line.shape[1:]))
    np.add.at(sums, channel_of_line, by_line)
    return channels.tolist(), sums


def _changes(
    declared: ProblemData,
    window: Window,
    scoring: Scoring,
    x: Floats,
    present: Floats,
    slopes: Floats,
) -> pd.DataFrame:
    def channel_sums(per_cell: Floats) -> Floats:
        return by_channel(window, per_cell.reshape(window.price.shape).sum(axis=1))[1]

    channels, added = by_channel(window, window.by_line(x))
    values = added.sum(axis=0)
    planned = channel_sums(declared.spends(x))
    average = np.full(len(channels), np.nan)
    lost = scoring.score(values) - scoring.scores(values - added)
    np.divide(lost, planned, out=average, where=planned > 0)
    # A little more of a channel goes where its plan has money, or else evenly.
    has_spend = np.isin(
        [as_text(line[0]) for line in window.lines], np.array(channels)[planned > 0]
    )
    step = np.where(np.repeat(has_spend, window.planned), x, 1.0)
    about = plan_about(declared)
    if about:
        step[about.is_spent] = 0.0
    step_cost = channel_sums(declared.cost * step)
    marginal = np.full(len(channels), np.nan)
    np.divide(
        channel_sums(np.where(step > 0, slopes, 0.0) * step),
        step_cost,
        out=marginal,
        where=step_cost > 0,
    )
    return change_table(
        channels, channel_sums(declared.spends(present)), planned, average, marginal
    )
