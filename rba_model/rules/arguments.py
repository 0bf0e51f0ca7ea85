"""A problem's limits and constraints, from the user's arguments to arrays in source order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import by_label, in_range, place_in, shown
from ..errors import InfeasibleError, InputError
from ..sets.base import Profile, profile_of
from .flights import Flights
from .floor import Floor
from .linear import Linear, ShareOfBudget
from .pattern import Pattern

Constraint = Linear | Flights | Floor | Pattern

# A limit within this share of a whole number is that number, so 0.3 / 0.1 allows three units.
_FLOAT_NOISE = 1e-15


def check_integer(integer: Any, profile: Profile) -> None:
    """Refuse continuous units unless every model is defined for them."""
    if integer not in (True, False):
        raise InputError(f"integer must be True or False, not {integer!r}.")
    if not integer:
        for model in profile.models:
            model._check_continuous()


def read_capacity(capacity: Any, sources: pd.Index) -> Floats:
    """The most units on each source. Unlike other amounts, it may be infinite."""
    upper = by_label(capacity, sources, "capacity", math.inf)
    in_range(np.where(upper == math.inf, 0.0, upper), "capacity", place_in(sources))
    return upper


def read_constraints(constraints: Any, budget: float) -> tuple[Constraint, ...]:
    """The user may pass several constraints, a single one, or None."""
    if constraints is None:
        return ()
    listed = tuple(constraints) if np.iterable(constraints) else (constraints,)
    if not all(isinstance(constraint, Constraint) for constraint in listed):
        raise InputError("constraints must be a list of rba.Linear, rba.Flights or rba.Floor.")
    return tuple(
        rule.at_budget(budget) if isinstance(rule, ShareOfBudget) else rule for rule in listed
    )


def capped_by_models(upper: Floats, profile: Profile, constraints: Sequence[Constraint]) -> Floats:
    """A model, or a floor's model, says nothing of plans beyond its own capacity."""
    floors = [constraint for constraint in constraints if isinstance(constraint, Floor)]
    floor_profiles = [profile_of(floor.uncertainty) for floor in floors]
    for described in [profile, *floor_profiles]:
        capacity = pd.Series(described.capacity, described.sources)
        capacity = capacity.reindex(profile.sources, fill_value=math.inf)
        upper = np.minimum(upper, capacity.to_numpy())
    return upper


def rounded_up(units: Floats) -> Floats:
    return np.ceil(units * (1 - _FLOAT_NOISE))


def whole_limits(lower: Floats, upper: Floats, sources: pd.Index) -> tuple[Floats, Floats]:
    """The limits rounded inwards. Those that already contradict each other are reported later."""
    whole_lower = rounded_up(lower)
    whole_upper = np.floor(upper * (1 + _FLOAT_NOISE))
    emptied = np.flatnonzero((whole_lower > whole_upper) & (lower <= upper))
    if emptied.size:
        s = emptied[0]
        raise InfeasibleError(
            f"No whole number of units lies between the minimum of {lower[s]:g} and the capacity "
            f"of {upper[s]:g} on source {shown(sources[s])}: they round to {whole_lower[s]:g} and "
            f"{whole_upper[s]:g}. Widen them, or allow fractions (integer=False, --continuous).",
            [f"minimum of {sources[s]}", f"capacity of {sources[s]}"],
        )
    return whole_lower, whole_upper


def split_constraints(
    constraints: Sequence[Constraint], sources: pd.Index
) -> tuple[tuple[Linear, ...], tuple[Constraint, ...]]:
    """The constraints that are one row each, with any `per=` expanded, and all the others."""
    single_rows: list[Linear] = []
    others: list[Constraint] = []
    for constraint in constraints:
        if isinstance(constraint, Linear) and constraint.on != "ever":
            single_rows += constraint._each(sources)
        else:
            others.append(constraint)
    return tuple(single_rows), tuple(others)


def constraint_rows(
    constraints: Sequence[Linear],
    names: Sequence[str],
    sources: pd.Index,
    cost: Floats,
    fee: Floats,
) -> tuple[Floats, Floats]:
    """The coefficients on units and those on use. Each array is constraints × sources."""
    pairs = [
        constraint._rows(sources, name, cost, fee) for constraint, name in zip(constraints, names)
    ]
    stacked = np.array(pairs).reshape(-1, 2, len(sources))
    return stacked[:, 0], stacked[:, 1]
