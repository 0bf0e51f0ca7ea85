"""The last word on a point belongs to the user's own model, in its own library's arithmetic.

Whatever we have read wrongly, or not read at all, can then give an error but never an answer.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rba_model import Error
from rba_model.base.arrays import Floats
from rba_model.hosting.tolerance import broken
from rba_model.problems.hosted import Hosted

from .declared import Read

# The search has kept to a far finer tolerance. This one is only to catch what it did not know of.
_LEEWAY = 100.0


def load_checked(read: Read, hosted: Hosted) -> None:
    """Put the point in the user's variables, or raise and leave them as they were."""
    model = read.model
    claimed = read.sense * hosted.solution.objective

    def violations(z: Floats) -> Floats:
        model.move_to(z)
        with _terms_valued(read, z):
            return np.append(model.violations(), claimed - read.sense * model.objective())

    before = model.values()
    faulty = np.flatnonzero(broken(violations, hosted.columns, _LEEWAY * hosted.leeway))
    if len(faulty):
        with _terms_valued(read, hosted.columns):
            names = [*model.constraint_names(), "the objective"]
        model.restore(before)
        raise Error(
            f"The best point that was found does not agree with {names[faulty[0]]}, as your "
            "model itself evaluates it, so it was not loaded. rf.solve cannot read that part of "
            "the model; write it with plain constraints."
        )
    model.move_to(hosted.columns)


@contextmanager
def _terms_valued(read: Read, z: Floats) -> Iterator[None]:
    """For a while, each term evaluates to its column of z."""
    read.model.hold_terms_at(z[read.host.values].tolist())
    try:
        yield
    finally:
        read.model.hold_terms_at(None)
