"""`Bipartite`, `Posterior` and the scenarios of a `Finite`, with a model of their own in each
shard."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import amount
from ..core.master.part import Part
from ..counts.posterior import Posterior
from ..errors import UnsupportedError
from ..io.columns import Columns
from ..models.bipartite import Bipartite
from ..models.model import Model
from ..sets.dnorm import DNorm
from ..sets.ellipsoid import Ellipsoid
from ..sets.finite import Finite, scenario_models, scenario_probabilities
from .loading import Shard, load
from .scenarios import Block, Compiled, ShardedScenarios
from .shards import Shards, whole_graph_needed

# The most rows that an explanation brings back: of targets, and of those hit hardest.
_LEADING = 200
_HARDEST_HIT = 20


class _Sizes(NamedTuple):
    """Totals over all shards. Each array has one for each scenario."""

    targets: Floats
    edges: Floats
    weight: Floats
    sure_edges: Floats


class Table:
    """The shards of one table of edges, whose scenarios have these `names`."""

    def __init__(self, shards: Shards, names: list[Any], sources: pd.Index) -> None:
        self.shards = shards
        self.names = names
        self.sources = sources

    @cached_property
    def compiled(self) -> Compiled:
        return Compiled(self.shards, self.names, len(self.sources))

    @cached_property
    def sizes(self) -> _Sizes:
        return _Sizes._make(self.shards.map(_sizes, self.names).total())


def _sizes(shard: Shard, names: list[Any]) -> Floats:
    """One shard's part of `_Sizes`, as its fields × scenarios, so that parts can be added."""
    sizes = np.zeros((len(_Sizes._fields), len(names)))
    for place, name in enumerate(names):
        model = shard.models.get(name)
        if model is None:
            continue
        targets = len(model._weights)
        edges = len(model._graph.head)
        sure_edges = np.count_nonzero(getattr(model, "_p", 0) == 1)
        sizes[:, place] = [targets, edges, model._weights.sum(), sure_edges]
    return sizes


def _answer(shard: Shard, name: Any, question: Callable[..., Any], x: Floats | None) -> list[Any]:
    if name not in shard.models:
        return []
    model = shard.models[name]
    if x is None:
        return [question(model)]
    return [question(model, x[shard.positions[name]])]


def _largest(column: str, count: int, parts: Sequence[list[pd.DataFrame]]) -> list[pd.DataFrame]:
    """The rows with the most in this column, as a list of one table, or of none if it is empty."""
    tables = [table for part in parts for table in part if len(table)]
    if not tables:
        return []
    return [pd.concat(tables).nlargest(count, column)]


def _heaviest(model: Model) -> pd.DataFrame:
    return model._target_weights().nlargest(_LEADING).to_frame("weight")


def _listed(targets: pd.Index, model: Model, x: Floats) -> pd.DataFrame:
    table = model._by_target(x)
    return table[table.index.isin(targets)]


def _some_missed(model: Model, x: Floats) -> pd.DataFrame:
    return pd.DataFrame({"weight": 1.0}, model._missed(x)[:_LEADING])


def _hit(shard: Shard, worst: Shard, x: Floats) -> list[pd.DataFrame]:
    return [
        model._hardest_hit(worst.models[name], x[shard.positions[name]])
        for name, model in shard.models.items()
    ]


def _mean(shard: Shard) -> Shard:
    return replace(shard, models={name: model.mean() for name, model in shard.models.items()})


def _refused(name: str) -> Any:
    """A property that stands in for something that needs the whole graph."""

    def refuse(self: Any) -> Any:
        raise whole_graph_needed(name)

    return property(refuse)


class Sharded(Model):
    """The scenario at this `place` in a table. If it is a worst case, then `origin` is the model
    whose chances it lowers."""

    _feature = "cluster"
    _graph: Any = _refused("This")
    _p: Any = _refused("This")
    _weights: Any = _refused("This")
    _alpha: Any = _refused("This")

    def __init__(self, table: Table, place: int = 0, origin: Sharded | None = None) -> None:
        self._table = table
        self._place = place
        self._origin = origin
        self._sources = table.sources

    @property
    def _sizes(self) -> _Sizes:
        """A worst case has the targets and edges of its origin, which saves a round of messages."""
        return (self._origin or self)._table.sizes

    def _asked(self, question: Callable[..., Any], x: Floats | None = None) -> Shards:
        """The answer of each shard's model, in a list that is empty if the shard has no model."""
        return self._table.shards.map(_answer, self._table.names[self._place], question, x)

    def _leading_rows(
        self, question: Callable[..., pd.DataFrame], x: Floats | None, *columns: str
    ) -> pd.DataFrame:
        """Of the shards' answers, the rows with the most in the first of their columns."""
        tables = self._asked(question, x).total(partial(_largest, columns[0], _LEADING))
        return tables[0] if tables else pd.DataFrame(columns=columns, dtype=float)

    def _scenario(self) -> ShardedScenarios:
        source_count = len(self._sources)
        mix = np.zeros((1, len(self._table.names)))
        mix[0, self._place] = 1.0
        block = Block(self._table.compiled, np.arange(source_count), mix)
        return ShardedScenarios(blocks=(block,), sources=source_count)

    def _compile(self) -> Part:
        self._ceiling()  # asked now, so that a solve can end after its workers are lost
        return self._scenario().part()

    def _ceiling(self) -> float:
        return float(self._sizes.weight[self._place])

    def _degree(self) -> Floats:
        return np.array(self._table.compiled.summary.degree)

    def _target_weights(self) -> pd.Series:
        raise whole_graph_needed("A share of all targets")

    def _check_continuous(self) -> None:
        if self._origin is None and self._sizes.sure_edges[self._place]:
            self._asked(Bipartite._check_continuous).gather()

    def _leading_targets(self) -> pd.Index:
        return self._leading_rows(_heaviest, None, "weight").index

    def _among(self, x: Floats, targets: pd.Index | None) -> pd.DataFrame:
        return self._leading_rows(partial(_listed, targets), x, "weight", "influence")

    def _missed(self, x: Floats) -> pd.Index:
        return self._leading_rows(_some_missed, x, "weight").index

    def _hardest_hit(self, worst: Any, x: Floats) -> pd.DataFrame:
        if getattr(worst, "_origin", None) is not self:
            return pd.DataFrame()
        by_shard = self._table.shards.map(_hit, worst._table.shards, x)
        tables = by_shard.total(partial(_largest, "loss", _HARDEST_HIT))
        return tables[0].reset_index(drop=True) if tables else pd.DataFrame()

    def __reduce_ex__(self, protocol: Any) -> Any:
        raise whole_graph_needed("Pickling")

    def __repr__(self) -> str:
        targets = self._sizes.targets[self._place]
        edges = self._sizes.edges[self._place]
        return (
            f"<{type(self).__name__.removeprefix('Sharded')} on a cluster: {len(self._sources):,} "
            f"sources, {targets:,.0f} targets, {edges:,.0f} edges>"
        )


