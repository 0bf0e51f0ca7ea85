"""The conformance suite that every backend must pass, ours and anyone else's.

    @pytest.mark.parametrize("case", rba_model.testing.CASES)
    def test_conformance(case):
        rba_model.testing.check_backend("my_backend", cases=[case])

Each case is small enough to try every plan. A backend must solve the cases that it declares support
for, with a true certificate, and refuse the others.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from . import engine
from .backends import registry
from .backends.protocol import Backend
from .constraints import Linear
from .errors import Error, UnsupportedError, unknown
from .influence.bipartite import Bipartite
from .influence.coverage import Coverage
from .influence.network import Network
from .influence.oracle import Oracle
from .influence.trials import Trials
from .problem import Cover, Problem
from .uncertainty.box import Box
from .uncertainty.dnorm import DNorm
from .uncertainty.finite import Finite
from .uncertainty.posterior import Posterior

__all__ = ["CASES", "check_backend"]

_CLOSE = 1e-9
_COST = [1.0, 2.0, 1.5, 0.7]


def _model(seed: int, scale: float = 1.0, weight: float = 1.0) -> Bipartite:
    rng = np.random.default_rng(seed)
    return Bipartite(
        scale * rng.random((4, 6)) * (rng.random((4, 6)) < 0.6),
        weights=weight * rng.uniform(1, 3, 6),
    )


def _scenarios(scale: float = 1.0, weight: float = 1.0) -> Finite:
    return Finite([_model(seed, scale, weight) for seed in range(3)])


def _posterior() -> Posterior:
    edges = _model(0).edges
    return Posterior.from_counts(
        pd.DataFrame(edges).assign(successes=(10 * edges["p"]).round(), trials=10)
    )


_CASES: dict[str, Callable[[], Problem | Cover]] = {
    "one model": lambda: Problem(_model(0), 4, capacity=3),
    "scenarios": lambda: Problem(_scenarios(), 4, capacity=2),
    "ratio": lambda: Problem(_scenarios(), 3, capacity=2, objective="ratio"),
    "costs and minimums": lambda: Problem(
        _scenarios(), 6, cost=_COST, minimum=[0, 1, 0, 0], capacity=3
    ),
    "a free source": lambda: Problem(_scenarios(), 2, cost=[0, 1, 1, 2], capacity=2),
    "no budget": lambda: Problem(_scenarios(), 0, capacity=1),
    "nothing to reach": lambda: Problem(Bipartite(np.zeros((2, 2))), 2, capacity=2),
    "a trap for greedy": lambda: Problem(
        Bipartite([[1, 1, 1, 1, 0, 0], [1, 1, 0, 0, 1, 0], [0, 0, 1, 1, 0, 1]]), 2, capacity=1
    ),
    "extreme scales": lambda: Problem(
        _scenarios(1e-7, 1e12), 5e-9, cost=np.array(_COST) * 1e-9, capacity=2
    ),
    "box": lambda: Problem(Box(_model(0), _model(0, 0.5).matrix, _model(0).matrix), 3, capacity=2),
    "rising returns": lambda: Problem(Trials(np.eye(3), [[0, 0, 0.9], [0.3, 0.1], [0.2, 0.6]]), 4),
    "levels": lambda: Problem(
        Coverage([[1, 3, 0], [2, 0, 2], [0, 1, 0]], [1, 2, 4]), 3, capacity=3
    ),
    "oracle": lambda: Problem(Oracle(lambda x: np.sqrt(x * [1, 2, 3]).sum(), 3), 4, capacity=3),
    "posterior": lambda: Problem(_posterior(), 3, capacity=2),
    "adversary": lambda: Problem(DNorm(_model(0), 0, 1.5), 3, capacity=2),
    "network": lambda: Problem(Network([[0, 0.5, 0.5], [0, 0, 0.3], [0.1, 0, 0]]), 1, capacity=1),
    "constraints": lambda: Problem(
        _scenarios(),
        5,
        capacity=3,
        constraints=[Linear([1, -1, 0, 0], 1, 1), Linear([0, 0, 1, 1], lower=2)],
    ),
    "continuous": lambda: Problem(_scenarios(), 2, capacity=1, integer=False),
    "cover": lambda: Cover(_scenarios(), 5, cost=_COST, capacity=3),
}
CASES = tuple(_CASES)


def _require(holds: bool, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def _check(problem: Problem | Cover, backend: Backend) -> None:
    if engine.refusal(backend, problem._declared) is not None:
        try:
            problem.solve(backend)
        except UnsupportedError:
            return
        raise AssertionError("it solved a problem that it does not declare support for")
    step = 1.0 if problem._declared.integer else 0.5
    every = (
        problem.evaluate(x)
        for x in itertools.product(*(np.arange(0, most + step, step) for most in problem.capacity))
    )
    feasible = [each for each in every if each.feasible]
    result, again, hurried = (
        problem.solve(backend),
        problem.solve(backend),
        problem.solve(backend, time_limit=0),
    )
    _require(result.allocation.equals(again.allocation), "the same random_state gave two plans")
    for found in (result, hurried):
        own = problem.evaluate(found, random_state=1)
        _require(own.feasible, f"its plan is infeasible: {own.violations}")
        _require(
            found.value <= own.attained * (1 + _CLOSE),
            f"its value {found.value} is above the plan's {own.attained}",
        )
        if isinstance(problem, Cover):
            least = min(each.cost for each in feasible)
            _require(
                found.bound <= least * (1 + _CLOSE),
                f"its bound {found.bound} is above the least cost, {least}",
            )
            missed = found.cost > least * (1 + 1e-5)
        else:
            optimum = max(each.value for each in feasible)
            _require(
                found.bound >= optimum * (1 - _CLOSE),
                f"its bound {found.bound} is below the optimum, {optimum}",
            )
            missed = found.attained < optimum * (1 - 1e-5)
        _require(
            not (backend.exact and found is result and missed),
            "it is declared exact, but missed the optimum",
        )


def check_backend(backend: Any, cases: Iterable[str] = CASES) -> None:
    """Raise an AssertionError that names the first case which `backend` (a name or an instance)
    fails.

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
