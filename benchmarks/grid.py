"""`auto` on a grid of problems with real graphs: its gaps, its times and its rivals.

python benchmarks/grid.py FOLDER [--models] [--half tuning] [--seed 1] [--seconds 10 | --usual]
    [--rivals]

FOLDER holds the public data. Two problems are solved at a time.
"""

import argparse
import contextlib
import functools
import multiprocessing
import re
import statistics
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import grid_models
import grid_problems
from harness import report

import rba_model as rba

WORST_ROWS = 6
# A plan that is this much better than `auto`'s counts as a defeat.
DEFEAT = 0.003


class Row(NamedTuple):
    case: grid_problems.Case | grid_models.Case
    gap: float
    seconds: float
    leads: dict[str, float]  # by how much each rival's plan is better, as a share


def lead_of(problem, rival, ours):
    if isinstance(problem, rba.Cover):
        return 1 - rival.cost / ours.cost
    return (rival.value - ours.value) / max(rival.value, ours.value, 1e-300)


def nominal_lead(problem, nominal, ours, seconds):
    """The plan that ignores the doubt, valued under it. If it misses a floor, it is no rival."""
    plan = nominal.solve(time_limit=seconds, gap=0.005).allocation
    evaluation = problem.evaluate(plan)
    return lead_of(problem, evaluation, ours) if evaluation.feasible else None


def rival_leads(problem, ours, seconds):
    leads = {}
    for name in rba.list_backends().index:
        if name == "auto":
            continue
        try:
            leads[name] = lead_of(problem, problem.solve(name, time_limit=seconds), ours)
        except rba.Error:  # it does not serve this problem, or found no plan in the time
            continue
    return leads


def part_of(arguments):
    return grid_models if arguments.models else grid_problems


def measure(arguments, case):
    warnings.simplefilter("ignore")
    problem, nominal = part_of(arguments).build(arguments.folder, case)
    limit = None if arguments.usual else arguments.seconds
    with contextlib.suppress(rba.Error):
        problem.solve(time_limit=0.2)  # loads the kernels
    began = time.perf_counter()
    try:
        ours = problem.solve(time_limit=limit)
    except rba.Error:  # no plan in the time
        return Row(case, 1.0, time.perf_counter() - began, {})
    seconds = time.perf_counter() - began
    leads = {}
    if arguments.rivals:
        leads = rival_leads(problem, ours, arguments.seconds)
        lead = nominal and nominal_lead(problem, nominal, ours, arguments.seconds)
        if lead is not None:
            leads["the nominal plan"] = lead
    return Row(case, ours.gap, seconds, leads)


def report_group(name, rows):
    gaps = [row.gap for row in rows]
    report(
        name,
        str(len(rows)),
        f"{statistics.median(gaps):.1%}",
        f"{max(gaps):.1%}",
        str(sum(gap > 0.1 for gap in gaps)),
        f"{statistics.median(row.seconds for row in rows):.1f} s",
        f"{max(row.seconds for row in rows):.1f} s",
    )


def summarise(rows):
    report("problems", "count", "median gap", "widest gap", "above 10%", "median time", "longest")
    report_group("all", rows)
    for field in [name for name in ("rule", "doubt", "model") if name in rows[0].case._fields]:
        for value in sorted({getattr(row.case, field) for row in rows}):
            group = [row for row in rows if getattr(row.case, field) == value]
            report_group(f"{field}: {value}", group)
    report("the widest gaps", "gap")
    for row in sorted(rows, key=lambda row: -row.gap)[:WORST_ROWS]:
        report(str(row.case), f"{row.gap:.1%}")
    contests = [(lead, name, row.case) for row in rows for name, lead in row.leads.items()]
    if contests:
        defeats = sorted((each for each in contests if each[0] > DEFEAT), reverse=True)
        print(f"{len(defeats)} of {len(contests)} rival plans are more than {DEFEAT:.1%} better.")
        for lead, name, case in defeats:
            report(str(case), name, f"{lead:.2%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", action="store_true", help="the part with other models")
    parser.add_argument("--half", choices=["report", "tuning", "both"], default="report")
    parser.add_argument("--seed", type=int, default=0, help="for other posts, chances and costs")
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--usual", action="store_true", help="give `auto` no limit")
    parser.add_argument("--rivals", action="store_true", help="run every other backend too")
    parser.add_argument("--only", default="", help="a pattern that the problems' names must match")
    arguments = parser.parse_args()
    cases = part_of(arguments).cases(arguments.half, arguments.seed)
    cases = [case for case in cases if re.search(arguments.only, str(case))]
    rows = []
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for row in pool.imap(functools.partial(measure, arguments), cases):
            rows.append(row)
            best_rival = max(row.leads.items(), key=lambda pair: pair[1], default=None)
            rival = "" if best_rival is None else f"{best_rival[0]} {best_rival[1]:+.2%}"
            report(str(row.case), f"{row.gap:.2%}", f"{row.seconds:.1f} s", rival)
    summarise(rows)


if __name__ == "__main__":
    main()
