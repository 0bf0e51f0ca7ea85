"""log Γ for kernels. Python's `math.lgamma` and the compiled one differ in their last bits."""

from __future__ import annotations

import math

from .jit import helper, subroutine

# From this argument on, the terms that Stirling's series leaves out are lost in rounding.
SERIES_START = 24
_HALF_LOG_TWO_PI = 0.9189385332046728


@helper
def stirling_tail(y: float) -> float:
    """log Γ(y), less the leading terms (y − 1/2) log y − y + log(2π) / 2 of Stirling's series."""
    square = 1 / (y * y)
    return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / y


@subroutine
def log_gamma(y: float) -> float:
    """For y > 0, which is first raised by the recurrence Γ(y + 1) = y Γ(y)."""
    factor = 1.0
    while y < SERIES_START:
        factor *= y
        y += 1
    return (y - 0.5) * math.log(y) - y + _HALF_LOG_TWO_PI + stirling_tail(y) - math.log(factor)
