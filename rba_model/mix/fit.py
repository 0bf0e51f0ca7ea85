"""What every tool's model comes down to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..base.arrays import Floats
from ..errors import UnsupportedError
from .line_curves import LineCurves


@dataclass(frozen=True)
class Fit:
    """A *line* is a channel in one geo. In each draw and period, a line's effect is::

        weight · curve(Σ_l lag_l · media_(t−l) / scale)

    or, if it `saturates_first`, the lagged sum of each period's own curve. Arrays run over draws or
    dates first, and then over lines.
    """

    tool: str
    outcome: str
    lines: list[tuple[Any, ...]]  # the channel first
    dims: dict[str, list[Any]]
    dates: pd.DatetimeIndex
    media: Floats
    spend: Floats  # NaN where the tool does not know it
    scale: Floats
    weight: Floats
    curves: LineCurves
    lags: Callable[[int], Floats]  # draws × lines × at most so many
    longest_lag: int | None  # None if lags never end
    saturates_first: bool = False
    names: Sequence[str] = ()  # of rival models; a posterior's draws have none
    currency: str = ""
    revenue: Floats | None = None  # for each of the outcome, by date
    frequency: Floats | None = None  # by date; NaN for a line that has none
    at_frequency: Callable[[Floats], Floats] | None = None  # each draw's effect of an impression
    multiplier: Callable[[slice], Floats] | None = None  # each draw's mean over these dates
    notes: list[str] = field(default_factory=list)


def refuse(tool: str, what: str) -> UnsupportedError:
    return UnsupportedError(
        f"This {tool} model has {what}. That cannot be planned with exactly. Fit it without that, "
        "or export its response curves as points."
    )


def arrays_library() -> Any:
    try:
        import xarray
    except ImportError as problem:
        raise UnsupportedError(
            f"Reading this model needs xarray: install rba-model with its mix extra ({problem})."
        ) from None
    return xarray
