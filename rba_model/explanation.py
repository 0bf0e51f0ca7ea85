"""Why a plan is what it is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from . import engine
from .arrays import Floats, apply, dot
from .backends import heuristics
from .backends.local_search import improve
from .compiled.nearest import nearest_plan
from .compiled.region import Region
from .compiled.scenarios import Scenarios
from .compiled.tracker import gain_table
from .declaration import Declaration
from .games.game import Game
from .games.listed import Listed
from .games.sampling import Sampling
from .influence.edge_model import EdgeModel
from .influence.model import Model
from .influence.network import Network
from .report import text
from .solving.board import Board
from .uncertainty.base import EdgeSet, UncertaintySet
from .uncertainty.box import Box
from .uncertainty.finite import Finite
from .uncertainty.hyperparametric import Hyperparametric

_HARDEST_HIT = 20
_TIGHT = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """`sources` has a row for each source:

    - units and spend;
    - contribution: what the worst case would lose without those units;
    - marginal: what one more unit would add to it, budget aside;
    - limit: what keeps the source where it is.

    Both figures take the plan's worst scenario as it stands; an adversary does not move again.
    `plans` sets this plan beside the non-robust one and any baseline, and `price_of_robustness` is
    the nominal influence that this plan gives up against the non-robust one. `worst_case` has a
    row for each scenario, or for each of the edges hit hardest.

    >>> import rba_model as rba
    >>> problem = rba.Problem(rba.Bipartite([[0.5]], ["tv"]), budget=2)
    >>> problem.solve().explain().sources.loc["tv", ["contribution", "limit"]].to_dict()
    {'contribution': 0.75, 'limit': 'budget'}
    """

    sources: pd.DataFrame
    constraints: pd.DataFrame
    unspent: float
    unspent_reason: str | None
    worst_case: pd.DataFrame
    plans: pd.DataFrame
    price_of_robustness: float | None

    def __repr__(self) -> str:
        return text.explanation(self)


def explain(
    declared: Declaration,
    x: Floats,
    value: float,
    worst: Model,
    options: dict[str, Any],
    seed: Any,
    baseline: Any,
) -> Explanation:
    game = engine.standalone_game(declared, seed, options, x)
    region = declared.region()
    if isinstance(game, Listed) and isinstance(declared.influence, Finite):
        scenarios = game.scenarios()
    else:
        sampling = game.sampling if isinstance(game, Listed) else Sampling()
        scenarios = Listed(game.setting._replace(optimum=None), {None: worst}, sampling).scenarios()
    contribution, marginal = _effects(declared, scenarios, x)
    limits, unspent, reason = _limits(declared, region, x, scenarios)
    columns = {
        "units": declared.series(x),
        "spend": declared.cost * x,
        "contribution": contribution,
        "marginal": marginal,
        "limit": limits,
    }
    sources = pd.DataFrame(columns)
    rivals = {}
    nominal = scenarios
    if isinstance(declared.influence, UncertaintySet):
        nominal = game.nominal()
        rivals["non-robust"] = _non_robust(game, nominal, x)
    if baseline is not None:
        rivals["baseline"] = declared.plan(baseline)
    for name, plan in rivals.items():
        sources[name] = declared.series(plan)
    plans = pd.DataFrame(
        [
            {
                "worst case": value if plan is x else game.judge(plan).value,
                "nominal": float(nominal.values(plan)[0]),
                "cost": dot(declared.cost, plan),
                "breaks": "; ".join(declared.violations(plan)),
            }
            for plan in [x, *rivals.values()]
        ],
        pd.Index(["this plan", *rivals], name="plan"),
    )
    price = (
        float(plans["nominal"].iloc[1] - plans["nominal"].iloc[0])
        if "non-robust" in rivals
        else None
    )
    worst_case = _worst_case(declared, game, {"this plan": x} | rivals, worst)
    return Explanation(
        sources, _constraints(declared, region, x), unspent, reason, worst_case, plans, price
    )


def _effects(declared: Declaration, scenarios: Scenarios, x: Floats) -> tuple[Floats, Floats]:
    tracker = scenarios.track(x)
    slack = tracker.values - tracker.values.min()
    beyond = x + 1 > declared.influence._capacity()  # the model says nothing about such a unit
    if scenarios.functions:
        beyond |= x + 1 > declared.capacity
    marginal = (slack + gain_table(tracker, np.where(beyond, 0.0, 1.0))).min(axis=1)
    return 0.0 - (slack + gain_table(tracker, -x)).min(axis=1), np.where(beyond, np.nan, marginal)


def _blocking_rows(declared: Declaration, region: Region, x: Floats, direction: int) -> list[str]:
    """Per source, the first side constraint that bars a step in this direction, or ""."""
    blocking = np.full(len(x), "", dtype=object)
    activity = apply(region.rows, x)
    step = 1.0 if declared.integer else _TIGHT * max(x.max(), 1e-300)
    for row in reversed(range(len(region.rows))):
        after = activity[row] + direction * step * region.rows[row]
        tolerance = 1e-9 * step
        barred = (after > region.row_upper[row] + tolerance) | (
            after < region.row_lower[row] - tolerance
        )
        blocking[barred & (region.rows[row] != 0)] = declared.names[row]
    return list(blocking)


def _limits(
    declared: Declaration, region: Region, x: Floats, scenarios: Scenarios
) -> tuple[list[str], float, str | None]:
    """Each source's binding limit, the unspent budget and the reason for it."""
    unspent = declared.budget - dot(declared.cost, x) if declared.level is None else 0.0
    unspent = unspent if unspent > _TIGHT * declared.budget else 0.0
    full = x >= declared.capacity * (1 - _TIGHT * (not declared.integer))
    tracker = scenarios.track(x)
    # Where returns do not diminish, only a longer step may show that a source has more to give.
    reach = np.where(
        full,
        0,
        1 if scenarios.diminishing else np.maximum(np.minimum(declared.capacity, x + 1e6) - x, 0),
    )
    useful = gain_table(tracker, 1.0 * reach).max(axis=1) > 0
    floored = (x <= declared.minimum) & (declared.minimum > 0)
    up, down = (
        np.array(_blocking_rows(declared, region, x, direction), dtype=object)
        for direction in (1, -1)
    )
    limits = np.select(
        [
            declared.minimum == declared.capacity,
            full,
            up != "",
            floored,
            (down != "") & (x > 0),
            ~useful,
        ],
        ["fixed", "capacity", up, "minimum", down, "nothing to gain"],
        "budget" if declared.level is None else "level",
    )
    if not unspent:
        return list(limits), 0.0, None
    dear = (declared.cost > unspent * (1 + 1e-12)) & declared.integer
    open_ = ~full & (up == "") & useful
    if not scenarios.diminishing:
        affordable = np.floor(np.minimum(unspent / np.maximum(declared.cost, 1e-300), reach))
        dear |= gain_table(tracker, affordable).max(axis=1) <= 0
    held = sorted(set(up[~full & (up != "")]))
    reasons = [
        (full, "at capacity"),
        (~full & (up != ""), f"held back by {', '.join(map(repr, held))}"),
        (~full & (up == "") & ~useful, "with nothing more to gain"),
        (open_ & dear, "whose next useful units cost more than is left"),
        (open_ & ~dear, "that could still take more, which the backend did not use"),
    ]
    parts = [
        f"{which.sum():,} source{'s' * int(which.sum() != 1)} {why}"
        for which, why in reasons
        if which.any()
    ]
    return list(limits), unspent, "; ".join(parts)


