"""Small problems, each written twice: as a declaration, and as plain arithmetic."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..core.curves.shipped import Hill
from ..counts.posterior import Posterior
from ..models.bipartite import Bipartite
from ..models.coverage import Coverage
from ..models.networks.model import Network
from ..models.oracle import Oracle
from ..models.response import Response
from ..models.trials.model import Trials
from ..problems.problem import Cover, Problem
from ..rules.linear import Linear
from ..rules.objectives import CVaR
from ..sets.base import Influence
from ..sets.box import Box
from ..sets.dnorm import DNorm
from ..sets.finite import Finite
from ..sets.outages import Outages
from . import truth

_SOURCES = 4
_TARGETS = 6
# About this share of the pairs of a source and a target are edges.
_DENSITY = 0.6
_SCENARIOS = 3
_COST = np.array([1.0, 2.0, 1.5, 0.7])
# The relative error that is put down to rounding.
_CLOSE = 1e-9
# Plans in continuous units are tried on a grid with this step.
_GRID_STEP = 0.5


class Known(NamedTuple):
    """A model or a set, with each scenario's true value for a plan, to within the share `error`."""

    influence: Influence
    values: Callable[[Floats], Any]
    error: float = _CLOSE


@dataclass(frozen=True)
class Case:
    """`rules` are the problem's arguments, and `meets` is its side constraints."""

    known: Known
    rules: dict[str, Any]
    meets: Callable[[Floats], Any] = lambda x: True
    _values_by_plan: dict[bytes, Floats] = field(default_factory=dict)

    @property
    def problem(self) -> Problem | Cover:
        if "level" in self.rules:
            return Cover(self.known.influence, **self.rules)
        return Problem(self.known.influence, **self.rules)

    def cost(self, x: Floats) -> float:
        fees = np.where(x > 0, self.rules.get("fixed_cost", 0), 0)
        return float((self.rules.get("cost", 1) * x + fees).sum())

    def _values(self, x: Floats) -> Floats:
        """Plan x's true value in each scenario."""
        key = x.tobytes()
        if key not in self._values_by_plan:
            self._values_by_plan[key] = np.atleast_1d(self.known.values(x))
        return self._values_by_plan[key]

    def _gross(self, x: Floats) -> float:
        """Plan x's value over all the scenarios, before any hurdle is paid."""
        values = self._values(x)
        objective = self.rules.get("objective")
        if objective == "ratio":
            optima = np.max([self._values(plan) for plan in self._within_limits()], axis=0)
            return float((values / optima).min())
        if isinstance(objective, CVaR):
            # The tail takes the worst scenarios whole, and a part of the next.
            tail_size = objective.share * len(values)
            part_in_tail = np.clip(tail_size - np.arange(len(values)), 0, 1)
            return float(np.average(np.sort(values), weights=part_in_tail))
        return float(values.min())

    def value(self, x: Floats) -> float:
        return self._gross(x) - float(self.rules.get("hurdle", 0)) * self.cost(x)

    def _keeps_limits(self, x: Floats) -> bool:
        rules = self.rules
        minimum_buy = np.where(x > 0, rules.get("minimum_if_used", 0), 0)
        least = np.maximum(rules.get("minimum", 0), minimum_buy)
        if not ((least <= x) & (x <= rules["capacity"])).all():
            return False
        if rules.get("integer", True) and (x != np.rint(x)).any():
            return False
        is_affordable = self.cost(x) <= rules.get("budget", math.inf) * (1 + _CLOSE)
        return bool(is_affordable and self.meets(x))

    def allows(self, x: Floats) -> bool:
        if not self._keeps_limits(x):
            return False
        needed = self.rules.get("level", 0) + self.rules.get("min_return", 0) * self.cost(x)
        return bool(self._gross(x) >= needed * (1 - _CLOSE))

    def _within_limits(self) -> list[Floats]:
        step = 1.0 if self.rules.get("integer", True) else _GRID_STEP
        capacities = np.broadcast_to(self.rules["capacity"], len(self.known.influence.sources))
        units_by_source = [np.arange(0, capacity + step, step) for capacity in capacities]
        grid = map(np.array, itertools.product(*units_by_source))
        return [x for x in grid if self._keeps_limits(x)]

    def plans(self) -> list[Floats]:
        """Every feasible plan; in continuous units, those on a grid."""
        return [x for x in self._within_limits() if self.allows(x)]


