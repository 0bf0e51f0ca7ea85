"""One problem solved at many budgets, or many sizes of its set."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import pandas as pd

from .declaration import Declaration
from .result import Result

Solver = Callable[[Declaration, pd.Series | None], Result]

FIGURES = ["value", "bound", "gap", "cost", "status", "guarantee", "seconds"]


def trace(
    name: str,
    points: Sequence[float],
    problems: Sequence[Declaration],
    solve: Solver,
    executor: Executor | None,
) -> pd.DataFrame:
    """A row for each point, in the order given.

    In order of rising value, every other point is solved cold and the rest start from the one
    before, so that each wave runs in parallel and the answers do not depend on the executor.
    """
    order = sorted(range(len(points)), key=lambda i: points[i], reverse=name == "gamma")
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
        if results[i].value < results[before].value and problems[i].objective == "worst_case":
            run({i: results[before].allocation})
    rows = [
        {name: point}
        | {figure: getattr(results[i], figure) for figure in FIGURES}
        | {"allocation": {label: units for label, units in results[i].allocation.items() if units}}
        for i, point in enumerate(points)
    ]
    return pd.DataFrame(rows)
