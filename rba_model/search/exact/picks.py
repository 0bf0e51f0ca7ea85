"""The step that proves a bound for few whole units and many scenarios.

`pick_tree.py` either finds a plan that reaches a goal, or shows that the goal is a bound. This file
sets it up, and chooses the goals.

>>> import numpy as np, rba_model as rba
>>> p = np.random.default_rng(0).random((12, 12, 20)) ** 8
>>> rba.Problem(rba.Finite(map(rba.Bipartite, p)), 3).solve("exact").status
'optimal'
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Floats, apply, owners
from ...base.tolerances import LEVEL_TOLERANCE, ROUNDING
from ...core.influence import form as forms
from ...core.influence import valuing
from ...core.limits.feasible_set import FeasibleSet
from ...core.master.goals import Goal
from ..state import Search
from ..steps import as_step
from .pick_tree import DEPTH, EXHAUSTED, NEW, PADDING, REACHED, WORK_DONE, Edges, Path, descend

# The work allowed, that between two looks at the clock, and that of scoring a plan. All are in
# table entries visited.
WORK = 1_500_000_000
_PAUSE = 20_000_000
_SCORING_WORK = 100_000
# A first goal that takes more than this share of the work shows that the rest is hopeless.
_FIRST_SHARE = 0.06
# A goal is set a little inside the wanted gap, so that rounding cannot leave it open.
_GAP_SHARE = 0.98

# The search keeps a table of gains for each depth, and sorts sources by insertion.
_MOST_PICKS = 60
_MOST_ENTRIES = 10_000_000
_MOST_SOURCES = 3_000
# With fewer scenarios than this, a MILP does better.
_FEWEST_SCENARIOS = 4
# At the root, this part of an even share is added to those from the relaxation.
_EVEN_PART = 0.1

# Gains are updated by subtraction, so each deficit is lessened by this share of all that there is.
_SLOP = 1e-12


def _plans(search: Search) -> FeasibleSet:
    """The plans to search. For a cover, only those that cost no more than the best."""
    feasible = search.feasible_set
    if search.level is None:
        return feasible
    cheaper = feasible.with_budget(min(search.incumbent.cost, feasible.budget))
    return cheaper.narrowed(feasible.lower, feasible.upper)


class _Aim(NamedTuple):
    """The plan to look for, and the bound if there is no such plan."""

    value: float
    budget: float
    bound: float


class _Picks:
    def __init__(self, search: Search) -> None:
        feasible = _plans(search)
        self._search = search
        self._feasible = feasible
        self._work_done = 0

        form = search.scenarios.form
        linear = forms.linear_hazards(form)
        assert linear
        chances, weights = linear
        chances.data = -np.expm1(-chances.data)  # they came as hazards
        by_target = chances.tocsc()
        # Other rules are left to `search.score`, which refuses a plan that breaks one.
        self._is_cap = np.all(feasible.rows >= 0, axis=1)
        if feasible.indicators:
            self._is_cap = np.zeros(len(feasible.rows), bool)
        self._edges = Edges(
            start=chances.indptr.astype(np.int64),
            head=chances.indices.astype(np.int64),
            chance=chances.data,
            back_start=by_target.indptr.astype(np.int64),
            tail=by_target.indices.astype(np.int64),
            back_chance=by_target.data,
            weight=form.weight,
            scenario=owners(form.target_start),
            cost=feasible.cost,
            caps=feasible.rows[self._is_cap],
        )
        self._miss = np.exp(-valuing.exposures(form, feasible.lower))
        self._gains = (weights.multiply(self._miss).tocsr() @ chances.T).toarray()
        self._slop = _SLOP * (np.abs(search.scenarios.values(feasible.lower)) + self._gains.max(1))

    def _root(self) -> Path:
        """The path that holds only the least plan."""
        search = self._search
        feasible = self._feasible
        scenarios, sources = self._gains.shape
        depths = int(feasible.units * (1 + PADDING)) + 2
        cap_limits = feasible.row_upper[self._is_cap]
        slack = cap_limits - apply(self._edges.caps, feasible.lower)

        def at_every_depth(row: Array) -> Array:
            return np.repeat(row[None], depths, axis=0)

        return Path(
            gains=at_every_depth(self._gains),
            values=at_every_depth(search.scenarios.values(feasible.lower)),
            shares=at_every_depth(search.relaxed.shares + _EVEN_PART / scenarios),
            room=at_every_depth(feasible.upper - feasible.lower),
            spent=np.full(depths, feasible.spend(feasible.lower)),
            slack=at_every_depth(slack + PADDING * (1 + np.abs(cap_limits))),
            undo=np.zeros((depths, np.diff(self._edges.start).max())),
            children=np.zeros((depths, sources), np.int64),
            child_count=np.full(depths, NEW, np.int64),
            tried=np.zeros(depths, np.int64),
            miss=self._miss.copy(),
            deficit=np.zeros(scenarios),
            tally=np.array([0, self._work_done]),
            free=np.zeros(sources, np.int64),
            worth=np.zeros(sources),
            ranked=np.zeros(sources, np.int64),
            sort_keys=np.zeros(sources),
            taken=np.zeros(sources),
        )

    def _aim(self, least: float) -> _Aim:
        """A plan whose objective is `least` or more, and beats the best by the gap. Objectives are
        signed here so that more is better, which makes a cover's the negative of its cost."""
        search = self._search
        best = search.goal.sense * search.incumbent.objective
        wanted = max(least, best + _GAP_SHARE * search.gap * abs(best))
        if search.level is None:
            grain = search.scenarios.grain
            if not grain:
                return _Aim(wanted, self._feasible.budget, bound=wanted)
            # Every value is a multiple of the grain, so the next one up is asked for.
            value = max(math.floor(wanted / grain), round(best / grain)) * grain + grain
            return _Aim(value, self._feasible.budget, bound=value - grain)
        level = search.level * (1 - LEVEL_TOLERANCE)
        if self._feasible.whole_costs:
            budget = math.ceil(-wanted) - 1
            return _Aim(level, budget, bound=budget + 1)
        return _Aim(level, -wanted, bound=-wanted)

    def settle(self, least: float, work_limit: float) -> bool:
        """Find the best plan that reaches `least`, or prove that none does. Returns whether that
        was done before the work ran out."""
        search = self._search
        path = self._root()
        while self._work_done < work_limit and not search.done:
            aim = self._aim(least)
            needed = aim.value - self._slop
            budget = aim.budget + 2 * ROUNDING * abs(aim.budget)
            outcome = descend(self._edges, path, needed, budget, self._work_done + _PAUSE)
            work_done = int(path.tally[WORK_DONE])
            search.clock.work += work_done - self._work_done
            self._work_done = work_done
            if outcome == EXHAUSTED:
                search.tighten(aim.bound)
                return True
            if outcome == REACHED:
                search.score(self._plan_at(path))
                self._work_done += _SCORING_WORK
                path.tally[WORK_DONE] = self._work_done
        return False

    def _plan_at(self, path: Path) -> Floats:
        depth = path.tally[DEPTH]
        picks = path.children[np.arange(depth), path.tried[:depth]]
        return self._feasible.lower + np.bincount(picks, minlength=len(self._edges.cost))


