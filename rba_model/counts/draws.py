"""Scenarios that were drawn from a posterior."""

from __future__ import annotations

from ..sets.finite import Finite


class Draws(Finite):
    """A `Finite` whose results say that it is a sample, so that a fresh draw may be worse."""
