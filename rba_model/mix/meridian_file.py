"""Meridian's saved file, a protocol buffer.

The package that holds its schema needs TensorFlow, so the few fields that matter are read by their
numbers. Each class of constants below has the numbers of one kind of message.
"""

from __future__ import annotations

import io
from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np

from ..base.arrays import Floats
from .fit import arrays_library
from .meridian import Channels, Saved
from .protobuf import Message


class _File:
    DATA = 1
    PACKED_MODEL = 2


class _Packed:
    CONTENT = 2


class _Model:
    SETTINGS = 3
    INFERENCE_DATA = 14


class _InferenceData:
    POSTERIOR = 3


class _Settings:
    HILL_BEFORE_ADSTOCK = 2
    MAX_LAG = 3
    DECAY_FOR_ALL = 23
    DECAY_BY_CHANNEL = 24
    SATURATION_FOR_ALL = 26
    SATURATION_BY_CHANNEL = 27
    CHANGEPOINTS = 38


class _Map:
    ENTRIES = 1


class _Entry:
    """A name with its value, or with a list of values."""

    NAME = 1
    VALUE = 2


class _Data:
    POINTS = 1
    METADATA = 2


class _Metadata:
    TIME_AXES = 1
    CHANNEL_AXES = 3
    KPI_TYPE = 5
    CURRENCY = 7


class _Point:
    """The data of one geo on one date, or the totals over all geos and dates."""

    GEO = 1
    INTERVAL = 2
    MEDIA = 4
    KPI = 5
    REACH = 6


class _Geo:
    NAME = 1
    OTHER_POPULATION = 2  # read only where POPULATION is missing or 0
    POPULATION = 3


class _Interval:
    START = 1


class _Date:
    YEAR = 1
    MONTH = 2
    DAY = 3


class _Kpi:
    REVENUE = 2
    NOT_REVENUE = 3


class _Outcome:
    VALUE = 1
    REVENUE_PER_KPI = 2


class _Media:
    CHANNEL = 1
    IMPRESSIONS = 2  # an `_Entry`
    SPEND = 4


class _Reach:
    CHANNEL = 1
    REACH = 2
    FREQUENCY = 3
    SPEND = 4


# Figures by date, channel and geo. A total has no date and no geo, and an outcome has no channel.
_Figures = dict[tuple[date | None, str, str], float]
_NO_NAME = ""


def _date_of(message: Message) -> date:
    return date(message.get(_Date.YEAR), message.get(_Date.MONTH), message.get(_Date.DAY))


class _History:
    """The figures in the file's data points. The geos come in the order of `population`."""

    def __init__(self, points: list[Message]) -> None:
        self.population: dict[str, float] = {}
        self._figures: dict[str, _Figures] = defaultdict(dict)
        for point in points:
            self._read_point(point)

    def _read_point(self, point: Message) -> None:
        place = point.child(_Point.GEO)
        geo = place.text(_Geo.NAME)
        day = None
        if geo:
            day = _date_of(point.child(_Point.INTERVAL).child(_Interval.START))
            self.population[geo] = place.get(_Geo.POPULATION) or place.get(_Geo.OTHER_POPULATION, 0)
        if point.has(_Point.KPI):
            kpi = point.child(_Point.KPI)
            outcome = kpi.child(_Kpi.REVENUE if kpi.has(_Kpi.REVENUE) else _Kpi.NOT_REVENUE)
            key = (day, _NO_NAME, geo)
            self._figures["kpi"][key] = outcome.get(_Outcome.VALUE, 0.0)
            if outcome.has(_Outcome.REVENUE_PER_KPI):
                self._figures["revenue"][key] = outcome.get(_Outcome.REVENUE_PER_KPI)
        for media in point.children(_Point.MEDIA):
            key = (day, media.text(_Media.CHANNEL), geo)
            self._figures["media"][key] = media.child(_Media.IMPRESSIONS).get(_Entry.VALUE, 0.0)
            self._figures["spend"][key] = media.get(_Media.SPEND, 0.0)
        for reach in point.children(_Point.REACH):
            key = (day, reach.text(_Reach.CHANNEL), geo)
            self._figures["media"][key] = reach.get(_Reach.REACH, 0)
            self._figures["frequency"][key] = reach.get(_Reach.FREQUENCY, 0.0)
            self._figures["spend"][key] = reach.get(_Reach.SPEND, 0.0)

    def table(self, name: str, channels: list[str], days: list[date]) -> Floats:
        """Dates × channels × geos."""
        figures = self._figures[name]
        rows = [
            [[figures[day, channel, geo] for geo in self.population] for channel in channels]
            for day in days
        ]
        return np.array(rows, float)

    def spend(self, channels: list[str], days: list[date]) -> Floats:
        """A total for each channel if the file has them all, and otherwise a `table`."""
        totals = [self._figures["spend"].get((None, channel, _NO_NAME)) for channel in channels]
        if None in totals:
            return self.table("spend", channels, days)
        return np.array(totals)

    def outcome(self, name: str, days: list[date]) -> Floats | None:
        """Dates × geos, or None if the file has no such figures."""
        if not self._figures[name]:
            return None
        return self.table(name, [_NO_NAME], days)[:, 0]


