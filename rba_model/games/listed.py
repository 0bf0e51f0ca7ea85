"""A list of models, exact or sampled, under the worst case or the ratio."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import building
from ..compiled.confidence import lower_limit, upper_limit
from ..compiled.form import constant
from ..compiled.function import Function
from ..compiled.scenarios import Part, Scenarios
from ..influence.model import Model
from ..influence.network import Network, new_seed
from ..uncertainty.finite import positions
from . import sampling as samples
from .game import Game, Optimum, Setting, Verdict
from .sampling import Sample, Sampling


@dataclass
class Entry:
    """One model, in the objective's units and on the problem's sources."""

    name: Any
    model: Model
    positions: Ints | None
    optimum: Optimum | None = None  # for the ratio
    part: Part | None = None  # for a network, once it has been sampled
    draws: int = 0  # 0 if the part is exact
    risk_share: float = 1.0

    @property
    def factor(self) -> float:
        return 1 / self.optimum.high if self.optimum and self.optimum.high else 1.0

    @property
    def looseness(self) -> float:
        """How far the true objective can be above the part's, as a factor."""
        if not self.optimum or not self.optimum.high:
            return 1.0
        return self.optimum.high / self.optimum.low if self.optimum.low else math.inf

    def own(self, x: Floats) -> Floats:
        return x if self.positions is None else x[self.positions]


