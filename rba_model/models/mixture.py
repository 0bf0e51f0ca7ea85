"""The mean of several models."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, cast

import numpy as np
import pandas as pd

from ..base.arrays import Floats, blend
from ..core.master.gathering import gather
from ..core.master.part import Part
from ..errors import UnsupportedError
from .model import Model, positions, units_on


class Mixture(Model):
    """Σ_k shares_k f_k(x), on the sources of all."""

    def __init__(self, models: list[Model], shares: Floats, sources: pd.Index) -> None:
        self._models = models
        self._shares = shares
        self._sources = sources
        self._takes_fractions = all(model._takes_fractions for model in models)
        features = [model._feature for model in models if model._feature]
        if "s_shapes" in features:  # one S-shape makes the sum not concave
            self._feature = "s_shapes"
        elif features:
            self._feature = features[0]

    def _arguments(self) -> dict[str, Any]:
        return {"models": self._models, "shares": self._shares, "sources": self._sources}

    @property
    def diminishing(self) -> bool:
        return all(model.diminishing for model in self._models)

    def _terms(self) -> list[tuple[float, Model]]:
        return list(zip(self._shares.tolist(), self._models))

    def _value(self, x: Floats) -> float:
        values = [model.value(units) for model, units in self._plans_by_model(x)]
        return float(np.dot(self._shares, values))

    def _compile(self) -> Part:
        if any(model._cascade() for model in self._models):
            raise UnsupportedError("The mean of several networks cannot be a scenario.")
        size = len(self._sources)
        parts = [
            model._compile().placed(positions(model.sources, self._sources), size, share)
            for share, model in self._terms()
        ]
        return gather(parts, size).mixed(np.ones(len(parts))).part()

    def _leading_targets(self) -> pd.Index | None:
        return self._models[0]._leading_targets()

    def _among(self, x: Floats, targets: pd.Index | None) -> pd.DataFrame:
        tables = [
            share * model._among(units_on(model.sources, self._sources, x), targets)
            for share, model in self._terms()
        ]
        filled = [table for table in tables if len(table)]
        if not filled:
            return tables[0]
        return pd.concat(filled).groupby(level=0, sort=False).sum()

    def _plans_by_model(self, x: Floats) -> list[tuple[Model, Floats]]:
        """Each model, with the part of plan x that is on its sources."""
        return [(model, units_on(model.sources, self._sources, x)) for model in self._models]

    def _per_source(self, measure: Callable[[Model], Floats], missing: float) -> Floats:
        """A measure as models × sources, with `missing` where a model lacks a source."""
        table = np.full((len(self._models), len(self._sources)), missing)
        for row, model in zip(table, self._models):
            row[self._sources.get_indexer(model.sources)] = measure(model)
        return table

    def _scaled_by_source(self, factors: Floats) -> Model | None:
        scaled = [model._scaled_by_source(its) for model, its in self._plans_by_model(factors)]
        if None in scaled:
            return None
        return Mixture(cast(list[Model], scaled), self._shares, self._sources)

    def _check_continuous(self) -> None:
        for model in self._models:
            model._check_continuous()

    def _capacity(self) -> Floats:
        most: Floats = self._per_source(lambda model: model._capacity(), np.inf).min(axis=0)
        return most

    def _degree(self) -> Floats:
        return blend(self._shares, self._per_source(lambda model: model._degree(), 0.0))

    def _target_weights(self) -> pd.Series:
        weights = [share * model._target_weights() for share, model in self._terms() if share]
        return pd.concat(weights).groupby(level=0, sort=False).sum()

    def _at_its_end(self, x: Floats) -> list[Any]:
        targets = []
        for model, units in self._plans_by_model(x):
            targets += model._at_its_end(units)
        return targets

    def _missed(self, x: Floats) -> pd.Index:
        missed_by_model = [model._missed(units) for model, units in self._plans_by_model(x)]
        return reduce(pd.Index.intersection, missed_by_model)

    def _dips(self) -> list[Any]:
        return [target for model in self._models for target in model._dips()]

    def _ceiling(self) -> float:
        return sum(share * model._ceiling() for share, model in self._terms() if share)
