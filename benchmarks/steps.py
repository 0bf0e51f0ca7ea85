"""What each of `auto`'s steps and jobs earns: every instance on which it runs, solved without it.

python benchmarks/steps.py [--data FOLDER] [STEP ...]

Effort is measured in counted work.
"""

import argparse
import contextlib
import functools
import multiprocessing
import sys
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import grid_problems
import numpy as np
import scipy.sparse as sp
from curves import futures, hill_draws
from goals import with_five_floors
from harness import report
from instances import (
    bidding_graph,
    observed,
    scaled_scenarios,
    thesis_family,
    three_sigma_dnorm,
    with_chances,
)
from public import MaximalCover, SetCover, present

import rba_model as rba
from rba_model.backends import auto
from rba_model.base import clock
from rba_model.hosting import continuous
from rba_model.search import slices, steps

WORK_LIMIT = 1.5
# Without some steps, a solve goes on for very long.
TIME_LIMIT = 8
JOINT_CLIMB = "joint climb"
# Of the grid's tuning half, every so many problems.
GRID_STRIDE = 4


def generated():
    """Each problem's name, the problem, and the options of its solve."""
    rng = np.random.default_rng(0)
    p = with_chances(bidding_graph(0, 200, 2000, 10_000))
    ten = rba.Finite(map(rba.Bipartite, scaled_scenarios(p, 10)))
    cost = rng.uniform(1, 5, 200)
    caps = [rba.Linear(np.arange(200) % 4 == i, upper=4) for i in range(3)]
    small = observed(with_chances(bidding_graph(0, 50, 300, 1500)))
    rules = {"fixed_cost": rng.uniform(2, 8, 200), "minimum_if_used": 2, "cost": cost}
    city = MaximalCover.generated(0)
    shapes = futures(*hill_draws(0, 8, (0.7, 3), 30))
    spread = rng.random((30, 40)) * (rng.random((30, 40)) < 0.2)
    oracle = rba.Oracle(lambda x: np.sqrt(x @ spread).sum(), 30)
    tiny = rba.Finite(rba.Bipartite(sp.random(12, 25, 0.3, rng=rng)) for _ in range(6))
    steep = futures(*hill_draws(1, 6, (2, 5), 10)).over_time(8, 0.4)
    longer = {"work_limit": WORK_LIMIT}
    return {
        "Hou, 20": (rba.Problem(thesis_family(0, 20), 10, capacity=1), {}),
        "Hou, 60": (rba.Problem(thesis_family(1, 60), 20, capacity=1), {}),
        "one model": (rba.Problem(rba.Bipartite(with_chances(bidding_graph())), 50), {}),
        "tiny": (rba.Problem(tiny, 5), {"gap": 1e-6}),
        "costs": (rba.Problem(ten, 60, cost=cost), {}),
        "caps": (rba.Problem(ten, 25, capacity=2, constraints=caps), {}),
        "continuous": (rba.Problem(ten, 60, cost=cost, integer=False), {}),
        "floors": (with_five_floors(rba.Problem(rba.Bipartite(p), 50, integer=False)), {}),
        "cover": (rba.Cover(ten, 300, cost=cost), {}),
        "hurdle": (rba.Problem(ten, cost=cost, hurdle=8), {}),
        "high hurdle": (rba.Problem(ten, cost=cost, hurdle=14), longer),
        "fees": (rba.Problem(ten, 100, **rules), {"gap": 0.01}),
        "tiny, fees": (rba.Problem(tiny, 9, fixed_cost=0.5, integer=False), longer),
        "oracle, fees": (rba.Problem(oracle, 40, fixed_cost=3, capacity=10), {}),
        "D-norm": (rba.Problem(three_sigma_dnorm(small, 150), 8), {}),
        "ellipsoid, fees": (rba.Problem(small.ellipsoid(30), 20, fixed_cost=2, integer=False), {}),
        "S-shapes": (rba.Problem(shapes, 100, integer=False), {}),
        "S-shapes, weeks": (rba.Problem(steep, 250, integer=False), {}),
        "map": (city.problem, {}),
        "set cover": (SetCover.generated(0).problem, {}),
    }


