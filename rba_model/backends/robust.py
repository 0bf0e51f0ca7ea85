"""The outer method for sets with an adversary: a bundle of cuts from members of the set.

Every cut is a tangent to the influence under one member, so the bundle's bound is a bound against
a mixture of members, whatever the adversary's accuracy.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..compiled.bundle import Bundle
from ..compiled.cuts import Cuts, scenario_cuts
from ..compiled.form import Form
from ..compiled.polytope import Polytope
from ..compiled.region import Region
from ..compiled.segments import fill_of, plan_of, whole_ranges
from ..compiled.tracker import gain_table
from ..games.adversarial import Adversarial
from ..influence.model import Model
from ..solving.board import Board, relative_gap
from ..solving.bounds import feasible_fill, relax
from ..solving.match import Match
from .relaxation import by_remainders, offer_rounded

_MIXTURE_EDGES = 1_000_000
_SWAP_WORK = 3_000_000


def tangent(member: Model, polytope: Polytope, fill: Floats) -> Cuts:
    form = member._compile().body
    assert isinstance(form, Form)
    return scenario_cuts(form, polytope.segments, fill, lifted=False)


def bound_by_mixture(match: Match, region: Region, x: Floats, gap: float) -> None:
    """Bound the optimum by the best that a plan can do against the game's members, from x on."""
    board = Board(match.game.scenarios(), region, gap, match.rng, match.clock)
    if region.integer and match.plan is not None:
        board.offer(match.plan)
    board.relaxed = fill_of(board.segments, board.fitted(x))
    relax(board, 15)
    match.prove(board.bound)


def climb(match: Match, game: Adversarial, steps: int) -> Floats:
    """Maximise the worst case over continuous plans, and return the best one.

    Leaves the game with the members that matter there.
    """
    region = replace(match.region, integer=False)
    polytope = Polytope(region, whole_ranges(region))
    segments = polytope.segments
    members: dict[int, Model] = {}
    tolerance, calls = 0.01, 0

    def oracle(fill: Floats) -> Cuts:
        nonlocal calls
        x = region.tidied(plan_of(segments, fill))
        verdict = game.judge(x, tolerance=tolerance)
        match.offer(x, verdict)
        members[calls], calls = verdict.worst_case, calls + 1
        return tangent(verdict.worst_case, polytope, fill)

    first = Board(game.scenarios(), region, 0.02, match.rng, match.clock)
    relax(first, 20, lambda x: offer_rounded(first, x))
    match.prove(first.bound)
    warm = len(match.hints) > 1 or first.plan is None
    start = fill_of(segments, match.hints[-1] if warm or first.plan is None else first.plan)
    bundle = Bundle(
        polytope, oracle, feasible_fill(polytope, start), first.scenarios.horizon[segments.source]
    )
    most = max(_MIXTURE_EDGES // (first.scenarios.edges + 1), 4)
    checked = 0
    # Rounding costs whole plans more than the last digits of the climb would win.
    enough = (
        max(match.gap / 2, min(1e-3, 1 / (region.units + 1)))
        if match.region.integer
        else match.gap / 2
    )
    for step in range(1, steps + 1):
        if match.done:
            break
        before = bundle.value
        bundle.advance()
        match.prove(bundle.bound)
        own_gap = relative_gap(bundle.value, min(match.bound, bundle.bound))
        tolerance = min(tolerance, own_gap / 20)
        origins, shares = bundle.mixture()
        members = {call: members[call] for call in bundle.calls_held()}
        game.members = [members[call] for call in origins[np.argsort(-shares), 0][:most]]
        # The members themselves prove more than their tangents; ask them once progress is slow.
        slow = bundle.value - before <= match.gap * bundle.value / 4
        if step >= checked + 4 + step // 8 and slow and not match.done:
            bundle.sharpen()
            match.prove(bundle.bound)
            if not match.done:
                bound_by_mixture(match, region, plan_of(segments, bundle.fill), own_gap / 2)
            checked = step
        match.record()
        if bundle.converged or relative_gap(bundle.value, match.bound) <= enough:
            break
    x = region.tidied(plan_of(segments, bundle.fill))
    if not match.region.integer and not match.done:
        match.offer(x)
    return x


def round_against(match: Match, game: Adversarial, x: Floats) -> None:
    """Round x, then swap units for as long as the adversary's verdict improves."""
    region = match.region
    nearest = by_remainders(region, x)
    match.offer(match.start if nearest is None else nearest)
    if not match.done:
        bound_by_mixture(match, region, x, match.gap / 2)
    tries = int(np.clip(_SWAP_WORK // (len(game.uncertainty.model._p) + 1), 5, 60))
    tries = tries if game.name == "decomposition" else 5
    while tries > 0 and not match.done and match.plan is not None and match.verdict is not None:
        plan, verdict = match.plan, match.verdict
        tracker = game.scenarios_of([verdict.worst_case]).track(plan)
        gains = gain_table(tracker, np.minimum(region.upper - plan, 1))[:, 0]
        losses = -gain_table(tracker, -np.minimum(plan - region.lower, 1))[:, 0]
        givers = np.flatnonzero(plan > region.lower)
        givers = givers[
            np.argsort((losses / np.maximum(region.cost, 1e-9))[givers], kind="stable")
        ][:6]
        swaps = []
        for giver in [None, *givers.tolist()]:
            base = plan.copy()
            if giver is not None:
                base[giver] -= 1
            fits = (region.cost <= region.budget - region.spend(base)) & (base == plan)
            for taker in np.argsort(-gains * fits, kind="stable")[:6].tolist():
                net = gains[taker] - (0 if giver is None else losses[giver])
                trial = base.copy()
                trial[taker] += 1
                if net > 0 and fits[taker] and region.holds(trial):
                    swaps.append((net, trial))
        for _, trial in sorted(swaps, key=lambda swap: -swap[0]):
            tries -= 1
            if match.offer(trial).value > verdict.value or tries <= 0 or match.done:
                break
        if match.verdict is verdict:
            break
    match.record()
