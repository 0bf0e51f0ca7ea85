"""Scenarios whose targets have curves of their own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.jit import lean_kernel
from ..curves.by_target import Curves
from ..curves.shapes import SIZE
from ..cuts.envelope import Envelope
from ..cuts.lifted import Cuts
from ..cuts.perspective import first_units_if_used
from ..influence import building
from ..influence import form as forms
from ..influence.curve_gains import track_curves
from ..influence.form import BEGIN, BETA, END, KIND, OFFSET, SHARED, SOURCE, Form
from ..influence.gains import Tracker
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import Segments
from .compiled import CompiledScenarios
from .scenarios import Cutter, Scenarios


@lean_kernel
def _reach_ends(groups: Ints, target: Array, data: Floats, ends: Floats, enough: Floats) -> None:
    for g in range(len(groups)):
        s = groups[g, SOURCE]
        paired = groups[g, KIND] <= BETA
        for i in range(groups[g, END] - groups[g, BEGIN] if groups[g, KIND] <= SHARED else 0):
            hazard = data[groups[g, OFFSET] + 2 * i * paired]
            if hazard > 0:
                enough[s] = max(enough[s], ends[target[groups[g, BEGIN] + i]] / max(hazard, 1e-200))


@lean_kernel
def _sum_paces(
    groups: Ints, target: Array, data: Floats, sizes: Floats, first: Floats, second: Floats
) -> None:
    for g in range(len(groups)):
        for i in range(groups[g, END] - groups[g, BEGIN]):
            hazard = data[groups[g, OFFSET] + 2 * i * (groups[g, KIND] <= BETA)]
            pace = hazard / sizes[target[groups[g, BEGIN] + i]]
            first[groups[g, SOURCE]] += pace
            second[groups[g, SOURCE]] += pace * pace


@dataclass(frozen=True)
class CurvedScenarios(CompiledScenarios):
    by_target: Curves

    @property
    def curves(self) -> Curves:
        return self.by_target

    def with_dips(self) -> Scenarios:
        curves = self.curves.with_dips
        return self if curves is self.curves else replace(self, by_target=curves)

    def track(self, x: Floats, rising: bool = False) -> Tracker:
        return track_curves(self.form, self.curves, x)

    def cuts(self, feasible: FeasibleSet, segments: Segments, fill: Floats) -> Cuts:
        return Envelope(self.form, self.curves, feasible, segments)(fill)

    @cached_property
    def _pattern(self) -> Form:
        group, target, _ = forms.edge_places(self.form)
        return building.with_hazards(self.form, group, target, np.ones(len(group)))

    def _cutter(
        self, feasible: FeasibleSet, segments: Segments, units_if_used: Floats | None
    ) -> Cutter:
        envelope = Envelope(self.form, self.curves, feasible, segments)
        if not (feasible.indicators and self.linear):
            return envelope
        if units_if_used is None:
            units_if_used = first_units_if_used(feasible)
        return partial(envelope.perspective_cuts, self._pattern, units_if_used)

    @cached_property
    def horizon(self) -> Floats:
        """The units at which a source's strongest edges come to where their curves bend."""
        if not self.linear:
            return super().horizon
        form = self.form
        first, second = np.zeros((2, sources := forms.source_count(form)))
        _sum_paces(form.groups, form.target, form.data, self.curves.column(SIZE), first, second)
        horizon: Floats = np.divide(first, second, out=np.full(sources, np.inf), where=second > 0)
        return horizon

    @cached_property
    def saturation(self) -> Floats:
        if self.curves.piecewise:
            return self._past_ends(self.curves.ends)
        return np.full(forms.source_count(self.form), np.inf)

    def last_steps(self) -> Floats:
        ends = np.nan_to_num(self.curves.ends, posinf=0.0)
        return np.maximum(super().last_steps(), np.ceil(self._past_ends(ends)))

    def _past_ends(self, ends: Floats) -> Floats:
        """Per source, the units that alone bring each of its targets to these exposures."""
        form = self.form
        enough = np.zeros(forms.source_count(self.form))
        _reach_ends(form.groups, form.target, form.data, ends, enough)
        return enough
