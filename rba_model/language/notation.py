"""Numbers, shares, money and lists as they are typed."""

from __future__ import annotations

import math
import re
from collections.abc import Container
from decimal import Decimal
from typing import Any, NamedTuple

import pandas as pd

from ..base.checks import amount
from ..errors import InputError
from ..io.numbers import is_dotted_money, is_figure, readings, unit_in

# A per cent with a sign. Its value is the share that the change leads to: 1.1 for +10%.
CHANGE = "±%"
SHARES = ("%", CHANGE)
_UNITS = {"%": "a share", "money": "an amount of money", CHANGE: "a change in per cent"}
_ANY_UNIT = tuple(_UNITS)
_ALL_THE_OTHERS = ("all", "*", "default", "others", "rest")
# In a list, a comma before 05 or 000 is more likely part of a number than the end of one.
_COMMA_IN_A_NUMBER = re.compile(r",0\d")
# In 0,500 or 1000,500 the comma cannot be a thousands separator.
_MISPLACED_SEPARATOR = re.compile(r"\D*(0|\d{4,}),\d{3}")

# As in 1.2M or 500k €. A small m is left out, since it may mean a thousand or a metre.
_MULTIPLES = {"k": 10**3, "K": 10**3, "M": 10**6}
_SHORTENED = re.compile(r"(?P<figure>.*\d) ?(?P<multiple>[kKM])(?P<rest>| ?[^\w\s%]| [A-Z]{3})")


class Quantity(NamedTuple):
    value: float
    unit: str = ""  # "%", whose value is the share; CHANGE; "money"; or none

    @classmethod
    def of(cls, value: float, unit: str, cell: object, where: str) -> Quantity:
        """A number that was read from `cell`."""
        is_change = unit == "%" and (value < 0 or is_signed(cell))
        if not is_change:
            return cls(value, unit)
        if value < -1:
            raise InputError(
                f"{where} is {100 * value:g}%, but nothing can fall by more than 100%."
            )
        # The sum is in decimals, so that the share is the float nearest to what was typed.
        return cls(float(1 + Decimal(repr(value))), CHANGE)


def is_signed(cell: object) -> bool:
    return isinstance(cell, str) and bool(re.match(r"[^\d.,]*[-+−＋]", cell))


def amount_or_change(name: str, text: str) -> InputError:
    return InputError(
        f"{name} {text} could be an amount or a change. Give the whole amount with no sign, or the "
        "change in per cent."
    )


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def is_number(text: str) -> bool:
    return text.strip().lower() in ("inf", "nan") or is_figure(text)


def column_names(text: str, table: pd.DataFrame) -> Any:
    """One column, even with a comma in its name, or a list of them."""
    names = [name.strip() for name in text.split(",")]
    return text if len(names) == 1 or text in table.columns else names


class Reading(NamedTuple):
    """What the user has said of how to read a table by source."""

    source: str = "source"  # the columns of labels, joined by commas
    over_time: bool = False
    encoding: str | None = None
    decimal: str | None = None
    proposal: str | None = None  # of a workbook with several calendars


