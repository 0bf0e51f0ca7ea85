"""Separation: the scenarios of the master problem, and the worst case of a plan.

The base class serves a list of models. A set with more members overrides `separate`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np

from ...base.arrays import Floats
from ...base.confidence import lower_limit, upper_limit
from ...base.tolerances import ROUGH
from ...base.work import OVERHEAD, count_work
from ...core.cuts.lifted import Cuts
from ...core.influence.building import constant
from ...core.influence.form import Form
from ...core.limits.feasible_set import FeasibleSet
from ...core.limits.segments import Segments, plan_of
from ...core.master.joins import Join, Least, Tail
from ...core.master.objective import Scaling
from ...core.master.part import Part
from ...core.master.scenarios import Scenarios
from ...models.mixture import Mixture
from ...models.model import Model, positions
from ..combined.cell_attacks import CellAttacks
from . import sampling as samples
from .attacks import Attacks
from .context import Context, Valuation
from .lifting import ConfidenceLimit, confidence_limits, line_above
from .member import Member, gathered
from .pilot import Sampler
from .sampling import Sampling

# The most scenarios that a search adds where each needs a sample or an optimum of its own.
ROOM = 32
# A search rarely fills its room, so memory is shared among at most this many scenarios to come.
_SHARED_AMONG = 12
_RETREATS = 4
_COMPILING_WORK = 15  # for each edge


class Tangent(NamedTuple):
    plan: Floats
    valuation: Valuation
    cuts: Cuts


class Separation:
    """No plan does better on the set than on some of its members, so a bound for the scenarios,
    once lifted, is a bound for the set.

    The sampling risk is split: half for the bound, and half over all the values reported. With the
    ratio, the scenarios' own optima take as much again, and so each share is halved.
    """

    # Whether the scenarios are the whole set.
    complete = True
    # How many fractional plans it is worth separating, to climb along the worst cases' tangents.
    tangent_steps = 0
    # The same for a set whose tangents are too rough to settle a plan, but show what matters.
    guiding_steps = 0
    # Whether a worst case is quick and exact enough to be asked for the last digits.
    accurate = True
    lowers_weights = False  # whether its attacks only lower so many of the targets' weights
    # Whether its adversary has a budget, and moves that can be listed.
    has_attacks = False
    # How many shares of the bound's risk go to samples that are no member's.
    _other_samples = 0

    def __init__(
        self,
        context: Context,
        models: dict[Any, Model],
        sampled: bool = False,
        join: Join | None = None,
    ) -> None:
        self.context = context
        self.models = models
        self.join = join or Least()
        self.tail = join if isinstance(join, Tail) else None
        self._relative = context.objective.relative
        self.lists_scenarios = len(models) > 1  # with a value for each, in a valuation's details
        self.sampling: Sampling = context.chosen(Sampling)
        self.sampled = sampled or any(model._cascade() for model in models.values())
        # The gap below which the scenarios say nothing more about the set.
        self.resolution = self.sampling.epsilon / 4 if self.sampled else 0.0
        # The most scenarios among which the bound's risk is shared.
        self._room: int = max(len(models), 1 if self.complete else ROOM)
        self._risk: float = self.sampling.risk / (2 if self._relative else 1)
        self._measuring = self.sampling  # how closely a plan's own value is sampled
        self._measured_plans = 0
        self._least_draws = 0.0
        self._scale: float | None = context.level or None  # about the value that matters
        self._members: list[Member] | None = None
        self._scenarios: Scenarios | None = None
        self._last_worst: Member | None = None  # which need not be compiled again
        self.known: WeakSet[Model] = WeakSet(models.values())  # models that are surely members

    def separate(self, *plans: Floats, tolerance: float = 0.0) -> Valuation:
        """The worst case of a plan, or of the even mixture of several. A `tolerance` asks for a
        quicker, looser answer, as on the way to a plan."""
        worst = self._worst_of(self.listed, plans)
        return worst if len(self.listed) > 1 else replace(worst, scenario=None, details={})

    def refute(self, x: Floats, hope: float) -> Valuation:
        """A rough worst case, whose search may end with any member that leaves x at most `hope`."""
        return self.separate(x, tolerance=ROUGH)

    def separate_against(self, x: Floats, level: float) -> Valuation:
        """The same, or a quicker answer that mostly tells whether x reaches the level."""
        return self.separate(x)

    def add(self, worst: Valuation) -> bool:
        """Make a worst case a scenario; False if the scenarios cannot change."""
        names = [member.name for member in self.members]
        if self.complete:
            return False
        needs_a_share_of_risk = self.sampled or self._relative
        is_full = len(names) + self._other_samples >= self._room
        if needs_a_share_of_risk and (is_full or worst.scenario in names):
            return False
        self._hold([*self.members, self.member(worst.scenario, worst.model)])
        return True

    def use(self, models: dict[Any, Model]) -> None:
        """Plan against these members from now on. What a plan is worth does not change."""
        self._hold([self.member(name, model) for name, model in models.items()])

    @property
    def exact(self) -> bool:
        """Whether a plan's score on the master's scenarios is its value."""
        if not self.complete or self.sampled or self._relative:
            return False
        holds_all = not self.models or self.members == list(self.listed)
        return holds_all and not any(member.part and member.part.falls for member in self.members)

    @property
    def bounded_by_members(self) -> bool:
        """Whether the best worst case over any few members bounds the objective as it stands. A
        mean over scenarios does not, and samples and own optima each need their share of risk."""
        return not (self.tail or self.sampled or self._relative)

    def tangent(
        self,
        feasible: FeasibleSet,
        segments: Segments,
        fill: Floats,
        tolerance: float = 0.0,
        x: Floats | None = None,
    ) -> Tangent:
        """The worst case of x, the plan at `fill`, with cuts that are lowest there. They lie above
        the worst case of every feasible plan, however roughly that member was searched for."""
        if x is None:
            x = feasible.tidied(plan_of(segments, fill))
        worst = self.separate(x, tolerance=tolerance)
        if self.complete:
            scenarios = self.scenarios()
        else:
            scenarios = self.scenarios_of(worst.model, worst.scenario)
        return Tangent(x, worst, scenarios.relaxed(feasible, segments)(fill))

    def attacks(self, plan: Floats) -> Attacks | CellAttacks:
        """The adversary's moves against plans like this one, if it `has_attacks`."""
        raise NotImplementedError

    def grain(self) -> float | None:
        """An amount of which every whole plan's worst case is known to be a multiple."""
        return None

    def conclude(self, x: Floats, valuation: Valuation) -> Valuation:
        """The valuation to report, once x has been chosen."""
        return valuation

    # Members, compiled.

    @cached_property
    def _scalings(self) -> dict[Model, Scaling]:
        """Those with an offset are needed at once, since the lowest sets the shift."""
        if not self.context.objective.shifts:
            return {}
        return {
            model: self.context.scaling(name, model, self._risk)
            for name, model in self.models.items()
        }

    @cached_property
    def shift(self) -> float:
        """Searches count on values of at least 0, so all of them are raised by this much."""
        return max([0.0, *(-scaling.offset for scaling in self._scalings.values())])

    def member(self, name: Any, model: Model) -> Member:
        context = self.context
        size = len(context.sources)
        member = Member(name, model, positions(model.sources, context.sources), model._cascade())
        scaling = self._scalings.get(model) or context.scaling(name, model, self._risk / self._room)
        member.scaling = scaling._replace(offset=scaling.offset + self.shift)
        if not member.scaling.factor:
            member.part = Part(constant(size, member.scaling.offset))
        elif not member.cascade:
            member.hold(model._compile(), size)
            assert member.part
            if isinstance(member.part.body, Form):
                count_work(6 * OVERHEAD + _COMPILING_WORK * len(member.part.form.target))
        if member.part:
            member.part.audit(context.feasible_set)
        return member

    @cached_property
    def listed(self) -> tuple[Member, ...]:
        """The members that the set lists itself. They never change."""
        return tuple(self.member(name, model) for name, model in self.models.items())

    @property
    def members(self) -> list[Member]:
        """The master problem's scenarios."""
        if self._members is None:
            self._members = list(self.listed)
        return self._members

    def _hold(self, members: list[Member]) -> None:
        self._members = members
        self._scenarios = None
        self.known.update(member.model for member in members)
        self._room = max(self._room, len(members))

    def scenarios(self) -> Scenarios:
        if self._scenarios is None:
            self._draw_samples()
            self._scenarios = self._joined(gathered(self.members, len(self.context.sources)))
        return self._scenarios

    def _draw_samples(self) -> None:
        sharers = max(len(self.members), min(self._room, _SHARED_AMONG))
        memory = self.sampling.memory / sharers
        sampler = Sampler(self.members, self.context, self.sampling, self._bound_risk, memory)
        self._scale = sampler.fill(self._scale, self._least_draws)

    def _joined(self, scenarios: Scenarios) -> Scenarios:
        if not self.tail:
            return scenarios
        # Gathering puts the scenarios that are functions last.
        is_a_function = [bool(member.part and member.part.function) for member in self.members]
        chances = self.tail.probabilities[np.argsort(is_a_function, kind="stable")]
        if self.tail.share == 1:  # a mean is one scenario
            return scenarios.mixed(chances)
        return replace(scenarios, join=Tail(chances, self.tail.share))

    def scenarios_of(self, model: Model, name: Any = None) -> Scenarios:
        """An exact member, compiled on the problem's sources."""
        member = self._last_worst
        if member is None or member.model is not model or self.sampled:
            member = self.member(name, model)
        return gathered([member], len(self.context.sources))

    def for_model(self, model: Model) -> Separation:
        """One model's influence, with no uncertainty, as the only scenario."""
        shares, models = zip(*model._terms())
        mean = Tail(np.array(shares), 1.0) if len(models) > 1 else None
        return Separation(self.context.plain(), dict(enumerate(models)), join=mean)

    # Valuing plans.

    def retreats(self, x: Floats) -> Iterator[Floats]:
        """Smaller plans that may be worth more than x, since some curve falls."""
        falling = [member.part for member in self.members if member.part and member.part.falls]
        losses = [part.overstatement(x) for part in falling]
        for place in np.argsort(losses)[::-1][:_RETREATS].tolist():
            if losses[place] > 0:
                yield np.maximum(falling[place].before_dips(x), self.context.feasible_set.lower)

    @property
    def _next_risk(self) -> float:
        """The n-th plan gets the share 1 / (n (n + 1)) of the values' risk; these sum to 1."""
        n = self._measured_plans + 1
        return self._risk / 2 / (n * (n + 1))

    def _worst_of(self, members: Sequence[Member], plans: tuple[Floats, ...]) -> Valuation:
        """The valuation if these members were the whole set."""
        risk = self._next_risk
        self._measured_plans += 1
        # Only the truly worst member's limit can make a minimum too high, so they share one risk.
        if self.tail:
            risk /= len(members)
        measured = np.array([self._measured(member, plans, risk) for member in members])
        floors = measured[:, 0]
        estimates = measured[:, 1]
        attained = self._highest(members, estimates) if self._relative else estimates.copy()
        self._last_worst = worst = members[int(attained.argmin())]

        if self.tail:
            shares = self.tail.shares(attained)
            value, estimate = self.tail.score(measured.T).tolist()
            models = [member.model for member, share in zip(members, shares) if share]
            mixture = Mixture(models, shares[shares > 0], self.context.sources)
            valuation = Valuation(value, estimate, mixture)
        else:
            value = float(floors.min())
            valuation = Valuation(value, float(attained.min()), worst.model, "proven", worst.name)
        if self.sampled:
            valuation = replace(
                valuation,
                guarantee="statistical",
                estimate=valuation.attained,
                confidence=self.sampling.confidence,
            )
        names = [member.name for member in members]
        by_scenario = dict(zip(names, (estimates - self.shift).tolist()))
        return replace(valuation, details={"scenarios": by_scenario}, shift=self.shift)

    def _highest(self, members: Sequence[Member], scores: Floats) -> Floats:
        """The most that relative scores can be, as each own optimum is only bracketed."""
        highest = np.array(
            [member.scaling.highest(score) for member, score in zip(members, scores)]
        )
        return np.where(np.isinf(highest), self.context.objective.ceiling, highest)

    def _measured(
        self, member: Member, plans: tuple[Floats, ...], risk: float
    ) -> tuple[float, float]:
        """A floor under the plans' mean value, and an estimate of it."""
        if member.part is not None and not member.draws:
            value = sum(map(member.part.value, plans)) / len(plans)
            return value, value
        assert member.cascade
        its_plans = [member.on_its_sources(x) for x in plans]
        context = self.context
        floor, estimate = samples.measure(
            member.cascade, its_plans, self._measuring, risk, context.rng, context.clock
        )
        return member.scaling.of(floor), member.scaling.of(estimate)

    # From the scenarios to the whole set.

    @property
    def _bound_risk(self) -> float:
        return self._risk / 2 / self._room

    def _limits(self, limit: ConfidenceLimit, value: float) -> list[float]:
        return confidence_limits(self.members, bool(self.tail), limit, value, self._bound_risk)

    def lift(self, bound: float, near: Floats | None = None) -> float:
        """A bound on the true optimum, from one on the scenarios' optimum, which is `near`."""
        if not (self.sampled or self._relative) or math.isinf(bound):
            return bound
        limit = max(self._limits(upper_limit, bound))
        return max(member.scaling.highest(limit) for member in self.members)

    def lifting_line(self, value: float, near: Floats | None) -> tuple[float, float]:
        """The factor and the offset of a line above `lift` that is close to it at `value`."""
        return line_above(lambda bound: self.lift(bound, near), value, self.ceiling())

    def sampling_error(self, value: float) -> float:
        """The relative error of the scenarios, as samples, at this value."""
        return self.lift(value) / value - 1 if self.sampled and value else 0.0

    def sample_limits(self) -> tuple[str, ...]:
        """Those of "memory" and "time" that kept some scenario's sample small."""
        causes = {member.cut_short_by for member in self.members if member.cut_short_by}
        return tuple(sorted(causes))

    def levels(self, level: float, near: Floats | None = None) -> tuple[float, float]:
        """For a true level: one on the scenarios that a plan should aim at, and one that every
        plan with the true level meets there."""
        if not self.sampled:
            return level, level
        aim = min(level * (1 + self.sampling.epsilon), (level + self.ceiling()) / 2)
        return aim, min(self._limits(lower_limit, level))

    def ceiling(self) -> float:
        """A value that no feasible plan exceeds."""
        upper = self.context.feasible_set.upper
        if self.context.objective.needs_optima:
            return self.context.objective.ceiling + self.shift
        has_a_budget = self.context.level is None  # a cover has none to limit an Oracle
        ceilings = []
        has_functions = False
        for member in self.members:
            if has_a_budget and member.part and member.part.function:
                has_functions = True
                ceilings.append(member.part.function(upper))
            else:
                ceilings.append(member.ceiling)
        # A sample's limit is never 0, but the empty plan is known to reach nothing.
        if self.sampled and has_a_budget and not upper.any() and not has_functions:
            return 0.0
        return float(self.join.score(np.array(ceilings)))
