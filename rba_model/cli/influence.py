"""From the flags and the table to a model or an uncertainty set."""

from __future__ import annotations

import os
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import amount, some_of
from ..base.extras import on_cluster
from ..counts.posterior import Posterior
from ..errors import InputError, warn
from ..io.columns import Columns, folded, has_column, name_list
from ..io.edge_list import direction_column, end_columns, load_edges
from ..io.sources import fetch
from ..io.tables import as_text_column, load
from ..io.time_columns import PERIOD_COLUMNS
from ..language import notation as values
from ..models.bipartite import Bipartite
from ..models.edge_model import EdgeModel, edges_of
from ..models.exported import is_wide
from ..models.networks.model import Network
from ..models.response import Response
from ..models.siting import from_long_table
from ..models.trials.competitor import Competitor
from ..models.trials.model import Trials
from ..sets.base import Influence, profile_of
from ..sets.box import Box
from ..sets.demand import Demand
from ..sets.dnorm import DNorm
from ..sets.ellipsoid import Ellipsoid
from ..sets.finite import Finite, scenario_probabilities
from ..sets.hyperparametric import Hyperparametric
from ..sets.outages import Outages
from ..sets.separable import Separable
from . import siting
from .limits import Limits
from .periods import respelled

MODEL_FLAGS = (
    "p scenario weights wide successes trials prior uncertainty gamma confidence lower upper sigma "
    "power features link theta chances rival undirected diffusion activation remaining "
    "probabilities spend response radius distance coordinates geographic sites outages "
    "demand_lower demand_gamma demand_upper"
)
# The flags that may name columns of FILE.
_COLUMN_FLAGS = (
    "source target scenario probabilities weights successes trials spend lower upper sigma "
    "features cost fixed_cost capacity minimum minimum_if_used carry rival distance coordinates "
    "demand_lower demand_upper"
)


class Flags:
    """Notes which flags were read, so that none is silently ignored."""

    def __init__(self, arguments: Namespace, limits: Limits) -> None:
        self._arguments, self.notation = arguments, limits.notation
        self.periods, self.period_column = limits.periods, limits.period_column
        self._unread = {
            name
            for name in MODEL_FLAGS.split()
            if getattr(arguments, name) is not None and getattr(arguments, name) is not False
        }

    def __call__(self, name: str, default: Any = None) -> Any:
        self._unread.discard(name)
        given = getattr(self._arguments, name)
        return default if given is None else given

    def needed(self, name: str, by: str) -> Any:
        if self(name) is None:
            raise InputError(f"{by} needs --{name}.")
        return self(name)

    def check_all_read(self, influence: Influence) -> None:
        if self._unread:
            flags = ", ".join(map(values.flag_of, sorted(self._unread)))
            raise InputError(
                f"{flags} would have no effect on the {type(influence).__name__} that the other "
                "flags describe. Drop it, or add what it belongs to, such as --uncertainty or "
                "--network."
            )


def read_edges(arguments: Namespace) -> pd.DataFrame:
    if arguments.cluster:
        return on_cluster().read_folder(arguments.file)
    if os.path.isdir(arguments.file):
        raise InputError(
            f"{arguments.file} is a folder. For one of Parquet files, add --cluster local."
        )
    if arguments.coordinates:
        return siting.read_sites(arguments)
    keys = [arguments.source, arguments.target or "target", arguments.scenario or "scenario"]
    if arguments.points:
        arguments.spend = arguments.spend or "spend"
        keys = [arguments.scenario or "scenario", "draw", "chain", *PERIOD_COLUMNS]
        keys += [arguments.source] * (not arguments.wide)
    elif arguments.wide:
        keys = [arguments.target] if arguments.target else []
    labels = list(dict.fromkeys(name for key in keys for name in (key, *key.split(","))))
    reading = (arguments.sheet, arguments.encoding, arguments.decimal)
    if arguments.network:
        edges = load_edges(fetch(arguments.file), labels, *reading, refuse_doubt=True)
        _name_ends(arguments, edges)
        return edges
    wanted = [
        name
        for name in (
            arguments.p or "p",
            arguments.successes,
            arguments.trials,
            arguments.spend,
            arguments.response,
            arguments.distance,
        )
        if name and not values.is_number(name)
    ]
    return load(fetch(arguments.file), labels, wanted, *reading)


