"""The bound on one node of the tree, and the steps that tighten it.

A node holds the plans whose options lie in given ranges, and whose prices lie in a given box. One
*pass* bounds them all: it makes each term's `Lines` from the node's pivots, adds the floors and the
side constraints with the node's multipliers, and takes the planner's highest reply in the box.

An *option* is an amount of one source, and a *price* is the multiplier on an adversary's budget. A
*pivot* picks a target's cut. A source's *depth* counts the amounts at which it has a tangent.

The bound is valid for any finite pivots and multipliers that are not negative, and for any depths.
So `Lagrangian.tuned` is only a heuristic. It takes a few subgradient steps, and keeps the lowest
bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.tolerances import FLOOR_TOLERANCE, LEVEL_TOLERANCE
from ...base.work import OVERHEAD, count_work
from ...core.limits.feasible_set import FeasibleSet
from ...sets.combined.cell_attacks import MOST_LEVELS, CellAttacks
from ...sets.separation.attacks import Attacks
from ..state import Search
from .cell_term import CellTerm
from .options import Listed, listed, options_of
from .priced import PricedTerm
from .replies import Planner, PriceBox, PricedReply
from .terms import Lines, Term

# Each floor doubles the work of a pass. Leaving one out can only loosen the bound.
_MOST_FLOORS = 2
# The budget and the side constraints get these shares more, since a feasible plan may miss them by
# rounding or by a solver's tolerance.
_BUDGET_PADDING = 1e-12
_ROW_PADDING = 1e-8
# A target is heavy if its weight is above this share of its term's size.
_HEAVY = 0.005

# A node's passes end early if its box of prices accounts for this share of what its bound must
# lose, since it will then be split anyway.
_TOO_WIDE_TO_TUNE = 0.5

# A step changes a pivot or a multiplier by step size · direction · (offset + its present value).
# The offset lets it leave 0.
FIRST_STEP_SIZE = 0.18
LEAST_STEP_SIZE = FIRST_STEP_SIZE / 12
_STEP_OFFSET = 0.5
_LEAST_DIRECTION = -1
_MOST_DIRECTION = 2
_SHRINK_AFTER_OVERSHOOT = 0.7

# A source is valued at more anchors once it would be bought at this share of the marginal return.
_CONTENDER = 0.9
# A free option's return is all but infinite, and is cut to this so that it can multiply a cost.
_HIGHEST_RETURN = 1e200


class _Pace(NamedTuple):
    """How a node is tuned."""

    passes: int  # at most, before the next node is chosen
    averaging: float  # the weight of the newest subgradient in their running mean
    # Steps are too long while a pass is above the lowest by this share of what the bound must lose.
    overshoot: float


_USUAL_PACE = _Pace(8, 0.3, math.inf)
# Where weights fall, a pivot has its target's whole kink to cross, and needs a longer run. At a
# high price the kinks lie far out, where the first step size throws the pivots about.
_PACE_WITH_FALLS = _Pace(24, 0.15, 0.2)


@dataclass(frozen=True)
class Node:
    """The plans with options from `first` to `last`, and with their prices in a box."""

    bound: float  # on the objective as a gain, so for a cover it is minus a cost
    prices: PriceBox
    first: Ints  # per source
    last: Ints

    # The rest is where the next pass starts from.
    depth: Ints  # per source: at how many anchors it is valued
    pivots: list[Floats]  # per term, for each target
    multipliers: Floats  # per floor and then per side constraint, in shares of the value's size
    step_size: float = FIRST_STEP_SIZE
    # The part of the bound that is due to duality gaps, and that no branching takes away.
    duality_gap: float = 0.0
    # 2 × sources: each source's mean units and mean use in the recent replies.
    mean_reply: Floats | None = None


@dataclass(frozen=True)
class Pass:
    """What one choice of pivots and multipliers shows."""

    multipliers: Floats  # those that were tried
    bound: float
    due_to_prices: float  # how far the bound is above that at the middle of the box
    duality_gap: float

    # The reply at the middle of the box, per source.
    chosen: Ints  # the larger of the options that it takes
    units: Floats
    use: Floats  # from 0 to 1

    # What the next pass should change.
    next_depth: Ints
    subgradients: list[Floats]  # which way each term's pivots should go, and last the multipliers


class Tuning(NamedTuple):
    """The outcome of a few passes on a node."""

    best: Node  # with the settings and the bound of the lowest pass, and the latest step size
    due_to_prices: float  # in that pass
    passes: list[Pass]


class _Rows(NamedTuple):
    """The side constraints, as on_units @ x + on_use @ (x > 0) ≥ limits."""

    on_units: Floats  # rows × sources
    on_use: Floats  # rows × sources
    limits: Floats

    def surplus(self, units: Floats, use: Floats) -> Floats:
        return self.on_units @ units + self.on_use @ use - self.limits


def _scaled_rows(feasible: FeasibleSet, plan: Floats) -> _Rows:
    """A row for each finite limit, scaled to a size of 1 at this plan."""
    on_use = feasible.indicators.rows if feasible.indicators else np.zeros(feasible.rows.shape)
    limits = np.append(feasible.row_lower, -feasible.row_upper)
    is_finite = np.isfinite(limits)
    limits = limits[is_finite]
    on_units = np.vstack([feasible.rows, -feasible.rows])[is_finite]
    on_use = np.vstack([on_use, -on_use])[is_finite]
    sizes = np.abs(limits) + np.abs(on_units) @ plan + np.abs(on_use) @ (plan > 0)
    sizes[sizes == 0] = 1.0
    return _Rows(on_units / sizes[:, None], on_use / sizes[:, None], limits / sizes)


def _last_level(all_attacks: list[Attacks | CellAttacks]) -> float:
    """The units up to which each amount must be an option of its own; 0 if none need be."""
    on_cells = [attacks for attacks in all_attacks if isinstance(attacks, CellAttacks)]
    last_level = max((attacks.last_level for attacks in on_cells), default=0.0)
    in_levels = [attacks for attacks in on_cells if attacks.moves_only_in_levels]
    if last_level and len(in_levels) < len(all_attacks):  # the other hazards go on rising
        return MOST_LEVELS
    return last_level


class Lagrangian:
    """The problem with prices on the adversaries' budgets, and multipliers on the floors and the
    side constraints. `plan` is a typical one, by which cells, attacks and rows are sized."""

    def __init__(self, search: Search, plan: Floats) -> None:
        self._best = search.overall
        self._goal = search.overall.goal
        feasible = search.overall.feasible_set
        self.budget = feasible.budget * (1 + _BUDGET_PADDING)
        self._value_size = float(search.scenarios.values(plan).min()) or 1.0

        floors = [floor for floor in search.overall.binding_floors if floor.separation.has_attacks]
        floors = floors[:_MOST_FLOORS]
        self._levels = np.array([floor.level for floor in floors])
        all_attacks = [search.separation.attacks(plan)]
        all_places = [np.arange(len(plan))]
        for floor in floors:
            all_attacks.append(floor.separation.attacks(plan[floor.positions]))
            places = np.full(len(plan), -1)
            places[floor.positions] = np.arange(len(floor.positions))
            all_places.append(places)

        usual_units = float(plan[plan > 0].mean()) if plan.any() else 1.0
        self.options = options_of(feasible, usual_units, _last_level(all_attacks))
        sizes = [search.level or max(self._best.value, 0.0) or self._value_size, *self._levels]
        self.terms: list[Term] = []
        for attacks, places, size in zip(all_attacks, all_places, sizes):
            if isinstance(attacks, CellAttacks):
                self.terms.append(CellTerm(attacks, places, self.options, size))
            else:
                self.terms.append(PricedTerm(attacks, places, self.options, plan))
        self._by_source = np.array([term.by_source for term in self.terms])
        self._pace = _PACE_WITH_FALLS if self.terms[0].has_falls else _USUAL_PACE
        self._rows = _scaled_rows(feasible, plan)

    @property
    def has_floors(self) -> bool:
        return len(self._levels) > 0

    def root(self, start_from: Node | None = None) -> Node:
        """The node of all plans that matter. It may start from another node's settings."""
        prices = self._all_prices()
        if start_from is None:
            depth = np.max([term.least_depth for term in self.terms], axis=0)
            pivots = [term.first_pivots(price) for term, price in zip(self.terms, prices.middle)]
            multipliers = np.zeros(len(self._levels) + len(self._rows.limits))
        else:
            depth = start_from.depth
            pivots = start_from.pivots
            multipliers = start_from.multipliers
        return Node(
            bound=math.inf,
            prices=prices,
            first=self.options.first,
            last=self.options.last,
            depth=depth,
            pivots=pivots,
            multipliers=multipliers,
        )

    def _all_prices(self) -> PriceBox:
        """Those of all plans that keep the floors, and that beat the best plan or are covers."""
        if self._goal.level is None:
            least_value = self._best.objective  # a hurdle only takes value away
        else:
            least_value = self._goal.level * (1 - LEVEL_TOLERANCE)
        least_values = [least_value, *(self._levels * (1 - FLOOR_TOLERANCE))]
        low = [term.lowest_price(value) for term, value in zip(self.terms, least_values)]
        return PriceBox(np.array(low), np.array([term.highest_price for term in self.terms]))

    def freeze_heavy_pivots(self, node: Node) -> None:
        """Narrow the duality gaps. This changes the plans' prices, so it needs a new root."""
        sizes = [self._value_size, *self._levels]
        for term, pivot, size in zip(self.terms, node.pivots, sizes):
            term.freeze_pivots(pivot, heavier_than=_HEAVY * size)

    def widest_term(self, prices: PriceBox, multipliers: Floats) -> int:
        """The term whose range of prices moves the bound most, of those that the tree splits."""
        gammas = np.array([term.gamma for term in self.terms])
        effects = self._term_multipliers(multipliers) * gammas * prices.widths
        return int(np.where(self._by_source, -1.0, effects).argmax())

    # Tuning.

    def tuned(self, node: Node, excess_of: Callable[[float], float]) -> Tuning:
        """A few passes, with a step after each. `excess_of` says how far a bound must still fall
        for the node to be set aside."""
        trial = self._with_best_pivots(node)
        best = replace(node, bound=math.inf)
        due_to_prices = 0.0
        passes: list[Pass] = []
        means: list[Floats] = []  # of the recent subgradients
        while len(passes) < self._pace.passes:
            latest = self._pass(trial)
            passes.append(latest)
            if latest.bound < best.bound:
                best = replace(trial, bound=latest.bound, duality_gap=latest.duality_gap)
                due_to_prices = latest.due_to_prices
            excess = excess_of(min(best.bound, node.bound))
            if excess <= 0:
                break
            if len(passes) > 1 and due_to_prices > _TOO_WIDE_TO_TUNE * excess:
                break
            means = _running_means(means, latest.subgradients, self._pace.averaging)
            if latest.bound - best.bound > self._pace.overshoot * excess:
                step_size = max(_SHRINK_AFTER_OVERSHOOT * trial.step_size, LEAST_STEP_SIZE)
                trial = replace(trial, step_size=step_size)
            trial = _stepped(trial, latest, means)
        return Tuning(replace(best, step_size=trial.step_size), due_to_prices, passes)

    def _with_best_pivots(self, node: Node) -> Node:
        """Let the pivots jump to any that suit the recent replies better."""
        if node.mean_reply is None:
            return node
        units, use = node.mean_reply
        pivots = [
            term.best_pivots(pivot, price, units, use)
            for term, pivot, price in zip(self.terms, node.pivots, node.prices.middle)
        ]
        return replace(node, pivots=pivots)

    # One pass.

    def _pass(self, node: Node) -> Pass:
        count_work(3 * OVERHEAD)
        options = listed(self.options, node.first, node.last, node.depth)
        box = node.prices
        lines = [
            term.lines(pivot, low, high, options, node.depth)
            for term, pivot, low, high in zip(self.terms, node.pivots, box.low, box.high)
        ]
        planner = self._planner(node, options, lines)
        highest = planner.highest_reply(box, self._by_source)

        # That is the bound. The rest only guides the next step and the branching.
        if self._by_source.all():
            middle = highest
        else:
            middle = planner.reply_at(np.where(self._by_source, highest.prices, box.middle))
        taken = middle.reply.taken
        chosen = np.zeros(len(node.first), np.int64)
        chosen[options.source[taken > 0]] = options.option[taken > 0]
        units = np.bincount(options.source, taken * options.units).astype(np.float64)
        taken_if_used = np.where(options.option > 0, taken, 0.0)
        use = np.bincount(options.source, taken_if_used).astype(np.float64)

        # A pivot should rise if its target is covered more than once, and a multiplier if its
        # constraint is missed.
        on_pivots = [
            term.coverage(options, taken, term_lines) - 1
            for term, term_lines in zip(self.terms, lines)
        ]
        surplus = np.append(self._floor_surplus(lines, highest), self._rows.surplus(units, use))
        due_to_prices = 0.0
        if highest.bound > -math.inf:
            due_to_prices = highest.bound - middle.bound
            due_to_prices += self._in_the_bound([each.range_gap for each in lines], node, highest)
        return Pass(
            multipliers=node.multipliers,
            bound=highest.bound,
            due_to_prices=due_to_prices,
            duality_gap=self._in_the_bound([each.duality_gap for each in lines], node, highest),
            chosen=chosen,
            units=units,
            use=use,
            next_depth=self._next_depth(node, options, planner, highest),
            subgradients=[*on_pivots, -surplus],
        )

    def _term_multipliers(self, multipliers: Floats) -> Floats:
        """What multiplies each term's worst case in the Lagrangian."""
        on_floors = self._value_size * multipliers[: len(self._levels)]
        return np.append(1.0, on_floors / self._levels)

    def _planner(self, node: Node, options: Listed, lines: list[Lines]) -> Planner:
        """For value + Σ on_floors · (worst case / level − 1) + Σ on_rows · the row's surplus."""
        rows = self._rows
        on_floors, on_rows = np.split(self._value_size * node.multipliers, [len(self._levels)])
        bonus = (on_rows @ rows.on_units)[options.source] * options.units
        bonus += np.where(options.option > 0, (on_rows @ rows.on_use)[options.source], 0.0)
        constant = -float(on_floors.sum() + on_rows @ (rows.limits - _ROW_PADDING))
        on_terms = self._term_multipliers(node.multipliers)
        return Planner(self._goal, self.budget, options, lines, on_terms, bonus, constant)

    def _in_the_bound(self, gaps: list[float], node: Node, priced: PricedReply) -> float:
        """What these gaps, one for each term, add to the bound."""
        in_value = float(self._term_multipliers(node.multipliers) @ gaps)
        if self._goal.level is None:
            return in_value
        # A cover's bound is a cost.
        marginal_return = priced.reply.marginal_return
        return in_value / marginal_return if marginal_return else 0.0

    def _floor_surplus(self, lines: list[Lines], priced: PricedReply) -> Floats:
        """By what share of its level each floor's bound passes that level, under this reply."""
        values = []
        for term in range(1, len(lines)):
            price = priced.prices[term]
            worths = lines[term].worths_at(price, priced.is_attacked[term])
            values.append(lines[term].constant_at(price) + worths @ priced.reply.taken)
        surplus: Floats = np.array(values) / self._levels - 1
        return surplus

    def _next_depth(
        self, node: Node, options: Listed, planner: Planner, priced: PricedReply
    ) -> Ints:
        """Value a source at more anchors if an option beyond the valued ones is a contender."""
        worth, _ = planner.lagrangian(priced.prices, priced.is_attacked)
        marginal_return = min(priced.reply.marginal_return, _HIGHEST_RETURN)
        profit = worth - _CONTENDER * marginal_return * options.cost
        best_of_source = np.maximum.reduceat(profit, options.start[:-1])[options.source]
        is_contender = (profit >= best_of_source) | (priced.reply.taken > 0)

        anchor = self.options.anchor[options.option]
        is_unvalued = (anchor >= node.depth[options.source]) & (options.option > 0)
        is_wanted = is_unvalued & is_contender
        sources = options.source[is_wanted]
        # The depth grows by half, but not past the contender's own anchor.
        depth = node.depth.copy()
        grown = depth[sources] + 1 + depth[sources] // 2
        depth[sources] = np.minimum(grown, anchor[is_wanted] + 1)
        return depth


def _running_means(means: list[Floats], subgradients: list[Floats], weight: float) -> list[Floats]:
    if not means:
        return subgradients
    return [mean + weight * (newest - mean) for mean, newest in zip(means, subgradients)]


def _stepped(node: Node, latest: Pass, means: list[Floats]) -> Node:
    """Move the pivots and the multipliers, halfway between the newest subgradient and the mean."""
    moved = []
    for values, newest, mean in zip([*node.pivots, node.multipliers], latest.subgradients, means):
        direction = np.clip((mean + newest) / 2, _LEAST_DIRECTION, _MOST_DIRECTION)
        change = node.step_size * direction * (_STEP_OFFSET + values)
        moved.append(np.maximum(values + change, 0.0))
    return replace(node, pivots=moved[:-1], multipliers=moved[-1], depth=latest.next_depth)
