"""Objectives between the mean and the worst case."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..base.arrays import Floats
from ..base.checks import amount
from ..core.master.objective import Lift, Objective, Ratio, Regret
from ..errors import InputError, UnsupportedError, unknown
from ..sets.base import Profile
from ..storage import Stored

_NAMED = {
    "worst_case": Objective(),
    "ratio": Ratio(),
    "expected": Objective(share=1.0),
    "regret": Regret(),
}


@dataclass(frozen=True)
class CVaR(Stored):
    """The mean of the worst share of a `Finite`'s scenarios (Rockafellar and Uryasev 2000).

    Parameters
    ----------
    share : float
        Of the probability, above 0 and at most 1. 1 is the mean, and near 0 the worst case.

    Examples
    --------
    >>> import rba_model as rba
    >>> futures = rba.Finite([rba.Bipartite([[p]]) for p in (0.1, 0.3, 0.5, 0.7)])
    >>> round(rba.Problem(futures, 1, objective=CVaR(0.5)).solve().value, 6)
    0.2
    """

    share: float

    def __post_init__(self) -> None:
        if amount(self.share, "CVaR's share", positive=True) > 1:
            raise InputError(f"CVaR's share is {self.share:g}, but must be at most 1, as 0.1 is.")


def objective_of(objective: Any) -> Objective:
    """What the user's word, or CVaR, stands for."""
    if isinstance(objective, CVaR):
        return Objective(share=float(objective.share))
    if not isinstance(objective, str) or objective not in _NAMED:
        raise unknown("objective", objective, [*_NAMED, "rba.CVaR(share)"])
    return _NAMED[objective]


def aim_of(objective: Any, relative_to: Floats | None) -> Objective:
    """The objective, measured from the plan `relative_to` if there is one."""
    criterion = objective_of(objective)
    if relative_to is None:
        return criterion
    if criterion.relative:
        raise UnsupportedError(
            f"{criterion.name.capitalize()} is against each scenario's optimum, so it takes no "
            "relative_to."
        )
    return Lift(criterion.share, relative_to)


def check_objective(
    objective: Any, profile: Profile, kind: str, relative_to: Floats | None = None
) -> None:
    """Refuse an objective that the model or set cannot serve. `kind` is the name of its class."""
    criterion = aim_of(objective, relative_to)
    title = criterion.name.capitalize()
    if criterion.shifts and profile.features & {"network", "cluster"}:
        raise UnsupportedError(
            f"{title} needs each scenario's exact value in one place, which a sampled network or "
            "a cluster does not give."
        )
    if criterion.shifts and profile.probabilities is None:
        raise _no_list_of_members(f"{title} needs a list of models", kind)
    if criterion.share and profile.probabilities is None:
        need = f"The objective {objective!r} needs a list of models with probabilities"
        raise _no_list_of_members(need, kind)
    if criterion.relative and not profile.takes_ratio:
        raise _no_list_of_members(f"{title} needs every member's own optimum", kind)
    if criterion.needs_optima and profile.dips:
        raise UnsupportedError(f"{title} needs curves that never fall; use another objective.")


def _no_list_of_members(need: str, kind: str) -> UnsupportedError:
    return UnsupportedError(
        f"{need}, and this {kind} has no such list. Use objective='worst_case', or a Finite "
        "set of members such as posterior.sample(n)."
    )
