"""The worst case as linear rows that need no cut loop: chords under each target's curve."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rba_model import UnsupportedError
from rba_model.arrays import Floats, Ints, owners, starts
from rba_model.compiled import form as forms
from rba_model.compiled.cuts import hazard_terms
from rba_model.compiled.merging import merged
from rba_model.compiled.region import Region
from rba_model.compiled.scenarios import Scenarios

from .levels import Levels

_MOST_ROWS = 5_000_000


class Piecewise(NamedTuple):
    """With an `exposure` and a `reach` variable from 0 to 1 for each target:

    exposure ≤ start + hazards @ columns
    reach[target] ≤ intercept + slope · exposure[target], for each chord
    value / scale ≤ base + shares @ reach, for each scenario
    """

    levels: Levels
    hazards: sp.csr_array
    start: Floats
    target: Ints
    intercept: Floats
    slope: Floats
    shares: sp.csr_array
    base: Floats
    scale: float


def _knots(tolerance: float) -> Floats:
    """Exposures whose chords stay within the share `tolerance` below 1 − exp(−z)."""
    knots, last = [0.0, 4 * tolerance], -math.log(tolerance / 2)
    while knots[-1] < last:
        # A chord over h is at most h² exp(−z) / 8 below the curve.
        knots.append(knots[-1] + math.sqrt(8 * tolerance * math.expm1(knots[-1])))
    return np.array(knots)


def piecewise(scenarios: Scenarios, region: Region, tolerance: float) -> Piecewise:
    levels, form = Levels(scenarios, scenarios.segments(region)), merged(scenarios.form)
    terms = hazard_terms(form, levels.segments)
    knots = _knots(tolerance)
    most = forms.exposures(form, np.minimum(region.upper, 1e200))
    targets = np.flatnonzero((most > 0) & (form.weight > 0))
    hazards, start = levels.matrix(terms)[targets], terms.constant[targets]
    top = np.minimum(most[targets], forms.SURE)
    least = np.zeros(len(targets))
    if region.integer:  # no exposure lies between 0 and the least hazard
        least = np.where(start > 0, start, np.inf)
        np.minimum.at(least, owners(hazards.indptr), hazards.data)
    top = np.where(least < knots[-1], np.minimum(top, knots[-1]), top)
    least = np.minimum(least, top)
    # A target's own knots are 0, its least exposure, the common ones up to its top, and its top.
    first, last = np.searchsorted(knots, least, side="right"), np.searchsorted(knots, top)
    runs = starts(np.maximum(last - first, 0) + 2)
    if runs[-1] > _MOST_ROWS:
        raise UnsupportedError(
            f"At tolerance {tolerance:g} this takes {runs[-1]:,} rows, and the limit is "
            f"{_MOST_ROWS:,}. Raise the tolerance."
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
    if region.integer:
        hazards.data = np.minimum(hazards.data, 1.0)
    worth, scenario = form.weight[targets] * cap, owners(form.target_start)[targets]
    scale = float((np.bincount(scenario, worth, len(form.base)) + form.base).min()) or 1.0
    shares = sp.csr_array(
        (worth / scale, (scenario, np.arange(len(targets)))), (len(form.base), len(targets))
    )
    return Piecewise(
        levels,
        hazards,
        start / top,
        target,
        intercept / cap[target],
        slope * (top / cap)[target],
        shares,
        form.base / scale,
        scale,
    )
