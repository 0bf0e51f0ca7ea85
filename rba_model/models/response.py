"""Any response curves, on weighted sums of units."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
from ..base.checks import in_range, label_index, locate, shown, spread, timeless
from ..core.curves.by_target import Curves
from ..core.curves.derived import beyond
from ..core.curves.own import shape_of
from ..core.curves.shapes import KIND, POINTS
from ..core.curves.shipped import Curve, Points
from ..core.influence import building, valuing
from ..core.influence import form as forms
from ..core.master.part import Part
from ..errors import InputError, warn
from ..io.columns import Columns
from .exported import Exported, dips_in_words, head_starts_in_words
from .graph import Graph
from .model import GraphModel
from .periods import Timing

# An exposure within this share of a curve's last point is at its end.
_NEAR_END = 1e-6


class Response(GraphModel):
    """Each target responds to its total exposure along a curve::

        f(x) = Σ_t w_t curve_t(Σ_s exposure_st x_s)

    Parameters
    ----------
    exposure : matrix
        Sources × targets, as `Bipartite`'s `p`, of any size from 0 up.
    curve : Curve, or a list or dict of them
        From `rba.curves`: one for all targets, or one for each.
    sources, targets : list, optional
        The labels.
    weights : per target, optional
        What each curve is multiplied by.

    Examples
    --------
    >>> from rba_model.curves import Hill
    >>> model = Response([[1, 0], [0, 1]], [Hill(10), Hill(5, 2)], ["tv", "web"], weights=[100, 50])
    >>> model.value({"tv": 10, "web": 10})
    90.0
    """

    _takes_fractions = True

    def __init__(
        self,
        exposure: Any,
        curve: Any,
        sources: Any = None,
        targets: Any = None,
        weights: Any = None,
    ) -> None:
        graph, sizes = Graph.from_matrix(exposure, sources, targets, "exposure")
        in_range(sizes, "exposure", graph.place)
        curves, of = _distinct(curve, graph.targets)
        _note_head_starts(curves, of, graph.targets)
        self._set(graph, sizes.astype(np.float64), graph.weights(weights), curves, of)

    def _set(
        self, graph: Graph, exposure: Floats, weights: Floats, curves: list[Curve], of: Ints
    ) -> None:
        """`curves` are the distinct ones, and `of` has each target's place among them."""
        self._sources = graph.sources
        self._graph = graph
        self._exposure = exposure
        self._weights = weights
        self._listed = curves
        self._curves = Curves([shape_of(curve) for curve in curves], of)
        self._feature = "curves" if self._curves.concave else "s_shapes"

    def _arguments(self) -> dict[str, Any]:
        arguments: dict[str, Any] = {
            "graph": self._graph,
            "exposure": self._exposure,
            "weights": self._weights,
            "curves": self._listed,
            "of": self._curves.of,
        }
        if self._about:
            arguments["about"] = self._about
        return arguments

    @classmethod
    def _restored(cls, **arguments: Any) -> Self:
        model = cls.__new__(cls)
        model._about = arguments.pop("about", None)
        model._set(**arguments)
        return model

    @classmethod
    def from_edges(
        cls,
        table: Any,
        curve: Any,
        source: Any = "source",
        target: Any = "target",
        exposure: Any = "exposure",
        weights: Any = None,
    ) -> Response:
        """From a table with a row for each edge.

        Parameters
        ----------
        table : DataFrame or dict of columns
        curve : Curve, or a list or dict of them
        source, target : column name, or a list of them
        exposure : column name or number
        weights : column name or per target, optional

        Returns
        -------
        Response

        Examples
        --------
        >>> import rba_model as rba
        >>> edges = {"source": ["tv", "web"], "target": ["all", "all"]}
        >>> Response.from_edges(edges, rba.curves.AtLeast(2), exposure=1).value([1, 1])
        1.0
        """
        columns = Columns(table)
        graph, edge = Graph.from_table(columns, source, target)
        sizes = columns.per_code(columns.numbers(exposure, "exposure"), edge, "exposures", "edge")
        columns.note_repeats(edge)
        curves, of = _distinct(curve, graph.targets)
        _note_head_starts(curves, of, graph.targets)
        return cls._restored(
            graph=graph,
            exposure=graph.from_listed(sizes, "exposure"),
            weights=graph.weights(weights, columns, target),
            curves=curves,
            of=of,
        )

    @classmethod
    def from_points(
        cls, table: Any, source: Any = "source", spend: Any = "spend", response: Any = "response"
    ) -> Response:
        """A curve for each source, through exported points. A unit is one of spend.

        Parameters
        ----------
        table : DataFrame or dict of columns
            A row for each source and point; or, with neither a `source` nor a `response` column, a
            row for each spend and a column of responses for each source. A curve may dip or lie
            below 0: plans are valued on it as it is, and bounded on its running maximum.
        source, spend, response : column names

        Returns
        -------
        Response

        Examples
        --------
        >>> Response.from_points({"spend": [10, 20], "tv": [4, 6], "web": [5, 5]}).value([15, 10])
        10.0
        """
        columns = Columns(table)
        points = Exported(columns, np.zeros(len(columns), np.int64), source, spend, response)
        model = one_curve_each(points.curves(np.arange(len(columns))))
        if model._dips():
            warn(dips_in_words(model._dips()))
        return model

    def over_time(
        self,
        periods: Any,
        carry: Any = 0,
        lags: Any = None,
        history: Any = None,
        after: int = 0,
        season: Any = None,
    ) -> Response:
        """The same model in each of several periods; the value sums over them.

        Sources and targets become (label, period). A per-source argument that is given by the plain
        label holds for each period; see `Linear`'s `per` for totals.

        Parameters
        ----------
        periods : int, list or str
            Their number, their labels, or a range of dates such as "2027-01-04..2027-03-29".
        carry : per source
            From 0 to 1. A unit adds carry^lag of its exposure to each later period.
        lags : a list of numbers per source, optional
            In place of `carry`: the exposure that a unit gives 0, 1, 2, ... periods later.
        history : a list of numbers per source, optional
            The units of the periods before the first, oldest first. The value is then what a plan
            adds to them.
        after : int
            So many periods after the last count towards the value. Nothing is bought in them.
        season : per period, or per (target, period), optional
            A factor on the weights. The periods after the last keep its factor, unless listed.

        Returns
        -------
        Response

        Examples
        --------
        >>> from rba_model.curves import Points
        >>> Response([[1]], Points([9], [9]), ["tv"]).over_time(3, carry=0.5).value({("tv", 0): 4})
        7.0
        """
        return self._timed(Timing.of(self._sources, periods, carry, lags, history, after, season))

    def _timed(self, timing: Timing) -> Response:
        graph, exposure, head_start, factor = timing.on(self._graph, self._exposure)
        weights = np.repeat(self._weights, len(timing.times)) * factor
        of = np.repeat(self._curves.of, len(timing.times))
        # A target that the history has already exposed gets the rest of its curve.
        curves = list(self._listed)
        for t in np.flatnonzero(head_start).tolist():
            curves.append(beyond(curves[of[t]], float(head_start[t])))
            of[t] = len(curves) - 1
        return self._restored(graph=graph, exposure=exposure, weights=weights, curves=curves, of=of)

    @property
    def targets(self) -> pd.Index:
        """The targets' labels, in order."""
        return self._graph.targets

    @property
    def weights(self) -> pd.Series:
        """What each target's curve is multiplied by."""
        return pd.Series(self._weights, self.targets, copy=True, name="weight")

    @property
    def curves(self) -> dict[Any, Curve]:
        """Each target's curve."""
        return {label: self._listed[c] for label, c in zip(self.targets, self._curves.of.tolist())}

    @property
    def diminishing(self) -> bool:
        return self._curves.concave

    def exposures(self, allocation: Any) -> pd.Series:
        """Each target's total exposure under a plan.

        Parameters
        ----------
        allocation : per source

        Returns
        -------
        Series
            By target.
        """
        total = valuing.exposures(self._compile().form, self._plan(allocation))
        return pd.Series(total, self.targets, name="exposure")

    def _compile(self) -> Part:
        graph = self._graph
        # A RATES edge holds a hazard and a chance. Under a curve, the exposure stands for both.
        data = np.repeat(self._exposure, 2)
        form = building.single(
            len(self._sources), forms.RATES, graph.start, graph.head, data, self._weights
        )
        return Part(form, self.diminishing, self._curves)

    def _scaled_by_source(self, factors: Floats) -> Response:
        """A curve has no chances, so the exposures stand for them."""
        exposure = self._exposure * factors[self._graph.tail]
        kept = exposure > 0
        twin = copy.copy(self)
        twin._graph = self._graph.among(kept)
        twin._exposure = exposure[kept]
        return twin

    def _tops(self) -> Floats:
        """Each curve's greatest height. It may be infinite, so a weightless target's is 0."""
        return np.where(self._weights > 0, self._curves.tops, 0.0)

    def _target_weights(self) -> pd.Series:
        return super()._target_weights() * self._tops()

    def _ceiling(self) -> float:
        return float(self._weights @ self._tops())

    def _at_its_end(self, x: Floats) -> list[Any]:
        curves = self._curves
        is_points = curves.column(KIND) == POINTS
        if not is_points.any():
            return []
        near_end = curves.ends * (1 - _NEAR_END)
        is_there = valuing.exposures(self._compile().form, x) >= near_end
        # A curve that has levelled off or fallen before its end has nothing more to tell.
        still_rises = curves.heights(np.where(is_points, near_end, 0)) < curves.tops
        goes_on_lower = curves.with_dips.ends > curves.ends
        return list(self.targets[is_points & still_rises & ~goes_on_lower & is_there])

    def _dips(self) -> list[Any]:
        has_dip = np.array([shape.with_dips is not None for shape in self._curves.listed])
        if not has_dip.any():
            return []
        return list(self.targets[has_dip[self._curves.of]])

    def __repr__(self) -> str:
        sources, targets = self._graph.shape
        return (
            f"<Response: {sources:,} sources, {targets:,} targets, {len(self._exposure):,} edges>"
        )


