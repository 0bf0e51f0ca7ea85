"""Cuts on a host's continuous columns, with steps held near the best point.

Each round solves the linear master and cuts at its optimum (Kelley 1960). Every cut lies above its
term, so the master's optimum is a bound. That optimum jumps about, and so a round goes on in two
ways that only find points and cuts, and can do no harm to the bound:

- it climbs with our own bundle method, for as long as that pays;
- it solves the master in a box around the best point (Marsten, Hogan and Blankenship 1975).

A term's *excess* at a point is how far the master overrated it. Where a term is constrained, the
master's points break that constraint by the excess, so boxed steps aim higher by a margin.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ..base.arrays import Floats
from ..search.slices import GO_ON, Pause, Pieces
from .joint.climb import climbed_jointly
from .master import Limits
from .restriction import climb, restriction
from .state import PATIENCE, HostedSearch, Point

# A round stalls if it takes less than this share off the open gap,
_STALLED = 1e-3
# or, while there is no point to measure a gap from, this share off the bound.
_STALLED_WITHOUT_POINT = 1e-9
# The first rounds all climb. Later, a climb pays if it closes this share of the open gap.
_EAGER_ROUNDS = 2
_PAYING_CLIMB = 0.3

_BOXED_STEPS = 4  # in each round
# A box reaches from each source's units by its radius times (those units + the mean units).
_FIRST_RADIUS = 0.5
_LEAST_RADIUS = 1e-4
# A box with no point in it doubles, up to this radius.
_MOST_RADIUS = 4.0
# A box grows if its step won this share of what the master promised, and shrinks if it won nothing.
_GOOD_STEP = 0.4
_GROWTH = 1.2
_SHRINKAGE = 0.8

# A margin is this multiple of the last excess, since the next point is overrated too.
_MARGIN_PER_EXCESS = 1.5
# From one boxed step to the next, the excess that is allowed for falls by at most this factor.
_EXCESS_DECAY = 4
# A margin under the solver's tolerance would not move its point. So the least is this share of the
# term's scale, or the wanted gap over the divisor if that is less.
_LEAST_MARGIN = 1e-6
_MARGIN_GAP_DIVISOR = 100


def converge(
    state: HostedSearch, limits: Limits | None, rounds: int, exact: bool
) -> Generator[Pause, None, Point | None]:
    """Cut until the linear master agrees with the terms, and return the best point on the way.

    Without `limits`, the master's optima are bounds for the whole host. Unless `exact`, integers
    are relaxed, and the point is only one to aim by.
    """
    search = _CuttingPlanes(state, limits, exact)
    yield from search.run(rounds)
    return search.best


class _CuttingPlanes:
    """`best` and `_bound` are of the master within the limits, and so may not be the state's."""

    def __init__(self, state: HostedSearch, limits: Limits | None, exact: bool) -> None:
        self._state = state
        self._limits = limits
        self._exact = exact
        self._wanted_gap = state.run.gap
        self.best: Point | None = None
        self._bound = math.inf
        self._stalls = 0
        self._radius = _FIRST_RADIUS
        self._next_climb = 0  # the round in which it is due
        least_share = min(_LEAST_MARGIN, self._wanted_gap / _MARGIN_GAP_DIVISOR)
        self._least_margins = least_share * np.array([term.scale for term in state.terms])

    def run(self, rounds: int) -> Pieces:
        state = self._state
        for round_number in range(rounds):
            yield GO_ON
            answer = state.bounding() if self._limits is None else state.master.solve(self._limits)
            if answer.columns is None or answer.bound is None:
                return
            self._take_bound(answer.bound)
            if self._is_settled() or self._stalls >= PATIENCE:
                return
            best_before = self.best
            excess = self._visit(answer.columns)
            if self.best is best_before:
                excess = np.maximum(excess, self._least_margins)
            if round_number >= self._next_climb and not self._is_settled():
                yield from self._climb_from(answer.columns)
                self._schedule_next_climb(round_number, best_before)
                if round_number == 0:  # the first climb's cuts are often enough for the proof
                    continue
            yield from self._take_boxed_steps(answer.columns, excess)

    def _take_bound(self, bound: float) -> None:
        """Count the stalls: a sample's error, or a dip in a curve, leaves a gap that no cut
        closes."""
        if self.best is None or math.isinf(self._bound):
            open_gap = abs(self._bound)
        else:
            open_gap = self._bound - self.best.objective
        least_share = _STALLED_WITHOUT_POINT if self.best is None else _STALLED
        if self._bound - bound < least_share * open_gap:
            self._stalls += 1
        else:
            self._stalls = 0
        self._bound = bound

    def _is_settled(self) -> bool:
        state = self._state
        # A term's latest worst case may have a shape that cuts cannot follow.
        if any(term.needs_binaries for term in state.terms) or state.done:
            return True
        half_gap = self._wanted_gap / 2
        if self._limits is not None and state.best is not None:
            cannot_improve = state.gap_of(state.best.objective, self._bound) <= half_gap
            if cannot_improve:
                return True
        if self.best is None:
            return False
        # A relaxation, or a part of the host, leaves half of the gap to the search with integers.
        is_whole_problem = self._exact and self._limits is None
        enough = self._wanted_gap if is_whole_problem else half_gap
        return state.gap_of(self.best.objective, self._bound) <= enough

    def _visit(self, columns: Floats) -> Floats:
        """Cut at this point, and keep it if it is the best. Returns the terms' excess."""
        point, excess = self._state.visit(columns, self._exact)
        if point is not None and (self.best is None or point.objective > self.best.objective):
            self.best = point
        return excess

    def _climb_from(self, columns: Floats) -> Pieces:
        """On all terms at once if they share their units, and else on each in turn."""
        state = self._state
        summit = yield from climbed_jointly(state, columns, self._exact)
        if summit is not None:
            self._visit(summit)
            return
        for place in range(len(state.terms)):
            summit = yield from _climbed_alone(state, place, columns, self._exact)
            if summit is not None:
                self._visit(summit)

    def _schedule_next_climb(self, round_number: int, best_before: Point | None) -> None:
        """After a climb that did not pay, wait for as many rounds as have passed."""
        if round_number < _EAGER_ROUNDS or self._has_paid_since(best_before):
            self._next_climb = round_number + 1
        else:
            self._next_climb = 2 * round_number

    def _has_paid_since(self, best_before: Point | None) -> bool:
        if self.best is None or self.best is best_before:
            return False
        if best_before is None:
            return True
        gain = self.best.objective - best_before.objective
        return gain > _PAYING_CLIMB * (self._bound - best_before.objective)

    def _take_boxed_steps(self, master_point: Floats, excess: Floats) -> Pieces:
        state = self._state
        for _ in range(_BOXED_STEPS):
            if self._is_settled():
                return
            yield GO_ON
            best_before = self.best
            centre = master_point if best_before is None else best_before.z
            margins = np.where(state.constrained, _MARGIN_PER_EXCESS * excess, 0.0)
            answer = state.master.solve(self._box_around(centre), margins=margins)
            if answer.columns is None or answer.bound is None:
                self._radius = min(2 * self._radius, _MOST_RADIUS)
                excess = excess / _EXCESS_DECAY
                continue
            new_excess = self._visit(answer.columns)
            if self.best is best_before:  # the margins were too small, so the next add to them
                new_excess = new_excess + margins
            excess = np.maximum(new_excess, excess / _EXCESS_DECAY)
            if best_before is not None and self.best is not None:
                self._resize_box(
                    gain=self.best.objective - best_before.objective,
                    promised=answer.bound - best_before.objective,
                )

    def _resize_box(self, gain: float, promised: float) -> None:
        if gain > _GOOD_STEP * promised:
            self._radius *= _GROWTH
        elif gain <= 0:
            self._radius = max(self._radius * _SHRINKAGE, _LEAST_RADIUS)

    def _box_around(self, z: Floats) -> Limits:
        """Near the best point, where the cuts are nearly right."""
        limits = Limits.none(len(z)) if self._limits is None else self._limits
        lower = limits.lower.copy()
        upper = limits.upper.copy()
        for term in self._state.terms:
            units = term.placement.units
            x = term.plan(z, exact=False)
            usual_units = x.mean()
            if usual_units == 0:
                usual_units = 1.0
            reach = self._radius * (x + usual_units)
            lower[units] = np.maximum(lower[units], x - reach)
            upper[units] = np.minimum(upper[units], x + reach)
        return Limits(lower, upper)


def _climbed_alone(
    state: HostedSearch, place: int, columns: Floats, exact: bool
) -> Generator[Pause, None, Floats | None]:
    """The host's point after a climb on one term's units, or None if they cannot move alone."""
    term = state.terms[place]
    if term.needs_binaries:
        return None
    z = state.host.cleaned(columns, exact)
    part = restriction(state, term, z, whole=False, fixed=state.fixed_columns(exact))
    if part is None:
        return None
    x, cuts = yield from climb(term, part, state.run.gap / 2, state.clock)
    state.master.add_cuts(place, cuts)
    return part.point(x)
