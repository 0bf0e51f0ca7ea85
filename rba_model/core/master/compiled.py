"""Scenarios in one compiled form, with the usual curve 1 − exp(−z)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...base.arrays import Floats
from ..cuts.gradients import Tangents
from ..cuts.lifted import Cuts, scenario_cuts, unit_cuts
from ..cuts.perspective import Perspective, first_units_if_used
from ..influence import building
from ..influence import form as forms
from ..influence.form import BEGIN, BETA, END, KIND, OFFSET, SHARED, SOURCE, Form
from ..influence.gains import Tracker, track_form
from ..influence.incidence import Incidence
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments, split_at_levels
from .joins import Least
from .part import Part, values
from .scenarios import Cutter, Scenarios

_LARGEST_INCIDENCE = 12_000_000
_SAMPLED_EDGES = 8  # of each group, which are enough for a step size


@dataclass(frozen=True)
class CompiledScenarios(Scenarios):
    compiled: Form

    @property
    def form(self) -> Form:
        return self.compiled

    @property
    def count(self) -> int:
        return len(self.form.base)

    @property
    def edges(self) -> int:
        return len(self.form.target)

    @cached_property
    def smooth(self) -> bool:
        return bool((self.form.groups[:, KIND] <= SHARED).all())

    @cached_property
    def linear(self) -> bool:
        return self.smooth and bool((self.form.groups[:, KIND] != BETA).all())

    def values(self, x: Floats) -> Floats:
        return values(self.form, self.curves, x)

    def track(self, x: Floats, rising: bool = False) -> Tracker:
        return track_form(building.sure_under(self.form, x), x, rising)

    def mixed(self, shares: Floats) -> Scenarios:
        return replace(self, compiled=building.mixed(self.form, shares), join=Least())

    def part(self) -> Part:
        return Part(self.form, self.diminishing, self.curves)

    def segments(self, feasible: FeasibleSet) -> Segments:
        return split_at_levels(self.form, feasible)

    @cached_property
    def _gradients(self) -> Tangents:
        return Tangents(self.form)

    def source_cuts(self, x: Floats, lifted: bool) -> Cuts:
        return self._gradients(x) if self.linear and not lifted else unit_cuts(self.form, x, lifted)

    def cuts(self, feasible: FeasibleSet, segments: Segments, fill: Floats) -> Cuts:
        if self.smooth:
            return super().cuts(feasible, segments, fill)
        return scenario_cuts(self.form, segments, fill, feasible.integer)

    def _cutter(
        self, feasible: FeasibleSet, segments: Segments, units_if_used: Floats | None
    ) -> Cutter:
        if not (feasible.indicators and self.linear):
            return super()._cutter(feasible, segments, units_if_used)
        if units_if_used is None:
            units_if_used = first_units_if_used(feasible)
        return Perspective(self.form, feasible, segments, units_if_used)

    @cached_property
    def incidence(self) -> Incidence | None:
        usable = self.smooth and not self.curves and 0 < self.edges <= _LARGEST_INCIDENCE
        return Incidence.of(self.form) if usable else None

    @cached_property
    def horizon(self) -> Floats:
        """Σ a / Σ a² over a source's hazards a, which is 1 / a if they are all alike."""
        data = self.form.data
        sources = forms.source_count(self.form)
        groups = self.form.groups[self.form.groups[:, KIND] <= SHARED]
        edges = groups[:, END] - groups[:, BEGIN]
        shares = np.linspace(0, 1, _SAMPLED_EDGES, endpoint=False)
        sampled = (shares * edges[:, None]).astype(np.int64)
        has_pairs = groups[:, KIND, None] <= BETA
        at = groups[:, OFFSET, None] + np.where(has_pairs, 2 * sampled, 0)
        rates = data[at]
        beta = groups[:, KIND] == BETA
        rates[beta] /= rates[beta] + data[at[beta] + 1]
        rates = np.minimum(rates, 1.0)
        first = np.bincount(groups[:, SOURCE], rates.mean(axis=1) * edges, sources)
        second = np.bincount(groups[:, SOURCE], (rates**2).mean(axis=1) * edges, sources)
        horizon: Floats = np.divide(first, second, out=np.full(sources, np.inf), where=second > 0)
        return horizon

    @cached_property
    def grain(self) -> float | None:
        return None if self.tail or self.curves else forms.grain(self.form, self.saturation)

    @cached_property
    def saturation(self) -> Floats:
        return forms.saturation(self.form)

    def last_steps(self) -> Floats:
        groups = self.form.groups
        enough = np.ones(forms.source_count(self.form))
        np.maximum.at(enough, groups[:, SOURCE], groups[:, forms.SIZE])
        return enough
