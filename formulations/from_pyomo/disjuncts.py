"""A model's constraints as inequalities, with those that `gdp.hull` has put a term in restated.

Of a function h, `gdp.hull` writes about y · h(ν / y), where y says whether the disjunct holds and ν
is a copy of the variables. A term cannot take units that are divided by a variable. But y is 0 or
1. At 0 that row always holds, so a big M on the row as it reads at 1 says the same.

The row itself is restated, and not the disjunct's own constraint. Later transformations, such as a
scaling, rewrite only the row.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.contrib.fbbt.expression_bounds_walker import ExpressionBoundsVisitor
from pyomo.core.expr import (
    DivisionExpression,
    identify_variables,
    polynomial_degree,
    replace_expressions,
)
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
            yield from (Stated(source, row) for row in _with_a_big_m(constraint, source.name))


def _units_in(constraint: Any) -> list[Any]:
    return [amount for term in terms_in(constraint.body) for amount in term.args]


def _source_in_a_disjunct(constraint: Any) -> Any:
    """The constraint that `gdp.hull` made this one from, if that left a term's units divided."""
    if all(polynomial_degree(amount) is not None for amount in _units_in(constraint)):
        return None
    try:
        return pyo.TransformationFactory("gdp.hull").get_src_constraint(constraint)
    except GDP_Error:
        return None


def _divisors_of_units(constraint: Any) -> list[Any]:
    """The variables by which a term's units are divided."""
    divisors = {}
    waiting = _units_in(constraint)
    while waiting:
        node = waiting.pop()
        if isinstance(node, DivisionExpression):
            variables = identify_variables(node.args[1], include_fixed=False)
            divisors.update({id(variable): variable for variable in variables})
        waiting += getattr(node, "args", ())
    return list(divisors.values())


def _with_a_big_m(row: Any, name: str) -> Iterator[Inequality]:
    refusal = UnsupportedError(
        f"The constraint {name} has a term, which gdp.hull can only take in a disjunct that is not "
        "nested, with a binary indicator and a limit on the term's value. Use gdp.bigm, and give "
        "it a bigM."
    )
    divisors = _divisors_of_units(row)
    if len(divisors) != 1 or not divisors[0].is_binary():
        raise refusal
    (holds,) = divisors
    body = replace_expressions(row.body, {id(holds): 1})
    lower, upper = ends_of(row.lb, row.ub)
    least, most = ExpressionBoundsVisitor().walk_expression(body)
    needed = [extreme for end, extreme in ((lower, least), (upper, most)) if math.isfinite(end)]
    if not all(map(math.isfinite, needed)):
        raise refusal
    if lower > -math.inf:
        yield Inequality(least, body - (lower - least) * holds, math.inf)
    if upper < math.inf:
        yield Inequality(-math.inf, body + (most - upper) * holds, most)
