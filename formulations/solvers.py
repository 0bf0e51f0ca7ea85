"""Running a Pyomo solver so that a time limit or Ctrl-C keeps what it has found."""

from __future__ import annotations

import logging
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from rba_model import InputError
from rba_model.clock import Clock

# Pyomo redirects the whole process's output while it solves.
_ONE_AT_A_TIME = threading.Lock()
_HIGHS_OPTIONS = {
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    was, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was


class Answer(NamedTuple):
    """`loaded` says that the model's variables hold a solution."""

    loaded: bool
    bound: float | None
    finished: bool
    interrupted: bool = False
    nodes: int = 0


class Solver:
    """One of Pyomo's solvers by name, for one model that grows between solves."""

    def __init__(self, name: str, clock: Clock) -> None:
        self._name, self._clock = name, clock
        self._modern = name in SolverFactory
        with _silenced("pyomo.opt"):
            self._solver = SolverFactory(name) if self._modern else pyo.SolverFactory(name)
            options = {} if self._modern else {"exception_flag": False}
            available = self._solver.available(**options)
        if not available:
            raise InputError(
                f"Pyomo finds no installed solver called {name!r}. Install it, or use "
                "solver='highs'."
            )

    def solve(self, model: Any, gap: float, nodes: int | None) -> Answer:
        seconds = max(self._clock.remaining, 0.01) if math.isfinite(self._clock.remaining) else None
        # The log would only call an interruption "unhandled".
        with _ONE_AT_A_TIME, _silenced("pyomo.contrib.solver.solvers.highs"):
            return (
                self._solve(model, gap, nodes, seconds)
                if self._modern
                else self._solve_legacy(model, seconds)
            )

    def _solve(self, model: Any, gap: float, nodes: int | None, seconds: float | None) -> Answer:
        settings: dict[str, Any] = {
            "load_solutions": False,
            "raise_exception_on_nonoptimal_result": False,
        }
        wanted = {
            "time_limit": seconds,
            "rel_gap": gap,
            "abs_gap": 0.0,
            "warmstart_discrete_vars": True,
        }
        settings |= {name: value for name, value in wanted.items() if name in self._solver.config}
        if self._name == "highs":
            settings["solver_options"] = _HIGHS_OPTIONS | {"mip_max_nodes": nodes or 2**31 - 1}
        results, interrupted = self._watched(lambda: self._solver.solve(model, **settings))
        loaded = results.incumbent_objective is not None
        if loaded:
            for variable, value in results.solution_loader.get_vars().items():
                variable.set_value(value, skip_validation=True)
        stop = results.termination_condition
        finished = stop == TerminationCondition.convergenceCriteriaSatisfied
        stopped_early = interrupted or stop in (
            TerminationCondition.maxTimeLimit,
            TerminationCondition.iterationLimit,
        )
        explored = results.extra_info.get("mip_node_count", None)
        count = (
            0
            if explored is None
            else int(explored.value() if hasattr(explored, "value") else explored)
        )
        return Answer(
            loaded,
            results.objective_bound if finished or (stopped_early and loaded) else None,
            finished,
            interrupted,
            count,
        )

    def _watched(self, solve: Callable[[], Any]) -> tuple[Any, bool]:
        """Solve on another thread: Pyomo would swallow Ctrl-C and lose the incumbent."""
        interrupted = False
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(solve)
            while not future.done():
                try:
                    wait([future], 0.1)
                    self._clock.expired()
                    highs = getattr(self._solver, "_solver_model", None)
                    if interrupted and hasattr(highs, "cancelSolve"):
                        highs.cancelSolve()  # type: ignore[union-attr]
                except KeyboardInterrupt:
                    interrupted = True
        return future.result(), interrupted

    def _solve_legacy(self, model: Any, seconds: float | None) -> Answer:
        limit = {} if seconds is None else {"timelimit": math.ceil(seconds)}
        results = self._solver.solve(model, load_solutions=False, **limit)
        loaded = len(results.solution) > 0
        if loaded:
            model.solutions.load_from(results)
        finished = (
            loaded and results.solver.termination_condition == pyo.TerminationCondition.optimal
        )
        if not finished:
            return Answer(loaded, None, False)
        # These solvers differ in which of the two ends is the bound; the far one is safe.
        ends = [
            float(end)
            for end in (results.problem.lower_bound, results.problem.upper_bound)
            if end is not None and math.isfinite(end)
        ]
        ends.append(pyo.value(model.objective))
        return Answer(True, max(ends) if model.objective.sense == pyo.maximize else min(ends), True)
