"""From the flags and the table of sources to costs, capacities and minimums."""

from __future__ import annotations

import math
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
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
from ..base.extras import on_cluster
from ..errors import InputError, warn
from ..io.columns import Columns, folded, has_column, name_list
from ..io.sources import fetch
from ..io.tables import as_text_column
from ..language.notation import (
    SHARES,
    Notation,
    Quantity,
    Reading,
    column_names,
    flag_of,
    is_number,
)
from ..language.parts import Parts, names_of
from ..language.plans import Tariff, snapped
from ..language.rule_texts import needed
from ..language.source_tables import (
    column_quantities,
    limits_in,
    load_by_source,
    source_rows,
)
from ..models.response import with_own_periods
from ..reports.figures import number
from ..sets.finite import Finite
from .periods import period_column, periods_of

_DEFAULTS = {"cost": 1.0, "capacity": math.inf, "minimum": 0.0}
_DEFAULTS |= {"fixed_cost": 0.0, "minimum_if_used": 0.0}
_COLUMNS = {name: name for name in (*_DEFAULTS, "rival", "carry")}
_COLUMNS |= {f"{word}_spend": "capacity" for word in ("max", "maximum")}
_COLUMNS |= {f"{word}_spend": "minimum" for word in ("min", "minimum")}
_LOOKALIKES: dict[str, tuple[str, ...]] = {
    "fixed_cost": ("fee", "setup", "fixed"),
    "minimum_if_used": ("minbuy", "minimumbuy"),
}
_LOOKALIKES |= {"cost": ("cos", "price"), "capacity": ("cap", "max"), "minimum": ("min",)}
_OF_SPEND = ("spend", "spent", "cost")
_MOST_STATED = 12

Layer = dict[Any, Quantity]


class Setting(NamedTuple):
    """What a flag says: any number for all sources, and the amounts by label."""

    default: Quantity | None
    exceptions: Layer


