"""A model's constraints as inequalities, with those that `gdp.hull` has put a term in restated.

Of a function h, `gdp.hull` writes about y · h(ν / y), where y says whether the disjunct holds and ν
is a copy of the variables. A term cannot take units that are divided by a variable. But y is 0 or
1, so a big M on the disjunct's own constraint says the same.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.contrib.fbbt.expression_bounds_walker import ExpressionBoundsVisitor
from pyomo.core.expr import polynomial_degree
from pyomo.gdp import GDP_Error

from rba_model import UnsupportedError

from .rest import Inequality, ends_of
from .terms import terms_in


class Stated(NamedTuple):
    constraint: Any
    inequality: Inequality


def inequalities(model: Any) -> Iterator[Stated]:
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        source = _source_in_a_disjunct(constraint)
        if source is None:
            lower, upper = ends_of(constraint.lb, constraint.ub)
            yield Stated(constraint, Inequality(lower, constraint.body, upper))
        else:
            yield from (Stated(source, inequality) for inequality in _with_a_big_m(source))


def _source_in_a_disjunct(constraint: Any) -> Any:
    """The constraint that `gdp.hull` made this one from, if that left a term's units divided."""
    units = (amount for term in terms_in(constraint.body) for amount in term.args)
    if all(polynomial_degree(amount) is not None for amount in units):
        return None
    try:
        return pyo.TransformationFactory("gdp.hull").get_src_constraint(constraint)
    except GDP_Error:
        return None


def _with_a_big_m(source: Any) -> Iterator[Inequality]:
    disjunct = source.parent_block()
    while not hasattr(disjunct, "binary_indicator_var"):
        disjunct = disjunct.parent_block()
    holds = disjunct.binary_indicator_var
    lower, upper = ends_of(source.lb, source.ub)
    least, most = ExpressionBoundsVisitor().walk_expression(source.body)
    needed = [extreme for end, extreme in ((lower, least), (upper, most)) if math.isfinite(end)]
    if not (holds.is_binary() and all(map(math.isfinite, needed))):
        raise UnsupportedError(
            f"The constraint {source.name} has a term, which gdp.hull can only take with a binary "
            "indicator and a limit on the term's value. Use gdp.bigm, and give it a bigM."
        )
    if lower > -math.inf:
        yield Inequality(least, source.body - (lower - least) * holds, math.inf)
    if upper < math.inf:
        yield Inequality(-math.inf, source.body + (most - upper) * holds, most)
