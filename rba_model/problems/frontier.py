"""One problem solved at many budgets, returns, levels or sizes of its set."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import amount
from ..core.master.goals import Level
from ..errors import Error, InfeasibleError, InputError, UndecidedError, UnsupportedError, unknown
from ..reports.scope import measure
from ..rules.data import ProblemData
from ..sets.base import UncertaintySet, profile_of
from ..solving.settings import Settings
from .outcomes import solved
from .result import Result

FIGURES = ["value", "bound", "gap", "cost", "status", "guarantee", "seconds"]
# What one point or one backend may end in, without costing the others their results.
NO_PLAN = (InfeasibleError, UndecidedError, UnsupportedError)
_FLOOR = "floor: "
_NO_RESULT = {
    InfeasibleError: "infeasible",
    UndecidedError: "undecided",
    UnsupportedError: "unsupported",
    KeyboardInterrupt: "interrupted",
}


def _at(declared: ProblemData, name: str, point: float) -> ProblemData:
    if name == "level":
        return declared.changed(level=point, budget=np.inf, hurdle=0.0, min_return=0.0)
    if name.startswith(_FLOOR):
        moved = declared.floors[name.removeprefix(_FLOOR)]
        further = (
            replace(each, level=point) if each is moved else each for each in declared.further
        )
        return declared.changed(further=tuple(further))
    if name != "gamma":
        return declared.changed(**{name: point})
    resize: Any = getattr(type(declared.influence), "with_gamma", UncertaintySet.with_gamma)
    resized = resize(declared.influence, point)
    return declared.changed(influence=resized, profile=profile_of(resized))


def figures_of(result: Result) -> dict[str, Any]:
    """The row of a point or a backend that has a result."""
    row = {figure: getattr(result, figure) for figure in FIGURES}
    if all_draws := result.details.get("all_draws"):
        row["value_on_all_draws"] = np.nan if all_draws["value"] is None else all_draws["value"]
    return row


def unsolved(failure: BaseException) -> dict[str, Any]:
    """The row of a point or a backend that has no result."""
    status = next(name for kind, name in _NO_RESULT.items() if isinstance(failure, kind))
    row: dict[str, Any] = dict.fromkeys(FIGURES, np.nan)
    return row | {
        "status": status,
        "guarantee": "",
        "note": str(failure) or "Not begun, or not done.",
    }


def _attempt(
    declared: ProblemData, name: str, point: float, settings: Settings, start: Any
) -> Result | Error:
    try:
        problem = _at(declared, name, point)
        usable = start is not None and not problem.violations(problem.plan(start))
        return solved(problem, settings, start if usable else None)
    except NO_PLAN as failure:
        return failure


def trace(
    declared: ProblemData,
    axes: dict[str, Any],
    executor: Executor | None,
    settings: Settings,
) -> pd.DataFrame:
    """A row for each point of the one axis that is given, in that order.

    From the hardest point to the easiest, every other one is solved cold and the rest start from
    the one before, so that each wave runs in parallel and no answer depends on the executor.
    """
    floors = (axes := dict(axes)).pop("floor", None) or {}
    if not isinstance(floors, Mapping):
        raise InputError("floor must be a dict from a floor's name to its levels.")
    for name in floors.keys() - declared.floors.keys():
        raise unknown("floor", name, declared.floors)
    axes |= {_FLOOR + name: levels for name, levels in floors.items()}
    given = {
        name: np.array(points, dtype=object).ravel()
        for name, points in axes.items()
        if points is not None
    }
    if len(given) != 1 or not all(map(len, given.values())):
        raise InputError(
            f"Give frontier a list for {' or '.join(axes)}: for one, and not for both."
        )
    (name,) = given
    points = [amount(point, name) for point in given[name]]
    options = dict(settings.options)
    start, progress = options.pop("start", None), options.pop("progress", executor and False)
    settings = replace(settings, progress=progress, options=options)
    first = None if start is None else declared.plan(start)
    order = sorted(range(len(points)), key=lambda i: points[i], reverse=name != "budget")
    results: dict[int, Result] = {}
    failures: dict[int, BaseException] = {}
    goal = Level() if name == "level" else declared.goal

    def keep(i: int, found: Result | Error) -> None:
        if isinstance(found, Error):
            failures[i] = found
            return
        results[i] = found
        if found.status == "interrupted":
            raise KeyboardInterrupt

    def run(starts: dict[int, Any]) -> None:
        jobs = {
            i: partial(_attempt, declared, name, points[i], settings, starts[i]) for i in starts
        }
        if executor is not None:
            jobs = {i: partial(executor.submit(job).result) for i, job in jobs.items()}
        for i, job in jobs.items():
            keep(i, job())

    def start_after(before: int, i: int) -> Any:
        with suppress(InfeasibleError):
            if first is not None and not _at(declared, name, points[i]).violations(first):
                return first
        return results[before].allocation if before in results else None

    with suppress(KeyboardInterrupt):
        run(dict.fromkeys(order[::2], first))
        run({i: start_after(before, i) for before, i in zip(order[::2], order[1::2])})
        for before, i in itertools.pairwise([i for i in order if i in results]):
            # The plan before is feasible here too, and worth at least as much.
            now, then = results[i], results[before]
            worse = goal.sense * (getattr(now, goal.figure) - getattr(then, goal.figure)) < 0
            if worse and not declared.criterion.needs_optima:
                run({i: results[before].allocation})
    if not results and not any(isinstance(each, InfeasibleError) for each in failures.values()):
        raise next(iter(failures.values()), KeyboardInterrupt())

    def row(i: int) -> dict[str, Any]:
        if i not in results:
            return unsolved(failures.get(i, KeyboardInterrupt())) | {"allocation": {}}
        plan = {label: units for label, units in results[i].allocation.items() if units}
        return figures_of(results[i]) | {"allocation": plan}

    table = noted_last(pd.DataFrame([{name: point} | row(i) for i, point in enumerate(points)]))
    table = table.rename(columns={name: "floor"}) if floors else table
    table.attrs["objective"] = goal.figure
    table.attrs["measure"] = measure(declared)
    return table


def noted_last(table: pd.DataFrame) -> pd.DataFrame:
    """If some row says why it has no result, with that as the last column."""
    return table.assign(note=table.pop("note").fillna("")) if "note" in table else table
