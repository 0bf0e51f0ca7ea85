"""From a figure on sampled scenarios to one that holds for the true ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .member import Member

# From a mean of so many draws between 0 and 1, and a risk, to a confidence limit.
ConfidenceLimit = Callable[[float, int, float], float]

# A ceiling that stands for none is this many times the value that matters.
_VAST = 1e4
# A line above a lift: the range that it covers where there is no ceiling, as a multiple of the
# value; the step of its slope; and the points and the margin with which its offset is found.
_LINE_RANGE = 1e3
_SLOPE_STEP = 0.01
_POINTS = 9
_OFFSET_MARGIN = 1.01


def confidence_limits(
    members: Sequence[Member], is_mixed: bool, limit: ConfidenceLimit, value: float, risk: float
) -> list[float]:
    """`value`, and its confidence limit in each sample. Each member has its share of the `risk`.

    Where the objective `is_mixed` from several members, one limit serves them all: that of the
    widest range and the coarsest sample.
    """
    sampled = [member for member in members if member.draws and member.ceiling]
    limits = [value]
    if is_mixed and sampled:
        vast = _VAST * max(value, *(member.ceiling for member in sampled))
        ceiling = min(max(member.ceiling for member in members), vast)
        draws = int(ceiling / max(member.ceiling / member.draws for member in sampled))
        least_share = min(member.risk_share for member in sampled)
        limits.append(ceiling * limit(value / ceiling, draws, risk * least_share))
        return limits
    for member in sampled:
        share = limit(value / member.ceiling, member.draws, risk * member.risk_share)
        limits.append(member.ceiling * share)
    return limits


def line_above(lift: Callable[[float], float], value: float, ceiling: float) -> tuple[float, float]:
    """The factor and the offset of a line that is above `lift`, and close to it at `value`."""
    top = ceiling if 0 < ceiling < math.inf else _LINE_RANGE * (value or 1.0)
    value = value or top / _LINE_RANGE
    rise = lift((1 + _SLOPE_STEP) * value) - lift(value)
    factor = max(rise / (_SLOPE_STEP * value), 1.0)
    # The difference is smooth and flat at its peak, so a grid with a little to spare finds it.
    points = np.append(value * np.geomspace(0.5, 2, _POINTS), np.linspace(0, top, _POINTS))
    offset = max(lift(point) - factor * point for point in points.tolist())
    return factor, max(_OFFSET_MARGIN * offset, 0.0)
