"""The door for uncertainty sets, ours and anyone else's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.clock import Clock
from ..core.limits.feasible_set import FeasibleSet
from ..errors import InputError, UnsupportedError
from ..models.model import Model, check_solvable, positions, read_plan
from ..storage import Frozen, Stored
from .separation.context import Context
from .separation.general import GeneralSeparation
from .separation.listed import Separation
from .separation.sampling import Sampling
from .separation.theta import ThetaBox

# The relative accuracy of a worst case outside a solve.
EVALUATION_GAP = 5e-6
NOTHING_IN_REACH = "no unit that can be bought reaches a target"


@dataclass(frozen=True)
class WorstCase(Stored):
    """A set's answer to a plan.

    Parameters
    ----------
    model : model
        A member of the set under which the plan does worst, or nearly so.
    bound : float, optional
        A proven floor under the plan's worst case. Without one, results are "estimated".
    name : optional
        What results call this worst case.

    Examples
    --------
    >>> from rba_model import Bipartite
    >>> poor = Bipartite([[0.5]])
    >>> WorstCase(poor, bound=poor.value([1])).bound
    0.5
    """

    model: Model
    bound: float | None = None
    name: Any = None


class UncertaintySet(Stored):
    """A set of influence models over the same sources. Subclass it to declare your own.

    A set needs `nominal` and `worst_case`. It may also define `contains`, and `with_gamma` for a
    frontier. With `accepts_fractions`, `worst_case` may be given fractions of a unit on the way
    to a whole plan, which is far quicker where many members matter.

    Examples
    --------
    >>> import rba_model as rba
    >>> class OneHalves(UncertaintySet):
    ...     def nominal(self):
    ...         return rba.Bipartite([[0.5], [0.5]])
    ...     def worst_case(self, allocation):
    ...         p = [[0.25], [0.5]] if allocation.argmax() == 0 else [[0.5], [0.25]]
    ...         return WorstCase(rba.Bipartite(p), bound=rba.Bipartite(p).value(allocation))
    >>> rba.Problem(OneHalves(), budget=2).solve().value
    0.625
    """

    accepts_fractions = False

    def nominal(self) -> Model:
        """The model that a planner who ignored the uncertainty would use. It gives the sources.

        Returns
        -------
        model
        """
        raise NotImplementedError(f"{type(self).__name__} must define nominal().")

    def worst_case(self, allocation: pd.Series) -> WorstCase:
        """The member under which a plan does worst.

        Parameters
        ----------
        allocation : Series
            Units by source.

        Returns
        -------
        WorstCase
            With a floor under the plan's worst case, if that is proven.
        """
        raise NotImplementedError(f"{type(self).__name__} must define worst_case(allocation).")

    @cached_property
    def sources(self) -> pd.Index:
        """The sources' labels, in order."""
        return self.nominal().sources

    def contains(self, model: Model) -> bool:
        """Whether a model is a member of the set.

        Parameters
        ----------
        model : model

        Returns
        -------
        bool
        """
        raise NotImplementedError(f"{type(self).__name__} does not define contains(model).")

    def only(self, targets: Any) -> UncertaintySet:
        """The same set, counting only some of its targets.

        Parameters
        ----------
        targets : list of labels

        Returns
        -------
        UncertaintySet
        """
        raise UnsupportedError(f"{type(self).__name__} does not define only(targets).")

    def with_gamma(self, gamma: float) -> UncertaintySet:
        """The same set at another size; in a `Finite`, each of its sets.

        Parameters
        ----------
        gamma : float
            An adversary's budget. For `Outages` with no `Demand`, it is the count.

        Returns
        -------
        UncertaintySet
        """
        raise InputError(
            f"A {type(self).__name__} has no gamma; an Ellipsoid, DNorm, Separable or Outages has. "
            "For a set of your own, define with_gamma(gamma)."
        )

    def _with_count(self, count: Any) -> UncertaintySet:
        """The same set with another number of outages."""
        raise InputError(f"This {type(self).__name__} has no outages whose count could change.")

    def _own_profile(self) -> Profile | None:
        """Our own sets have a faster way to what `worst_case` gives. A subclass with a worst case
        of its own is another set, and has none."""
        return None


Influence: TypeAlias = Model | UncertaintySet


