"""Any objective and any goal, from climbs on weighted means (Dantzig and Wolfe 1960).

A score is the least mean over some mixtures of the draws. So for any mixture and any price π on
money, a climb's bound U gives a *line*: every plan has score ≤ U + π · cost. Lines bound the goal.

The climbs' plans are *columns*. On concave curves, a blend of columns is worth at least the blend
of their values in each draw. A small linear program finds the best blend, and its duals are the
next mixture and price.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, blend, dot
from ..base.tolerances import LEVEL_TOLERANCE, MARGIN
from ..base.work import count_work
from ..core.master.goals import relative_gap
from ..core.programs import highs
from ..core.programs.program import Program
from ..search.slices import GO_ON, REST, Pieces
from .climb import climb
from .state import DrawSearch
from .surface import Surface

_USUAL_ROUNDS = 60
_MOST_ROUNDS = 400
# The duals jump about, so the next ones keep this share of those of the best line (Wentges 1997).
_SMOOTHING = 0.5
# A weight below this share of the greatest is dropped, which spares the passes over its draw.
_NEGLIGIBLE = 1e-4
_MASTER_WORK = 1_000_000
_MASTER_WORK_PER_ENTRY = 1_000


class OutOfReachError(Exception):
    """No plan within the limits has the level, or the minimum return."""


class _Duals(NamedTuple):
    mixture: Floats
    price: float

    def towards(self, other: _Duals, share: float) -> _Duals:
        mixture = self.mixture + share * (other.mixture - self.mixture)
        return _Duals(mixture, self.price + share * (other.price - self.price))


class _Blend(NamedTuple):
    amounts: Floats
    figure: float  # the least that its objective is on this surface
    duals: _Duals
    has_room: bool  # whether it reaches the level, or the minimum return


class Columns:
    """On a surface that is not concave, this proves nothing, but it still improves a plan."""

    def __init__(self, search: DrawSearch, surface: Surface, starts: list[Floats]) -> None:
        self._search = search
        self._surface = surface
        self._amounts: list[Floats] = []
        self._counted: list[Floats] = []
        self._most_cost = search.decisions.budget
        self._best_figure = math.inf  # of any line, as a gain
        self._best_duals: _Duals | None = None
        for y in starts:
            self._add(y)

    @property
    def latest(self) -> Floats:
        return self._amounts[-1]

    def _add(self, y: Floats) -> None:
        scoring = self._search.scoring
        counted = scoring.counted(self._surface.values(y))
        self._amounts.append(y)
        self._counted.append(
            np.array([dot(scoring.caps, counted)]) if scoring.is_a_mean else counted
        )

    def pieces(self, gap: float, step: str, most_rounds: int = _MOST_ROUNDS) -> Pieces:
        search = self._search
        goal = search.goal
        has_one_climb = search.scoring.is_a_mean and not search.has_a_target
        smoothing = _SMOOTHING
        best = self._blend()
        for round_ in range(most_rounds):
            if best is None:
                return
            with search.logged(step, round_):
                duals = best.duals
                if self._best_duals is not None and best.has_room:
                    duals = duals.towards(self._best_duals, smoothing)
                y = self._climbed(duals, best.amounts)
                search.consider(y)
                if has_one_climb:
                    self._amounts.append(y)
                    return
                self._add(y)
                last = best
                best = self._blend()
                if best is None:
                    return
                search.consider(best.amounts)
            figures = sorted([best.figure, goal.sense * self._best_figure])
            if search.is_done or (best.has_room and relative_gap(*figures) <= gap):
                return
            has_moved = abs(best.figure - last.figure) > MARGIN * abs(last.figure)
            has_moved |= not np.array_equal(best.duals.mixture, last.duals.mixture)
            if not has_moved and not smoothing:
                return
            smoothing = _SMOOTHING if has_moved else 0.0
            yield REST if round_ >= _USUAL_ROUNDS and search.incumbent.has_plan else GO_ON

    def _climbed(self, duals: _Duals, start: Floats) -> Floats:
        search = self._search
        scoring = search.scoring
        weights = np.where(duals.mixture > _NEGLIGIBLE * duals.mixture.max(), duals.mixture, 0.0)
        mixture = scoring.caps if scoring.is_a_mean else scoring.mixture_near(weights)
        search.mixtures.append(mixture)
        shares = mixture * scoring.factor
        if not shares.any():  # no plan changes these draws
            summit_amounts = start
            height = 0.0
        else:
            surface = self._surface.mixed(shares)
            summit_amounts, _, height = climb(
                surface, start, duals.price, search.tolerance, search.clock
            )
        if math.isfinite(height):
            self._take_line(height + dot(mixture, scoring.offset), _Duals(mixture, duals.price))
        return summit_amounts

    def _take_line(self, height: float, duals: _Duals) -> None:
        """Every plan has score ≤ height + price · cost."""
        search = self._search
        goal = search.goal
        price = duals.price
        height += MARGIN * search.value_size
        least_cost = search.decisions.spend(search.decisions.lower)
        if goal.level is not None:
            lacking = goal.level * (1 - LEVEL_TOLERANCE) - height
            if lacking > price * self._most_cost:
                raise OutOfReachError
            figure = max(lacking / price if price else 0.0, least_cost)
        else:
            if goal.min_return:
                shortfall = goal.min_return * (1 - LEVEL_TOLERANCE) - price
                if height < min(shortfall * least_cost, shortfall * self._most_cost):
                    raise OutOfReachError
                if shortfall > 0:
                    self._most_cost = min(self._most_cost, height / shortfall)
            rise = price - goal.hurdle
            figure = height + max(rise * self._most_cost, rise * least_cost)
        search.tighten(figure)
        if goal.sense * figure < self._best_figure:
            self._best_figure = goal.sense * figure
            self._best_duals = duals
            search.mixture, search.price = duals

    def _blend(self) -> _Blend | None:
        """The best blend for the goal. If none has room, the one that comes nearest to it."""
        if self._search.has_a_target:
            roomiest = self._master(for_room=True)
            if roomiest is None or not roomiest.has_room:
                return roomiest
            return self._master(for_room=False) or roomiest
        return self._master(for_room=False)

    def _master(self, for_room: bool) -> _Blend | None:
        """score ≤ edge − Σ_d cap_d · (edge − counted_d)⁺ for any edge, with equality at the
        best."""
        search = self._search
        goal = search.goal
        worth = search.value_size or 1.0
        counted = np.array(self._counted).T / worth
        caps = np.ones(1) if search.scoring.is_a_mean else search.scoring.caps
        costs = np.array([search.decisions.spend(y) for y in self._amounts])
        money = float(costs.max()) or 1.0
        count_work(_MASTER_WORK + _MASTER_WORK_PER_ENTRY * counted.size)

        program = Program()
        shares = program.add_columns(len(costs), 0, np.inf)
        score, edge, cost = program.add_columns(3, -np.inf, np.inf)[:, None]
        shortfalls = program.add_columns(len(caps), 0, np.inf)
        program.add_rows((costs[None] / money, shares), (-1, cost), lower=0, upper=0)
        program.add_rows(
            (-counted, shares), (-1, shortfalls), (1, np.repeat(edge, len(caps))), upper=0
        )
        program.add_rows((caps[None], shortfalls), (1, score), (-1, edge), upper=0)
        program.add_rows((np.ones((1, len(costs))), shares), lower=1, upper=1)
        rate = goal.min_return * money / worth
        level = (goal.level or 0.0) / worth
        if for_room:
            program.objective[score] = 1.0
            program.objective[cost] = -rate
        elif goal.level is not None:
            program.objective[cost] = -1.0
        else:
            program.objective[score] = 1.0
            program.objective[cost] = -goal.hurdle * money / worth
        if search.has_a_target and not for_room:
            program.add_rows((1, score), (-rate, cost), lower=level)

        optimum = highs.optimum(program)
        if optimum is None:
            return None
        weights = np.maximum(optimum.row_duals[1 : 1 + len(caps)], 0.0)
        blended = np.maximum(optimum.columns[shares], 0.0)
        amounts = blend(blended / blended.sum(), np.array(self._amounts))
        amounts = np.clip(amounts, search.decisions.minimum, search.decisions.capacity)
        reached = float(optimum.columns[score][0])
        spent = float(optimum.columns[cost][0])
        has_room = not for_room or reached - rate * spent >= level
        figure = goal.objective(reached * worth, spent * money)
        if for_room:
            figure = reached - rate * spent
        if not weights.any():  # the level does not bind this blend, so only its cost counts
            weights = search.scoring.worst_mixture(counted @ blended)[: len(caps)] * _NEGLIGIBLE
        price = max(float(optimum.row_duals[0]), 0.0) / weights.sum() * worth / money
        mixture = search.scoring.caps if search.scoring.is_a_mean else weights / weights.sum()
        return _Blend(amounts, figure, _Duals(mixture, price), has_room)
