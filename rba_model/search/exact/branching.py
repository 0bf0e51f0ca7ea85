"""Branch and bound on the relaxation: on which sources are used, and on ranges of their units.

Each node is a part of the feasible set, and is bounded by its own relaxation. There a source that
may be unused gets perspective cuts (Frangioni and Gentile 2006), and an S-shape is replaced by its
concave envelope over the exposures that the part can reach (Udell and Boyd 2014).

Every plan lies in a part that is still in the queue, or in one that has been closed. The tree keeps
the highest bound of any closed part, so the higher of that and the queue's best is a valid bound at
every moment, whatever the reason for which a part was closed.
"""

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
from ..primal.supports import Supports
from ..slices import GO_ON, Pieces
from ..state import Search
from ..steps import as_step

# The work allowed, in edges visited. Annealing does better on whole S-shapes, so they get less.
WORK = 400_000_000
_LESS_FOR_WHOLE_S_SHAPES = 4
# A pass of the relaxation costs this many edges' worth besides its own, and setting up a node costs
# as much as so many passes. An edge into a curve costs as much as so many plain ones.
_PASS_WORK = 60_000
_SETUP_PASSES = 3
_CURVE_WORK = 8

# A number that is this close to a whole one is whole.
_FRACTION = 1e-6
# A point that breaks a scaled row by more than this may show that its part is empty.
_BREACH = 1e-7
# The share by which a plan's computed value may fall short of its true one.
_VALUE_ROUNDING = 1e-11
# This is below any objective, but finite.
_LOWEST = -1e300
# This is added to costs that weigh sources, so that a free source can be branched on too.
_LEAST_WEIGHT = 1e-9

# Parts are closed a little inside the wanted gap, so that rounding cannot leave it open.
_GAP_SHARE = 0.98
# The units if used of a source that the first plan leaves out are its upper limit over this.
_FIRST_UNITS_DIVISOR = 8
# A relaxation is solved to this share of the wanted gap at best. In judging how closely to solve
# it, the bound is taken to be at most the second share of itself above the cutoff.
_FINEST_SHARE = 0.25
_MOST_EXCESS = 0.1
_SHARPEN_EVERY = 4
# Envelopes are worth narrowing if they add the first share of what the bound must lose, and more
# than the second share of the objective, which is rounding.
_LOOSE_SHARE = 0.2
_ENVELOPE_ROUNDING = 1e-10


class _Accuracy(NamedTuple):
    """How closely a part's relaxation is solved."""

    steps: int
    share: float  # its own gap may be this share of its bound's excess over the cutoff


_ROUGH = _Accuracy(30, 0.3)
# Every part inherits the root's bound and point, so the root is solved closely.
_CLOSE = _Accuracy(200, 0.03)
_FULL = _Accuracy(200, 0.0)


class Node(NamedTuple):
    """A part of the feasible set, a bound on it, and the point at which its relaxation starts."""

    feasible: FeasibleSet
    bound: float
    x: Floats
    used: Floats  # how far each source is used, from 0 to 1
    units_if_used: Floats  # the relaxation's oracle updates these in place


def tree(search: Search) -> Tree:
    """The tree that `search.kept` holds."""
    return Tree(search, Supports(search))


