"""A model of Meridian, from its data, its settings and its posterior."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..errors import InputError
from .fit import Fit, refuse
from .line_curves import LineCurves

TOOL = "Meridian"


class Channels(NamedTuple):
    """Paid channels of one kind, as dates × channels × geos. With a `frequency`, `media` is reach.
    `spend` covers the last dates, or is one total for each channel."""

    names: list[str]
    media: Floats
    spend: Floats
    frequency: Floats | None = None


class Saved(NamedTuple):
    """`kpi` and `revenue` are the last dates × geos. `settings` has the names of `ModelSpec`."""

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


def from_live(model: Any) -> Saved:
    data, kinds = model.input_data, []

    def laid(array: Any) -> Any:
        if array is None:
            return None
        order = sorted(array.dims, key=lambda dim: ("time" not in dim, dim == "geo"))
        return np.array(array.transpose(*order).values, np.float64)

    if data.media is not None:
        names = data.media["media_channel"].values.tolist()
        kinds.append(Channels(names, laid(data.media), laid(data.media_spend)))
    if data.reach is not None:
        names = data.reach["rf_channel"].values.tolist()
        kinds.append(Channels(names, laid(data.reach), laid(data.rf_spend), laid(data.frequency)))
    keys = (
        "hill_before_adstock",
        "max_lag",
        "adstock_decay_spec",
        "saturation_spec",
        "changepoints",
    )
    return Saved(
        data.geo.values.tolist(),
        laid(data.population),
        data.media_time.values.tolist(),
        laid(data.kpi),
        laid(data.revenue_per_kpi),
        data.kpi_type == "revenue",
        getattr(data, "currency_code", None) or "",
        kinds,
        {key: getattr(model.model_spec, key, None) for key in keys},
        getattr(model.inference_data, "posterior", None),
    )


def _per_line(saved: Saved, name: str) -> Floats:
    """A parameter of all paid channels, as draws × lines."""
    found = []
    for kind in saved.kinds:
        suffix, dim = ("m", "media_channel") if kind.frequency is None else ("rf", "rf_channel")
        own = saved.posterior[name + suffix].sel({dim: kind.names})
        own = own.sel(geo=saved.geos) if "geo" in own.dims else own.expand_dims(geo=len(saved.geos))
        values = own.transpose("chain", "draw", dim, "geo").values
        found.append(np.array(values, np.float64).reshape(-1, len(kind.names) * len(saved.geos)))
    return np.hstack(found)


def _history(kind: Channels, population: Floats, observed: int) -> list[Floats]:
    """Impressions, spend and frequency by date, and the scale."""
    per_head = kind.media / population
    scale = (
        np.nanmedian(np.where(per_head > 0, per_head, np.nan), axis=(0, 2))[:, None] * population
    )
    media = kind.media if kind.frequency is None else kind.media * kind.frequency
    spend, given = np.full(media.shape, np.nan), kind.spend
    if given.ndim == 1:
        given = media[-observed:] * (given / media[-observed:].sum(axis=(0, 2)))[:, None]
    spend[-len(given) :] = given
    frequency = np.full(media.shape, np.nan) if kind.frequency is None else kind.frequency
    return [each.reshape(len(each), -1) for each in (media, spend, frequency, scale[None])]


def read_meridian(saved: Saved) -> Fit:
    settings, geos = saved.settings, saved.geos
    if saved.posterior is None:
        raise InputError("This Meridian model has no posterior. Call sample_posterior first.")
    if settings.get("changepoints"):
        raise refuse(TOOL, "changepoints in its channels' effects")
    names = [name for kind in saved.kinds for name in kind.names]
    lines = list(itertools.product(names, geos))

    def is_set(key: str, usual: str, other: str) -> Any:
        given = settings.get(key) or usual
        own = [given if isinstance(given, str) else given.get(line[0], usual) for line in lines]
        if unknown_settings := set(own) - {usual, other}:
            raise refuse(TOOL, f"the {key} {min(unknown_settings)!r}")
        return np.array(own) == other

    histories = (_history(kind, saved.population, len(saved.kpi)) for kind in saved.kinds)
    media, spend, frequency, scale = map(np.hstack, zip(*histories))
    beta, alpha, half, slope = (
        _per_line(saved, name) for name in ("beta_g", "alpha_", "ec_", "slope_")
    )
    most = settings.get("max_lag")
    lag = np.arange(len(media) if most is None else min(most + 1, len(media)))
    binomial = is_set("adstock_decay_spec", "geometric", "binomial")[:, None]
    with np.errstate(divide="ignore"):
        falling = (1 - lag / len(lag)) ** (1 / alpha[..., None] - 1)
    lags = np.where(binomial, falling, alpha[..., None] ** lag)
    lags /= lags.sum(axis=-1, keepdims=True)
    by_reach, straight = ~np.isnan(frequency[0]), is_set("saturation_spec", "hill", "none")
    linear = by_reach | straight
    families = np.where(linear, "power", "hill").tolist()
    curves = LineCurves(families, [np.where(linear, 1.0, half), slope])

    def at_frequency(chosen: Floats) -> Floats:
        return np.where(by_reach & ~straight, 1 / (1 + (half / chosen) ** slope) / chosen, 1.0)

    revenue = (
        None if saved.is_revenue or saved.revenue is None else np.tile(saved.revenue, len(names))
    )
    return Fit(
        TOOL,
        "KPI" if revenue is None and not saved.is_revenue else "revenue",
        lines if len(geos) > 1 else [line[:1] for line in lines],
        {"geo": geos} if len(geos) > 1 else {},
        pd.DatetimeIndex(saved.dates),
        media,
        spend,
        scale[0],
        beta * np.tile(saved.population, len(names)) * (saved.kpi / saved.population).std(),
        curves,
        lambda count: lags[..., :count],
        len(lag) - 1,
        saturates_first=bool(settings.get("hill_before_adstock")),
        currency=saved.currency,
        revenue=revenue,
        frequency=frequency if by_reach.any() else None,
        at_frequency=at_frequency,
    )
