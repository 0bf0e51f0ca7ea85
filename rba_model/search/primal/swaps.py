"""Improving a plan by swaps: annealing, or where each question is dear, tables of gains."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats, apply, starts
from ...base.jit import in_threads
from ...base.work import count_work
from ...core.influence.form import SOURCE, edge_places
from ...core.limits.feasible_set import FeasibleSet
from ...core.master import greedy_plans
from ..dual.presolve import fixed_by_prices
from ..state import Search
from ..steps import Step, counts_units
from .annealing import Chain, Landscape, Neighbours, Rows, anneal
from .interchange import is_maximal_covering

# In edges visited, for each of the chains. They are as many on any machine, so plans are the same.
_WORK, _CHAINS = 130_000_000, 2
_WORK_PER_EDGE = 6
_MOVES_PER_CHOICE = 12
_STAGES = 16
_SWAPPED = 30
# The share of worsening moves that is taken, from the first stage to the last.
_HOT, _COLD = 0.06, 0.002
_THREADED_MOVES, _THREADED_EDGES = 500, 30_000
_INDEXED_EDGES, _PROMISING = 3_000_000, 4_000


def _neighbours(search: Search, feasible: FeasibleSet, x: Floats) -> Neighbours:
    form, movable = search.scenarios.form, feasible.upper > feasible.lower
    anywhere = np.flatnonzero(movable)
    if len(anywhere) > _PROMISING:
        gains = (
            search.gains(x).table(movable * 1.0) @ search.relaxed.shares / (feasible.cost + 1e-9)
        )
        anywhere = anywhere[np.argsort(-gains[anywhere], kind="stable")[:_PROMISING]]
    if len(form.target) > _INDEXED_EDGES:
        return Neighbours(form, np.zeros(0, np.int64), np.zeros(0, np.int64), anywhere)
    group, target, _ = edge_places(
        form._replace(groups=form.groups[movable[form.groups[:, SOURCE]]])
    )
    source = form.groups[movable[form.groups[:, SOURCE]], SOURCE][group]
    start = starts(np.bincount(target, minlength=len(form.weight)))
    return Neighbours(form, start, source[np.argsort(target, kind="stable")], anywhere)


def _swap_by_tables(search: Search, tries: int) -> None:
    """Where each question is dear: try the swaps that two tables of gains say are best."""
    feasible = search.feasible_set
    while tries > 0 and (x := search.best) is not None and not search.done:
        gains = search.gains(x)
        up, down = gains.table(1.0 * (x < feasible.upper)), gains.table(-1.0 * (x > feasible.lower))
        price, used = feasible.cost + 1e-9, np.flatnonzero(x > feasible.lower)
        takers = np.argsort(-(up @ search.relaxed.shares) / price, kind="stable")[:_SWAPPED]
        givers = used[
            np.argsort((-down @ search.relaxed.shares / price)[used], kind="stable")[:_SWAPPED]
        ]
        hopes = search.scenarios.score(gains.values + down[givers, None] + up[takers])
        tries -= 2
        for pair in np.argsort(-hopes, axis=None, kind="stable")[
            : (hopes > search.incumbent.value).sum()
        ]:
            trial = x.copy()
            trial[givers[pair // len(takers)]] -= 1
            trial[takers[pair % len(takers)]] += 1
            if tries > 0 and search.best is x and search.feasible_set.holds(trial):
                search.score(trial)
                tries -= 1
        if search.best is x:
            return


def improve(search: Search, effort: float = 1.0) -> None:
    """Anneal from the search's best plan, for a fixed amount of work."""
    if search.scenarios.remote:
        _swap_by_tables(search, int(effort * 2 * _WORK / search.scenarios.edges))
        return
    scenarios, feasible, best = search.scenarios, fixed_by_prices(search), search.incumbent
    if best.plan is None or feasible is None or not feasible.units:
        return
    lower, tail = search.feasible_set.lower, scenarios.tail
    used, prices = best.plan - lower, feasible.cost[feasible.upper > feasible.lower]
    picks = max(min(used.sum(), 1000), 1)
    lead = (
        best.value or min(best.bound, scenarios.score(search.scenarios.values(feasible.upper)))
    ) / picks
    # Steps of several units help with large plans and returns that do not diminish.
    stride = max(used.max() / (4 if scenarios.diminishing else 1), 1.0)
    steps = search.strides._replace(upper=feasible.upper, stride=float(stride))
    near = _neighbours(search, feasible, best.plan)
    choices = len(prices) * min(int(np.count_nonzero(used)) + 1, 60)
    if scenarios.count >= 15:  # a minimum of many has a rugged landscape
        choices *= 1 + min(scenarios.count, 30) // 5
    stages = _STAGES if scenarios.edges <= _INDEXED_EDGES else 1  # each takes a pass to begin
    moves, pause = (
        int(effort * each / _STAGES) + 1 for each in (_MOVES_PER_CHOICE * choices, _WORK)
    )
    seeds = search.rng.integers(1, 2**31 - 1, (_CHAINS, 1))
    chains = [
        Chain(best.plan.copy(), np.array([best.value]), np.array([0.02 * lead]), seed)
        for seed in seeds
    ]
    plans = [best.plan] * _CHAINS
    visited = np.zeros(_CHAINS)
    threaded = (
        moves > _THREADED_MOVES or scenarios.edges > _THREADED_EDGES
    ) and not scenarios.functions

    def stage(i: int) -> None:
        # Starting afresh each time also clears the tracker's rounding errors.
        tracker, activity = scenarios.track(plans[i]), apply(feasible.rows, plans[i])
        rows = Rows(feasible.rows, activity - feasible.row_lower, feasible.row_upper - activity)
        land = Landscape(max(lead * (0.5, 0.1)[i % 2], scenarios.grain or 0.0), 0.0, np.zeros(0))
        if tail:
            edge = float(tracker.values[tail.shares(tracker.values) > 0].max())
            land = Landscape(lead, edge, tail.probabilities / tail.share)
        left, limit = moves, 0
        while left and limit < pause and search.clock.remaining > 0:
            limit = min(limit + greedy_plans.PAUSE, pause)
            left -= anneal(tracker, steps, lower, rows, near, land, chains[i], uphill, left, limit)
        plans[i] = tracker.x
        visited[i] = tracker.work[0]

    for uphill in np.geomspace(_HOT, _COLD, _STAGES)[-stages:].tolist() if lead else ():  # noqa: B007
        try:
            in_threads(stage, range(_CHAINS), threaded)
        finally:
            count_work(_WORK_PER_EDGE * visited.max())  # the chains run side by side
            for chain in chains:
                if chain.best_score[0] > best.value:
                    search.score(chain.best_plan)
        if search.done:
            return


swaps = Step("annealing", counts_units, improve)
# With a better plan from a short run, prices rule out more sources for this long one.
more_swaps = Step(
    "annealing", lambda s: counts_units(s) and not is_maximal_covering(s), improve, 0.75
)
