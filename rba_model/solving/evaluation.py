"""What a given plan is worth, on the problem's own set and on its floors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..base.arrays import Floats
from ..base.tolerances import FLOOR_TOLERANCE
from ..by_draws.solve import arrays_of, suits_arrays, valuation_of
from ..errors import InputError, unknown
from ..generation.assembly import Run, evaluation_run, standalone
from ..models.model import units_on
from ..rules.data import ProblemData
from ..sets.separation.context import Valuation


def evaluate(declared: ProblemData, x: Floats, run: Run) -> Valuation:
    """The worst case of plan x on the problem's own set."""
    unknown_options = run.options.keys() - declared.profile.options
    if unknown_options:
        cause = unknown("option", min(unknown_options), declared.profile.options)
        raise InputError(f"For evaluate on this problem: {cause}")
    window = arrays_of(declared)
    is_for_arrays = (
        declared.pattern or suits_arrays(declared) or not declared.criterion.needs_optima
    )
    if window and is_for_arrays:
        return valuation_of(declared, window, x, run.clock)
    separation = standalone(declared, run, x)
    return separation.conclude(x, separation.separate(x))


def options_for(floor: ProblemData, options: dict[str, Any]) -> dict[str, Any]:
    """The options that the floor's own set knows."""
    return {name: value for name, value in options.items() if name in floor.profile.options}


def floor_values(
    declared: ProblemData, x: Floats, seed: Any, options: dict[str, Any], until_missed: bool = False
) -> dict[str, Valuation]:
    """What plan x is worth on each floor's set; with `until_missed`, up to the first miss."""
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
    """A clause for each floor that has been valued and is missed."""
    clauses = []
    for name, floor in declared.floors.items():
        if name not in values:
            continue
        value = values[name].value
        if value < floor.level * (1 - FLOOR_TOLERANCE):
            clauses.append(f"it has {value:.10g} on the floor {name!r}, below {floor.level:.10g}")
    return clauses
