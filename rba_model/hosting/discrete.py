"""Outer approximation on a host with integers (Duran and Grossmann 1986)."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from ..base.arrays import Flags, Floats
from ..core.linear.target_rows import WIDE
from ..search.exact.milp import MILP_WORK_PER_EDGE
from ..search.slices import GO_ON, REST, Pause, Pieces
from . import restriction as engine
from .continuous import converge
from .state import PATIENCE, HostedSearch, Point

_MOST_ROUNDS, _FIXED_ROUNDS = 300, 25
# What the usual effort allows the MILPs.
_USUAL_ROUNDS, _USUAL_CURVED_ROUNDS = 24, 3
_USUAL_NODES = 2_000
_USUAL_EDGES = 20_000
_NEARBY_UNITS = 20
_NEARLY_WHOLE = 1e-6


def with_integers(state: HostedSearch, relaxed: Point | None) -> Pieces:
    terms = state.terms
    wide = _wide_columns(state, relaxed)
    if relaxed:
        for term in terms:
            term.expect(term.plan(relaxed.z, exact=False))
        if wide.any() and (rounded := _made_whole(state, relaxed.z, wide)) is not None:
            state.visit(rounded, exact=True)
        if not state.host.has_other_integers:
            yield from state.logged("search", _search(state, relaxed.z))
    stalls = 0
    for number in range(_MOST_ROUNDS):
        if state.done or stalls >= PATIENCE:
            return
        if state.in_turns:
            yield from _wait_for_a_turn(state, number)
        began = state.clock.elapsed
        before = state.bound
        incumbent = state.best
        answer = state.bounding(state.integers & ~wide, state.run.gap / 3)
        columns = _made_whole(state, answer.columns, wide)
        if columns is None:
            state.record("master", state.clock.elapsed - began)
            return
        point, excess = state.visit(columns, exact=True)
        overrated = excess > 1e-7 * np.array([term.scale for term in terms])
        learned = _learn(state, columns) or bool(overrated.any())
        moved = before - state.bound > 1e-9 * abs(state.bound)
        stalls = 0 if moved or (learned and not state.best) else stalls + 1
        state.record("master", state.clock.elapsed - began)
        yield GO_ON

        is_due = number & (number + 1) == 0  # in rounds 0, 1, 3, 7 and so on
        if is_due and not state.done:
            yield from state.logged("search", _search(state, columns))
        if not state.done:
            yield from _finish(state, columns, point, excess, wide)
        # The solver's gap is a share of the incumbent, so a better one may let it prove more.
        if not learned and state.best is incumbent and answer.finished:
            return


def _wide_columns(state: HostedSearch, relaxed: Point | None) -> Flags:
    """HiGHS gives false bounds on very wide integers, so those are whole only near a point."""
    wide = state.master.magnitudes > WIDE
    if relaxed:
        wide = (wide & state.host.tied) | (np.abs(relaxed.z) > WIDE)
    return wide & state.integers


def _wait_for_a_turn(state: HostedSearch, number: int) -> Pieces:
    """Before a MILP: limit its nodes, and rest if the usual effort has no room for it."""
    edges = sum(term.scenarios.edges for term in state.terms)
    # With binaries for curves, each round is far dearer than the one before.
    curved = any(term.scenarios.s_shaped for term in state.terms)
    usual_rounds = _USUAL_CURVED_ROUNDS if curved else _USUAL_ROUNDS
    spent = state.master.nodes >= _USUAL_NODES or number >= usual_rounds or edges > _USUAL_EDGES
    state.master.node_limit = min(max(_USUAL_NODES, 4 * state.master.nodes), 2**31 - 1)
    if spent and state.best:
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
    nearby = state.master.solve((lower, upper), state.integers, gap=state.run.gap / 3).columns
    # Among billions a solver cannot resolve one unit. Any point is checked before it counts.
    return below if nearby is None else nearby


def _learn(state: HostedSearch, columns: Floats) -> bool:
    z = state.host.cleaned(columns, whole=True)
    return any([term.learn(term.plan(z, exact=True)) for term in state.terms])  # noqa: C419


def _finish(
    state: HostedSearch, columns: Floats, point: Point | None, excess: Floats, wide: Flags
) -> Pieces:
    """Settle the continuous columns at these integers; or, if the point broke a constraint on a
    term, aim higher by a margin."""
    terms = state.terms
    if not any(term.needs_binaries for term in terms) and not all(term.all_whole for term in terms):
        fixed = np.where(state.integers, np.rint(columns), np.array([[-np.inf], [np.inf]]))
        rounds = converge(state, (fixed[0], fixed[1]), _FIXED_ROUNDS, exact=True)
        point = yield from state.logged("cuts at fixed integers", rounds)
    sampled = any(term.separation.sampled or not term.all_whole for term in terms)
    for _ in range(3 if point is None and (state.best is None or sampled) else 0):
        margins = (1.3 * excess + 1e-7 * np.abs(columns[state.host.values])) * state.constrained
        found = state.master.solve(None, state.integers & ~wide, margins, state.run.gap / 3).columns
        if state.done or (found := _made_whole(state, found, wide)) is None:
            return
        point, more = state.visit(found, exact=True)
        _learn(state, found)
        if point:
            return
        excess = margins + more


def _search(state: HostedSearch, columns: Floats) -> Generator[Pause, None, None]:
    """Our own engine, for each term in turn."""
    host = state.host
    for term in state.terms:
        if state.done or (term.smooth and not (term.all_whole or term.enveloped)):
            continue
        fixed = state.integers & (not term.all_whole)
        part = engine.restriction(
            host, term, host.cleaned(columns, whole=False), term.all_whole, fixed
        )
        if part is None:
            continue
        x = yield from engine.search(term, part, state.run.gap, state.run)
        if x is not None and (point := state.visit(part.point(x), exact=True)[0]):
            columns = point.z
            _learn(state, columns)


def begin_from(state: HostedSearch, z: Floats) -> None:
    """Take a point's units as a start; the host's other columns are solved for."""
    lower, upper = np.full((2, len(z)), [[-np.inf], [np.inf]])
    lower[state.host.units] = upper[state.host.units] = z[state.host.units]
    whole = state.integers if state.integers.any() else None
    if (columns := state.master.solve((lower, upper), whole, with_terms=False).columns) is not None:
        state.visit(np.where(state.host.tied, z, columns), exact=True)
