"""Compiled scenarios on the workers. A round sends a plan, and brings back sums over targets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ..base.arrays import Floats, Ints
from ..core.cuts.lifted import Cuts
from ..core.influence import building, valuing
from ..core.influence import form as forms
from ..core.influence.form import Form
from ..core.influence.gains import BatchTracker, Gains, Tracker, gain_table, track_form
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.segments import Segments, split_at_levels
from ..core.master.compiled import CompiledScenarios
from ..core.master.joins import Least
from ..core.master.part import Part
from ..core.master.scenarios import Scenarios
from ..errors import UnsupportedError
from .loading import Shard
from .shards import Shards, added, whole_graph_needed

# A round of messages takes about as long as a pass over this many edges.
_ROUND_WORK = 4_000_000
# The values of this many plans are kept on the client.
_REMEMBERED = 256

_Record = TypeVar("_Record", bound=NamedTuple)


class Sparse(NamedTuple):
    """A plan as it travels. With no `places`, there are `units` for every source."""

    places: Ints | None
    units: Floats

    @classmethod
    def of(cls, x: Floats) -> Sparse:
        used = np.flatnonzero(x)
        if 2 * len(used) < len(x):  # each source that is listed takes two numbers
            return cls(used, x[used])
        return cls(None, x.copy())

    def dense(self, size: int) -> Floats:
        # What arrives is read-only, for which every kernel would be compiled again.
        x = np.zeros(size)
        if self.places is None:
            x[:] = self.units
        else:
            x[self.places] = self.units
        return x


class _Summary(NamedTuple):
    """Figures for each source."""

    degree: Floats  # its edges
    pace: Floats  # its edges over its horizon, which adds up over shards as a horizon does not
    saturation: Floats  # the units that saturate it


def _compile(shard: Shard, names: list[Any], sources: int) -> Form:
    """All scenarios of a shard, over all sources. One that has no edge here is worth 0."""
    by_scenario = []
    for name in names:
        if name in shard.models:
            part = shard.models[name]._compile()
            by_scenario.append(part.placed(shard.positions[name], sources, 1.0).form)
        else:
            by_scenario.append(building.constant(sources, 0.0))
    return building.stacked(by_scenario)


def writable(record: _Record) -> _Record:
    """The record with a copy of each read-only array, as those from another worker may be."""
    copies = {
        name: field.copy()
        for name, field in record._asdict().items()
        if isinstance(field, np.ndarray) and not field.flags.writeable
    }
    return record._replace(**copies)


def _opened(form: Form, plan: Sparse) -> tuple[Form, Floats]:
    """The form and the plan as kernels take them."""
    return writable(form), plan.dense(forms.source_count(form))


def _values(form: Form, plan: Sparse) -> Floats:
    form, x = _opened(form, plan)
    return valuing.values(building.sure_under(form, x), x)


def _cuts(form: Form, plan: Sparse, lifted: bool, mix: Floats) -> Floats:
    """For each row of `mix`, a cut's slopes and then its constant."""
    form, x = _opened(form, plan)
    cuts = CompiledScenarios(form).source_cuts(x, lifted)
    return mix @ np.column_stack([cuts.slopes, cuts.constant])


def _gains(form: Form, plan: Sparse, asked: Sparse, mix: Floats) -> Floats:
    """For each row of `mix`, what each of the steps `asked` would gain by itself."""
    form, x = _opened(form, plan)
    steps = asked.dense(len(x))
    table = gain_table(track_form(form, x, rising=bool(steps.min() >= 0)), steps)
    gains: Floats = mix @ table[steps != 0].T
    return gains


def _chain(form: Form, plan: Sparse, picks: Sparse, mix: Floats) -> Floats:
    """For each row of `mix`, what each of the `picks` gains after those before it."""
    form, x = _opened(form, plan)
    gains = Gains(track_form(form, x, rising=True))
    by_pick = []
    for source, step in zip(np.asarray(picks.places).tolist(), picks.units.tolist()):
        by_pick.append(gains.of(source, step))
        gains.add(source, step)
    return mix @ np.array(by_pick, np.float64).T


def _batch(shard_forms: Sequence[Form]) -> list[Form]:
    """Forms that were moved are copied once here, and not again in every round."""
    return [writable(form) for form in shard_forms]


def _summed(batch: list[Form], question: Callable[..., Floats], *arguments: Any) -> Floats:
    total: Floats = added([question(form, *arguments) for form in batch])
    return total


