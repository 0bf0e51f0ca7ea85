"""Sources that fail together."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import amounts, shown, unwrapped
from ..errors import InputError, UnsupportedError
from ..models.bipartite import Bipartite
from ..models.model import Model, units_on
from .combined.base import CombinedSet, cases_of
from .combined.cases import Case, Failures

_ROUNDING = 1e-12


class Outages(CombinedSet):
    """Up to `count` sources fail together. A failed source works as if it had no units.

    The worst case is exact for up to three failures among 30 sources in use, and most often far
    beyond that. Otherwise it lies between a result's `value` and its `attained`.

    Parameters
    ----------
    model : model, Finite, Box or Demand
        What holds when nothing fails.
    count : int
        The most sources that fail.
    remaining : per source
        What a failed source's chances are multiplied by, from 0 to 1. A source with 1 cannot fail.
        In a `Response` it multiplies the exposures, and in a `Network` the activation.

    Examples
    --------
    >>> import rba_model as rba
    >>> outages = Outages(rba.Bipartite([[0.5], [0.4]], ["tv", "web"]), count=1)
    >>> rba.Problem(outages, budget=3).solve().allocation.to_dict()
    {'tv': 1, 'web': 2}
    """

    accepts_fractions = True

    def __init__(self, model: Any, count: int, remaining: Any = 0) -> None:
        cases_of(model, "Outages")
        count = unwrapped(count)
        if not isinstance(count, int | float | np.number) or not count >= 0 or count % 1 != 0:
            raise InputError(f"count must be a whole number, at least 0, not {count!r}.")
        self._model = model
        self._count = int(count)
        shares = amounts(remaining, model.sources, "remaining", 0.0, most=1.0)
        self._remaining = float(shares[0]) if np.ptp(shares) == 0 else shares
        self._cases()  # refuses what does not combine

    model = property(lambda self: self._model, doc="What holds when nothing fails.")
    count = property(lambda self: self._count, doc="The most sources that fail.")

    @property
    def remaining(self) -> float | pd.Series:
        """The share of its chances that a failed source keeps: one for all, or one by source."""
        if isinstance(self._remaining, float):
            return self._remaining
        return pd.Series(self._remaining, self.sources, name="remaining", copy=True)

    def _inner(self) -> Any:
        return self._model

    def _added_to(self, cases: list[Case]) -> list[Case]:
        sources = self._model.sources
        shares = np.broadcast_to(self._remaining, len(sources)).copy()
        with_failures = []
        for case in cases:
            if case.failures is not None:
                raise InputError("This set already has outages. Give one Outages the whole count.")
            remaining = units_on(case.model.sources, sources, shares)
            _check_can_fail(case.model, remaining)
            with_failures.append(replace(case, failures=Failures(self._count, remaining)))
        return with_failures

    def only(self, targets: Any) -> Outages:
        return Outages(self._model.only(targets), self._count, self._remaining)

    def with_gamma(self, gamma: Any) -> Outages:
        if any(case.demand is not None for case in self._cases()):
            return Outages(self._model.with_gamma(gamma), self._count, self._remaining)
        return self._with_count(gamma)

    def _with_count(self, count: Any) -> Outages:
        return Outages(self._model, count, self._remaining)

    def contains(self, model: Any) -> bool:
        nominal = self._model
        if not isinstance(nominal, Bipartite):
            raise NotImplementedError("Outages defines contains(model) only on a Bipartite.")
        if not isinstance(model, Bipartite) or not model.weights.equals(nominal.weights):
            return False
        if not model.sources.equals(self.sources):
            return False
        failed = np.unique((model.matrix != nominal.matrix).nonzero()[0])
        (case,) = self._cases()
        member: Any = case.member(failed, None)
        error = abs(model.matrix - member.matrix).max()
        return len(failed) <= self._count and bool(error <= _ROUNDING)

    def __repr__(self) -> str:
        return f"<Outages of up to {self._count} sources on {self._model!r}>"


def _check_can_fail(model: Model, remaining: Floats) -> None:
    if model._dips():
        raise UnsupportedError(
            f"The curve of {shown(model._dips()[0])} falls somewhere, so a failure could help a "
            "plan, and the search for the worst one would not be valid. List the failures as the "
            "scenarios of a Finite."
        )
    if model._cascade() is None and "network" in {part._feature for _, part in model._terms()}:
        raise UnsupportedError("Outages cannot take the mean of several networks; pass the Finite.")
    is_partial = (remaining > 0) & (remaining < 1)
    if is_partial.any() and model._scaled_by_source(remaining) is None:
        source = int(is_partial.argmax())
        raise UnsupportedError(
            f"remaining is {remaining[source]:g} for source {shown(model.sources[source])}, but a "
            f"{type(model).__name__} has no plain chances to multiply. Use 0, or 1 for a source "
            "that cannot fail."
        )
