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

# Words for where the entry at a position is, such as "source 'tv'".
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
    if isinstance(label, datetime):
        return str(label).removesuffix(_MIDNIGHT)
    return str(label)


def some_of(labels: Sequence[Any], most: int = 6) -> str:
    """The first few labels, and how many more there are."""
    text = "; ".join(map(as_text, labels[:most]))
    if len(labels) > most:
        text += f" and {len(labels) - most:,} more"
    return text


def unwrapped(value: Any) -> Any:
    """A Pyomo `Param` as a dict of its values, or as its one number. Anything else as it is."""
    if not (hasattr(value, "extract_values") and hasattr(value, "is_indexed")):
        return value
    values = value.extract_values()
    return values if value.is_indexed() else values.get(None)


def amount(value: Any, name: str, *, below: float = math.inf, positive: bool = False) -> float:
    """A finite number, at least 0 (above 0 if `positive`) and under `below`."""
    value = unwrapped(value)
    if isinstance(value, bool | str | bytes) or not hasattr(value, "__float__") or np.ndim(value):
        raise InputError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not 0 <= number < below or (positive and number == 0):
        lower_limit = "above 0" if positive else "at least 0"
        upper_limit = "finite" if math.isinf(below) else f"below {below:g}"
        raise InputError(f"{name} is {number:g}, but must be {lower_limit} and {upper_limit}.")
    return number


def count(value: Any, name: str, least: int = 1) -> int:
    """A whole number, at least `least`."""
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
    is_allowed = (values >= 0) & (values <= most) & np.isfinite(values)
    first = int(np.flatnonzero(~is_allowed)[0])
    raise _out_of_range(values.flat[first], name, place(first), most)


def _out_of_range(value: float, name: str, where: str, most: float) -> InputError:
    stated = f"{value:.10g}"
    hint = ""
    if np.isnan(value):
        stated = "missing (NaN)"
        hint = " Fill it in or, where there is a default, leave it out."
    elif most == 1 and 1 < value <= 100:
        hint = " If these are percentages, divide by 100."
    wanted = "finite and at least 0" if math.isinf(most) else f"from 0 to {most:g}"
    return InputError(f"{name} is {stated} for {where}, but must be {wanted}.{hint}")


def whole(values: Floats, name: str, place: Place) -> None:
    """Check that every value is a whole number."""
    fractional = np.flatnonzero(values != np.rint(values))
    if fractional.size:
        first = int(fractional[0])
        raise InputError(
            f"{name} is {values.flat[first]:.10g} for {place(first)}, but must be a whole number."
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
    positions = np.array(labels.get_indexer(keys), np.int64)
    unmatched = np.flatnonzero(positions < 0)
    if unmatched.size:
        by_spelling = {_spelling(label): position for position, label in enumerate(labels)}
        for i in unmatched:
            position = by_spelling.get(_spelling(keys[i]))
            if position is None:
                raise _unknown_key(keys[i], labels, kind, name)
            positions[i] = position
    twice = np.flatnonzero(np.bincount(positions) > 1)
    if twice.size:
        raise InputError(f"{name} lists {kind} {shown(labels[twice[0]])} twice; keep one.")
    return positions


def _unknown_key(key: Any, labels: pd.Index, kind: str, name: str) -> InputError:
    if isinstance(key, np.generic):
        key = key.item()
    cause = unknown(kind, key, map(as_text, labels))
    return InputError(f"In {name[0].lower()}{name[1:]}: {cause}")


def _spelling(label: object) -> str:
    """A date is the same label with and without its midnight."""
    return unicodedata.normalize("NFC", as_text(label).replace(_MIDNIGHT, ""))


def timeless(label: tuple[Any, ...]) -> Any:
    """A label over time, without its period."""
    return label[0] if len(label) == 2 else label[:-1]


def spread(by_key: Any, labels: pd.Index) -> Any:
    """Values by label. Over time, a plain label stands for each of its periods, and a channel for
    each of its geos too, unless those are named themselves."""
    if labels.name != OVER_TIME:
        return by_key
    has_geos = len(labels[0]) > 2
    # The narrower groups go first, so that a geo's own value wins over its channel's.
    by_key = _spread_over_groups(by_key, labels, timeless)
    if has_geos:
        by_key = _spread_over_groups(by_key, labels, lambda label: label[0])
    return by_key


def _spread_over_groups(
    by_key: Any, labels: pd.Index, group_of: Callable[[Any], Any]
) -> dict[Any, Any]:
    """Replace each key that names a group by those of the group's labels that are not yet keys."""
    members: dict[str, list[Any]] = {}
    for label in labels:
        members.setdefault(_spelling(group_of(label)), []).append(label)
    expanded = {key: value for key, value in by_key.items() if _spelling(key) not in members}
    already_named = set(map(_spelling, expanded))
    for key, value in by_key.items():
        for label in members.get(_spelling(key), ()):
            if _spelling(label) not in already_named:
                expanded[label] = value
    return expanded


def by_label(
    value: Any, labels: pd.Index, name: str, default: float, kind: str = "source"
) -> Floats:
    """One number per label, from a number, a sequence in order, or a dict or Series by label."""
    value = unwrapped(value)
    if isinstance(value, Mapping | pd.Series):
        return _from_mapping(value, labels, name, default, kind)
    if isinstance(value, str):
        raise InputError(f"{name} must be a number, a sequence or a dict by {kind}, not {value!r}.")
    if isinstance(value, list | tuple):
        if any(isinstance(entry, str) for entry in value):
            raise InputError(
                f"{name} must give each {kind} a number, as in {{{value[0]!r}: 1}}, not list "
                "labels."
            )
        value = [default if entry is None else entry for entry in value]
    if value is None:
        value = default
    values = floats(value, name, _fill_for_masks(default))
    if values.ndim == 0:
        return np.full(len(labels), float(values))
    if values.shape != (len(labels),):
        raise InputError(
            f"{name} has shape {values.shape}, but there are {len(labels)} {kind}s. Give one "
            f"number, one for each {kind} in order, or a dict by label."
        )
    return values


def _from_mapping(
    mapping: Mapping[Any, Any] | pd.Series, labels: pd.Index, name: str, default: float, kind: str
) -> Floats:
    """`by_label` for a dict or a Series. A label that it leaves out gets the default."""
    keys = []
    entries = []
    if len(mapping):
        for key, entry in spread(mapping, labels).items():
            if entry is None:
                entry = default
            elif entry is pd.NA:
                entry = math.nan
            keys.append(key)
            entries.append(entry)
    stated = floats(entries, name, _fill_for_masks(default))
    if stated.ndim != 1:
        raise InputError(f"{name} must have one number for each {kind}.")
    values = np.full(len(labels), default, np.float64)
    values[locate(keys, labels, kind, name)] = stated
    return values


def _fill_for_masks(default: float) -> float | None:
    """A masked amount is none. Any other default, such as a cost of 1, would be a guess."""
    return 0.0 if default == 0 else None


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
