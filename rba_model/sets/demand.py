"""Audiences that may be smaller than they were estimated to be."""

from __future__ import annotations

from typing import Any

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
        self._uncertainty, self._models, self._gamma = uncertainty, models, amount(gamma, "gamma")
        weights = {name: model._own_weights() for name, model in models.items()}
        targets = all_targets(list(weights.values()))
        highest = pd.Series(
            np.nanmax([own.reindex(targets) for own in weights.values()], axis=0), targets
        )
        given = by_label(lower, targets, "lower", np.nan, "target")
        kept = np.isnan(given) & hasattr(lower, "keys")
        self._lower = pd.Series(
            amounts(np.where(kept, highest, given), targets, "lower", 0, "target"), targets
        )
        for t in np.flatnonzero(self._lower > highest).tolist():
            raise InputError(
                f"lower is {self._lower.iloc[t]:g} for target {shown(targets[t])}, above its "
                f"weight of {highest.iloc[t]:g}."
            )
        self._falls: dict[Any, Floats] = {
            name: np.maximum(own - self._lower.reindex(own.index), 0.0).to_numpy()
            for name, own in weights.items()
        }
        # A target's influence is in proportion to its weight, so these give what each can lose.
        self._at_stake = {name: models[name]._reweighted(own) for name, own in self._falls.items()}

        # Any part of a unit reaches a sure target, so worst cases of fractions would say little.
        self.accepts_fractions = not any(
            isinstance(own, Bipartite) and (edges_of(own).p == 1).any() for own in models.values()
        )

    uncertainty = property(lambda self: self._uncertainty, doc="With the estimated weights.")
    lower = property(lambda self: self._lower.copy(), doc="The least weights, by target.")
    gamma = property(lambda self: self._gamma, doc="How many targets fall at once.")

    def nominal(self) -> Model:
        own = self._uncertainty
        return own.nominal() if isinstance(own, Finite) else self._models[None]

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

    def _worst_for(self, x: Floats) -> WorstCase:
        found = []
        for name, model in self._models.items():
            own = units_on(model.sources, self.sources, x)
            losses = self._at_stake[name]._by_target(own)["influence"].to_numpy()
            shares = np.zeros(len(losses))
            shares[np.argsort(-losses, kind="stable")] = np.clip(
                self._gamma - np.arange(len(losses)), 0, 1
            )
            shares *= losses >= 0
            found.append((model._value(own) - shares @ losses, name, own, shares))
        _, name, own, shares = min(found, key=lambda each: each[0])
        model = self._models[name]
        worst = model._reweighted(
            np.maximum(model._own_weights().to_numpy() - shares * self._falls[name], 0.0)
        )
        if (value := worst._value(own)) < 0:
            raise UnsupportedError(
                "Demand needs values of at least 0, and some curve here is below that."
            )
        return WorstCase(worst, value, name)

    def __repr__(self) -> str:
        return f"<Demand with gamma {self._gamma:g} on {self._uncertainty!r}>"
