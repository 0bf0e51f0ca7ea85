"""The saturation curve of each line in each draw, held as arrays.

Every curve here is convex up to its *bend*, and concave from there on. In the formulas, the
exposure z and the arguments broadcast against each other. A slope or a curvature needs z above 0.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..base.arrays import Floats, Ints
from ..core.curves.shipped import Curve, Frequency, Hill, Logarithm, Power, Sigmoid, Tanh
from ..storage import Stored


class Family:
    """One kind of curve, on arrays."""

    curve: Callable[..., Curve]
    parameters: tuple[str, ...]

    def height(self, z: Floats, *arguments: Floats) -> Any:
        raise NotImplementedError

    def slope(self, z: Floats, height: Floats, *arguments: Floats) -> Any:
        raise NotImplementedError

    def curvature(self, z: Floats, height: Floats, slope: Floats, *arguments: Floats) -> Any:
        raise NotImplementedError

    def bend(self, *arguments: Floats) -> Any:
        return 0.0

    def past_the_touch(self, *arguments: Floats) -> Any:
        """An exposure whose tangent lies above the whole curve."""
        return 0.0

    def is_steep(self, *arguments: Floats) -> Any:
        """Whether the slope at 0 is infinite."""
        return False


class _Hill(Family):
    curve = Hill
    parameters = ("half", "slope")

    def height(self, z: Floats, *arguments: Floats) -> Any:
        half, power = arguments
        if (power == 1).all():
            return z / (z + half)
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (1 + np.exp(power * np.log(half / z)))

    def slope(self, z: Floats, height: Floats, *arguments: Floats) -> Any:
        return arguments[1] * height * (1 - height) / z

    def curvature(self, z: Floats, height: Floats, slope: Floats, *arguments: Floats) -> Any:
        power = arguments[1]
        return (
            slope * ((power - 1) - 2 * power * height) / z
        )  # in this order, nothing cancels near 0

    def bend(self, *arguments: Floats) -> Any:
        half, power = arguments
        return half * (np.maximum(power - 1, 0) / (power + 1)) ** (1 / power)

    def past_the_touch(self, *arguments: Floats) -> Any:
        half, power = arguments
        return half * np.maximum(power - 1, 0) ** (1 / power)

    def is_steep(self, *arguments: Floats) -> Any:
        return arguments[1] < 1


class _Tanh(Family):
    curve = Tanh
    parameters = ("rate",)

    def height(self, z: Floats, *arguments: Floats) -> Any:
        return np.tanh(arguments[0] * z)

    def slope(self, z: Floats, height: Floats, *arguments: Floats) -> Any:
        return arguments[0] * (1 - height * height)

    def curvature(self, z: Floats, height: Floats, slope: Floats, *arguments: Floats) -> Any:
        return -2 * arguments[0] * height * slope


class _Sigmoid(Family):
    curve = Sigmoid
    parameters = ("rate", "middle")

    def height(self, z: Floats, *arguments: Floats) -> Any:
        rate, middle = arguments
        # In this form of expit(rate · (z − middle)) − expit(−rate · middle), nothing cancels.
        rising = special.expit(rate * (z - middle))
        return rising * -np.expm1(-rate * z) * special.expit(rate * middle)

    def slope(self, z: Floats, height: Floats, *arguments: Floats) -> Any:
        rate, middle = arguments
        return rate * special.expit(rate * (z - middle)) * special.expit(rate * (middle - z))

    def curvature(self, z: Floats, height: Floats, slope: Floats, *arguments: Floats) -> Any:
        rate, middle = arguments
        return rate * slope * np.tanh(rate * (middle - z) / 2)

    def bend(self, *arguments: Floats) -> Any:
        return np.maximum(arguments[1], 0)

    def past_the_touch(self, *arguments: Floats) -> Any:
        return 2 * np.maximum(arguments[1], 0)  # by its symmetry about the middle


class _Power(Family):
    curve = Power
    parameters = ("power",)

    def height(self, z: Floats, *arguments: Floats) -> Any:
        return z.copy() if (arguments[0] == 1).all() else z ** arguments[0]

    def slope(self, z: Floats, height: Floats, *arguments: Floats) -> Any:
        return arguments[0] * height / z

    def curvature(self, z: Floats, height: Floats, slope: Floats, *arguments: Floats) -> Any:
        return (arguments[0] - 1) * slope / z

    def bend(self, *arguments: Floats) -> Any:
        return np.where(arguments[0] > 1, np.inf, 0.0)

    def past_the_touch(self, *arguments: Floats) -> Any:
        return self.bend(*arguments)

    def is_steep(self, *arguments: Floats) -> Any:
        return arguments[0] < 1


class _Logarithm(Family):
    curve = Logarithm
    parameters = ()

    def height(self, z: Floats, *arguments: Floats) -> Any:
        return np.log1p(z)

    def slope(self, z: Floats, height: Floats, *arguments: Floats) -> Any:
        return 1 / (1 + z)

    def curvature(self, z: Floats, height: Floats, slope: Floats, *arguments: Floats) -> Any:
        return -slope * slope


class _Frequency(Family):
    parameters = ("k",)

    @staticmethod
    def curve(k: float) -> Curve:
        return Frequency(int(k))

    def height(self, z: Floats, *arguments: Floats) -> Any:
        return special.gammainc(arguments[0], z)

    def slope(self, z: Floats, height: Floats, *arguments: Floats) -> Any:
        (k,) = arguments
        return np.exp((k - 1) * np.log(z) - z - special.gammaln(k))

    def curvature(self, z: Floats, height: Floats, slope: Floats, *arguments: Floats) -> Any:
        return slope * ((arguments[0] - 1) / z - 1)

    def bend(self, *arguments: Floats) -> Any:
        return arguments[0] - 1

    def past_the_touch(self, *arguments: Floats) -> Any:
        return 2 * (arguments[0] - 1)


FAMILIES: dict[str, Family] = {
    "hill": _Hill(),
    "tanh": _Tanh(),
    "sigmoid": _Sigmoid(),
    "power": _Power(),
    "logarithm": _Logarithm(),
    "frequency": _Frequency(),
}


class SomeCurves(NamedTuple):
    """Those of some lines of one family. Exposures are these lines × periods × draws."""

    family: Family
    arguments: list[Floats]  # each is lines × 1 × draws

    def height(self, z: Floats) -> Floats:
        heights: Floats = self.family.height(z, *self.arguments)
        return heights

    def slope(self, z: Floats, height: Floats) -> Floats:
        slopes: Floats = self.family.slope(z, height, *self.arguments)
        return slopes

    def curvature(self, z: Floats) -> Floats:
        height = self.height(z)
        slope = self.slope(z, height)
        curvatures: Floats = self.family.curvature(z, height, slope, *self.arguments)
        return curvatures

    @property
    def bend(self) -> Floats:
        return np.asarray(self.family.bend(*self.arguments), np.float64)

    @property
    def past_the_touch(self) -> Floats:
        return np.asarray(self.family.past_the_touch(*self.arguments), np.float64)

    @property
    def is_steep(self) -> Any:
        return self.family.is_steep(*self.arguments)


@dataclass(frozen=True, eq=False)
class LineCurves(Stored):
    """`families` names each line's kind of curve. Each of its `arguments` is draws × lines."""

    families: list[str]
    arguments: list[Floats]

    def _arguments_of(self, family: Family) -> list[Floats]:
        return self.arguments[: len(family.parameters)]

    def curve(self, draw: int, line: int) -> Curve:
        family = FAMILIES[self.families[line]]
        return family.curve(*(float(array[draw, line]) for array in self._arguments_of(family)))

    def among(self, draws: Ints) -> LineCurves:
        return LineCurves(self.families, [array[draws] for array in self.arguments])

    def of_lines(self, lines: slice) -> SomeCurves:
        """These lines must be of one family."""
        family = FAMILIES[self.families[lines.start]]
        arguments = [array[:, lines].T[:, None].copy() for array in self._arguments_of(family)]
        return SomeCurves(family, arguments)
