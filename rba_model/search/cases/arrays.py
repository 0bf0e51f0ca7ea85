"""A problem as the arrays that the chain works on."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ...base.arrays import Array, Floats, Ints, owners, starts
from ...base.work import count_work
from ...core.influence.form import rate, saturation
from ...core.influence.hazard_table import hazard_table, last_levels
from ...core.limits.feasible_set import FeasibleSet
from ...models.bipartite import Bipartite
from ...models.edge_model import Edges, edges_of
from ...sets.combined.cases import Case
from .chain import Dice, Limits
from .pool import LOWEST, NO_SOURCE, Cases, Log, Pool
from .tables import no_tables, tables_of

# A source's usual spend is moved in about so many strides, and it takes no more than the second.
_USUAL_STRIDES = 3
_MOST_STRIDES = 40
_WHOLE_TOLERANCE = 1e-9
# A higher hazard for one stride would let a product of factors underflow.
_SURE = 8.0
_POOL = 32
_WORK_PER_EDGE = 80


def entries_of(case: Case) -> int:
    """Its edges and targets."""
    if isinstance(case.model, Bipartite):
        edges = edges_of(case.model)
        return len(edges.p) + len(edges.weights)
    form = case.cells.part.form
    return len(form.target) + len(form.weight)


def within_last_levels(feasible: FeasibleSet, cases: list[Case], plan: Floats) -> FeasibleSet:
    """Without the units that change nothing, unless the plan has them."""
    enough = np.maximum(plan, feasible.indicators.least) if feasible.indicators else plan
    for case in cases:
        if isinstance(case.model, Bipartite) or case.cells.part.curves:
            return feasible
        enough = np.maximum(enough, saturation(case.cells.part.form))
    return replace(feasible, upper=np.minimum(feasible.upper, enough))


def strides_for(feasible: FeasibleSet, cases: list[Case], plan: Floats) -> Floats:
    """Per source, the units in one stride. Strides cost about the same, where units allow it."""
    usual_spend = float(np.median((feasible.cost * plan)[plan > 0]))
    with np.errstate(divide="ignore", invalid="ignore"):
        units = np.fmin(usual_spend / _USUAL_STRIDES / feasible.cost, feasible.upper)
    units = np.maximum(units, plan / _MOST_STRIDES)
    if not isinstance(cases[0].model, Bipartite):  # no level may be skipped
        has_levels = last_levels(cases[0].cells.part.form) > 0
        units[has_levels] = np.ceil(feasible.upper / _MOST_STRIDES)[has_levels]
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


class _Edges(NamedTuple):
    """One case's, by source."""

    start: Ints
    head: Array
    weights: Floats  # per target


def side_by_side(cases: list[Case], scales: list[float], stride: Floats, plan: Floats) -> Cases:
    """Each case's weights are multiplied by its scale. Unsure weights are left to be priced. The
    plan is a typical one."""
    if all(isinstance(case.model, Bipartite) for case in cases):
        graphs = [edges_of(cast(Bipartite, case.model)) for case in cases]
        edges = [_Edges(each.graph.start, each.graph.head, each.weights) for each in graphs]
        factors = _factors(cases, graphs, stride)
        tables = no_tables()
    else:
        amounts = np.outer(stride, np.arange(_MOST_STRIDES + 1))
        hazards = [hazard_table(case.cells.part.form, amounts) for case in cases]
        edges = [
            _Edges(table.start, table.head, case.cells.part.form.weight)
            for case, table in zip(cases, hazards)
        ]
        factors = np.zeros((0, 0))
        tables = tables_of(cases, hazards, amounts, plan)

    weights = np.zeros((len(cases), max(len(each.weights) for each in edges), 3))
    for number, each in enumerate(edges):
        weights[number, : len(each.weights), LOWEST] = scales[number] * each.weights
    edges_before = starts(np.array([len(each.head) for each in edges]))
    count_work(_WORK_PER_EDGE * float(edges_before[-1]))
    return Cases(
        start=np.array([each.start for each in edges], np.int64) + edges_before[:-1, None],
        head=np.concatenate([each.head for each in edges]).astype(np.uint32),
        factors=factors,
        tables=tables,
        weights=weights,
        constant=np.zeros(len(cases)),
        failures=np.array([case.count for case in cases], np.int64),
    )


def _factors(cases: list[Case], graphs: list[Edges], stride: Floats) -> Floats:
    working = []
    failing = []
    for case, (graph, p, _) in zip(cases, graphs):
        remaining = case.failures.remaining[graph.tail] if case.failures else 1.0
        working.append(rate(p) * stride[graph.tail])
        failing.append(rate(p * remaining) * stride[graph.tail])
    hazard = np.minimum(np.concatenate(working), _SURE)
    failed_hazard = np.minimum(np.concatenate(failing), _SURE)
    lost = hazard - failed_hazard
    factors: Floats = np.exp([-hazard, hazard, -failed_hazard, failed_hazard, lost, -lost])
    return factors


def dice_for(cases: Cases, rng: np.random.Generator) -> Dice:
    start = cases.start[0]
    head = cases.head[: start[-1]]
    return Dice(
        seed=rng.integers(1, 2**31 - 1, 1),
        start=starts(np.bincount(head, minlength=cases.weights.shape[1])),
        tail=owners(start)[np.argsort(head, kind="stable")],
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
        state=np.ones((rows, cases.weights.shape[1])),
        value=np.zeros(rows),
    )
    entries = 2 * int(np.diff(cases.start).max())  # for a giver and a taker
    return pool, Log(np.zeros((rows, entries)), failed.copy(), np.zeros(rows))
