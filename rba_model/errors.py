"""The errors that rba-model raises on purpose."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

# For an unknown name, the nearest is sought among so many, and must be at least this similar.
_MOST_COMPARED = 50_000
_LEAST_SIMILARITY = 0.5
# The error lists at most so many of the known names.
_MOST_LISTED = 20


class Error(Exception):
    """The base of all of rba-model's errors.

    Examples
    --------
    >>> all(issubclass(each, Error) for each in (InputError, InfeasibleError, UnsupportedError))
    True
    """


class InputError(Error, ValueError):
    """An argument, table or file is wrong; the message names the place and the remedy.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Linear([1])
    Traceback (most recent call last):
    rba_model.errors.InputError: A Linear constraint needs lower, upper or both.
    """


class InfeasibleError(Error):
    """No plan meets the limits.

    Parameters
    ----------
    message : str
    conflict : list of str
        Limits that cannot all hold together; kept as the attribute `conflict`.

    Examples
    --------
    >>> import rba_model as rba
    >>> try:
    ...     rba.Problem(rba.Bipartite([[0.5]], ["tv"]), budget=1, minimum=2)
    ... except InfeasibleError as error:
    ...     error.conflict
    ('budget', 'minimum of tv')
    """

    def __init__(self, message: str, conflict: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)


class UnsupportedError(Error):
    """The request is well formed, but this backend or model cannot serve it.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 1).solve("conic")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    rba_model.errors.UnsupportedError: Backend 'conic' cannot ... whole units. These can: auto, ...
    """


class UndecidedError(Error):
    """No plan was found, nor a proof that there is none."""


class UnboundedError(InputError):
    """A model's objective has no limit."""


class WorkersLostError(Error):
    """A cluster can no longer answer."""


_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """For a while, our warnings go to this list and not to the user."""
    messages: list[str] = []
    token = _kept.set(messages)
    try:
        yield messages
    finally:
        _kept.reset(token)


def warn(message: str) -> None:
    """A warning that points at the caller's own line."""
    kept = _kept.get()
    if kept is not None:
        kept.append(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("rba_model."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = [str(known_name) for known_name in islice(known, _MOST_COMPARED)]
    by_caseless = {known_name.casefold(): known_name for known_name in names}
    nearest = difflib.get_close_matches(
        str(name).casefold(), by_caseless, n=1, cutoff=_LEAST_SIMILARITY
    )
    hint = f" Did you mean {by_caseless[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}{where}.{hint} {_choices(names)}")


def _choices(names: list[str]) -> str:
    if not names:
        return "There are none to choose from."
    first_names = names[:_MOST_LISTED]
    separator = "; " if any("," in name for name in first_names) else ", "
    listed = separator.join(first_names)
    if len(names) > _MOST_LISTED:
        listed += ", ..."
    return f"Choose from: {listed}."
