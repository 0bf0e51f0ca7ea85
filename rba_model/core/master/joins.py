"""How scenarios' values are joined into one score: their least, or the mean of the worst share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Floats, Ints, apply, blend, dot
from ..cuts.lifted import Cuts
from ..programs.program import Program


class Join(ABC):
    """A score is the least of some mixtures of scenarios, so such a mixture of cuts is a cut."""

    @abstractmethod
    def score(self, values: Floats) -> Any:
        """Along the last axis."""

    @abstractmethod
    def combined(self, cuts: Cuts, fill: Floats) -> Cuts:
        """Cuts on the score, lowest at `fill`, from one on each scenario."""

    @abstractmethod
    def hold_down(
        self, program: Program, score: int, values: Terms, base: Floats, size: float = 1.0
    ) -> None:
        """Keep the column `score` under the join of base + values, in rows multiplied by `size`."""


# A matrix, and the columns of a program that it multiplies.
Terms = tuple[sp.csr_array, Ints]


class Least(Join):
    def score(self, values: Floats) -> Any:
        return values.min(axis=-1)

    def combined(self, cuts: Cuts, fill: Floats) -> Cuts:
        return cuts

    def hold_down(
        self, program: Program, score: int, values: Terms, base: Floats, size: float = 1.0
    ) -> None:
        matrix, columns = values
        scaled = (matrix * size, columns)
        program.add_rows(scaled, (-size, np.full(len(base), score)), lower=-base * size)


@dataclass(frozen=True, eq=False)
class Tail(Join):
    """The mean of the worst share (Rockafellar and Uryasev 2000): the least of all mixtures with
    shares_k ≤ probabilities_k / share."""

    probabilities: Floats
    share: float

    @classmethod
    def even(cls, count: int, share: float) -> Tail:
        return cls(np.full(count, 1 / count), share)

    def shares(self, values: Floats) -> Floats:
        """The worst mixture, along the last axis."""
        order = np.argsort(values, kind="stable")
        most = self.probabilities[order] / self.share
        taken = np.minimum(np.cumsum(most, axis=-1), 1.0)
        shares = np.empty(values.shape)
        np.put_along_axis(shares, order, np.diff(taken, prepend=0.0), -1)
        return shares

    def score(self, values: Floats) -> Floats:
        shares = self.shares(values)
        mean: Floats = (shares * np.where(shares > 0, values, 0.0)).sum(axis=-1)
        return mean

    def standard_error(self, values: Floats) -> float:
        """Of `score`, if the values are independent draws."""
        shortfall = np.maximum(values[self.shares(values) > 0].max() - values, 0) / self.share
        return float(shortfall.std() / np.sqrt(len(values)))

    def combined(self, cuts: Cuts, fill: Floats) -> Cuts:
        shares = self.shares(cuts.constant + apply(cuts.slopes, fill))
        return Cuts(np.array([dot(shares, cuts.constant)]), blend(shares, cuts.slopes)[None])

    def hold_down(
        self, program: Program, score: int, values: Terms, base: Floats, size: float = 1.0
    ) -> None:
        """score ≤ edge − Σ_k probabilities_k / share · (edge − value_k)⁺, for any edge."""
        edge = program.add_columns(1, 0, np.inf)
        shortfalls = program.add_columns(len(base), 0, np.inf)
        matrix, columns = values
        less_the_edge = (-size, np.repeat(edge, len(base)))
        program.add_rows(
            (matrix * size, columns), (size, shortfalls), less_the_edge, lower=-base * size
        )
        # A scenario as likely as the share fills the tail alone, and needs no larger coefficient.
        most = np.minimum(self.probabilities / self.share, 1.0)
        program.add_rows((-size * most[None], shortfalls), (size, edge), (-size, [score]), lower=0)
