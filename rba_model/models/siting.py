"""Edges from distances or from coordinates: a site reaches the targets within a radius."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..base.arrays import Floats, Ints, starts
from ..base.checks import amount, floats, in_range, label_index, shown, unwrapped
from ..errors import InputError, warn
from ..io import axes
from ..io.columns import Columns, find_column, first_rows, folded
from ..storage import Stored
from .edge_model import Edges
from .graph import Graph

_EARTH_RADIUS = 6_371_000.0  # the mean, in metres
# A point that is exactly at the radius counts, however its distance rounds.
_RADIUS_ROUNDING = 1e-12
# More pairs than this would take over ten gigabytes.
_MOST_PAIRS = 200_000_000
_LONG_COLUMNS = ("source", "target", "distance")
# A column whose heading has such a word holds no one target's distances.
_LABEL_WORDS = frozenset({"source", "target", "origin", "destination", "from", "to", "id", "index"})
_LABEL_HEADINGS = frozenset({"site", "facility", "depot", "post", "station", "distance"})


@dataclass(frozen=True, eq=False)
class Places(Stored):
    """Where a model's sources and targets are, for a map."""

    sites: Floats  # sources × (east, north)
    targets: Floats  # targets × (east, north)
    geographic: bool  # whether those are degrees


class _Points(NamedTuple):
    labels: pd.Index
    coordinates: Floats  # points × axes; if geographic, the longitude and then the latitude
    headings: list[Any]  # of those axes, if they came in a table


def _chances(chance: Any, distances: Floats, graph: Graph) -> Floats:
    if not callable(chance):
        chances = np.full(len(distances), amount(chance, "chance"))
    else:
        try:
            chances = np.asarray(chance(distances.copy()), np.float64)
        except (TypeError, ValueError):  # it takes one distance at a time
            chances = np.zeros(())
        if chances.shape != distances.shape:
            chances = floats([chance(distance) for distance in distances.tolist()], "chance")
    in_range(chances, "chance", graph.place, 1.0)
    return chances


def _check_some(distances: Floats, radius: float) -> None:
    if not len(distances):
        raise InputError(
            f"No target is within {radius:g} of any site. Check that the radius and the distances "
            "are in the same unit."
        )


def _within(
    sources: pd.Index, targets: pd.Index, tail: Ints, head: Ints, distances: Floats, radius: float
) -> tuple[Graph, Floats]:
    """The graph of those distinct pairs that are within the radius, and their distances."""
    near = np.flatnonzero(distances <= radius * (1 + _RADIUS_ROUNDING))
    near = near[np.argsort(tail[near] * len(targets) + head[near])]
    _check_some(distances[near], radius)
    start = starts(np.bincount(tail[near], minlength=len(sources)))
    return Graph(sources, targets, start, head[near].astype(np.uint32)), distances[near]


# From distances.


def from_distances(distances: Any, radius: Any, chance: Any, weights: Any) -> Edges:
    radius = amount(radius, "radius")
    distances = unwrapped(distances)
    if isinstance(distances, pd.DataFrame | Mapping):
        is_long = all(find_column(distances.keys(), name) is not None for name in _LONG_COLUMNS)
        if is_long:
            return from_long_table(Columns(distances), *_LONG_COLUMNS, radius, chance, weights)
    sources, targets, tail, head, lengths = _entries(distances)
    if (lengths < 0).any():
        first = int(np.argmax(lengths < 0))
        raise InputError(
            f"The distance from {shown(sources[tail[first]])} to {shown(targets[head[first]])} is "
            f"{lengths[first]:g}, but must be at least 0."
        )
    _note_missing(lengths)
    graph, lengths = _within(sources, targets, tail, head, lengths, radius)
    return Edges(graph, _chances(chance, lengths, graph), graph.weights(weights))


def _note_missing(distances: Floats) -> None:
    missing = int(np.isnan(distances).sum())
    if missing:
        warn(f"Missing distances were taken to be out of reach: {missing:,}.")


