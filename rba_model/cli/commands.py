"""What each subcommand does."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
from argparse import Namespace
from collections.abc import Iterator

from ..base.extras import on_cluster
from ..errors import InputError
from ..generation.registry import list_backends
from ..search.backend import FEATURES
from ..sets.base import profile_of
from .declaring.request import Request
from .frontier import frontier
from .outputs import check_outputs
from .plan_report import report_plan
from .planning import plan_command
from .printing import show, table_with_notes
from .warming import warm, warm_on_two_cores

# The column of names in the list of backends.
_NAME_WIDTH = 14


def _solve(arguments: Namespace) -> None:
    request = Request(arguments)
    problem = request.problem()
    result = problem.solve(arguments.backend, start=request.start(problem), **request.options())
    hurried = arguments.json or result.status == "interrupted"
    report_plan(arguments, request, problem, result, hurried)


def _evaluate(arguments: Namespace) -> None:
    request = Request(arguments)
    problem = request.problem()
    evaluation = problem.evaluate(request.allocation, **request.options())
    report_plan(arguments, request, problem, evaluation, hurried=arguments.json)


def _verify(arguments: Namespace) -> None:
    request = Request(arguments)
    problem = request.problem()
    options = request.options()
    if request.allocation is None:
        result = problem.solve(arguments.backend, start=request.start(problem), **options)
        # The other options belong to the backend, and not to the check.
        shared = ["time_limit", "random_state", *profile_of(problem.influence).options]
        shared_options = {name: value for name, value in options.items() if name in shared}
        verification = problem.verify(result, **shared_options)
    elif arguments.backend == "auto":
        verification = problem.verify(request.allocation, **options)
    else:
        raise InputError("--backend would have no effect beside --allocation. Drop one.")
    show(arguments, verification.to_dict(), str(verification), request.understood)


def _compare(arguments: Namespace) -> None:
    request = Request(arguments)
    backends = arguments.backend
    if backends:
        backends = [name.strip() for name in backends.split(",")]
    problem = request.problem()
    table = problem.compare(backends, **request.options())
    records = table.reset_index().to_dict("records")
    show(arguments, records, table_with_notes(table, problem), request.understood)


def _backends(arguments: Namespace) -> None:
    table = list_backends()
    indent = " " * _NAME_WIDTH
    lines = []
    for name, row in table.iterrows():
        features = [feature for feature in FEATURES if row[feature]]
        lines.append(f"{name:<{_NAME_WIDTH}} {row['summary']}")
        lines.append(f"{indent} supports: {', '.join(features)}")
        if row["options"]:
            lines.append(f"{indent} options: {', '.join(row['options'])}")
    show(arguments, table.reset_index().to_dict("records"), "\n".join(lines))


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
    "frontier": frontier,
    "backends": _backends,
    "warm": _warm,
}


@contextlib.contextmanager
def _steps_shown() -> Iterator[None]:
    log = logging.getLogger("rba_model.steps")
    handler = logging.StreamHandler(sys.stderr)
    earlier_level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(earlier_level)


def run(arguments: Namespace) -> None:
    check_outputs(arguments)
    address = getattr(arguments, "cluster", None)
    with contextlib.ExitStack() as stack:
        if address:
            stack.enter_context(on_cluster().connected(address))
        if getattr(arguments, "verbose", False):
            stack.enter_context(_steps_shown())
        _COMMANDS[arguments.command](arguments)
