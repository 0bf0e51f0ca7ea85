"""Curves for a `Response`: what a target gives at the exposure z.

>>> Hill(half=2)([0, 2, 6]).tolist()
[0.0, 0.5, 0.75]
"""

from .core.curves.shipped import (
    AtLeast,
    Curve,
    Frequency,
    Hill,
    Logarithm,
    Points,
    Power,
    Sigmoid,
    Tanh,
)

__all__ = [
    "AtLeast",
    "Curve",
    "Frequency",
    "Hill",
    "Logarithm",
    "Points",
    "Power",
    "Sigmoid",
    "Tanh",
]
