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


def has_geos(sources: pd.Index) -> bool:
    """Whether sources over time have more in their labels than a channel and a period."""
    return len(sources[0]) > 2


def names_of(sources: pd.Index) -> set[str]:
    """All that a flag may call these sources: in full, without the period, or by one part."""
    return {*map(as_text, sources), *map(as_text, plain_labels(sources)), *Parts(sources).names}


class Parts:
    """For sources such as (north, tv), "north" and "tv" each stand for all that have that part."""

    def __init__(self, sources: pd.Index) -> None:
        labels = plain_labels(sources)
        whole_names = set(map(as_text, labels))
        # For each part, the labels that have it, by the column in which they do.
        self._labels_by_part: dict[str, dict[int, list[Any]]] = {}
        for label in labels:
            if not isinstance(label, tuple):
                continue
            for column, part in enumerate(map(as_text, label)):
                if part not in whole_names:
                    by_column = self._labels_by_part.setdefault(part, {})
                    by_column.setdefault(column, []).append(label)
        self.names = list(self._labels_by_part)

    def __contains__(self, name: Any) -> bool:
        return as_text(name) in self._labels_by_part

    def members(self, name: Any) -> list[Any]:
        labels, *in_other_columns = self._labels_by_part[as_text(name)].values()
        if in_other_columns:
            other = in_other_columns[0][0]
            raise InputError(
                f"{as_text(name)!r} is a label in two of the source's columns, so it could mean "
                f"either {as_text(labels[0])} or {as_text(other)}. Name the sources in full."
            )
        return labels

    def spread(self, by_name: dict[Any, Any], what: str) -> dict[Any, Any]:
        """Values by whole label. A source that is named in full keeps its own."""
        value_by_label = {key: value for key, value in by_name.items() if key not in self}
        value_by_part = {key: value for key, value in by_name.items() if key in self}
        named_in_full = set(map(as_text, value_by_label))
        set_by: dict[Any, Any] = {}
        for part, value in value_by_part.items():
            for label in self.members(part):
                if as_text(label) in named_in_full:
                    continue
                if value_by_label.setdefault(label, value) != value:
                    raise InputError(
                        f"{as_text(label)} gets one {what} from {set_by[label]!r} and another from "
                        f"{part!r}. Name it in full."
                    )
                set_by[label] = part
        return value_by_label
