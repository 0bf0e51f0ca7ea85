"""Numbers as people and spreadsheets write them: 1,234.5, 1.234,5, 12 %, € 3, (4).

A cell such as 1,234 has two *readings*, one for each decimal mark. A *figure* is a cell that has a
reading other than NaN, and a *word* is a cell that has no reading at all.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import Place
from ..errors import InputError, warn

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_CURRENCY_CODES = "USD|EUR|GBP|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|INR|CNY|BRL|MXN"
# ¤ stands for any currency's sign.
_CURRENCY = rf"(?:{_CURRENCY_CODES}|[A-Z]{{0,2}}¤|kr\.?|zł|Kč|Fr\.)"
_MONEY = re.compile(rf"^([+-]?) ?{_CURRENCY} ?| ?{_CURRENCY}$")
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(\D|$))")
# For each decimal mark, the mark that groups the digits, and the pattern of a number so grouped.
_GROUPING_MARK = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{2,3}})*\{other}\d{{3}}(\{mark}\d*)?")
    for mark, other in _GROUPING_MARK.items()
}
# It takes so many grouped numbers in a column to imply a decimal mark.
_FEWEST_GROUPED = 3
# Accounting formats show 0 as a dash beside the currency, and whole amounts may end in one: 15,–.
_ACCOUNTING_ZERO = re.compile(rf"{_CURRENCY} *[-–—]+|[-–—]+ *{_CURRENCY}")
_NO_CENTS = re.compile(r"(?<=\d)([.,])[-–—]+$")
_YES = "yes y true t x ✓ ✔ ☑ ✅ checked selected ja oui sí si sim wahr vrai verdadero"
_NO = "no n false f ✗ ✘ ☐ ❌ unchecked unselected nein nee non não falsch faux falso"
_ANSWERS = dict.fromkeys(_YES.split(), True) | dict.fromkeys([*_NO.split(), "not selected"], False)

# A planner who writes 24.000 € means thousands, but $1.250 may well be a price per click.
_DOTTED_MONEY = re.compile(r"[^$£¥]*\d\.\d{3}(?!\d)[^$£¥]*")
_HEADER_UNIT = re.compile(
    rf"[(\[](?:in )?([^ ]*?)[)\]]|[ _]([^\w\s]|{_CURRENCY_CODES}|pct|percent)$|^(%) ", re.IGNORECASE
)

# Words by which a title or a row of units says that the figures are multiples.
_MULTIPLE = re.compile(
    r"\b(?:in|en) (?:\W |[a-z]{3} )?(?:thousands?|millions?|tausend|millionen|milliers|mio|tsd)\b"
    rf"|(?<![\d,.])['’]?000s\b|['’]000\b(?<!\d.000)|\b[ktm](?:{_CURRENCY_CODES})\b"
    r"|[(\[]\W?(?:k|mio|tsd|000|thousands?|millions?)\W{0,2}[)\]]",
    re.IGNORECASE,
)


class Share(float):
    """A workbook's number that is shown in per cent."""


class Money(float):
    """A workbook's number that is shown with a currency."""


def unit_in(cell: object) -> str:
    """The unit that the signs in a cell show: "%", "money" or ""."""
    if isinstance(cell, Share):
        return "%"
    if isinstance(cell, Money):
        return "money"
    if not isinstance(cell, str):
        return ""
    if re.search(r"[%％]|^(?i:pct|per ?cent)$", cell):
        return "%"
    if any(map(_is_currency_sign, cell)) or re.search(rf"(?<![^\W\d]){_CURRENCY}(?![^\W\d])", cell):
        return "money"
    return ""


def _is_currency_sign(char: str) -> bool:
    return unicodedata.category(char) == "Sc"


def header_unit(header: str) -> str:
    """The unit that a header states, as in "CTR (%)" and "cost in EUR"."""
    for groups in _HEADER_UNIT.findall(header):
        stated = "".join(groups)
        for spelling in (stated.upper(), stated):
            unit = unit_in(spelling)
            if unit:
                return unit
    return ""


