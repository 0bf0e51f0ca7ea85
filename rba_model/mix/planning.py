"""From a fitted model to scenarios for the periods after its data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
from ..base.checks import OVER_TIME, as_text, count, floats, in_range, locate, place_in, some_of
from ..core.curves.derived import Harmful, beyond
from ..errors import InputError
from ..models.graph import Graph
from ..models.model import About
from ..models.periods import check_size, edges_over, repeated, season_table
from ..models.response import Response
from ..sets.finite import Finite
from .fit import Fit
from .forecast import AboutSome, Forecast
from .horizon import Horizon

# Where lags never end, periods count until less than this share of their sum is left.
_TAIL, _FURTHEST = 1e-4, 5_000
_RECENT = pd.Timedelta(days=364)


def _one_number(value: Any, name: str, key: Any) -> float:
    number = floats(value, name)
    if number.size != 1:
        raise InputError(
            f"{name} has {number.size} numbers for {as_text(key)}, but takes one, which holds in "
            "all the periods."
        )
    if not 0 < number.item() < np.inf:
        raise InputError(f"{name} must be finite and above 0 for {as_text(key)}, not {value}.")
    return float(number.item())


class Mix:
    """A fitted marketing-mix model, as `read_mix` gives it.

    Attributes
    ----------
    channels : list
        The paid channels.
    dims : dict
        The labels of any other dimensions, such as geos.
    draws : int
        Of the posterior; for Robyn, the number of models.
    spend : DataFrame
        The history, with a row for each period and a column for each channel, or channel and geo.
    outcome : str
        What the model predicts.

    Examples
    --------
    >>> import rba_model as rba
    >>> quarter = rba.read_mix("examples/fitted.nc").over(13)  # doctest: +SKIP
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, self.dims, self.outcome = fit, fit.dims, fit.outcome
        self.channels, self.draws = (
            list(dict.fromkeys(line[0] for line in fit.lines)),
            len(fit.weight),
        )
        labels = fit.lines if fit.dims else self.channels
        self._labels = pd.Index(labels, tupleize_cols=False)
        self._horizon = Horizon(fit.dates)
        self.spend = pd.DataFrame(
            fit.spend, fit.dates.rename("period"), pd.Index(labels), copy=True
        )
        self.spend = (
            self.spend.dropna(how="all") if self.spend.notna().any(axis=None) else self.spend
        )
        self._recent = slice(-int((fit.dates > fit.dates[-1] - _RECENT).sum()), None)
        if not (np.isfinite(fit.weight).all() and (fit.media >= 0).all()):
            raise InputError(
                f"This {fit.tool} model has effects that are not numbers, or media below 0."
            )

    def _by_line(self, given: Any, usual: Floats, name: str) -> Floats:
        """From a number, or a dict by channel, by geo, or by both."""
        if given is None:
            return usual.copy()
        lines = self._fit.lines
        if not isinstance(given, Mapping | pd.Series):
            values = floats(given, name)
            if values.shape not in ((), (len(self.channels),)):
                raise InputError(f"{name} must be a number, or one for each channel.")
            by_channel = np.broadcast_to(values, len(self.channels))
            for channel, value in zip(self.channels, by_channel):
                if not np.isnan(value):  # a channel with no reach has no frequency
                    _one_number(value, name, channel)
            return np.repeat(by_channel, len(lines) // len(self.channels))
        by_line = usual.copy()
        # A channel in one geo comes last, so that it overrides both.
        for key, value in sorted(given.items(), key=lambda item: isinstance(item[0], tuple)):
            named = [i for i, line in enumerate(lines) if as_text(key) in map(as_text, line)]
            places = named or locate([key], self._labels, "channel", name)
            by_line[places] = _one_number(value, name, key)
        return by_line

    def _mean(self, amounts: Floats, per: Floats) -> Floats:
        """Recently; or else over all the data; or else over the channel's geos."""
        known, found = np.isfinite(amounts), np.full(amounts.shape[1], np.nan)
        top, bottom = np.where(known, amounts, 0.0), np.where(known, per, 0.0)
        sums: list[Any] = [
            (top[dates].sum(axis=0), bottom[dates].sum(axis=0))
            for dates in (self._recent, slice(None))
        ]
        width = len(found) // len(self.channels)
        sums.append(
            tuple(np.repeat(each.reshape(-1, width).sum(axis=1), width) for each in sums[1])
        )
        for above, below in sums:
            np.divide(above, below, out=found, where=np.isnan(found) & (above > 0) & (below > 0))
        return found

    def _prices(self, given: Any) -> tuple[Floats, Floats]:
        """Each line's price, and its past spend."""
        fit = self._fit
        prices = self._by_line(given, self._mean(fit.spend, fit.media), "prices")
        prices[np.isnan(prices) & ~fit.media.any(axis=0)] = 1.0
        if (lacking := np.isnan(prices)).any():
            names = list(dict.fromkeys(fit.lines[line][0] for line in np.flatnonzero(lacking)))
            raise InputError(
                f"The model has no spend for {some_of(names)}, which is not in money. Give the "
                f"price of one unit, as in prices={{{names[0]!r}: 0.01}} or --prices."
            )
        in_range(prices, "prices", place_in(self._labels, "channel"))
        unpriced = np.isnan(fit.spend) | (fit.spend == fit.media).all(axis=0)
        return prices, np.where(unpriced, fit.media * prices, fit.spend)

    def baseline(self, periods: Any, prices: Any = None) -> pd.Series:
        """The average spend of the data's last year, in each of these periods.

        Parameters
        ----------
        periods, prices
            As for `over`.

        Returns
        -------
        Series
            A plan.
        """
        times = self._horizon.planned(periods)
        mean = self._prices(prices)[1][self._recent].mean(axis=0)
        labels = [(*line, time) for line in self._fit.lines for time in times]
        sources = pd.Index(labels, tupleize_cols=False, name=OVER_TIME)
        return pd.Series(np.repeat(mean, len(times)), sources, name="units")

    def _after(self) -> int:
        if self._fit.longest_lag is not None:
            return self._fit.longest_lag
        lags = self._fit.lags(_FURTHEST)
        left = 1 - np.cumsum(lags, axis=-1) / lags.sum(axis=-1, keepdims=True)
        return int((left >= _TAIL).sum(axis=-1).max())

    def _weights(self, revenue: Any, frequency: Any, season: Any) -> tuple[Floats, list[str]]:
        """With what the fit cannot know of the future, and what was assumed of that."""
        fit, weight, assumed = self._fit, self._fit.weight, []
        if fit.revenue is not None or revenue is not None:
            unknown = np.full(weight.shape[1], np.nan)
            usual = unknown if fit.revenue is None else fit.revenue[self._recent].mean(axis=0)
            if np.isnan(each := self._by_line(revenue, usual, "revenue")).any():
                lacking = some_of(list(self._labels[np.isnan(each)]))
                raise InputError(f"The revenue is missing for {lacking}. Give it for all.")
            weight = weight * each
            assumed += ["revenue per conversion"] * (revenue is None)
        if fit.frequency is not None and fit.at_frequency:
            usual = self._mean(
                fit.media + 0 * fit.frequency, fit.media / np.maximum(fit.frequency, 1e-300)
            )
            weight = weight * fit.at_frequency(self._by_line(frequency, usual, "frequency"))
            assumed += ["frequency"] * (frequency is None)
        elif frequency is not None:
            raise InputError("frequency would have no effect: no channel has reach and frequency.")
        if fit.multiplier and season is None:
            weight = weight * fit.multiplier(self._recent)
            assumed.append("the media's effect, which varies in time")
        return weight, assumed

    def _notes(self, draws: int, assumed: list[str], harmful: Any) -> tuple[str, ...]:
        fit = self._fit
        notes = list(fit.notes)
        some = f"{draws:,} of " if draws < self.draws else ""
        if not fit.names:
            notes.append(
                f"The figures hold for {some}the posterior's {self.draws:,} draws, which are a "
                "sample."
            )
        elif self.draws > 1:
            notes.append(
                f"The scenarios are {some}the {self.draws:,} rival models of {fit.tool}, which "
                "have no probabilities."
            )
        if assumed:
            notes.append(f"Taken at its average over the data's last year: {'; '.join(assumed)}.")
        if harmful.any():
            notes.append(f"In {harmful.any(axis=1).sum():,} of the draws, some channel does harm.")
        return tuple(notes)

    def over(
        self,
        periods: Any,
        draws: int | None = None,
        history: bool = True,
        after: int | None = None,
        random_state: Any = 0,
        *,
        prices: Any = None,
        revenue: Any = None,
        frequency: Any = None,
        season: Any = None,
    ) -> Finite:
        """A scenario for each draw, over the periods after the data's last.

        The sources are (channel, period), or (channel, geo, period), and their units are money. A
        plan's value is the outcome that it adds, as the tool would predict it.

        Parameters
        ----------
        periods : int, list or str
            Their number, their labels, or a range of dates.
        draws : int, optional
            How many to take, at random; by default all.
        history : bool
            Whether past spend carries into the first periods.
        after : int, optional
            How many periods after the last count too; by default, as long as the lags last.
        random_state : int
        prices, revenue, frequency : a number, or a dict by channel or geo, optional
            The price of a unit of media, the revenue of a unit of the outcome, and how often each
            person is reached. By default, their averages over the data's last year.
        season : per period, or per (channel, period), optional
            A factor on the media's effect, in place of any that the model fitted.

        Returns
        -------
        Finite
        """
        fit = self._fit
        chosen = self._chosen(draws, random_state)
        if not (np.isscalar(history) and history in (True, False)):
            raise InputError(f"history must be True or False, not {history!r}.")
        planned = self._horizon.planned(periods)
        more = self._after() if after is None else count(after, "after", 0)
        self._horizon.check(len(planned) + more, "The lags" if after is None else "after")
        lags = fit.lags(len(fit.dates) + len(planned) + more)
        self._check_size(len(chosen), lags.shape[-1], len(planned), more)
        if not np.isfinite(lags).all():
            raise InputError(f"This {fit.tool} model has lags that are not numbers.")

        times = self._horizon.with_after(planned, more)
        price, spent = self._prices(prices)
        weight, assumed = self._weights(revenue, frequency, season)
        if prices is None and not np.allclose(spent, fit.media):
            assumed.insert(0, "prices")
        by_channel = season_table(season, pd.Index(self.channels), times, len(planned))
        past = fit.media if history else np.zeros(fit.media.shape)
        forecast = Forecast(
            fit.curves,
            lags,
            weight,
            np.repeat(by_channel, len(fit.lines) // len(self.channels), axis=0),
            (past / fit.scale).T,
            price * fit.scale,
            len(planned),
            fit.saturates_first,
        )
        about = About(
            "revenue" if revenue is not None else fit.outcome,
            fit.currency,
            self._notes(len(chosen), assumed, weight[chosen] < 0),
            bool(fit.names),
            np.repeat(spent.max(axis=0), len(planned)),
        )
        if len(chosen) < self.draws:
            about = AboutSome(**vars(about), forecast=forecast, chosen=chosen)
        return self._scenarios(forecast, chosen, times, about)

    def _chosen(self, draws: int | None, random_state: Any) -> Ints:
        if draws is None or count(draws, "draws") >= self.draws:
            return np.arange(self.draws)
        try:
            rng = np.random.default_rng(random_state)
        except (TypeError, ValueError):
            raise InputError(
                "random_state must be a whole number, at least 0, or a Generator, not "
                f"{random_state!r}."
            ) from None
        return np.sort(rng.choice(np.arange(self.draws), draws, replace=False))

    def _check_size(self, draws: int, lags: int, planned: int, after: int) -> None:
        periods = planned + after
        lasting = 1 if self._fit.saturates_first else min(lags, periods)
        lines = draws * len(self._fit.lines)
        edges = edges_over(np.array([lasting]), planned, after)
        check_size(periods, lines * edges, lines * periods)

    def _scenarios(
        self, forecast: Forecast, chosen: Ints, times: list[Any], about: About
    ) -> Finite:
        fit = self._fit
        lags, factor, head_start = forecast.effects(chosen)
        times = times[: factor.shape[-1]]
        size = len(fit.lines)
        plain = Graph(
            self._labels, self._labels, np.arange(size + 1), np.arange(size, dtype=np.uint32)
        )
        lasting = np.full(size, min(lags.shape[-1], len(times)))
        graph, line, lag = repeated(plain, lasting, times, forecast.planned, flat=bool(fit.dims))
        models = {
            fit.names[draw] if fit.names else draw: Response._restored(
                graph=graph,
                exposure=lags[i, line, lag] / forecast.price[line],
                weights=np.abs(factor[i]).ravel(),
                about=about,
                **self._curves(draw, head_start[i], forecast.weight[draw] < 0),
            )
            for i, draw in enumerate(chosen.tolist())
        }
        return Finite(models)

    def _curves(self, draw: int, head_start: Floats, harmful: Any) -> dict[str, Any]:
        curves = [self._fit.curves.curve(draw, line) for line in range(len(head_start))]
        of, lines = np.repeat(np.arange(len(curves)), head_start.shape[1]), list(range(len(curves)))
        for t in np.flatnonzero(head_start).tolist():
            lines.append(line := int(of[t]))
            curves.append(beyond(curves[line], float(head_start.flat[t])))
            of[t] = len(curves) - 1
        signed = [Harmful(curve) if harmful[line] else curve for line, curve in zip(lines, curves)]
        return {"curves": signed, "of": of}

    def __repr__(self) -> str:
        dims = "".join(f", {len(labels):,} of {dim}" for dim, labels in self.dims.items())
        kind = "models" if self._fit.names else "draws"
        return (
            f"<Mix from {self._fit.tool}: {self.outcome} by {some_of(self.channels)}{dims}; "
            f"{self.draws:,} {kind}, data to {self._horizon.past[-1]}>"
        )
