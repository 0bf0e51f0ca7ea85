"""Sites and targets from a table of distances or of coordinates."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...io import axes
from ...io.columns import Columns, has_column
from ...io.sources import fetch
from ...io.tables import load
from ...models.bipartite import Bipartite


def _axes(arguments: Namespace) -> list[str]:
    names = [name.strip() for name in arguments.coordinates.split(",")]
    if len(names) != 2:
        raise InputError(
            "--coordinates takes two columns: x,y or, with --geographic, latitude,longitude."
        )
    return names


def _load_points(arguments: Namespace, path: str, sheet: Any) -> pd.DataFrame:
    labels = [arguments.source, arguments.target or "target"]
    return load(fetch(path), labels, _axes(arguments), sheet, arguments.encoding, arguments.decimal)


def read_sites(arguments: Namespace) -> pd.DataFrame:
    """A row for each site, with its label in the column that --source names."""
    if arguments.sites:
        sites = _load_points(arguments, arguments.sites, None)
    else:
        sites = _load_points(arguments, arguments.file, arguments.sheet)
    if arguments.source == "source" and not has_column(sites, "source"):
        sites["source"] = _names_in(sites, arguments.target or "target")
    return sites


def _names_in(points: pd.DataFrame, column: str) -> Any:
    """The points' labels. Without a column of them, points are numbered from 1."""
    if has_column(points, column):
        return Columns(points).column(column)
    return [str(row + 1) for row in range(len(points))]


def read_targets(arguments: Namespace, sites: pd.DataFrame) -> pd.DataFrame:
    """A row for each target, with its label in the column that --target names."""
    targets = _load_points(arguments, arguments.file, arguments.sheet) if arguments.sites else sites
    if arguments.target is None and not has_column(targets, "target"):
        targets = targets.assign(target=_names_in(targets, arguments.source))
    return targets


def _located(arguments: Namespace, table: pd.DataFrame, label: str) -> pd.DataFrame:
    columns = Columns(table)
    coordinates = np.column_stack([columns.raw_numbers(name) for name in _axes(arguments)])
    headings = _axes(arguments)
    if not (axes.in_degrees(headings) or axes.in_a_plane(headings)):
        headings = ["latitude", "longitude"] if arguments.geographic else ["x", "y"]
    return pd.DataFrame(coordinates, columns.column(label).to_numpy(), headings)


def from_coordinates(
    arguments: Namespace, sites: pd.DataFrame, targets: pd.DataFrame, radius: float, chance: Any
) -> Bipartite:
    if isinstance(chance, str):
        raise InputError("With --coordinates, --p is one number for all pairs within the radius.")
    weights = None
    if arguments.weights:
        weights = Columns(targets).numbers(arguments.weights, "weight")
    return Bipartite.from_coordinates(
        _located(arguments, sites, arguments.source),
        _located(arguments, targets, arguments.target or "target"),
        radius,
        chance,
        weights,
        arguments.geographic,
    )
