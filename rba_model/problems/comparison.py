"""Several backends on one problem."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..errors import InputError, UndecidedError, UnsupportedError, unknown
from ..generation import registry
from ..rules.data import ProblemData
from ..search.backend import Backend
from ..solving.settings import Settings
from . import frontier
from .outcomes import solved

_COMMON = ("gap", "random_state", "progress", "start")


def compare(
    declared: ProblemData,
    backends: Iterable[str | Backend] | None,
    time_limit: float | None,
    options: dict[str, Any],
) -> pd.DataFrame:
    chosen = [backends] if isinstance(backends, str | Backend) else backends
    listed = list(registry.able_backends(declared) if chosen is None else chosen)
    shared = [*_COMMON, *declared.profile.options]
    takes = [shared + registry.option_names(registry.kind_of(each)) for each in listed]
    known = dict.fromkeys(name for names in takes for name in names)
    for name in options.keys() - known:
        raise InputError(f"For compare on this problem: {unknown('option', name, known)}")
    rows: list[dict[str, Any]] = []
    failures: list[BaseException] = []
    for backend, names in zip(listed, takes):
        # A limit would make `auto` use all of it; its default effort is bounded anyway.
        limit = 10.0 if chosen is None and time_limit is None and backend != "auto" else time_limit
        try:
            own = {name: each for name, each in options.items() if name in names}
            result = solved(declared, *Settings.of(backend=backend, time_limit=limit, **own))
        except (UnsupportedError, UndecidedError, KeyboardInterrupt) as failure:
            failures.append(failure)
            rows.append({"backend": registry.kind_of(backend).name} | frontier.unsolved(failure))
            if isinstance(failure, KeyboardInterrupt):
                break
            continue
        rows.append({"backend": result.backend} | frontier.figures_of(result))
        if result.status == "interrupted":
            break
    if rows and len(failures) == len(rows):
        raise failures[0]
    columns = ["backend", *frontier.FIGURES]
    columns += [name for name in ("value_on_all_draws", "note") if any(name in row for row in rows)]
    return frontier.noted_last(pd.DataFrame(rows, columns=columns).set_index("backend"))
