"""A list of models, exact or sampled, under the worst case or the ratio."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..compiled.confidence import lower_limit, upper_limit
from ..compiled.form import constant
from ..compiled.function import Function
from ..compiled.scenarios import Part, Scenarios
from ..influence.model import Model
from ..influence.network import Network
from ..uncertainty.finite import positions
from . import sampling as samples
from .entry import Entry, gathered
from .game import Game, Setting, Verdict
from .pilot import Sampler
from .sampling import Sampling

# A search rarely fills its room, so memory is shared among at most this many scenarios to come.
_SHARED_AMONG = 12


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
        self._least_draws = 0.0
        self._measuring = sampling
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
        if entry.optimum and not entry.optimum.high:  # no plan can do better than any other
            entry.part = Part(constant(len(setting.sources), 1.0))
        elif not isinstance(model, Network):
            entry.hold(model._compile(), len(setting.sources))
        if entry.part and isinstance(entry.part.body, Function):
            entry.part.body.audit(setting.region.lower, setting.region.upper)
        return entry

    @property
    def entries(self) -> list[Entry]:
        if self._entries is None:
            self._entries = [self.entry(name, model) for name, model in self._models.items()]
        return self._entries

    def use(self, entries: list[Entry]) -> None:
        """Plan against these scenarios from now on."""
        self._entries, self._scenarios = entries, None
        self._room = max(self._room, len(entries))

    def scenarios(self) -> Scenarios:
        if self._scenarios is None:
            memory = self.sampling.memory / max(len(self.entries), min(self._room, _SHARED_AMONG))
            sampler = Sampler(self.entries, self.setting, self.sampling, self._bound_risk, memory)
            self._scale = sampler.fill(self._scale, self._least_draws)
            self._scenarios = gathered(self.entries, len(self.setting.sources))
        return self._scenarios

    @property
    def _bound_risk(self) -> float:
        return self._risk / 2 / self._room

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
            entry.model, own, self._measuring, risk, self.setting.rng, self.setting.clock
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
        if self.sampled and not upper.any():
            return 0.0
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
