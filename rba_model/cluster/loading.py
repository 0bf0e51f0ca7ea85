"""From a Dask DataFrame to shards: shuffled by target once, and read by the usual readers."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.sizeof import sizeof
from distributed import futures_of, get_client

from ..base.arrays import Ints
from ..base.clock import Clock
from ..errors import InputError, UnsupportedError, kept_warnings, unknown, warn
from ..io.columns import ROWS_PER_FILE, Columns, find_column, name_list
from ..models.model import GraphModel
from .shards import Shards, check_workers, gathered, thread_count

# This column says where each row was before the shuffle, so that a message can point to it.
_ORIGIN = "_rba_origin"
_MOST_WARNINGS = 3
_BYTES_PER_EDGE = 20
# While loading, how often we look at the shards, and how often at whether any worker is left.
_POLL_SECONDS = 0.02
_WORKER_CHECK_SECONDS = 0.5
# A shard's rows, to its model for each scenario.
Reader = Callable[[Columns], dict[Any, Any]]


@dataclass(frozen=True)
class Shard:
    """A model of this shard's targets for each scenario that has any, and where its sources are
    among all. `rows` are kept if they have columns that a set may want."""

    models: dict[Any, Any]
    positions: dict[Any, Ints]
    rows: pd.DataFrame | None = None

    def __sizeof__(self) -> int:
        """So that Dask moves work to a shard, and not the shard to the work."""
        edges = sum(len(model._graph.head) for model in self.models.values())
        return _BYTES_PER_EDGE * edges + int(sizeof(self.rows))


class Loaded(NamedTuple):
    """A table on its cluster. `listed` has the distinct rows of any columns that were asked for."""

    shards: Shards
    sources: pd.Index
    listed: Columns | None


class _Reading(NamedTuple):
    """A shard whose sources are not yet placed among all, and what the client must hear of it."""

    shard: Shard
    distinct: list[pd.DataFrame]  # for each group of columns, its distinct rows
    warnings: list[str]


def _paths(reader: Any) -> list[str]:
    """The file of each partition, which each of Dask's readers keeps in another place."""
    if hasattr(reader, "fragments"):
        return [fragment.path for fragment in reader.fragments]
    if hasattr(reader, "_plan"):
        return [part["piece"][0] for part in reader._plan["parts"]]
    return [block[0].args[0].path for block in reader.iterables[0]]


def _all_of_kind(steps: list[Any], class_name: str) -> bool:
    """Whether these steps of a Dask expression all derive from a class of this name."""
    return all(class_name in {base.__name__ for base in type(step).__mro__} for step in steps)


def file_names(table: dd.DataFrame) -> tuple[str, ...]:
    """Where each partition was read from. Dask has no public way to ask, so this may not tell."""
    numbered = tuple(f"partition {i}" for i in range(table.npartitions))
    try:
        steps = list(table.expr.walk())
        (reader,) = {step._name: step for step in steps if not step.dependencies()}.values()
        paths = [PurePosixPath(path) for path in _paths(reader)]
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        return numbered
    # Blockwise steps keep each row in its partition, and Elemwise ones also keep its number.
    later_steps = [step for step in steps if step is not reader]
    if len(paths) != len(numbered) or not _all_of_kind(later_steps, "Blockwise"):
        return numbered
    keeps_row_numbers = _all_of_kind(later_steps, "Elemwise")
    partitions_of = Counter(paths)
    names_differ = len({path.name for path in paths}) == len(partitions_of)

    names = []
    for partition, path in zip(numbered, paths):
        file = path.name if names_differ else str(path)
        if keeps_row_numbers and partitions_of[path] == 1:
            names.append(file)
        else:
            names.append(f"{partition}, from {file}")
    return tuple(names)


def _tagged(part: pd.DataFrame, number: int) -> pd.DataFrame:
    origin = number * ROWS_PER_FILE + np.arange(len(part))
    return part.reset_index(drop=True).assign(**{_ORIGIN: origin})


