"""Separation over the cases of outages and unsure demand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.arrays import Floats
from ...base.checks import as_text
from ...base.work import OVERHEAD, count_work
from ...models.bipartite import Bipartite
from ...models.edge_model import edges_of
from ...models.model import Model, units_on
from ..base import UncertaintySet, WorstCase
from ..separation.attacks import Attacks
from ..separation.context import Context, Valuation
from ..separation.general import GeneralSeparation
from ..separation.member import Member
from .adversary import Adversary, Harm
from .cases import Case
from .weights import FallingWeights

_MEMBER_WORK = 10 * OVERHEAD
# In the mean of the worst weights that have been met, the latest have at least this share.
_LATEST_SHARE = 0.02


def worst_case_of(case: Case, harm: Harm, floor: float | None) -> WorstCase:
    name = case.name
    if case.failures is not None:
        down = ", ".join(map(str, case.model.sources[harm.failed])) or "no source"
        name = f"{down} down" if name is None else f"{as_text(name)}, with {down} down"
    return WorstCase(case.member(harm.failed, harm.weights), floor, name)


class CombinedSeparation(GeneralSeparation):
    def __init__(
        self, context: Context, uncertainty: UncertaintySet, nominal: Model, cases: list[Case]
    ) -> None:
        super().__init__(context, uncertainty, nominal)
        self._adversaries = [Adversary(case) for case in cases]
        self._failed: list[object] = []  # in the latest worst case
        self._mean_weights: dict[Case, Floats] = {}
        self._weighings = 0
        self._listable = [
            adversary
            for adversary in self._adversaries
            if _has_listed_moves(adversary.case)
            and adversary.case.model.sources.equals(context.sources)
        ]
        self.has_attacks = bool(self._listable)
        self.lowers_weights = self.has_attacks and len(cases) == 1 and not cases[0].count

    def _harm_in(self, adversary: Adversary, x: Floats, roughly: bool) -> Harm:
        model = adversary.case.model
        units = units_on(model.sources, self.context.sources, x)
        if model._cascade() is None:
            return adversary.attack(units, roughly)
        # Only the truly worst case's limit can make the least too high, so they share one risk.
        return adversary.attack_sampled(
            units, roughly, self.context, self.sampling, self._next_risk
        )

    def _answer(self, x: Floats, roughly: bool, enough: float) -> WorstCase:
        self._is_ours = True
        harms = {
            adversary.case: self._harm_in(adversary, x, roughly) for adversary in self._adversaries
        }
        case = min(harms, key=lambda case: harms[case].attained)
        harm = harms[case]
        self._failed = case.model.sources[harm.failed].tolist()
        if harm.weights is not None and case.count:
            self._weighings += 1
            mean = self._mean_weights.get(case, harm.weights)
            share = max(1 / self._weighings, _LATEST_SHARE)
            self._mean_weights[case] = mean + share * (harm.weights - mean)
        count_work(_MEMBER_WORK)
        return worst_case_of(case, harm, min(harm.floor for harm in harms.values()))

    def _valued(self, x: Floats, bound: float | None, members: list[Member]) -> Valuation:
        valuation = super()._valued(x, bound, members)
        return replace(valuation, details={"failed": self._failed}) if self._failed else valuation

    def attacks(self, plan: Floats) -> Attacks:
        """Any part of the set gives a bound. This is the case that suits the plan least."""
        adversary = self._listable[0]
        if len(self._listable) > 1:
            adversary = min(self._listable, key=lambda its: its.attack(plan, True).attained)
        case = adversary.case
        assert isinstance(case.model, Bipartite)
        graph, p, weights = edges_of(case.model)
        if not case.count:
            assert isinstance(case.demand, FallingWeights)
            fall = case.demand.highest - case.demand.lowest
            return Attacks.on_targets(graph, weights, p, fall, case.demand.gamma)
        assert case.failures is not None
        if case.demand is not None:
            # The weights are held fixed. A mean of members is a member, and harder to plan around.
            weights = self._mean_weights.get(
                case, case.demand.worst(np.zeros(len(weights))).weights
            )
        return Attacks.on_sources(graph, weights, p, case.failures.remaining, case.count)


def _has_listed_moves(case: Case) -> bool:
    can_fall = isinstance(case.demand, FallingWeights) and case.demand.gamma > 0
    return isinstance(case.model, Bipartite) and (case.count > 0 or can_fall)
