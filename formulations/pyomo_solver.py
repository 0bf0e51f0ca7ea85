"""`solve` behind Pyomo's own interface, as `SolverFactory("rba")`."""

from __future__ import annotations

import os
import tempfile
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.opt import (
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from rba_model.errors import (
    Error,
    InfeasibleError,
    UnboundedError,
    UndecidedError,
    UnsupportedError,
    warn,
)
from rba_model.problems.hosted import Solution

from .files import export
from .plug_in import check_keywords, solve

# Our names for the options that Pyomo's other solvers take.
_ALIASES = {
    "tee": "progress",
    "timelimit": "time_limit",
    "rel_gap": "gap",
    "mip_gap": "gap",
    "warmstart": "warm_start",
}
# The last changes nothing, since a file that is kept always has the variables' names.
_OWN_KEYWORDS = {"load_solutions": True, "keepfiles": False, "symbolic_solver_labels": False}
_TERMINATION_BY_STATUS = {
    "optimal": TerminationCondition.optimal,
    "within_gap": TerminationCondition.optimal,
    "time_limit": TerminationCondition.maxTimeLimit,
    "feasible": TerminationCondition.feasible,
    "interrupted": TerminationCondition.userInterrupt,
}
_TERMINATION_BY_ERROR = {
    InfeasibleError: TerminationCondition.infeasible,
    UnboundedError: TerminationCondition.unbounded,
    UndecidedError: TerminationCondition.noSolution,
}


class _Results(SolverResults):  # type: ignore[misc]
    """Pyomo's results, which also have all that a `Solution` has."""

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            # A copy is asked for attributes before it has a solution, which must not recurse.
            if "_solution" not in vars(self):
                raise
            return getattr(vars(self)["_solution"], name)

    def __repr__(self) -> str:
        return repr(vars(self)["_solution"]) if "_solution" in vars(self) else super().__repr__()

    def __str__(self) -> str:
        return repr(self) if "_solution" in vars(self) else super().__str__()


def _results_of(solution: Solution) -> _Results:
    results = _Results()
    results.__dict__["_solution"] = solution
    results.solver.name = "rba"
    results.solver.status = SolverStatus.ok
    results.solver.termination_condition = _TERMINATION_BY_STATUS[solution.status]
    lower, upper = sorted([solution.objective, solution.bound])
    results.problem.lower_bound = lower
    results.problem.upper_bound = upper
    return results


def _results_without_a_point(failure: Error) -> _Results:
    results = _Results()
    results.solver.name = "rba"
    results.solver.status = SolverStatus.warning
    results.solver.termination_condition = _TERMINATION_BY_ERROR[type(failure)]
    results.solver.message = str(failure)
    return results


def _solved_without_loading(model: Any, settings: dict[str, Any]) -> _Results:
    """The point goes into the results, for `model.solutions.load_from`."""
    import pyomo.environ as pyo

    from .from_pyomo.components import check_components
    from .from_pyomo.users_model import imported_suffixes

    check_components(model)
    variables = list(model.component_data_objects(pyo.Var))
    values = [variable.value for variable in variables]
    suffixes = imported_suffixes(model)
    entries = {name: list(suffix.items()) for name, suffix in suffixes.items()}
    try:
        results = _results_of(solve(model, **settings))
        _store_point(results, variables, suffixes)
    except (InfeasibleError, UnboundedError, UndecidedError) as failure:
        results = _results_without_a_point(failure)
    finally:
        for variable, value in zip(variables, values):
            variable.set_value(value, skip_validation=True)
        for name, suffix in suffixes.items():
            suffix.clear_all_values()
            suffix.update(entries[name])
    return results


def _store_point(results: _Results, variables: list[Any], suffixes: dict[str, Any]) -> None:
    point = results.solution.add()
    point._cuid = False  # its keys are names
    is_optimal = results.solver.termination_condition == TerminationCondition.optimal
    point.status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    reduced_costs = suffixes.get("rc", ())
    for variable in variables:
        if variable.value is not None:
            point.variable[variable.name] = {"Value": variable.value}
            if "rc" in suffixes and variable in reduced_costs:
                point.variable[variable.name]["Rc"] = suffixes["rc"][variable]
    if "dual" in suffixes:
        for constraint, dual in suffixes["dual"].items():
            point.constraint[constraint.name] = {"Dual": dual}


def _keep_master(solution: Solution) -> None:
    handle, path = tempfile.mkstemp(".lp", "rba-master-")
    os.close(handle)
    try:
        export(solution, path)
    except UnsupportedError as reason:
        os.remove(path)
        warn(f"No file was kept. {reason}")
        return
    print(f"The last master problem, which is a relaxation, is in {path}")


@SolverFactory.register("rba", doc="Models with robust terms from rba_formulations.influence")
class _PyomoSolver:
    def __init__(self, options: dict[str, Any] | None = None, **more: Any) -> None:
        self.name = "rba"
        self.options = Bunch(**(options or {}) | more)  # which also takes `options.gap = 0.01`

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        """There is nothing to release."""

    def solve(self, model: Any, options: dict[str, Any] | None = None, **more: Any) -> Any:
        merged = dict(self.options) | (options or {}) | more
        settings = {_ALIASES.get(name, name): value for name, value in merged.items()}
        keywords = {name: settings.pop(name, default) for name, default in _OWN_KEYWORDS.items()}
        check_keywords(settings, _OWN_KEYWORDS)
        if keywords["load_solutions"]:
            results = _results_of(solve(model, **settings))
        else:
            results = _solved_without_loading(model, settings)
        if keywords["keepfiles"] and "_solution" in vars(results):
            _keep_master(vars(results)["_solution"])
        return results
