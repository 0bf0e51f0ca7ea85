"""A robust term in the user's own model, and the solver for such a model."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from rba_model.core.programs.program import Program
from rba_model.errors import InputError, UnsupportedError, unknown
from rba_model.hosting.host import Host
from rba_model.problems.hosted import Solution, solve_hosted
from rba_model.solving.settings import Settings

from .checking import load_checked
from .declared import KnownValue, TermSpec

# Our names for the options that Pyomo's other solvers take.
_OPTION_ALIASES = {"tee": "progress", "timelimit": "time_limit", "rel_gap": "gap", "mip_gap": "gap"}
_TERMINATION_BY_STATUS = {
    "optimal": TerminationCondition.optimal,
    "within_gap": TerminationCondition.optimal,
    "time_limit": TerminationCondition.maxTimeLimit,
    "feasible": TerminationCondition.feasible,
    "interrupted": TerminationCondition.userInterrupt,
}


class _LastMaster(NamedTuple):
    build: Callable[[], Program]
    sense: int
    host: Host


# A master can be exported for as long as its solution lives.
_masters: WeakKeyDictionary[Solution, _LastMaster] = WeakKeyDictionary()


def _library_of(thing: Any) -> ModuleType:
    """Our module for the library that this comes from. CVXPY and all of Pyomo take a second or two
    to import, so only the one in use is loaded."""
    if any(kind.__module__.startswith("cvxpy.") for kind in type(thing).__mro__):
        from . import cvxpy_terms

        register_in_cvxpy()
        return cvxpy_terms
    from . import pyomo_terms

    return pyomo_terms


def influence(uncertainty: Any, x: Any, objective: Any = "worst_case", **options: Any) -> Any:
    """What a plan is sure of, as a term in your own Pyomo model or CVXPY problem.

    Reward the term in the objective or bound it from below, and solve with `solve`.

    Parameters
    ----------
    uncertainty : model or uncertainty set
        Any that `Problem` takes.
    x : the sources' units
        A Pyomo `Var` or `Expression` indexed by source, a mapping from source to a linear
        expression, or an affine CVXPY vector in source order. They may be whole, continuous or
        mixed, and never negative.
    objective : {"worst_case", "expected"} or CVaR
        As for `Problem`.
    **options
        For the set's adversary or the network's sampler.

    Returns
    -------
    pyomo.environ.Block or cvxpy.Expression
        In Pyomo, assign the block to your model and use its `value`. Evaluated, a term gives its
        proven value at the variables' values.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> import rba_model as rba
    >>> model = pyo.ConcreteModel()
    >>> model.units = pyo.Var(["tv"], within=pyo.NonNegativeIntegers, initialize=2)
    >>> model.reach = influence(rba.Bipartite([[0.5]], ["tv"]), model.units)
    >>> pyo.value(model.reach.value)
    0.75
    """
    return _library_of(x).term(TermSpec(uncertainty, objective, options), x)


def solve(
    model: Any,
    solver: str | None = None,
    gap: float = 1e-3,
    time_limit: float | None = None,
    progress: bool | None = None,
    random_state: Any = 0,
) -> Solution:
    """Solve a model with any number of terms from `influence`, and load its variables.

    The model is otherwise left as it was, so it can be changed and solved again.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel or cvxpy.Problem
    solver : str, optional
        The library's name for the solver of the rest of the model. By default HiGHS if that is
        linear; else Clarabel for a continuous CVXPY problem, and SCIP for any other.
    gap : float
        Stop once this close to optimal.
    time_limit : float, optional
        In seconds. It, or Ctrl-C, keeps the best point so far.
    progress : bool, optional
        Whether to show a progress line; by default, on a terminal.
    random_state : int
        For terms that are sampled.

    Returns
    -------
    Solution

    Raises
    ------
    InfeasibleError
        If no point meets the constraints.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import rba_model as rba
    >>> x = cp.Variable(1, integer=True, nonneg=True)
    >>> reach = influence(rba.Bipartite([[0.5]]), x)
    >>> solve(cp.Problem(cp.Maximize(10 * reach - x[0]))).objective
    5.75
    """
    read = _library_of(model).read(model, solver)
    settings = Settings("auto", time_limit, gap, random_state, progress)
    hosted = solve_hosted(read.host, read.solver, read.sense, settings)
    load_checked(read, hosted)
    solution = hosted.solution
    read.model.record(solution)
    for declared, result in zip(read.terms, solution.terms):
        declared.known = KnownValue(result.allocation.to_numpy(float), result.value)
        declared.solved = solution
    _masters[solution] = _LastMaster(hosted.master, read.sense, read.host)
    return solution


def last_master(solved: Any) -> tuple[Program, int, list[str]]:
    """Of a solution or of a solved model: the program to maximise, its sense and columns' names."""
    solution = solved if isinstance(solved, Solution) else _library_of(solved).last_solve(solved)
    if solution not in _masters:
        raise InputError("Only a model that rf.solve has solved has a master problem to export.")
    master = _masters[solution]
    if master.host.rest:
        raise UnsupportedError("An .lp or .mps file cannot hold this model, which is not linear.")
    return master.build(), master.sense, list(master.host.names)


@SolverFactory.register("rba", doc="Models with robust terms from rba_formulations.influence")
class _PyomoSolver:
    """`solve` behind Pyomo's own interface. Its results also have all that a `Solution` has."""

    def __init__(self, options: dict[str, Any] | None = None, **more: Any) -> None:
        self.name = "rba"
        self.options = (options or {}) | more

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        """There is nothing to release."""

    def solve(self, model: Any, options: dict[str, Any] | None = None, **more: Any) -> Any:
        merged = self.options | (options or {}) | more
        settings = {_OPTION_ALIASES.get(name, name): value for name, value in merged.items()}
        if settings.pop("load_solutions", True) is not True:
            raise UnsupportedError("This solver always loads its solution.")
        known_names = list(inspect.signature(solve).parameters)[1:]  # all but the model
        unknown_names = [name for name in settings if name not in known_names]
        if unknown_names:
            raise unknown("option", unknown_names[0], known_names)
        return _Results(solve(model, **settings))


class _Results:
    """A solution, with the `solver` and `problem` sections of Pyomo's results."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        results = SolverResults()
        self.solver = results.solver
        self.solver.name = "rba"
        self.solver.status = SolverStatus.ok
        self.solver.termination_condition = _TERMINATION_BY_STATUS[solution.status]
        self.problem = results.problem
        lower, upper = sorted([solution.objective, solution.bound])
        self.problem.lower_bound = lower
        self.problem.upper_bound = upper

    def __getattr__(self, name: str) -> Any:
        # A copy is asked for attributes before it has a solution, which must not recurse.
        return getattr(vars(self).get("_solution"), name)

    def __repr__(self) -> str:
        return repr(self._solution)


def _solve_for_cvxpy(problem: Any, verbose: bool | None = None, **options: Any) -> float:
    options.setdefault("progress", verbose)
    return solve(problem, **options).objective


def register_in_cvxpy() -> None:
    """As CVXPY's own methods do, `solve(method="rba")` returns the objective's value."""
    sys.modules["cvxpy"].Problem.register_solve("rba", _solve_for_cvxpy)


if "cvxpy" in sys.modules:
    register_in_cvxpy()