def _distinct(curve: Any, targets: pd.Index) -> tuple[list[Curve], Ints]:
    """The distinct curves, and each target's place among them."""
    if isinstance(curve, Mapping | pd.Series):
        curves = _in_target_order(curve, targets)
    elif np.iterable(curve) and not isinstance(curve, str):
        curves = list(curve)
    else:
        return [cast(Curve, curve)], np.zeros(len(targets), np.int64)
    if len(curves) != len(targets):
        raise InputError(
            f"There are {len(curves)} curves for {len(targets)} targets; give one, or one each."
        )
    identities = [id(target_curve) for target_curve in curves]
    of = pd.factorize(np.array(identities))[0].astype(np.int64)
    return list(dict(zip(identities, curves)).values()), of


def _in_target_order(by_target: Any, targets: pd.Index) -> list[Curve]:
    labels, curves = zip(*spread(by_target, targets).items())
    places = locate(labels, targets, "target", "The curves")
    without_curve = np.setdiff1d(np.arange(len(targets)), places).tolist()
    if without_curve:
        target = shown(targets[without_curve[0]])
        raise InputError(f"Target {target} has no curve; give one for each.")
    return [curves[i] for i in np.argsort(places)]


def _note_head_starts(curves: list[Curve], of: Ints, targets: pd.Index) -> None:
    is_above_zero = np.array([isinstance(curve, Points) and curve.y[0] > 0 for curve in curves])
    if is_above_zero.any():
        warn(head_starts_in_words(list(targets[is_above_zero[of]])))


