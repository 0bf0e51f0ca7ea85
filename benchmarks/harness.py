"""Timing, memory and printing for the benchmarks."""

import argparse
import multiprocessing
import statistics
import time
from pathlib import Path


def timed(function, repeats=5, warm=True):
    """The median seconds of `repeats` runs, after one to warm up, and the last answer."""
    if warm:
        function()
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = function()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), answer


def peak_bytes():
    """This process's peak resident memory (Linux)."""
    line = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line
    )
    return 1024 * int(line.split()[1])


def _with_peak(function, arguments):
    return function(*arguments), peak_bytes()


def alone(function, *arguments, timeout=None):
    """The function's answer and the peak memory of a fresh process that runs only it."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply_async(_with_peak, (function, arguments)).get(timeout)


def report(case, *figures):
    print(f"| {case} | {' | '.join(figures)} |", flush=True)


def chosen_cases(cases, description, configure=lambda parser: None):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(cases)}; all by default")
    configure(parser)
    arguments = parser.parse_args()
    if set(arguments.cases) - set(cases):
        parser.error(f"choose from {', '.join(cases)}")
    return [cases[name] for name in arguments.cases or cases], arguments


def paper_arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes and few trials")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "figures")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    return arguments


def save_figure(path, panels, x, y, columns=2, log=False):
    """A panel for each table, by title: a line for each column, over the index. Prints them too."""
    from matplotlib.figure import Figure

    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(5.2 * columns, 3.6 * rows), layout="constrained")
    for place, (title, table) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(rows, columns, place)
        for name in table.columns:
            line = table[name].dropna()
            ax.plot(line.index, line, marker="." if len(line) <= 40 else "", label=name)
        labels = y[place - 1] if isinstance(y, list) else y
        ax.set(title=title, xlabel=x, ylabel=labels, yscale="log" if log else "linear")
        ax.legend(fontsize="small")
        shown = table if len(table) <= 14 else table.iloc[[0, len(table) // 2, -1]]
        print(
            f"\n{path.stem}: {title}\n{shown.to_string(float_format='{:.5g}'.format)}", flush=True
        )
    figure.savefig(path, dpi=110)
