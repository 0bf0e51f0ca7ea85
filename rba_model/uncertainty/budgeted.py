"""Sets in which an adversary pays, edge by edge, to lower chances."""

from __future__ import annotations

import copy
from typing import Self

from ..arrays import Floats
from ..checks import amount
from ..influence.bipartite import Bipartite
from .base import TOLERANCE, EdgeSet


class Budgeted(EdgeSet[Bipartite]):
    """Σ_e R_e(p_e) ≤ gamma and p_e ≥ lower_e, where R_e grows as p_e falls below the model's."""

    _lower: Floats
    _gamma: float

    @property
    def gamma(self) -> float:
        """The adversary's budget."""
        return self._gamma

    def _penalty(self, p: Floats) -> Floats:
        """R_e(p_e) for every edge."""
        raise NotImplementedError

    def _with_gamma(self, gamma: float) -> Self:
        twin = copy.copy(self)
        twin._set_gamma(gamma)
        return twin

    def _set_gamma(self, gamma: float) -> None:
        self._gamma = amount(gamma, "gamma")

    def _highest(self) -> Floats:
        return self._model._p

    def _holds(self, p: Floats) -> bool:
        within = (p >= self._lower * (1 - TOLERANCE)) & (p <= self._highest() * (1 + TOLERANCE))
        return bool(
            within.all() and self._penalty(p).sum() <= self._gamma * (1 + TOLERANCE) + 1e-12
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with gamma {self._gamma:g} on {self._model!r}>"
