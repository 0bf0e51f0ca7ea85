"""The shipped curves. A smooth one is a class here with a `_formula`, and needs nothing else.

>>> import numpy as np, rba_model as rba
>>> shapes = [rba.curves.Hill(1, 4), rba.curves.Tanh(1), rba.curves.Points([1, 2], [1, 3])]
>>> model = rba.Response(np.eye(3), shapes)
>>> [round(rba.Problem(model, 2, integer=whole).solve().value, 6) for whole in (True, False)]
[3.0, 3.0]
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...base.checks import amount, count, floats, in_range
from ...base.gamma import log_gamma
from ...base.jit import helper, kernel, subroutine
from ...errors import InputError
from ...storage import Frozen, Stored
from .shapes import (
    AT_LEAST,
    FLOOR,
    KIND,
    POWER,
    SIGN,
    SIZE,
    START,
    STEP_TOLERANCE,
    Shape,
    Shapes,
    check_shape,
    packed,
    piece_at,
    through,
)

# These keep the formulas from overflowing: Hill's odds, the argument of a cosh that is then
# squared, and the argument of an exp.
_MOST_ODDS = 1e300
_MOST_COSH_ARGUMENT = 300.0
_MOST_EXPONENT = 700.0
# A series ends once a term is below this share of the sum, which it can then no longer change.
_NEGLIGIBLE_TERM = 1e-17


class Curve:
    """The base of all curves. Subclass it to declare your own.

    `__call__` takes an array of exposures and returns as many finite numbers, at least 0, that
    never fall as exposure grows. That is checked wherever the curve is tried.

    Attributes
    ----------
    concave : bool
        Set it to True if the curve is concave, which makes solving far quicker.

    Examples
    --------
    >>> import numpy as np, rba_model as rba
    >>> class Log(Curve):
    ...     concave = True
    ...     def __call__(self, z):
    ...         return np.log1p(z)
    >>> rba.Problem(rba.Response(np.eye(2), Log()), budget=4).solve().allocation.tolist()
    [2, 2]
    """

    concave: bool = False

    def __call__(self, z: Any) -> Any:
        raise InputError(f"{type(self).__name__} must define __call__(self, z).")


class Shipped(Curve, Stored):
    """A curve that kernels can compute.

    A smooth one has a static `_formula(size, power, z)`, which gives the height and the slope at
    the exposure z from its shape's size and power. That is compiled into kernels, so it may use
    only numbers and `math`.
    """

    def _shape(self) -> Shape:
        raise NotImplementedError

    def _kind(self) -> int:
        return next(_KINDS[base] for base in type(self).__mro__ if base in _KINDS)

    @cached_property
    def _kept_shape(self) -> Shape:
        """For the many curves that are made from this one."""
        return self._shape()

    def __call__(self, z: Any) -> Any:
        """The curve's height at each exposure."""
        exposures = floats(z, "z")
        shape = self._shape()
        shapes = packed([shape.with_dips or shape], np.zeros(exposures.size, np.int64))
        heights = tabulated_heights(shapes, exposures.ravel()).reshape(exposures.shape)
        heights[np.isnan(exposures)] = np.nan
        return heights[()]  # a number for a number, and an array for an array

    @property
    def concave(self) -> bool:  # type: ignore[override]
        """Whether each further exposure adds no more than the one before."""
        return not self._shape().bend


@dataclass(frozen=True)
class Hill(Shipped):
    """z^slope / (z^slope + half^slope), as Meridian and Robyn fit it.

    Parameters
    ----------
    half : float
        The exposure that gives half of the most.
    slope : float
        Above 1, the curve is S-shaped.

    Examples
    --------
    >>> float(Hill(10, slope=2)(20))
    0.8
    """

    half: float
    slope: float = 1

    def __post_init__(self) -> None:
        amount(self.half, "Hill's half", positive=True)
        amount(self.slope, "Hill's slope", positive=True)

    def _shape(self) -> Shape:
        half = float(self.half)
        slope = float(self.slope)
        bend = half * ((slope - 1) / (slope + 1)) ** (1 / slope) if slope > 1 else 0.0
        return Shape(self._kind(), half, slope, bend)

    @staticmethod
    def _formula(size: float, power: float, z: float) -> tuple[float, float]:
        if z <= 0:
            if power > 1:
                return 0.0, 0.0
            if power == 1:
                return 0.0, 1 / size
            return 0.0, math.inf
        odds = z / size if power == 1 else (z / size) ** power
        odds = min(odds, _MOST_ODDS)
        height = odds / (1 + odds)
        return height, power / z * height / (1 + odds)


@dataclass(frozen=True)
class Tanh(Shipped):
    """tanh(rate · z).

    Parameters
    ----------
    rate : float
        The slope at 0; λ / 2 for PyMC-Marketing's logistic saturation.

    Examples
    --------
    >>> round(float(Tanh(0.5)(2)), 4)
    0.7616
    """

    rate: float

    def __post_init__(self) -> None:
        amount(self.rate, "Tanh's rate", positive=True)

    def _shape(self) -> Shape:
        return Shape(self._kind(), 1 / float(self.rate))

    @staticmethod
    def _formula(size: float, power: float, z: float) -> tuple[float, float]:
        cosh = math.cosh(min(z / size, _MOST_COSH_ARGUMENT))
        return math.tanh(z / size), 1 / (size * cosh * cosh)


