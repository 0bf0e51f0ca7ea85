"""The simple rules that the papers compare against."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..core.influence.gains import gain_table
from ..core.limits.feasible_set import FeasibleSet
from ..core.master import greedy_plans
from ..models.model import Model
from ..search.backend import ANY_MODEL, Backend, Proposal
from ..search.state import Search
from ..search.task import Task, search_of
from ..sets.base import Profile


def _in_turn(feasible: FeasibleSet, order: Ints) -> Floats:
    """A unit for each source in order, round after round, until none fits."""
    plan = feasible.lower.copy()
    while True:
        money_left = feasible.budget - feasible.spend(plan)
        has_room = plan[order] + 1 <= feasible.upper[order]
        is_affordable = feasible.cost[order] <= money_left
        order = order[has_room & is_affordable]
        if len(order) == 0:
            return plan

        round_cost = feasible.cost[order].sum()
        if round_cost <= money_left:
            # Whole rounds go in at once, until a source is full or the money runs short.
            rounds = (feasible.upper - plan)[order].min()
            if round_cost > 0:
                rounds = min(rounds, money_left / round_cost)
            plan[order] += np.floor(rounds)
        else:
            for source, cost in zip(order.tolist(), feasible.cost[order].tolist()):
                if cost <= money_left:
                    plan[source] += 1
                    money_left -= cost


class _Baseline(Backend):
    """Ranks the sources once, and takes no notice of the worst case."""

    supports = ANY_MODEL | {"integer"}

    def _scores(self, search: Search) -> Floats:
        raise NotImplementedError

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        search.request.stop = True
        best_first = np.argsort(-self._scores(search), kind="stable")
        return Proposal(_in_turn(search.feasible_set, best_first))


class Degree(_Baseline):
    """A unit each for the sources with the most targets or neighbours.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Degree()).value
    0.75
    """

    name = "degree"
    supports = (ANY_MODEL | {"integer"}) - {"oracle"}

    def _scores(self, search: Search) -> Floats:
        return search.profile.per_source(lambda model: model._degree(), np.add, 0.0)


class DegreeProb(_Baseline):
    """A unit each for the sources whose first unit reaches most: degree times chance.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(DegreeProb()).value
    0.75
    """

    name = "degree_prob"

    def _scores(self, search: Search) -> Floats:
        nominal = search.separation.for_model(search.profile.nominal()).scenarios()
        empty_plan = nominal.track(np.zeros_like(search.feasible_set.lower))
        first_units = np.minimum(search.overall.feasible_set.capacity, 1)
        return gain_table(empty_plan, first_units)[:, 0]


class Random(_Baseline):
    """A unit each for sources drawn at random.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Random()).value
    0.75
    """

    name = "random"

    def _scores(self, search: Search) -> Floats:
        return search.rng.random(len(search.feasible_set.lower))


class RandomGreedy(Backend):
    """Greedy for one scenario, or one θ, drawn at random.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(RandomGreedy()).value
    0.75
    """

    name = "random_greedy"
    supports = ANY_MODEL | {"integer"}
    most_masters = 1

    def _first_members(self, profile: Profile, rng: np.random.Generator) -> dict[Any, Model]:
        return profile.theta.drawn(1, rng) if profile.theta else {}

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        drawn = int(search.rng.integers(search.scenarios.count))
        scenario = search.scenarios.alone(drawn)
        plan = greedy_plans.best_for(scenario, search.feasible_set, search.clock, np.ones(1))
        search.score(plan)
        return Proposal()
