"""A promise that comes true with a stated chance.

>>> import numpy as np, rba_model as rba
>>> ads = {"source": ["tv", "web"], "target": "all", "successes": [30, 20], "trials": 90}
>>> likely = rba.Posterior.from_counts(ads, prior="fitted").credible()
>>> rba.Problem(likely, 4).solve().explain().sources["units"].sum().item()
4
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.checks import amount
from ..core.influence.building import from_draws
from ..core.master.compiled import CompiledScenarios
from ..core.master.joins import Tail
from ..core.master.scenarios import Scenarios
from ..models.beliefs import Beliefs
from ..models.bipartite import Bipartite
from ..models.edge_model import with_chances
from ..models.networks.cascade import new_seed
from ..sets.base import BuiltInSet, Profile
from ..sets.separation.context import Context, Valuation
from ..sets.separation.listed import Separation

# The search's sample holds about this many chances in all, in a number of draws within the limits.
_SEARCH_CHANCES = 600_000
_FEWEST_SEARCH_DRAWS = 200
_MOST_SEARCH_DRAWS = 2_000
# The tail of either sample holds at least this many draws.
_FEWEST_TAIL_DRAWS = 20
# A plan is valued on at most this many fresh draws, unless its tail needs more.
_MOST_FRESH_DRAWS = 20_000
# This lets a confidence of 0.9999 pass, whose tail needs 200,000 draws.
_CONFIDENCE_LIMIT = 0.99991
# The margins for sampling error take a risk of 1 − confidence, but never more than this.
_MOST_SAMPLING_RISK = 0.05
# The search treats a relative gap below this as noise.
_RESOLUTION = 2e-3


class Credible(BuiltInSet):
    """All ways of keeping only the share 1 − confidence of a posterior; see `Posterior.credible`.

    A plan's worst case is the mean of its worst outcomes, and so lies below their quantile. Unlike
    the quantile it is concave, so that a bound can be proved.
    """

    def __init__(self, mean: Bipartite, beliefs: Beliefs, confidence: float) -> None:
        self._mean = mean
        self._beliefs = beliefs
        self._sources = mean.sources
        self._confidence = amount(confidence, "confidence", below=_CONFIDENCE_LIMIT, positive=True)

    def only(self, targets: Any) -> Any:
        mean = self._mean.only(targets)
        beliefs = replace(self._beliefs, weights=mean._weights)
        return self._restored(mean=mean, beliefs=beliefs, confidence=self._confidence)

    def _arguments(self) -> dict[str, Any]:
        return {"mean": self._mean, "beliefs": self._beliefs, "confidence": self._confidence}

    @property
    def confidence(self) -> float:
        """The least chance that a plan's true influence reaches its value."""
        return self._confidence

    def nominal(self) -> Bipartite:
        """The posterior mean."""
        return self._mean

    def _profile(self) -> Profile:
        return Profile(
            self._sources,
            [self._mean],
            self.nominal,
            lambda context: _DrawSeparation(context, self._mean, self._beliefs, self._confidence),
            own_features=["cvar", "posterior"],
        )

    def __repr__(self) -> str:
        return f"<Credible at {100 * self._confidence:g}% on {self._mean!r}>"


class _DrawSeparation(Separation):
    """Plans against the CVaR of one sample of the posterior, and values each plan on another.

    The CVaR is the mean of the worst outcomes, the share 1 − confidence of them. The draws that
    chose a plan would flatter it, which is why its value comes from fresh ones. Both figures are
    estimates, so a value is lowered, and a bound raised, by z standard errors, where z is a
    quantile of the normal distribution.
    """

    def __init__(
        self, context: Context, mean: Bipartite, beliefs: Beliefs, confidence: float
    ) -> None:
        from scipy.special import ndtri

        super().__init__(context, {None: mean}, sampled=True)
        self._mean = mean
        self._beliefs = beliefs
        self._confidence = confidence
        self._search_seed = new_seed(context.rng)
        self._fresh_seed = new_seed(context.rng)
        # The value takes half of the risk, and the bound the other half.
        risk = min(1 - confidence, _MOST_SAMPLING_RISK)
        self._z = float(ndtri(1 - risk / 2))
        self.resolution = _RESOLUTION

    def scenarios(self) -> Scenarios:
        if self._scenarios is None:
            self._scenarios = self._search_sample()
        return self._scenarios

    def _search_sample(self) -> Scenarios:
        graph = self._beliefs.graph
        affordable_draws = _SEARCH_CHANCES // len(graph.head)
        count = int(np.clip(affordable_draws, _FEWEST_SEARCH_DRAWS, _MOST_SEARCH_DRAWS))
        draws = self._beliefs.draws(count, np.random.default_rng(self._search_seed))
        # A wider tail than was asked for can only raise the bound.
        tail = Tail.even(count, max(1 - self._confidence, _FEWEST_TAIL_DRAWS / count))
        form = from_draws(graph.start, graph.head, draws, self._beliefs.weights)
        return CompiledScenarios(form, join=tail)

    def separate(self, *plans: Floats, tolerance: float = 0.0) -> Valuation:
        (x,) = plans
        beliefs = self._beliefs
        tail_share = 1 - self._confidence
        count = beliefs.affordable(x, _FEWEST_TAIL_DRAWS / tail_share, _MOST_FRESH_DRAWS)
        drawn = beliefs.outcomes(x, count, np.random.default_rng(self._fresh_seed))
        outcomes = drawn.values

        tail = Tail.even(count, tail_share)
        estimate = float(tail.score(outcomes))
        lower_limit = max(estimate - self._z * tail.standard_error(outcomes), 0.0)

        # The worst case that is shown has the mean chances of the draws in the tail.
        tail_chances = beliefs.mean_of(x, drawn, tail.shares(outcomes))
        worst_model = with_chances(self._mean, tail_chances)
        attained = worst_model._value(x)
        return Valuation(
            min(lower_limit, attained),
            attained,
            worst_model,
            "statistical",
            estimate=estimate,
            confidence=self._confidence,
            details={"median": float(np.median(outcomes))},
        )

    def _margin(self, x: Floats | None) -> float:
        """z standard errors of the search sample's CVaR at plan x, as a share of that CVaR."""
        scenarios = self.scenarios()
        if x is None:  # A plan that is spread over all the sources stands in.
            feasible = self.context.feasible_set
            x = replace(feasible, integer=False).tidied(feasible.upper)
        values = scenarios.values(x)
        assert scenarios.tail
        score = float(scenarios.score(values))
        if score == 0:
            return 0.0
        return self._z * scenarios.tail.standard_error(values) / score

    def lift(self, bound: float, near: Floats | None = None) -> float:
        return bound * (1 + self._margin(near))

    def sampling_error(self, value: float) -> float:
        return 0.0

    def levels(self, level: float, near: Floats | None = None) -> tuple[float, float]:
        return level, level / (1 + self._margin(near))
