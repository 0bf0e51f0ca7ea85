"""From the flags and the table to a model or an uncertainty set."""

from __future__ import annotations

from argparse import Namespace

import pandas as pd

from ...io.columns import Columns, has_column
from ...language.notation import column_names
from ...models.bipartite import Bipartite
from ...models.networks.model import Network
from ...sets.base import Influence
from ...sets.finite import Finite
from . import doubts, models
from .edges import EdgeTable, note_unused_columns
from .flags import Flags, with_values
from .settings import RivalPlan, Settings
from .timing import Timing


def build_influence(
    arguments: Namespace, table: pd.DataFrame, settings: Settings, timing: Timing
) -> Influence:
    if _implies_scenarios(arguments, table):
        arguments = with_values(arguments, scenario="scenario")
    flags = Flags(arguments, settings.notation)
    influence = _from_table(flags, table, timing, settings.rival())
    influence = doubts.with_outages(influence, flags)
    influence = doubts.with_demand(influence, flags, table)
    flags.check_all_read(influence)
    # Tables of points and wide tables account for their columns as they are read.
    if not (arguments.points or arguments.wide or arguments.cluster):
        note_unused_columns(arguments, Columns(table))
    return influence


def _implies_scenarios(arguments: Namespace, table: pd.DataFrame) -> bool:
    """Whether a column called scenario stands for --scenario."""
    if arguments.scenario is not None or not has_column(table, "scenario"):
        return False
    if arguments.wide or arguments.successes or arguments.chances:
        return False
    return arguments.uncertainty in (None, "outages")


def _with_its_doubt(
    read: Bipartite | Network | Finite, flags: Flags, edges: EdgeTable
) -> Influence:
    """Scenarios are a doubt already."""
    if isinstance(read, Finite):
        return read
    return doubts.around(read, flags, edges)


def _from_table(flags: Flags, table: pd.DataFrame, timing: Timing, rival: RivalPlan) -> Influence:
    """The model or set that this kind of table gives, before outages and demand."""
    arguments = flags.arguments
    source = column_names(arguments.source, table)
    target = column_names(arguments.target or "target", table)
    if arguments.points:
        return models.from_points(flags, table, source, timing)
    if arguments.spend and arguments.target is None and not has_column(table, target):
        table = table.assign(target="all")
    edges = EdgeTable(table, source, target)

    if arguments.distance or arguments.coordinates:
        return _with_its_doubt(models.from_sites(flags, edges), flags, edges)
    if arguments.network:
        return _with_its_doubt(models.from_network(flags, edges), flags, edges)
    if flags.read("wide"):
        return models.from_wide(flags, table)
    if arguments.successes or arguments.trials:
        return doubts.from_counts(flags, edges)
    if arguments.chances:
        return models.from_trials(flags, edges, rival)
    if arguments.scenario:
        return models.from_scenarios(flags, edges)
    return doubts.around(models.from_chances(flags, edges), flags, edges)
