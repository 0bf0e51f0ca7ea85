"""The columns of a linear model: each source's units, then a binary for each level that matters."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rba_model.arrays import Floats
from rba_model.compiled.cuts import TargetCuts
from rba_model.compiled.form import KIND, SHARED, SOURCE
from rba_model.compiled.region import Region
from rba_model.compiled.scenarios import Scenarios
from rba_model.compiled.segments import Segments, fill_of

# HiGHS's tolerances are absolute, so the budget row is scaled up to at least this size.
_BUDGET_SIZE = 1e3


class Levels:
    def __init__(self, scenarios: Scenarios, segments: Segments) -> None:
        self.segments, self.sources = segments, len(segments.lower)
        groups = scenarios.form.groups
        stepped = np.full(self.sources, bool(scenarios.functions))
        stepped[groups[groups[:, KIND] > SHARED, SOURCE]] = True
        self.segment = np.flatnonzero(stepped[segments.source])
        self.columns = self.sources + len(self.segment)

    def point(self, x: Floats, fill: Floats | None = None) -> Floats:
        """The columns' values for a plan."""
        whole = np.floor(fill_of(self.segments, x)) if fill is None else fill
        return np.append(x, whole[self.segment])

    def matrix(self, terms: TargetCuts) -> sp.csr_array:
        """Targets × columns."""
        column = np.arange(self.sources + len(self.segments.source))
        column[self.sources + self.segment] = np.arange(self.sources, self.columns)
        used = terms.value > 0
        entries = (terms.value[used], (terms.target[used], column[terms.column[used]]))
        return sp.csr_array(entries, (len(terms.constant), self.columns))

    def limits(self, region: Region) -> tuple[sp.csr_array, Floats, Floats]:
        """The rows that every plan meets, with their lower and upper limits."""
        segments, count = self.segments, len(self.segment)
        source, binary = segments.source[self.segment], self.sources + np.arange(count)
        own = np.unique(source)
        # A source's units pay for the levels that it reaches, and levels are reached in order.
        widths = (segments.high - segments.low)[self.segment]
        paid = (
            np.append(np.ones(len(own)), -widths),
            (np.append(np.arange(len(own)), np.searchsorted(own, source)), np.append(own, binary)),
        )
        later = np.flatnonzero(np.diff(source) == 0)
        ordered = (
            np.repeat([1.0, -1.0], len(later)),
            (np.tile(np.arange(len(later)), 2), np.append(binary[later], binary[later + 1])),
        )
        dense, lower, upper = region.rows, region.row_lower, region.row_upper
        if np.isfinite(region.budget):
            # A source that cannot move may cost more than a solver can hold.
            cost = np.where(region.upper > region.lower, region.cost, 0.0)
            budget = max(region.budget - region.spend(region.lower), 0.0) + float(
                (cost * region.lower).sum()
            )
            scale = (
                1.0
                if not budget
                else _BUDGET_SIZE / budget
                if not region.whole_costs or not region.integer
                else min(1.0, 1e9 / budget)
            )
            dense, lower, upper = (
                np.vstack([dense, cost * scale]),
                np.append(lower, -np.inf),
                np.append(upper, budget * scale),
            )
        blocks = [
            sp.hstack([sp.csr_array(dense), sp.csr_array((len(dense), count))]),
            sp.csr_array(paid, (len(own), self.columns)),
            sp.csr_array(ordered, (len(later), self.columns)),
        ]
        lower = np.concatenate([lower, region.lower[own], np.zeros(len(later))])
        return (
            sp.csr_array(sp.vstack(blocks)),
            lower,
            np.append(upper, np.full(len(own) + len(later), np.inf)),
        )
