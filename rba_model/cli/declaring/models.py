"""A model, or scenarios of one, from each kind of table."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...base.checks import some_of
from ...errors import InputError, warn
from ...io.columns import Columns, folded, has_column, name_list
from ...io.sources import fetch
from ...io.tables import load
from ...language.notation import column_names
from ...models.bipartite import Bipartite
from ...models.exported import is_wide
from ...models.model import Model
from ...models.networks.model import Network
from ...models.response import Response
from ...models.siting import from_long_table
from ...models.trials.competitor import Competitor
from ...models.trials.model import Trials
from ...sets.base import Influence
from ...sets.finite import Finite, scenario_probabilities
from . import siting
from .edges import EdgeTable
from .flags import Flags
from .periods import respelled
from .settings import RivalPlan
from .timing import Timing


def _chance(flags: Flags, table: pd.DataFrame) -> str | float:
    """The column of the edges' chances, or one chance for all."""
    arguments = flags.arguments
    chance = flags.column_or_chance(flags.read("p", "p"), table)
    if arguments.p is None and not has_column(table, "p"):
        # These sets bring their own chances, so the model's only hold a place.
        if arguments.uncertainty == "hyperparametric":
            return 0.0
        if arguments.uncertainty == "box" and arguments.lower:
            return flags.column_or_chance(arguments.lower, table)
    return chance


def from_chances(flags: Flags, edges: EdgeTable) -> Bipartite:
    table, source, target = edges
    return Bipartite.from_edges(table, source, target, _chance(flags, table), flags.read("weights"))


def from_scenarios(flags: Flags, edges: EdgeTable) -> Finite:
    table, source, target = edges
    return Finite.from_edges(
        table,
        column_names(flags.read("scenario"), table),
        source,
        target,
        _chance(flags, table),
        flags.read("weights"),
        flags.read("probabilities"),
    )


def from_wide(flags: Flags, table: pd.DataFrame) -> Bipartite:
    target = flags.arguments.target
    if target:
        target = column_names(target, table)
    return Bipartite.from_wide(table, target, flags.read("weights"))


def from_sites(flags: Flags, edges: EdgeTable) -> Bipartite | Finite:
    arguments = flags.arguments
    table, source, target = edges
    radius = flags.needed("radius", "--coordinates" if arguments.coordinates else "--distance")
    chance = flags.column_or_chance(flags.read("p", "1"), table)
    weights = flags.read("weights")
    if flags.read("coordinates"):
        flags.mark_read("geographic", "sites")
        targets = siting.read_targets(arguments, table)
        return siting.from_coordinates(arguments, table, targets, radius, chance)
    distance = flags.read("distance")

    def within_reach(rows: Columns) -> Bipartite:
        near = from_long_table(rows, source, target, distance, radius, chance, weights)
        return Bipartite._restored(**near._asdict())

    if flags.read("scenario") is None:
        return within_reach(Columns(table))
    return _by_scenario(flags, Columns(table), within_reach)


def _by_scenario(flags: Flags, table: Columns, model_of: Callable[[Columns], Model]) -> Finite:
    """A model from each scenario's rows."""
    codes, names = table.labels(column_names(flags.read("scenario"), table.table))
    models = {
        name: model_of(table.subset(np.flatnonzero(codes == code)))
        for code, name in enumerate(names)
    }
    return Finite(models, scenario_probabilities(table, codes, flags.read("probabilities")))


def from_trials(flags: Flags, edges: EdgeTable, rival: RivalPlan) -> Influence:
    """Edges whose chances change from trial to trial, as the table of --chances says."""
    arguments = flags.arguments
    labels = name_list(edges.source)
    file = fetch(flags.read("chances"))
    chances = load(file, labels, ["trial", "p"], None, arguments.encoding, arguments.decimal)
    p = flags.read("p", "p")
    used = [*labels, "trial", p]
    if rival is not None:
        used += ["rival_p", "turnover"]
    Columns(chances).note_unused(used)

    flags.mark_read("rival")
    columns = {
        "source": edges.source,
        "target": edges.target,
        "p": p,
        "weights": flags.read("weights"),
    }
    if rival is None:
        return Trials.from_edges(edges.table, chances, **columns)
    return Competitor.from_edges(edges.table, chances, rival, **columns)


