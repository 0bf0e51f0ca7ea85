"""A curve for each target, in place of 1 − exp(−z)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.arrays import Flags, Floats, Ints, starts
from ...base.work import count_work
from .own import shape_of
from .shapes import AT_LEAST, POINTS, Shape, Shapes, check_shape, own_heights, packed
from .shipped import Frequency, tabulated_heights

# A user's curve is audited at this many evenly spaced exposures.
_AUDIT_POINTS = 1025
# The work of one height, on straight pieces and by a formula.
_PIECE_WORK = 8
_FORMULA_WORK = 40


def _end_of(shape: Shape) -> float:
    if shape.kind == POINTS:
        return float(shape.x[-1])
    if shape.kind == AT_LEAST:
        return shape.size
    return np.inf


def _top_of(shape: Shape) -> float:
    if shape.user_curve:
        return np.inf
    if shape.kind == POINTS:
        return float(shape.y[-1])
    return shape.top


@dataclass(frozen=True, eq=False)
class Curves:
    """`listed` has the distinct curves, and `of` each target's place in it."""

    listed: Sequence[Shape]
    of: Ints

    @classmethod
    def joined(cls, parts: Sequence[Curves | int]) -> Curves:
        """The targets of all parts, in order. A number stands for so many with the usual curve."""
        usual = [shape_of(Frequency(1))]
        groups = [
            Curves(usual, np.zeros(part, np.int64)) if isinstance(part, int) else part
            for part in parts
        ]
        offsets = starts(np.array([len(group.listed) for group in groups]))
        of = np.concatenate([group.of + offset for group, offset in zip(groups, offsets)])
        return cls([shape for group in groups for shape in group.listed], of)

    @cached_property
    def shapes(self) -> Shapes:
        return packed(self.listed, self.of)

    @cached_property
    def user_curves(self) -> list[tuple[Shape, Ints]]:
        """Each of the user's curves, with its targets."""
        by_curve = np.argsort(self.of, kind="stable")
        offsets = starts(np.bincount(self.of, minlength=len(self.listed)))
        return [
            (shape, by_curve[offsets[curve] : offsets[curve + 1]])
            for curve, shape in enumerate(self.listed)
            if shape.user_curve
        ]

    @cached_property
    def with_dips(self) -> Curves:
        """The curves with their dips. Plans are valued on these, and bounds leave the dips out."""
        if not any(shape.with_dips for shape in self.listed):
            return self
        return Curves([shape.with_dips or shape for shape in self.listed], self.of)

    def before_dips(self, z: Floats) -> Floats:
        """Per target, the least exposure up to z at which its curve as given is highest."""
        best = z.copy()
        past_a_peak = self.with_dips.heights(z) < self.heights(z)
        for target in np.flatnonzero(past_a_peak).tolist():
            with_dips = self.listed[self.of[target]].with_dips
            assert with_dips
            reached = with_dips.x <= z[target]
            best[target] = with_dips.x[with_dips.y[reached].argmax()]
        return best

    def column(self, column: int) -> Floats:
        """A column of `Shapes.table`, per target."""
        by_target: Floats = self.shapes.table[self.of, column]
        return by_target

    @cached_property
    def concave(self) -> bool:
        return not any(shape.bend for shape in self.listed)

    @cached_property
    def piecewise(self) -> bool:
        """Whether every curve is made of straight pieces."""
        return all(shape.kind in (POINTS, AT_LEAST) for shape in self.listed)

    @property
    def work_per_height(self) -> float:
        return _PIECE_WORK if self.piecewise else _FORMULA_WORK

    @property
    def kinked(self) -> bool:
        """Whether some curve's slope may jump."""
        return any(shape.kind < 0 for shape in self.listed)

    @cached_property
    def ends(self) -> Floats:
        """Per target, the exposure past which its curve is level."""
        by_curve = np.array([_end_of(shape) for shape in self.listed])
        return by_curve[self.of]

    @cached_property
    def tops(self) -> Floats:
        """Per target, a height that its curve never passes."""
        by_curve = np.array([_top_of(shape) for shape in self.listed])
        return by_curve[self.of]

    def among(self, kept: Flags | Ints) -> Curves:
        return Curves(self.listed, self.of[kept])

    def heights(self, z: Floats) -> Floats:
        """Each target's height at its exposure. A user's curve is called, not read off a table."""
        count_work(self.work_per_height * len(z))
        heights = tabulated_heights(self.shapes, z)
        for shape, targets in self.user_curves:
            assert shape.user_curve
            heights[targets] = own_heights(shape.user_curve, z[targets])
        return heights

    def audit(self, most: Floats) -> None:
        """Try the user's curves up to the `most` exposure that a plan can give each target."""
        for shape, targets in self.user_curves:
            assert shape.user_curve
            furthest = most[targets].max(initial=0)
            if 0 < furthest < np.inf:
                z = np.linspace(0, furthest, _AUDIT_POINTS)
                name = f"The curve {type(shape.user_curve).__name__}"
                check_shape(name, z, own_heights(shape.user_curve, z), concave=not shape.bend)
