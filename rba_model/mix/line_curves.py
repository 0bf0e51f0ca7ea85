"""The saturation curve of each line in each draw, held as arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..core.curves.shipped import Curve, Hill, Logarithm, Power, Sigmoid, Tanh
from ..storage import Stored


def _hill(z: Floats, half: Floats, slope: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (1 + (half / z) ** slope)


def _sigmoid(z: Floats, rate: Floats, middle: Floats) -> Floats:
    # expit(u) = (1 + tanh(u / 2)) / 2, which cannot overflow.
    heights: Floats = (np.tanh(rate * (z - middle) / 2) + np.tanh(rate * middle / 2)) / 2
    return heights


class _Family(NamedTuple):
    curve: Callable[..., Curve]
    heights: Callable[..., Floats]  # the same curve, on arrays of exposures and of arguments
    argument_count: int


_FAMILIES = {
    "hill": _Family(Hill, _hill, 2),
    "tanh": _Family(Tanh, lambda z, rate: np.tanh(rate * z), 1),
    "sigmoid": _Family(Sigmoid, _sigmoid, 2),
    "power": _Family(Power, np.power, 1),
    "logarithm": _Family(Logarithm, np.log1p, 0),
}


@dataclass(frozen=True, eq=False)
class LineCurves(Stored):
    """`families` names each line's kind of curve. Each of its `arguments` is draws × lines."""

    families: list[str]
    arguments: list[Floats]

    def curve(self, draw: int, line: int) -> Curve:
        family = _FAMILIES[self.families[line]]
        arguments = self.arguments[: family.argument_count]
        return family.curve(*(float(argument[draw, line]) for argument in arguments))

    def heights(self, draws: Ints, exposure: Floats) -> Floats:
        """The exposure and the heights are these draws × lines × periods."""
        heights = np.empty(exposure.shape)
        for name in set(self.families):
            family = _FAMILIES[name]
            lines = np.array(self.families) == name
            used = self.arguments[: family.argument_count]
            arguments = [argument[draws][:, lines, None] for argument in used]
            heights[:, lines] = family.heights(exposure[:, lines], *arguments)
        return heights
