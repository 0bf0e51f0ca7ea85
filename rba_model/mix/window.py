"""Every draw of a fit over a window of periods, as arrays.

A *line* is a channel in one geo, and a *cell* is a line in one planned period. A plan has an amount
of money for each cell, line by line. In draw d, line l and period t, the exposure is

    z = Σ_k lags[l, k, d] · media[l, t − k],

where the media are the plan's money over its price, or what is spent outside the window. The plan
adds Σ season · weight · (curve(z) − curve(z with no plan)), over the planned periods and those
after.

Draws are the innermost axis, so the sum over lags is one product of matrices for each line. Lines
are taken in blocks that fit the processor's cache, and no array of all the exposures is kept.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Flags, Floats, Ints
from ..base.checks import OVER_TIME
from ..base.threads import in_threads
from ..base.work import OVERHEAD, count_work
from ..storage import Stored
from .line_curves import LineCurves, SomeCurves

Outcome = TypeVar("Outcome")

_BLOCK_TERMS = 60_000
_THREADED_TERMS = 1_000_000
_WORK_PER_TERM = 10
_REMEMBERED = 6


class Block(NamedTuple):
    """Some neighbouring lines with curves of one family."""

    lines: slice
    curves: SomeCurves


@dataclass(frozen=True, eq=False)
class Window(Stored):
    lines: list[tuple[Any, ...]]  # the channel first
    times: list[Any]  # the planned periods, and those after that count
    planned: int
    names: list[Any]  # of the draws
    curves: LineCurves
    lags: Floats  # lines × lags × draws
    weight: Floats  # lines × (1 or times) × draws
    season: Floats  # lines × times
    outside: Floats  # lines × (lags − 1 + times): the media before and after, with 0 in the window
    price: Floats  # lines × planned: the money for one of media

    @property
    def draws(self) -> int:
        return len(self.names)

    @property
    def terms(self) -> int:
        """How many heights one pass computes."""
        return self.season.size * self.draws

    @cached_property
    def sources(self) -> pd.Index:
        labels = [(*line, time) for line in self.lines for time in self.times[: self.planned]]
        return pd.Index(labels, tupleize_cols=False, name=OVER_TIME)

    @cached_property
    def targets(self) -> pd.Index:
        labels = [(*line, time) for line in self.lines for time in self.times]
        return pd.Index(labels, tupleize_cols=False, name=OVER_TIME)

    @cached_property
    def blocks(self) -> list[Block]:
        families = self.curves.families
        most_lines = max(_BLOCK_TERMS // (len(self.times) * self.draws), 1)
        blocks = []
        first = 0
        for line in range(1, len(families) + 1):
            is_end = line == len(families) or families[line] != families[first]
            if is_end or line - first == most_lines:
                lines = slice(first, line)
                blocks.append(Block(lines, self.curves.of_lines(lines)))
                first = line
        return blocks

    def by_blocks(self, function: Callable[[Block], Outcome]) -> list[Outcome]:
        """One pass over all the draws."""
        count_work(OVERHEAD * len(self.blocks) + _WORK_PER_TERM * self.terms)
        return in_threads(function, self.blocks, self.terms > _THREADED_TERMS)

    def among(self, draws: Ints) -> Window:
        if np.array_equal(draws, np.arange(self.draws)):
            return self
        return replace(
            self,
            names=[self.names[draw] for draw in draws.tolist()],
            curves=self.curves.among(draws),
            lags=np.ascontiguousarray(self.lags[..., draws]),
            weight=np.ascontiguousarray(self.weight[..., draws]),
        )

    # What the curves are like. Each is lines × draws.

    def _by_line_and_draw(self, measure: Callable[[SomeCurves], Any]) -> Any:
        parts = []
        for lines, curves in self.blocks:
            shape = (lines.stop - lines.start, 1, self.draws)
            parts.append(np.broadcast_to(measure(curves), shape)[:, 0])
        return np.concatenate(parts)

    @cached_property
    def bends(self) -> Floats:
        bends: Floats = self._by_line_and_draw(lambda curves: curves.bend)
        return bends

    @cached_property
    def is_steep(self) -> Flags:
        flags: Flags = self._by_line_and_draw(lambda curves: curves.is_steep)
        return flags

    @cached_property
    def does_harm(self) -> Flags:
        return np.asarray((self.weight < 0).any(axis=1))

    @property
    def is_concave(self) -> bool:
        return not (self.bends.any() or self.does_harm.any())

    # What a plan adds.

    def lagged(self, x: Floats) -> Floats:
        """Lines × times × lags: the media that each lag applies to."""
        media = self.outside.copy()
        first = self.lags.shape[1] - 1
        media[:, first : first + self.planned] = x.reshape(self.price.shape) / self.price
        return sliding_window_view(media, first + 1, axis=1)[..., ::-1]

    def exposures(self, lagged: Floats, block: Block) -> Floats:
        return np.ascontiguousarray(lagged[block.lines]) @ self.lags[block.lines]

    def summed(self, heights: Floats, block: Block) -> Floats:
        """Lines × draws: the heights times their seasons and weights, summed over time."""
        season = self.season[block.lines, None]
        weight = self.weight[block.lines]
        if weight.shape[1] == 1:
            sums: Floats = (season @ heights)[:, 0] * weight[:, 0]
        else:
            sums = (season @ (heights * weight))[:, 0]
        return sums

    def _totals(self, x: Floats) -> Floats:
        lagged = self.lagged(x)

        def of_block(block: Block) -> Floats:
            return self.summed(block.curves.height(self.exposures(lagged, block)), block)

        return np.concatenate(self.by_blocks(of_block))

    @cached_property
    def without_a_plan(self) -> Floats:
        """Lines × draws: what is there with nothing spent in the window."""
        return self._totals(np.zeros(self.price.size))

    @cached_property
    def _latest(self) -> dict[bytes, Any]:
        return {}

    def remembered(self, key: bytes, compute: Callable[[], Outcome]) -> Outcome:
        """A solve, its result and its explanation all ask about the same few plans."""
        answer: Outcome | None = self._latest.pop(key, None)
        if answer is None:
            answer = compute()
        self._latest[key] = answer
        for oldest in list(self._latest)[:-_REMEMBERED]:
            self._latest.pop(oldest, None)
        return answer

    def by_line(self, x: Floats) -> Floats:
        """Lines × draws: what plan x adds."""
        return self.remembered(x.tobytes(), lambda: self._totals(x) - self.without_a_plan)

    def values(self, x: Floats) -> Floats:
        """What plan x adds in each draw."""
        values: Floats = self.by_line(x).sum(axis=0)
        return values


def folded(lags: Floats, factor: Floats, planned: int) -> Floats:
    """Where the lags act after the curve, they only weigh it. So a planned period's weight is the
    lagged sum of the factors from then on. `factor` and the result are lines × periods × draws."""
    periods = factor.shape[1]
    ahead = []
    for period in range(planned):
        reached = factor[:, period : period + lags.shape[1]]
        ahead.append((lags[:, : periods - period] * reached).sum(axis=1))
    return np.stack(ahead, axis=1)
