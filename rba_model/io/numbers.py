"""Numbers as people and spreadsheets write them: 1,234.5, 1.234,5, 12 %, € 3, (4)."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import Place
from ..errors import InputError, warn

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_CODES = "USD|EUR|GBP|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|INR|CNY|BRL|MXN"
_CURRENCY = rf"(?:{_CODES}|[A-Z]{{0,2}}¤|kr\.?|zł|Kč|Fr\.)"
_MONEY = re.compile(rf"^([+-]?) ?{_CURRENCY} ?| ?{_CURRENCY}$")
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(\D|$))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{2,3}})*\{other}\d{{3}}(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
# Accounting formats show 0 as a dash beside the currency, and whole amounts may end in one: 15,–.
_ACCOUNTING_ZERO = re.compile(rf"{_CURRENCY} *[-–—]+|[-–—]+ *{_CURRENCY}")
_NO_CENTS = re.compile(r"(?<=\d)([.,])[-–—]+$")
_YES = "yes y true t x ✓ ✔ ☑ ✅ checked selected ja oui sí si sim wahr vrai verdadero"
_NO = "no n false f ✗ ✘ ☐ ❌ unchecked unselected nein nee non não falsch faux falso"
_ANSWERS = dict.fromkeys(_YES.split(), True) | dict.fromkeys([*_NO.split(), "not selected"], False)

# A planner who writes 24.000 € means thousands, but $1.250 may well be a price per click.
_DOTTED_MONEY = re.compile(r"[^$£¥]*\d\.\d{3}(?!\d)[^$£¥]*")
_HEADER_UNIT = re.compile(
    rf"[(\[](?:in )?([^ ]*?)[)\]]|[ _]([^\w\s]|{_CODES}|pct|percent)$|^(%) ", re.IGNORECASE
)


class Share(float):
    """A workbook's number that is shown in per cent."""


class Money(float):
    """A workbook's number that is shown with a currency."""


def unit_in(cell: Any) -> str:
    """ "%", "money" or "", by the signs in a cell."""
    if not isinstance(cell, str):
        return {Share: "%", Money: "money"}.get(type(cell), "")
    if re.search(r"[%％]|^(?i:pct|per ?cent)$", cell):
        return "%"
    signed = any(unicodedata.category(char) == "Sc" for char in cell)
    return "money" if signed or re.search(rf"(?<![^\W\d]){_CURRENCY}(?![^\W\d])", cell) else ""


def header_unit(header: str) -> str:
    """The unit that a header states, as in "CTR (%)" and "cost in EUR"."""
    stated = ("".join(groups) for groups in _HEADER_UNIT.findall(header))
    return next(filter(None, (unit_in(each.upper()) or unit_in(each) for each in stated)), "")


def each_cell(column: pd.Series, function: Callable[[Any], Any]) -> pd.Series:
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    mapped = np.array([function(cell) for cell in cells], dtype=object)
    return pd.Series(mapped[codes], column.index, dtype=object, name=column.name)


def with_unit(column: pd.Series, unit: str, header: object, file: str) -> pd.Series:
    """The column with its header's unit on each number that has none of its own."""
    if not unit:
        return column

    def marked(cell: Any) -> Any:
        if unit_in(cell) or not is_figure(cell):
            return cell
        if isinstance(cell, str):
            return f"{cell} {'%' if unit == '%' else '¤'}"
        return Share(readings(f"{float(cell)!r}%")["."]) if unit == "%" else Money(cell)

    changed = each_cell(column, marked)
    if unit == "%" and (changed != column).any():
        warn(f"{file}: column {header!r} is in per cent, so 1 was read as 0.01.")
    return changed


