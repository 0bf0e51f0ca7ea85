"""What a backend is, and what it returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..core.programs.program import Answer, Program
from ..models.model import Model
from ..sets.base import Profile
from ..storage import Stored
from .slices import Job, Pieces
from .state import Search
from .task import Task

# What a backend may list in `supports`, and the words for it in a refusal.
FEATURES = {
    "integer": "whole units",
    "continuous": "continuous units",
    "cover": "Cover problems",
    "constraints": "Linear side constraints",
    "switches": "fees, minimum buys and limits on the sources used",
    "returns": "a hurdle or a minimum return",
    "cvar": "the CVaR objective and credible sets",
    "oracle": "Oracle models",
    "posterior": "a Posterior's expected value",
    "network": "Network models",
    "curves": "Response models",
    "s_shapes": "curves that are not concave, under which influence is not submodular",
    "cluster": "edges on a cluster, since it needs the whole graph in one place",
    "adversary": "Ellipsoid, DNorm and Separable sets",
    "floors": "floors",
    "calendars": "flights and rules on='ever'",
    "unsure_prices": "unsure prices",
}
# What the cut loop adds to a backend that solves the problem without them.
EXTRA_RULES = frozenset({"floors", "calendars", "unsure_prices"})
# The features of a backend that works with models and sets of all these kinds.
ANY_MODEL = frozenset({"oracle", "posterior", "network", "adversary", "curves", "cluster"})


@dataclass(frozen=True)
class Proposal(Stored):
    """A backend's answer.

    Parameters
    ----------
    allocation : array or None
        Units in source order; None for the best plan that the backend has scored.
    bound : float, optional
        Above every feasible plan's `Task.score`; for a cover, below every cover's cost.
    details : dict, optional
        Added to the result's `details`.

    Examples
    --------
    >>> Proposal([1, 0, 2]).bound is None
    True
    """

    allocation: Any = None
    bound: float | None = None
    details: dict[str, Any] = field(default_factory=dict)


class Backend:
    """The base of all backends. A backend proposes; `solve` checks and scores the plan itself.

    Subclasses set `name` and `supports` and implement `propose`. The constructor's keyword
    arguments are the options of `solve`.

    Attributes
    ----------
    exact : bool
        Whether the default gap is 1e-6.
    most_masters : int
        The most master problems that it solves, without a time limit.
    uses_spare_time : bool
        Whether a time limit asks for more effort, and not only for less.
    set_options : dict
        Defaults for the options of the uncertainty set.

    Examples
    --------
    >>> class Idle(Backend):
    ...     name = "idle"
    ...     def propose(self, task):
    ...         return Proposal(task.lower)
    """

    name: ClassVar[str] = "custom"
    supports: ClassVar[frozenset[str]] = (ANY_MODEL | {"integer"}) - {"cluster"}
    exact: ClassVar[bool] = False
    most_masters: ClassVar[int] = 8
    uses_spare_time: ClassVar[bool] = False
    set_options: ClassVar[dict[str, Any]] = {}

    # Whether it logs its own steps, so that the loop need not log each master problem as one.
    _logs_steps: ClassVar[bool] = False
    # Whether its effort is counted in work, by `slices.py`, and the most work that it may do.
    _takes_turns: ClassVar[bool] = False
    _work_limit: float = math.inf

    def propose(self, task: Task) -> Proposal:
        """Solve one master problem, as well as this method can.

        Parameters
        ----------
        task : Task
            The scenarios, the limits and the clock.

        Returns
        -------
        Proposal
            A plan, a bound, or neither if they were given to the task.
        """
        raise NotImplementedError

    # Hooks for backends that take turns.

    def _jobs(self, search: Search, masters: Job) -> list[Job]:
        """The jobs of a solve, given the one that generates and solves the master problems."""
        return [masters]

    def _jobs_beside_budgets(self, search: Search, budgets: Job) -> list[Job]:
        """The same, given the job that solves within one budget after another."""
        return [budgets]

    def _for_a_rung(self) -> Backend:
        """What finds a plan in a brief solve, whose bound matters little."""
        return self

    def _without_rules(self) -> Backend:
        """What solves a problem without its extra rules, beside the cut loop."""
        return self

    def _jobs_under_rules(self, search: Callable[[], Search]) -> list[Job]:
        """The jobs that run beside the cut loop. Their search is built when it is first needed."""
        return []

    def _pieces(self, task: Task) -> Pieces | None:
        """`propose` as a job, if it can be one."""
        return None

    def _spare_jobs(self, master: Search) -> list[Job]:
        """What to do on the last master problem, once the usual effort is spent."""
        return []

    # Hooks for the cut loop.

    def _master_solver(self) -> Callable[[Program, float, float], Answer] | None:
        """What solves the cut loop's programs, given a gap and the seconds left; None for HiGHS."""
        return None

    def _master_nodes(self) -> int | None:
        """The most nodes for each of those programs, if the user has set that."""
        return None

    # Hooks for methods that rest on the shape of a particular set.

    def _refusal(self, profile: Profile) -> str | None:
        """Why this backend cannot serve a set whose features it supports."""
        return None

    def _first_members(self, profile: Profile, rng: np.random.Generator) -> dict[Any, Model]:
        """Members to plan against in place of the set's own first scenarios."""
        return {}
