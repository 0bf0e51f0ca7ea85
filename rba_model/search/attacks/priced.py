"""One worst case on a bipartite graph, bounded by a sum over the sources.

**The price.** Put a price λ on the adversary's budget γ, and write

    L(x, λ) = min over all attacks of (the value of x under the attack + λ · its penalty) − λγ.

L is never above the worst case W(x), so by itself it bounds the wrong way. But call the λ at which
L is highest the *plan's price*. There the best attacks can be mixed to spend γ (or less, if λ is
0), with at most one target left between two attacks. Giving that target the cheaper of the two
makes an attack within the budget. So at the plan's price,

    W(x) ≤ L(x, λ) + a duality gap, which is what that one target gains.

**The cut.** Bound each target's reach by a lifted cut (see `core/cuts/lifted.py`). With any pivot
z ≥ 0 and the constant c = 1 − (1 + z) e^(−z),

    1 − exp(−Σ h) ≤ c + Σ φ(h),   where φ(h) is e^(−z) h up to z, and 1 − e^(−h) − c beyond.

That can only raise L. The adversary then picks a move for each edge by itself, to minimise
w · φ(h) + λ · penalty, where w is the target's weight. The sum of that over a source's edges is the
source's *worth*, which depends on its own units alone and is concave in them.

**The line.** L is a minimum over attacks, so any one attack gives an upper bound on it at every
price. We take the best attack at the middle of a range of prices, and so get a line in λ.

The adversary acts in one of three ways (see `Attacks`).

- On *edges*, the argument is the one above.
- On *targets*, a weight falls by Δ for a penalty κ. A target's priced value is the lesser of
  w · reach and (w − Δ) · reach + λκ. It is at most any mixture of the two, with the share θ on the
  second, and also at most the second. The lesser of those two bounds is concave in Σ φ(h), so it is
  at most its value at 0 plus a term for each edge. There is no duality gap. One pivot stands for
  both z and θ (see `_cut_with_falls`).
- On *sources*, which fail as a whole, the worst case does not fall apart by target. So we cut
  first, and put the price on the cut's own worst case, with no duality gap. A plan's price then
  depends on the cut, so all prices must be tried under one cut (Bertsimas and Sim 2003).
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats, Ints, owners
from ...base.tolerances import CONTRADICTION
from ...base.work import OVERHEAD, count_work
from ...sets.separation.attacks import Attacks
from . import kernels
from .kernels import (
    BEST_MOVE,
    CONSTANT,
    CUT_COLUMNS,
    FALL_CHARGE,
    FALL_PENALTY,
    KEPT_SHARE,
    MARGINAL,
    PENALTY,
    PIVOT,
    SLOPE,
    WEIGHT,
    WORTH,
    Mixture,
)
from .options import Listed, Options
from .terms import CANCELLATION, Lines, Term

# The pivots that a target may jump to, and the share of its weight that a jump must win.
_TRIAL_PIVOTS = (0.0, 0.1, 0.25, 0.5, 0.8, 1.2, 2.0)
_LEAST_JUMP_GAIN = 0.002
# A source that a mixture uses no more than this is left out of it.
_LEAST_USE = 0.02
# A first pivot lies this share of the way through its target's kink. Past the exposure `_FAR`, a
# target is as good as reached.
_FIRST_SHARE_OF_KINK = 0.7
_FAR = 3.0
# A weight that falls to 0 has a kink with no end, in which a pivot could grow for ever.
_WIDEST_KINK = 40.0

# A source that fails takes the second move on all of its edges, and one that works the first.
_UNTOUCHED = range(1)
_FAILED = range(1, 2)

# The work for each edge at one amount, and for each of the edge's moves there.
_EDGE_WORK = 4
_MOVE_WORK = 2.5
# The work for each target in a cut or in a trial of pivots, and for each listed option.
_CUT_WORK = 40
_TRIAL_WORK = 20
_OPTION_WORK = 30


class PricedTerm(Term):
    """`plan` is a typical one."""

    def __init__(self, attacks: Attacks, places: Ints, options: Options, plan: Floats) -> None:
        super().__init__(places, options, attacks.gamma, attacks.by_source, len(attacks.fall) > 0)
        self.attacks = attacks
        self._all_moves = range(attacks.hazard.shape[1])
        targets = len(attacks.weight)

        # These two are per source. The second is the highest penalty of any move on its edges.
        self._degree = np.where(places >= 0, np.diff(attacks.start)[places], 0)
        by_place = np.zeros(len(attacks.start) - 1)
        np.maximum.at(by_place, owners(attacks.start), attacks.penalty.max(axis=1))
        self._highest_penalty = np.where(places >= 0, by_place[places], 0.0)
        self._usual_penalty = float(self._highest_penalty[plan > 0].sum())

        # Where weights fall, by how much the logarithm of a target's slope drops at its kink.
        self._kink_widths = np.zeros(targets)
        if len(attacks.fall):
            can_fall = attacks.fall > 0
            share_lost = np.minimum(attacks.fall[can_fall] / attacks.weight[can_fall], 1.0)
            with np.errstate(divide="ignore"):
                self._kink_widths[can_fall] = np.minimum(-np.log1p(-share_lost), _WIDEST_KINK)

        # The duality gap is at most a weight + λ · a penalty, which `freeze_pivots` changes.
        self._gap_weight = attacks.duality_gap
        self._gap_penalty = 0.0
        self._frozen_pivot = np.full(targets, np.nan)  # NaN where a pivot is free

        # The cut and the price of the latest `lines`.
        self._cut = np.zeros((targets, CUT_COLUMNS))
        self._price = 0.0
        self._write_ceilings()

    def _write_ceilings(self) -> None:
        """Fill the tables' first column, which serves for a source whose depth is 0.

        With no attack and pivots of 0, a source is worth more than under any other cut. Its
        *ceiling* is the tangent to that worth at its first anchor.
        """
        self._set_cut(np.zeros(len(self._cut)))
        self._cut[:, KEPT_SHARE] = 1.0
        self._fill(self._worths, _UNTOUCHED, depth=np.ones(len(self._places), np.int64))
        self._worths[:, :, 0] = self._worths[:, :, 1]
        self._failed_worths[:, :, 0] = self._worths[:, :, 1]
        ceilings = self._worths[:, :, 0]
        self._most_worth = float(ceilings[WORTH].sum() + ceilings[MARGINAL] @ self._most_units)

    @property
    def highest_price(self) -> float:
        """L is at most the unattacked value less λγ, and at the plan's price it is at least 0."""
        attacks = self.attacks
        most_value = float(attacks.weight.sum())
        if self._gap_penalty:  # some cuts are frozen, and a cut, unlike a reach, can pass 1
            most_value += self._most_worth
        highest = most_value / attacks.gamma
        if len(attacks.fall):  # at a higher price than this, no attack pays
            return min(highest, float((attacks.fall / attacks.fall_penalty).max()))
        return highest

    def lowest_price(self, value: float) -> float:
        """Where weights fall, L is at most full reaches' worth after every fall and its price."""
        attacks = self.attacks
        after_all_falls = float(attacks.weight.sum() - attacks.fall.sum())
        slope = float(attacks.fall_penalty.sum()) - attacks.gamma
        if not len(attacks.fall) or slope <= 0:
            return 0.0
        rounding = CONTRADICTION * float(attacks.weight.sum())
        return min(max(value - after_all_falls - rounding, 0.0) / slope, self.highest_price)

    def freeze_pivots(self, pivot: Floats, heavier_than: float) -> None:
        """Narrow the duality gap, by giving the heavy targets these pivots from here on.

        Their cuts are then the same at every price, and can replace their reaches in the definition
        of L. A cut falls apart by edge, so what is left between two attacks is a light target or
        else a single edge. The plans' prices change with L, so a tree must then begin again.
        """
        attacks = self.attacks
        is_heavy = attacks.weight > heavier_than
        if attacks.duality_gap and is_heavy.any():
            self._frozen_pivot = np.where(is_heavy, pivot, np.nan)
            self._gap_weight = float(attacks.weight[~is_heavy].max(initial=0.0))
            self._gap_penalty = float(attacks.penalty[is_heavy[attacks.head]].max(initial=0.0))

    # The bound.

    def lines(self, pivot: Floats, low: float, high: float, options: Listed, depth: Ints) -> Lines:
        attacks = self.attacks
        self._price = 0.0 if attacks.by_source else (low + high) / 2
        slope = -attacks.gamma
        if len(attacks.fall):
            slope += float(self._cut_with_falls(pivot, low) @ attacks.fall_penalty)
        else:
            self._set_cut(np.where(np.isnan(self._frozen_pivot), pivot, self._frozen_pivot))
        constant = float(self._cut[:, WEIGHT] @ self._cut[:, CONSTANT])
        unattacked = float(attacks.weight @ self._cut[:, CONSTANT]) + self._most_worth
        constant += CANCELLATION * unattacked
        count_work(2 * OVERHEAD + _CUT_WORK * len(pivot) + _OPTION_WORK * len(options.source))
        if attacks.by_source:
            self._fill(self._worths, _UNTOUCHED, depth)
            self._fill(self._failed_worths, _FAILED, depth)
            return self._lines_by_source(constant, options)
        return self._lines_by_edge(constant, slope, options, depth)

    def _lines_by_edge(self, constant: float, slope: float, options: Listed, depth: Ints) -> Lines:
        """Each option meets the attack that is best at its anchor and the middle price."""
        self._fill(self._worths, self._all_moves, depth)
        is_used = options.option > 0
        penalty = np.where(is_used, self._worths[PENALTY, options.source, options.column], 0.0)
        attacked = self._tangents(self._worths, options, options.units) - self._price * penalty

        # The target that is left between two attacks gains at most its weight. It also gains at
        # most the price of its edges' penalties, and each source in use has one such edge at most.
        # Either bound on the duality gap is valid, so take the smaller for a typical plan.
        gap_by_weight = self._gap_weight + self._price * self._gap_penalty
        gap_by_penalties = self._price * self._usual_penalty
        if gap_by_penalties < gap_by_weight:
            duality_gap = gap_by_penalties
            penalty = penalty + np.where(is_used, self._highest_penalty[options.source], 0.0)
        else:
            duality_gap = gap_by_weight
            constant += self._gap_weight
            slope += self._gap_penalty

        lines = Lines.always_attacked(constant, slope, attacked, penalty)
        return lines._replace(duality_gap=duality_gap)

    def _set_cut(self, pivot: Floats) -> None:
        slope = np.exp(-pivot)
        self._cut[:, PIVOT] = pivot
        self._cut[:, SLOPE] = slope
        self._cut[:, CONSTANT] = np.maximum(-np.expm1(-pivot) - slope * pivot, 0.0)
        self._cut[:, WEIGHT] = self.attacks.weight

    def _kinks(self, price: float) -> Floats:
        """Per target, the exposure at which a fall begins to pay; infinite if it never does."""
        fall = self.attacks.fall
        charge = price * self.attacks.fall_penalty
        reach = np.divide(charge, fall, out=np.ones(len(fall)), where=charge < fall)
        with np.errstate(divide="ignore"):
            kinks: Floats = -np.log1p(-reach)
        return kinks

    def _cut_with_falls(self, pivot: Floats, low_price: float) -> Floats:
        """Set the cut whose slope is w e^(−pivot) for each target, and return the shares θ.

        A target's priced value has a kink. All the slopes between those on its two sides touch it
        there, and θ chooses among them. So as the pivot rises, z first goes up to the kink, then θ
        goes from 0 to 1, and then z goes on.
        """
        at_kink = np.clip(pivot - self._kinks(self._price), 0.0, self._kink_widths)
        self._set_cut(pivot - at_kink)
        fallen = -np.expm1(-at_kink) * self.attacks.weight  # θΔ
        fall = self.attacks.fall
        shares = np.minimum(np.divide(fallen, fall, out=np.zeros(len(fall)), where=fall > 0), 1.0)
        self._put_falls_in_cut(shares, low_price)
        return shares

    def _put_falls_in_cut(self, fallen_shares: Floats, low_price: float) -> None:
        cut = self._cut
        weight = self.attacks.weight
        fall = self.attacks.fall
        mixed_weight = weight - fallen_shares * fall
        cut[:, WEIGHT] = mixed_weight
        cut[:, KEPT_SHARE] = np.divide(
            weight - fall, mixed_weight, out=np.ones(len(fall)), where=mixed_weight > 0
        )
        cut[:, FALL_PENALTY] = (1 - fallen_shares) * self.attacks.fall_penalty
        # The cut's constant is the mixture's. So where Σ φ(h) is 0, the mixture must be the lesser
        # of the two bounds at every price in range. If Δc > λκ there, the other is raised to it.
        constant_lost = (1 - fallen_shares) * fall * cut[:, CONSTANT]
        constant_lost = np.minimum(constant_lost, low_price * cut[:, FALL_PENALTY])
        cut[:, FALL_CHARGE] = self._price * cut[:, FALL_PENALTY] - constant_lost

    def _fill(self, table: Floats, moves: range, depth: Ints) -> None:
        """Value the sources under the cut, when the adversary chooses among these moves."""
        kernels.fill_worths(
            self.attacks,
            self._cut,
            self._price,
            moves.start,
            moves.stop,
            self._places,
            self._anchors,
            depth,
            table,
        )
        count_work(_work_per_edge(moves) * float(depth @ self._degree))

    # Choosing pivots, which affects only how tight the bound is.

    def first_pivots(self, price: float) -> Floats:
        """0, but where a fall can pay. A good plan holds many of those targets near their kinks."""
        if not len(self.attacks.fall):
            return np.zeros(len(self.attacks.weight))
        kinks = self._kinks(price)
        into_kink = _FIRST_SHARE_OF_KINK * np.minimum(self._kink_widths, 2 * _FAR)
        return np.where(np.isfinite(kinks), np.minimum(kinks, _FAR) + into_kink, 0.0)

    def best_pivots(self, pivot: Floats, price: float, units: Floats, use: Floats) -> Floats:
        """An attack on an edge may be all or nothing. Its target then has two good pivots, far
        apart, and small steps would never leave the worse. So each also tries a few fixed ones."""
        attacks = self.attacks
        if attacks.by_source or len(attacks.fall):
            return pivot
        sources = np.flatnonzero((use > _LEAST_USE) & (self._places >= 0))
        mixture = Mixture(self._places[sources], units[sources] / use[sources], use[sources])

        # Both are trials × targets, and the first trial is to stay.
        targets = len(pivot)
        trials = np.array([pivot] + [np.full(targets, fixed) for fixed in _TRIAL_PIVOTS])
        worths = np.empty(trials.shape)
        for row, trial in enumerate(trials):
            self._set_cut(trial)
            worths[row] = kernels.worth_by_target(attacks, self._cut, price, mixture)
        worths[0] -= _LEAST_JUMP_GAIN * attacks.weight
        count_work(len(trials) * (self._work_on(sources) + _TRIAL_WORK * targets))
        best: Floats = trials[worths.argmin(axis=0), np.arange(targets)]
        return best

    def coverage(self, options: Listed, taken: Floats, lines: Lines) -> Floats:
        bought = self._bought(options, taken)
        if self.by_source:
            failing = self._failing_shares(taken[bought], lines.loss[bought])
            both_ways = np.append(taken[bought] - failing, failing)
            counts = both_ways > 0
            moves = np.repeat([_UNTOUCHED.start, _FAILED.start], len(bought))[counts]
            bought = np.tile(bought, 2)[counts]
            shares = both_ways[counts]
        else:
            shares = taken[bought]
            moves = np.full(len(bought), BEST_MOVE)
        sources = options.source[bought]
        count_work(OVERHEAD + self._work_on(sources))
        mixture = Mixture(self._places[sources], options.units[bought], shares)
        return kernels.coverage(self.attacks, self._cut, self._price, mixture, moves)

    def _work_on(self, sources: Ints) -> float:
        """The work of trying every move on these sources' edges."""
        return _work_per_edge(self._all_moves) * float(self._degree[sources].sum())


def _work_per_edge(moves: range) -> float:
    return _EDGE_WORK + _MOVE_WORK * len(moves)
