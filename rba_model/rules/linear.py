"""Side constraints."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import OVER_TIME, as_text, by_label, floats, shown, timeless
from ..errors import InputError, unknown, warn
from ..storage import Frozen

_MEASURES = ("units", "spend", "used", "ever")
_AXES = ("source", "period")


class Linear(Frozen):
    """A side constraint: lower ≤ Σ_s coefficients_s y_s ≤ upper.

    Parameters
    ----------
    coefficients : per source
        Of any sign, and 0 by default.
    lower, upper : float, optional
        At least one is needed. Equal limits make an equality.
    name : str, optional
        What explanations and errors call it.
    on : {"units", "spend", "used", "ever"}
        What y_s is: the source's units; its whole spend, fee included; 1 if it has any units; or,
        over time, 1 if it has any units in any period.
    per : {"period", "source"}, optional
        For a model over time: one constraint for each period, or for each source over all periods.
        `lower` and `upper` may then be dicts by that label.

    Examples
    --------
    >>> Linear({"tv": 1, "radio": 1}, upper=10, name="broadcast")
    <Linear 'broadcast' (at most 10)>
    >>> Linear({"radio": 1, "tv": -1}, upper=0, name="radio only with tv", on="used")
    <Linear 'radio only with tv' (at most 0, on used)>
    """

    def __init__(
        self,
        coefficients: Any,
        lower: Any = None,
        upper: Any = None,
        name: str | None = None,
        on: str = "units",
        per: str | None = None,
    ) -> None:
        if per not in (None, *_AXES):
            raise unknown("axis", per, _AXES, " for per=")
        if not isinstance(on, str) or on not in _MEASURES:
            raise unknown("measure", on, _MEASURES, " for on=")
        if on == "ever" and per:
            raise InputError("on='ever' looks at all periods together, so it takes no per=.")
        if lower is None and upper is None:
            raise InputError("A Linear constraint needs lower, upper or both.")
        self._coefficients = copy.copy(coefficients)
        self._name = name
        self._on = on
        self._per = per
        self._stated_lower = copy.copy(lower)
        self._stated_upper = copy.copy(upper)
        if per:  # the limits may be by label, so they are checked when `_each` expands them
            self._lower = -math.inf
            self._upper = math.inf
        else:
            self._lower, self._upper = _checked_limits(lower, upper, name)

    def _arguments(self) -> dict[str, Any]:
        return {
            "coefficients": self._coefficients,
            "name": self._name,
            "on": self._on,
            "lower": self._stated_lower,
            "upper": self._stated_upper,
            "per": self._per,
        }

    @property
    def name(self) -> str | None:
        """What explanations and errors call it."""
        return self._name

    @property
    def lower(self) -> float:
        """The lower limit; −inf if there is none."""
        return float(self._lower)

    @property
    def upper(self) -> float:
        """The upper limit; inf if there is none."""
        return float(self._upper)

    @property
    def on(self) -> str:
        """What the coefficients apply to."""
        return self._on

    def _each(self, sources: pd.Index) -> list[Linear]:
        """The plain constraints that this one stands for."""
        if self._per is None:
            if self._on == "used" and sources.name == OVER_TIME and not self._names_periods():
                warn(
                    f"{self._name or 'A rule on use'} counts a source once for each period in "
                    "which it is used. For a limit within each period, add per='period'; to "
                    "count each source once, say on='ever'."
                )
            return [self]
        if sources.name != OVER_TIME:
            raise InputError(f"per={self._per!r} is for a model over time; see over_time.")
        name = self._name or f"{self._on} per {self._per}"
        if self._per == "source":
            keys = [timeless(label) for label in sources]
        else:
            keys = [label[-1] for label in sources]
        group_of_source, groups = pd.factorize(pd.Index(keys, tupleize_cols=False))
        row = by_label(self._coefficients, sources, f"constraint {name!r}", 0.0)
        lower = by_label(self._stated_lower, groups, f"A limit of {name!r}", -math.inf, self._per)
        upper = by_label(self._stated_upper, groups, f"A limit of {name!r}", math.inf, self._per)

        constraints = []
        for i, group in enumerate(groups):
            in_group = group_of_source == i
            has_limit = lower[i] != -math.inf or upper[i] != math.inf
            if has_limit and row[in_group].any():
                title = f"{name}: {as_text(group)}"
                constraints.append(Linear(row * in_group, lower[i], upper[i], title, self._on))
        return constraints

    def _names_periods(self) -> bool:
        """Whether the coefficients are given period by period."""
        if hasattr(self._coefficients, "keys"):
            return all(isinstance(key, tuple) for key in dict(self._coefficients))
        return bool(np.ndim(self._coefficients))

    def _rows(self, sources: pd.Index, name: str, cost: Floats, fee: Floats) -> list[Floats]:
        """Its coefficients on each source's units, and on whether the source is used."""
        row = by_label(self._coefficients, sources, f"constraint {name!r}", 0.0)
        not_finite = np.flatnonzero(~np.isfinite(row))
        if not_finite.size:
            s = not_finite[0]
            raise InputError(
                f"Constraint {name!r} has the coefficient {row[s]} for source "
                f"{shown(sources[s])}; it must be finite."
            )
        if self._on == "spend":
            return [row * cost, row * fee]
        zeros = row * 0.0
        return [row, zeros] if self._on == "units" else [zeros, row]

    def _limits(self) -> str:
        words = []
        if self._lower == self._upper:
            words.append(f"exactly {self._lower:g}")
        else:
            if math.isfinite(self._lower):
                words.append(f"at least {self._lower:g}")
            if math.isfinite(self._upper):
                words.append(f"at most {self._upper:g}")
        if self._on != "units":
            words.append(f"on {self._on}")
        if self._per:
            words.append(f"per {self._per}")
        return ", ".join(words)

    def __repr__(self) -> str:
        if self._name:
            return f"<Linear {self._name!r} ({self._limits()})>"
        return f"<Linear ({self._limits()})>"


class ShareOfBudget(Linear):
    """Limits on spend that are shares of the budget, and so move with it."""

    def __init__(
        self, coefficients: Any, least: float | None, most: float | None, name: str, budget: float
    ) -> None:
        self._shares = {"least": least, "most": most}
        self._budget = budget
        lower, upper = (None if share is None else share * budget for share in (least, most))
        super().__init__(coefficients, lower, upper, name, "spend")

    def _arguments(self) -> dict[str, Any]:
        stated = {"coefficients": self._coefficients, "name": self._name, "budget": self._budget}
        return stated | self._shares

    def at_budget(self, budget: float) -> Linear:
        """Without a budget, the limits stay as they are."""
        if not math.isfinite(budget):
            return self
        return self._restored(**self._arguments() | {"budget": budget})


def _checked_limits(lower: Any, upper: Any, name: str | None) -> tuple[float, float]:
    """The two limits as numbers, with an infinite one in place of None."""
    limits = floats(
        [-math.inf if lower is None else lower, math.inf if upper is None else upper],
        "lower and upper",
    )
    if limits.shape != (2,) or not (limits[0] < math.inf and limits[1] > -math.inf):
        raise InputError(
            f"A Linear constraint's limits must be numbers, not {lower!r} and {upper!r}."
        )
    if limits[0] > limits[1]:
        title = name or "a Linear constraint"
        raise InputError(
            f"The lower limit {lower:g} of {title} is above its upper limit {upper:g}; swap "
            "or change them."
        )
    return float(limits[0]), float(limits[1])
