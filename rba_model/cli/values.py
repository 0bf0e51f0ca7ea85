"""Numbers, lists and plans as they are typed on the command line."""

from __future__ import annotations

import json
import math
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..checks import by_label, in_range
from ..errors import InputError, unknown
from ..io.columns import Columns, find_column, folded
from ..io.decoding import decode
from ..io.numbers import readings
from ..io.tables import as_text_column, kind_of, load
from ..io.writing import restored
from ..report.files import PLAN_FORMAT
from ..result import FORMAT


def is_number(text: str) -> bool:
    return text.strip().lower() in ("inf", "nan") or any(
        not math.isnan(value) for value in readings(text).values()
    )


def number(text: str, flag: str) -> float:
    if text.strip().lower() in ("inf", "nan"):
        return float(text)
    if not is_number(text):
        raise InputError(f"{flag} needs a number, not {text!r}.")
    found = readings(text)
    return found.get(".", found.get(",", math.nan))


def numbers(text: str, flag: str) -> list[float]:
    if re.search(r",0\d", text):
        raise InputError(
            f"{flag} {text} is a list, parted at commas; leave out thousands separators."
        )
    return [number(each, flag) for each in text.split(",")]


def assignments(text: str, flag: str) -> dict[str, float]:
    """LABEL=N,LABEL=N. A label may hold commas and equals signs."""
    pair = r"(.+?)=\s*([^=,]+?(?:,\d{3})*)\s*(?:,|$)"
    pairs = re.findall(pair, text)
    if not pairs or re.sub(pair, "", text).strip():
        raise InputError(f"{flag} needs LABEL=N, joined by commas, not {text!r}.")
    return {label.strip(): number(value, flag) for label, value in pairs}


def column_names(text: str, table: pd.DataFrame) -> Any:
    """One column, even with a comma in its name, or a list of them."""
    names = [name.strip() for name in text.split(",")]
    return text if len(names) == 1 or text in table.columns else names


def source_table(path: str, arguments: Namespace, wanted: list[str]) -> tuple[Columns, pd.Index]:
    """A table with a row for each source, and those rows' labels."""
    names = [*arguments.source.split(","), "source"]
    table = load(path, [*names, "group"], wanted, None, arguments.encoding, arguments.decimal)
    key = column_names(arguments.source, table)
    if not all(
        find_column(table.columns, name) for name in ([key] if isinstance(key, str) else key)
    ):
        key = find_column(table.columns, "source") or table.columns[0]
        if folded(key) in wanted:
            raise unknown(f"column of {Path(path).name}", arguments.source, table.columns)
        table[key] = as_text_column(table[key])
    columns = Columns(table)
    codes, labels = columns.labels(key)
    if len(labels) < len(codes):
        again = columns.place(int(np.argmax(codes != np.arange(len(codes)))))
        raise InputError(f"{Path(path).name}: {again} repeats a source; keep one row for each.")
    return columns, labels


def source_column(table: Columns, labels: pd.Index, name: str) -> dict[Any, float]:
    """A column of a source table by label, without its empty cells."""
    values = table.raw_numbers(name)
    in_range(np.nan_to_num(values), name, table.place)
    return {label: value for label, value in zip(labels, values.tolist()) if not math.isnan(value)}


def _check_format(found: Any, known: int, path: str) -> None:
    if str(found) not in map(str, range(1, known + 1)):
        raise InputError(
            f"{path} is in format {found}, and this version reads up to {known}. Upgrade rba-model."
        )


def allocation(text: str, arguments: Namespace, sources: pd.Index, cost: Floats) -> Floats:
    """A plan from a file, or from LABEL=N pairs."""
    path = Path(text)
    if "=" in text and not (len(text) < 250 and path.exists()):
        return by_label(assignments(text, "A plan"), sources, "the plan", 0.0)
    content = (
        decode(path.read_bytes(), path.name, arguments.encoding)
        if kind_of(path) == "text" and path.suffix.lower() == ".json"
        else None
    )
    if content is not None:
        try:
            record = json.loads(content)
        except ValueError as problem:
            raise InputError(f"{path.name} is not JSON: {problem}.") from None
        if isinstance(record, dict) and isinstance(record.get("allocation"), dict):
            _check_format(record.get("format", FORMAT), FORMAT, text)
            record = record["allocation"]
        return by_label(record, sources, path.name, 0.0)
    table, labels = source_table(text, arguments, ["units", "spend"])
    if table.has("format") and table.has("contribution"):
        _check_format(int(table.numbers("format", "format").max()), PLAN_FORMAT, text)
        labels = labels.map(restored) if kind_of(path) == "text" else labels
    others = [name for name in table.table.columns if name not in table.keys]
    column = next((name for name in ("units", "allocation", "spend") if table.has(name)), None)
    if column is None:
        raise InputError(
            f"{path.name} needs a column called units or spend, but has {others}. Rename one."
        )
    amounts = by_label(source_column(table, labels, column), sources, path.name, 0.0)
    if column != "spend":
        return amounts
    units = np.divide(amounts, cost, out=np.zeros(len(cost)), where=cost > 0)
    return np.where(np.abs(units - np.rint(units)) <= 1e-9 * units, np.rint(units), units)
