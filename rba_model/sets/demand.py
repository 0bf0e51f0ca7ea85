"""Audiences that may be smaller than they were estimated to be, or elsewhere."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import amount, amounts, by_label, shown
from ..base.tolerances import MEMBERSHIP
from ..errors import InputError, UnsupportedError
from ..models.model import Model, chosen_targets
from .combined.base import CombinedSet, cases_of, has_sure_edges
from .combined.cases import Case
from .combined.weights import FallingWeights, MovingWeights, UnsureWeights
from .finite import all_targets


def _end(stated: Any, estimates: pd.Series, name: str) -> pd.Series:
    """One end of the weights' ranges. A target that a dict leaves out keeps its estimate."""
    targets = estimates.index
    end = by_label(stated, targets, name, np.nan, "target")
    if hasattr(stated, "keys"):
        end = np.where(np.isnan(end), estimates, end)
    return pd.Series(amounts(end, targets, name, 0, "target"), targets)


def _check_under(lower: pd.Series, higher: pd.Series, name: str) -> None:
    too_high = np.flatnonzero(lower.to_numpy() > higher.to_numpy())
    if too_high.size:
        t = int(too_high[0])
        raise InputError(
            f"lower is {lower.iloc[t]:g} for target {shown(lower.index[t])}, above its {name} of "
            f"{higher.iloc[t]:g}."
        )


class Demand(CombinedSet):
    """The targets' weights are unsure. Either about `gamma` of them fall to their lower ends::

        w_t = ŵ_t − c_t (ŵ_t − lower_t),  0 ≤ c_t ≤ 1,  Σ c_t ≤ gamma

    or, with `upper` and `total`, demand moves between the targets::

        lower_t ≤ w_t ≤ upper_t,  Σ w_t = total

    Parameters
    ----------
    uncertainty : model, Finite, Box or Outages
        With the estimated weights ŵ.
    lower, upper : per target
        The least and the most that each weight can be. A target that a dict leaves out keeps its
        weight.
    gamma : float, optional
        How many targets fall at once; by default all.
    total : float, optional
        What the weights sum to, if demand moves.

    Examples
    --------
    >>> import rba_model as rba
    >>> model = rba.Bipartite([[0.5, 0.25]], weights=[100, 100])
    >>> Demand(model, lower=60, gamma=1).worst_case([1]).bound
    55.0
    >>> Demand(model, lower=60, upper=150, total=200).worst_case([1]).bound
    65.0
    """

    _upper: pd.Series | None = None
    _total: float | None = None

    def __init__(
        self,
        uncertainty: Any,
        lower: Any,
        gamma: float | None = None,
        upper: Any = None,
        total: float | None = None,
    ) -> None:
        if (upper is None) != (total is None):
            raise InputError("For demand that moves, give both upper and total.")
        if gamma is not None and total is not None:
            raise InputError(
                "Give gamma for demand that falls, or upper and total for demand that moves, but "
                "not both."
            )
        cases = cases_of(uncertainty, "Demand")
        weights = [case.model._own_weights() for case in cases]
        targets = all_targets(weights)
        highest = np.nanmax([of_a_model.reindex(targets) for of_a_model in weights], axis=0)
        estimates = pd.Series(highest, targets)

        self._uncertainty = uncertainty
        self._gamma = None if gamma is None else amount(gamma, "gamma")
        self._lower = _end(lower, estimates, "lower")
        if total is None:
            _check_under(self._lower, estimates, "weight")
        else:
            self._upper = _end(upper, estimates, "upper")
            self._total = amount(total, "total")
            _check_under(self._lower, self._upper, "upper")
            _check_total(self._total, float(self._lower.sum()), float(self._upper.sum()))
        # Any part of a unit reaches a sure target, so worst cases of fractions would say little.
        self.accepts_fractions = not has_sure_edges(self._added_to(cases))

    uncertainty = property(lambda self: self._uncertainty, doc="With the estimated weights.")
    lower = property(lambda self: self._lower.copy(), doc="The least weights, by target.")
    gamma = property(lambda self: self._gamma, doc="How many targets fall at once, if limited.")
    total = property(lambda self: self._total, doc="What the weights sum to, if demand moves.")

    @property
    def upper(self) -> pd.Series | None:
        """The greatest weights, by target, if demand moves."""
        return None if self._upper is None else self._upper.copy()

    def _inner(self) -> Any:
        return self._uncertainty

    def _added_to(self, cases: list[Case]) -> list[Case]:
        if any(case.demand is not None for case in cases):
            raise InputError("This set already has an unsure demand. State it in one Demand.")
        return [replace(case, demand=self._weights_in(case.model)) for case in cases]

    def _weights_in(self, model: Model) -> UnsureWeights:
        estimates = model._own_weights()
        lowest = self._lower.reindex(estimates.index).to_numpy()
        if self._upper is None:
            highest = estimates.to_numpy()
            gamma = math.inf if self._gamma is None else self._gamma
            return FallingWeights(np.minimum(lowest, highest), highest, gamma)
        if model._dips():
            raise UnsupportedError(
                f"Demand that moves needs curves that rise from 0, and that of "
                f"{shown(model._dips()[0])} does not. Give lower and gamma instead."
            )
        is_counted = self._lower.index.isin(estimates.index).astype(np.float64)
        total = self._total_among(is_counted)
        # No weight can take more than the others leave, and a vast upper end would cost all digits.
        most = lowest + max(total - float(lowest.sum()), 0.0)
        highest = np.minimum(self._upper.reindex(estimates.index).to_numpy(), most)
        return MovingWeights(lowest, highest, total)

    def _total_among(self, is_counted: Floats) -> float:
        """The least demand on some targets. The adversary sends all that it can to the others."""
        assert self._upper is not None and self._total is not None
        elsewhere = float(self._upper.to_numpy() @ (1 - is_counted))
        least = float(self._lower.to_numpy() @ is_counted)
        most = float(self._upper.to_numpy() @ is_counted)
        return min(max(self._total - elsewhere, least), most)

    def _around(self, uncertainty: Any) -> Demand:
        return Demand(uncertainty, self._lower, self._gamma, self._upper, self._total)

    def with_gamma(self, gamma: float) -> Demand:
        if self._total is not None:
            raise InputError("Demand that moves has no gamma. For its outages, sweep the count.")
        return Demand(self._uncertainty, self._lower, gamma)

    def _with_count(self, count: Any) -> Demand:
        if isinstance(self._uncertainty, Model):
            super()._with_count(count)
        return self._around(self._uncertainty._with_count(count))

    def only(self, targets: Any) -> Demand:
        is_counted = chosen_targets(targets, self._lower.index)
        inner = self._uncertainty.only(targets)
        lower = self._lower * is_counted
        if self._upper is None:
            return Demand(inner, lower, self._gamma)
        return Demand(inner, lower, None, self._upper * is_counted, self._total_among(is_counted))

    def __repr__(self) -> str:
        how = "that moves" if self._total is not None else "that falls"
        if self._gamma is not None:
            how = f"with gamma {self._gamma:g}"
        return f"<Demand {how} on {self._uncertainty!r}>"


def _check_total(total: float, least: float, most: float) -> None:
    if not least * (1 - MEMBERSHIP) <= total <= most * (1 + MEMBERSHIP):
        raise InputError(
            f"total is {total:g}, but weights within lower and upper sum to between {least:g} and "
            f"{most:g}."
        )
