"""The worst case as rows that need no cut loop: chords under each curve, or exact cones.

The reach 1 − exp(−z) is concave, so its chords lie under it, and a column that is held under them
never claims more than a plan's true value.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Flags, Floats, Ints, owners, starts
from ...errors import UnsupportedError
from ..curves.by_target import Curves
from ..cuts.by_target import hazard_terms
from ..influence import form as forms
from ..influence import valuing
from ..influence.twins import distinct_targets
from ..limits.feasible_set import FeasibleSet
from ..master.joins import Join
from ..master.scenarios import Scenarios
from ..programs.program import Program, variant
from .curve_pieces import MOST_PIECES, add_curves
from .level_columns import Levels
from .target_rows import WIDE

# A source's usual number of whole units is counted in about this many blocks.
_BLOCKS = 2**15
# This stands in for an infinite limit, which would make NaN of a hazard of 0.
_ENDLESS = 1e200


class _Chords(NamedTuple):
    """A chord's target has reach ≤ intercept + slope · exposure."""

    target: Ints
    intercept: Floats
    slope: Floats


def _knots(tolerance: float) -> Floats:
    """Exposures whose chords stay within the share `tolerance` below 1 − exp(−z)."""
    knots = [0.0, 4 * tolerance]
    nearly_sure = -math.log(tolerance / 2)
    while knots[-1] < nearly_sure:
        # A chord over h is at most h² exp(−z) / 8 below the curve.
        knots.append(knots[-1] + math.sqrt(8 * tolerance * math.expm1(knots[-1])))
    return np.array(knots)


def _add_value(
    program: Program,
    values: tuple[sp.csr_array, Ints],
    base: Floats,
    scale: float,
    join: Join,
) -> None:
    """Make the objective at most the score of base + values, and the value `scale` times that."""
    (worst,) = program.add_columns(1, 0, np.inf)
    join.hold_down(program, worst, values, base)
    program.value[worst] = scale
    program.objective[worst] = 1.0


def units_for(scenarios: Scenarios, feasible: FeasibleSet) -> Floats:
    """Per source, how many units a program's column should count as 1. Where it takes millions to
    matter, one unit's effect is so small that a solver would drop it."""
    spans = np.minimum(feasible.upper, scenarios.horizon)
    wide = np.isfinite(spans) & (spans > WIDE)
    return np.exp2(np.floor(np.log2(np.where(wide, spans, 1.0))))


def with_own_units(program: Program, unit: Floats, whole: bool) -> Program:
    """For a program whose first columns count in `unit`s: the same, but with first columns that
    are the sources' own units.

    Such a column has no limits and is in one row alone, so that a solver's presolve removes it and
    not the column of moderate size.
    """
    wide = np.flatnonzero(unit != 1)
    # The rows that give exposures are those with a continuous column after the sources'.
    is_auxiliary = ~program.whole & (np.arange(len(program.whole)) >= len(unit))
    is_exposure = abs(program.rows) @ is_auxiliary > 0
    program = variant(program)

    # Each wide column moves to the end, and a new one takes its place.
    moved = program.add_columns(len(wide), program.lower[wide], program.upper[wide])
    order = np.arange(len(program.lower))
    order[wide] = moved
    order[moved] = wide
    program.rows = program.rows[:, order]
    program.exposures = program.exposures[:, order]
    program.objective = program.objective[order]
    program.value = program.value[order]
    program.cost = program.cost[order]
    program.lower[wide] = -np.inf
    program.upper[wide] = np.inf
    if whole:
        _make_whole(program, moved, unit[wide], is_exposure)
    # The row is x = unit · moved, scaled so that neither coefficient is extreme.
    root = np.sqrt(unit[wide])
    program.add_rows((1 / root, wide), (-root, moved), lower=0, upper=0)
    return program


def _make_whole(program: Program, columns: Ints, unit: Floats, is_exposure: Flags) -> None:
    """Make these columns so many blocks of units and a remainder, since solvers give false answers
    on an integer with millions of values. Only the blocks add to the exposures, or presolve would
    merge the two again."""
    block = np.ceil(unit / _BLOCKS)
    most = np.floor(program.upper[columns] * unit / block)
    blocks = program.add_columns(len(columns), 0, most, True)
    remainder = program.add_columns(len(columns), 0, block - 1, True)
    exposures = sp.diags(is_exposure.astype(np.float64)) @ program.rows[:, columns]
    on_blocks = exposures @ sp.diags(block / unit)
    program.rows = program.rows + program.placed((-exposures, columns), (on_blocks, blocks))
    program.rows.eliminate_zeros()
    root = np.sqrt(unit)
    program.add_rows(
        (root, columns), (-block / root, blocks), (-1 / root, remainder), lower=0, upper=0
    )


def cones(
    scenarios: Scenarios, feasible: FeasibleSet, scale: float, unit: Floats | float = 1.0
) -> Program:
    """For continuous units, exactly. The objective is the value over `scale`.

    Each target has a column for its chance of being missed, which is at least exp(−exposure).
    """
    form = scenarios.form
    levels = Levels(scenarios, scenarios.segments(feasible))
    hazards = levels.matrix(hazard_terms(form, levels.segments))
    program = levels.program(feasible, unit)
    targets = np.flatnonzero((np.diff(hazards.indptr) > 0) & (form.weight > 0))
    program.misses = program.add_columns(len(targets), -np.inf, np.inf)
    program.exposures = program.placed((hazards[targets] * unit, np.arange(levels.sources)))
    shares = forms.weight_matrix(form)[:, targets] / scale
    base = form.base / scale + shares.sum(axis=1)
    _add_value(program, (-shares, program.misses), base, scale, scenarios.join)
    return program


