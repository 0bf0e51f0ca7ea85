"""Our own bundle method on several terms that share their units, as floors do.

Each constraint on a term joins the objective as an exact penalty, so the climb is on a minimum of
concave functions, like any other. The cuts that it leans on then prove as much to the host.
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from ..base.arrays import Floats, apply
from ..core.bundle.method import Bundle
from ..core.bundle.polytope import Polytope
from ..core.cuts.lifted import Cuts
from ..core.limits.segments import fill_of, plan_of, whole_ranges
from ..core.master.goals import relative_gap
from ..search.slices import GO_ON, Pause
from .restriction import Restriction, restriction
from .state import HostedSearch

_MOST_STEPS, _STIFFER = 150, 3
# Rows are aimed above their limits by this share of the gap, since cuts approach from outside.
_MARGIN = 1 / 8


class _Penalised:
    """The host's objective, less `stiffness` of its size for each share by which a row is short."""

    def __init__(
        self, state: HostedSearch, part: Restriction, stiffness: float, gap: float, tolerance: float
    ) -> None:
        self._state, self._part, program = state, part, state.host.program
        values = state.host.values
        coupled = np.flatnonzero(np.diff(program.rows[:, values].indptr))
        sign = np.where(np.isfinite(program.row_lower[coupled]), 1.0, -1.0)
        needed = np.where(sign > 0, program.row_lower[coupled], -program.row_upper[coupled])
        rows = np.vstack([program.objective, sign[:, None] * program.rows[coupled].toarray()])
        self._on_terms, scales = (
            rows[:, values].copy(),
            np.array([term.scale for term in state.terms]),
        )
        rows[:, values] = 0.0
        self._slopes = rows @ part.followers
        self._constant = (
            rows @ part.z - self._slopes @ part.start - np.append(-state.host.offset, needed)
        )
        sizes = np.where(needed > 0, needed, self._on_terms[1:] @ scales)
        self._constant[1:] -= (margin := sizes * gap * _MARGIN)
        worth = (
            self._on_terms[0] @ scales or abs(self._slopes[0] @ part.start) or state.master.worth
        )
        self._rates, self._margins, self._sizes = stiffness * worth / sizes, margin, sizes
        self._searched = any(term.follows_worst_cases for term in state.terms)
        self._moves = [part.followers[term.placement.units].T for term in state.terms]
        self.found: list[list[Cuts]] = []
        self.tolerance = tolerance
        self.best: tuple[float, Floats | None] = (-np.inf, None)  # of the plans that keep the rows

    def lines(self, x: Floats) -> Cuts:
        """Above the objective and each row's surplus, and exact at x."""
        part, z = self._part, self._part.point(x)
        constant, slopes, own = self._constant.copy(), self._slopes.copy(), []
        for term, weights, moves in zip(self._state.terms, self._on_terms.T, self._moves):
            cuts = term.probe(term.plan(z, exact=False), self.tolerance, lifted=False).cuts
            assert cuts
            own.append(cuts)
            slope = moves @ cuts.slopes[0]
            constant += weights * (
                cuts.constant[0]
                + cuts.slopes[0] @ part.z[term.placement.units]
                - slope @ part.start
            )
            slopes += np.outer(weights, slope)
        self.found.append(own)
        heights = constant + apply(slopes, x)
        spare = (heights[1:] + 0.9 * self._margins) / self._sizes
        if (spare >= self.tolerance * self._searched).all() and heights[0] > self.best[0]:
            self.best = (float(heights[0]), x)
        return Cuts(constant, slopes)

    def __call__(self, x: Floats) -> Cuts:
        constant, slopes = self.lines(x)
        rates = np.append(0.0, self._rates)
        return Cuts(constant[0] + rates * constant, slopes[0] + rates[:, None] * slopes)


def climbed_jointly(
    state: HostedSearch, columns: Floats, exact: bool
) -> Generator[Pause, None, Floats | None]:
    """None unless there are several terms, and all of them move with the first one's units."""
    host, lead, gap = state.host, state.terms[0], state.run.gap / 2
    if (
        len(state.terms) < 2
        or host.rest
        or not np.diff(host.followers(lead.placement)[host.units].indptr).all()
    ):
        return None
    part = restriction(
        host, lead, host.cleaned(columns, exact), False, state.integers & exact, jointly=True
    )
    if part is None:
        return None
    feasible = part.feasible
    polytope = Polytope(feasible, segments := whole_ranges(feasible))
    x = part.start if lead.climbed else feasible.tidied(feasible.upper)
    finest = gap * _MARGIN / 4
    tolerance = finest if lead.climbed else 0.01
    horizon, lead.climbed = lead.scenarios.horizon[segments.source], True
    for _ in range(_STIFFER):
        goal = _Penalised(state, part, state.stiffness, gap, tolerance)

        def oracle(fill: Floats, goal: _Penalised = goal) -> Cuts:
            constant, slopes = goal(plan_of(segments, fill))
            return Cuts(
                constant + apply(slopes, feasible.lower),
                slopes[:, segments.source] * polytope.width,
            )

        bundle = Bundle(polytope, oracle, polytope.nearest(fill_of(segments, x)), horizon)
        for done in range(_MOST_STEPS):
            tolerance = goal.tolerance = max(min(tolerance, bundle.gap / 50), finest)
            bundle.climb(1, gap / 40, state.clock)
            if done % 4 == 3:
                bundle.sharpen()
            met = relative_gap(goal.best[0], bundle.bound) <= gap
            if met or bundle.gap <= gap / 40 or bundle.converged or state.clock.expired():
                break
            yield GO_ON
        held = [
            goal.found[call]
            for call in sorted({*bundle.calls_held(), *range(len(goal.found))[-2:]})
        ]
        for place, cuts in enumerate(zip(*held)):
            state.master.add_cuts(place, Cuts(*map(np.concatenate, zip(*cuts))))
        kept = goal.best[1] if relative_gap(goal.best[0], bundle.value) <= 2 * gap else None
        x = feasible.tidied(plan_of(segments, bundle.fill) if kept is None else kept)
        if state.clock.expired() or state.stiffness > 100 or kept is not None:
            break
        state.stiffness *= 4
    return part.point(x)
