"""Kernels as Python and compiled: the same bits, and the change from one way to the other."""

import collections
import contextlib
import importlib
import os
import pkgutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import rba_model as rba
import rba_model.cli
from rba_model.base import jit
from rba_model.base.interpreting import GaveUpError, Interpreter, arrays_in
from rba_model.base.threads import one_thread
from rba_model.cli.warming import exercises

COMPARED_CALLS = 60  # of each kernel, in each exercise
SECONDS = 0.3  # for which one kernel runs as Python in one exercise


def our_kernels():
    for module in pkgutil.walk_packages(rba.__path__, "rba_model."):
        importlib.import_module(module.name)
    return [k for k in jit._process.kernels if k.source.__module__.startswith("rba_model.")]


def leaves(outcome):
    if isinstance(outcome, tuple | list):
        return [leaf for part in outcome for leaf in leaves(part)]
    return [outcome.copy() if isinstance(outcome, np.ndarray) else outcome]


def python_run(code, cache, **environment):
    usual = {name: value for name, value in os.environ.items() if name != "RBA_ALWAYS_COMPILE"}
    if cache is not None:
        usual["NUMBA_CACHE_DIR"] = str(cache)
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    return subprocess.run(
        command, env=usual | environment, capture_output=True, text=True, check=True
    )


@pytest.mark.usefixtures("enumerating")
def test_every_kernel_is_warmed_and_gives_the_same_bits_as_python(monkeypatch, tmp_path):
    calls = collections.Counter()
    seconds = collections.Counter()
    compared = set()

    def both_ways(kernel, *arguments):
        if calls[kernel] >= COMPARED_CALLS or seconds[kernel] > SECONDS:
            return kernel.compiled(*arguments)
        calls[kernel] += 1
        arrays = [array for array in arrays_in(arguments) if array.flags.writeable]
        before = [array.copy() for array in arrays]
        began = time.perf_counter()
        outcome = jit._process.interpreter.attempt(kernel.source, arguments, np.inf)
        seconds[kernel] += time.perf_counter() - began
        as_python = leaves([outcome, arrays])
        for array, copy in zip(arrays, before):
            array[...] = copy
        outcome = kernel.compiled(*arguments)
        for ours, theirs in zip(as_python, leaves([outcome, arrays]), strict=True):
            np.testing.assert_array_equal(ours, theirs, kernel.source.__name__)
        compared.add(kernel)
        return outcome

    kernels = our_kernels()
    monkeypatch.setattr(jit.Kernel, "__call__", both_ways)
    monkeypatch.setattr(jit.Kernel, "bound_to", lambda kernel, *examples: kernel)
    token = one_thread.set(True)
    try:
        for exercise in exercises():
            exercise()
            calls.clear()
            seconds.clear()
    finally:
        one_thread.reset(token)
    interpreter = jit._process.interpreter
    called = {callee for kernel in compared for callee in interpreter.reached_from(kernel.source)}
    variants = [k for k in kernels if k._variant and k not in compared]
    assert not [k.source.__name__ for k in kernels if k.source not in called] + variants

    # The command's own arrays must need no other signature.
    monkeypatch.undo()
    signatures = [list(kernel.compiled.signatures) for kernel in kernels]
    with contextlib.chdir(Path(__file__).parents[1] / "files" / "cases"):
        for units in ([], ["--continuous"]):
            for table in ("three_curves.csv", "dip.csv"):
                flags = "--points --source channel --budget 20000 --periods 2"
                report = ["--report", str(tmp_path / "plan.html")]
                assert rba.cli.main(["solve", table, *flags.split(), *units, *report]) == 0
    assert signatures == [list(kernel.compiled.signatures) for kernel in kernels]


def test_rba_warm_leaves_every_kernel_in_the_cache():
    code = """
import rba_model.cli, test_kernels
from rba_model.base import compiler
assert rba_model.cli.main(["warm"]) == 0
print("missing:", *[k for k in test_kernels.our_kernels() if not compiler.is_cached(k.compiled)])
"""
    said = python_run(code, None, PYTHONPATH=os.pathsep.join(sys.path)).stdout
    assert said.splitlines()[-1] == "missing:"


