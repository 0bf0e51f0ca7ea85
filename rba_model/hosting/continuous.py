"""Cuts on a host's continuous columns, with steps held near the best point (Kelley 1960)."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ..base.arrays import Floats
from ..search.slices import GO_ON, Pause
from . import restriction as engine
from .joint_climb import climbed_jointly
from .state import PATIENCE, HostedSearch, Point

_BOXED_STEPS = 4
_LEAST_MARGIN = 1e-6


def converge(
    state: HostedSearch, limits: tuple[Floats, Floats] | None, rounds: int, exact: bool
) -> Generator[Pause, None, Point | None]:
    """Cut until the linear master agrees with the terms. Without `limits`, it gives bounds."""
    local: Point | None = None
    radius, climbs_due, stalls, last, wanted = 0.5, 0, 0, math.inf, state.run.gap

    least_margins = min(_LEAST_MARGIN, wanted / 100) * np.array([t.scale for t in state.terms])

    def visit(columns: Floats) -> Floats:
        nonlocal local
        point, excess = state.visit(columns, exact)
        local = point if point and (local is None or point.objective > local.objective) else local
        return excess

    def settled() -> bool:
        if any(term.needs_binaries for term in state.terms):  # since its latest worst case
            return True
        if state.done or (
            limits and state.best and state.gap_of(state.best.objective, last) <= wanted / 2
        ):
            return True
        enough = wanted if exact and not limits else wanted / 2
        return local is not None and state.gap_of(local.objective, last) <= enough

    for number in range(rounds):
        yield GO_ON
        answer = state.master.solve(limits) if limits else state.bounding()
        if answer.columns is None or answer.bound is None:
            break
        # A sample's error, or a dip in a curve, leaves a gap that no cut closes.
        open_ = abs(last) if local is None or math.isinf(last) else last - local.objective
        stalls = (
            stalls + 1 if last - answer.bound < (1e-9 if local is None else 1e-3) * open_ else 0
        )
        last, before = answer.bound, local
        if settled() or stalls >= PATIENCE:
            break
        excess = visit(answer.columns)
        if local is before:  # a margin under the solver's tolerance would not move its point
            excess = np.maximum(excess, least_margins)
        if number >= climbs_due and not settled():
            jointly = yield from climbed_jointly(state, answer.columns, exact)
            if jointly is not None:
                visit(jointly)
            else:
                for place in range(len(state.terms)):
                    moved = yield from _climbed(state, place, answer.columns, exact)
                    if moved is not None:
                        visit(moved)
            gained = local is not before and (
                before is None
                or local is None
                or local.objective - before.objective > 0.3 * (last - before.objective)
            )
            climbs_due = number + (1 if gained or number < 2 else number)
            if number == 0:
                continue
        for _ in range(_BOXED_STEPS):
            if settled():
                break
            yield GO_ON
            before, centre = local, answer.columns if local is None else local.z
            boxed = state.master.solve(
                _box(state, centre, radius, limits), None, 1.5 * excess * state.constrained
            )
            if boxed.columns is None or boxed.bound is None:
                radius, excess = min(2 * radius, 4.0), excess / 4
                continue
            excess = np.maximum(
                visit(boxed.columns) + 1.5 * excess * state.constrained * (local is before),
                excess / 4,
            )
            if before and local:
                won = local.objective - before.objective
                radius *= (
                    1.2 if won > 0.4 * (boxed.bound - before.objective) else 1.0 if won > 0 else 0.8
                )
            radius = max(radius, 1e-4)
    return local


def _box(
    state: HostedSearch, z: Floats, radius: float, limits: tuple[Floats, Floats] | None
) -> tuple[Floats, Floats]:
    """Near the best point, where the cuts are nearly right."""
    lower, upper = (
        (each.copy() for each in limits) if limits else np.full((2, len(z)), [[-np.inf], [np.inf]])
    )
    for term in state.terms:
        x, units = term.plan(z, exact=False), term.placement.units
        reach = radius * (x + (x.mean() or 1.0))
        lower[units], upper[units] = (
            np.maximum(lower[units], x - reach),
            np.minimum(upper[units], x + reach),
        )
    return lower, upper


def _climbed(
    state: HostedSearch,
    place: int,
    columns: Floats,
    exact: bool,
) -> Generator[Pause, None, Floats | None]:
    term = state.terms[place]
    if term.needs_binaries:
        return None
    z = state.host.cleaned(columns, exact)
    part = engine.restriction(state.host, term, z, whole=False, fixed=state.integers & exact)
    if part is None:
        return None
    x, cuts = yield from engine.climb(term, part, state.run.gap / 2, state.clock)
    state.master.add_cuts(place, cuts)
    return part.point(x)
