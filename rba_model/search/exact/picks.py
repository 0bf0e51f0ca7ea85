"""A proof for few whole units and many scenarios: look, depth first, for a plan that reaches a
goal in every scenario. If there is none, the goal is a bound.

Cut each marginal gain off at its scenario's deficit, and divide by that. By submodularity the
picks that are left must then sum to 1 in each scenario, and so in any weighted mean of them.

>>> import numpy as np, rba_model as rba
>>> p = np.random.default_rng(0).random((12, 12, 20)) ** 8
>>> rba.Problem(rba.Finite(map(rba.Bipartite, p)), 3).solve("exact").status
'optimal'
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, apply, owners
from ...base.jit import helper, lean_kernel, subroutine
from ...base.tolerances import LEVEL_TOLERANCE, ROUNDING
from ...core.influence import form as forms
from ...core.limits.feasible_set import FeasibleSet
from ...core.master.goals import Goal
from ..state import Search
from ..steps import as_step

_REWEIGHTINGS = 6
# Gains are updated by subtraction, so each deficit is lessened by this share of all that there is.
_SLOP = 1e-12
_ENOUGH = 1 - 1e-9
# In table entries visited. A first goal that takes more than its share shows the rest is hopeless.
WORK, _PAUSE, _FIRST_SHARE = 1_500_000_000, 20_000_000, 0.06
_MOST_PICKS, _MOST_ENTRIES, _FEWEST_SCENARIOS = 60, 10_000_000, 4
# The entries of `Path.tally`, and the reasons for which the kernel returns.
DEPTH, SPENT = range(2)
EXHAUSTED, REACHED, PAUSED = range(3)
# A node's `options` before it is opened, and after its plan has been reported.
_NEW, _REPORTED = -1, -2


class Edges(NamedTuple):
    """By source, and then by target."""

    start: Ints
    head: Ints
    chance: Floats
    back: Ints
    tail: Ints
    back_chance: Floats
    weight: Floats
    scenario: Ints  # per target
    cost: Floats
    caps: Floats  # the side constraints that more units can only break


class Path(NamedTuple):
    """From the root to the present node. Up to `options`, each has a row for each depth."""

    gains: Floats
    values: Floats
    shares: Floats
    room: Floats  # per source, the units that may still be picked
    spent: Floats
    slack: Floats  # per cap
    undo: Floats  # what `miss` was before the last pick
    children: Ints
    tried: Ints
    options: Ints
    miss: Floats  # per target
    tally: Ints
    deficit: Floats
    scratch: Floats
    order: Ints


@subroutine
def _rank(worth: Floats, cost: Floats, free: Ints, order: Ints, keys: Floats) -> int:
    """The useful sources by falling worth for their cost. Returns their number."""
    count = 0
    for s in free:
        if worth[s] > 0:
            key, place = worth[s] / max(cost[s], 1e-200), count
            while place and keys[place - 1] < key:
                keys[place], order[place] = keys[place - 1], order[place - 1]
                place -= 1
            keys[place], order[place] = key, s
            count += 1
    return count


@helper
def _pack(
    worth: Floats, cost: Floats, room: Floats, ranked: Ints, spare: float, taken: Floats
) -> tuple[float, float]:
    """The fractional knapsack's total, and the worth for its cost of the last source that fits."""
    total = 0.0
    for s in ranked:
        taken[s] = min(room[s], spare / cost[s]) if cost[s] else room[s]
        total, spare = total + taken[s] * worth[s], spare - taken[s] * cost[s]
        if spare <= 1e-11 * cost[s] and cost[s]:
            return total, worth[s] / cost[s]
    return total, 0.0


@subroutine
def _mean_suffices(edges: Edges, path: Path, free: Ints, spare: float) -> bool:
    """Whether every weighted mean that is tried can still reach 1. Rules sources out on the way."""
    depth, deficit, cost, order = path.tally[DEPTH], path.deficit, edges.cost, path.order[1]
    gains, shares, room = path.gains[depth], path.shares[depth], path.room[depth]
    mean, keys, taken = path.scratch[0], path.scratch[1], path.scratch[2]
    for _ in range(_REWEIGHTINGS):
        total = 0.0
        for s in range(len(mean)):
            mean[s] = taken[s] = 0.0
        for k in range(len(deficit)):
            if deficit[k] > 0:
                total, short, own = total + shares[k], deficit[k], gains[k]
                share = shares[k] / short
                for s in range(len(mean)):
                    mean[s] += share * min(own[s], short)
        for s in free:
            mean[s] = mean[s] / total if room[s] else 0.0
        count = _rank(mean, cost, free, order, keys)
        most, rate = _pack(mean, cost, room, order[:count], spare, taken)
        path.tally[SPENT] += len(deficit) * len(mean) // 4 + count * count // 4
        if most < _ENOUGH:
            return False
        used = 0
        for s in order[:count]:
            used += taken[s] > 0
        for s in free:
            if most + mean[s] - rate * cost[s] < _ENOUGH:
                room[s] = 0
        for k in range(len(deficit)):
            if deficit[k] > 0:
                reach = 0.0
                for s in order[:used]:
                    reach += taken[s] * min(gains[k, s], deficit[k])
                shares[k] = shares[k] / total * math.exp(-0.8 * min(reach / deficit[k], 3.0)) + 1e-5
    return True


