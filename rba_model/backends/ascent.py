"""Staib and Jegelka's (2017) Algorithm 1."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..base.arrays import apply, dot
from ..base.checks import count
from ..core.bundle.polytope import Polytope
from ..core.cuts.lifted import Cuts
from ..core.limits.segments import fill_of, whole_ranges
from ..core.master.goals import relative_gap
from ..models.model import Model
from ..search.backend import Backend, Proposal
from ..search.dual.relaxation import relax
from ..search.dual.tangent_climb import round_against
from ..search.primal.rounding import score_rounded
from ..search.task import Task, search_of
from ..sets.base import Profile

_KEPT_MEMBERS = 6


@dataclass(frozen=True)
class Ascent(Backend):
    """Projected subgradient ascent with Polyak steps, against adversary 'sfm' by default.

    The paper bounds the optimum by the best reply to one worst case, which can stay above it for
    good; the bound here is the best reply to a mixture of the worst cases found.

    Parameters
    ----------
    iterations : int
        The most steps.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Ascent(iterations=20)).value
    0.75
    """

    iterations: int = 100

    name = "ascent"
    supports = frozenset({"integer", "continuous", "constraints", "posterior", "adversary"})
    set_options: ClassVar[dict[str, Any]] = {"adversary": "sfm"}

    def __post_init__(self) -> None:
        count(self.iterations, "iterations")

    def _refusal(self, profile: Profile) -> str | None:
        return None if profile.takes_fractions else "it needs gradients, and so fractions of a unit"

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        feasible, gap = (
            replace(search.overall.feasible_set, integer=False),
            search.separation.context.gap,
        )
        polytope = Polytope(feasible, whole_ranges(feasible))
        segments, width = polytope.segments, polytope.width
        warm, relative = search.options.warm, search.separation.context.objective.relative
        start = feasible.tidied(feasible.upper) if warm is None else warm
        fill = polytope.nearest(fill_of(segments, start))
        best, best_x, target = -np.inf, start, np.inf
        members: dict[Any, Model] = {}
        for iteration in range(self.iterations):
            x, found, cuts = search.tangent(polytope, fill, relative_gap(max(best, 0), target) / 5)
            if not search.separation.complete:  # only an own optimum needs a worst case's name
                members[found.scenario if relative else iteration] = found.model
            heights = cuts.constant + apply(cuts.slopes, fill)
            worst = int(heights.argmin())
            # Part of a sure unit is worth all of it, but to the relaxation only a part.
            if (
                relaxed := min(found.attained, heights[worst] if search.integer else np.inf)
            ) > best:
                best, best_x = relaxed, x
            with search.relaxed_to(members or None, feasible, gap / 2) as mixture:
                mixture.relaxed.fill = fill_of(mixture.segments, mixture.fitted(best_x))
                relax(mixture, 30)
            target, shares = min(target, mixture.incumbent.bound), mixture.relaxed.shares
            kept = (np.arange(len(shares))[::-1] < _KEPT_MEMBERS) | (shares > 0)
            members = {name: model for (name, model), keep in zip(members.items(), kept) if keep}
            gradient = cuts.slopes[worst] / width
            if search.solved or relative_gap(best, target) <= gap / 2 or not gradient.any():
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
        if not search.integer:
            search.worst_case(best_x)
        elif members and not relative:
            round_against(search, best_x, list(members.values()))
        else:
            score_rounded(search, best_x)
        search.request.stop = True
        return Proposal()
