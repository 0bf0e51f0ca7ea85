"""Sets in which an adversary pays, edge by edge, to lower chances.

>>> import numpy as np, rba_model as rba
>>> problem = rba.Problem(rba.DNorm(rba.Bipartite(np.full((2, 3), 0.4)), 0, 1.5), 4)
>>> for name in ("decomposition", "sfm", "frank_wolfe"):
...     print(round(problem.evaluate(2, adversary=name).attained, 1))
2.1
2.1
2.1
>>> problem = rba.Problem(rba.Ellipsoid(rba.Bipartite(np.full((2, 3), 0.4)), 0.1, 9), 4)
>>> problem.solve().guarantee
'proven'
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ..base.arrays import Floats
from ..base.checks import amount, count
from ..base.extras import on_cluster
from ..base.tolerances import EXACT_GAP, MEMBERSHIP
from ..base.work import count_work
from ..errors import InputError, UnsupportedError, unknown
from ..models.bipartite import Bipartite
from ..models.edge_model import with_chances
from ..models.networks.model import Network
from .adversaries.budget import Budget, WorstChances
from .adversaries.decomposition import Decomposition
from .adversaries.frank_wolfe import FrankWolfe
from .adversaries.hulls import Hulls
from .adversaries.knapsack import MOST_EDGES, Knapsack
from .adversaries.sfm import Sfm
from .base import Profile
from .edge_set import EdgeSet
from .separation.arcs import ArcSeparation
from .separation.attacks import Attacks
from .separation.context import Context, Valuation
from .separation.listed import Separation

ADVERSARIES = ("decomposition", "sfm", "frank_wolfe")
# For the bound in whole units: the attacks on an edge, and the deepest as a multiple of the usual.
_OPTIONS = 9
_DEEPEST = 3.0
_ROUGH = 0.01
# The branches of `sfm`, unless the user says otherwise.
_BRANCHES = 40
_ROUGH_BRANCHES = 7
# The least tolerances.
_FINEST = 1e-9
_FINEST_ON_A_GRID = 2e-4
_TANGENT_STEPS = 300
_ROUGH_TANGENT_STEPS = 40
_FEW_EDGES = 500  # on which a plan's last digits cost little
# To pick out a plan's edges, and to make a model of its worst case.
_WORK_PER_EDGE = 15


@dataclass(frozen=True)
class AdversaryOptions:
    adversary: str | None = None
    tolerance: float | None = None
    delta: float | None = None
    branches: int | None = None

    def __post_init__(self) -> None:
        if self.adversary not in (None, *ADVERSARIES):
            raise unknown("adversary", self.adversary, ADVERSARIES)
        for name in ("tolerance", "delta"):
            if getattr(self, name) is not None:
                amount(getattr(self, name), name, positive=True)
        count(self.branches or 0, "branches", 0)


class Budgeted(EdgeSet[Any]):
    """Σ_e R_e(p_e) ≤ gamma and p_e ≥ lower_e, where R_e grows as p_e falls below the model's."""

    _lower: Floats
    _gamma: float
    # If R_e is ((p̂_e − p_e) / spread_e) to the power 1 or 2: the spreads, and that power.
    _spread: Floats
    _power: int | None = None

    def __new__(cls, model: Any = None, *arguments: Any, **named: Any) -> Self:
        remote = getattr(model, "_feature", None) == "cluster" and cls._power
        kind: type[Self] = on_cluster().SETS[cls._power] if remote else cls
        return super().__new__(kind)

    @property
    def gamma(self) -> float:
        """The adversary's budget."""
        return self._gamma

    def with_gamma(self, gamma: float) -> Self:
        twin = copy.copy(self)
        twin._set_gamma(gamma)
        return twin

    def _set_gamma(self, gamma: float) -> None:
        self._gamma = amount(gamma, "gamma")

    def _penalty(self, p: Floats) -> Floats:
        """R_e(p_e) for every edge."""
        spread = self._spread
        shares: Floats = np.divide(self._p - p, spread, out=np.zeros(len(p)), where=spread > 0)
        return shares**2 if self._power == 2 else shares

    def _highest(self) -> Floats:
        return self._p

    def _holds(self, p: Floats) -> bool:
        within = (p >= self._lower * (1 - MEMBERSHIP)) & (p <= self._highest() * (1 + MEMBERSHIP))
        spent = self._penalty(p).sum()
        return bool(within.all() and spent <= self._gamma * (1 + MEMBERSHIP) + 1e-12)

    def _budget(self) -> Budget:
        edges = (self._graph, self._p, self._weights)
        return Budget(*edges, self._lower, self._penalty, self._gamma, self._spread, self._power)

    def _separation(self, context: Context) -> Separation:
        budget = self._budget()
        if not isinstance(self._model, Network):
            return _BudgetSeparation(context, self._model, budget)
        if not budget.gamma:
            return Separation(context, {None: self._model})
        if _is_overwhelming(budget):
            return Separation(context, {None: with_chances(self._model, budget.lower)})
        return ArcSeparation(context, self._model, budget)

    def _base_on_chances(self, model: Any) -> None:
        """For the sets that take a network too."""
        self._base_on(model, Bipartite, Network)
        if isinstance(model, Network) and model._cascade().diffusion != "cascade":
            raise UnsupportedError(
                f"{type(self).__name__} on a network needs diffusion='cascade': its floor rests on "
                "arcs that fire independently. For thresholds, use a Box or a Finite."
            )

    def _profile(self) -> Profile:
        options = [option.name for option in fields(AdversaryOptions)]
        return Profile(
            self._sources,
            [self._model],
            self.nominal,
            self._separation,
            [] if isinstance(self._model, Network) else options,
            ["adversary"],
            collapse=f"at gamma = {self._gamma:g}, every chance used can fall to 0; lower gamma",
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with gamma {self._gamma:g} on {self._model!r}>"


def _is_overwhelming(budget: Budget) -> bool:
    """Whether the adversary can afford every edge's lowest chance at once."""
    return bool(budget.penalty(budget.lower).sum() <= budget.gamma)


class _BudgetSeparation(Separation):
    complete = False
    _last_answer: WorstChances
    _search: Callable[[Floats, float], WorstChances]
    _rough_search: Callable[[Floats, float], WorstChances]

    def __init__(self, context: Context, model: Bipartite, budget: Budget) -> None:
        overwhelming = _is_overwhelming(budget)
        super().__init__(
            context, {None: with_chances(model, budget.lower) if overwhelming else model}
        )
        options = context.chosen(AdversaryOptions)
        self._model = model
        self._budget = budget
        self._total = float(budget.weights.sum())
        name = options.adversary or ("decomposition" if budget.power else "sfm")
        self._choose_searches(name, options)
        # A grid cannot do much better than this.
        finest = _FINEST_ON_A_GRID if name == "sfm" else _FINEST
        self._tolerance = options.tolerance or max(context.gap * context.accuracy, finest)
        self.accurate = name == "decomposition"
        self._refinable = self.accurate and len(budget.p) <= _FEW_EDGES and not options.tolerance
        self.has_attacks = not overwhelming and budget.gamma > budget.penalty(budget.p).sum()
        self.tangent_steps = _TANGENT_STEPS if self.accurate else _ROUGH_TANGENT_STEPS
        # A master often returns the incumbent, so the latest plan's answer is kept.
        self._last_question: tuple[bytes, float] | None = None

    def _choose_searches(self, name: str, options: AdversaryOptions) -> None:
        """One that values a plan, and one that only ranks it."""
        budget = self._budget
        clock = self.context.clock
        self._name = name
        if not budget.power and options == AdversaryOptions() and len(budget.p) <= MOST_EDGES:
            self._search = knapsack = Knapsack(budget, Sfm(budget, clock, None, 0))
            self._rough_search = knapsack.roughly
            self._name = "knapsack"
        elif not budget.power and options == AdversaryOptions():
            self._search = hulls = Hulls(budget, Sfm(budget, clock, None, _BRANCHES))
            self._rough_search = hulls.roughly
            self._name = "hulls"
        elif name == "sfm":
            branches = _BRANCHES if options.branches is None else options.branches
            self._search = Sfm(budget, clock, options.delta, branches)
            self._rough_search = Sfm(budget, clock, options.delta, min(branches, _ROUGH_BRANCHES))
        elif options.delta is not None or options.branches is not None:
            option = "branches" if options.delta is None else "delta"
            raise InputError(f"{option} is for adversary 'sfm', but the adversary is {name!r}.")
        elif budget.power:
            kind = Decomposition if name == "decomposition" else FrankWolfe
            self._search = self._rough_search = kind(budget, clock)
        else:
            raise UnsupportedError(
                f"Adversary {name!r} needs an Ellipsoid or a DNorm; for a Separable set use 'sfm'."
            )

    def separate(self, *plans: Floats, tolerance: float = 0.0) -> Valuation:
        (x,) = plans
        question = (x.tobytes(), self._tolerance)
        if question == self._last_question:
            worst = self._last_answer
        else:
            count_work(_WORK_PER_EDGE * len(self._budget.p))
            search = self._rough_search if tolerance else self._search
            worst = search(x, max(tolerance, self._tolerance))
            if not tolerance:
                self._last_question = question
                self._last_answer = worst
        return Valuation(
            worst.value,
            worst.attained,
            with_chances(self._model, worst.p),
            "proven" if worst.proven else "estimated",
            details={"adversary": self._name} | worst.details,
        )

    def separate_against(self, x: Floats, level: float) -> Valuation:
        if self.accurate:
            return self.separate(x)
        rough = self.separate(x, tolerance=_ROUGH)
        is_undecided = rough.value < level <= rough.attained
        return self.separate(x) if is_undecided else rough

    def attacks(self, plan: Floats) -> Attacks:
        budget = self._budget
        drop = budget.p - budget.lower
        shares = np.linspace(0, 1, 2 if budget.power == 1 else _OPTIONS)
        if budget.power == 2:
            # The steepest attack on this plan's edges, with no overlap, sets each edge's scale.
            pull = budget.weights[budget.graph.head] * budget.spread
            on_plan = pull[plan[budget.graph.tail] > 0]
            length = np.linalg.norm(on_plan) or np.linalg.norm(pull) or 1.0
            depth = np.minimum(_DEEPEST * pull / length, 1.0) * np.sqrt(budget.gamma)
            drop = np.minimum(drop, depth * budget.spread)
        chances = np.maximum(budget.p - np.outer(shares, drop), budget.lower)
        prices = np.array([budget.penalty(option) for option in chances])
        spare = max(budget.gamma - prices[0].sum(), 0.0)
        penalties = (prices - prices[0]).T
        return Attacks.on_edges(budget.graph, budget.weights, chances.T, penalties, spare)

    def conclude(self, x: Floats, valuation: Valuation) -> Valuation:
        """On a small graph the last digits cost little, and `evaluate` would show them."""
        if self._refinable and valuation.value < valuation.attained * (1 - EXACT_GAP):
            self._tolerance = min(self._tolerance, EXACT_GAP)
            return max(valuation, self.separate(x), key=lambda answer: answer.value)
        return valuation

    def ceiling(self) -> float:
        return self._total