def can_pick(search: Search) -> bool:
    """Whether the proof holds for this search, and its tables are small enough."""
    scenarios = search.scenarios
    has_plain_goal = search.level is not None or search.goal == Goal()
    is_submodular = scenarios.linear and not (scenarios.tail or scenarios.curves)
    if not (search.integer and has_plain_goal and is_submodular):
        return False
    if scenarios.remote or search.best is None or not scenarios.edges:
        return False
    picks = _plans(search).units
    sources = len(search.feasible_set.cost)
    entries = (picks + 2) * scenarios.count * sources
    return picks <= _MOST_PICKS and entries <= _MOST_ENTRIES and sources <= _MOST_SOURCES


def prove(search: Search, work: float, first_share: float = _FIRST_SHARE) -> None:
    """Lower goals cost far more to refute, so this comes down to the best plan's in steps."""
    picks = _Picks(search)
    sense = search.goal.sense
    best = search.incumbent
    # The share of the gap that each goal leaves open, and the share of the work allowed until then.
    for gap_share, work_share in ((0.5, first_share), (0.2, 5 * first_share), (0.0, 1.0)):
        least = sense * best.objective
        open_gap = sense * (best.bound - best.objective)
        if math.isfinite(open_gap):
            least += gap_share * open_gap
        if not picks.settle(least, min(work_share, 1.0) * work):
            return


def _beats_a_milp(search: Search) -> bool:
    separation = search.separation
    # A sample that is still growing would make a proof on it obsolete.
    is_worth_a_proof = separation.complete or not separation.sampled
    has_many_scenarios = search.scenarios.count >= _FEWEST_SCENARIOS and is_worth_a_proof
    return has_many_scenarios and not search.feasible_set.indicators and can_pick(search)


@as_step("pick search", when=_beats_a_milp)
def pick_search(search: Search, effort: float) -> None:
    prove(search, effort * WORK)
