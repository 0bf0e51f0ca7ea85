"""Learning the prior from a table of counts, by Markov chain Monte Carlo.

    p_e ~ Beta(k, k / odds_e),   log odds_e = level + a_source + b_target
    a ~ Normal(0, τ_a²),   b ~ Normal(0, τ_b²)

Each edge's p is integrated out, so the chain moves only the levels and the three spreads. Pooling
is what makes many small estimates safe to optimise over (Gupta and Kallus 2022).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.gamma import log_gamma
from ..base.jit import expect, helper, lean_kernel
from .graph import Graph

# Weak priors: the level is normal around the pooled rate, and the spreads are half-normal.
_LEVEL_SPREAD = 2.0
_SPREAD_SCALE = 1.5
# Edges always differ by at least this share, however alike their counts are.
_LEAST_VARIATION = 0.02
# Beyond these log odds a chance is 0 or 1 in floating point.
MOST_LOG_ODDS = 40.0

# The chain visits about so many edges in all, within the limits on its sweeps. A sweep's overhead
# counts as a few hundred edges.
_WORK = 1_000_000
_SWEEP_OVERHEAD = 500
_TRIALS_PER_SWEEP = 6  # each of which finds every edge's likelihood
_FEWEST_SWEEPS = 320
_MOST_SWEEPS = 4_000
# The priors that are kept hold about so many numbers, within the limits on their count.
_KEPT_ENTRIES = 20_000_000
_FEWEST_KEPT = 40
_MOST_KEPT = 240

_FIRST_SPREAD = 0.5
# An effect's random step, in standard deviations; about the best for a walk in one dimension.
_EFFECT_STEP = 2.2
# While tuning, a step grows when it is taken and shrinks when not, so that about 2 in 5 are taken.
_GROW = 1.25
_SHRINK = 0.85
_LONGEST_STEP = 2.0
# From here on, Stirling's series replaces a difference of two large logarithms.
_STIRLING_FROM = 12
# The two sides of an edge.
_SOURCES = 0
_TARGETS = 1


class Priors(NamedTuple):
    """A row for each prior drawn: k, and the log odds of each source and of each target."""

    shape: Floats
    source: Floats
    target: Floats


@helper
def _log_rising(z: float, n: float) -> float:
    """log Γ(z + n) − log Γ(z), without losing the digits when z is large."""
    if z < _STIRLING_FROM:
        return log_gamma(z + n) - log_gamma(z)
    return (z - 0.5) * math.log1p(n / z) + n * (math.log(z + n) - 1) - n / (12 * z * (z + n))


@lean_kernel
def _fill_likelihoods(won: Floats, tried: Floats, shape: float, odds: Floats, out: Floats) -> None:
    """All four arrays are per edge. `odds` holds the log odds."""
    for e in range(len(won)):
        beta = shape * math.exp(-min(max(odds[e], -MOST_LOG_ODDS), MOST_LOG_ODDS))
        lost = tried[e] - won[e]
        out[e] = _log_rising(beta, shape) - _log_rising(beta + lost, shape + won[e])


def _likelihoods(won: Floats, tried: Floats, shape: float, log_odds: Floats) -> Floats:
    """Each edge's log likelihood, but for the terms that depend on its counts and k alone."""
    likelihoods = np.empty(len(won))
    _fill_likelihoods(won, tried, shape, log_odds, likelihoods)
    return likelihoods


