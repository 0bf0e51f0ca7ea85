"""What each subcommand does."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import OVER_TIME, as_text, some_of, timeless
from ..base.extras import on_cluster
from ..errors import InfeasibleError, InputError, warn
from ..generation.registry import list_backends
from ..io.writing import check_writable, replacing, write_csv, write_xlsx
from ..problems.frontier import noted_last, unsolved
from ..problems.handover import save_comparison
from ..problems.result import Evaluation, Result
from ..reports import files, plots, scope, text
from ..reports.figures import as_table, number
from ..reports.records import plain
from ..search.backend import FEATURES
from ..sets.base import profile_of
from .planning import plan_command
from .request import AXES, SIZES, Request
from .warming import warm, warm_on_two_cores

_OUTPUTS = {
    "output": (".csv", ".xlsx"),
    "report": (".html", ".htm"),
    "plot": (".png", ".svg", ".pdf"),
}
_INPUTS = (
    "file",
    "sources",
    "sites",
    "chances",
    "baseline",
    "allocation",
    "compare_with",
    "evaluate",
)


def _check_outputs(arguments: Namespace) -> None:
    """Before solving, so that a long solve is not lost to a bad name."""
    inputs = [
        path
        for name in _INPUTS
        if (path := getattr(arguments, name, None)) and os.path.exists(path)
    ]
    for flag, suffixes in _OUTPUTS.items():
        if getattr(arguments, flag, None) is None:
            continue
        path = Path(getattr(arguments, flag))
        if os.path.exists(path) and any(path.samefile(read) for read in inputs):
            raise InputError(f"--{flag} {path} would overwrite an input. Choose another name.")
        if path.suffix.lower() not in suffixes:
            raise InputError(f"--{flag} {path} must end in {' or '.join(suffixes)}.")
        check_writable(path)


def _show(arguments: Namespace, record: Any, words: str, limits: Sequence[str] = ()) -> None:
    if not arguments.json:
        stated = "".join(f"\n  {number(each)}" for each in limits)
        print(words + f"\n\nLimits, as understood{stated}" * bool(limits))
        return
    if limits and isinstance(record, dict):
        record = record | {"limits": list(limits)}
    elif limits:
        warn(f"The limits were understood as: {'; '.join(limits)}.")
    print(json.dumps(plain(record), indent=2, allow_nan=False))


def _beside(request: Request, plan: Evaluation, earlier: Evaluation) -> tuple[dict[str, Any], str]:
    before, after = (request.spends(each.allocation.to_numpy(float)) for each in (earlier, plan))
    table = pd.DataFrame(
        {"earlier": before, "now": after, "change": after - before}, plan.allocation.index
    )
    moved = table[table["change"].abs() > 1e-9 * after.sum()].sort_values(
        "change", key=abs, ascending=False
    )
    record = {name: getattr(earlier, name) for name in ("value", "cost", "feasible")}
    said = (
        f"Against the earlier plan, which has a value of {number(earlier.value)} at a cost "
        f"of {number(earlier.cost)}"
    )
    said += "".join(f"; {each}" for each in earlier.violations[:1])
    return record | {
        "change": moved["change"]
    }, f"\n\n{said}\n{as_table(moved) if len(moved) else '  No spend changes.'}"


def _runners_up(plan: Evaluation, others: list[Result]) -> str:
    used = plan.allocation > 0
    rows = [
        [
            each.value,
            each.cost,
            *(some_of(list(used.index[own])) for own in (uses & ~used, used & ~uses)),
        ]
        for each in others
        for uses in [each.allocation > 0]
    ]
    table = as_table(pd.DataFrame(rows, columns=["value", "cost", "adds", "drops"]))
    return f"\n\nAlternatives\n{table if rows else '  No other set of sources comes within 2%.'}"


def _report(
    arguments: Namespace, request: Request, problem: Any, plan: Evaluation, hurried: bool
) -> None:
    """Print a plan, with its reasons unless `hurried`, and write the files asked for."""
    plan = replace(plan, _words=(arguments.outcome, arguments.currency))
    paths, baseline = (
        [path for path in (arguments.output, arguments.report) if path],
        request.baseline,
    )
    explained = plan.explain(baseline) if paths or baseline is not None or not hurried else None
    record = plan.to_dict()
    if baseline is not None and explained is not None:
        figures = explained.plans.loc["baseline"]
        record["baseline"] = {
            "value": figures["worst case"],
            "cost": figures["cost"],
            "feasible": not figures["breaks"],
        }
        for name in ("lift", "lift_on_all_draws"):
            if lift := getattr(explained, name):
                record[name] = vars(lift)
    words = text.result(plan, explained)
    if request.earlier is not None:
        own = {"random_state": arguments.random_state}
        record["compared_with"], said = _beside(
            request, plan, problem.evaluate(request.earlier, **own)
        )
        words += said
    if getattr(arguments, "alternatives", None) is not None:
        others = problem.alternatives(
            arguments.alternatives, backend=arguments.backend, **request.options()
        )
        record["alternatives"], words = (
            [each.to_dict() for each in others],
            words + _runners_up(plan, others),
        )
    _show(arguments, record, words, request.understood)
    for path in paths:
        files.save(plan, explained or plan.explain(), path)


def _solve(arguments: Namespace) -> None:
    request = Request(arguments)
    problem = request.problem()
    result = problem.solve(arguments.backend, start=request.start(problem), **request.options())
    _report(arguments, request, problem, result, arguments.json or result.status == "interrupted")


def _evaluate(arguments: Namespace) -> None:
    request = Request(arguments)
    problem = request.problem()
    evaluation = problem.evaluate(request.allocation, **request.options())
    _report(arguments, request, problem, evaluation, arguments.json)


def _verify(arguments: Namespace) -> None:
    request = Request(arguments)
    problem, options = request.problem(), request.options()
    subject: Any = request.allocation
    if subject is None:
        subject = problem.solve(arguments.backend, start=request.start(problem), **options)
        shared = ["time_limit", "random_state", *profile_of(problem.influence).options]
        options = {name: value for name, value in options.items() if name in shared}
    elif arguments.backend != "auto":
        raise InputError("--backend would have no effect beside --allocation. Drop one.")
    verification = problem.verify(subject, **options)
    _show(arguments, verification.to_dict(), str(verification), request.understood)


def _with_notes(table: pd.DataFrame, problem: Any) -> str:
    """The table, and under it what its values are and why any row has none."""
    names = table.index if table.index.name else table.iloc[:, 0]
    notes = [
        f"\n  {number(name)}: {note}" for name, note in zip(names, table.get("note", ())) if note
    ]
    if problem is not None:
        notes.insert(0, f"\n  {scope.legend(problem._declared)}")
    figures = as_table(table.drop(columns="note", errors="ignore"), len(table))
    return figures + "\n" * bool(notes) + "".join(notes)


def _compare(arguments: Namespace) -> None:
    request = Request(arguments)
    names = arguments.backend and [name.strip() for name in arguments.backend.split(",")]
    problem = request.problem()
    table = problem.compare(names, **request.options())
    records = table.reset_index().to_dict("records")
    _show(arguments, records, _with_notes(table, problem), request.understood)


def _spend_by_point(spends: pd.DataFrame, points: pd.Series) -> str:
    """Over time, a source's periods are taken together."""
    timed = spends.columns.name == OVER_TIME
    labels = np.array([as_text(timeless(label) if timed else label) for label in spends.columns])
    table = spends.T.groupby(labels, sort=False).sum().set_axis(map(number, points), axis=1)
    table = table[table.any(axis=1)].rename_axis("source")
    return f"\n\nSpend by source\n{as_table(table)}" * bool(len(table))