def _check_is_a_matrix(table: pd.DataFrame) -> None:
    """Labels may be numbers, so a long table can pass for a matrix whose rows have no names."""
    headings = list(table.columns)
    has_unnamed_rows = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    has_a_column_of_labels = has_unnamed_rows and _heads_labels(headings)
    if has_a_column_of_labels or not all(map(pd.api.types.is_numeric_dtype, table.dtypes)):
        raise InputError(
            f"The table of distances has the columns {headings[:6]}. A long table needs source, "
            "target and distance; a matrix has the sources as its index, and only distances."
        )
    if has_unnamed_rows and len(headings) == len(_LONG_COLUMNS) and _lists_pairs(table):
        warn(
            f"The table of distances was read as a matrix, with the targets {headings}. If it has "
            "a row for each pair, call its columns source, target and distance."
        )


def _heads_labels(headings: list[Any]) -> bool:
    """Whether some heading names a column of labels. "target 1", "target 2" and so on do not."""
    counts = Counter(word for heading in headings for word in axes.words_of(heading))
    has_a_label_word = any(counts[word] == 1 for word in _LABEL_WORDS)
    return has_a_label_word or any(folded(heading) in _LABEL_HEADINGS for heading in headings)


def _lists_pairs(table: pd.DataFrame) -> bool:
    """Whether its first two columns could be the numbers of sources and targets."""
    ends = table.iloc[:, :2]
    are_whole = all(map(pd.api.types.is_integer_dtype, ends.dtypes))
    has_names = all(isinstance(heading, str) for heading in table.columns)
    return has_names and are_whole and not ends.iloc[:, 0].is_unique and not ends.duplicated().any()


def _entries(matrix: Any) -> tuple[pd.Index, pd.Index, Ints, Ints, Floats]:
    """A matrix's labels, and each entry's row, column and distance. A 0 is an entry too."""
    if isinstance(matrix, Mapping):
        if not all(isinstance(key, tuple) and len(key) == 2 for key in matrix):
            raise InputError(
                "A dict of distances must be keyed by (source, target), or have the columns "
                "source, target and distance."
            )
        tail, sources = pd.factorize(pd.Index([key[0] for key in matrix], tupleize_cols=False))
        head, targets = pd.factorize(pd.Index([key[1] for key in matrix], tupleize_cols=False))
        return sources, targets, tail, head, floats(list(matrix.values()), "distances")
    if sp.issparse(matrix):
        stored = sp.csr_array(matrix).tocoo()
        rows, columns = map(pd.RangeIndex, stored.shape)
        tail = stored.row.astype(np.int64)
        head = stored.col.astype(np.int64)
        return rows, columns, tail, head, floats(stored.data, "distances")

    is_labelled = isinstance(matrix, pd.DataFrame)
    if is_labelled:
        _check_is_a_matrix(matrix)
    table = floats(matrix, "distances", masked=np.inf)
    if table.ndim != 2 or not table.size:
        raise InputError(f"distances has shape {table.shape}, but must be sources × targets.")
    sources = label_index(matrix.index if is_labelled else None, table.shape[0], "source")
    targets = label_index(matrix.columns if is_labelled else None, table.shape[1], "target")
    tail, head = np.divmod(np.arange(table.size), table.shape[1])
    return sources, targets, tail, head, table.ravel()


def from_long_table(
    table: Columns, source: Any, target: Any, distance: Any, radius: Any, chance: Any, weights: Any
) -> Edges:
    """`chance` may also name a column. A target with no site in reach stays a target."""
    radius = amount(radius, "radius")
    tail, sources = table.labels(source)
    head, targets = table.labels(target)
    lengths = table.raw_numbers(distance)
    _note_missing(lengths)
    lengths = np.where(np.isnan(lengths), np.inf, lengths)
    in_range(np.minimum(lengths, 0), f"The distance (column {distance!r})", table.place)
    pair = pd.factorize(tail * len(targets) + head)[0]
    table.per_code(lengths, pair, "distances", "pair")

    rows = first_rows(pair)
    rows = rows[lengths[rows] <= radius * (1 + _RADIUS_ROUNDING)]
    _check_some(lengths[rows], radius)
    graph, _ = Graph.from_pairs(tail[rows], head[rows], sources, targets)
    row_of_edge = rows[graph.row]
    graph = replace(graph, row=row_of_edge, rows=len(table))
    if isinstance(chance, str):
        chances = table.numbers(chance, "p", 1.0)[row_of_edge]
    else:
        chances = _chances(chance, lengths[row_of_edge], graph)
    return Edges(graph, chances, graph.weights(weights, table, target))


