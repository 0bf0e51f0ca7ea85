"""Compiling every kernel, by running the conformance cases and the modules' own examples.

A kernel that no case reaches needs an example in its file's docstring, and a test says so.

>>> import rba_model as rba
>>> points = rba.Response([[1], [2]], rba.curves.Points([1, 2], [2, 3])).over_time(2)
>>> "Plan" in rba.Problem(points, 4).solve()._repr_html_()
True
>>> round(rba.Problem(rba.Finite([points, points]), 1).solve("greedy").value)
3
"""

from __future__ import annotations

import ast
import contextlib
import doctest
import io
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Container, Iterable, Iterator
from functools import partial
from pathlib import Path

from ..base.jit import always_compiling
from ..base.threads import thread_count
from ..conformance.cases import CASES
from ..generation import registry

_BACKENDS = ("auto", "greedy", "saturate", "local_search")
_PACKAGE = Path(__file__).parents[1]


def _examples() -> Iterator[str]:
    for path in sorted(_PACKAGE.rglob("*.py")):
        text = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or ""
        if "rba_model as rba" in text:
            yield doctest.script_from_examples(text)


def _solve_case(name: str) -> None:
    problem = CASES[name]().problem
    for backend in sorted(set(_BACKENDS) & set(registry.able_backends(problem._declared))):
        problem.solve(backend).explain()


def _run_example(script: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        exec(script, {})


def exercises() -> list[Callable[[], None]]:
    """Between them, these call every kernel."""
    cases = [partial(_solve_case, name) for name in CASES]
    examples = [partial(_run_example, script) for script in _examples()]
    return [*cases, *examples]


@always_compiling()
def warm(done_elsewhere: Container[int] = ()) -> None:
    for number, exercise in enumerate(exercises()):
        if number not in done_elsewhere:
            exercise()


@always_compiling()
def warm_backwards() -> None:
    """Print each exercise's number once it is done. The process ends as soon as its standard input
    does, and so with its parent."""

    def end_with_the_input() -> None:
        sys.stdin.read()
        os._exit(0)

    threading.Thread(target=end_with_the_input, daemon=True).start()
    for number, exercise in reversed(list(enumerate(exercises()))):
        exercise()
        print(number, flush=True)


def warm_on_two_cores() -> None:
    """The compiler uses one core, so a second process begins at the other end. If that one fails,
    this one does all."""
    if thread_count() == 1:
        warm()
        return
    command = [sys.executable, "-c", f"import {__name__} as warming; warming.warm_backwards()"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as other:
        assert other.stdin and other.stdout
        done: set[int] = set()

        def listen(lines: Iterable[bytes]) -> None:
            for line in lines:
                done.add(int(line))

        listener = threading.Thread(target=listen, args=(other.stdout,))
        listener.start()
        try:
            warm(done)
        finally:
            other.stdin.close()
            listener.join()