def _settings(settings: Message) -> dict[str, Any]:
    """The settings under the names that `ModelSpec` gives them."""

    def choice(for_all: int, by_channel: int) -> str | dict[str, str]:
        if settings.text(for_all):
            return settings.text(for_all)
        entries = settings.child(by_channel).children(_Map.ENTRIES)
        return {entry.text(_Entry.NAME): entry.text(_Entry.VALUE) for entry in entries}

    return {
        "hill_before_adstock": settings.get(_Settings.HILL_BEFORE_ADSTOCK),
        "max_lag": settings.get(_Settings.MAX_LAG),
        "adstock_decay_spec": choice(_Settings.DECAY_FOR_ALL, _Settings.DECAY_BY_CHANNEL),
        "saturation_spec": choice(_Settings.SATURATION_FOR_ALL, _Settings.SATURATION_BY_CHANNEL),
        "changepoints": settings.repeated(_Settings.CHANGEPOINTS),
    }


def _time_axes(metadata: Message) -> dict[str, list[date]]:
    return {
        axis.text(_Entry.NAME): [_date_of(day) for day in axis.children(_Entry.VALUE)]
        for axis in metadata.children(_Metadata.TIME_AXES)
    }


def _channel_axes(metadata: Message) -> dict[str, list[str]]:
    return {
        axis.text(_Entry.NAME): [name.decode() for name in axis.repeated(_Entry.VALUE)]
        for axis in metadata.children(_Metadata.CHANNEL_AXES)
    }


def _paid_channels(
    axes: dict[str, list[str]], history: _History, dates: list[date], observed: list[date]
) -> list[Channels]:
    """The channels that are counted in impressions, and then those counted in reach."""
    kinds = []
    if names := axes.get("media") or axes.get("media_channel"):
        spend = history.spend(names, observed)
        kinds.append(Channels(names, history.table("media", names, dates), spend))
    if names := axes.get("reach") or axes.get("rf_channel"):
        spend = history.spend(names, observed)
        frequency = history.table("frequency", names, dates)
        kinds.append(Channels(names, history.table("media", names, dates), spend, frequency))
    return kinds


def _posterior(model: Message) -> Any:
    """An xarray Dataset, or None if the model has not been fitted."""
    netcdf = model.child(_Model.INFERENCE_DATA).get(_InferenceData.POSTERIOR)
    if not netcdf:
        return None
    return arrays_library().load_dataset(io.BytesIO(netcdf))


def from_file(content: bytes) -> Saved:
    file = Message(content)
    data = file.child(_File.DATA)
    model = file.child(_File.PACKED_MODEL).child(_Packed.CONTENT)
    metadata = data.child(_Data.METADATA)

    # The media may begin before the outcome does, so that the first outcomes have their lags.
    time_axes = _time_axes(metadata)
    dates = time_axes["media_time"]
    observed = dates[-len(time_axes["time"]) :]
    channel_axes = _channel_axes(metadata)
    history = _History(data.children(_Data.POINTS))

    return Saved(
        geos=list(history.population),
        dates=dates,
        kinds=_paid_channels(channel_axes, history, dates, observed),
        kpi=np.asarray(history.outcome("kpi", observed)),
        revenue=history.outcome("revenue", observed),
        posterior=_posterior(model),
        population=np.array(list(history.population.values()), float),
        is_revenue=metadata.text(_Metadata.KPI_TYPE) == "revenue",
        currency=metadata.text(_Metadata.CURRENCY),
        settings=_settings(model.child(_Model.SETTINGS)),
    )