def _frontier(arguments: Namespace) -> None:
    request = Request(arguments)
    options = request.options() | {"backend": arguments.backend}
    axes = {name: points for name in AXES if (points := request.points(name, several=True))}
    swept = [name for name, points in axes.items() if len(points) > 1]
    if len(swept) > 1:
        raise InputError(f"Give several {swept[0]}s or several {swept[1]}s, not both.")
    axis = swept[0] if swept else next(name for name in axes if name not in SIZES)
    # A limit that is a share of the budget makes each budget a problem of its own.
    apart = axis == "budget" and any("%" in rule for rule in arguments.limit or ())
    tables = []
    problem = None
    for together in [[each] for each in axes[axis]] if apart else [axes[axis]]:
        goal = {name: points[0] for name, points in axes.items()} | {axis: max(together)}
        try:
            problem = request.problem(**{name: goal[name] for name in goal.keys() - SIZES})
        except InfeasibleError as conflict:
            row: dict[str, Any] = unsolved(conflict) | {"allocation": {}}
            tables.append(pd.DataFrame([{axis: each} | row for each in together]))
            continue
        sweep: dict[str, Any] = {"count" if axis == "outages" else axis: together}
        traced = problem.frontier(**sweep, start=request.baseline, **options)
        tables.append(traced.rename(columns={"count": "outages"}))
    table = noted_last(pd.concat(tables, ignore_index=True))
    table.attrs["objective"] = "cost" if "level" in axes else "value"
    if problem is not None:
        table.attrs["measure"] = scope.measure(problem._declared)
    if axis == "min_return" and arguments.max_cost_per:
        table.insert(1, "max_cost_per", 1 / table[axis])
    figures = table.drop(columns="allocation")
    plans = np.array(
        [[plan.get(label, 0) for label in request.sources] for plan in table["allocation"]]
    )
    spends = pd.DataFrame(request.spends(plans), columns=request.sources)
    records = [
        row | {"spend": own} for row, (_, own) in zip(table.to_dict("records"), spends.iterrows())
    ]
    _show(
        arguments,
        records,
        _with_notes(figures, problem) + _spend_by_point(spends, table[axis]),
        request.understood,
    )
    if arguments.output:
        names = [
            f"{kind}: {as_text(label)}" for kind in ("units", "spend") for label in request.sources
        ]
        amounts = pd.concat([pd.DataFrame(plans), spends], axis=1).set_axis(names, axis=1)
        wide = pd.concat([figures, amounts], axis=1)
        if arguments.output.lower().endswith(".csv"):
            write_csv(wide, arguments.output)
        else:
            write_xlsx({"frontier": wide}, arguments.output)
    if arguments.report:
        save_comparison(table, arguments.report, request.baseline)
    if arguments.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4.5), layout="constrained")
        plots.plot_frontier(table, figure.subplots())
        with replacing(arguments.plot) as scratch:
            figure.savefig(scratch, dpi=150)


