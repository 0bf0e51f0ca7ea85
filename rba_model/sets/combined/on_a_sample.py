"""Outages on one sample of a network, which is a bipartite graph with a target for each set.

A bound B on the sample's optimum says that some failure of the best plan's sources leaves it at
most B on the sample. Which failure that is depends on the sample. But the best plan does not, and
its sources can fail in only so many ways. With the risk split among those, each one's true value is
under the confidence limit for its sampled one. So the plan's worst case is under the limit for B.

In the same way, the cheapest cover keeps a lower limit of its level under each of its failures.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ...base.confidence import lower_limit, upper_limit
from ...base.work import count_work
from ...core.influence.form import linear_hazards
from ...core.influence.twins import distinct_targets
from ...core.limits.feasible_set import FeasibleSet
from ...models.bipartite import Bipartite
from ...models.networks.cascade import Cascade
from ..separation.context import Context
from ..separation.sampling import Sampling, needed, sample_of
from .cases import Case

# The shares of the memory, and of the time left, that the sample may take.
_MEMORY_SHARE = 0.1
_TIME_SHARE = 0.05
_WORK_PER_MEMBER = 400
_LEAST_RISK = 1e-300  # a smaller one would underflow


class OutagesOnASample:
    """`case` has the same failures on the sample. It is drawn to measure about `value` well."""

    def __init__(
        self,
        case: Case,
        network: Cascade,
        context: Context,
        value: float,
        risk: float,
    ) -> None:
        sampling: Sampling = context.chosen(Sampling)
        draws = needed(network, value, sampling, risk)
        memory = _MEMORY_SHARE * sampling.memory
        seconds = _TIME_SHARE * context.clock.remaining
        sample = sample_of(network, draws, memory, seconds, context.rng, None)
        count_work(_WORK_PER_MEMBER * len(sample.part.form.target))
        self._total = network.total
        self._draws = sample.draws
        self._risk = risk * sample.risk_share

        distinct, weights = distinct_targets(sample.part.form)
        hazards = linear_hazards(distinct)
        assert hazards
        chances = sp.diags(network.activation) @ hazards[0].sign()
        model = Bipartite(chances, context.sources, weights=weights.toarray()[0])
        self.case = Case(None, model, case.failures)

    def lifted(self, bound: float) -> float:
        """A bound on the true optimum, from one on the sample's."""
        return self._total * upper_limit(bound / self._total, self._draws, self._risk)

    def lowered(self, level: float) -> float:
        """What the cheapest cover for this level reaches on the sample."""
        return self._total * lower_limit(level / self._total, self._draws, self._risk)


def share_for_each_failure(feasible: FeasibleSet, count: int) -> float:
    """One over the most ways in which a plan's sources can fail; 0 if those are too many."""
    least_spend = feasible.cost if feasible.integer else np.zeros(len(feasible.cost))
    if feasible.indicators:
        least_spend = least_spend + feasible.indicators.fee
    # One more, in case rounding has left it out.
    most_used = int(np.searchsorted(np.cumsum(np.sort(least_spend)), feasible.budget, "right")) + 1
    share = 1 / max(math.comb(min(most_used, len(least_spend)), count), 1)
    return share if share > _LEAST_RISK else 0.0
