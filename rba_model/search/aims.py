"""A cover for a set whose members are sampled, by aiming above its level.

The attack follows the plan, so a cover of a few members falls short on the whole set. Each further
member needs a sample, and there may be no room for enough of them. So this keeps the members as
they are, and looks for the lowest *aim* on them whose cover reaches the level on the whole set.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence

from ..core.master.goals import Level
from .primal.saturation import greedy_cover
from .slices import GO_ON, Pause, Pieces
from .state import Search, SearchOptions
from .steps import Step, table_pass

_MOST_AIMS = 10
_MOST_RAISE = 2.0
# Where greedy does not suit the rules, the steps that cover an aim get this gap and this effort.
_GAP = 0.02
_EFFORT = 0.02


def suits_higher_aims(search: Search) -> bool:
    separation = search.separation
    return bool(search.level) and separation.sampled and not separation.complete


def _cover_of(search: Search, aim: float, table: Sequence[Step]) -> Generator[Pause, None, Search]:
    master = search.apart(
        goal=Level(level=aim),
        gap=_GAP,
        scenarios=search.separation.scenarios(),
        options=SearchOptions(search.options.starts[:1]),
    )
    steps = [greedy_cover] if greedy_cover.applies(master) else table
    yield from table_pass(master, steps, _EFFORT)
    return master


def higher_aims(search: Search, table: Sequence[Step]) -> Pieces:
    """Raise the aim by what its cover lacks until one is enough, and then bisect."""
    separation = search.separation
    best = search.overall
    level = best.goal.needed(0.0)
    aim = separation.levels(level)[0]
    too_low = level
    too_high = math.inf
    for _ in range(_MOST_AIMS):
        master = yield from _cover_of(search, aim, table)
        value = math.inf  # a plan that is no cheaper than the best is not worth measuring
        if master.best is not None and master.incumbent.cost < best.cost:
            value = search.worst_case(master.best).value
        if value >= level:
            too_high = aim
        else:
            too_low = max(aim, master.incumbent.value)  # any aim up to this may give the same plan
        if too_high <= too_low * (1 + separation.resolution):
            return
        if math.isinf(too_high):
            shortfall = level / max(value, level / _MOST_RAISE)
            aim = too_low * shortfall * (1 + separation.sampling.epsilon)
        else:
            aim = (too_low + too_high) / 2
        yield GO_ON
