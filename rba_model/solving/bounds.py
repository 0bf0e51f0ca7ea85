"""The concave relaxation of a board, and the quick bound that every backend's plan gets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..compiled import building
from ..compiled.building import LEVEL_TOLERANCE
from ..compiled.bundle import Bundle
from ..compiled.cuts import Cuts
from ..compiled.greedy import steepest_gains
from ..compiled.polytope import MARGIN, Polytope
from ..compiled.segments import Segments, fill_of, plan_of, whole_ranges
from .board import Board, relative_gap

_LARGE_FORM = 3_000_000
_LARGE_FUNCTION = 5_000
_MANY_SEGMENTS = 10_000
_QUICK_WORK = 3_000_000


def _relaxation(board: Board, polytope: Polytope, fill: Floats) -> Bundle:
    scenarios, segments = board.scenarios, polytope.segments
    horizon = scenarios.horizon[segments.source]
    return Bundle(
        polytope, lambda point: scenarios.cuts(board.region, segments, point), fill, horizon
    )


def feasible_fill(polytope: Polytope, fill: Floats) -> Floats:
    """The point of the polytope nearest to `fill`."""
    flat = Cuts(np.ones(1), np.zeros((1, len(fill))))
    prices = np.append(1.0, np.zeros(len(polytope.rows)))
    return polytope.step(
        flat, 1.0, fill, 1 / polytope.width**2 * polytope.width.max(initial=1), prices
    )


def relax(board: Board, steps: int, on_progress: Callable[[Floats], object] | None = None) -> None:
    """Climb the relaxation for at most `steps` passes, proving bounds as it goes.

    `on_progress` gets the fractional plan whenever that is worth turning into a plan.
    """
    segments, region = board.segments, board.region
    polytope = Polytope(region, segments)
    fill = board.relaxed
    if fill is None:
        start = board.plan if board.plan is not None else region.tidied(region.upper)
        fill = fill_of(segments, start)
        fill = fill if region.holds(start) else feasible_fill(polytope, fill)
    bundle = _relaxation(board, polytope, fill)
    due = max(board.gap, 1e-3) if region.integer else board.gap
    for step in range(steps + 1):
        if step:
            bundle.advance()
        own_gap = relative_gap(bundle.value, bundle.bound)
        if step % 8 == 7 or (step == steps > 0):
            bundle.sharpen()
        board.prove(bundle.bound)
        # Whole plans fall short of the relaxation; past a point, its last digits prove nothing.
        idle = region.integer and own_gap <= 0.03 * (board.open_gap - board.gap) and due < 1e-3
        last = step == steps or bundle.converged or idle or board.done or own_gap <= board.gap / 20
        if last or own_gap <= due:
            board.relaxed, due = bundle.fill, min(due, own_gap) / 3
            origins, shares = bundle.mixture()
            board.shares = np.bincount(origins[:, 1], shares, board.scenarios.count)
            if on_progress and not (region.integer and board.done and board.plan is not None):
                on_progress(plan_of(segments, bundle.fill))
            if last or board.done:
                return


def _cuts_at(board: Board, segments: Segments, plan: Floats) -> Cuts:
    """Cuts that are exact at a plan. Where the lifted ones are dear, its marginal gains serve."""
    scenarios, region = board.scenarios, board.region
    if _tabulated(board):
        return scenarios.cuts(region, segments, fill_of(segments, plan))
    tracker = scenarios.track(plan, rising=True)
    steepest = steepest_gains(tracker, building.steps_in(scenarios, region, stride=1))
    return Cuts(tracker.values, steepest[:, segments.source] * (segments.high - segments.low))


def _tabulated(board: Board) -> bool:
    scenarios, region = board.scenarios, board.region
    if scenarios.functions:
        return not scenarios.diminishing or (region.upper - region.lower).sum() <= _LARGE_FUNCTION
    return scenarios.edges <= _LARGE_FORM or not region.integer or board.sampled


def _fixed(polytope: Polytope, cuts: Cuts, fill: Floats) -> Bundle:
    """The best that a fixed set of cuts can prove."""
    bundle = Bundle(polytope, lambda _: cuts, fill, polytope.width)
    few = len(fill) <= _MANY_SEGMENTS
    for _ in range(12 if few else 4 if len(cuts.constant) > 2 else 0):
        if relative_gap(bundle.value, bundle.bound) > 1e-4:
            bundle.advance()
    return bundle


def quick_bound(board: Board, steps: int | None = None) -> None:
    """Prove a bound with little work, or with `steps` passes of the relaxation at a time."""
    scenarios, region = board.scenarios, board.region
    x = board.fitted(region.lower if board.plan is None else board.plan)
    if steps is None:
        steps = 0 if board.clock.expired() else min(_QUICK_WORK // (scenarios.edges + 1), 25)
    steps = steps if _tabulated(board) and not scenarios.functions else 0
    segments = board.segments if _tabulated(board) else whole_ranges(region)
    polytope, fill = Polytope(region, segments), fill_of(segments, x)
    cuts = _cuts_at(board, segments, region.lower)
    if board.level is None:
        board.prove(min(map(polytope.most, *cuts)))
        # Where sources overlap little, marginal gains would prove less than this.
        if board.open_gap <= (board.gap if _tabulated(board) else 0.1):
            return
        if _tabulated(board):
            board.prove(scenarios.values(region.upper).min() * (1 + MARGIN))
        if steps > 2:
            relax(board, steps)
            return
    cuts = Cuts(*map(np.concatenate, zip(_cuts_at(board, segments, x), cuts)))
    if board.level is None:
        board.prove(_fixed(polytope, cuts, fill).bound)
        return
    # The least cost at which the best cut for one budget reaches the level is the next budget.
    level, budget = board.level * (1 - LEVEL_TOLERANCE), min(board.cost, region.budget)
    for _ in range(6):
        polytope = Polytope(replace(region, budget=budget), segments)
        fill = feasible_fill(polytope, fill)
        bundle = _relaxation(board, polytope, fill) if steps > 2 else _fixed(polytope, cuts, fill)
        for _ in range(steps if steps > 2 else 0):
            if relative_gap(bundle.value, bundle.bound) > 1e-5 and not board.clock.expired():
                bundle.advance()
        least = min(polytope.cheapest(*bundle.best_cut, level), region.budget)
        board.prove(least)
        if abs(least - budget) <= 1e-4 * budget or board.done:
            break
        budget, fill = max(least, polytope.paid), bundle.fill