# From coordinates.


def _axes_of(headings: list[Any], kind: str, geographic: bool) -> list[Any] | None:
    """The columns that are named as coordinates, with the one that runs east first."""
    in_degrees = axes.in_degrees(headings)
    in_a_plane = axes.in_a_plane(headings)
    if in_degrees and geographic:
        return list(in_degrees)
    if in_a_plane:
        height = axes.height(headings)
        return list(in_a_plane) if height is None or geographic else [*in_a_plane, height]
    if in_degrees:
        raise InputError(
            f"The {kind}s have the columns {in_degrees.north!r} and {in_degrees.east!r}. Say that "
            "they are geographic, and give the radius in metres."
        )
    return None


def _as_table(points: Mapping[Any, Any], kind: str, geographic: bool) -> pd.DataFrame:
    """From a dict of columns, or of points by their labels."""
    headings = list(points)
    has_rows_of_coordinates = all(np.shape(row) in ((2,), (3,)) for row in points.values())
    if has_rows_of_coordinates:  # or columns for two or three points
        headings = [heading for heading in headings if folded(heading) in axes.AXIS_NAMES]
    if _axes_of(headings, kind, geographic):
        return pd.DataFrame(points)
    labels = label_index(list(points), None, kind)
    return pd.DataFrame(floats(list(points.values()), f"The {kind}s"), labels)


def _unnamed_axes(frame: pd.DataFrame, kind: str, geographic: bool, weights: Any) -> list[Any]:
    """Its two columns of numbers. With no names to go by, a latitude comes first."""
    headings = [name for name in frame.select_dtypes("number").columns if name != weights]
    if len(headings) != 2:
        raise InputError(
            f"Cannot tell which of the {kind}s' columns {list(frame.columns)} are the "
            "coordinates. Call them x and y, or latitude and longitude."
        )
    if not geographic:
        return headings
    latitude, longitude = headings
    if isinstance(latitude, str):
        warn(
            f"The {kind}s' column {latitude!r} was taken as the latitude, and {longitude!r} as the "
            "longitude. To be sure, call them so."
        )
    return [longitude, latitude]


def _labels_of(frame: pd.DataFrame, taken: list[Any]) -> Any:
    """Its one column of names, or else its index."""
    numeric = frame.select_dtypes("number").columns
    words = [name for name in frame.columns if name not in numeric and name not in taken]
    has_a_name_column = isinstance(frame.index, pd.RangeIndex) and len(words) == 1
    if has_a_name_column and frame[words[0]].is_unique:
        return frame[words[0]]
    return frame.index


def _points(
    points: Any, kind: str, geographic: bool, weight_column: Any, like: _Points | None = None
) -> _Points:
    """Columns that have the same headings as those of `like` are taken in the same order."""
    if isinstance(points, Mapping):
        points = _as_table(points, kind, geographic)
    labels = None
    headings: list[Any] = []
    if isinstance(points, pd.DataFrame):
        others = [name for name in points.columns if name != weight_column]
        named = _axes_of(others, kind, geographic)
        headings = named or _unnamed_axes(points, kind, geographic, weight_column)
        if like and set(like.headings) == set(headings):
            headings = like.headings
        labels = _labels_of(points, [*headings, weight_column])
        table = Columns(points)
        points = np.column_stack([table.raw_numbers(name) for name in headings])

    coordinates = floats(points, f"The {kind}s")
    if coordinates.ndim != 2 or not coordinates.size or (geographic and coordinates.shape[1] != 2):
        wanted = "a latitude and a longitude" if geographic else "its coordinates"
        raise InputError(
            f"The {kind}s have shape {coordinates.shape}, but each needs a row with {wanted}."
        )
    labels = label_index(labels, len(coordinates), kind)
    is_missing = ~np.isfinite(coordinates).all(axis=1)
    if is_missing.any():
        name = shown(labels[int(is_missing.argmax())])
        raise InputError(f"The {kind} {name} lacks a coordinate. Fill it in, or drop the {kind}.")
    if geographic:
        if not headings:  # in an array, the latitude comes first
            coordinates = coordinates[:, ::-1]
        _check_degrees(labels, coordinates, kind)
    return _Points(labels, coordinates, headings)


