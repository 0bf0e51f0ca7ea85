"""What counts say about all the chances together, as something to draw from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints, blend
from ..base.threads import in_threads
from ..core.influence import building, valuing
from ..core.influence import form as forms
from ..storage import Stored
from .fitting import MOST_LOG_ODDS, Priors
from .graph import Graph
from .networks.cascade import new_seed

# The largest chance whose hazard is finite.
BELOW_ONE = 1 - 2**-53
# Chances are drawn in blocks of so many, each with a stream of its own, so that the draws are the
# same on any number of threads.
_BLOCK = 500_000
# Drawing so many chances takes little time.
_WORK = 4_000_000
# Two plans are compared on a number of draws within these limits.
_FEWEST_DRAWS = 100
_MOST_DRAWS = 2000
# A variance is at least this share of E[p (1 − p)], whatever rounding made of it.
_LEAST_VARIANCE = 1e-15
# The share by which the default prior must raise a plan's influence to be worth a note.
_MATERIAL = 0.03
# A plan that reaches this share of all the weight is said to reach every target.
_SATURATED = 0.9999
# The quick prior is worth between these numbers of successes.
_LEAST_SHAPE = 1e-3
_MOST_SHAPE = 10.0


class Outcomes(NamedTuple):
    values: Floats  # per draw
    block: Ints  # per draw
    chances_in: Callable[[int], Floats]  # a block's draws × the edges that the plan uses


@dataclass(frozen=True, eq=False)
class Beliefs(Stored):
    """`prior` is (successes, failures), or the three arrays of fitted `Priors`."""

    graph: Graph
    weights: Floats
    won: Floats
    tried: Floats
    prior: tuple[Any, ...]

    @property
    def _is_fitted(self) -> bool:
        return len(self.prior) == len(Priors._fields)

    def repeated(self) -> Beliefs:
        """With each edge's trials as a target of their own."""
        graph = self.graph
        pairs = zip(graph.sources.take(graph.tail), graph.targets.take(graph.head.astype(np.int64)))
        targets = pd.Index(list(pairs), tupleize_cols=False)
        prior = self.prior
        if self._is_fitted:
            shape, source_odds, target_odds = prior
            prior = (shape, source_odds, target_odds[:, graph.head])
        by_edge = replace(graph, targets=targets, head=np.arange(len(targets), dtype=np.uint32))
        return Beliefs(by_edge, self.weights[graph.head] * self.tried, self.won, self.tried, prior)

    def _posterior(self, rows: Ints, edges: Ints | slice) -> tuple[Floats, Floats]:
        """The Beta parameters of these edges: a row for each of these fitted priors, or else one
        pair for each edge."""
        won = self.won[edges]
        lost = self.tried[edges] - won
        if not self._is_fitted:
            successes, failures = self.prior
            return successes + won, failures + lost
        fitted = Priors(*self.prior)
        source_odds = fitted.source[rows][:, self.graph.tail[edges]]
        target_odds = fitted.target[rows][:, self.graph.head[edges]]
        log_odds = np.clip(source_odds + target_odds, -MOST_LOG_ODDS, MOST_LOG_ODDS)
        shape = fitted.shape[rows, None]
        return shape + won, shape * np.exp(-log_odds) + lost

    @cached_property
    def marginals(self) -> tuple[Floats, Floats]:
        """For each edge alone, the Beta distribution with its mean and variance."""
        every_edge = slice(None)
        priors = np.size(self.prior[0])
        if not self._is_fitted:
            return self._posterior(np.arange(priors), every_edge)
        mean, miss, both = np.zeros((3, len(self.won)))  # E[p], E[1 − p] and E[p (1 − p)]
        for row in range(priors):
            (alpha,), (beta,) = self._posterior(np.array([row]), every_edge)
            total = alpha + beta
            mean += alpha / total / priors
            miss += beta / total / priors
            both += alpha * beta / (total * (total + 1)) / priors
        # A Beta's two parameters sum to E[p (1 − p)] over its variance.
        variance = np.maximum(mean * miss - both, both * _LEAST_VARIANCE)
        size = both / variance
        return mean * size, miss * size

    def draws(
        self, count: int, rng: np.random.Generator, edges: Ints | slice = slice(None)
    ) -> Floats:
        """count × edges: a prior, and then the chances under it."""
        size = len(self.won[edges])
        drawn = np.empty((count, size))
        block_rows = max(_BLOCK // (size + 1), 1)
        # The priors take turns, in a random order.
        priors = np.resize(rng.permutation(np.size(self.prior[0])), count)

        def fill(block: tuple[int, np.random.Generator]) -> None:
            first, stream = block
            rows = slice(first, first + block_rows)
            alpha, beta = self._posterior(priors[rows], edges)
            drawn[rows] = stream.beta(alpha, beta, drawn[rows].shape)

        firsts = range(0, count, block_rows)
        streams = [np.random.default_rng(new_seed(rng)) for _ in firsts]
        in_threads(fill, list(zip(firsts, streams)), worthwhile=len(firsts) > 1)
        return np.minimum(drawn, BELOW_ONE, out=drawn)

    def affordable(self, x: Floats, fewest: float, most: float) -> int:
        """How many draws of plan x's edges take little time."""
        edges = self.graph.degree()[x > 0].sum()
        return int(max(min(_WORK / (edges + 1), most), fewest))

    def _form_maker(self, used: Ints) -> Callable[[Floats], forms.Form]:
        """From draws × the `used` edges' chances, to a form with a scenario for each draw."""
        targets, head = np.unique(self.graph.head[used], return_inverse=True)
        start = np.searchsorted(used, self.graph.start)
        weights = self.weights[targets]
        return lambda p: building.from_draws(start, head, p, weights)

    def side_by_side(self, plans: list[Floats], rng: np.random.Generator) -> Floats:
        """Plans × draws, with the same draws for each plan."""
        any_plan = np.max(plans, axis=0)
        used = self._used(any_plan)
        count = self.affordable(any_plan, _FEWEST_DRAWS, _MOST_DRAWS)
        form_of = self._form_maker(used)
        form = form_of(self.draws(count, rng, used))
        return np.array([valuing.values(form, x) for x in plans])

    def outcomes(self, x: Floats, count: int, rng: np.random.Generator) -> Outcomes:
        """Plan x's influence in fresh draws."""
        block_rows = max(4 * _BLOCK // (len(self.won) + 1), 1)
        blocks = [
            (new_seed(rng), min(block_rows, count - first)) for first in range(0, count, block_rows)
        ]
        used = self._used(x)
        form_of = self._form_maker(used)

        # The draws may be too many to keep, so all but the latest block are made again.
        @lru_cache(maxsize=1)
        def chances_in(block: int) -> Floats:
            seed, size = blocks[block]
            return self.draws(size, np.random.default_rng(seed), used)

        def values_in(block: int) -> Floats:
            return valuing.values(form_of(chances_in(block)), x)

        values = in_threads(values_in, range(len(blocks)), worthwhile=len(blocks) > 1)
        return Outcomes(np.concatenate(values), np.arange(count) // block_rows, chances_in)

    def _used(self, x: Floats) -> Ints:
        return np.flatnonzero(x[self.graph.tail])

    def mean_of(self, x: Floats, outcomes: Outcomes, shares: Floats) -> Floats:
        """The mean chances behind some of x's `outcomes`; for edges unused, of all."""
        alpha, beta = self.marginals
        p = alpha / (alpha + beta)
        used = self._used(x)

        def blend_of(block: int) -> Floats:
            return blend(shares[outcomes.block == block], outcomes.chances_in(block))

        blocks = np.unique(outcomes.block[shares > 0]).tolist()
        blends = in_threads(blend_of, blocks, worthwhile=len(blocks) > 1)
        p[used] = np.minimum(sum(blends), BELOW_ONE)
        return p

    def _value(self, p: Floats, x: Floats) -> float:
        form = building.from_chances(self.graph.start, self.graph.head, p, self.weights)
        return float(valuing.values(form, x)[0])

    def caveats(self, x: Floats) -> list[str]:
        alpha, beta = self.marginals
        if self._value(alpha / (alpha + beta), x) > _SATURATED * self.weights.sum() > 0:
            return [
                "This plan reaches every target almost surely, so the budget hardly matters. A "
                "target counts once, at its weight: give the audiences' sizes as weights, or to "
                "count successes use repeated() (--spend COLUMN)."
            ]
        return self._flattery(x)

    def _flattery(self, x: Floats) -> list[str]:
        """Whether the default prior flatters plan x, against one fitted quickly, by moments."""
        won = self.won
        tried = self.tried
        seen = tried > 0
        if self._is_fitted or tuple(self.prior) != (1, 1) or not seen.any():
            return []
        rate = (won.sum() + 0.5) / (tried.sum() + 1)
        expected = rate * tried[seen]
        # The spread that binomial noise does not explain is that of the edges' own chances.
        excess = np.square(won[seen] - expected) - expected * (1 - rate)
        variation = excess.sum() / np.square(expected).sum()
        shape = _MOST_SHAPE
        if variation > 0:
            shape = np.clip(1 / variation, _LEAST_SHAPE, _MOST_SHAPE)
        flat = self._value((won + 1) / (tried + 2), x)
        pooled = self._value((won + shape) / (tried + shape / rate), x)
        if flat <= pooled * (1 + _MATERIAL):
            return []
        return [
            f"The default prior (1, 1) raises this plan's expected influence by about "
            f"{flat / pooled - 1:.0%} over a prior learned from the table, so the promise may not "
            "come true. Use prior='fitted' and credible() (--uncertainty credible)."
        ]
