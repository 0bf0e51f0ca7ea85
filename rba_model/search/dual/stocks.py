"""A bound for S-shapes over time, where each channel's past is one number: its stock.

With a price on the budget and on each rule, the channels part ways. A channel's cost is linear in
its stocks, so its best calendar is a dynamic programme on cells of them. A cell is given its curves
at its top and its cost at the cheaper end, which makes the bound valid. The prices come from a
linear programme over the calendars found so far (Dantzig and Wolfe 1960).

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
from ..primal.restarts import Restarts
from ..primal.rounding import score_rounded
from ..state import Search
from ..steps import as_step

_MOST_CELLS, _FEWEST_CELLS, _HEIGHTS = 4_000, 400, 30_000_000
_ROUNDS, _CLIMBS = 60, 6
# Cells are finest near 0, where curves are steep, and the top is the whole budget in one period.
_SPACING = 2.5
_ALIKE = 1e-11


class Stocks(NamedTuple):
    """stock_s = x_s + carry_s · the stock of source s − 1, and a target's exposure is its `scale`
    times the stock of its source."""

    carry: Floats
    source: Ints
    scale: Floats

    def under(self, x: Floats) -> Floats:
        stock = x.copy()
        for s in np.flatnonzero(self.carry).tolist():
            stock[s] += self.carry[s] * stock[s - 1]
        return stock


def stocks_of(search: Search) -> Stocks | None:
    found = forms.linear_hazards(search.scenarios.form)
    if found is None:
        return None
    found[0].eliminate_zeros()
    columns = sp.csc_array(found[0])
    columns.sort_indices()
    sizes, target = np.diff(columns.indptr), owners(columns.indptr)
    if not columns.nnz:
        return None
    last = np.maximum(columns.indptr[1:] - 1, 0)
    source, scale = columns.indices[last].astype(np.int64), columns.data[last] * (sizes > 0)
    inner = np.flatnonzero(target[1:] == target[:-1])
    later, ratio = columns.indices[inner + 1], columns.data[inner] / columns.data[inner + 1]
    carry = np.zeros(columns.shape[0])
    carry[later] = ratio
    first = columns.indices[columns.indptr[:-1][sizes > 0]]
    geometric = (
        (later == columns.indices[inner] + 1).all()
        and np.allclose(carry[later], ratio, rtol=_ALIKE / sizes.max(), atol=0)
        and not carry[first].any()
    )
    return Stocks(carry, source, scale) if geometric else None


@kernel
def _best_calendars(
    heights: Floats, ends: Floats, carry: Floats, price: Floats, lower: Floats, upper: Floats
) -> tuple[float, Ints]:
    """The most of Σ heights − price · stock, and each source's cell. Cell i runs from ends[i − 1]
    to ends[i], and cell 0 is the least stock alone."""
    sources, cells = heights.shape
    best, came = np.empty((sources, cells)), np.zeros((sources, cells), np.int64)
    window, chosen, total = np.empty(cells, np.int64), np.empty(sources, np.int64), 0.0
    for s in range(sources):
        front = back = entering = 0
        for i in range(cells):
            bottom, top = ends[s, max(i - 1, 0)], ends[s, i]
            best[s, i] = heights[s, i] - price[s] * (bottom if price[s] > 0 else top)
            if not carry[s]:
                continue
            # The cells before that can lead here are a sliding window.
            most, least = top * (1 + 1e-10) - lower[s], bottom * (1 - 1e-10) - upper[s]
            while entering < cells and carry[s] * ends[s - 1, max(entering - 1, 0)] <= most:
                while back > front and best[s - 1, window[back - 1]] <= best[s - 1, entering]:
                    back -= 1
                window[back], back, entering = entering, back + 1, entering + 1
            while back > front and carry[s] * ends[s - 1, window[front]] < least:
                front += 1
            came[s, i] = window[front] if back > front else 0
            best[s, i] += best[s - 1, came[s, i]] if back > front else -np.inf
    for s in range(sources - 1, -1, -1):
        if s + 1 < sources and carry[s + 1]:
            chosen[s] = came[s + 1, chosen[s + 1]]
        else:
            chosen[s] = best[s].argmax()
            total += best[s, chosen[s]]
    return total, chosen


class _Calendars:
    def __init__(self, search: Search, stocks: Stocks, cells: int) -> None:
        self._search, self._stocks = search, stocks
        feasible, scenarios = search.feasible_set, search.scenarios
        self.channel = np.cumsum(stocks.carry == 0) - 1
        low, high = stocks.under(feasible.lower), stocks.under(feasible.upper)
        if feasible.cost.min() > 0 and stocks.carry.max() <= 1:
            spare = feasible.budget - dot(feasible.cost, feasible.lower)
            cheapest = np.full(self.channel[-1] + 1, np.inf)
            np.minimum.at(cheapest, self.channel, feasible.cost)
            high = np.minimum(high, low + max(spare, 0) * (1 + 1e-9) / cheapest[self.channel])
        self._ends = low[:, None] + np.outer(high - low, np.linspace(0, 1, cells) ** _SPACING)
        form, curves = scenarios.form, scenarios.curves
        assert curves
        self._heights = np.zeros((scenarios.count, len(low), cells))
        for t, k in enumerate(owners(form.target_start).tolist()):
            s, shapes = stocks.source[t], curves.shapes._replace(of=np.full(cells, curves.of[t]))
            z = self._ends[s] * (stocks.scale[t] * (1 + _ALIKE))
            self._heights[k, s] += form.weight[t] * tabulated_heights(shapes, z)
        # Rules on use are left out, and so are the side constraints that they enter.
        plain = feasible.without_rules(
            ~(feasible.indicators.rows != 0).any(axis=1)
            if feasible.indicators
            else np.ones(len(feasible.rows), bool)
        )
        rows = np.vstack([plain.cost, plain.rows, -plain.rows])
        limits = np.concatenate([[plain.budget], plain.row_upper, -plain.row_lower])
        self._rows, self._limits = rows[np.isfinite(limits)], limits[np.isfinite(limits)]
        self._limits += 2e-9 * np.abs(self._limits) + 2e-9 * np.abs(self._rows).max(axis=1)
        self.plans: list[Floats] = []
        self._columns: list[Floats] = []

    def _on_stocks(self, on_units: Floats) -> Floats:
        later = np.roll(on_units * self._stocks.carry, -1, axis=-1)
        return on_units - later

    def priced(self, shares: Floats, tolls: Floats) -> float:
        """The bound at these prices. Keeps each channel's best calendar."""
        search, feasible, carry = self._search, self._search.feasible_set, self._stocks.carry
        price = self._on_stocks(tolls @ self._rows + search.goal.hurdle * feasible.cost)
        heights = np.zeros(self._ends.shape)
        for k in np.flatnonzero(shares).tolist():
            heights += shares[k] * self._heights[k]
        total, cell = _best_calendars(
            heights, self._ends, carry, price, feasible.lower, feasible.upper
        )
        each = np.arange(len(cell))
        stock = self._ends[each, np.where(price > 0, np.maximum(cell - 1, 0), cell)]
        uses = self._on_stocks(np.vstack([self._rows, feasible.cost])) * stock
        by_source = np.vstack([self._heights[:, each, cell], uses])
        self._columns.append(np.add.reduceat(by_source, np.flatnonzero(carry == 0), axis=1))
        self.plans.append(
            np.clip(stock - carry * np.roll(stock, 1), feasible.lower, feasible.upper)
        )
        paid = float(tolls @ self._limits)
        bound = total + paid + float(shares @ search.scenarios.form.base)
        return bound + CONTRADICTION * (abs(total) + abs(paid))

    def mixture(self, dearest: float) -> tuple[float, Floats, Floats, Floats] | None:
        """The best mixture of the calendars: its objective, the prices that prove it best, and its
        weights, by round and channel. A rule may be broken at the price `dearest`."""
        search, columns = self._search, np.hstack(self._columns)
        count, rules, channels = search.scenarios.count, len(self._limits), self.channel[-1] + 1
        tail, size = search.scenarios.tail, columns.shape[1]
        most = tail.probabilities / tail.share if tail else np.ones(count)
        # The columns are the calendars, the tail's edge, its shortfalls and the rules' breaches.
        found = optimize.linprog(
            np.concatenate([search.goal.hurdle * columns[-1], [-1], most, np.full(rules, dearest)]),
            sp.bmat(
                [
                    [-columns[:count], np.ones((count, 1)), -sp.eye(count), None],
                    [columns[count:-1], None, None, -sp.eye(rules)],
                ]
            ),
            np.append(search.scenarios.form.base, self._limits),
            sp.hstack(
                [*[sp.eye(channels)] * len(self.plans), sp.csr_array((channels, 1 + count + rules))]
            ),
            np.ones(channels),
            [(0, None)] * size + [(None, None)] + [(0, None)] * (count + rules),
        )
        if not found.success:
            return None
        shares, tolls = np.split(np.maximum(-found.ineqlin.marginals, 0.0), [count])
        shares = np.minimum(shares, most)
        if (lacking := 1 - shares.sum()) > 0:  # only a mixture that the objective allows bounds it
            shares += (most - shares) * lacking / max((most - shares).sum(), lacking)
        return (
            -found.fun,
            shares / max(shares.sum(), 1),
            tolls,
            found.x[:size].reshape(-1, channels),
        )

    @property
    def rules(self) -> int:
        return len(self._limits)


