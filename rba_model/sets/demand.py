"""Audiences that may be smaller than they were estimated to be."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import amount, amounts, by_label, shown
from ..base.work import OVERHEAD
from ..errors import InputError, UnsupportedError
from ..models.bipartite import Bipartite
from ..models.edge_model import edges_of
from ..models.model import Model, chosen_targets, read_plan, units_on
from .base import UncertaintySet, WorstCase
from .finite import Finite, all_targets

_WORK_PER_TARGET = 150


class _Attack(NamedTuple):
    """The worst that can happen to a plan in one scenario."""

    value: float
    scenario: Any
    units: Floats  # the plan, on that scenario's sources
    shares: Floats  # per target, of its fall


def _checked_lower(lower: Any, weights: list[pd.Series]) -> pd.Series:
    targets = all_targets(weights)
    highest = np.nanmax([of_a_model.reindex(targets) for of_a_model in weights], axis=0)
    least = by_label(lower, targets, "lower", np.nan, "target")
    if hasattr(lower, "keys"):  # a target that is left out keeps its weight
        least = np.where(np.isnan(least), highest, least)
    least = amounts(least, targets, "lower", 0, "target")
    too_high = np.flatnonzero(least > highest)
    if too_high.size:
        t = int(too_high[0])
        raise InputError(
            f"lower is {least[t]:g} for target {shown(targets[t])}, above its weight of "
            f"{highest[t]:g}."
        )
    return pd.Series(least, targets)


class Demand(UncertaintySet):
    """About `gamma` targets, in total, fall to their lower weights::

        w_t = ŵ_t − c_t (ŵ_t − lower_t),  0 ≤ c_t ≤ 1,  Σ c_t ≤ gamma

    Parameters
    ----------
    uncertainty : model, or a Finite of models
        With the estimated weights ŵ.
    lower : per target
        The least that each weight can be. A target that a dict leaves out keeps its weight.
    gamma : float
        How many targets fall at once.

    Examples
    --------
    >>> import rba_model as rba
    >>> model = rba.Bipartite([[0.5, 0.1]], weights=[100, 100])
    >>> Demand(model, lower=60, gamma=1).worst_case([1]).bound
    40.0
    """

    def __init__(self, uncertainty: Any, lower: Any, gamma: float) -> None:
        models = uncertainty.models if isinstance(uncertainty, Finite) else {None: uncertainty}
        for model in models.values():
            if not isinstance(model, Model):
                raise InputError(
                    f"Demand needs a model or a Finite of models, not a {type(model).__name__}."
                )
            if model._feature in ("network", "cluster"):
                raise UnsupportedError(
                    "Demand needs each target's exact reach in one place, which a sampled network "
                    "or a cluster does not give. List the weights as the scenarios of a Finite."
                )
        self._uncertainty = uncertainty
        self._models = models
        self._gamma = amount(gamma, "gamma")
        weights = {name: model._own_weights() for name, model in models.items()}
        self._lower = _checked_lower(lower, list(weights.values()))
        self._falls: dict[Any, Floats] = {
            name: np.maximum(weight - self._lower.reindex(weight.index), 0.0).to_numpy()
            for name, weight in weights.items()
        }
        # A target's influence is in proportion to its weight, so these give what each can lose.
        self._at_stake = {
            name: models[name]._reweighted(fall) for name, fall in self._falls.items()
        }
        # Any part of a unit reaches a sure target, so worst cases of fractions would say little.
        self.accepts_fractions = not any(
            isinstance(model, Bipartite) and (edges_of(model).p == 1).any()
            for model in models.values()
        )

    uncertainty = property(lambda self: self._uncertainty, doc="With the estimated weights.")
    lower = property(lambda self: self._lower.copy(), doc="The least weights, by target.")
    gamma = property(lambda self: self._gamma, doc="How many targets fall at once.")

    def nominal(self) -> Model:
        estimated: Model | Finite = self._uncertainty
        return estimated.nominal() if isinstance(estimated, Finite) else estimated

    def with_gamma(self, gamma: float) -> Demand:
        return Demand(self._uncertainty, self._lower, gamma)

    def only(self, targets: Any) -> Demand:
        lower = self._lower * chosen_targets(targets, self._lower.index)
        return Demand(self._uncertainty.only(targets), lower, self._gamma)

    def _rba_falls(self) -> tuple[Bipartite, Floats, float] | None:
        """For a tighter bound in whole units. A subclass with its own worst case is another set."""
        model = self._uncertainty
        if type(self).worst_case is not Demand.worst_case or not isinstance(model, Bipartite):
            return None
        return model, self._falls[None], self._gamma

    def worst_case(self, allocation: Any) -> WorstCase:
        return self._worst_for(read_plan(allocation, self.sources))

    def _rba_answer(
        self, x: Floats, roughly: bool, enough: float
    ) -> tuple[WorstCase, float] | None:
        """Within a solve: the worst case of a plan that needs no check, and the work for it."""
        if type(self).worst_case is not Demand.worst_case:
            return None
        work = len(self._models) * (40 * OVERHEAD + _WORK_PER_TARGET * len(self._lower))
        return self._worst_for(x), work

    def _attack_in(self, scenario: Any, x: Floats) -> _Attack:
        """The influence is linear in the weights, so the targets that lose most are lowered."""
        model = self._models[scenario]
        units = units_on(model.sources, self.sources, x)
        losses = self._at_stake[scenario]._by_target(units)["influence"].to_numpy()
        shares = np.zeros(len(losses))
        by_loss = np.argsort(-losses, kind="stable")
        shares[by_loss] = np.clip(self._gamma - np.arange(len(losses)), 0, 1)
        shares[losses < 0] = 0.0
        return _Attack(model._value(units) - shares @ losses, scenario, units, shares)

    def _worst_for(self, x: Floats) -> WorstCase:
        attacks = [self._attack_in(scenario, x) for scenario in self._models]
        attack = min(attacks, key=lambda attack: attack.value)
        model = self._models[attack.scenario]
        weights = model._own_weights().to_numpy() - attack.shares * self._falls[attack.scenario]
        worst = model._reweighted(np.maximum(weights, 0.0))
        value = worst._value(attack.units)
        if value < 0:
            raise UnsupportedError(
                "Demand needs values of at least 0, and some curve here is below that."
            )
        return WorstCase(worst, value, attack.scenario)
