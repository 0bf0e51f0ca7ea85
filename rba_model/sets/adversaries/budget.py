"""What an adversary is given, what it returns, and the edges that it works on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...models.graph import Graph
from .grid import Objective, reachable


class Budget(NamedTuple):
    """Chances fall from p as far as `lower`, with Σ penalty ≤ gamma.

    With a `power`, each edge's penalty is its drop over its `spread`, to that power.
    """

    graph: Graph
    p: Floats
    weights: Floats
    lower: Floats
    penalty: Callable[[Floats], Floats]
    gamma: float
    spread: Floats
    power: int | None


@dataclass(frozen=True)
class WorstChances:
    """`p` is a member of the set, under which the plan gets `attained`.

    If `proven`, no member gives less than `value`.
    """

    p: Floats
    attained: float
    value: float
    proven: bool = True
    details: dict[str, Any] = field(default_factory=dict)


def lowest_affordable(budget: Budget) -> Floats:
    """Per edge, a chance under any that the budget pays for."""
    only_the_penalty = Objective(lambda p: 0.0, lambda p, *_: p, budget.penalty, budget.gamma)
    return reachable(only_the_penalty, budget.p, budget.lower)


def tightest(first: WorstChances, paper: WorstChances) -> WorstChances:
    """Of two searches on one plan: the worse member and the higher floor, with the details of the
    second."""
    worst = min(first, paper, key=lambda search: search.attained)
    floor = min(max(first.value, paper.value), worst.attained)
    return WorstChances(worst.p, worst.attained, floor, details=paper.details)


class Exposed(NamedTuple):
    """The edges that a plan uses, sorted by target, and their source's units."""

    edge: Ints
    target: Ints
    units: Floats


def exposed(graph: Graph, x: Floats, among: Ints | None = None) -> Exposed:
    """`among` lists the edges that matter, sorted by target."""
    edge = graph.by_head if among is None else among
    edge = edge[x[graph.tail[edge]] > 0]
    return Exposed(edge, graph.head[edge].astype(np.int64), x[graph.tail[edge]])


def influence(edges: Exposed, p: Floats, weights: Floats) -> float:
    """The plan's value when the exposed edges have chances p."""
    with np.errstate(divide="ignore"):
        logs = np.bincount(edges.target, edges.units * np.log1p(-p), len(weights))
    return 0.0 - float((weights * np.expm1(logs)).sum())
