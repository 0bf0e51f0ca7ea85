"""`Ellipsoid` and `DNorm` on a cluster: each price goes to the shards, and three sums come back.

The method is that of `sets/adversaries/price_search.py`. At a price on the adversary's budget, each
target chooses its own attack, which one number m describes. The attacks' cost, their reach and the
floor that they prove are sums over targets, so only the search on the price runs on the client.

The functions here run on the workers. A shard may have no edge of the scenario at hand, so its set
and its exposure are each held in a list of one or of none.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..base.arrays import Floats, starts
from ..base.clock import Clock
from ..errors import UnsupportedError, unknown
from ..io.columns import Columns, find_column
from ..models.bipartite import Bipartite
from ..models.edge_model import with_chances
from ..sets.adversaries import decomposition, responses
from ..sets.adversaries.decomposition import BRANCH_WORK, Exposure
from ..sets.adversaries.price_search import PriceSearch, Reply, Terms, between, reply_at, reply_to
from ..sets.adversaries.responses import M, Targets
from ..sets.budgeted import AdversaryOptions, Budgeted
from ..sets.dnorm import DNorm
from ..sets.ellipsoid import Ellipsoid
from ..sets.separation.context import Context, Valuation
from ..sets.separation.listed import Separation
from .loading import Shard
from .models import Sharded, ShardedBipartite, Table
from .scenarios import Sparse, writable
from .shards import Shards, whole_graph_needed

# The search is never asked for a finer share of the worst case than this.
_FINEST_TOLERANCE = 1e-9


class _Size(NamedTuple):
    """What the adversary can lower in a shard, and the influence that it cannot touch."""

    targets: int
    edges: int
    safe: float


class _Ranges(NamedTuple):
    """A shard's targets, and the two ends of each one's range of attacks, as targets × 3."""

    targets: Targets
    cheapest: Floats
    dearest: Floats


class _Attack(NamedTuple):
    """The outcome of a search in one place, with an m for each target of all shards."""

    floor: float
    m: Floats
    price: float


class _Lowered(NamedTuple):
    """A shard under the attack, and the plan's influence in it."""

    shard: Shard
    influence: float


class _ShardReplies(NamedTuple):
    """The `table` of a reply that is summed over shards. Each array has a figure for each shard."""

    replies: Shards
    cost: Floats
    reach: Floats


def _per_edge(shard: Shard, model: Bipartite, column: str, what: str, most: float) -> Floats:
    """A column of the shard's rows, in the order in which the model lists its edges."""
    rows = pd.DataFrame() if shard.rows is None else shard.rows
    if find_column(rows.columns, column) is None:
        raise unknown("column", column, rows.columns)
    table = Columns(rows)
    edge_of_row = table.labels(rows.attrs["keys"])[0]
    by_row = table.numbers(column, what, most)
    by_edge: Floats = model._graph.as_listed(by_row[model._graph.row])
    table.per_code(by_row, edge_of_row, f"values of {what}", "edge")  # an edge's rows must agree
    return by_edge


def _shard_set(
    shard: Shard, scenario: Any, kind: type[DNorm | Ellipsoid], spread: Any, what: str
) -> list[Budgeted]:
    """The set around the shard's model. Its budget is 0, as only the whole set has one."""
    if scenario not in shard.models:
        return []
    model = shard.models[scenario]
    if isinstance(spread, str):
        spread = _per_edge(shard, model, spread, what, most=1.0 if kind is DNorm else np.inf)
    return [kind(model, spread, 0)]


def _exposures(
    sets: list[Budgeted], shard: Shard, scenario: Any, plan: Sparse, sources: int, gamma: float
) -> list[Exposure]:
    if not sets:
        return []
    budget = sets[0]._budget()._replace(gamma=gamma)
    x = plan.dense(sources)[shard.positions[scenario]]
    return [decomposition.exposure_of(budget, x)]


def _targets(exposures: Sequence[Exposure]) -> Targets:
    """The targets of all these exposures, in order."""
    parts = [exposure.targets for exposure in exposures]
    if len(parts) == 1:
        return writable(parts[0])

    def joined(arrays: list[Floats]) -> Floats:
        return np.concatenate([np.zeros(0), *arrays])

    edge_counts = np.concatenate([np.zeros(0, np.int64), *(np.diff(part.start) for part in parts)])
    return Targets(
        start=starts(edge_counts),
        weight=joined([part.weight for part in parts]),
        fixed=joined([part.fixed for part in parts]),
        p=joined([part.p for part in parts]),
        units=joined([part.units for part in parts]),
        spread=joined([part.spread for part in parts]),
        squared=any(part.squared for part in parts),
    )


def _size(exposures: list[Exposure]) -> _Size:
    targets = _targets(exposures)
    safe = sum(exposure.safe for exposure in exposures)
    return _Size(len(targets.weight), len(targets.p), safe)


