"""A first plan that reaches a cover's level, or the proof that there is none."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..checks import shown
from ..compiled.building import LEVEL_TOLERANCE
from ..compiled.region import MOST_UNITS, Region
from ..errors import Error, InfeasibleError, UnsupportedError
from ..games.game import Game, Verdict
from . import feasibility
from .feasibility import Limit

_WIDENING = 1024.0

# The best plan in a region, its verdict, and a bound on what any plan there can get.
Maximiser = Callable[[Region], tuple[Floats, Verdict, float]]


def ample_plan(game: Game, region: Region, level: float) -> tuple[Floats, Verdict]:
    """A plan with the same units on every source that reaches the level, side constraints aside."""
    enough, units = level * (1 - LEVEL_TOLERANCE), 0.0
    while True:
        x = np.clip(units, region.lower, region.capacity)
        verdict = game.judge(x)
        if verdict.value >= enough:
            break
        if units >= min(MOST_UNITS, region.capacity.max()) or verdict.value >= game.ceiling():
            raise _out_of_reach(level, verdict)
        units = max(4 * units, 1.0)
    if (
        units > 1
        and verdict.guarantee == "proven"
        and level >= verdict.value * (1 - 2 * LEVEL_TOLERANCE)
    ):
        _refuse_asymptote(game, region, level)
    return x, verdict


def _out_of_reach(level: float, verdict: Verdict) -> Error:
    where = "" if verdict.scenario is None else f" (in scenario {shown(verdict.scenario)})"
    if verdict.attained >= level * (1 - LEVEL_TOLERANCE):
        finer = "epsilon" if verdict.estimate is not None else "tolerance or delta"
        return Error(
            f"The level {level:.10g} may be in reach, but with the most units allowed only "
            f"{verdict.value:.10g} can be guaranteed{where}. Lower the level, or use a smaller "
            f"{finer}."
        )
    return InfeasibleError(
        f"The level {level:.10g} cannot be reached: with the most units allowed on every source, "
        f"the worst case is {verdict.attained:.10g}{where}. Lower the level, or raise capacities.",
        ["level"],
    )


def _refuse_asymptote(game: Game, region: Region, level: float) -> None:
    """Floating point reaches a level that chances below 1 only approach."""
    scenarios = game.scenarios()
    if scenarios.functions:
        return
    if level < game.judge(np.minimum(region.capacity, MOST_UNITS)).value * (
        1 - 2 * LEVEL_TOLERANCE
    ):
        return
    sure = np.where(np.isfinite(scenarios.saturation), scenarios.saturation, 1.0)
    settled = np.where(np.isfinite(region.capacity), region.capacity, sure)
    if game.judge(settled).value < level * (1 - LEVEL_TOLERANCE):
        raise InfeasibleError(
            f"The level {level:.10g} cannot be reached: more units come ever closer to it, but "
            "with chances below 1 never get there. Lower the level.",
            ["level"],
        )


def constrained_plan(
    game: Game,
    region: Region,
    level: float,
    budget: float,
    maximise: Maximiser,
    rows: Sequence[tuple[str, str]],
) -> tuple[Floats, Verdict]:
    """A plan that meets the level and the side constraints, looked for from `budget` upwards."""
    enough, clock = level * (1 - LEVEL_TOLERANCE), game.setting.clock

    def best_under(limits: list[Limit]) -> tuple[Floats, Verdict, float]:
        limited = feasibility.only(region, limits)
        limited = replace(limited, capacity=np.minimum(limited.capacity, MOST_UNITS))
        spend, everything = max(budget, 1.0), limited.spend(limited.capacity)
        while True:
            plan, verdict, bound = maximise(limited.with_budget(min(spend, everything)))
            if verdict.value >= enough or spend >= everything:
                return plan, verdict, bound
            if clock.expired():
                return plan, verdict, math.inf
            spend *= _WIDENING

    def conflicts(limits: list[Limit]) -> bool:
        try:
            return not clock.expired() and best_under(limits)[2] < enough
        except UnsupportedError:  # an Oracle without its capacities is too large to decide
            return False

    plan, verdict, bound = best_under(feasibility.limits_of(region))
    if verdict.value >= enough:
        return plan, verdict
    if bound >= enough:
        remedy = "Allow more time" if clock.expired() else "Lower the level a little"
        raise Error(
            f"Found no plan that meets the side constraints and the level {level:g}, nor a proof "
            f"that there is none; the best gets {verdict.value:g}. {remedy}, or loosen them."
        )
    culprits = feasibility.irreducible(feasibility.limits_of(region), conflicts)
    described = feasibility.describe(culprits, region, game.setting.sources, rows, math.inf)
    own = ("level", f"the level of {level:g} (no plan gets more than {bound:g})")
    raise feasibility.conflict_error([own, *described], True)
