"""All of a CVXPY problem's variables as the entries of one vector."""

from __future__ import annotations

import itertools
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nsd_wrap, psd_wrap, symmetric_wrap

from ..cvxpy_terms import WorstCase, terms_of
from .lowering import with_sign_of
from .parts import rebuilt

_MATRIX_WRAPS = {"PSD": psd_wrap, "NSD": nsd_wrap, "symmetric": symmetric_wrap}


def _with_attributes_of(variable: Any, entries: Any) -> Any:
    """This only tells CVXPY's rules. The attributes are enforced by constraints."""
    entries = with_sign_of(variable, entries)
    for name, wrap in _MATRIX_WRAPS.items():
        if variable.attributes[name]:
            return wrap(entries)
    return entries


class Layout:
    """One vector `z` with every variable, each term's units and value, and last a column for the
    part of the objective that is not linear."""

    def __init__(self, problem: Any) -> None:
        self.variables = problem.variables()
        self.terms = terms_of(problem)
        sizes = [variable.size for variable in self.variables]
        sizes += [term.args[0].size + 1 for term in self.terms]
        ends = np.cumsum([0, *sizes]).tolist()
        blocks = [np.arange(begin, end) for begin, end in itertools.pairwise(ends)]
        self.variable_columns = blocks[: len(self.variables)]
        term_columns = blocks[len(self.variables) :]
        self.placements = [
            term.declared.placement(term.name(), units=columns[:-1], value=int(columns[-1]))
            for term, columns in zip(self.terms, term_columns)
        ]
        self.objective_column: int = ends[-1]
        self.z = cp.Variable(ends[-1] + 1)
        self._values = {placement.name: self.z[placement.value] for placement in self.placements}
        self._parts = {}
        for variable, columns in zip(self.variables, self.variable_columns):
            entries = cp.reshape(self.z[columns[0] : columns[-1] + 1], variable.shape, order="F")
            self._parts[id(variable)] = _with_attributes_of(variable, entries)

    def unit_definitions(self) -> list[Any]:
        """The equalities that tie each term's columns of units to its argument."""
        return [
            self.z[placement.units] == self.on_columns(term.args[0])
            for placement, term in zip(self.placements, self.terms)
        ]

    def on_columns(self, part: Any) -> Any:
        """An expression or a constraint, with z in place of the variables and the terms."""
        return rebuilt(part, self._substitute)

    def _substitute(self, node: Any) -> Any:
        if isinstance(node, WorstCase):
            return self._values[node.name()]
        return self._parts.get(id(node))

    def names(self) -> list[str]:
        """Of the columns for the user's variables."""
        return [
            f"{variable.name()}_{i}" for variable in self.variables for i in range(variable.size)
        ]
