"""Scenarios whose hazards are linear in the units, as matrices on their distinct targets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Floats
from ...base.tolerances import LEVEL_TOLERANCE
from .form import SURE, Form, linear_hazards
from .twins import distinct_targets


class Incidence(NamedTuple):
    hazards: sp.csr_array  # sources × targets
    weights: sp.csr_array  # scenarios × targets
    base: Floats  # per scenario
    sure: bool  # whether every chance is 1

    @classmethod
    def of(cls, form: Form) -> Incidence | None:
        """Without the targets that weigh nothing, or that no source reaches."""
        merged = form
        merged_weights = None
        if len(form.base) > 1:
            merged, merged_weights = distinct_targets(form)
        matrices = linear_hazards(merged)
        if matrices is None:
            return None
        hazards, weights = matrices
        if merged_weights is not None:
            weights = merged_weights

        hazards.eliminate_zeros()
        is_reached = np.bincount(hazards.indices, minlength=hazards.shape[1]) > 0
        matters = is_reached & (weights.sum(axis=0) > 0)
        if not matters.all():
            hazards = hazards[:, matters]
            weights = weights[:, matters]
        return cls(hazards, weights, form.base, sure=bool((hazards.data >= SURE).all()))

    def needs_all(self, level: float | None) -> bool:
        """Whether the worst case reaches `level` only with every target covered: set cover."""
        if level is None or not self.sure:
            return False
        # A target is vital if it weighs more, in some scenario, than that scenario can spare.
        spare = self.base + self.weights.sum(axis=1) - level * (1 - LEVEL_TOLERANCE)
        entries = self.weights.tocoo()
        vital = entries.col[entries.data > spare[entries.row] + LEVEL_TOLERANCE * level]
        return bool(len(np.unique(vital)) == self.weights.shape[1])
