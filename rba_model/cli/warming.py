"""Compiling every kernel, by running the conformance cases and the modules' own examples.

A kernel that no case reaches needs an example in its file's docstring, and a test says so.

>>> import rba_model as rba
>>> points = rba.Response([[1], [2]], rba.curves.Points([1, 2], [2, 3])).over_time(2)
>>> "Plan" in rba.Problem(points, 4).solve()._repr_html_()
True
"""

from __future__ import annotations

import ast
import contextlib
import doctest
import io
from collections.abc import Iterator
from pathlib import Path

from ..conformance.cases import CASES
from ..generation import registry

_BACKENDS = ("auto", "greedy", "saturate", "local_search")
_PACKAGE = Path(__file__).parents[1]


def _examples() -> Iterator[str]:
    for path in sorted(_PACKAGE.rglob("*.py")):
        text = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or ""
        if "rba_model as rba" in text:
            yield doctest.script_from_examples(text)


def warm() -> None:
    for build in CASES.values():
        problem = build().problem
        for backend in set(_BACKENDS) & set(registry.able_backends(problem._declared)):
            problem.solve(backend).explain()
    for script in _examples():
        with contextlib.redirect_stdout(io.StringIO()):
            exec(script, {})
