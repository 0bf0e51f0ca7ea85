"""The arguments of a solve, checked, and the backend that they name."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from ..base.checks import amount
from ..base.clock import Clock
from ..base.tolerances import DEFAULT_GAP, EXACT_GAP, FINEST_GAP
from ..errors import InputError, UnsupportedError
from ..generation import registry
from ..generation.assembly import Run
from ..rules.data import ProblemData
from ..search.backend import Backend


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve`."""

    backend: Any = "auto"
    time_limit: float | None = None
    gap: float | None = None
    random_state: Any = 0
    progress: bool | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, start: Any = None, **arguments: Any) -> tuple[Settings, Any]:
        """The settings and the start, from the keywords of `solve`."""
        names = [each.name for each in fields(cls) if each.name != "options"]
        own = {name: arguments.pop(name) for name in names if name in arguments}
        return cls(**own, options=arguments), start

    def begin(self, exact: bool, options: dict[str, Any]) -> Run:
        """Check the settings, and start the clock."""
        usual = EXACT_GAP if exact else DEFAULT_GAP
        gap = amount(usual if self.gap is None else self.gap, "gap", below=1)
        if self.progress not in (None, True, False):
            raise InputError(f"progress must be True, False or None, not {self.progress!r}.")
        limit = None if self.time_limit is None else amount(self.time_limit, "time_limit")
        clock = Clock(limit, self.progress)
        return Run(clock, max(gap, FINEST_GAP), self.random_state, exact, options)


def chosen(declared: ProblemData, settings: Settings) -> tuple[Backend, dict[str, Any]]:
    """The backend with its options, and the set's options."""
    names, options = declared.profile.options, settings.options
    rest = {name: value for name, value in options.items() if name not in names}
    backend = registry.resolve(
        settings.backend, rest, [*names, "time_limit", "gap", "random_state"]
    )
    if reason := registry.refusal(backend, declared):
        raise UnsupportedError(
            f"Backend {backend.name!r} cannot solve this problem: {reason}. These can: "
            f"{', '.join(registry.able_backends(declared))}."
        )
    return backend, {k: v for k, v in (backend.set_options | options).items() if k in names}
