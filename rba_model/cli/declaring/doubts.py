"""The uncertainty sets that the flags describe."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...base.checks import amount
from ...counts.posterior import Posterior
from ...errors import InputError, warn
from ...io.columns import Columns
from ...language.notation import SHARES, column_names, flag_of, is_number
from ...models.edge_model import EdgeModel, edges_of
from ...sets.base import Influence, profile_of
from ...sets.box import Box
from ...sets.demand import Demand
from ...sets.dnorm import DNorm
from ...sets.ellipsoid import Ellipsoid
from ...sets.hyperparametric import Hyperparametric
from ...sets.outages import Outages
from ...sets.separable import Separable
from . import siting
from .edges import EdgeTable
from .flags import Flags

_DEFAULT_CONFIDENCE = 0.95


def _gamma(flags: Flags) -> float:
    """The set's size. A frontier begins with the first of its sizes."""
    text = flags.needed("gamma", f"--uncertainty {flags.read('uncertainty')}")
    if flags.arguments.command == "frontier":
        return flags.notation.numbers(text, "--gamma")[0]
    if "," in text and flags.notation.given != ",":
        raise InputError(
            f"--gamma takes one number, with a decimal point, not {text!r}. For several, use "
            "`rba frontier`."
        )
    return flags.notation.number(text, "--gamma")


def _confidence(flags: Flags) -> float:
    confidence: float = flags.read("confidence", _DEFAULT_CONFIDENCE)
    return confidence


def _powered(dnorm: DNorm, flags: Flags) -> Separable:
    """The D-norm set with each edge's share raised to --power."""
    power = amount(flags.needed("power", "--uncertainty separable"), "--power", positive=True)
    graph = edges_of(dnorm.model).graph

    def penalty(p: Floats) -> Floats:
        return graph.as_listed(dnorm._penalty(graph.from_listed(p, "p")) ** power)

    return Separable(dnorm.model, graph.as_listed(dnorm._lower), penalty, dnorm.gamma)


def from_counts(flags: Flags, edges: EdgeTable) -> Influence:
    """The set that --uncertainty names, from successes and trials."""
    successes = flags.needed("successes", "--trials")
    trials = flags.needed("trials", "--successes")
    kind = flags.read("uncertainty")
    prior = flags.read("prior", "fitted" if kind == "credible" else "1,1")
    if prior != "fitted":
        prior = flags.notation.numbers(prior, "--prior")
    posterior = Posterior.from_counts(
        edges.table, edges.source, edges.target, successes, trials, prior, flags.read("weights")
    )
    if flags.read("spend"):
        posterior = posterior.repeated()

    if kind == "expected":
        return posterior
    if kind == "credible":
        return posterior.credible(_confidence(flags))
    if kind == "ellipsoid":
        return posterior.ellipsoid(_gamma(flags))
    if kind == "dnorm":
        return posterior.dnorm(_gamma(flags), _confidence(flags))
    if kind == "box":
        return posterior.box(_confidence(flags))
    if kind == "separable":
        return _powered(posterior.dnorm(_gamma(flags), _confidence(flags)), flags)
    if kind == "hyperparametric":
        raise InputError(
            "A hyperparametric set takes its chances from --features, not from counts."
        )
    if kind is None:
        warn("No --uncertainty was given, so the plan is for the posterior mean alone.")
    return posterior.mean()


def around(model: EdgeModel, flags: Flags, edges: EdgeTable) -> Influence:
    """The set that --uncertainty names, from columns of the table."""
    kind = flags.read("uncertainty", "none")
    if kind == "box":
        lower = _per_edge("lower", model, flags, edges)
        upper = _per_edge("upper", model, flags, edges)
        return Box(model, lower, upper)
    if kind in ("dnorm", "separable"):
        lower = _per_edge("lower", model, flags, edges)
        dnorm = DNorm(model, lower, _gamma(flags))  # type: ignore[arg-type]
        return dnorm if kind == "dnorm" else _powered(dnorm, flags)
    if kind == "ellipsoid":
        sigma = _per_edge("sigma", model, flags, edges, most=np.inf)
        return Ellipsoid(model, sigma, _gamma(flags))  # type: ignore[arg-type]
    if kind == "hyperparametric":
        return _hyperparametric(model, flags, edges.table)
    if kind in ("expected", "credible"):
        raise InputError(f"--uncertainty {kind} needs --successes and --trials.")
    return model