class Tree:
    """Best bound first. `complete` turns fractional units and uses into plans for the search."""

    def __init__(self, search: Search, complete: Callable[[Floats, Floats], None]) -> None:
        self._search = search
        self._complete = complete
        # A heap by falling bound. Of equal bounds the newest comes first, so the search dives.
        self._queue: list[tuple[float, int, Node]] = []
        self._serial_numbers = itertools.count()
        self._closed_bound = -math.inf
        self._work = 0.0

        feasible = search.feasible_set
        x = feasible.lower if search.best is None else search.best
        units_if_used = np.where(x > 0, x, feasible.upper / _FIRST_UNITS_DIVISOR)
        self._push(feasible, Node(feasible, math.inf, x, np.sign(x), units_if_used))

    def grow(self, work: float = math.inf) -> None:
        for _ in self.pieces(work):
            pass

    def pieces(self, work: float = math.inf) -> Pieces:
        """Grow until the gap is met, time is up, or about this many edges have been visited."""
        search = self._search
        work_limit = self._work + work
        while self._queue and not search.done and self._work < work_limit:
            _, _, node = heapq.heappop(self._queue)
            if node.bound <= self._cutoff():
                self._close(node.bound)
            else:
                self._explore(node)
            highest = max(self._closed_bound, self._open_bound())
            search.tighten(max(highest, search.incumbent.objective, _LOWEST))
            yield GO_ON

    def _open_bound(self) -> float:
        if not self._queue:
            return -math.inf
        _, _, node = self._queue[0]
        return node.bound

    def _close(self, bound: float) -> None:
        self._closed_bound = max(self._closed_bound, bound)

    def _cutoff(self) -> float:
        """A part with no higher bound needs no more work."""
        search = self._search
        if search.options.threshold is not None:
            return search.options.threshold * (1 - 2 * LEVEL_TOLERANCE)
        if search.best is None:
            return _LOWEST
        objective = search.incumbent.objective
        return objective + _GAP_SHARE * search.gap * abs(objective)

    def _push(self, part: FeasibleSet | None, parent: Node) -> None:
        """Queue a part, unless it is empty, with its parent's bound and point."""
        if part is not None:
            node = parent._replace(feasible=part, units_if_used=parent.units_if_used.copy())
            heapq.heappush(self._queue, (-node.bound, -next(self._serial_numbers), node))

    # Bounding.

    def _explore(self, node: Node) -> None:
        """Bound a part, and then either split it or close it."""
        feasible = node.feasible
        if (feasible.lower == feasible.upper).all():
            self._close_on(feasible.lower)
            return
        bundle = self._relaxation(node)
        if bundle is None:
            return
        hurdle_on_fees = self._hurdle_on_fees(feasible)
        is_root = node.bound == math.inf
        for accuracy in (_CLOSE if is_root else _ROUGH, _FULL):
            self._advance(bundle, hurdle_on_fees, accuracy)
            node = node._replace(
                bound=min(node.bound, bundle.bound - hurdle_on_fees),
                x=bundle.plan,
                used=bundle.use,
            )
            if node.bound > self._cutoff():
                self._complete(node.x, np.where(feasible.upper > 0, node.used, 0.0))
            if node.bound <= self._cutoff():  # a new plan may have raised the cutoff
                break
            if self._branch(node, bundle, is_last_try=accuracy is _FULL):
                return
        self._close(node.bound)

    def _hurdle_on_fees(self, part: FeasibleSet) -> float:
        """The fees of sources that a part must use have left its budget, so its relaxation does not
        charge the hurdle on them."""
        search = self._search
        return search.goal.hurdle * (search.feasible_set.budget - part.budget)

    def _relaxation(self, node: Node) -> Bundle | None:
        """A bundle method on the part, from the node's point. None if the part is empty."""
        scenarios = self._search.scenarios
        feasible = node.feasible
        segments = scenarios.segments(feasible)
        polytope = Polytope(feasible, segments)
        fill = polytope.near_plan(node.x, node.used)
        is_outside = (polytope.offsets + polytope.rows @ fill).min() < -_BREACH
        if is_outside and is_empty(feasible):
            return None
        oracle = scenarios.relaxed(feasible, segments, node.units_if_used)
        return Bundle(polytope, oracle, fill, scenarios.horizon, self._search.goal.hurdle)

    def _close_on(self, x: Floats) -> None:
        """Close a part with one plan. A continuous source that it counts as used may have no units,
        so there the value counts even if the plan itself breaks a rule."""
        search = self._search
        value = search.score(x)
        if search.feasible_set.holds(x) or not search.integer:
            cost = search.feasible_set.spend(x)
            self._close(search.goal.objective(value * (1 + _VALUE_ROUNDING), cost))

    def _advance(self, bundle: Bundle, hurdle_on_fees: float, accuracy: _Accuracy) -> None:
        """Climb the relaxation until the part can be closed, or plainly cannot."""
        search = self._search
        edges = search.scenarios.edges
        edge_work = _CURVE_WORK * edges if search.scenarios.curves else edges
        cutoff = self._cutoff() + hurdle_on_fees
        for step in range(accuracy.steps):
            size = abs(bundle.bound)
            excess = min(bundle.bound - cutoff, _MOST_EXCESS * size)
            tolerance = max(accuracy.share * excess, search.gap * _FINEST_SHARE * size)
            is_solved = bundle.bound - bundle.value <= tolerance
            if bundle.bound <= cutoff or is_solved or bundle.converged or search.clock.expired():
                break
            bundle.advance()
            if (step + 1) % _SHARPEN_EVERY == 0 and bundle.value < cutoff:
                bundle.sharpen()
            self._work += edge_work + _PASS_WORK
        self._work += edges + _SETUP_PASSES * _PASS_WORK

    # Branching.

    def _branch(self, node: Node, bundle: Bundle, is_last_try: bool) -> bool:
        """Split the part if that can lower its bound, and say whether it was split.

        A source that is partly used comes first, then a loose envelope, then fractional units.
        """
        feasible = node.feasible
        partial_use = np.minimum(node.used, 1 - node.used)
        if partial_use.max() > _FRACTION:
            assert feasible.indicators
            on, off = self._fixed_by_prices(bundle)
            cost_if_used = feasible.cost * node.units_if_used + feasible.indicators.fee
            urgency = np.where(on | off, 0.0, partial_use * (cost_if_used + _LEAST_WEIGHT))
            self._branch_on_use(node, int(urgency.argmax()), on, off)
            return True

        must_lose = 0.0 if is_last_try else node.bound - self._cutoff()
        urgency = self._looseness(node, bundle.polytope, must_lose)
        if feasible.integer and not urgency.any():
            urgency = _fractionality(node, bundle)
        if is_last_try and not urgency.any():
            is_discrete = feasible.integer | feasible.has_indicator
            urgency = np.where(is_discrete, feasible.upper - feasible.lower, 0.0)
        if not urgency.any():
            return False

        source = int(urgency.argmax())
        if feasible.has_indicator[source]:
            no_sources = np.zeros(len(node.x), bool)
            self._branch_on_use(node, source, on=no_sources, off=no_sources)
        else:
            self._branch_on_units(node, source)
        return True

    def _looseness(self, node: Node, polytope: Polytope, must_lose: float) -> Floats:
        """Per source, its part in how far envelopes lift the objective, unless that is little
        beside what the bound must lose."""
        scenarios = self._search.scenarios
        if not scenarios.curves:
            return np.zeros(len(node.x))
        envelope = Envelope(scenarios.form, scenarios.curves, node.feasible, polytope.segments)
        excess, excess_by_source = envelope.excess(node.x)
        values = scenarios.values(node.x)
        relaxed_score = scenarios.score(values + excess)
        negligible = max(
            _LOOSE_SHARE * min(must_lose, abs(node.bound)), _ENVELOPE_ROUNDING * relaxed_score
        )
        if relaxed_score - scenarios.score(values) <= negligible:
            return np.zeros(len(node.x))
        if scenarios.tail:
            shares = scenarios.tail.shares(values)
        else:
            shares = np.maximum(relaxed_score - values, 0)
        return blend(shares, excess_by_source)

    def _branch_on_use(self, node: Node, source: int, on: Flags, off: Flags) -> None:
        """Queue the part without the source, and that with it. Both use the sources `on` and leave
        out those `off`. If the source is among these, there is only one part."""
        branched = (np.arange(len(on)) == source) & ~on & ~off
        self._push(node.feasible.decided(on, off | branched), node)
        if branched.any():
            start = node._replace(
                x=np.where(branched, node.units_if_used, node.x),
                used=np.where(branched, 1.0, node.used),
            )
            self._push(node.feasible.decided(on | branched, off), start)

    def _branch_on_units(self, node: Node, source: int) -> None:
        """Queue the parts below and above the source's units at the node's point."""
        feasible = node.feasible
        low = feasible.lower[source]
        high = feasible.upper[source]
        upper = feasible.upper.copy()
        lower = feasible.lower.copy()
        if feasible.integer:
            upper[source] = min(math.floor(node.x[source] + _FRACTION), high - 1)
            lower[source] = upper[source] + 1
        else:
            # Each side keeps a tenth of the range at least, so that both ranges shrink.
            upper[source] = min(max(node.x[source], 0.9 * low + 0.1 * high), 0.1 * low + 0.9 * high)
            lower[source] = upper[source]
        below = feasible.narrowed(feasible.lower, upper)
        above = feasible.narrowed(lower, feasible.upper)
        for part in (below, above):
            if part.spend(part.lower) <= part.budget + CONTRADICTION * abs(part.budget):
                self._push(part.without_idle_rows(), node)

    def _fixed_by_prices(self, bundle: Bundle) -> tuple[Flags, Flags]:
        """The sources that any plan above the cutoff uses, and those that none does.

        With a price on the budget, the best cut falls apart by source. Each source adds its best
        reduced gain if it is used, and 0 if it is not, so forcing either choice gives a bound. The
        plans that this rules out are closed with that bound.
        """
        polytope = bundle.polytope
        segments = polytope.segments
        has_indicator = polytope.feasible_set.has_indicator
        constant, slopes = bundle.best_cut
        budget_price = polytope.budget_price(slopes, polytope.spare)

        # A source's segments fill in order, so its gains are the running sums from its first.
        running_gain = np.cumsum(slopes - budget_price * polytope.price)
        running_gain -= np.append(0.0, running_gain)[segments.start[segments.source]]
        gain_if_used = np.full(len(has_indicator), -np.inf)
        np.maximum.at(gain_if_used, segments.source, running_gain)
        best_gain = np.maximum(gain_if_used, 0.0)

        bound = constant + budget_price * polytope.spare + dot(best_gain, np.ones(len(best_gain)))
        bound -= self._hurdle_on_fees(polytope.feasible_set)
        bound += CONTRADICTION * (abs(constant) + np.abs(slopes).sum())
        bound_if_unused = bound - best_gain
        bound_if_used = bound_if_unused + gain_if_used
        on = has_indicator & (bound_if_unused <= self._cutoff())
        off = has_indicator & (bound_if_used <= self._cutoff())
        ruled_out = np.concatenate([bound_if_unused[on], bound_if_used[off]])
        self._closed_bound = ruled_out.max(initial=self._closed_bound)
        return on, off


