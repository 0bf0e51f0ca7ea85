"""What a solve returns, before it is given labels."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..base.arrays import Floats
from ..base.tolerances import EXACT_GAP
from ..generation.assembly import Run
from ..rules.data import ProblemData
from ..sets.separation.context import Valuation


class Outcome(NamedTuple):
    """The best plan of a solve, with its worst case, its bound and how the solve went."""

    plan: Floats
    valuation: Valuation
    bound: float  # in the user's units
    backend: str
    run: Run
    stopped: str | None
    history: list[tuple[float, float, float]]
    details: dict[str, Any]
    sampling_error: float
    budget: float  # that the best plan is known to keep to
    floors: dict[str, Valuation] | None = None
    sample_limits: tuple[str, ...] = ()  # see `Separation.sample_limits`
    overspent: bool = False  # whether the plan is over budget on request


def figure_of(declared: ProblemData, outcome: Outcome) -> float:
    """The plan's value, net value or cost, whichever the goal is."""
    valuation = outcome.valuation
    return declared.goal.objective(valuation.value - valuation.shift, declared.spend(outcome.plan))


def open_gap(
    declared: ProblemData, figure: float, bound: float, shift: float, budget: float
) -> float:
    """The relative gap between a plan's figure and the bound.

    Near 0, a figure is known only to a share of the amounts that it is a difference of. Those are
    the `shift` of a shifted objective, or what a hurdle takes of the budget. Within that share, the
    gap is closed.
    """
    if 0 <= bound - figure <= EXACT_GAP / 2 * shift:
        return 0.0
    if figure == 0 and declared.hurdle and declared.has_extra_rules:
        at_stake = declared.hurdle * budget
        if at_stake != 0 and bound <= EXACT_GAP * at_stake:
            return 0.0
    return declared.goal.gap(figure, bound, budget)
