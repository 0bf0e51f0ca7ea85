"""The worst case over an ellipsoid or D-norm set, target by target.

For any price on the adversary's budget, the targets' best responses give a guarantee. A search on
the price leaves a gap of at most one target's swing, and branching on that target's cost closes it.

The cheapest attacks on a target lie on a path with one parameter, m; see `responses.py`.
"""

from __future__ import annotations

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats, Ints, starts
from ...base.clock import Clock
from . import responses
from .budget import Budget, Exposed, WorstChances, exposed, influence
from .price_search import PriceSearch, Reply, Terms, between, reply_at, reply_to
from .responses import COST, END_M, REACH, M, Targets

# The nodes of one search are at most this many over the plan's edges.
BRANCH_WORK = 400_000
_MAX_NODES = 600
# A child's price is near its parent's, so it first moves by this factor.
_CHILD_STRIDE = 1.3
# A range of costs is split at least this share of its width from either end.
_SPLIT_MARGIN = 0.1
_HIGHEST_EXPOSURE = 1e100  # stands for that of a chance of 1


class _Node(NamedTuple):
    """Each target's m, cost and exposure at the ends of the range that it is confined to."""

    low: Floats
    high: Floats


class _Bounded(NamedTuple):
    floor: float
    price: float
    target: int = -1  # to branch on; −1 if the budget does not bind
    cost: float = 0.0  # at which to split that target's range


class Exposure(NamedTuple):
    """A plan's edges; those that can be lowered, as `targets`; and other targets' influence."""

    edges: Exposed
    soft: Flags
    targets: Targets
    safe: float


def exposure_of(budget: Budget, x: Floats, among: Ints | None = None) -> Exposure:
    edges = exposed(budget.graph, x, among)
    p = budget.p[edges.edge]
    spread = budget.spread[edges.edge]
    soft = (spread > 0) & (p > 0) & (budget.weights[edges.target] > 0) & (budget.gamma > 0)
    with np.errstate(divide="ignore"):
        hard_hazards = -edges.units[~soft] * np.log1p(-p[~soft])
    fixed_exposure = np.bincount(edges.target[~soft], hard_hazards, len(budget.weights))
    fixed_exposure = np.minimum(fixed_exposure, _HIGHEST_EXPOSURE)
    soft_edges = np.bincount(edges.target[soft], minlength=len(budget.weights))
    is_open = soft_edges > 0
    targets = Targets(
        starts(soft_edges[is_open]),
        budget.weights[is_open],
        fixed_exposure[is_open].astype(np.float64),
        p[soft],
        edges.units[soft],
        spread[soft],
        budget.power == 2,
    )
    safe = float((budget.weights * -np.expm1(-fixed_exposure))[~is_open].sum())
    return Exposure(edges, soft, targets, safe)


def lowered(budget: Budget, exposure: Exposure, m: Floats) -> tuple[Floats, float]:
    """All edges' chances with each target at its m, and the plan's influence then."""
    edges = exposure.edges
    soft = edges.edge[exposure.soft]
    chances = budget.p.copy()
    chances[soft] = np.maximum(responses.chances(exposure.targets, m), budget.lower[soft])
    return chances, influence(edges, chances[edges.edge], budget.weights)


def search(targets: Targets, terms: Terms, clock: Clock) -> tuple[float, Floats, float]:
    """A floor under the targets' influence, each one's m in the worst case found, and the price."""
    if not len(targets.p):
        return 0.0, np.zeros(0), terms.price
    tree = _Tree(targets, terms)
    floor = tree.run(clock)
    return floor, tree.best_m, tree.price


class Decomposition:
    """Remembers the last price, which is nearly right for a nearby plan."""

    def __init__(self, budget: Budget, clock: Clock) -> None:
        self._budget = budget
        self._clock = clock
        self._price = 0.0
        by_target = budget.graph.by_head
        self._weighted = by_target[budget.weights[budget.graph.head[by_target]] > 0]

    def __call__(self, x: Floats, tolerance: float) -> WorstChances:
        exposure = exposure_of(self._budget, x, self._weighted)
        terms = Terms(self._budget.gamma, exposure.safe, tolerance, self._price)
        floor, m, self._price = search(exposure.targets, terms, self._clock)
        chances, attained = lowered(self._budget, exposure, m)
        return WorstChances(chances, attained, min(exposure.safe + floor, attained))


