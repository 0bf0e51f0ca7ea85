"""One problem solved at many budgets, returns, levels or sizes of its set."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import amount
from ..by_draws.solve import plan_about
from ..core.master.goals import Goal, Level
from ..errors import Error, InfeasibleError, InputError, UndecidedError, UnsupportedError, unknown
from ..language.notation import Notation
from ..reports.scope import measure
from ..rules.data import ProblemData
from ..rules.linear import ShareOfBudget
from ..sets.base import UncertaintySet, profile_of
from ..solving.settings import Settings
from .outcomes import solved
from .result import Result

FIGURES = ["value", "bound", "gap", "cost", "status", "guarantee", "seconds"]
# What one point or one backend may end in, without costing the others their results.
NO_PLAN = (InfeasibleError, UndecidedError, UnsupportedError)
_FLOOR = "floor: "  # the prefix of an axis that is the level of a floor
_RESIZERS = {"gamma": "with_gamma", "count": "_with_count"}
_NO_RESULT = {
    InfeasibleError: "infeasible",
    UndecidedError: "undecided",
    UnsupportedError: "unsupported",
    KeyboardInterrupt: "interrupted",
}


class SolvedPlan(dict[Any, Any]):
    """A frontier's allocation, which keeps its result for a report. It is stored as a plain
    dict."""

    def __init__(self, result: Result) -> None:
        super().__init__({label: units for label, units in result.allocation.items() if units})
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _problem_at(declared: ProblemData, axis: str, point: float) -> ProblemData:
    if axis == "level":
        return declared.changed(level=point, budget=np.inf, hurdle=0.0, min_return=0.0)
    if axis.startswith(_FLOOR):
        floor = declared.floors[axis.removeprefix(_FLOOR)]
        further = [
            replace(rule, level=point) if rule is floor else rule for rule in declared.further
        ]
        return declared.changed(further=tuple(further))
    if axis in _RESIZERS:
        # A plain model has no size, and gets the refusal of the base class.
        method = _RESIZERS[axis]
        resize: Any = getattr(type(declared.influence), method, getattr(UncertaintySet, method))
        resized = resize(declared.influence, point)
        return declared.changed(influence=resized, profile=profile_of(resized))
    if axis == "budget" and any(isinstance(rule, ShareOfBudget) for rule in declared.constraints):
        return declared.rebuilt(budget=point)
    return declared.changed(**{axis: point})


def figures_of(result: Result) -> dict[str, Any]:
    """The row of a point or a backend that has a result."""
    row = {figure: getattr(result, figure) for figure in FIGURES}
    all_draws = result.details.get("all_draws")
    if all_draws:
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
    declared: ProblemData, axis: str, point: float, settings: Settings, start: Any
) -> Result | Error:
    """One point's result, or why it has none. An executor may run this in another process."""
    try:
        problem = _problem_at(declared, axis, point)
        if start is not None and problem.violations(problem.plan(start)):
            start = None
        return solved(problem, settings, start)
    except NO_PLAN as failure:
        return failure


