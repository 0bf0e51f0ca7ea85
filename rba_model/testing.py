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

from .base.tolerances import CONTRADICTION
from .conformance.cases import CASES as _CASES
from .conformance.cases import Case
from .errors import Error, UnsupportedError, unknown
from .generation import registry
from .problems.problem import Cover, Problem
from .search.backend import Backend
from .sets.base import UncertaintySet, profile_of

__all__ = ["CASES", "check_backend", "check_set"]

CASES = tuple(_CASES)


def _require(holds: bool, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def _check(case: Case, backend: Backend) -> None:
    problem, error = case.problem, case.known.error
    if registry.refusal(backend, problem._declared) is not None:
        try:
            problem.solve(backend)
        except UnsupportedError:
            return
        raise AssertionError("it solved a problem that it does not declare support for")
    feasible = case.plans()
    result, again, hurried = (
        problem.solve(backend),
        problem.solve(backend),
        problem.solve(backend, time_limit=0),
    )
    _require(result.allocation.equals(again.allocation), "the same random_state gave two plans")
    _require(bool(str(result.explain())), "its plan has no explanation")
    for found in (result, hurried):
        _require(found.backend in str(found), "its result does not print")
        json.dumps(found.to_dict(), allow_nan=False)
        figures = (found.value, found.attained, found.bound, found.gap, found.cost)
        _require({type(each) for each in figures} == {float}, "its figures are not plain floats")
        x = found.allocation.to_numpy(float)
        _require(case.allows(x), f"its plan {x.tolist()} is infeasible")
        _require(
            found.value <= (worth := case.value(x)) + CONTRADICTION * abs(worth),
            f"its value {found.value} is above the plan's {worth}",
        )
        if isinstance(problem, Cover):
            least = min(map(case.cost, feasible))
            _require(
                found.bound <= least * (1 + CONTRADICTION),
                f"its bound {found.bound} is above the least cost, {least}",
            )
            missed = found.cost > least * (1 + 1e-5)
        else:
            optimum = max(map(case.value, feasible))
            _require(
                found.bound >= optimum * (1 - error),
                f"its bound {found.bound} is below the optimum, {optimum}",
            )
            missed = worth < optimum * (1 - 1e-5 - error)
        _require(
            not (backend.exact and found is result and missed),
            "it is declared exact, but missed the optimum",
        )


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
            _check(_CASES[case](), instance)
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
    rng, name = np.random.default_rng(random_state), type(a_set).__name__
    try:
        profile = profile_of(a_set)
        sources, most = profile.sources, np.minimum(profile.capacity, units).astype(np.int64)
        drawn = [
            rng.integers(most + 1) * (rng.random(len(most)) < share) for share in rng.random(plans)
        ]
        asked = [pd.Series(x, sources) for x in [0 * most, most, *drawn]]
        problem = Problem(a_set, float(most.sum()), capacity=most)
        for x in asked:  # checks each answer's form, and its bound against its own model
            problem.evaluate(x)
        answers = [a_set.worst_case(x.copy()) for x in asked]
        exact = "network" not in profile.features
        for x, answer in zip(asked, answers):
            with contextlib.suppress(NotImplementedError):
                _require(a_set.contains(answer.model), "a worst case is not a member of the set")
            if answer.bound is not None and exact:
                least = min(other.model.value(x[other.model.sources]) for other in answers)
                _require(
                    answer.bound <= least * (1 + CONTRADICTION),
                    f"its bound for {x[x > 0].to_dict()} is {answer.bound}, but another of its "
                    f"worst cases gives that plan {least}",
                )
    except (AssertionError, Error) as failure:
        raise AssertionError(f"{name} fails: {failure}") from failure
