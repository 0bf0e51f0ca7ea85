"""The cuts of `lifted.py`, one for each target, as the rows of a MILP need them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.jit import kernel
from ..influence.beta import beta_hazard, beta_slope
from ..influence.form import BEGIN, BETA, END, KIND, OFFSET, SHARED, SOURCE, Form, group_hazard
from ..limits.segments import Segments
from .lifted import Pivots, lifted_term, line_pivots, lowest_pivots, units_at_end


class TargetCuts(NamedTuple):
    """Target t's reach is at most constant[t] plus, over its entries, value × column.

    Columns are the sources' units followed by the segments' fills.
    """

    constant: Floats  # per target
    target: Ints  # per entry, as are the next two
    column: Ints
    value: Floats


@kernel
def _entries(
    form: Form, segments: Segments, x: Floats, pivots: Pivots, lifted: bool, constant: Floats
) -> list[tuple[int, int, float]]:
    """The (target, column, value) entries of `TargetCuts`, for targets of weight 1.

    What depends on no column is added to `constant`, which is per target.
    """
    groups = form.groups
    data = form.data
    at, tilt, lift = pivots
    entries = [(0, 0, 0.0) for _ in range(0)]  # empty, with a type that Numba can infer
    for g in range(len(groups)):
        source = groups[g, SOURCE]
        kind = groups[g, KIND]
        for i in range(groups[g, END] - groups[g, BEGIN]):
            t = int(form.target[groups[g, BEGIN] + i])
            # RATES and BETA hold two numbers for each edge. The other kinds' edges share theirs.
            data_at = groups[g, OFFSET] + (2 * i if kind <= BETA else 0)
            if kind == BETA:
                rate = beta_slope(data[data_at], data[data_at + 1], x[source])
                hazard = beta_hazard(data[data_at], data[data_at + 1], x[source])
                constant[t] += tilt[t] * (hazard - rate * x[source])
                entries.append((t, source, tilt[t] * rate))
            elif kind <= SHARED:
                rate = data[data_at]
                pivot = at[t] if lifted else math.inf
                slope = lifted_term(rate, -math.expm1(-rate), 1.0, pivot, tilt[t], lift[t])
                entries.append((t, source, slope))
            else:
                minimum = segments.start[source] - 1
                last_term = 0.0
                for j in range(minimum, segments.start[source + 1]):
                    hazard = group_hazard(groups, data, g, units_at_end(segments, source, j))
                    term = lifted_term(hazard, -math.expm1(-hazard), 1.0, at[t], tilt[t], lift[t])
                    if j == minimum:
                        constant[t] += term
                    elif term > last_term:
                        entries.append((t, len(x) + j, term - last_term))
                    last_term = term
    return entries


def target_cuts(
    form: Form, segments: Segments, x: Floats, fill: Floats, lifted: bool
) -> TargetCuts:
    """For each target, the cut on its chance of being reached that is lowest at (x, fill)."""
    form = form._replace(weight=np.ones(len(form.weight)))
    return _gathered(form, segments, x, lowest_pivots(form, segments, x, fill, lifted), lifted)


def hazard_terms(form: Form, segments: Segments) -> TargetCuts:
    """Each target's exposure z_t, in the layout of a cut. Exact unless a hazard is BETA."""
    targets = len(form.weight)
    identity = line_pivots(intercept=np.zeros(targets), slope=np.ones(targets))
    return _gathered(form, segments, segments.lower, identity, lifted=False)


def _gathered(
    form: Form, segments: Segments, x: Floats, pivots: Pivots, lifted: bool
) -> TargetCuts:
    constant = pivots.lift.copy()
    entries = np.array(_entries(form, segments, x, pivots, lifted, constant)).reshape(-1, 3)
    target, column = entries[:, :2].astype(np.int64).T
    value = entries[:, 2]
    # Nothing here is below 0, except through rounding.
    return TargetCuts(np.maximum(constant, 0), target, column, np.maximum(value, 0))
