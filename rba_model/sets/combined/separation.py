"""Separation over the cases of outages and unsure demand."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ...base.arrays import Floats, common_unit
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
from .cell_attacks import CellAttacks, can_list_moves
from .on_a_sample import OutagesOnASample, share_for_each_failure
from .weights import FallingWeights

_MEMBER_WORK = 10 * OVERHEAD
# In a running mean, the latest worst case has at least this share.
_LATEST_SHARE = 0.02
# A case is left out of a mean if it is the worst this much less often than another.
_RARE = 0.2
_MOST_LISTED = 120
_MOST_LISTED_EDGES = 300_000


def worst_case_of(case: Case, harm: Harm, floor: float | None) -> WorstCase:
    name = case.name
    if case.failures is not None:
        down = ", ".join(map(str, case.model.sources[harm.failed])) or "no source"
        name = f"{down} down" if name is None else f"{as_text(name)}, with {down} down"
    return WorstCase(case.member(harm.failed, harm.weights), floor, name)


class CombinedSeparation(GeneralSeparation):
    _is_ours = True

    def __init__(
        self, context: Context, uncertainty: UncertaintySet, nominal: Model, cases: list[Case]
    ) -> None:
        super().__init__(context, uncertainty, nominal)
        self.cases = cases
        self._adversaries = [Adversary(case) for case in cases]
        self._failed: list[object] = []  # in the latest worst case
        self._has_listed = False
        # Running means over the worst cases that have been met.
        self._answers = 0
        self._shares = dict.fromkeys(cases, 0.0)
        self._mean_weights: dict[Case, Floats] = {}
        self._listable = _with_listed_moves(cases, context.sources)
        self.has_attacks = bool(self._listable)
        only_falls = not cases[0].count and isinstance(cases[0].demand, FallingWeights)
        is_one_graph = len(cases) == 1 and isinstance(cases[0].model, Bipartite)
        self.lowers_weights = self.has_attacks and is_one_graph and only_falls
        self._sample: OutagesOnASample | None = None
        self._other_samples = 1 if self._failing_networks else 0

    @cached_property
    def _failing_networks(self) -> list[Case]:
        sources = self.context.sources
        return [
            case
            for case in self.cases
            if case.count and case.model._cascade() and case.model.sources.equals(sources)
        ]

    @property
    def can_be_sampled(self) -> bool:
        """Whether one sample can stand for all the failures in some case."""
        if not self._failing_networks or self.context.objective.relative:
            return False
        count = max(case.count for case in self._failing_networks)
        return share_for_each_failure(self.context.feasible_set, count) > 0

    def on_a_sample(self, value: float) -> tuple[OutagesOnASample, CombinedSeparation]:
        """For the case that has most often been the worst, at its highest weights. It has a share
        of the risk, and so is drawn only once."""
        if self._sample is None:
            case = max(self._failing_networks, key=self._shares.__getitem__)
            risk = self._bound_risk * share_for_each_failure(self.context.feasible_set, case.count)
            network = self._adversaries[self.cases.index(case)].network
            self._sample = OutagesOnASample(case, network, self.context, value, risk)
        context = self.context._replace(gap=max(self.context.gap, self.resolution))
        case = self._sample.case
        return self._sample, CombinedSeparation(context, self._set, case.model, [case])

    def _all_failures(self) -> list[Member]:
        """Where sources can fail in only a few ways, listing them spares a master for each."""
        case = self._adversaries[0].case
        is_plain = len(self._adversaries) == 1 and isinstance(case.model, Bipartite)
        has_only_failures = case.count and case.demand is None
        if not (is_plain and has_only_failures and self.context.feasible_set.integer):
            return []
        candidates = case.may_fail(np.ones(len(case.model.sources)))
        ways = math.comb(len(candidates), case.count)
        edges = len(edges_of(cast(Bipartite, case.model)).p)
        if ways > _MOST_LISTED or ways * edges > _MOST_LISTED_EDGES:
            return []
        failures = itertools.combinations(candidates, case.count)
        models = [case.member(np.array(failed), None) for failed in failures]
        return [self.member(None, model) for model in models]

    def add(self, worst: Valuation) -> bool:
        if not self._has_listed:
            self._has_listed = True
            if failures := self._all_failures():
                self._hold([*self.members, *failures])
        # A name says which sources fail, but two members may differ only in their weights.
        has_demand = any(adversary.case.demand is not None for adversary in self._adversaries)
        return super().add(replace(worst, scenario=None) if has_demand and self.sampled else worst)

    def _harm_in(self, adversary: Adversary, x: Floats, roughly: bool, hope: float) -> Harm:
        model = adversary.case.model
        units = units_on(model.sources, self.context.sources, x)
        if model._cascade() is None:
            return adversary.attack(units, roughly, hope)
        # Only the truly worst case's limit can make the least too high, so they share one risk.
        return adversary.attack_sampled(
            units, roughly, self.context, self.sampling, self._next_risk
        )

    def _answer(self, x: Floats, roughly: bool, enough: float) -> WorstCase:
        harms = {
            adversary.case: self._harm_in(adversary, x, roughly, -math.inf)
            for adversary in self._adversaries
        }
        return self._worst_among(harms)

    def refute(self, x: Floats, hope: float) -> Valuation:
        harms = {}
        for adversary in sorted(self._adversaries, key=self._share_of, reverse=True):
            harms[adversary.case] = self._harm_in(adversary, x, True, hope)
            if harms[adversary.case].attained <= hope:
                break
        return self._watched(x, *self._read(self._worst_among(harms)))

    def _share_of(self, adversary: Adversary) -> float:
        return self._shares[adversary.case]

    def _worst_among(self, harms: dict[Case, Harm]) -> WorstCase:
        """A case that was not attacked has no floor but 0."""
        case = min(harms, key=lambda case: harms[case].attained)
        harm = harms[case]
        self._failed = case.model.sources[harm.failed].tolist()
        count_work(_MEMBER_WORK)
        if len(harms) < len(self._adversaries):
            return worst_case_of(case, harm, 0.0)
        self._remember(case, harm)
        return worst_case_of(case, harm, min(harm.floor for harm in harms.values()))

    def _remember(self, worst: Case, harm: Harm) -> None:
        self._answers += 1
        step = max(1 / self._answers, _LATEST_SHARE)
        for case, share in self._shares.items():
            self._shares[case] = (1 - step) * share
        self._shares[worst] += step
        if harm.weights is not None and worst.count:
            mean = self._mean_weights.get(worst, harm.weights)
            self._mean_weights[worst] = mean + step / self._shares[worst] * (harm.weights - mean)

    def _valued(self, x: Floats, bound: float | None, members: list[Member]) -> Valuation:
        valuation = super()._valued(x, bound, members)
        return replace(valuation, details={"failed": self._failed}) if self._failed else valuation

    def attacks(self, plan: Floats) -> Attacks | CellAttacks:
        """Any part of the set gives a bound, and so does any mean of its cases."""
        if self._listable[0].count:
            return self._attacks_on_sources()
        case = max(self._listable, key=self._shares.__getitem__)
        if not isinstance(case.model, Bipartite):
            return CellAttacks.on_targets(case)
        assert case.demand is not None
        graph, p, _ = edges_of(case.model)
        demand = case.demand
        fall = demand.highest - demand.lowest
        return Attacks.on_targets(graph, demand.highest, p, fall, *demand.constraint())

    def grain(self) -> float | None:
        grains = [case.grain for case in self.cases]
        if None in grains or self.context.objective.relative:
            return None
        return common_unit(np.array(grains))

    def _attacks_on_sources(self) -> Attacks | CellAttacks:
        """On the cases side by side, each by how often it has lately been the worst. A mean is
        harder to plan around than any one case, and so is the mean of the worst weights."""
        most = max(self._shares[case] for case in self._listable)
        cases = [case for case in self._listable if self._shares[case] >= _RARE * most]
        shares = np.array([self._shares[case] or 1.0 for case in cases])
        shares /= shares.sum()
        if not all(isinstance(case.model, Bipartite) for case in cases):
            factors = [share * self._weights_of_cells(case) for case, share in zip(cases, shares)]
            return CellAttacks.on_sources(cases, factors)

        weights = np.concatenate([share * self._weights_in(c) for c, share in zip(cases, shares)])
        models = [cast(Bipartite, case.model) for case in cases]
        if len(models) > 1:
            models = [Bipartite(sp.hstack([model.matrix for model in models], format="csr"))]
        graph, p, _ = edges_of(models[0])
        failures = cases[0].failures
        assert failures is not None
        return Attacks.on_sources(graph, weights, p, failures.remaining, failures.count)

    def _weights_of_cells(self, case: Case) -> Floats | float:
        """Sure weights are in the cells already."""
        return 1.0 if case.demand is None else self._weights_in(case)[case.cells.target]

    def _weights_in(self, case: Case) -> Floats:
        if case.demand is None:
            return edges_of(cast(Bipartite, case.model)).weights
        if case in self._mean_weights:
            return self._mean_weights[case]
        return case.demand.worst(np.zeros(len(case.demand.lowest))).weights


def _with_listed_moves(cases: list[Case], sources: pd.Index) -> list[Case]:
    """The cases whose moves are of one kind that `Attacks` can list."""
    listable = [
        case
        for case in cases
        if case.model.sources.equals(sources)
        and (isinstance(case.model, Bipartite) or can_list_moves(case, len(cases)))
    ]
    all_failures = [case.failures for case in listable if case.failures and case.count]
    if all_failures:
        count, remaining = all_failures[0]
        return [
            case
            for case in listable
            if case.failures
            and case.count == count
            and (case.failures.remaining == remaining).all()
        ]
    return [case for case in listable if case.demand is not None and case.demand.constraint()[1]]