def from_network(flags: Flags, edges: EdgeTable) -> Network | Finite:
    table, source, target = edges
    chance = _chance(flags, table)
    columns = Columns(table)
    if chance == "p" and not columns.has("p"):
        chance = "weighted_cascade"
        warn(
            "The edge list has no probabilities, so p is 1 / in-degree (weighted cascade); set "
            "--p to change that."
        )
    elif flags.arguments.p is None and chance == "p" and (columns.chances("p") == 1).all():
        warn(
            "Every probability in the edge list is 1, so a seed is sure to reach all that it leads "
            "to. If the 1 only marks an edge, set --p."
        )
    flags.mark_read("confidence")  # It is an option of the solve.

    def network(rows: Columns, nodes: pd.Index | None = None) -> Network:
        return Network._from_columns(
            rows,
            source,
            target,
            chance,
            directed=not flags.read("undirected"),
            diffusion=flags.read("diffusion", "cascade"),
            activation=flags.read("activation", 1.0),
            weights=None,
            nodes=nodes,
        )

    if flags.read("scenario") is None:
        return network(columns)
    _, tails = columns.labels(source)
    _, heads = columns.labels(target)
    all_nodes = tails.append(heads).unique()
    return _by_scenario(flags, columns, lambda rows: network(rows, all_nodes))


class _Points(NamedTuple):
    """A table of points on response curves, and its columns. A wide one has none for the source."""

    table: pd.DataFrame
    source: str | list[str] | None
    spend: str
    response: str


def from_points(
    flags: Flags, table: pd.DataFrame, source: str | list[str], timing: Timing
) -> Influence:
    points = _Points(
        table,
        None if flags.read("wide") else source,
        flags.read("spend"),
        flags.read("response", "response"),
    )
    if timing.column:
        points = _by_period(flags, points, timing)
    table = points.table
    columns = (points.source, points.spend, points.response)

    if flags.read("scenario"):
        scenario = column_names(flags.read("scenario"), table)
    else:
        scenario = [name for name in ("scenario", "chain", "draw") if has_column(table, name)]
    if scenario:
        return Finite.from_points(table, scenario, *columns, flags.read("probabilities"))
    return Response.from_points(table, *columns)


def _by_period(flags: Flags, points: _Points, timing: Timing) -> _Points:
    """The points of the periods to plan, with a source for each label and period."""
    attrs = points.table.attrs
    points = points._replace(table=_planned_rows(points.table, timing))
    if is_wide(Columns(points.table), points.source, points.response):
        points = _lengthened(flags, points, timing.column)
        points.table.attrs = attrs
    return points._replace(source=[*name_list(points.source), timing.column])


def _planned_rows(table: pd.DataFrame, timing: Timing) -> pd.DataFrame:
    column = timing.column
    table = table.assign(**{column: respelled(table, column, timing.periods)})
    is_planned = table[column].isin(timing.periods)
    if not is_planned.all():
        unplanned = list(table[column][~is_planned].unique())
        others = f"{some_of(unplanned)} in column {column!r}"
        if not is_planned.any():
            raise InputError(f"The table has curves for {others}, but for none of --periods.")
        warn(f"The curves for {others} are not among --periods, and were not used.")
    return table[is_planned]


def _lengthened(flags: Flags, wide: _Points, period_column: str) -> _Points:
    """From a column for each source to a row for each point."""
    keys = [wide.spend, period_column, "chain", "draw", flags.read("probabilities", "")]
    keys += flags.read("scenario", "scenario").split(",")
    folded_keys = set(map(folded, keys))
    kept = [name for name in wide.table.columns if folded(name) in folded_keys]
    table = wide.table.melt(kept, var_name="source", value_name="response")
    table = table.dropna(subset="response")
    return _Points(table[table["response"] != ""], "source", wide.spend, "response")
