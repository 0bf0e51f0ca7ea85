"""`rba frontier`: a plan for each of several values of one flag."""

from __future__ import annotations

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import OVER_TIME, as_text, timeless
from ..errors import InfeasibleError, InputError
from ..io.writing import replacing, write_csv, write_xlsx
from ..problems.frontier import noted_last, unsolved
from ..problems.handover import save_comparison
from ..problems.problem import Cover, Problem
from ..reports import plots, scope
from ..reports.figures import as_table, number
from .declaring.goals import AXES, SIZES
from .declaring.request import Request
from .printing import show, table_with_notes

_PLOT_INCHES = (7, 4.5)
_PLOT_DOTS_PER_INCH = 150


class _Sweep(NamedTuple):
    """The flag that varies, its values, and the goals that stay as they are."""

    axis: str
    points: list[float]
    goal: dict[str, float]  # the first value of each flag that states a goal


def frontier(arguments: Namespace) -> None:
    request = Request(arguments)
    options = request.options() | {"backend": arguments.backend}
    sweep = _read_sweep(request)
    table, problem = _trace(arguments, request, sweep, options)

    figures = table.drop(columns="allocation")
    units = np.array([_in_order(plan, request.sources) for plan in table["allocation"]])
    spends = pd.DataFrame(request.tariff.spends(units), columns=request.sources)
    records = table.to_dict("records")
    for record, (_, spend) in zip(records, spends.iterrows()):
        record["spend"] = spend
    words = table_with_notes(figures, problem)
    spend_table = _spend_by_source(spends, table[sweep.axis])
    if len(spend_table):
        words += f"\n\nSpend by source\n{as_table(spend_table)}"
    show(arguments, records, words, request.understood)

    if arguments.output:
        _write_table(figures, units, spends, arguments.output)
    if arguments.report:
        save_comparison(table, arguments.report, request.baseline)
    if arguments.plot:
        _write_plot(table, arguments.plot)


def _read_sweep(request: Request) -> _Sweep:
    points_by_flag = {}
    for name in AXES:
        points = request.goals.points(name, several=True)
        if points:
            points_by_flag[name] = points
    varied = [name for name, points in points_by_flag.items() if len(points) > 1]
    if len(varied) > 1:
        raise InputError(f"Give several {varied[0]}s or several {varied[1]}s, not both.")
    goal = {name: points[0] for name, points in points_by_flag.items() if name not in SIZES}
    if not varied and not goal:
        raise InputError("Give several values to trace, as in --budget 10,20,30.")
    axis = varied[0] if varied else next(iter(goal))
    return _Sweep(axis, points_by_flag[axis], goal)


def _trace(
    arguments: Namespace, request: Request, sweep: _Sweep, options: dict[str, Any]
) -> tuple[pd.DataFrame, Problem | Cover | None]:
    """A row for each point, and the last problem whose limits did not conflict."""
    axis = sweep.axis
    # A limit that is a share of the budget makes each budget a problem of its own.
    if axis == "budget" and any("%" in rule for rule in arguments.limit or ()):
        batches = [[point] for point in sweep.points]
    else:
        batches = [sweep.points]

    tables = []
    problem = None
    for points in batches:
        goal = dict(sweep.goal)
        if axis not in SIZES:
            goal[axis] = max(points)
        try:
            problem = request.problem(**goal)
        except InfeasibleError as conflict:
            no_plan: dict[str, Any] = unsolved(conflict) | {"allocation": {}}
            tables.append(pd.DataFrame([{axis: point} | no_plan for point in points]))
            continue
        # The library calls the number of outages their count.
        varied: dict[str, Any] = {"count" if axis == "outages" else axis: points}
        traced = problem.frontier(**varied, start=request.baseline, **options)
        tables.append(traced.rename(columns={"count": "outages"}))

    table = noted_last(pd.concat(tables, ignore_index=True))
    table.attrs["objective"] = "cost" if "level" in sweep.goal else "value"
    if problem is not None:
        table.attrs["measure"] = scope.measure(problem._declared)
    if axis == "min_return" and arguments.max_cost_per:
        table.insert(1, "max_cost_per", 1 / table[axis])
    return table, problem


def _in_order(plan: dict[Any, float], sources: pd.Index) -> list[float]:
    return [plan.get(label, 0) for label in sources]


def _spend_by_source(spends: pd.DataFrame, points: pd.Series) -> pd.DataFrame:
    """A row for each source in use, and a column for each point. Periods are taken together."""
    labels = list(spends.columns)
    if spends.columns.name == OVER_TIME:
        labels = [timeless(label) for label in labels]
    names = np.array([as_text(label) for label in labels])
    table = spends.T.groupby(names, sort=False).sum()
    table = table.set_axis(map(number, points), axis=1)
    return table[table.any(axis=1)].rename_axis("source")


def _write_table(figures: pd.DataFrame, units: Floats, spends: pd.DataFrame, path: str) -> None:
    headings = [f"units: {as_text(label)}" for label in spends.columns]
    headings += [f"spend: {as_text(label)}" for label in spends.columns]
    amounts = pd.concat([pd.DataFrame(units), spends], axis=1).set_axis(headings, axis=1)
    table = pd.concat([figures, amounts], axis=1)
    if path.lower().endswith(".csv"):
        write_csv(table, path)
    else:
        write_xlsx({"frontier": table}, path)


def _write_plot(table: pd.DataFrame, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=_PLOT_INCHES, layout="constrained")
    plots.plot_frontier(table, figure.subplots())
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=_PLOT_DOTS_PER_INCH)
