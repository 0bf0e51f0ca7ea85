"""Pickles that name no internal module, so that internals can move.

A pickle holds this module's `restore`, a format version, a class's name and the plain arguments
that build it again.
"""

from __future__ import annotations

import inspect
import sys
from typing import Any, ClassVar, Self

from . import legacy
from .errors import InputError

FORMAT = 1


def restore(version: int, name: str, arguments: dict[str, Any]) -> Any:
    if version > FORMAT:
        raise InputError(
            f"This pickle is in format {version}, and this version reads up to {FORMAT}. Upgrade "
            "rba-model."
        )
    return stored_class(name)._restored(**arguments)


def stored_class(name: str) -> Any:
    if name not in Stored._classes:
        package = sys.modules[__package__]
        for public in package.__all__:  # Loading every public name loads every class.
            getattr(package, public)
    return Stored._classes[name]


class Stored:
    """By default, the constructor's arguments are read from attributes of the same names."""

    _classes: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith(f"{__package__}."):
            Stored._classes[cls.__name__] = cls

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    @classmethod
    def _restored(cls, **arguments: Any) -> Self:
        return cls(**arguments)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if Stored._classes.get(type(self).__name__) is type(self):
            return restore, (FORMAT, type(self).__name__, self._arguments())
        # A user's own class has no entry to be found by, so it is pickled with its attributes.
        return object.__new__, (type(self),), (FORMAT, vars(self))

    def __setstate__(self, state: tuple[int, dict[str, Any]] | dict[str, Any]) -> None:
        if isinstance(state, tuple):
            _, attributes = state
            vars(self).update(attributes)
        else:
            self._set_legacy_state(state)

    def _set_legacy_state(self, old_attributes: dict[str, Any]) -> None:
        """Become what the nearest of our own classes builds from a pickle without a version."""
        our_classes = self._classes.values()
        name = next(base.__name__ for base in type(self).__mro__ if base in our_classes)
        rebuilt = restore(FORMAT, name, legacy.arguments(name, old_attributes))
        if type(rebuilt) is not type(self):  # A user's subclass may have attributes of its own.
            vars(self).update(old_attributes)
        vars(self).update(vars(rebuilt))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


class Frozen(Stored):
    """Public attributes cannot be set."""

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{type(self).__name__} is immutable; build a new one instead.")
        super().__setattr__(name, value)
