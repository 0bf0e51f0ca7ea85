"""Rows for a term under `Demand` that hold for all of the set at once (Bertsimas and Sim 2004).

Let target t add v_t at its estimated weight, and lose the share f_t of that if its weight falls. By
duality, the most that γ falls can take is

    min γ λ + Σ μ_t   subject to   λ + μ_t ≥ f_t v_t,   λ, μ ≥ 0.

What is left rises with each v_t, so columns that lie above the v_t give rows above the term.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..base.arrays import owners
from ..core.influence import building
from ..core.influence import form as forms
from ..core.linear.target_rows import ROW_SIZE, TargetRows
from ..core.master.compiled import CompiledScenarios
from ..core.master.joins import Tail
from ..core.programs.program import Program
from ..sets.separation.attacks import Attacks


def by_target(attacks: Attacks) -> CompiledScenarios:
    """A scenario for each target, whose value is v_t."""
    sources = len(attacks.start) - 1
    targets = len(attacks.weight)
    order = np.argsort(attacks.head, kind="stable")
    head = attacks.head[order]
    data = np.column_stack([attacks.hazard[order, 0], attacks.chance[order, 0]]).ravel()
    edges = building.single(
        sources,
        forms.RATES,
        np.arange(len(head) + 1),
        head,
        data,
        attacks.weight,
        source=owners(attacks.start)[order],
    )
    groups = edges.groups
    groups[:, forms.SCENARIO] = head
    target_start = np.arange(targets + 1)
    form = building.indexed(
        sources, groups, edges.target, data, attacks.weight, target_start, np.zeros(targets)
    )
    # This join only stops `TargetRows` from capping each v_t, which would understate their sum.
    return CompiledScenarios(compiled=form, join=Tail.even(targets, 1.0))


def hold_down(
    program: Program, above: int, attacks: Attacks, rows: TargetRows, size: float
) -> None:
    """`rows` are on the scenarios of `by_target`. Their ceiling is `size` in `above`'s unit."""
    weight = attacks.weight
    values = sp.csr_array(rows.shares * size)
    can_fall = np.flatnonzero((attacks.fall > 0) & (weight > 0))
    # f_t is the fall over the weight.
    losses = sp.csr_array(sp.diags(attacks.fall[can_fall] / weight[can_fall]) @ values[can_fall])
    # λ and μ count in the largest loss, so that their rows are of a size that a solver can hold.
    largest_loss = float(losses.data.max(initial=0.0)) or 1.0
    # Each v_t is one column of at most 1, so no optimal λ or μ is above that loss.
    price = program.add_columns(1, 0, 1)
    excess = program.add_columns(len(can_fall), 0, 1)
    program.add_rows(
        (ROW_SIZE, np.repeat(price, len(can_fall))),
        (ROW_SIZE, excess),
        (-ROW_SIZE / largest_loss * losses, rows.reach),
        lower=0,
    )
    program.add_rows(
        (ROW_SIZE * np.atleast_2d(values.sum(axis=0)), rows.reach),
        (-ROW_SIZE * largest_loss * attacks.gamma, price),
        (np.full((1, len(excess)), -ROW_SIZE * largest_loss), excess),
        (-ROW_SIZE, [above]),
        lower=-ROW_SIZE * size * rows.base.sum(),
    )
