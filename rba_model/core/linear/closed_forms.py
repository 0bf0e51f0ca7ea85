"""The worst case as rows that need no cut loop: chords under each curve, or exact cones."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Flags, Floats, Ints, owners, starts
from ...errors import UnsupportedError
from ..curves.by_target import Curves
from ..cuts.lifted import hazard_terms
from ..influence import form as forms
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


def _knots(tolerance: float) -> Floats:
    """Exposures whose chords stay within the share `tolerance` below 1 − exp(−z)."""
    knots, last = [0.0, 4 * tolerance], -math.log(tolerance / 2)
    while knots[-1] < last:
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
    program.value[worst], program.objective[worst] = scale, 1.0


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
    is_ours = ~program.whole & (np.arange(len(program.whole)) >= len(unit))
    is_exposure = abs(program.rows) @ is_ours > 0
    program = variant(program)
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


def cones(scenarios: Scenarios, feasible: FeasibleSet, scale: float, unit: Any = 1.0) -> Program:
    """For continuous units, exactly. The objective is the value over `scale`."""
    levels, form = Levels(scenarios, scenarios.segments(feasible)), scenarios.form
    hazards, program = (
        levels.matrix(hazard_terms(form, levels.segments)),
        levels.program(feasible, unit),
    )
    live = np.flatnonzero((np.diff(hazards.indptr) > 0) & (form.weight > 0))
    program.misses = program.add_columns(len(live), -np.inf, np.inf)
    program.exposures = program.placed((hazards[live] * unit, np.arange(levels.sources)))
    shares = forms.weight_matrix(form)[:, live] / scale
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
    knots = _knots(tolerance)
    most = forms.exposures(form, np.minimum(feasible.upper, 1e200))
    targets = np.flatnonzero(most > 0)
    hazards, start = levels.matrix(terms)[targets], terms.constant[targets]
    top = np.minimum(most[targets], forms.SURE)
    least = np.zeros(len(targets))
    if feasible.integer:  # no exposure lies between 0 and the least hazard
        least = np.where(start > 0, start, np.inf)
        np.minimum.at(least, owners(hazards.indptr), hazards.data)
    top = np.where(least < knots[-1], np.minimum(top, knots[-1]), top)
    least = np.minimum(least, top)
    # A target's own knots are 0, its least exposure, the common ones up to its top, and its top.
    first, last = np.searchsorted(knots, least, side="right"), np.searchsorted(knots, top)
    runs = starts(np.maximum(last - first, 0) + 2)
    if runs[-1] > MOST_PIECES:
        raise UnsupportedError(
            f"At tolerance {tolerance:g} this takes {runs[-1]:,} rows, and the limit is "
            f"{MOST_PIECES:,}. Raise the tolerance."
        )
    target = owners(runs)
    right = knots[
        np.minimum(first[target] + np.arange(runs[-1]) - runs[target] - 1, len(knots) - 1)
    ]
    right[runs[:-1]], right[runs[1:] - 1] = least, top
    left = np.roll(right, 1)
    left[runs[:-1]] = 0
    wide = right > left
    target, left, right = target[wide], left[wide], right[wide]
    cap = -np.expm1(-top)
    slope = np.exp(-left) * -np.expm1(left - right) / (right - left)
    intercept = np.maximum(-np.expm1(-left) - slope * left, 0)
    hazards.data /= top[owners(hazards.indptr)]
    if feasible.integer:
        hazards.data = np.minimum(hazards.data, 1.0)
    shares, base = sp.csr_array(weights[:, targets] * cap), scenarios.form.base
    scale = float(scenarios.score(shares.sum(axis=1) + base)) or 1.0
    program = levels.program(feasible, unit)
    exposure, reach = (program.add_columns(len(targets), 0, 1) for _ in range(2))
    hazards = levels.counted_in(hazards, unit)
    program.add_rows((hazards, np.arange(levels.columns)), (-1, exposure), lower=-start / top)
    chord = (-slope * (top / cap)[target], exposure[target])
    program.add_rows((1, reach[target]), chord, upper=intercept / cap[target])
    _add_value(program, (shares / scale, reach), base / scale, scale, scenarios.join)
    return program


def _with_curves(
    scenarios: Scenarios,
    curves: Curves,
    levels: Levels,
    feasible: FeasibleSet,
    tolerance: float,
    unit: Floats,
) -> Program:
    form, program = scenarios.form, levels.program(feasible, unit)
    terms, most = hazard_terms(form, levels.segments), forms.exposures(form, feasible.upper)
    given = (
        levels.counted_in(levels.matrix(terms), unit),
        terms.constant,
        most * (form.weight > 0),
    )
    floor, rises, columns = add_curves(program, curves, *given, tolerance)
    weights, scale = forms.weight_matrix(form), float(scenarios.values(feasible.upper).min()) or 1.0
    values, base = sp.csr_array(weights @ rises) / scale, (form.base + weights @ floor) / scale
    _add_value(program, (values, columns), base, scale, scenarios.join)
    return program