def multiple_in(cells: Iterable[object]) -> str:
    """The first words such as "in thousands" among the cells; "" if there are none."""
    matches = (_MULTIPLE.search(cell) for cell in cells if isinstance(cell, str))
    return next((match.group() for match in matches if match), "")


def each_cell(column: pd.Series, function: Callable[[Any], Any]) -> pd.Series:
    """The column mapped by `function`, which is called once for each distinct cell."""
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
            return f"{cell} %" if unit == "%" else f"{cell} ¤"
        if unit == "%":
            return Share(readings(f"{float(cell)!r}%")["."])
        return Money(cell)

    changed = each_cell(column, marked)
    if unit == "%" and (changed != column).any():
        warn(f"{file}: column {header!r} is in per cent, so 1 was read as 0.01.")
    return changed


def is_figure(cell: object) -> bool:
    return any(not math.isnan(value) for value in readings(cell).values())


def is_blank(cell: object) -> bool:
    """Whether a cell is empty, or says only that its value is missing."""
    return bool(readings(cell)) and not is_figure(cell)


def answer_in(cell: object) -> bool | None:
    """What a cell says as yes or no, be it a word, a tick, 1 or 0; None if it is neither."""
    if isinstance(cell, str):
        word = cell.strip().rstrip("\ufe0f").casefold()  # This selector makes a tick an emoji.
        if word in _ANSWERS:
            return _ANSWERS[word]
    number = readings(cell).get(".", math.nan)
    if number in (0, 1):
        return number == 1
    return None


def is_worded_answer(cell: object) -> bool:
    return answer_in(cell) is not None and not readings(cell)


def holds_answers(cells: Iterable[object]) -> bool:
    """Whether a column is one of yes and no: most of its words say one or the other."""
    words = [cell for cell in cells if not readings(cell)]
    return 2 * sum(map(is_worded_answer, words)) > len(words)


def is_dotted_money(cell: object) -> bool:
    """Whether a cell is an amount such as 24.000 €, whose point may group thousands."""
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
    is_percent = text.endswith("%")
    if not _PLAIN.fullmatch(text):
        text = "".join("¤" if _is_currency_sign(char) else char for char in text)
        if _ACCOUNTING_ZERO.fullmatch(text):
            return dict.fromkeys(".,", 0.0)
        text = _without_units_and_spaces(text)
    values_by_mark = {}
    for mark in ".,":
        number = _plain_number(text, mark)
        if number is not None:
            values_by_mark[mark] = _hundredth(number) if is_percent else float(number)
    return values_by_mark


def _without_units_and_spaces(text: str) -> str:
    text = text.removesuffix("%").strip()
    text = _MONEY.sub(r"\1", text)
    text = _THOUSANDS_SPACE.sub("", text)
    return _NO_CENTS.sub(r"\g<1>00", text)


def _plain_number(text: str, mark: str) -> str | None:
    """The number as Python writes it, or None if it cannot have this decimal mark."""
    grouping_mark = _GROUPING_MARK[mark]
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(grouping_mark, "")
    if grouping_mark in text:
        return None
    text = text.replace(mark, ".")
    return text if _PLAIN.fullmatch(text) else None


def _hundredth(number: str) -> float:
    """Shifting the exponent gives exactly the float that "0.07" gives; dividing may not."""
    mantissa, _, exponent = number.lower().partition("e")
    return float(f"{mantissa}e{int(exponent or 0) - 2}")


def decimal_marks(cells: Iterable[object]) -> set[str] | None:
    """The marks that some cell can only be read with; None if some cell is no number."""
    marks: set[str] = set()
    for cell in cells:
        values_by_mark = readings(cell)
        if not values_by_mark:
            return None
        if len(values_by_mark) == 1:
            marks.update(values_by_mark)
    return marks


