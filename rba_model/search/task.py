"""The master problem, as every backend is given it: a public face on a search."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Floats, apply
from ..base.checks import floats
from ..core.bundle.polytope import Polytope
from ..core.influence.form import linear_hazards
from ..core.influence.gains import Gains
from ..core.influence.greedy import steepest_gains
from ..core.limits.segments import fill_of
from ..core.master import greedy_plans
from ..errors import Error, UnsupportedError
from ..models.model import Model
from ..sets.separation.context import Valuation
from .state import Search


class Task:
    """A problem as a backend sees it: maximise `score(x)` = min_k f_k(x) subject to::

        lower ≤ x ≤ upper,  cost · x ≤ budget,  row_lower ≤ rows @ x ≤ row_upper

    or, if `level` is not None, reach that score at the least cost. Whatever the uncertainty set,
    a backend meets finitely many scenarios f_k, and may be called again with more of them. For a
    backend that supports "cvar", the score may be the mean of their worst share instead.

    Nothing that a backend does with a task can change what a plan is worth.

    Attributes
    ----------
    integer : bool
        Whether units are whole.
    gap : float
        The relative gap at which to stop.
    rng : numpy.random.Generator
        The source of all randomness.
    starts : list of arrays
        Feasible plans to begin from.
    round : int
        How many times the backend has been called before in this solve.
    patient : bool
        Whether to go on until the gap is met or time is up.

    Examples
    --------
    >>> import rba_model as rba
    >>> class Full(rba.Backend):
    ...     def propose(self, task):
    ...         print(task.upper, task.score(task.upper), task.gains(task.lower).of(0))
    ...         return rba.Proposal(task.upper)
    >>> result = rba.Problem(rba.Bipartite([[0.5]], ["tv"]), budget=2).solve(Full())
    [2.] 0.75 [0.5]
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self._limits = search.feasible_set
        self.level = search.level
        self.integer = search.integer
        self.gap = search.gap
        self.rng = search.rng
        self.starts = [x.copy() for x in search.options.starts]
        self.round = search.options.round
        self.patient = search.options.uses_spare_time

    # Copies, so that a backend cannot change the problem.
    lower = cached_property(lambda self: self._limits.lower.copy())
    upper = cached_property(lambda self: self._limits.upper.copy())
    cost = cached_property(lambda self: self._limits.cost * self._limits.money)
    budget = cached_property(lambda self: self._limits.budget * self._limits.money)
    rows = cached_property(lambda self: self._limits.rows.copy())
    row_lower = cached_property(lambda self: self._limits.row_lower.copy())
    row_upper = cached_property(lambda self: self._limits.row_upper.copy())

    def _plan(self, x: Any) -> Floats:
        plan = floats(x, "A plan")
        sources = len(self._limits.cost)
        if plan.shape != (sources,):
            raise Error(f"A plan needs {sources} numbers, one per source, not shape {plan.shape}.")
        return plan

    def feasible(self, x: Any) -> bool:
        """Whether a plan meets the limits on sources, the budget and the side constraints.

        Parameters
        ----------
        x : array

        Returns
        -------
        bool
        """
        return self._limits.holds(self._plan(x))

    def fitted(self, x: Floats) -> Floats:
        """A plan without the units that change nothing, and with the free ones.

        Parameters
        ----------
        x : array

        Returns
        -------
        array
        """
        return self._search.fitted(x)

    def values(self, x: Any) -> Floats:
        """f_k(x) for every scenario.

        Parameters
        ----------
        x : array

        Returns
        -------
        array
        """
        return self._search.scenarios.values(self._plan(x))

    def gains(self, x: Any) -> Gains:
        """Marginal gains from a plan that changes a step at a time.

        Parameters
        ----------
        x : array

        Returns
        -------
        Gains
            With `of(source, step)`, `table(steps)` for all sources, `add(source, step)`, `x` and
            `values`. Gains and values have one number for each scenario.
        """
        return self._search.gains(self._plan(x))

    def cuts(self, x: Any) -> tuple[Floats, Floats]:
        """Linear bounds, f_k(y) ≤ constants[k] + slopes[k] @ y, for every feasible y.

        Parameters
        ----------
        x : array
            They are exact here unless a model is tabulated, as `Trials` and an `Oracle` are.

        Returns
        -------
        constants, slopes : array
        """
        x = self._plan(x)
        scenarios = self._search.scenarios
        feasible = self._limits
        if not scenarios.smooth:
            tracker = scenarios.track(x)
            steps = greedy_plans.steps_in(scenarios, feasible, stride=1)
            return tracker.values, steepest_gains(tracker, steps)
        if not scenarios.curves:
            return scenarios.source_cuts(x, self.integer)
        segments = self._search.segments
        cuts = scenarios.cuts(feasible, segments, fill_of(segments, x))
        slopes = np.zeros((scenarios.count, len(x)))
        slopes[:, segments.source] = cuts.slopes / (segments.high - segments.low)
        return cuts.constant - apply(slopes, feasible.lower), slopes

    def arrays(self) -> tuple[sp.csr_array, sp.csr_array, Floats]:
        """The scenarios as matrices: values = base + weights @ (1 − e^(−x @ hazards)).

        Returns
        -------
        hazards, weights : scipy.sparse.csr_array
        base : array
        """
        scenarios = self._search.scenarios
        matrices = None
        if not (scenarios.functions or scenarios.curves):
            matrices = linear_hazards(scenarios.form)
        if matrices is None:
            raise UnsupportedError(
                "These scenarios' hazards are not linear in the units, or their curves are of "
                "another kind; use gains."
            )
        return *matrices, scenarios.form.base.copy()

    def score(self, x: Any) -> float:
        """min_k f_k(x). The best feasible plan scored is kept, in case of an interruption.

        Parameters
        ----------
        x : array

        Returns
        -------
        float
        """
        return self._search.score(self._plan(x))

    def score_starts(self) -> None:
        """Score each of `starts`."""
        for x in self.starts:
            self.score(self.fitted(x))

    @property
    def best(self) -> Floats | None:
        """The best feasible plan scored so far."""
        return copy.copy(self._search.best)

    def report_bound(self, bound: float) -> None:
        """Give a bound as soon as it is known.

        Parameters
        ----------
        bound : float
            No feasible plan scores more; for a cover, none costs less.
        """
        self._search.tighten(bound / self._search.goal.unit(self._limits))

    def overspend(self, x: Floats) -> None:
        """Return a bi-criteria plan, whatever it costs.

        Parameters
        ----------
        x : array
        """
        self._search.request.overspent = self._plan(x)

    def expired(self) -> bool:
        """Whether the time limit has passed; return the best plan so far if it has.

        Returns
        -------
        bool
        """
        return self._search.clock.expired()

    @property
    def seconds_left(self) -> float:
        """Until the time limit; infinite if there is none."""
        return self._search.clock.remaining

    @property
    def done(self) -> bool:
        """Whether the gap is met or time is up."""
        return self._search.done

    def worst_case(self, x: Any, tolerance: float = 0.0) -> Valuation:
        """A plan against the whole set. The best feasible plan so valued is kept.

        Parameters
        ----------
        x : array
        tolerance : float
            Allows a quicker, looser answer.

        Returns
        -------
        Valuation
            Its `value` ≤ the truth ≤ `attained`, under its `model`.
        """
        valuation = self._search.worst_case(self._plan(x), tolerance)
        return replace(valuation, details=copy.copy(valuation.details))

    @property
    def solved(self) -> bool:
        """Whether the gap is met against the whole set, or time is up."""
        return self._search.solved

    def against(self, models: Sequence[Model] | Mapping[Any, Model], **changes: Any) -> Task:
        """The task with other scenarios.

        Parameters
        ----------
        models : list or dict of models
        **changes
            Another `gap`, say.

        Returns
        -------
        Task
        """
        if isinstance(models, Mapping):  # a name must not stand for another model's own optimum
            models = {(name, model): model for name, model in models.items()}
        return Task(self._search.against(models, **changes))

    def stop(self) -> None:
        """Ask not to be called again."""
        self._search.request.stop = True

    def restart(self, members: Sequence[Model]) -> None:
        """Ask to be called again.

        Parameters
        ----------
        members : list of models
            Members of the set, to be the scenarios. Plans are still valued against the whole set.
            Unless each is a worst case or the set `contains` it, no bound on them counts.
        """
        self._search.request.members = list(members)

    # Offered by an earlier release, though they take and give compiled objects.

    def tighten(self, bound: float) -> None:
        """`report_bound`, with costs in the compiled unit of money.

        :meta private:
        """
        self._search.tighten(bound)

    def take_cut(self, polytope: Polytope, cut: tuple[float, Floats]) -> None:
        """Bound by a cut on `segments`, and keep the tightest for its prices.

        :meta private:
        """
        self._search.take_cut(polytope, cut)

    def varied(self, **changes: Any) -> Task:
        """A fresh task, with another `feasible` set, `goal` or `gap`.

        :meta private:
        """
        return Task(self._search.apart(**changes))

    segments = cached_property(lambda self: copy.deepcopy(self._search.segments))
    steps = cached_property(lambda self: copy.deepcopy(self._search.strides))


def search_of(task: Task) -> Search:
    """For our own backends. Any start that a subclass has added to the task counts too."""
    search = task._search
    if len(task.starts) > len(search.options.starts):
        search.options = replace(search.options, starts=list(task.starts), warm=task.starts[-1])
    return search
