"""What the tree asks of one worst case, the objective's or a floor's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats, Ints
from .kernels import MARGINAL, TABLE_LAYERS, WORTH
from .options import Listed, Options

# What an attack leaves is a difference, and may err by this share of what there was before it.
CANCELLATION = 1e-14


class Lines(NamedTuple):
    """A bound on the worst case of each plan whose price λ lies in some range.

    It is constant + slope · λ, plus a worth for each option that the plan takes. That worth may be
    either `safe`, or `attacked` + `penalty` · λ. The arrays are per listed option.
    """

    constant: float
    slope: float
    safe: Floats
    attacked: Floats
    penalty: Floats
    loss: Floats  # the adversary attacks the option at prices below this
    duality_gap: float = 0.0  # about how much of the bound is there to cover that gap
    range_gap: float = 0.0  # and how much, even at the middle price, to cover the others in range

    @classmethod
    def always_attacked(
        cls, constant: float, slope: float, attacked: Floats, penalty: Floats
    ) -> Lines:
        """An infinite loss makes the attack apply at every price, so `safe` is never chosen."""
        return cls(constant, slope, attacked, attacked, penalty, np.full(len(penalty), np.inf))

    def constant_at(self, price: float) -> float:
        return self.constant + price * self.slope

    def worths_at(self, price: float, is_attacked: Flags) -> Floats:
        return np.where(is_attacked, self.attacked + price * self.penalty, self.safe)


class Term(ABC):
    """`places` has each of the problem's sources' place among the term's own, or −1. The adversary
    has the budget `gamma`, and may spend it on making sources fail or on making weights fall."""

    def __init__(
        self, places: Ints, options: Options, gamma: float, by_source: bool, has_falls: bool
    ) -> None:
        self.gamma = gamma
        self.by_source = by_source
        self.has_falls = has_falls
        # Per source, the fewest anchors at which it must be valued.
        self.least_depth = np.zeros(len(places), np.int64)
        self._places = places
        self._anchors = options.anchors
        self._most_units = options.units[np.arange(len(places)), options.last]
        # Under the cut of the latest `lines`. The second is for sources that fail.
        self._worths = np.zeros((TABLE_LAYERS, len(places), 1 + self._anchors.shape[1]))
        self._failed_worths = np.zeros(self._worths.shape)

    @property
    @abstractmethod
    def highest_price(self) -> float:
        """Each plan has a price that is no higher."""

    @abstractmethod
    def lowest_price(self, value: float) -> float:
        """No plan whose worst case reaches this value has a lower price."""

    @abstractmethod
    def lines(self, pivot: Floats, low: float, high: float, options: Listed, depth: Ints) -> Lines:
        """For prices from `low` to `high`, with each source valued at its first `depth` anchors."""

    @abstractmethod
    def first_pivots(self, price: float) -> Floats:
        """One for each target."""

    @abstractmethod
    def coverage(self, options: Listed, taken: Floats, lines: Lines) -> Floats:
        """Per target, how often a reply covers it under the cut of the latest `lines`.

        It is 1 where the pivot is right for that reply, and more where the pivot is too low.
        """

    def best_pivots(self, pivot: Floats, price: float, units: Floats, use: Floats) -> Floats:
        """For a mixture of plans, which gives each source so many `units` and so much `use`."""
        return pivot

    def freeze_pivots(self, pivot: Floats, heavier_than: float) -> None:
        """Narrow the duality gap, if there is one."""
        return

    def _tangents(self, table: Floats, options: Listed, units: Floats) -> Floats:
        """The height of each option's tangent at these units. An unused source is worth 0."""
        at_anchor = table[:, options.source, options.column]
        anchor_units = self._anchors[options.source, np.maximum(options.column - 1, 0)]
        worth = at_anchor[WORTH] + at_anchor[MARGINAL] * (units - anchor_units)
        return np.where(options.option > 0, worth, 0.0)

    def _lines_by_source(self, constant: float, options: Listed) -> Lines:
        """Each option has two worths: if its source works, and if it fails for a penalty of 1."""
        # The loss is taken at a cell's middle, so that its two ends meet the same attack.
        safe_at_middle = self._tangents(self._worths, options, options.middle)
        failed_at_middle = self._tangents(self._failed_worths, options, options.middle)
        return Lines(
            constant,
            slope=-self.gamma,
            safe=self._tangents(self._worths, options, options.units),
            attacked=self._tangents(self._failed_worths, options, options.units),
            penalty=np.ones(len(options.source)),
            loss=safe_at_middle - failed_at_middle,
        )

    def _bought(self, options: Listed, taken: Floats) -> Ints:
        """The listed options of which a reply takes some, and that matter to this term."""
        bought = np.flatnonzero((taken > 0) & (options.option > 0))
        return bought[self._places[options.source[bought]] >= 0]

    def _failing_shares(self, taken: Floats, loss: Floats) -> Floats:
        """How much of each option that is taken fails. Many losses lie at the price, so that cannot
        tell."""
        by_loss = np.argsort(-loss, kind="stable")
        taken_before = np.empty(len(taken))
        taken_before[by_loss] = np.cumsum(taken[by_loss]) - taken[by_loss]
        failing: Floats = np.clip(self.gamma - taken_before, 0.0, taken)
        return failing
