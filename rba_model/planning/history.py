"""What a fit's data says of prices, spend and the like, and the user's figures in their place."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import as_text, floats, in_range, locate, place_in, some_of
from ..errors import InputError
from ..mix.fit import Fit

_RECENT = pd.Timedelta(days=364)
_FREQUENCIES_TRIED = 100


def _one_number(value: Any, name: str, key: Any) -> float:
    number = floats(value, name)
    if number.size != 1:
        raise InputError(
            f"{name} has {number.size} numbers for {as_text(key)}, but takes one, which holds in "
            "all the periods."
        )
    may_be_zero = name == "season"
    if not (0 <= number.item() < np.inf and (number.item() or may_be_zero)):
        raise InputError(f"{name} must be finite and above 0 for {as_text(key)}, not {value}.")
    return float(number.item())


class History:
    """Arrays are per line, or dates × lines."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.channels = list(dict.fromkeys(line[0] for line in fit.lines))
        self.labels = pd.Index(fit.lines if fit.dims else self.channels, tupleize_cols=False)
        self.channel_of_line = pd.factorize(pd.Index([line[0] for line in fit.lines]))[0]
        self.recent = slice(-int((fit.dates > fit.dates[-1] - _RECENT).sum()), None)
        self._lines_named: dict[str, list[int]] = {}
        for place, line in enumerate(fit.lines):
            for name in dict.fromkeys(map(as_text, line)):
                self._lines_named.setdefault(name, []).append(place)

    def names_a_line(self, key: Any) -> bool:
        return as_text(key) in self._lines_named or key in self.fit.lines

    def by_line(self, stated: Any, usual: Floats, name: str) -> Floats:
        """From a number, or a dict by channel, by geo, or by both."""
        if stated is None:
            return usual.copy()
        if not isinstance(stated, Mapping | pd.Series):
            return self._in_channel_order(stated, name)
        values = usual.copy()
        # A channel in one geo comes last, so that it overrides both.
        for key, value in sorted(stated.items(), key=lambda item: isinstance(item[0], tuple)):
            lines = self._lines_named.get(as_text(key)) or locate(
                [key], self.labels, "channel", name
            )
            values[lines] = _one_number(value, name, key)
        return values

    def _in_channel_order(self, stated: Any, name: str) -> Floats:
        values = floats(stated, name)
        if values.shape not in ((), (len(self.channels),)):
            raise InputError(f"{name} must be a number, or one for each channel.")
        by_channel = np.broadcast_to(values, len(self.channels))
        for channel, value in zip(self.channels, by_channel):
            if not np.isnan(value):  # a channel with no reach has no frequency
                _one_number(value, name, channel)
        by_line: Floats = by_channel[self.channel_of_line]
        return by_line

    def _ratio(self, amounts: Floats, per: Floats) -> Floats:
        """Recently; or else over all the data; or else over the channel's geos."""
        is_known = np.isfinite(amounts)
        both = np.stack([np.where(is_known, amounts, 0.0), np.where(is_known, per, 0.0)])
        ever = both.sum(axis=1)
        by_channel = [
            np.bincount(self.channel_of_line, sums)[self.channel_of_line] for sums in ever
        ]
        ratio = np.full(amounts.shape[1], np.nan)
        for above, below in (both[:, self.recent].sum(axis=1), ever, by_channel):
            np.divide(above, below, out=ratio, where=np.isnan(ratio) & (above > 0) & (below > 0))
        return ratio

    @property
    def has_no_price(self) -> Any:
        """Per line: whether its data is only media, which may or may not be money."""
        fit = self.fit
        return np.isnan(fit.spend).all(axis=0) | (fit.spend == fit.media).all(axis=0)

    def prices(self, stated: Any) -> Floats:
        """Of one unit of media."""
        fit = self.fit
        prices = self.by_line(stated, self._ratio(fit.spend, fit.media), "prices")
        prices[np.isnan(prices) & ~fit.media.any(axis=0)] = 1.0
        lacking = np.flatnonzero(np.isnan(prices))
        if lacking.size:
            names = list(dict.fromkeys(fit.lines[line][0] for line in lacking))
            raise InputError(
                f"The model has no spend for {some_of(names)}, which is not in money. Give the "
                f"price of one unit, as in prices={{{names[0]!r}: 0.01}} or --prices."
            )
        in_range(prices, "prices", place_in(self.labels, "channel"))
        return prices

    def spend(self, prices: Floats) -> Floats:
        """In money. Where the data has only media, they are taken at these prices."""
        fit = self.fit
        return np.where(np.isnan(fit.spend) | self.has_no_price, fit.media * prices, fit.spend)

    def usual_revenue(self) -> Floats:
        if self.fit.revenue is None:
            return np.full(len(self.labels), np.nan)
        mean: Floats = self.fit.revenue[self.recent].mean(axis=0)
        return mean

    def usual_frequency(self) -> Floats:
        """Impressions over reach."""
        fit = self.fit
        assert fit.frequency is not None
        impressions = np.where(np.isnan(fit.frequency), np.nan, fit.media)
        return self._ratio(impressions, fit.media / np.maximum(fit.frequency, 1e-300))

    def best_frequency(self) -> Floats:
        """For each channel, the one within the data's range at which its impressions do most."""
        fit = self.fit
        assert fit.frequency is not None and fit.at_frequency is not None
        seen = pd.DataFrame(np.where(fit.frequency > 0, fit.frequency, np.nan))
        least = seen.min().groupby(self.channel_of_line).transform("min").to_numpy()
        most = seen.max().groupby(self.channel_of_line).transform("max").to_numpy()
        impressions = fit.media[self.recent].sum(axis=0) + 1e-9 * fit.media.sum(axis=0)
        stake = fit.weight * impressions / fit.scale
        tried = np.linspace(least, most, _FREQUENCIES_TRIED)
        effects = [
            np.bincount(self.channel_of_line, (stake * fit.at_frequency(frequency)).mean(axis=0))
            for frequency in tried
        ]
        best = np.argmax(effects, axis=0)[self.channel_of_line]
        frequency: Floats = tried[best, np.arange(len(best))]
        return frequency
