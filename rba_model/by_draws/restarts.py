"""Better plans on S-shaped curves, by climbing from many starts.

Such a plan runs in bursts, and no small step leads from one calendar to another. But lines that
share no amount are tied only by the limits. So each start tries a new calendar on all of them at
once, and at the limits' prices each keeps whichever calendar serves it better.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Floats, Ints
from ..base.work import SECOND
from ..search.slices import GO_ON, REST, Pieces
from .climb import climb, nearest
from .mixtures import Columns
from .state import DrawSearch
from .surface import Surface

_USUAL_WORK = 1.5 * SECOND
_USUAL_IDLE_STARTS = 12
# A burst lasts up to so many amounts. The share of a calendar that is on lies in this range.
_LONGEST_BURST = 6
_SHARES_ON = (0.15, 0.9)
_OFF = 0.02  # what an amount that is off starts with, as a share of one that is on
_BUDGET_STEPS = 6
_POLISHING_ROUNDS = 10


def _components(surface: Surface) -> tuple[Ints, Ints]:
    """For each line and for each amount, the set of lines and amounts that it is tied to."""
    amounts, media = surface.by_line
    line, place = np.nonzero(media.any(axis=-1))
    lines = len(amounts)
    size = lines + len(surface.decisions.size)
    ties = sp.csr_array((np.ones(len(line)), (line, lines + amounts[line, place])), (size, size))
    component = connected_components(ties, directed=False)[1].astype(np.int64)
    return component[:lines], component[lines:]


class _Restarts:
    def __init__(self, search: DrawSearch, rng: np.random.Generator) -> None:
        self._search = search
        self._rng = rng
        self._of_line, self._of_amount = _components(search.surface)
        self._count = int(max(self._of_line.max(), self._of_amount.max())) + 1

    def _surface(self, y: Floats, budget: float) -> Surface:
        """Under a blend of the bound's mixture and the one that suits these amounts least."""
        search = self._search
        scoring = search.scoring
        worst = scoring.worst_mixture(scoring.counted(search.surface.values(y)))
        surface = search.surface.mixed((search.mixture + worst) / 2 * scoring.factor)
        return replace(surface, decisions=search.decisions.with_budget(budget))

    def _climbed(self, surface: Surface, start: Floats) -> Floats | None:
        search = self._search
        y = nearest(surface.decisions, start)
        if y is None:
            return None
        y = climb(surface, y, search.goal.hurdle, search.tolerance, search.clock).amounts
        search.consider(y)
        return y

    def _in_bursts(self, y: Floats) -> Floats:
        """With each component's money in bursts, or with a calendar like the one that it has."""
        rng = self._rng
        weights = np.empty(len(y))
        for members in np.split(
            np.argsort(self._of_amount, kind="stable"), np.cumsum(np.bincount(self._of_amount))[:-1]
        ):
            if rng.random() < 0.5 and len(members) > 1:
                length = int(rng.integers(1, _LONGEST_BURST + 1))
                bursts = rng.random(len(members) // length + 2) < rng.uniform(*_SHARES_ON)
                is_on = np.repeat(bursts, length)[int(rng.integers(length)) :][: len(members)]
                weights[members] = np.where(is_on, 1.0, _OFF)
            elif len(members):
                weights[members] = self._nudged(y[members])
        totals = np.bincount(self._of_amount, y + _OFF * self._search.decisions.size, self._count)
        sums = np.bincount(self._of_amount, weights, self._count)
        bursts_of_money: Floats = weights / sums[self._of_amount] * totals[self._of_amount]
        return bursts_of_money

    def _nudged(self, calendar: Floats) -> Floats:
        """With one period put in or taken out somewhere, and the rest moved along."""
        place = int(self._rng.integers(len(calendar)))
        usual = calendar.mean() or 1.0
        if self._rng.random() < 0.5:
            added = self._rng.choice([0.0, calendar.max()])
            moved = np.insert(calendar, place, added)[:-1]
        else:
            moved = np.append(np.delete(calendar, place), self._rng.choice([0.0, usual]))
        return moved + _OFF * usual

    def _merits(self, surface: Surface, y: Floats, charges: Floats) -> Floats:
        """Per component, what it adds less what the limits charge for its money."""
        assert surface.shares is not None
        by_line = surface.window.by_line(surface.decisions.plan(y)) @ surface.shares
        added = np.bincount(self._of_line, by_line, self._count)
        charged = np.bincount(self._of_amount, charges * y, self._count)
        return np.asarray(added - charged, np.float64)

    def try_a_start(self, best: Floats, start: Floats | None) -> None:
        search = self._search
        budget = search.decisions.spend(best) if search.has_a_target else search.decisions.budget
        surface = self._surface(best, budget)
        trial = self._climbed(surface, self._in_bursts(best) if start is None else start)
        if trial is None:
            return
        decisions = surface.decisions
        slopes = surface.tangent(best).slopes
        net_slopes = slopes - search.goal.hurdle * decisions.cost
        charges = slopes - decisions.linear_gain(net_slopes, best, implied=False).reduced
        is_better = self._merits(surface, trial, charges) > self._merits(surface, best, charges)
        takes_trial = is_better[self._of_amount]
        if takes_trial.any() and not takes_trial.all():
            self._climbed(surface, np.where(takes_trial, trial, best))

    def fit_the_budget(self, y: Floats) -> None:
        """Newton's method on the cost at which a plan just has its level, or its minimum return."""
        search = self._search
        goal = search.goal
        for _ in range(_BUDGET_STEPS):
            cost = search.decisions.spend(y)
            surface = self._surface(y, cost)
            slopes = surface.tangent(y).slopes
            rate = float(surface.decisions.linear_gain(slopes, y, implied=False).row_prices[0])
            room = search.room(search.scoring.score(search.surface.values(y)), y)
            loss = goal.min_return - rate  # of room, for each further one of cost
            is_worth_moving = (loss < 0) if goal.level is not None else loss > 0
            if abs(room) <= search.tolerance or not is_worth_moving:
                return
            budget = min(
                float(np.clip(cost + room / loss, cost / 2, 2 * cost)), search.decisions.budget
            )
            moved = self._climbed(self._surface(y, budget), y * budget / cost)
            if moved is None:
                return
            y = moved


def restarts(search: DrawSearch, starts: list[Floats], rng: np.random.Generator) -> Pieces:
    """From the `starts` first, and then from bursts."""
    tries = _Restarts(search, rng)
    began = search.clock.work
    idle_starts = 0
    for round_, start in enumerate(itertools.chain(starts, itertools.repeat(None))):
        best = search.roomiest if search.best is None else search.best
        assert best is not None
        before = search.incumbent.plan
        with search.logged("restarts", round_):
            tries.try_a_start(best, start)
            has_gained = search.incumbent.plan is not before
            if search.has_a_target and search.best is not None and (has_gained or not round_):
                tries.fit_the_budget(search.best)
        is_last_given = round_ == len(starts) - 1
        if (
            not search.scoring.is_a_mean
            and search.best is not None
            and (has_gained or is_last_given)
        ):
            polish = Columns(search, search.surface, [search.best])
            yield from polish.pieces(search.gap, "polish", _POLISHING_ROUNDS)
        if search.is_done:
            return
        idle_starts = 0 if has_gained else idle_starts + 1
        is_enough = idle_starts >= _USUAL_IDLE_STARTS or search.clock.work - began > _USUAL_WORK
        yield REST if is_enough else GO_ON
