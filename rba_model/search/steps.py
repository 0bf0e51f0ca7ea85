"""A step on one master problem, and a pass through a table of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from .slices import GO_ON, Pieces
from .state import Search


@dataclass(frozen=True)
class Step:
    """`run(search, effort)` finds plans or proves bounds, with work in proportion to the effort. A
    long step is a generator of pieces, so that other jobs get their turns.

    A step that solves a subproblem runs the steps above it in the table, so that ends.
    """

    name: str
    applies: Callable[[Search], object]
    run: Callable[[Search, float], object]
    share: float = 1.0  # of the search's effort
    always: bool = False  # whether it runs even once the gap is met or time is up
    once: bool = False  # whether it is left out of subproblems and of repeated passes

    def spending(self, share: float) -> Step:
        return replace(self, share=share)

    def pieces(self, search: Search, effort: float) -> Pieces:
        outcome = self.run(search, effort * self.share)
        if isinstance(outcome, Iterator):
            yield from outcome


def as_step(
    name: str, when: Callable[[Search], object], always: bool = False, once: bool = False
) -> Callable[[Callable[[Search, float], object]], Step]:
    """Make a function a step, which applies `when` that holds."""
    return lambda run: Step(name, when, run, always=always, once=once)


def table_pass(search: Search, table: Sequence[Step], effort: float) -> Pieces:
    """Each step that applies, in order."""
    for place, step in enumerate(table):
        if search.request.final:
            return
        if (step.always or not search.done) and step.applies(search):
            above = [earlier for earlier in table[:place] if not earlier.once]
            yield from _logged(search, step, partial(_run_above, above), effort)
            yield GO_ON


def _logged(
    search: Search, step: Step, above: Callable[[Search, float], None], effort: float
) -> Pieces:
    """The step's pieces, with one row in the log for all of them."""
    pieces = step.pieces(search, effort)
    seconds = 0.0
    try:
        while True:
            began = search.clock.elapsed
            try:
                with search.inside_a_step(above):
                    pause = next(pieces, None)
            finally:
                seconds += search.clock.elapsed - began
            if pause is None:
                return
            yield pause
    finally:
        search.record(step.name, seconds)


def run_steps(search: Search, table: Sequence[Step], effort: float) -> None:
    for _ in table_pass(search, table, effort):
        pass


def _run_above(table: Sequence[Step], search: Search, effort: float) -> None:
    run_steps(search, table, effort)


# The kinds of problem that several steps apply to.


def within_budget(search: Search) -> bool:
    """Whether a value is maximised, with no rule on which sources are used left open."""
    return search.level is None and not search.feasible_set.indicators


def counts_units(search: Search) -> bool:
    """Whether, besides, units are whole and only the value counts."""
    return within_budget(search) and search.integer and not search.goal.hurdle


def is_set_cover(search: Search) -> bool:
    """Whether a level asks for every target, each of which one unit covers."""
    if search.level is None or search.scenarios.tail or not search.feasible_set.plain:
        return False
    incidence = search.scenarios.incidence
    return bool(incidence and incidence.hazards.nnz and incidence.needs_all(search.level))
