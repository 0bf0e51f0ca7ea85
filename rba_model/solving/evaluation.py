"""What a given plan is worth, on the problem's own set and on its floors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..base.arrays import Floats
from ..base.tolerances import FLOOR_TOLERANCE
from ..errors import InputError, unknown
from ..generation.assembly import Run, evaluation_run, standalone
from ..models.model import units_on
from ..rules.data import ProblemData
from ..sets.separation.context import Valuation


def evaluate(declared: ProblemData, x: Floats, run: Run) -> Valuation:
    strange = sorted(run.options.keys() - declared.profile.options)
    if strange:
        cause = unknown("option", strange[0], declared.profile.options)
        raise InputError(f"For evaluate on this problem: {cause}")
    separation = standalone(declared, run, x)
    return separation.conclude(x, separation.separate(x))


def options_for(floor: ProblemData, options: dict[str, Any]) -> dict[str, Any]:
    """Those that the floor's own set knows."""
    return {name: value for name, value in options.items() if name in floor.profile.options}


def floor_values(
    declared: ProblemData, x: Floats, seed: Any, options: dict[str, Any], until_missed: bool = False
) -> dict[str, Valuation]:
    valuations = {}
    for name in declared.floors:
        floor = declared.of_floor(name)
        units = units_on(floor.sources, declared.sources, x)
        run = evaluation_run(seed, options_for(floor, options))
        valuations[name] = evaluate(replace(floor, budget=float(units.sum())), units, run)
        if until_missed and floors_missed(declared, valuations):
            break
    return valuations


def floors_missed(declared: ProblemData, values: dict[str, Valuation]) -> list[str]:
    return [
        f"it has {values[name].value:.10g} on the floor {name!r}, below {floor.level:.10g}"
        for name, floor in declared.floors.items()
        if name in values and values[name].value < floor.level * (1 - FLOOR_TOLERANCE)
    ]