@dataclass(frozen=True)
class Profile:
    """All that solving knows of a model or a set."""

    sources: pd.Index
    models: Sequence[Model]  # that it is made of or built on
    nominal: Callable[[], Model]
    separation: Callable[[Context], Separation]
    own_options: Sequence[str] = ()
    own_features: Sequence[str] = ()
    takes_ratio: bool = False
    # False if the models may get less than every member does, and so bound nothing.
    bounding: bool = True
    probabilities: Floats | None = None  # if it is a list of models
    # The least and the greatest chances, if each edge has an interval.
    ends: Callable[[], tuple[Model, Model]] | None = None
    theta: ThetaBox | None = None
    # How a plan can come to be worth nothing.
    collapse: str = "some member of the set gets nothing"
    contains: Callable[[Model], bool] = lambda model: False

    def __post_init__(self) -> None:
        for model in self.models:
            check_solvable(model)

    @cached_property
    def features(self) -> set[str]:
        """What a backend must support to work on it."""
        parts = (part for model in self.models for _, part in model._terms())
        return {*self.own_features, *filter(None, (part._feature for part in parts))}

    @cached_property
    def dips(self) -> list[Any]:
        """The targets whose response falls somewhere, in some model."""
        return list(dict.fromkeys(target for model in self.models for target in model._dips()))

    @property
    def options(self) -> list[str]:
        options = list(self.own_options)
        if "network" in self.features:
            options += [option.name for option in fields(Sampling)]
        return options

    @cached_property
    def takes_fractions(self) -> bool:
        return all(model._takes_fractions for model in self.models)

    def per_source(self, measure: Callable[[Model], Floats], how: np.ufunc, start: float) -> Floats:
        """A measure of each model's sources, combined over the models."""
        combined = np.full(len(self.sources), start)
        for model in self.models:
            places = positions(model.sources, self.sources)
            where = slice(None) if places is None else places
            combined[where] = how(combined[where], measure(model))
        return combined

    @cached_property
    def capacity(self) -> Floats:
        """The most units per source that every model describes."""
        return self.per_source(lambda model: model._capacity(), np.minimum, np.inf)


class BuiltInSet(UncertaintySet, Frozen):
    """A set with a separation of its own: a faster way to what `worst_case` gives."""

    _sources: pd.Index

    @property
    def sources(self) -> pd.Index:
        """The sources' labels, in order."""
        return self._sources

    def _profile(self) -> Profile:
        raise NotImplementedError

    def _own_profile(self) -> Profile | None:
        return self._profile() if type(self).worst_case is BuiltInSet.worst_case else None

    def worst_case(self, allocation: Any) -> WorstCase:
        x = read_plan(allocation, self.sources)
        rng = np.random.default_rng(0)
        plans = FeasibleSet.up_to(x)
        context = Context(self.sources, plans, None, EVALUATION_GAP, rng, Clock(), {})
        separation = self._profile().separation(context)
        worst = separation.conclude(x, separation.separate(x))
        floor = worst.value if worst.guarantee == "proven" else None
        return WorstCase(worst.model, floor, worst.scenario)


def profile_of(influence: Any) -> Profile:
    if isinstance(influence, Model):
        return Profile(
            influence.sources,
            [influence],
            lambda: influence,
            lambda context: Separation(context, {None: influence}),
            takes_ratio=True,
            probabilities=np.ones(1),
            collapse=NOTHING_IN_REACH,
            contains=lambda model: model is influence,
        )
    if isinstance(influence, type):
        raise InputError(f"{influence.__name__} is a class; pass an instance of it.")
    if not isinstance(influence, UncertaintySet):
        if hasattr(influence, "nominal"):
            raise InputError(f"{type(influence).__name__} must subclass rba.UncertaintySet.")
        raise InputError(
            f"influence must be a model or an uncertainty set, not {type(influence).__name__}. For "
            "a matrix of chances, pass rba.Bipartite(p); for several models, rba.Finite(models)."
        )
    profile = influence._own_profile() or general_profile(influence)
    return replace(profile, contains=partial(_surely_contains, influence))


def general_profile(uncertainty: UncertaintySet) -> Profile:
    """Of a set that is known only by its nominal model and its worst cases."""
    kind = type(uncertainty)
    name = kind.__name__
    if kind.worst_case is UncertaintySet.worst_case or kind.nominal is UncertaintySet.nominal:
        raise InputError(f"{name} must define both nominal() and worst_case(allocation).")
    if not callable(uncertainty.nominal):
        raise InputError(f"{name}.nominal must be a method that returns the model.")
    nominal = uncertainty.nominal()
    if not isinstance(nominal, Model):
        raise InputError(f"{name}.nominal() must return a model, not {type(nominal).__name__}.")
    return Profile(
        nominal.sources,
        [model for _, model in nominal._terms()],
        lambda: nominal,
        lambda context: GeneralSeparation(context, uncertainty, nominal),
        bounding=False,
    )


def _surely_contains(uncertainty: UncertaintySet, model: Model) -> bool:
    try:
        return bool(uncertainty.contains(model))
    except (NotImplementedError, UnsupportedError):
        return False
