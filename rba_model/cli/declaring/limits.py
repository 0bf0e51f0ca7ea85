"""Money and units: each source's cost, and its capacity and minimums in units."""

from __future__ import annotations

from argparse import Namespace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ...base.arrays import Flags, Floats
from ...base.checks import OVER_TIME, as_text, locate, shown, some_of, timeless
from ...errors import InputError, warn
from ...io.columns import Columns, folded, has_column
from ...io.numbers import unit_in
from ...language.notation import SHARES, Quantity, column_names
from ...language.plans import Tariff, snapped
from ...language.rule_texts import needed
from ...reports.figures import number
from .settings import Settings
from .source_table import DEFAULTS, Layer

# Beside --budget, the flags in which an amount may be typed with a currency.
_MONEY_FLAGS = (
    "limit",
    "limit_units",
    "capacity",
    "minimum",
    "fix",
    "fixed_cost",
    "minimum_if_used",
)
# A heading with one of these words seems to say what was spent.
_SPEND_WORDS = ("spend", "spent", "cost")
# A note lists at most so many limits.
_MOST_STATED = 12
# This stands in for no limit, since a cost of 0 times infinity is not a number.
_HUGE_AMOUNT = 1e200


class Limits:
    """Turns the settings into costs and units, and adds what it converted to `understood`.

    `repeats` says that a unit repeats a source's past trials, and so costs what they did.
    """

    def __init__(
        self,
        arguments: Namespace,
        edges: pd.DataFrame,
        settings: Settings,
        understood: list[str],
        is_fit: bool,
    ) -> None:
        self._arguments = arguments
        self._edges = edges
        self._settings = settings
        self._understood = understood
        self._unit_is_money = is_fit or arguments.points
        self.repeats = bool(arguments.spend and arguments.trials and not self._unit_is_money)
        if self.repeats:
            self._take_spend_as_cost()

    def _take_spend_as_cost(self) -> None:
        arguments = self._arguments
        if self._settings.is_stated("cost"):
            raise InputError("--spend already says what each source costs; give no cost beside it.")
        edges = Columns(self._edges)
        codes, labels = edges.labels(column_names(arguments.source, self._edges))
        by_row = edges.counts(arguments.spend, "spend", optional=True, whole=False)
        spent = np.bincount(codes, by_row)
        self._settings.table.layers["cost"] = [dict(zip(labels, map(Quantity, spent.tolist())))]
        self._understood.append(
            f"a unit is a source's present spend ({number(spent.sum())} in all), and value is the "
            f"expected {arguments.successes}"
        )
        if not (self._settings.is_stated("capacity") or arguments.limit):
            warn(
                "Counts cannot show when a source wears out, so the best few get all the money. "
                "Limit the change, as with --capacity 150%."
            )

    def tariff(self, sources: pd.Index) -> Tariff:
        cost = self._prices("cost", sources)
        fee = np.nan_to_num(self._prices("fixed_cost", sources))
        missing = np.isnan(cost)
        if missing.any():
            self._check_missing_costs(missing, sources)
        return Tariff(np.where(missing, DEFAULTS["cost"], cost), fee)

    def _prices(self, name: str, sources: pd.Index) -> Floats:
        """Each source's cost or fee; NaN where none is stated."""
        prices = np.full(len(sources), np.nan)
        for layer in chain.from_iterable(self._settings.ranks(name, sources)):
            if not layer:
                continue
            if any(price.unit in SHARES for price in layer.values()):
                raise InputError("A cost cannot be a share; give the price of a unit.")
            where = locate(layer, sources, "source", "the cost")
            prices[where] = [price.value for price in layer.values()]
        return prices

    def _check_missing_costs(self, missing: Flags, sources: pd.Index) -> None:
        """A unit costs 1 by default. Speak up if there is a sign that real prices were meant."""
        first = shown(sources[int(missing.argmax())])
        lacking = f"source {first} ({missing.sum()} of {len(sources)} have none)"
        if "cost" in self._settings.table.layers:
            raise InputError(
                f"{self._arguments.sources} gives no cost for {lacking}. Add it, or give a default "
                "with --cost."
            )
        note = f"No cost is given for {lacking}, so a unit costs 1. Give prices with --cost"
        expects_prices = self._has_typed_money() and not self._unit_is_money
        if self._arguments.trials and any(map(_seems_spend, self._edges.columns)):
            warn(f"{note}, or the column of what was spent with --spend.")
        elif expects_prices or not missing.all() or has_column(self._edges, "cost"):
            warn(f"{note}.")

    def _has_typed_money(self) -> bool:
        texts = [self._arguments.budget]
        for name in _MONEY_FLAGS:
            texts += getattr(self._arguments, name) or []
        return any(unit_in(text) == "money" for text in texts)

    def units(
        self, name: str, sources: pd.Index, tariff: Tariff, baseline: Floats | None
    ) -> Floats:
        """A limit on each source, with money and shares of the baseline turned into units."""
        amounts = np.full(len(sources), DEFAULTS[name])
        converted = np.zeros(len(sources), bool)
        for rank in self._settings.ranks(name, sources):
            rank_amounts, rank_converted = self._tightest(rank, name, sources, tariff, baseline)
            is_set = ~np.isnan(rank_amounts)
            amounts[is_set] = rank_amounts[is_set]
            converted[is_set] = rank_converted[is_set]
        if self.repeats:
            amounts = _without_free_growth(amounts, sources, tariff)
        if sources.name == OVER_TIME:
            # The note shows that a limit holds in each period, and not in total.
            converted |= amounts != DEFAULTS[name]
        stated = converted & np.isfinite(amounts)
        if stated.any():
            self._understood.append(f"{name}: {_in_words(amounts, stated, sources, tariff)}")
        return amounts

    def _tightest(
        self,
        layers: list[Layer],
        name: str,
        sources: pd.Index,
        tariff: Tariff,
        baseline: Floats | None,
    ) -> tuple[Floats, Flags]:
        """Each source's tightest limit in units, or NaN, and whether to tell the user of it."""
        tighter = np.fmin if name == "capacity" else np.fmax
        amounts = np.full(len(sources), np.nan)
        converted = np.zeros(len(sources), bool)
        for layer in layers:
            if not layer:
                continue
            where = locate(layer, sources, "source", f"the {name}")
            values = np.array([limit.value for limit in layer.values()])
            kinds = np.array([limit.unit for limit in layer.values()])
            is_share = np.isin(kinds, SHARES)
            if is_share.any():
                present = needed(baseline, f"The {name}", "units")[where]
                values = np.where(is_share, snapped(values * present), values)
            values = np.where(kinds == "money", tariff.units_for(values, where), values)
            amounts[where] = tighter(amounts[where], values)
            # Where a unit is past spend, a bare number may have been meant as money.
            converted[where] = (kinds != "") | self.repeats
        return amounts, converted


