"""One problem solved at many budgets, levels or sizes of its set."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .checks import amount
from .declaration import Declaration
from .errors import InputError
from .outcomes import solved
from .result import Result
from .uncertainty.budgeted import Budgeted

FIGURES = ["value", "bound", "gap", "cost", "status", "guarantee", "seconds"]


def _at(declared: Declaration, name: str, point: float) -> Declaration:
    if name != "gamma":
        return declared.changed(**{name: point})
    if not isinstance(declared.influence, Budgeted):
        raise InputError(
            f"A {type(declared.influence).__name__} has no gamma; an Ellipsoid, DNorm or "
            "Separable set has."
        )
    return declared.changed(influence=declared.influence._with_gamma(point))


def trace(
    declared: Declaration,
    axes: dict[str, Any],
    executor: Executor | None,
    backend: Any,
    time_limit: float | None,
    gap: float | None,
    seed: Any,
    options: dict[str, Any],
) -> pd.DataFrame:
    """A row for each point of the one axis that is given, in that order.

    From the hardest point to the easiest, every other one is solved cold and the rest start from
    the one before, so that each wave runs in parallel and no answer depends on the executor.
    """
    given = {
        name: np.array(points, dtype=object).ravel()
        for name, points in axes.items()
        if points is not None
    }
    if len(given) != 1 or not all(map(len, given.values())):
        raise InputError(f"Give frontier a list for {' or '.join(axes)}, and not for both.")
    (name,) = given
    points = [amount(point, name) for point in given[name]]
    problems = [_at(declared, name, point) for point in points]
    solve: Callable[..., Result] = partial(
        solved,
        backend=backend,
        time_limit=time_limit,
        gap=gap,
        seed=seed,
        progress=None if executor is None else False,
        options=options,
    )
    order = sorted(range(len(points)), key=lambda i: points[i], reverse=name != "budget")
    results: dict[int, Result] = {}

    def run(jobs: dict[int, pd.Series | None]) -> None:
        if executor is None:
            for i, start in jobs.items():
                results[i] = solve(problems[i], start)
                if results[i].status == "interrupted":
                    raise KeyboardInterrupt
        else:
            futures = {i: executor.submit(solve, problems[i], start) for i, start in jobs.items()}
            results.update({i: future.result() for i, future in futures.items()})

    run(dict.fromkeys(order[::2]))
    run({i: results[before].allocation for before, i in zip(order[::2], order[1::2])})
    for before, i in itertools.pairwise(order):
        # The plan before is feasible here too, and worth at least as much.
        now, then = results[i], results[before]
        worse = now.value < then.value if declared.level is None else now.cost > then.cost
        if worse and declared.objective == "worst_case":
            run({i: results[before].allocation})
    rows = [
        {name: point}
        | {figure: getattr(results[i], figure) for figure in FIGURES}
        | {"allocation": {label: units for label, units in results[i].allocation.items() if units}}
        for i, point in enumerate(points)
    ]
    table = pd.DataFrame(rows)
    table.attrs["objective"] = "value" if declared.level is None else "cost"
    return table
