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

# More than these would take several gigabytes.
_MOST_EDGES = 200_000_000
_MOST_LABELS = 20_000_000
# A share of a unit below e^−745 is 0 in floating point.
_UNDERFLOW = 746.0
# A sure edge's exposure is infinite. This stands for it where it may be multiplied by 0.
_SURE_EXPOSURE = 1e200


def check_size(periods: int, edges: float, labels: float) -> None:
    for size, most, what in ((edges, _MOST_EDGES, "edges"), (labels, _MOST_LABELS, "labels")):
        if size > most:
            raise InputError(
                f"Over {periods:,} periods this takes {size:,.0f} {what}; the limit is {most:,}. "
                "Use fewer or longer periods."
            )


def rows_by_source(value: Any, sources: pd.Index, name: str, usual: list[float]) -> list[Floats]:
    """A list of numbers for each source: one for all, one each in order, a dict by label, or a
    table with a column for each source. A source that is not named gets the `usual` list."""
    if _is_labelled_series(value, sources):
        value = value.to_dict()
    if isinstance(value, Mapping | pd.DataFrame):
        rows: list[Any] = [usual] * len(sources)
        places = locate(value.keys(), sources, "source", name)
        for place, (_, row) in zip(places, value.items()):
            rows[place] = row
    elif isinstance(value, str) or not np.iterable(value):
        raise InputError(f"{name} must be a list of numbers for each source, not {value!r}.")
    else:
        rows = list(value)
        is_one_for_all = not rows or np.ndim(rows[0]) == 0
        if is_one_for_all:
            rows = [rows] * len(sources)
    if len(rows) != len(sources):
        raise InputError(f"{name} has {len(rows)} rows, but there are {len(sources)} sources.")
    return [_checked_row(row, name, label) for label, row in zip(sources, rows)]


def _is_labelled_series(value: Any, sources: pd.Index) -> bool:
    """An index of whole numbers is taken to count periods, even if sources have such labels."""
    if not isinstance(value, pd.Series):
        return False
    return bool(value.index.isin(sources).all() and value.index.dtype != int)


def _checked_row(row: Any, name: str, source: Any) -> Floats:
    numbers = np.atleast_1d(floats(row, name, masked=0.0))
    if numbers.ndim != 1:
        raise InputError(f"{name} must be a flat list for source {shown(source)}.")
    in_range(numbers, name, lambda _: f"source {shown(source)}")
    return numbers


def season_table(season: Any, targets: pd.Index, times: list[Any], planned: int) -> Floats:
    """Targets × all periods. Those after the `planned` keep the last factor unless they are
    listed."""
    table = np.full((len(targets), len(times)), np.nan)
    if isinstance(season, pd.DataFrame):
        season = {
            (target, period): factor
            for period, column in season.items()
            for target, factor in column.items()
        }
    if isinstance(season, Mapping | pd.Series):
        _fill_by_label(table, season, targets, times, planned)
    elif season is not None:
        _fill_in_order(table, floats(season, "season"), times, planned)
    table[:, :planned] = np.nan_to_num(table[:, :planned], nan=1.0)
    filled: Floats = pd.DataFrame(table).ffill(axis=1).to_numpy()
    return filled


def _fill_by_label(
    table: Floats, season: Any, targets: pd.Index, times: list[Any], planned: int
) -> None:
    """A key is a period, a (target, period), or a target that has a season of its own."""
    periods = pd.Index(times, tupleize_cols=False)
    timeline = Timeline(times)
    # A single target's factor is written last, so that it overrides its period's.
    for key, factor in sorted(season.items(), key=lambda item: isinstance(item[0], tuple)):
        if np.ndim(factor):
            row = locate([key], targets, "target", "The season")
            table[row] = season_table(factor, targets[row], times, planned)
            continue
        rows: Ints | slice = slice(None)
        period = key
        if isinstance(key, tuple) and key not in periods:
            rows = locate([timeless(key)], targets, "target", "The season")
            period = key[-1]
        matched = timeline.matched([period], "the season").values()
        number = _checked_factor(factor, key)
        column = locate(matched, periods, "period", "The season")[0]
        table[rows, column] = number


def _checked_factor(factor: Any, key: Any) -> Floats:
    number = floats(factor, "season")
    in_range(number, "season", lambda _: shown(key))
    return number


def _fill_in_order(table: Floats, factors: Floats, times: list[Any], planned: int) -> None:
    """`factors` is one number, a row for all targets, or a row for each."""
    targets = len(table)
    size = factors.shape[-1] if factors.ndim else planned
    if not planned <= size <= len(times) or factors.shape[:-1] not in ((), (targets,)):
        raise InputError(
            f"season has shape {factors.shape}, but needs a factor for each of the {planned} "
            f"periods, or such a row for each of the {targets} targets."
        )
    in_range(factors, "season", lambda i: f"period {shown(times[i % size])}")
    table[:, :size] = factors


class Repeated(NamedTuple):
    """A graph over time, and for each of its edges the plain edge and the lag."""

    graph: Graph
    edge: Ints
    lag: Ints


def edges_over(lags: Ints, periods: int, after: int) -> float:
    """How many edges it takes to repeat edges that each last so many periods."""
    # The last periods lose 1, 2, ... of an edge's lags, which would fall beyond the end.
    cut_off = np.clip(lags - 1 - after, 0, None).astype(float)
    return float((1.0 * lags * periods - cut_off * (cut_off + 1) / 2).sum())


