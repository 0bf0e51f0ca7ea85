"""A model of Meridian, from its data, its settings and its posterior."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
from ..errors import InputError
from .fit import Fit, refuse
from .line_curves import LineCurves

TOOL = "Meridian"
_SETTINGS = (
    "hill_before_adstock",
    "max_lag",
    "adstock_decay_spec",
    "saturation_spec",
    "changepoints",
)


class Channels(NamedTuple):
    """Paid channels of one kind, as dates × channels × geos. With a `frequency`, `media` is reach.
    `spend` covers the last dates, or is one total for each channel."""

    names: list[str]
    media: Floats
    spend: Floats
    frequency: Floats | None = None


class Saved(NamedTuple):
    """`kpi`, and the `revenue` for each of it, are dates × geos, for the last of `dates`.
    `settings` has the names of `ModelSpec`."""

    geos: list[str]
    population: Floats
    dates: list[Any]
    kpi: Floats
    revenue: Floats | None
    is_revenue: bool
    currency: str
    kinds: list[Channels]
    settings: Mapping[str, Any]
    posterior: Any


class _History(NamedTuple):
    """The past of some lines, each of which is a channel in a geo. `scale` has a number for each,
    and the rest are dates × lines."""

    impressions: Floats
    spend: Floats
    frequency: Floats
    scale: Floats


def _time_first(array: Any) -> Floats:
    """The values of a labelled array, with time as the first axis and geos as the last."""
    order = sorted(array.dims, key=lambda dim: ("time" not in dim, dim == "geo"))
    return np.array(array.transpose(*order).values, np.float64)


def from_live(model: Any) -> Saved:
    """What a `Meridian` object holds, in the form in which its file is read."""
    data = model.input_data
    kinds = []
    if data.media is not None:
        names = data.media["media_channel"].values.tolist()
        kinds.append(Channels(names, _time_first(data.media), _time_first(data.media_spend)))
    if data.reach is not None:
        names = data.reach["rf_channel"].values.tolist()
        reach = _time_first(data.reach)
        frequency = _time_first(data.frequency)
        kinds.append(Channels(names, reach, _time_first(data.rf_spend), frequency))
    return Saved(
        geos=data.geo.values.tolist(),
        population=_time_first(data.population),
        dates=data.media_time.values.tolist(),
        kpi=_time_first(data.kpi),
        revenue=None if data.revenue_per_kpi is None else _time_first(data.revenue_per_kpi),
        is_revenue=data.kpi_type == "revenue",
        currency=getattr(data, "currency_code", None) or "",
        kinds=kinds,
        settings={key: getattr(model.model_spec, key, None) for key in _SETTINGS},
        posterior=getattr(model.inference_data, "posterior", None),
    )


def _parameter(saved: Saved, stem: str) -> Floats:
    """A parameter of all paid channels, as draws × lines. Each kind has its own variable."""
    by_kind = []
    for kind in saved.kinds:
        if kind.frequency is None:
            variable = stem + "m"
            dim = "media_channel"
        else:
            variable = stem + "rf"
            dim = "rf_channel"
        draws = saved.posterior[variable].sel({dim: kind.names})
        if "geo" in draws.dims:
            draws = draws.sel(geo=saved.geos)
        else:
            draws = draws.expand_dims(geo=len(saved.geos))
        values = draws.transpose("chain", "draw", dim, "geo").values
        line_count = len(kind.names) * len(saved.geos)
        by_kind.append(np.array(values, np.float64).reshape(-1, line_count))
    return np.hstack(by_kind)


def _spend_by_date(kind: Channels, impressions: Floats, observed_dates: int) -> Floats:
    """Dates × channels × geos, with NaN on the dates before the spend is known."""
    known = kind.spend
    if known.ndim == 1:
        # A channel's total is shared out in proportion to its impressions.
        observed = impressions[-observed_dates:]
        price = known / observed.sum(axis=(0, 2))
        known = observed * price[:, None]
    spend = np.full(impressions.shape, np.nan)
    spend[-len(known) :] = known
    return spend


def _history_of_kind(kind: Channels, population: Floats, observed_dates: int) -> _History:
    # Meridian divides media by the population, and then by the channel's median where it ran.
    per_head = kind.media / population
    median = np.nanmedian(np.where(per_head > 0, per_head, np.nan), axis=(0, 2))
    scale = median[:, None] * population
    if kind.frequency is None:
        impressions = kind.media
        frequency = np.full(impressions.shape, np.nan)
    else:
        impressions = kind.media * kind.frequency
        frequency = kind.frequency
    spend = _spend_by_date(kind, impressions, observed_dates)
    return _History(
        impressions=impressions.reshape(len(impressions), -1),
        spend=spend.reshape(len(spend), -1),
        frequency=frequency.reshape(len(frequency), -1),
        scale=scale.ravel(),
    )


def _history(saved: Saved) -> _History:
    """The lines of all kinds, side by side."""
    by_kind = [_history_of_kind(kind, saved.population, len(saved.kpi)) for kind in saved.kinds]
    return _History(
        impressions=np.hstack([history.impressions for history in by_kind]),
        spend=np.hstack([history.spend for history in by_kind]),
        frequency=np.hstack([history.frequency for history in by_kind]),
        scale=np.hstack([history.scale for history in by_kind]),
    )


def _lines_set_to(saved: Saved, key: str, choice: str, default: str) -> Flags:
    """Which lines have this choice, of a setting that is one word or a word for each channel."""
    setting = saved.settings.get(key) or default
    channels = [name for kind in saved.kinds for name in kind.names]
    if isinstance(setting, str):
        by_channel = [setting] * len(channels)
    else:
        by_channel = [setting.get(channel, default) for channel in channels]
    unknown_choices = set(by_channel) - {default, choice}
    if unknown_choices:
        raise refuse(TOOL, f"the {key} {min(unknown_choices)!r}")
    return np.repeat(np.array(by_channel) == choice, len(saved.geos))


def _lag_weights(saved: Saved, alpha: Floats, date_count: int) -> Floats:
    """Draws × lines × lags, which add up to 1 over the lags. A higher `alpha` lasts longer."""
    max_lag = saved.settings.get("max_lag")
    lag_count = date_count if max_lag is None else min(max_lag + 1, date_count)
    lag = np.arange(lag_count)
    is_binomial = _lines_set_to(saved, "adstock_decay_spec", "binomial", default="geometric")
    with np.errstate(divide="ignore"):
        binomial = (1 - lag / len(lag)) ** (1 / alpha[..., None] - 1)
    geometric = alpha[..., None] ** lag
    lags = np.where(is_binomial[:, None], binomial, geometric)
    lags /= lags.sum(axis=-1, keepdims=True)
    return lags


def read_meridian(saved: Saved) -> Fit:
    if saved.posterior is None:
        raise InputError("This Meridian model has no posterior. Call sample_posterior first.")
    if saved.settings.get("changepoints"):
        raise refuse(TOOL, "changepoints in its channels' effects")
    channels = [name for kind in saved.kinds for name in kind.names]
    history = _history(saved)
    beta = _parameter(saved, "beta_g")
    alpha = _parameter(saved, "alpha_")
    half = _parameter(saved, "ec_")
    slope = _parameter(saved, "slope_")
    lags = _lag_weights(saved, alpha, len(history.impressions))

    # With reach and frequency, the Hill curve acts on the frequency alone. At a fixed frequency,
    # such a line is therefore linear in its impressions.
    by_reach = ~np.isnan(history.frequency[0])
    unsaturated = _lines_set_to(saved, "saturation_spec", "none", default="hill")
    linear = by_reach | unsaturated
    # A straight line is the power curve with the exponent 1, which takes the place of `half`.
    families = np.where(linear, "power", "hill").tolist()
    curves = LineCurves(families, [np.where(linear, 1.0, half), slope])

    def at_frequency(frequency: Floats) -> Floats:
        per_impression = 1 / (1 + (half / frequency) ** slope) / frequency
        return np.where(by_reach & ~unsaturated, per_impression, 1.0)

    # Meridian fits the outcome per head, in units of its standard deviation.
    deviation = (saved.kpi / saved.population).std()
    weight = beta * np.tile(saved.population, len(channels)) * deviation

    revenue = None
    if not saved.is_revenue and saved.revenue is not None:
        revenue = np.tile(saved.revenue, len(channels))

    lines: list[tuple[str, ...]]
    if len(saved.geos) > 1:
        lines = list(itertools.product(channels, saved.geos))
        dims = {"geo": saved.geos}
    else:
        lines = [(channel,) for channel in channels]
        dims = {}

    return Fit(
        tool=TOOL,
        outcome="revenue" if saved.is_revenue or revenue is not None else "KPI",
        lines=lines,
        dims=dims,
        dates=pd.DatetimeIndex(saved.dates),
        media=history.impressions,
        spend=history.spend,
        scale=history.scale,
        weight=weight,
        curves=curves,
        lags=lambda count: lags[..., :count],
        longest_lag=lags.shape[-1] - 1,
        saturates_first=bool(saved.settings.get("hill_before_adstock")),
        currency=saved.currency,
        revenue=revenue,
        frequency=history.frequency if by_reach.any() else None,
        at_frequency=at_frequency,
    )
