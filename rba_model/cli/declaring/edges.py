"""Reading FILE, where it is a table."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from ...base.extras import on_cluster
from ...errors import InputError, warn
from ...io.columns import Columns, folded, has_column, name_list
from ...io.edge_list import direction_column, end_columns, load_edges
from ...io.sources import fetch
from ...io.tables import as_text_column, load
from ...io.time_columns import PERIOD_COLUMNS
from ...language.notation import is_number
from . import siting

# The flags that may name columns of FILE.
_COLUMN_FLAGS = (
    "source",
    "target",
    "scenario",
    "probabilities",
    "weights",
    "successes",
    "trials",
    "spend",
    "lower",
    "upper",
    "sigma",
    "features",
    "cost",
    "fixed_cost",
    "capacity",
    "minimum",
    "minimum_if_used",
    "carry",
    "rival",
    "distance",
    "coordinates",
    "demand_lower",
    "demand_upper",
)


class EdgeTable(NamedTuple):
    """FILE, and the column or columns that hold each end of an edge."""

    table: pd.DataFrame
    source: str | list[str]
    target: str | list[str]


def possible_columns(texts: Iterable[str]) -> list[str]:
    """Each text, whole and in parts: a comma may join two names or belong to one."""
    names = []
    for text in texts:
        names.append(text)
        names.extend(text.split(","))
    return list(dict.fromkeys(names))


def read_edges(arguments: Namespace) -> pd.DataFrame:
    """FILE as a table.

    This fills in the flags whose defaults depend on the kind of table: --spend for points, and
    --source and --target for a network.
    """
    if arguments.cluster:
        return on_cluster().read_folder(arguments.file)
    if os.path.isdir(arguments.file):
        raise InputError(
            f"{arguments.file} is a folder. For one of Parquet files, add --cluster local."
        )
    if arguments.coordinates:
        return siting.read_sites(arguments)
    if arguments.points and not arguments.spend:
        arguments.spend = "spend"

    file = fetch(arguments.file)
    labels = possible_columns(_label_columns(arguments))
    layout = (arguments.sheet, arguments.encoding, arguments.decimal)
    if not arguments.network:
        return load(file, labels, _number_columns(arguments), *layout)
    edges = load_edges(file, labels, *layout, refuse_doubt=True)
    _name_ends(arguments, edges)
    return edges


def _label_columns(arguments: Namespace) -> list[str]:
    scenario = arguments.scenario or "scenario"
    if arguments.points:
        columns = [scenario, "draw", "chain", *PERIOD_COLUMNS]
        if not arguments.wide:
            columns.append(arguments.source)
        return columns
    if arguments.wide:
        return [arguments.target] if arguments.target else []
    return [arguments.source, arguments.target or "target", scenario]


def _number_columns(arguments: Namespace) -> list[str]:
    texts = (
        arguments.p or "p",
        arguments.successes,
        arguments.trials,
        arguments.spend,
        arguments.response,
        arguments.distance,
    )
    return [text for text in texts if text and not is_number(text)]


def _name_ends(arguments: Namespace, edges: pd.DataFrame) -> None:
    """Where no flag names a network's two columns of nodes, its header does."""
    if arguments.source != "source" or arguments.target:
        return
    source, target = end_columns(edges)
    if has_column(edges, "source") and has_column(edges, "target"):
        return
    # A table with a target but no source lacks a column, and the error will say so.
    for end, column in (("source", source), ("target", target)):
        if has_column(edges, end) and folded(column) != end:
            return
    arguments.source = source
    arguments.target = target
    edges[source] = as_text_column(edges[source])
    edges[target] = as_text_column(edges[target])
    warn(
        f"In {edges.attrs['file']}, influence was taken to run from column {source!r} to "
        f"column {target!r}. If it does not, name them with --source and --target."
    )


def note_unused_columns(arguments: Namespace, table: Columns) -> None:
    used = ["source", arguments.target or "target", arguments.p or "p"]
    for name in _COLUMN_FLAGS:
        used += possible_columns(name_list(getattr(arguments, name) or []))
    if arguments.network:
        direction = direction_column(table, used)
        if direction:
            used.append(direction[0])
    table.note_unused(used)