def _drawn(seed: int, p_scale: float = 1.0, weight_scale: float = 1.0) -> tuple[Floats, Floats]:
    """Random chances, sources × targets, and the targets' weights."""
    rng = np.random.default_rng(seed)
    chances = p_scale * rng.random((_SOURCES, _TARGETS))
    is_edge = rng.random((_SOURCES, _TARGETS)) < _DENSITY
    weights = weight_scale * rng.uniform(1, 3, _TARGETS)
    return np.where(is_edge, chances, 0.0), weights


_P, _WEIGHTS = _drawn(0)


def _bipartite(p: Any = _P, weights: Floats | float = _WEIGHTS) -> Known:
    chances = np.array(p, float)
    return Known(Bipartite(p, weights=weights), lambda x: truth.reach(chances, weights, x))


def _scenarios(p_scale: float = 1.0, weight_scale: float = 1.0) -> Known:
    members = []
    for seed in range(_SCENARIOS):
        p, weights = _drawn(seed, p_scale, weight_scale)
        members.append(_bipartite(p, weights))
    scenarios = Finite([member.influence for member in members])
    return Known(scenarios, lambda x: [member.values(x) for member in members])


def _nominal() -> Bipartite:
    return Bipartite(_P, weights=_WEIGHTS)


def _box() -> Known:
    lower = _P / 2
    return Known(Box(_nominal(), lower, _P), lambda x: truth.reach(lower, _WEIGHTS, x))


def _dnorm() -> Known:
    gamma = 1.5
    return Known(
        DNorm(_nominal(), 0, gamma),
        lambda x: truth.worst_dnorm_reach(_P, _WEIGHTS, gamma, x),
        error=truth.DNORM_ERROR,
    )


def _outages() -> Known:
    """Any one source may lose half of its chances."""
    members = []
    for source in range(_SOURCES):
        p = _P.copy()
        p[source] *= 0.5
        members.append(p)
    outages = Outages(_nominal(), 1, 0.5)
    return Known(outages, lambda x: [truth.reach(p, _WEIGHTS, x) for p in members])


def _posterior() -> Known:
    trials = 10
    edges = Bipartite(_P).edges
    counts = edges.assign(successes=(trials * edges["p"]).round(), trials=trials)
    # The default prior adds one success and one failure to each edge.
    successes = np.rint(trials * _P)
    alpha = np.where(_P > 0, successes + 1, 0.0)
    beta = trials - successes + 1
    return Known(Posterior.from_counts(counts), lambda x: truth.expected_reach(alpha, beta, x))


def _trials() -> Known:
    """Each source has a target of its own, and a chance for each unit in turn."""
    schedules: list[list[float]] = [[0, 0, 0.9], [0.3, 0.1], [0.2, 0.6]]

    def value(x: Floats) -> float:
        misses = [
            math.prod(1 - p for p in schedule[: int(units)])
            for schedule, units in zip(schedules, x)
        ]
        return sum(1 - miss for miss in misses)

    return Known(Trials(np.eye(3), schedules), value)


def _levels() -> Known:
    levels = np.array([[1, 3, 0], [2, 0, 2], [0, 1, 0]])
    weights = np.array([1, 2, 4])

    def value(x: Floats) -> float:
        covers = (levels > 0) & (x[:, None] >= levels)
        return float(weights @ covers.any(axis=0))

    return Known(Coverage(levels, weights), value)


def _roots(x: Any) -> float:
    return float(np.sqrt(x * [1, 2, 3]).sum())


