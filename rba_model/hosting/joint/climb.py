"""Our own bundle method on several terms that share their units, as floors do.

The problem is to maximise f(x) subject to g_i(x) ≥ 0, where f is the host's objective and g_i is
the surplus of a row that has a term. All of them are concave. Each constraint joins the objective
as an exact penalty (Zangwill 1967), so the climb is on

    min(f(x), f(x) + rate_1 · g_1(x), f(x) + rate_2 · g_2(x), ...),

a minimum of concave functions like any other. Once the rates are high enough, its optimum keeps
the rows. The host gets points to check and the terms' own cuts, which are valid at any rates.

Cuts overrate, so the climb nears that optimum from outside the rows. If it meets no plan that
keeps them, it seeks one on the side, with which its later points are mixed (`safe_plans.py`).
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from ...base.arrays import Floats, apply
from ...base.clock import Clock
from ...base.work import Pacer
from ...core.bundle.method import Bundle
from ...core.bundle.polytope import Polytope
from ...core.cuts.lifted import Cuts
from ...core.limits.segments import plan_of, whole_ranges
from ...core.master.goals import relative_gap
from ...search.slices import GO_ON, Pause, Pieces
from ..restriction import (
    FIRST_TOLERANCE,
    Restriction,
    calls_to_keep,
    on_fill,
    restriction,
    stacked,
)
from ..state import HostedSearch
from .safe_plans import SafePlans

_MOST_STEPS = 150
# A climb that ends outside the rows is repeated with stiffer penalties, until they are so stiff
# that the rows are more likely out of reach.
_MOST_CLIMBS = 3
_STIFFENING = 4
_MOST_STIFFNESS = 100
# Rows are aimed above their limits by this share of the gap, since cuts approach from outside.
_MARGIN = 1 / 8
# They are also aimed higher by this multiple of what a proof lacks: a rough search overrates too.
_PER_UNPROVEN = 1.5
# If so many steps meet no plan that keeps the rows, one is sought by aiming this share higher, for
# at most so many steps.
_STEPS_WITHOUT_A_PLAN = 20
_SAFE_MARGIN = 0.03
_SAFE_STEPS = 30
# A plan keeps a row even if it gives up this share of that margin.
_SPARE_MARGIN = 0.9
# Worst cases are searched for to the bundle's gap over the first of these, and at the finest to the
# margin over the second.
_TOLERANCE_DIVISOR = 50
_FINEST_DIVISOR = 4
# The bundle's own gap must be well under the margin, so it aims at the wanted gap over this.
_BUNDLE_GAP_DIVISOR = 40
# The host gets the cuts of this many last steps, beside those that the bundle holds.
_LAST_CALLS = 2
# After the host has checked a plan on the way, this multiple of that work goes to the climb.
_CHECK_SPACING = 20


def climbed_jointly(
    state: HostedSearch, columns: Floats, exact: bool
) -> Generator[Pause, None, Floats | None]:
    """The host's point after a climb from these columns, whose cuts join the master.

    None unless there are several terms, and all of them move with the first one's units.
    """
    if not _terms_move_together(state):
        return None
    lead = state.terms[0]
    z = state.host.cleaned(columns, exact)
    fixed = state.fixed_columns(exact)
    part = restriction(state, lead, z, whole=False, fixed=fixed, jointly=True)
    if part is None:
        return None

    gap = state.run.gap / 2
    feasible = part.feasible
    polytope = Polytope(feasible, whole_ranges(feasible))
    horizon = lead.scenarios.horizon
    if lead.climbed:
        x = part.start
        tolerance = _finest_tolerance(gap)
    else:
        x = feasible.tidied(feasible.upper)
        tolerance = FIRST_TOLERANCE
    lead.climbed = True

    checks = Pacer(state.clock, _CHECK_SPACING)
    for _ in range(_MOST_CLIMBS):
        penalised = _Penalised(state, part, gap, tolerance)
        bundle = penalised.bundle_at(x, polytope, horizon)
        for step, pause in enumerate(_climb(bundle, penalised, gap, state.clock), start=1):
            if step == _STEPS_WITHOUT_A_PLAN and penalised.safe.best is None:
                yield from _seek_a_safe_plan(penalised, bundle, horizon, state.clock)
            # A limit may end the solve before the climb, which must not leave it with no plan.
            if exact and checks.is_due and penalised.safe.best is not None:
                with checks.run():
                    state.visit(part.point(feasible.tidied(penalised.safe.best)), exact=True)
            yield pause
        tolerance = penalised.tolerance
        _give_cuts_to_master(state, bundle, penalised)
        is_near_optimum = relative_gap(penalised.safe.objective, bundle.value) <= 2 * gap
        if is_near_optimum and penalised.safe.best is not None:
            return part.point(feasible.tidied(penalised.safe.best))
        x = feasible.tidied(bundle.plan)
        if state.clock.expired() or state.stiffness > _MOST_STIFFNESS:
            break
        state.stiffness *= _STIFFENING
    return part.point(x)


def _terms_move_together(state: HostedSearch) -> bool:
    host = state.host
    if len(state.terms) < 2 or host.rest is not None:
        return False
    moves = host.followers(state.terms[0].placement)[host.units]
    return bool(np.diff(moves.indptr).all())


def _finest_tolerance(gap: float) -> float:
    return gap * _MARGIN / _FINEST_DIVISOR


def _seek_a_safe_plan(
    penalised: _Penalised, climb: Bundle, horizon: Floats, clock: Clock
) -> Pieces:
    """From the climb's point, aim well above the rows until some plan keeps them."""
    calls = len(penalised.cuts_by_call)
    bundle = penalised.bundle_at(climb.plan, climb.polytope, horizon, _SAFE_MARGIN)
    for step in range(_SAFE_STEPS):
        if penalised.safe.best is not None or clock.expired():
            break
        bundle.take_step(step, 0.0, clock)
        yield GO_ON
    del penalised.cuts_by_call[calls:]  # the climb knows its own calls by their numbers


