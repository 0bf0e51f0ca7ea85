"""Projected subgradient ascent (Staib and Jegelka 2017, Algorithm 1).

The problem is to maximise the worst case F(y) = min_x I(y; x) over fractional plans y, where x is a
member of the set. The influence I is concave in y, and so is F. Each iteration finds

    x  the worst case of y,
    g  the gradient of I(y; x) in y, which is a subgradient of F,
    L  = I(y; x),
    U  a bound on the optimum,

and then projects y + γ g onto the limits, with Polyak's step length γ = (U − L) / |g|².

U is valid because F lies below every mixture of members. In the code, y is held as a `fill`: the
share of each source's range that it takes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..base.arrays import Floats, apply, dot
from ..base.checks import count
from ..core.bundle.polytope import Polytope
from ..core.cuts.lifted import Cuts
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.segments import fill_of, whole_ranges
from ..core.master.goals import relative_gap
from ..models.model import Model
from ..search.backend import Backend, Proposal
from ..search.dual.relaxation import relax
from ..search.dual.rounding_against import round_against
from ..search.primal.rounding import score_rounded
from ..search.state import Search
from ..search.task import Task, search_of
from ..sets.base import Profile

# The latest worst cases stay in the mixture even without a share, as they may soon earn one.
_KEPT_MEMBERS = 6
# Any mixture gives a valid bound, so a few steps towards the best one are enough.
_MIXTURE_STEPS = 30
# A worst case is found to within the open gap over this, so early iterations are cheap.
_TOLERANCE_DIVISOR = 5

# A step is lengthened until its projection promises this share of U − L.
_ENOUGH_RISE = 0.7
# The limits may allow no such step, so the attempts and the growth in each are capped.
_MOST_LENGTHENINGS = 8
_MOST_GROWTH = 10
# The projection needs a step length above 0.
_LEAST_LENGTH = 1e-300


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
        feasible = replace(search.overall.feasible_set, integer=False)
        wanted_gap = search.separation.context.gap
        is_relative = search.separation.context.objective.relative
        polytope = Polytope(feasible, whole_ranges(feasible))

        best_plan = search.options.warm
        if best_plan is None:
            best_plan = feasible.tidied(feasible.upper)
        fill = polytope.near_plan(best_plan)
        best_value = -np.inf
        bound = np.inf
        members: dict[Any, Model] = {}  # by the user's labels, or by iteration

        for iteration in range(self.iterations):
            tolerance = relative_gap(max(best_value, 0), bound) / _TOLERANCE_DIVISOR
            plan, worst_case, cuts = search.tangent(polytope, fill, tolerance)
            if not search.separation.complete:
                # A relative objective looks up each member's own optimum by its name.
                name = worst_case.scenario if is_relative else iteration
                members[name] = worst_case.model

            heights = cuts.constant + apply(cuts.slopes, fill)
            lowest = int(heights.argmin())
            value = worst_case.attained
            if search.integer:
                # Part of a sure unit is worth all of it, but to the relaxation only a part.
                value = min(value, heights[lowest])
            if value > best_value:
                best_value = value
                best_plan = plan

            mixture = _best_mixture(search, members, feasible, best_plan, wanted_gap / 2)
            bound = min(bound, mixture.incumbent.bound)
            members = _members_to_keep(members, mixture.relaxed.shares)

            gradient = cuts.slopes[lowest] / polytope.width
            if search.solved or relative_gap(best_value, bound) <= wanted_gap / 2:
                break
            if not gradient.any():
                break
            cut = Cuts(cuts.constant[[lowest]], cuts.slopes[[lowest]])
            fill = _polyak_step(polytope, fill, cut, gradient, heights[lowest], bound)

        if not search.integer:
            search.worst_case(best_plan)
        elif members and not is_relative:
            round_against(search, best_plan, list(members.values()))
        else:
            score_rounded(search, best_plan)
        search.request.stop = True
        return Proposal()


def _best_mixture(
    search: Search, members: dict[Any, Model], feasible: FeasibleSet, start: Floats, gap: float
) -> Search:
    """The relaxation against the members, or against the scenarios if there are none.

    Its bound is U, and its shares are the mixture that proves U.
    """
    with search.relaxed_to(members or None, feasible, gap) as mixture:
        mixture.relaxed.fill = fill_of(mixture.segments, mixture.fitted(start))
        relax(mixture, _MIXTURE_STEPS)
    return mixture


def _members_to_keep(members: dict[Any, Model], shares: Floats) -> dict[Any, Model]:
    age = np.arange(len(shares))[::-1]
    kept = (age < _KEPT_MEMBERS) | (shares > 0)
    return {name: model for (name, model), is_kept in zip(members.items(), kept) if is_kept}


def _polyak_step(
    polytope: Polytope, fill: Floats, cut: Cuts, gradient: Floats, value: float, bound: float
) -> Floats:
    """The next fill, from the cut at this one, its gradient g, the value L and the bound U.

    Polyak's length would raise the cut from L to U if there were no limits. The projection can undo
    most of that, so the length grows until the projected step itself promises enough.
    """
    shortfall = bound - value
    length = shortfall / dot(gradient, gradient)
    for _ in range(_MOST_LENGTHENINGS):
        # The one cut has all the weight, and the limits start without prices.
        prices = np.append(1.0, np.zeros(len(polytope.rows)))
        # `step` divides the cut by the bound, and measures distance in fills rather than units.
        reach = max(length, _LEAST_LENGTH) * bound / polytope.width**2
        trial = polytope.step(cut, bound, fill, reach, prices)
        promised_rise = dot(cut.slopes[0], trial - fill)
        if not 0 < promised_rise < _ENOUGH_RISE * shortfall:
            break
        length *= min(shortfall / promised_rise, _MOST_GROWTH)
    return trial
