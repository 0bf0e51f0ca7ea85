"""An outer approximation for whole units: a column for each target, held down by lifted cuts.

Every cut lies above its target's reach at every whole plan (see `cuts/lifted.py`). Each change that
is made for the solver's sake raises a cut, leaves it out, or alters it only where the column's own
limit of 1 holds anyway. So the rows are a relaxation, however few of them there are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Floats, Ints, owners
from ..cuts.by_target import target_cuts
from ..influence import building, valuing
from ..influence import form as forms
from ..influence.twins import distinct_targets
from ..limits.feasible_set import FeasibleSet
from ..limits.segments import fill_of
from ..master.scenarios import Scenarios
from ..master.with_functions import FunctionScenarios
from ..programs.program import Program
from .level_columns import Levels

# Rows are written at this size, well above the solver's absolute tolerances.
ROW_SIZE = 100.0
# Smaller terms move into the constant, at their greatest value, before the solver can drop them.
_NEGLIGIBLE = 1e-11
# HiGHS returns false bounds on integer columns with hundreds of thousands of units. Above this
# many, a column is a continuous share of its range, which can only loosen the bound.
WIDE = 20_000
# A cut with a larger coefficient than this is left out, since a solver cannot hold it accurately.
_STEEPEST = 1e7
# A new cut must be this share below the old ones, or it is the same but for rounding.
_LEAST_PROGRESS = 1e-9


class _HeldCuts(NamedTuple):
    """reach[targets] ≤ constant + matrix @ the levels' columns."""

    matrix: sp.csr_array
    constant: Floats
    targets: Ints


