"""All that the steps of one solve on arrays share."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..base.arrays import Floats
from ..base.clock import Clock
from ..base.tolerances import EXACT_GAP, MARGIN
from ..rules.data import ProblemData
from ..search.incumbent import Incumbent
from ..search.log import StepLog
from .scoring import Scoring
from .surface import Surface

# A plan that just misses its goal is moved towards one that has room. The first try goes this share
# of the way, and each later one this many times further.
_FIRST_REPAIR = 1e-9
_REPAIR_GROWTH = 8.0
_REPAIR_BISECTIONS = 8
# On so few terms the last digits cost little, and a plan beside another tool's should have them.
_CHEAP_TERMS = 20_000_000


class DrawSearch:
    def __init__(
        self,
        declared: ProblemData,
        surface: Surface,
        scoring: Scoring,
        gap: float,
        clock: Clock,
        log: StepLog | None,
    ) -> None:
        self.declared = declared
        self.goal = declared.goal
        self.surface = surface
        self.decisions = surface.decisions
        self.scoring = scoring
        self.gap = gap
        self.clock = clock
        self._log = log
        feasible = declared.feasible_set()
        self._unit = self.goal.unit(feasible)
        self.incumbent = Incumbent(self.goal.in_money(feasible.money), feasible, clock, "auto")
        pattern = declared.pattern
        if pattern is not None:
            self.incumbent.keeps_rules = lambda x: not pattern.broken(x)
        # The amounts that pass a level or a minimum return by most, or come nearest to it.
        self.roomiest: Floats | None = None
        self.most_room = -math.inf
        # The mixture and the price on money of the best bound, and all the mixtures tried.
        self.mixture = scoring.mixture_near(scoring.caps)
        self.price = self.goal.hurdle
        self.mixtures: list[Floats] = []
        self.value_size = 0.0  # of the greatest value seen in any draw

    @property
    def best(self) -> Floats | None:
        plan = self.incumbent.plan
        return None if plan is None else self.decisions.amounts_in(plan)

    @property
    def has_a_target(self) -> bool:
        """Whether a plan must reach a level, or a minimum return."""
        return self.goal.level is not None or bool(self.goal.min_return)

    @property
    def is_done(self) -> bool:
        incumbent = self.incumbent
        if incumbent.has_plan:
            is_nothing_left = abs(incumbent.bound - incumbent.objective) <= self._resolution
            if incumbent.gap <= self.gap or is_nothing_left:
                return True
        return self.clock.expired()

    @property
    def _resolution(self) -> float:
        return EXACT_GAP / 4 * self.scoring.shift

    @property
    def tolerance(self) -> float:
        """How much value a climb may leave."""
        incumbent = self.incumbent
        size = self.value_size
        if incumbent.has_plan and self.goal.level is None and incumbent.bounded:
            size = min(size, max(abs(incumbent.objective), abs(incumbent.bound)))
        is_cheap = self.surface.window.terms < _CHEAP_TERMS and self.scoring.is_a_mean
        is_last_word = self.surface.is_concave and self.scoring.is_a_mean and not self.has_a_target
        share = self.gap * (0.8 if is_last_word else 0.2)
        if is_cheap and self.surface.is_concave:
            share = min(share, EXACT_GAP / 2)
        return max(share * size, self._resolution / 2)

    def room(self, score: float, y: Floats) -> float:
        return score - self.goal.needed(self.decisions.spend(y))

    def consider_plan(self, x: Floats) -> float:
        """Offer a plan at its true score, and return that."""
        values = self.surface.window.values(x)
        self.value_size = max(self.value_size, float(np.abs(self.scoring.factor * values).mean()))
        score = self.scoring.score(values)
        self.incumbent.consider(x, score)
        return score

    def _room_of(self, y: Floats) -> float:
        declared = self.declared
        x = np.clip(self.decisions.plan(y), declared.minimum, declared.capacity)
        return self.room(self.consider_plan(x), y)

    def consider(self, y: Floats) -> None:
        """Offer amounts that are within the limits. If they miss the goal, offer some near them."""
        room = self._room_of(y)
        if room > self.most_room:
            self.most_room = room
            self.roomiest = y
        if self.has_a_target and room < 0 < self.most_room:
            self._repair(y, room)

    def _repair(self, y: Floats, room: float) -> None:
        assert self.roomiest is not None
        direction = self.roomiest - y
        # On concave curves, this share of the way is enough.
        far = min(-room / (self.most_room - room) + _FIRST_REPAIR, 1.0)
        near = 0.0
        while far < 1 and self._room_of(y + far * direction) < 0:
            near = far
            far = min(_REPAIR_GROWTH * far, 1.0)
        for _ in range(_REPAIR_BISECTIONS if far > self.gap / 10 else 0):
            middle = (near + far) / 2
            if self._room_of(y + middle * direction) < 0:
                near = middle
            else:
                far = middle

    def tighten(self, bound: float) -> None:
        """With a bound on the goal, in the user's units."""
        if not math.isnan(bound):
            rounding = MARGIN * (self.value_size if self.goal.level is None else abs(bound))
            self.incumbent.tighten((bound + self.goal.sense * rounding) / self._unit)

    @contextmanager
    def logged(self, step: str, round_: int = 0) -> Iterator[None]:
        began = self.clock.elapsed
        try:
            yield
        finally:
            self.incumbent.record(self._log, step, round_, self.clock.elapsed - began)