def _backends(arguments: Namespace) -> None:
    table = list_backends()
    lines = []
    for name, row in table.iterrows():
        lines += [
            f"{name:<14} {row['summary']}",
            f"{'':<14} supports: {', '.join(each for each in FEATURES if row[each])}",
        ]
        lines += [f"{'':<14} options: {', '.join(row['options'])}"] * bool(row["options"])
    _show(arguments, table.reset_index().to_dict("records"), "\n".join(lines))


def _warm(arguments: Namespace) -> None:
    began = time.perf_counter()
    if arguments.cluster:
        on_cluster().on_every_worker(warm)
    warm_on_two_cores()
    print(f"The kernels are compiled and cached, after {time.perf_counter() - began:.0f} s.")


_COMMANDS = {
    "plan": plan_command,
    "solve": _solve,
    "evaluate": _evaluate,
    "verify": _verify,
    "compare": _compare,
    "frontier": _frontier,
    "backends": _backends,
    "warm": _warm,
}


@contextlib.contextmanager
def _steps_shown() -> Iterator[None]:
    log, handler = logging.getLogger("rba_model.steps"), logging.StreamHandler(sys.stderr)
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def run(arguments: Namespace) -> None:
    _check_outputs(arguments)
    address = getattr(arguments, "cluster", None)
    with contextlib.ExitStack() as stack:
        if address:
            stack.enter_context(on_cluster().connected(address))
        if getattr(arguments, "verbose", False):
            stack.enter_context(_steps_shown())
        _COMMANDS[arguments.command](arguments)
