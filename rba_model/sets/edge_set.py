"""Sets of chances on the edges of one model."""

from __future__ import annotations

from typing import Any, Generic

import numpy as np

from ..base.arrays import Floats
from ..errors import InputError
from ..models.edge_model import M, edges_of
from ..models.model import Model
from .base import BuiltInSet


class EdgeSet(BuiltInSet, Generic[M]):
    """A set whose members differ from one model only in the chances on its edges.

    A subclass calls `_base_on` from its constructor, and supplies `_holds`.
    """

    def _base_on(self, model: Any, *kinds: type[M]) -> None:
        """Check that the user's model is of one of these kinds, and keep its edges."""
        if not isinstance(model, kinds):
            wanted = " or a ".join(kind.__name__ for kind in kinds)
            raise InputError(
                f"{type(self).__name__} needs a {wanted}, not {type(model).__name__}."
                f"{_hint_for(model)}"
            )
        cascade = model._cascade()
        if cascade is not None and callable(cascade.diffusion):
            raise InputError(
                f"{type(self).__name__} varies the edges' p, which a triggering sampler never "
                "sees. Use Finite with a Network for each sampler."
            )
        self._model: M = model
        self._sources = model.sources
        self._graph, self._p, self._weights = edges_of(model)

    @property
    def model(self) -> M:
        """The model that the set is built on."""
        return self._model

    def nominal(self) -> M:
        return self._model

    @classmethod
    def _restored(cls, **arguments: Any) -> Any:
        """Per-edge arrays are stored in the graph's order, and given in the user's."""
        graph = edges_of(arguments["model"]).graph
        as_listed = {
            name: graph.as_listed(value) if type(value) is np.ndarray else value
            for name, value in arguments.items()
        }
        return cls(**as_listed)

    def only(self, targets: Any) -> Any:
        arguments = self._arguments() | {"model": self._model.only(targets)}
        return self._restored(**arguments)

    def contains(self, model: Model) -> bool:
        if not isinstance(model, type(self._model)) or not model.sources.equals(self._sources):
            return False
        edges = edges_of(model)
        if not edges.graph.targets.equals(self._graph.targets):
            return False
        if (edges.weights != self._weights).any():
            return False
        p = self._graph.per_edge(model.matrix, "p")
        has_other_edges = np.count_nonzero(p) != np.count_nonzero(edges.p)
        return not has_other_edges and self._holds(p)

    def _holds(self, p: Floats) -> bool:
        """Whether these chances, in the graph's order, are in the set."""
        raise NotImplementedError

    def _check_order(self, low: Floats, high: Floats, low_name: str, high_name: str) -> None:
        """Check that `low` is at most `high` on every edge."""
        above = np.flatnonzero(low > high)
        if above.size:
            edge = int(above[0])
            raise InputError(
                f"{low_name} is {low[edge]:.10g} on {self._graph.place(edge)}, above its "
                f"{high_name} of {high[edge]:.10g}. Make it at most {high_name}."
            )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self._model!r}>"


def _hint_for(model: Any) -> str:
    """What to do instead, for a model on whose edges no set can be put."""
    if getattr(model, "_feature", None) in ("curves", "s_shapes"):
        return " A Response has no chances to vary: use a Finite of Responses, one a draw."
    if hasattr(model, "ellipsoid"):
        return " For a Posterior, use its own methods."
    return ""
