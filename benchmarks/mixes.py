"""Plans from marketing-mix models, at real sizes.

Each time runs from the arrays to the explained plan, in a fresh process. The case `against` also
runs an earlier release, from the folder that `--release` names.
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import alone, chosen_cases, report

import rba_model as rba

WEEKS = 104
LAGS = 8
EVERY_CELL = ["channel", "geo", "period"]


def arrays(channels, geos, draws, slopes, seed):
    """A posterior whose lines differ in size, and whose every parameter differs by draw."""
    rng = np.random.default_rng(seed)
    lines = channels * geos
    size = np.outer(rng.uniform(2e3, 2e4, channels), rng.lognormal(0, 0.7, geos)).ravel()
    names = pd.MultiIndex.from_product(
        [[f"channel {i}" for i in range(channels)], [f"geo {i}" for i in range(geos)]]
    )
    dates = pd.date_range("2025-01-06", periods=WEEKS, freq="7D")
    spend = pd.DataFrame(rng.gamma(2, size / 2, (WEEKS, lines)), dates, names)

    def drawn(least, most):
        return rng.uniform(least, most, lines) * rng.lognormal(0, 0.15, (draws, lines))

    effect = size * drawn(2, 10)
    half = drawn(0.6, 2.5)
    lags = np.minimum(drawn(0.1, 0.6), 0.95)[..., None] ** np.arange(LAGS)
    slope = np.clip(drawn(*slopes), *slopes)
    return spend, effect, lags / lags.sum(axis=-1, keepdims=True), size, half, slope


def planned(shape, slopes, decide, objective, gap, budget, seed):
    channels, geos, weeks, draws = shape
    spend, effect, lags, size, half, slope = arrays(channels, geos, draws, slopes, seed)
    # The first use imports the solvers, which is not part of the time.
    rba.Mix.from_draws(spend.iloc[:, :2], 1e4, [1], rba.curves.Tanh, 1e4, rate=1).plan(2).solve()
    began = time.perf_counter()
    mix = rba.Mix.from_draws(spend, effect, lags, rba.curves.Hill, size, half=half, slope=slope)
    problem = mix.plan(weeks, budget, decide=decide, change=None, objective=objective)
    result = problem.solve(gap=gap)
    str(result.explain())
    return time.perf_counter() - began, result.gap


def _row(name, *case, seeds):
    runs = [alone(planned, *case, seed) for seed in seeds]
    seconds = [seconds for (seconds, _), _ in runs]
    gaps = [gap for (_, gap), _ in runs]
    peak = max(peak for _, peak in runs)
    times = f"{min(seconds):.2f} to {max(seconds):.2f} s"
    report(name, f"gap at most {max(gaps):.2%}", times, f"{peak / 1e9:.2f} GB")


def concave(arguments):
    large = (10, 50, 52, 1000)
    for name, shape, objective, gap in [
        ("5 × 40 × 13 × 500, the mean", (5, 40, 13, 500), "expected", 1e-3),
        ("10 × 50 × 52 × 1,000, the mean", large, "expected", 1e-3),
        ("10 × 50 × 52 × 1,000, CVaR(0.2)", large, "cvar=0.2", 5e-3),
    ]:
        _row(name, shape, (1, 1), EVERY_CELL, objective, gap, "100%", seeds=arguments.seeds)


def s_shapes(arguments):
    for name, decide, gap in [
        ("every week free", EVERY_CELL, 1e-2),
        ("one total for each channel", "channel", 1e-3),
    ]:
        for budget in ("100%", "50%", "25%"):
            case = ((6, 1, 13, 200), (1.2, 3), decide, "expected", gap, budget)
            _row(f"6 × 13 × 200, S-shapes, {name}, {budget}", *case, seeds=arguments.seeds)


# The release has no `from_draws`, so its own `Fit` is built.
_IN_THE_RELEASE = """
import sys, time
sys.path[:0] = sys.argv[1:3]
import rba_model as rba
from mixes import LAGS, arrays
from rba_model.mix.fit import Fit
from rba_model.mix.planning import Mix

def solved(shape, weeks):
    spend, effect, lags, size, half, _ = arrays(*shape, (1, 1), int(sys.argv[3]))
    began = time.perf_counter()
    lines, money = list(spend.columns), spend.to_numpy()
    geos = {"geo": list(spend.columns.levels[1])}
    curve = lambda draw, line: rba.curves.Hill(half[draw, line])
    history = (spend.index, money, money, size)
    fit = Fit("no tool", "sales", lines, geos, *history, effect, curve, lambda _: lags, LAGS - 1)
    mix = Mix(fit)
    budget = mix.baseline(weeks).sum()
    problem = rba.Problem(mix.over(weeks), budget, integer=False, objective="expected")
    str(problem.solve(gap=1e-3).explain())
    return time.perf_counter() - began

solved((2, 2, 5), 3)
print(solved((5, 40, 500), 13))
"""


def against(arguments):
    if arguments.release is None:
        return
    seed = arguments.seeds[0]
    folders = [arguments.release, Path(__file__).parent]
    command = [sys.executable, "-c", _IN_THE_RELEASE, *map(str, [*folders, seed])]
    before = float(subprocess.check_output(command, text=True))
    case = ((5, 40, 13, 500), (1, 1), EVERY_CELL, "expected", 1e-3, "100%")
    (now, _), _ = alone(planned, *case, seed)
    report("5 × 40 × 13 × 500", f"{before:.1f} s then", f"{now:.2f} s now", f"{before / now:.0f}×")


def _flags(parser):
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--release", type=Path, help="a folder with an earlier rba_model")


CASES = {case.__name__: case for case in (concave, s_shapes, against)}

if __name__ == "__main__":
    cases, arguments = chosen_cases(CASES, __doc__, _flags)
    for case in cases:
        case(arguments)
