"""Chances that all follow from a few unknown coefficients."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Floats, apply
from ..base.checks import floats
from ..base.work import OVERHEAD, count_work
from ..errors import InputError, unknown
from ..models.bipartite import Bipartite
from ..models.edge_model import EdgeModel, edges_of, with_chances
from ..models.networks.model import Network
from .adversaries.budget import exposed, influence
from .base import Profile
from .edge_set import EdgeSet
from .separation.theta import ThetaBox, ThetaSeparation

_LINKS = ("linear", "logistic", "probit")
_NEARLY = 1e-7  # by which a member's chances may differ from those of some θ


class Hyperparametric(EdgeSet[EdgeModel]):
    """Each edge's chance is a function of its features (Kalimeris, Kaplun and Singer 2019)::

        p_e = link(θ · features_e),  θ in a box

    Parameters
    ----------
    model : Bipartite or Network
        It gives the edges; its own p is not used.
    features : array
        A row for each edge, in the order of `model.edges`.
    link : {"logistic", "probit", "linear"}
        The linear link is clipped to [0, 1].
    theta : (lower, upper)
        Each a number, or one for each feature.

    Examples
    --------
    >>> family = Hyperparametric(Bipartite([[1, 1]]), [[1.0], [-1.0]], "linear", theta=(0, 0.5))
    >>> family.at([0.25]).edges["p"].tolist()
    [0.25, 0.0]
    """

    def __init__(
        self, model: EdgeModel, features: Any, link: str = "logistic", theta: Any = (-1, 1)
    ) -> None:
        self._base_on(model, Bipartite, Network)
        if link not in _LINKS:
            raise unknown("link", link, _LINKS)
        self._link = link
        table = floats(self._graph.by_labels(features, "features"), "features")
        table = table[:, None] if table.ndim == 1 else table
        if table.ndim != 2 or not table.shape[1]:
            raise InputError(f"features has shape {table.shape}, but must be edges × features.")
        self._features = self._graph.from_listed(table, "features")
        odd = np.argwhere(~np.isfinite(self._features))
        if odd.size:
            edge, column = odd[0]
            raise InputError(
                f"Feature {column} is {self._features[edge, column]} on "
                f"{self._graph.place(edge)}, but must be finite."
            )
        try:
            self._low, self._high = (
                np.broadcast_to(floats(end, "theta"), table.shape[1]).copy() for end in theta
            )
        except (TypeError, ValueError):
            raise InputError(
                f"theta must be (lower, upper), each a number or {table.shape[1]} numbers, not "
                f"{theta!r}."
            ) from None
        if not (np.isfinite([self._low, self._high]).all() and (self._low <= self._high).all()):
            raise InputError(
                f"theta's ends must be finite and in order, but are {self._low} and {self._high}."
            )
        # Building the highest model checks that threshold weights stay valid for every θ.
        self._extremes = (
            with_chances(model, self._extreme(np.minimum)),
            with_chances(model, self._extreme(np.maximum)),
        )

    def at(self, theta: Any) -> EdgeModel:
        """The model for one θ.

        Parameters
        ----------
        theta : array
            A coefficient for each feature.

        Returns
        -------
        Bipartite or Network
        """
        point = floats(theta, "theta").ravel()
        if point.shape != self._low.shape or not np.isfinite(point).all():
            raise InputError(f"theta must be {len(self._low)} finite numbers, not {theta!r}.")
        return with_chances(self._model, self._linked(apply(self._features, point)))

    def _value_of(self, x: Floats) -> Callable[[Floats], float]:
        """A plan's value on a bipartite graph at any θ. Only its own edges are looked at."""
        edges = exposed(self._graph, x)
        features = self._features[edges.edge]

        def value(theta: Floats) -> float:
            count_work(OVERHEAD + 30 * len(features) + 10 * len(self._weights))
            return influence(edges, self._linked(apply(features, theta)), self._weights)

        return value

    def _linked(self, scores: Floats) -> Floats:
        if self._link == "linear":
            return np.clip(scores, 0.0, 1.0)
        from scipy.special import expit, ndtr

        chances: Floats = (expit if self._link == "logistic" else ndtr)(scores)
        return chances

    def _extreme(self, pick: np.ufunc) -> Floats:
        """Each edge's least or greatest chance over the box."""
        return self._linked(
            pick(self._features * self._low, self._features * self._high).sum(axis=1)
        )

    def _arguments(self) -> dict[str, Any]:
        return {
            "model": self._model,
            "features": self._features,
            "link": self._link,
            "theta": (self._low, self._high),
        }

    def nominal(self) -> EdgeModel:
        """The model at the middle of the box.

        Returns
        -------
        model
        """
        return self.at((self._low + self._high) / 2)

    def _box(self) -> ThetaBox:
        lowest, highest = (edges_of(end).p for end in self._extremes)
        # If one corner gives every edge its least chance, it is this one.
        signs = self._features[highest > lowest].sum(axis=0)
        corner = np.where(signs >= 0, self._low, self._high)
        is_worst_for_all = (edges_of(self.at(corner)).p <= lowest * (1 + 1e-12)).all()
        return ThetaBox(
            low=self._low,
            high=self._high,
            pull=np.abs(self._features).sum(axis=0),
            at=self.at,
            value_of=self._value_of,
            lowest=self._extremes[0],
            worst_for_all=corner if is_worst_for_all else None,
        )

    def _profile(self) -> Profile:
        box = self._box()
        return Profile(
            self._sources,
            [self._extremes[1]],
            self.nominal,
            lambda context: ThetaSeparation(context, box),
            ends=lambda: self._extremes,
            theta=box,
        )

    def _holds(self, p: Floats) -> bool:
        """Whether some θ in the box gives about p, by a linear program."""
        from scipy.optimize import linprog
        from scipy.special import logit, ndtri

        inverse = {"linear": np.array, "logistic": logit, "probit": ndtri}[self._link]
        has_a_ceiling = p + _NEARLY < 1
        has_a_floor = p - _NEARLY > 0
        rows = np.vstack([self._features[has_a_ceiling], -self._features[has_a_floor]])
        limits = np.append(inverse(p[has_a_ceiling] + _NEARLY), -inverse(p[has_a_floor] - _NEARLY))
        box = np.column_stack([self._low, self._high])
        return bool(linprog(np.zeros(len(self._low)), rows, limits, bounds=box).success)