class TargetRows:
    """Each scenario's value is at most (base + shares @ reach) · ceiling. `columns` are the
    program's own for the `levels`, and count in `unit`s.

    Nothing above the ceiling matters, so each target is capped at it. That keeps the coefficients
    near 1 or below, however far apart the weights are. A tail's mean allows no such cap. A `reach`
    of 1 stands for its target's chance at the cap, and a user's function is one more target.

    `smallest` is the least positive term so far, as a share of the ceiling.
    """

    def __init__(
        self,
        program: Program,
        columns: Ints,
        levels: Levels,
        scenarios: Scenarios,
        feasible: FeasibleSet,
        ceiling: float,
        unit: Floats,
    ) -> None:
        self._program = program
        self._columns = columns
        self._levels = levels
        self._unit = unit
        self._scenarios = scenarios
        self._feasible = feasible
        self._tops = levels.point(feasible.upper)
        self._held: list[_HeldCuts] = []

        self._form, weights = _shared_targets(scenarios.form, feasible, ceiling)
        least_weight = np.full(weights.shape[1], np.inf)
        np.minimum.at(least_weight, weights.indices, weights.data)
        most_chance = valuing.reached(self._form, valuing.exposures(self._form, feasible.upper))
        if scenarios.tail:
            self._caps = most_chance
            tops = [max(function(feasible.upper), ceiling) for function in scenarios.functions]
            self._function_caps = np.array(tops)
        else:
            self._caps = np.minimum(most_chance, ceiling / least_weight)
            self._function_caps = np.full(len(scenarios.functions), ceiling)
        # The least that a reach of 1 is worth in any scenario that has the target.
        self._worth = np.append(self._caps * least_weight, self._function_caps) / ceiling

        capped = sp.block_diag([weights * self._caps, np.diag(self._function_caps)], "csr")
        shares = sp.csr_array(capped / ceiling)
        base = np.append(scenarios.form.base, np.zeros(len(scenarios.functions))) / ceiling
        self.smallest = 0.0 if scenarios.tail else float(base[base > 0].min(initial=math.inf))
        self.reach = program.add_columns(len(self._worth), 0, 1)
        self.shares, self.base = _without_tiny_terms(shares, base, np.ones(len(self._worth)))

    def cut_at(self, x: Floats, fill: Floats | None = None) -> int:
        """Add the cuts that are lowest at a plan, or at a fractional point with its `fill`,
        wherever they are below those already there. Returns their number."""
        matrix, constant = self._cuts(x, fill)
        self._note_smallest(matrix, constant)
        matrix, constant = _without_tiny_terms(matrix, constant, self._tops)

        point = self._levels.point(x, fill)
        height = constant + matrix @ point
        is_wanted = height < self._lowest_at(point)[: len(height)] * (1 - _LEAST_PROGRESS)
        in_units = sp.csr_array(matrix @ sp.diags(self._unit))
        if len(height):
            is_wanted &= in_units.max(axis=1).toarray().ravel() <= _STEEPEST
        targets = np.flatnonzero(is_wanted)

        self._held.append(_HeldCuts(matrix[targets], constant[targets], targets))
        self._program.add_rows(
            (in_units[targets] * ROW_SIZE, self._columns),
            (-ROW_SIZE, self.reach[targets]),
            lower=-constant[targets] * ROW_SIZE,
        )
        return len(targets)

    def _cuts(self, x: Floats, fill: Floats | None) -> tuple[sp.csr_array, Floats]:
        """The slopes and the constant of a cut for each target, as shares of its cap. Functions
        have cuts only at whole plans."""
        scenarios = self._scenarios
        segments = self._levels.segments
        point_fill = fill_of(segments, x) if fill is None else fill
        terms = target_cuts(self._form, segments, x, point_fill, True)
        matrix = self._levels.matrix(terms)
        matrix.data /= self._caps[owners(matrix.indptr)]
        constant = terms.constant / self._caps
        if isinstance(scenarios, FunctionScenarios) and fill is None:
            cuts = scenarios.function_cuts(self._feasible, segments, x)
            slopes = np.hstack([np.zeros((len(cuts.constant), len(x))), cuts.slopes])
            slopes /= self._function_caps[:, None]
            matrix = sp.csr_array(sp.vstack([matrix, sp.csr_array(slopes)]))
            constant = np.append(constant, np.maximum(cuts.constant, 0) / self._function_caps)
        # Plans are whole and a reach is at most 1, so no slope need be more than that.
        matrix.data = np.minimum(matrix.data, 1.0)
        return matrix, constant

    def _note_smallest(self, matrix: sp.csr_array, constant: Floats) -> None:
        worth = self._worth[: len(constant)]
        terms = np.append(matrix.data * worth[owners(matrix.indptr)], constant * worth)
        self.smallest = float(terms[terms > 0].min(initial=self.smallest))

    def _lowest_at(self, point: Floats) -> Floats:
        """The most that the cuts so far allow each reach at this point."""
        lowest = np.ones(len(self._worth))
        for held in self._held:
            height = held.constant + held.matrix @ point
            lowest[held.targets] = np.minimum(lowest[held.targets], height)
        return lowest


def _shared_targets(
    form: forms.Form, feasible: FeasibleSet, ceiling: float
) -> tuple[forms.Form, sp.csr_array]:
    """The distinct targets that some plan reaches, and their weights by scenario.

    Scenarios share a target with the same edges, unless the ceiling caps it differently in them.
    """
    most = valuing.reached(form, valuing.exposures(form, feasible.upper))
    usable_groups = form.groups[feasible.upper[form.groups[:, forms.SOURCE]] > 0]
    reachable = building.indexed(
        len(feasible.cost),
        usable_groups,
        form.target,
        form.data,
        np.where(most > 0, form.weight, 0.0),
        form.target_start,
        form.base,
    )
    decades_above_the_ceiling = np.floor(np.log10(np.maximum(most / ceiling, 0.5)))
    return distinct_targets(reachable, decades_above_the_ceiling)


def _without_tiny_terms(
    matrix: sp.csr_array, constant: Floats, tops: Floats
) -> tuple[sp.csr_array, Floats]:
    """Move negligible terms into the constant, at the columns' `tops`. Changes the matrix."""
    is_tiny = matrix.data < _NEGLIGIBLE
    greatest_values = np.where(is_tiny, matrix.data, 0.0) * tops[matrix.indices]
    moved = np.bincount(owners(matrix.indptr), greatest_values, len(constant))
    matrix.data[is_tiny] = 0
    matrix.eliminate_zeros()
    return matrix, constant + moved
