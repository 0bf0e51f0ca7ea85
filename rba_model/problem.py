"""The two problems, and what can be asked of them."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from . import engine, frontier
from .backends.protocol import Backend
from .checks import Frozen, amount
from .constraints import Linear
from .declaration import Declaration
from .errors import UnsupportedError
from .games.choice import Influence
from .outcomes import evaluated, solved
from .result import Evaluation, Result, Verification


class _Declared(Frozen):
    _declared: Declaration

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
    def constraints(self) -> tuple[Linear, ...]:
        """The side constraints."""
        return self._declared.constraints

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

        `gap` is 1e-3 by default, and 1e-6 for exact backends. A `time_limit` in seconds, or
        Ctrl-C, returns the best plan so far; without a limit, the same `random_state` gives the
        same plan. `progress` shows by default on a terminal. `start` is an allocation to
        warm-start from, if it is feasible. `options` go to the backend, or to the set's adversary
        or the network's sampler.
        """
        return solved(
            self._declared,
            start,
            backend=backend,
            time_limit=time_limit,
            gap=gap,
            seed=random_state,
            progress=progress,
            options=options,
        )

    def evaluate(self, allocation: Any, *, random_state: Any = 0, **options: Any) -> Evaluation:
        """The worst case of any allocation, feasible or not."""
        x = self._declared.plan(allocation)
        return evaluated(self._declared, x, engine.judge(self._declared, x, random_state, options))

    def verify(
        self, result_or_allocation: Any, time_limit: float | None = None, **options: Any
    ) -> Verification:
        """Set a plan against the optimum, from `milp` or, for continuous units, `conic`."""
        began = time.perf_counter()
        own = self.evaluate(result_or_allocation, **options)
        features = self._declared.features()
        backend = (
            "milp"
            if self._declared.integer
            else "auto"
            if features & {"posterior", "network"}
            else "conic"
        )
        best = self.solve(
            backend,
            time_limit=time_limit,
            gap=engine.EXACT_GAP,
            start=own.allocation if own.feasible else None,
            **options,
        )
        if self._declared.level is not None:
            value, optimum = own.cost, best.cost
        elif self._declared.objective == "ratio":  # on the exact denominators just found
            value = engine.judge(
                self._declared, own.allocation.to_numpy(float), 0, options, exact=time_limit is None
            ).value
            optimum = best.value
        else:
            value, optimum = own.value, best.value
        winner: Evaluation = best
        if own.feasible and (value > optimum if self._declared.level is None else value < optimum):
            winner, optimum = own, value
        bound = (
            max(best.bound, optimum) if self._declared.level is None else min(best.bound, optimum)
        )
        ratio = value / bound if bound else (math.inf if value else 1.0)
        proven = best.guarantee == "proven" and abs(bound - optimum) <= engine.EXACT_GAP * max(
            bound, optimum
        )
        return Verification(
            value,
            optimum,
            bound,
            ratio,
            proven,
            own.feasible,
            best.guarantee,
            winner.allocation,
            backend,
            time.perf_counter() - began,
        )

    def compare(
        self,
        backends: Iterable[str | Backend] | None = None,
        *,
        time_limit: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """A row for each backend. By default: all that can solve this, each for at most 10 s."""
        chosen = [backends] if isinstance(backends, str | Backend) else backends
        rows = []
        for backend in engine.able_backends(self._declared) if chosen is None else chosen:
            # A limit would make `auto` use all of it; its default effort is bounded anyway.
            limit = (
                10.0 if chosen is None and time_limit is None and backend != "auto" else time_limit
            )
            try:
                result = self.solve(backend, time_limit=limit, **options)
            except UnsupportedError:
                if chosen is not None:
                    raise
                continue
            rows.append({name: getattr(result, name) for name in ["backend", *frontier.FIGURES]})
            if result.status == "interrupted":
                break
        return pd.DataFrame(rows, columns=["backend", *frontier.FIGURES]).set_index("backend")


class Problem(_Declared):
    """Spend a budget so as to do best in the worst case:

        max_x min_{f in influence} f(x)   subject to   cost · x ≤ budget,  minimum ≤ x ≤ capacity

    With `objective="ratio"`, each f is divided by its own optimum. `influence` is a model or an
    uncertainty set; `capacity`, `minimum` and `cost` are per source.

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
        budget: float,
        *,
        capacity: Any = None,
        minimum: Any = 0,
        cost: Any = 1,
        constraints: Iterable[Linear] = (),
        integer: bool = True,
        objective: str = "worst_case",
    ) -> None:
        self._declared = Declaration.check(
            influence,
            amount(budget, "budget"),
            None,
            capacity,
            minimum,
            cost,
            constraints,
            integer,
            objective,
        )

    @property
    def budget(self) -> float:
        """The most that a plan may cost."""
        return self._declared.budget

    @property
    def integer(self) -> bool:
        """Whether units are whole."""
        return self._declared.integer

    @property
    def objective(self) -> str:
        """Either "worst_case" or "ratio"."""
        return self._declared.objective

    def frontier(
        self,
        budget: Sequence[float] | None = None,
        gamma: Sequence[float] | None = None,
        *,
        executor: Executor | None = None,
        backend: str | Backend = "auto",
        time_limit: float | None = None,
        gap: float | None = None,
        random_state: Any = 0,
        **options: Any,
    ) -> pd.DataFrame:
        """Solve at each of several budgets, or sizes `gamma` of the set: a row for each, with its
        plan.

        Points are warm-started from their neighbours, and run on `executor` if one is given.
        """
        axes = {"budget": budget, "gamma": gamma}
        return frontier.trace(
            self._declared, axes, executor, backend, time_limit, gap, random_state, options
        )

    def __repr__(self) -> str:
        return f"<Problem: budget {self.budget:g} on {self.influence!r}>"


class Cover(_Declared):
    """The cheapest whole plan that is sure of a level:

        min_x cost · x   subject to   min_{f in influence} f(x) ≥ level,  minimum ≤ x ≤ capacity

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
    ) -> None:
        self._declared = Declaration.check(
            influence,
            math.inf,
            amount(level, "level"),
            capacity,
            minimum,
            cost,
            constraints,
            True,
            "worst_case",
        )

    @property
    def level(self) -> float:
        """The worst case that a plan must reach."""
        return self._declared.level or 0.0

    def frontier(
        self,
        level: Sequence[float] | None = None,
        gamma: Sequence[float] | None = None,
        *,
        executor: Executor | None = None,
        backend: str | Backend = "auto",
        time_limit: float | None = None,
        gap: float | None = None,
        random_state: Any = 0,
        **options: Any,
    ) -> pd.DataFrame:
        """As `Problem.frontier`: the least cost at each of several levels, or sizes of the set."""
        axes = {"level": level, "gamma": gamma}
        return frontier.trace(
            self._declared, axes, executor, backend, time_limit, gap, random_state, options
        )

    def __repr__(self) -> str:
        return f"<Cover: level {self.level:g} on {self.influence!r}>"
