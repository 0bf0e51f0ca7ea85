"""From a plan's value in each draw to the problem's objective."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Floats, dot
from ..core.master.joins import Tail
from ..core.master.objective import Scaling
from ..models.mixture import Mixture
from ..rules.data import ProblemData
from ..sets.separation.context import Valuation


@dataclass(frozen=True, eq=False)
class Scoring:
    """A draw counts as factor · value + offset. The score is the least mean of those, over the
    *mixtures*: weights that sum to 1, and none of which is above its draw's cap."""

    scalings: list[Scaling]
    caps: Floats

    @classmethod
    def of(cls, declared: ProblemData, scalings: list[Scaling]) -> Scoring:
        share = declared.criterion.share
        chances = declared.profile.probabilities
        assert chances is not None
        return cls(scalings, np.minimum(chances / share, 1.0) if share else np.ones(len(chances)))

    @cached_property
    def factor(self) -> Floats:
        return np.array([scaling.factor for scaling in self.scalings])

    @cached_property
    def offset(self) -> Floats:
        return np.array([scaling.offset for scaling in self.scalings])

    @property
    def is_a_mean(self) -> bool:
        """Whether there is only one mixture."""
        return bool(self.caps.sum() <= 1 + 1e-12)

    @property
    def shift(self) -> float:
        """The size of the amounts that a score is a difference of."""
        return max(-float(self.offset.min()), 0.0)

    def counted(self, values: Floats) -> Floats:
        return self.factor * values + self.offset

    def worst_mixture(self, counted: Floats) -> Floats:
        if self.is_a_mean:
            return self.caps
        return Tail(self.caps, 1.0).shares(counted)

    def score(self, values: Floats) -> float:
        counted = self.counted(values)
        return dot(self.worst_mixture(counted), counted)

    def scores(self, values: Floats) -> Floats:
        """Of each row."""
        counted = self.counted(values)
        scores: Floats = (self.worst_mixture(counted) * counted).sum(axis=-1)
        return scores

    def mixture_near(self, weights: Floats) -> Floats:
        """A solver's weights, made a mixture exactly."""
        weights = np.clip(weights / max(weights.sum(), 1e-300), 0, self.caps)
        room = np.where(weights > 0, self.caps - weights, 0.0)
        lacking = 1 - weights.sum()
        if room.sum() < lacking:
            room = self.caps - weights
        mixture: Floats = weights + room * (lacking / room.sum() if room.any() else 0.0)
        return mixture

    def highest(self, score: float) -> float:
        """The most that a score can truly be, where the draws' own optima are only bracketed."""
        return max(scaling.highest(score) for scaling in self.scalings)

    def valuation(self, declared: ProblemData, values: Floats, names: list[object]) -> Valuation:
        counted = self.counted(values)
        mixture = self.worst_mixture(counted)
        score = dot(mixture, counted)
        used = np.flatnonzero(mixture).tolist()
        models = [declared.profile.models[draw] for draw in used]
        worst = models[0]
        scenario = None
        attained = score
        if len(names) > 1 and declared.criterion.share:
            worst = Mixture(models, mixture[used], declared.sources)
        elif len(names) > 1:
            scenario = names[used[0]]
        if declared.criterion.needs_optima:
            attained = min(self.highest(score), declared.criterion.ceiling)
        details = {"scenarios": dict(zip(names, counted.tolist()))} if len(names) > 1 else {}
        shift = self.shift
        return Valuation(
            score + shift, attained + shift, worst, "proven", scenario, details=details, shift=shift
        )