def _seems_spend(column: object) -> bool:
    return any(word in folded(column) for word in _SPEND_WORDS)


def _without_free_growth(amounts: Floats, sources: pd.Index, tariff: Tariff) -> Floats:
    """Where one unit is a source's present size, one that had no spend gets no more than that."""
    grows_for_free = (tariff.cost == 0) & (amounts > 1)
    if grows_for_free.any():
        warn(
            f"{some_of(list(sources[grows_for_free]))} had no spend, so money cannot buy more of "
            "it: it stays at most at its present size."
        )
    return np.where(grows_for_free, 1.0, amounts)


def _in_words(amounts: Floats, stated: Flags, sources: pd.Index, tariff: Tariff) -> str:
    """Over time, the periods in which a source has the same limit are said together."""
    spends = tariff.spends(np.minimum(amounts, _HUGE_AMOUNT))
    places_by_limit: dict[tuple[Any, float], list[int]] = {}
    for place in np.flatnonzero(stated).tolist():
        label = timeless(sources[place]) if sources.name == OVER_TIME else sources[place]
        places_by_limit.setdefault((label, amounts[place]), []).append(place)

    words = []
    for (label, units), places in list(places_by_limit.items())[:_MOST_STATED]:
        first = places[0]
        limit = f"{number(units)} units ({number(spends[first])} of spend)"
        if len(places) > 1:
            words.append(f"{as_text(label)} {limit} in each of {len(places)} periods")
        else:
            words.append(f"{as_text(sources[first])} {limit}")
    left_out = len(places_by_limit) - len(words)
    if left_out:
        words.append(f"and {left_out:,} more")
    return ", ".join(words)
