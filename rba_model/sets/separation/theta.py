"""Separation over a box of coefficients: a search, with no proof that it found the worst."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...base.clock import Clock
from ...models.model import Model
from ...models.networks.cascade import new_seed
from ..adversaries.theta import RECENT, worst_theta
from .context import Context, Valuation
from .listed import Separation

_GUIDING_STEPS = 30
# Over ε², the fewest sampled sets that a plan is fitted to.
_FITTING_DRAWS = 40
# The step of a finite difference, as a share of the box. On a sample it must stand above the noise.
_PROBE = 1e-4
_SAMPLED_PROBE = 0.05
_RANKING_RISK = 0.01  # of the coarse sample that ranks the θ


class ThetaBox(NamedTuple):
    low: Floats
    high: Floats
    pull: Floats  # per coefficient: the most that a unit of it moves the sum of all chances
    at: Callable[[Floats], Model]
    # For a model that is not sampled: from a plan to its value as a function of θ.
    value_of: Callable[[Floats], Callable[[Floats], float]]
    lowest: Model  # each edge at its own least chance
    worst_for_all: Floats | None  # the θ that gives every edge its least chance, if there is one

    def members(self, thetas: Any) -> dict[Any, Model]:
        """A scenario is named by its θ."""
        return {tuple(theta.tolist()): self.at(theta) for theta in thetas}

    def drawn(self, count: int, rng: np.random.Generator) -> dict[Any, Model]:
        return self.members(rng.uniform(self.low, self.high, (count, len(self.low))))


class ThetaSeparation(Separation):
    bounded_by_members = False  # a scenario is known by its θ

    def __init__(self, context: Context, box: ThetaBox) -> None:
        self._box = box
        self.complete = box.worst_for_all is not None
        self._recent: list[Floats] = []
        first = box.worst_for_all if self.complete else (box.low + box.high) / 2
        super().__init__(context, box.members([first]))
        if not (self.complete or self.sampled or context.objective.shifts):
            self.guiding_steps = _GUIDING_STEPS
        if not self.complete:
            # A wide spread needs few sets to measure, but a plan fitted to so few fits their noise.
            self._least_draws = _FITTING_DRAWS / self.sampling.epsilon**2
            # Successive plans differ by less than epsilon, and their values must tell them apart.
            self._measuring = replace(self.sampling, epsilon=self.sampling.epsilon / 4)

    def use(self, models: dict[Any, Model]) -> None:
        self._least_draws /= len(models)
        super().use(models)

    def _score_of(self, plans: tuple[Floats, ...]) -> Callable[[Floats], float]:
        """The plans' total value as a function of θ."""
        box = self._box
        rng = self.context.rng
        seed = new_seed(rng)
        if not self.sampled:
            values = [box.value_of(x) for x in plans]
            return lambda theta: sum(value_at(theta) for value_at in values)

        # All θ share their coin flips, so a coarse sample ranks them well.
        draws = 1
        first = self.members[0].cascade
        if first:
            coarse = min(2 * self.sampling.epsilon, 0.5)
            needed = first.draws_for(plans[0], rng, coarse, _RANKING_RISK, self.context.clock)
            draws += needed // len(plans)

        def sampled_score(theta: Floats) -> float:
            cascade = box.at(theta)._cascade()
            assert cascade
            return sum(cascade.share(x, seed + i, draws) for i, x in enumerate(plans))

        return sampled_score

    def _searched(self, plans: tuple[Floats, ...], roughly: bool) -> Floats:
        score = self._score_of(plans)
        known = [np.array(member.name) for member in self.members]
        if roughly:
            known += self._recent
        probe = _SAMPLED_PROBE if self.sampled else _PROBE
        # A search that is cut short overrates the plan, so only a dear one heeds the time.
        clock = self.context.clock if self.sampled else Clock()
        box = self._box
        theta = worst_theta(
            score, box.low, box.high, known, self.context.rng, probe, clock, roughly
        )
        # Repeats would push out a θ that only a full search can find again.
        others = [earlier for earlier in self._recent if not np.array_equal(earlier, theta)]
        self._recent = [*others, theta][-RECENT:]
        return theta

    def separate(self, *plans: Floats, tolerance: float = 0.0) -> Valuation:
        roughly = bool(tolerance) and not self.sampled and not self.complete
        theta = self._box.worst_for_all
        if theta is None:
            theta = self._searched(plans, roughly)
        worst = self._worst_of([self.member(tuple(theta.tolist()), self._box.at(theta))], plans)
        guarantee = worst.guarantee if self.complete else "estimated"
        # A rough search may rank plans, but is no estimate to report.
        value = 0.0 if roughly else worst.value
        return replace(worst, value=value, guarantee=guarantee, details={"theta": theta})

    def separate_against(self, x: Floats, level: float) -> Valuation:
        if self.sampled or self.complete:
            return self.separate(x)
        rough = self.separate(x, tolerance=_PROBE)
        if rough.attained < level:
            return rough
        floor = self._worst_of([self.member(None, self._box.lowest)], (x,)).value
        return replace(rough, value=floor) if floor >= level else self.separate(x)

    def conclude(self, x: Floats, valuation: Valuation) -> Valuation:
        # The search ranks θ on a coarse sample, so the value reported keeps its full margin.
        self._measuring = self.sampling
        floor = valuation.value
        if not self.complete:
            if self.sampled and self.context.level is None:  # these sets helped to choose x
                fresh = self._worst_of([self.member(valuation.scenario, valuation.model)], (x,))
                valuation = replace(fresh, guarantee="estimated", details=valuation.details)
            lowest = self._worst_of([self.member(None, self._box.lowest)], (x,))
            floor = min(lowest.value, valuation.value)
        return replace(valuation, scenario=None, details=valuation.details | {"floor": floor})