def _network() -> Known:
    p = np.array([[0, 0.5, 0.5], [0, 0, 0.3], [0.1, 0, 0]])
    return Known(Network(p), lambda x: truth.spread(p, x))


def _hill(slope: float) -> Known:
    return Known(Response(_P, Hill(1, slope)), lambda x: (1 - 1 / (1 + (x @ _P) ** slope)).sum())


def _case(known: Known, **rules: Any) -> Case:
    return Case(known, rules)


# Greedy takes the first source, though the other two together reach every target.
_TRAP = [[1, 1, 1, 1, 0, 0], [1, 1, 0, 0, 1, 0], [0, 0, 1, 1, 0, 1]]
_SIDE_CONSTRAINTS = [Linear([1, -1, 0, 0], 1, 1), Linear([0, 0, 1, 1], lower=2)]

CASES: dict[str, Callable[[], Case]] = {
    "one model": lambda: _case(_bipartite(), budget=4, capacity=3),
    "scenarios": lambda: _case(_scenarios(), budget=4, capacity=2),
    "ratio": lambda: _case(_scenarios(), budget=3, capacity=2, objective="ratio"),
    "costs and minimums": lambda: _case(
        _scenarios(), budget=6, capacity=3, cost=_COST, minimum=[0, 1, 0, 0]
    ),
    "a free source": lambda: _case(_scenarios(), budget=2, capacity=2, cost=[0, 1, 1, 2]),
    "every capacity filled": lambda: _case(_bipartite(), budget=50, capacity=2),
    "no budget": lambda: _case(_scenarios(), budget=0, capacity=1),
    "nothing to reach": lambda: _case(_bipartite(np.zeros((2, 2)), 1), budget=2, capacity=2),
    "a trap for greedy": lambda: _case(_bipartite(_TRAP, 1), budget=2, capacity=1),
    "extreme scales": lambda: _case(
        _scenarios(p_scale=1e-7, weight_scale=1e12), budget=5e-9, capacity=2, cost=_COST * 1e-9
    ),
    "box": lambda: _case(_box(), budget=3, capacity=2),
    "rising returns": lambda: _case(_trials(), budget=4, capacity=[3, 2, 2]),
    "levels": lambda: _case(_levels(), budget=3, capacity=3),
    "oracle": lambda: _case(Known(Oracle(_roots, 3), _roots), budget=4, capacity=3),
    "posterior": lambda: _case(_posterior(), budget=3, capacity=2),
    "adversary": lambda: _case(_dnorm(), budget=3, capacity=2),
    "a set with only worst_case": lambda: _case(_outages(), budget=3, capacity=2),
    "network": lambda: _case(_network(), budget=1, capacity=1),
    "constraints": lambda: Case(
        _scenarios(),
        {"budget": 5, "capacity": 3, "constraints": _SIDE_CONSTRAINTS},
        meets=lambda x: x[0] - x[1] == 1 and x[2] + x[3] >= 2,
    ),
    "cvar": lambda: _case(_scenarios(), budget=3, capacity=2, objective=CVaR(0.5)),
    "fees and minimum buys": lambda: _case(
        _scenarios(), budget=5, capacity=3, fixed_cost=[1, 0, 0.5, 0], minimum_if_used=[0, 2, 0, 3]
    ),
    "a limit on use": lambda: Case(
        _scenarios(),
        {"budget": 4, "capacity": 2, "constraints": [Linear(1, upper=2, on="used")]},
        meets=lambda x: np.count_nonzero(x) <= 2,
    ),
    "hurdle": lambda: _case(_bipartite(), capacity=2, hurdle=1),
    "min_return": lambda: _case(_bipartite(), capacity=2, min_return=2),
    "curves": lambda: _case(_hill(slope=1), budget=4, capacity=2),
    "s-shapes": lambda: _case(_hill(slope=3), budget=4, capacity=2),
    "continuous": lambda: _case(_scenarios(), budget=2, capacity=1, integer=False),
    "cover": lambda: _case(_scenarios(), level=5, cost=_COST, capacity=3),
}
