"""The state of one search: a master problem, and all that its steps have found out about it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from ..base.arrays import Floats
from ..base.tolerances import EXACT_GAP, LEVEL_TOLERANCE
from ..core.bundle.polytope import Polytope
from ..core.influence.gains import Gains
from ..core.influence.greedy import Steps
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.segments import Segments
from ..core.master import greedy_plans
from ..core.master.goals import Goal
from ..core.master.scenarios import Scenarios
from ..core.master.waste import without_waste
from ..models.model import Model
from ..sets.base import Profile
from ..sets.separation.context import Valuation
from ..sets.separation.listed import Separation, Tangent
from .incumbent import Incumbent
from .log import StepLog
from .slices import Pieces

Kept = TypeVar("Kept")


@dataclass
class Relaxed:
    """What the relaxation has shown so far."""

    shares: Floats  # the weights on the scenarios
    fill: Floats | None = None  # its best point
    cut: tuple[float, Floats] | None = None  # the tightest, whose slopes are prices
    cut_bound: float = math.inf
    exhausted: bool = False  # whether it has proved all that it usefully can


@dataclass
class Request:
    """What a backend asks of the loop."""

    stop: bool = False
    members: list[Model] = field(default_factory=list)  # to be the next master's scenarios
    overspent: Floats | None = None  # a bi-criteria plan, to return in place of the incumbent

    @property
    def final(self) -> bool:
        return self.stop or bool(self.members)


@dataclass(frozen=True)
class SearchOptions:
    """How a search is to go about its problem."""

    starts: Sequence[Floats] = ()  # feasible plans
    warm: Floats | None = None  # one of them that is known to be good
    round: int = 0  # how many masters came before
    uses_spare_time: bool = False  # whether to go on until the gap is met or time is up
    thorough: bool = False  # whether quick solves of the masters have stopped adding members
    threshold: float | None = None  # if set, only ask whether this value can be reached
    cutoff: float = -math.inf  # a bound no higher than this makes the search pointless
    log: StepLog | None = None
    exact: bool = False  # whether its scores and bounds are those of the whole problem
    ladder: Pieces | None = None  # where the goal decides the budget; see `generation/ladder.py`


class Search:
    """Steps share what they find through `incumbent`, for the scenarios; `overall`, for the whole
    set; and `relaxed`. A subproblem says which of its findings count here."""

    def __init__(
        self,
        profile: Profile,
        separation: Separation,
        overall: Incumbent,
        goal: Goal,
        gap: float,
        rng: np.random.Generator,
        feasible: FeasibleSet | None = None,
        scenarios: Scenarios | None = None,
        options: SearchOptions | None = None,
    ) -> None:
        self.profile = profile
        self.separation = separation
        self.overall = overall
        self.goal = goal
        self.level = goal.level
        self.gap = gap
        self.rng = rng
        self.scenarios = scenarios or separation.scenarios()
        self.clock = separation.context.clock
        self.feasible_set = without_waste(feasible or overall.feasible_set, self.scenarios)
        self.integer = self.feasible_set.integer
        self.options = options or SearchOptions()
        shown = overall.shown and self.options.log is not None
        self.incumbent = Incumbent(goal, self.feasible_set, self.clock, overall.backend, shown)
        self.relaxed = Relaxed(np.full(self.scenarios.count, 1 / self.scenarios.count))
        self.request = Request()
        # The latest amounts that some step found promising. They need not be a plan.
        self.hints: deque[Floats] = deque(maxlen=1)
        # Runs the steps above the present one, on this search or on a subproblem of it.
        self.above: Callable[[Search, float], None] = lambda search, effort: None
        self._kept: dict[Any, Any] = {}

    @cached_property
    def segments(self) -> Segments:
        return self.scenarios.segments(self.feasible_set)

    @cached_property
    def strides(self) -> Steps:
        """The steps that greedy may take."""
        return greedy_plans.steps_in(self.scenarios, self.feasible_set)

    def kept(self, kind: Callable[[Search], Kept]) -> Kept:
        """A step's own work in progress, such as a tree, which is begun when first asked for."""
        if kind not in self._kept:
            self._kept[kind] = kind(self)
        return cast(Kept, self._kept[kind])

    # Plans and bounds.

    @property
    def best(self) -> Floats | None:
        return self.incumbent.plan

    def fitted(self, x: Floats) -> Floats:
        """A plan without the units that change nothing, and with the free ones."""
        return np.clip(x, self.feasible_set.lower, self.feasible_set.upper)

    def gains(self, x: Floats) -> Gains:
        return Gains(self.scenarios.track(x))

    def score(self, x: Floats) -> float:
        """Against the scenarios. The best feasible plan scored is kept."""
        values = self.scenarios.values(x)
        value = float(self.scenarios.score(values))
        self.incumbent.consider(x, value, float(values.sum()))
        return value

    def score_starts(self) -> None:
        for x in self.options.starts:
            self.score(self.fitted(x))

    def worst_case(
        self, x: Floats, tolerance: float = 0.0, on_floors: dict[str, Valuation] | None = None
    ) -> Valuation:
        """Against the whole set. The best feasible plan so valued is kept. `on_floors` may show
        that x reaches the floors."""
        return self._valued(x, self.separation.separate(x, tolerance=tolerance), on_floors)

    def tangent(self, polytope: Polytope, fill: Floats, tolerance: float) -> Tangent:
        """As `worst_case`, with the cuts there."""
        tangent = self.separation.tangent(polytope.feasible_set, polytope.segments, fill, tolerance)
        self._valued(tangent.plan, tangent.valuation)
        return tangent

    def _valued(
        self, x: Floats, valuation: Valuation, on_floors: dict[str, Valuation] | None = None
    ) -> Valuation:
        self.overall.consider(x, valuation.value, valuation=valuation, on_floors=on_floors)
        self.separation.known.add(valuation.model)
        return valuation

    def tighten(self, bound: float) -> None:
        """With costs in the compiled unit of money."""
        self.incumbent.tighten(self.goal.rounded(bound, self.feasible_set, self.scenarios.grain))

    def take_cut(self, polytope: Polytope, cut: tuple[float, Floats]) -> None:
        """Bound by a cut on `segments`, and keep the tightest for its prices."""
        if self.level is None:
            bound = polytope.most(*cut)
        else:
            bound = polytope.cheapest(*cut, self.level * (1 - LEVEL_TOLERANCE))
        if self.goal.sense * bound < self.relaxed.cut_bound:
            self.relaxed.cut = cut
            self.relaxed.cut_bound = self.goal.sense * bound
        self.tighten(bound if self.level is None else min(bound, self.feasible_set.budget))

    @property
    def done(self) -> bool:
        """Whether the gap is met on the scenarios, or time is up."""
        best = self.incumbent
        wanted = self.gap
        threshold = self.options.threshold
        if threshold is not None:
            if best.decides(threshold):
                return True
            wanted = EXACT_GAP / 10
        pointless = self.level is None and best.bound <= self.options.cutoff
        return self.clock.expired() or best.gap <= wanted or pointless

    @property
    def solved(self) -> bool:
        """Whether the gap is met against the whole set, or time is up."""
        return self.clock.expired() or self.overall.gap <= self.separation.context.gap

    @contextmanager
    def inside_a_step(self, above: Callable[[Search, float], None]) -> Iterator[None]:
        """The steps that a step runs are those `above` it, and they get no rows in the log."""
        outer = self.above
        options = self.options
        self.above = above
        self.options = replace(options, log=None)
        try:
            yield
        finally:
            self.above = outer
            self.options = options

    @contextmanager
    def logged(self, name: str) -> Iterator[None]:
        began = self.clock.elapsed
        try:
            with self.inside_a_step(self.above):
                yield
        finally:
            self.record(name, self.clock.elapsed - began)

    def record(self, step: str, seconds: float) -> None:
        """Log a step. Scores on a few members or on a sample prove nothing, and are left out."""
        if self.options.log is None:
            return
        sense = self.goal.sense
        unit = self.goal.unit(self.feasible_set)
        known = [self.overall, self.incumbent] if self.options.exact else [self.overall]
        gains = [sense * best.objective for best in known if best.has_plan]
        objective = sense * max(gains, default=-math.inf)
        bound = sense * min(sense * best.bound for best in known)
        self.options.log.record(step, self.options.round, seconds, objective * unit, bound * unit)

    # Subproblems.

    def apart(
        self, start: Floats | None = None, options: SearchOptions | None = None, **changes: Any
    ) -> Search:
        """A fresh search with another `feasible` set, `goal`, `gap` or `scenarios`, none of whose
        findings count here by themselves."""
        inherited: dict[str, Any] = {
            "profile": self.profile,
            "separation": self.separation,
            "overall": self.overall,
            "goal": self.goal,
            "gap": self.gap,
            "rng": self.rng,
        }
        if "separation" not in changes:  # another separation has scenarios of its own
            inherited["scenarios"] = self.scenarios
        options = options or SearchOptions()
        if start is not None:
            options = replace(options, starts=[start], warm=start)
        return Search(**inherited | changes, options=options)

    def against(self, models: Sequence[Model] | Mapping[Any, Model], **changes: Any) -> Search:
        """`apart`, with these models as the whole set."""
        context = self.separation.context
        overall = self.overall
        if not isinstance(models, Mapping):  # a relative objective needs a name for each optimum
            models = dict(enumerate(models))
            context = context.plain()
        alone = Incumbent(overall.goal, overall.feasible_set, self.clock, overall.backend)
        return self.apart(separation=Separation(context, dict(models)), overall=alone, **changes)

    @contextmanager
    def restricted(self, feasible: FeasibleSet, **changes: Any) -> Iterator[Search]:
        """A search among some of the plans. Its best plan counts here, and its bound does not."""
        inner = self.apart(feasible=feasible, **changes)
        try:
            yield inner
        finally:
            if inner.best is not None:
                self.score(inner.best)

    @contextmanager
    def relaxed_to(
        self,
        members: Sequence[Model] | Mapping[Any, Model] | None,
        feasible: FeasibleSet,
        gap: float,
    ) -> Iterator[Search]:
        """A search among more plans, against some members of the set, or else the scenarios. Its
        bound counts for the whole set, and its plans do not."""
        if members is None:
            outer = self.apart(feasible=feasible, gap=gap, scenarios=self.separation.scenarios())
        else:
            outer = self.against(members, feasible=feasible, gap=gap)
        yield outer
        self.overall.tighten(outer.separation.lift(outer.incumbent.bound))