def repeated(
    graph: Graph, lasting: Ints, times: list[Any], planned: int, flat: bool = False
) -> Repeated:
    """Each edge lasts so many periods. With `flat`, a label's parts join its period in one
    tuple."""
    width = len(times)
    check_size(planned, edges_over(lasting, planned, width - planned), width * sum(graph.shape))
    # A *run* is one plain edge bought in one period, with a new edge for each lag. The runs are by
    # source, then period, then edge, which is the new graph's order.
    degree = np.diff(graph.start)
    tail = owners(starts(np.repeat(degree, planned)))
    source, period = np.divmod(tail, planned)
    runs_before = graph.start[source] * planned + period * degree[source]
    edge = graph.start[source] + np.arange(len(tail)) - runs_before
    run_start = starts(np.minimum(lasting[edge], width - period))
    run = owners(run_start)
    lag = np.arange(len(run)) - run_start[run]
    first_head = graph.head[edge].astype(np.int64) * width + period
    head = first_head[run] + lag
    sources = _labels_over(graph.sources, times[:planned], flat)
    targets = _labels_over(graph.targets, times, flat)
    start = starts(np.bincount(tail[run], minlength=len(sources)))
    return Repeated(Graph(sources, targets, start, head.astype(np.uint32)), edge[run], lag)


def _labels_over(labels: pd.Index, times: list[Any], flat: bool) -> pd.Index:
    if flat:
        pairs = [(*label, time) for label in labels for time in times]
    else:
        pairs = [(label, time) for label in labels for time in times]
    return pd.Index(pairs, tupleize_cols=False, name=OVER_TIME)


def carried_in(history: Floats, lags: Floats, width: int) -> Floats:
    """What past units, oldest first, give in each of `width` periods. Both may have leading
    axes."""
    longest_lag = lags.shape[-1] - 1
    newest_first = history[..., ::-1][..., :longest_lag]
    leading_axes = np.broadcast_shapes(newest_first.shape[:-1], lags.shape[:-1])
    carried = np.zeros((*leading_axes, width))
    for period in range(min(width, longest_lag)):
        shares = lags[..., period + 1 : period + 1 + newest_first.shape[-1]]
        carried[..., period] = (shares * newest_first[..., : shares.shape[-1]]).sum(axis=-1)
    return carried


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
        times = period_labels(periods)
        carry = amounts(carry, sources, "carry", 0.0, most=1.0)
        if lags is not None and carry.any():
            raise InputError("lags is in place of carry; give only one of them.")
        check_size(len(times), 0, (len(times) + count(after, "after", 0)) * len(sources))
        if lags is not None:
            lags = rows_by_source(lags, sources, "lags", [1.0])
        if history is not None:
            history = rows_by_source(history, sources, "history", [])
        return cls(times + following(times, after), len(times), carry, lags, history, season)

    def among(self, places: Ints) -> Timing:
        """The timing of only these sources."""

        def picked(rows: list[Floats] | None) -> list[Floats] | None:
            if not rows:
                return rows
            return [rows[source] for source in places]

        return replace(
            self, carry=self.carry[places], lags=picked(self.lags), history=picked(self.history)
        )

    def lasting(self) -> Ints:
        """Per source, in how many periods a unit gives some exposure, its own included."""
        if self.lags is None:
            with np.errstate(divide="ignore"):
                lasting = _UNDERFLOW / np.abs(np.log(self.carry)) + 1
        else:
            lasting = np.array([len(row) for row in self.lags])
        return np.minimum(lasting, len(self.times)).astype(np.int64)

    def _shares(self, source: Ints, lag: Ints) -> Floats:
        """The share of a unit's exposure that each of these sources gives after each lag."""
        if self.lags is None:
            return self.carry[source] ** lag
        row_start = starts(np.array([len(row) for row in self.lags]))
        shares: Floats = np.concatenate(self.lags)[row_start[source] + lag]
        return shares

    def _head_start(self, graph: Graph, exposure: Floats) -> Floats:
        """Targets × periods: the exposure that is left from the history."""
        width = len(self.times)
        head_start = np.zeros((graph.shape[1], width))
        for source, past in enumerate(self.history or ()):
            if self.lags:
                lags = self.lags[source]
            else:
                lags = self.carry[source] ** np.arange(len(past) + width)
            edges = slice(graph.start[source], graph.start[source + 1])
            per_unit = np.minimum(exposure[edges], _SURE_EXPOSURE)
            head_start[graph.head[edges]] += np.outer(per_unit, carried_in(past, lags, width))
        return head_start

    def on(self, graph: Graph, exposure: Floats) -> Timed:
        """A graph with this exposure on each edge, over time."""
        timed, edge, lag = repeated(graph, self.lasting()[graph.tail], self.times, self.planned)
        shares = self._shares(graph.tail[edge], lag)
        is_live = shares > 0
        start = starts(np.bincount(owners(timed.start)[is_live], minlength=len(timed.sources)))
        return Timed(
            graph=Graph(timed.sources, timed.targets, start, timed.head[is_live]),
            exposure=exposure[edge][is_live] * shares[is_live],
            head_start=self._head_start(graph, exposure).ravel(),
            factor=season_table(self.season, graph.targets, self.times, self.planned).ravel(),
        )
