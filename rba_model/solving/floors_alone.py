"""A first plan under a tight floor, from the problem that has the floor as its only objective.

The other searches come to a floor from the side of the objective. If it is near the most that the
limits allow, they may never meet it, though an ordinary solve for the floor alone soon would.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from ..base.arrays import Floats
from ..core.limits.feasible_set import FeasibleSet
from ..generation.assembly import Run, loop_for
from ..rules.data import ProblemData
from ..search.backend import Backend
from ..search.incumbent import Incumbent
from ..search.slices import Pieces
from .evaluation import options_for


def suits_floors_alone(declared: ProblemData) -> bool:
    """A cover can spend its way to a floor, and a concave problem's climb finds it."""
    return declared.level is None and not declared.is_concave


def _floor_as_objective(declared: ProblemData, name: str) -> ProblemData | None:
    """None if the floor has other sources, or a value that rests on samples or on other plans."""
    floor = declared.of_floor(name)
    is_exact = not (floor.criterion.relative or "network" in floor.features())
    if not (is_exact and floor.sources.equals(declared.sources)):
        return None
    return replace(
        declared,
        influence=floor.influence,
        profile=floor.profile,
        objective=floor.objective,
        relative_to=None,
        hurdle=0.0,
        min_return=0.0,
        further=(),
        cost_deviation=None,
        cost_gamma=None,
        optima={},
    )


def floors_alone(
    declared: ProblemData,
    backend: Backend,
    run: Run,
    limits: FeasibleSet,
    best: Incumbent,
    offer: Callable[[Floats], None],
) -> Pieces:
    """Each floor in turn, until `best` has a plan. `limits` must have a budget."""
    for floor in best.binding_floors:
        alone = _floor_as_objective(declared, floor.name)
        if alone is None or best.has_plan:
            continue
        own_run = run._replace(options=options_for(alone, run.options))
        loop = loop_for(alone, backend, own_run, limits)
        own = loop.incumbent
        with closing(loop.pieces()) as pieces:
            for pause in pieces:
                is_decided = floor.is_met_by(own.value) or not floor.is_met_by(own.bound)
                if is_decided or best.has_plan:
                    break
                yield pause
        if own.plan is not None and floor.is_met_by(own.value):
            offer(own.plan)
