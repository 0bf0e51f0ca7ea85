"""Someone else's model, as a program in which some columns stand for robust terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Flags, Floats, Ints
from ..core.programs import highs
from ..core.programs.program import Answer, Program, variant
from ..errors import InfeasibleError, UnsupportedError
from ..sets.base import Influence
from .limits import crossed, implied_limits, rounded_inwards
from .scaling import Coordinates, Scaling, magnitudes_of, sample_points
from .tolerance import broken, leeway

# A row with a term, or with whole numbers alone, may be missed only by the rounding of its sum.
_TERM_ROUNDING = 1e-11
_WHOLE_ROUNDING = 1e-14
# The most equalities through which a column is found to follow a source's units.
_LONGEST_CHAIN = 8
# A constraint that is not linear is solved less exactly than a row, by about this factor.
_CURVED_LEEWAY = 5.0


class Placement(NamedTuple):
    """A term's place in the host: a column for each source's units, and one for its value."""

    name: str
    influence: Influence
    objective: Any
    options: dict[str, Any]
    units: Ints
    value: int
    relative_to: Floats | None = None


class Rest(Protocol):
    """The part of a host that is not linear."""

    # The columns that it has.
    columns: Ints
    # The column that stands for the part of the objective that is not linear, if there is one.
    objective_column: int | None
    # Why its solver's optimum is no bound, if it is none.
    caveat: str | None

    def hints(self, magnitudes: Floats) -> Program:
        """Rows that tell how large its columns are, given some magnitudes and 0 for the rest: each
        linear argument of a function, and each constraint's linear part with the size of its
        other part as a limit."""

    def objective(self, z: Floats) -> float:
        """The true value of `objective_column`; NaN where it has none."""

    def violations(self, z: Floats) -> Floats:
        """For each constraint, a number that is above 0 if z breaks it."""

    def solve(
        self, program: Program, coordinates: Coordinates, gap: float, seconds: float
    ) -> Answer:
        """The program, which is in these coordinates, together with this part."""


class Host:
    """Maximise `program.objective @ z + offset`. Each column of units has one equality that says
    what it is in the host's own columns. `lower` and `upper` hold at every feasible point."""

    def __init__(
        self,
        program: Program,
        placements: list[Placement],
        offset: float = 0.0,
        rest: Rest | None = None,
        names: Sequence[str] = (),
    ) -> None:
        self.program = program
        self.placements = placements
        self.offset = offset
        self.rest = rest
        self.names = names  # of the first columns
        program.rows.eliminate_zeros()
        no_columns = np.zeros(0, np.int64)
        self.units = np.unique(
            np.concatenate([no_columns, *(placement.units for placement in placements)])
        )
        self.values = np.array([placement.value for placement in placements], np.int64)
        by_column = program.rows.tocsc()
        # For each column of units, the equality that defines it, which is its first row.
        self._defining = by_column.indices[by_column.indptr[self.units]]
        self._on_terms = program.rows[:, self.values].toarray()  # rows × terms
        self._check_directions()
        self._settle_declared_limits()
        self.lower, self.upper = implied_limits(program)
        self.integers: Flags = program.whole & (self.lower < self.upper)

    def _check_directions(self) -> None:
        """A solver would make a term that is better when lower as low as it liked."""
        program = self.program
        capped = (self._on_terms > 0) & np.isfinite(program.row_upper)[:, None]
        capped |= (self._on_terms < 0) & np.isfinite(program.row_lower)[:, None]
        for placement, is_capped in zip(self.placements, capped.any(axis=0)):
            if program.objective[placement.value] < 0 or is_capped:
                how = "limited from above, or set equal to something" if is_capped else "minimised"
                raise UnsupportedError(
                    f"The term {placement.name} is {how}. A worst case can only be rewarded, or "
                    "bounded from below; to give it a name, write variable <= term."
                )

    def _settle_declared_limits(self) -> None:
        """Make the integers' limits whole, and refuse limits that leave a column no value."""
        program = self.program
        lower, upper = rounded_inwards(program.lower, program.upper, program.whole)
        empty = np.flatnonzero(crossed(lower, upper))
        if len(empty):
            column = int(empty[0])
            name = self.names[column] if column < len(self.names) else "a variable"
            kind = "whole number" if program.whole[column] else "number"
            raise InfeasibleError(
                f"No point meets the model's own constraints: {name} must be a {kind} of at least "
                f"{program.lower[column]:.10g} and at most {program.upper[column]:.10g}."
            )
        program.lower = np.minimum(lower, upper)
        program.upper = upper

    @cached_property
    def tied(self) -> Flags:
        """The columns that are fixed once all units are."""
        tied = np.zeros(len(self.lower), bool)
        for placement in self.placements:
            tied[self.followers(placement).tocoo().row] = True
        return tied

    @cached_property
    def _other_columns(self) -> Flags:
        """The columns that can still move once all units and values are fixed."""
        others: Flags = ~self.tied & (self.lower < self.upper)
        others[self.values] = False
        return others

    @property
    def has_other_columns(self) -> bool:
        return bool(self._other_columns.any())

    @property
    def has_other_integers(self) -> bool:
        return bool((self._other_columns & self.program.whole).any())

    def rows_with_terms(self) -> Ints:
        """The rows in which some term's value stands."""
        return np.flatnonzero(np.diff(self.program.rows[:, self.values].indptr))

    def is_constrained(self, place: int) -> bool:
        """Whether this term is in some constraint, or in a function."""
        if self.rest is not None and self.values[place] in self.rest.columns:
            return True
        return bool(self._on_terms[:, place].any())

    def is_only_floored(self, place: int) -> bool:
        """Whether this term is neither rewarded nor in a row with other columns."""
        rows = self.program.rows[self._on_terms[:, place] != 0]
        return not self.program.objective[self.values[place]] and rows.nnz == rows.shape[0]

    def whole_units(self, placement: Placement) -> Flags:
        """The sources whose units are whole wherever the host's own integer columns are."""
        program = self.program
        rows = self._defining[np.searchsorted(self.units, placement.units)]
        entries = program.rows[rows].tocoo()
        is_unit = entries.col == placement.units[entries.row]
        on_unit = np.zeros(len(rows))
        on_unit[entries.row[is_unit]] = entries.data[is_unit]
        # Each equality reads units = constant − Σ step · integer. A fixed column is one step.
        fixed = program.lower == program.upper
        least_move = np.where(fixed[entries.col], program.lower[entries.col], 1)
        steps = entries.data / on_unit[entries.row] * least_move
        is_continuous = ~(program.whole | fixed)[entries.col]
        adds_fractions = ~is_unit & ((steps % 1 != 0) | is_continuous)
        has_whole_steps = np.bincount(entries.row, adds_fractions, len(rows)) == 0
        has_whole_constant = program.row_upper[rows] / on_unit % 1 == 0
        whole: Flags = has_whole_steps & has_whole_constant
        return whole

    def followers(self, placement: Placement) -> sp.csr_array:
        """Columns × sources: how each column moves with a source's units, where equalities with
        two entries tie it to them."""
        program = self.program
        is_pair = (program.row_lower == program.row_upper) & (np.diff(program.rows.indptr) == 2)
        pairs = program.rows[is_pair]
        left, right = pairs.indices.reshape(-1, 2).T
        ratio = -pairs.data[::2] / pairs.data[1::2]  # how right moves with left
        # Each column's source, or -1, and its rate spread from the units, along one pair at a time.
        source = np.full(len(program.lower), -1)
        source[placement.units] = np.arange(len(placement.units))
        rate = np.zeros(len(program.lower))
        rate[placement.units] = 1.0
        for _ in range(_LONGEST_CHAIN):
            for known, other, factor in ((left, right, ratio), (right, left, 1 / ratio)):
                new = (source[known] >= 0) & (source[other] < 0)
                rate[other[new]] = (rate[known] * factor)[new]
                source[other[new]] = source[known[new]]
        moving = np.flatnonzero(source >= 0)
        return sp.csr_array(
            (rate[moving], (moving, source[moving])), (len(rate), len(placement.units))
        )

    def magnitudes(self, known: Floats) -> Floats:
        """About how large each column is, given that for some; the others are NaN in `known`."""
        if self.rest is None:
            return magnitudes_of(self.program, self.lower, self.upper, known)
        column = self.rest.objective_column
        if column is None:
            return magnitudes_of(self.program, self.lower, self.upper, known, self.rest.hints)
        # The size of the objective's column follows from those of the others, so it comes last.
        known = known.copy()
        known[column] = 0.0
        magnitudes = magnitudes_of(self.program, self.lower, self.upper, known, self.rest.hints)
        points = np.clip(sample_points(magnitudes), self.lower, self.upper)
        sizes = np.abs([self.rest.objective(z) for z in points])
        largest = sizes[np.isfinite(sizes)].max(initial=0.0)
        magnitudes[column] = largest if largest > 0 else 1.0
        return magnitudes

    @cached_property
    def _own_magnitudes(self) -> Floats:
        """Before anything is known of the terms."""
        return self.magnitudes(np.full(len(self.lower), np.nan))

    def _solved_alone(self, objective: Floats, whole: Flags, **options: Any) -> float:
        """A bound on this objective under the host's linear rows, with the terms left free."""
        program = variant(self.program, objective=objective, whole=whole)
        size = float(np.abs(objective) @ self._own_magnitudes)
        if size == 0:
            size = 1.0
        fixed = program.lower == program.upper
        scaling = Scaling(self._own_magnitudes, fixed, len(program.row_lower), objective, size)
        scaled = scaling.applied(program)
        bound = highs.solve_now(scaled.program, **options).bound
        return math.inf if bound is None else bound / scaled.factor + scaled.constant

    def most_of(self, sign: float, columns: Ints) -> float:
        """The most that these columns, times the sign, sum to in the linear relaxation."""
        objective = np.zeros(len(self.lower))
        objective[columns] = sign
        relaxed = np.zeros(len(self.lower), bool)
        return self._solved_alone(objective, relaxed, needed=True, presolve="off")

    def most_units(self, placement: Placement) -> float:
        return self.most_of(1.0, placement.units)

    def own_rows_conflict(self) -> bool:
        """Whether there is no point, whatever the terms are worth."""
        return self._solved_alone(np.zeros(len(self.lower)), self.program.whole) == -math.inf

    def cleaned(self, columns: Floats, whole: bool) -> Floats:
        """A solver's point without its tolerances, and with the units that then follow."""
        program = self.program
        z = np.clip(columns[: len(program.lower)], program.lower, program.upper)
        if whole:
            z = self._within_indicator_rows(np.where(program.whole, np.rint(z), z))
        z[self.units] = 0.0
        defining = program.rows[self._defining]
        on_units = defining[:, self.units].diagonal()
        units = (program.row_upper[self._defining] - defining @ z) / on_units
        z[self.units] = np.maximum(units, 0.0)
        return z + 0.0  # with no negative zeros

    @cached_property
    def _indicator_entries(self) -> sp.coo_array:
        """The entries that are the only continuous ones in their rows, as x is in x ≤ M · y."""
        continuous = ~self.program.whole
        entries = sp.csr_array(self.program.rows @ sp.diags(continuous.astype(np.float64)))
        entries.eliminate_zeros()
        is_indicator_row = (np.diff(entries.indptr) == 1) & ~self._on_terms.any(axis=1)
        lone_entries = sp.coo_array(sp.diags(is_indicator_row.astype(np.float64)) @ entries)
        lone_entries.eliminate_zeros()
        return lone_entries

    def _within_indicator_rows(self, z: Floats) -> Floats:
        """Once the integers are rounded, such a row is a limit on its continuous column."""
        program = self.program
        entries = self._indicator_entries
        of_integers = (program.rows @ np.where(program.whole, z, 0.0))[entries.row]
        ends = np.array([program.row_lower[entries.row], program.row_upper[entries.row]])
        lowest, highest = np.sort((ends - of_integers) / entries.data, axis=0)
        np.maximum.at(z, entries.col, lowest)
        np.minimum.at(z, entries.col, highest)
        return np.clip(z, program.lower, program.upper)

    @cached_property
    def _rounding(self) -> Floats:
        """Per row, the share of its size by which it may be missed; NaN where a solver's tolerance
        must be allowed for."""
        program = self.program
        entries = program.rows.tocoo()
        fractional = (entries.data % 1 != 0) | ~program.whole[entries.col]
        is_whole = np.bincount(entries.row, fractional, len(program.row_lower)) == 0
        for limit in (program.row_lower, program.row_upper):
            is_whole &= np.floor(limit) == limit
        rounding = np.where(is_whole, _WHOLE_ROUNDING, np.nan)
        rounding[self._on_terms.any(axis=1)] = _TERM_ROUNDING
        return rounding

    def leeway(self, z: Floats, steps: Floats) -> Floats:
        """How far a solver that counts in these steps may have moved each column."""
        return leeway(z, steps, ~self.program.whole & (self.lower < self.upper))

    def completed(self, z: Floats, values: Floats, steps: Floats) -> Floats | None:
        """The point with its terms at these values; None if it then breaks a constraint."""
        z = z.copy()
        z[self.values] = values
        moves = self.leeway(z, steps)
        if self._breaks_a_row(z, moves):
            return None
        if self.rest is None:
            return z
        if broken(self.rest.violations, z, _CURVED_LEEWAY * moves).any():
            return None
        if self.rest.objective_column is not None:
            z[self.rest.objective_column] = self.rest.objective(z)
        return z if np.isfinite(z).all() else None

    def _breaks_a_row(self, z: Floats, moves: Floats) -> bool:
        """By more than rounding or, where that is allowed for, than these `moves` of z explain."""
        program = self.program
        sizes = abs(program.rows)
        by_rounding = self._rounding * (sizes @ np.abs(z))
        by_tolerance = sizes @ moves
        allowed = np.where(np.isnan(by_rounding), by_tolerance, by_rounding)
        is_relaxed = (z[program.whole] % 1).any()
        if is_relaxed:  # such a point is only one to aim by
            allowed = np.where(self._on_terms.any(axis=1), allowed, by_tolerance)
        activity = program.rows @ z
        violation = np.maximum(program.row_lower - activity, activity - program.row_upper)
        return bool((violation > allowed).any())

    def allows(self, z: Floats) -> bool:
        """A last test of a point with whole integers, which otherwise holds."""
        return True

    def objective(self, z: Floats) -> float:
        return float(self.program.objective @ z + self.offset)
