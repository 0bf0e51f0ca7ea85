"""The loop that solves a host: cuts on its relaxation first, and then with its integers."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Floats
from ..base.checks import some_of
from ..errors import InfeasibleError, UndecidedError
from ..search.slices import Pieces, run
from ..sets.separation.context import Valuation
from .continuous import converge
from .discrete import with_integers
from .master import Limits
from .state import HostedSearch, Point

_MOST_LINEAR_ROUNDS = 400
_GRACE_SECONDS = 0.5
# A gap that any feasible point meets.
_ANY_GAP = 2.0


def cut_until_agreed(state: HostedSearch) -> Pieces:
    is_a_plain_milp = _is_a_plain_milp(state)
    if not is_a_plain_milp:
        _add_first_cuts(state)
    if state.start is not None:
        _take_start(state, state.start)
    relaxed = None
    discrete = _is_discrete(state)
    if not (any(term.needs_binaries for term in state.terms) or is_a_plain_milp):
        rounds = converge(state, None, _MOST_LINEAR_ROUNDS, exact=not discrete)
        relaxed = yield from state.logged("cuts on the relaxation", rounds)
    # A worst case that was met on the way may have made a term discrete.
    if _is_discrete(state) and not state.done:
        yield from with_integers(state, relaxed)


def _add_first_cuts(state: HostedSearch) -> None:
    """At each term's least plan, and also far out if the term has no ceiling to hold it down."""
    for place, term in enumerate(state.terms):
        plans = [term.lower]
        if math.isinf(term.ceiling):
            plans.append(term.widen())
        for x in plans:
            state.master.add_cuts(place, term.probe(x).cuts)


def _take_start(state: HostedSearch, start: Floats) -> None:
    """The columns that the start leaves out are solved for. If it breaks a constraint, its units
    alone may still lead to a point."""
    began = state.clock.elapsed
    z = np.full(len(state.host.lower), np.nan)
    z[: len(start)] = start
    z[state.host.units] = np.nan  # these follow from the user's variables
    z[state.host.values] = np.nan
    whole = state.integers if state.integers.any() else None
    for held in (~np.isnan(z), ~np.isnan(z) & state.host.tied):
        if held.any() and state.best is None:
            answer = state.master.solve(Limits.holding(held, z), whole, with_terms=False)
            if answer.columns is not None:
                state.visit(answer.columns, exact=True)
    state.record("warm start", state.clock.elapsed - began)


def _is_a_plain_milp(state: HostedSearch) -> bool:
    """Whether the first master is the whole problem, and is more than our own engine could take.
    Its solver then needs no cuts on the relaxation, which it solves itself."""
    is_exact = bool(state.terms) and all(term.has_exact_rows for term in state.terms)
    return is_exact and state.host.has_other_columns and not state.in_turns


def _is_discrete(state: HostedSearch) -> bool:
    curved = any(term.needs_binaries or term.enveloped for term in state.terms)
    return curved or bool(state.integers.any())


def concluded(state: HostedSearch) -> tuple[Point, list[Valuation]]:
    """The best point and its terms' valuations, or the reason that there is none."""
    clock = state.clock
    if state.best is None and state.bound > -math.inf and clock.expired() and not clock.interrupted:
        with clock.limited_to(clock.elapsed + _GRACE_SECONDS):  # a limit must not cost every answer
            state.run = state.run._replace(gap=_ANY_GAP)
            run(cut_until_agreed(state), uses_spare_time=False)
    state.settle_bound()
    if state.best is not None:
        return state.best, state.valuations
    if clock.interrupted:
        raise KeyboardInterrupt
    names = [
        term.placement.name for term, bounded in zip(state.terms, state.constrained) if bounded
    ]
    if state.bound > -math.inf:
        if state.caveat:
            raise UndecidedError(f"{state.caveat}. It found no point, but there may be one.")
        remedy = "Allow more time, or loosen" if clock.is_spent() else "Loosen"
        raise UndecidedError(
            "Found no point that meets the model's constraints with each term at its proven "
            f"value, nor a proof that there is none. {remedy} the constraints on the terms."
        )
    if not names or state.host.own_rows_conflict():
        raise InfeasibleError("No point meets the model's own constraints.")
    raise InfeasibleError(
        f"No point meets the model's constraints, with those on {some_of(names)}.", names
    )
