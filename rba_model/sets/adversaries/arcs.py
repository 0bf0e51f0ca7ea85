"""The worst case of a plan on a network whose arcs' chances are unsure.

`models/networks/weak_paths.py` gives a floor under the spread that is linear in the attack c. Its
least over a D-norm set or an ellipsoid is a knapsack. Frank–Wolfe steps on small samples first find
a trial attack for which that least is high. Fresh cascades then measure it.

The confidence limit. Let c* be the truly worst attack, which no sample affects. In one cascade let

    Y = Σ_v w_v y_v max(1 − Σ c*_e, 0),   with the inner sum over the weak arcs of v's path.

1. The mean of Y is at most the spread under c*, which is the plan's worst case.
2. Y lies between 0 and a *cap*, since credits are scaled down to keep Σ w y under it. The trial
   attack, the cap and the number of cascades are all fixed before those cascades are drawn. So the
   Y are independent, and Hoeffding's limit on their mean holds.
3. That mean is at least the sample's linear floor at c*, and so at least the knapsack's least. A
   limit rises with the mean that it is given, so the limit for the knapsack's least holds too.

No union over attacks is needed, however many arcs there are.

>>> import rba_model as rba
>>> line = rba.Network([[0, 0.8, 0], [0, 0, 0.8], [0, 0, 0]])
>>> round(rba.Problem(rba.DNorm(line, 0.4 * (line.matrix > 0), 1), 1).solve().estimate, 1)
1.7
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, dot, top_shares
from ...base.clock import Clock
from ...base.confidence import draws_needed, lower_limit
from ...base.work import count_work
from ...models.networks import weak_paths
from ...models.networks.cascade import Cascade, new_seed
from .budget import Budget

_STEPS = 30
_ROUGH_STEPS = 8
# A step takes as many cascades as visit about this many arcs, within these limits.
_STEP_VISITS = 1_000_000
_FEWEST_CASCADES = 16
_MOST_STEP_CASCADES = 2_000
# The measurement visits at most about so many arcs. A smaller sample only widens its limit.
_MOST_VISITS = 2e9
_MOST_CASCADES = 5_000_000
# The shares of the time left that the steps may take, and then the measurement.
_STEPS_TIME = 0.1
_MEASURING_TIME = 0.2
# Even when time is up, a plan gets so many seconds of measuring.
_LEAST_SECONDS = 0.1
# The sample is sized for a floor of at least this share of the cap.
_LEAST_SHARE_OF_CAP = 1e-3
_CAPPING_LOSS = 0.05  # as a share of epsilon
_WORK_PER_VISIT = 15
_BISECTIONS = 60


class Reply(NamedTuple):
    shares: Floats  # per arc: an attack within the budget
    most: float  # no attack within the budget takes more of the loads


class WorstArcs(NamedTuple):
    floor: float  # a lower confidence limit on the worst case
    suspects: list[Floats]  # the chances under some members that are nearly the worst


class ArcAdversary:
    def __init__(self, budget: Budget, network: Cascade) -> None:
        self._budget = budget
        self._network = network
        lowest = budget.lower
        if budget.power == 2:  # one arc may have the whole budget, and no more
            lowest = np.maximum(lowest, budget.p - budget.spread * math.sqrt(budget.gamma))
        self._range = budget.p - lowest
        graph = budget.graph
        self._arcs = weak_paths.UnsureArcs(
            graph.start, graph.head, budget.p, lowest, budget.weights
        )

    def _reply(self, load: Floats) -> Reply:
        budget = self._budget
        loaded = np.flatnonzero(load)
        shares = np.zeros(len(load))
        if not len(loaded):
            return Reply(shares, 0.0)
        if budget.power == 1:
            shares[loaded] = top_shares(load[loaded], budget.gamma)
            return Reply(shares, dot(shares, load))
        range_in_errors = self._range[loaded] / budget.spread[loaded]
        shares[loaded], most = _reply_in_ellipsoid(load[loaded], range_in_errors**2, budget.gamma)
        return Reply(shares, most)

    def search(
        self,
        x: Floats,
        roughly: bool,
        epsilon: float,
        risk: float,
        rng: np.random.Generator,
        clock: Clock,
    ) -> WorstArcs:
        """The floor is above the worst case with a chance of at most `risk`."""
        network = self._network
        seeding = 1 - (1 - network.activation) ** x
        if not seeding.any() or not network.total:
            return WorstArcs(0.0, [self._budget.p])

        def sample(trial: Floats, cap: float, cascades: int) -> weak_paths.Loads:
            tail = self._budget.graph.tail
            loads = weak_paths.loads(self._arcs, tail, trial, seeding, cap, new_seed(rng), cascades)
            count_work(_WORK_PER_VISIT * (loads.visits + len(trial)))
            return loads

        # Frank–Wolfe steps. The loads are the floor's slopes at the trial attack.
        trial = np.zeros(len(self._range))
        began = clock.elapsed
        seconds = _STEPS_TIME * clock.remaining
        pilot = sample(trial, math.inf, _FEWEST_CASCADES)
        visits_each = max(pilot.visits / _FEWEST_CASCADES, 1.0)
        cascades = int(np.clip(_STEP_VISITS / visits_each, _FEWEST_CASCADES, _MOST_STEP_CASCADES))
        credited = []
        for step in range(_ROUGH_STEPS if roughly else _STEPS):
            pilot = sample(trial, math.inf, cascades)
            reply = self._reply(pilot.load)
            credited.append(pilot.credited)
            trial += 2 / (step + 2) * (reply.shares - trial)
            if clock.elapsed - began > seconds:
                break
        seconds_each = (clock.elapsed - began + 1e-9) / (cascades * len(credited))

        cap = _cap_for(np.concatenate(credited[len(credited) // 2 :]), _CAPPING_LOSS * epsilon)
        sure = network.seeded(x)
        if cap <= 0:
            return WorstArcs(sure, [self._chances(trial)])
        if not roughly:
            guess = max(float(pilot.credited.mean()) - reply.most, sure, _LEAST_SHARE_OF_CAP * cap)
            affordable = max(_MEASURING_TIME * clock.remaining, _LEAST_SECONDS) / seconds_each
            most = min(_MOST_VISITS / visits_each, affordable, _MOST_CASCADES)
            cascades = math.ceil(max(min(draws_needed(guess / cap, epsilon, risk), most), cascades))

        measured = sample(trial, cap, cascades)
        reply = self._reply(measured.load)
        mean = float(measured.credited.mean()) - reply.most
        floor = max(cap * lower_limit(mean / cap, cascades, risk), sure)
        attacks = [trial, reply.shares]
        if self._budget.power == 1:  # the trial attack stops short of its arcs' lower ends
            attacks.append(top_shares(trial, self._budget.gamma) * (trial > 0))
        return WorstArcs(floor, [self._chances(attack) for attack in attacks])

    def _chances(self, shares: Floats) -> Floats:
        return np.maximum(self._budget.p - shares * self._range, self._arcs.lowest)


def _cap_for(credited: Floats, loss: float) -> float:
    """The lowest cap that takes at most this share off these cascades' mean. The nearer a cap is to
    the mean, the fewer cascades does the limit need."""
    largest_first = np.sort(credited)[::-1]
    lost = np.cumsum(largest_first) - largest_first * np.arange(1, len(credited) + 1)
    return float(largest_first[lost <= loss * credited.sum()][-1])


def _reply_in_ellipsoid(load: Floats, price: Floats, gamma: float) -> Reply:
    """max load · c, where Σ price · c² ≤ gamma and 0 ≤ c ≤ 1.

    With a multiplier λ on the budget, each c is load / (2 λ price), up to 1. Any λ gives a bound.
    """
    if price.sum() <= gamma:
        return Reply(np.ones(len(load)), float(load.sum()))

    def shares_at(multiplier: float) -> Floats:
        return np.minimum(load / (2 * multiplier * price), 1.0)

    # At `high` the budget holds even with no limit of 1, and at `low` every share is 1.
    high = math.sqrt(float((load**2 / price).sum()) / gamma) / 2
    low = min(float((load / price).min()) / 2, high)
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low) * math.sqrt(high)
        if dot(price, shares_at(middle) ** 2) > gamma:
            low = middle
        else:
            high = middle
    shares = shares_at(high)
    return Reply(shares, dot(load, shares) + high * (gamma - dot(price, shares**2)))
