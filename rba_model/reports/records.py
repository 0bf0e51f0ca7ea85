"""The figures of plans, as plain records. The public classes add what can be asked of them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.checks import as_text
from ..models.model import Model
from ..rules.data import ProblemData
from ..storage import Stored

# The version of the layout that `to_dict` gives.
FORMAT = 1


def plain(value: Any) -> Any:
    """`value` as JSON can hold it; None for NaN and for what has no place there."""
    if isinstance(value, pd.Series):
        return {as_text(label): plain(units) for label, units in value.items() if units}
    if isinstance(value, pd.DataFrame):
        return [plain(row) for _, row in value.iterrows()]
    if isinstance(value, dict):
        return {as_text(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


class Record(Stored):
    def to_dict(self) -> dict[str, Any]:
        """The figures as plain JSON types. Sources without units are left out.

        Returns
        -------
        dict
        """
        names = [entry.name for entry in fields(self)]  # type: ignore[arg-type]
        record = {
            name: getattr(self, name)
            for name in names
            if not name.startswith("_") and name not in ("worst_case", "history")
        }
        if not record.get("floors"):
            record.pop("floors", None)
        if "details" in record:
            record["details"] = {
                key: value for key, value in record["details"].items() if key != "minimum"
            }
        return {"format": FORMAT} | {name: plain(value) for name, value in record.items()}


class Origin(NamedTuple):
    """The problem that a result answers, with the set's options and the random state."""

    declared: ProblemData
    options: dict[str, Any]
    seed: Any


@dataclass(frozen=True, eq=False, repr=False)
class Figures(Record):
    """Of an `Evaluation`."""

    allocation: pd.Series
    value: float
    attained: float
    worst_case: Model
    guarantee: str
    cost: float
    feasible: bool
    violations: tuple[str, ...]
    scenario: Any
    estimate: float | None
    confidence: float | None
    floor: float | None
    details: dict[str, Any]
    floors: dict[str, float] = field(default_factory=dict, kw_only=True)
    _origin: tuple[Any, ...] = field(default=(), kw_only=True)
    _words: tuple[str | None, str | None] = field(default=(None, None), kw_only=True)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Figures):
    """Of a `Result`."""

    bound: float
    gap: float
    status: str
    backend: str
    seconds: float
    notes: tuple[str, ...]
    history: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Record):
    """Of a `Verification`."""

    value: float
    optimum: float
    bound: float
    ratio: float
    proven: bool
    feasible: bool
    guarantee: str
    allocation: pd.Series
    backend: str
    seconds: float
    status: str = field(default="", kw_only=True)
    all_draws: dict[str, Any] | None = field(default=None, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Gain(Stored):
    """Of a plan over a baseline, across scenarios or draws. Rival models give no `chance`."""

    mean: float
    low: float
    high: float
    chance: float | None
    # The defaults are for one that an earlier release stored.
    least: float = math.nan
    most: float = math.nan
    count: int = 0
    better: int = 0
    worse: int = 0
    share: float | None = None  # the mean, as a share of the baseline's

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


@dataclass(frozen=True, eq=False, repr=False)
class Reasons(Stored):
    """Of an `Explanation`."""

    sources: pd.DataFrame
    constraints: pd.DataFrame
    unspent: float
    unspent_reason: str | None
    worst_case: pd.DataFrame
    plans: pd.DataFrame
    price_of_robustness: float | None
    outcomes: pd.DataFrame = field(default_factory=pd.DataFrame)
    targets: pd.DataFrame = field(default_factory=pd.DataFrame)
    prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    changes: pd.DataFrame = field(default_factory=pd.DataFrame)
    lift: Gain | None = None
    lift_on_all_draws: Gain | None = field(default=None, kw_only=True)
    # What the baseline's value would gain if only the size of its budget changed, to this plan's.
    _from_adding: float | None = field(default=None, kw_only=True)
    # This plan's gain over that resized baseline.
    _from_moving: Gain | None = field(default=None, kw_only=True)
    _baseline_name: str = field(default="your present plan", kw_only=True)
    # The two parts of a `Claim`.
    _verb: str = field(default="guarantee", kw_only=True)
    _tail: str = field(default="", kw_only=True)