def real(folder):
    problems = {name: each.problem for name, each in present(folder, ["scpnrg1", "Manhattan2713"])}
    for name, each in present(folder, ["SJC818"], scenarios=10):
        problems[f"{name}, 10 demands"] = each.problem
    for case in grid_problems.cases("tuning")[1::GRID_STRIDE]:
        problems[str(case)] = grid_problems.build(folder, case)[0]
    return {name: (problem, {"work_limit": WORK_LIMIT}) for name, problem in problems.items()}


@contextlib.contextmanager
def without(name):
    """Switch off the steps and jobs of this name. Yields the names of those that run."""
    ran = set()
    step_pieces = steps.Step.pieces
    begin_turns = slices.Turns.__init__
    climb = continuous.climbed_jointly

    def noted(own_name, pieces):
        if own_name == name:
            return None
        ran.add(own_name)
        return (yield from pieces)

    def begin(turns, jobs, *arguments):
        for job in jobs:
            job.pieces = noted(job.name, job.pieces)
        begin_turns(turns, jobs, *arguments)

    with (
        mock.patch.object(steps.Step, "pieces", lambda s, *a: noted(s.name, step_pieces(s, *a))),
        mock.patch.object(slices.Turns, "__init__", begin),
        mock.patch.object(continuous, "climbed_jointly", lambda *a: noted(JOINT_CLIMB, climb(*a))),
    ):
        yield ran


class Solved(NamedTuple):
    plan: float  # as a gain
    bound: float
    work: float


def solved(problem, **options):
    clocks = []

    def remaining(own):
        """Unlike `time_limit`, this asks for no more than the usual effort."""
        return min(real_remaining.fget(own), TIME_LIMIT - own.elapsed)

    real_remaining = clock.Clock.remaining
    close = clock.Clock.close
    with (
        mock.patch.object(clock.Clock, "close", lambda own: (clocks.append(own), close(own))),
        mock.patch.object(clock.Clock, "remaining", property(remaining)),
    ):
        try:
            result = problem.solve(**options)
        except rba.Error:  # no plan was found
            return Solved(-np.inf, np.inf, np.inf)
    if isinstance(problem, rba.Cover):
        return Solved(-result.cost, -result.bound, clocks[-1].work)
    return Solved(result.value, result.bound, clocks[-1].work)


class Loss(NamedTuple):
    plan: float  # as a share
    bound: float
    work: float  # as a factor


def loss_of(lesser, whole):
    return Loss(
        plan=min((whole.plan - lesser.plan) / abs(whole.plan), 1.0),
        bound=(lesser.bound - whole.bound) / abs(whole.plan),
        work=lesser.work / whole.work,
    )


def losses_on(task):
    """For each step that runs on one problem, what is lost without it."""
    folder, name, wanted = task
    warnings.simplefilter("ignore")
    problem, options = instances(folder)[name]
    with without(None) as ran:
        whole = solved(problem, **options)
    losses = {}
    for step in sorted(ran & set(wanted or ran)):
        with without(step):
            losses[step] = loss_of(solved(problem, **options), whole)
    return name, losses


@functools.cache
def instances(folder):
    return generated() | (real(folder) if folder else {})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", nargs="*")
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    tasks = [(arguments.data, name, arguments.steps) for name in instances(arguments.data)]
    by_step = {step.name: {} for step in auto.STEPS}
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for name, losses in pool.imap_unordered(losses_on, tasks):
            print(name, file=sys.stderr)
            for step, loss in losses.items():
                by_step.setdefault(step, {})[name] = loss
    report("without", "the plan loses up to", "the bound loses up to", "the work grows up to")
    for step, losses in by_step.items():
        cells = []
        for field, layout in zip(Loss._fields, (".2%", ".2%", ".2f")):
            figures = {name: getattr(loss, field) for name, loss in losses.items()}
            worst = max(figures, key=figures.get, default=None)
            cells.append("never ran" if worst is None else f"{figures[worst]:{layout}} ({worst})")
        report(step, *cells)


if __name__ == "__main__":
    main()
