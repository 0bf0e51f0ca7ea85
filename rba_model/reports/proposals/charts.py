"""The geometry of the page's charts, which its template draws as inline SVG.

Matplotlib chooses the ticks. Its own pictures are ten times as large, and a frontier has hundreds.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..figures import number
from .record import Meeting, MoneyCurve

# Around the plot, in pixels: left, top, right and bottom.
_MARGINS = (52, 10, 22, 40)
_CURVE_SIZE = (300, 200)
_FRONTIER_SIZE = (420, 240)
_PADDING = 0.04
_SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "M"), (1e3, "k"))


def _brief(value: float) -> str:
    for size, suffix in _SUFFIXES:
        if abs(value) >= size:
            return number(value / size, 5) + suffix
    return number(value, 5)


class _Axis:
    def __init__(self, values: Iterable[float], begin: float, end: float) -> None:
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        locator = MaxNLocator(5, steps=[1, 2, 5, 10])
        least, most = locator.nonsingular(min(finite), max(finite))
        padding = _PADDING * (most - least)
        self._ends = (least - padding if least else 0.0, most + padding)
        ticks = locator.tick_values(*self._ends)
        self._values = ticks[(ticks >= self._ends[0]) & (ticks <= self._ends[1])]
        self.begin = begin
        self.end = end

    def at(self, value: float) -> float:
        return round(float(np.interp(value, self._ends, [self.begin, self.end])), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        return [(self.at(value), _brief(value + 0.0)) for value in self._values]


class Frame:
    """Two axes that hold these values."""

    def __init__(self, size: tuple[int, int], across: Iterable[float], up: Iterable[float]) -> None:
        left, top, right, bottom = _MARGINS
        self.width, self.height = size
        self.x = _Axis(across, left, self.width - right)
        self.y = _Axis(up, self.height - bottom, top)

    def points(self, across: Iterable[float], up: Iterable[float]) -> str:
        return " ".join(f"{self.x.at(x):g},{self.y.at(y):g}" for x, y in zip(across, up))


def curve_chart(curve: MoneyCurve) -> dict[str, Any]:
    heights = [0.0, *curve.low, *curve.high, curve.present[1]]
    frame = Frame(_CURVE_SIZE, [0.0, *curve.spend], heights)
    around = frame.points([*curve.spend, *curve.spend[::-1]], [*curve.high, *curve.low[::-1]])
    return {"frame": frame, "band": around, "line": frame.points(curve.spend, curve.mean)}


class Mark(NamedTuple):
    across: float
    middle: float
    low: float
    high: float


def proposals_chart(meeting: Meeting) -> dict[str, Any]:
    """Each proposal's gain with its range, or else its value, against what varies."""
    proposals = meeting.proposals
    name, places = meeting.axis or ("spend", [proposal.plan.cost for proposal in proposals])
    gains = [proposal.gain for proposal in proposals]
    shows = "gain" if all(gains) else "cost" if name == "level" else "value"
    marks = []
    for place, proposal, gain in zip(places, proposals, gains):
        if shows == "gain" and gain:
            marks.append(Mark(place, gain.mean, gain.low, gain.high))
        else:
            figure = getattr(proposal.plan, shows)
            marks.append(Mark(place, figure, figure, figure))
    heights = [0.0, *(height for mark in marks for height in mark[1:])]
    return {"frame": Frame(_FRONTIER_SIZE, places, heights), "marks": marks, "x": name, "y": shows}
