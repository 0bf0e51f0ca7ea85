"""A linear program in Pyomo."""

from __future__ import annotations

import logging
import math
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.core.expr import LinearExpression
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ...base.arrays import Array, Floats
from ...errors import InputError, UnsupportedError
from .program import Answer, Program


class _OptionNames(NamedTuple):
    """What a family of solvers calls its relative gap and its time limit."""

    gap: str
    time_limit: str | None = None  # None if Pyomo passes the limit on


# Pyomo redirects the whole process's output while it solves.
_ONE_AT_A_TIME = threading.Lock()
_OPTIONS = {
    "gurobi": _OptionNames("MIPGap", "TimeLimit"),
    "cplex": _OptionNames("mip_tolerances_mipgap", "timelimit"),
    "xpress": _OptionNames("miprelstop", "timelimit"),
    "mosek": _OptionNames("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time"),
    "scip": _OptionNames("limits/gap"),
    "cbc": _OptionNames("ratioGap"),
    "glpk": _OptionNames("mipgap"),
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
# A bound this large stands for no bound.
_INFINITE = 1e19
# GLPK ends with "feasible" both at its gap and at its time limit. Within this share of the time, we
# take it to be the gap.
_GLPK_EARLY = 0.5
_ENDS = pyo.TerminationCondition
_STOPPED = (_ENDS.maxTimeLimit, _ENDS.maxIterations, _ENDS.maxEvaluations, _ENDS.feasible)


def linear(coefficients: Floats, variables: Sequence[Any], places: Array | None = None) -> Any:
    """Σ coefficients · variables. With `places`, the coefficients are for only those variables."""
    if places is None:
        places = np.flatnonzero(coefficients)
        coefficients = coefficients[places]
    terms = [variables[place] for place in places.tolist()]
    return LinearExpression(constant=0, linear_coefs=coefficients.tolist(), linear_vars=terms)


def _finite(limit: float) -> float | None:
    return limit if math.isfinite(limit) else None


def flattened(label: Any) -> tuple[Any, ...]:
    """A label as Pyomo indexes by it: ((a, b), c) is (a, b, c)."""
    if not isinstance(label, tuple):
        return (label,)
    return tuple(leaf for part in label for leaf in flattened(part))


def check_distinct(labels: Sequence[Any]) -> None:
    """Refuse labels that are the same once flattened."""
    seen: dict[tuple[Any, ...], Any] = {}
    for label in labels:
        other = seen.setdefault(flattened(label), label)
        if other is not label:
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
    columns = [block.x[label] for label in labels] + list(block.others.values())
    _limit_columns(columns, program)
    block.limits = pyo.ConstraintList()
    _add_rows(block.limits, columns, program)
    return columns


def _limit_columns(columns: list[Any], program: Program) -> None:
    limits = zip(program.lower.tolist(), program.upper.tolist(), program.whole)
    for variable, (lower, upper, whole) in zip(columns, limits):
        variable.domain = pyo.Integers if whole else pyo.Reals
        variable.bounds = (_finite(lower), _finite(upper))
        # A solver never sees a variable that no row uses, so each starts within its limits.
        start = lower if math.isfinite(lower) else min(upper, 0.0)
        variable.set_value(start, skip_validation=True)


def _add_rows(constraints: Any, columns: list[Any], program: Program) -> None:
    """Rows without entries are left out."""
    rows = program.rows
    starts = rows.indptr.tolist()
    limits = zip(program.row_lower.tolist(), program.row_upper.tolist())
    for begin, end, (lower, upper) in zip(starts, starts[1:], limits):
        if end > begin:
            body = linear(rows.data[begin:end], columns, rows.indices[begin:end])
            constraints.add((_finite(lower), body, _finite(upper)))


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


def _installed(name: str) -> Any:
    """Pyomo's solver of this name. We say that it is missing in our own words, not Pyomo's log."""
    logger = logging.getLogger("pyomo.opt")
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        solver = pyo.SolverFactory(name)
        available = solver.available(exception_flag=False)
    finally:
        logger.disabled = was_disabled
    if not available:
        raise InputError(
            f"Pyomo finds no installed solver called {name!r}. Install it, or use solver='highs'."
        )
    return solver


def _cannot_be_unbounded(program: Program) -> bool:
    """Whether each column has a limit on the side that the objective pushes it to."""
    best_ends = np.where(program.objective > 0, program.upper, program.lower)
    return bool(np.isfinite(best_ends[program.objective != 0]).all())


def _reported_bound(results: Any) -> float | None:
    """The solver's own bound under the objective, if it gives one."""
    bound = results.problem.lower_bound
    if isinstance(bound, int | float) and abs(bound) < _INFINITE:
        return float(bound)
    return None


def _bound_when_stopped(results: Any, program: Program) -> float | None:
    """A bound under the objective without an optimum. Only a MILP that met a limit has one."""
    reported = _reported_bound(results)
    is_stopped = results.solver.termination_condition in _STOPPED
    if reported is None or not is_stopped or not program.whole.any():
        return None
    return reported - _ROUNDED * abs(reported)


class Solver:
    """One of Pyomo's MILP solvers by name."""

    def __init__(self, name: str, options: dict[str, Any] | None = None) -> None:
        self.name = name
        self.is_global = any(family in name for family in _GLOBAL)
        if name == "scip" and not shutil.which("scip"):
            name = "scip_direct"  # the same solver, through PySCIPOpt
        self._solver = _installed(name)
        self._family = next((family for family in _OPTIONS if family in name), None)
        self._through_pyscipopt = name in ("scip_direct", "scip_persistent")
        if self._through_pyscipopt:
            self._solver.options["display/verblevel"] = 0
        self._has_options = bool(options)
        for option, value in (options or {}).items():
            self._solver.options[option] = value

    def _limit(self, gap: float, seconds: float) -> dict[str, Any]:
        """Give the solver its gap and time limit; returns what `solve` must be told of them."""
        solver = self._solver
        whole_seconds = None
        if math.isfinite(seconds):
            whole_seconds = max(math.ceil(seconds), 1)
        # Some of Pyomo's interfaces have a setting of their own for the gap.
        gap_settings = {"rel_gap", "mip_gap"} & set(getattr(solver, "config", ()))
        if gap_settings:
            setattr(solver.config, gap_settings.pop(), gap)
        elif self._family:
            names = _OPTIONS[self._family]
            solver.options[names.gap] = gap
            if names.time_limit:
                solver.options.pop(names.time_limit, None)  # options stick between solves
                if whole_seconds is not None:
                    solver.options[names.time_limit] = whole_seconds
                return {}
        return {"timelimit": whole_seconds}

    def _run_or_refuse(self, model: Any, limits: dict[str, Any]) -> Any:
        try:
            return self._run(model, limits)
        except NotImplementedError as failure:
            raise UnsupportedError(
                f"Pyomo cannot give this model to {self.name!r}: {failure} Write that function in "
                "another way, such as abs(e) as a variable that is at least e and at least -e."
            ) from None
        except KeyError as failure:
            if not self._has_options:
                raise
            raise InputError(
                f"{self.name!r} does not take these solver_options: {failure}"
            ) from None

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
        """Solve to within the gap. `extend(model, columns)` adds rows that are not linear."""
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
            results = self._run_or_refuse(model, self._limit(gap, seconds))
        if results is None:
            return Answer(None)

        ended = results.solver.termination_condition
        if ended in (_ENDS.userInterrupt, _ENDS.resourceInterrupt) and self._through_pyscipopt:
            raise KeyboardInterrupt  # SCIP catches Ctrl-C itself
        is_early = time.perf_counter() - began < _GLPK_EARLY * seconds
        if self._family == "glpk" and ended == _ENDS.feasible and is_early:
            ended = _ENDS.optimal
        if ended == _ENDS.infeasibleOrUnbounded and _cannot_be_unbounded(program):
            ended = _ENDS.infeasible
        if ended == _ENDS.infeasible:
            return Answer(None, -math.inf, finished=True)
        if ended in (_ENDS.unbounded, _ENDS.infeasibleOrUnbounded):
            return Answer(None, math.inf, finished=True)

        point = None
        if len(results.solution) and ended != _ENDS.intermediateNonInteger:
            results.solver.status = pyo.SolverStatus.ok  # a stop at the time limit is no fault
            model.solutions.load_from(results)
            point = np.array([variable.value or 0.0 for variable in columns])
        finished = ended == _ENDS.optimal
        if finished and point is not None:
            least: float | None = self._bound_when_optimal(results, point, program, gap)
        else:
            least = _bound_when_stopped(results, program)
        # The model minimises the negated objective.
        bound = None if least is None else -least + _SLACK * abs(least)
        return Answer(point, bound, finished)

    def _bound_when_optimal(
        self, results: Any, optimum: Floats, program: Program, gap: float
    ) -> float:
        """A bound under the model's objective. "Optimal" may mean only that the gap was met."""
        attained = -float(program.objective @ optimum)
        reported = _reported_bound(results)
        slack = gap * abs(attained) if program.whole.any() else 0.0
        if reported is None:
            return attained - slack
        # Programs that Pyomo runs through files may give their answer as their bound.
        if reported >= attained and isinstance(self._solver, SystemCallSolver):
            return attained - slack
        return min(attained, reported)
