"""Names for several sources at once: one part of a label of several columns."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..base.checks import OVER_TIME, as_text, timeless
from ..errors import InputError


def plain_labels(sources: pd.Index) -> list[Any]:
    """The sources' labels, without their periods."""
    if sources.name == OVER_TIME:
        return list(dict.fromkeys(timeless(label) for label in sources))
    return list(sources)


def names_of(sources: pd.Index) -> set[str]:
    """All that a flag may call these sources: in full, without the period, or by one part."""
    return {*map(as_text, sources), *map(as_text, plain_labels(sources)), *Parts(sources).names}


class Parts:
    """For sources such as (north, tv), "north" and "tv" each stand for all that have that part."""

    def __init__(self, sources: pd.Index) -> None:
        labels = plain_labels(sources)
        whole, self._places = set(map(as_text, labels)), dict[str, dict[int, list[Any]]]()
        for label in labels:
            for place, part in enumerate(label if isinstance(label, tuple) else ()):
                if as_text(part) not in whole:
                    self._places.setdefault(as_text(part), {}).setdefault(place, []).append(label)
        self.names = list(self._places)

    def __contains__(self, name: Any) -> bool:
        return as_text(name) in self._places

    def members(self, name: Any) -> list[Any]:
        labels, *others = self._places[as_text(name)].values()
        if others:
            raise InputError(
                f"{as_text(name)!r} is a label in two of the source's columns, so it could mean "
                f"either {as_text(labels[0])} or {as_text(others[0][0])}. Name the sources in full."
            )
        return labels

    def spread(self, given: dict[Any, Any], what: str) -> dict[Any, Any]:
        """Values by whole label. A source that is named in full keeps its own."""
        found = {key: value for key, value in given.items() if key not in self}
        named, by = set(map(as_text, found)), dict[Any, Any]()
        for key in (key for key in given if key in self):
            for label in (each for each in self.members(key) if as_text(each) not in named):
                if found.setdefault(label, given[key]) != given[key]:
                    raise InputError(
                        f"{as_text(label)} gets one {what} from {by[label]!r} and another from "
                        f"{key!r}. Name it in full."
                    )
                by[label] = key
        return found
