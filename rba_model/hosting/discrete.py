"""Outer approximation on a host with integers (Duran and Grossmann 1986).

Each round solves the master as a MILP, whose optimum is a bound since its rows lie above the terms.
The terms are valued at its point, and learn rows that are tight there. Then the continuous columns
are settled at those integers, and now and then our own engine looks for a better point nearby.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Flags, Floats
from ..core.linear.target_rows import WIDE
from ..search.exact.milp import MILP_WORK_PER_EDGE
from ..search.slices import GO_ON, REST, Pause, Pieces
from .continuous import converge
from .master import NO_NODE_LIMIT, Limits
from .restriction import restriction, search
from .state import PATIENCE, HostedSearch, Point, Visit

_MOST_ROUNDS = 300
_FIXED_ROUNDS = 25  # of cuts, at one choice of the integers
# What the usual effort allows the MILPs.
_USUAL_ROUNDS = 24
_USUAL_CURVED_ROUNDS = 3
_USUAL_NODES = 2_000
_USUAL_EDGES = 20_000
# One MILP may take this multiple of the nodes of all before it.
_NODE_GROWTH = 4
# A MILP gets the wanted gap over this, which leaves the rest for what the rows overrate.
_MILP_GAP_DIVISOR = 3
# If they overrate nothing, it gets this share, which leaves room for the bound's padding.
_EXACT_GAP_SHARE = 0.9
# A wide column is made whole within this many units of its relaxed value.
_NEARBY_UNITS = 20
_NEARLY_WHOLE = 1e-6
# The solver's tolerance, as a share of a term. A smaller excess is none.
_TERM_TOLERANCE = 1e-7
# A bound that falls by less than this share has not moved.
_LEAST_PROGRESS = 1e-9
# A point that broke a constraint on a term is tried again so often, with this multiple of its
# excess as a margin.
_MARGIN_TRIES = 3
_MARGIN_PER_EXCESS = 1.3


def with_integers(state: HostedSearch, relaxed: Point | None) -> Pieces:
    """Close the gap with MILPs. `relaxed` is the relaxation's best point, if it has one."""
    wide = _wide_columns(state, relaxed)
    if relaxed is not None:
        yield from _start_near(state, relaxed.z, wide)
    stalls = 0
    for round_number in range(_MOST_ROUNDS):
        if state.done or stalls >= PATIENCE:
            return
        if state.in_turns:
            yield from _wait_for_a_turn(state, round_number)
        began = state.clock.elapsed
        bound_before = state.bound
        best_before = state.best
        answer = state.bounding(state.integers & ~wide, _milp_gap(state))
        columns = _made_whole(state, answer.columns, wide)
        if columns is None:
            state.record("master", state.clock.elapsed - began)
            return
        visit = state.visit(columns, exact=True)
        scales = np.array([term.scale for term in state.terms])
        was_overrated = bool((visit.excess > _TERM_TOLERANCE * scales).any())
        has_new_rows = _learn(state, columns)
        master_changed = has_new_rows or was_overrated
        bound_moved = bound_before - state.bound > _LEAST_PROGRESS * abs(state.bound)
        if bound_moved or (master_changed and state.best is None):
            stalls = 0
        else:
            stalls += 1
        state.record("master", state.clock.elapsed - began)
        yield GO_ON

        is_search_due = round_number & (round_number + 1) == 0  # in rounds 0, 1, 3, 7 and so on
        if is_search_due and not state.done:
            yield from state.logged("search", _search(state, columns))
        if not state.done:
            yield from _finish(state, columns, visit, wide)
        # The solver's gap is a share of the incumbent, so a better one may let it prove more.
        if not master_changed and state.best is best_before and answer.finished:
            return


def _milp_gap(state: HostedSearch) -> float:
    if all(term.has_exact_rows for term in state.terms):
        return _EXACT_GAP_SHARE * state.run.gap
    return state.run.gap / _MILP_GAP_DIVISOR


def _start_near(state: HostedSearch, relaxed: Floats, wide: Flags) -> Pieces:
    """Before any MILP, take rows and first points from the relaxation's optimum."""
    for term in state.terms:
        term.expect(term.plan(relaxed, exact=False))
    if wide.any():
        rounded = _made_whole(state, relaxed, wide)
        if rounded is not None:
            state.visit(rounded, exact=True)
    if not state.host.has_other_integers:
        yield from state.logged("search", _search(state, relaxed))


def _wide_columns(state: HostedSearch, relaxed: Point | None) -> Flags:
    """HiGHS gives false bounds on very wide integers, so those are whole only near a point."""
    wide = state.master.magnitudes > WIDE
    if relaxed is not None:
        wide = (wide & state.host.tied) | (np.abs(relaxed.z) > WIDE)
    return wide & state.integers