def _without_edges(exposures: list[Exposure]) -> list[Exposure]:
    """A search needs only the targets, so the rest need not travel."""
    return [exposure._replace(edges=None, soft=None) for exposure in exposures]  # type: ignore[arg-type]


def _chained(by_shard: Sequence[list[Exposure]]) -> list[Exposure]:
    return [exposure for exposures in by_shard for exposure in exposures]


def _searched(exposures: list[Exposure], terms: Terms, seconds: float) -> _Attack:
    floor, m, price = decomposition.search(_targets(exposures), terms, Clock(seconds))
    return _Attack(floor, m, price)


def _floor_and_price(attack: _Attack) -> tuple[float, float]:
    return attack.floor, attack.price


def _m_of_span(attack: _Attack, span: slice) -> Floats:
    return np.array(attack.m[span])


def _ranges(exposures: list[Exposure]) -> _Ranges:
    targets = _targets(exposures)
    cheapest, dearest = responses.extremes(targets)
    return _Ranges(targets, cheapest, dearest)


def _cheapest_reply(ranges: _Ranges) -> Reply:
    return reply_at(ranges.targets, ranges.cheapest, 0.0)


def _dearest_reply(ranges: _Ranges) -> Reply:
    return reply_at(ranges.targets, ranges.dearest, 0.0)


def _reply_to_price(ranges: _Ranges, price: float, slack: float) -> Reply:
    ranges = writable(ranges)
    return reply_to(writable(ranges.targets), (ranges.cheapest, ranges.dearest), price, slack)


def _sums(reply: Reply) -> tuple[float, float, float]:
    return reply.cost, reply.reach, reply.floor


def _m_of_reply(reply: Reply) -> Floats:
    return np.array(reply.table[:, M])


def _m_between(ranges: _Ranges, within: Reply, beyond: Reply, spare: float) -> Floats:
    return between(writable(ranges.targets), within, beyond, spare)[0]


def _lowered(
    sets: list[Budgeted], shard: Shard, exposures: list[Exposure], m: Floats, scenario: Any
) -> _Lowered:
    models = {}
    influence = 0.0
    if sets:
        exposure = exposures[0]._replace(targets=writable(exposures[0].targets))
        chances, influence = decomposition.lowered(sets[0]._budget(), exposure, np.array(m))
        models[scenario] = with_chances(sets[0].model, chances)
    return _Lowered(replace(shard, models=models, rows=None), influence)


def _shard_of(lowered: _Lowered) -> Shard:
    return lowered.shard


def _influence_of(lowered: _Lowered) -> float:
    return lowered.influence


class _Search(PriceSearch):
    """The search on the price, in which each reply takes one round of messages."""

    def __init__(self, exposures: Shards, terms: Terms, count: int) -> None:
        self._ranges = exposures.map(_ranges)
        self._start = self._summed(self._ranges.map(_cheapest_reply), math.inf)
        super().__init__(terms, self._start, count)

    def _summed(self, replies: Shards, price: float) -> Reply:
        sums = np.array(replies.map(_sums).gather())  # shards × 3
        cost, reach, floor = sums.sum(axis=0).tolist()
        by_shard = _ShardReplies(replies, cost=sums[:, 0], reach=sums[:, 1])
        return Reply(price, by_shard, cost, reach, floor)

    def _reply(self, node: Any, price: float, slack: float) -> Reply:
        return self._summed(self._ranges.map(_reply_to_price, price, slack), price)

    def run(self) -> tuple[float, Shards]:
        """A floor under the targets' influence, and each shard's m in an attack within budget."""
        end = self._summed(self._ranges.map(_dearest_reply), 0.0)
        floor, self.price, nearest = self._bracket(None, self._start, end, self.price, self._stride)
        if nearest is None:  # the budget does not bind
            return floor, end.table.replies.map(_m_of_reply)
        within, beyond = nearest
        return floor, self._spend(self._spare(within), within.table, beyond.table)

    def _spend(self, spare: float, within: _ShardReplies, beyond: _ShardReplies) -> Shards:
        """Each shard's m, once the `spare` budget has gone on moving shards to the dearer reply.

        Whole shards move, the best buys first, and one moves part of the way.
        """
        client = within.replies.client
        extra_cost = beyond.cost - within.cost
        fall = within.reach - beyond.reach
        movable = np.flatnonzero(extra_cost > 0).tolist()
        movable.sort(key=lambda shard: -fall[shard] / extra_cost[shard])
        chosen = list(within.replies.futures)
        for shard in movable:
            if extra_cost[shard] > spare:
                m = Shards(client, chosen).map(_m_of_reply)
                part_way = self._ranges.only(shard).map(
                    _m_between, within.replies.only(shard), beyond.replies.only(shard), spare
                )
                m.futures[shard] = part_way.futures[0]
                return m
            chosen[shard] = beyond.replies.futures[shard]
            spare -= extra_cost[shard]
        return Shards(client, chosen).map(_m_of_reply)


