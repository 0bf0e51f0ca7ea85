"""HIRO (Kalimeris, Kaplun and Singer 2019, Algorithm 1).

The problem is to maximise min_θ f_θ(x), where a hyperparameter θ in a box sets every edge's chance.
HIRO replaces the box by l samples of θ, and plays a game of T rounds on them. In each round the
adversary weights sample i by exp(−η · what the earlier plans earned in i), and the planner replies
with the greedy plan for that mixture.

With l and T large enough, the even mixture of the replies is worth at least 1 − 1/e of the optimum,
less ε, with chance 1 − δ (their Theorem 1). Half of ε pays for the sampling, and half for the
adversary's regret. A set with listed scenarios needs no sampling, and l is their number.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import amount, count
from ..core.master import greedy_plans
from ..errors import InputError, UnsupportedError
from ..models.model import Model
from ..search.backend import ANY_MODEL, Backend, Proposal
from ..search.state import Search
from ..search.task import Task, search_of
from ..sets.base import Profile
from ..sets.separation.theta import ThetaBox

# l and T in the paper's experiments.
_DEFAULT_SAMPLES = 20
_DEFAULT_ROUNDS = 10
# The theory can ask for sizes that would never finish, so those above these are refused.
_MOST_SAMPLES = 5_000
_MOST_ROUNDS = 20_000
# log l is capped, far above what is refused, so that its exponential cannot overflow.
_MOST_LOG_SAMPLES = 30
# exp(log l) can come out just above l, and must not be rounded up to l + 1.
_ROUNDING = 1e-6


class _Sizes(NamedTuple):
    samples: int  # l
    rounds: int  # T


def _log_cover_size(box: ThetaBox, error: float, failure: float) -> float:
    """log l, for l samples that come within error / 2 of every member, with chance 1 − failure.

    As a share of the total weight, influence moves by at most the sum of the changes in p, and
    all three links are 1-Lipschitz. So it is enough to cut the box into n cells, within which each
    coordinate moves influence by at most its equal part of error / 2. Then l = n log(n / failure)
    samples leave no cell empty, except with chance `failure`.
    """
    most_change = (box.high - box.low) * box.pull
    dimensions = len(most_change)
    cells_per_dimension = np.maximum(np.ceil(most_change * dimensions / (error / 2)), 1)
    log_cells = float(np.log(cells_per_dimension).sum())
    samples_per_cell = max(log_cells - math.log(failure), 1.0)
    return log_cells + math.log(samples_per_cell)


def _greedy_replies(search: Search, rounds: int) -> list[Floats]:
    """Play the game on the search's scenarios, and return the planner's reply in each round."""
    scenarios = search.scenarios
    # Multiplicative weights needs earnings between 0 and 1.
    highest_value = scenarios.values(search.feasible_set.upper).max()
    if highest_value == 0:
        highest_value = 1.0
    learning_rate = math.sqrt(math.log(scenarios.count) / (2 * rounds))  # η

    earned = np.zeros(scenarios.count)
    replies = []
    for _ in range(rounds):
        # Taking off the least earnings changes no share, and keeps the weights from underflowing.
        weights = np.exp(-learning_rate * (earned - earned.min()))
        shares = weights / weights.sum()
        reply = greedy_plans.best_for(scenarios, search.feasible_set, search.clock, shares)
        replies.append(reply)
        search.score(reply)
        earned += scenarios.values(reply) / highest_value
        if search.clock.expired():
            break
    return replies


@dataclass(frozen=True)
class Hiro(Backend):
    """Greedy replies to multiplicative weights on the scenarios; returns the best single reply.

    The guarantee of Kalimeris et al. (2019) is for the replies' even mixture, which is in
    `details`, or for their union.

    Parameters
    ----------
    samples, rounds : int, optional
        The values of θ to draw (l, 20), and the replies to make (T, 10).
    error, failure : float, optional
        The paper's ε, as a share of the total weight, and δ. They fix l and T.
    union : bool
        Return the union of the replies, over budget.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Hiro(rounds=3)).value
    0.75
    """

    samples: int | None = None
    rounds: int | None = None
    error: float | None = None
    failure: float = 0.05
    union: bool = False

    name = "hiro"
    supports = (ANY_MODEL | {"integer"}) - {"adversary"}

    def __post_init__(self) -> None:
        amount(self.failure, "failure", below=1, positive=True)
        if self.samples is not None:
            count(self.samples, "samples")
        if self.rounds is not None:
            count(self.rounds, "rounds")
        if self.error is not None:
            amount(self.error, "error", below=1, positive=True)
            if self.samples or self.rounds:
                raise InputError("Give either error, or samples and rounds; error determines both.")
        elif self.failure != Hiro.failure:
            raise InputError("failure takes effect only beside error; give both, or neither.")

    def _sizes(self, box: ThetaBox | None, scenario_count: int) -> _Sizes:
        """l and T, as given or as the theory asks. With a box, the scenarios' count is not used."""
        if box is None:
            log_samples = math.log(scenario_count)
        elif self.error is not None:
            log_samples = _log_cover_size(box, self.error, self.failure)
        elif self.samples is not None:
            log_samples = math.log(self.samples)
        else:
            log_samples = math.log(_DEFAULT_SAMPLES)
        samples = math.ceil(math.exp(min(log_samples, _MOST_LOG_SAMPLES)) - _ROUNDING)

        if self.error is not None:
            # The regret, sqrt(2 log l / T), may be half of ε.
            rounds = max(math.ceil(2 * log_samples / (self.error / 2) ** 2), 1)
        elif self.rounds is not None:
            rounds = self.rounds
        else:
            rounds = _DEFAULT_ROUNDS

        if samples > _MOST_SAMPLES or rounds > _MOST_ROUNDS:
            raise UnsupportedError(
                f"HIRO would need about 10^{log_samples / math.log(10):.1f} samples and "
                f"{rounds:,} rounds, and can run {_MOST_SAMPLES:,} and {_MOST_ROUNDS:,}. Set them "
                "directly: the paper's experiments use samples=20, rounds=10."
            )
        return _Sizes(samples, rounds)

    def _first_members(self, profile: Profile, rng: np.random.Generator) -> dict[Any, Model]:
        if profile.theta:
            sizes = self._sizes(profile.theta, scenario_count=1)
            return profile.theta.drawn(sizes.samples, rng)
        sampling_options = ("samples", "failure")
        changed = [name for name in sampling_options if getattr(self, name) != getattr(Hiro, name)]
        if changed:
            raise InputError(
                f"{changed[0]} concerns draws of θ, which only a Hyperparametric set has."
            )
        return {}

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        sizes = self._sizes(search.profile.theta, search.scenarios.count)
        replies = _greedy_replies(search, sizes.rounds)
        if self.union:
            search.request.overspent = np.max(replies, axis=0)
        if search.profile.theta:
            # HIRO plays on its samples alone, so no worst case may join them for another game.
            search.request.stop = True

        worst_case = search.separation.separate(*replies)
        table = pd.DataFrame(np.array(replies, np.int64), columns=search.profile.sources)
        details = {
            "mixture": table.rename_axis("round"),
            "mixture_value": worst_case.value,
            "mixture_attained": worst_case.attained,
        }
        return Proposal(details=details)
