"""Sizing the networks' samples by pilot runs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..compiled import building
from ..influence.network import Network, new_seed
from .entry import Entry, gathered
from .game import Setting
from .sampling import Sample, Sampling, needed, sample_of

_FIRST_PILOT = 2048.0
_GROWTH = 8


class Sampler:
    """Samples the entries that have no part yet, each within `memory` bytes."""

    def __init__(
        self, entries: list[Entry], setting: Setting, sampling: Sampling, risk: float, memory: float
    ) -> None:
        self._entries, self._setting = entries, setting
        self._sampling, self._risk, self._memory = sampling, risk, memory
        self._networks = [
            (entry, entry.model)
            for entry in entries
            if entry.part is None and isinstance(entry.model, Network)
        ]
        self._latest: list[Sample | None] = [None] * len(self._networks)

    def fill(self, value: float | None, least: float) -> float | None:
        """Draw samples that measure about `value` well, in `least` sets or more; return the value.

        If it is unknown, pilots find it first. The samples that count are drawn afresh, so their
        size does not depend on what is in them.
        """
        if not self._networks:
            return value
        self._setting.clock.status = "sampling"
        pilot, guess = _FIRST_PILOT, 0.0
        while value is None:
            self._draw([min(pilot, size) for size in self._sizes(guess)])
            guess, pilot = self._pilot_value(), pilot * _GROWTH
            largest = max(
                min(size, sample.capacity)
                for size, sample in zip(self._sizes(guess), self._latest)
                if sample
            )
            if largest <= _GROWTH * pilot or self._setting.clock.expired():
                value = guess
        self._draw([max(size, least) for size in self._sizes(value)])
        return value or None

    def _sizes(self, value: float) -> list[float]:
        return [
            needed(network, value / entry.factor, self._sampling, self._risk)
            for entry, network in self._networks
        ]

    def _draw(self, sizes: list[float]) -> None:
        setting = self._setting
        seconds = setting.clock.remaining / 5 / len(sizes)
        for i, (entry, network) in enumerate(self._networks):
            self._latest[i] = sample = sample_of(
                network, sizes[i], self._memory, seconds, setting.rng, self._latest[i]
            )
            entry.hold(sample.part, len(setting.sources))
            entry.draws, entry.risk_share = sample.draws, sample.risk_share

    def _pilot_value(self) -> float:
        """What a quick plan for the pilot samples gets on other sets."""
        region, rng = self._setting.region, self._setting.rng
        scenarios = gathered(self._entries, len(region.cost))
        stride = None if region.integer else region.units / 200
        steps = building.steps_in(scenarios, replace(region, upper=np.ceil(region.upper)), stride)
        x = building.grow_minimum(scenarios.track(region.lower), steps, self._setting.clock)
        if not region.integer and not x.any():
            x = region.tidied(region.upper)
        values = [
            entry.factor
            * network._ceiling()
            * network._share(entry.own(x), new_seed(rng), entry.draws)
            for entry, network in self._networks
            if entry.own(x).any()
        ]
        return min(values, default=math.inf)
