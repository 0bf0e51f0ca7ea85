"""Numbers, shares, money and lists as they are typed."""

from __future__ import annotations

import math
import re
from collections.abc import Container
from decimal import Decimal
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError
from ..io.numbers import is_dotted_money, is_figure, readings, unit_in

# A per cent with a sign. Its value is the share that the change leads to: 1.1 for +10%.
CHANGE = "±%"
SHARES = ("%", CHANGE)
_UNITS = {"%": "a share", "money": "an amount of money", CHANGE: "a change in per cent"}
_ALL_THE_OTHERS = ("all", "*", "default", "others", "rest")


class Quantity(NamedTuple):
    value: float
    unit: str = ""  # "%", whose value is the share; CHANGE; "money"; or none

    @classmethod
    def of(cls, value: float, unit: str, cell: Any, where: str) -> Quantity:
        """A number that was read from `cell`."""
        if unit != "%" or not (value < 0 or is_signed(cell)):
            return cls(value, unit)
        if value < -1:
            raise InputError(
                f"{where} is {100 * value:g}%, but nothing can fall by more than 100%."
            )
        return cls(float(1 + Decimal(repr(value))), CHANGE)


def is_signed(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.match(r"[^\d.,]*[-+−＋]", cell))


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

    def quantity(self, text: str, flag: str, units: tuple[str, ...] = tuple(_UNITS)) -> Quantity:
        if text.strip().lower() == "inf":
            return Quantity(math.inf)
        if not is_figure(text):
            raise InputError(f"{flag} needs a number, not {text!r}.")
        found = readings(text)
        value = found.get(self.given or ".", next(iter(found.values())))
        value, unit = Quantity.of(value, unit_in(text), text, flag)
        if unit and unit not in units:
            raise InputError(f"{flag} cannot be {_UNITS[unit]}, as {text.strip()!r} is.")
        doubtful = "." in text and (self.shown == "," or is_dotted_money(text))
        if doubtful and not self.given and len(set(found.values())) > 1:
            raise InputError(
                f"{flag} is ambiguous: {text.strip()} could be {found['.']:g} or {found[',']:g}. "
                "Say which mark is the decimal one with --decimal, or leave out the point."
            )
        return Quantity(value, unit)

    def number(self, text: str, flag: str, *units: str) -> float:
        return self.quantity(text, flag, units).value

    def listed(self, text: str, flag: str) -> list[str]:
        """Parted at semicolons, which let numbers have commas, or else at commas."""
        if ";" in text:
            return [each for each in text.split(";") if each.strip()]
        if re.search(r",0\d", text):
            raise InputError(
                f"{flag} {text} is a list, parted at commas; leave out thousands separators, or "
                "part it at semicolons."
            )
        return text.split(",")

    def numbers(self, text: str, flag: str) -> list[float]:
        return [self.number(each, flag) for each in self.listed(text, flag)]

    def assignments(
        self, text: str, flag: str, units: tuple[str, ...] = tuple(_UNITS)
    ) -> dict[str, Quantity]:
        """LABEL=N,LABEL=N. A label may hold commas and equals signs."""
        digits = r"\d+" if self.given == "," else r"\d{3}(?:,\d{3})*(?!\d)"
        pair = rf"(.+?)=\s*([^=,;]+?(?:,{digits}[^=,;]*?)?)\s*(?:[,;]|$)"
        pairs = re.findall(pair, text)
        if not pairs or re.sub(pair, "", text).strip():
            raise InputError(
                f"{flag} needs LABEL=N, joined by commas, not {text!r}. Where a number may stand "
                "for all the others, it comes first."
            )
        for _, value in pairs:
            if self.given != "," and re.match(r"\D*(0|\d{4,}),\d{3}", value):
                raise InputError(
                    f"In {flag} {text}, {value} could be one number or two. A number for all the "
                    "others comes first, and a decimal comma needs --decimal."
                )
        found = {label.strip(): self.quantity(value, flag, units) for label, value in pairs}
        if len(found) < len(pairs):
            raise InputError(f"{flag} names a source twice in {text!r}; keep one.")
        return found

    def with_default(
        self, text: str, flag: str, labels: Container[str], units: tuple[str, ...] = tuple(_UNITS)
    ) -> tuple[Quantity | None, dict[str, Quantity]]:
        """N,LABEL=N or all=N,LABEL=N: any number for all, and the exceptions to it.

        A name among `labels` is always taken as that label, even if it begins with a number.
        """
        default = None
        pieces: list[str] = []
        for piece in filter(str.strip, text.split(";")):
            if is_number(piece) and (not pieces or "=" in pieces[-1]):
                default = self.quantity(piece, flag, units)
            else:
                pieces.append(piece)
        text = ";".join(pieces)
        if not text:
            return default, {}
        first_name = text.partition("=")[0]
        if first_name.strip() not in labels:
            commas = [comma.start() for comma in re.finditer(",", first_name)]
            cuts = [cut for cut in commas if is_number(first_name[:cut])]
            known = [cut for cut in cuts if first_name[cut + 1 :].strip() in labels]
            if cuts:
                cut = known[0] if known else cuts[-1]
                default = self.quantity(text[:cut], flag, units)
                text = text[cut + 1 :]
        exceptions = self.assignments(text, flag, units)
        for word in _ALL_THE_OTHERS:
            if word in exceptions and word not in labels:
                default = exceptions.pop(word)
        return default, exceptions
