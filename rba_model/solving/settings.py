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
        names = [setting.name for setting in fields(cls) if setting.name != "options"]
        settings = {name: arguments.pop(name) for name in names if name in arguments}
        return cls(**settings, options=arguments), start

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
    set_names = declared.profile.options
    backend_options = {
        name: value for name, value in settings.options.items() if name not in set_names
    }
    known_elsewhere = [*set_names, "time_limit", "gap", "random_state"]
    backend = registry.resolve(settings.backend, backend_options, known_elsewhere)
    reason = registry.refusal(backend, declared)
    if reason:
        raise UnsupportedError(
            f"Backend {backend.name!r} cannot solve this problem: {reason}. These can: "
            f"{', '.join(registry.able_backends(declared))}."
        )
    with_defaults = backend.set_options | settings.options
    return backend, {name: value for name, value in with_defaults.items() if name in set_names}
