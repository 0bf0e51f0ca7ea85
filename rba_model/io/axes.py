"""Which columns of a table of points run east and north, by their headings."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .columns import folded

_LONGITUDES = frozenset({"longitude", "lon", "lng", "long"})
_LATITUDES = frozenset({"latitude", "lat"})
_EASTINGS = frozenset({"x", "east", "easting", "eastings", "xcoord"})
_NORTHINGS = frozenset({"y", "north", "northing", "northings", "ycoord"})
# No point has one of these as its label, as it may have "east" or "north".
AXIS_NAMES = (_LONGITUDES | _LATITUDES | _EASTINGS | _NORTHINGS) - {"east", "north"}
# Only these may stand beside an x or a y. With any other word, as in the `sales_x` that a merge
# leaves, it need be no coordinate.
_QUALIFIERS = frozenset(
    {"point", "coord", "coords", "coordinate", "centroid", "pos", "position", "utm", "m", "km"}
)
# A run of capitals, or of small letters after at most one capital.
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


class Axes(NamedTuple):
    east: Any
    north: Any


def words_of(heading: Any) -> set[str]:
    """Those of `stop_lon`, `decimalLongitude` or `Longitude (deg)`, in small letters."""
    return {word.lower() for word in _WORD.findall(str(heading))}


def _has_a_word(heading: Any, names: frozenset[str]) -> bool:
    return bool(words_of(heading) & names)


def _is_a_qualified_name(heading: Any, names: frozenset[str]) -> bool:
    return _has_a_word(heading, names) and words_of(heading) <= names | _QUALIFIERS


def _heading(
    headings: list[Any], names: frozenset[str], is_near: Callable[[Any, frozenset[str]], bool]
) -> Any:
    """The one that is such a name, or else the one that is near to it; None if there are two."""
    matches = [heading for heading in headings if folded(heading) in names]
    if not matches:
        matches = [heading for heading in headings if is_near(heading, names)]
    return matches[0] if len(matches) == 1 else None


def _both(east: Any, north: Any) -> Axes | None:
    return None if east is None or north is None or east == north else Axes(east, north)


def in_degrees(headings: Iterable[Any]) -> Axes | None:
    headings = list(headings)
    longitude = _heading(headings, _LONGITUDES, _has_a_word)
    return _both(longitude, _heading(headings, _LATITUDES, _has_a_word))


def in_a_plane(headings: Iterable[Any]) -> Axes | None:
    headings = list(headings)
    easting = _heading(headings, _EASTINGS, _is_a_qualified_name)
    return _both(easting, _heading(headings, _NORTHINGS, _is_a_qualified_name))


def height(headings: Iterable[Any]) -> Any:
    return _heading(list(headings), frozenset({"z"}), _is_a_qualified_name)
