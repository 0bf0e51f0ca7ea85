"""A term of a host as one of our own problems, so that the usual checks and separation apply."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Flags, Floats
from ..base.checks import shown
from ..errors import InputError, UnsupportedError, unknown
from ..models.bipartite import Bipartite
from ..models.edge_model import edges_of
from ..models.model import Model, units_on
from ..rules.data import ProblemData
from ..rules.objectives import objective_of
from ..sets.base import Profile, profile_of
from .host import Placement


def declare(placement: Placement, whole: Flags) -> ProblemData:
    """The term as a problem with no limits of its own, which checks that it can be one.

    `whole` marks the sources whose units are whole numbers.
    """
    profile = profile_of(placement.influence)
    _check_options(placement, profile)
    _check_objective(placement)
    if not whole.all():
        _check_fractions(placement, profile, whole)
    declared = ProblemData.check(
        placement.influence,
        budget=0.0,
        objective=placement.objective,
        relative_to=placement.relative_to,
        capacity=None,
        minimum=0,
        cost=1,
        constraints=(),
    )
    return replace(declared, integer=bool(whole.all()))


def _check_options(placement: Placement, profile: Profile) -> None:
    unknown_options = placement.options.keys() - set(profile.options)
    if unknown_options:
        complaint = unknown("option", min(unknown_options), profile.options)
        raise InputError(f"For the term {placement.name}: {complaint}")


def _check_objective(placement: Placement) -> None:
    objective = objective_of(placement.objective)
    if objective.relative:
        raise UnsupportedError(
            f"{objective.name.capitalize()} needs each scenario's optimum "
            "within a budget, and a term has no budget of its own. Use another objective."
        )


def _check_fractions(placement: Placement, profile: Profile, whole: Flags) -> None:
    """Refuse a model that has no value at fractions of the units that are not `whole`."""
    try:
        for model in profile.models:
            fractional = units_on(model.sources, profile.sources, np.where(whole, 0.0, 1.0))
            if not _fractions_are_safe(model, fractional):
                model._check_continuous()
    except InputError as problem:
        source = shown(profile.sources[int(whole.argmin())])
        remedy = str(problem).replace("integer=True", "integer variables")
        raise InputError(
            f"In the term {placement.name}, the units of {source} may be fractions: {remedy}"
        ) from None


def _fractions_are_safe(model: Model, fractional: Floats) -> bool:
    """Whether every sure edge belongs to a source whose units are whole."""
    if not isinstance(model, Bipartite) or model._feature:
        return False
    graph, probability, _ = edges_of(model)
    return not fractional[graph.tail[probability == 1]].any()