@dataclass(frozen=True)
class AtLeast(Shipped):
    """1 if z ≥ k, and else 0: covered k times.

    Parameters
    ----------
    k : float
        The exposure that is needed.

    Examples
    --------
    >>> AtLeast(2)([1, 2]).tolist()
    [0.0, 1.0]
    """

    k: float

    def __post_init__(self) -> None:
        amount(self.k, "AtLeast's k", positive=True)

    def _shape(self) -> Shape:
        return Shape(AT_LEAST, size=float(self.k), bend=float(self.k))


@dataclass(frozen=True)
class Frequency(Shipped):
    """The chance that a Poisson count of mean z is at least k: effective reach.

    Parameters
    ----------
    k : int
        The contacts that are needed. 1 gives `Bipartite`'s curve; more, an S-shape.

    Examples
    --------
    >>> round(float(Frequency(2)(1)), 4)
    0.2642
    """

    k: int

    def __post_init__(self) -> None:
        count(self.k, "Frequency's k")

    def _shape(self) -> Shape:
        return Shape(self._kind(), size=float(self.k), bend=self.k - 1.0)

    @staticmethod
    def _formula(size: float, power: float, z: float) -> tuple[float, float]:
        """For a Poisson count N of mean z, the height is P(N ≥ k) and the slope is P(N = k − 1).

        The tail that lies away from the mean is summed, from its largest term outwards.
        """
        k = size
        z = max(z, 0.0)
        if k == 1:
            return -math.expm1(-z), math.exp(-z)
        slope = math.exp((k - 1) * math.log(z) - z - log_gamma(k)) if z > 0 else 0.0
        term = slope  # P(N = contacts)
        contacts = k - 1
        tail = 0.0
        if z >= k:
            while term > _NEGLIGIBLE_TERM * tail:
                tail += term
                term *= contacts / z
                contacts -= 1
            return 1 - tail, slope
        while term > _NEGLIGIBLE_TERM * tail:
            contacts += 1
            term *= z / contacts
            tail += term
        return tail, slope


@dataclass(frozen=True)
class Power(Shipped):
    """z^power.

    Parameters
    ----------
    power : float
        Above 0. Up to 1, the curve is concave.

    Examples
    --------
    >>> float(Power(0.5)(9))
    3.0
    """

    power: float

    def __post_init__(self) -> None:
        amount(self.power, "Power's power", positive=True)

    def _shape(self) -> Shape:
        bend = math.inf if self.power > 1 else 0
        return Shape(self._kind(), size=1.0, power=self.power, bend=bend, top=math.inf)

    @staticmethod
    def _formula(size: float, power: float, z: float) -> tuple[float, float]:
        if z <= 0:
            if power > 1:
                return 0.0, 0.0
            if power == 1:
                return 0.0, 1.0
            return 0.0, math.inf
        height = z if power == 1 else z**power
        return height, power * height / z


@dataclass(frozen=True)
class Logarithm(Shipped):
    """log(1 + z).

    Examples
    --------
    >>> round(float(Logarithm()(1)), 4)
    0.6931
    """

    def _shape(self) -> Shape:
        return Shape(self._kind(), 1.0, top=math.inf)

    @staticmethod
    def _formula(size: float, power: float, z: float) -> tuple[float, float]:
        return math.log1p(z), 1 / (1 + z)


@dataclass(frozen=True)
class Sigmoid(Shipped):
    """1 / (1 + exp(rate · (middle − z))), less its value at 0.

    Parameters
    ----------
    rate : float
        How sharply it rises; above 0.
    middle : float
        Where it is steepest. Above 0, the curve is S-shaped.

    Examples
    --------
    >>> round(float(Sigmoid(1, middle=2)(2)), 4)
    0.3808
    """

    rate: float
    middle: float

    def __post_init__(self) -> None:
        amount(self.rate, "Sigmoid's rate", positive=True)
        amount(np.abs(floats(self.middle, "Sigmoid's middle"))[()], "Sigmoid's middle")

    def _shape(self) -> Shape:
        power = self.rate * self.middle
        return Shape(self._kind(), size=1 / self.rate, power=power, bend=max(self.middle, 0.0))

    @staticmethod
    def _formula(size: float, power: float, z: float) -> tuple[float, float]:
        """With u = z / size − power, the height is expit(u) − expit(−power).

        It is computed as expit(u) · (1 − exp(−z / size)) · expit(power), in which nothing cancels.
        """
        expit = 1 / (1 + math.exp(min(power - z / size, _MOST_EXPONENT)))
        height = expit * -math.expm1(-z / size) / (1 + math.exp(min(-power, _MOST_EXPONENT)))
        slope = expit / (1 + math.exp(min(z / size - power, _MOST_EXPONENT))) / size
        return height, slope


