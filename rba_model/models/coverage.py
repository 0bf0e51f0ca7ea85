"""Coverage that widens with the units on a source."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.checks import in_range, whole
from ..core.influence import building
from ..core.influence import form as forms
from ..core.master.part import Part
from .graph import Graph
from .model import GraphModel

# Whole numbers up to this are exact as floats.
_HIGHEST_LEVEL = 1e15


class Coverage(GraphModel):
    """Maximum coverage, sensors of adjustable power, and summaries at several lengths::

        f(x) = Σ_t w_t [some s has x_s ≥ level_st > 0]

    Parameters
    ----------
    level : matrix
        Sources × targets: the units from which the source covers the target; 0 means never.
    weights : per target, optional
        What covering each target is worth.
    sources, targets : list, optional
        The labels.

    Examples
    --------
    >>> Coverage([[1, 2, 0], [0, 0, 1]], weights=[1, 10, 100]).value([2, 0])
    11.0
    """

    def __init__(
        self, level: Any, weights: Any = None, sources: Any = None, targets: Any = None
    ) -> None:
        self._graph, levels = Graph.from_matrix(level, sources, targets, "level")
        in_range(levels, "level", self._graph.place, _HIGHEST_LEVEL)
        whole(levels.astype(np.float64), "level", self._graph.place)
        self._sources = self._graph.sources
        self._levels = levels.astype(np.int64)
        self._weights = self._graph.weights(weights)

    def _arguments(self) -> dict[str, Any]:
        graph = self._graph
        labels = {"sources": graph.sources, "targets": graph.targets}
        return {"level": graph.matrix(self._levels), "weights": self._weights} | labels

    @property
    def diminishing(self) -> bool:
        return bool((self._levels == 1).all())

    def _compile(self) -> Part:
        """A group for each source and level, whose targets are reached from that level on."""
        order = np.lexsort((self._levels, self._graph.tail))
        source = self._graph.tail[order]
        level = self._levels[order]
        is_new_source = np.diff(source, prepend=-1) != 0
        is_new_level = np.diff(level, prepend=0) != 0
        group_start = np.flatnonzero(is_new_source | is_new_level)
        form = building.single(
            len(self._sources),
            forms.STEP,
            np.append(group_start, len(order)),
            self._graph.head[order],
            np.zeros(0),
            self._weights,
            source=source[group_start],
            size=level[group_start],
        )
        return Part(form, self.diminishing)
