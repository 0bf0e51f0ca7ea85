"""The flags that describe a model and its doubts, and which of them have been read."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import pandas as pd

from ...errors import InputError
from ...language.notation import Notation, flag_of, is_number
from ...sets.base import Influence

# In the order in which a message lists them.
MODEL_FLAGS = (
    "p",
    "scenario",
    "weights",
    "wide",
    "successes",
    "trials",
    "prior",
    "uncertainty",
    "gamma",
    "confidence",
    "lower",
    "upper",
    "sigma",
    "power",
    "features",
    "link",
    "theta",
    "chances",
    "rival",
    "undirected",
    "diffusion",
    "activation",
    "remaining",
    "probabilities",
    "spend",
    "response",
    "radius",
    "distance",
    "coordinates",
    "geographic",
    "sites",
    "outages",
    "demand_lower",
    "demand_gamma",
    "demand_upper",
)


def with_values(arguments: Namespace, **values: object) -> Namespace:
    """A copy in which some flags have other values."""
    return Namespace(**(vars(arguments) | values))


class Flags:
    """Notes which flags were read, so that none is silently ignored.

    A look at `arguments` does not count as reading.
    """

    def __init__(self, arguments: Namespace, notation: Notation) -> None:
        self.arguments = arguments
        self.notation = notation
        self._unread: set[str] = set()
        for name in MODEL_FLAGS:
            value = getattr(arguments, name)
            if value is not None and value is not False:
                self._unread.add(name)

    def read(self, name: str, default: Any = None) -> Any:
        self.mark_read(name)
        value = getattr(self.arguments, name)
        return default if value is None else value

    def mark_read(self, *names: str) -> None:
        """For flags that take their effect elsewhere."""
        self._unread.difference_update(names)

    def needed(self, name: str, by: str) -> Any:
        value = self.read(name)
        if value is None:
            raise InputError(f"{by} needs --{name}.")
        return value

    def column_or_chance(self, text: str, table: pd.DataFrame) -> str | float:
        """A column's name, or the number that `text` is if no column is called so."""
        if text in table.columns or not is_number(text):
            return text
        return self.notation.number(text, "A chance", "%")

    def check_all_read(self, influence: Influence) -> None:
        if self._unread:
            flags = ", ".join(map(flag_of, sorted(self._unread)))
            raise InputError(
                f"{flags} would have no effect on the {type(influence).__name__} that the other "
                "flags describe. Drop it, or add what it belongs to, such as --uncertainty or "
                "--network."
            )
