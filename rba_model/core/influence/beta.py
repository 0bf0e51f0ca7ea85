"""The hazard of an edge whose chance p is Beta(alpha, beta), and its derivative.

All of an edge's units share one draw of p. With x units, it misses with chance

    E[(1 − p)^x] = Γ(alpha + beta) Γ(beta + x) / (Γ(beta) Γ(alpha + beta + x)),

and its hazard is minus the logarithm of that.
"""

from __future__ import annotations

import math

from ...base.gamma import SERIES_START, stirling_tail
from ...base.jit import subroutine


@subroutine
def beta_hazard(alpha: float, beta: float, units: float) -> float:
    """−log E[(1 − p)^units] for p ~ Beta(alpha, beta).

    Differences of lgamma lose most digits at a million trials, so this raises beta by the
    recurrence Γ(y + 1) = y Γ(y), and subtracts Stirling's series term by term.
    """
    total = 0.0
    while beta < SERIES_START:
        total += math.log1p(alpha * units / (beta * (alpha + beta + units)))
        beta += 1
    both = alpha + beta
    total += units * math.log1p(alpha / (beta + units)) + alpha * math.log1p(units / both)
    total -= (beta - 0.5) * math.log1p(alpha * units / (beta * (both + units)))
    tails_at_both = stirling_tail(both + units) - stirling_tail(both)
    tails_at_beta = stirling_tail(beta + units) - stirling_tail(beta)
    return total + (tails_at_both - tails_at_beta)


@subroutine
def beta_slope(alpha: float, beta: float, units: float) -> float:
    """The derivative of `beta_hazard`: ψ(alpha + y) − ψ(y), at y = beta + units.

    It raises y by the recurrence ψ(y + 1) = ψ(y) + 1/y, and subtracts ψ's series term by term.
    """
    y = beta + units
    total = 0.0
    while y < SERIES_START:
        total += alpha / (y * (y + alpha))
        y += 1
    near = 1 / y
    far = 1 / (y + alpha)
    total += math.log1p(alpha * near) + alpha * near * far / 2
    return total + (_digamma_tail(near * near) - _digamma_tail(far * far))


@subroutine
def _digamma_tail(square: float) -> float:
    """log y − 1 / (2 y) − ψ(y), where `square` is 1 / y²."""
    return square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
