"""What a term is in either library: a model or a set, and its value at the variables' values."""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from rba_model import Problem, Program, UnsupportedError
from rba_model.base.arrays import Floats, Ints
from rba_model.hosting.declaration import declare
from rba_model.hosting.host import Host, Placement
from rba_model.hosting.master import Solve
from rba_model.problems.hosted import Hosted, Solution
from rba_model.sets.base import profile_of

PLAIN_SOLVER = (
    "This model has a term from rf.influence, which only rf.solve(model) can solve; so can "
    "SolverFactory('rba') in Pyomo, and solve(method='rba') in CVXPY."
)
NO_DUALS = "The point is sound, but its multipliers could not be found, so the duals are cleared."

# Units that differ by no more than this share, or this amount near 0, are the same plan.
_SAME_SHARE = 1e-9
_SAME_AMOUNT = 1e-12
# Arithmetic in the user's expressions may leave whole units this far from whole.
_NEARLY_WHOLE = 1e-9


class KnownValue(NamedTuple):
    """A term's proven value at one plan."""

    plan: Floats
    value: float

    def is_at(self, x: Floats) -> bool:
        return bool(np.allclose(x, self.plan, rtol=_SAME_SHARE, atol=_SAME_AMOUNT))


class TermSpec:
    """`solved` is the last solve that had this term, and `known` its latest plan and value."""

    def __init__(self, uncertainty: Any, objective: Any, options: dict[str, Any]) -> None:
        self.uncertainty = uncertainty
        self.objective = objective
        self.options = options
        self.sources = Problem(uncertainty, 0, objective=objective).sources
        # A bad option or objective is refused where the term is written, and not at the solve.
        unplaced = self.placement("", np.zeros(0, np.int64), 0)
        declare(unplaced, whole=np.ones(len(self.sources), bool))
        self.known: KnownValue | None = None
        self.solved: Solution | None = None
        self.stand_in: float | None = None  # its value at any plan, while a point is checked

    def placement(self, name: str, units: Ints, value: int) -> Placement:
        return Placement(name, self.uncertainty, self.objective, self.options, units, value)

    def value(self, units: Any) -> float:
        if self.stand_in is not None:
            return self.stand_in
        x = np.asarray(units, np.float64).ravel()
        if self.known is None or not self.known.is_at(x):
            nearest = np.rint(x)
            x = np.where(np.abs(x - nearest) < _NEARLY_WHOLE, nearest, x)
            x = x + 0.0  # with no negative zeros
            problem = Problem(self.uncertainty, 0, objective=self.objective)
            self.known = KnownValue(x, problem.evaluate(x, **self.options).value)
        return self.known.value

    def value_range(self) -> tuple[float, float]:
        """The least and the most that the term can be."""
        models = profile_of(self.uncertainty).models
        may_be_negative = any(model._dips() for model in models)
        return -math.inf if may_be_negative else 0.0, max(model._ceiling() for model in models)

    def unsolved_twin(self) -> TermSpec:
        """Models and sets never change, so a clone of the user's model shares them."""
        twin = copy.copy(self)
        twin.solved = None
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> TermSpec:
        return self.unsolved_twin()


class UsersModel(Protocol):
    """The user's own variables and constraints, as their library evaluates them."""

    @property
    def wants_duals(self) -> bool:
        """Whether the library would give multipliers, if no variable is whole."""

    def start(self) -> Floats:
        """What the variables hold now, as the host's first columns; NaN where they hold nothing."""

    def hold_terms_at(self, values: list[float] | None) -> None:
        """Let the terms evaluate to these at any plan, or with None to their own values again."""

    def values(self) -> list[Any]:
        """What the variables hold now."""

    def restore(self, values: list[Any]) -> None:
        """Put those back."""

    def move_to(self, z: Floats) -> None:
        """Give the variables the values of the host's columns."""

    def objective(self) -> float:
        """At the variables' values."""

    def violations(self) -> Floats:
        """For each constraint, a number that is above 0 if the variables' values break it."""

    def constraint_names(self) -> list[str]:
        """In the same order."""

    def record(self, hosted: Hosted) -> None:
        """Leave the status and the duals where the library keeps them."""


class Read(NamedTuple):
    """A user's model as a host, which maximises `sense` times its objective."""

    host: Host
    terms: list[TermSpec]
    sense: int
    solver: Solve | None  # None for our own link to HiGHS
    model: UsersModel


def rows_to_limits(program: Program, placements: list[Placement]) -> None:
    """A row on one column alone becomes that column's limit, unless the column is a term's."""
    of_terms = [
        column for placement in placements for column in (*placement.units, placement.value)
    ]
    rows = program.rows
    rows.eliminate_zeros()
    single = np.flatnonzero(np.diff(rows.indptr) == 1)
    single = single[~np.isin(rows.indices[rows.indptr[single]], of_terms)]
    column = rows.indices[rows.indptr[single]]
    coefficient = rows.data[rows.indptr[single]]
    ends = np.array([program.row_lower[single], program.row_upper[single]]) / coefficient
    np.maximum.at(program.lower, column, ends.min(axis=0))
    np.minimum.at(program.upper, column, ends.max(axis=0))
    kept = np.setdiff1d(np.arange(rows.shape[0]), single)
    program.rows = rows[kept]
    program.row_lower = program.row_lower[kept]
    program.row_upper = program.row_upper[kept]


def is_highs(solver: Any) -> bool:
    if not isinstance(solver, str | None):
        raise UnsupportedError(f"Name the solver, as in solver='scip'; not {solver!r}.")
    return solver is None or solver.lower() in ("highs", "appsi_highs")
