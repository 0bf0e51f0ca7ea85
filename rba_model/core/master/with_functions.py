"""Scenarios of which some are a user's functions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.arrays import Floats, blend, dot
from ...errors import UnsupportedError
from ..cuts.lifted import Cuts
from ..influence import building
from ..influence import form as forms
from ..influence.function import Function
from ..influence.gains import FunctionTracker, Tracker
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments, fill_of, plan_of, split_at_levels
from .compiled import CompiledScenarios
from .part import Part
from .scenarios import Scenarios

# A function is tabulated level by level, so its sources' ranges must be short.
MAX_FUNCTION_LEVELS = 200_000


@dataclass(frozen=True)
class FunctionScenarios(CompiledScenarios):
    """The form's scenarios come first."""

    oracles: tuple[Function, ...]

    @property
    def functions(self) -> tuple[Function, ...]:
        return self.oracles

    @property
    def count(self) -> int:
        return super().count + len(self.functions)

    @cached_property
    def smooth(self) -> bool:
        return False

    @cached_property
    def saturation(self) -> Floats:
        return np.full(forms.source_count(self.form), np.inf)

    def values(self, x: Floats) -> Floats:
        return np.append(super().values(x), [function(x) for function in self.functions])

    def track(self, x: Floats, rising: bool = False) -> Tracker:
        return FunctionTracker(self.form, self.functions, x)

    def mixed(self, shares: Floats) -> Scenarios:
        compiled = len(self.form.base)
        sources = forms.source_count(self.form)
        if not shares[compiled:].any():
            form = building.mixed(self.form, shares[:compiled])
            return CompiledScenarios(form, diminishing=self.diminishing)
        function = Function(lambda x: dot(shares, self.values(x)), self.diminishing)
        return FunctionScenarios(
            building.without_scenarios(sources), (function,), diminishing=self.diminishing
        )

    def part(self) -> Part:
        return Part(self.functions[0], self.diminishing)

    def segments(self, feasible: FeasibleSet) -> Segments:
        levels = (feasible.upper - feasible.lower).sum()
        if levels > MAX_FUNCTION_LEVELS:
            raise UnsupportedError(
                f"This method tabulates an Oracle at every level of every source: {levels:,.0f} "
                f"levels here, and at most {MAX_FUNCTION_LEVELS:,}. Set smaller capacities, or "
                "use backend 'greedy' or 'drpc' on an Oracle with diminishing returns."
            )
        return split_at_levels(self.form, feasible, every_level=True)

    def cuts(self, feasible: FeasibleSet, segments: Segments, fill: Floats) -> Cuts:
        """`fill` must be a whole plan's."""
        cuts = super().cuts(feasible, segments, fill)
        more = self.function_cuts(feasible, segments, np.rint(plan_of(segments, fill)))
        return Cuts(np.append(cuts.constant, more.constant), np.vstack([cuts.slopes, more.slopes]))

    def function_cuts(self, feasible: FeasibleSet, segments: Segments, x: Floats) -> Cuts:
        """Submodular cuts, exact at x (Nemhauser and Wolsey 1981, on the lattice).

        A level above x is worth at most what it adds to x alone; one below x is worth at least
        what it adds when every other source is full. That holds only from the end of a segment, so
        an x that falls short of a minimum buy is first moved down to one.
        """
        fill = np.floor(fill_of(segments, x))
        x = plan_of(segments, fill)
        slopes = np.zeros((len(self.functions), len(fill)))
        for k, function in enumerate(self.functions):
            for j, source in enumerate(segments.source):
                others = (feasible.upper if fill[j] else x).copy()
                others[source] = segments.low[j]
                slopes[k, j] = function.gain(others, source, segments.high[j] - segments.low[j])
        values = np.array([function(x) for function in self.functions])
        return Cuts(values - blend(fill, slopes.T), slopes)
