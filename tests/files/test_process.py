"""The command as a process of its own: what it loads, what it compiles, and its signals."""

import importlib
import json
import signal
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
from numba.core import lowering

import rba_model as rba
from rba_model.base import clock
from rba_model.core.programs import highs


def test_help_loads_neither_pandas_nor_numba():
    for flags in (["--help"], ["solve", "--help"], ["--version"]):
        command = [sys.executable, "-X", "importtime", "-m", "rba_model", *flags]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert "argparse" in loaded and not {"numpy", "pandas", "numba"} & loaded


def test_sigterm_keeps_the_plan(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        (scenario, source, target)
        for scenario in range(30)
        for source in range(120)
        for target in rng.choice(800, 12, replace=False)
    ]
    pd.DataFrame(rows, columns=["scenario", "source", "target"]).to_csv(tmp_path / "edges.csv")
    flags = "solve edges.csv --p 0.6 --budget 25 --backend milp --json --option progress=true"
    with subprocess.Popen(
        [sys.executable, "-m", "rba_model", *flags.split()],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        seen = b""
        while b"gap" not in seen and process.poll() is None:  # the progress line, with a plan
            seen += process.stderr.read1()
        process.send_signal(signal.SIGTERM)
        record = json.loads(process.communicate()[0])
    assert record["status"] == "interrupted" and 0 < record["value"] < record["bound"]


def test_compiling_is_not_search_time(monkeypatch):
    now, original = [0.0], lowering.Lower.lower

    def slowly(self):
        now[0] += 100
        original(self)

    class Compiling(rba.Backend):
        def propose(self, task):
            numba.njit(lambda: 1)()
            return rba.Proposal(task.lower if task.expired() else task.upper)

    importlib.import_module("rba_model.base.compiler")  # which listens to Numba
    monkeypatch.setattr(lowering.Lower, "lower", slowly)
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    result = rba.Problem(rba.Bipartite([[0.5]]), 1).solve(Compiling(), time_limit=5)
    assert now[0] >= 100 and result.status == "optimal"


def test_the_small_programs_inside_a_solve_heed_its_clock_and_ctrl_c(monkeypatch):
    rng, limits, original = np.random.default_rng(0), [], highs.solve
    rules = [rba.Linear(rng.random(30) < 0.5, 20, 40, on="spend")]
    goal = {"cost": rng.uniform(1, 3, 30), "hurdle": 0.01, "min_return": 0.02, "constraints": rules}
    problem = rba.Problem(rba.Bipartite(rng.random((30, 40)) / 4), **goal)

    def watched(program, start, clock, **options):
        limits.append(clock.limit)
        if len(limits) == stop_at:
            raise KeyboardInterrupt
        return original(program, start, clock, **options)

    monkeypatch.setattr(highs, "solve", watched)
    stop_at = 3  # the first two find the plans to start from
    result = problem.solve(time_limit=0.5)
    assert result.status == "interrupted" and result.feasible and limits[2] <= 0.5