def _constraints(declared: Declaration, region: Region, x: Floats) -> pd.DataFrame:
    room = np.minimum(
        apply(region.rows, x) - region.row_lower, region.row_upper - apply(region.rows, x)
    )
    smallest = np.where(region.rows != 0, np.abs(region.rows), np.inf).min(axis=1, initial=np.inf)
    tight = (
        room < smallest * (1 - 1e-9)
        if declared.integer
        else np.min(region.row_slack(x), axis=0) < _TIGHT
    )
    columns = {
        "lower": [each.lower for each in declared.constraints],
        "used": apply(declared.rows, x),
        "upper": [each.upper for each in declared.constraints],
        "binds": tight,
    }
    return pd.DataFrame(columns, pd.Index(declared.names, name="constraint"))


def _non_robust(game: Game, nominal: Scenarios, x: Floats) -> Floats:
    """The best plan for the nominal model; for a cover, the best at the same cost."""
    setting = game.setting
    region = setting.region
    board = Board(
        nominal,
        region,
        max(game.resolution, 1e-4 if region.integer else 1e-7),
        setting.rng,
        setting.clock,
    )
    start = region.lower if region.holds(region.lower) else nearest_plan(region, region.lower)
    board.hints = [] if start is None else [start]
    heuristics.search(board, 0.25)
    if board.offer(x) >= board.value and region.integer:  # the robust plan is as good a start
        improve(board, 0.25)
    return region.lower if board.plan is None else board.plan


def _worst_case(
    declared: Declaration, game: Game, plans: dict[str, Floats], worst: Model
) -> pd.DataFrame:
    influence, x = declared.influence, plans["this plan"]
    if isinstance(influence, Finite) and len(influence) > 1:
        table = pd.DataFrame(
            {
                name: list(game.judge(plan).details["scenarios"].values())
                for name, plan in plans.items()
            }
        )
        table.index = pd.Index(list(influence.models), name="scenario", tupleize_cols=False)
        return table.sort_values("this plan", kind="stable")
    if not isinstance(influence, EdgeSet) or not isinstance(worst, EdgeModel):
        return pd.DataFrame()
    nominal = (
        influence._nominal() if isinstance(influence, Box | Hyperparametric) else influence.model
    )
    graph = nominal._graph
    if isinstance(nominal, Network):
        harm = {"fall": (nominal._p - worst._p) * (x[graph.tail] > 0)}
    else:
        # What the plan would win back if this edge alone returned to its nominal chance.
        now, then = (
            x[graph.tail] * -np.log1p(-np.minimum(p, 1 - 2**-53)) for p in (worst._p, nominal._p)
        )
        exposure = np.bincount(graph.head, now, len(graph.targets))[graph.head]
        harm = {
            "loss": nominal._weights[graph.head]
            * np.exp(-exposure)
            * -np.expm1(np.minimum(now - then, 0))
        }
    (column,) = harm
    table = graph.table(**{"nominal p": nominal._p, "worst p": worst._p}, **harm)
    return table[table[column] > 0].nlargest(_HARDEST_HIT, column).reset_index(drop=True)