def _wait_for_a_turn(state: HostedSearch, round_number: int) -> Pieces:
    """Before a MILP: limit its nodes, and rest if the usual effort has no room for it."""
    edges = sum(term.scenarios.edges for term in state.terms)
    # With binaries for curves, each round is far dearer than the one before.
    curved = any(term.scenarios.s_shaped for term in state.terms)
    usual_rounds = _USUAL_CURVED_ROUNDS if curved else _USUAL_ROUNDS
    nodes = state.master.nodes
    is_spent = nodes >= _USUAL_NODES or round_number >= usual_rounds or edges > _USUAL_EDGES
    state.master.node_limit = min(max(_USUAL_NODES, _NODE_GROWTH * nodes), NO_NODE_LIMIT)
    if is_spent and state.best is not None:
        yield REST
    yield Pause(MILP_WORK_PER_EDGE * edges)


def _made_whole(state: HostedSearch, columns: Floats | None, wide: Flags) -> Floats | None:
    """A point near this one, in which the `wide` columns are whole too."""
    if columns is None or not wide.any():
        return columns
    host = state.host
    below = np.where(wide, np.floor(columns + _NEARLY_WHOLE), columns)
    if host.rest is not None:
        # Solvers of curved models fail where a unit is tiny, and there rounding is enough.
        above = np.where(wide, np.ceil(columns - _NEARLY_WHOLE), columns)
        for rounded in (above, below):
            z = host.cleaned(rounded, whole=True)
            if state.master.completed(z, columns[host.values]) is not None:
                return z
    lower = np.where(wide, below - _NEARBY_UNITS, -np.inf)
    upper = np.where(wide, below + _NEARBY_UNITS + 1, np.inf)
    nearby = state.master.solve(Limits(lower, upper), state.integers, gap=_milp_gap(state)).columns
    # Among billions a solver cannot resolve one unit. Any point is checked before it counts.
    return below if nearby is None else nearby


def _learn(state: HostedSearch, columns: Floats) -> bool:
    """Let every term learn from this point. Returns whether any of their rows will change."""
    z = state.host.cleaned(columns, whole=True)
    changes = [term.learn(term.plan(z, exact=True)) for term in state.terms]
    return any(changes)


def _finish(state: HostedSearch, columns: Floats, visit: Visit, wide: Flags) -> Pieces:
    """Settle the continuous columns at these integers, and aim higher if that gives no point."""
    terms = state.terms
    point = visit.point
    has_fractional_units = not all(term.all_whole for term in terms)
    if has_fractional_units and not any(term.needs_binaries for term in terms):
        at_integers = Limits.holding(state.integers, np.rint(columns))
        rounds = converge(state, at_integers, _FIXED_ROUNDS, exact=True)
        point = yield from state.logged("cuts at fixed integers", rounds)
    # Rows come to be exact at whole plans, but stay a little above a sample or a fraction.
    stays_overrated = has_fractional_units or any(term.separation.sampled for term in terms)
    if point is None and (state.best is None or stays_overrated):
        _aim_higher(state, columns, visit.excess, wide)


def _aim_higher(state: HostedSearch, columns: Floats, excess: Floats, wide: Flags) -> None:
    """This point broke a constraint on a term. Ask the master for one that has a margin."""
    tolerance = _TERM_TOLERANCE * np.abs(columns[state.host.values])
    for _ in range(_MARGIN_TRIES):
        margins = np.where(state.constrained, _MARGIN_PER_EXCESS * excess + tolerance, 0.0)
        answer = state.master.solve(None, state.integers & ~wide, margins, _milp_gap(state))
        if state.done:
            return
        candidate = _made_whole(state, answer.columns, wide)
        if candidate is None:
            return
        visit = state.visit(candidate, exact=True)
        _learn(state, candidate)
        if visit.point is not None:
            return
        excess = margins + visit.excess


def _search(state: HostedSearch, columns: Floats) -> Pieces:
    """Our own engine, for each term in turn, each from the point that the last one left."""
    host = state.host
    for term in state.terms:
        cuts_suffice = term.smooth and not (term.all_whole or term.enveloped)
        if state.done or cuts_suffice:
            continue
        z = host.cleaned(columns, whole=False)
        fixed = state.fixed_columns(keep_integers=not term.all_whole)
        part = restriction(state, term, z, term.all_whole, fixed)
        if part is None:
            continue
        x = yield from search(term, part, state.run.gap, state.run)
        if x is None:
            continue
        point = state.visit(part.point(x), exact=True).point
        if point is not None:
            columns = point.z
            _learn(state, columns)


def begin_from(state: HostedSearch, z: Floats) -> None:
    """Take a point's units as a start; the host's other columns are solved for."""
    is_unit = np.zeros(len(z), bool)
    is_unit[state.host.units] = True
    whole = state.integers if state.integers.any() else None
    answer = state.master.solve(Limits.holding(is_unit, z), whole, with_terms=False)
    if answer.columns is not None:
        state.visit(np.where(state.host.tied, z, answer.columns), exact=True)
