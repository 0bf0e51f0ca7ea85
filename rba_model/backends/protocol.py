"""What a backend is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats
from ..checks import floats
from ..errors import Error
from ..solving.board import Board
from ..solving.match import Match

FEATURES = {
    "integer": "whole units",
    "continuous": "continuous units",
    "cover": "Cover problems",
    "constraints": "Linear side constraints",
    "oracle": "Oracle models",
    "posterior": "a Posterior's expected value",
    "network": "Network models",
    "adversary": "Ellipsoid, DNorm and Separable sets",
}
ANY_MODEL = frozenset({"oracle", "posterior", "network", "adversary"})


@dataclass(frozen=True)
class Proposal:
    """A backend's answer: units in source order and, if it has a proof, a bound.

    The bound is above every feasible plan's `Task.score`; for a cover, below every cover's cost.

    >>> Proposal([1, 0, 2]).bound is None
    True
    """

    allocation: Any
    bound: float | None = None
    details: dict[str, Any] = field(default_factory=dict)


class Task:
    """A problem as a backend sees it: maximise `score(x)` = min_k f_k(x) subject to

        lower ≤ x ≤ upper,  cost · x ≤ budget,  row_lower ≤ rows @ x ≤ row_upper

    or, if `level` is not None, reach that score at the least cost. Whatever the uncertainty set,
    a backend only meets finitely many scenarios f_k, and may be called again with more of them.

    >>> import rba_model as rba
    >>> problem = rba.Problem(rba.Bipartite([[0.5]], ["tv"]), budget=2)
    >>> class Full(Backend):
    ...     def propose(self, task):
    ...         print(task.upper, task.score(task.upper))
    ...         return Proposal(task.upper)
    >>> result = problem.solve(Full())
    [2.] 0.75
    """

    def __init__(self, board: Board) -> None:
        self._board = board
        region = board.region
        self.lower: Floats = region.lower.copy()
        self.upper: Floats = region.upper.copy()
        self.cost: Floats = region.cost * region.money
        self.budget: float = region.budget * region.money
        self.rows: Floats = region.rows.copy()
        self.row_lower: Floats = region.row_lower.copy()
        self.row_upper: Floats = region.row_upper.copy()
        self.integer: bool = region.integer
        self.level: float | None = board.level
        self.gap: float = board.gap
        self.rng: np.random.Generator = board.rng

    def _plan(self, x: Any) -> Floats:
        plan = floats(x, "A plan")
        if plan.shape != self.lower.shape:
            raise Error(
                f"A plan needs {len(self.lower)} numbers, one per source, not shape {plan.shape}."
            )
        return plan

    def values(self, x: Any) -> Floats:
        """f_k(x) for every scenario."""
        return self._board.scenarios.values(self._plan(x))

    def score(self, x: Any) -> float:
        """min_k f_k(x). The best feasible plan scored is kept, in case of an interruption."""
        return self._board.offer(self._plan(x))

    def feasible(self, x: Any) -> bool:
        """Whether x meets the limits on sources, the budget and the side constraints."""
        return self._board.region.holds(self._plan(x))

    def expired(self) -> bool:
        """Whether the time limit has passed; return the best plan so far if it has."""
        return self._board.clock.expired()


class Backend:
    """The base of all backends. A backend proposes; `solve` checks and scores the plan itself.

    Subclasses set `name` and `supports` and implement `propose`. The constructor's keyword
    arguments are the options of `solve`.

    >>> class Idle(Backend):
    ...     name = "idle"
    ...     def propose(self, task):
    ...         return Proposal(task.lower)
    """

    name: ClassVar[str] = "custom"
    supports: ClassVar[frozenset[str]] = ANY_MODEL | {"integer"}
    # An exact backend defaults to a gap of 1e-6.
    exact: ClassVar[bool] = False
    # The most times that scenarios are generated, without a time limit.
    _rounds: ClassVar[int] = 8
    # Whether a time limit asks for more effort, and not only for less.
    _persistent: ClassVar[bool] = False
    _adversary: ClassVar[str | None] = None

    def propose(self, task: Task) -> Proposal:
        raise NotImplementedError

    def _refusal(self, influence: object) -> str | None:
        """Why this backend cannot serve an influence whose features it supports."""
        return None

    # Our own backends override one of these two, and work on the compiled arrays directly.
    def _play(self, match: Match) -> None:
        match.generate(self._search, self._rounds)

    def _search(self, board: Board) -> None:
        task = Task(board)
        proposal = self.propose(task)
        if not isinstance(proposal, Proposal):
            raise Error(
                f"Backend {self.name!r} must return a Proposal, not {type(proposal).__name__}."
            )
        if not task.feasible(proposal.allocation):
            raise Error(f"Backend {self.name!r} proposed a plan that breaks the problem's limits.")
        task.score(proposal.allocation)
        board.details |= proposal.details
        if proposal.bound is not None:
            cost = board.cost * board.region.money
            beaten = (
                proposal.bound < board.value * (1 - 1e-9)
                if board.level is None
                else proposal.bound > cost * (1 + 1e-9)
            )
            if beaten:
                raise Error(
                    f"Backend {self.name!r} claimed the bound {proposal.bound:g}, which its own "
                    "plan beats."
                )
            board.prove(
                proposal.bound if board.level is None else proposal.bound / board.region.money
            )
