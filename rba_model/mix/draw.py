"""One draw of a window, as a model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..core.curves.derived import Harmful, beyond
from ..core.curves.shipped import Curve
from ..core.master.part import Part
from ..models.graph import Graph
from ..models.model import About, Model
from ..models.periods import Repeated, check_size, edges_over, repeated
from ..models.response import Response
from ..sets.finite import Finite
from .window import Window

# What a `Response` holds, and a draw builds only when it is asked for.
_BUILT_LATER = ("_graph", "_exposure", "_weights", "_listed", "_curves")
_edges: WeakKeyDictionary[Window, Repeated] = WeakKeyDictionary()


def _lasting(window: Window) -> int:
    return min(int(window.lags.shape[1]), len(window.times))


def _edges_of(window: Window) -> Repeated:
    """All the draws share one graph."""
    if window not in _edges:
        size = len(window.lines)
        labels = pd.Index(window.lines, tupleize_cols=False)
        plain = Graph(labels, labels, np.arange(size + 1), np.arange(size, dtype=np.uint32))
        lasting = np.full(size, _lasting(window))
        _edges[window] = repeated(plain, lasting, window.times, window.planned, flat=True)
    return _edges[window]


def size_as_edges(window: Window) -> float:
    """Of all the draws together."""
    after = len(window.times) - window.planned
    per_line = edges_over(np.array([_lasting(window)]), window.planned, after)
    return per_line * len(window.lines) * window.draws


class MixDraw(Response):
    """Its values come from the arrays. Only a method that needs edges and curves has them built."""

    def __init__(self, window: Window, draw: int, about: About) -> None:
        self._window = window
        self._draw = draw
        self._about = about
        self._sources = window.sources
        is_concave = not window.bends[:, draw].any()
        self._feature = "curves" if is_concave else "s_shapes"

    def _arguments(self) -> dict[str, Any]:
        return {"window": self._window, "draw": self._draw, "about": self._about}

    @classmethod
    def _restored(cls, **arguments: Any) -> Any:
        if "window" in arguments:
            return cls(**arguments)
        return Response._restored(**arguments)

    def __getattr__(self, name: str) -> Any:
        if name in _BUILT_LATER:
            return getattr(self._response, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @cached_property
    def _alone(self) -> Window:
        return self._window.among(np.array([self._draw]))

    @cached_property
    def _response(self) -> Response:
        window = self._alone
        graph, line, lag = _edges_of(self._window)
        factor = window.season * window.weight[..., 0]
        lagged = window.lagged(np.zeros(window.price.size))
        head_start = (lagged * window.lags[:, None, :, 0]).sum(axis=-1)
        return Response._restored(
            graph=graph,
            exposure=window.lags[line, lag, 0] / window.price.ravel()[graph.tail],
            weights=np.abs(factor).ravel(),
            about=self._about,
            **self._curves_from(head_start, factor < 0),
        )

    def _curves_from(self, head_start: Floats, does_harm: Any) -> dict[str, Any]:
        """A target that other spend has exposed gets the rest of its line's curve."""
        lines, periods = head_start.shape
        curves: list[Curve] = [self._window.curves.curve(self._draw, line) for line in range(lines)]
        of = np.repeat(np.arange(lines), periods)
        for target in np.flatnonzero((head_start > 0) | does_harm).tolist():
            curve = curves[of[target]]
            if head_start.flat[target]:
                curve = beyond(curve, float(head_start.flat[target]))
            curves.append(Harmful(curve) if does_harm.flat[target] else curve)
            of[target] = len(curves) - 1
        return {"curves": curves, "of": of}

    def _compile(self) -> Part:
        window = self._window
        check_size(len(window.times), size_as_edges(window), window.terms)
        return self._response._compile()

    def _value(self, x: Floats) -> float:
        return float(self._alone.values(x)[0])

    def _reweighted(self, weights: Floats) -> Any:
        return self._response._reweighted(weights)

    def _scaled_by_source(self, factors: Floats) -> Response:
        return self._response._scaled_by_source(factors)

    def _at_its_end(self, x: Floats) -> list[Any]:
        return []

    def _dips(self) -> list[Any]:
        window = self._window
        harmful = np.flatnonzero(window.does_harm[:, self._draw]).tolist()
        return [(*window.lines[line], window.times[0]) for line in harmful]


def scenarios_of(window: Window, about: About) -> Finite:
    return Finite({name: MixDraw(window, draw, about) for draw, name in enumerate(window.names)})


def window_of(models: Sequence[Model]) -> Window | None:
    """The arrays, if these models are just the draws of one window."""
    first = models[0]
    if not isinstance(first, MixDraw) or len(models) != first._window.draws:
        return None
    for draw, model in enumerate(models):
        if not isinstance(model, MixDraw) or model._window is not first._window:
            return None
        if model._draw != draw:
            return None
    return first._window