def _fractionality(node: Node, bundle: Bundle) -> Floats:
    """Per source, how far the relaxation's point is from a whole amount, weighted by cost."""
    feasible = node.feasible
    segments = bundle.polytope.segments
    fill = bundle.fill
    # Several levels of a source that are each partly filled can add up to a whole number.
    partly_filled = np.bincount(segments.source, fill * (1 - fill), len(node.x))
    has_levels = np.diff(segments.start) > np.where(feasible.has_indicator, 2, 1)
    distance = np.abs(node.x - np.rint(node.x)) + np.where(has_levels, partly_filled, 0.0)
    return np.where(distance > _FRACTION, distance * (feasible.cost + _LEAST_WEIGHT), 0.0)


def _has_a_tree(search: Search) -> bool:
    return search.level is None and not search.scenarios.functions


def _is_not_concave(search: Search) -> bool:
    return _has_a_tree(search) and bool(search.feasible_set.indicators or search.scenarios.s_shaped)


@as_step("branch and bound", when=_is_not_concave)
def branch_and_bound(search: Search, effort: float) -> Pieces:
    work = effort * WORK
    if search.integer and not search.feasible_set.indicators:
        work /= _LESS_FOR_WHOLE_S_SHAPES
    return search.kept(tree).pieces(work)


def suits_a_full_tree(search: Search) -> bool:
    """Whether no MILP would do better."""
    scenarios = search.scenarios
    is_hard_for_a_milp = search.feasible_set.indicators or scenarios.curves or scenarios.remote
    return _has_a_tree(search) and bool(is_hard_for_a_milp)
