"""Curves made from others: what is added beyond a head start, and an effect that does harm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .shapes import Shape
from .shipped import AtLeast, Curve, Points, Shipped, exported_points


@dataclass(frozen=True)
class FormulaBeyond(Shipped):
    """What a shipped curve with a formula adds beyond the exposure `start`."""

    curve: Any
    start: float

    def _shape(self) -> Shape:
        whole: Shape = self.curve._kept_shape
        floor, _ = self.curve._formula(whole.size, whole.power, self.start)
        return Shape(
            whole.kind,
            whole.size,
            whole.power,
            bend=max(whole.bend - self.start, 0.0),
            top=whole.top - floor,
            start=self.start,
            floor=floor,
        )


class OwnBeyond(Curve):
    """What a user's curve adds beyond the exposure `start`."""

    def __init__(self, curve: Curve, start: float) -> None:
        self._curve = curve
        self._start = start
        self.concave = curve.concave

    def __call__(self, z: Any) -> Any:
        # One call gives the heights at all the exposures, and last of all that at the start.
        heights = np.asarray(self._curve(np.append(z, 0.0) + self._start))
        return np.maximum(heights[:-1] - heights[-1], 0.0).reshape(np.shape(z))


def beyond(curve: Curve, start: float) -> Curve:
    """curve(start + z) − curve(start)."""
    if type(curve).__call__ is not Shipped.__call__:
        return OwnBeyond(curve, start)
    if isinstance(curve, AtLeast):
        if curve(start):  # the step is already taken
            return Points([0], [0])
        return AtLeast(curve.k - start)
    if isinstance(curve, Points):
        later = curve.x > start
        x = np.append(start, curve.x[later])
        y = np.append(curve(start), curve.y[later])
        return exported_points(x - start, y - y[0])
    return FormulaBeyond(curve, start)


@dataclass(frozen=True)
class Harmful(Shipped):
    """The negative of a formula. Searches and bounds see no effect at all."""

    curve: Any

    def _shape(self) -> Shape:
        positive = self.curve._shape()
        nothing = Points([0], [0])._shape()
        negative = positive._replace(sign=-1.0, x=nothing.x, y=nothing.y)
        return nothing._replace(with_dips=negative)
