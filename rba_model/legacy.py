"""Pickles without a version, which name the modules and attributes of release 0.1.0.

Such a pickle names each class by its module in that release, and holds the object's attributes.
`register` supplies stand-ins for those modules, and `arguments` turns the attributes into what
`storage` needs to build the object again.
"""

from __future__ import annotations

import importlib
import itertools
import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any

# The modules of release 0.1.0, by subpackage.
_MODULES = {
    "": "constraints declaration explanation outcomes problem result",
    "adversaries": "submodular",
    "compiled": "reverse",
    "games": "game",
    "influence": "bipartite competitor coverage facility graph network oracle schedule trials",
    "uncertainty": "box dnorm ellipsoid finite hyperparametric posterior separable",
}


class _Row(tuple[Any, ...]):
    """It stands in for a named tuple of release 0.1.0."""

    def __new__(cls, *fields: Any) -> _Row:
        return super().__new__(cls, fields)


def _old_name(name: str) -> Any:
    """What a name in any of the old modules stands for."""
    if name.startswith("__"):
        raise AttributeError(name)
    if name in ("Schedule", "Optimum", "InArcs"):
        return _Row
    if name == "_explained":
        return print  # Any function will do, since only the arguments bound to it are read.
    # `storage` imports this module, so it cannot be imported at the top.
    storage = importlib.import_module(f"{__package__}.storage")
    return storage.stored_class("ProblemData" if name == "Declaration" else name)


def _old_paths() -> list[str]:
    paths = ["backends.protocol"]
    for subpackage, modules in _MODULES.items():
        if subpackage:
            paths.append(subpackage)
            paths += [f"{subpackage}.{module}" for module in modules.split()]
        else:
            paths += modules.split()
    return paths


def register() -> None:
    """Let `pickle` find the old modules."""
    for path in _old_paths():
        module = ModuleType(f"{__package__}.{path}")
        vars(module).update(__getattr__=_old_name, __path__=[])
        sys.modules[module.__name__] = module


def _same(names: str, old: SimpleNamespace, **others: Any) -> dict[str, Any]:
    """The old attributes that are arguments under the same `names`, and the other arguments."""
    return {name: getattr(old, name) for name in names.split()} | others


def _rows(schedule: Any) -> list[Any]:
    """The rows of an old `Schedule`, which holds them end to end."""
    start, chance = schedule
    return [chance[begin:end] for begin, end in itertools.pairwise(start)]


def _record(old: SimpleNamespace) -> dict[str, Any]:
    """The arguments of any class that is not listed below, such as a result."""
    fields = {name: value for name, value in vars(old).items() if name != "explanation"}
    if "declared" in fields:
        declared = fields.pop("declared")
        explain = fields.pop("explain")
        fields["_origin"] = (declared, *explain.args)
    return fields


def _posterior(old: SimpleNamespace) -> dict[str, Any]:
    """The counts and the prior were stored only as their sums."""
    beliefs = _old_name("Beliefs")(
        old.graph, old.weights, won=old.alpha, tried=old.alpha + old.beta, prior=(0, 0)
    )
    return _same("graph alpha beta weights", old, beliefs=beliefs)


def _coverage(old: SimpleNamespace) -> dict[str, Any]:
    level = old.graph.matrix(old.levels)
    return _same("weights sources", old, level=level, targets=old.graph.targets)


def _competitor(old: SimpleNamespace) -> dict[str, Any]:
    rival_p = _rows(old.rival)
    return {
        "trials": old.trials,
        "rival": [len(row) for row in rival_p],
        "rival_p": rival_p,
        "turnover": _rows(old.turnover),
    }


_ARGUMENTS: dict[str, Callable[[SimpleNamespace], dict[str, Any]]] = {
    "Graph": partial(_same, "sources targets start head listed row rows"),
    "Bipartite": partial(_same, "graph p weights"),
    "Network": partial(_same, "graph p weights diffusion activation"),
    "Posterior": _posterior,
    "Coverage": _coverage,
    "FacilityLocation": partial(_same, "service sources weights"),
    "Trials": lambda old: _same("graph weights", old, p=_rows(old.schedule)),
    "Competitor": _competitor,
    "Oracle": partial(_same, "function sources diminishing"),
    "Finite": partial(_same, "models sources"),
    "Box": partial(_same, "model lower upper"),
    "DNorm": partial(_same, "model lower gamma"),
    "Ellipsoid": lambda old: _same("model gamma", old, sigma=old.spread),
    "Separable": lambda old: _same("model lower gamma", old, penalty=old.function),
    "Hyperparametric": lambda old: _same("model features link", old, theta=(old.low, old.high)),
    "Linear": partial(_same, "coefficients lower upper name"),
    "ProblemData": partial(
        _same, "influence budget level capacity minimum cost constraints integer objective"
    ),
    "Problem": partial(_same, "declared"),
    "Cover": partial(_same, "declared"),
}


def arguments(name: str, state: dict[str, Any]) -> dict[str, Any]:
    """What format 1 stores for an object of the class `name`, from its old attributes."""
    old = SimpleNamespace(**{key.lstrip("_"): value for key, value in state.items()})
    return _ARGUMENTS.get(name, _record)(old)
