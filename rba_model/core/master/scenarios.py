"""What a search may ask of the master problem's scenarios, wherever and however they are held."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ...base.arrays import Floats, apply
from ...base.work import OVERHEAD, count_work
from ..curves.by_target import Curves
from ..cuts.lifted import Cuts
from ..influence.form import Form
from ..influence.function import Function
from ..influence.gains import Tracker
from ..influence.incidence import Incidence
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments, plan_of
from .joins import Join, Least, Tail
from .part import Part

# For each edge, the work of a tangent and of any other cut.
_TANGENT_WORK = 3
_LIFTED_WORK = 14
# From a fill to cuts that are lowest there.
Cutter = Callable[[Floats], Cuts]


@dataclass(frozen=True, kw_only=True)
class Scenarios(ABC):
    """Finitely many objectives f_k. A plan's score is their `join`."""

    diminishing: bool = True
    join: Join = field(default_factory=Least)

    # Whether the edges are on a cluster, where every question takes a round of messages.
    remote: ClassVar[bool] = False

    @property
    @abstractmethod
    def count(self) -> int:
        """How many there are."""

    @property
    @abstractmethod
    def edges(self) -> int:
        """The work of one pass over them."""

    @property
    @abstractmethod
    def form(self) -> Form:
        """The edges, for a method that needs them all in one place."""

    @abstractmethod
    def values(self, x: Floats) -> Floats:
        """f_k(x) for each."""

    @abstractmethod
    def track(self, x: Floats, rising: bool = False) -> Tracker:
        """Marginal gains from plan x on. A `rising` tracker takes only positive steps."""

    @abstractmethod
    def mixed(self, shares: Floats) -> Scenarios:
        """The one scenario Σ_k shares_k f_k."""

    @abstractmethod
    def part(self) -> Part:
        """The only scenario."""

    @abstractmethod
    def segments(self, feasible: FeasibleSet) -> Segments:
        """The variables of their relaxation."""

    @abstractmethod
    def source_cuts(self, x: Floats, lifted: bool) -> Cuts:
        """For smooth scenarios of the usual curve: `cuts`, with slopes on the sources' units."""

    @abstractmethod
    def last_steps(self) -> Floats:
        """Per source, whole units past which targets only approach their limits, if they move."""

    @cached_property
    @abstractmethod
    def smooth(self) -> bool:
        """Whether no scenario is tabulated level by level."""

    @cached_property
    @abstractmethod
    def horizon(self) -> Floats:
        """Per source, about how many units it takes for returns to diminish."""

    @cached_property
    @abstractmethod
    def saturation(self) -> Floats:
        """Per source, the units past which no scenario changes; inf if there is no such number."""

    # Structure that a search can use if it is there. Its absence is always safe to assume.

    @property
    def functions(self) -> tuple[Function, ...]:
        """The scenarios that are known only by calling them."""
        return ()

    @property
    def curves(self) -> Curves | None:
        """Of the form's targets, unless all are 1 − exp(−z)."""
        return None

    @cached_property
    def linear(self) -> bool:
        """Whether every hazard is in proportion to the units."""
        return False

    @cached_property
    def incidence(self) -> Incidence | None:
        return None

    @cached_property
    def grain(self) -> float | None:
        """An amount of which every whole plan's value is a multiple, if there is one."""
        return None

    @property
    def s_shaped(self) -> bool:
        return bool(self.curves and not self.curves.concave)

    @property
    def tail(self) -> Tail | None:
        """The join, unless it is the minimum."""
        return self.join if isinstance(self.join, Tail) else None

    def with_dips(self) -> Scenarios:
        """With any dips in the curves: for values and gains, and never for bounds."""
        return self

    def alone(self, k: int) -> Scenarios:
        return self.mixed((np.arange(self.count) == k).astype(np.float64))

    def score(self, values: Floats) -> Any:
        """The objective, from values along the last axis."""
        return self.join.score(values)

    def cuts(self, feasible: FeasibleSet, segments: Segments, fill: Floats) -> Cuts:
        """A cut for each scenario, lowest at `fill`."""
        constant, slopes = self.source_cuts(plan_of(segments, fill), feasible.integer)
        on_fills = slopes[:, segments.source] * (segments.high - segments.low)
        return Cuts(constant + apply(slopes, segments.lower), np.ascontiguousarray(on_fills))

    def _cutter(
        self, feasible: FeasibleSet, segments: Segments, units_if_used: Floats | None
    ) -> Cutter:
        return partial(self.cuts, feasible, segments)

    def relaxed(
        self, feasible: FeasibleSet, segments: Segments, units_if_used: Floats | None = None
    ) -> Cutter:
        """The relaxation's oracle, whose cuts are on the score. `units_if_used` holds what each
        source with an indicator is likely to take if it is used. It is kept up to date."""
        cuts = self._cutter(feasible, segments, units_if_used)
        plain = self.linear and not (feasible.integer or feasible.indicators or self.curves)

        def oracle(fill: Floats) -> Cuts:
            count_work(OVERHEAD + (_TANGENT_WORK if plain else _LIFTED_WORK) * self.edges)
            return self.join.combined(cuts(fill), fill)

        return oracle
