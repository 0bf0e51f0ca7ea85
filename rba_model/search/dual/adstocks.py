"""A bound for S-shapes over time, where each channel's past is one number: its adstock.

A source is one channel in one period, and a channel's units over all periods are its *calendar*.
Take any mixture of the scenarios that the objective allows, and any non-negative tolls on the
budget and the rules. By weak duality, no plan beats the most of the mixture plus the tolls times
the slacks, and that sum falls apart by channel. A channel's cost is linear in its adstocks, so its
best calendar is a dynamic programme on cells of them. A cell is given its curves' height at its top
and its cost at the cheaper end, so no real calendar does better, and the bound is valid.

The prices come from a linear programme over the calendars found so far (Dantzig and Wolfe 1960).

>>> import numpy as np, rba_model as rba
>>> weeks = rba.Response(np.eye(3), rba.curves.Hill(5, 3)).over_time(6, carry=0.5)
>>> round(rba.Problem(weeks, 30, integer=False).solve().value, 2)
5.49
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import optimize

from ...base.arrays import Floats, Ints, dot, owners
from ...base.jit import kernel
from ...base.tolerances import CONTRADICTION
from ...core.curves.shipped import tabulated_heights
from ...core.influence import form as forms
from ...core.limits.feasible_set import FeasibleSet
from ..primal.restarts import Restarts
from ..primal.rounding import score_rounded
from ..state import Search
from ..steps import as_step

# The table of heights is limited in size, and with too few cells the bound would be loose.
_MOST_HEIGHTS = 30_000_000
_MOST_CELLS = 4_000
_FEWEST_CELLS = 400
# Cells are finest near 0, where curves are steep, and the top is the whole budget in one period.
_SPACING = 2.5

# Exposures within this share of a geometric decay count as one, and are raised by it to be safe.
_ALIKE = 1e-11
# Rounding must not cut off a feasible plan, so cells, the budget and rules get these shares more.
_CELL_PADDING = 1e-10
_BUDGET_PADDING = 1e-9
_RULE_PADDING = 2e-9

# The first prices on the budget, and that of breaking a rule, as multiples of a typical return.
_FIRST_PRICES = (0.3, 1.0, 3.0, 100.0)
_BREACH_PRICE = 1e3
# Column generation ends after so many rounds, or once the mixture is this close to the bound.
_ROUNDS = 60
_CONVERGED = 1e-4
# So many plans are drawn from the last mixture.
_DRAWN_PLANS = 6


class Adstocks(NamedTuple):
    """adstock[s] = x[s] + carry[s] · adstock[s − 1], and a target's exposure is its `scale` times
    the adstock of its source. A channel begins at each source whose carry is 0."""

    carry: Floats  # (sources,)
    source: Ints  # (targets,)
    scale: Floats  # (targets,)

    def under(self, x: Floats) -> Floats:
        adstock = x.copy()
        for s in np.flatnonzero(self.carry).tolist():
            adstock[s] += self.carry[s] * adstock[s - 1]
        return adstock


def adstocks_of(search: Search) -> Adstocks | None:
    """Recover the carry from the edges. None unless it is geometric and all targets share it."""
    linear = forms.linear_hazards(search.scenarios.form)
    if linear is None:
        return None
    hazards, _ = linear
    hazards.eliminate_zeros()
    by_target = sp.csc_array(hazards)
    by_target.sort_indices()
    if not by_target.nnz:
        return None
    edge_source = by_target.indices
    edge_target = owners(by_target.indptr)
    edge_counts = np.diff(by_target.indptr)
    has_edges = edge_counts > 0

    # A target's last edge comes from its own period, and so has not decayed.
    last_edge = np.maximum(by_target.indptr[1:] - 1, 0)
    source = edge_source[last_edge].astype(np.int64)
    scale = np.where(has_edges, by_target.data[last_edge], 0.0)

    # Each other edge, over the next one to the same target, gives the carry into the later source.
    earlier_edge = np.flatnonzero(edge_target[1:] == edge_target[:-1])
    later_source = edge_source[earlier_edge + 1]
    ratio = by_target.data[earlier_edge] / by_target.data[earlier_edge + 1]
    carry = np.zeros(by_target.shape[0])
    carry[later_source] = ratio

    first_source = edge_source[by_target.indptr[:-1][has_edges]]
    are_consecutive = (later_source == edge_source[earlier_edge] + 1).all()
    targets_agree = np.allclose(carry[later_source], ratio, rtol=_ALIKE / edge_counts.max(), atol=0)
    is_truncated = carry[first_source].any()
    if are_consecutive and targets_agree and not is_truncated:
        return Adstocks(carry, source, scale)
    return None


@kernel
def _best_calendars(
    heights: Floats, ends: Floats, carry: Floats, price: Floats, lower: Floats, upper: Floats
) -> tuple[float, Ints]:
    """The most of Σ heights − price · adstock, and each source's cell there.

    `heights` and `ends` are (sources, cells), and the others are (sources,). Cell i runs from
    ends[i − 1] to ends[i], and cell 0 is the least adstock alone.
    """
    sources, cells = heights.shape
    best = np.empty((sources, cells))  # of a calendar that ends at this source, in this cell
    previous_cell = np.zeros((sources, cells), np.int64)
    # The cells that can lead to cell i are a range that slides up with i. Those of them that may
    # yet be the best are window[front:back], by falling value.
    window = np.empty(cells, np.int64)
    for s in range(sources):
        front = 0
        back = 0
        entering = 0
        for i in range(cells):
            bottom = ends[s, max(i - 1, 0)]
            top = ends[s, i]
            cheaper_end = bottom if price[s] > 0 else top
            best[s, i] = heights[s, i] - price[s] * cheaper_end
            if not carry[s]:
                continue
            most_carried = top * (1 + _CELL_PADDING) - lower[s]
            least_carried = bottom * (1 - _CELL_PADDING) - upper[s]
            while entering < cells and carry[s] * ends[s - 1, max(entering - 1, 0)] <= most_carried:
                while back > front and best[s - 1, window[back - 1]] <= best[s - 1, entering]:
                    back -= 1
                window[back] = entering
                back += 1
                entering += 1
            while back > front and carry[s] * ends[s - 1, window[front]] < least_carried:
                front += 1
            if back > front:
                previous_cell[s, i] = window[front]
                best[s, i] += best[s - 1, window[front]]
            else:
                best[s, i] = -np.inf

    chosen = np.empty(sources, np.int64)
    total = 0.0
    for s in range(sources - 1, -1, -1):
        if s + 1 < sources and carry[s + 1]:
            chosen[s] = previous_cell[s + 1, chosen[s + 1]]
        else:  # a channel's last period
            chosen[s] = best[s].argmax()
            total += best[s, chosen[s]]
    return total, chosen


def _cell_ends(feasible: FeasibleSet, adstocks: Adstocks, channel: Ints, cells: int) -> Floats:
    """(sources, cells): a grid over all the adstocks that a feasible plan can have."""
    low = adstocks.under(feasible.lower)
    high = adstocks.under(feasible.upper)
    if feasible.cost.min() > 0 and adstocks.carry.max() <= 1:
        # An adstock rises by no more than the units that the spare budget buys in its channel.
        spare = max(feasible.budget - dot(feasible.cost, feasible.lower), 0)
        cheapest = np.full(channel[-1] + 1, np.inf)
        np.minimum.at(cheapest, channel, feasible.cost)
        high = np.minimum(high, low + spare * (1 + _BUDGET_PADDING) / cheapest[channel])
    ends: Floats = low[:, None] + np.outer(high - low, np.linspace(0, 1, cells) ** _SPACING)
    return ends


def _cell_heights(search: Search, adstocks: Adstocks, ends: Floats) -> Floats:
    """(scenarios, sources, cells): what a source's targets are worth at the top of each cell."""
    form = search.scenarios.form
    curves = search.scenarios.curves
    assert curves
    sources, cells = ends.shape
    heights = np.zeros((search.scenarios.count, sources, cells))
    for target, scenario in enumerate(owners(form.target_start).tolist()):
        source = adstocks.source[target]
        shapes = curves.shapes._replace(of=np.full(cells, curves.of[target]))
        exposures = ends[source] * (adstocks.scale[target] * (1 + _ALIKE))
        heights[scenario, source] += form.weight[target] * tabulated_heights(shapes, exposures)
    return heights