class ShardedBipartite(Sharded, Bipartite):
    pass


class ShardedPosterior(Sharded, Posterior):
    _beliefs: Any = None

    def mean(self) -> Bipartite:
        return ShardedBipartite(Table(self._table.shards.map(_mean), [None], self._sources))

    def _set(self, kind: Any, make: Callable[[Posterior], Any], gamma: float) -> Any:
        """A set of this kind around the mean, from the sets that `make` gives in the shards."""
        mean = self.mean()
        # For a model on a cluster, `__new__` picks the sharded class. Its `__init__` would read the
        # spread from a column, so it is passed over.
        sharded_set = kind.__new__(kind, mean)
        return sharded_set._around(mean, self._asked(make), gamma)

    def ellipsoid(self, gamma: float) -> Ellipsoid:
        make = partial(Posterior.ellipsoid, gamma=0)
        ellipsoid: Ellipsoid = self._set(Ellipsoid, make, gamma)
        return ellipsoid

    def dnorm(self, gamma: float, confidence: float = 0.95) -> DNorm:
        amount(confidence, "confidence", below=1, positive=True)
        make = partial(Posterior.dnorm, gamma=0, confidence=confidence)
        dnorm: DNorm = self._set(DNorm, make, gamma)
        return dnorm

    credible: Any = _refused("A credible set, whose draws tie all edges together,")
    sample: Any = _refused("A sample")
    box: Any = _refused("A box")
    repeated: Any = _refused("Repeating past trials")

    def gradient(self, allocation: Any) -> pd.Series:
        slopes = self._scenario().source_cuts(self._plan(allocation), lifted=False).slopes[0]
        return pd.Series(slopes, self._sources, name="gradient")

    def variance(self, allocation: Any) -> float:
        by_shard = self._asked(Posterior.variance, self._plan(allocation)).total()
        return float(sum(by_shard))


def _read_bipartite(columns: tuple[Any, ...], rows: Columns) -> dict[None, Bipartite]:
    return {None: Bipartite._from_columns(rows, *columns)}


def _read_posterior(columns: tuple[Any, ...], rows: Columns) -> dict[None, Posterior]:
    model = Posterior.from_counts(rows.table, *columns)
    vars(model)["_beliefs"] = None  # a shard's own draws would say nothing of the whole
    return {None: model}


def _read_scenarios(columns: tuple[Any, ...], rows: Columns) -> dict[Any, Any]:
    return scenario_models(rows, *columns)


def bipartite(table: Any, source: Any, target: Any, p: Any, weights: Any) -> Bipartite:
    read = partial(_read_bipartite, (source, target, p, weights))
    loaded = load(table, read, source, target, figures=[p, weights])
    return ShardedBipartite(Table(loaded.shards, [None], loaded.sources))


def posterior(
    table: Any, source: Any, target: Any, successes: Any, trials: Any, prior: Any, weights: Any
) -> Posterior:
    if isinstance(prior, str) and prior == "fitted":
        raise UnsupportedError(
            "A fitted prior needs the whole table in one place. On a cluster give two numbers, "
            "such as prior=(1, 1 / rate) for the table's overall rate, and use ellipsoid or dnorm."
        )
    read = partial(_read_posterior, (source, target, successes, trials, prior, weights))
    loaded = load(table, read, source, target, figures=[successes, trials, weights])
    return ShardedPosterior(Table(loaded.shards, [None], loaded.sources))


def finite(
    table: Any, scenario: Any, source: Any, target: Any, p: Any, weights: Any, probabilities: Any
) -> Finite:
    read = partial(_read_scenarios, (scenario, source, target, p, weights))
    listed = [scenario]
    if isinstance(probabilities, str):
        listed.append(probabilities)
    loaded = load(table, read, source, target, figures=[p, weights], listed=listed)
    assert loaded.listed is not None
    codes, names = loaded.listed.labels(scenario)
    sharded = Table(loaded.shards, list(names), loaded.sources)
    models = {name: ShardedBipartite(sharded, place) for place, name in enumerate(names)}
    return Finite(models, scenario_probabilities(loaded.listed, codes, probabilities))
