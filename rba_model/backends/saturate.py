"""SaturateDR and its cover routine DRPC (Hou 2019, Algorithms 2 and 3).

The problem is to maximise min_k f_k(x) over whole plans x within a budget B. For a level ξ, write

    H(x) = Σ_k min(f_k(x), ξ).

The minimum is not submodular, but H is, and H is full exactly where every scenario reaches ξ. So
DRPC covers H cheaply, and SaturateDR bisects on ξ for the highest level whose cover it can afford.

The bisection within the budget is in `search/primal/saturation.py`, and DRPC's kernel is
`decreasing_threshold` in `core/influence/greedy.py`. The runs that pass the budget are here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..base.checks import amount
from ..core.master import greedy_plans
from ..errors import InputError
from ..search.backend import ANY_MODEL, Backend, Proposal
from ..search.dual.relaxation import quick_bound
from ..search.primal import saturation
from ..search.primal.saturation import MOST_HALVINGS
from ..search.state import Search
from ..search.task import Task, search_of

# DRPC's guarantee on the cost holds only for an ε below this.
_MOST_DECAY = 0.232


@dataclass(frozen=True)
class Saturate(Backend):
    """SaturateDR: bisect on a level, and cover Σ_k min(f_k, level) with DRPC.

    Parameters
    ----------
    overspend : float or "theory", optional
        A factor by which to pass the budget. "theory" is the bi-criteria run of Hou (2019). Unless
        time runs out, its value is at least (1 − slack)(1 − precision) · optimum, at a cost of at
        most (1 + 3 decay)(1 + log(first threshold / last threshold)) · budget.
    decay : float
        Hou's ε. DRPC buys the units whose gain per cost passes a threshold, and then lowers the
        threshold by this share.
    slack : float
        Hou's δ, the share by which a scenario may fall short of the level.
    precision : float
        Hou's γ, as a share of the level. The bisection ends when its bracket is this narrow.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Saturate(decay=0.05)).value
    0.75
    """

    overspend: float | str | None = None
    decay: float = 0.01
    slack: float = 1e-3
    precision: float = 1e-3

    name = "saturate"
    supports = ANY_MODEL | {"integer", "cover"}

    def __post_init__(self) -> None:
        amount(self.decay, "decay", below=_MOST_DECAY, positive=True)
        amount(self.slack, "slack", below=1, positive=True)
        amount(self.precision, "precision", below=1, positive=True)
        if isinstance(self.overspend, str):
            if self.overspend != "theory":
                raise InputError(
                    "overspend must be a factor of at least 1, or 'theory', "
                    f"not {self.overspend!r}."
                )
        elif self.overspend is not None and amount(self.overspend, "overspend") < 1:
            raise InputError(
                f"overspend is {self.overspend}, but must be a factor of at least 1, or 'theory'."
            )

    def propose(self, task: Task) -> Proposal:
        # The plans are left with the search, so a proposal carries none.
        search = search_of(task)
        if search.level is not None:
            self._cover(search)
            return Proposal()
        if self.overspend is None:
            self.bisect(task)
            return Proposal()

        # The plan may pass the declared budget, but the bound is for plans within it.
        quick_bound(search)
        if isinstance(self.overspend, str):
            return Proposal(details=self._bisect_as_in_theory(search))
        self._bisect_with_larger_budget(search, self.overspend)
        return Proposal()

    def bisect(self, task: Task) -> None:
        """Within the budget.

        :meta private:
        """
        saturation.bisect(search_of(task), self.decay, self.slack, self.precision)

    def _cover(self, search: Search) -> None:
        budget_options = ("overspend", "slack", "precision")
        changed = [
            name for name in budget_options if getattr(self, name) != getattr(Saturate, name)
        ]
        if changed:
            raise InputError(
                f"A Cover has no budget to bisect or overspend; leave {changed[0]} out."
            )
        saturation.cover(search, self.decay)

    def _bisect_with_larger_budget(self, search: Search, factor: float) -> None:
        feasible = search.feasible_set
        larger = search.apart(feasible=feasible.with_budget(feasible.budget * factor), gap=0.0)
        try:
            saturation.bisect(larger, self.decay, self.slack, self.precision)
        finally:  # an interrupted search still returns its best plan
            search.request.overspent = feasible.lower if larger.best is None else larger.best

    def _bisect_as_in_theory(self, search: Search) -> dict[str, float]:
        """Algorithm 2, in which a cover may cost as many budgets as DRPC's guarantee allows.

        `low` and `high` are ξ_min and ξ_max. A plan that reaches (1 − δ) `low` is always in hand.
        Returns the result's details, which hold the factor that this plan was allowed.
        """
        scenarios = search.scenarios
        feasible = search.feasible_set
        steps = greedy_plans.steps_in(scenarios, replace(feasible, budget=math.inf), stride=1)
        # The factor applies only to the money that the lower limits leave free.
        committed = feasible.spend(feasible.lower)
        free_budget = feasible.budget - committed

        search.request.overspent = feasible.lower
        details: dict[str, float] = {}
        low = 0.0
        high = search.incumbent.bound
        for _ in range(MOST_HALVINGS):
            if high - low <= self.precision * high or search.clock.expired():
                break
            level = (low + high) / 2
            tracker = scenarios.track(feasible.lower)
            # The thesis divides δ by the number of scenarios, so that a full sum implies that each
            # is near the level. Testing the lowest scenario itself stops no later.
            threshold_ratio = greedy_plans.cover(
                tracker, steps, search.clock, level, self.slack, self.decay
            )
            # The guarantee has the ratio of a unit's largest gain to its least positive one, which
            # is intractable. The ratio of DRPC's first threshold to its last replaces it.
            factor = (1 + 3 * self.decay) * (1 + math.log(threshold_ratio))
            is_affordable = feasible.spend(tracker.x) - committed <= factor * free_budget
            if is_affordable and tracker.values.min() >= level * (1 - self.slack):
                search.request.overspent = tracker.x
                details = {"overspend_limit": factor}
                low = level
            else:
                high = level
        return details


class Drpc(Saturate):
    """DRPC: cover by decreasing thresholds, with a binary search on each step.

    A `Cover` is one run, to the full level. On a `Problem`, SaturateDR's bisection drives it.

    Parameters
    ----------
    overspend, decay, slack, precision
        As for `Saturate`; a `Cover` takes only `decay`.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Cover(rba.Bipartite([[0.5]]), level=0.9).solve(Drpc()).cost
    4.0
    """

    name = "drpc"
