"""Confidence limits for the mean of independent variables in [0, 1] (Hoeffding 1963, Theorem 1).

If the true mean is m, the mean of n draws is as far from it as a, on a's side, with chance at most
exp(−n · D(a, m)). D is the Kullback–Leibler divergence between coins with the chances a and m. A
confidence limit is the m at which that chance equals the risk.
"""

from __future__ import annotations

import math

_BISECTIONS = 60


def _divergence(seen: float, true: float) -> float:
    """D(seen, true), with 0 · log 0 taken as 0."""
    from_successes = 0.0
    if seen > 0:
        from_successes = seen * math.log(seen / true)
    from_failures = 0.0
    if seen < 1:
        from_failures = (1 - seen) * (math.log1p(-seen) - math.log1p(-true))
    return from_successes + from_failures


def _limit(mean: float, draws: int, risk: float, far: float) -> float:
    """The limit between the mean and `far`, which is 0 or 1, by bisection."""
    mean = min(max(mean, 0.0), 1.0)
    near = mean
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        if middle in (near, far):
            break
        if draws * _divergence(mean, middle) < -math.log(risk):
            near = middle
        else:
            far = middle
    # The far end errs on the safe side.
    return far


def lower_limit(mean: float, draws: int, risk: float) -> float:
    """The true mean is below this with chance at most `risk`."""
    return _limit(mean, draws, risk, 0.0)


def upper_limit(mean: float, draws: int, risk: float) -> float:
    """The true mean is above this with chance at most `risk`."""
    return _limit(mean, draws, risk, 1.0)


def draws_needed(mean: float, epsilon: float, risk: float) -> float:
    """How many draws put both limits within the share `epsilon` of `mean`."""
    if mean <= 0:
        return math.inf
    mean = min(mean, 1.0)
    sides = [side for side in (mean * (1 - epsilon), mean * (1 + epsilon)) if side < 1]
    return -math.log(risk) / min(_divergence(mean, side) for side in sides)