def _shuffled(table: dd.DataFrame, target: list[Any], threads: int) -> dd.DataFrame:
    """The table with each row's origin, and with all rows of a target in one partition."""
    parts = table.to_delayed(optimize_graph=False)
    tagged = dd.from_delayed(
        [dask.delayed(_tagged)(part, number) for number, part in enumerate(parts)],
        _tagged(table._meta, 0),
        verify_meta=False,
    )
    shards_per_thread = max(len(parts) // threads, 1)
    return tagged.shuffle(target, npartitions=threads * shards_per_thread, ignore_index=True)


def _read(
    part: pd.DataFrame,
    read: Reader,
    attributes: dict[str, Any],
    groups: list[list[Any]],
    keep_rows: bool,
) -> _Reading:
    rows = part.set_index(_ORIGIN).sort_index()
    distinct = [rows[columns].drop_duplicates() for columns in groups]
    rows.attrs |= attributes
    with kept_warnings() as warnings:  # nobody would see them on a worker
        models: dict[Any, GraphModel] = read(Columns(rows)) if len(rows) else {}
    if not keep_rows:  # only per-edge columns need the order of the rows
        for model in models.values():
            model._graph = replace(model._graph, listed=None, row=None)
    shard = Shard(models, positions={}, rows=rows if keep_rows else None)
    return _Reading(shard, distinct, warnings)


def _warnings_of(reading: _Reading) -> list[str]:
    return reading.warnings


def _distinct_of(reading: _Reading, group: int) -> pd.DataFrame:
    return reading.distinct[group]


def _first_rows(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The distinct rows of all parts, in the order in which they first came in the table."""
    filled = [part for part in parts if len(part)]
    return pd.concat(filled or parts).sort_index().drop_duplicates()


def _placed(reading: _Reading, sources: pd.Index) -> Shard:
    models = reading.shard.models
    positions = {name: sources.get_indexer(model.sources) for name, model in models.items()}
    return replace(reading.shard, positions=positions)


def _wait(shards: Shards) -> None:
    """Show the progress until every shard is read, or one has failed."""
    clock = Clock(progress=None)
    next_check = _WORKER_CHECK_SECONDS
    try:
        while True:
            states = Counter(future.status for future in shards.futures)
            unfinished = states["pending"] + states["lost"]
            if states["error"] or not unfinished:
                return
            clock.status = f"loading: {states['finished']:,} of {len(shards.futures):,} shards"
            clock.expired()  # this shows the status
            if clock.elapsed > next_check:
                check_workers(shards.client)
                next_check = clock.elapsed + _WORKER_CHECK_SECONDS
            time.sleep(_POLL_SECONDS)
    finally:
        clock.close()


def _pass_on_warnings(readings: Shards) -> None:
    by_shard = readings.map(_warnings_of).gather()
    distinct = dict.fromkeys(warning for warnings in by_shard for warning in warnings)
    for warning in list(distinct)[:_MOST_WARNINGS]:
        warn(f"In one of {len(readings.futures):,} shards: {warning}")


def _distinct_over_shards(readings: Shards, group: int, files: tuple[str, ...]) -> pd.DataFrame:
    rows = readings.map(_distinct_of, group).total(_first_rows)
    rows.attrs["files"] = files
    return rows


def columns_named(table: dd.DataFrame, names: Any) -> list[Any]:
    """The table's own names for these. A number stands for itself, and names none."""
    columns = []
    for name in name_list(names):
        is_constant = isinstance(name, int | float | np.number) and name not in table.columns
        if name is None or is_constant:
            continue
        if not isinstance(name, Hashable):
            raise UnsupportedError(
                "On a cluster, a value for each edge or target must be a column of the table, or "
                f"one number for all, not a {type(name).__name__}."
            )
        column = find_column(table.columns, name)
        if column is None:
            raise unknown("column", name, table.columns)
        columns.append(column)
    return columns


def distinct_rows(table: dd.DataFrame, names: list[Any]) -> pd.DataFrame:
    client = get_client()
    distinct = table[columns_named(table, names)].drop_duplicates(split_out=1)
    (rows,) = gathered(client, [client.compute(distinct)])
    return rows.reset_index(drop=True)


def load(
    table: dd.DataFrame,
    read: Reader,
    source: Any,
    target: Any,
    figures: list[Any],
    listed: Sequence[Any] = (),
) -> Loaded:
    """Split a table by target, and have the workers `read` the pieces.

    The other arguments name columns as the user did. `figures` are those that `read` takes numbers
    from, and the distinct rows of those `listed` come back to the client.
    """
    try:
        client = get_client()
    except ValueError:
        raise InputError(
            "A Dask DataFrame needs a cluster: start a dask.distributed.Client first, or pass "
            "table.compute()."
        ) from None
    source_columns = columns_named(table, source)
    target_columns = columns_named(table, target)
    listed_columns = [column for names in listed for column in columns_named(table, names)]
    used = source_columns + target_columns + listed_columns
    for figure in figures:  # a list here would be of values, not of names
        used += columns_named(table, [figure])
    # A set may later name one of the other columns, as its `lower` or its `sigma`.
    keep_rows = bool(set(table.columns) - set(used)) and not listed_columns
    groups = [source_columns]
    if listed_columns:
        groups.append(list(dict.fromkeys(listed_columns)))
    files = file_names(table)
    attributes = {"files": files, "keys": source_columns + target_columns}

    shuffled = _shuffled(table, target_columns, thread_count(client)).persist()
    readings = Shards(client, futures_of(shuffled)).map(_read, read, attributes, groups, keep_rows)
    del shuffled  # so that the workers can free each piece once it is read
    _wait(readings)
    _pass_on_warnings(readings)

    distinct = [_distinct_over_shards(readings, group, files) for group in range(len(groups))]
    sources = Columns(distinct[0]).labels(source_columns)[1]
    shards = readings.map(_placed, sources)
    return Loaded(shards, sources, listed=Columns(distinct[1]) if listed_columns else None)
