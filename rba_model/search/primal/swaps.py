"""Improving a plan by swaps: annealing, or where each question is dear, tables of gains."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats, apply, starts
from ...base.threads import in_threads
from ...base.work import SECOND, count_work
from ...core.influence.form import SOURCE, edge_places
from ...core.limits.feasible_set import FeasibleSet
from ...core.master import greedy_plans
from ..dual.presolve import fixed_by_prices
from ..slices import Pause, Pieces, run
from ..state import Search
from ..steps import Step, counts_units
from .annealing import Chain, Landscape, Neighbours, Rows, anneal
from .interchange import is_maximal_covering

# In edges visited, for each of the chains. They are as many on any machine, so plans are the same.
_WORK = 130_000_000
_CHAINS = 2
_WORK_PER_EDGE = 6
_WORK_PER_FORMULA = 20  # in its place, where curves are not made of straight pieces
# The swaps that are tried for each pair of a source in use and another, of at most so many in use.
_MOVES_PER_CHOICE = 12
_MOST_GIVERS = 60
# A minimum of so many scenarios has a rugged landscape, and gets more swaps for each five of them.
_RUGGED = 15
_MOST_RUGGED = 30
_STAGES = 16
# A run gives way to other jobs only after this much work, so a short one is a single piece.
_PIECE = 0.1 * SECOND
_MOST_UNITS = 1000  # among which the value is shared, to say what one unit is worth
# As shares of what a unit is worth: the first temperature, and how far ahead each chain looks.
_FIRST_TEMPERATURE = 0.02
_LEADS = (0.5, 0.1)
_SWAPPED = 30  # the givers and the takers that tables of gains pair up
# The share of worsening moves that is taken, from the first stage to the last.
_HOT = 0.06
_COLD = 0.002
_THREADED_MOVES = 500
_THREADED_EDGES = 30_000
# More edges are not indexed by target, and of more sources only the most promising are drawn.
_INDEXED_EDGES = 3_000_000
_PROMISING = 4_000


def _neighbours(search: Search, feasible: FeasibleSet, x: Floats) -> Neighbours:
    form = search.scenarios.form
    movable = feasible.upper > feasible.lower
    anywhere = np.flatnonzero(movable)
    if len(anywhere) > _PROMISING:
        gains = search.gains(x).table(movable.astype(float)) @ search.relaxed.shares
        densities = gains / (feasible.cost + 1e-9)
        anywhere = anywhere[np.argsort(-densities[anywhere], kind="stable")[:_PROMISING]]
    if len(form.target) > _INDEXED_EDGES:
        return Neighbours(form, np.zeros(0, np.int64), np.zeros(0, np.int64), anywhere)
    groups = form.groups[movable[form.groups[:, SOURCE]]]
    group, target, _ = edge_places(form._replace(groups=groups))
    by_target = groups[group, SOURCE][np.argsort(target, kind="stable")]
    start = starts(np.bincount(target, minlength=len(form.weight)))
    return Neighbours(form, start, by_target, anywhere)


def _swap_by_tables(search: Search, questions: int) -> None:
    """Where each question is dear: try the swaps that two tables of gains say are best."""
    feasible = search.feasible_set
    shares = search.relaxed.shares
    price = feasible.cost + 1e-9
    while questions > 0 and search.best is not None and not search.done:
        x = search.best
        gains = search.gains(x)
        one_more = gains.table((x < feasible.upper).astype(float))
        one_fewer = gains.table(-(x > feasible.lower).astype(float))
        questions -= 2
        takers = np.argsort(-(one_more @ shares) / price, kind="stable")[:_SWAPPED]
        used = np.flatnonzero(x > feasible.lower)
        givers = used[np.argsort((-one_fewer @ shares / price)[used], kind="stable")[:_SWAPPED]]
        hopes = search.scenarios.score(gains.values + one_fewer[givers, None] + one_more[takers])
        promising = (hopes > search.incumbent.value).sum()
        for pair in np.argsort(-hopes, axis=None, kind="stable")[:promising]:
            if questions <= 0 or search.best is not x:
                break
            trial = x.copy()
            trial[givers[pair // len(takers)]] -= 1
            trial[takers[pair % len(takers)]] += 1
            if feasible.holds(trial):
                search.score(trial)
                questions -= 1
        if search.best is x:
            return


class _Annealing:
    """Chains that start from one plan, and stay within the `feasible` set."""

    def __init__(self, search: Search, feasible: FeasibleSet, plan: Floats, effort: float) -> None:
        self._search = search
        self._feasible = feasible
        scenarios = search.scenarios
        best = search.incumbent
        placed = plan - search.feasible_set.lower
        value = best.value or min(best.bound, scenarios.score(scenarios.values(feasible.upper)))
        self.unit_worth = value / max(min(placed.sum(), _MOST_UNITS), 1)
        # Steps of several units help with large plans and returns that do not diminish.
        stride = max(placed.max() / (4 if scenarios.diminishing else 1), 1.0)
        self._steps = search.strides._replace(upper=feasible.upper, stride=float(stride))
        self._neighbours = _neighbours(search, feasible, plan)

        takers = int(np.count_nonzero(feasible.upper > feasible.lower))
        choices = takers * min(int(np.count_nonzero(placed)) + 1, _MOST_GIVERS)
        if scenarios.count >= _RUGGED:
            choices *= 1 + min(scenarios.count, _MOST_RUGGED) // 5
        # In each stage.
        self._moves = int(effort * (_MOVES_PER_CHOICE * choices) / _STAGES) + 1
        has_formulas = scenarios.curves and not scenarios.curves.piecewise
        self._work_per_edge = _WORK_PER_FORMULA if has_formulas else _WORK_PER_EDGE
        self._work = int(effort * _WORK / _STAGES * (_WORK_PER_EDGE / self._work_per_edge)) + 1

        temperature = _FIRST_TEMPERATURE * self.unit_worth
        self._chains = [
            Chain(plan.copy(), np.array([best.value]), np.array([temperature]), seed)
            for seed in search.rng.integers(1, 2**31 - 1, (_CHAINS, 1))
        ]
        self._plans = [plan] * _CHAINS
        self._visited = np.zeros(_CHAINS)

    def stage(self, uphill: float) -> None:
        """All chains at one share of worsening moves. Their best plans are offered."""
        search = self._search
        is_long = self._moves > _THREADED_MOVES or search.scenarios.edges > _THREADED_EDGES
        threaded = is_long and not search.scenarios.functions
        try:
            in_threads(lambda number: self._run(number, uphill), range(_CHAINS), threaded)
        finally:
            count_work(self._work_per_edge * self._visited.max())  # the chains run side by side
            for chain in self._chains:
                if chain.best_score[0] > search.incumbent.value:
                    search.score(chain.best_plan)

    def _run(self, number: int, uphill: float) -> None:
        search = self._search
        feasible = self._feasible
        # Starting afresh each time also clears the tracker's rounding errors.
        tracker = search.scenarios.track(self._plans[number])
        activity = apply(feasible.rows, self._plans[number])
        rows = Rows(feasible.rows, activity - feasible.row_lower, feasible.row_upper - activity)
        landscape = self._landscape(number, tracker.values)
        moves_left = self._moves
        pause = 0
        while moves_left and pause < self._work and search.clock.remaining > 0:
            pause = min(pause + greedy_plans.PAUSE, self._work)
            moves_left -= anneal(
                tracker,
                self._steps,
                search.feasible_set.lower,
                rows,
                self._neighbours,
                landscape,
                self._chains[number],
                uphill,
                moves_left,
                pause,
            )
        self._plans[number] = tracker.x
        self._visited[number] = tracker.work[0]

    def _landscape(self, number: int, values: Floats) -> Landscape:
        scenarios = self._search.scenarios
        tail = scenarios.tail
        if tail:
            edge = float(values[tail.shares(values) > 0].max())
            return Landscape(self.unit_worth, edge, tail.probabilities / tail.share)
        lead = max(self.unit_worth * _LEADS[number], scenarios.grain or 0.0)
        return Landscape(lead, 0.0, np.zeros(0))


def improve(search: Search, effort: float = 1.0) -> None:
    """Anneal from the search's best plan, for a fixed amount of work."""
    run(_cooling(search, effort), uses_spare_time=True)


def _cooling(search: Search, effort: float) -> Pieces:
    if search.scenarios.remote:
        _swap_by_tables(search, int(effort * 2 * _WORK / search.scenarios.edges))
        return
    feasible = fixed_by_prices(search)
    if search.best is None or feasible is None or not feasible.units:
        return
    annealing = _Annealing(search, feasible, search.best, effort)
    if not annealing.unit_worth:
        return
    schedule = np.geomspace(_HOT, _COLD, _STAGES).tolist()
    if search.scenarios.edges > _INDEXED_EDGES:  # each stage takes a pass over the edges to begin
        schedule = schedule[-1:]
    next_pause = search.clock.work + _PIECE
    for uphill in schedule:
        annealing.stage(uphill)
        if search.done:
            return
        if search.clock.work >= next_pause:
            yield Pause(is_catching_up=True)  # a chain finds its best plans once it is cold
            next_pause = search.clock.work + _PIECE


def _suits_a_long_run(search: Search) -> bool:
    return counts_units(search) and not is_maximal_covering(search)


swaps = Step("annealing", counts_units, _cooling)
# With a better plan from a short run, prices rule out more sources for this long one.
more_swaps = Step("annealing", _suits_a_long_run, _cooling, share=0.75)
