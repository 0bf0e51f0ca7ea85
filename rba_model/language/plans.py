"""Plans in any of their forms, as units for each source."""

from __future__ import annotations

import json
import math
import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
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
from ..io.sources import fetch
from ..reports.records import FORMAT
from .notation import Notation, Quantity, Reading
from .parts import names_of, plain_labels
from .plan_tables import plan_from_table
from .versions import check_format

_TYPED = "the plan"


class Tariff(NamedTuple):
    """Each source's cost for a unit, and its fee."""

    cost: Floats
    fee: Floats

    def spends(self, x: Floats) -> Floats:
        return self.cost * x + self.fee * (x > 0)

    def units_for(self, spend: Any, where: Any = slice(None)) -> Any:
        """What money buys after the fee; whole where only rounding error says otherwise."""
        left = np.maximum(spend - self.fee[where], 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return snapped(np.where(left == 0, 0.0, left / self.cost[where]))


def snapped(units: Any) -> Any:
    return np.where(np.isclose(units, np.rint(units), 1e-12, 0), np.rint(units), units)


def _from_json(text: str, name: str) -> Any:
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


def _over_time(given: dict[Any, Quantity], sources: pd.Index, name: str) -> dict[Any, Quantity]:
    """With names in the model's own case, and a word on whatever is repeated or left out."""
    channels = {as_text(label[0]) for label in sources}
    spelled = {own.casefold(): own for own in channels}

    def known(label: Any) -> Any:
        if isinstance(label, tuple):
            return (known(label[0]), *label[1:])
        return label if as_text(label) in channels else spelled.get(str(label).casefold(), label)

    if len(spelled) == len(channels) and len({*map(known, given)}) == len(given):
        given = {known(label): each for label, each in given.items()}
    plain = plain_labels(sources)
    for label in given if len(sources[0]) > 2 else ():
        if len(own := [each for each in plain if as_text(each[0]) == as_text(label)]) > 1:
            raise InputError(
                f"In {name}, the amount for {shown(label)} could be for each of {some_of(own)}, or "
                "for all together. Give an amount for each."
            )
    if len(spread(given, sources)) > len(given):
        warn(f"In {name}, an amount without a period was read as that much in each period.")
    listed = sources[by_label(dict.fromkeys(given, 1.0), sources, name, 0.0) > 0]
    for part in (timeless, lambda label: label[-1]) if name != _TYPED else ():
        have = set(map(part, listed))
        if lacking := [each for each in dict.fromkeys(map(part, sources)) if each not in have]:
            warn(f"{name} has nothing for {some_of(lacking)}, which was read as 0.")
    return given


def _by_own_labels(typed: dict[Any, Quantity], sources: pd.Index) -> dict[Any, Quantity]:
    by_source = spread(typed, sources)
    places = locate(by_source, sources, "source", _TYPED)
    return dict(zip(sources[places], by_source.values()))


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
        default, given = notation.with_default(
            text, "A plan's entry", names_of(sources), ("money",)
        )
        if default is not None:
            given = dict.fromkeys(sources, default) | _by_own_labels(given, sources)
    else:
        file = fetch(text)
        name = file.name
        if file.kind == "text" and (".json" in name.lower() or file.content.lstrip()[:1] == b"{"):
            record = _from_json(decode(file.content, name, reading.encoding), name)
            units = by_label(record, sources, name, 0.0)
            in_range(units, f"The units in {name}", lambda s: f"source {shown(sources[s])}")
            return units
        given = plan_from_table(file, reading, sources, bool((tariff.cost != 1).any()))
    if sources.name == OVER_TIME:
        given = _over_time(given, sources, name)
    amounts, is_money = (
        by_label({label: part(each) for label, each in given.items()}, sources, name, 0.0)
        for part in (lambda each: each.value, lambda each: bool(each.unit))
    )
    free = np.flatnonzero(is_money * amounts * (tariff.cost == 0))
    if free.size and not for_nothing:
        warn(f"{name} spends on {shown(sources[free[0]])}, which costs nothing; it gets no units.")
    bought = np.where(tariff.cost > 0, tariff.units_for(amounts * (tariff.cost > 0)), for_nothing)
    return np.where(is_money, bought, amounts)
