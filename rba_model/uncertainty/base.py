"""What every uncertainty set offers."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..checks import Frozen
from ..errors import InputError
from ..influence.edge_model import EdgeModel
from ..influence.model import Model

M = TypeVar("M", bound=EdgeModel)

# Membership allows for rounding in the chances.
TOLERANCE = 1e-9


class UncertaintySet(Frozen):
    """A set of influence models over the same sources."""

    _sources: pd.Index

    @property
    def sources(self) -> pd.Index:
        """The sources' labels, in order."""
        return self._sources

    def contains(self, model: Model) -> bool:
        """Whether `model` is a member of the set."""
        raise NotImplementedError

    def _check_continuous(self) -> None:
        raise NotImplementedError

    def _capacity(self) -> Floats:
        return np.full(len(self._sources), np.inf)


class EdgeSet(UncertaintySet, Generic[M]):
    """A set of chances on the edges of one model."""

    def _base_on(self, model: Any, *kinds: type[M]) -> None:
        if not isinstance(model, kinds):
            wanted = " or a ".join(kind.__name__ for kind in kinds)
            hint = " For a Posterior, use its own methods." if hasattr(model, "ellipsoid") else ""
            raise InputError(
                f"{type(self).__name__} needs a {wanted}, not {type(model).__name__}.{hint}"
            )
        if callable(getattr(model, "_diffusion", None)):
            raise InputError(
                f"{type(self).__name__} varies the edges' p, which a triggering sampler never "
                "sees. Use Finite with a Network for each sampler."
            )
        self._model: M = model
        self._sources = model.sources

    @property
    def model(self) -> M:
        """The model that the set is built on."""
        return self._model

    def contains(self, model: Model) -> bool:
        own = self._model
        if not isinstance(model, type(own)) or not model.sources.equals(own.sources):
            return False
        if (
            not model._graph.targets.equals(own._graph.targets)
            or (model._weights != own._weights).any()
        ):
            return False
        p = own._graph.per_edge(model.matrix, "p")
        return np.count_nonzero(p) == np.count_nonzero(model._p) and self._holds(p)

    def _holds(self, p: Floats) -> bool:
        raise NotImplementedError

    def _check_order(self, low: Floats, high: Floats, low_name: str, high_name: str) -> None:
        above = np.flatnonzero(low > high)
        if above.size:
            edge = int(above[0])
            raise InputError(
                f"{low_name} is {low[edge]:.10g} on {self._model._graph.place(edge)}, above its "
                f"{high_name} of {high[edge]:.10g}. Make it at most {high_name}."
            )

    def _check_continuous(self) -> None:
        self._model._check_continuous()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self._model!r}>"
