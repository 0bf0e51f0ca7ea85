"""Channels that reach audiences, with a fixed chance per unit."""

from __future__ import annotations

from typing import Any, Self, cast

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import in_range
from ..base.extras import on_cluster
from ..core.influence import building
from ..core.master.part import Part
from ..errors import InputError
from ..io.columns import Columns, is_distributed
from ..io.wide import source_columns
from . import siting
from .edge_model import EdgeModel, with_chances
from .graph import Graph
from .periods import Timing


class Bipartite(EdgeModel):
    """Each unit on source s reaches target t with chance p_st, independently::

        f(x) = Σ_t w_t (1 − Π_s (1 − p_st)^x_s)

    Parameters
    ----------
    p : matrix
        Sources × targets: an array, a SciPy sparse matrix, a labelled DataFrame, or a dict or
        Pyomo `Param` keyed by (source, target).
    sources, targets : list, optional
        The labels.
    weights : per target, optional
        What reaching each target is worth; 1 by default.

    Examples
    --------
    >>> model = Bipartite([[0.5, 0.0], [0.5, 1.0]], sources=["tv", "web"], weights=[100, 10])
    >>> model.value({"tv": 1, "web": 1})
    85.0
    """

    _places: siting.Places | None = None  # if it was built from coordinates

    def __init__(
        self, p: Any, sources: Any = None, targets: Any = None, weights: Any = None
    ) -> None:
        graph, chances = Graph.from_matrix(p, sources, targets, "p")
        chances = chances.astype(np.float64)
        least, greatest = in_range(chances, "p", graph.place, 1.0)
        self._set(graph, chances, graph.weights(weights))
        self._has_one_chance = least == greatest

    @classmethod
    def from_edges(
        cls,
        table: Any,
        source: Any = "source",
        target: Any = "target",
        p: Any = "p",
        weights: Any = None,
    ) -> Bipartite:
        """From a table with a row for each edge. An edge that repeats, with the same p, is one.

        Parameters
        ----------
        table : DataFrame or dict of columns
            A Dask DataFrame stays on its cluster.
        source, target : column name, or a list of them
            The edge's ends.
        p : column name or number
            The chance per unit.
        weights : column name or per target, optional
            What reaching each target is worth.

        Returns
        -------
        Bipartite

        Examples
        --------
        >>> Bipartite.from_edges({"source": ["tv", "tv"], "target": ["a", "b"]}, p=0.5).value([1])
        1.0
        """
        if is_distributed(table):
            return cast(Bipartite, on_cluster().bipartite(table, source, target, p, weights))
        return cls._from_columns(Columns(table), source, target, p, weights)

    @classmethod
    def _from_columns(
        cls, table: Columns, source: Any, target: Any, p: Any, weights: Any
    ) -> Bipartite:
        graph, edge = Graph.from_table(table, source, target)
        chances = table.per_code(table.numbers(p, "p", 1.0), edge, "probabilities", "edge")
        table.note_repeats(edge)
        worth = graph.weights(weights, table, target)
        return cls._restored(graph=graph, p=graph.from_listed(chances, "p"), weights=worth)

    @classmethod
    def from_wide(cls, table: Any, target: Any = None, weights: Any = None) -> Bipartite:
        """From a table with a row for each target and a column of chances for each source.

        Parameters
        ----------
        table : DataFrame or dict of columns
            An empty cell is 0.
        target : column name, optional
            The targets' labels.
        weights : column name or per target, optional
            What reaching each target is worth.

        Returns
        -------
        Bipartite

        Examples
        --------
        >>> Bipartite.from_wide({"tv": [1, 0, 1], "web": [0, 1, 1]}).value({"tv": 1})
        2.0
        """
        columns = Columns(table)
        labels = None
        used_columns = []
        if target is not None:
            codes, labels = columns.labels(target)
            if len(labels) < len(codes):
                # Codes count up as new labels appear, so the first to fall behind is a repeat.
                first_repeat = int(np.argmax(codes != np.arange(len(codes))))
                raise InputError(
                    f"{columns.place(first_repeat)} repeats a target; a wide table has one row "
                    "for each."
                )
            used_columns = columns.keys
        if isinstance(weights, str):
            used_columns = [*used_columns, columns.column(weights).name]
            weights = columns.numbers(weights, "weight")
        chances = source_columns(columns, used_columns)
        return cls(np.array(list(chances.values())), list(chances), labels, weights)

    @classmethod
    def from_distances(
        cls, distances: Any, radius: float, chance: Any = 1, weights: Any = None
    ) -> Bipartite:
        """Each source reaches the targets that are within a radius of it.

        Parameters
        ----------
        distances : matrix or table
            Sources × targets, or a row for each pair in the columns source, target and distance.
            A pair that is left out, or that a sparse matrix does not store, is out of reach.
        radius : float
            In the distances' own unit. A target at exactly this distance is within it.
        chance : float or callable
            The chance per unit within the radius, or a function from distances to chances.
        weights : column name or per target, optional
            What reaching each target is worth.

        Returns
        -------
        Bipartite

        Examples
        --------
        >>> Bipartite.from_distances([[0, 4, 9]], radius=5, chance=lambda d: 1 - d / 8).value([1])
        1.5
        """
        return cls._restored(**siting.from_distances(distances, radius, chance, weights)._asdict())

    @classmethod
    def from_coordinates(
        cls,
        sites: Any,
        targets: Any,
        radius: float,
        chance: Any = 1,
        weights: Any = None,
        geographic: bool = False,
    ) -> Bipartite:
        """As `from_distances`, from points. No table of all the distances is made.

        Parameters
        ----------
        sites, targets : array, DataFrame or dict by label
            A row of coordinates for each point. A DataFrame has just those, or headings that say x
            and y, easting and northing, or latitude and longitude, as `stop_lat` does. Its labels
            are its index, or its one column of names.
        radius, chance
            As for `from_distances`.
        weights : column name or per target, optional
        geographic : bool
            Whether the points are latitudes and longitudes, in that order unless they are named.
            Distances are then in metres, over the earth's surface.

        Returns
        -------
        Bipartite
            Its results can `plot("map")`.

        Examples
        --------
        >>> homes = [[0, 0], [3, 4], [9, 9]]
        >>> Bipartite.from_coordinates({"depot": (0, 0)}, homes, radius=5).value({"depot": 1})
        2.0
        """
        edges, places = siting.from_coordinates(sites, targets, radius, chance, weights, geographic)
        return cls._restored(**edges._asdict(), places=places)

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        if self._places:
            arguments["places"] = self._places
        return arguments

    @classmethod
    def _restored(cls, **arguments: Any) -> Self:
        places = arguments.pop("places", None)
        model = super()._restored(**arguments)
        model._places = places
        return model

    def over_time(
        self,
        periods: Any,
        carry: Any = 0,
        lags: Any = None,
        history: Any = None,
        after: int = 0,
        season: Any = None,
    ) -> Bipartite:
        """The same model in each of several periods; see `Response.over_time`.

        Parameters
        ----------
        periods, carry, lags, history, after, season
            As there. A unit's exposure is −log(1 − p).

        Returns
        -------
        Bipartite

        Examples
        --------
        >>> Bipartite([[0.75]], ["tv"]).over_time(2, carry=0.5).value({("tv", 0): 1})
        1.25
        """
        return self._timed(Timing.of(self._sources, periods, carry, lags, history, after, season))

    def _timed(self, timing: Timing) -> Bipartite:
        with np.errstate(divide="ignore"):
            graph, exposure, head_start, factor = timing.on(self._graph, -np.log1p(-self._p))
        # Only the share of a target that earlier spend left unreached is still to be won.
        weights = np.repeat(self._weights, len(timing.times)) * factor * np.exp(-head_start)
        return self._restored(graph=graph, p=-np.expm1(-exposure), weights=weights)

    @property
    def targets(self) -> pd.Index:
        """The targets' labels, in order."""
        return self._graph.targets

    def _compile(self) -> Part:
        graph = self._graph
        form = building.from_chances(
            graph.start, graph.head, self._p, self._weights, self._has_one_chance
        )
        return Part(form)

    def _scaled_by_source(self, factors: Floats) -> Bipartite:
        p = self._p * factors[self._graph.tail]
        kept = p > 0
        return with_chances(self, p[kept], self._graph.among(kept))

    def _check_continuous(self) -> None:
        sure = np.flatnonzero(self._p == 1)
        if sure.size:
            raise InputError(
                f"p is 1 on {self._graph.place(int(sure[0]))}, so with continuous units the least "
                "amount wins that target and no plan is best. Use integer=True, or a p below 1."
            )

    def __repr__(self) -> str:
        sources, targets = self._graph.shape
        return f"<Bipartite: {sources:,} sources, {targets:,} targets, {len(self._p):,} edges>"
