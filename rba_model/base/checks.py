"""Turning arguments into checked arrays, with errors that name the place and the remedy."""

from __future__ import annotations

import math
import numbers
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from .arrays import Array, Floats, Ints

Place = Callable[[int], str]
# The name of an index whose labels end in a period: (label, period) or (channel, geo, period).
OVER_TIME = "label, period"
_MIDNIGHT = " 00:00:00"


def shown(label: object) -> str:
    """A label as the user would type it."""
    return repr(label.item() if isinstance(label, np.generic) else label)


def as_text(label: object) -> str:
    """A label as files and the command line spell it."""
    if isinstance(label, tuple):
        return ", ".join(map(as_text, label))
    return str(label).removesuffix(_MIDNIGHT) if isinstance(label, datetime) else str(label)


def some_of(labels: Sequence[Any], most: int = 6) -> str:
    """The first few labels, and how many more there are."""
    more = len(labels) - most
    return "; ".join(map(as_text, labels[:most])) + f" and {more:,} more" * (more > 0)


def amount(value: Any, name: str, *, below: float = math.inf, positive: bool = False) -> float:
    """A finite number, at least 0 (above 0 if `positive`) and under `below`."""
    if isinstance(value, bool | str | bytes) or not hasattr(value, "__float__") or np.ndim(value):
        raise InputError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not 0 <= number < below or (positive and number == 0):
        limits = "above 0" if positive else "at least 0"
        limits += " and finite" if math.isinf(below) else f" and below {below:g}"
        raise InputError(f"{name} is {number:g}, but must be {limits}.")
    return number


