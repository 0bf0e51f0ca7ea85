"""A problem as the arrays that the chain works on."""

from __future__ import annotations

from typing import cast

import numpy as np

from ...base.arrays import Floats, Ints, starts
from ...base.work import count_work
from ...core.influence.form import rate
from ...core.limits.feasible_set import FeasibleSet
from ...models.bipartite import Bipartite
from ...models.edge_model import Edges, edges_of
from ...sets.combined.cases import Case
from .chain import Dice, Limits
from .pool import LOWEST, NO_SOURCE, Cases, Log, Pool

# A source's usual spend is moved in about so many strides, and it takes no more than the second.
_USUAL_STRIDES = 3
_MOST_STRIDES = 40
_WHOLE_TOLERANCE = 1e-9
# A higher hazard for one stride would let a product of factors underflow.
_SURE = 8.0
_POOL = 32
_WORK_PER_EDGE = 80


def graph_of(case: Case) -> Edges:
    return edges_of(cast(Bipartite, case.model))


def strides_for(feasible: FeasibleSet, plan: Floats) -> Floats:
    """Per source, the units in one stride. Strides cost about the same, where units allow it."""
    usual_spend = float(np.median((feasible.cost * plan)[plan > 0]))
    with np.errstate(divide="ignore", invalid="ignore"):
        units = np.fmin(usual_spend / _USUAL_STRIDES / feasible.cost, feasible.upper)
    units = np.maximum(units, plan / _MOST_STRIDES)
    if feasible.integer:
        return np.maximum(np.floor(units), 1.0)
    # The largest amount is then a whole number of strides.
    stride = np.ones(len(units))
    upper = feasible.upper[units > 0]
    stride[units > 0] = upper / np.ceil(upper / units[units > 0])
    return stride


def limits_in(stride: Floats, feasible: FeasibleSet, hurdle: float, plan: Floats) -> Limits:
    """The chain may be over the budget by what this plan spends on a source."""

    def enough_for(units: Floats) -> Ints:
        strides = np.ceil(units / stride - _WHOLE_TOLERANCE)
        return np.minimum(strides, _MOST_STRIDES).astype(np.int64)

    indicators = feasible.indicators
    lower = enough_for(feasible.lower)
    least = np.maximum(lower, 1)
    if indicators:
        least = np.maximum(least, enough_for(indicators.least))
    within_upper = np.floor(feasible.upper / stride + _WHOLE_TOLERANCE)
    upper = np.minimum(within_upper, _MOST_STRIDES).astype(np.int64)
    return Limits(
        lower=lower,
        least=least,
        upper=np.maximum(np.where(upper >= least, upper, 0), lower),
        cost=feasible.cost * stride,
        fee=indicators.fee.copy() if indicators else np.zeros(len(stride)),
        on_strides=np.ascontiguousarray(feasible.rows * stride),
        on_use=indicators.rows.copy() if indicators else np.zeros(feasible.rows.shape),
        hurdle=float(hurdle),
        most_overspend=feasible.spend(plan) / np.count_nonzero(plan),
    )


def side_by_side(cases: list[Case], scales: list[float], stride: Floats) -> Cases:
    """Each case's weights are multiplied by its scale. Unsure weights are left to be priced."""
    graphs = [graph_of(case) for case in cases]
    weights = np.zeros((len(cases), max(len(edges.weights) for edges in graphs), 3))
    first_edges = []
    working = []
    failing = []
    edges_before = 0
    for number, (case, (graph, p, own_weights)) in enumerate(zip(cases, graphs)):
        weights[number, : len(own_weights), LOWEST] = scales[number] * own_weights
        first_edges.append(edges_before + graph.start.astype(np.int64))
        edges_before += len(p)
        remaining = case.failures.remaining[graph.tail] if case.failures else 1.0
        working.append(rate(p) * stride[graph.tail])
        failing.append(rate(p * remaining) * stride[graph.tail])
    hazard = np.minimum(np.concatenate(working), _SURE)
    failed_hazard = np.minimum(np.concatenate(failing), _SURE)
    lost = hazard - failed_hazard
    count_work(_WORK_PER_EDGE * len(hazard))
    return Cases(
        start=np.array(first_edges),
        head=np.concatenate([edges.graph.head for edges in graphs]).astype(np.uint32),
        factors=np.exp([-hazard, hazard, -failed_hazard, failed_hazard, lost, -lost]),
        weights=weights,
        constant=np.zeros(len(cases)),
        failures=np.array([case.count for case in cases], np.int64),
    )


def dice_for(case: Case, rng: np.random.Generator) -> Dice:
    graph, _, weights = graph_of(case)
    return Dice(
        seed=rng.integers(1, 2**31 - 1, 1),
        start=starts(np.bincount(graph.head, minlength=len(weights))),
        tail=graph.tail[graph.by_head].astype(np.int64),
    )


def empty_pool(cases: Cases) -> tuple[Pool, Log]:
    most_failures = int(cases.failures.max())
    rows = 1 + (_POOL if most_failures else min(_POOL, len(cases.failures)))
    failed = np.full((rows, max(most_failures, 1)), NO_SOURCE)
    pool = Pool(
        order=np.arange(rows),
        size=np.zeros(1, np.int64),
        case=np.zeros(rows, np.int64),
        failed=failed,
        miss=np.ones((rows, cases.weights.shape[1])),
        value=np.zeros(rows),
    )
    entries = 2 * int(np.diff(cases.start).max())  # for a giver and a taker
    return pool, Log(np.zeros((rows, entries)), failed.copy(), np.zeros(rows))
