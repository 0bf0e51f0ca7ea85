"""Branch and bound on the relaxation: on which sources are used, and on ranges of their units."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats, blend, dot
from ...base.tolerances import CONTRADICTION, LEVEL_TOLERANCE
from ...core.bundle.method import Bundle
from ...core.bundle.polytope import Polytope
from ...core.cuts.envelope import Envelope
from ...core.limits.feasible_set import FeasibleSet
from ...core.limits.nearest import is_empty
from ...core.limits.segments import mixture_of, plan_of, use_of
from ..primal.supports import Supports
from ..slices import GO_ON, Pieces
from ..state import Search
from ..steps import as_step

# A pass of the relaxation costs this many edges' worth besides its own.
_PASS_WORK = 60_000
_FRACTION = 1e-6
_STEPS, _LEAF_STEPS = 30, 200
_ROOT_SHARE = 0.03
WORK = 400_000_000


class Node(NamedTuple):
    feasible: FeasibleSet
    bound: float
    x: Floats  # where to start: the units, how far each source is used, and its units if it is
    used: Floats
    doses: Floats


def tree(search: Search) -> Tree:
    """For `search.kept`."""
    return Tree(search, Supports(search))


class Tree:
    """Best bound first. `complete` turns fractional units and uses into plans for the search."""

    def __init__(self, search: Search, complete: Callable[[Floats, Floats], None]) -> None:
        self._search, self._complete, self._order = search, complete, itertools.count()
        feasible = search.feasible_set
        x = feasible.lower if search.best is None else search.best
        doses = np.where(x > 0, x, feasible.upper / 8)
        self._queue: list[tuple[float, int, Node]] = []
        self._push(feasible, Node(feasible, math.inf, x, np.sign(x), doses))
        self._closed, self._work = -math.inf, 0.0  # the highest bound of any part set aside

    def grow(self, work: float = math.inf) -> None:
        for _ in self.pieces(work):
            pass

    def pieces(self, work: float = math.inf) -> Pieces:
        """Until the gap is met, time is up, or about this many edges have been visited."""
        search, limit = self._search, self._work + work
        while self._queue and not search.done and self._work < limit:
            node = heapq.heappop(self._queue)[2]
            if node.bound <= self._cutoff():
                self._closed = max(self._closed, node.bound)
            else:
                self._explore(node)
            highest = max(self._closed, -self._queue[0][0] if self._queue else -math.inf)
            search.tighten(max(highest, search.incumbent.objective, -1e300))
            yield GO_ON

    def _cutoff(self) -> float:
        """A part with no higher bound needs no more work."""
        search, objective = self._search, self._search.incumbent.objective
        if search.options.threshold is not None:
            return search.options.threshold * (1 - 2 * LEVEL_TOLERANCE)
        return objective + 0.98 * search.gap * abs(objective) if search.best is not None else -1e300

    def _push(self, feasible: FeasibleSet | None, parent: Node) -> None:
        if feasible is not None:
            node = parent._replace(feasible=feasible, doses=parent.doses.copy())
            heapq.heappush(self._queue, (-node.bound, -next(self._order), node))

    def _explore(self, node: Node) -> None:
        search, feasible = self._search, node.feasible
        if (feasible.lower == feasible.upper).all():
            self._close_on(feasible.lower)
            return
        segments = search.scenarios.segments(feasible)
        polytope = Polytope(feasible, segments)
        fill = polytope.nearest(mixture_of(segments, feasible.has_indicator, node.x, node.used))
        outside = (polytope.offsets + polytope.rows @ fill).min() < -1e-7
        if outside and is_empty(feasible):
            return
        oracle = search.scenarios.relaxed(feasible, segments, node.doses)
        horizon = search.scenarios.horizon[segments.source]
        bundle = Bundle(polytope, oracle, fill, horizon, search.goal.hurdle)
        sunk = search.goal.hurdle * (search.feasible_set.budget - feasible.budget)
        # Every part inherits the root's bound and point, so the root is solved closely.
        first_try = (_LEAF_STEPS, _ROOT_SHARE) if node.bound == math.inf else (_STEPS, 0.3)
        for steps, share in (first_try, (_LEAF_STEPS, 0.0)):
            self._advance(bundle, sunk, steps, share)
            x, used = (
                plan_of(segments, bundle.fill),
                use_of(segments, feasible.has_indicator, bundle.fill),
            )
            node = Node(feasible, min(node.bound, bundle.bound - sunk), x, used, node.doses)
            if node.bound > self._cutoff():
                self._complete(x, used * (feasible.upper > 0))
            if node.bound > self._cutoff() and self._branch(node, bundle, sunk, last=not share):
                return
            if node.bound <= self._cutoff():
                break
        self._closed = max(self._closed, node.bound)

    def _close_on(self, x: Floats) -> None:
        """A part with one plan. A continuous source that it counts as used may have no units."""
        search = self._search
        value = search.score(x)
        if search.feasible_set.holds(x) or not search.integer:
            most = search.goal.objective(value * (1 + 1e-11), search.feasible_set.spend(x))
            self._closed = max(self._closed, most)

    def _advance(self, bundle: Bundle, sunk: float, steps: int, share: float) -> None:
        """Until the part can be set aside, or plainly cannot."""
        search, cutoff = self._search, self._cutoff() + sunk
        for step in range(steps):
            doubt = bundle.bound - bundle.value
            enough = max(
                share * min(bundle.bound - cutoff, 0.1 * abs(bundle.bound)),
                search.gap / 4 * abs(bundle.bound),
            )
            if (
                bundle.bound <= cutoff
                or doubt <= enough
                or bundle.converged
                or search.clock.expired()
            ):
                break
            bundle.advance()
            if step % 4 == 3 and bundle.value < cutoff:
                bundle.sharpen()
            self._work += (
                search.scenarios.edges * (8 if search.scenarios.curves else 1) + _PASS_WORK
            )
        self._work += search.scenarios.edges + 3 * _PASS_WORK

    def _branch(self, node: Node, bundle: Bundle, sunk: float, last: bool) -> bool:
        """Split the part, if that can lower its bound."""
        feasible, polytope, x = node.feasible, bundle.polytope, node.x
        doubt = np.minimum(node.used, 1 - node.used)
        if doubt.max() > _FRACTION:
            assert feasible.indicators
            on, off = self._fixed(bundle, sunk)
            spend = feasible.cost * node.doses + feasible.indicators.fee
            urgency = np.where(on | off, 0.0, doubt * (spend + 1e-9))
            self._decide(node, int(urgency.argmax()), on, off)
            return True
        urgency = self._looseness(node, polytope, 0.0 if last else node.bound - self._cutoff())
        if feasible.integer and not urgency.any():
            segments, fill = polytope.segments, bundle.fill
            mixed = np.bincount(segments.source, fill * (1 - fill), len(x))
            urgency = np.abs(x - np.rint(x)) + mixed * (
                np.diff(segments.start) > 1 + feasible.has_indicator
            )
            urgency = np.where(urgency > _FRACTION, urgency * (feasible.cost + 1e-9), 0.0)
        if last and not urgency.any():
            urgency = (feasible.upper - feasible.lower) * (
                feasible.integer | feasible.has_indicator
            )
        if not urgency.any():
            return False
        source = int(urgency.argmax())
        if feasible.has_indicator[source]:
            nothing = np.zeros(len(x), bool)
            self._decide(node, source, nothing, nothing)
        else:
            self._split(node, source)
        return True

    def _looseness(self, node: Node, polytope: Polytope, needed: float) -> Floats:
        """Per source, its part in how far envelopes lift the objective, unless that is little
        beside what the bound must lose."""
        scenarios = self._search.scenarios
        if not scenarios.curves:
            return np.zeros(len(node.x))
        envelope = Envelope(scenarios.form, scenarios.curves, node.feasible, polytope.segments)
        (above, by_source), values = envelope.excess(node.x), scenarios.values(node.x)
        relaxed = scenarios.score(values + above)
        if relaxed - scenarios.score(values) <= max(
            0.2 * min(needed, abs(node.bound)), 1e-10 * relaxed
        ):
            return np.zeros(len(node.x))
        shares = (
            scenarios.tail.shares(values) if scenarios.tail else np.maximum(relaxed - values, 0)
        )
        return blend(shares, by_source)

    def _decide(self, node: Node, source: int, on: Flags, off: Flags) -> None:
        own = (np.arange(len(on)) == source) & ~on & ~off
        self._push(node.feasible.decided(on, off | own), node)
        if own.any():
            used, x = np.where(own, 1.0, node.used), np.where(own, node.doses, node.x)
            self._push(node.feasible.decided(on | own, off), node._replace(x=x, used=used))

    def _split(self, node: Node, source: int) -> None:
        feasible, at = node.feasible, node.x[source]
        low, high = feasible.lower[source], feasible.upper[source]
        if feasible.integer:
            at = min(math.floor(at + _FRACTION), high - 1)
        else:
            at = min(max(at, 0.9 * low + 0.1 * high), 0.1 * low + 0.9 * high)
        upper, lower = feasible.upper.copy(), feasible.lower.copy()
        upper[source], lower[source] = at, at + feasible.integer
        for part in (
            feasible.narrowed(feasible.lower, upper),
            feasible.narrowed(lower, feasible.upper),
        ):
            if part.spend(part.lower) <= part.budget + CONTRADICTION * abs(part.budget):
                self._push(part.without_idle_rows(), node)

    def _fixed(self, bundle: Bundle, sunk: float) -> tuple[Flags, Flags]:
        """The sources that any plan above the cutoff uses, and those that none does."""
        polytope, (constant, slopes) = bundle.polytope, bundle.best_cut
        segments, has_indicator = polytope.segments, polytope.feasible_set.has_indicator
        rate = polytope.budget_price(slopes, polytope.spare)
        running = np.cumsum(slopes - rate * polytope.price)
        running -= np.append(0.0, running)[segments.start[segments.source]]
        if_used = np.full(len(has_indicator), -np.inf)
        np.maximum.at(if_used, segments.source, running)
        best = np.maximum(if_used, 0.0)
        most = constant + rate * polytope.spare + dot(best, np.ones(len(best))) - sunk
        most += CONTRADICTION * (abs(constant) + np.abs(slopes).sum())
        without, with_it = most - best, most - best + if_used
        on, off = (has_indicator & (each <= self._cutoff()) for each in (without, with_it))
        self._closed = np.concatenate([without[on], with_it[off]]).max(initial=self._closed)
        return on, off


def _has_a_tree(search: Search) -> bool:
    return search.level is None and not search.scenarios.functions


def _is_not_concave(search: Search) -> bool:
    return _has_a_tree(search) and bool(search.feasible_set.indicators or search.scenarios.s_shaped)


@as_step("branch and bound", when=_is_not_concave)
def branch_and_bound(search: Search, effort: float) -> Pieces:
    whole_s_shapes = search.integer and not search.feasible_set.indicators  # annealing does better
    return search.kept(tree).pieces(effort * WORK / (4 if whole_s_shapes else 1))


def suits_a_full_tree(search: Search) -> bool:
    """Whether no MILP would do better."""
    scenarios = search.scenarios
    no_milp = search.feasible_set.indicators or scenarios.curves or scenarios.remote
    return _has_a_tree(search) and bool(no_milp)
