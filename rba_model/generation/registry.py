"""Backends by name, ours and any in the entry-point group `rba_model.backends`, and by ability."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pandas as pd

from .. import backends
from ..errors import Error, InputError, unknown
from ..rules.data import ProblemData
from ..search.backend import EXTRA_RULES, FEATURES, Backend

GROUP = "rba_model.backends"
# From this many scenarios on, the search of `exact` is quicker than a MILP.
_MANY_SCENARIOS = 8
_OURS: dict[str, type[Backend]] = {kind.name: kind for kind in backends._IN_ORDER}


@functools.cache
def _plugins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=GROUP) if point.name not in _OURS}


def names() -> list[str]:
    return [*_OURS, *sorted(_plugins())]


def load(name: str) -> type[Backend]:
    if name in _OURS:
        return _OURS[name]
    point = _plugins().get(name)
    if point is None:
        raise unknown("backend", name, names())
    try:
        kind = point.load()
    except (ImportError, AttributeError) as problem:
        raise Error(f"Backend {name!r} is registered, but does not load: {problem}") from problem
    if not (isinstance(kind, type) and issubclass(kind, Backend)):
        raise Error(
            f"Backend {name!r} is registered as {point.value}, which is no subclass of rba.Backend."
        )
    return kind


def loadable() -> dict[str, type[Backend]]:
    """All backends but those that are broken, which must not take the rest with them."""
    kinds = {}
    for name in names():
        try:
            kinds[name] = load(name)
        except Error:
            continue
    return kinds


def option_names(kind: type[Backend]) -> list[str]:
    return list(inspect.signature(kind).parameters)


def kind_of(backend: Any) -> Any:
    if isinstance(backend, str):
        return load(backend)
    return backend if isinstance(backend, type) else type(backend)


def resolve(backend: Any, options: dict[str, Any], others: list[str]) -> Backend:
    """An instance with these options. `others` are options that would be understood elsewhere."""
    kind: type[Backend] = kind_of(backend)
    if not issubclass(kind, Backend):
        raise InputError(f"backend must be a name or an rba.Backend, not {backend!r}.")
    for option in options:
        if option not in option_names(kind):
            raise InputError(
                f"For backend {kind.name!r} on this problem: "
                f"{unknown('option', option, option_names(kind) + others)}"
            )
    if not isinstance(backend, Backend):
        return kind(**options)
    if not options:
        return backend
    if not dataclasses.is_dataclass(backend):
        raise InputError(
            f"Pass {', '.join(options)} to {kind.__name__}(...), not beside an instance of it."
        )
    return dataclasses.replace(backend, **options)


def supported_by(kind: Backend | type[Backend]) -> frozenset[str]:
    """The cut loop finishes what any exact backend begins."""
    return frozenset(kind.supports) | EXTRA_RULES if kind.exact else frozenset(kind.supports)


def refusal(backend: Backend, declared: ProblemData) -> str | None:
    lacking = declared.features() - supported_by(backend)
    missing = " or ".join(text for name, text in FEATURES.items() if name in lacking)
    return f"it does not support {missing}" if missing else backend._refusal(declared.profile)


def able_backends(declared: ProblemData) -> list[str]:
    kinds = loadable()
    # A refusal needs an instance but none of its options, which a user's class may require.
    return [name for name, kind in kinds.items() if refusal(kind.__new__(kind), declared) is None]


def exact_backend(declared: ProblemData) -> str:
    """The backend that proves this problem's optimum."""
    if "cluster" in declared.features():
        return "branch"
    if declared.integer:
        suits_picks = declared.features() - EXTRA_RULES <= {"integer", "cover", "constraints"}
        has_many_scenarios = len(declared.profile.models) >= _MANY_SCENARIOS
        return "exact" if suits_picks and has_many_scenarios else "milp"
    if declared.features() & {"switches", "curves", "s_shapes"}:
        return "branch"
    return "auto" if declared.features() & {"posterior", "network"} else "conic"


def list_backends() -> pd.DataFrame:
    """The installed backends.

    Returns
    -------
    DataFrame
        A row for each: what it does, its options and the features that it supports.

    Examples
    --------
    >>> bool(list_backends().loc["milp", "cover"])
    True
    """
    rows = {}
    for name, kind in loadable().items():
        summary = (inspect.getdoc(kind) or "").split("\n")[0]
        supported = {feature: feature in supported_by(kind) for feature in FEATURES}
        rows[name] = {"summary": summary, "options": option_names(kind), **supported}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("backend")