class Limits:
    """A number is for all sources; the table of sources overrides it, and LABEL=N both."""

    def __init__(self, arguments: Namespace, edges: pd.DataFrame, fitted: bool = False) -> None:
        self._arguments, self._edges = arguments, edges
        self.notation = Notation.of(arguments.decimal, edges)
        self.reading = Reading(
            arguments.source, bool(arguments.periods), arguments.encoding, arguments.decimal
        )
        self.groups: dict[str, list[Any]] = {}
        self.understood: list[str] = []  # what was converted, in words
        self._listed: dict[str, list[Layer]] = {}
        self._named: set[str] = set()  # the columns used from the table of sources
        self.period_column = own_periods(arguments, edges)
        self.periods: list[Any] = []
        self._in_money = fitted or arguments.points  # whether a unit is one of spend
        if not fitted:
            listed = as_text_column(edges[self.period_column]) if self.period_column else ()
            given = arguments.periods
            self.plan_for([] if given is None else periods_of(given, list(dict.fromkeys(listed))))
            self.read_sources(None)
        self.repeats = bool(arguments.spend and arguments.trials and not self._in_money)
        if self.repeats:
            self._read_spend(arguments.spend)

    def plan_for(self, periods: list[Any]) -> None:
        self.periods = periods

    def read_sources(self, sources: pd.Index | None) -> None:
        """Read --sources. The model's `sources`, if they are known yet, help to find its labels."""
        if self._arguments.sources:
            self._read(self._arguments.sources, sources)

    def season(self) -> Any:
        if (text := self._arguments.season) is None:
            return None
        if "=" not in text:
            return self.notation.numbers(text, "--season")
        periods = set(map(as_text, self.periods))
        default, exceptions = self.notation.with_default(text, "--season", periods, SHARES)
        factors = {period: factor.value for period, factor in exceptions.items()}
        if default is None:
            return factors
        if not self.periods:
            raise InputError("Here --season takes no number for all periods. Name each period.")
        # A later entry overrides an earlier one for the same period.
        return dict.fromkeys(self.periods, default.value) | factors

    def _read_spend(self, column: str) -> None:
        """A unit repeats a source's past trials, and so costs what they did."""
        if self._flagged("cost") or "cost" in self._listed:
            raise InputError("--spend already says what each source costs; give no cost beside it.")
        edges = Columns(self._edges)
        codes, labels = edges.labels(column_names(self._arguments.source, self._edges))
        spent = np.bincount(codes, edges.counts(column, "spend", optional=True, whole=False))
        self._listed["cost"] = [dict(zip(labels, map(Quantity, spent.tolist())))]
        self.understood.append(
            f"a unit is a source's present spend ({number(spent.sum())} in all), and value is the "
            f"expected {self._arguments.successes}"
        )
        if not (self._flagged("capacity") or self._flagged("limit") or "capacity" in self._listed):
            warn(
                "Counts cannot show when a source wears out, so the best few get all the money. "
                "Limit the change, as with --capacity 150%."
            )

    def _flagged(self, name: str) -> list[str]:
        return getattr(self._arguments, name) or []

    def _read(self, path: str, sources: pd.Index | None) -> None:
        # A flag such as --cost may name its column.
        flagged = {
            text: name for name in _DEFAULTS for text in self._flagged(name) if not is_number(text)
        }
        wanted = [*_COLUMNS, *flagged]
        loaded = load_by_source(fetch(path), self.reading, wanted)
        known = self._labels_in_edges() if sources is None else sources
        rows = source_rows(loaded, self.reading, wanted, self.periods, known)
        table = rows.table
        flagged = {text: name for text, name in flagged.items() if table.has(text)}
        usual = {each: name for each, name in _COLUMNS.items() if each not in flagged.values()}
        columns = {each: name for each, name in (usual | flagged).items() if table.has(each)}
        self._named = set(columns)
        used = {"group", *map(folded, [*columns, *table.keys])}
        others = [name for name in table.table.columns if folded(name) not in used]
        if not columns and not table.has("group"):
            raise InputError(
                f"{path} needs one of the columns cost, capacity, minimum, max_spend, min_spend, "
                f"fixed_cost, minimum_if_used, group or rival, but has {others}. Rename one, or "
                "name it as in --cost COLUMN."
            )
        for other in others:
            self._check_unused(table, other, path, set(columns.values()))
        table.note_unused([*columns, "group"], "To use one of numbers, name it in a flag.")
        for column, name in columns.items():
            self._listed.setdefault(name, []).append(limits_in(rows, column, name))
        if table.has("group"):
            for row, group in enumerate(as_text_column(table.column("group"))):
                self.groups.setdefault(group, []).extend(rows.labels(row))

    def _labels_in_edges(self) -> pd.Index | None:
        """The sources' labels as FILE has them, before there is a model."""
        if self._arguments.cluster:
            return None
        names = name_list(column_names(self._arguments.source, self._edges))
        if self._arguments.wide or not all(has_column(self._edges, name) for name in names):
            return pd.Index(self._edges.columns)
        if self._arguments.network:
            ends = [*names, self._arguments.target or "target"]
            edges = Columns(self._edges)
            return pd.Index(pd.concat([edges.column(name) for name in ends]).unique())
        return Columns(self._edges).labels(names)[1]

    def _check_unused(self, table: Columns, column: str, path: str, known: set[str]) -> None:
        for name, words in _LOOKALIKES.items():
            alike = folded(column).startswith(words) or any(
                word in folded(column) for word in (name, *words) if len(word) > 3
            )
            if (
                alike
                and not table.is_text(column)
                and name not in known
                and not self._flagged(name)
            ):
                raise InputError(
                    f"Column {column!r} of {path} would be ignored. Say {flag_of(name)} {column!r} "
                    "to use it, or remove it."
                )

    def _given(self, text: str, name: str, sources: pd.Index | None) -> Setting:
        """A number, LABEL=N pairs, both, or a column of the edge table."""
        if is_number(text):
            return Setting(self.notation.quantity(text, flag_of(name)), {})
        if "=" in text and not has_column(self._edges, text):
            labels = set() if sources is None else names_of(sources)
            return Setting(*self.notation.with_default(text, flag_of(name), labels))
        table, source = self._edges, column_names(self._arguments.source, self._edges)
        if self._arguments.cluster:
            table = on_cluster().distinct_rows(table, [*name_list(source), text])
        edges = Columns(table)
        codes, labels = edges.labels(source)
        try:
            found = column_quantities(edges, text)
            in_range(given := np.array([each.value for each in found]), name, edges.place)
            values = edges.per_code(given, codes, f"values of {name}", "source")
        except InputError as problem:
            spent = name == "cost" and self._arguments.trials
            hint = f" If it is what each row's trials cost, say --spend {text!r}." * bool(spent)
            raise InputError(f"{problem}{hint}") from None
        units = dict(zip(codes.tolist(), (each.unit for each in found)))
        return Setting(
            None, {label: Quantity(values[i], units[i]) for i, label in enumerate(labels)}
        )

    def _setting(self, name: str, sources: pd.Index | None) -> Setting:
        """What a flag that is given once, and the table of sources, say together."""
        listed = self._listed.get(name, [{}])[0]
        if (text := getattr(self._arguments, name)) is None:
            return Setting(None, listed)
        default, exceptions = self._given(text, name, sources)
        return Setting(default, listed | exceptions)

    def rival(self) -> Any:
        if self._arguments.rival is None and "rival" not in self._listed:
            return None
        sources = self._labels_in_edges()
        default, exceptions = self._setting("rival", sources)
        if any(amount.unit for amount in [*exceptions.values(), default or Quantity(0)]):
            raise InputError("The rival's plan must be in units, not in money or per cent.")
        units = {label: amount.value for label, amount in exceptions.items()}
        if default is None:
            return units
        if sources is None or not units:
            return default.value
        return dict(zip(sources, by_label(units, sources, "The rival's plan", default.value)))

    def over_time(self, influence: Any) -> Any:
        """The model or the scenarios over --periods."""
        text = self._arguments.periods
        timing = {"after": self._arguments.after or 0, "season": self.season()}
        if text is None:
            carries = self._arguments.carry is not None or "carry" in self._listed
            if carries or self._arguments.period_budget or any(timing.values()):
                raise InputError(
                    "A carry, a season, --after or a budget per period needs --periods."
                )
            return influence
        if not hasattr(influence, "over_time"):
            raise InputError(
                "--periods needs curves, chances or scenarios of them, not a "
                f"{type(influence).__name__}. Drop --uncertainty, or use over_time in Python."
            )
        periods, sources = self.periods, influence.sources
        if self.period_column:
            labels = [timeless(label) for label in sources]
            sources = pd.Index(list(dict.fromkeys(labels)), tupleize_cols=False)
        if ".." in text:
            self.understood.append(f"periods: {len(periods):,}, {periods[0]} to {periods[-1]}")
        shares = self._carries(sources)
        if not self.period_column:
            return influence.over_time(periods, shares, **timing)
        if any(timing.values()):
            raise InputError("Curves that differ by period take neither --season nor --after.")
        if not isinstance(influence, Finite):
            return with_own_periods(influence, periods, shares)
        models = {k: with_own_periods(own, periods, shares) for k, own in influence.models.items()}
        return Finite(models, influence.probabilities.to_numpy())

    def _carries(self, sources: pd.Index) -> dict[Any, float]:
        default, exceptions = self._setting("carry", sources)
        default = default or Quantity(0)
        if any(share.unit not in ("", "%") for share in [default, *exceptions.values()]):
            raise InputError("A carry is a share, such as 0.5 or 50%, with no sign or currency.")
        named = {label: share.value for label, share in exceptions.items()}
        named = Parts(sources).spread(named, "carry")
        if named:
            listed = [f"{as_text(label)} {number(share)}" for label, share in named.items()]
            if default.value:
                listed.append(f"any other {number(default.value)}")
            self.understood.append(f"carry: {', '.join(listed)}")
        return dict(zip(sources, by_label(named, sources, "carry", default.value).tolist()))

    def _layers(self, name: str, sources: pd.Index) -> list[list[Layer]]:
        """The layers in rising rank; those of one rank all hold."""
        texts = [text for text in self._flagged(name) if text not in self._named]
        settings = [self._given(text, name, sources) for text in texts]
        defaults = [setting.default for setting in settings if setting.default is not None]
        common = [dict.fromkeys(sources, default) for default in defaults[-1:]]
        ranks = [common, self._listed.get(name, [])]
        ranks += [[setting.exceptions] for setting in settings]
        fixed = self._flagged("fix") if name in ("capacity", "minimum") else []
        ranks += [[self.notation.assignments(text, "--fix")] for text in fixed]
        if name in ("cost", "fixed_cost"):  # any other amount for a part could be meant as a total
            ranks = [[Parts(sources).spread(layer, name) for layer in rank] for rank in ranks]
        for layer in (
            layer for rank in ranks for layer in rank if name not in ("cost", "fixed_cost")
        ):
            for key, each in (
                layer.items() if sources.name == OVER_TIME and len(sources[0]) > 2 else ()
            ):
                if (
                    each.unit not in SHARES
                    and each.value
                    and key in {label[0] for label in sources}
                ):
                    raise InputError(
                        f"The {name} of {key!r} could be for each geo or for all of them. Give a "
                        f"per cent, name the geo, or limit the total as in --limit '{key}<=5000'."
                    )
        return [[spread(layer, sources) for layer in rank] for rank in ranks]

    def _money(self, name: str, sources: pd.Index) -> Floats:
        cost = np.full(len(sources), np.nan)
        for layer in (layer for rank in self._layers(name, sources) for layer in rank if layer):
            if any(each.unit in SHARES for each in layer.values()):
                raise InputError("A cost cannot be a share; give the price of a unit.")
            cost[locate(layer, sources, "source", "the cost")] = [
                each[0] for each in layer.values()
            ]
        return cost

    def tariff(self, sources: pd.Index, in_money: bool) -> Tariff:
        """`in_money` says that some limit was typed with a currency."""
        cost, fee = self._money("cost", sources), np.nan_to_num(self._money("fixed_cost", sources))
        missing = np.isnan(cost)
        first = f"source {shown(sources[int(missing.argmax())])}"
        first += f" ({missing.sum()} of {len(sources)} have none)"
        if missing.any() and "cost" in self._listed:
            raise InputError(
                f"{self._arguments.sources} gives no cost for {first}. Add it, or give a default "
                "with --cost."
            )
        in_money &= not self._in_money
        priced = self._arguments.trials and any(
            word in folded(column) for column in self._edges.columns for word in _OF_SPEND
        )
        if missing.any() and (
            in_money or priced or not missing.all() or has_column(self._edges, "cost")
        ):
            warn(
                f"No cost is given for {first}, so a unit costs 1. Give prices with --cost"
                + ", or the column of what was spent with --spend" * bool(priced)
                + "."
            )
        return Tariff(np.where(missing, 1.0, cost), fee)

    def units(
        self, name: str, sources: pd.Index, tariff: Tariff, baseline: Floats | None
    ) -> Floats:
        """A limit on each source, with money and shares of the baseline turned into units."""
        tighter = np.fmin if name == "capacity" else np.fmax
        amounts, converted = np.full(len(sources), _DEFAULTS[name]), np.zeros(len(sources), bool)
        for rank in self._layers(name, sources):
            found, marked = np.full(len(sources), np.nan), np.zeros(len(sources), bool)
            for layer in filter(None, rank):
                where = locate(layer, sources, "source", f"the {name}")
                values, kinds = map(np.array, zip(*layer.values()))
                if (relative := np.isin(kinds, SHARES)).any():
                    shares = snapped(values * needed(baseline, f"The {name}", "units")[where])
                    values = np.where(relative, shares, values)
                values = np.where(kinds == "money", tariff.units_for(values, where), values)
                found[where], marked[where] = tighter(found[where], values), kinds != ""
                marked[where] |= self.repeats  # a bare number may have been meant as money
            given = ~np.isnan(found)
            amounts[given], converted[given] = found[given], marked[given]
        if self.repeats and (free := (tariff.cost == 0) & (amounts > 1)).any():
            amounts = np.where(free, 1.0, amounts)
            warn(
                f"{some_of(list(sources[free]))} had no spend, so money cannot buy more of it: it "
                "stays at most at its present size."
            )
        converted |= (sources.name == OVER_TIME) & (amounts != _DEFAULTS[name])
        if (stated := converted & np.isfinite(amounts)).any():
            self.understood.append(f"{name}: {_in_words(amounts, stated, sources, tariff)}")
        return amounts


def own_periods(arguments: Namespace, edges: pd.DataFrame) -> Any:
    """The column that gives each period curves of its own, if there is one."""
    if not (arguments.points and arguments.periods):
        return None
    named = (arguments.source, arguments.scenario or "")
    return period_column(edges, [name for text in named for name in (text, *text.split(","))])


def _in_words(amounts: Floats, stated: Flags, sources: pd.Index, tariff: Tariff) -> str:
    """Over time, the periods in which a source has the same limit are said together."""
    spends = tariff.spends(np.minimum(amounts, 1e200))
    alike: dict[tuple[Any, float], list[int]] = {}
    for s in np.flatnonzero(stated).tolist():
        label = timeless(sources[s]) if sources.name == OVER_TIME else sources[s]
        alike.setdefault((label, amounts[s]), []).append(s)
    words = [
        f"{as_text(label if rest else sources[s])} {number(units)} units "
        f"({number(spends[s])} of spend)" + f" in each of {len(rest) + 1} periods" * bool(rest)
        for (label, units), (s, *rest) in list(alike.items())[:_MOST_STATED]
    ]
    more = len(alike) - len(words)
    return ", ".join(words) + f", and {more:,} more" * bool(more)
