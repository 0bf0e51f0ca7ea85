"""Every draw of a fit over the planned periods, as arrays.

A problem may hold only some draws as scenarios. This values a plan on all of them, without a model
for each.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Flags, Floats, Ints
from ..models.model import About
from ..models.periods import carried_in
from ..storage import Stored
from .line_curves import LineCurves

# Draws are valued in blocks of about this many numbers, which bounds the memory.
_BLOCK = 1_000_000


class Effects(NamedTuple):
    """A plan adds Σ factor · (curve(head_start + lagged media) − curve(head_start))."""

    lags: Floats  # draws × lines × lags
    factor: Floats  # draws × lines × periods
    head_start: Floats  # draws × lines × periods


@dataclass(frozen=True, eq=False)
class Forecast(Stored):
    """Media are in the fit's own scale. The periods are the `planned` ones and those after."""

    curves: LineCurves
    lags: Floats  # draws × lines × lags
    weight: Floats  # draws × lines
    season: Floats  # lines × periods
    past: Floats  # lines × dates
    price: Floats  # for each line, of one unit of media
    planned: int
    saturates_first: bool

    def effects(self, draws: Ints) -> Effects:
        lags = self.lags[draws]
        factor = self.season * self.weight[draws, :, None]
        periods = factor.shape[-1]
        if not self.saturates_first:
            return Effects(lags, factor, carried_in(self.past, lags, periods))
        # Each period has its own curve, and the lags only weigh it. So a planned period's factor is
        # the lagged sum of the factors from then on, and no exposure carries over.
        ahead = []
        for period in range(self.planned):
            reached = factor[..., period : period + lags.shape[-1]]
            ahead.append((lags[..., : periods - period] * reached).sum(axis=-1))
        factor = np.stack(ahead, axis=-1)
        no_lags = np.ones((*lags.shape[:2], 1))
        return Effects(no_lags, factor, head_start=np.zeros(factor.shape))

    def values(self, spend: Floats, counted: Flags) -> Floats:
        """What a plan adds in each draw. `spend` runs over lines and then planned periods, and the
        mask `counted` over the targets of the scenarios."""
        media = spend.reshape(-1, self.planned) / self.price[:, None]
        counted = counted.reshape(len(media), -1)
        draws = np.arange(len(self.weight))
        numbers = len(draws) * max(self.season.size, self.lags[0].size)
        blocks = np.array_split(draws, min(numbers // _BLOCK + 1, len(draws)))
        return np.concatenate([self._block_values(block, media, counted) for block in blocks])

    def _block_values(self, draws: Ints, media: Floats, counted: Flags) -> Floats:
        lags, factor, head_start = self.effects(draws)
        exposure = head_start.copy()
        for period in range(self.planned):
            reached = exposure[..., period : period + lags.shape[-1]]
            reached += lags[..., : reached.shape[-1]] * media[:, period, None]
        added = self.curves.heights(draws, exposure) - self.curves.heights(draws, head_start)
        values: Floats = np.where(counted, factor * added, 0.0).sum(axis=(1, 2))
        return values


@dataclass(frozen=True)
class AboutSome(About):
    """What is known about scenarios that are only the `chosen` ones of a fit's draws."""

    forecast: Forecast
    chosen: Ints
