"""Branch and bound on the adversary's prices and on the planner's options.

The package's docstring has the outline, and `nodes.py` bounds one node. Each feasible plan that
beats the best lies, with its own prices, in a node that is open or in one that was set aside. So
the highest bound of all those nodes, or else the best plan's objective, is a bound for the problem
at every moment.

A *visit* takes the open node with the highest bound and tunes it. The node is then set aside if its
bound is close enough to the best plan. Otherwise its prices are split if their range is what holds
the bound up, or one source's options are split if tuning has stalled, or it goes back as it is.

>>> import numpy as np, rba_model as rba
>>> p = np.random.default_rng(0).random((30, 200)) ** 20
>>> rba.Problem(rba.Outages(rba.Bipartite(p), 2), 5).solve(gap=0.01).gap < 0.05
True
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats
from ...base.tolerances import MARGIN
from ..primal.exchanges import Exchanges, suits_exchanges
from ..slices import Pause, Pieces
from ..state import Search
from .nodes import FIRST_STEP_SIZE, LEAST_STEP_SIZE, Lagrangian, Node, Pass

# A node is set aside once its bound is within this share of the wanted gap. Until there is a plan,
# it aims to lose its bound over this divisor.
_SHARE_OF_GAP = 0.98
_BLIND_DIVISOR = 20

# A node has stalled if a visit takes less than this share off its excess.
_STALLED = 0.05
# Its prices are split if their range accounts for this share of its excess.
_WIDE = 0.25
_WIDE_IF_STALLED = 0.1
# A stall shrinks the step size by this factor, and a split of options restores some of it.
_STEP_SHRINK = 0.6
_LEAST_STEP_SIZE_AFTER_SPLIT = FIRST_STEP_SIZE / 3
# In the choice of a source to branch on, its mean spend counts this much, to break ties.
_SPEND_TIE_BREAK = 1e-3

# Visits come in ever longer runs. The tree has settled once a run leaves this share of its gap.
_FIRST_VISITS = 20
_VISITS_GROWTH = 1.5
_SETTLED = 0.92
# It then begins again with narrower duality gaps, if they make up this share of what is left.
_DUALITY_GAP_SHARE = 0.25

# A bound that falls by this share is worth waiting for.
_NOTABLE = 2e-3

# With more numbers than this in its open nodes, the tree stops growing.
_MOST_ENTRIES = 100_000_000
_ENTRIES_PER_SOURCE = 5  # a node's first and last option, its depth, and its mean units and use


class _OpenNode(NamedTuple):
    """An entry of a heap that gives the highest bound first, and of equals the oldest."""

    minus_bound: float
    serial: int
    node: Node


class AttackTree:
    """Bounds and objectives are gains here, so those of a cover are minus its costs."""

    def __init__(self, search: Search, plan: Floats) -> None:
        """`plan` is a typical one, by which the adversary's moves are sized."""
        self._search = search
        self._best = search.overall
        self._feasible = search.overall.feasible_set
        self._lagrangian = Lagrangian(search, plan)
        self._options = self._lagrangian.options
        self._sources = np.arange(len(plan))

        self._grain = search.separation.grain()

        self._serials = itertools.count()
        self._open: list[_OpenNode] = []
        self._closed = -math.inf  # the highest bound of any node that was set aside
        self._unrounded: list[float] = []  # the tree's bound after each visit
        root = self._lagrangian.root()
        self._node_size = sum(map(len, root.pivots)) + _ENTRIES_PER_SOURCE * len(plan)
        self._push(root)

    def pieces(self) -> Pieces:
        """Grow the tree until it settles, narrow the duality gaps if they matter, and go on."""
        visits: float = _FIRST_VISITS
        gap_before = math.inf
        while True:
            node = yield from self._grow(visits)
            if node is None:
                return
            gap = node.bound - self._incumbent()
            if gap > _SETTLED * gap_before or not self._open:
                break
            gap_before = gap
            visits *= _VISITS_GROWTH
        if node.duality_gap > _DUALITY_GAP_SHARE * gap:
            self._begin_again(node)
        yield from self._grow(math.inf)

    def _begin_again(self, node: Node) -> None:
        """Freeze this node's heavy pivots. That changes the plans' prices, so no node is kept."""
        self._lagrangian.freeze_heavy_pivots(node)
        self._open.clear()
        self._closed = -math.inf
        self._push(self._lagrangian.root(start_from=node))

    def _grow(self, visits: float) -> Generator[Pause, None, Node | None]:
        """Make up to so many visits. Returns the last node that was taken, as it was before.

        A limited number is asked for only until the tree has settled, while its bound falls fast.
        """
        node = None
        while self._open and visits > 0 and len(self._open) * self._node_size < _MOST_ENTRIES:
            node = heapq.heappop(self._open).node
            visits -= 1
            # A better plan may have been found while the node was waiting.
            successors = self._visit(node) if self._excess(node.bound) > 0 else [node]
            for successor in successors:
                if self._excess(successor.bound) > 0:
                    self._push(successor)
                else:
                    self._set_aside(successor.bound)
            is_behind = self._report_bound() and math.isfinite(visits)
            yield Pause(is_catching_up=is_behind or self._falls_unseen())
        return node

    # The nodes and their bounds.

    def _push(self, node: Node) -> None:
        """Open a node, unless even its cheapest plan is over the budget."""
        least_cost = self._options.cost[self._sources, node.first].sum()
        if least_cost <= self._lagrangian.budget:
            heapq.heappush(self._open, _OpenNode(-node.bound, next(self._serials), node))

    def _set_aside(self, bound: float) -> None:
        self._closed = max(self._closed, bound)

    def _rounded(self, bound: float) -> float:
        """To an objective that a plan could have."""
        goal = self._best.goal
        return goal.sense * goal.rounded(goal.sense * bound, self._feasible, self._grain)

    def _report_bound(self) -> bool:
        """Returns whether another job has a tighter one."""
        highest_open = self._open[0].node.bound if self._open else -math.inf
        self._unrounded.append(max(self._closed, highest_open))
        highest = max(self._rounded(self._unrounded[-1]), self._incumbent())
        if math.isfinite(highest):
            self._best.tighten(self._best.goal.sense * highest)
        return highest > self._best.goal.sense * self._best.bound

    def _falls_unseen(self) -> bool:
        """Whether rounding hides what the latest third of the visits have taken off the bound."""
        earlier = self._unrounded[2 * len(self._unrounded) // 3]
        latest = self._unrounded[-1]
        has_fallen = earlier - latest > _NOTABLE * abs(latest)
        return has_fallen and self._rounded(earlier) == self._rounded(latest)

    def _incumbent(self) -> float:
        """The best plan's objective."""
        if not self._best.has_plan:
            return -math.inf
        return self._best.goal.sense * self._best.objective

    def _excess(self, bound: float) -> float:
        """What a node's bound should lose next. At 0, the node can be set aside."""
        incumbent = self._incumbent()
        if incumbent == -math.inf:
            return abs(bound) / _BLIND_DIVISOR if bound > -math.inf else 0.0
        allowed = _SHARE_OF_GAP * self._search.separation.context.gap * abs(incumbent)
        if self._rounded(bound) <= incumbent + allowed:
            return 0.0
        # A cover's bound may be a small part of its cost, beside which no step would seem to count.
        return min(bound - incumbent - allowed, max(abs(bound), abs(incumbent) / _BLIND_DIVISOR**2))

    # One visit.

    def _visit(self, node: Node) -> list[Node]:
        """Tune the node's bound, and split it if that does more. Returns what takes its place."""
        tuning = self._lagrangian.tuned(node, self._excess)
        last_pass = tuning.passes[-1]

        is_deepened = bool((last_pass.next_depth > node.depth).any())
        progress = node.bound - tuning.best.bound
        has_stalled = not is_deepened and progress < _STALLED * self._excess(node.bound)
        step_size = tuning.best.step_size
        if has_stalled:
            step_size = max(_STEP_SHRINK * step_size, LEAST_STEP_SIZE)
        tuned = replace(
            tuning.best,
            bound=min(tuning.best.bound, node.bound),
            depth=last_pass.next_depth,
            step_size=step_size,
            mean_reply=_mean_reply(node, tuning.passes),
        )
        excess = self._excess(tuned.bound)
        if excess <= 0:
            return [tuned]

        self._search.hints.append(last_pass.units)
        wide_share = _WIDE_IF_STALLED if has_stalled else _WIDE
        if tuning.due_to_prices > wide_share * excess:
            return self._split_prices(tuned, tuned.multipliers)
        # A floor's multiplier cannot help while its range of prices is wide. So the lowest pass may
        # have left it near 0, and only the last pass shows that range's effect.
        if self._lagrangian.has_floors and last_pass.due_to_prices > _WIDE * excess:
            return self._split_prices(tuned, last_pass.multipliers)
        if has_stalled:
            return self._split_options(tuned, tuning.passes)
        return [tuned]

    def _split_prices(self, node: Node, multipliers: Floats) -> list[Node]:
        term = self._lagrangian.widest_term(node.prices, multipliers)
        return [replace(node, prices=half) for half in node.prices.halves(term)]

    def _split_options(self, node: Node, passes: list[Pass]) -> list[Node]:
        """Split one source's options, or close the node if no source has a choice left."""
        splits_up_to = np.cumsum(~self._options.ends_a_cell)
        can_split = splits_up_to[node.first] < splits_up_to[node.last]
        if not can_split.any():
            self._close(node)
            return []

        source = self._least_settled_source(passes, can_split)
        first_above = self._first_option_above(node, source, passes)
        last = node.last.copy()
        last[source] = first_above - 1
        first = node.first.copy()
        first[source] = first_above
        node = replace(node, step_size=max(node.step_size, _LEAST_STEP_SIZE_AFTER_SPLIT))
        return [replace(node, last=last), replace(node, first=first)]

    def _least_settled_source(self, passes: list[Pass], can_split: Flags) -> int:
        """The source whose spend differs most between the replies, or lies between two options."""
        # These are passes × sources.
        chosen = np.array([one_pass.chosen for one_pass in passes])
        units = np.array([one_pass.units for one_pass in passes])
        spends = self._options.cost[self._sources, chosen]
        fractional_units = np.abs(units - self._options.units[self._sources, chosen])

        unsettled_spend = spends.std(axis=0) + fractional_units.mean(axis=0) * self._feasible.cost
        unsettled_spend += _SPEND_TIE_BREAK * spends.mean(axis=0)
        return int(np.argmax(np.where(can_split, unsettled_spend, -1.0)))

    def _first_option_above(self, node: Node, source: int, passes: list[Pass]) -> int:
        """Where a split's upper part begins: near the replies' mean, with neither part empty."""
        first = node.first[source]
        last = node.last[source]
        mean_option = math.ceil(np.mean([one_pass.chosen[source] for one_pass in passes]))
        ends_a_cell = self._options.ends_a_cell
        if first == 0 and ends_a_cell[1:3].any():  # first decide whether the source is used at all
            return 1
        splits = first + 1 + np.flatnonzero(~ends_a_cell[first + 1 : last + 1])
        return int(splits[min(int(np.searchsorted(splits, mean_option)), len(splits) - 1)])

    def _close(self, node: Node) -> None:
        """Set aside a node that cannot be split. If it is one plan, use that plan's worst case."""
        if (node.first < node.last).any():
            self._set_aside(node.bound)
            return
        plan = self._options.units[self._sources, node.first]
        if not self._feasible.holds(plan):
            return
        most_value = self._search.worst_case(plan).attained * (1 + MARGIN)
        goal = self._best.goal
        cost = self._feasible.spend(plan)
        if goal.admits(most_value, cost) and not self._best.is_surely_barred(plan):
            self._set_aside(goal.sense * goal.objective(most_value, cost))


def _mean_reply(node: Node, passes: list[Pass]) -> Floats:
    """Each source's units and use, in which this visit counts as much as all those before it."""
    mean: Floats = np.mean([(one_pass.units, one_pass.use) for one_pass in passes], axis=0)
    if node.mean_reply is None:
        return mean
    return (mean + node.mean_reply) / 2


def suits_the_tree(search: Search) -> bool:
    """Whether the goal and the limits let the tree prove more than the relaxation does."""
    feasible = search.overall.feasible_set
    context = search.separation.context
    is_discrete = feasible.integer or feasible.indicators is not None
    is_bounded = bool(np.isfinite(feasible.upper).all())
    return is_discrete and is_bounded and not context.objective.shifts


def has_attacks(search: Search) -> bool:
    return search.separation.has_attacks and suits_the_tree(search)


def attack_tree(search: Search) -> Pieces:
    """The job. It sizes the tree by the latest hint, or else by the best plan."""
    if search.hints:
        typical_plan = search.hints[-1]
    elif search.overall.plan is not None:
        typical_plan = search.overall.plan
    else:
        typical_plan = search.overall.feasible_set.lower
    tree = AttackTree(search, typical_plan)
    offers_plans = search.level is None and suits_exchanges(search)
    for visits, pause in enumerate(tree.pieces(), start=1):
        # The planner's reply foresees the attack, so it is often a better start than any at hand.
        is_due = visits & (visits - 1) == 0  # after 1, 2, 4 and so on
        if offers_plans and is_due and search.hints:
            search.kept(Exchanges).try_near(search.hints[-1])
        yield pause
