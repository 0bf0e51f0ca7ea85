"""A linear program in Pyomo."""

from __future__ import annotations

import itertools
import logging
import math
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.core.expr import LinearExpression
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ...errors import InputError, UnsupportedError
from .program import Answer, Program

# Pyomo redirects the whole process's output while it solves.
_ONE_AT_A_TIME = threading.Lock()
# What each family of solvers calls its relative gap and, if Pyomo does not pass it, its time limit.
_OPTIONS = {
    "gurobi": ("MIPGap", "TimeLimit"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "xpress": ("miprelstop", "timelimit"),
    "mosek": ("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time"),
    "scip": ("limits/gap", None),
    "cbc": ("ratioGap", None),
    "glpk": ("mipgap", None),
}
# These prove an optimum whether or not the model is convex.
_GLOBAL = ("scip", "gurobi", "baron", "couenne", "antigone", "maingo")
# These drop integrality without a word.
_CONTINUOUS = ("ipopt", "conopt", "snopt", "minos")
# SCIP's usual 1e-6 can leave its points outside a host's own tolerance, so it is the last resort.
_SCIP_TOLERANCES = (1e-7, 1e-6)
# Solvers' own tolerances, as a share of the objective.
_SLACK = 1e-7
# A bound at a time limit may have been read from a log, with few digits.
_ROUNDED = 1e-5
_ENDS = pyo.TerminationCondition
_STOPPED = (_ENDS.maxTimeLimit, _ENDS.maxIterations, _ENDS.maxEvaluations, _ENDS.feasible)


def linear(coefficients: Any, variables: Sequence[Any], places: Any = None) -> Any:
    """Σ coefficients · variables, or of those at `places`."""
    if places is None:
        coefficients = coefficients[places := np.flatnonzero(coefficients)]
    terms = [variables[place] for place in places.tolist()]
    return LinearExpression(constant=0, linear_coefs=coefficients.tolist(), linear_vars=terms)


def _finite(limit: float) -> float | None:
    return limit if math.isfinite(limit) else None


def flattened(label: Any) -> tuple[Any, ...]:
    """A label as Pyomo indexes by it: ((a, b), c) is (a, b, c)."""
    return sum(map(flattened, label), ()) if isinstance(label, tuple) else (label,)


def check_distinct(labels: Sequence[Any]) -> None:
    seen: dict[tuple[Any, ...], Any] = {}
    for label in labels:
        if (other := seen.setdefault(flattened(label), label)) is not label:
            raise InputError(
                f"Pyomo flattens nested labels, so the sources {other!r} and {label!r} would share "
                "a variable. Rename one of them."
            )


def declare(block: Any, program: Program, labels: Sequence[Any]) -> list[Any]:
    """Put the program's columns and rows on the block, with the first columns as `x[label]`."""
    check_distinct(labels)
    block.sources = pyo.Set(initialize=labels, dimen=None)
    block.x = pyo.Var(block.sources)
    block.others = pyo.Var(range(len(program.lower) - len(labels)))
    columns = [*(block.x[label] for label in labels), *block.others.values()]
    limits = zip(program.lower.tolist(), program.upper.tolist(), program.whole)
    for variable, (low, high, whole) in zip(columns, limits):
        variable.domain = pyo.Integers if whole else pyo.Reals
        variable.bounds = (_finite(low), _finite(high))
        # A solver never sees a variable that no row uses.
        variable.set_value(low if math.isfinite(low) else min(high, 0.0), skip_validation=True)
    block.limits, rows = pyo.ConstraintList(), program.rows
    ends = zip(program.row_lower.tolist(), program.row_upper.tolist())
    for (begin, end), (low, high) in zip(itertools.pairwise(rows.indptr.tolist()), ends):
        if end > begin:
            body = linear(rows.data[begin:end], columns, rows.indices[begin:end])
            block.limits.add((_finite(low), body, _finite(high)))
    return columns


@contextmanager
def _without_a_pipe() -> Iterator[None]:
    """Pyomo sends a solver's output into a pipe, which a thread of its own empties. PySCIPOpt lets
    no other thread run, so a full pipe would stop the solve for good."""
    usual = getattr(tee, "OVERRIDE_CAPTURE_OUTPUT", None)
    if usual is None:  # such versions of Pyomo have no link to PySCIPOpt
        yield
        return
    tee.OVERRIDE_CAPTURE_OUTPUT = usual & ~tee.CaptureOutputMode.ENABLE_FD_CAPTURE
    try:
        with tee.redirect_fd(1), tee.redirect_fd(2):  # to nowhere
            yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = usual


class Solver:
    """One of Pyomo's MILP solvers by name."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.is_global = any(family in name for family in _GLOBAL)
        if name == "scip" and not shutil.which("scip"):
            name = "scip_direct"  # the same solver, through PySCIPOpt
        logger = logging.getLogger("pyomo.opt")
        was, logger.disabled = logger.disabled, True
        try:
            self._solver = pyo.SolverFactory(name)
            available = self._solver.available(exception_flag=False)
        finally:
            logger.disabled = was
        if not available:
            raise InputError(
                f"Pyomo finds no installed solver called {name!r}. Install it, or use "
                "solver='highs'."
            )
        self._family = next((each for each in _OPTIONS if each in name), None)
        self._through_pyscipopt = name in ("scip_direct", "scip_persistent")
        if self._through_pyscipopt:
            self._solver.options["display/verblevel"] = 0

    def _limit(self, gap: float, seconds: float) -> dict[str, Any]:
        """Give the solver its gap and time limit; returns what `solve` must be told of them."""
        solver, whole_seconds = self._solver, None
        if math.isfinite(seconds):
            whole_seconds = max(math.ceil(seconds), 1)
        if known := {"rel_gap", "mip_gap"} & set(getattr(solver, "config", ())):
            setattr(solver.config, known.pop(), gap)
        elif self._family:
            gap_name, time_name = _OPTIONS[self._family]
            solver.options[gap_name] = gap
            if time_name:
                solver.options.pop(time_name, None)  # options stick between solves
                solver.options.update({time_name: whole_seconds} if whole_seconds else {})
                return {}
        return {"timelimit": whole_seconds}

    def _run(self, model: Any, limits: dict[str, Any]) -> Any:
        """Pyomo's results, or None if the solver fails in every way that we know of."""
        if not self._through_pyscipopt:
            return self._solver.solve(model, load_solutions=False, **limits)
        for tolerance in _SCIP_TOLERANCES:
            self._solver.options["numerics/feastol"] = tolerance
            try:
                with _without_a_pipe():
                    return self._solver.solve(model, load_solutions=False, **limits)
            except Exception as failure:
                # PySCIPOpt has no class of its own for numerical trouble.
                if not str(failure).startswith("SCIP: error in LP solver"):
                    raise
        return None

    def solve(
        self,
        program: Program,
        gap: float,
        seconds: float,
        extend: Callable[[Any, list[Any]], None] | None = None,
    ) -> Answer:
        """`extend(model, columns)` adds constraints that are not linear."""
        if program.whole.any() and any(family in self.name for family in _CONTINUOUS):
            raise UnsupportedError(
                f"The solver {self.name!r} cannot keep variables whole, which this problem needs "
                "for its integers or for curves that are not concave. Use solver='scip'."
            )
        model = pyo.ConcreteModel()
        columns = declare(model, program, [])
        if extend:
            extend(model, columns)
        # Solvers differ in the sign that they give the bound of a maximisation.
        model.objective = pyo.Objective(expr=linear(-program.objective, columns))
        with _ONE_AT_A_TIME:
            began = time.perf_counter()
            if isinstance(self._solver, PersistentSolver):
                self._solver.set_instance(model)
            results = self._run(model, self._limit(gap, seconds))
        if results is None:
            return Answer(None)
        ended = results.solver.termination_condition
        if ended in (_ENDS.userInterrupt, _ENDS.resourceInterrupt) and self._through_pyscipopt:
            raise KeyboardInterrupt  # SCIP catches Ctrl-C itself
        if self._family == "glpk" and ended == _ENDS.feasible:  # its word for a gap, or for time
            ended = _ENDS.optimal if time.perf_counter() - began < 0.5 * seconds else ended
        boxed = np.isfinite(np.where(program.objective > 0, program.upper, program.lower))
        if ended == _ENDS.infeasible or (
            ended == _ENDS.infeasibleOrUnbounded and boxed[program.objective != 0].all()
        ):
            return Answer(None, -math.inf, True)
        if ended in (_ENDS.unbounded, _ENDS.infeasibleOrUnbounded):
            return Answer(None, math.inf, True)
        finished, values = ended == _ENDS.optimal, None
        if len(results.solution) and ended != _ENDS.intermediateNonInteger:
            results.solver.status = pyo.SolverStatus.ok  # a stop at the time limit is no fault
            model.solutions.load_from(results)
            values = np.array([variable.value or 0.0 for variable in columns])
        least = self._least(results, values if finished else None, program, gap)
        return Answer(values, None if least is None else -least + _SLACK * abs(least), finished)

    def _least(self, results: Any, optimum: Any, program: Program, gap: float) -> float | None:
        """A bound under the model's objective. "Optimal" may mean only that the gap was met."""
        own = results.problem.lower_bound
        own = float(own) if isinstance(own, int | float) and abs(own) < 1e19 else None
        if optimum is None:
            stopped = results.solver.termination_condition in _STOPPED and program.whole.any()
            return own - _ROUNDED * abs(own) if stopped and own is not None else None
        found = -float(program.objective @ optimum)
        # Programs that Pyomo runs through files may give their answer as their bound.
        trusted = own is not None and (
            own < found or not isinstance(self._solver, SystemCallSolver)
        )
        slack = 0.0 if trusted or not program.whole.any() else gap * abs(found)
        return min(found - slack, found if own is None else own)
