"""The two problems, and what can be asked of them."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Self

import pandas as pd

from ..base.checks import amount
from ..base.tolerances import EXACT_GAP
from ..core.programs.program import Program
from ..errors import unknown
from ..rules.data import ProblemData
from ..rules.linear import Linear
from ..rules.objectives import CVaR
from ..search.backend import Backend
from ..sets.base import Influence
from ..solving.settings import Settings
from ..storage import Frozen
from . import alternatives, comparison, embedding, frontier, verification
from .outcomes import assessed, solved
from .result import Evaluation, Result, Verification


class Declared(Frozen):
    """What a `Problem` and a `Cover` have in common."""

    _declared: ProblemData

    def _arguments(self) -> dict[str, Any]:
        return {"declared": self._declared}

    @classmethod
    def _restored(cls, **arguments: Any) -> Self:
        problem = cls.__new__(cls)
        vars(problem)["_declared"] = arguments["declared"]
        return problem

    @property
    def influence(self) -> Influence:
        """The model or the uncertainty set."""
        return self._declared.influence

    @property
    def sources(self) -> pd.Index:
        """The sources' labels, in order."""
        return self._declared.sources

    @property
    def cost(self) -> pd.Series:
        """The cost of a unit of each source."""
        return pd.Series(self._declared.cost, self.sources, name="cost", copy=True)

    @property
    def minimum(self) -> pd.Series:
        """The fewest units allowed on each source."""
        return pd.Series(self._declared.minimum, self.sources, name="minimum", copy=True)

    @property
    def capacity(self) -> pd.Series:
        """The most units allowed on each source, by the user or by the model."""
        return pd.Series(self._declared.capacity, self.sources, name="capacity", copy=True)

    @property
    def fixed_cost(self) -> pd.Series:
        """The fee that each source costs once it has any units."""
        return pd.Series(self._declared.fixed_cost, self.sources, name="fixed_cost", copy=True)

    @property
    def minimum_if_used(self) -> pd.Series:
        """The fewest units that each source takes, if it takes any."""
        least = self._declared.minimum_if_used
        return pd.Series(least, self.sources, name="minimum_if_used", copy=True)

    @property
    def integer(self) -> bool:
        """Whether units are whole."""
        return self._declared.integer

    @property
    def constraints(self) -> tuple[Any, ...]:
        """The side constraints."""
        return self._declared.constraints + self._declared.further

    @property
    def objective(self) -> Any:
        """One of "worst_case", "ratio", "regret", "expected" or a `CVaR`."""
        return self._declared.objective

    def solve(
        self,
        backend: str | Backend = "auto",
        *,
        time_limit: float | None = None,
        gap: float | None = None,
        random_state: Any = 0,
        progress: bool | None = None,
        start: Any = None,
        **options: Any,
    ) -> Result:
        """Find a plan, with what it guarantees and how far from optimal it can be.

        Parameters
        ----------
        backend : str or Backend
            See `list_backends`.
        time_limit : float, optional
            In seconds. It, or Ctrl-C, returns the best plan so far.
        gap : float, optional
            Stop once this close to optimal: 1e-3 by default, and 1e-6 for exact backends.
        random_state : int or numpy.random.Generator
            Without a time limit, it fixes the plan.
        progress : bool, optional
            Whether to show a progress line; by default, on a terminal.
        start : per source, optional
            A feasible plan to begin from; the answer is never worse.
        **options
            For the backend, the set's adversary or the network's sampler.

        Returns
        -------
        Result

        Raises
        ------
        InfeasibleError
            If the limits contradict each other.
        UnsupportedError
            If this backend cannot serve the problem.

        Examples
        --------
        >>> import rba_model as rba
        >>> Problem(rba.Bipartite([[0.5], [0.2]]), 2).solve("milp").allocation.tolist()
        [2, 0]
        """
        settings = Settings(backend, time_limit, gap, random_state, progress, options)
        return solved(self._declared, settings, start)

    def evaluate(self, allocation: Any, *, random_state: Any = 0, **options: Any) -> Evaluation:
        """The worst case of any plan, feasible or not.

        Parameters
        ----------
        allocation : per source, or a result
        random_state : int or numpy.random.Generator
        **options
            For the set's adversary or the network's sampler.

        Returns
        -------
        Evaluation

        Examples
        --------
        >>> import rba_model as rba
        >>> Problem(rba.Bipartite([[0.5]], ["tv"]), 1).evaluate({"tv": 2}).violations
        ('it costs 2, above the budget of 1',)
        """
        return assessed(self._declared, allocation, random_state, options)

    def verify(
        self, result_or_allocation: Any, time_limit: float | None = None, **options: Any
    ) -> Verification:
        """Set a plan against the optimum, from an exact backend.

        Parameters
        ----------
        result_or_allocation : Result or per source
        time_limit : float, optional
            In seconds.
        **options
            As for `solve`; `backend` names another exact one.

        Returns
        -------
        Verification

        Examples
        --------
        >>> import rba_model as rba
        >>> problem = Problem(rba.Bipartite([[0.5], [0.2]]), 2)
        >>> problem.verify(problem.solve("greedy")).proven
        True
        """
        return verification.verify(self._declared, result_or_allocation, time_limit, options)

    def compare(
        self,
        backends: Iterable[str | Backend] | None = None,
        *,
        time_limit: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Solve with several backends.

        Parameters
        ----------
        backends : list of str or Backend, optional
            By default all that can solve this, each for at most 10 s.
        time_limit : float, optional
            In seconds, for each.
        **options
            Each goes to the backends that take it.

        Returns
        -------
        DataFrame
            A row of figures for each backend. One that cannot serve the problem has the status
            "unsupported", and the reason in a column `note`.

        Examples
        --------
        >>> import rba_model as rba
        >>> Problem(rba.Bipartite([[0.5]]), 2).compare(["greedy", "milp"])["value"].tolist()
        [0.75, 0.75]
        """
        return comparison.compare(self._declared, backends, time_limit, options)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed.

        Parameters
        ----------
        **changes
            Any of the constructor's.

        Returns
        -------
        Problem or Cover

        Examples
        --------
        >>> import rba_model as rba
        >>> Problem(rba.Bipartite([[0.5]]), 1).replace(budget=2).solve().value
        0.75
        """
        names = list(inspect.signature(type(self)).parameters)
        unknown_names = [name for name in changes if name not in names]
        if unknown_names:
            raise unknown("argument", unknown_names[0], names)
        # A problem that comes from a pickle has only its checked arguments.
        stated = vars(self).get("_given") or self._declared._arguments()
        arguments = {name: stated[name] for name in names if name in stated}
        if arguments.get("budget") == math.inf:
            arguments["budget"] = None
        return type(self)(**arguments | changes)

    def alternatives(self, count: int, within: float = 0.02, **options: Any) -> list[Result]:
        """The next best plans, each of which uses a different set of sources.

        A plan that only adds a continuous source with no fee and no minimum buy is no different.

        Parameters
        ----------
        count : int
            The most to return, besides the best plan itself.
        within : float
            None is worse than the best plan by more than this share.
        **options
            As for `solve`; the gap is 1e-6 by default.

        Returns
        -------
        list of Result
            Best first. Each one's bound is for the sets of sources that came after those before it.

        Examples
        --------
        >>> import rba_model as rba
        >>> problem = Problem(rba.Bipartite([[0.5], [0.495], [0.2]]), 1)
        >>> [each.allocation.tolist() for each in problem.alternatives(2)]
        [[0, 1, 0]]
        """
        settings, _ = Settings.of(**{"gap": EXACT_GAP} | options)
        return alternatives.alternatives(self._declared, count, within, settings)

    def _remember(self, arguments: dict[str, Any]) -> None:
        """Keep the arguments as stated, for `replace`: rounding and defaults would be lost."""
        # An iterator has been used up, so its checked form stands in for it.
        copies = {
            name: copy.copy(argument)
            for name, argument in arguments.items()
            if name not in ("self", "influence") and not isinstance(argument, Iterator)
        }
        self._given = self._declared._arguments() | copies

    def to_program(self, tolerance: float = 1e-4, cones: bool = False) -> Program:
        """The problem as sparse arrays, for any solver. `rba_formulations` builds on this.

        Parameters
        ----------
        tolerance : float
            The program's value is never above a plan's worst case, and can come within this share.
        cones : bool
            Whether continuous units get exponential cones, which are exact.

        Returns
        -------
        Program
        """
        return embedding.program_of(self._declared, tolerance, cones)


class Problem(Declared):
    """Spend a budget so as to do best in the worst case::

        max_x min_{f in influence} f(x)   subject to   cost · x ≤ budget,  minimum ≤ x ≤ capacity

    A per-source argument is a number, a sequence in source order, or a dict or Series by label.

    Parameters
    ----------
    influence : model or uncertainty set
        What a plan achieves.
    budget : float or None
        The most that a plan may cost. With `hurdle` or `min_return` there need be none.
    capacity, minimum : per source
        The most and the fewest units.
    cost : per source
        Of a unit.
    constraints : list of Linear, Flights or Floor
        Side constraints.
    integer : bool
        Whether units are whole.
    objective : {"worst_case", "ratio", "regret", "expected"} or CVaR
        "ratio" divides each f by its own optimum, and "regret" subtracts that from it; "expected"
        and `CVaR` take a mean in place of the minimum.
    fixed_cost : per source
        A fee, paid from the budget once the source has any units.
    minimum_if_used : per source
        The source takes no units, or at least this many.
    min_return : float, optional
        Only plans with value ≥ min_return × cost are allowed.
    hurdle : float, optional
        Maximise value − hurdle × cost. A result's `value` and `bound` are then that net figure.
    relative_to : per source, optional
        A plan. Each scenario then counts what is gained over it, so that a value above 0 proves
        that the change pays whatever happens.
    cost_deviation, cost_gamma : per source and float, optional
        The budget holds even if so many sources' costs rise, each by up to its deviation.

    Examples
    --------
    >>> from rba_model import Bipartite, Finite
    >>> sunny = Bipartite([[0.9], [0.1]], ["park", "mall"])
    >>> rainy = Bipartite([[0.0], [0.5]], ["park", "mall"])
    >>> result = Problem(Finite([sunny, rainy]), budget=3).solve()
    >>> result.allocation.to_dict(), round(result.value, 3)
    ({'park': 1, 'mall': 2}, 0.75)
    """

    def __init__(
        self,
        influence: Influence,
        budget: float | None = None,
        *,
        capacity: Any = None,
        minimum: Any = 0,
        cost: Any = 1,
        constraints: Iterable[Linear] = (),
        integer: bool = True,
        objective: str | CVaR = "worst_case",
        fixed_cost: Any = 0,
        minimum_if_used: Any = 0,
        min_return: float | None = None,
        hurdle: float | None = None,
        relative_to: Any = None,
        cost_deviation: Any = None,
        cost_gamma: float | None = None,
    ) -> None:
        self._declared = ProblemData.check(
            influence,
            budget=math.inf if budget is None else amount(budget, "budget"),
            capacity=capacity,
            minimum=minimum,
            cost=cost,
            constraints=constraints,
            integer=integer,
            objective=objective,
            fixed_cost=fixed_cost,
            minimum_if_used=minimum_if_used,
            min_return=0.0 if min_return is None else amount(min_return, "min_return"),
            hurdle=0.0 if hurdle is None else amount(hurdle, "hurdle"),
            relative_to=relative_to,
            cost_deviation=cost_deviation,
            cost_gamma=cost_gamma,
        )
        self._remember(locals())

    @property
    def budget(self) -> float | None:
        """The most that a plan may cost, if there is a limit."""
        return self._declared.budget if math.isfinite(self._declared.budget) else None

    @property
    def min_return(self) -> float | None:
        """The least value for each of cost."""
        return self._declared.min_return or None

    @property
    def hurdle(self) -> float | None:
        """What each of cost takes off the value."""
        return self._declared.hurdle or None

    def frontier(
        self,
        budget: Sequence[float] | None = None,
        gamma: Sequence[float] | None = None,
        *,
        count: Sequence[int] | None = None,
        min_return: Sequence[float] | None = None,
        hurdle: Sequence[float] | None = None,
        level: Sequence[float] | None = None,
        floor: Mapping[str, Sequence[float]] | None = None,
        executor: Executor | None = None,
        backend: str | Backend = "auto",
        time_limit: float | None = None,
        gap: float | None = None,
        random_state: Any = 0,
        **options: Any,
    ) -> pd.DataFrame:
        """Solve at each of several values of one argument.

        Parameters
        ----------
        budget, gamma, count, min_return, hurdle, level : list of float
            Give one. `gamma` is the size of the set, and `count` its number of outages. `level`
            asks for the cheapest plan that is sure of each, under the same rules but with no
            budget. A problem from `Mix.plan` takes budgets as that does, such as "+10%".
        floor : dict, optional
            In place of those: the name of a `Floor`, and its levels.
        executor : concurrent.futures.Executor, optional
            Runs the points, which are warm-started from their neighbours.
        backend, time_limit, gap, random_state, **options
            As for `solve`, at each point.

        Returns
        -------
        DataFrame
            A row for each point, with its figures and its `allocation`. A point with no plan has a
            status such as "infeasible", and the reason in a column `note`.

        Examples
        --------
        >>> import rba_model as rba
        >>> Problem(rba.Bipartite([[0.5]]), 1).frontier(budget=[1, 2])["value"].tolist()
        [0.5, 0.75]
        """
        axes: dict[str, Any] = {
            "budget": budget,
            "gamma": gamma,
            "count": count,
            "min_return": min_return,
            "hurdle": hurdle,
            "level": level,
            "floor": floor,
        }
        settings = Settings(backend, time_limit, gap, random_state, None, options)
        return frontier.trace(self._declared, axes, executor, settings)

    def __repr__(self) -> str:
        goal = {name: getattr(self, name) for name in ("budget", "min_return", "hurdle")}
        words = ", ".join(f"{name} {value:g}" for name, value in goal.items() if value is not None)
        return f"<Problem: {words} on {self.influence!r}>"


class Cover(Declared):
    """The cheapest plan that is sure of a level::

        min_x cost · x   subject to   min_{f in influence} f(x) ≥ level,  minimum ≤ x ≤ capacity

    Parameters
    ----------
    influence : model or uncertainty set
        What a plan achieves.
    level : float
        What it must achieve in the worst case.
    capacity, minimum, cost, constraints, objective, integer, fixed_cost, minimum_if_used
        As for `Problem`.

    Examples
    --------
    >>> from rba_model import Bipartite
    >>> Cover(Bipartite([[0.5]]), level=0.9).solve().cost
    4.0
    """

    def __init__(
        self,
        influence: Influence,
        level: float,
        *,
        capacity: Any = None,
        minimum: Any = 0,
        cost: Any = 1,
        constraints: Iterable[Linear] = (),
        objective: str | CVaR = "worst_case",
        integer: bool = True,
        fixed_cost: Any = 0,
        minimum_if_used: Any = 0,
    ) -> None:
        self._declared = ProblemData.check(
            influence,
            level=amount(level, "level"),
            capacity=capacity,
            minimum=minimum,
            cost=cost,
            constraints=constraints,
            integer=integer,
            objective=objective,
            fixed_cost=fixed_cost,
            minimum_if_used=minimum_if_used,
        )
        self._remember(locals())

    @property
    def level(self) -> float:
        """The worst case that a plan must reach."""
        return self._declared.level or 0.0

    def frontier(
        self,
        level: Sequence[float] | None = None,
        gamma: Sequence[float] | None = None,
        *,
        count: Sequence[int] | None = None,
        floor: Mapping[str, Sequence[float]] | None = None,
        executor: Executor | None = None,
        backend: str | Backend = "auto",
        time_limit: float | None = None,
        gap: float | None = None,
        random_state: Any = 0,
        **options: Any,
    ) -> pd.DataFrame:
        """The least cost at each of several levels, or sizes of the set.

        Parameters
        ----------
        level, gamma, count : list of float
            Give one.
        floor, executor, backend, time_limit, gap, random_state, **options
            As for `Problem.frontier`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import rba_model as rba
        >>> Cover(rba.Bipartite([[0.5]]), 0.5).frontier(level=[0.5, 0.9])["cost"].tolist()
        [1.0, 4.0]
        """
        axes = {"level": level, "gamma": gamma, "count": count, "floor": floor}
        settings = Settings(backend, time_limit, gap, random_state, None, options)
        return frontier.trace(self._declared, axes, executor, settings)

    def __repr__(self) -> str:
        return f"<Cover: level {self.level:g} on {self.influence!r}>"
