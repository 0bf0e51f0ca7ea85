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

_COMMON_OPTIONS = ("gap", "random_state", "progress", "start")
# The limit for each backend that the user did not name, since an exact one might never finish.
_DEFAULT_SECONDS = 10.0


def compare(
    declared: ProblemData,
    backends: Iterable[str | Backend] | None,
    time_limit: float | None,
    options: dict[str, Any],
) -> pd.DataFrame:
    if isinstance(backends, str | Backend):
        backends = [backends]
    contenders = list(registry.able_backends(declared) if backends is None else backends)
    options_by_backend = _shared_out(options, declared, contenders)
    needs_default_limit = backends is None and time_limit is None

    rows: list[dict[str, Any]] = []
    failures: list[BaseException] = []
    for backend, backend_options in zip(contenders, options_by_backend):
        # A limit would make `auto` use all of it; its default effort is bounded anyway.
        limit = _DEFAULT_SECONDS if needs_default_limit and backend != "auto" else time_limit
        try:
            settings, start = Settings.of(backend=backend, time_limit=limit, **backend_options)
            result = solved(declared, settings, start)
        except (UnsupportedError, UndecidedError, KeyboardInterrupt) as failure:
            failures.append(failure)
            rows.append({"backend": registry.kind_of(backend).name} | frontier.unsolved(failure))
        else:
            rows.append({"backend": result.backend} | frontier.figures_of(result))
        if rows[-1]["status"] == "interrupted":
            break
    if rows and len(failures) == len(rows):
        raise failures[0]

    columns = ["backend", *frontier.FIGURES]
    columns += [name for name in ("value_on_all_draws", "note") if any(name in row for row in rows)]
    return frontier.noted_last(pd.DataFrame(rows, columns=columns).set_index("backend"))


def _shared_out(
    options: dict[str, Any], declared: ProblemData, backends: list[str | Backend]
) -> list[dict[str, Any]]:
    """For each backend, the options that it takes. One that none of them takes is refused."""
    common = [*_COMMON_OPTIONS, *declared.profile.options]
    accepted = [common + registry.option_names(registry.kind_of(backend)) for backend in backends]
    known = dict.fromkeys(name for names in accepted for name in names)
    unknown_names = [name for name in options if name not in known]
    if unknown_names:
        error = unknown("option", unknown_names[0], known)
        raise InputError(f"For compare on this problem: {error}")
    return [{name: options[name] for name in options if name in names} for names in accepted]
