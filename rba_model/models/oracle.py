"""The user's own function."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Ints
from ..base.checks import count, label_index
from ..core.influence.function import Function
from ..core.master.part import Part
from ..errors import InputError
from .model import Model


class Oracle(Model):
    """Any monotone submodular function of whole units, with values at least 0::

        f(x) + f(y) ≥ f(max(x, y)) + f(min(x, y))

    Bounds rest on these properties: solving checks them on the values that it sees, but cannot
    prove them.

    Parameters
    ----------
    function : callable
        From an integer array of units, in source order, to a number.
    sources : list or int
        The labels, or their number.
    diminishing : bool
        False if a later unit on a source can add more than an earlier one.

    Examples
    --------
    >>> Oracle(lambda x: float(x.sum()) ** 0.5, ["tv", "web"]).value({"tv": 3, "web": 1})
    2.0
    """

    _feature = "oracle"

    def __init__(
        self, function: Callable[[Ints], float], sources: Any, diminishing: bool = True
    ) -> None:
        if not callable(function):
            raise InputError(f"function must be callable, not {type(function).__name__}.")
        if np.iterable(sources):
            self._sources = label_index(sources, None, "source")
        else:
            self._sources = label_index(None, count(sources, "sources"), "source")
        if self._sources.empty:
            raise InputError("An Oracle needs at least one source.")
        self._function = function
        self._diminishing = bool(diminishing)

    def _arguments(self) -> dict[str, Any]:
        return {
            "function": self._function,
            "sources": self.sources,
            "diminishing": self.diminishing,
        }

    @property
    def diminishing(self) -> bool:
        return self._diminishing

    def _compile(self) -> Part:
        function = Function(self._function, self._diminishing, self._sources.tolist())
        return Part(function, self._diminishing)

    def _ceiling(self) -> float:
        return math.inf