def _priced_rules(feasible: FeasibleSet) -> tuple[Floats, Floats]:
    """The rows and limits of rows · x ≤ limits, with the budget first.

    Rules on use are left out, and so are the side constraints that they enter. That only allows
    more plans.
    """
    if feasible.indicators:
        on_units_only = ~(feasible.indicators.rows != 0).any(axis=1)
    else:
        on_units_only = np.ones(len(feasible.rows), bool)
    plain = feasible.without_rules(on_units_only)
    rows = np.vstack([plain.cost, plain.rows, -plain.rows])
    limits = np.concatenate([[plain.budget], plain.row_upper, -plain.row_lower])
    is_finite = np.isfinite(limits)
    rows = rows[is_finite]
    limits = limits[is_finite]
    limits += _RULE_PADDING * np.abs(limits) + _RULE_PADDING * np.abs(rows).max(axis=1)
    return rows, limits


class _Mixture(NamedTuple):
    """The best mixture of the calendars so far, and the prices that prove it best among them."""

    objective: float
    shares: Floats  # (scenarios,)
    tolls: Floats  # (rules,)
    weights: Floats  # (rounds, channels)


class _Calendars:
    """The columns of the Dantzig–Wolfe master. Each round adds one calendar for every channel."""

    def __init__(self, search: Search, adstocks: Adstocks, cells: int) -> None:
        self._search = search
        self._carry = adstocks.carry
        self._channel = np.cumsum(adstocks.carry == 0) - 1  # of each source
        self._ends = _cell_ends(search.feasible_set, adstocks, self._channel, cells)
        self._heights = _cell_heights(search, adstocks, self._ends)
        self._rows, self._limits = _priced_rules(search.feasible_set)
        # For each round: its units, and (scenarios + rules + 1, channels), which holds each
        # calendar's values, its use of each rule and its cost.
        self._plans: list[Floats] = []
        self._columns: list[Floats] = []

    @property
    def rules(self) -> int:
        return len(self._limits)

    def _on_adstocks(self, on_units: Floats) -> Floats:
        """Rewrite coefficients by x[s] = adstock[s] − carry[s] · adstock[s − 1]."""
        saved_later = np.roll(on_units * self._carry, -1, axis=-1)
        return on_units - saved_later

    def priced(self, shares: Floats, tolls: Floats) -> float:
        """The bound at these prices. Keeps each channel's best calendar."""
        search = self._search
        feasible = search.feasible_set
        price = self._on_adstocks(tolls @ self._rows + search.goal.hurdle * feasible.cost)
        heights = np.zeros(self._ends.shape)
        for scenario in np.flatnonzero(shares).tolist():
            heights += shares[scenario] * self._heights[scenario]
        total, cell = _best_calendars(
            heights, self._ends, self._carry, price, feasible.lower, feasible.upper
        )
        self._keep(cell, price)
        limits_worth = float(tolls @ self._limits)
        bound = total + limits_worth + float(shares @ search.scenarios.form.base)
        return bound + CONTRADICTION * (abs(total) + abs(limits_worth))

    def _keep(self, cell: Ints, price: Floats) -> None:
        """Add the calendars through these cells, each of which costs what its cheaper end does."""
        feasible = self._search.feasible_set
        sources = np.arange(len(cell))
        cheaper_end = np.where(price > 0, np.maximum(cell - 1, 0), cell)
        adstock = self._ends[sources, cheaper_end]
        uses = self._on_adstocks(np.vstack([self._rows, feasible.cost])) * adstock
        by_source = np.vstack([self._heights[:, sources, cell], uses])
        channel_starts = np.flatnonzero(self._carry == 0)
        self._columns.append(np.add.reduceat(by_source, channel_starts, axis=1))
        units = adstock - self._carry * np.roll(adstock, 1)
        self._plans.append(np.clip(units, feasible.lower, feasible.upper))

    def mixture(self, breach_price: float) -> _Mixture | None:
        """Solve the master. A rule may be broken at a price, so that some mixture is feasible.

        The objective is written as a tail's mean (Rockafellar and Uryasev 2000): a threshold, less
        each scenario's shortfall from it times the largest share that the scenario may have.
        """
        search = self._search
        scenarios = search.scenarios.count
        rules = self.rules
        channels = self._channel[-1] + 1
        columns = np.hstack(self._columns)
        calendars = columns.shape[1]
        values = columns[:scenarios]
        uses = columns[scenarios:-1]
        costs = columns[-1]
        tail = search.scenarios.tail
        most_shares = tail.probabilities / tail.share if tail else np.ones(scenarios)

        # The variables are the calendars' weights, the threshold, the shortfalls and the breaches.
        loss = [search.goal.hurdle * costs, [-1], most_shares, np.full(rules, breach_price)]
        scenario_rows = [-values, np.ones((scenarios, 1)), -sp.eye(scenarios), None]
        rule_rows = [uses, None, None, -sp.eye(rules)]
        convexity_rows = [sp.eye(channels) for _ in self._plans]
        convexity_rows.append(sp.csr_array((channels, 1 + scenarios + rules)))
        solution = optimize.linprog(
            c=np.concatenate(loss),
            A_ub=sp.bmat([scenario_rows, rule_rows]),
            b_ub=np.append(search.scenarios.form.base, self._limits),
            A_eq=sp.hstack(convexity_rows),
            b_eq=np.ones(channels),
            bounds=[(0, None)] * calendars + [(None, None)] + [(0, None)] * (scenarios + rules),
        )
        if not solution.success:
            return None
        duals = np.maximum(-solution.ineqlin.marginals, 0.0)
        return _Mixture(
            objective=-solution.fun,
            shares=_allowed_shares(duals[:scenarios], most_shares),
            tolls=duals[scenarios:],
            weights=solution.x[:calendars].reshape(-1, channels),
        )

    def drawn_plan(self, mixture: _Mixture) -> Floats:
        """The units of one calendar for each channel, drawn by its weight in the mixture."""
        rng = self._search.rng
        by_channel = (np.maximum(mixture.weights, 0) + 1e-9).T
        rounds = np.array([rng.choice(len(odds), p=odds / odds.sum()) for odds in by_channel])
        x: Floats = np.array(self._plans)[rounds[self._channel], np.arange(len(self._channel))]
        return x


