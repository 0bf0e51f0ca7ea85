"""A list of scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..checks import amounts
from ..errors import InputError
from ..influence.bipartite import Bipartite
from ..influence.model import Model
from ..io.columns import Columns
from .base import UncertaintySet


class Finite(UncertaintySet):
    """One of these models is the true one; the worst case of x is min_k f_k(x).

    `models` is a list, or a dict by name, of any kinds. Sources are matched by label, and a source
    that a scenario lacks does nothing there.

    >>> both = Finite({"boom": Bipartite([[0.9]], ["tv"]), "bust": Bipartite([[0.2]], ["web"])})
    >>> list(both.sources)
    ['tv', 'web']
    """

    def __init__(self, models: Any) -> None:
        if isinstance(models, Model) or not np.iterable(models):
            raise InputError(
                "Finite takes a list or a dict of models; put a single model in a list."
            )
        self._models: dict[Any, Model] = dict(
            models.items() if isinstance(models, Mapping) else enumerate(models)
        )
        if not self._models:
            raise InputError("Finite needs at least one scenario.")
        for name, model in self._models.items():
            if not isinstance(model, Model):
                raise InputError(
                    f"Scenario {name!r} is a {type(model).__name__}, but must be a model, such as "
                    "a Bipartite."
                )
        first, *others = (model.sources for model in self._models.values())
        others = [sources for sources in others if not sources.equals(first)]
        self._sources = first.append(others).unique() if others else first

    @classmethod
    def from_edges(
        cls,
        table: Any,
        scenario: Any = "scenario",
        source: Any = "source",
        target: Any = "target",
        p: Any = "p",
        weights: Any = None,
    ) -> Finite:
        """A `Bipartite` for each value of the column `scenario`; see `Bipartite.from_edges`."""
        columns = Columns(table)
        codes, names = columns.labels(scenario)
        sources = columns.labels(source)[1]
        by_target = None
        if weights is not None and not isinstance(weights, str):
            head, targets = columns.labels(target)
            by_target = amounts(weights, targets, "The weight", 1.0, "target")
        models = {}
        for code, name in enumerate(names):
            rows = np.flatnonzero(codes == code)
            own = weights if by_target is None else by_target[pd.unique(head[rows])]
            models[name] = Bipartite._from_columns(columns.subset(rows), source, target, p, own)
        finite = cls(models)
        finite._sources = sources
        return finite

    @property
    def models(self) -> dict[Any, Model]:
        """The scenarios by name; a list's are numbered from 0."""
        return dict(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def contains(self, model: Model) -> bool:
        return any(model is member for member in self._models.values())

    def _check_continuous(self) -> None:
        for model in self._models.values():
            model._check_continuous()

    def _capacity(self) -> Floats:
        capacity = super()._capacity()
        for model in self._models.values():
            own = positions(model, self._sources)
            where = slice(None) if own is None else own
            capacity[where] = np.minimum(capacity[where], model._capacity())
        return capacity

    def __repr__(self) -> str:
        return f"<Finite: {len(self):,} scenarios, {len(self._sources):,} sources>"


def positions(model: Model, sources: pd.Index) -> Ints | None:
    """Where the model's sources are among `sources`; None if they are the same."""
    if model.sources.equals(sources):
        return None
    return np.array(sources.get_indexer(model.sources), np.int64)