def _per_edge(
    name: str, model: EdgeModel, flags: Flags, edges: EdgeTable, most: float = 1.0
) -> Floats | float | str:
    """A flag's number for each edge. On a cluster, a column stays a name for the workers."""
    arguments = flags.arguments
    text = flags.needed(name, f"--uncertainty {arguments.uncertainty} without counts")
    column_or_number = flags.column_or_chance(text, edges.table)
    if arguments.cluster:
        return column_or_number
    if flags.read("coordinates"):
        if isinstance(column_or_number, str):
            raise InputError(f"With --coordinates, --{name} is one number for all pairs.")
        return column_or_number
    columns = Columns(edges.table)
    graph = edges_of(model).graph
    edge_codes, _ = columns.labels([*np.atleast_1d(edges.source), *np.atleast_1d(edges.target)])
    by_row = columns.numbers(column_or_number, name, most)
    # This refuses an edge whose rows disagree.
    columns.per_code(by_row, edge_codes, f"values of {name}", "edge")
    return graph.as_listed(by_row[graph.row])


def _hyperparametric(model: EdgeModel, flags: Flags, table: pd.DataFrame) -> Hyperparametric:
    names = flags.needed("features", "--uncertainty hyperparametric").split(",")
    columns = Columns(table)
    graph = edges_of(model).graph
    features = np.column_stack([columns.raw_numbers(name.strip()) for name in names])
    return Hyperparametric(
        model,
        graph.as_listed(features[graph.row]),
        flags.read("link", "logistic"),
        flags.notation.numbers(flags.read("theta", "-1,1"), "--theta"),
    )


def with_outages(influence: Influence, flags: Flags) -> Influence:
    arguments = flags.arguments
    if arguments.uncertainty == "outages":
        if arguments.outages:
            raise InputError("Give --outages, or --uncertainty outages with --gamma, but not both.")
        count = _gamma(flags)
    elif flags.read("outages"):
        count = flags.notation.numbers(arguments.outages, "--outages")[0]
    else:
        return influence
    return Outages(influence, 0, flags.read("remaining", 0))._with_count(count)


def with_demand(influence: Influence, flags: Flags, table: pd.DataFrame) -> Influence:
    if flags.read("demand_lower") is None:
        return influence
    weights_by_model = [model._own_weights() for model in profile_of(influence).models]
    weights = pd.concat(weights_by_model).groupby(level=0, sort=False).max()
    lower = _demand_bound("demand_lower", weights, flags, table)
    gamma = flags.read("demand_gamma")
    if flags.read("demand_upper") is None:
        return Demand(influence, lower, gamma)
    upper = _demand_bound("demand_upper", weights, flags, table)
    return Demand(influence, lower, gamma, upper, float(weights.sum()))


def _demand_bound(name: str, weights: pd.Series, flags: Flags, table: pd.DataFrame) -> pd.Series:
    """For each target, from a share of its weight, one number for all, or a column."""
    arguments = flags.arguments
    text = flags.read(name)
    if is_number(text):
        figure, unit = flags.notation.quantity(text, flag_of(name), SHARES)
        return figure * weights if unit else pd.Series(figure, weights.index)
    targets = siting.read_targets(arguments, table) if arguments.coordinates else table
    columns = Columns(targets)
    codes, labels = columns.labels(column_names(arguments.target or "target", targets))
    by_row = columns.numbers(text, flag_of(name))
    return pd.Series(columns.per_code(by_row, codes, f"values of {text}", "target"), labels)