def one_curve_each(curves: Mapping[Any, Curve]) -> Response:
    """Each source has a target of its own."""
    labels = label_index(list(curves), None, "source")
    size = len(curves)
    return Response._restored(
        graph=Graph(labels, labels, np.arange(size + 1), np.arange(size, dtype=np.uint32)),
        exposure=np.ones(size),
        weights=np.ones(size),
        curves=list(curves.values()),
        of=np.arange(size),
    )


def with_own_periods(model: Response, periods: list[Any], carry: Mapping[Any, float]) -> Response:
    """Over time, from a curve for each (label, period); a label may have several parts."""
    curve_of = {(timeless(key), key[-1]): curve for key, curve in model.curves.items()}
    # Any of a label's curves serves to lay out the edges. The right ones then replace it.
    plain = one_curve_each({label: curve for (label, _), curve in curve_of.items()})
    timed = plain.over_time(periods, [carry[label] for label in plain.sources])
    without_curve = [target for target in timed.targets if target not in curve_of]
    if without_curve:
        label, period = without_curve[0]
        raise InputError(
            f"Source {shown(label)} has no points for the period {shown(period)}. Give it a curve "
            "in each period."
        )
    arguments = timed._arguments()
    arguments["curves"] = [curve_of[target] for target in timed.targets]
    arguments["of"] = np.arange(len(timed.targets))
    return Response._restored(**arguments)
