"""Sources whose effects err together."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import amount, floats, locate
from ..base.clock import Clock
from ..base.threads import one_blas_thread
from ..base.work import OVERHEAD, count_work
from ..core.influence.form import linear_hazards
from ..core.limits.feasible_set import FeasibleSet
from ..core.master.part import Part
from ..errors import InputError, UnsupportedError
from ..models.bipartite import Bipartite
from ..models.model import Model, read_plan
from ..models.networks.model import Network
from ..models.response import Response
from .adversaries.trust_region import least_on_ellipsoid
from .base import Profile, UncertaintySet, WorstCase, general_profile
from .separation.context import Context, Valuation
from .separation.general import GeneralSeparation
from .separation.listed import Separation

# The parts of the ball that are searched for the plan that is reported, for each plan on the way to
# it, and where any floor above a level will do. One proof must not take a whole solve's time.
_NODES = 150
_PASSING_NODES = 30
_FEW_NODES = 4
_CLOSED = 2e-4  # the width of a bracket that no further search would narrow
_WORK_PER_EDGE = 80


class Correlated(UncertaintySet):
    """Source s works as if it had x_s · max(0, 1 + e_s) units, where::

        e = Σ^½ u,  ‖u‖² ≤ gamma

    A plan's worst case is a proven bracket. For a `Network` it is searched for on a sample, and
    results say that it is estimated.

    Parameters
    ----------
    model : Bipartite, Response or Network
    covariance : matrix or DataFrame
        Σ, of the sources' relative errors: in their order, or by label. It must be positive
        semidefinite. A source that a table leaves out has no error.
    gamma : float
        The squared radius.

    Examples
    --------
    >>> import rba_model as rba
    >>> doubt = Correlated(rba.Bipartite([[0.5]]), [[0.25]], gamma=1)
    >>> round(doubt.worst_case([2]).bound, 4)
    0.5
    """

    accepts_fractions = True

    def __init__(self, model: Any, covariance: Any, gamma: float) -> None:
        if not isinstance(model, Bipartite | Response | Network) or model._feature == "cluster":
            raise InputError(
                "Correlated needs a Bipartite, a Response or a Network, not a "
                f"{type(model).__name__}. "
                "For a Posterior, pass its mean(); for scenarios, make a Finite of Correlated sets."
            )
        if model._dips():
            raise UnsupportedError("Correlated needs curves that never fall.")
        self._model = model
        self._gamma = amount(gamma, "gamma")
        self._covariance = _checked(covariance, model.sources)

    model = property(lambda self: self._model, doc="The model with no errors.")
    covariance = property(lambda self: self._covariance.copy(), doc="Σ, in the sources' order.")
    gamma = property(lambda self: self._gamma, doc="The squared radius.")

    def nominal(self) -> Model:
        return self._model

    def with_gamma(self, gamma: float) -> Correlated:
        twin = copy.copy(self)
        twin._gamma = amount(gamma, "gamma")
        return twin

    def only(self, targets: Any) -> Correlated:
        return Correlated(self._model.only(targets), self._covariance, self._gamma)

    def _member(self, factors: Floats) -> Model:
        """The model in which each source's units count so many times."""
        model = self._model
        arguments = model._arguments()
        if isinstance(model, Network):
            arguments["activation"] = 1 - (1 - arguments["activation"]) ** factors
        elif isinstance(model, Response):
            arguments["exposure"] = arguments["exposure"] * factors[model._graph.tail]
        else:
            by_edge = factors[model._graph.tail]
            with np.errstate(divide="ignore", invalid="ignore"):
                chances = -np.expm1(by_edge * np.log1p(-arguments["p"]))
            arguments["p"] = np.where(by_edge > 0, chances, 0.0)
            arguments["beliefs"] = None
        return model._restored(**arguments)

    def _compiled(self, x: Floats) -> Part:
        if not self._model._cascade():
            return self._model._compile()
        rough = {"epsilon": 0.1}
        context = Context(
            self.sources, FeasibleSet.up_to(x), None, 0.1, np.random.default_rng(0), Clock(), rough
        )
        return Separation(context, {None: self._model}).scenarios().part()

    def worst_case(self, allocation: Any) -> WorstCase:
        return self._searched(allocation, _NODES)

    def _own_profile(self) -> Profile | None:
        if type(self).worst_case is not Correlated.worst_case:
            return None
        profile = general_profile(self)
        nominal = profile.nominal()
        return replace(profile, separation=lambda context: _Separation(context, self, nominal))

    def _searched(self, allocation: Any, nodes: int, enough: float = math.inf) -> WorstCase:
        x = read_plan(allocation, self.sources)
        sampled = bool(self._model._cascade())
        part = self._compiled(x)
        hazards = linear_hazards(part.form)
        assert hazards
        spread = self._gamma * self._covariance
        with one_blas_thread:
            errors, floor = least_on_ellipsoid(
                hazards[0], part, x, spread, 0 if sampled else nodes, enough
            )
        member = self._member(np.maximum(1 + errors, 0.0))
        return WorstCase(member, None if sampled else min(max(floor, 0.0), member._value(x)))

    def __repr__(self) -> str:
        return f"<Correlated with gamma {self._gamma:g} on {self._model!r}>"


class _Separation(GeneralSeparation):
    """It searches only as far as each question needs."""

    _is_ours = True
    _set: Correlated

    def _answer(self, x: Floats, roughly: bool, enough: float) -> WorstCase:
        nodes = _PASSING_NODES if math.isinf(enough) else _FEW_NODES
        answer = self._set._searched(x.copy(), 0 if roughly else nodes, enough)
        # The search counts its own work, and the rest is about this much.
        count_work(_WORK_PER_EDGE * len(self._set._model._graph.tail) + 40 * OVERHEAD)
        return answer

    def conclude(self, x: Floats, valuation: Valuation) -> Valuation:
        """The full search may close a bracket that the quicker one has left."""
        is_open = valuation.value < valuation.attained * (1 - _CLOSED)
        if valuation.guarantee == "proven" and is_open and not self.context.clock.expired():
            sharper = self._watched(x, *self._read(self._set._searched(x.copy(), _NODES)))
            valuation = max(valuation, sharper, key=lambda worst: worst.value)
        return super().conclude(x, valuation)


def _goes_by_label(covariance: Any, sources: pd.Index) -> bool:
    """A table of the right size with no labels goes by position, unless sources are numbered."""
    if not isinstance(covariance, pd.DataFrame):
        return False
    is_unlabelled = all(isinstance(labels, pd.RangeIndex) for labels in covariance.axes)
    fits = covariance.shape == (len(sources), len(sources))
    return not (is_unlabelled and fits and sources.dtype != int)


def _checked(covariance: Any, sources: pd.Index) -> Floats:
    size = len(sources)
    if _goes_by_label(covariance, sources):
        rows, columns = (
            locate(labels, sources, "source", "The covariance") for labels in covariance.axes
        )
        if set(rows) != set(columns):
            raise InputError(
                "The covariance must have the same sources in its rows and its columns."
            )
        matrix = np.zeros((size, size))
        matrix[np.ix_(rows, columns)] = floats(covariance, "covariance")
    else:
        matrix = floats(covariance, "covariance")
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(
            f"The covariance must be {size} × {size} finite numbers, but has shape {matrix.shape}."
        )
    noise = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > noise:
        raise InputError("The covariance must be symmetric.")
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -noise * size:
        raise InputError(
            f"The covariance must be positive semidefinite, but has the eigenvalue {least:.3g}."
        )
    symmetric: Floats = (matrix + matrix.T) / 2
    return symmetric
