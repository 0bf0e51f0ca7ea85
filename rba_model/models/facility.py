"""Facilities of adjustable size."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..base.arrays import Floats, Ints, owners, starts
from ..base.checks import floats, in_range, shown
from ..core.influence import building
from ..core.influence import form as forms
from ..core.master.part import Part
from ..errors import InputError, UnsupportedError
from .graph import Graph, is_matrix
from .model import GraphModel

# Building more compiled edges than this would take several gigabytes.
_MAX_EDGES = 200_000_000


class _Thresholds(NamedTuple):
    """Each customer's distinct levels of service, numbered customer by customer, lowest first.

    An *offer* is the service of one edge at one size. It adds the thresholds that the same edge
    misses at the size before.
    """

    rise: Floats  # per threshold, from the one below
    customer: Ints  # per threshold
    below: Floats  # per threshold: the customer's next lower one, or 0
    first: Ints  # per offer: the first threshold that it adds
    added: Ints  # per offer: how many it adds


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
        graphs = []
        matrices = []
        entries = [
            Graph.from_matrix(matrix, sources, targets, "service") for matrix in _by_size(service)
        ]
        for size, (graph, values) in enumerate(entries, 1):
            in_range(values, f"service at size {size}", graph.place)
            graphs.append(graph)
            matrices.append(graph.matrix(values))
        self._graph, _ = graphs[-1].widened(sum(matrices))
        self._sources = self._graph.sources
        self._weights = self._graph.weights(weights)
        by_size = [self._graph.per_edge(matrix, "service", np.inf) for matrix in matrices]
        self._service = np.column_stack(by_size)  # edges × sizes
        self._check_rising()

    def _check_rising(self) -> None:
        falls = np.argwhere(np.diff(self._service) < 0)
        if not falls.size:
            return
        edge, column = falls[0]
        graph = self._graph
        facility = graph.sources[graph.tail[edge]]
        target = graph.targets[int(graph.head[edge])]
        before, after = self._service[edge, column : column + 2]
        raise InputError(
            f"service falls from {before:g} to {after:g} for facility {shown(facility)} and "
            f"target {shown(target)} at size {column + 2}. A larger facility must serve at least "
            "as well."
        )

    def _arguments(self) -> dict[str, Any]:
        graph = self._graph
        labels = {"sources": graph.sources, "targets": graph.targets, "weights": self._weights}
        return {"service": [graph.matrix(size) for size in self._service.T]} | labels

    @property
    def diminishing(self) -> bool:
        return bool(self._service.shape[1] == 1)

    @cached_property
    def _thresholds(self) -> _Thresholds:
        sizes = self._service.shape[1]
        offers = self._service.ravel()
        customer = np.repeat(self._graph.head.astype(np.int64), sizes)
        order = np.lexsort((offers, customer))
        sorted_offers = offers[order]
        sorted_customer = customer[order]
        is_lowest = np.diff(sorted_customer, prepend=-1) != 0
        rises = np.where(is_lowest, sorted_offers, np.diff(sorted_offers, prepend=0))
        is_threshold = rises > 0

        end = np.empty(len(order), np.int64)  # per offer: one past the last threshold that it meets
        end[order] = np.cumsum(is_threshold)
        per_customer = np.bincount(sorted_customer[is_threshold], minlength=len(self._weights))
        lowest_of_edge = starts(per_customer)[self._graph.head, None]
        added = np.diff(end.reshape(-1, sizes), prepend=lowest_of_edge).ravel()
        below = np.where(is_lowest, 0.0, np.roll(sorted_offers, 1))[is_threshold]
        return _Thresholds(
            rises[is_threshold], sorted_customer[is_threshold], below, end - added, added
        )

    def _compile(self) -> Part:
        form = self._unweighted
        weight = form.weight * self._weights[self._thresholds.customer]
        return Part(form._replace(weight=weight), self.diminishing)

    def _reweighted(self, weights: Floats) -> Self:
        """An unsure demand asks for this at each worst case, so the thresholds are shared."""
        self._compile()
        twin = copy.copy(self)
        twin._weights = weights
        return twin

    @cached_property
    def _unweighted(self) -> forms.Form:
        """The best service is the sum of the rises to every threshold that some facility meets.

        So each threshold becomes a target, which a facility covers from some size on.
        """
        facilities = len(self._sources)
        sizes = self._service.shape[1]
        thresholds = self._thresholds
        edges = thresholds.added.sum()
        if edges > _MAX_EDGES:
            raise UnsupportedError(
                f"This FacilityLocation compiles to {edges:,} edges, and the limit is "
                f"{_MAX_EDGES:,}. Round service to fewer distinct values, or set far ones to 0."
            )
        # A group is a facility at a size. Each of its offers gives it a run of consecutive targets.
        group_of_offer = (self._graph.tail[:, None] * sizes + np.arange(sizes)).ravel()
        by_group = np.argsort(group_of_offer, kind="stable")
        run_start = starts(thresholds.added[by_group])
        shift_of_run = thresholds.first[by_group] - run_start[:-1]
        target = np.arange(edges) + shift_of_run[owners(run_start)]
        group_edges = np.bincount(group_of_offer, thresholds.added, facilities * sizes)
        return building.single(
            facilities,
            forms.STEP,
            starts(group_edges.astype(np.int64)),
            target,
            np.zeros(0),
            thresholds.rise,
            source=np.repeat(np.arange(facilities), sizes),
            size=np.tile(np.arange(1, sizes + 1), facilities),
        )

    def _target_of_compiled(self) -> Ints:
        return self._thresholds.customer

    def _reach_below_compiled(self) -> Floats:
        return self._thresholds.below

    def _capacity(self) -> Floats:
        return np.full(len(self._sources), float(self._service.shape[1]))

    def _best_service(self, x: Floats) -> Floats:
        graph = self._graph
        size = np.minimum(x, self._capacity()).astype(np.int64)[graph.tail]
        open_edges = np.flatnonzero(size > 0)
        offers = self._service[open_edges, size[open_edges] - 1]
        best = np.zeros(len(self._weights))
        np.maximum.at(best, graph.head[open_edges], offers)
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
