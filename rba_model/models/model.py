"""What every influence model offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
from ..base.checks import OVER_TIME, amounts, by_label, place_in, whole
from ..core.influence.valuing import exposures
from ..core.master.part import Part
from ..errors import InputError, UnsupportedError
from ..io.columns import Columns
from ..storage import Frozen, Stored
from .beliefs import Beliefs
from .graph import Graph
from .networks.cascade import Cascade


def read_plan(allocation: Any, sources: pd.Index) -> Floats:
    """Units per source, from a per-source argument, a result, or a table with a column of units."""
    if not isinstance(allocation, pd.Series | pd.DataFrame):
        allocation = getattr(allocation, "allocation", allocation)
    if isinstance(allocation, pd.DataFrame):
        allocation = _units_in(allocation, over_time=sources.name == OVER_TIME)
    if allocation is None or isinstance(allocation, str):
        raise InputError(
            f"The allocation must give units per source, not {allocation!r}. For a file, pass "
            "rba.read_table(path)."
        )
    return amounts(allocation, sources, "The allocation", 0.0)


def _units_in(table: pd.DataFrame, over_time: bool) -> pd.Series:
    """The units in a plan's table, indexed by source, or by source and period."""
    has_labels = not isinstance(table.index, pd.RangeIndex)
    columns = table.shape[1]
    if over_time and not Columns(table).has("units") and columns > 1:
        if not has_labels:
            raise InputError(
                "Over time, a plan's table has columns for the source, the period and units; "
                "or the sources as its index, and a column for each period."
            )
        table = table.unstack().swaplevel().to_frame()
    elif over_time and columns == 3:
        units_column = Columns(table).column("units").name
        table = table.set_index(list(table.columns.drop(units_column)))
    elif not has_labels and columns > 1:
        table = table.set_index(table.columns[0])
    if table.shape[1] == 1:
        return table.iloc[:, 0]
    return Columns(table).column("units")


@dataclass(frozen=True)
class About(Stored):
    """Of a fitted model's draws, for results and pages."""

    outcome: str
    currency: str
    notes: tuple[str, ...]
    rivals: bool  # whether the draws are rival models, which have no probabilities
    most_seen: Floats  # per source, the largest spend in any period of the data


class Reportable(ABC):
    """What only results, explanations and pages ask of a model.

    No plan or bound depends on these hooks. By default they have nothing to add, so a model that
    leaves one alone only gets a shorter report.
    """

    # What results should say of a model that came from a marketing-mix tool.
    _about: About | None = None

    @abstractmethod
    def _by_target(self, x: Floats) -> pd.DataFrame:
        """The table of targets from which explanations are made. `Model` supplies it."""

    def _details(self, x: Floats) -> dict[str, Any]:
        """What a result should say besides the value."""
        return {}

    def _at_its_end(self, x: Floats) -> list[Any]:
        """The targets on which plan x comes to the end of what the model was told."""
        return []

    def _leading_targets(self) -> pd.Index | None:
        """The targets that an explanation lists, if it cannot list them all."""
        return None

    def _among(self, x: Floats, targets: pd.Index | None) -> pd.DataFrame:
        """`_by_target`, for at least these."""
        return self._by_target(x)

    def _hardest_hit(self, worst: Any, x: Floats) -> pd.DataFrame:
        """The edges on which plan x loses most under `worst`, against this model."""
        return pd.DataFrame()


