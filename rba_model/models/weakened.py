"""A model some of whose sources have failed."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats, Ints
from ..core.influence import building
from ..core.influence.function import Function
from ..core.master.part import Part
from .model import Model


def weakened(model: Model, factors: Floats) -> Model:
    """With each source's chances times its factor. Without chances, each factor is 0 or 1."""
    if (factors == 1).all():
        return model
    scaled = model._scaled_by_source(factors)
    return WithoutSources(model, factors == 0) if scaled is None else scaled


class WithoutSources(Model):
    """Another model, in which the units on the `failed` sources do nothing."""

    def __init__(self, model: Model, failed: Flags) -> None:
        self._model = model
        self._failed = failed
        self._sources = model.sources
        self._feature = model._feature
        self._takes_fractions = model._takes_fractions

    def _arguments(self) -> dict[str, Any]:
        return {"model": self._model, "failed": self._failed}

    def _working(self, x: Floats) -> Floats:
        return np.where(self._failed, 0.0, x)

    def _compile(self) -> Part:
        part = self._model._compile()
        function = part.function
        if function is None:
            return part._replace(body=building.without_sources(part.form, self._failed))

        def value(units: Ints) -> float:
            return function(self._working(units.astype(np.float64)))

        return part._replace(body=Function(value, part.diminishing, self._sources.tolist()))

    @property
    def diminishing(self) -> bool:
        return self._model.diminishing

    def _ceiling(self) -> float:
        return self._model._ceiling()

    def _capacity(self) -> Floats:
        return self._model._capacity()

    def _check_continuous(self) -> None:
        self._model._check_continuous()

    def _degree(self) -> Floats:
        return self._working(self._model._degree())

    def _details(self, x: Floats) -> dict[str, Any]:
        return self._model._details(self._working(x))

    def _by_target(self, x: Floats) -> pd.DataFrame:
        return self._model._among(self._working(x), None)

    def _missed(self, x: Floats) -> pd.Index:
        return self._model._missed(self._working(x))

    def _target_weights(self) -> pd.Series:
        return self._model._target_weights()

    def _own_weights(self) -> pd.Series:
        return self._model._own_weights()

    def _target_of_compiled(self) -> Ints:
        return self._model._target_of_compiled()

    def _reach_below_compiled(self) -> Floats:
        return self._model._reach_below_compiled()

    def _reweighted(self, weights: Floats) -> Self:
        return type(self)(self._model._reweighted(weights), self._failed)

    def __repr__(self) -> str:
        return f"<{self._model!r}, with {self._failed.sum():,} sources down>"
