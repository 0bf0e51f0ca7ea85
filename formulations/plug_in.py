"""A robust term in the user's own model, and the solver for such a model."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from rba_model.core.programs.program import Program
from rba_model.errors import Error, InputError, UnsupportedError
from rba_model.hosting.host import Host
from rba_model.problems.hosted import Solution, Wishes, solve_hosted
from rba_model.solving.settings import Settings

from .checking import load_checked
from .declared import KnownValue, TermSpec

# A bound allows for the tolerances that we give a solver, so none may be set looser than this.
_TOLERANCE_NAMES = re.compile("gap|tol|eps", re.IGNORECASE)
_LOOSEST_TOLERANCE = 1e-7
# With one of these, a solver calls a feasible model infeasible, or stops short of its optimum.
_CUTOFF_NAMES = re.compile(
    "cutoff|cutup|cutlo|obj(ective)?_?(bound|target|lim)|objstop|limits/(objective|primal|dual)",
    re.IGNORECASE,
)
# These steer how CVXPY caches its own compiling, and change no answer.
_ONLY_FOR_CVXPYS_OWN_SOLVE = ("ignore_dpp", "enforce_dpp", "canon_backend")
_OFF_BY_DEFAULT = ("gp", "qcp", "requires_grad", "solver_verbose")


class _LastMaster(NamedTuple):
    build: Callable[[], Program]
    sense: int
    host: Host


# A master can be exported for as long as its solution lives.
_masters: WeakKeyDictionary[Solution, _LastMaster] = WeakKeyDictionary()


def _is_of_cvxpy(thing: Any) -> bool:
    return any(kind.__module__.startswith("cvxpy.") for kind in type(thing).__mro__)


def _reader_for(model: Any) -> ModuleType:
    """CVXPY and all of Pyomo take a second or two to import, so only the one in use is loaded."""
    if _is_of_cvxpy(model):
        from .from_cvxpy import reading as cvxpy_reading

        return cvxpy_reading
    from .from_pyomo import reading as pyomo_reading

    return pyomo_reading


def influence(uncertainty: Any, x: Any, objective: Any = "worst_case", **options: Any) -> Any:
    """What a plan is sure of, as a term in your own Pyomo model or CVXPY problem.

    Reward the term in the objective or bound it from below, and solve with `solve`.

    Parameters
    ----------
    uncertainty : model or uncertainty set
        Any that `Problem` takes.
    x : the sources' units
        A Pyomo `Var`, `Expression` or slice indexed by source, also in an `AbstractModel`; a
        mapping from source to a linear expression; or an affine CVXPY vector in source order. They
        may be whole, continuous or mixed, and never negative.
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
    declared = TermSpec(uncertainty, objective, options)
    if _is_of_cvxpy(x):
        from . import cvxpy_terms

        register_in_cvxpy()
        return cvxpy_terms.term(declared, x)
    from . import pyomo_terms

    return pyomo_terms.term(declared, x)


def solve(
    model: Any,
    solver: str | None = None,
    gap: float = 1e-3,
    time_limit: float | None = None,
    progress: bool | None = None,
    random_state: Any = 0,
    solver_options: dict[str, Any] | None = None,
    warm_start: bool = False,
) -> Solution:
    """Solve a model with any number of terms from `influence`, and load its variables.

    A continuous convex model gets its duals, and any other has them cleared. The model is otherwise
    left as it was, so it can be changed and solved again.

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
    solver_options : dict, optional
        For that solver, under its own names.
    warm_start : bool
        Whether to begin from the values that the variables hold.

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
    settings = Settings("auto", time_limit, gap, random_state, progress)
    options = dict(solver_options or {})
    _check_tolerances(options)
    reader = _reader_for(model)
    try:
        read = reader.read(model, solver, options)
        start = read.model.start() if warm_start else None
        wishes = Wishes(options, start, read.model.wants_duals)
        hosted = solve_hosted(read.host, read.solver, read.sense, settings, wishes)
        load_checked(read, hosted)
    except Error as failure:
        reader.record_failure(model, failure)
        raise
    read.model.record(hosted)
    solution = hosted.solution
    for declared, result in zip(read.terms, solution.terms):
        declared.known = KnownValue(result.allocation.to_numpy(float), result.value)
        declared.solved = solution
    _masters[solution] = _LastMaster(hosted.master, read.sense, read.host)
    return solution


def _check_tolerances(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if isinstance(value, dict):
            _check_tolerances(value)
        elif _CUTOFF_NAMES.search(str(name)):
            raise InputError(
                f"solver_options sets {name}, but the solver sees only scaled relaxations of the "
                "model, on which a cutoff would be wrong. State it as a constraint."
            )
        elif _TOLERANCE_NAMES.search(str(name)) and _is_loose(value):
            raise InputError(
                f"solver_options sets {name} to {value}, and the bound would not hold under so "
                "loose a tolerance. To stop sooner, give gap."
            )


def check_keywords(names: Iterable[str], others: Iterable[str] = ()) -> None:
    """For the libraries' own ways to call `solve`, which take some `others` too."""
    known = list(inspect.signature(solve).parameters)[1:]  # all but the model
    for name in names:
        if name not in known:
            raise InputError(
                f"Unknown option {name!r}. An option of the host's solver goes in "
                f"solver_options={{...}}. Ours are: {', '.join([*known, *others])}."
            )


def _is_loose(tolerance: Any) -> bool:
    try:
        return float(tolerance) > _LOOSEST_TOLERANCE
    except (TypeError, ValueError):
        return False


def last_master(solved: Any) -> tuple[Program, int, list[str]]:
    """Of a solution or of a solved model: the program to maximise, its sense and columns' names."""
    solution = solved if isinstance(solved, Solution) else _reader_for(solved).last_solve(solved)
    if solution not in _masters:
        raise InputError("Only a model that rf.solve has solved has a master problem to export.")
    master = _masters[solution]
    if master.host.rest:
        raise UnsupportedError("An .lp or .mps file cannot hold this model, which is not linear.")
    return master.build(), master.sense, list(master.host.names)


def _solve_for_cvxpy(problem: Any, verbose: bool | None = None, **options: Any) -> float:
    options.setdefault("progress", verbose)
    for name in _ONLY_FOR_CVXPYS_OWN_SOLVE:
        options.pop(name, None)
    for name in _OFF_BY_DEFAULT:
        if not options.get(name):
            options.pop(name, None)
    check_keywords(options, ["verbose"])
    return solve(problem, **options).objective


def register_in_cvxpy() -> None:
    """As CVXPY's own methods do, `solve(method="rba")` returns the objective's value."""
    sys.modules["cvxpy"].Problem.register_solve("rba", _solve_for_cvxpy)


if "cvxpy" in sys.modules:
    register_in_cvxpy()
