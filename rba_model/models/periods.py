"""A model's edges repeated over periods, with lags, a history and seasons."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints, owners, starts
from ..base.calendar import following, period_labels
from ..base.checks import OVER_TIME, amounts, count, floats, in_range, locate, shown, timeless
from ..base.timeline import Timeline
from ..errors import InputError
from .graph import Graph

_MOST_EDGES, _MOST_LABELS = 200_000_000, 20_000_000
# A share of a unit below e^−745 is 0 in floating point.
_UNDERFLOW = 746.0


def check_size(periods: int, edges: float, labels: float) -> None:
    for size, most, what in ((edges, _MOST_EDGES, "edges"), (labels, _MOST_LABELS, "labels")):
        if size > most:
            raise InputError(
                f"Over {periods:,} periods this takes {size:,.0f} {what}; the limit is {most:,}. "
                "Use fewer or longer periods."
            )


def rows_by_source(given: Any, sources: pd.Index, name: str, usual: list[float]) -> list[Floats]:
    """A list of numbers for each source: one for all, one each in order, a dict by label, or a
    table with a column for each source."""
    if isinstance(given, Mapping | pd.DataFrame):
        rows: list[Any] = [usual] * len(sources)
        for place, (_, row) in zip(locate(given.keys(), sources, "source", name), given.items()):
            rows[place] = row
    elif isinstance(given, str) or not np.iterable(given):
        raise InputError(f"{name} must be a list of numbers for each source, not {given!r}.")
    elif (
        isinstance(given, pd.Series)
        and given.index.isin(sources).all()
        and given.index.dtype != int
    ):
        return rows_by_source(given.to_dict(), sources, name, usual)
    else:
        rows = list(given)
        rows = rows if rows and np.ndim(rows[0]) else [rows] * len(sources)
    if len(rows) != len(sources):
        raise InputError(f"{name} has {len(rows)} rows, but there are {len(sources)} sources.")
    found = [np.atleast_1d(floats(row, name, masked=0.0)) for row in rows]
    for label, row in zip(sources, found):
        if row.ndim != 1:
            raise InputError(f"{name} must be a flat list for source {shown(label)}.")
        in_range(row, name, lambda _, label=label: f"source {shown(label)}")  # type: ignore[misc]
    return found


def season_table(season: Any, targets: pd.Index, times: list[Any], planned: int) -> Floats:
    """Targets × all periods. Those after the `planned` keep the last factor unless they are
    listed."""
    table = np.full((len(targets), len(times)), np.nan)
    periods = pd.Index(times, tupleize_cols=False)
    if isinstance(season, pd.DataFrame):
        season = {(t, period): each for period, own in season.items() for t, each in own.items()}
    if isinstance(season, Mapping | pd.Series):
        timeline = Timeline(times)
        for key, factor in sorted(season.items(), key=lambda item: isinstance(item[0], tuple)):
            if np.ndim(factor):
                row = locate([key], targets, "target", "The season")
                table[row] = season_table(factor, targets[row], times, planned)
                continue
            own = isinstance(key, tuple) and key not in periods
            rows = locate([timeless(key)], targets, "target", "The season") if own else slice(None)
            named = timeline.matched([key[-1] if own else key], "the season").values()
            in_range(given := floats(factor, "season"), "season", lambda _, key=key: shown(key))  # type: ignore[misc]
            table[rows, locate(named, periods, "period", "The season")[0]] = given
    elif season is not None:
        given = floats(season, "season")
        size = given.shape[-1] if given.ndim else planned
        if not planned <= size <= len(times) or given.shape[:-1] not in ((), (len(targets),)):
            raise InputError(
                f"season has shape {given.shape}, but needs a factor for each of the {planned} "
                f"periods, or such a row for each of the {len(targets)} targets."
            )
        in_range(given, "season", lambda i: f"period {shown(times[i % size])}")
        table[:, :size] = given
    table[:, :planned] = np.nan_to_num(table[:, :planned], nan=1.0)
    filled: Floats = pd.DataFrame(table).ffill(axis=1).to_numpy()
    return filled


class Repeated(NamedTuple):
    """A graph over time, and for each of its edges the plain edge and the lag."""

    graph: Graph
    edge: Ints
    lag: Ints


def edges_over(lags: Ints, periods: int, after: int) -> float:
    """How many edges it takes to repeat edges that each last so many periods."""
    cut_off = np.clip(lags - 1 - after, 0, None).astype(float)
    return float((1.0 * lags * periods - cut_off * (cut_off + 1) / 2).sum())


def repeated(
    graph: Graph, lasting: Ints, times: list[Any], planned: int, flat: bool = False
) -> Repeated:
    """Each edge lasts so many periods. With `flat`, a label's parts join its period in one
    tuple."""
    width = len(times)
    check_size(planned, edges_over(lasting, planned, width - planned), width * sum(graph.shape))
    # A run for each source, period and edge, in that order, which is the new graph's.
    tail = owners(starts(np.repeat(np.diff(graph.start), planned)))
    source, then = np.divmod(tail, planned)
    degree = np.diff(graph.start)[source]
    edge = np.arange(len(tail)) - graph.start[source] * (planned - 1) - then * degree
    run = starts(np.minimum(lasting[edge], width - then))
    own = owners(run)
    lag = np.arange(len(own)) - run[own]
    head = (graph.head[edge].astype(np.int64) * width + then)[own] + lag
    sources, targets = (
        pd.Index(
            [(*label, time) if flat else (label, time) for label in labels for time in listed],
            tupleize_cols=False,
            name=OVER_TIME,
        )
        for labels, listed in ((graph.sources, times[:planned]), (graph.targets, times))
    )
    start = starts(np.bincount(tail[own], minlength=len(sources)))
    return Repeated(Graph(sources, targets, start, head.astype(np.uint32)), edge[own], lag)


def carried_in(history: Floats, lags: Floats, width: int) -> Floats:
    """What past units, oldest first, give in each of `width` periods. Both may have leading
    axes."""
    past = history[..., ::-1][..., : lags.shape[-1] - 1]
    found = np.zeros((*np.broadcast_shapes(past.shape[:-1], lags.shape[:-1]), width))
    for period in range(min(width, lags.shape[-1] - 1)):
        own = lags[..., period + 1 : period + 1 + past.shape[-1]]
        found[..., period] = (own * past[..., : own.shape[-1]]).sum(axis=-1)
    return found


class Timed(NamedTuple):
    """Per edge, the exposure; per target, what the history gives it and its season's factor."""

    graph: Graph
    exposure: Floats
    head_start: Floats
    factor: Floats