def _name_ends(arguments: Namespace, edges: pd.DataFrame) -> None:
    """Where no flag names a network's two columns of nodes, its header does."""
    if arguments.source != "source" or arguments.target:
        return
    ends = dict(zip(("source", "target"), end_columns(edges)))
    # A table with a target but no source lacks a column, and the error will say so.
    headed = [end for end in ends if has_column(edges, end)]
    if len(headed) == 2 or any(folded(ends[end]) != end for end in headed):
        return
    arguments.source, arguments.target = ends.values()
    for name in (arguments.source, arguments.target):
        edges[name] = as_text_column(edges[name])
    warn(
        f"In {edges.attrs['file']}, influence was taken to run from column {arguments.source!r} to "
        f"column {arguments.target!r}. If it does not, name them with --source and --target."
    )


def _column_or_number(flag: Flags, text: str, table: pd.DataFrame) -> Any:
    if text in table.columns or not values.is_number(text):
        return text
    return flag.notation.number(text, "A chance", "%")


def _gamma(flag: Flags) -> float:
    text = flag.needed("gamma", f"--uncertainty {flag('uncertainty')}")
    if flag("command") == "frontier":
        return flag.notation.numbers(text, "--gamma")[0]
    if "," in text and flag.notation.given != ",":
        raise InputError(
            f"--gamma takes one number, with a decimal point, not {text!r}. For several, use "
            "`rba frontier`."
        )
    return flag.notation.number(text, "--gamma")


def _with_outages(influence: Influence, flag: Flags, arguments: Namespace) -> Influence:
    is_the_only_doubt = arguments.uncertainty == "outages"
    if is_the_only_doubt and arguments.outages:
        raise InputError("Give --outages, or --uncertainty outages with --gamma, but not both.")
    if is_the_only_doubt:
        count = _gamma(flag)
    elif flag("outages"):
        count = flag.notation.numbers(flag("outages"), "--outages")[0]
    else:
        return influence
    return Outages(influence, 0, flag("remaining", 0))._with_count(count)


def _with_demand(
    influence: Influence, flag: Flags, arguments: Namespace, table: pd.DataFrame
) -> Influence:
    if flag("demand_lower") is None:
        return influence
    of_models = [model._own_weights() for model in profile_of(influence).models]
    weights = pd.concat(of_models).groupby(level=0, sort=False).max()

    def end(name: str) -> pd.Series:
        text = flag(name)
        if values.is_number(text):
            figure, unit = flag.notation.quantity(text, values.flag_of(name), values.SHARES)
            return figure * weights if unit else pd.Series(figure, weights.index)
        targets = siting.read_targets(arguments, table) if arguments.coordinates else table
        columns = Columns(targets)
        codes, labels = columns.labels(values.column_names(arguments.target or "target", targets))
        by_row = columns.numbers(text, values.flag_of(name))
        return pd.Series(columns.per_code(by_row, codes, f"values of {text}", "target"), labels)

    if flag("demand_upper") is None:
        return Demand(influence, end("demand_lower"), flag("demand_gamma"))
    total = float(weights.sum())
    return Demand(influence, end("demand_lower"), flag("demand_gamma"), end("demand_upper"), total)


def _sited(
    flag: Flags, arguments: Namespace, table: pd.DataFrame, source: Any, target: Any
) -> Bipartite:
    radius = flag.needed("radius", "--coordinates" if arguments.coordinates else "--distance")
    chance = _column_or_number(flag, flag("p", "1"), table)
    weights = flag("weights")
    if not flag("coordinates"):
        edges = from_long_table(
            Columns(table), source, target, flag("distance"), radius, chance, weights
        )
        return Bipartite._restored(**edges._asdict())
    flag("geographic")
    flag("sites")
    targets = siting.read_targets(arguments, table)
    return siting.from_coordinates(arguments, table, targets, radius, chance)


def _powered(dnorm: DNorm, flag: Flags) -> Separable:
    """The D-norm set with each edge's share raised to --power."""
    power = amount(flag.needed("power", "--uncertainty separable"), "--power", positive=True)
    graph = edges_of(dnorm.model).graph

    def penalty(p: Floats) -> Floats:
        return graph.as_listed(dnorm._penalty(graph.from_listed(p, "p")) ** power)

    return Separable(dnorm.model, graph.as_listed(dnorm._lower), penalty, dnorm.gamma)


