"""A mixed-integer program as sparse arrays, for any solver or modelling library."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Flags, Floats, Ints


class Program:
    """Maximise `objective @ z` subject to::

        lower ≤ z ≤ upper,  z[whole] integer,  row_lower ≤ rows @ z ≤ row_upper,
        z[misses] ≥ exp(−exposures @ z)

    The first columns are the sources' units. From `Problem.to_program`, `value @ z` is at most the
    worst case of those units, and `cost @ z` is what they cost.

    Examples
    --------
    >>> import rba_model as rba
    >>> program = rba.Problem(rba.Bipartite([[0.5]]), budget=2).to_program()
    >>> float(program.upper[0]), bool(program.whole[0])
    (2.0, True)
    """

    def __init__(self) -> None:
        self.lower: Floats = np.zeros(0)
        self.upper: Floats = np.zeros(0)
        self.objective: Floats = np.zeros(0)
        self.value: Floats = np.zeros(0)
        self.cost: Floats = np.zeros(0)
        self.row_lower: Floats = np.zeros(0)
        self.row_upper: Floats = np.zeros(0)
        self.whole: Flags = np.zeros(0, bool)
        self.misses: Ints = np.zeros(0, np.int64)
        self.rows = sp.csr_array((0, 0))
        self.exposures = sp.csr_array((0, 0))

    def add_columns(self, count: int, lower: Any, upper: Any, whole: Any = False) -> Ints:
        """Add columns, which no row uses yet.

        Parameters
        ----------
        count : int
        lower, upper, whole : one for all, or one each
            Their limits, and whether they are integer.

        Returns
        -------
        array
            The new columns' places.
        """
        entries = {
            "lower": lower,
            "upper": upper,
            "whole": whole,
            "objective": 0,
            "value": 0,
            "cost": 0,
        }
        for name, added in entries.items():
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(added, count)))
        for matrix in (self.rows, self.exposures):
            matrix.resize((matrix.shape[0], len(self.lower)))
        return np.arange(len(self.lower) - count, len(self.lower))

    def placed(self, *terms: tuple[Any, Any]) -> sp.csr_array:
        """A matrix on all columns.

        Parameters
        ----------
        *terms : (matrix, columns)
            They are summed. In place of a matrix, a number or a vector puts one column in each row.

        Returns
        -------
        scipy.sparse.csr_array
        """
        total: Any = 0
        for matrix, columns in terms:
            if np.ndim(matrix) < 2:
                matrix = sp.diags(np.broadcast_to(matrix, len(columns)).astype(float))
            block = sp.csr_array(matrix)
            entries = (block.data, np.asarray(columns)[block.indices], block.indptr)
            total = total + sp.csr_array(entries, (block.shape[0], len(self.lower)))
        return total

    def add_rows(self, *terms: tuple[Any, Any], lower: Any = -np.inf, upper: Any = np.inf) -> None:
        """Add the rows lower ≤ A z ≤ upper.

        Parameters
        ----------
        *terms : (matrix, columns)
            A, as for `placed`.
        lower, upper : one for all, or one each
        """
        matrix, columns = terms[0]
        count = np.shape(matrix)[0] if np.ndim(matrix) == 2 else len(columns)
        if count:
            self.rows = sp.csr_array(sp.vstack([self.rows, self.placed(*terms)]))
            self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, count))
            self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, count))


def variant(program: Program, **changes: Any) -> Program:
    """A copy that can grow by itself, with these attributes changed."""
    twin = copy.copy(program)
    vars(twin).update({name: array.copy() for name, array in vars(program).items()} | changes)
    return twin


class Answer(NamedTuple):
    """What a solver found: the columns' values, and a bound on the objective. The bound is −inf if
    there is no feasible point, and inf if the objective has no limit or may have none."""

    columns: Floats | None
    bound: float | None = None
    finished: bool = False
    nodes: int = 0
