"""Separation over several sets: the worst of their worst cases."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...models.model import units_on
from ..base import Profile
from .context import Context, Valuation
from .listed import Separation
from .member import Member

_GUARANTEES = ["proven", "statistical", "estimated"]


class UnionSeparation(Separation):
    def __init__(self, context: Context, parts: dict[Any, Profile]) -> None:
        self._parts = {
            name: profile.separation(_on(context, profile)) for name, profile in parts.items()
        }
        separations = self._parts.values()
        self.complete = all(part.complete for part in separations)
        super().__init__(context, {}, any(part.sampled for part in separations))
        self.lists_scenarios = True
        is_concave = all(
            profile.takes_fractions and "s_shapes" not in profile.features
            for profile in parts.values()
        )
        if is_concave and not self.sampled:
            steps = [part.tangent_steps for part in separations if not part.complete]
            self.tangent_steps = min(steps, default=0)
        self.accurate = all(part.accurate for part in separations)

    @property
    def members(self) -> list[Member]:
        if self._members is None:
            first = [member.model for part in self._parts.values() for member in part.members]
            self._hold([self.member(None, model) for model in first])
        return self._members or []

    def _units_on(self, part: Separation, x: Floats) -> Floats:
        return units_on(part.context.sources, self.context.sources, x)

    def _worst(self, by_part: dict[Any, Valuation]) -> Valuation:
        """The worst member of any part, with the lowest floor and the weakest guarantee."""
        worst = min(by_part, key=lambda name: by_part[name].attained)
        values = {name: valuation.value for name, valuation in by_part.items()}
        guarantees = [valuation.guarantee for valuation in by_part.values()]
        confidences = [valuation.confidence for valuation in by_part.values()]
        return replace(
            by_part[worst],
            value=min(values.values()),
            guarantee=max(guarantees, key=_GUARANTEES.index),
            confidence=next(filter(None, confidences), None),
            scenario=worst,
            details={"scenarios": values, "parts": by_part},
        )

    def separate(self, *plans: Floats, tolerance: float = 0.0) -> Valuation:
        by_part = {
            name: part.separate(*(self._units_on(part, x) for x in plans), tolerance=tolerance)
            for name, part in self._parts.items()
        }
        return self._worst(by_part)

    def add(self, worst: Valuation) -> bool:
        return super().add(replace(worst, scenario=len(self.members)))

    def conclude(self, x: Floats, valuation: Valuation) -> Valuation:
        if "parts" not in valuation.details:  # concluded already, by a solve inside this one
            return valuation
        by_part = {
            name: part.conclude(self._units_on(part, x), valuation.details["parts"][name])
            for name, part in self._parts.items()
        }
        worst = self._worst(by_part)
        return replace(worst, details={"scenarios": worst.details["scenarios"]})


def _on(context: Context, profile: Profile) -> Context:
    """The context of a set that may have only some of the sources."""
    feasible = context.feasible_set.without_rules()

    def on_its_sources(amounts: Floats) -> Floats:
        return units_on(profile.sources, context.sources, amounts)

    narrowed = replace(
        feasible,
        lower=on_its_sources(feasible.lower),
        capacity=on_its_sources(feasible.capacity),
        upper=on_its_sources(feasible.upper),
        cost=on_its_sources(feasible.cost),
        rows=np.zeros((0, len(profile.sources))),
    )
    return context._replace(sources=profile.sources, feasible_set=narrowed)
