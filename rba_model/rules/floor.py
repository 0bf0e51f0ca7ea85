"""A second goal that a plan must be sure of."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..base.checks import amount
from ..errors import UnsupportedError
from ..sets.base import profile_of
from ..storage import Stored
from .objectives import check_objective, objective_of


@dataclass(frozen=True)
class Floor(Stored):
    """A constraint: a second model or set, on the same sources, must reach a level.

    Parameters
    ----------
    uncertainty : model or uncertainty set
        For a region or a group of the main model, pass its `only(targets)`.
    level : float
    objective : {"worst_case", "expected"} or CVaR
        What must reach the level.
    name : str, optional
        Its key in a result's `floors`; by default "floor 1", "floor 2" and so on.

    Examples
    --------
    >>> import rba_model as rba
    >>> model = rba.Bipartite([[0.5, 0], [0, 0.1]], ["tv", "web"], ["old", "young"])
    >>> young = Floor(model.only(["young"]), 0.1, name="young")
    >>> rba.Problem(model, 2, constraints=[young]).solve().allocation.to_dict()
    {'tv': 1, 'web': 1}
    """

    uncertainty: Any
    level: float
    objective: Any = "worst_case"
    name: str | None = None

    def __post_init__(self) -> None:
        amount(self.level, "A floor's level")
        criterion = objective_of(self.objective)
        if criterion.relative:
            raise UnsupportedError(
                f"A floor is a level of influence, and cannot be on {criterion.name}."
            )
        check_objective(
            self.objective, profile_of(self.uncertainty), type(self.uncertainty).__name__
        )
