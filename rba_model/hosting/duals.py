"""The multipliers of a continuous convex host.

With each term replaced by its cuts, the host is a relaxation whose optimum is within the gap of the
true one. Its multipliers are then within that gap of solving the true dual problem. Where the terms
curve, that puts them within about the gap's square root of the true multipliers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Floats
from ..core.programs import highs
from ..core.programs.program import Program, variant
from .state import HostedSearch

# A host that wants its multipliers is solved to this gap, which gives them to about 0.1%.
DUALS_GAP = 1e-6
_SHARPENING_ROUNDS = 40
# Over its columns' magnitudes, a cut that rises by more than this many scales would be refused.
_STEEPEST = 1e7
# Tangents stand for a host's functions only within this share of each column's magnitude.
_NEAR = 1e-3
# Another solver's optimum must be within this share of the objective's size of ours.
_AGREEMENT = 1e-4


def sharpen(state: HostedSearch) -> None:
    """Cut until the master overrates no term by more than `DUALS_GAP` of that term's own scale.

    The gap is a share of the whole objective. Where most of that has nothing to do with the terms,
    it is met while their cuts are still too coarse to give their slopes.
    """
    for _ in range(_SHARPENING_ROUNDS):
        columns = state.bounding().columns
        if columns is None or state.clock.expired():
            return
        z = state.host.cleaned(columns, False)
        is_sharp = True
        for place, term in enumerate(state.terms):
            probe = term.probe(term.plan(z, exact=False))
            if columns[term.placement.value] - probe.score > DUALS_GAP * term.scale:
                state.master.add_cuts(place, probe.cuts)
                is_sharp = False
        if is_sharp:
            return


class Multipliers(NamedTuple):
    """How the maximum rises with each row's limit, and with each column's."""

    of_rows: Floats
    of_columns: Floats


class TermCuts:
    """All that a finished search knows of its terms near its point."""

    def __init__(self, state: HostedSearch) -> None:
        assert state.best is not None
        self._terms = state.terms
        self._cuts = state.master.cuts
        self._objective = state.best.objective
        self._bound = state.bound
        self.magnitudes = state.master.magnitudes
        self.worth = state.master.worth

    def agrees_with(self, optimum: float) -> bool:
        slack = _AGREEMENT * max(abs(self._objective), self.worth)
        return self._objective - slack <= optimum <= self._bound + slack

    def rows(self, width: int) -> tuple[sp.csr_array, Floats]:
        """The cuts as rows @ z ≤ limits, on the host's first columns. Each counts in its term's
        scale."""
        program = Program()
        program.add_columns(width, -np.inf, np.inf)
        for term, batches in zip(self._terms, self._cuts):
            units = term.placement.units
            constant = np.concatenate([[term.ceiling], *(cuts.constant for cuts in batches)])
            slopes = np.vstack([np.zeros(len(units)), *(cuts.slopes for cuts in batches)])
            steepness = (np.abs(slopes) * self.magnitudes[units]).max(axis=1) / term.scale
            usable = np.isfinite(constant) & (steepness < _STEEPEST)
            program.add_rows(
                (-slopes[usable] / term.scale, units),
                (1 / term.scale, np.full(usable.sum(), term.placement.value)),
                upper=constant[usable] / term.scale,
            )
        return program.rows, program.row_upper

    def multipliers(self, linear: Program, near: Floats | None) -> Multipliers | None:
        """Of a linear host, whose own rows come first. If its rows are only tangents at a point,
        its columns are kept `near` that."""
        width = len(linear.lower)
        magnitudes = self.magnitudes[:width]
        program = variant(linear, whole=np.zeros(width, bool))
        rows, limits = self.rows(width)
        program.add_rows((rows, np.arange(width)), upper=limits)
        if near is not None:
            # A term's units and value stay unboxed, or the box would absorb their multipliers.
            reach = _NEAR * np.maximum(magnitudes, np.abs(near[:width]))
            for term in self._terms:
                reach[term.placement.units] = np.inf
                reach[term.placement.value] = np.inf
            program.lower = np.maximum(linear.lower, near[:width] - reach)
            program.upper = np.minimum(linear.upper, near[:width] + reach)

        # The solver sees columns, rows and an objective of about size 1.
        in_magnitudes = sp.csr_array(program.rows @ sp.diags(magnitudes))
        row_sizes = abs(in_magnitudes).max(axis=1).toarray().ravel()
        row_sizes[row_sizes == 0] = 1.0
        scaled = variant(
            program,
            rows=sp.csr_array(sp.diags(1 / row_sizes) @ in_magnitudes),
            row_lower=program.row_lower / row_sizes,
            row_upper=program.row_upper / row_sizes,
            lower=program.lower / magnitudes,
            upper=program.upper / magnitudes,
            objective=program.objective * magnitudes / self.worth,
        )
        optimum = highs.optimum(scaled)
        if optimum is None:
            return None
        _, on_rows, on_columns = optimum
        of_rows = self.worth * on_rows / row_sizes
        # A positive multiplier is the upper limit's. That of the box's own limits is dropped.
        is_boxed = np.where(
            on_columns > 0, program.upper < linear.upper, program.lower > linear.lower
        )
        of_columns = np.where(is_boxed, 0.0, self.worth * on_columns / magnitudes)
        return Multipliers(of_rows[: len(linear.row_lower)], of_columns)
