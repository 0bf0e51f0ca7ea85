"""A tool's model as a `Mix`."""

from __future__ import annotations

from typing import Any

from ..mix.reading import read_fit
from .mix import Mix


def read_mix(path_or_object: Any) -> Mix:
    """A fitted marketing-mix model of PyMC-Marketing, Meridian or Robyn.

    Reading a file needs none of those tools, and runs no code that the file holds.

    Parameters
    ----------
    path_or_object : str, Path or the tool's own model
        For Robyn, one model's JSON file or the folder of a run.

    Returns
    -------
    Mix

    Raises
    ------
    UnsupportedError
        If the model has a part that cannot be represented exactly.

    Examples
    --------
    >>> read_mix("examples/fitted.nc").channels  # doctest: +SKIP
    ['tv', 'search', 'social', 'radio']
    """
    return Mix(read_fit(path_or_object))