def _allowed_shares(duals: Floats, most_shares: Floats) -> Floats:
    """Mend the solver's rounding, since only a mixture that the objective allows bounds it."""
    shares = np.minimum(duals, most_shares)
    lacking = 1 - shares.sum()
    if lacking > 0:
        room = most_shares - shares
        shares += room * lacking / max(room.sum(), lacking)
    allowed: Floats = shares / max(shares.sum(), 1)
    return allowed


def _generate_columns(search: Search, calendars: _Calendars) -> _Mixture | None:
    """Tighten the bound at each master's prices. Returns the last mixture, if it was solved."""
    scenarios = search.scenarios
    feasible = search.feasible_set
    typical_value = abs(scenarios.score(scenarios.values(feasible.tidied(feasible.upper))))
    typical_return = (typical_value or 1.0) / (feasible.budget or 1.0)
    if scenarios.tail:
        shares = scenarios.tail.probabilities
    else:
        shares = np.full(scenarios.count, 1 / scenarios.count)

    bound = np.inf
    for factor in _FIRST_PRICES:
        tolls = np.zeros(calendars.rules)
        tolls[0] = factor * typical_return
        bound = min(bound, calendars.priced(shares, tolls))

    mixture = None
    for _ in range(_ROUNDS):
        search.tighten(bound)
        if search.done:
            break
        mixture = calendars.mixture(_BREACH_PRICE * typical_return * feasible.cost.max())
        if mixture is None or bound - mixture.objective <= _CONVERGED * abs(bound):
            break
        bound = min(bound, calendars.priced(mixture.shares, mixture.tolls))
    return mixture