class _Chain:
    """A Metropolis-within-Gibbs chain. `ends`, `sizes`, `effects` and `spreads` have an entry for
    each side: the sources, and then the targets. A `gain` is the log of an acceptance ratio."""

    def __init__(
        self, ends: list[Ints], sizes: tuple[int, int], won: Floats, tried: Floats
    ) -> None:
        self.rng = np.random.default_rng(0)
        self._ends = ends
        self._won = won
        self._tried = tried
        self._pooled_level = math.log((won.sum() + 0.5) / ((tried - won).sum() + 0.5))
        self.level = self._pooled_level
        self.spreads = [_FIRST_SPREAD, _FIRST_SPREAD]
        self.variation = _FIRST_SPREAD
        self._counts, self._repeats = np.unique(won, return_counts=True)
        moves: list[str | int] = ["level", "variation", _SOURCES, _TARGETS]
        self._steps = dict.fromkeys(moves, 1 / math.sqrt(len(won) + 1))

        # Each effect starts at the ratio of its successes to those expected, drawn towards 1.
        self.effects: list[Floats] = []
        self._odds = np.full(len(won), self.level)
        for end, size in zip(ends, sizes):
            expected = np.bincount(end, tried / (1 + np.exp(-self._odds)), size)
            effects = np.log((np.bincount(end, won, size) + 2) / (expected + 2))
            self.effects.append(effects)
            self._odds += effects[end]
        self._fit = _likelihoods(won, tried, self.shape, self._odds)

    @property
    def shape(self) -> float:
        return 1 / (self.variation**2 + _LEAST_VARIATION**2)

    def _move_effects(self, side: int) -> None:
        """Given the rest, one side's levels are independent, and all move at once."""
        end = self._ends[side]
        effects = self.effects[side]
        spread = self.spreads[side]
        k = self.shape
        information = self._won * (1 - self._won / self._tried)
        precision = np.bincount(end, k * information / (k + information), len(effects)) + spread**-2
        step = _EFFECT_STEP * self.rng.standard_normal(len(effects)) / np.sqrt(precision)
        fit = _likelihoods(self._won, self._tried, k, self._odds + step[end])
        fit_gain = np.bincount(end, fit - self._fit, len(effects))
        gain = fit_gain - step * (2 * effects + step) / (2 * spread**2)
        is_taken = gain > -self.rng.standard_exponential(len(effects))
        step = np.where(is_taken, step, 0.0)
        effects += step
        self._odds += step[end]
        self._fit = np.where(is_taken[end], fit, self._fit)

    def _shift_level(self, side: int) -> None:
        """Trade the level against one side's effects. The data see only their sum, so the shift
        is drawn from the priors alone."""
        effects = self.effects[side]
        spread = self.spreads[side]
        precision = len(effects) / spread**2 + _LEVEL_SPREAD**-2
        pull = effects.sum() / spread**2 - (self.level - self._pooled_level) / _LEVEL_SPREAD**2
        shift = self.rng.normal(pull / precision, precision**-0.5)
        self.level += shift
        effects -= shift

    def _move_spread(self, side: int) -> None:
        """Propose the spread that the effects suggest, and correct for its prior."""
        effects = self.effects[side]
        spread = self.spreads[side]
        trial = math.sqrt(np.square(effects).sum() / self.rng.chisquare(len(effects)))
        if self._accepts(math.log(trial / spread) + _favour(trial, spread)):
            self.spreads[side] = trial

    def _rescale(self, side: int, tuning: bool) -> None:
        """Scaling a spread together with its effects frees the chain where data are few."""
        factor = math.exp(self._step(side))
        spread = self.spreads[side]
        odds = self._odds + (factor - 1) * self.effects[side][self._ends[side]]
        gain = math.log(factor) + _favour(factor * spread, spread)
        if self._try(side, odds, gain, tuning):
            self.spreads[side] *= factor
            self.effects[side] *= factor

    def _move_level(self, tuning: bool) -> None:
        step = self._step("level")
        gain = -step * (2 * (self.level - self._pooled_level) + step) / (2 * _LEVEL_SPREAD**2)
        if self._try("level", self._odds + step, gain, tuning):
            self.level += step

    def _move_variation(self, tuning: bool) -> None:
        before = self.variation
        terms_before = self._count_terms()
        self.variation = abs(before + self._step("variation"))
        gain = self._count_terms() - terms_before + _favour(self.variation, before)
        if not self._try("variation", self._odds, gain, tuning):
            self.variation = before

    def _accepts(self, gain: float) -> bool:
        return bool(gain > -self.rng.standard_exponential())

    def _step(self, move: str | int) -> float:
        return self._steps[move] * self.rng.standard_normal()

    def _try(self, move: str | int, odds: Floats, gain: float, tuning: bool) -> bool:
        """Go to these log odds, or stay. `gain` leaves out the edges' likelihoods."""
        fit = _likelihoods(self._won, self._tried, self.shape, odds)
        is_taken = self._accepts(float((fit - self._fit).sum()) + gain)
        if is_taken:
            self._odds = odds
            self._fit = fit
        if tuning:
            factor = _GROW if is_taken else _SHRINK
            self._steps[move] = min(self._steps[move] * factor, _LONGEST_STEP)
        return is_taken

    def _count_terms(self) -> float:
        """The terms that `_likelihoods` leaves out, as far as they depend on k."""
        from scipy.special import gammaln

        per_count = gammaln(self.shape + self._counts) - gammaln(self.shape)
        return float((self._repeats * per_count).sum())

    def sweep(self, tuning: bool) -> None:
        for side in (_SOURCES, _TARGETS):
            self._move_effects(side)
            self._shift_level(side)
            self._move_spread(side)
            self._rescale(side, tuning)
        self._move_level(tuning)
        self._move_variation(tuning)


def _favour(new: float, old: float) -> float:
    """The log of the half-normal prior's ratio."""
    return (old**2 - new**2) / (2 * _SPREAD_SCALE**2)


def fit_priors(graph: Graph, won: Floats, tried: Floats) -> Priors:
    """The same table always gives the same priors."""
    seen = tried > 0
    ends = [graph.tail[seen], graph.head[seen].astype(np.int64)]
    sweeps = int(np.clip(_WORK // (seen.sum() + _SWEEP_OVERHEAD), _FEWEST_SWEEPS, _MOST_SWEEPS))
    expect(_fill_likelihoods, _TRIALS_PER_SWEEP * sweeps * seen.sum())
    chain = _Chain(ends, graph.shape, won[seen], tried[seen])
    kept = int(np.clip(_KEPT_ENTRIES // sum(graph.shape), _FEWEST_KEPT, _MOST_KEPT))
    # A quarter of the sweeps tunes the steps, and is thrown away.
    for _ in range(sweeps // 4):
        chain.sweep(tuning=True)
    sweeps_between_draws = sweeps * 3 // 4 // kept
    sources, targets = graph.shape
    priors = Priors(np.empty(kept), np.empty((kept, sources)), np.empty((kept, targets)))
    for row in range(kept):
        for _ in range(sweeps_between_draws):
            chain.sweep(tuning=False)
        priors.shape[row] = chain.shape
        priors.source[row] = chain.level + chain.effects[_SOURCES]
        priors.target[row] = chain.effects[_TARGETS]
    return priors
