"""What the flags and the table of sources say of each source, in the units that were typed."""

from __future__ import annotations

from argparse import Namespace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.checks import OVER_TIME, by_label, in_range, spread
from ...base.extras import on_cluster
from ...errors import InputError
from ...io.columns import Columns, has_column, name_list
from ...language.notation import (
    SHARES,
    Notation,
    Quantity,
    Reading,
    column_names,
    flag_of,
    is_number,
)
from ...language.parts import Parts, has_geos, names_of
from ...language.source_tables import column_quantities
from .source_table import Layer, SourceTable, load_source_table, read_source_table

# Units by label, the same number for every source, or no rival.
RivalPlan = dict[Any, float] | float | None


class Setting(NamedTuple):
    """What a flag says: any number for all sources, and the amounts by label."""

    default: Quantity | None
    exceptions: Layer


class Settings:
    """A number is for all sources; the table of sources overrides it, and LABEL=N both."""

    def __init__(self, arguments: Namespace, edges: pd.DataFrame) -> None:
        self._arguments = arguments
        self._edges = edges
        self.notation = Notation.of(arguments.decimal, edges)
        self.reading = Reading(
            arguments.source, bool(arguments.periods), arguments.encoding, arguments.decimal
        )
        self.table = SourceTable()

    def read_table(self, periods: list[Any], sources: pd.Index | None = None) -> None:
        """Read --sources. The model's `sources`, if they are known yet, help to find its labels."""
        if not self._arguments.sources:
            return
        loaded = load_source_table(self._arguments, self.reading)
        if sources is None:
            sources = self._labels_in_edges()
        self.table = read_source_table(loaded, self._arguments, self.reading, periods, sources)

    def is_stated(self, name: str) -> bool:
        """Whether a flag or the table of sources says anything of this setting."""
        return getattr(self._arguments, name) is not None or name in self.table.layers

    def single(self, name: str, sources: pd.Index | None) -> Setting:
        """What a flag that is given once, and the table of sources, say together."""
        in_table = self.table.layers.get(name, [{}])[0]
        text = getattr(self._arguments, name)
        if text is None:
            return Setting(None, in_table)
        default, exceptions = self._parse(text, name, sources)
        return Setting(default, in_table | exceptions)

    def rival(self) -> RivalPlan:
        if not self.is_stated("rival"):
            return None
        sources = self._labels_in_edges()
        default, exceptions = self.single("rival", sources)
        if any(amount.unit for amount in [*exceptions.values(), default or Quantity(0)]):
            raise InputError("The rival's plan must be in units, not in money or per cent.")
        units = {label: amount.value for label, amount in exceptions.items()}
        if default is None:
            return units
        if sources is None or not units:
            return default.value
        return dict(zip(sources, by_label(units, sources, "The rival's plan", default.value)))

    def ranks(self, name: str, sources: pd.Index) -> list[list[Layer]]:
        """The layers of a flag that may be repeated, in rising rank; those of one rank all hold."""
        settings = [
            self._parse(text, name, sources)
            for text in getattr(self._arguments, name) or []
            if text not in self.table.used_columns
        ]
        ranks: list[list[Layer]] = []
        defaults = [setting.default for setting in settings if setting.default is not None]
        if defaults:
            ranks.append([dict.fromkeys(sources, defaults[-1])])
        ranks.append(self.table.layers.get(name, []))
        for setting in settings:
            ranks.append([setting.exceptions])
        if name in ("capacity", "minimum"):
            for text in self._arguments.fix or []:
                ranks.append([self.notation.assignments(text, "--fix")])

        # A price for a part of a label is for each source. Any other amount could be a total.
        if name in ("cost", "fixed_cost"):
            parts = Parts(sources)
            ranks = [[parts.spread(layer, name) for layer in rank] for rank in ranks]
        elif sources.name == OVER_TIME and has_geos(sources):
            for layer in chain.from_iterable(ranks):
                _check_names_geos(layer, name, sources)
        return [[spread(layer, sources) for layer in rank] for rank in ranks]

    def _labels_in_edges(self) -> pd.Index | None:
        """The sources' labels as FILE has them, before there is a model."""
        arguments = self._arguments
        if arguments.cluster:
            return None
        names = name_list(column_names(arguments.source, self._edges))
        if arguments.wide or not all(has_column(self._edges, name) for name in names):
            return pd.Index(self._edges.columns)
        edges = Columns(self._edges)
        if arguments.network:
            ends = [edges.column(name) for name in [*names, arguments.target or "target"]]
            return pd.Index(pd.concat(ends).unique())
        _, labels = edges.labels(names)
        return labels

    def _parse(self, text: str, name: str, sources: pd.Index | None) -> Setting:
        """A number, LABEL=N pairs, both, or a column of FILE."""
        if is_number(text):
            return Setting(self.notation.quantity(text, flag_of(name)), {})
        if "=" in text and not has_column(self._edges, text):
            labels = set() if sources is None else names_of(sources)
            return Setting(*self.notation.with_default(text, flag_of(name), labels))
        return Setting(None, self._from_column(text, name))

    def _from_column(self, column: str, name: str) -> Layer:
        """The amount on which each source's rows of FILE agree."""
        table = self._edges
        source = column_names(self._arguments.source, table)
        if self._arguments.cluster:
            table = on_cluster().distinct_rows(table, [*name_list(source), column])
        edges = Columns(table)
        codes, labels = edges.labels(source)
        try:
            quantities = column_quantities(edges, column)
            by_row = np.array([quantity.value for quantity in quantities])
            in_range(by_row, name, edges.place)
            values = edges.per_code(by_row, codes, f"values of {name}", "source")
        except InputError as problem:
            message = str(problem)
            if name == "cost" and self._arguments.trials:
                message += f" If it is what each row's trials cost, say --spend {column!r}."
            raise InputError(message) from None
        units = {code: quantity.unit for code, quantity in zip(codes.tolist(), quantities)}
        return {label: Quantity(values[code], units[code]) for code, label in enumerate(labels)}


def _check_names_geos(layer: Layer, name: str, sources: pd.Index) -> None:
    """Refuse an amount for a whole channel. Zero, or a share, means the same either way."""
    channels = {label[0] for label in sources}
    for key, amount in layer.items():
        if amount.unit not in SHARES and amount.value and key in channels:
            raise InputError(
                f"The {name} of {key!r} could be for each geo or for all of them. Give a "
                f"per cent, name the geo, or limit the total as in --limit '{key}<=5000'."
            )