def is_figure(cell: Any) -> bool:
    return any(not math.isnan(value) for value in readings(cell).values())


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty, or says only that its value is missing."""
    return bool(readings(cell)) and not is_figure(cell)


def answer_in(cell: Any) -> bool | None:
    """What a cell says as yes or no, be it a word, a tick, 1 or 0; None if it is neither."""
    if isinstance(cell, str):
        word = cell.strip().rstrip("\ufe0f").casefold()  # the selector makes a tick an emoji
        if word in _ANSWERS:
            return _ANSWERS[word]
    return {1.0: True, 0.0: False}.get(readings(cell).get(".", math.nan))


def is_worded_answer(cell: Any) -> bool:
    return answer_in(cell) is not None and not readings(cell)


def holds_answers(cells: Any) -> bool:
    """Whether a column is one of yes and no: most of its words say one or the other."""
    words = [cell for cell in cells if not readings(cell)]
    return 2 * sum(map(is_worded_answer, words)) > len(words)


def is_dotted_money(cell: Any) -> bool:
    return (
        isinstance(cell, str) and bool(_DOTTED_MONEY.fullmatch(cell)) and unit_in(cell) == "money"
    )


def readings(cell: Any) -> dict[str, float]:
    """The cell's value under each decimal mark that it can be read with; NaN if it is empty."""
    if not isinstance(cell, str):
        try:
            return dict.fromkeys(".,", math.nan if pd.isna(cell) else float(cell))
        except (TypeError, ValueError):
            return {}
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").removeprefix("'")
    if text.casefold() in _MISSING:
        return dict.fromkeys(".,", math.nan)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    percent = text.endswith("%")
    if not _PLAIN.fullmatch(text):
        text = "".join("¤" if unicodedata.category(char) == "Sc" else char for char in text)
        if _ACCOUNTING_ZERO.fullmatch(text):
            return dict.fromkeys(".,", 0.0)
        text = _SPACED.sub("", _MONEY.sub(r"\1", text.removesuffix("%").strip()))
        text = _NO_CENTS.sub(r"\g<1>00", text)
    found = {}
    for mark, other in (".,", ",."):
        digits = text.replace(other, "") if _GROUPED[mark].fullmatch(text) else text
        if other not in digits and _PLAIN.fullmatch(digits := digits.replace(mark, ".")):
            # Shifting the exponent gives exactly the float that "0.07" gives; dividing may not.
            mantissa, _, exponent = digits.lower().partition("e")
            found[mark] = float(f"{mantissa}e{int(exponent or 0) - 2 * percent}")
    return found


def decimal_marks(cells: Any) -> set[str] | None:
    """The marks that some cell can only be read with; None if some cell is no number."""
    marks: set[str] = set()
    for cell in cells:
        found = readings(cell)
        if not found:
            return None
        if len(found) == 1:
            marks.update(found)
    return marks


def marks_by_grouping(cells: Any) -> set[str]:
    """The decimal mark implied by cells such as 950 and 12.300 together.

    If those were decimals, a program would have written either 950.000 or 12.3.
    """
    texts = [cell for cell in cells if isinstance(cell, str)]
    for mark in ".,":
        grouped = [text for text in texts if _GROUPED[mark].fullmatch(text) and mark not in text]
        bare = sum(text.isdecimal() and len(text) <= 3 for text in texts)
        if (
            bare
            and len(grouped) >= 3
            and bare + len(grouped) == len(texts)
            and any(text.endswith("0") for text in grouped)
        ):
            return {mark}
    return set()


def parse_numbers(
    column: pd.Series, place: Place, notation: Mapping[Any, Any], counts: bool = False
) -> Floats:
    """A column as floats, empty cells as NaN.

    The column's own cells decide whether 1,234 is a thousand or one; failing that the table's
    `notation` does, and failing that, `counts` says that they are whole numbers.
    """
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
        return np.array(column.to_numpy(dtype=np.float64, na_value=np.nan))
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    cells, decimal = cells.tolist(), notation.get("decimal", ".")
    if decimal == "." and all(isinstance(cell, str) and _PLAIN.fullmatch(cell) for cell in cells):
        plain: Floats = np.array(cells, dtype=np.float64)[codes]
        return plain
    found = [readings(cell) for cell in cells]
    marks = {next(iter(each)) for each in found if len(each) == 1}
    if decimal == "." and not notation.get("decimal_given") and any(map(is_dotted_money, cells)):
        decimal = None
    mark = None if len(marks) == 2 else next(iter(marks), decimal)
    values = np.empty(len(cells))
    for i, each in enumerate(found):
        options = list(each.values())
        if mark in each:
            values[i] = each[mark]
        elif options and not (options[0] < options[-1] or options[0] > options[-1]):
            values[i] = options[0]
        elif options and counts:
            values[i] = max(options, key=abs)
        else:
            where = f"{cells[i]!r} in column {column.name!r}, {place(int(np.argmax(codes == i)))},"
            if not options:
                raise InputError(
                    f"{where} is not a number. Correct the cell, or name another column."
                )
            raise InputError(
                f"{where} is ambiguous: it could be {options[0]:g} or {options[1]:g}. Say which "
                "mark is the decimal one, with read_table's decimal='.' or ',' (--decimal on the "
                "command line)."
            )
    parsed: Floats = values[codes]
    return parsed
