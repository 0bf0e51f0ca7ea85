"""Separation for a D-norm set or an ellipsoid on a network's arcs."""

from __future__ import annotations

from dataclasses import replace

from ...base.arrays import Floats
from ...models.edge_model import with_chances
from ...models.networks.cascade import new_seed
from ...models.networks.model import Network
from ..adversaries.arcs import ArcAdversary
from ..adversaries.budget import Budget
from .context import Context, Valuation
from .listed import Separation

# The suspects are compared on samples with this multiple of the usual error.
_COMPARING_ERROR = 2.0
# The plan that a search ends with is measured again, with this multiple of it.
_FINAL_ERROR = 0.3


class ArcSeparation(Separation):
    complete = False
    accurate = False

    def __init__(self, context: Context, model: Network, budget: Budget) -> None:
        super().__init__(context, {"nominal": model})
        self._model = model
        self._adversary = ArcAdversary(budget, model._cascade())

    def _worst_among(self, suspects: list[Floats], x: Floats) -> Network:
        """Samples with one seed share their coin flips, so small differences show."""
        context = self.context
        members = [with_chances(self._model, p) for p in suspects]
        epsilon = min(_COMPARING_ERROR * self.sampling.epsilon, 0.5)
        draws = members[0]._cascade().draws_for(x, context.rng, epsilon, self._risk, context.clock)
        seed = new_seed(context.rng)
        return min(members, key=lambda member: member._cascade().share(x, seed, draws))

    def separate(self, *plans: Floats, tolerance: float = 0.0) -> Valuation:
        (x,) = plans
        context = self.context
        worst = self._adversary.search(
            x, bool(tolerance), self.sampling.epsilon, self._next_risk, context.rng, context.clock
        )
        member = self.member(None, self._worst_among(worst.suspects, x))
        # This member's own limit says nothing of the set, so only its estimate is kept.
        valuation = self._worst_of([member], (x,))
        return replace(valuation, value=min(worst.floor, valuation.attained), details={})

    def conclude(self, x: Floats, valuation: Valuation) -> Valuation:
        """Forward cascades are cheap beside the masters' samples, and each point that they take off
        the sampling error is a point off the gap."""
        context = self.context
        if len(self.members) == 1 or context.clock.expired():
            return valuation
        risk = self._next_risk
        self._measured_plans += 1
        epsilon = _FINAL_ERROR * self.sampling.epsilon
        floor = self._adversary.search(x, False, epsilon, risk, context.rng, context.clock).floor
        return replace(valuation, value=min(max(floor, valuation.value), valuation.attained))

    def add(self, worst: Valuation) -> bool:
        return super().add(replace(worst, scenario=len(self.members)))