def _summary(form: Form) -> _Summary:
    scenarios = CompiledScenarios(writable(form))
    groups = form.groups
    edges = groups[:, forms.END] - groups[:, forms.BEGIN]
    degree = np.bincount(groups[:, forms.SOURCE], edges, forms.source_count(form))
    return _Summary(degree.astype(np.float64), degree / scenarios.horizon, scenarios.saturation)


def _joined_summaries(summaries: Sequence[_Summary]) -> _Summary:
    return _Summary(
        degree=added([summary.degree for summary in summaries]),
        pace=added([summary.pace for summary in summaries]),
        saturation=np.max([summary.saturation for summary in summaries], axis=0),
    )


def _batch_summary(batch: list[Form]) -> _Summary:
    return _joined_summaries([_summary(form) for form in batch])


class Compiled:
    """The forms of one table's scenarios. It keeps recent values, since a plan is often valued
    again, and after Ctrl-C the best one must not wait for the cluster."""

    def __init__(self, shards: Shards, names: list[Any], sources: int) -> None:
        self._batches = shards.map(_compile, names, sources).batched(_batch)
        self.count = len(names)
        self._recent: dict[bytes, Floats] = {}  # by the plan's hash, the least recent first

    def sums(self, numbers: int, question: Callable[..., Floats], *arguments: Any) -> Shards:
        """A few terms that add up to all forms' answers, each of so many numbers."""
        return self._batches.map(_summed, question, *arguments).partly_added(numbers)

    def values(self, x: Floats) -> Floats:
        key = blake2b(x.tobytes()).digest()
        values = self._recent.pop(key, None)
        if values is None:
            terms = [np.zeros(self.count)]
            if x.any():
                terms += self.sums(self.count, _values, Sparse.of(x)).gather()
            values = added(terms)
        self._recent[key] = values
        if len(self._recent) > _REMEMBERED:
            least_recent = next(iter(self._recent))
            del self._recent[least_recent]
        return values

    @cached_property
    def summary(self) -> _Summary:
        summary: _Summary = self._batches.map(_batch_summary).total(_joined_summaries)
        return summary


class Block(NamedTuple):
    """One table's part in some scenarios, whose values get `mix` times the table's."""

    compiled: Compiled
    positions: Ints  # of the table's sources, among those of the scenarios
    mix: Floats  # the scenarios × the table's scenarios


class _Request(NamedTuple):
    """A question's argument for one block, and the columns that the block's answer fills."""

    argument: bool | Sparse
    columns: Ints


@dataclass(frozen=True)
class ShardedScenarios(Scenarios):
    """Scenarios that are each a weighted sum of the scenarios of some tables."""

    blocks: tuple[Block, ...]
    sources: int

    remote: ClassVar[bool] = True

    @property
    def form(self) -> Form:
        raise whole_graph_needed("This method")

    @cached_property
    def smooth(self) -> bool:
        return True

    @property
    def count(self) -> int:
        return len(self.blocks[0].mix)

    @property
    def edges(self) -> int:
        """As a measure of work."""
        edges = self.blocks[0].compiled.summary.degree.sum()
        return max(int(edges), _ROUND_WORK) * len(self.blocks)

    def _by_block(self, figure: Callable[[_Summary], Floats]) -> Floats:
        """A figure of the summaries, as blocks × sources, with 0 where a block lacks a source."""
        table = np.zeros((len(self.blocks), self.sources))
        for row, block in zip(table, self.blocks):
            row[block.positions] = figure(block.compiled.summary)
        return table

    @cached_property
    def horizon(self) -> Floats:
        degree = self._by_block(lambda summary: summary.degree).sum(axis=0)
        pace = self._by_block(lambda summary: summary.pace).sum(axis=0)
        horizon: Floats = np.divide(degree, pace, out=np.full(len(pace), np.inf), where=pace > 0)
        return horizon

    def last_steps(self) -> Floats:
        return np.ones(self.sources)

    @cached_property
    def saturation(self) -> Floats:
        saturation: Floats = self._by_block(lambda summary: summary.saturation).max(axis=0)
        return saturation

    def values(self, x: Floats) -> Floats:
        by_block = [block.mix @ block.compiled.values(x[block.positions]) for block in self.blocks]
        values: Floats = added(by_block)
        return values

    def ask(
        self,
        question: Callable[..., Floats],
        x: Floats,
        request_for: Callable[[Ints], _Request],
        width: int,
    ) -> Floats:
        """The answers at x, as scenarios × `width`. `request_for` takes a block's positions.

        Every block is asked before any answer is awaited, so this takes one round.
        """
        pending = []
        for block in self.blocks:
            request = request_for(block.positions)
            rows = np.flatnonzero(block.mix.any(axis=1))
            numbers = len(rows) * len(request.columns)
            if numbers:
                plan = Sparse.of(x[block.positions])
                mix = block.mix[rows]
                terms = block.compiled.sums(numbers, question, plan, request.argument, mix)
                pending.append((np.ix_(rows, request.columns), terms))
        answers = np.zeros((self.count, width))
        for cells, terms in pending:
            answers[cells] += added(terms.gather())
        return answers

    def source_cuts(self, x: Floats, lifted: bool) -> Cuts:
        constant_column = self.sources  # after the slopes

        def request_for(positions: Ints) -> _Request:
            return _Request(lifted, np.append(positions, constant_column))

        table = self.ask(_cuts, x, request_for, self.sources + 1)
        return Cuts(table[:, constant_column], table[:, :constant_column])

    def segments(self, feasible: FeasibleSet) -> Segments:
        return split_at_levels(building.without_scenarios(self.sources), feasible)

    def track(self, x: Floats, rising: bool = False) -> Tracker:
        return _Tracker(self, x)

    def mixed(self, shares: Floats) -> Scenarios:
        blocks = tuple(block._replace(mix=shares[None] @ block.mix) for block in self.blocks)
        return replace(self, blocks=blocks, join=Least())

    def part(self) -> Part:
        return ShardedPart(self)  # type: ignore[arg-type]