SMALL_PROBLEMS = """
import sys, numpy as np, rba_model as rba
from rba_model.search.exact import enumeration
enumeration.MOST_PLANS = 0  # it needs no kernel
p = np.random.default_rng(0).random((2, 6, 9)) / 2
one, both = rba.Bipartite(p[0]), rba.Finite(map(rba.Bipartite, p))
problems = [
    rba.Problem(both, 4, fixed_cost=0.5),
    rba.Problem(rba.DNorm(one, 0, 1), 3),
    rba.Problem(rba.Ellipsoid(one, 0.1, 4), 3, integer=False),
    rba.Problem(rba.Response(p[0], rba.curves.Hill(1, 2)), 3, integer=False),
    rba.Problem(rba.Trials(np.eye(6), p[0]), 2),
    rba.Cover(both, 4),
]
for problem in problems:
    result = problem.solve()
    print(result.allocation.tolist(), result.value, result.bound)
"""


def test_a_seed_gives_the_same_answer_however_its_kernels_run(tmp_path):
    compiled = python_run(SMALL_PROBLEMS, None, RBA_ALWAYS_COMPILE="1").stdout
    assert python_run(SMALL_PROBLEMS, tmp_path, NUMBA_DISABLE_JIT="1").stdout == compiled
    assert python_run(SMALL_PROBLEMS, None).stdout == compiled


def test_a_small_problem_does_not_even_import_the_compiler(tmp_path):
    code = """
import sys, rba_model as rba
from rba_model.base import jit
jit._START_PRICE *= 100  # however slow this machine is
rba.Problem(rba.Bipartite([[0.5, 0.1], [0.2, 0.4]]), 3).solve()
print("numba" in sys.modules)
"""
    done = python_run(code, tmp_path)
    assert (done.stdout, done.stderr) == ("False\n", "")


def test_a_large_problem_compiles_what_it_needs_and_says_so(tmp_path):
    code = """
import numpy as np, rba_model as rba
from rba_model.base import jit
model = rba.Bipartite(np.random.default_rng(0).random((200, 2000)) / 9)
rba.Problem(model, 0).solve("greedy", progress=True)
print(sum(bool(kernel.compiled.signatures) for kernel in jit._process.kernels))
"""
    done = python_run(code, tmp_path)
    assert 0 < int(done.stdout) <= 10
    assert " s  compiling 'scatter'" in done.stderr and "rba-model: compiling" not in done.stderr


def add_until(totals, steps, divisor):
    for step in range(steps):
        totals[step % len(totals)] += 1
    return 1 / divisor


@pytest.mark.parametrize(("steps", "divisor"), [(10**12, 1), (5, 0)], ids=["long", "by zero"])
def test_an_attempt_that_gives_up_leaves_its_arguments_as_they_were(steps, divisor):
    totals = np.arange(3.0)
    with pytest.raises(GaveUpError):
        Interpreter(lambda value: None).attempt(add_until, (totals, steps, divisor), 0.01)
    assert totals.tolist() == [0, 1, 2]


def test_a_long_call_on_small_arrays_is_compiled_and_counted_once(monkeypatch):
    monkeypatch.setattr(jit._process, "always_compiles", False)
    kernel = jit.kernel(add_until)
    totals = np.zeros(2)
    assert kernel(totals, 4 * 10**8, 4) == 0.25
    assert totals.tolist() == [2e8, 2e8] and kernel.compiled.signatures


def test_many_small_calls_that_are_expected_pay_no_rent(monkeypatch):
    monkeypatch.setattr(jit._process, "always_compiles", False)
    kernel = jit.kernel(add_until)
    jit.expect(kernel, 10**6)
    assert kernel(np.zeros(2), 4, 4) == 0.25
    assert kernel._rent == 0 and kernel.compiled.signatures