def _climb(bundle: Bundle, penalised: _Penalised, gap: float, clock: Clock) -> Pieces:
    """Step until a plan that keeps the rows is within the gap, or the bundle can do no more."""
    bundle_gap = gap / _BUNDLE_GAP_DIVISOR
    for step in range(_MOST_STEPS):
        tolerance = min(penalised.tolerance, bundle.gap / _TOLERANCE_DIVISOR)
        penalised.tolerance = max(tolerance, _finest_tolerance(gap))
        bundle.take_step(step, bundle_gap, clock)
        is_met = relative_gap(penalised.safe.objective, bundle.bound) <= gap
        if is_met or bundle.gap <= bundle_gap or bundle.converged or clock.expired():
            return
        yield GO_ON


def _give_cuts_to_master(state: HostedSearch, bundle: Bundle, penalised: _Penalised) -> None:
    calls = calls_to_keep(bundle, len(penalised.cuts_by_call), _LAST_CALLS)
    for place in range(len(state.terms)):
        cuts = stacked([penalised.cuts_by_call[call][place] for call in calls])
        state.master.add_cuts(place, cuts)


class _Penalised:
    """The host's objective, less `state.stiffness` of its size for each share that a row is short.

    Function 0 is f, and function i is g_i less its margin. At a plan x they are

        _constant + _slopes @ x + _on_terms @ (the terms' values at x),

    where `_slopes` is functions × sources and `_on_terms` is functions × terms.
    """

    def __init__(
        self, state: HostedSearch, part: Restriction, gap: float, tolerance: float
    ) -> None:
        self._terms = state.terms
        self._part = part
        self.tolerance = tolerance  # of the search for each worst case
        self.cuts_by_call: list[list[Cuts]] = []  # and then by term
        self.safe = SafePlans()
        self._has_rough_cuts = any(term.follows_worst_cases for term in state.terms)
        # For each term, the lead's sources × its own: how its units move with the plan.
        self._moves = [part.followers[term.placement.units].T for term in state.terms]

        host = state.host
        rows, levels = _objective_and_floors(state)
        self._on_terms = rows[:, host.values].copy()
        rows[:, host.values] = 0.0
        self._slopes = rows @ part.followers
        at_no_units = rows @ part.z - self._slopes @ part.start
        self._constant = at_no_units - np.append(-host.offset, levels)

        scales = np.array([term.scale for term in state.terms])
        self._row_sizes = np.where(levels > 0, levels, self._on_terms[1:] @ scales)
        self._margins = self._row_sizes * gap * _MARGIN
        # A row must hold at its terms' proven values, which may be under what the cuts show.
        unproven = (self._on_terms[1:] > 0) * np.array([term.unproven for term in state.terms])
        self._constant[1:] -= self._margins + self._row_sizes * _PER_UNPROVEN * unproven.max(axis=1)
        objective_size = self._on_terms[0] @ scales
        if objective_size == 0:  # no term is rewarded, as in a cover
            objective_size = abs(self._slopes[0] @ part.start)
        if objective_size == 0:
            objective_size = state.master.worth
        self._rates = state.stiffness * objective_size / self._row_sizes

    def bundle_at(
        self, x: Floats, polytope: Polytope, horizon: Floats, extra_margin: float = 0.0
    ) -> Bundle:
        """A bundle method on the penalised objective, which starts near the plan x. It aims above
        each row by this share more."""
        segments = polytope.segments

        def oracle(fill: Floats) -> Cuts:
            cuts = self._penalised_cuts(plan_of(segments, fill), extra_margin)
            return on_fill(cuts, self._part.feasible, segments, polytope)

        return Bundle(polytope, oracle, polytope.near_plan(x), horizon)

    def _penalised_cuts(self, x: Floats, extra_margin: float) -> Cuts:
        """One above f, and one above each f + rate_i · g_i."""
        tangents = self._tangents(x)
        self._add_to_safe_plans(x, tangents)
        constant, slopes = tangents
        constant[1:] -= extra_margin * self._row_sizes
        rates = np.append(0.0, self._rates)
        return Cuts(constant[0] + rates * constant, slopes[0] + rates[:, None] * slopes)

    def _tangents(self, x: Floats) -> Cuts:
        """One above each function, and exact at x."""
        part = self._part
        z = part.point(x)
        constant = self._constant.copy()
        slopes = self._slopes.copy()
        cuts_by_term = []
        for term, weights, moves in zip(self._terms, self._on_terms.T, self._moves):
            cuts = term.probe(term.plan(z, exact=False), self.tolerance, lifted=False).cuts
            assert cuts is not None
            cuts_by_term.append(cuts)
            # The term's lowest cut, as a function of the lead's units.
            slope = moves @ cuts.slopes[0]
            at_start = cuts.constant[0] + cuts.slopes[0] @ part.z[term.placement.units]
            constant += weights * (at_start - slope @ part.start)
            slopes += np.outer(weights, slope)
        self.cuts_by_call.append(cuts_by_term)
        return Cuts(constant, slopes)

    def _add_to_safe_plans(self, x: Floats, tangents: Cuts) -> None:
        heights = tangents.constant + apply(tangents.slopes, x)
        surplus = heights[1:] + _SPARE_MARGIN * self._margins
        if self._has_rough_cuts:  # a rough worst case may overrate its term by the tolerance
            surplus -= self.tolerance * self._row_sizes
        self.safe.add(x, float(heights[0]), surplus)


def _objective_and_floors(state: HostedSearch) -> tuple[Floats, Floats]:
    """The objective, stacked on the rows that have a term, and those rows' levels. Each row is
    signed so that it reads row · z ≥ level."""
    program = state.host.program
    with_terms = state.host.rows_with_terms()
    sign = np.where(np.isfinite(program.row_lower[with_terms]), 1.0, -1.0)
    levels = np.where(sign > 0, program.row_lower[with_terms], -program.row_upper[with_terms])
    rows = np.vstack([program.objective, sign[:, None] * program.rows[with_terms].toarray()])
    return rows, levels