def _from_counts(flag: Flags, table: pd.DataFrame, source: Any, target: Any) -> Influence:
    successes, trials = flag.needed("successes", "--trials"), flag.needed("trials", "--successes")
    kind = flag("uncertainty")
    prior = flag("prior", "fitted" if kind == "credible" else "1,1")
    prior = prior if prior == "fitted" else flag.notation.numbers(prior, "--prior")
    seen = Posterior.from_counts(table, source, target, successes, trials, prior, flag("weights"))
    seen = seen.repeated() if flag("spend") else seen
    if kind == "credible":
        return seen.credible(flag("confidence", 0.95))
    if kind == "ellipsoid":
        return seen.ellipsoid(_gamma(flag))
    if kind == "dnorm":
        return seen.dnorm(_gamma(flag), flag("confidence", 0.95))
    if kind == "box":
        return seen.box(flag("confidence", 0.95))
    if kind == "separable":
        return _powered(seen.dnorm(_gamma(flag), flag("confidence", 0.95)), flag)
    if kind == "hyperparametric":
        raise InputError(
            "A hyperparametric set takes its chances from --features, not from counts."
        )
    if kind is None:
        warn("No --uncertainty was given, so the plan is for the posterior mean alone.")
    return seen if kind == "expected" else seen.mean()


def _with_trials(
    flag: Flags, arguments: Namespace, table: pd.DataFrame, source: Any, target: Any, rival: Any
) -> Influence:
    names = [source] if isinstance(source, str) else source
    chances = load(
        fetch(flag("chances")), names, ["trial", "p"], None, arguments.encoding, arguments.decimal
    )
    common = {"source": source, "target": target, "p": flag("p", "p"), "weights": flag("weights")}
    of_rival = [] if rival is None else ["rival_p", "turnover"]
    Columns(chances).note_unused([*names, "trial", common["p"], *of_rival])
    flag("rival")
    return (
        Trials.from_edges(table, chances, **common)
        if rival is None
        else Competitor.from_edges(table, chances, rival, **common)
    )


def _network(
    flag: Flags, table: pd.DataFrame, source: Any, target: Any, p: Any
) -> EdgeModel | Finite:
    columns = Columns(table)
    if p == "p" and not columns.has("p"):
        p = "weighted_cascade"
        warn(
            "The edge list has no probabilities, so p is 1 / in-degree (weighted cascade); set "
            "--p to change that."
        )
    elif flag("p") is None and p == "p" and (columns.chances("p") == 1).all():
        warn(
            "Every probability in the edge list is 1, so a seed is sure to reach all that it leads "
            "to. If the 1 only marks an edge, set --p."
        )
    flag("confidence")
    rest = (
        source,
        target,
        p,
        not flag("undirected"),
        flag("diffusion", "cascade"),
        flag("activation", 1.0),
        None,
    )
    if flag("scenario") is None:
        return Network._from_columns(columns, *rest)
    codes, names = columns.labels(values.column_names(flag("scenario"), table))
    nodes = columns.labels(source)[1].append(columns.labels(target)[1]).unique()
    return Finite(
        {
            name: Network._from_columns(columns.subset(np.flatnonzero(codes == code)), *rest, nodes)
            for code, name in enumerate(names)
        },
        scenario_probabilities(columns, codes, flag("probabilities")),
    )


def _around(
    model: EdgeModel, flag: Flags, table: pd.DataFrame, source: Any, target: Any
) -> Influence:
    """The set that --uncertainty names, from columns of the table."""
    kind = flag("uncertainty", "none")

    def per_edge(name: str, most: float = 1.0) -> Any:
        given = _column_or_number(
            flag, flag.needed(name, f"--uncertainty {kind} without counts"), table
        )
        if flag("cluster"):
            return given
        if flag("coordinates"):
            if isinstance(given, str):
                raise InputError(f"With --coordinates, --{name} is one number for all pairs.")
            return given
        columns, graph = Columns(table), edges_of(model).graph
        pairs = columns.labels([*np.atleast_1d(source), *np.atleast_1d(target)])[0]
        rows = columns.numbers(given, name, most)
        columns.per_code(rows, pairs, f"values of {name}", "edge")
        return graph.as_listed(rows[graph.row])

    if kind == "box":
        return Box(model, per_edge("lower"), per_edge("upper"))
    if kind in ("dnorm", "separable"):
        dnorm = DNorm(model, per_edge("lower"), _gamma(flag))  # type: ignore[arg-type]
        return dnorm if kind == "dnorm" else _powered(dnorm, flag)
    if kind == "ellipsoid":
        return Ellipsoid(model, per_edge("sigma", np.inf), _gamma(flag))  # type: ignore[arg-type]
    if kind == "hyperparametric":
        names = flag.needed("features", "--uncertainty hyperparametric").split(",")
        columns, graph = Columns(table), edges_of(model).graph
        features = np.column_stack([columns.raw_numbers(name.strip()) for name in names])
        listed = graph.as_listed(features[graph.row])
        return Hyperparametric(
            model,
            listed,
            flag("link", "logistic"),
            flag.notation.numbers(flag("theta", "-1,1"), "--theta"),
        )
    if kind in ("expected", "credible"):
        raise InputError(f"--uncertainty {kind} needs --successes and --trials.")
    return model


