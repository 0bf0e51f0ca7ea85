"""The most of one mean of the draws, less a price on money, by damped Newton steps.

Each step maximises a quadratic model within the limits. A concave function lies under its tangent,
so the most that the tangent can gain within the limits bounds what is left to gain.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Floats, dot
from ..base.clock import Clock
from .decisions import Decisions
from .quadratic import FEW_AMOUNTS, quadratic_optimum
from .surface import Surface

_MOST_STEPS = 60
_HALVINGS = 8
# A step must gain this share of what its slopes promise.
_ENOUGH = 1e-3
# The damping, as a share of the slopes: where it starts, and its factor after each step.
_CONCAVE_DAMPING = 1e-5
_OTHER_DAMPING = 0.3
_DAMPING_FACTOR = 4.0
_LEAST_DAMPING = 1e-8
_MOST_DAMPING = 1.0
# A curve may be straight here and bend just beyond. So a diagonal entry of the curvature is at
# least this many times the damping, until that reaches the damping of S-shapes.
_STRAIGHT_DAMPING = 5_000.0
# An amount whose slope at 0 is infinite falls by at most this share in one step.
_MOST_FALL = 0.9
# Curves bend most near 0, so a first step down goes too far, and the way back is slow.
_CAREFUL_STEPS = 2
_CAREFUL_FALL = 0.65
# With no bound, a climb ends at a step that promises this share of the tolerance. With one, a
# smaller step may still level the slopes.
_LAST_STEP = 0.3
_LAST_BOUNDED_STEP = 1e-7


class Summit(NamedTuple):
    amounts: Floats
    net_value: float
    bound: float  # on the net value; infinite unless the surface is concave


def nearest(decisions: Decisions, y: Floats) -> Floats | None:
    """Amounts within the limits that are about in proportion to y."""
    if decisions.holds(y):
        return y
    stiffness = 1 / np.maximum(y, 0.01 * decisions.size)
    curvature = sp.csc_array(sp.diags(stiffness))
    return quadratic_optimum(decisions, y, np.zeros(len(y)), curvature, decisions.lower)


def _damped(curvature: sp.csc_array, damping: float, stiffness: Floats) -> sp.csc_array:
    least = min(_STRAIGHT_DAMPING * damping, _OTHER_DAMPING) * stiffness
    added = np.maximum(damping * stiffness, least - curvature.diagonal())
    places = np.arange(len(added) + 1)
    return curvature + sp.csc_array((added, places[:-1], places), curvature.shape)


def climb(surface: Surface, y: Floats, price: float, tolerance: float, clock: Clock) -> Summit:
    """From amounts y within the limits, until at most `tolerance` is left to gain."""
    decisions = surface.decisions
    tangent = surface.tangent(y)
    net_value = tangent.value - price * decisions.spend(y)
    bound = math.inf
    damping = _CONCAVE_DAMPING if surface.is_concave else _OTHER_DAMPING
    is_bounded = surface.is_concave and surface.needs_a_bound
    last_step = tolerance * (_LAST_BOUNDED_STEP if is_bounded else _LAST_STEP)
    for steps in range(_MOST_STEPS):
        slopes = tangent.slopes - price * decisions.cost
        if is_bounded:
            bound = min(bound, net_value + decisions.linear_gain(slopes, y).most)
        if bound - net_value <= tolerance or clock.expired():
            break

        slopes, _ = decisions.moderate(slopes)
        _, usual = decisions.moderate(np.abs(tangent.slopes) + price * decisions.cost)
        curvature = _damped(surface.curvature(y), damping, usual / decisions.size)
        lower = np.where(surface.is_steep, (1 - _MOST_FALL) * y, 0.0)
        if surface.is_concave and steps < _CAREFUL_STEPS and len(y) > FEW_AMOUNTS:
            lower = (1 - _CAREFUL_FALL) * y
        lower = np.maximum(lower, decisions.lower)
        target = quadratic_optimum(decisions, y, slopes, curvature, lower)
        promised = -math.inf if target is None else dot(slopes, target - y)
        if target is None or promised <= last_step:
            break

        for halvings in range(_HALVINGS):
            length = 0.5**halvings
            trial = target if length == 1 else y + length * (target - y)
            trial_tangent = surface.tangent(trial)
            trial_value = trial_tangent.value - price * decisions.spend(trial)
            if trial_value - net_value >= _ENOUGH * length * promised:
                break
        if trial_value > net_value:
            y = trial
            tangent = trial_tangent
            net_value = trial_value
        elif damping > _MOST_DAMPING:
            break
        damping = max(damping * _DAMPING_FACTOR ** (halvings - 1), _LEAST_DAMPING)
    return Summit(y, net_value, bound)
