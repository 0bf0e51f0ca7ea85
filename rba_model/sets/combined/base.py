"""What `Outages` and `Demand` have in common."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...base.checks import as_text
from ...base.clock import Clock
from ...core.limits.feasible_set import FeasibleSet
from ...errors import InputError
from ...models.bipartite import Bipartite
from ...models.edge_model import edges_of
from ...models.model import Model, read_plan, units_on
from ..base import EVALUATION_GAP, Profile, UncertaintySet, WorstCase, general_profile
from ..box import Box
from ..finite import Finite
from ..separation.context import Context
from ..separation.sampling import Sampling
from .adversary import Adversary, Harm
from .cases import Case
from .separation import CombinedSeparation, worst_case_of


class CombinedSet(UncertaintySet):
    """A doubt around a model, or around other doubts. A subclass supplies the two methods below."""

    def _inner(self) -> Any:
        """The model or set that it is put around."""
        raise NotImplementedError

    def _added_to(self, cases: list[Case]) -> list[Case]:
        """The inner set's cases, with this doubt too."""
        raise NotImplementedError

    def _cases(self) -> list[Case]:
        return self._added_to(cases_of(self._inner(), type(self).__name__))

    def nominal(self) -> Model:
        inner: Model | UncertaintySet = self._inner()
        return inner if isinstance(inner, Model) else inner.nominal()

    def _own_profile(self) -> Profile | None:
        if type(self).worst_case is not CombinedSet.worst_case:
            return None
        profile = general_profile(self)
        nominal = profile.nominal()
        cases = self._cases()
        return replace(
            profile,
            separation=lambda context: CombinedSeparation(context, self, nominal, cases),
        )

    def worst_case(self, allocation: Any) -> WorstCase:
        x = read_plan(allocation, self.sources)
        harms: dict[Case, Harm] = {}
        for case in self._cases():
            model = case.model
            units = model._plan(units_on(model.sources, self.sources, x))
            if model._cascade() is None:
                model._value(units)  # refuses parts of a unit where the model has none
                harms[case] = Adversary(case).attack(units)
            else:
                rng = np.random.default_rng(0)
                plans = FeasibleSet.up_to(units)
                context = Context(model.sources, plans, None, EVALUATION_GAP, rng, Clock(), {})
                sampling = Sampling()
                harms[case] = Adversary(case).attack_sampled(
                    units, False, context, sampling, sampling.risk
                )
        worst = min(harms, key=lambda case: harms[case].attained)
        is_sampled = any(case.model._cascade() for case in harms)
        floor = None if is_sampled else min(harm.floor for harm in harms.values())
        return worst_case_of(worst, harms[worst], floor)


def cases_of(influence: Any, outer: str) -> list[Case]:
    """`outer` names the set that is being put around it."""
    if isinstance(influence, Model):
        return [Case(None, influence)]
    is_ours = isinstance(influence, UncertaintySet) and influence._own_profile() is not None
    if is_ours and isinstance(influence, CombinedSet):
        return influence._cases()
    if is_ours and isinstance(influence, Box):  # every plan does worst at the lower ends
        return [Case(None, influence._lowest)]
    if is_ours and isinstance(influence, Finite):
        return [
            replace(case, name=name if case.name is None else as_text((name, case.name)))
            for name, scenario in influence.models.items()
            for case in cases_of(scenario, outer)
        ]
    kind = type(influence).__name__
    reason = ""
    if isinstance(influence, UncertaintySet):
        reason = (
            " Its adversary cannot be searched together with this one. To guard against either "
            "doubt but not both at once, list the two sets in a Finite."
        )
    raise InputError(
        f"{outer} needs a model, a Finite, a Box, an Outages or a Demand, not a {kind}.{reason}"
    )


def has_sure_edges(cases: list[Case]) -> bool:
    models = [case.model for case in cases]
    return any(isinstance(model, Bipartite) and (edges_of(model).p == 1).any() for model in models)