def _cells(search: Search) -> int:
    return min(_MOST_CELLS, _MOST_HEIGHTS // (len(search.scenarios.form.weight) + 1))


def _has_adstocks(search: Search) -> bool:
    """Whether shipped S-shapes act on adstocks that have a limit, and some of which carry over."""
    scenarios = search.scenarios
    feasible = search.feasible_set
    has_shipped_s_shapes = (
        scenarios.s_shaped and scenarios.curves and not scenarios.curves.user_curves
    )
    is_bounded = np.isfinite(feasible.upper).all() and np.isfinite(feasible.budget)
    if search.level is not None or not has_shipped_s_shapes or not is_bounded:
        return False
    if _cells(search) < _FEWEST_CELLS:
        return False
    adstocks = search.kept(adstocks_of)
    return adstocks is not None and bool(adstocks.carry.any())


@as_step("stocks", when=_has_adstocks, once=True)
def adstock_calendars(search: Search, effort: float) -> None:
    """Prove the bound, and then make plans from the calendars behind it."""
    adstocks = search.kept(adstocks_of)
    assert adstocks
    calendars = _Calendars(search, adstocks, _cells(search))
    mixture = _generate_columns(search, calendars)
    if mixture is None:
        return
    for _ in range(_DRAWN_PLANS):
        if search.done:
            return
        x = calendars.drawn_plan(mixture)
        if search.integer:
            score_rounded(search, search.feasible_set.tidied(np.rint(x)))
        else:
            search.kept(Restarts).climb_from(x)