class _Tree(PriceSearch):
    """Branch and bound on the targets' ranges of m. `best_m` is the worst attack found."""

    def __init__(self, targets: Targets, terms: Terms) -> None:
        self._targets = targets
        self._root = _Node(*responses.extremes(targets))
        no_attack = reply_at(targets, self._root.low, math.inf)
        super().__init__(terms, no_attack, len(targets.weight))

    def _reply(self, node: _Node, price: float, slack: float) -> Reply:
        return reply_to(self._targets, node, price, slack)

    def _keep(self, reply: Reply) -> None:
        self._keep_attack(reply.table[:, M], reply.reach)

    def _keep_attack(self, m: Floats, reach: float) -> None:
        if reach < self._best:
            self.best_m = m
            self._best = reach

    def _bound(self, node: _Node, price: float, stride: float) -> _Bounded:
        lightest = reply_at(self._targets, node.low, math.inf)
        heaviest = reply_at(self._targets, node.high, 0.0)
        floor, price, nearest = self._bracket(node, lightest, heaviest, price, stride)
        if nearest is None:
            return _Bounded(floor, price)
        within, beyond = nearest
        m, reach, target, cost = between(self._targets, within, beyond, self._spare(within))
        self._keep_attack(m, reach)
        # Branch on the target that was left halfway, unless another's reach swings far more.
        swing = np.abs(within.table[:, REACH] - beyond.table[:, REACH])
        if swing.max() > 2 * swing[target]:
            target = int(swing.argmax())
        low, high = sorted([within.table[target, COST], beyond.table[target, COST]])
        margin = _SPLIT_MARGIN * (high - low)
        return _Bounded(floor, price, target, min(max(cost, low + margin), high - margin))

    def _twins(self, t: int) -> Ints:
        """The targets that differ from t in nothing, t included."""
        targets = self._targets
        size = np.diff(targets.start)
        alike = np.flatnonzero(
            (size == size[t])
            & (targets.weight == targets.weight[t])
            & (targets.fixed == targets.fixed[t])
        )
        edges = targets.start[np.append(alike, t), None] + np.arange(size[t])
        rows = np.hstack([targets.p[edges], targets.units[edges], targets.spread[edges]])
        twins: Ints = alike[(rows[:-1] == rows[-1]).all(axis=1)]
        return twins

    def _children(self, node: _Node, split: int, m: float) -> list[_Node]:
        """The node with the target below m, and above it.

        Twins can swap their costs, so only worst cases in which earlier twins cost no less count.
        """
        twins = self._twins(split)
        end = (m, *responses.point(self._targets, split, m))
        high = node.high.copy()
        high[twins[(twins >= split) & (high[twins, END_M] > m)]] = end
        low = node.low.copy()
        low[twins[(twins <= split) & (low[twins, END_M] < m)]] = end
        children = [_Node(node.low, high), _Node(low, node.high)]
        return [child for child in children if (child.low[:, END_M] <= child.high[:, END_M]).all()]

    def run(self, clock: Clock) -> float:
        """Lowest floor first. Returns the floor under them all."""
        root = self._bound(self._root, self.price, self._stride)
        self.price = root.price
        order = itertools.count()
        queue = [(root.floor, next(order), self._root, root)]
        nodes_left = min(_MAX_NODES, BRANCH_WORK // len(self._targets.p))
        while nodes_left > 0 and not clock.expired():
            floor, _, node, bounded = queue[0]
            target = bounded.target
            if floor >= self._best - self._allowance or target < 0:
                break
            heapq.heappop(queue)
            least_m = node.low[target, END_M]
            most_m = node.high[target, END_M]
            m = responses.affordable(self._targets, target, least_m, most_m, bounded.cost)
            for child in self._children(node, target, m):
                of_child = self._bound(child, bounded.price, _CHILD_STRIDE)
                heapq.heappush(queue, (max(of_child.floor, floor), next(order), child, of_child))
            nodes_left -= 2
        return max(min(queue[0][0], self._best), 0.0)
