"""A board's continuous problem in CVXPY's exponential cones."""

from __future__ import annotations

import itertools
from typing import Any

import cvxpy as cp
import numpy as np

from rba_model.arrays import Floats
from rba_model.compiled.cuts import hazard_terms
from rba_model.compiled.region import Region
from rba_model.compiled.scenarios import Scenarios

from .levels import Levels


def within(limits: tuple[Any, Floats, Floats], columns: Any) -> list[Any]:
    """lower ≤ matrix @ columns ≤ upper, for the finite sides."""
    matrix, lower, upper = limits
    equal = lower == upper
    above, below = (
        np.flatnonzero(np.isfinite(lower) & ~equal),
        np.flatnonzero(np.isfinite(upper) & ~equal),
    )
    constraints = [matrix[above] @ columns >= lower[above]] if len(above) else []
    constraints += [matrix[below] @ columns <= upper[below]] if len(below) else []
    return constraints + (
        [matrix[np.flatnonzero(equal)] @ columns == lower[equal]] if equal.any() else []
    )


def worst_case(
    scenarios: Scenarios, region: Region, x: Any, scale: float, explicit: bool = False
) -> tuple[Any, list[Any]]:
    """The concave expression min_k f_k(x) / scale, and the constraints on x.

    With `explicit`, each target's miss is a variable under a logarithm. It is the same cone, but
    Clarabel solves large problems in that form where it fails in the other.
    """
    form, levels = scenarios.form, Levels(scenarios, scenarios.segments(region))
    hazards = levels.matrix(hazard_terms(form, levels.segments))
    live = (np.diff(hazards.indptr) > 0) & (form.weight > 0)
    values, constraints = [], within(levels.limits(region), x)
    for k, (begin, end) in enumerate(itertools.pairwise(form.target_start)):
        targets = begin + np.flatnonzero(live[begin:end])
        weight, value = form.weight[targets] / scale, cp.Constant(form.base[k] / scale)
        if len(targets):
            exposure = hazards[targets] @ x
            miss = cp.Variable(len(targets)) if explicit else cp.exp(-exposure)
            constraints += [cp.log(miss) >= -exposure] if explicit else []
            value = value + weight.sum() - weight @ miss
        values.append(value)
    return values[0] if len(values) == 1 else cp.min(cp.hstack(values)), constraints
