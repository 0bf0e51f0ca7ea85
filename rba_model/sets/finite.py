"""A list of scenarios."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
from ..base.checks import amounts, label_index, locate, shown
from ..base.extras import on_cluster
from ..base.tolerances import MEMBERSHIP
from ..errors import InputError, UnsupportedError, warn
from ..io.columns import Columns, is_distributed
from ..models.bipartite import Bipartite
from ..models.exported import Exported, dips_in_words
from ..models.mixture import Mixture
from ..models.model import Model, chosen_targets
from ..models.periods import Timing, check_size, edges_over
from ..models.response import one_curve_each
from .base import NOTHING_IN_REACH, BuiltInSet, Influence, Profile, profile_of
from .separation.context import Context
from .separation.listed import Separation
from .separation.union import UnionSeparation

# Three scenarios at 0.33 are meant to be thirds.
_ROUNDED = 0.0101


class Finite(BuiltInSet):
    """One of these is the true model, or holds it; the worst case of x is min_k f_k(x).

    Parameters
    ----------
    models : list or dict
        Models of any kinds, or uncertainty sets, by name or in order. Sources are matched by
        label, and a source that a scenario lacks does nothing there.
    probabilities : list or dict, optional
        For the objectives "expected" and `CVaR`, by name or in order; equal by default.

    Examples
    --------
    >>> both = Finite({"boom": Bipartite([[0.9]], ["tv"]), "bust": Bipartite([[0.2]], ["web"])})
    >>> list(both.sources)
    ['tv', 'web']
    """

    def __init__(self, models: Any, probabilities: Any = None) -> None:
        if isinstance(models, Influence) or not np.iterable(models):
            raise InputError(
                "Finite takes a list or a dict of models; put a single model in a list."
            )
        self._models: dict[Any, Any] = dict(
            models.items() if isinstance(models, Mapping) else enumerate(models)
        )
        if not self._models:
            raise InputError("Finite needs at least one scenario.")
        self._sets: dict[Any, Profile] = {}
        for name, model in self._models.items():
            if not isinstance(model, Influence):
                raise InputError(
                    f"Scenario {name!r} is a {type(model).__name__}, but must be a model, such as "
                    "a Bipartite, or an uncertainty set."
                )
            if not isinstance(model, Model):
                self._sets[name] = profile_of(model)
                if "cvar" in self._sets[name].features:
                    raise UnsupportedError(
                        f"Scenario {name!r} is a credible set, which has no list of members to "
                        "plan against. Use its posterior's sample(n) instead."
                    )
        self._sources = _union([part.sources for part in (self._models | self._sets).values()])
        self._probabilities = _checked(probabilities, label_index(self._models, None, "scenario"))

    def _arguments(self) -> dict[str, Any]:
        return {
            "models": self._models,
            "probabilities": self._probabilities,
            "sources": self._sources,
        }

    @classmethod
    def _restored(cls, **arguments: Any) -> Self:
        """With the sources in a given order."""
        sources = arguments.pop("sources")
        finite = cls(**arguments)
        finite._sources = sources
        return finite

    @classmethod
    def from_edges(
        cls,
        table: Any,
        scenario: Any = "scenario",
        source: Any = "source",
        target: Any = "target",
        p: Any = "p",
        weights: Any = None,
        probabilities: Any = None,
    ) -> Finite:
        """A `Bipartite` for each scenario of a table; see `Bipartite.from_edges`.

        Parameters
        ----------
        table : DataFrame or dict of columns
            A row for each scenario and edge. A Dask DataFrame stays on its cluster.
        scenario, source, target : column name, or a list of them
        p : column name or number
        weights : column name or per target, optional
        probabilities : column name, list or dict, optional

        Returns
        -------
        Finite

        Examples
        --------
        >>> rows = {"scenario": ["boom", "bust"], "source": "tv", "target": "all", "p": [0.9, 0.2]}
        >>> Finite.from_edges(rows).worst_case([1]).name
        'bust'
        """
        if is_distributed(table):
            names = (scenario, source, target, p, weights, probabilities)
            return cast(Finite, on_cluster().finite(table, *names))
        columns = Columns(table)
        models = scenario_models(columns, scenario, source, target, p, weights)
        codes = columns.labels(scenario)[0]
        sources = columns.labels(source)[1]
        chances = scenario_probabilities(columns, codes, probabilities)
        return cls._restored(models=models, probabilities=chances, sources=sources)

    @classmethod
    def from_points(
        cls,
        table: Any,
        scenario: Any = "scenario",
        source: Any = "source",
        spend: Any = "spend",
        response: Any = "response",
        probabilities: Any = None,
    ) -> Finite:
        """A `Response` for each draw or scenario; see `Response.from_points`.

        Parameters
        ----------
        table : DataFrame or dict of columns
        scenario : column name, or a list of them, such as ["chain", "draw"]
        source, spend, response : column names
        probabilities : column name, list or dict, optional

        Returns
        -------
        Finite

        Examples
        --------
        >>> rows = {"draw": [0, 1], "source": "tv", "spend": 10, "response": [4, 6]}
        >>> Finite.from_points(rows, "draw").worst_case([5]).bound
        2.0
        """
        columns = Columns(table)
        codes, names = columns.labels(scenario)
        chances = scenario_probabilities(columns, codes, probabilities)
        models = {}
        columns.keys += (
            [columns.column(probabilities).name] if isinstance(probabilities, str) else []
        )
        points = Exported(columns, codes, source, spend, response)
        rows_by_name = np.split(
            np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]
        )
        for name, rows in zip(names, rows_by_name):
            try:
                models[name] = one_curve_each(points.curves(rows))
            except InputError as problem:
                raise InputError(f"In scenario {shown(name)}: {problem}") from None
        finite = cls(models, chances)
        for name, model in models.items():
            if len(lacking := finite.sources.difference(model.sources, sort=False)):
                warn(
                    f"Scenario {shown(name)} has no points for {shown(lacking[0])}, which gives 0 "
                    "there."
                )
                break
        dips = finite._profile().dips
        if dips:
            warn(dips_in_words(dips))
        return finite

    def over_time(
        self,
        periods: Any,
        carry: Any = 0,
        lags: Any = None,
        history: Any = None,
        after: int = 0,
        season: Any = None,
    ) -> Finite:
        """Every scenario over the same periods; see `Response.over_time`.

        Parameters
        ----------
        periods, carry, lags, history, after, season
            As there. `lags` may also be a dict by scenario, or a list, of each one's own.

        Returns
        -------
        Finite

        Examples
        --------
        >>> list(Finite([Bipartite([[0.5]], ["tv"])]).over_time(["may", "june"]).sources)
        [('tv', 'may'), ('tv', 'june')]
        """
        shared = Timing.of(self._sources, periods, carry, None, history, after, season)
        timings = {}
        edges = 0.0
        labels = 0
        for (name, model), its_lags in zip(self._models.items(), self._lags_by_scenario(lags)):
            if not hasattr(model, "over_time"):
                raise UnsupportedError(
                    f"Scenario {name!r} is a {type(model).__name__}; over_time needs a Response or "
                    "a Bipartite. Put a set around a model after over_time, not before."
                )
            timing = shared
            if its_lags is not None:
                checked = Timing.of(self._sources, 1, carry, its_lags, None, 0, None).lags
                timing = replace(shared, lags=checked)
            timings[name] = timing.among(self._sources.get_indexer(model.sources))
            edges += edges_over(timings[name].lasting()[model._graph.tail], shared.planned, after)
            labels += len(shared.times) * sum(model._graph.shape)
        check_size(shared.planned, edges, labels)
        models = {name: model._timed(timings[name]) for name, model in self._models.items()}
        return Finite(models, self._probabilities)

    def _are_by_scenario(self, lags: Any) -> bool:
        """Lags by scenario are nested one deeper than lags by source, or have scenarios' names."""
        inner = lags
        for _ in range(2):
            if not (isinstance(inner, Collection) and len(inner)) or isinstance(inner, str):
                return False
            entries = dict(inner).values() if isinstance(inner, Mapping | pd.DataFrame) else inner
            inner = next(iter(entries))
        if np.iterable(inner):
            return True
        return isinstance(lags, Mapping) and set(lags) == set(self._models) != set(self._sources)

    def _lags_by_scenario(self, lags: Any) -> list[Any]:
        if not self._are_by_scenario(lags):
            return [lags] * len(self)
        if len(lags) != len(self):
            raise InputError(f"lags has {len(lags)} scenarios, but the set has {len(self)}.")
        if not isinstance(lags, Mapping):
            return list(lags)
        places = locate(lags, label_index(self._models, None, "scenario"), "scenario", "lags")
        return [list(lags.values())[i] for i in np.argsort(places)]

    @property
    def models(self) -> dict[Any, Any]:
        """The scenarios by name; a list's are numbered from 0."""
        return dict(self._models)

    @property
    def probabilities(self) -> pd.Series:
        """Each scenario's probability, by name."""
        names = label_index(self._models, None, "scenario")
        return pd.Series(self._probabilities, names, name="probability", copy=True)

    def __len__(self) -> int:
        return len(self._models)

    def contains(self, model: Model) -> bool:
        listed = any(model is member for member in self._models.values())
        return listed or any(self._models[name].contains(model) for name in self._sets)

    def nominal(self) -> Model:
        """The mean of the scenarios.

        Returns
        -------
        model
        """
        models = self._models | {name: profile.nominal() for name, profile in self._sets.items()}
        terms = [
            (chance * share, part)
            for chance, model in zip(self._probabilities, models.values())
            for share, part in model._terms()
        ]
        shares, parts = zip(*terms)
        return Mixture(list(parts), np.array(shares), self._sources)

    def only(self, targets: Any) -> Self:
        models = {name: self._models[name].only(targets) for name in self._sets}
        weights = {
            name: model._own_weights() for name, model in self._models.items() if name not in models
        }
        if weights:
            everyone = all_targets(list(weights.values()))
            kept = pd.Series(chosen_targets(targets, everyone), everyone)
            models |= {
                name: self._models[name]._reweighted(
                    (weight * kept.reindex(weight.index)).to_numpy()
                )
                for name, weight in weights.items()
            }
        return self._restored(**self._arguments() | {"models": self._models | models})

    def with_gamma(self, gamma: float) -> Self:
        if not self._sets:
            super().with_gamma(gamma)
        resized = {name: self._models[name].with_gamma(gamma) for name in self._sets}
        return self._restored(**self._arguments() | {"models": self._models | resized})

    def _with_count(self, count: Any) -> Self:
        resized = []
        for name in self._sets:
            with suppress(InputError):  # this scenario has no outages
                self._models[name]._with_count(0)
                resized.append(name)
        if not resized:
            super()._with_count(count)
        models = self._models | {name: self._models[name]._with_count(count) for name in resized}
        return self._restored(**self._arguments() | {"models": models})

    def _separation(self, context: Context) -> Separation:
        if not self._sets:
            join = context.objective.join(self._probabilities)
            return Separation(context, self._models, join=join)
        parts = {
            name: self._sets.get(name) or profile_of(model) for name, model in self._models.items()
        }
        return UnionSeparation(context, parts)

    def _profile(self) -> Profile:
        sets = self._sets.values()
        models = [model for name, model in self._models.items() if name not in self._sets]
        return Profile(
            self._sources,
            models + [model for profile in sets for model in profile.models],
            self.nominal,
            self._separation,
            list(dict.fromkeys(name for profile in sets for name in profile.own_options)),
            [name for profile in sets for name in profile.own_features],
            takes_ratio=not sets,
            bounding=all(profile.bounding for profile in sets),
            probabilities=None if sets else self._probabilities,
            collapse="some scenario gets nothing" if len(self) > 1 else NOTHING_IN_REACH,
        )

    def __repr__(self) -> str:
        return f"<Finite: {len(self):,} scenarios, {len(self._sources):,} sources>"


