"""A proximal bundle method: maximise a minimum of concave functions, with a bound at each step.

The *bundle* is a few cuts, each above the function. A step maximises their minimum, less a penalty
on the distance from the best point so far, and asks the oracle for new cuts there. If the function
rose by enough of what the cuts promised, the point moves. The step's multipliers mix the cuts into
one, whose most over the polytope is a bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...base.arrays import Floats, Ints, apply
from ...base.clock import Clock
from ...base.work import OVERHEAD, count_work
from ..cuts.lifted import Cuts
from ..limits.segments import plan_of, use_of
from ..master.goals import relative_gap
from .polytope import Polytope

# The cuts that are taken from one answer, and the idle ones that are kept if memory allows.
_NEW_CUTS = 64
_IDLE_CUTS = 6
_MAX_ENTRIES = 20_000_000
_FIRST_BOUNDS = 8  # the first cuts, each of which is tried as a bound by itself
# Trust scales the length of a step: at first, at least and at most, and its greatest growth.
_FIRST_TRUST = 0.3
_LEAST_TRUST = 1e-9
_MOST_TRUST = 1e9
_MOST_GROWTH = 4.0
# A step is taken if it delivers this share of its promise. If it does not, trust shrinks a little,
# or by up to a half if the step lost this share.
_SERIOUS = 0.05
_SHRINK = 0.9
_BAD = -0.5
# It has converged after so many steps in a row that promise no more than rounding.
_STALLS = 6
_NEGLIGIBLE = 1e-13
_LONGER_STEPS = (1.0, 8.0, 64.0, 512.0)
_STEPS_PER_SHARPENING = 4


class Bundle:
    """Climbs from `fill` on the function whose cuts `oracle` gives.

    `bound` rests only on the cuts being valid, not on any step being solved well. `horizon` has
    about how many units it takes for each source's slope to change, or is None if none does. Each
    unit of cost takes `hurdle` off the function. A `local` bundle takes the tangents of a function
    that is not concave: it climbs to a local optimum, and has no bound.
    """

    def __init__(
        self,
        polytope: Polytope,
        oracle: Callable[[Floats], Cuts],
        fill: Floats,
        horizon: Floats | None,
        hurdle: float = 0.0,
        local: bool = False,
    ) -> None:
        self.polytope = polytope
        self._oracle = oracle
        self._hurdle = hurdle
        self._local = local
        self.fill = fill  # the best point so far
        self.bound = math.inf
        self.best_cut = (math.inf, np.zeros(len(fill)))
        self.calls = 0
        self._cuts = Cuts(np.zeros(0), np.zeros((0, len(fill))))
        # For each cut held: the oracle call that gave it, and its row in that answer.
        self._origin: Ints = np.zeros((0, 2), np.int64)
        # The last step's multipliers: for each cut held, and then for each row of the polytope.
        self._prices = np.zeros(len(polytope.rows))
        self.value = self._consult(fill)
        self._prices[0] = 1.0
        for row in range(min(len(self._origin), _FIRST_BOUNDS)):
            self._record(self._cuts.constant[row], self._cuts.slopes[row])
        by_segment = polytope.width if horizon is None else horizon[polytope.segments.source]
        self._metric = polytope.metric(by_segment)
        self._trust = _FIRST_TRUST
        self._stalls = 0

    @property
    def plan(self) -> Floats:
        """The sources' units at the best point."""
        return plan_of(self.polytope.segments, self.fill)

    @property
    def use(self) -> Floats:
        """How far each source counts as used there."""
        return use_of(self.polytope.segments, self.polytope.feasible_set.has_indicator, self.fill)

    @property
    def _scale(self) -> float:
        """About the size of the function before any hurdle. It may still be 0 at the point."""
        hurdle_paid = 0.0
        if self._hurdle:
            hurdle_paid = self._hurdle * (self.polytope.paid + self.polytope.spare)
        part_of_bound = 0.0 if self._local else (self.bound + hurdle_paid) * 1e-3
        return max(self.value + hurdle_paid, part_of_bound, 0.0) or 1.0

    @property
    def converged(self) -> bool:
        return self._stalls >= _STALLS or not len(self.fill)

    def mixture(self) -> tuple[Ints, Floats]:
        """The origins of the cuts that the last step leaned on, and their shares."""
        shares = self._prices[: len(self._origin)]
        return self._origin[shares > 0], shares[shares > 0] / shares.sum()

    def shadow_prices(self) -> tuple[float, Floats, Floats]:
        """What the last step would gain from one more of the budget, from one more of each row's
        offset, and from more of each fill after paying for those."""
        polytope = self.polytope
        scale = self._scale
        prices = self._prices.copy()
        self._propose(self._trust, prices)
        tolls = prices[len(self._origin) :] * scale
        slopes = polytope.aggregate(self._cuts, prices, scale)[1] + tolls[0] * polytope.rows[0]
        return float(tolls[0] / polytope.norm[0]), tolls[1:] / polytope.norm[1:], slopes

    def calls_held(self) -> list[int]:
        """The oracle calls whose cuts are still in the bundle."""
        return [int(call) for call in self._origin[:, 0]]

    def _record(self, constant: float, slopes: Floats) -> None:
        bound = math.inf if self._local else self.polytope.most(constant, slopes)
        if bound < self.bound:
            self.bound = bound
            self.best_cut = (constant, slopes)

    def _consult(self, fill: Floats) -> float:
        """Add the oracle's lowest cuts at `fill`, drop idle ones, and return the value there."""
        cuts = self._oracle(fill)
        if self._hurdle:
            constant = cuts.constant - self._hurdle * self.polytope.paid
            cuts = Cuts(constant, cuts.slopes - self._hurdle * self.polytope.price)
        heights = cuts.constant + apply(cuts.slopes, fill)
        new = np.argsort(heights, kind="stable")[:_NEW_CUTS]
        held = len(self._origin)
        on_cuts = self._prices[:held]
        on_rows = self._prices[held:]
        kept = on_cuts > 0
        if _MAX_ENTRIES // max(len(fill), 1) > held + len(new):
            kept[np.flatnonzero(on_cuts == 0)[:_IDLE_CUTS]] = True
        self._cuts = Cuts(
            np.concatenate([cuts.constant[new], self._cuts.constant[kept]]),
            np.concatenate([cuts.slopes[new], self._cuts.slopes[kept]]),
        )
        origin = np.column_stack([np.full(len(new), self.calls), new])
        self._origin = np.concatenate([origin, self._origin[kept]])
        self._prices = np.concatenate([np.zeros(len(new)), on_cuts[kept], on_rows])
        self.calls += 1
        return float(heights[new[0]])

    def _propose(self, trust: float, prices: Floats) -> Floats:
        count_work(8 * OVERHEAD + 60 * self._cuts.slopes.size)
        scale = self._scale
        fill = self.polytope.step(self._cuts, scale, self.fill, self._metric * trust, prices)
        if np.isfinite(prices).all() and prices[: len(self._origin)].sum() > 0:
            self._record(*self.polytope.aggregate(self._cuts, prices, scale))
        return fill

    def advance(self) -> None:
        """Take one step, which costs one call of the oracle."""
        if self._local:  # a tangent from elsewhere may pass under the function here: mirror it
            constant, slopes = self._cuts
            constant += 2 * np.maximum(self.value - constant - apply(slopes, self.fill), 0)
        trial = self._propose(self._trust, self._prices)
        promised = float((self._cuts.constant + apply(self._cuts.slopes, trial)).min()) - self.value
        is_negligible = promised <= _NEGLIGIBLE * self._scale
        value = self._consult(trial)
        if is_negligible:  # perhaps only because the step was too short
            self._stalls += 1
            self._trust = min(self._trust * _MOST_GROWTH, _MOST_TRUST)
            return
        self._stalls = 0
        delivered = (value - self.value) / promised
        # A parabola with this promise and delivery peaks at 0.5 / (1 − delivered) of the step.
        if delivered > _SERIOUS:
            self.fill = trial
            self.value = value
            self._trust *= min(max(0.5 / max(1 - delivered, 1e-9), 1.0), _MOST_GROWTH)
        elif delivered < _BAD:
            self._trust *= max(0.5 / (1 - delivered), 0.5)
        else:
            self._trust *= _SHRINK
        self._trust = min(max(self._trust, _LEAST_TRUST), _MOST_TRUST)

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)

    def climb(self, steps: int, gap: float, clock: Clock | None = None) -> None:
        """Take steps until the bound is within `gap`, there is no more to win, or time is up."""
        for _ in range(steps):
            if self.converged or self.gap <= gap or (clock and clock.expired()):
                return
            self.advance()

    def take_step(self, step: int, gap: float = 0.0, clock: Clock | None = None) -> None:
        """One step of a `climb`, counted from 0. Every few steps, it sharpens its bound too."""
        self.climb(1, gap, clock)
        if (step + 1) % _STEPS_PER_SHARPENING == 0:
            self.sharpen()

    def sharpen(self) -> None:
        """Lower the bound towards the best that the cuts held can prove, by ever longer steps."""
        prices = self._prices.copy()
        for factor in _LONGER_STEPS:
            self._propose(self._trust * factor, prices)
