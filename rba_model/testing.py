"""The conformance suites that every backend and set must pass, ours and anyone else's.

    @pytest.mark.parametrize("case", rba_model.testing.CASES)
    def test_conformance(case):
        rba_model.testing.check_backend("my_backend", cases=[case])

Each case is small enough to try every plan, and has a plain formula for what each is worth. A
backend must solve the cases that it declares support for, with a true certificate, and refuse the
others.
"""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .base.arrays import Floats, Ints
from .base.tolerances import CONTRADICTION
from .conformance.cases import CASES as _CASES
from .conformance.cases import Case
from .errors import Error, UnsupportedError, unknown
from .generation import registry
from .problems.problem import Cover, Problem
from .problems.result import Result
from .search.backend import Backend
from .sets.base import UncertaintySet, profile_of

__all__ = ["CASES", "check_backend", "check_set"]

CASES = tuple(_CASES)

# A backend that is declared exact may miss the optimum by this share.
_EXACT_GAP = 1e-5
_MISSED_OPTIMUM = "it is declared exact, but missed the optimum"


def _require(holds: bool, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def _check_case(case: Case, backend: Backend) -> None:
    problem = case.problem
    if registry.refusal(backend, problem._declared) is not None:
        _check_refuses(problem, backend)
        return
    feasible_plans = case.plans()
    result = problem.solve(backend)
    repeated = problem.solve(backend)
    hurried = problem.solve(backend, time_limit=0)
    _require(result.allocation.equals(repeated.allocation), "the same random_state gave two plans")
    _require(bool(str(result.explain())), "its plan has no explanation")
    check_bound = _check_least_cost if isinstance(problem, Cover) else _check_optimum
    # With no time, even an exact backend owes only a feasible plan and a true bound.
    for outcome, must_be_optimal in ((result, backend.exact), (hurried, False)):
        _check_form(outcome)
        _check_plan(case, outcome)
        check_bound(case, outcome, feasible_plans, must_be_optimal)


def _check_refuses(problem: Problem | Cover, backend: Backend) -> None:
    try:
        problem.solve(backend)
    except UnsupportedError:
        return
    raise AssertionError("it solved a problem that it does not declare support for")


def _check_form(result: Result) -> None:
    _require(result.backend in str(result), "its result does not print")
    json.dumps(result.to_dict(), allow_nan=False)  # This raises if the result is not plain JSON.
    figures = (result.value, result.attained, result.bound, result.gap, result.cost)
    _require(all(type(figure) is float for figure in figures), "its figures are not plain floats")


def _check_plan(case: Case, result: Result) -> None:
    x = result.allocation.to_numpy(float)
    _require(case.allows(x), f"its plan {x.tolist()} is infeasible")
    true_value = case.value(x)
    _require(
        result.value <= true_value + CONTRADICTION * abs(true_value),
        f"its value {result.value} is above the plan's {true_value}",
    )


def _check_least_cost(
    case: Case, result: Result, feasible_plans: list[Floats], must_be_optimal: bool
) -> None:
    least_cost = min(map(case.cost, feasible_plans))
    _require(
        result.bound <= least_cost * (1 + CONTRADICTION),
        f"its bound {result.bound} is above the least cost, {least_cost}",
    )
    if must_be_optimal and result.cost > least_cost * (1 + _EXACT_GAP):
        raise AssertionError(_MISSED_OPTIMUM)


def _check_optimum(
    case: Case, result: Result, feasible_plans: list[Floats], must_be_optimal: bool
) -> None:
    optimum = max(map(case.value, feasible_plans))
    error = case.known.error
    _require(
        result.bound >= optimum * (1 - error),
        f"its bound {result.bound} is below the optimum, {optimum}",
    )
    true_value = case.value(result.allocation.to_numpy(float))
    if must_be_optimal and true_value < optimum * (1 - _EXACT_GAP - error):
        raise AssertionError(_MISSED_OPTIMUM)


def check_backend(backend: Any, cases: Iterable[str] = CASES) -> None:
    """Raise an AssertionError that names the first case which a backend fails.

    Parameters
    ----------
    backend : str or Backend
    cases : list of str
        From `CASES`; all by default.

    Examples
    --------
    >>> check_backend("greedy", cases=["one model"])
    """
    instance = registry.resolve(backend, {}, [])
    for case in cases:
        if case not in _CASES:
            raise unknown("case", case, CASES)
        try:
            _check_case(_CASES[case](), instance)
        except (AssertionError, Error) as failure:
            raise AssertionError(
                f"Backend {instance.name!r} fails case {case!r}: {failure}"
            ) from failure


def check_set(
    a_set: UncertaintySet, *, plans: int = 40, units: int = 3, random_state: Any = 0
) -> None:
    """Raise an AssertionError if the set's worst cases are malformed or contradict each other.

    Every worst case found is tried on every plan. That cannot prove a bound, but catches most
    false ones.

    Parameters
    ----------
    a_set : UncertaintySet
    plans : int
        How many random plans to ask about.
    units : int
        The most units on a source in those plans.
    random_state : int

    Examples
    --------
    >>> import rba_model as rba
    >>> check_set(rba.Outages(rba.Bipartite([[0.5], [0.4]]), count=1))
    """
    rng = np.random.default_rng(random_state)
    try:
        profile = profile_of(a_set)
        capacity = np.minimum(profile.capacity, units).astype(np.int64)
        allocations = [pd.Series(x, profile.sources) for x in _trial_plans(capacity, plans, rng)]
        problem = Problem(a_set, float(capacity.sum()), capacity=capacity)
        for x in allocations:
            problem.evaluate(x)  # This checks the answer's form, and its bound against its model.
        # A network's values are sampled, so they cannot refute a bound.
        _check_worst_cases(a_set, allocations, values_are_exact="network" not in profile.features)
    except (AssertionError, Error) as failure:
        raise AssertionError(f"{type(a_set).__name__} fails: {failure}") from failure


def _trial_plans(capacity: Ints, count: int, rng: np.random.Generator) -> list[Ints]:
    """The empty plan, the full one, and `count` random ones that range from sparse to dense."""
    plans = [np.zeros_like(capacity), capacity]
    for density in rng.random(count):
        units = rng.integers(capacity + 1)
        is_used = rng.random(len(capacity)) < density
        plans.append(np.where(is_used, units, 0))
    return plans


def _check_worst_cases(
    a_set: UncertaintySet, allocations: list[pd.Series], values_are_exact: bool
) -> None:
    """Each worst case is a member of the set, and none gives a plan less than that plan's bound."""
    worst_cases = [a_set.worst_case(x.copy()) for x in allocations]
    for x, worst_case in zip(allocations, worst_cases):
        with contextlib.suppress(NotImplementedError):  # A set need not say what it contains.
            _require(a_set.contains(worst_case.model), "a worst case is not a member of the set")
        if worst_case.bound is None or not values_are_exact:
            continue
        least = min(other.model.value(x[other.model.sources]) for other in worst_cases)
        _require(
            worst_case.bound <= least * (1 + CONTRADICTION),
            f"its bound for {x[x > 0].to_dict()} is {worst_case.bound}, but another of its "
            f"worst cases gives that plan {least}",
        )
