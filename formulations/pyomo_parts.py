"""A region's plans as Pyomo variables and constraints."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.expr import LinearExpression

from rba_model.arrays import Floats
from rba_model.compiled.region import Region

from .levels import Levels

_LARGEST = 1e4


def linear(coefficients: Any, variables: Sequence[Any], constant: float = 0.0) -> Any:
    return LinearExpression(
        constant=constant,
        linear_coefs=np.asarray(coefficients, float).tolist(),
        linear_vars=list(variables),
    )


def row_sums(
    matrix: sp.csr_array, variables: Sequence[Any], constants: Floats | None = None
) -> Iterator[Any]:
    """constants + matrix @ variables, row by row."""
    ends, columns = matrix.indptr.tolist(), matrix.indices.tolist()
    for row, (begin, end) in enumerate(itertools.pairwise(ends)):
        constant = 0.0 if constants is None else float(constants[row])
        yield linear(
            matrix.data[begin:end], [variables[column] for column in columns[begin:end]], constant
        )


def declare_plan(
    block: Any, region: Region, levels: Levels, labels: Sequence[Any], unit: Floats | None = None
) -> list[Any]:
    """Put `x`, `reaches` and `limits` on the block, and return the columns in order.

    A column whose `unit` is not 1 is continuous, and counts in that many units.
    """
    unit = np.ones(levels.columns) if unit is None else unit
    block.sources = pyo.Set(initialize=labels, dimen=None)
    block.x = pyo.Var(block.sources)
    for label, low, high, size in zip(
        labels, region.lower.tolist(), region.upper.tolist(), unit.tolist()
    ):
        variable = block.x[label]
        variable.domain = (
            pyo.NonNegativeIntegers if region.integer and size == 1 else pyo.NonNegativeReals
        )
        variable.bounds = (low / size, high / size if math.isfinite(high) else None)
        variable.set_value(low / size)  # a solver never sees a variable that no row uses
    block.reaches = pyo.Var(range(len(levels.segment)), domain=pyo.Binary)
    columns = [*(block.x[label] for label in labels), *block.reaches.values()]
    block.limits = pyo.ConstraintList()
    matrix, lower, upper = levels.limits(region)
    if (unit > 1).any():
        matrix = sp.csr_array(matrix @ sp.diags(unit))
        shrink = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel() / _LARGEST, 1.0)
        matrix, lower, upper = (
            sp.csr_array(sp.diags(shrink) @ matrix),
            lower * shrink,
            upper * shrink,
        )
    for body, low, high in zip(row_sums(matrix, columns), lower.tolist(), upper.tolist()):
        if body.linear_vars:
            block.limits.add(
                (low if math.isfinite(low) else None, body, high if math.isfinite(high) else None)
            )
    return columns
