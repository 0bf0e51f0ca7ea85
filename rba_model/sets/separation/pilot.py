"""Sizing the networks' samples by pilot runs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.master import greedy_plans
from ...models.networks.cascade import new_seed
from .context import Context
from .member import Member, gathered
from .sampling import Sample, Sampling, needed, sample_of

# The sets in the first pilot, and the factor by which each later one grows.
_FIRST_PILOT = 2048.0
_GROWTH = 8
_TIME_PARTS = 5  # one round of samples may take one such part of the time left
_CONTINUOUS_STEPS = 200  # in which a pilot's greedy plan places continuous units


class Sampler:
    """Samples the members that have no part yet, each within `memory` bytes."""

    def __init__(
        self,
        members: list[Member],
        context: Context,
        sampling: Sampling,
        risk: float,
        memory: float,
    ) -> None:
        self._members = members
        self._context = context
        self._sampling = sampling
        self._risk = risk
        self._memory = memory
        self._networks = [
            (member, member.cascade) for member in members if member.cascade and not member.part
        ]
        self._latest: list[Sample | None] = [None] * len(self._networks)

    def fill(self, value: float | None, least: float) -> float | None:
        """Draw samples that measure about `value` well, in `least` sets or more; return the value.

        If it is unknown, pilots find it first. The samples that count are drawn afresh, so their
        size does not depend on what is in them.
        """
        if not self._networks:
            return value
        self._context.clock.status = "sampling"
        pilot = _FIRST_PILOT
        guess = 0.0
        while value is None:
            self._draw([min(pilot, size) for size in self._sizes(guess)])
            guess = self._pilot_value()
            pilot *= _GROWTH
            # Another pilot is worth drawing only if it is far smaller than the real samples.
            largest = max(
                min(size, sample.capacity)
                for size, sample in zip(self._sizes(guess), self._latest)
                if sample
            )
            if largest <= _GROWTH * pilot or self._context.clock.expired():
                value = guess
        self._draw([max(size, least) for size in self._sizes(value)])
        return value or None

    def _sizes(self, value: float) -> list[float]:
        return [
            needed(network, value / member.scaling.factor, self._sampling, self._risk)
            for member, network in self._networks
        ]

    def _draw(self, sizes: list[float]) -> None:
        context = self._context
        seconds = context.clock.remaining / _TIME_PARTS / len(sizes)
        for i, (member, network) in enumerate(self._networks):
            self._latest[i] = sample = sample_of(
                network, sizes[i], self._memory, seconds, context.rng, self._latest[i]
            )
            member.hold(sample.part, len(context.sources))
            member.draws = sample.draws
            member.risk_share = sample.risk_share
            member.cut_short_by = sample.limited_by if sample.draws < sizes[i] else None

    def _pilot_value(self) -> float:
        """What a quick plan for the pilot samples gets on other sets."""
        feasible = self._context.feasible_set
        rng = self._context.rng
        scenarios = gathered(self._members, len(feasible.cost))
        stride = None if feasible.integer else feasible.units / _CONTINUOUS_STEPS
        steps = greedy_plans.steps_in(
            scenarios, replace(feasible, upper=np.ceil(feasible.upper)), stride
        )
        x = greedy_plans.grow_minimum(scenarios.track(feasible.lower), steps, self._context.clock)
        if not feasible.integer and not x.any():
            x = feasible.tidied(feasible.upper)
        values = [
            member.scaling.factor
            * network.total
            * network.share(member.on_its_sources(x), new_seed(rng), member.draws)
            for member, network in self._networks
            if member.on_its_sources(x).any()
        ]
        return min(values, default=math.inf)