@dataclass
class _Sweep:
    """The solves along one axis. A point is known by its position in `points`."""

    declared: ProblemData
    axis: str
    points: list[float]
    settings: Settings
    executor: Executor | None
    user_start: Floats | None
    results: dict[int, Result] = field(default_factory=dict)
    failures: dict[int, BaseException] = field(default_factory=dict)

    @property
    def goal(self) -> Goal:
        return Level() if self.axis == "level" else self.declared.goal

    def solve_all(self) -> None:
        """From the hardest point to the easiest, solve every other one cold, and then the rest
        from the one before. Each wave runs in parallel, and no answer depends on the executor."""
        larger_is_harder = self.axis != "budget"
        order = sorted(
            range(len(self.points)), key=lambda i: self.points[i], reverse=larger_is_harder
        )
        cold = order[::2]
        warm = order[1::2]
        self._solve_wave(dict.fromkeys(cold, self.user_start))
        self._solve_wave({i: self._warm_start(i, harder) for harder, i in zip(cold, warm)})
        if not self.declared.criterion.needs_optima:  # a ratio or a regret need not be monotone
            self._make_monotone([i for i in order if i in self.results])

    def _solve_wave(self, starts: dict[int, Any]) -> None:
        jobs = {
            i: partial(_attempt, self.declared, self.axis, self.points[i], self.settings, start)
            for i, start in starts.items()
        }
        if self.executor is not None:
            jobs = {i: partial(self.executor.submit(job).result) for i, job in jobs.items()}
        for i, job in jobs.items():
            answer = job()
            if isinstance(answer, Error):
                self.failures[i] = answer
                continue
            self.results[i] = answer
            if answer.status == "interrupted":
                raise KeyboardInterrupt

    def _warm_start(self, i: int, harder: int) -> Floats | pd.Series | None:
        """The user's start if it is feasible at point i, or else the harder point's plan."""
        if self.user_start is not None:
            with suppress(InfeasibleError):
                problem = _problem_at(self.declared, self.axis, self.points[i])
                if not problem.violations(self.user_start):
                    return self.user_start
        return self.results[harder].allocation if harder in self.results else None

    def _make_monotone(self, hardest_first: list[int]) -> None:
        """A harder point's plan is feasible at an easier one, and worth at least as much there.
        So solve again from it wherever the easier point did worse."""
        goal = self.goal
        for harder, easier in itertools.pairwise(hardest_first):
            at_easier = getattr(self.results[easier], goal.figure)
            at_harder = getattr(self.results[harder], goal.figure)
            if goal.sense * (at_easier - at_harder) < 0:
                self._solve_wave({easier: self.results[harder].allocation})

    def raise_if_nothing_learnt(self) -> None:
        """An infeasible point is an answer, but a table of other failures alone is not."""
        failures = list(self.failures.values())
        if self.results or any(isinstance(failure, InfeasibleError) for failure in failures):
            return
        raise failures[0] if failures else KeyboardInterrupt()

    def row(self, i: int) -> dict[str, Any]:
        if i in self.results:
            result = self.results[i]
            figures = figures_of(result)
            plan: dict[Any, Any] = SolvedPlan(result)
        else:
            figures = unsolved(self.failures.get(i, KeyboardInterrupt()))
            plan = {}
        return {self.axis: self.points[i], **figures, "allocation": plan}


def _chosen_axis(declared: ProblemData, axes: dict[str, Any]) -> tuple[str, list[float]]:
    """The name and the points of the one axis for which the user gave a list."""
    axes = dict(axes)
    floors = axes.pop("floor", None) or {}
    if not isinstance(floors, Mapping):
        raise InputError("floor must be a dict from a floor's name to its levels.")
    for name, levels in floors.items():
        if name not in declared.floors:
            raise unknown("floor", name, declared.floors)
        axes[_FLOOR + name] = levels
    points_by_axis = {
        axis: np.array(points, dtype=object).ravel()
        for axis, points in axes.items()
        if points is not None
    }
    if len(points_by_axis) != 1 or not all(map(len, points_by_axis.values())):
        raise InputError(
            f"Give frontier a list for {' or '.join(axes)}: for one, and not for both."
        )
    axis, points = points_by_axis.popitem()
    about = plan_about(declared)
    if axis == "budget" and about is not None:
        return axis, [Notation(None).money(point, about.usual_cost, axis) for point in points]
    return axis, [amount(point, axis) for point in points]


def trace(
    declared: ProblemData,
    axes: dict[str, Any],
    executor: Executor | None,
    settings: Settings,
) -> pd.DataFrame:
    """A row for each point of the one axis that is given, in that order."""
    axis, points = _chosen_axis(declared, axes)
    options = dict(settings.options)
    start = options.pop("start", None)
    # Solves that run in parallel would write over each other's progress lines.
    progress = options.pop("progress", None if executor is None else False)
    settings = replace(settings, progress=progress, options=options)
    user_start = None if start is None else declared.plan(start)

    sweep = _Sweep(declared, axis, points, settings, executor, user_start)
    with suppress(KeyboardInterrupt):  # the points solved so far are kept
        sweep.solve_all()
    sweep.raise_if_nothing_learnt()

    table = noted_last(pd.DataFrame([sweep.row(i) for i in range(len(points))]))
    if axes.get("floor"):
        table = table.rename(columns={axis: "floor"})
    table.attrs["objective"] = sweep.goal.figure
    table.attrs["measure"] = measure(declared)
    return table


def noted_last(table: pd.DataFrame) -> pd.DataFrame:
    """If some row says why it has no result, with that as the last column."""
    return table.assign(note=table.pop("note").fillna("")) if "note" in table else table
