"""The interface between a kind of uncertainty and the backends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..clock import Clock
from ..compiled.region import Region
from ..compiled.scenarios import Scenarios
from ..influence.model import Model


@dataclass(frozen=True)
class Verdict:
    """What a plan is sure of, and the member of the set that comes closest to holding it there."""

    value: float
    attained: float
    worst_case: Model
    guarantee: str = "proven"
    scenario: Any = None
    estimate: float | None = None
    confidence: float | None = None
    details: dict[str, Any] = field(default_factory=dict)


class Optimum(NamedTuple):
    """One model's own optimum lies from `low`, which `plan` achieves, to `high`."""

    low: float
    high: float
    plan: Floats


class Setting(NamedTuple):
    """What a game needs to know of the problem and of the solve."""

    sources: pd.Index
    region: Region
    level: float | None
    gap: float
    rng: np.random.Generator
    clock: Clock
    # For the ratio objective: (a cache key, a model, the risk allowed if sampled) -> its optimum.
    optimum: Callable[[Any, Model, float], Optimum] | None = None


class Game:
    """Offers backends a finite list of scenarios, and judges their plans against the whole set.

    No plan does better in the worst case than on the scenarios, so a bound for the scenarios,
    once lifted, is a bound for the set.
    """

    # The gap below which the scenarios say nothing more about the set.
    resolution = 0.0
    # The share of the gap left to a board; below 1 if the scenarios are only part of the set.
    gap_share = 1.0

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    def scenarios(self) -> Scenarios:
        raise NotImplementedError

    def judge(self, *plans: Floats) -> Verdict:
        """The verdict on a plan, or on the even mixture of several."""
        raise NotImplementedError

    def ceiling(self) -> float:
        """A value that no feasible plan exceeds."""
        raise NotImplementedError

    def nominal(self) -> Scenarios:
        """What a planner who ignored the uncertainty would maximise."""
        raise NotImplementedError

    def refine(self, verdict: Verdict) -> bool:
        """Add a verdict's worst case to the scenarios; False if they cannot change."""
        return False

    def lift(self, bound: float) -> float:
        """A bound on the true optimum, from one on the scenarios' optimum."""
        return bound

    def levels(self, level: float) -> tuple[float, float]:
        """For a true level: one on the scenarios that a plan should aim at, and one that every
        plan with the true level meets there."""
        return level, level

    def sampling_error(self, value: float) -> float:
        """The relative error of the scenarios, as samples, at this value."""
        return 0.0

    def conclude(self, x: Floats, verdict: Verdict) -> Verdict:
        """The verdict to report, once x has been chosen."""
        return verdict
