"""The exact backend for continuous units."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np

from rba_model import InputError
from rba_model.arrays import Floats
from rba_model.backends import robust
from rba_model.backends.protocol import Backend
from rba_model.backends.relaxation import offer_rounded, relax_and_round
from rba_model.compiled.segments import fill_of
from rba_model.games.adversarial import Adversarial
from rba_model.solving.board import Board
from rba_model.solving.match import Match

_FALLBACKS = ("CLARABEL", "SCS")
_EFFORT = {"SCS": {"max_iters": 2_000}}
_TIME_OPTIONS = {"CLARABEL": "time_limit", "SCS": "time_limit_secs"}


@dataclass(frozen=True)
class Conic(Backend):
    """Exact for continuous units: CVXPY's exponential cones.

    `solver` is any that CVXPY has for them; by default Clarabel, then SCS if that fails. The
    solver's word is not taken: tangents at its answer, polished if need be, give the bound.
    """

    solver: str | None = None

    name = "conic"
    supports = frozenset({"continuous", "constraints", "network", "adversary"})
    exact = True
    _rounds = 10

    def _play(self, match: Match) -> None:
        super()._play(match)
        # Scenarios alone close in slowly on a curved set; the bundle method wins the last digits.
        if isinstance(match.game, Adversarial) and not match.done:
            match.hints += [] if match.plan is None else [match.plan]
            robust.climb(match, match.game, 500 if match.game.name == "decomposition" else 20)

    def _search(self, board: Board) -> None:
        if len(board.hints) > 1:
            board.offer_hints()
        x = self._solve(board)
        if x is not None:
            offer_rounded(board, x)
            board.relaxed = None if board.plan is None else fill_of(board.segments, board.plan)
        relax_and_round(board)

    def _solve(self, board: Board) -> Floats | None:
        import cvxpy as cp

        from .cones import worst_case

        names = _FALLBACKS if self.solver is None else (str(self.solver).upper(),)
        if self.solver is not None and names[0] not in cp.installed_solvers():
            raise InputError(
                f"CVXPY has no solver {self.solver!r}. Installed: "
                f"{', '.join(cp.installed_solvers())}."
            )
        region = board.region
        scale = float(board.scenarios.values(region.tidied(region.upper)).min())
        if not scale or board.clock.expired():
            return None
        # Each variable is a share of its source's range, and each target is worth about 1.
        targets = len(board.scenarios.form.weight) / board.scenarios.count or 1.0
        shares = cp.Variable(len(region.cost), bounds=[0, 1])
        x = region.lower + cp.multiply(region.upper - region.lower, shares)
        value, constraints = worst_case(board.scenarios, region, x, scale / targets, explicit=True)
        problem = cp.Problem(cp.Maximize(value), constraints)
        for name in names:
            timed = name in _TIME_OPTIONS and math.isfinite(board.clock.remaining)
            options = {_TIME_OPTIONS[name]: max(board.clock.remaining / 2, 0.01)} if timed else {}
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # of inaccuracy, which the bound will show
                    problem.solve(solver=name, **options, **_EFFORT.get(name, {}))
            except cp.SolverError as failure:
                if "cannot solve" in str(failure):
                    raise InputError(
                        f"CVXPY's solver {name} has no exponential cones; use CLARABEL or SCS."
                    ) from None
                continue
            if x.value is not None and np.isfinite(x.value).all():
                board.details["solver"] = name
                return np.array(x.value, np.float64)
        board.details["solver"] = None
        return None
