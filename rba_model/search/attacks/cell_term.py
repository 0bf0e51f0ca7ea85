"""Outages or unsure demand on any compiled model, bounded by a sum over the sources.

`priced.py` does this for a bipartite graph, and explains the price λ on the adversary's budget γ.
Here the model is a sum over cells, each of which has a curve g of its exposure, and the hazards may
move in levels.

**The payoff.** At a price λ, a target with the reach r is worth lowest · r + min(Δ · r, λκ), where
its weight can fall by Δ for the penalty κ. The worst case is the most, over λ, of the sum of those
less λγ. A target's worth is concave in r, so it is at most a sum of *payoffs* of the same form, one
for each of its cells. Where a cell is reached only together with earlier ones, as a facility's
levels of service are, the cap λκ is less what those have lost already. With outages, the weights
are sure, and Δ is 0. Curves count at their running maxima from 0 up, so no payoff is below 0.

**The cut.** Let F be the concave hull of a cell's payoff as a function of its exposure. Take a line
c + σz that touches F at z*. Then for any hazards h,

    F(Σ h) ≤ c + Σ φ(h),   where φ(h) is σh up to z*, and F(h) − c beyond.

For if the largest hazard is beyond z*, each of the others adds at most φ(h) to what that one gives.
The hull is taken of the payoff and not of the curve, since an S-shape's own hull would pass the
kink far too soon.

**A range of prices.** The sum of the targets' worths never falls as λ rises, and never rises faster
than λ does. So with any price p in the range, it is at most max(1, λ / p) times the sum at p. That
factor is convex, and its chord over the range gives a line in λ.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.tolerances import CONTRADICTION
from ...base.work import OVERHEAD, count_work
from ...core.cuts import broken_lines
from ...core.influence import valuing
from ...core.influence.hazard_table import HazardTable, hazard_table, last_levels
from ...core.master.part import joined_curves
from ...sets.combined.cell_attacks import CellAttacks
from . import cell_kernels
from .cell_kernels import Cuts, Payoffs
from .kernels import WORTH
from .options import Listed, Options
from .terms import CANCELLATION, Lines, Term

# The work for each edge at one amount, for each corner of a hull that is built or cut, for each
# cell in a cut, and for each listed option.
_EDGE_WORK = 6
_HULL_WORK = 10
_CORNER_WORK = 1
_CELL_WORK = 25
_OPTION_WORK = 30


class CellTerm(Term):
    """`value_size` is about the worst case of the plans that matter."""

    def __init__(
        self, attacks: CellAttacks, places: Ints, options: Options, value_size: float
    ) -> None:
        has_falls = attacks.demand is not None
        super().__init__(places, options, attacks.gamma, not has_falls, has_falls)
        self._attacks = attacks
        self._value_size = value_size
        form = attacks.cells.part.form

        anchors = self._on_own_sources(self._anchors)
        self._working = hazard_table(form, anchors)
        self._failing = None
        if attacks.cells.all_failed is not None:
            self._failing = hazard_table(attacks.cells.all_failed, anchors)
        # A tangent holds only from a source's last level on.
        last_level = np.where(places >= 0, last_levels(form)[places], 0.0)
        last_level = np.minimum(last_level, self._most_units)
        self.least_depth = 1 + (self._anchors < last_level[:, None]).sum(axis=1)

        self._most_exposure = valuing.exposures(form, self._on_own_sources(self._most_units))
        cells = len(form.weight)
        if attacks.has_only_sure_edges:
            self._broken_lines = broken_lines.above_sure_edges(cells)
        else:
            curves = joined_curves([attacks.cells.part])
            self._broken_lines = broken_lines.above(curves, self._most_exposure)
        self._hulls = cell_kernels.room_for_hulls(self._broken_lines)
        self._cuts = Cuts(np.zeros(cells), np.zeros(cells), np.zeros(cells, np.int64))

        self._write_hulls(form.weight, np.zeros(cells), np.zeros(cells))
        self._most_of_cell = self._hulls.y[self._hulls.start[1:] - 1]
        self._hulls_price = np.nan

    def _on_own_sources(self, by_source: Array) -> Floats:
        is_own = self._places >= 0
        own = np.zeros((np.count_nonzero(is_own), *by_source.shape[1:]))
        own[self._places[is_own]] = by_source[is_own]
        return own

    # Prices.

    def _most_reach(self) -> Floats:
        """Per target, where the weights are unsure."""
        attacks = self._attacks
        assert attacks.demand is not None and attacks.cells.target is not None
        targets = len(attacks.demand.lowest)
        return np.bincount(attacks.cells.target, self._most_of_cell, targets).astype(np.float64)

    @property
    def highest_price(self) -> float:
        demand = self._attacks.demand
        if demand is None:
            return float(self._most_of_cell.sum()) / self.gamma
        reach = self._most_reach()
        penalty, _ = demand.constraint()
        # Beyond the first, no fall pays. Beyond the second, the priced value is below 0.
        no_fall_pays = float(((demand.highest - demand.lowest) * reach / penalty).max())
        return min(no_fall_pays, float(demand.highest @ reach) / self.gamma)

    def lowest_price(self, value: float) -> float:
        demand = self._attacks.demand
        if demand is None:
            return 0.0
        reach = self._most_reach()
        penalty, _ = demand.constraint()
        slope = float(penalty.sum()) - self.gamma
        if slope <= 0:
            return 0.0
        rounding = CONTRADICTION * float(demand.highest @ reach)
        lacking = value - float(demand.lowest @ reach) - rounding
        return min(max(lacking, 0.0) / slope, self.highest_price)

    # The bound.

    def lines(self, pivot: Floats, low: float, high: float, options: Listed, depth: Ints) -> Lines:
        count_work(2 * OVERHEAD + _OPTION_WORK * len(options.source))
        if self._failing is not None:
            constant = self._cut(pivot)
            self._fill(self._worths, self._working, depth)
            self._fill(self._failed_worths, self._failing, depth)
            most_worth = float(self._worths[WORTH].max(axis=1).sum())
            return self._lines_by_source(constant + CANCELLATION * most_worth, options)

        price = self._price_for(low, high)
        self._price_the_hulls(price)
        constant = self._cut(pivot)
        self._fill(self._worths, self._working, depth)
        worth = self._tangents(self._worths, options, options.units)
        # The chord of max(1, λ / price) is at_zero + per_price · λ.
        per_price = (high / price - 1) / (high - low) if high > price else 0.0
        at_zero = 1 - per_price * low
        lines = Lines.always_attacked(
            constant=at_zero * constant + CANCELLATION * self.gamma * high,
            slope=per_price * constant - self.gamma,
            attacked=at_zero * worth,
            penalty=per_price * worth,
        )
        return lines._replace(range_gap=self.gamma * (price - low))

    def _price_for(self, low: float, high: float) -> float:
        """The one that makes a good plan's bound the same at both ends of the range."""
        gross = self._value_size + self.gamma * (low + high) / 2
        return min(max(high * gross / (gross + self.gamma * (high - low)), low), high)

    def _price_the_hulls(self, price: float) -> None:
        if price == self._hulls_price:
            return
        self._hulls_price = price
        attacks = self._attacks
        demand = attacks.demand
        assert demand is not None and attacks.reach_below is not None
        target = attacks.cells.target
        size = attacks.cells.part.form.weight
        fall = (demand.highest - demand.lowest)[target]
        penalty, _ = demand.constraint()
        cap = np.maximum(price * penalty[target] - fall * attacks.reach_below, 0.0)
        self._write_hulls(demand.lowest[target] * size, fall * size, cap)

    def _write_hulls(self, steady: Floats, falling: Floats, cap: Floats) -> None:
        payoffs = Payoffs(steady, falling, cap, self._most_exposure)
        cell_kernels.write_hulls(self._broken_lines, payoffs, self._hulls)
        count_work(OVERHEAD + _HULL_WORK * len(self._hulls.x))

    def _cut(self, pivot: Floats) -> float:
        """Set each cell's cut, and return the sum of their constants."""
        cell_kernels.write_cuts(self._hulls, pivot, self._cuts)
        count_work(_CELL_WORK * len(pivot) + _CORNER_WORK * int(self._hulls.start[-1]))
        return float(self._cuts.constant.sum())

    def _fill(self, worths: Floats, table: HazardTable, depth: Ints) -> None:
        cell_kernels.fill_worths(table, self._hulls, self._cuts, self._places, depth, worths)
        count_work(_EDGE_WORK * float(self._on_own_sources(depth) @ np.diff(table.start)))

    # Choosing pivots, which affects only how tight the bound is.

    def first_pivots(self, price: float) -> Floats:
        return np.zeros(len(self._most_exposure))

    def coverage(self, options: Listed, taken: Floats, lines: Lines) -> Floats:
        bought = self._bought(options, taken)
        places = self._places[options.source[bought]]
        anchors = options.column[bought] - 1
        touching = self._hulls.x[self._cuts.corner]
        covered = np.zeros(len(touching))
        working = taken[bought]
        if self._failing is not None:
            failing = self._failing_shares(working, lines.loss[bought])
            working = working - failing
            cell_kernels.add_coverage(self._failing, touching, places, anchors, failing, covered)
        cell_kernels.add_coverage(self._working, touching, places, anchors, working, covered)
        count_work(OVERHEAD + _EDGE_WORK * float(np.diff(self._working.start)[places].sum()))
        return covered
