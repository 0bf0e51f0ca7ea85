"""From the flags and the table of sources to costs, capacities and side constraints."""

from __future__ import annotations

import difflib
import math
import re
import warnings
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
_DEFAULTS = {"cost": 1.0, "capacity": math.inf, "minimum": 0.0}


class Limits:
    def __init__(self, arguments: Namespace, edges: pd.DataFrame) -> None:
        self._arguments, self._edges = arguments, edges
        self._listed: dict[str, dict[Any, float]] = {}
        self._groups: dict[str, list[Any]] = {}
        if arguments.sources:
            self._read(arguments.sources)

    def _read(self, path: str) -> None:
        table, labels = values.source_table(path, self._arguments, list(_COLUMNS))
        others = [name for name in table.table.columns if name not in table.keys]
        if not any(table.has(name) for name in _COLUMNS):
            raise InputError(
                f"{path} needs one of the columns {', '.join(_COLUMNS)}, but has {others}."
            )
        for name in others:
            absent = [known for known in _COLUMNS if not table.has(known)]
            near = [
                known
                for known in absent
                if folded(name)[:3] in (known[:3], "max" * (known == "capacity"))
                or known in folded(name)
            ]
            near = near or difflib.get_close_matches(folded(name), absent, 1, 0.75)
            if near and folded(name) not in _COLUMNS:
                warnings.warn(
                    f"Column {name!r} of {path} is not used; call it {near[0]!r} if it should be.",
                    stacklevel=1,
                )
        self._listed = {
            name: values.source_column(table, labels, name)
            for name in _COLUMNS
            if name != "group" and table.has(name)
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
        given = [self._given(text, name) for text in getattr(self._arguments, name) or ()]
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