def _union(indexes: list[pd.Index]) -> pd.Index:
    """Their labels, in the order in which they first come."""
    first, *rest = indexes
    others = [index for index in rest if not index.equals(first)]
    return first.append(others).unique() if others else first


def all_targets(weights: list[pd.Series]) -> pd.Index:
    return _union([of_a_model.index for of_a_model in weights])


def scenario_models(
    table: Columns, scenario: Any, source: Any, target: Any, p: Any, weights: Any
) -> dict[Any, Bipartite]:
    codes, names = table.labels(scenario)
    by_target = None
    if weights is not None and not isinstance(weights, str):
        head, targets = table.labels(target)
        by_target = amounts(weights, targets, "The weight", 1.0, "target")
    models = {}
    for code, name in enumerate(names):
        rows = np.flatnonzero(codes == code)
        its_weights = weights if by_target is None else by_target[pd.unique(head[rows])]
        models[name] = Bipartite._from_columns(table.subset(rows), source, target, p, its_weights)
    return models


def scenario_probabilities(table: Columns, scenario: Ints, stated: Any) -> Any:
    """`given`, or its value for each scenario if it names a column."""
    if not isinstance(stated, str):
        return stated
    return table.per_code(
        table.numbers(stated, "probability"), scenario, "probabilities", "scenario"
    )


def _checked(probabilities: Any, names: pd.Index) -> Floats:
    if probabilities is None:
        return np.full(len(names), 1 / len(names))
    chances = amounts(probabilities, names, "The probability", np.nan, "scenario", 1.0)
    total = chances.sum()
    if abs(total - 1) > _ROUNDED:
        raise InputError(f"The probabilities sum to {total:.6g}, not to 1. Divide them by that.")
    if abs(total - 1) > MEMBERSHIP:
        warn(f"The probabilities sum to {total:.6g}; they were divided by that.")
    scaled: Floats = chances / total
    return scaled
