"""A plan's worst case in one case: exactly for a model with a form, and on a sample for a network.

On a network the adversary attacks a fresh sample of reverse-reachable sets. The truly worst member
does not depend on that sample, and its mean there is at least the adversary's floor. Each set adds
between 0 and 1 to that mean, so one confidence limit on the floor holds for the true worst case,
however many members there are.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, dot
from ...base.confidence import lower_limit
from ...base.work import OVERHEAD, count_work
from ...core.influence.form import rate
from ...core.master.part import Part
from ...errors import UnsupportedError
from ...models.networks.cascade import Cascade
from ..separation.context import Context
from ..separation.sampling import Sample, Sampling, needed, sample_of
from .cases import Case, Cells
from .failures import ROUGH_WORK, WORK, worst_failures
from .losses import CellLosses, FunctionLosses, Losses

# The counted work for each edge that the search visits, to set it up, and to weigh a target.
_WORK_PER_EDGE = 12
_SETUP_WORK = 30 * OVERHEAD
_WORK_PER_TARGET = 60
# A pilot sample grows by this factor until so many of its sets are reached.
_FIRST_PILOT = 4096
_PILOT_GROWTH = 8
_ENOUGH_REACHED = 400
_MOST_PILOT = 3_000_000
# A sample is sized for a worst case of at least this share of the plan's usual value.
_LEAST_SHARE_LEFT = 0.1
_TIME_SHARE = 0.2  # of what is left, for one sample


class Harm(NamedTuple):
    """floor ≤ the worst case ≤ attained, which these failures and weights leave."""

    floor: float
    attained: float
    failed: Ints  # among the model's sources
    weights: Floats | None


class Adversary:
    def __init__(self, case: Case) -> None:
        self.case = case

    def attack(self, x: Floats, roughly: bool = False, hope: float = -math.inf) -> Harm:
        """x is on the model's own sources. Any attack that leaves at most `hope` will do."""
        return self._attack_on(self.case.cells, x, roughly, hope)

    def _attack_on(self, cells: Cells, x: Floats, roughly: bool, hope: float = -math.inf) -> Harm:
        case = self.case
        candidates = case.may_fail(x)
        if not len(candidates):
            return self._without_failures(cells, x)
        losses: Losses
        if cells.part.function:
            losses = FunctionLosses(cells.part.function, x, candidates)
        else:
            losses = CellLosses(cells, x, candidates, case.count, case.demand)
        floor, worst = worst_failures(losses, case.count, ROUGH_WORK if roughly else WORK, hope)
        count_work(_SETUP_WORK + _WORK_PER_EDGE * losses.work)
        weights = None if worst.weighing is None else worst.weighing.weights
        return Harm(floor, worst.value, np.sort(candidates[worst.failed]), weights)

    def _without_failures(self, cells: Cells, x: Floats) -> Harm:
        demand = self.case.demand
        none = np.zeros(0, np.int64)
        if demand is None:
            value = cells.part.value(x)
            return Harm(value, value, none, None)
        assert cells.target is not None
        count_work(10 * OVERHEAD + _WORK_PER_TARGET * len(demand.lowest))
        by_target = np.bincount(cells.target, cells.part.influences(x), len(demand.lowest))
        reach = by_target.astype(np.float64)
        weights = demand.worst(reach).weights
        value = dot(weights, reach)
        if value < 0:
            raise UnsupportedError(
                "Demand needs values of at least 0, and some curve here is below that."
            )
        return Harm(value, value, none, weights)

    # On a network.

    @cached_property
    def network(self) -> Cascade:
        """With the highest weights, so that no member counts a set for more than 1."""
        case = self.case
        model = case.model if case.demand is None else case.model._reweighted(case.demand.highest)
        network = model._cascade()
        assert network is not None
        return network

    def _cells_of(self, sample: Sample) -> Cells:
        case = self.case
        network = self.network
        form = sample.part.form
        target = None
        if case.demand is not None:
            target = sample.roots
            weights = network.weights[target]
            per_weight = np.divide(
                form.weight, weights, out=np.zeros(len(target)), where=weights > 0
            )
            form = form._replace(weight=per_weight)
        all_failed = None
        if case.failures:
            all_failed = form._replace(data=rate(network.activation * case.failures.remaining))
        return Cells(Part(form), all_failed, target)

    def attack_sampled(
        self, x: Floats, roughly: bool, context: Context, sampling: Sampling, risk: float
    ) -> Harm:
        """The floor is above the true worst case with a chance of at most `risk`."""
        network = self.network
        if not network.total or not (x * network.activation).any():
            demand = self.case.demand
            weights = None if demand is None else demand.worst(np.zeros(len(x))).weights
            return Harm(0.0, 0.0, np.zeros(0, np.int64), weights)

        def drawn(draws: float, last: Sample | None) -> Sample:
            seconds = context.clock.remaining * _TIME_SHARE
            return sample_of(network, draws, sampling.memory, seconds, context.rng, last)

        pilot = drawn(_FIRST_PILOT, None)
        while pilot.part.value(x) * pilot.draws < _ENOUGH_REACHED * network.total:
            if _PILOT_GROWTH * pilot.draws > min(pilot.capacity, _MOST_PILOT):
                break
            pilot = drawn(_PILOT_GROWTH * pilot.draws, pilot)
        draws = float(pilot.draws)
        if not roughly:
            guess = self._attack_on(self._cells_of(pilot), x, roughly=True).attained
            guess = max(guess, _LEAST_SHARE_LEFT * pilot.part.value(x))
            draws = needed(network, guess, sampling, risk) if guess else draws

        # The sample that counts is fresh, so its size does not depend on what is in it.
        sample = drawn(draws, pilot)
        harm = self._attack_on(self._cells_of(sample), x, roughly)
        share = lower_limit(harm.floor / network.total, sample.draws, risk * sample.risk_share)
        return harm._replace(floor=network.total * share)
