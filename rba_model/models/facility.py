"""Facilities of adjustable size."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..base.arrays import Array, Floats, owners, starts
from ..base.checks import floats, in_range, shown
from ..core.influence import form as forms
from ..core.master.part import Part
from ..errors import InputError, UnsupportedError
from .graph import Graph, is_matrix
from .model import GraphModel

_MAX_EDGES = 200_000_000


class FacilityLocation(GraphModel):
    """Each target takes the best service on offer::

        f(x) = Σ_t w_t max_s service[s, t, x_s − 1]

    Parameters
    ----------
    service : array
        Facilities × targets × sizes, or a list of sparse matrices, one for each size; with one
        size, any matrix that `Bipartite` takes. The number of sizes is every facility's capacity.
    sources, targets : list, optional
        The labels.
    weights : per target, optional
        What each target's service is multiplied by.

    Examples
    --------
    >>> FacilityLocation([[[1, 3], [0, 2]], [[2, 2], [1, 1]]]).value([2, 1])
    5.0
    """

    def __init__(
        self, service: Any, sources: Any = None, targets: Any = None, weights: Any = None
    ) -> None:
        sizes = _by_size(service)
        graphs, services = zip(
            *(Graph.from_matrix(each, sources, targets, "service") for each in sizes)
        )
        for k, (graph, values) in enumerate(zip(graphs, services), 1):
            in_range(values, f"service at size {k}", graph.place)
        self._graph = graph = graphs[-1].widened(sum(map(Graph.matrix, graphs, services)))[0]
        self._sources, self._weights = graph.sources, graph.weights(weights)
        self._service = table = np.column_stack(  # edges × sizes
            [
                graph.per_edge(each, "service", np.inf)
                for each in map(Graph.matrix, graphs, services)
            ]
        )
        falls = np.argwhere(np.diff(table) < 0)
        if falls.size:
            edge, k = falls[0]
            facility, target = graph.sources[graph.tail[edge]], graph.targets[int(graph.head[edge])]
            raise InputError(
                f"service falls from {table[edge, k]:g} to {table[edge, k + 1]:g} for facility "
                f"{shown(facility)} and target {shown(target)} at size {k + 2}. A larger facility "
                "must serve at least as well."
            )

    def _arguments(self) -> dict[str, Any]:
        graph = self._graph
        labels = {"sources": graph.sources, "targets": graph.targets, "weights": self._weights}
        return {"service": [graph.matrix(size) for size in self._service.T]} | labels

    @property
    def diminishing(self) -> bool:
        return bool(self._service.shape[1] == 1)

    def _compile(self) -> Part:
        """A target for each customer and distinct service, weighing the rise from the one below."""
        graph, (facilities, sizes) = self._graph, (len(self._sources), self._service.shape[1])
        offers, customer = self._service.ravel(), np.repeat(graph.head.astype(np.int64), sizes)
        order = np.lexsort((offers, customer))
        is_first = np.diff(customer[order], prepend=-1) != 0
        rises = np.where(is_first, offers[order], np.diff(offers[order], prepend=0))
        reach: Array = np.empty(len(order), np.int64)  # thresholds up to and including the offer
        reach[order] = np.cumsum(rises > 0)
        floor = starts(np.bincount(customer[order][rises > 0], minlength=len(self._weights)))
        counts = np.diff(reach.reshape(-1, sizes), prepend=floor[graph.head, None]).ravel()
        if counts.sum() > _MAX_EDGES:
            raise UnsupportedError(
                f"This FacilityLocation compiles to {counts.sum():,} edges, and the limit is "
                f"{_MAX_EDGES:,}. Round service to fewer distinct values, or set far ones to 0."
            )
        group = (graph.tail[:, None] * sizes + np.arange(sizes)).ravel()
        by_group = np.argsort(group, kind="stable")
        runs = starts(counts[by_group])
        form = forms.single(
            facilities,
            forms.STEP,
            starts(np.bincount(group, counts, facilities * sizes).astype(np.int64)),
            np.arange(runs[-1]) + ((reach - counts)[by_group] - runs[:-1])[owners(runs)],
            np.zeros(0),
            (rises * self._weights[customer[order]])[rises > 0],
            source=np.repeat(np.arange(facilities), sizes),
            size=np.tile(np.arange(1, sizes + 1), facilities),
        )
        return Part(form, self.diminishing)

    def _capacity(self) -> Floats:
        return np.full(len(self._sources), float(self._service.shape[1]))

    def _best_service(self, x: Floats) -> Floats:
        graph, best = self._graph, np.zeros(len(self._weights))
        size = np.minimum(x, self._capacity()).astype(np.int64)[graph.tail]
        np.maximum.at(best, graph.head, self._service[np.arange(len(size)), size - 1] * (size > 0))
        return best

    def _influences(self, x: Floats) -> Floats:
        return self._weights * self._best_service(x)

    def _target_weights(self) -> pd.Series:
        return super()._target_weights() * self._best_service(self._capacity())

    def _missed(self, x: Floats) -> pd.Index:
        return self._graph.targets[(self._best_service(x) == 0) & (self._weights > 0)]


def _by_size(service: Any) -> list[Any]:
    """A matrix of facilities × targets for each size."""
    if is_matrix(service):
        return [service]
    if isinstance(service, list | tuple) and service and all(map(sp.issparse, service)):
        return list(service)
    table = floats(service, "service", masked=0.0)
    if table.ndim not in (2, 3) or not table.size:
        raise InputError(
            f"service has shape {table.shape}, but must be facilities × targets × sizes."
        )
    return list(np.moveaxis(np.atleast_3d(table), 2, 0))
