"""Branch and bound on the adversary's prices and on the planner's options.

The relaxation spreads its units thinly, which makes an adversary with a budget look weak. Here the
attack depends on the plan. `priced.py` turns each worst case into a sum over the sources, and the
planner's best reply to such a sum is a knapsack. Floors and side constraints join the sum with
multipliers. Any pivots and any multipliers give a valid bound, so the steps that tune them need no
proof. Every price is covered by branching on its range.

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
from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.tolerances import MARGIN
from ...base.work import OVERHEAD, count_work
from ..slices import GO_ON, Pause, Pieces
from ..state import Search
from .options import Listed, listed, options_of
from .priced import Lines, PricedTerm
from .replies import Bounded, Planner

# Each floor doubles the work of a pass. Leaving one out can only loosen the bound.
_MOST_FLOORS = 2
_PASSES = 8  # on a node, before the next is chosen
_STRIDE = 0.18  # of the pivots, as a share of themselves
_AVERAGING = 0.3  # the weight of the newest reply in the pivots' direction
# A source is looked at more closely once it would be bought at this share of the money's price.
_CONTENDER = 0.9
# A node's price range is split if it accounts for this share of what its bound must lose.
_WIDE, _WIDE_IF_STALLED = 0.25, 0.1
# It has stalled if a visit takes less than this share off that, and is then split in any case.
_STALLED = 0.05
# The tree has settled once a run of visits leaves this share of its gap. It then begins again if
# duality gaps make up a large share of that, and the targets that are not light beside the value
# keep their pivots from there on.
_FIRST_VISITS, _SETTLED = 20, 0.92
_SLACK_SHARE = 0.25
_LIGHT = 0.005
# With more numbers than this in its open nodes, the tree stops growing.
_MOST_ENTRIES = 100_000_000


@dataclass(frozen=True)
class _Node:
    """The plans with options from `first` to `last` and prices from `low` to `high`."""

    bound: float  # on the objective, as a gain
    low: Floats  # per term
    high: Floats
    first: Ints  # per source
    last: Ints
    # Where the next visit starts from.
    depth: Ints  # per source: at how many anchors it is valued
    pivots: list[Floats]  # per term and target
    multipliers: Floats  # per floor and then side constraint, in shares of its size
    stride: float = _STRIDE
    # The part of the bound that is due to duality gaps, and that no branching takes away.
    slack: float = 0.0
    mixture: Floats | None = None  # of the recent replies: each source's units, and its use


@dataclass(frozen=True)
class _Pass:
    """What one choice of pivots and multipliers shows."""

    bound: float
    width: float  # the part of the bound that is due to the ranges of prices
    slack: float
    options: Ints  # per source, the larger that the reply takes
    units: Floats  # per source
    use: Floats  # per source, from 0 to 1
    depth: Ints
    covers: list[Floats]
    multipliers: Floats
    surplus: Floats  # per multiplier, in shares of its size


class AttackTree:
    def __init__(self, search: Search, plan: Floats) -> None:
        """`plan` is a typical one, by which the adversary's moves are sized."""
        self._search = search
        self._best = search.overall
        self._feasible = feasible = search.overall.feasible_set
        self._options = options_of(feasible, float(plan[plan > 0].mean()) if plan.any() else 1.0)
        attacks = search.separation.attacks(plan)
        self._terms = [PricedTerm(attacks, np.arange(len(plan)), self._options, plan)]
        levels: list[float] = []
        for floor in search.overall.floors:
            if floor.separation.has_attacks and floor.level > 0 and len(levels) < _MOST_FLOORS:
                attacks = floor.separation.attacks(plan[floor.positions])
                places = np.full(len(plan), -1)
                places[floor.positions] = np.arange(len(floor.positions))
                self._terms.append(PricedTerm(attacks, places, self._options, plan))
                levels.append(floor.level)
        self._levels = np.array(levels)
        self._by_source = np.array([term.attacks.by_source for term in self._terms])
        self._read_rows(plan)
        # About the size of the value, by which multipliers are scaled.
        self._scale = float(search.scenarios.values(plan).min()) or 1.0

        self._order = itertools.count()
        self._closed = -math.inf  # the highest bound of any node that was set aside
        self._queue: list[tuple[float, int, _Node]] = []
        self._begin(
            depth=np.zeros(len(plan), np.int64),
            pivots=[np.zeros(len(term.attacks.weight)) for term in self._terms],
            multipliers=np.zeros(len(levels) + len(self._row_limits)),
        )

    def _begin(self, depth: Ints, pivots: list[Floats], multipliers: Floats) -> None:
        """With one node, which holds every plan and price."""
        self._closed = -math.inf
        self._queue.clear()
        low = np.zeros(len(self._terms))
        high = np.array([term.highest_price for term in self._terms])
        first = self._options.first
        self._push(
            _Node(math.inf, low, high, first, self._options.last, depth, pivots, multipliers)
        )

    def _read_rows(self, plan: Floats) -> None:
        """The side constraints, as on_units @ x + on_use @ (x > 0) ≥ limits, each of size 1."""
        feasible = self._feasible
        on_use = feasible.indicators.rows if feasible.indicators else np.zeros(feasible.rows.shape)
        limits = np.append(feasible.row_lower, -feasible.row_upper)
        finite = np.isfinite(limits)
        on_units = np.vstack([feasible.rows, -feasible.rows])[finite]
        on_use = np.vstack([on_use, -on_use])[finite]
        sizes = np.abs(limits[finite]) + np.abs(on_units) @ plan + np.abs(on_use) @ (plan > 0)
        sizes[sizes == 0] = 1.0
        self._on_units = on_units / sizes[:, None]
        self._on_use = on_use / sizes[:, None]
        self._row_limits = limits[finite] / sizes

    def _push(self, node: _Node) -> None:
        sources = np.arange(len(node.first))
        if self._options.cost[sources, node.first].sum() <= self._budget():
            heapq.heappush(self._queue, (-node.bound, next(self._order), node))

    def _budget(self) -> float:
        return self._feasible.budget * (1 + 1e-12)

    def _incumbent(self) -> float:
        return self._best.goal.sense * self._best.objective if self._best.has_plan else -math.inf

    def _excess(self, node: _Node) -> float:
        """What the node's bound must lose before it can be set aside."""
        incumbent = self._incumbent()
        if incumbent == -math.inf:  # aim at something, until there is a plan
            return abs(node.bound) / 20 if node.bound > -math.inf else 0.0
        allowed = 0.98 * self._search.separation.context.gap * abs(incumbent)
        return node.bound - incumbent - allowed

    def pieces(self) -> Pieces:
        visits: float = _FIRST_VISITS
        before = math.inf
        while True:
            last = yield from self._grown(visits)
            if last is None:
                return
            gap = last.bound - self._incumbent()
            if gap > _SETTLED * before or not self._queue:
                break
            before = gap
            visits *= 1.5
        if last.slack > _SLACK_SHARE * gap:
            sizes = [self._scale, *self._levels]
            for term, pivot, size in zip(self._terms, last.pivots, sizes):
                term.share_pivots(pivot, _LIGHT * size)
            self._begin(last.depth, last.pivots, last.multipliers)
        yield from self._grown(math.inf)

    def _grown(self, visits: float) -> Generator[Pause, None, _Node | None]:
        """Highest bound first. Returns the last node that was taken."""
        queue = self._queue
        node_size = sum(len(term.attacks.weight) for term in self._terms)
        node_size += 5 * len(self._options.last)
        node = None
        while queue and visits > 0 and len(queue) * node_size < _MOST_ENTRIES:
            node = heapq.heappop(queue)[2]
            visits -= 1
            for part in self._visited(node) if self._excess(node) > 0 else [node]:
                if self._excess(part) > 0:
                    self._push(part)
                else:
                    self._closed = max(self._closed, part.bound)
            highest = max(self._closed, -queue[0][0] if queue else -math.inf, self._incumbent())
            if math.isfinite(highest):
                self._best.tighten(self._best.goal.sense * highest)
            yield GO_ON
        return node

    def _planner(self, node: _Node, options: Listed, lines: list[Lines]) -> tuple[Planner, Floats]:
        """With each term's multiplier."""
        on_floors, on_rows = np.split(self._scale * node.multipliers, [len(self._levels)])
        bonus = (on_rows @ self._on_units)[options.source] * options.units
        is_used = options.option > 0
        bonus += np.where(is_used, (on_rows @ self._on_use)[options.source], 0.0)
        # A row may be missed by a solver's tolerance.
        constant = -float(on_floors.sum() + on_rows @ (self._row_limits - 1e-8))
        weights = np.append(1.0, on_floors / self._levels)
        given = (self._best.goal, self._budget(), options, lines, weights, bonus, constant)
        return Planner(*given), weights

    def _pass(self, node: _Node) -> _Pass:
        count_work(3 * OVERHEAD)
        options = listed(self._options, node.first, node.last, node.depth)
        lines = [
            term.lines(pivot, low, high, options, node.depth)
            for term, pivot, low, high in zip(self._terms, node.pivots, node.low, node.high)
        ]
        planner, weights = self._planner(node, options, lines)
        worst = planner.over_all(node.low, node.high, self._by_source)
        middle = worst
        if not self._by_source.all():
            prices = np.where(self._by_source, worst.prices, (node.low + node.high) / 2)
            middle = planner.at_the_middle(prices)

        taken = middle.reply.taken
        chosen = np.zeros(len(node.first), np.int64)
        chosen[options.source[taken > 0]] = options.option[taken > 0]
        units = np.bincount(options.source, taken * options.units).astype(np.float64)
        used = np.bincount(options.source, np.where(options.option > 0, taken, 0.0))
        slack = float(weights @ [own.duality_gap for own in lines])
        if self._best.goal.level is not None:
            slack /= worst.reply.price or math.inf
        row_surplus = self._on_units @ units + self._on_use @ used - self._row_limits
        return _Pass(
            bound=worst.bound,
            width=worst.bound - middle.bound if worst.bound > -math.inf else 0.0,
            slack=slack,
            options=chosen,
            units=units,
            use=used.astype(np.float64),
            depth=self._deeper(node, options, planner, worst),
            covers=[
                term.coverage(options, taken, attacked)
                for term, attacked in zip(self._terms, middle.attacked)
            ],
            multipliers=node.multipliers,
            surplus=np.append(self._floor_values(lines, worst) / self._levels - 1, row_surplus),
        )

    def _floor_values(self, lines: list[Lines], bounded: Bounded) -> Floats:
        values = []
        for own, price, hit in zip(lines[1:], bounded.prices[1:], bounded.attacked[1:]):
            worth = np.where(hit, own.attacked + price * own.penalty, own.safe)
            values.append(own.constant + price * own.slope + worth @ bounded.reply.taken)
        return np.array(values)

    def _deeper(self, node: _Node, options: Listed, planner: Planner, bounded: Bounded) -> Ints:
        """Value a source at more anchors if an option beyond the known ones is a contender."""
        worth, _ = planner.worth(bounded.prices, bounded.attacked)
        net = worth - _CONTENDER * min(bounded.reply.price, 1e200) * options.cost
        best_net = np.maximum.reduceat(net, options.start[:-1])[options.source]
        anchor = self._options.anchor[options.option]
        guessed = (anchor >= node.depth[options.source]) & (options.option > 0)
        wanted = guessed & ((net >= best_net) | (bounded.reply.taken > 0))
        sources = options.source[wanted]
        depth = node.depth.copy()
        depth[sources] = np.minimum(depth[sources] + 1 + depth[sources] // 2, anchor[wanted] + 1)
        return depth

    def _visited(self, node: _Node) -> list[_Node]:
        """Tune the node's bound for a few passes, and split it if that does more."""
        trial = self._jumped(node)
        best = replace(node, bound=math.inf)
        drifts: list[Floats] = []
        passes: list[_Pass] = []
        while len(passes) < _PASSES:
            shown = self._pass(trial)
            passes.append(shown)
            if shown.bound < best.bound:
                best = replace(trial, bound=shown.bound, slack=shown.slack)
                width = shown.width
            excess = self._excess(replace(best, bound=min(best.bound, node.bound)))
            if excess <= 0 or (len(passes) > 1 and width > 2 * _WIDE * excess):
                break
            trial = self._stepped(trial, shown, drifts)

        deepened = bool((passes[-1].depth > node.depth).any())
        stalled = not deepened and node.bound - best.bound < _STALLED * self._excess(node)
        stride = max(0.6 * node.stride, _STRIDE / 12) if stalled else node.stride
        mixture = np.mean([(each.units, each.use) for each in passes], axis=0)
        best = replace(
            best,
            bound=min(best.bound, node.bound),
            depth=passes[-1].depth,
            stride=stride,
            mixture=mixture if node.mixture is None else (mixture + node.mixture) / 2,
        )
        if excess <= 0:
            return [best]
        self._search.hints.append(passes[-1].units)
        if width > (_WIDE_IF_STALLED if stalled else _WIDE) * excess:
            return self._split_prices(best, best.multipliers)
        # A floor's multiplier cannot help while its range of prices is wide.
        if self._levels.size and passes[-1].width > _WIDE * excess:
            return self._split_prices(best, passes[-1].multipliers)
        return self._split_options(best, passes) if stalled else [best]

    def _jumped(self, node: _Node) -> _Node:
        if node.mixture is None:
            return node
        prices = (node.low + node.high) / 2
        pivots = [
            term.best_pivots(pivot, price, *node.mixture)
            for term, pivot, price in zip(self._terms, node.pivots, prices)
        ]
        return replace(node, pivots=pivots)

    def _stepped(self, node: _Node, shown: _Pass, drifts: list[Floats]) -> _Node:
        """A subgradient step. `drifts` holds the mean of the recent directions, and is updated."""
        directions = [cover - 1 for cover in shown.covers] + [-shown.surplus]
        if not drifts:
            drifts += directions
        for i, direction in enumerate(directions):
            drifts[i] = drifts[i] + _AVERAGING * (direction - drifts[i])
        moved = []
        for now, direction, drift in zip([*node.pivots, node.multipliers], directions, drifts):
            change = node.stride * np.clip((drift + direction) / 2, -1, 2) * (0.5 + now)
            moved.append(np.maximum(now + change, 0.0))
        return replace(node, pivots=moved[:-1], multipliers=moved[-1], depth=shown.depth)

    def _split_prices(self, node: _Node, multipliers: Floats) -> list[_Node]:
        """On the term whose range moves the bound most."""
        weights = np.append(1.0, self._scale * multipliers[: len(self._levels)] / self._levels)
        gammas = np.array([term.attacks.gamma for term in self._terms])
        sway = np.where(self._by_source, -1.0, weights * gammas * (node.high - node.low))
        split = np.arange(len(sway)) == sway.argmax()
        middle = (node.low + node.high) / 2
        cheaper = replace(node, high=np.where(split, middle, node.high))
        return [cheaper, replace(node, low=np.where(split, middle, node.low))]

    def _split_options(self, node: _Node, passes: list[_Pass]) -> list[_Node]:
        """On the source whose spend differs most between the replies."""
        free = node.first < node.last
        if not self._options.exact:  # the two ends of a cell stay together
            free &= (node.first == 0) | (node.last - node.first > 1)
        if not free.any():
            self._close(node)
            return []
        chosen = np.array([each.options for each in passes])
        spends = self._options.cost[np.arange(len(free)), chosen]
        units = np.array([each.units for each in passes])
        fractions = np.abs(units - self._options.units[np.arange(len(free)), chosen]).mean(axis=0)
        doubt = spends.std(axis=0) + fractions * self._feasible.cost + 1e-3 * spends.mean(axis=0)
        source = int(np.argmax(np.where(free, doubt, -1.0)))
        first_above = math.ceil(chosen[:, source].mean())
        if self._options.exact:
            first_above = np.clip(first_above, node.first[source] + 1, node.last[source])
        elif node.first[source] == 0:
            first_above = 1
        else:
            first_above = np.clip(first_above | 1, node.first[source] + 2, node.last[source] - 1)
        last = node.last.copy()
        last[source] = first_above - 1
        first = node.first.copy()
        first[source] = first_above
        node = replace(node, stride=max(node.stride, _STRIDE / 3))
        return [replace(node, last=last), replace(node, first=first)]

    def _close(self, node: _Node) -> None:
        """A node with one plan is bounded by that plan's own worst case."""
        if not self._options.exact:
            self._closed = max(self._closed, node.bound)
            return
        plan = self._options.units[np.arange(len(node.first)), node.first]
        if not self._feasible.holds(plan):
            return
        most = self._search.worst_case(plan).attained * (1 + MARGIN)
        goal = self._best.goal
        cost = self._feasible.spend(plan)
        if goal.admits(most, cost) and not self._best.is_surely_barred(plan):
            self._closed = max(self._closed, goal.sense * goal.objective(most, cost))


def has_attacks(search: Search) -> bool:
    """Whether the tree can prove more than the relaxation does."""
    feasible = search.overall.feasible_set
    context = search.separation.context
    lumpy = feasible.integer or feasible.indicators is not None
    plain_goal = not (search.overall.goal.min_return or context.objective.shifts)
    limited = bool(np.isfinite(feasible.upper).all())
    return lumpy and plain_goal and limited and search.separation.has_attacks


def attack_tree(search: Search) -> Pieces:
    feasible = search.overall.feasible_set
    plan = search.hints[-1] if search.hints else search.overall.plan
    yield from AttackTree(search, feasible.lower if plan is None else plan).pieces()