class Points(Shipped, Frozen):
    """Straight between the points, from (0, 0) unless x starts at 0, and level after the last.

    Parameters
    ----------
    x, y : sequences of numbers
        The exposures, and the responses there. The responses may never fall.

    Examples
    --------
    >>> Points([10, 20], [5, 6])([5, 15, 99]).tolist()
    [2.5, 5.5, 6.0]
    """

    def __init__(self, x: Any, y: Any) -> None:
        x = floats(x, "Points' x")
        y = floats(y, "Points' y")
        if x.ndim != 1 or x.shape != y.shape or not x.size:
            raise InputError(f"Points needs as many x as y, not shapes {x.shape} and {y.shape}.")
        in_range(x, "Points' x", lambda i: f"point {i + 1}")
        in_range(np.abs(y), "Points' y", lambda i: f"point {i + 1}")
        if not (np.diff(x) > 0).all():  # sort the points, and drop any that come twice
            x, y = np.unique(np.column_stack([x, y]), axis=0).T
        clashes = np.flatnonzero(np.diff(x) == 0)
        if clashes.size:
            i = clashes[0]
            raise InputError(f"The curve has two responses at {x[i]:g}: {y[i]:g} and {y[i + 1]:g}.")
        if x[0] > 0:
            x = np.append(0.0, x)
            y = np.append(0.0, y)
        self._x = x.copy()
        self._y = self._checked(x, y.copy())

    @staticmethod
    def _checked(x: Floats, y: Floats) -> Floats:
        in_range(y, "Points' y", lambda i: f"the point at {x[i]:g}")
        check_shape("The curve", x, y, concave=False)
        return np.maximum.accumulate(y)

    @property
    def x(self) -> Floats:
        """The exposures, from 0."""
        return np.array(self._x)

    @property
    def y(self) -> Floats:
        """The responses."""
        return self._y.copy()

    def _shape(self) -> Shape:
        return through(self._x, self._y)

    def __repr__(self) -> str:
        return f"<Points: {len(self._x)} up to ({self._x[-1]:g}, {self._y[-1]:g})>"


class FallingPoints(Points):
    """Exported points, which may dip or lie below 0. Plans are valued on them as they are."""

    @staticmethod
    def _checked(x: Floats, y: Floats) -> Floats:
        return y


def exported_points(x: Floats, y: Floats) -> Points:
    """`FallingPoints` if these points dip or lie below 0, and otherwise plain `Points`."""
    points = FallingPoints(x, y)
    if points._shape().with_dips:
        return points
    return Points(points.x, points.y)


# The curves with a formula. Each one's place here is its kind.
_SMOOTH: list[Any] = [curve for curve in Shipped.__subclasses__() if "_formula" in vars(curve)]
_KINDS = {curve: kind for kind, curve in enumerate(_SMOOTH)}


def _formulas_from(first: int) -> Callable[[float, float, float, float], tuple[float, float]]:
    """The formulas from this kind on, as one function of (kind, size, power, z).

    A kernel cannot look a function up in a list, so this builds a chain of tests on the kind.
    """
    formula: Callable[[float, float, float], tuple[float, float]] = helper(_SMOOTH[first]._formula)
    if first == len(_SMOOTH) - 1:
        return helper(lambda kind, size, power, z: formula(size, power, z))
    later_formulas = _formulas_from(first + 1)

    @helper
    def this_or_later(kind: float, size: float, power: float, z: float) -> tuple[float, float]:
        if kind == first:
            return formula(size, power, z)
        return later_formulas(kind, size, power, z)

    return this_or_later


_formula = _formulas_from(0)


@subroutine
def height_and_slope(shapes: Shapes, curve: int, z: float) -> tuple[float, float]:
    """`curve` is a row of `shapes.table`. At a kink, the slope is the one to the right of z."""
    kind = shapes.table[curve, KIND]
    size = shapes.table[curve, SIZE]
    if kind >= 0:
        power = shapes.table[curve, POWER]
        height, slope = _formula(kind, size, power, z + shapes.table[curve, START])
        gained = max(height - shapes.table[curve, FLOOR], 0.0)
        if z <= 0:  # exactly, however the floor was rounded
            gained = 0.0
        sign = shapes.table[curve, SIGN]
        return sign * gained, sign * slope
    if kind == AT_LEAST:
        if z >= size * (1 - STEP_TOLERANCE):
            return 1.0, 0.0
        return 0.0, 0.0
    last = shapes.start[curve + 1] - 1
    i = piece_at(shapes.x, shapes.start[curve], last, z)
    if i == last:
        return shapes.y[i], 0.0
    slope = (shapes.y[i + 1] - shapes.y[i]) / (shapes.x[i + 1] - shapes.x[i])
    return shapes.y[i] + slope * (z - shapes.x[i]), slope


@kernel
def tabulated_heights(shapes: Shapes, z: Floats) -> Floats:
    """Each target's height, where z and `shapes.of` have one entry for each target."""
    heights = np.empty(len(z))
    for target in range(len(z)):
        heights[target] = height_and_slope(shapes, shapes.of[target], z[target])[0]
    return heights