@dataclass(frozen=True)
class Timing:
    """The arguments of `over_time`, by source."""

    times: list[Any]  # with those after the last
    planned: int
    carry: Floats
    lags: list[Floats] | None
    history: list[Floats] | None
    season: Any

    @classmethod
    def of(
        cls,
        sources: pd.Index,
        periods: Any,
        carry: Any,
        lags: Any,
        history: Any,
        after: int,
        season: Any,
    ) -> Timing:
        if sources.name == OVER_TIME:
            raise InputError("This model is already over time.")
        times, kept = period_labels(periods), amounts(carry, sources, "carry", 0.0, most=1.0)
        if lags is not None and kept.any():
            raise InputError("lags is in place of carry; give only one of them.")
        check_size(len(times), 0, (len(times) + count(after, "after", 0)) * len(sources))
        own = None if lags is None else rows_by_source(lags, sources, "lags", [1.0])
        past = None if history is None else rows_by_source(history, sources, "history", [])
        return cls(times + following(times, after), len(times), kept, own, past, season)

    def among(self, places: Ints) -> Timing:
        lags, history = (rows and [rows[s] for s in places] for rows in (self.lags, self.history))
        return replace(self, carry=self.carry[places], lags=lags, history=history)

    def lasting(self) -> Ints:
        """Per source, in how many periods a unit gives some exposure, its own included."""
        with np.errstate(divide="ignore"):
            lasting = _UNDERFLOW / np.abs(np.log(self.carry)) + 1
        lasting = lasting if self.lags is None else np.array([len(row) for row in self.lags])
        return np.minimum(lasting, len(self.times)).astype(np.int64)

    def _shares(self, source: Ints, lag: Ints) -> Floats:
        if self.lags is None:
            return self.carry[source] ** lag
        found: Floats = np.concatenate(self.lags)[
            starts(np.array(list(map(len, self.lags))))[source] + lag
        ]
        return found

    def on(self, graph: Graph, exposure: Floats) -> Timed:
        wide, edge, lag = repeated(graph, self.lasting()[graph.tail], self.times, self.planned)
        shares, width = self._shares(graph.tail[edge], lag), len(self.times)
        live, head_start = shares > 0, np.zeros((graph.shape[1], width))
        start = starts(np.bincount(owners(wide.start)[live], minlength=len(wide.sources)))
        for s, past in enumerate(self.history or ()):
            own, reach = slice(*graph.start[s : s + 2]), np.arange(len(past) + width)
            left = carried_in(past, self.lags[s] if self.lags else self.carry[s] ** reach, width)
            head_start[graph.head[own]] += np.outer(np.minimum(exposure[own], 1e200), left)
        factor = season_table(self.season, graph.targets, self.times, self.planned).ravel()
        wide = Graph(wide.sources, wide.targets, start, wide.head[live])
        return Timed(wide, exposure[edge][live] * shares[live], head_start.ravel(), factor)
