"""The conformance suite, plug-ins, time limits, interruptions and threads."""

import itertools
import os
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import rba_model as rba
from rba_model.testing import check_backend


@pytest.mark.parametrize("name", rba.list_backends().index)
def test_our_backends_conform(name):
    check_backend(name)


class Boastful(rba.Backend):
    def propose(self, task):
        return rba.Proposal(task.lower, bound=task.score(task.lower))


class Lavish(rba.Backend):
    def propose(self, task):
        return rba.Proposal(task.upper)


@pytest.mark.parametrize(
    ("backend", "message"),
    [(Boastful(), "below the optimum"), (Lavish(), "breaks the problem's limits")],
)
def test_the_suite_catches_a_faulty_backend(backend, message):
    with pytest.raises(AssertionError, match=message):
        check_backend(backend)


def test_a_third_party_backend_registers_and_conforms(root, tmp_path):
    folder = root / "examples" / "third_party_backend"
    points = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["entry-points"]
    # What installing the folder would leave on the path.
    info = tmp_path / "rba_annealing-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: rba-annealing\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n{name} = {target}\n"
            for group in points
            for name, target in points[group].items()
        )
    )
    code = "from rba_model.testing import check_backend; check_backend('annealing')"
    subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{folder}"},
        check=True,
    )


def hard_problem():
    rng = np.random.default_rng(0)
    return rba.Problem(
        rba.Finite([rba.Bipartite(np.diag(rng.zipf(2, 70).clip(max=40) / 40)) for _ in range(80)]),
        12,
        capacity=1,
    )


@pytest.mark.parametrize("backend", ["auto", "milp"])
def test_a_time_limit_returns_the_best_so_far(backend):
    result = hard_problem().solve(backend, time_limit=1.5)
    assert result.status == "time_limit"
    assert 0 < result.value < result.bound


def test_ctrl_c_keeps_a_backends_best_plan():
    class Interrupted(rba.Backend):
        def propose(self, task):
            task.score([2])
            raise KeyboardInterrupt

    result = rba.Problem(rba.Bipartite([[0.5]]), 3).solve(Interrupted())
    assert (result.status, result.value, result.bound) == (
        "interrupted",
        0.75,
        pytest.approx(0.875),
    )


def test_ctrl_c_inside_highs():
    code = """
import signal, threading, time, test_backends
def interrupt():
    while "rba-highs" not in [thread.name for thread in threading.enumerate()]:
        time.sleep(0.01)
    time.sleep(0.5)
    signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=interrupt, daemon=True).start()
result = test_backends.hard_problem().solve("milp")
print(result.status, 0 < result.value < result.bound)
"""
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=os.path.dirname(__file__),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.stdout.split() == ["interrupted", "True"], done.stderr


def test_progress_shows_only_on_request_or_on_a_terminal(capsys):
    hard_problem().solve("greedy")
    assert "solving" not in capsys.readouterr().err
    hard_problem().solve(progress=True)
    assert " s  " in capsys.readouterr().err


def test_plans_do_not_depend_on_the_thread_count():
    code = """
import numpy as np, scipy.sparse as sp, rba_model as rba
p = sp.random(300, 3000, 0.03, random_state=0) * 0.4
arcs = sp.random(2000, 2000, 0.002, random_state=0)
scaled = [rba.Bipartite(p.multiply(by)) for by in np.random.default_rng(0).random((9, 300, 1))]
for problem in [
    rba.Problem(rba.Network(arcs, "weighted_cascade"), 5),
    rba.Problem(rba.Ellipsoid(rba.Bipartite(p), 0.05, 100), 200, integer=False),
    rba.Problem(rba.Finite(scaled), 30),
]:
    result = problem.solve()
    print(result.allocation.tolist(), result.value, result.bound)
"""
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", code],
            env=os.environ | dict.fromkeys(["NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"], threads),
        )
        for threads in ("1", "3")
    }
    assert len(outputs) == 1


def test_a_plain_solve_imports_no_heavy_library():
    code = """
import sys, rba_formulations, rba_model as rba
rba.Problem(rba.Bipartite([[0.5]]), 3).solve()
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pyomo.environ", "cvxpy", "matplotlib"} & set(loaded)


def test_ctrl_c_during_a_fractional_climb_rounds_the_best_point():
    calls = itertools.count()

    def penalty(p):
        if next(calls) == 3500:  # the first 3,000 only tabulate the penalty
            raise KeyboardInterrupt
        return np.sqrt(0.5 - p)

    result = rba.Problem(rba.Separable(rba.Bipartite(np.eye(3) / 2), 0, penalty, 0.6), 7).solve()
    assert (result.status, result.cost) == ("interrupted", 7)


def test_threads_serve_nested_calls_errors_and_forks():
    code = """
import os, threading
from rba_model.base.threads import in_threads

def meet(barrier):
    return in_threads(lambda _: barrier.wait(20), range(2))

rows = in_threads(lambda i: in_threads(lambda j: 4 * i + j, range(4)), range(5))
assert sum(rows, []) == list(range(20)) and in_threads(abs, []) == []
for bad in range(3):
    try:
        in_threads(lambda i: 1 / (i - bad), range(3))
    except ZeroDivisionError:
        continue
    raise SystemExit("an error was lost")
assert sorted(meet(threading.Barrier(2))) == [0, 1]
if hasattr(os, "fork"):
    if not os.fork():
        os._exit(sorted(meet(threading.Barrier(2))) != [0, 1])
    assert os.wait()[1] == 0
"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True, timeout=120)