class ShardedPart(Part):
    """Its body is one sharded scenario."""

    body: Any

    def placed(
        self, positions: Ints | None, sources: int, factor: float, offset: float = 0.0
    ) -> Part:
        if offset:
            raise whole_graph_needed("This objective")
        blocks = []
        for block in self.body.blocks:
            new_positions = block.positions if positions is None else positions[block.positions]
            blocks.append(Block(block.compiled, new_positions, block.mix * factor))
        return ShardedPart(replace(self.body, blocks=tuple(blocks), sources=sources))

    def value(self, x: Floats) -> float:
        return float(self.body.values(x)[0])

    def gathered(self, parts: Sequence[Any], sources: int) -> Scenarios:
        if not all(isinstance(part, ShardedPart) for part in parts):
            raise UnsupportedError(
                "Scenarios must be all on a cluster or all in memory; for the ratio, each must "
                "also be worth something."
            )
        # Parts that use a table at the same positions share a block, so it is asked only once.
        shared: dict[tuple[int, bytes], Block] = {}
        for scenario, part in enumerate(parts):
            for block in part.body.blocks:
                key = (id(block.compiled), block.positions.tobytes())
                if key not in shared:
                    shared[key] = block._replace(mix=np.zeros((len(parts), block.compiled.count)))
                shared[key].mix[scenario] += block.mix[0]
        return ShardedScenarios(blocks=tuple(shared.values()), sources=sources)


class _Tracker(BatchTracker):
    """The gains at a plan. The workers keep no state, so each question sends them the plan."""

    def __init__(self, scenarios: ShardedScenarios, x: Floats) -> None:
        self._scenarios = scenarios
        self.x = x.copy()
        self.work = np.zeros(1, np.int64)
        self.values = scenarios.values(x)
        self._unit_gains: Floats | None = None  # sources × scenarios, until the plan moves

    def table(self, steps: Floats) -> Floats:
        def request_for(positions: Ints) -> _Request:
            block_steps = steps[positions]
            return _Request(Sparse.of(block_steps), positions[block_steps != 0])

        self.work[0] += _ROUND_WORK
        return self._scenarios.ask(_gains, self.x, request_for, len(steps)).T

    def chain(self, sources: Ints, steps: Floats) -> Floats:
        def request_for(positions: Ints) -> _Request:
            place_in_block = np.full(len(self.x), -1)  # −1 for a source that the block lacks
            place_in_block[positions] = np.arange(len(positions))
            places = place_in_block[sources]
            picks = np.flatnonzero(places >= 0)
            return _Request(Sparse(places[picks], steps[picks]), picks)

        return self._scenarios.ask(_chain, self.x, request_for, len(steps)).T

    def take(self, sources: Ints, steps: Floats) -> None:
        np.add.at(self.x, sources, steps)
        self.values[:] = self._scenarios.values(self.x)
        self._unit_gains = None

    def gain(self, source: int, step: float, out: Floats) -> None:
        if step != 1:
            steps = np.zeros(len(self.x))
            steps[source] = step
            out[:] = self.table(steps)[source]
            return
        if self._unit_gains is None:  # whoever asks about one source asks about more
            self._unit_gains = self.table(np.ones(len(self.x)))
        out[:] = self._unit_gains[source]

    def move(self, source: int, step: float) -> None:
        self.take(np.array([source]), np.array([step]))