def _by_period(
    flag: Flags, table: pd.DataFrame, source: Any, spend: str, response: str
) -> tuple[pd.DataFrame, tuple[Any, str, str]]:
    """The rows of the periods to plan, and columns that make a source of each label and period."""
    period, attrs = flag.period_column, table.attrs
    table = table.assign(**{period: respelled(table, period, flag.periods)})
    if not (planned := table[period].isin(flag.periods)).all():
        others = f"{some_of(list(table[period][~planned].unique()))} in column {period!r}"
        if not planned.any():
            raise InputError(f"The table has curves for {others}, but for none of --periods.")
        warn(f"The curves for {others} are not among --periods, and were not used.")
    table = table[planned]
    if is_wide(Columns(table), source, response):
        named = [spend, period, "chain", "draw", flag("probabilities", "")]
        named += flag("scenario", "scenario").split(",")
        kept = [name for name in table.columns if folded(name) in set(map(folded, named))]
        source, response = "source", "response"
        table = table.melt(kept, var_name=source, value_name=response).dropna(subset=response)
        table = table[table[response] != ""]
        table.attrs = attrs
    return table, ([*name_list(source), period], spend, response)


def _from_points(flag: Flags, table: pd.DataFrame, source: Any) -> Influence:
    columns = (None if flag("wide") else source, flag("spend"), flag("response", "response"))
    if flag.period_column:
        table, columns = _by_period(flag, table, *columns)
    draws = [name for name in ("scenario", "chain", "draw") if has_column(table, name)]
    if scenario := values.column_names(flag("scenario"), table) if flag("scenario") else draws:
        return Finite.from_points(table, scenario, *columns, flag("probabilities"))
    return Response.from_points(table, *columns)


def _described(flag: Flags, arguments: Namespace, table: pd.DataFrame, rival: Any) -> Influence:
    source, target = (
        values.column_names(text, table)
        for text in (arguments.source, arguments.target or "target")
    )
    if arguments.points:
        return _from_points(flag, table, source)
    if arguments.spend and arguments.target is None and not has_column(table, target):
        table = table.assign(target="all")
    if arguments.distance or arguments.coordinates:
        return _around(_sited(flag, arguments, table, source, target), flag, table, source, target)
    if not arguments.network:
        if flag("wide"):
            wide = Bipartite.from_wide(table, arguments.target and target, flag("weights"))
            return wide
        if arguments.successes or arguments.trials:
            return _from_counts(flag, table, source, target)
        if arguments.chances:
            return _with_trials(flag, arguments, table, source, target, rival)
    p = _column_or_number(flag, flag("p", "p"), table)
    if arguments.p is None and not has_column(table, "p"):
        if arguments.uncertainty == "hyperparametric":
            p = 0.0
        elif arguments.uncertainty == "box" and arguments.lower:
            p = _column_or_number(flag, arguments.lower, table)
    model: EdgeModel | Finite
    if arguments.network:
        model = _network(flag, table, source, target, p)
    elif arguments.scenario:
        model = Finite.from_edges(
            table,
            values.column_names(flag("scenario"), table),
            source,
            target,
            p,
            flag("weights"),
            flag("probabilities"),
        )
    else:
        model = Bipartite.from_edges(table, source, target, p, flag("weights"))
    return model if isinstance(model, Finite) else _around(model, flag, table, source, target)


def build(arguments: Namespace, table: pd.DataFrame, limits: Limits) -> Influence:
    if (
        arguments.scenario is None
        and has_column(table, "scenario")
        and not (
            arguments.wide
            or arguments.successes
            or arguments.chances
            or arguments.uncertainty not in (None, "outages")
        )
    ):
        arguments.scenario = "scenario"
    flag = Flags(arguments, limits)
    influence = _described(flag, arguments, table, limits.rival())
    if arguments.uncertainty == "outages":
        flag("uncertainty")
    influence = _with_outages(influence, flag, arguments)
    influence = _with_demand(influence, flag, arguments, table)
    flag.check_all_read(influence)
    # Tables of points and wide tables account for their columns as they are read.
    if not (arguments.points or arguments.wide or arguments.cluster):
        _note_unused(arguments, Columns(table))
    return influence


def _note_unused(arguments: Namespace, table: Columns) -> None:
    used = ["source", arguments.target or "target", arguments.p or "p"]
    for name in _COLUMN_FLAGS.split():
        for text in name_list(getattr(arguments, name) or []):
            used += [text, *text.split(",")]
    if arguments.network and (stated := direction_column(table, used)):
        used.append(stated[0])
    table.note_unused(used)
