"""Spending spare time: a table of steps, again and again with ever more effort."""

from __future__ import annotations

from collections.abc import Sequence

from ..slices import Pieces
from ..state import Search
from ..steps import Step, table_pass

_MOST_EFFORT = 64.0


def repeated_passes(search: Search, table: Sequence[Step], give_up: bool) -> Pieces:
    """Until the gap is met or time is up; or, to `give_up`, until a pass changes nothing."""
    effort = 1.0
    best = search.incumbent
    while not search.done:
        before = (best.value, best.cost, best.bound)
        yield from table_pass(search, table, effort)
        effort = min(2 * effort, _MOST_EFFORT)
        if give_up and before == (best.value, best.cost, best.bound):
            return