def chords(scenarios: Scenarios, feasible: FeasibleSet, tolerance: float, unit: Floats) -> Program:
    """Linear, with a value that is never above the worst case and comes within `tolerance` of it.

    Each target has an exposure and a reach, both as shares of the most that it can get. The
    first columns count in `unit`s.
    """
    levels = Levels(scenarios, scenarios.segments(feasible))
    if scenarios.curves:
        return _with_curves(scenarios, scenarios.curves, levels, feasible, tolerance, unit)
    form, weights = distinct_targets(scenarios.form)
    terms = hazard_terms(form, levels.segments)
    most = valuing.exposures(form, np.minimum(feasible.upper, _ENDLESS))
    targets = np.flatnonzero(most > 0)
    hazards = levels.matrix(terms)[targets]
    constant = terms.constant[targets]

    # Each target's chords run from its least positive exposure to its top.
    knots = _knots(tolerance)
    least = np.zeros(len(targets))
    if feasible.integer:  # no exposure lies between 0 and the least hazard
        least = np.where(constant > 0, constant, np.inf)
        np.minimum.at(least, owners(hazards.indptr), hazards.data)
    top = np.minimum(most[targets], forms.SURE)
    top = np.where(least < knots[-1], np.minimum(top, knots[-1]), top)
    lines = _chords_between(np.minimum(least, top), top, knots, tolerance)
    top_reach = -np.expm1(-top)

    program = levels.program(feasible, unit)
    exposure = program.add_columns(len(targets), 0, 1)
    reach = program.add_columns(len(targets), 0, 1)
    hazards.data /= top[owners(hazards.indptr)]
    if feasible.integer:  # a whole unit can do no more than take a target to its top
        hazards.data = np.minimum(hazards.data, 1.0)
    program.add_rows(
        (levels.counted_in(hazards, unit), np.arange(levels.columns)),
        (-1, exposure),
        lower=-constant / top,
    )
    program.add_rows(
        (1, reach[lines.target]),
        (-lines.slope * (top / top_reach)[lines.target], exposure[lines.target]),
        upper=lines.intercept / top_reach[lines.target],
    )

    worths = sp.csr_array(weights[:, targets] * top_reach)
    base = scenarios.form.base
    scale = float(scenarios.score(worths.sum(axis=1) + base)) or 1.0
    _add_value(program, (worths / scale, reach), base / scale, scale, scenarios.join)
    return program


def _chords_between(least: Floats, top: Floats, knots: Floats, tolerance: float) -> _Chords:
    """The chords of 1 − exp(−z) for each target. Its own knots are 0, its `least` exposure, the
    common `knots` from there up to its `top`, and its top."""
    first_knot = np.searchsorted(knots, least, side="right")
    end_knot = np.searchsorted(knots, top)
    chord_start = starts(np.maximum(end_knot - first_knot, 0) + 2)
    count = chord_start[-1]
    if count > MOST_PIECES:
        raise UnsupportedError(
            f"At tolerance {tolerance:g} this takes {count:,} rows, and the limit is "
            f"{MOST_PIECES:,}. Raise the tolerance."
        )
    target = owners(chord_start)
    place = np.arange(count) - chord_start[target]  # among its target's chords
    first_chords = chord_start[:-1]
    last_chords = chord_start[1:] - 1
    right = knots[np.minimum(first_knot[target] + place - 1, len(knots) - 1)]
    right[first_chords] = least
    right[last_chords] = top
    left = np.roll(right, 1)
    left[first_chords] = 0

    has_width = right > left
    left = left[has_width]
    right = right[has_width]
    slope = np.exp(-left) * -np.expm1(left - right) / (right - left)
    intercept = np.maximum(-np.expm1(-left) - slope * left, 0)
    return _Chords(target[has_width], intercept, slope)


def _with_curves(
    scenarios: Scenarios,
    curves: Curves,
    levels: Levels,
    feasible: FeasibleSet,
    tolerance: float,
    unit: Floats,
) -> Program:
    """As `chords`, where each target has a curve of its own."""
    form = scenarios.form
    program = levels.program(feasible, unit)
    terms = hazard_terms(form, levels.segments)
    exposure = levels.counted_in(levels.matrix(terms), unit)
    # A target with no weight is given no range, and so no pieces.
    most = np.where(form.weight > 0, valuing.exposures(form, feasible.upper), 0.0)
    heights = add_curves(program, curves, exposure, terms.constant, most, tolerance)

    weights = forms.weight_matrix(form)
    scale = float(scenarios.values(feasible.upper).min()) or 1.0
    values = sp.csr_array(weights @ heights.rises) / scale
    base = (form.base + weights @ heights.floor) / scale
    _add_value(program, (values, heights.columns), base, scale, scenarios.join)
    return program
