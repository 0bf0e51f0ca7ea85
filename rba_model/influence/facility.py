"""Facilities of adjustable size."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array, Floats, owners, starts
from ..checks import amounts, floats, in_range, label_index, shown
from ..compiled import form as forms
from ..compiled.scenarios import Part
from ..errors import InputError, UnsupportedError
from .model import Model

_MAX_EDGES = 200_000_000


class FacilityLocation(Model):
    """Each target takes the best service on offer; `service[s, t, k]` is s's at size k + 1.

        f(x) = Σ_t w_t max_s service[s, t, x_s − 1]

    The number of sizes is every facility's capacity.

    >>> FacilityLocation([[[1, 3], [0, 2]], [[2, 2], [1, 1]]]).value([2, 1])
    5.0
    """

    def __init__(
        self, service: Any, sources: Any = None, targets: Any = None, weights: Any = None
    ) -> None:
        table = floats(service, "service")
        if table.ndim not in (2, 3) or not table.size:
            raise InputError(
                f"service has shape {table.shape}, but must be facilities × targets × sizes."
            )
        self._service = table = np.atleast_3d(table)
        self._sources = label_index(sources, table.shape[0], "source")
        customers = label_index(targets, table.shape[1], "target")
        self._weights = amounts(weights, customers, "The weight", 1.0, "target")

        def place(entry: int) -> str:
            s, t, k = np.unravel_index(entry, table.shape)
            pair = f"facility {shown(self._sources[s])} and target {shown(customers[t])}"
            return f"{pair} at size {k + 1}"

        in_range(table, "service", place)
        falls = np.flatnonzero(np.diff(table, prepend=0) < 0)
        if falls.size:
            entry = int(falls[0])
            raise InputError(
                f"service falls from {table.flat[entry - 1]:g} to {table.flat[entry]:g} for "
                f"{place(entry)}. A larger facility must serve at least as well."
            )

    @property
    def diminishing(self) -> bool:
        return bool(self._service.shape[2] == 1)

    def _compile(self) -> Part:
        """A target for each customer and distinct service, weighing the rise from the one below."""
        facilities, customers, sizes = self._service.shape
        offers = self._service.transpose(1, 0, 2).reshape(customers, -1)
        order = np.argsort(offers, axis=1)
        rises = np.diff(np.take_along_axis(offers, order, axis=1), prepend=0)
        passed: Array = np.cumsum(rises > 0).reshape(
            rises.shape
        )  # thresholds up to and including this
        floor = passed[:, 0] - (rises[:, 0] > 0)
        reach: Array = np.empty_like(passed)
        np.put_along_axis(reach, order, passed, axis=1)
        reach = reach.reshape(customers, facilities, sizes).transpose(1, 2, 0)
        counts = np.diff(reach, axis=1, prepend=np.broadcast_to(floor, (facilities, 1, customers)))
        if counts.sum() > _MAX_EDGES:
            raise UnsupportedError(
                f"This FacilityLocation compiles to {counts.sum():,} edges, and the limit is "
                f"{_MAX_EDGES:,}. Round service to fewer distinct values, or set far ones to 0."
            )
        runs = starts(counts.ravel())
        target = np.arange(runs[-1]) + ((reach - counts).ravel() - runs[:-1])[owners(runs)]
        form = forms.single(
            facilities,
            forms.STEP,
            runs[::customers].copy(),
            target,
            np.zeros(0),
            (rises * self._weights[:, None])[rises > 0],
            source=np.repeat(np.arange(facilities), sizes),
            size=np.tile(np.arange(1, sizes + 1), facilities),
        )
        return Part(form, self.diminishing)

    def _capacity(self) -> Floats:
        return np.full(len(self._sources), float(self._service.shape[2]))

    def _degree(self) -> Floats:
        served: Floats = (self._service[:, :, -1] > 0).sum(axis=1).astype(np.float64)
        return served

    def _ceiling(self) -> float:
        return float((self._service.max(axis=(0, 2)) * self._weights).sum())