class Listed(Game):
    """The sampling risk is split: half for the bound, and half over all the values reported.
    With the ratio, the scenarios' own optima take as much again, and so each share is halved."""

    def __init__(
        self,
        setting: Setting,
        models: dict[Any, Model],
        sampling: Sampling,
        nominal: Model | None = None,
        room: int = 0,
    ) -> None:
        super().__init__(setting)
        self.sampling, self._nominal = sampling, nominal
        self._room = max(room, len(models))  # the most scenarios that there will ever be
        self._risk = sampling.risk / (2 if setting.optimum else 1)
        self._judged = 0
        self._scale: float | None = setting.level or None  # about the value that matters
        self._models = models
        self._entries: list[Entry] | None = None
        self._scenarios: Scenarios | None = None
        self.sampled = any(isinstance(model, Network) for model in models.values())
        self.resolution = sampling.epsilon / 4 if self.sampled else 0.0

    def entry(self, name: Any, model: Model) -> Entry:
        setting = self.setting
        entry = Entry(name, model, positions(model, setting.sources))
        if setting.optimum:
            entry.optimum = setting.optimum(name, model, self._risk / self._room)
        if entry.optimum and not entry.optimum.high:
            entry.part = Part(
                constant(len(setting.sources), 1.0)
            )  # no plan can do better than any other
        elif not isinstance(model, Network):
            entry.part = self._placed(entry, model._compile())
            if isinstance(entry.part.body, Function):
                entry.part.body.audit(setting.region.lower, setting.region.upper)
        return entry

    def _placed(self, entry: Entry, part: Part) -> Part:
        return part.placed(entry.positions, len(self.setting.sources), entry.factor)

    @property
    def entries(self) -> list[Entry]:
        if self._entries is None:
            self._entries = [self.entry(name, model) for name, model in self._models.items()]
        return self._entries

    def use(self, entries: list[Entry]) -> None:
        """Plan against these scenarios from now on."""
        self._entries, self._scenarios = entries, None
        self._room = max(self._room, len(entries))

    def _gathered(self) -> Scenarios:
        parts = [entry.part for entry in self.entries if entry.part is not None]
        return Scenarios.gather(parts, len(self.setting.sources))

    def scenarios(self) -> Scenarios:
        if self._scenarios is None:
            self._sample([entry for entry in self.entries if entry.part is None])
            self._scenarios = self._gathered()
        return self._scenarios

    @property
    def _bound_risk(self) -> float:
        return self._risk / 2 / self._room

    def _sample(self, entries: list[Entry]) -> None:
        """Pilot samples fix the sizes, and only then are the samples that count drawn."""
        networks = [(entry, entry.model) for entry in entries if isinstance(entry.model, Network)]
        clock, rng = self.setting.clock, self.setting.rng
        memory = self.sampling.memory / max(len(self.entries), min(self._room, 12))
        latest: list[Sample | None] = [None] * len(networks)
        scale, trial, settled = self._scale or 0.0, 2048.0, self._scale is not None
        while networks:
            clock.status = "sampling"
            seconds = clock.remaining / 5 / len(networks)
            wanted = [
                samples.needed(network, scale / entry.factor, self.sampling, self._bound_risk)
                for entry, network in networks
            ]
            for i, (entry, network) in enumerate(networks):
                sample = samples.sample_of(
                    network,
                    wanted[i] if settled else min(trial, wanted[i]),
                    memory,
                    seconds,
                    rng,
                    latest[i],
                )
                latest[i], entry.part = sample, self._placed(entry, sample.part)
                entry.draws, entry.risk_share = sample.draws, sample.risk_share
            if settled:
                break
            scale = self._pilot_value()
            trial *= 8
            wanted = [
                samples.needed(network, scale / entry.factor, self.sampling, self._bound_risk)
                for entry, network in networks
            ]
            reach = max(
                min(need, sample.capacity) for need, sample in zip(wanted, latest) if sample
            )
            settled = reach <= 8 * trial or clock.expired()
        self._scale = scale or None

    def _pilot_value(self) -> float:
        """What a quick plan for the pilot samples gets on other sets."""
        scenarios, region, clock = self._gathered(), self.setting.region, self.setting.clock
        stride = None if region.integer else region.units / 200
        steps = building.steps_in(scenarios, replace(region, upper=np.ceil(region.upper)), stride)
        x = building.grow_minimum(scenarios.track(region.lower), steps, clock)
        if not region.integer and not x.any():
            x = region.tidied(region.upper)
        if not x.any():
            return math.inf
        values = [
            entry.factor
            * entry.model._ceiling()
            * entry.model._share(entry.own(x), new_seed(self.setting.rng), entry.draws)
            for entry in self.entries
            if isinstance(entry.model, Network) and entry.draws and entry.own(x).any()
        ]
        return min(values, default=math.inf)

    def measure(self, entries: list[Entry], plans: tuple[Floats, ...]) -> Verdict:
        """The verdict if these entries were the whole set."""
        self._judged += 1
        # Only the truly worst entry's limit can make the minimum too high, so entries share a risk.
        risk = self._risk / 2 / (self._judged * (self._judged + 1))
        rows = np.array([self._measured(entry, plans, risk) for entry in entries])
        attained = rows[:, 1].copy()
        if self.setting.optimum:
            loose = np.array([entry.looseness for entry in entries])
            attained = np.where(np.isinf(loose), 1.0, attained * np.minimum(loose, 1e300))
        worst = int(attained.argmin())
        details = {"scenarios": dict(zip((entry.name for entry in entries), rows[:, 1].tolist()))}
        verdict = Verdict(
            float(rows[:, 0].min()),
            float(attained[worst]),
            entries[worst].model,
            scenario=entries[worst].name,
            details=details,
        )
        if not self.sampled:
            return verdict
        return replace(
            verdict,
            guarantee="statistical",
            estimate=verdict.attained,
            confidence=self.sampling.confidence,
        )

    def _measured(
        self, entry: Entry, plans: tuple[Floats, ...], risk: float
    ) -> tuple[float, float]:
        if entry.part is not None and not entry.draws:
            value = sum(map(entry.part.value, plans)) / len(plans)
            return value, value
        assert isinstance(entry.model, Network)
        own = [entry.own(x) for x in plans]
        limit, estimate = samples.measure(
            entry.model, own, self.sampling, risk, self.setting.rng, self.setting.clock
        )
        return limit * entry.factor, estimate * entry.factor

    def judge(self, *plans: Floats) -> Verdict:
        verdict = self.measure(self.entries, plans)
        return verdict if len(self.entries) > 1 else replace(verdict, scenario=None, details={})

    def _totals(self) -> list[tuple[float, int, float]]:
        """For each sample: the most that it can be worth, its number of sets and its risk."""
        return [
            (
                entry.model._ceiling() * entry.factor,
                entry.draws,
                self._bound_risk * entry.risk_share,
            )
            for entry in self.entries
            if entry.draws and entry.model._ceiling()
        ]

    def lift(self, bound: float) -> float:
        limits = [
            total * upper_limit(bound / total, draws, risk) for total, draws, risk in self._totals()
        ]
        lifted = max([bound, *limits])
        looseness = max(entry.looseness for entry in self.entries)
        return math.inf if math.isinf(looseness) else lifted * looseness

    def sampling_error(self, value: float) -> float:
        return self.lift(value) / value - 1 if self.sampled and value else 0.0

    def levels(self, level: float) -> tuple[float, float]:
        limits = [
            total * lower_limit(level / total, draws, risk) for total, draws, risk in self._totals()
        ]
        aim = (
            min(level * (1 + self.sampling.epsilon), (level + self.ceiling()) / 2)
            if self.sampled
            else level
        )
        return aim, min([level, *limits])

    def ceiling(self) -> float:
        if self.setting.optimum:
            return 1.0
        if self.setting.level is not None:  # a cover has no budget to limit an Oracle
            return min(entry.model._ceiling() for entry in self.entries)
        upper = self.setting.region.upper
        exact = [
            entry.part.value(upper)
            for entry in self.entries
            if entry.part and isinstance(entry.part.body, Function)
        ]
        return min([entry.model._ceiling() for entry in self.entries] + exact)

    def nominal(self) -> Scenarios:
        models = self._models if self._nominal is None else {None: self._nominal}
        scenarios = Listed(self.setting._replace(optimum=None), models, self.sampling).scenarios()
        return scenarios.mixed(np.full(scenarios.count, 1 / scenarios.count))
