"""An objective as it is typed: a name, cvar=SHARE, or either after lift-."""

from __future__ import annotations

from typing import NamedTuple

from ..rules.objectives import CVaR
from .notation import Notation


class TypedObjective(NamedTuple):
    objective: str | CVaR  # as `Problem` takes it
    is_lift: bool  # whether it is of the gain over the baseline, and not of the value


def typed_objective(text: str, notation: Notation) -> TypedObjective:
    if text == "lift":
        return TypedObjective("worst_case", is_lift=True)
    is_lift = text.startswith("lift-")
    text = text.removeprefix("lift-")
    name, _, share = text.partition("=")
    if name.strip().lower() == "cvar":
        return TypedObjective(CVaR(notation.number(share, "The share of cvar=SHARE", "%")), is_lift)
    return TypedObjective("expected" if text == "mean" else text, is_lift)