def count(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def _unmasked(value: Any, name: str, masked: float | None) -> Any:
    """NumPy's conversions drop a mask, and so bring back the numbers that it hid."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        if masked is None:
            raise InputError(
                f"{name} has masked entries, but needs a number in each. Fill them in, as with "
                ".filled(0)."
            )
        return np.ma.filled(value.astype(np.float64), masked)
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        if any(issubclass(kind, list | tuple | np.ma.MaskedArray) for kind in kinds):
            return [_unmasked(part, name, masked) for part in value]
    return value


def floats(value: Any, name: str, masked: float | None = None) -> Floats:
    """A new float array. A masked entry becomes `masked`, and without that it is an error."""
    if isinstance(value, str):
        raise InputError(
            f"{name} must be numbers, not the text {value!r}; for a column, pass its values."
        )
    try:
        if np.iscomplexobj(value):
            raise TypeError("complex numbers")
        return np.array(_unmasked(value, name, masked), dtype=np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError) as problem:
        raise InputError(
            f"{name} must hold only numbers, in rows of one length ({problem})."
        ) from None


def in_range(values: Array, name: str, place: Place, most: float = math.inf) -> tuple[float, float]:
    """Check that every value is finite and from 0 to `most`. Returns the least and the greatest."""
    if not values.size:
        return math.inf, -math.inf
    least = float(values.min())
    greatest = float(values.max())
    if least >= 0 and greatest <= most and greatest < math.inf:
        return least, greatest
    first = int(np.flatnonzero(~((values >= 0) & (values <= most) & np.isfinite(values)))[0])
    value = values.flat[first]
    found = "missing (NaN)" if np.isnan(value) else f"{value:.10g}"
    wanted = "finite and at least 0" if math.isinf(most) else f"from 0 to {most:g}"
    hint = " If these are percentages, divide by 100." if most == 1 and 1 < value <= 100 else ""
    hint = " Fill it in or, where there is a default, leave it out." if np.isnan(value) else hint
    raise InputError(f"{name} is {found} for {place(first)}, but must be {wanted}.{hint}")


def whole(values: Floats, name: str, place: Place) -> None:
    odd = np.flatnonzero(values != np.rint(values))
    if odd.size:
        value = values.flat[odd[0]]
        raise InputError(
            f"{name} is {value:.10g} for {place(int(odd[0]))}, but must be a whole number."
        )


def label_index(labels: Any, size: int | None, kind: str) -> pd.Index:
    """Distinct labels, `size` of them; by default 0, 1, 2, ..."""
    if labels is None:
        return pd.RangeIndex(size)
    if isinstance(labels, str | set | frozenset) or not np.iterable(labels):
        raise InputError(f"The {kind}s must be a list of labels, in order, not {labels!r}.")
    if isinstance(labels, pd.Index) and not isinstance(labels, pd.MultiIndex):
        index = labels.rename(None)
    else:
        index = pd.Index(list(labels), tupleize_cols=False)
    if size is not None and len(index) != size:
        raise InputError(f"There are {len(index)} {kind} labels for {size} {kind}s; give one each.")
    if not index.is_unique:
        twice = shown(index[index.duplicated()][0])
        raise InputError(f"The {kind} label {twice} appears twice; labels must differ.")
    return index


def place_in(labels: pd.Index, kind: str = "source") -> Place:
    return lambda i: f"{kind} {shown(labels[i])}"


def locate(keys: Any, labels: pd.Index, kind: str, name: str) -> Ints:
    """Where each key is among `labels`. A key may also be a label's text, as in "15" for 15."""
    keys = pd.Index(list(keys), tupleize_cols=False)
    found = np.array(labels.get_indexer(keys), np.int64)
    if (found < 0).any():
        spelled = {_spelling(label): i for i, label in enumerate(labels)}
        for i in np.flatnonzero(found < 0):
            if _spelling(keys[i]) not in spelled:
                key = keys[i].item() if isinstance(keys[i], np.generic) else keys[i]
                raise InputError(
                    f"In {name[0].lower()}{name[1:]}: {unknown(kind, key, map(as_text, labels))}"
                )
            found[i] = spelled[_spelling(keys[i])]
    twice = np.flatnonzero(np.bincount(found) > 1)
    if twice.size:
        raise InputError(f"{name} lists {kind} {shown(labels[twice[0]])} twice; keep one.")
    return found


def _spelling(label: object) -> str:
    """A date is the same label with and without its midnight."""
    return unicodedata.normalize("NFC", as_text(label).replace(_MIDNIGHT, ""))


def timeless(label: tuple[Any, ...]) -> Any:
    """A label over time, without its period."""
    return label[0] if len(label) == 2 else label[:-1]


def spread(given: Any, labels: pd.Index) -> Any:
    """Values by label. Over time, a plain label stands for each of its periods, and a channel for
    each of its geos too, unless those are named themselves."""
    if labels.name != OVER_TIME:
        return given
    for part in (timeless, lambda label: label[0])[: 1 + (len(labels[0]) > 2)]:
        members: dict[str, list[Any]] = {}
        for label in labels:
            members.setdefault(_spelling(part(label)), []).append(label)
        named = {key: value for key, value in given.items() if _spelling(key) not in members}
        taken = set(map(_spelling, named))
        given = named | {
            label: value
            for key, value in given.items()
            for label in members.get(_spelling(key), ())
            if _spelling(label) not in taken
        }
    return given


def by_label(
    value: Any, labels: pd.Index, name: str, default: float, kind: str = "source"
) -> Floats:
    """One number per label, from a number, a sequence in order, or a dict or Series by label."""
    # A masked amount is none. Any other default, such as a cost of 1, would be a guess.
    masked = 0.0 if default == 0 else None
    if isinstance(value, Mapping | pd.Series):
        keys, given = zip(*spread(value, labels).items()) if len(value) else ((), ())
        values = np.full(len(labels), default, np.float64)
        given_values = floats(
            [default if each is None else math.nan if each is pd.NA else each for each in given],
            name,
            masked,
        )
        if given_values.ndim != 1:
            raise InputError(f"{name} must have one number for each {kind}.")
        values[locate(keys, labels, kind, name)] = given_values
        return values
    if isinstance(value, str):
        raise InputError(f"{name} must be a number, a sequence or a dict by {kind}, not {value!r}.")
    if isinstance(value, list | tuple) and any(isinstance(each, str) for each in value):
        raise InputError(
            f"{name} must give each {kind} a number, as in {{{value[0]!r}: 1}}, not list labels."
        )
    if isinstance(value, list | tuple):
        value = [default if each is None else each for each in value]
    values = floats(default if value is None else value, name, masked)
    if values.ndim == 0:
        return np.full(len(labels), float(values))
    if values.shape != (len(labels),):
        raise InputError(
            f"{name} has shape {values.shape}, but there are {len(labels)} {kind}s. Give one "
            f"number, one for each {kind} in order, or a dict by label."
        )
    return values


def weights_of(value: Any, labels: pd.Index, kind: str) -> Floats:
    """What each target or node is worth: 1 by default, and nothing if it is masked."""
    if isinstance(value, np.ma.MaskedArray):
        value = floats(value, "The weight", masked=0.0)
    return amounts(value, labels, "The weight", 1.0, kind)


def amounts(
    value: Any,
    labels: pd.Index,
    name: str,
    default: float,
    kind: str = "source",
    most: float = math.inf,
) -> Floats:
    """`by_label`, with every number finite and from 0 to `most`."""
    values = by_label(value, labels, name, default, kind)
    in_range(values, name, place_in(labels, kind), most)
    return values