@subroutine
def _open(edges: Edges, path: Path, spare: float) -> int:
    """List the node's children, from the scenario that has the fewest. Returns their number."""
    depth, deficit, cost, count = path.tally[DEPTH], path.deficit, edges.cost, 0
    room, children, order = path.room[depth], path.children[depth], path.order[1]
    for s in range(len(room)):
        if cost[s] > spare:
            room[s] = 0
        for row in range(len(edges.caps)):
            if edges.caps[row, s] > path.slack[depth, row]:
                room[s] = 0
        if room[s]:
            path.order[0, count] = children[count] = s
            count += 1
    free, fewest = path.order[0, :count], count
    if path.options[depth] == _REPORTED:  # some rule refused this plan, but may allow a larger
        return count
    if not _mean_suffices(edges, path, free, spare):
        return 0
    worth, keys, taken = path.scratch[0], path.scratch[1], path.scratch[2]
    for k in range(len(deficit)):
        if deficit[k] > 0 and fewest > 1:
            for s in free:
                worth[s] = min(path.gains[depth, k, s] / deficit[k], 1.0) if room[s] else 0.0
            count, first = _rank(worth, cost, free, order, keys), 0
            while first < fewest and (
                _pack(worth, cost, room, order[first:count], spare, taken)[0] >= _ENOUGH
            ):
                first += 1
            path.tally[SPENT] += 2 * len(free) + count * count // 4 + 10 * first
            if first < fewest:
                fewest = first
                for i in range(first):
                    children[i] = order[i]
    return fewest


@subroutine
def _pick(edges: Edges, path: Path, s: int) -> None:
    path.tally[DEPTH] += 1
    depth = path.tally[DEPTH]
    gains = path.gains[depth]
    for k in range(len(gains)):
        before, after = path.gains[depth - 1, k], gains[k]
        for other in range(len(before)):
            after[other] = before[other]
        path.values[depth, k] = path.values[depth - 1, k] + before[s]
        path.shares[depth, k] = path.shares[depth - 1, k]
    for other in range(len(edges.cost)):
        path.room[depth, other] = path.room[depth - 1, other] - (other == s)
    for row in range(len(edges.caps)):
        path.slack[depth, row] = path.slack[depth - 1, row] - edges.caps[row, s]
    path.spent[depth], path.options[depth] = path.spent[depth - 1] + edges.cost[s], _NEW
    for e in range(edges.start[s], edges.start[s + 1]):
        t = edges.head[e]
        path.undo[depth, e - edges.start[s]] = path.miss[t]
        gained = edges.weight[t] * path.miss[t] * edges.chance[e]
        if gained > 0:
            path.miss[t] *= 1 - edges.chance[e]
            for b in range(edges.back[t], edges.back[t + 1]):
                gains[edges.scenario[t], edges.tail[b]] -= gained * edges.back_chance[b]
            path.tally[SPENT] += 4 + 2 * (edges.back[t + 1] - edges.back[t])
    path.tally[SPENT] += gains.size // 4


@lean_kernel
def _descend(edges: Edges, path: Path, needed: Floats, budget: float, work: int) -> int:
    """Go on from the present node. A higher goal or a lower budget leaves all so far valid."""
    tally = path.tally
    while tally[SPENT] < work:
        depth = tally[DEPTH]
        if path.options[depth] < 0:
            short, spare = False, budget - path.spent[depth]
            for k in range(len(needed)):
                path.deficit[k] = needed[k] - path.values[depth, k]
                short |= path.deficit[k] > 0
            if not short and spare >= 0 and path.options[depth] == _NEW:
                path.options[depth] = _REPORTED
                return REACHED
            path.options[depth], path.tried[depth] = _NEW if short else _REPORTED, 0
            path.options[depth] = _open(edges, path, spare) if spare >= 0 else 0
        if path.tried[depth] < path.options[depth]:
            _pick(edges, path, path.children[depth, path.tried[depth]])
        elif depth == 0:
            return EXHAUSTED
        else:  # the later siblings do without any more of this source
            s = path.children[depth - 1, path.tried[depth - 1]]
            for e in range(edges.start[s], edges.start[s + 1]):
                path.miss[edges.head[e]] = path.undo[depth, e - edges.start[s]]
            path.room[depth - 1, s], tally[DEPTH] = 0, depth - 1
            path.tried[depth - 1] += 1
    return PAUSED


def _plans(search: Search) -> FeasibleSet:
    """For a cover, only those that cost no more than the best."""
    feasible = search.feasible_set
    if search.level is None:
        return feasible
    cheaper = feasible.with_budget(min(search.incumbent.cost, feasible.budget))
    return cheaper.narrowed(feasible.lower, feasible.upper)