class Model(Frozen, Reportable):
    """The expected influence of a plan: a monotone submodular function of units per source.

    A subclass must set `_sources`, and supply `_compile` and either `_target_weights` or
    `_ceiling`. One that ships with the package also needs `_arguments` for its pickles.

    Solving believes the defaults of the other hooks here. They describe one exact function of any
    number of whole units, which never falls and has diminishing returns. A subclass that differs
    must say so. One with weighted targets on a graph can start from `GraphModel`, which supplies
    the hooks on targets. Those that only reports use are in `Reportable`.
    """

    _sources: pd.Index
    # What a backend must support to work on this kind of model.
    _feature: str | None = None
    # Whether the value is defined between whole numbers of units.
    _takes_fractions = False
    # What its chances were estimated from, if they were.
    _beliefs: Beliefs | None = None

    # What a subclass must supply.

    @abstractmethod
    def _compile(self) -> Part:
        """The model in the form that the search works on."""

    def _ceiling(self) -> float:
        """A value that no plan exceeds. A model without `_target_weights` must supply this."""
        return float(self._target_weights().to_numpy().sum())

    # What users ask of a model.

    @property
    def sources(self) -> pd.Index:
        """The sources' labels, in order."""
        return self._sources

    @property
    def diminishing(self) -> bool:
        """Whether each further unit on a source is sure to add no more than the one before."""
        return True

    def value(self, allocation: Any) -> float:
        """The influence of a plan.

        Parameters
        ----------
        allocation : per source
            Units in source order or by label, or a result.

        Returns
        -------
        float

        Examples
        --------
        >>> import rba_model as rba
        >>> rba.Bipartite([[0.5]], ["tv"]).value({"tv": 2})
        0.75
        """
        return self._value(self._plan(allocation))

    def only(self, targets: Any) -> Self:
        """The same model, counting only some of its targets.

        Parameters
        ----------
        targets : list of labels
            Over time, a plain label stands for all its periods.

        Returns
        -------
        model

        Examples
        --------
        >>> import rba_model as rba
        >>> rba.Bipartite([[0.5, 0.2]], ["tv"], ["north", "south"]).only(["north"]).value([1])
        0.5
        """
        weights = self._own_weights()
        return self._reweighted(weights.to_numpy() * chosen_targets(targets, weights.index))

    def _plan(self, allocation: Any) -> Floats:
        """The user's allocation as units per source, within what the model describes."""
        x = read_plan(allocation, self._sources)
        capacity = self._capacity()
        too_many = np.flatnonzero(x > capacity)
        if too_many.size:
            source = too_many[0]
            raise InputError(
                f"The allocation puts {x[source]:g} units on {place_in(self._sources)(source)}, "
                f"but the model describes only {capacity[source]:g}."
            )
        return x

    def _value(self, x: Floats) -> float:
        """The influence of a plan that `_plan` has read."""
        if not self._takes_fractions:
            whole(x, "The allocation", place_in(self._sources))
        return self._compile().value(x)

    # What solving asks about the function and its limits.

    def _cascade(self) -> Cascade | None:
        """What to sample in place of `_compile`, if the model has no exact form."""
        return None

    def _terms(self) -> list[tuple[float, Model]]:
        """The models, with their shares, of which this one is the sum."""
        return [(1.0, self)]

    def _check_continuous(self) -> None:
        """Refuse a continuous budget, unless it makes sense here."""
        if not self._takes_fractions:
            raise InputError(f"{type(self).__name__} counts whole units; use integer=True.")

    def _capacity(self) -> Floats:
        """The most units per source that the model describes."""
        return np.full(len(self._sources), np.inf)

    def _dips(self) -> list[Any]:
        """The targets whose response falls somewhere, or is below 0."""
        return []

    def _scaled_by_source(self, factors: Floats) -> Model | None:
        """The model with each source's chances multiplied by its factor; None if it has no such
        chances. It must compile to the same targets."""
        return None

    # What solving and sets ask about targets. A model that has none, such as an `Oracle`, leaves
    # these alone.

    def _target_weights(self) -> pd.Series:
        """The most that each target can add."""
        raise NotImplementedError

    def _degree(self) -> Floats:
        """The number of targets or neighbours of each source, for the backend "degree"."""
        raise NotImplementedError

    def _by_target(self, x: Floats) -> pd.DataFrame:
        """Each target's `weight`, and the `influence` of plan x on it."""
        return pd.DataFrame({"weight": [], "influence": []})

    def _missed(self, x: Floats) -> pd.Index:
        """The targets of some weight that plan x cannot reach at all."""
        return pd.Index([])

    def _own_weights(self) -> pd.Series:
        """The weights as the user gave them, by target."""
        raise UnsupportedError(
            f"This {type(self).__name__} has no targets with weights of their own."
        )

    def _target_of_compiled(self) -> Ints:
        """For each target of the compiled form, the model's own target whose weight it shares."""
        return np.arange(len(self._own_weights()))

    def _reach_below_compiled(self) -> Floats:
        """For each target of the compiled form, what its own target has from the earlier ones, for
        each of weight, whenever this one is reached. 0 is always safe."""
        return np.zeros(len(self._target_of_compiled()))

    def _reweighted(self, weights: Floats) -> Self:
        """The same model with these in place of `_own_weights`."""
        arguments = self._arguments() | {"weights": weights}
        if self._beliefs:
            belief_arguments = self._beliefs._arguments() | {"weights": weights}
            arguments["beliefs"] = self._beliefs._restored(**belief_arguments)
        return self._restored(**arguments)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {len(self._sources):,} sources>"


def chosen_targets(named: Any, targets: pd.Index) -> Floats:
    """Per target: 1 if it is named, and otherwise 0."""
    # A tuple is one label, such as a target in a period.
    is_one_label = isinstance(named, str | tuple) or not np.iterable(named)
    listed = [named] if is_one_label else list(named)
    if not listed:
        raise InputError("only needs at least one target.")
    return by_label(dict.fromkeys(listed, 1), targets, "only", 0.0, "target")


def check_solvable(model: Model) -> None:
    """Solving works on the compiled form, which knows nothing of a subclass's own `value`."""
    owner = next(kind for kind in type(model).__mro__ if "value" in vars(kind))
    if not owner.__module__.startswith("rba_model."):
        raise UnsupportedError(
            f"{owner.__name__} overrides value, which solving would not see. To plan with it, pass "
            "rba.Oracle(model.value, model.sources)."
        )


def positions(subset: pd.Index, sources: pd.Index) -> Ints | None:
    """Where the labels of `subset` are among `sources`; None if the two are the same."""
    if subset.equals(sources):
        return None
    return np.array(sources.get_indexer(subset), np.int64)


def units_on(subset: pd.Index, sources: pd.Index, x: Floats) -> Floats:
    """The part of plan x, which is over `sources`, that is on those in `subset`."""
    where = positions(subset, sources)
    return x if where is None else x[where]


class GraphModel(Model):
    """A model on edges from sources to weighted targets.

    A subclass sets `_graph` and `_weights`, from which the hooks on targets follow.
    """

    _graph: Graph
    _weights: Floats

    def _degree(self) -> Floats:
        return self._graph.degree()

    def _target_weights(self) -> pd.Series:
        return pd.Series(self._weights, self._graph.targets, copy=False)

    def _own_weights(self) -> pd.Series:
        return pd.Series(self._weights, self._graph.targets, copy=False)

    def _influences(self, x: Floats) -> Floats:
        """What plan x earns on each target."""
        return self._compile().influences(x)

    def _by_target(self, x: Floats) -> pd.DataFrame:
        columns = {"weight": self._weights, "influence": self._influences(x)}
        return pd.DataFrame(columns, self._graph.targets)

    def _missed(self, x: Floats) -> pd.Index:
        is_unexposed = exposures(self._compile().form, x) == 0
        return self._graph.targets[is_unexposed & (self._weights > 0)]
