"""From the flags and the table of sources to costs, capacities and side constraints."""

from __future__ import annotations

import math
import re
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..checks import as_text, by_label, locate, shown
from ..constraints import Linear
from ..errors import InputError, unknown
from ..io.columns import Columns, folded
from . import values

_COLUMNS = ("cost", "capacity", "minimum", "group", "rival")
_LOOKALIKES = {"cost": ("cos", "price"), "capacity": ("cap", "max"), "minimum": ("min",)}
_DEFAULTS = {"cost": 1.0, "capacity": math.inf, "minimum": 0.0}


class Limits:
    def __init__(self, arguments: Namespace, edges: pd.DataFrame) -> None:
        self._arguments, self._edges = arguments, edges
        self._listed: dict[str, dict[Any, float]] = {}
        self._groups: dict[str, list[Any]] = {}
        self._named: set[str] = set()  # the columns used from the table of sources
        if arguments.sources:
            self._read(arguments.sources)

    def _read(self, path: str) -> None:
        # A flag such as --cost may name its column.
        flagged = {
            name: [
                text for text in getattr(self._arguments, name) or () if not values.is_number(text)
            ]
            for name in _DEFAULTS
        }
        wanted = [*_COLUMNS, *(text for texts in flagged.values() for text in texts)]
        table, labels = values.source_table(path, self._arguments, wanted)
        columns = {name: name for name in _COLUMNS if table.has(name)}
        columns |= {
            name: text for name, texts in flagged.items() for text in texts if table.has(text)
        }
        self._named = set(columns.values())
        others = [
            name
            for name in table.table.columns
            if name not in table.keys and folded(name) not in map(folded, self._named)
        ]
        if not columns:
            raise InputError(
                f"{path} needs one of the columns {', '.join(_COLUMNS)}, but has {others}. Rename "
                "one, or name it as in --cost COLUMN."
            )
        for name, starts in _LOOKALIKES.items():
            alike = [
                other
                for other in others
                if folded(other).startswith(starts) or name in folded(other)
            ]
            if alike and name not in columns and not getattr(self._arguments, name):
                raise InputError(
                    f"Column {alike[0]!r} of {path} would be ignored. Say --{name} {alike[0]!r} "
                    "to use it, or remove it."
                )
        self._listed = {
            name: values.source_column(table, labels, column)
            for name, column in columns.items()
            if name != "group"
        }
        for label, group in zip(labels, table.column("group") if table.has("group") else ()):
            self._groups.setdefault(group, []).append(label)

    def _given(self, text: str, name: str) -> Any:
        """A number, LABEL=N pairs, or a column of the edge table."""
        edges = Columns(self._edges)
        if values.is_number(text):
            return values.number(text, f"--{name}")
        if "=" in text and not edges.has(text):
            return values.assignments(text, f"--{name}")
        codes, labels = edges.labels(values.column_names(self._arguments.source, self._edges))
        return dict(
            zip(
                labels,
                edges.per_code(edges.numbers(text, name), codes, f"values of {name}", "source"),
            )
        )

    def rival(self) -> Any:
        text = self._arguments.rival
        return self._listed.get("rival") if text is None else self._given(text, "rival")

    def per_source(self, name: str, sources: pd.Index) -> Floats:
        """A number is for all sources; the table of sources overrides it, and LABEL=N both."""
        given = [
            self._given(text, name)
            for text in getattr(self._arguments, name) or ()
            if text not in self._named
        ]
        common = [each for each in given if not isinstance(each, dict)]
        layers = [self._listed.get(name, {}), *(each for each in given if isinstance(each, dict))]
        if name != "cost":
            layers += [values.assignments(text, "--fix") for text in self._arguments.fix or ()]
        amounts = np.full(len(sources), common[-1] if common else _DEFAULTS[name])
        covered = np.full(len(sources), bool(common))
        for layer in filter(None, layers):
            where = locate(layer, sources, "source", f"the {name}")
            amounts[where], covered[where] = list(layer.values()), True
        if name == "cost" and "cost" in self._listed and not covered.all():
            raise InputError(
                f"{self._arguments.sources} gives no cost for source "
                f"{shown(sources[int(covered.argmin())])} ({(~covered).sum()} of {len(sources)} "
                "have none). Add it, or give a default with --cost."
            )
        return amounts

    def constraints(self, sources: pd.Index, cost: Floats) -> list[Linear]:
        on_spend = [self._rule(rule, sources, cost) for rule in self._arguments.limit or ()]
        return on_spend + [
            self._rule(rule, sources, np.ones(len(cost)))
            for rule in self._arguments.limit_units or ()
        ]

    def _rule(self, rule: str, sources: pd.Index, weights: Floats) -> Linear:
        parts = re.fullmatch(r"(.+?)(<=|>=|==?)([^<>=]+)", rule)
        if not parts:
            raise InputError(
                f"Cannot read the limit {rule!r}. Write it as 'tv+radio<=5000', with <=, >= or =."
            )
        left, sign, limit = (
            parts[1].strip(),
            parts[2],
            values.number(parts[3], f"The limit {rule!r}"),
        )
        known: dict[str, list[Any]] = {as_text(label): [label] for label in sources}
        members = []
        for name in (
            [left] if left in known or left in self._groups else map(str.strip, left.split("+"))
        ):
            if name in known and self._groups.get(name, known[name]) != known[name]:
                raise InputError(
                    f"{name!r} in the limit {rule!r} is both a source and a group. Rename the "
                    "group."
                )
            if name not in known and name not in self._groups:
                raise unknown("source or group", name, [*filter(None, self._groups), *known])
            members += self._groups.get(name) or known[name]
        row = by_label(dict.fromkeys(members, 1.0), sources, f"the limit {rule!r}", 0.0) * weights
        return Linear(row, None if sign == "<=" else limit, None if sign == ">=" else limit, rule)