class _ShardSeparation(Separation):
    complete = False
    tangent_steps = 300

    def __init__(self, context: Context, model: Sharded, sets: Shards, gamma: float) -> None:
        super().__init__(context, {None: model})
        options = context.chosen(AdversaryOptions)
        if options.adversary not in (None, "decomposition") or options.delta or options.branches:
            raise UnsupportedError(
                "On a cluster the adversary is 'decomposition'; the others need the whole graph in "
                "one place."
            )
        self._model = model
        self._sets = sets
        self._gamma = gamma
        self._price = 0.0  # the last one, which is nearly right for a nearby plan
        usual_tolerance = max(context.gap * context.accuracy, _FINEST_TOLERANCE)
        self._tolerance = options.tolerance or usual_tolerance

    def _worst_m(self, exposures: Shards, tolerance: float) -> tuple[float, Shards]:
        """A floor under the worst case, and each shard's m in the worst attack found."""
        target_counts, edge_counts, safe = np.transpose(exposures.map(_size).gather())
        terms = Terms(self._gamma, float(safe.sum()), tolerance, self._price)
        if edge_counts.sum() > BRANCH_WORK:
            search = _Search(exposures, terms, int(target_counts.sum()))
            floor, m = search.run()
            self._price = search.price
            return terms.safe + max(floor, 0.0), m
        # A graph this small is branched on. That takes many rounds, so one worker does it all.
        together = exposures.map(_without_edges).joined(_chained)
        attack = together.map(_searched, terms, self.context.clock.remaining)
        floor, self._price = attack.map(_floor_and_price).gather()[0]
        offsets = starts(target_counts.astype(np.int64)).tolist()
        m_by_shard = [
            attack.map(_m_of_span, slice(begin, end)).futures[0] for begin, end in pairwise(offsets)
        ]
        return terms.safe + floor, Shards(attack.client, m_by_shard)

    def separate(self, *plans: Floats, tolerance: float = 0.0) -> Valuation:
        (x,) = plans
        table = self._model._table
        scenario = table.names[self._model._place]
        exposures = self._sets.map(
            _exposures, table.shards, scenario, Sparse.of(x), len(x), self._gamma
        )
        floor, m = self._worst_m(exposures, max(tolerance, self._tolerance))
        lowered = self._sets.map(_lowered, table.shards, exposures, m, scenario)
        lowered_table = Table(lowered.map(_shard_of), table.names, table.sources)
        attained = float(lowered.map(_influence_of).total())
        member = ShardedBipartite(lowered_table, self._model._place, origin=self._model)
        details = {"adversary": "decomposition"}
        return Valuation(min(floor, attained), attained, member, details=details)


class _ShardedSet(Budgeted):
    """A set that is held as one set for each shard, all of which share the budget gamma."""

    def _around(self, model: Any, sets: Shards, gamma: float) -> Self:
        self._model = model
        self._sources = model.sources
        self._sets = sets
        self._set_gamma(gamma)
        sets.map(len).total()  # a bad cell shows now, and not in the middle of a solve
        return self

    def _build(
        self, kind: type[DNorm | Ellipsoid], model: Any, spread: Any, what: str, gamma: float
    ) -> None:
        """`spread` is the user's `lower` or `sigma`, and `what` says which."""
        if not isinstance(model, Bipartite):
            self._base_on(model, Bipartite)  # raises the usual error for another kind of model
        if not isinstance(spread, str | int | float | np.number):
            raise UnsupportedError(f"On a cluster, {what} must be a number or a column's name.")
        table = model._table
        sets = table.shards.map(_shard_set, table.names[model._place], kind, spread, what)
        self._around(model, sets, gamma)

    def _separation(self, context: Context) -> Separation:
        assert isinstance(self._model, Sharded)
        return _ShardSeparation(context, self._model, self._sets, self._gamma)

    def contains(self, model: Any) -> bool:
        raise whole_graph_needed("contains")

    def __reduce_ex__(self, protocol: Any) -> Any:
        raise whole_graph_needed("Pickling")


class ShardedDNorm(_ShardedSet, DNorm):
    def __init__(self, model: Bipartite, lower: Any, gamma: float) -> None:
        self._build(DNorm, model, lower, "lower", gamma)


class ShardedEllipsoid(_ShardedSet, Ellipsoid):
    def __init__(self, model: Bipartite, sigma: Any, gamma: float) -> None:
        self._build(Ellipsoid, model, sigma, "sigma", gamma)


# By the power of their penalty.
SETS = {1: ShardedDNorm, 2: ShardedEllipsoid}
