"""One worst case, bounded by a sum over the sources.

Put a price λ on the adversary's budget γ. For each plan there is a λ at which

    min over attacks of (the value under the attack + λ · its penalty) − λγ

is within the `duality_gap` of the true worst case. Now bound each target's reach by a lifted cut:
with the pivot z, the slope e^(−z) and the constant c = 1 − (1 + z) e^(−z),

    1 − exp(−Σ h) ≤ c + Σ φ(h),   where φ(h) is slope · h up to z, and 1 − e^(−h) − c beyond.

That can only raise the value. The attack then falls apart by edge, and each source has a worth of
its own, which is concave in its units. Held fixed, the attack of one price is a choice that the
adversary has at any other, so the bound is a line in λ.

Where targets' weights fall by Δ, the priced value of a target is the lesser of w · reach and
(w − Δ) · reach + λ. It is at most any mixture of the two, with the share θ on the second, and also
at most the second. The lesser of those two is concave in the exposure, so it too is at most its
value at 0 plus a term for each edge.

Where whole sources fail, the worst case does not fall apart by target, and only the cut's own worst
case has a price. Such prices must therefore all be tried under one cut (Bertsimas and Sim 2003).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats, Ints, owners
from ...base.work import OVERHEAD, count_work
from ...sets.separation.attacks import Attacks
from . import kernels
from .kernels import CONSTANT, FALLEN, MARGINAL, PENALTY, PIVOT, SLOPE, TOLL, UNPAID, WEIGHT, WORTH
from .options import Listed, Options

# A target's share θ rises from 0 to 1 while the reach at its pivot passes through this much.
_RAMP = 0.05
# The pivots that a target may jump to, and the share of its weight that a jump must win.
_TRIAL_PIVOTS, _LOYALTY = (0.0, 0.1, 0.25, 0.5, 0.8, 1.2, 2.0), 0.002
_SELDOM = 0.02  # a source that a mixture uses less than this is left out of it
# The work for each edge and anchor, and for each of the edge's options there.
_EDGE_WORK, _OPTION_WORK = 4, 2.5


class Lines(NamedTuple):
    """At the price λ, the worst case is at most constant + slope · λ, plus for each option taken
    either `safe`, or `attacked` + `penalty` · λ. The second is better for the adversary at prices
    below the option's `loss`."""

    constant: float
    slope: float
    safe: Floats
    attacked: Floats
    penalty: Floats
    loss: Floats
    duality_gap: float  # about what has been added for that


