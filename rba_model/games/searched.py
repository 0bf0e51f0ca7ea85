"""Sets whose worst case is searched for, with no proof that it was found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..adversaries.theta import worst_theta
from ..arrays import Flags, Floats
from ..influence.network import Network, new_seed
from ..uncertainty.box import Box
from ..uncertainty.hyperparametric import Hyperparametric
from .entry import Entry
from .game import Setting, Verdict
from .listed import Listed
from .sampling import Sampling

# The most scenarios that a search adds.
ROOM = 32
# The sources with the widest intervals are each tried as the only one that turns out well.
_LONE_WINNERS = 6


class Searched(Listed):
    gap_share = 0.5

    def _suspects(self, plans: tuple[Floats, ...]) -> list[Entry]:
        raise NotImplementedError

    def judge(self, *plans: Floats) -> Verdict:
        verdict = self.measure(self._suspects(plans), plans)
        return replace(verdict, guarantee="estimated", details={})

    def refine(self, verdict: Verdict) -> bool:
        if len(self.entries) >= ROOM or any(
            entry.name == verdict.scenario for entry in self.entries
        ):
            return False
        self.use([*self.entries, self.entry(verdict.scenario, verdict.worst_case)])
        return True


class ThetaGame(Searched):
    """A scenario is named by its θ."""

    def __init__(self, setting: Setting, family: Hyperparametric, sampling: Sampling) -> None:
        self.family = family
        self._universal = family._worst_for_all()
        first = (family._low + family._high) / 2 if self._universal is None else self._universal
        models = {tuple(first.tolist()): family.at(first)}
        room = ROOM if self._universal is None else 1
        super().__init__(setting, models, sampling, family._nominal(), room)  # type: ignore[arg-type]
        if self._universal is None:
            # A wide spread needs few sets to measure, but a plan fitted to so few fits their noise.
            self._least_draws = 40 / sampling.epsilon**2
            # Successive plans differ by less than epsilon, and verdicts must tell them apart.
            self._measuring = replace(sampling, epsilon=sampling.epsilon / 4)

    def _at(self, theta: Floats) -> Entry:
        return self.entry(tuple(theta.tolist()), self.family.at(theta))

    def use_random(self, count: int, rng: np.random.Generator) -> None:
        """Plan against `count` values of θ, drawn uniformly from the box."""
        low, high = self.family._low, self.family._high
        self._least_draws /= count
        self.use([self._at(theta) for theta in rng.uniform(low, high, (count, len(low)))])

    def _suspects(self, plans: tuple[Floats, ...]) -> list[Entry]:
        if self._universal is not None:
            return [self._at(self._universal)]
        family, rng, clock = self.family, self.setting.rng, self.setting.clock
        known = [np.array(entry.name) for entry in self.entries]
        seed, draws = new_seed(rng), 1
        if isinstance(first := self.entries[0].model, Network):
            # All θ share their coin flips, so a coarse sample ranks them well.
            draws = (
                first._draws_for(plans[0], rng, min(2 * self.sampling.epsilon, 0.5), 0.01, clock)
                // len(plans)
                + 1
            )

        def score(theta: Floats) -> float:
            model = family.at(theta)
            if isinstance(model, Network):
                return sum(model._share(x, seed + i, draws) for i, x in enumerate(plans))
            return sum(map(model._value, plans))

        probe = 0.05 if self.sampled else 1e-4
        return [self._at(worst_theta(score, family._low, family._high, known, rng, probe, clock))]

    def judge(self, *plans: Floats) -> Verdict:
        verdict = super().judge(*plans)
        if self._universal is not None:
            verdict = replace(verdict, guarantee="statistical" if self.sampled else "proven")
        return replace(verdict, details={"theta": np.array(verdict.scenario)})

    def conclude(self, x: Floats, verdict: Verdict) -> Verdict:
        # The search ranks θ on a coarse sample, so the value reported keeps its full margin.
        self._measuring = self.sampling
        floor = verdict.value
        if self._universal is None:
            if self.sampled and self.setting.level is None:  # these sets helped to choose x
                fresh = self.measure([self.entry(verdict.scenario, verdict.worst_case)], (x,))
                verdict = replace(
                    verdict, value=fresh.value, attained=fresh.attained, estimate=fresh.estimate
                )
            floor = min(
                self.measure([self.entry(None, self.family._ends()[0])], (x,)).value, verdict.value
            )
        return replace(verdict, scenario=None, details=verdict.details | {"floor": floor})


class EndpointGame(Searched):
    """The ratio over a box. A scenario puts some sources' edges at their upper ends and all other
    edges at their lower ends, and is named by those sources."""

    def __init__(self, setting: Setting, box: Box, sampling: Sampling) -> None:
        self._box = box
        self._known: dict[bytes, Entry] = {}
        none = np.zeros(len(setting.sources), bool)
        super().__init__(setting, {none.tobytes(): box._lowest}, sampling, box._nominal(), ROOM)

    def _at(self, high: Flags) -> Entry:
        name, box = high.tobytes(), self._box
        if name not in self._known:
            p = np.where(high[box.model._graph.tail], box._upper, box._lower)
            self._known[name] = self.entry(name, box.model._with(p))
        return self._known[name]

    def _suspects(self, plans: tuple[Floats, ...]) -> list[Entry]:
        """The plan regrets most when the sources that a rival plan uses more turn out well."""
        x = np.mean(plans, axis=0)
        suspects = [self._at(x >= 0), self._at(x == 0), self._at(x < x.max())]
        graph = self._box.model._graph
        promise = np.bincount(graph.tail, self._box._upper - self._box._lower, len(x))
        for source in np.argsort(-promise, kind="stable")[:_LONE_WINNERS]:
            suspects.append(self._at(np.arange(len(x)) == source))
        for entry in [*suspects, *self.entries]:
            if entry.optimum:
                suspects.append(self._at(entry.optimum.plan > x))
        return list({entry.name: entry for entry in [*suspects, *self.entries]}.values())

    def conclude(self, x: Floats, verdict: Verdict) -> Verdict:
        return replace(verdict, scenario=None)
