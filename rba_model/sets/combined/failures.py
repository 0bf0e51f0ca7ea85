"""The failures that suit a plan least, by depth-first branch and bound.

A node has some sources that have failed, and some that are still free to. Its children are taken
in falling order of their charges (`losses.py`), and each may only go on with those after it. So
no set of failures under a child costs more than the charges of that child and of the next few.
Values never rise with a failure, so only the largest sets need a visit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Ints
from ...base.tolerances import LEVEL_TOLERANCE
from .losses import Aftermath, Losses

# The search stops, with a true but looser floor, after visiting about this many edges.
WORK = 300_000_000
ROUGH_WORK = 1_000_000
# Up to so many failures among so many sources, a full search never stops early.
_FEW_FAILURES = 3
_FEW_CANDIDATES = 30
# A value less some charges may round up by this share of the two.
_ROUNDING = 1e-14


class Bracket(NamedTuple):
    floor: float  # no failures leave less
    worst: Aftermath  # of those found


def worst_failures(
    losses: Losses, count: int, most_work: float, hope: float = -math.inf
) -> Bracket:
    """The search may end once it has found failures that leave at most `hope`."""
    count = min(count, losses.candidates)
    is_small = count <= _FEW_FAILURES and losses.candidates <= _FEW_CANDIDATES
    if is_small and most_work >= WORK:
        most_work = math.inf
    search = _Search(losses, count, most_work, hope)
    search.branch(search.worst, np.arange(losses.candidates))
    return Bracket(max(min(search.unsearched, search.worst.value), 0.0), search.worst)


class _Search:
    def __init__(self, losses: Losses, count: int, most_work: float, hope: float) -> None:
        self._losses = losses
        self._count = count
        self._most_work = most_work
        self._hope = hope
        self.worst = losses.after([])
        self.unsearched = math.inf  # the lowest floor of any branch that was cut short

    def branch(self, node: Aftermath, free: Ints) -> None:
        # An explicit stack, since there may be more failures than Python's recursion allows.
        path = [self._children(node, free)]
        while path:
            child = next(path[-1], None)
            if child is None:
                path.pop()
            else:
                path.append(self._children(*child))

    def _children(self, node: Aftermath, free: Ints) -> Iterator[tuple[Aftermath, Ints]]:
        """Those that may hold worse failures than the worst so far, each with its free sources."""
        if node.value <= self.worst.value:
            self.worst = node
        left = self._count - len(node.failed)
        if not left:
            return
        charges = self._losses.charges(node, free, left)
        order = np.argsort(-charges, kind="stable")
        free = free[order]
        charges = charges[order]
        for i in range(len(free) - left + 1):
            most_lost = float(charges[i : i + left].sum())
            rounding = _ROUNDING * (node.value + most_lost)
            floor = node.value - most_lost - rounding
            if max(floor, 0.0) >= self.worst.value * (1 - LEVEL_TOLERANCE):
                self.unsearched = min(self.unsearched, floor + rounding)
                return
            may_end = self._losses.work > self._most_work or self.worst.value <= self._hope
            if i > 0 and may_end:
                self.unsearched = min(self.unsearched, floor)
                return
            yield self._losses.after([*node.failed, int(free[i])]), free[i + 1 :]