def marks_by_grouping(cells: Iterable[object]) -> set[str]:
    """The decimal mark implied by cells such as 950 and 12.300 together.

    If those were decimals, a program would have written either 950.000 or 12.3.
    """
    texts = [cell for cell in cells if isinstance(cell, str)]
    below_a_thousand = [text for text in texts if text.isdecimal() and len(text) <= 3]
    for mark in ".,":
        grouped = [text for text in texts if _GROUPED[mark].fullmatch(text) and mark not in text]
        if (
            below_a_thousand
            and len(grouped) >= _FEWEST_GROUPED
            and len(below_a_thousand) + len(grouped) == len(texts)
            and any(text.endswith("0") for text in grouped)
        ):
            return {mark}
    return set()


def parse_numbers(
    column: pd.Series, place: Place, notation: Mapping[Any, Any], counts: bool = False
) -> Floats:
    """A column as floats, empty cells as NaN.

    The column's own cells decide whether 1,234 is a thousand or one; failing that the table's
    `notation` does, which is a point by default. Only if the table leaves the mark in doubt does
    `counts` choose the larger reading.
    """
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
        return np.array(column.to_numpy(dtype=np.float64, na_value=np.nan))
    codes, distinct_cells = pd.factorize(column, use_na_sentinel=False)
    cells = distinct_cells.tolist()
    if notation.get("decimal", ".") == "." and all(map(_is_plain_text, cells)):
        plain: Floats = np.array(cells, dtype=np.float64)[codes]
        return plain
    readings_by_cell = [readings(cell) for cell in cells]
    mark = _column_mark(cells, readings_by_cell, notation)
    values = np.empty(len(cells))
    for code, values_by_mark in enumerate(readings_by_cell):
        value = _chosen_reading(values_by_mark, mark, counts)
        if value is None:
            first_row = int(np.argmax(codes == code))
            where = f"{cells[code]!r} in column {column.name!r}, {place(first_row)},"
            raise _unreadable(where, values_by_mark)
        values[code] = value
    parsed: Floats = values[codes]
    return parsed


def _is_plain_text(cell: object) -> bool:
    return isinstance(cell, str) and bool(_PLAIN.fullmatch(cell))


def _column_mark(
    cells: list[object], readings_by_cell: list[dict[str, float]], notation: Mapping[Any, Any]
) -> str | None:
    """A column's decimal mark, or None if it is in doubt."""
    forced_marks: set[str] = set()
    for values_by_mark in readings_by_cell:
        if len(values_by_mark) == 1:
            forced_marks.update(values_by_mark)
    if len(forced_marks) == 2:
        return None
    if forced_marks:
        return forced_marks.pop()
    table_mark: str | None = notation.get("decimal", ".")
    if table_mark == "." and not notation.get("decimal_given") and any(map(is_dotted_money, cells)):
        return None
    return table_mark


def _chosen_reading(
    values_by_mark: dict[str, float], mark: str | None, is_count: bool
) -> float | None:
    """A cell's value, or None if it is no number or is ambiguous."""
    if not values_by_mark:
        return None
    if mark in values_by_mark:
        return values_by_mark[mark]
    values = list(values_by_mark.values())
    if values[0] == values[-1] or math.isnan(values[0]):  # the readings agree, or it is empty
        return values[0]
    if is_count:  # The larger reading takes the mark for a separator of thousands.
        return max(values, key=abs)
    return None


def _unreadable(where: str, values_by_mark: dict[str, float]) -> InputError:
    if not values_by_mark:
        return InputError(f"{where} is not a number. Correct the cell, or name another column.")
    return InputError(
        f"{where} is ambiguous: it could be {values_by_mark['.']:g} or {values_by_mark[',']:g}. "
        "Say which mark is the decimal one, with read_table's decimal='.' or ',' (--decimal on the "
        "command line)."
    )
