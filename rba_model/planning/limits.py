"""A planner's words for what may change, as rules."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
from ..base.checks import as_text, locate
from ..errors import InputError
from ..language.notation import CHANGE, SHARES, Notation, is_signed
from ..language.rule_texts import RuleTexts
from ..mix.about import TIME_KEYS
from ..reports.figures import number
from ..rules.linear import Linear
from ..rules.pattern import Pattern

USUAL_CHANGE = "30%"
# A change of more than this, with no per cent sign, was surely meant to have one.
_MOST_PLAIN_CHANGE = 5
_ALL_THE_OTHERS = ("all", "default", "others")


class Range(NamedTuple):
    """As multiples of the baseline."""

    least: float
    most: float

    def __str__(self) -> str:
        return f"{100 * (self.least - 1):+.4g}% to {100 * (self.most - 1):+.4g}%"


def _change(stated: Any, notation: Notation) -> float:
    """With its sign, as a share."""
    if isinstance(stated, str):
        figure, unit = notation.quantity(stated, "change", SHARES)
        if unit:
            return figure - 1 if unit == CHANGE else figure
        stated = figure
    if not isinstance(stated, int | float | np.number) or not stated >= -1:
        raise InputError(f"A change must be a share such as '30%', not {stated!r}.")
    if _MOST_PLAIN_CHANGE < stated < math.inf:
        raise InputError(f"A change of {stated:g} is {100 * stated:,g}%. Write '{stated:g}%'.")
    return float(stated)


def _range(stated: Any, notation: Notation) -> Range | None:
    if stated is None or (isinstance(stated, str) and stated.strip().lower() in ("none", "any")):
        return None
    if isinstance(stated, str) and ".." in stated:
        stated = stated.split("..")
    if not isinstance(stated, list | tuple):
        if is_signed(stated) or _change(stated, notation) < 0:
            raise InputError(
                f"change {stated} has a sign, but one figure holds both ways. Leave out the sign, "
                "or give two, as in -20%..+50%."
            )
        either_way = _change(stated, notation)
        return Range(max(1 - either_way, 0.0), 1 + either_way)
    if len(stated) != 2:
        raise InputError(
            f"A change is one share, or a pair such as ('-20%', '+50%'), not {stated!r}."
        )
    down, up = (_change(end, notation) for end in stated)
    if down > 0 and isinstance(stated[0], str) and not is_signed(stated[0]):
        raise InputError(f"In the change from {stated[0]} to {stated[1]}, give the first its sign.")
    if down > up:
        raise InputError(
            f"The change from {stated[0]} to {stated[1]} must have the lower end first."
        )
    return Range(1 + down, 1 + up)


def _typed_by_channel(text: str) -> dict[str, str]:
    """From 30%,tv=10%,search=-20%..+50%."""
    by_channel = {}
    for piece in re.split(r"(?<=[%\w]);|(?<=%),|(?<=none),|(?<=any),", text):
        channel, _, change = piece.rpartition("=")
        by_channel[channel.strip() or "all"] = change.strip()
    return by_channel


def ranges_by_channel(stated: Any, channels: list[Any], notation: Notation) -> list[Range | None]:
    if isinstance(stated, str) and "=" in stated:
        stated = _typed_by_channel(stated)
    elif isinstance(stated, str) and re.fullmatch(r"[^,]+%\s*,[^,]+", stated):
        stated = stated.split(",")
    if not isinstance(stated, Mapping | pd.Series):
        return [_range(stated, notation)] * len(channels)
    named = dict(stated)
    default = USUAL_CHANGE
    for word in _ALL_THE_OTHERS:
        if word in named and word not in channels:
            default = named.pop(word)
    ranges = [_range(default, notation)] * len(channels)
    for place, change in zip(
        locate(named, pd.Index(channels), "channel", "change"), named.values()
    ):
        ranges[place] = _range(change, notation)
    return ranges


def change_rules(
    ranges: list[Range | None], keys: pd.DataFrame, usual: Floats, spent: Floats
) -> tuple[list[Linear], list[str]]:
    """The rules, and notes on them. `usual` and `spent` are per cell."""
    channel_of_cell, channels = pd.factorize(keys["channel"])
    rules = []
    notes = []
    for place, (channel, allowed) in enumerate(zip(channels, ranges)):
        if allowed is None:
            continue
        row = (channel_of_cell == place).astype(np.float64)
        total = float(usual @ row)
        most = math.inf if math.isinf(allowed.most) else allowed.most * total
        if spent @ row > most:
            most = float(spent @ row)
            notes.append(
                f"{channel} has already had more than its change allows, so it gets no more."
            )
        elif not most:
            notes.append(f"{channel} has nothing in the baseline, so its change allows it nothing.")
        rules.append(Linear(row, allowed.least * total, most, f"change of {channel}", "spend"))
    return rules, notes


def pattern_of(
    keys: pd.DataFrame, decided: list[str], usual: Floats, otherwise: Floats, is_spent: Flags
) -> Pattern | None:
    """None if each cell has an amount of its own. A group that has nothing in the `usual` spend is
    spread as `otherwise`."""
    open_cells = np.flatnonzero(~is_spent)
    grouped = keys.iloc[open_cells].groupby(decided, sort=False)
    group = grouped.ngroup().to_numpy()
    if grouped.ngroups == len(open_cells):
        return None
    group_of_cell = np.full(len(keys), -1)
    group_of_cell[open_cells] = group
    first_cells = keys.iloc[open_cells[np.unique(group, return_index=True)[1]]]
    names = map(as_text, first_cells[decided].itertuples(index=False, name=None))
    return Pattern.in_proportion(group_of_cell, [usual, otherwise], names, decided)


def read_rules(
    stated: Any,
    keys: pd.DataFrame,
    sources: pd.Index,
    usual: Floats,
    budget: float | None,
    notation: Notation,
) -> tuple[list[Any], list[str]]:
    """The rule objects, and what the texts among them mean."""
    if stated is None:
        return [], []
    listed = [stated] if isinstance(stated, str) or not np.iterable(stated) else list(stated)
    if not any(isinstance(rule, str) for rule in listed):
        return listed, []
    texts = RuleTexts(sources, notation, _times(keys, sources), {"units": usual, "spend": usual})
    rules = []
    meanings = []
    for rule in listed:
        if isinstance(rule, str):
            rule, meaning = texts.limit(rule, "spend", budget)
            meanings.append(meaning.removesuffix(" over all periods"))
        rules.append(rule)
    return rules, meanings


def _times(keys: pd.DataFrame, sources: pd.Index) -> dict[str, list[Any]]:
    """The cells of each period, month and quarter, and of each channel in those."""
    groups: dict[str, list[Any]] = {}
    for key in TIME_KEYS:
        for label, cells in keys.groupby(key, sort=False).indices.items():
            groups[label] = sources[cells].tolist()
        if key != "period":
            for labels, cells in keys.groupby(["channel", key], sort=False).indices.items():
                groups[as_text(labels)] = sources[cells].tolist()
    for quarter in keys["quarter"].unique():
        groups[quarter.replace("-", "")] = groups[quarter]
    return groups


def changes_in_words(ranges: list[Range | None], channels: list[Any]) -> str:
    said = ["any" if allowed is None else str(allowed) for allowed in ranges]
    if len(set(said)) == 1:
        return f"change: {said[0]}, for each channel's total"
    return "change: " + "; ".join(f"{number(name)} {span}" for name, span in zip(channels, said))
