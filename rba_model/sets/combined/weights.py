"""The weights that suit a plan least.

A plan's value is Σ_t w_t r_t, where the *reach* r_t is what it earns on target t for each of
weight. The adversary has one linear constraint on w. With a price on that constraint, duality gives

    min over w of w · r  ≥  a constant + Σ_t φ_t(r_t),

with equality at the right price. Each φ_t is concave and has two straight pieces: its slope is the
target's highest weight up to a *kink*, and its lowest weight from there on.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, common_unit, top_shares


class Weighing(NamedTuple):
    """Both are per target."""

    weights: Floats  # the worst for some reaches
    kinks: Floats  # at the price that is right for those reaches


@dataclass(frozen=True, eq=False)
class UnsureWeights(ABC):
    lowest: Floats
    highest: Floats

    @abstractmethod
    def worst(self, reach: Floats) -> Weighing: ...

    @abstractmethod
    def constraint(self) -> tuple[Floats, float]:
        """What each weight's whole fall costs the adversary, and its budget, which is finite."""

    @abstractmethod
    def grain(self) -> float | None:
        """An amount of which all that `worst` gives are multiples, if there is one."""

    def slopes(self, kinks: Floats, reach: Floats, most_lost: Floats) -> Floats:
        """Per target, the most value that is lost for each of reach, if at most `most_lost` is.

        This is the slope of φ_t's chord, which lies under φ_t since that is concave.
        """
        under_kink = np.clip(kinks - (reach - most_lost), 0, most_lost)
        share = np.divide(under_kink, most_lost, out=np.ones(len(reach)), where=most_lost > 0)
        slopes: Floats = self.lowest + share * (self.highest - self.lowest)
        return slopes


@dataclass(frozen=True, eq=False)
class FallingWeights(UnsureWeights):
    """About `gamma` weights fall from their highest to their lowest."""

    gamma: float

    def constraint(self) -> tuple[Floats, float]:
        targets = len(self.lowest)
        return np.ones(targets), min(self.gamma, targets)  # `gamma` may be infinite

    def grain(self) -> float | None:
        _, gamma = self.constraint()
        return common_unit(np.append(self.lowest, self.highest)) if gamma % 1 == 0 else None

    def worst(self, reach: Floats) -> Weighing:
        fall = self.highest - self.lowest
        losses = fall * reach
        shares = top_shares(losses, self.gamma)
        price = float(losses.max(initial=0.0, where=shares < 1))
        kinks = np.divide(price, fall, out=np.zeros(len(fall)), where=fall > 0)
        # Counted from the highest, a far smaller lowest weight would lose its digits.
        weights = np.where(shares > 0, self.lowest + (1 - shares) * fall, self.highest)
        return Weighing(np.minimum(weights, self.highest), kinks)


@dataclass(frozen=True, eq=False)
class MovingWeights(UnsureWeights):
    """The weights sum to `total`."""

    total: float

    def constraint(self) -> tuple[Floats, float]:
        """From their highest, the weights must lose all that is above the total. To lose less is
        of no use to the adversary, so this is a budget too."""
        fall = self.highest - self.lowest
        return np.where(fall > 0, fall, 1.0), max(float(self.highest.sum()) - self.total, 0.0)

    def grain(self) -> float | None:
        return common_unit(np.concatenate([self.lowest, self.highest, [self.total]]))

    def worst(self, reach: Floats) -> Weighing:
        """What is left above the lowest weights goes to the targets that are reached least."""
        least_first = np.argsort(reach, kind="stable")
        room = (self.highest - self.lowest)[least_first]
        spare = self.total - self.lowest.sum()
        room_before = np.append(0.0, np.cumsum(room[:-1]))
        filled = np.clip(spare - room_before, 0, room)
        weights = self.lowest.copy()
        weights[least_first] += filled
        price = float(reach[least_first].max(initial=0.0, where=filled > 0))
        return Weighing(weights, np.full(len(reach), price))