class _Picks:
    def __init__(self, search: Search) -> None:
        self._search, self._feasible = search, (feasible := _plans(search))
        form, found = search.scenarios.form, forms.linear_hazards(search.scenarios.form)
        assert found
        chances = found[0]
        chances.data = -np.expm1(-chances.data)
        self._capped = (feasible.rows >= 0).all(axis=1) & (not feasible.indicators)
        own, back = (
            (each.indptr.astype(np.int64), each.indices.astype(np.int64), each.data)
            for each in (chances, chances.tocsc())
        )
        targets = (form.weight, owners(form.target_start))
        self._edges = Edges(*own, *back, *targets, feasible.cost, feasible.rows[self._capped])
        self._miss = np.exp(-forms.exposures(form, feasible.lower))
        self._gains = (found[1].multiply(self._miss).tocsr() @ chances.T).toarray()
        self._slop = _SLOP * (np.abs(search.scenarios.values(feasible.lower)) + self._gains.max(1))
        self.spent = 0

    def _root(self) -> Path:
        feasible, (scenarios, sources) = self._feasible, self._gains.shape
        depths, caps = int(feasible.units * (1 + 1e-9)) + 2, self._edges.caps
        slack = feasible.row_upper[self._capped] - apply(caps, feasible.lower)
        at_root = (
            self._gains,
            self._search.scenarios.values(feasible.lower),
            self._search.relaxed.shares + 0.1 / scenarios,
            feasible.upper - feasible.lower,
            feasible.spend(feasible.lower),
            slack + 1e-9 * (1 + np.abs(feasible.row_upper[self._capped])),
            np.zeros(np.diff(self._edges.start).max()),
            np.zeros(sources, np.int64),
            0,
            _NEW,
        )
        rows = (np.repeat(np.asarray(each)[None], depths, axis=0) for each in at_root)
        spaces = np.zeros(scenarios), np.zeros((3, sources)), np.zeros((2, sources), np.int64)
        return Path(*rows, self._miss.copy(), np.array([0, self.spent]), *spaces)  # type: ignore[call-arg]

    def _aim(self, least: float) -> tuple[float, float, float]:
        """The value and the budget of a plan whose objective, as a gain, is `least` or more and
        beats the best by the gap; and the bound if there is no such plan."""
        search, feasible = self._search, self._feasible
        now = search.goal.sense * search.incumbent.objective
        aim = max(least, now + 0.98 * search.gap * abs(now))
        if search.level is None:
            grain = search.scenarios.grain or 0.0
            aim = max(math.floor(aim / grain), round(now / grain)) * grain + grain if grain else aim
            return aim, feasible.budget, aim - grain
        budget = math.ceil(-aim) - 1 if feasible.whole_costs else -aim
        return search.level * (1 - LEVEL_TOLERANCE), budget, budget + feasible.whole_costs

    def settle(self, least: float, work: float) -> bool:
        """Find the best plan that reaches `least`, or prove that none does, unless work runs
        out."""
        search, path = self._search, self._root()
        while self.spent < work and not search.done:
            value, budget, bound = self._aim(least)
            budget += 2 * ROUNDING * abs(budget)
            end = _descend(self._edges, path, value - self._slop, budget, self.spent + _PAUSE)
            depth, spent = path.tally.tolist()
            search.clock.work += spent - self.spent
            self.spent = spent
            if end == EXHAUSTED:
                search.tighten(bound)
                return True
            if end == REACHED:
                picks = path.children[np.arange(depth), path.tried[:depth]]
                search.score(self._feasible.lower + np.bincount(picks, None, len(self._edges.cost)))
                self.spent = path.tally[SPENT] = self.spent + 100_000
        return False


def can_pick(search: Search) -> bool:
    scenarios, plain_goal = search.scenarios, search.level is not None or search.goal == Goal()
    usual = scenarios.linear and not (scenarios.tail or scenarios.curves or scenarios.remote)
    if not (search.integer and plain_goal and usual and search.best is not None):
        return False
    picks, sources = _plans(search).units, len(search.feasible_set.cost)
    small = (picks + 2) * scenarios.count * sources <= _MOST_ENTRIES and sources <= 3_000
    return bool(scenarios.edges) and picks <= _MOST_PICKS and small


def prove(search: Search, work: float, first_share: float = _FIRST_SHARE) -> None:
    """Lower goals cost far more to refute, so this comes down to the best plan's in steps."""
    picks, sense, best = _Picks(search), search.goal.sense, search.incumbent
    for share, allowed in ((0.5, first_share), (0.2, 5 * first_share), (0.0, 1.0)):
        open_ = sense * (best.bound - best.objective)
        least = sense * best.objective + share * (open_ if math.isfinite(open_) else 0.0)
        if not picks.settle(least, min(allowed, 1.0) * work):
            return


def _beats_a_milp(search: Search) -> bool:
    many = search.scenarios.count >= _FEWEST_SCENARIOS and search.separation.complete
    return many and not search.feasible_set.indicators and can_pick(search)


@as_step("pick search", when=_beats_a_milp)
def pick_search(search: Search, effort: float) -> None:
    prove(search, effort * WORK)
