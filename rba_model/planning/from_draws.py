"""A fit from plain arrays, for a model of any tool."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.calendar import readings_of
from ..base.checks import as_text, floats, in_range, label_index, locate, shown
from ..core.curves.shipped import Frequency
from ..errors import InputError, unknown
from ..io.columns import Columns
from ..mix.fit import Fit
from ..mix.line_curves import FAMILIES, LineCurves

_DEFAULTS = {"slope": 1.0}
# A period may be this much longer than the shortest, as months are.
_UNEVEN = 1.15


def _dates(labels: Any) -> pd.DatetimeIndex | None:
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    readings = readings_of(labels)
    if len(readings) > 1:
        raise InputError(
            "The dates of spend could have the day or the month first. Write 2027-01-31."
        )
    return pd.DatetimeIndex(readings[0]) if readings else None


def _dated(spend: Any) -> pd.DataFrame:
    """With the dates as its index, in order and evenly spaced."""
    table = Columns(spend).table
    dates = _dates(table.index)
    if dates is None:
        dates = _dates(table.iloc[:, 0])
        table = table.iloc[:, 1:]
    if dates is None or len(dates) < 2:
        raise InputError("spend needs two dates or more, as its index or in its first column.")
    table = table.set_axis(dates).sort_index()
    gaps = np.diff([day.toordinal() for day in table.index])
    if gaps.min() == 0 or gaps.max() > _UNEVEN * gaps.min():
        odd = int(np.abs(gaps - np.median(gaps)).argmax())
        before, after = map(as_text, table.index[odd : odd + 2])
        raise InputError(
            f"spend needs one row for each period, but goes from {before} to {after}. Fill in any "
            "missing row, and sum any that repeat."
        )
    return table


def _lines(columns: pd.Index) -> tuple[list[tuple[Any, ...]], dict[str, list[Any]]]:
    labels = label_index(columns, None, "line")
    lines = [label if isinstance(label, tuple) else (label,) for label in labels]
    if len(set(map(len, lines))) != 1:
        raise InputError("Each column of spend must be a channel, or each a (channel, geo).")
    usual_names = ["geo", *(f"dimension {place}" for place in range(2, len(lines[0])))]
    stated_names = list(columns.names[1:]) or [None] * (len(lines[0]) - 1)
    if "channel" in stated_names:
        raise InputError("In the columns of spend, the channel comes first, and then the geo.")
    dims = {
        str(stated or usual): list(dict.fromkeys(line[place] for line in lines))
        for place, (stated, usual) in enumerate(zip(stated_names, usual_names), start=1)
    }
    return lines, dims


def _in_line_order(values: Any, labels: pd.Index, name: str) -> Floats:
    """A table's columns, or a Series or a dict, go by label."""
    if isinstance(values, dict):
        values = (
            pd.Series(values)
            if not np.ndim(next(iter(values.values()), 0))
            else pd.DataFrame(values)
        )
    if not isinstance(values, pd.DataFrame | pd.Series):
        return floats(values, name)
    stated = values.axes[-1]
    if isinstance(stated, pd.RangeIndex):
        return floats(values, name)
    places = locate(stated, labels, "line", name)
    if len(places) < len(labels):
        lacking = labels[np.setdiff1d(np.arange(len(labels)), places)[0]]
        raise InputError(f"{name} has nothing for {shown(lacking)}.")
    return floats(values, name)[..., np.argsort(places)]


def _family_of(curve: Any) -> str:
    for name, family in FAMILIES.items():
        if curve is (Frequency if name == "frequency" else family.curve):
            return name
    names = ", ".join(name.capitalize() for name in FAMILIES)
    raise InputError(f"curve must be one of these classes of rba.curves: {names}; not {curve!r}.")


def _check_parameter(name: str, values: Floats, place: Any) -> None:
    in_range(np.abs(values) if name == "middle" else values, name, place)
    is_wrong = (values % 1 != 0) | (values < 1) if name == "k" else values == 0
    if name != "middle" and is_wrong.any():
        wanted = "a whole number, at least 1" if name == "k" else "above 0"
        first = int(is_wrong.argmax())
        raise InputError(
            f"{name} is {values.flat[first]:g} for {place(first)}, but must be {wanted}."
        )


def fit_from_draws(
    spend: Any,
    effect: Any,
    lags: Any,
    curve: Any,
    scale: Any,
    outcome: str,
    parameters: dict[str, Any],
) -> Fit:
    table = _dated(spend)
    lines, dims = _lines(table.columns)
    labels = pd.Index(lines if dims else [line[0] for line in lines], tupleize_cols=False)
    money = floats(table, "spend")
    in_range(
        money,
        "spend",
        lambda i: f"{shown(labels[i % len(lines)])} on {as_text(table.index[i // len(lines)])}",
    )

    family = _family_of(curve)
    wanted = FAMILIES[family].parameters
    for name in parameters:
        if name not in wanted:
            raise unknown("parameter", name, wanted, f" of {curve.__name__}")
    parameters = {name: parameters.get(name, _DEFAULTS.get(name)) for name in wanted}
    for name, values in parameters.items():
        if values is None:
            raise InputError(f"{curve.__name__} needs the parameter {name}.")

    stated = {"effect": effect, **parameters}
    arrays = {name: _in_line_order(values, labels, name) for name, values in stated.items()}
    by_lag = np.atleast_1d(floats(lags, "lags"))
    shapes = {name: array.shape for name, array in arrays.items()} | {"lags": by_lag.shape[:-1]}
    try:
        shape = np.broadcast_shapes((1, len(lines)), *shapes.values())
    except ValueError:
        shape = ()
    if len(shape) != 2 or shape[1] != len(lines) or not shape[0] or not by_lag.size:
        listed = ", ".join(
            f"{name} {array.shape}" for name, array in (arrays | {"lags": by_lag}).items()
        )
        raise InputError(
            f"With {len(lines)} lines, the arrays must broadcast to draws × lines, and lags to "
            f"draws × lines × lags. Their shapes are: {listed}."
        )

    def place(entry: int) -> str:
        draw, line = divmod(entry, len(lines))
        return f"{shown(labels[line])} in draw {draw}"

    arrays = {name: np.broadcast_to(array, shape) for name, array in arrays.items()}
    by_lag = np.broadcast_to(by_lag, (*shape, by_lag.shape[-1]))
    in_range(np.abs(arrays["effect"]), "effect", place)
    in_range(by_lag, "lags", lambda entry: place(entry // by_lag.shape[-1]))
    for name in wanted:
        _check_parameter(name, arrays[name], place)
    scales = _in_line_order(scale, labels, "scale")
    if scales.shape not in ((), (len(lines),)) or not ((scales > 0) & np.isfinite(scales)).all():
        raise InputError("scale must be a number above 0, or one for each line.")
    return Fit(
        tool="draws",
        outcome=str(outcome),
        lines=lines,
        dims=dims,
        dates=pd.DatetimeIndex(table.index),
        media=money,
        spend=money,
        scale=np.broadcast_to(scales, len(lines)),
        weight=arrays["effect"],
        curves=LineCurves([family] * len(lines), [arrays[name] for name in wanted]),
        lags=lambda count: by_lag[..., :count],
        longest_lag=by_lag.shape[-1] - 1,
    )
