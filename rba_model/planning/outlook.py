"""From a fit, and what it cannot know of some periods, to a `Window`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import some_of
from ..errors import InputError
from ..mix.window import Window, folded
from ..models.periods import check_size, season_table
from .by_period import as_table, filled
from .history import History
from .periods import Periods

# Where lags never end, periods count until less than this share of their sum is left.
_TAIL = 1e-4
_FURTHEST = 5_000
# A lag under this share of its line's largest changes no sum, and would only slow the products.
_NEGLIGIBLE_LAG = 1e-20


class Stated(NamedTuple):
    """The user's own figures, each None for the data's."""

    prices: Any
    revenue: Any
    frequency: Any
    season: Any


def periods_after(history: History) -> int:
    """For how many periods spend goes on acting."""
    fit = history.fit
    if fit.longest_lag is not None:
        return fit.longest_lag
    lags = fit.lags(_FURTHEST)
    left = 1 - np.cumsum(lags, axis=-1) / lags.sum(axis=-1, keepdims=True)
    return int((left >= _TAIL).sum(axis=-1).max())


class Outlook:
    """The periods of the `window`, and so many `after` it. Those in the data are as the data has
    them, and later ones as its last year was on average, unless the user says otherwise.

    `assumed` lists what was taken at its average. Tables are lines × periods.
    """

    def __init__(
        self, history: History, periods: Periods, window: range, after: int, stated: Stated
    ) -> None:
        self._history = history
        self._fit = history.fit
        self._periods = periods
        self._window = window
        self._stated = stated
        self._stop = window.stop + after
        self._in_data = range(window.start, max(min(self._stop, periods.known), window.start))
        self._looks_ahead = self._stop > periods.known
        check_size(self._stop - window.start, 0, (self._stop - window.start) * len(self._fit.lines))
        self.assumed: list[str] = []
        self._price_table = as_table(stated.prices, history, "prices")
        self.usual_prices = self._usual_prices()
        self.past_spend = history.spend(self.usual_prices)  # dates × lines
        if (
            stated.prices is None
            and self._looks_ahead
            and not np.allclose(self.past_spend, self._fit.media)
        ):
            self.assumed.append("prices")

    def _days(self) -> list[str]:
        return self._periods.days(self._window.start, self._stop)

    def _usual_prices(self) -> Floats:
        history = self._history
        if self._price_table is None:
            return history.prices(self._stated.prices)
        # A line whose data cannot be money takes the table's mean wherever the table is silent.
        days = self._periods.days(0, self._stop)
        silent = np.full((len(history.labels), len(days)), np.nan)
        listed = pd.DataFrame(filled(self._price_table, silent, days, history, "prices"))
        means = pd.Series(listed.mean(axis=1).to_numpy(), history.labels)
        return history.prices(means[np.isnan(history.fit.spend).all(axis=0)].dropna())

    def _prices(self) -> Floats:
        """From the data's first period to the last that counts."""
        history = self._history
        fit = self._fit
        prices = np.repeat(self.usual_prices[:, None], max(self._stop, len(fit.dates)), axis=1)
        is_stated = np.zeros(len(prices), bool)
        if self._price_table is None:
            unstated = np.full(len(prices), np.nan)
            is_stated = ~np.isnan(history.by_line(self._stated.prices, unstated, "prices"))
        is_paid = (fit.media > 0) & (self.past_spend > 0) & ~is_stated
        np.divide(self.past_spend, fit.media, out=prices[:, : len(fit.dates)].T, where=is_paid)
        prices = prices[:, : self._stop]
        if self._price_table is None:
            return prices
        days = self._periods.days(0, self._stop)
        return filled(self._price_table, prices, days, history, "prices")

    def _over_time(self, stated: Any, usual: Floats, past: Floats | None, name: str) -> Floats:
        """`past` is dates × lines, for the last dates of the data."""
        values = np.repeat(usual[:, None], self._stop - self._window.start, axis=1)
        if past is not None:
            skipped = self._periods.known - len(past)
            for period in (period for period in self._in_data if period >= skipped):
                seen = past[period - skipped]
                values[:, period - self._window.start] = np.where(seen > 0, seen, usual)
        table = as_table(stated, self._history, name)
        if table is not None:
            return filled(table, values, self._days(), self._history, name)
        constant = self._history.by_line(stated, np.full(len(usual), np.nan), name)[:, None]
        return np.where(np.isnan(constant), values, constant)

    def _revenue(self) -> Floats | float:
        stated = self._stated.revenue
        if stated is None and self._fit.revenue is None:
            return 1.0
        history = self._history
        revenue = self._over_time(stated, history.usual_revenue(), self._fit.revenue, "revenue")
        # The periods after a table's last keep its figure.
        planned = len(self._window)
        revenue[:, planned - 1 :] = pd.DataFrame(revenue[:, planned - 1 :]).ffill(axis=1).to_numpy()
        is_lacking = np.isnan(revenue).any(axis=1)
        if is_lacking.any():
            lacking = some_of(list(history.labels[is_lacking]))
            raise InputError(
                f"The revenue is missing for {lacking}. Give it for all, in each period."
            )
        if stated is None and self._looks_ahead:
            self.assumed.append("revenue per conversion")
        return revenue

    def _per_impression(self) -> Floats | None:
        """Lines × (1 or planned) × draws: the factor of the frequency in the period of the
        spend."""
        fit = self._fit
        stated = self._stated.frequency
        if fit.frequency is None or fit.at_frequency is None:
            if stated is not None:
                raise InputError(
                    "frequency would have no effect: no channel has reach and frequency."
                )
            return None
        history = self._history
        if isinstance(stated, str) and stated == "best":
            frequency = history.best_frequency()[:, None]
        else:
            frequency = self._over_time(
                stated, history.usual_frequency(), fit.frequency, "frequency"
            )
            frequency = frequency[:, : len(self._window)]
        if stated is None and self._window.stop > self._periods.known:
            self.assumed.append("frequency")
        if np.array_equal(frequency[:, 1:], frequency[:, :-1], equal_nan=True):
            frequency = frequency[:, :1]
        return np.stack([fit.at_frequency(of_a_period).T for of_a_period in frequency.T], axis=1)

    def _season(self, times: list[Any]) -> Floats:
        history = self._history
        planned = len(self._window)
        stated = self._stated.season
        table = None
        if not isinstance(stated, pd.DataFrame) or not stated.index.isin(history.channels).all():
            table = as_table(stated, history, "season")
        if table is None:
            by_channel = season_table(stated, pd.Index(history.channels), times, planned)
            by_line: Floats = by_channel[history.channel_of_line]
            return by_line
        silent = np.full((len(history.labels), len(times)), np.nan)
        season = filled(table, silent, self._days(), history, "season")
        season[:, :planned] = np.nan_to_num(season[:, :planned], nan=1.0)
        kept: Floats = pd.DataFrame(season).ffill(axis=1).to_numpy()
        return kept

    def _weight(self) -> Floats:
        """Lines × (1 or periods) × draws."""
        fit = self._fit
        weight = fit.weight.T[:, None]
        if fit.multiplier is None or self._stated.season is not None:
            return weight
        factors = [fit.multiplier(slice(period, period + 1)).T for period in self._in_data]
        if self._looks_ahead:
            self.assumed.append("the media's effect, which varies in time")
            later = self._stop - self._window.start - len(factors)
            factors += [fit.multiplier(self._history.recent).T] * (later if factors else 1)
        varying: Floats = weight * np.stack(factors, axis=1)
        return varying

    def _lags(self) -> Floats:
        fit = self._fit
        lags = fit.lags(self._stop)
        if not np.isfinite(lags).all():
            raise InputError(f"This {fit.tool} model has lags that are not numbers.")
        lags = np.where(lags < _NEGLIGIBLE_LAG * lags.max(axis=-1, keepdims=True), 0.0, lags)
        longest = int(np.flatnonzero(lags.any(axis=(0, 1))).max(initial=0))
        return np.ascontiguousarray(lags[..., : longest + 1].transpose(1, 2, 0))

    def window(self, times: list[Any], later_spend: Floats | None, has_a_past: bool) -> Window:
        """`later_spend` is lines × the periods from the data's end to the last that counts."""
        fit = self._fit
        first = self._window.start
        planned = len(self._window)
        lags = self._lags()
        prices = self._prices() * fit.scale[:, None]
        season = self._revenue() * self._season(times)
        per_impression = self._per_impression()
        weight = self._weight()

        media = np.zeros(prices.shape)
        known = min(len(fit.dates), self._stop)
        if has_a_past:
            media[:, :known] = (fit.media[:known] / fit.scale).T
        if later_spend is not None:
            media[:, known:] = later_spend / prices[:, known:]
        media[:, first : first + planned] = 0.0
        outside = np.pad(media, [(0, 0), (lags.shape[1] - 1, 0)])[:, first:]

        if fit.saturates_first:
            weight = folded(lags, season[..., None] * weight, planned)
            lags = np.ones((len(lags), 1, lags.shape[2]))
            season = np.ones((len(lags), planned))
            outside = np.zeros(season.shape)
            times = times[:planned]
        if per_impression is not None and (per_impression.shape[1] == 1 or fit.saturates_first):
            weight = weight * per_impression
        elif per_impression is not None:
            # A line with a frequency is linear, so its lags may act after its curve as well.
            assert fit.frequency is not None
            linear = np.flatnonzero(~np.isnan(fit.frequency[0]))
            weight = season[..., None] * weight
            ahead = folded(lags[linear], weight[linear], planned) * per_impression[linear]
            weight[linear] = np.pad(ahead, [(0, 0), (0, len(times) - planned), (0, 0)])
            lags[linear] = (np.arange(lags.shape[1]) == 0)[:, None]
            season = np.ones(season.shape)
        return Window(
            lines=fit.lines,
            times=times,
            planned=planned,
            names=list(fit.names) or list(range(len(fit.weight))),
            curves=fit.curves,
            lags=lags,
            weight=np.ascontiguousarray(weight),
            season=season,
            outside=outside,
            price=prices[:, first : first + planned],
        )

    def notes(self, window: Window) -> list[str]:
        """For the results of a problem on these draws."""
        fit = self._fit
        draws = len(fit.weight)
        notes = list(fit.notes)
        some = f"{window.draws:,} of " if window.draws < draws else ""
        if not fit.names:
            notes.append(
                f"The figures hold for {some}the posterior's {draws:,} draws, which are a sample."
            )
        elif draws > 1:
            notes.append(
                f"The scenarios are {some}the {draws:,} rival models of {fit.tool}, which have no "
                "probabilities."
            )
        has_only_media = (fit.spend == fit.media).all(axis=0)
        is_repriced = has_only_media & (self.past_spend != fit.media).any(axis=0)
        if is_repriced.any():
            names = some_of(list(self._history.labels[is_repriced]))
            notes.append(
                f"The prices apply to the data of {names} too, and so to the baseline. For prices "
                "that change only later, give a table by period."
            )
        if self.assumed:
            listed = "; ".join(self.assumed)
            notes.append(f"Taken at its average over the data's last year: {listed}.")
        harmed = int(window.does_harm.any(axis=0).sum())
        if harmed:
            notes.append(f"In {harmed:,} of the draws, some channel does harm.")
        return notes