class PricedTerm:
    """`places` has each of the problem's sources' place in the attacks' graph, or −1.
    `plan` is a typical one."""

    def __init__(self, attacks: Attacks, places: Ints, options: Options, plan: Floats) -> None:
        self.attacks = attacks
        self._places = places
        self._anchors = options.anchors
        self._most_units = options.units[np.arange(len(places)), options.last]
        self._degree = np.where(places >= 0, np.diff(attacks.start)[places], 0)
        dearest = np.zeros(len(attacks.start) - 1)
        np.maximum.at(dearest, owners(attacks.start), attacks.penalty.max(axis=1))
        self._dearest_edge = np.where(places >= 0, dearest[places], 0.0)
        self._usual_penalty = float(self._dearest_edge[plan > 0].sum())
        self._cut = np.zeros((len(attacks.weight), 7))
        self._price = 0.0
        # See `share_pivots`.
        self._shared = np.full(len(attacks.weight), np.nan)
        self._heaviest = attacks.duality_gap
        self._shared_penalty = 0.0
        # With no attack and pivots of 0, a source is worth more than under any other cut. That is
        # its first column, and serves until it is worth looking closer.
        self._set_cut(np.zeros(len(attacks.weight)))
        self._cut[:, FALLEN] = 1.0
        self._tables = np.zeros((2, 3, len(places), 1 + self._anchors.shape[1]))
        self._fill(0, (0, 1), np.ones(len(places), np.int64))
        self._tables[:, :, :, 0] = self._tables[0, :, :, 1]

    @property
    def highest_price(self) -> float:
        """At any higher price, no plan's bound is above 0 or no attack pays."""
        attacks = self.attacks
        most = float(attacks.weight.sum())
        if self._shared_penalty:  # a cut, unlike a target's reach, can pass 1
            ceilings = self._tables[0, :, :, 0]
            most += float(ceilings[WORTH].sum() + ceilings[MARGINAL] @ self._most_units)
        highest = most / attacks.gamma
        return min(highest, float(attacks.fall.max())) if len(attacks.fall) else highest

    def share_pivots(self, pivot: Floats, heavier_than: float) -> None:
        """From now on, give the heavy targets these pivots at every price.

        Their cuts can then take their place in the definition of a plan's price. A cut falls apart
        by edge, so what is left between two attacks is a light target or else a single edge.
        """
        attacks = self.attacks
        heavy = attacks.weight > heavier_than
        if attacks.duality_gap and heavy.any():
            self._shared = np.where(heavy, pivot, np.nan)
            self._heaviest = float(attacks.weight[~heavy].max(initial=0.0))
            self._shared_penalty = float(attacks.penalty[heavy[attacks.head]].max(initial=0.0))

    def _set_cut(self, pivot: Floats) -> None:
        cut = self._cut
        cut[:, PIVOT] = pivot
        cut[:, SLOPE] = slope = np.exp(-pivot)
        cut[:, CONSTANT] = np.maximum(1 - slope - slope * pivot, 0.0)
        cut[:, WEIGHT] = self.attacks.weight

    def _fill(self, table: int, options: tuple[int, int], depth: Ints) -> None:
        given = (self.attacks, self._cut, self._price, options, self._places, self._anchors, depth)
        kernels.fill_worths(*given, self._tables[table])
        per_edge = _EDGE_WORK + _OPTION_WORK * (options[1] - options[0])
        count_work(per_edge * float(depth @ self._degree))

    def _mix_falls(self, low_price: float) -> Floats:
        """Choose each target's θ, put it in the cut, and return it."""
        cut = self._cut
        weight = self.attacks.weight
        fall = self.attacks.fall
        at_stake = np.maximum(fall, 1e-300)
        shares = np.clip(
            (fall * (1 - cut[:, SLOPE]) - self._price) / (_RAMP * at_stake) + 0.5, 0, 1
        )
        # The mixture must be the lesser of the two at an exposure of 0, at every price in range.
        shares[fall * cut[:, CONSTANT] > low_price] = 1.0
        shares[fall <= 0] = 0.0
        cut[:, WEIGHT] = mixed = weight - shares * fall
        cut[:, FALLEN] = np.divide(weight - fall, mixed, out=np.ones(len(fall)), where=mixed > 0)
        cut[:, UNPAID] = 1 - shares
        cut[:, TOLL] = (1 - shares) * (self._price - fall * cut[:, CONSTANT])
        return shares

    def lines(self, pivot: Floats, low: float, high: float, options: Listed, depth: Ints) -> Lines:
        """For prices from `low` to `high`, with each source valued at its first `depth` anchors."""
        attacks = self.attacks
        self._set_cut(np.where(np.isnan(self._shared), pivot, self._shared))
        self._price = 0.0 if attacks.by_source else (low + high) / 2
        slope = -attacks.gamma
        if len(attacks.fall):
            slope += float(self._mix_falls(low).sum())
        constant = float(self._cut[:, WEIGHT] @ self._cut[:, CONSTANT])
        count_work(2 * OVERHEAD + 40 * len(pivot) + 30 * len(options.source))

        if attacks.by_source:
            self._fill(0, (0, 1), depth)
            self._fill(1, (1, 2), depth)
            loss = self._at(0, options, options.middle) - self._at(1, options, options.middle)
            safe, failed = (self._at(table, options, options.units) for table in (0, 1))
            return Lines(constant, slope, safe, failed, np.ones(len(safe)), loss, 0.0)
        self._fill(0, (0, attacks.hazard.shape[1]), depth)
        is_used = options.option > 0
        penalty = np.where(is_used, self._tables[0, PENALTY, options.source, options.anchor], 0.0)
        attacked = self._at(0, options, options.units) - self._price * penalty
        # The target that is left between two attacks costs at most its weight. It also costs at
        # most the price of its edges' penalties, and each source in use has one such edge at most.
        by_weight = self._heaviest + self._price * self._shared_penalty
        duality_gap = self._price * self._usual_penalty
        if duality_gap < by_weight:
            penalty = penalty + np.where(is_used, self._dearest_edge[options.source], 0.0)
        else:
            duality_gap = by_weight
            constant += self._heaviest
            slope += self._shared_penalty
        always = np.full(len(penalty), np.inf)
        return Lines(constant, slope, attacked, attacked, penalty, always, duality_gap)

    def best_pivots(self, pivot: Floats, price: float, units: Floats, use: Floats) -> Floats:
        """For a mixture of plans, which gives each source so many `units` and so much `use`.

        An attack on an edge may be all or nothing. Its target then has two good pivots, far apart,
        and small steps would never leave the worse. So each also tries a few fixed ones.
        """
        attacks = self.attacks
        if attacks.by_source or len(attacks.fall):
            return pivot
        sources = np.flatnonzero((use > _SELDOM) & (self._places >= 0))
        mixture = (self._places[sources], units[sources] / use[sources], use[sources])
        trials = np.array([pivot, *(np.full(len(pivot), each) for each in _TRIAL_PIVOTS)])
        parts = np.empty(trials.shape)
        for place, trial in enumerate(trials):
            self._set_cut(trial)
            parts[place] = kernels.worth_by_target(attacks, self._cut, price, *mixture)
        parts[0] -= _LOYALTY * attacks.weight
        per_edge = _EDGE_WORK + _OPTION_WORK * attacks.hazard.shape[1]
        count_work(len(trials) * (per_edge * float(self._degree[sources].sum()) + 20 * len(pivot)))
        best: Floats = trials[parts.argmin(axis=0), np.arange(len(pivot))]
        return best

    def _at(self, table: int, options: Listed, units: Floats) -> Floats:
        """Each option's tangent, at these units."""
        entries = self._tables[table][:, options.source, options.anchor]
        anchor = self._anchors[options.source, np.maximum(options.anchor - 1, 0)]
        worth = entries[WORTH] + entries[MARGINAL] * (units - anchor)
        return np.where(options.option > 0, worth, 0.0)

    def coverage(self, options: Listed, taken: Floats, attacked: Flags) -> Floats:
        """Per target, how often a reply covers it under the last cut. It should be once."""
        used = np.flatnonzero((taken > 0) & (options.option > 0))
        used = used[self._places[options.source[used]] >= 0]
        sources = options.source[used]
        forced = np.full(len(used), -1)
        if self.attacks.by_source:
            forced = attacked[used].astype(np.int64)
        per_edge = _EDGE_WORK + _OPTION_WORK * self.attacks.hazard.shape[1]
        count_work(OVERHEAD + per_edge * float(self._degree[sources].sum()))
        amounts = (self._places[sources], options.units[used], taken[used], forced)
        return kernels.coverage(self.attacks, self._cut, self._price, *amounts)
