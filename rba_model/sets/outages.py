"""Sources that fail together. This file imports only the public interface."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

import rba_model as rba

# The hazard that stands for a chance of 1, whatever the units.
_SURE = 50.0
# The search stops, with a true but looser floor, after visiting about this many edges.
_WORK, _ROUGH_WORK = 300_000_000, 1_000_000
# For each of those, in the unit by which a solve counts its effort.
_EFFORT_PER_EDGE = 12
_NODE_WORK = 5_000
_ROUNDING = 1e-12
_CANCELLED = 1e-2


class Outages(rba.UncertaintySet):
    """Up to `count` sources fail together.

    Parameters
    ----------
    model : Bipartite
        The chances when nothing fails.
    count : int
        The most sources that fail.
    remaining : float
        What the chances on a failed source's edges are multiplied by, from 0 to 1.

    Examples
    --------
    >>> outages = Outages(rba.Bipartite([[0.5], [0.4]], ["tv", "web"]), count=1)
    >>> rba.Problem(outages, budget=3).solve().allocation.to_dict()
    {'tv': 1, 'web': 2}
    """

    accepts_fractions = True

    def __init__(self, model: rba.Bipartite, count: int, remaining: float = 0) -> None:
        if not isinstance(model, rba.Bipartite):
            raise rba.InputError(
                f"Outages needs a Bipartite, not {type(model).__name__}. For other models, list "
                "the failures as the scenarios of a Finite."
            )
        if not isinstance(count, int | float | np.number) or count < 0 or count % 1 != 0:
            raise rba.InputError(f"count must be a whole number, at least 0, not {count!r}.")
        if not isinstance(remaining, int | float | np.number) or not 0 <= float(remaining) <= 1:
            raise rba.InputError(f"remaining must be a number from 0 to 1, not {remaining!r}.")
        self._model = model
        self._count = int(count)
        self._remaining = float(remaining)
        self._p = model.matrix
        self._weights = model.weights.to_numpy()

    model = property(lambda self: self._model, doc="The chances when nothing fails.")
    count = property(lambda self: self._count, doc="The most sources that fail.")
    remaining = property(lambda self: self._remaining, doc="The share of a chance that is left.")

    def nominal(self) -> rba.Bipartite:
        return self._model

    def only(self, targets: Any) -> Outages:
        return Outages(self._model.only(targets), self._count, self._remaining)

    def with_gamma(self, gamma: Any) -> Outages:
        return Outages(self._model, gamma, self._remaining)

    def _rba_failures(self) -> tuple[rba.Bipartite, float, int] | None:
        """For a tighter bound in whole units. A subclass with its own worst case is another set."""
        if type(self).worst_case is not Outages.worst_case:
            return None
        return self._model, self._remaining, self._count

    def _failing(self, failed: Any) -> rba.Bipartite:
        factor = np.ones(self._p.shape[0])
        factor[failed] = self._remaining
        p = self._p.copy()
        p.data *= np.repeat(factor, np.diff(p.indptr))
        return rba.Bipartite(p, self._model.sources, self._model.targets, self._weights)

    def contains(self, model: Any) -> bool:
        if not isinstance(model, rba.Bipartite) or not model.weights.equals(self._model.weights):
            return False
        if not model.sources.equals(self.sources):
            return False
        failed = np.unique((model.matrix != self._p).nonzero()[0])
        error = abs(model.matrix - self._failing(failed).matrix).max()
        return len(failed) <= self._count and bool(error <= _ROUNDING)

    def worst_case(self, allocation: Any) -> rba.WorstCase:
        if not (isinstance(allocation, pd.Series) and allocation.index.equals(self.sources)):
            allocation = rba.Problem(self._model, 0).evaluate(allocation).allocation
        self._model.value(allocation)  # refuses what is no plan
        return self._searched(allocation.to_numpy(float), _WORK)[0]

    def _rba_answer(
        self, x: Any, roughly: bool, enough: float
    ) -> tuple[rba.WorstCase, float] | None:
        """Within a solve: the worst case of a plan that needs no check, and the effort for it."""
        if type(self).worst_case is not Outages.worst_case:
            return None
        return self._searched(x, _ROUGH_WORK if roughly else _WORK)

    def _searched(self, x: Any, most_work: int) -> tuple[rba.WorstCase, float]:
        used = np.flatnonzero(x)
        working = _hazards(self._p[used], x[used])
        failing = _hazards(self._p[used] * self._remaining, x[used])
        search = _Search(sp.csr_array(working - failing), self._weights, most_work)
        exposure = working.sum(axis=0)
        failed, most_loss = search.run(exposure, min(self._count, len(used)))
        model = self._failing(used[failed])
        labels = ", ".join(map(str, self.sources[np.sort(used[failed])])) or "no source"
        floor = float(self._weights @ -np.expm1(-exposure)) * (1 - _ROUNDING) - most_loss
        if floor < _CANCELLED * most_loss:  # the difference has lost too many digits
            floor = model.value(x) - (most_loss - search.loss)
        effort = _EFFORT_PER_EDGE * (search.work + 2 * self._p.nnz + 150_000)
        return rba.WorstCase(model, max(floor, 0.0), f"{labels} down"), effort

    def __repr__(self) -> str:
        return f"<Outages of up to {self._count} sources on {self._model!r}>"


def _hazards(p: sp.csr_array, units: Any) -> sp.csr_array:
    with np.errstate(divide="ignore"):
        hazards = -np.log1p(-p.data) * np.repeat(units, np.diff(p.indptr))
    return sp.csr_array((np.minimum(hazards, _SURE), p.indices, p.indptr), p.shape)


class _Search:
    """A target's loss is convex in the exposure that it loses, so its chord up to the most that it
    can lose bounds the loss by a sum over the failed sources. A depth-first search prunes by that.

    `drops` is sources × targets: the exposure that each source's failure takes away.
    """

    def __init__(self, drops: sp.csr_array, weights: Any, most_work: int) -> None:
        self._drops = drops
        self._weights = weights
        self._most_work = most_work
        self._owner = np.repeat(np.arange(drops.shape[0]), np.diff(drops.indptr))
        # The drops by target, the largest first, and each one's rank within its target.
        by_target = np.lexsort((-drops.data, drops.indices))
        self._target = drops.indices[by_target]
        self._sorted = drops.data[by_target]
        self._rank = np.arange(drops.nnz) - np.searchsorted(self._target, self._target)
        self._failed: list[int] = []
        self._best = -1.0  # their loss
        self._unproven = 0.0  # the highest bound of any branch that was left unsearched
        self.work = 0

    def run(self, exposure: Any, count: int) -> tuple[list[int], float]:
        """The worst failures found, and the most that any might cost."""
        # For each number of failures, the most exposure that each target can lose.
        self._most = [
            np.bincount(self._target, self._sorted * (self._rank < k), len(self._weights))
            for k in range(count + 1)
        ]
        if count:
            self._branch(exposure, [], np.arange(self._drops.shape[0]), 0.0, count)
        return self._failed, max(self._unproven, self.loss * (1 + 2 * _ROUNDING))

    @property
    def loss(self) -> float:
        """What the worst failures found cost."""
        return max(self._best, 0.0)

    def _loss(self, exposure: Any, drop: Any) -> Any:
        return np.exp(np.minimum(drop - exposure, 0)) * -np.expm1(-drop)

    def _branch(self, exposure: Any, failed: list[int], free: Any, loss: float, left: int) -> None:
        """After the `failed` sources have cost `loss`, `left` more fail among the `free`."""
        drops = self._drops
        weights = self._weights
        head = drops.indices
        self.work += drops.nnz + len(weights) + _NODE_WORK
        by_edge = weights[head] * self._loss(exposure[head], drops.data)
        loss_alone = np.bincount(self._owner, by_edge, drops.shape[0])
        if left == 1:
            last = int(free[loss_alone[free].argmax()])
            if loss + loss_alone[last] > self._best:
                self._best = loss + loss_alone[last]
                self._failed = [*failed, last]
            return
        most = np.maximum(np.minimum(self._most[left], exposure), 1e-300)
        on_chords = drops @ (weights * self._loss(exposure, most) / most)
        free = free[np.argsort(-on_chords[free], kind="stable")]
        for i, source in enumerate(free[: len(free) - left + 1].tolist()):
            bound = loss + on_chords[free[i : i + left]].sum()
            if bound <= self._best * (1 + _ROUNDING):
                return
            if self.work > self._most_work and self._failed:
                self._unproven = max(self._unproven, bound)
                return
            edges = slice(drops.indptr[source], drops.indptr[source + 1])
            after = exposure.copy()
            after[head[edges]] -= drops.data[edges]
            more_loss = loss + loss_alone[source]
            self._branch(after, [*failed, source], free[i + 1 :], more_loss, left - 1)