class Notation(NamedTuple):
    """The decimal mark that --decimal gives, and the one that FILE shows."""

    given: str | None
    shown: str | None = None

    @classmethod
    def of(cls, decimal: str | None, table: pd.DataFrame) -> Notation:
        return cls(decimal, getattr(table, "attrs", {}).get("decimal"))

    def quantity(self, text: str, flag: str, units: tuple[str, ...] = _ANY_UNIT) -> Quantity:
        """A number that is bare or has one of `units`. Messages call it `flag`."""
        if text.strip().lower() == "inf":
            return Quantity(math.inf)
        shortened = _SHORTENED.fullmatch(text.strip())
        if shortened and "money" in units:
            figure, unit = self.quantity(shortened["figure"] + shortened["rest"], flag, ("money",))
            return Quantity(float(Decimal(repr(figure)) * _MULTIPLES[shortened["multiple"]]), unit)
        if not is_figure(text):
            raise InputError(f"{flag} needs a number, not {text!r}.")
        value_by_mark = readings(text)
        mark = self.given or "."
        if mark not in value_by_mark:
            mark = next(iter(value_by_mark))
        quantity = Quantity.of(value_by_mark[mark], unit_in(text), text, flag)
        if quantity.unit and quantity.unit not in units:
            raise InputError(f"{flag} cannot be {_UNITS[quantity.unit]}, as {text.strip()!r} is.")
        if self._doubts_the_point(text) and len(set(value_by_mark.values())) > 1:
            raise InputError(
                f"{flag} is ambiguous: {text.strip()} could be {value_by_mark['.']:g} or "
                f"{value_by_mark[',']:g}. Say which mark is the decimal one with --decimal, or "
                "leave out the point."
            )
        return quantity

    def _doubts_the_point(self, text: str) -> bool:
        """Whether a point in `text` may have been meant to part thousands."""
        if self.given or "." not in text:
            return False
        return self.shown == "," or is_dotted_money(text)

    def number(self, text: str, flag: str, *units: str) -> float:
        return self.quantity(text, flag, units).value

    def money(self, stated: Any, whole: float, name: str) -> float:
        """An amount, or a share of the baseline's figure `whole`, or a change from that."""
        if not isinstance(stated, str):
            return amount(stated, name)
        figure, unit = self.quantity(stated, name)
        if unit in SHARES:
            return figure * whole
        if is_signed(stated):
            raise amount_or_change(name, stated)
        return amount(figure, name)

    def listed(self, text: str, flag: str) -> list[str]:
        """Parted at semicolons, which let numbers have commas, or else at commas."""
        if ";" in text:
            return [entry for entry in text.split(";") if entry.strip()]
        if _COMMA_IN_A_NUMBER.search(text):
            raise InputError(
                f"{flag} {text} is a list, parted at commas; leave out thousands separators, or "
                "part it at semicolons."
            )
        return text.split(",")

    def numbers(self, text: str, flag: str) -> list[float]:
        return [self.number(entry, flag) for entry in self.listed(text, flag)]

    def assignments(
        self, text: str, flag: str, units: tuple[str, ...] = _ANY_UNIT
    ) -> dict[str, Quantity]:
        """LABEL=N,LABEL=N. A label may hold commas and equals signs."""
        # A comma stays within a number if it is the decimal mark, or if it parts thousands.
        after_comma = r"\d+" if self.given == "," else r"\d{3}(?:,\d{3})*(?!\d)"
        figure = rf"[^=,;]+?(?:,{after_comma}[^=,;]*?)?"
        pair = rf"(.+?)=\s*({figure})\s*(?:[,;]|$)"
        pairs = re.findall(pair, text)
        left_over = re.sub(pair, "", text).strip()
        if not pairs or left_over:
            raise InputError(
                f"{flag} needs LABEL=N, joined by commas, not {text!r}. Where a number may stand "
                "for all the others, it comes first."
            )
        for _, value in pairs:
            if self.given != "," and _MISPLACED_SEPARATOR.match(value):
                raise InputError(
                    f"In {flag} {text}, {value} could be one number or two. A number for all the "
                    "others comes first, and a decimal comma needs --decimal."
                )
        amounts = {label.strip(): self.quantity(value, flag, units) for label, value in pairs}
        if len(amounts) < len(pairs):
            raise InputError(f"{flag} names a source twice in {text!r}; keep one.")
        return amounts

    def with_default(
        self, text: str, flag: str, labels: Container[str], units: tuple[str, ...] = _ANY_UNIT
    ) -> tuple[Quantity | None, dict[str, Quantity]]:
        """N,LABEL=N or all=N,LABEL=N: any number for all, and the exceptions to it.

        A name among `labels` is always taken as that label, even if it begins with a number.
        """
        default = None
        pieces: list[str] = []
        for piece in filter(str.strip, text.split(";")):
            # After a piece with no equals sign, a number is still part of a label.
            begins_an_entry = not pieces or "=" in pieces[-1]
            if begins_an_entry and is_number(piece):
                default = self.quantity(piece, flag, units)
            else:
                pieces.append(piece)
        text = ";".join(pieces)
        if not text:
            return default, {}
        comma = _comma_after_default(text.partition("=")[0], labels)
        if comma is not None:
            default = self.quantity(text[:comma], flag, units)
            text = text[comma + 1 :]
        exceptions = self.assignments(text, flag, units)
        for word in _ALL_THE_OTHERS:
            if word in exceptions and word not in labels:
                default = exceptions.pop(word)
        return default, exceptions


def _comma_after_default(first_name: str, labels: Container[str]) -> int | None:
    """Where a leading number ends in a text such as "1,000,tv"; None if it is all one label."""
    if first_name.strip() in labels:
        return None
    commas = [match.start() for match in re.finditer(",", first_name)]
    after_a_number = [comma for comma in commas if is_number(first_name[:comma])]
    for comma in after_a_number:
        if first_name[comma + 1 :].strip() in labels:
            return comma
    return after_a_number[-1] if after_a_number else None
