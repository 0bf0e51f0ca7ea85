"""Plans in any of their forms, as units for each source."""

from __future__ import annotations

import json
import math
import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
from ..base.checks import (
    OVER_TIME,
    as_text,
    by_label,
    in_range,
    locate,
    shown,
    some_of,
    spread,
    timeless,
)
from ..errors import InputError, warn
from ..io.decoding import decode
from ..io.sources import File, fetch
from ..reports.records import FORMAT
from .notation import Notation, Quantity, Reading
from .parts import has_geos, names_of, plain_labels
from .plan_tables import plan_from_table
from .versions import check_format

# What messages call a plan that came from no file.
_TYPED = "the plan"
# Units this close to a whole number, relative to it, differ from it only by rounding error.
_ROUNDING_ERROR = 1e-12


class Tariff(NamedTuple):
    """Each source's cost for a unit, and its fee."""

    cost: Floats
    fee: Floats

    def spends(self, x: Floats) -> Floats:
        return self.cost * x + self.fee * (x > 0)

    def units_for(self, spend: Floats, where: Ints | slice = slice(None)) -> Floats:
        """What money buys after the fee; whole where only rounding error says otherwise."""
        left = np.maximum(spend - self.fee[where], 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return snapped(np.where(left == 0, 0.0, left / self.cost[where]))


def snapped(units: Floats) -> Floats:
    whole = np.rint(units)
    return np.where(np.isclose(units, whole, rtol=_ROUNDING_ERROR, atol=0), whole, units)


def _is_json(file: File) -> bool:
    if file.kind != "text":
        return False
    return ".json" in file.name.lower() or file.content.lstrip().startswith(b"{")


def _from_json(text: str, name: str) -> Any:
    """The units in what `rba solve` wrote, or in a bare object or list."""
    try:
        record = json.loads(text)
    except ValueError as problem:
        raise InputError(f"{name} is not JSON: {problem}.") from None
    if isinstance(record, dict) and isinstance(record.get("allocation"), dict):
        check_format(record.get("format", FORMAT), FORMAT, name)
        record = record["allocation"]
    if isinstance(record, dict):
        return {label: math.nan if units is None else units for label, units in record.items()}
    return record


def _units_in_json(file: File, reading: Reading, sources: pd.Index) -> Floats:
    record = _from_json(decode(file.content, file.name, reading.encoding), file.name)
    units = by_label(record, sources, file.name, 0.0)
    in_range(units, f"The units in {file.name}", lambda place: f"source {shown(sources[place])}")
    return units


def _typed_amounts(text: str, notation: Notation, sources: pd.Index) -> dict[Any, Quantity]:
    default, amounts = notation.with_default(text, "A plan's entry", names_of(sources), ("money",))
    if default is None:
        return amounts
    # The exceptions override the default only if they are keyed by the model's own labels.
    exceptions = spread(amounts, sources)
    places = locate(exceptions, sources, "source", _TYPED)
    return dict.fromkeys(sources, default) | dict(zip(sources[places], exceptions.values()))


def _in_models_case(amounts: dict[Any, Quantity], sources: pd.Index) -> dict[Any, Quantity]:
    """With the channels spelt as in the model, unless case tells any two names apart."""
    channels = {as_text(label[0]) for label in sources}
    spellings = {channel.casefold(): channel for channel in channels}
    if len(spellings) < len(channels):
        return amounts

    def respelled(label: Any) -> Any:
        if isinstance(label, tuple):
            return (respelled(label[0]), *label[1:])
        if as_text(label) in channels:
            return label
        return spellings.get(str(label).casefold(), label)

    renamed = {respelled(label): amount for label, amount in amounts.items()}
    return renamed if len(renamed) == len(amounts) else amounts


def _check_names_geos(amounts: dict[Any, Quantity], sources: pd.Index, name: str) -> None:
    labels = plain_labels(sources)
    for key in amounts:
        in_geos = [label for label in labels if as_text(label[0]) == as_text(key)]
        if len(in_geos) > 1:
            raise InputError(
                f"In {name}, the amount for {shown(key)} could be for each of {some_of(in_geos)}, "
                "or for all together. Give an amount for each."
            )


def _period_of(label: tuple[Any, ...]) -> Any:
    return label[-1]


def _check_over_time(amounts: dict[Any, Quantity], sources: pd.Index, name: str) -> None:
    """Refuse what is ambiguous, and say what is repeated or left out."""
    if has_geos(sources):
        _check_names_geos(amounts, sources, name)
    if len(spread(amounts, sources)) > len(amounts):
        warn(f"In {name}, an amount without a period was read as that much in each period.")
    is_listed = by_label(dict.fromkeys(amounts, 1.0), sources, name, 0.0) > 0
    if name == _TYPED:  # Nobody types the zeros.
        return
    for part_of in (timeless, _period_of):
        listed = set(map(part_of, sources[is_listed]))
        lacking = [part for part in dict.fromkeys(map(part_of, sources)) if part not in listed]
        if lacking:
            warn(f"{name} has nothing for {some_of(lacking)}, which was read as 0.")


def _in_units(
    amounts: dict[Any, Quantity], sources: pd.Index, name: str, tariff: Tariff, for_nothing: float
) -> Floats:
    value_by_label = {label: amount.value for label, amount in amounts.items()}
    has_unit = {label: bool(amount.unit) for label, amount in amounts.items()}
    values = by_label(value_by_label, sources, name, 0.0)
    in_range(values, f"The amounts in {name}", lambda s: f"source {shown(sources[s])}")
    is_money = by_label(has_unit, sources, name, 0.0)
    spent_on_free = np.flatnonzero(is_money * values * (tariff.cost == 0))
    if spent_on_free.size and not for_nothing:
        first = shown(sources[spent_on_free[0]])
        warn(f"{name} spends on {first}, which costs nothing; it gets no units.")
    has_price = tariff.cost > 0
    bought = np.where(has_price, tariff.units_for(values * has_price), for_nothing)
    return np.where(is_money, bought, values)


def read_plan(
    text: str,
    reading: Reading,
    notation: Notation,
    sources: pd.Index,
    tariff: Tariff,
    for_nothing: float,
) -> Floats:
    """Units, from a file or from LABEL=N pairs. In money, a free source gets `for_nothing`."""
    if "=" in text and not os.path.exists(text):
        name = _TYPED
        amounts = _typed_amounts(text, notation, sources)
    else:
        file = fetch(text)
        if _is_json(file):
            return _units_in_json(file, reading, sources)
        name = file.name
        has_prices = bool((tariff.cost != 1).any())
        amounts = plan_from_table(file, reading, sources, has_prices)
    if sources.name == OVER_TIME:
        amounts = _in_models_case(amounts, sources)
        _check_over_time(amounts, sources, name)
    return _in_units(amounts, sources, name, tariff, for_nothing)
