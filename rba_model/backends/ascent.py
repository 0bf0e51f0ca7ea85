"""Staib and Jegelka's (2017) Algorithm 1."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, apply, dot
from ..checks import count
from ..compiled.cuts import Cuts, scenario_cuts
from ..compiled.polytope import Polytope
from ..compiled.segments import fill_of, plan_of, whole_ranges
from ..games.adversarial import Adversarial
from ..games.choice import Influence, models_of
from ..games.game import Verdict
from ..solving.board import Board, relative_gap
from ..solving.bounds import feasible_fill, relax
from ..solving.match import Match
from . import robust
from .protocol import Backend
from .relaxation import offer_rounded

_KEPT_MEMBERS = 6


@dataclass(frozen=True)
class Ascent(Backend):
    """Projected subgradient ascent with Polyak steps, against adversary 'sfm' by default.

    The paper bounds the optimum by the best reply to one worst case, which can stay above it for
    good; the bound here is the best reply to a mixture of the worst cases found.
    """

    iterations: int = 100

    name = "ascent"
    supports = frozenset({"integer", "continuous", "constraints", "posterior", "adversary"})
    _adversary = "sfm"

    def __post_init__(self) -> None:
        count(self.iterations, "iterations")

    def _refusal(self, influence: Influence) -> str | None:  # type: ignore[override]
        stepped = [model for model in models_of(influence) if not model._takes_fractions]
        return (
            f"it needs gradients, which {type(stepped[0]).__name__} does not have"
            if stepped
            else None
        )

    def _play(self, match: Match) -> None:
        game, region = match.game, replace(match.region, integer=False)
        polytope = Polytope(region, whole_ranges(region))
        segments, width = polytope.segments, polytope.width
        start = match.hints[-1] if len(match.hints) > 1 else region.tidied(region.upper)
        fill = feasible_fill(polytope, fill_of(segments, start))
        best, best_x = -np.inf, start
        target = np.inf
        for _ in range(self.iterations):
            x = region.tidied(plan_of(segments, fill))
            verdict = self._judged(match, x, relative_gap(max(best, 0), target))
            if verdict.attained > best:
                best, best_x = verdict.attained, x
            game.refine(verdict)
            scenarios = game.scenarios()
            cuts = scenario_cuts(scenarios.form, segments, fill, lifted=False)
            heights = cuts.constant + apply(cuts.slopes, fill)
            worst = int(heights.argmin())
            board = Board(scenarios, region, match.gap / 2, match.rng, match.clock)
            board.relaxed = fill_of(board.segments, board.fitted(best_x))
            relax(board, 30)
            match.prove(board.bound)
            target = min(target, board.bound)
            if isinstance(game, Adversarial):
                recent = np.arange(scenarios.count) >= scenarios.count - _KEPT_MEMBERS
                game.members = [
                    member
                    for member, kept in zip(game.members, recent | (board.shares > 0))
                    if kept
                ]
            match.record()
            gradient = cuts.slopes[worst] / width
            if match.done or relative_gap(best, target) <= match.gap / 2 or not gradient.any():
                break
            # Polyak's rule, on the part of the gradient that the limits let the plan follow.
            cut, scale = Cuts(cuts.constant[[worst]], cuts.slopes[[worst]]), target
            length = (target - heights[worst]) / dot(gradient, gradient)
            for _ in range(8):
                prices = np.append(1.0, np.zeros(len(polytope.rows)))
                trial = polytope.step(
                    cut, scale, fill, max(length, 1e-300) * scale / width**2, prices
                )
                promised = dot(cut.slopes[0], trial - fill)
                if not 0 < promised < 0.7 * (target - heights[worst]):
                    break
                length *= min((target - heights[worst]) / promised, 10)
            fill = trial
        self._finish(match, best_x)

    def _judged(self, match: Match, x: Floats, open_gap: float) -> Verdict:
        game = match.game
        verdict = (
            game.judge(x, tolerance=open_gap / 5)
            if isinstance(game, Adversarial)
            else game.judge(x)
        )
        return match.offer(x, verdict)

    def _finish(self, match: Match, x: Floats) -> None:
        if not match.region.integer:
            if not match.done:
                match.offer(x)
        elif isinstance(match.game, Adversarial):
            robust.round_against(match, match.game, x)
        else:
            offer_rounded(match.open(), x)
            match.collect()