def _cells(search: Search) -> int:
    return min(_MOST_CELLS, _HEIGHTS // (len(search.scenarios.form.weight) + 1))


def _has_stocks(search: Search) -> bool:
    scenarios, feasible = search.scenarios, search.feasible_set
    shipped = scenarios.s_shaped and scenarios.curves and not scenarios.curves.own
    bounded = np.isfinite(feasible.upper).all() and np.isfinite(feasible.budget)
    usable = search.level is None and shipped and bounded and _cells(search) >= _FEWEST_CELLS
    return bool(usable and (found := search.kept(stocks_of)) and found.carry.any())


@as_step("stocks", when=_has_stocks, once=True)
def stock_calendars(search: Search, effort: float) -> None:
    stocks, feasible = search.kept(stocks_of), search.feasible_set
    assert stocks
    calendars, count = _Calendars(search, stocks, _cells(search)), search.scenarios.count
    typical = abs(search.scenarios.score(search.scenarios.values(feasible.tidied(feasible.upper))))
    rate, tail = (typical or 1.0) / (feasible.budget or 1.0), search.scenarios.tail
    shares = tail.probabilities if tail else np.full(count, 1 / count)
    bound, found = np.inf, None
    for factor in (0.3, 1.0, 3.0, 100.0):
        bound = min(bound, calendars.priced(shares, factor * rate * np.eye(calendars.rules)[0]))
    for _ in range(_ROUNDS):
        search.tighten(bound)
        if search.done or not (found := calendars.mixture(1e3 * rate * feasible.cost.max())):
            break
        if bound - found[0] <= 1e-4 * abs(bound):
            break
        bound = min(bound, calendars.priced(*found[1:3]))
    for _ in range(_CLIMBS if found else 0):
        if search.done or not found:
            return
        weights = np.maximum(found[3], 0) + 1e-9
        drawn = np.array([search.rng.choice(len(w), p=w / w.sum()) for w in weights.T])
        x = np.array(calendars.plans)[drawn[calendars.channel], np.arange(len(feasible.cost))]
        if search.integer:
            score_rounded(search, feasible.tidied(np.rint(x)))
        else:
            search.kept(Restarts).climb_from(x)