def _check_degrees(labels: pd.Index, coordinates: Floats, kind: str) -> None:
    longitude, latitude = coordinates.T
    is_impossible = (np.abs(latitude) > 90) | (longitude < -180) | (longitude > 360)
    if not is_impossible.any():
        return
    first = int(is_impossible.argmax())
    remedy = "If these are metres or other units on a plane, they are not geographic."
    if np.abs(longitude).max() <= 90 and np.abs(latitude).max() <= 360:
        remedy = "The two may be the wrong way round: the latitude comes first."
    raise InputError(
        f"The {kind} {shown(labels[first])} has the latitude {latitude[first]:g} and the longitude "
        f"{longitude[first]:g}, which cannot be degrees. {remedy}"
    )


def _on_the_globe(degrees: Floats) -> Floats:
    """Points × 3, in metres from the earth's centre."""
    longitude, latitude = np.radians(degrees).T
    from_axis = np.cos(latitude)
    directions = [from_axis * np.cos(longitude), from_axis * np.sin(longitude), np.sin(latitude)]
    points: Floats = _EARTH_RADIUS * np.column_stack(directions)
    return points


def _near_pairs(sites: Floats, targets: Floats, radius: float) -> tuple[Ints, Ints, Floats]:
    from scipy.spatial import KDTree

    site_tree = KDTree(sites)
    target_tree = KDTree(targets)
    reach = radius * (1 + _RADIUS_ROUNDING)
    pairs = site_tree.count_neighbors(target_tree, reach)
    if pairs > _MOST_PAIRS:
        raise InputError(
            f"The radius joins {pairs:,} pairs of a site and a target, and the limit is "
            f"{_MOST_PAIRS:,}. Check its unit, or use fewer sites."
        )
    near = site_tree.sparse_distance_matrix(target_tree, reach, output_type="ndarray")
    return near["i"].astype(np.int64), near["j"].astype(np.int64), near["v"]


def from_coordinates(
    sites: Any, targets: Any, radius: Any, chance: Any, weights: Any, geographic: bool
) -> tuple[Edges, Places | None]:
    radius = amount(radius, "radius")
    weight_column = None
    if isinstance(weights, str):
        table = Columns(targets)
        weight_column = table.column(weights).name
        weights = table.numbers(weights, "weight")
    site_points = _points(sites, "site", geographic, weight_column)
    target_points = _points(targets, "target", geographic, weight_column, like=site_points)
    site_at = site_points.coordinates
    target_at = target_points.coordinates
    if site_at.shape[1] != target_at.shape[1]:
        raise InputError(
            f"The sites have {site_at.shape[1]} coordinates, and the targets {target_at.shape[1]}."
        )

    if geographic:
        # A chord through the earth grows with the distance over it, so a tree can search by chords.
        diameter = 2 * _EARTH_RADIUS
        chord = diameter * np.sin(min(radius / diameter, np.pi / 2))
        tail, head, chords = _near_pairs(_on_the_globe(site_at), _on_the_globe(target_at), chord)
        lengths = np.minimum(diameter * np.arcsin(np.minimum(chords / diameter, 1)), radius)
    else:
        tail, head, lengths = _near_pairs(site_at, target_at, radius)
    graph, lengths = _within(site_points.labels, target_points.labels, tail, head, lengths, radius)
    if len(lengths) == len(site_at) * len(target_at) > 1 and not callable(chance):
        warn(
            f"Every site is within {radius:g} of every target, so all sites are alike. Check the "
            "radius's unit, and whether the coordinates are geographic."
        )
    edges = Edges(graph, _chances(chance, lengths, graph), graph.weights(weights))
    if site_at.shape[1] < 2:
        return edges, None
    return edges, Places(site_at[:, :2].copy(), target_at[:, :2].copy(), bool(geographic))
