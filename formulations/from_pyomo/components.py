"""Which of a Pyomo model's components can be read, and what to do about the others."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.base import ICategorizedObject

from rba_model import InputError, UnsupportedError

from ..pyomo_terms import NO_KERNEL

# Of the kinds that can be switched off, these are read or say nothing of which points are feasible.
_READ = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Piecewise, pyo.SOSConstraint, pyo.Suffix}
# By the names of the kinds, so that their packages need not be imported.
_TRANSFORMATIONS = {
    "Disjunction": "gdp.bigm",
    "Disjunct": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Arc": "network.expand_arcs",
    "Complementarity": "mpec.simple_nonlinear",
    "DerivativeVar": "dae.finite_difference",
    "Integral": "dae.finite_difference",
}


def check_components(model: Any) -> None:
    """Refuse a model with a part that would be ignored."""
    if isinstance(model, ICategorizedObject):
        raise UnsupportedError(NO_KERNEL)
    if not isinstance(model, BlockData):
        raise InputError(
            f"Expected a concrete Pyomo model or a CVXPY problem, not {type(model).__name__}."
        )
    if not model.is_constructed():
        raise InputError(
            "Expected a concrete Pyomo model or a CVXPY problem, not an abstract model. Solve "
            "model.create_instance(data)."
        )
    for kind in sorted(set(model.collect_ctypes(active=True)) - _READ, key=_order_of_remedies):
        # What cannot be switched off, such as a BooleanVar, a Port or a set, constrains nothing.
        if issubclass(kind, ActiveComponent) or kind.__name__ in _TRANSFORMATIONS:
            for component in model.component_objects(kind, active=True):
                if _has_an_active_part(component):
                    raise _refusal(component, kind.__name__)


def _order_of_remedies(kind: type) -> tuple[int, str]:
    """A transformation for disjunctions also takes the logical constraints inside them."""
    names = list(_TRANSFORMATIONS)
    name = kind.__name__
    return names.index(name) if name in names else len(names), name


def _has_an_active_part(component: Any) -> bool:
    if not hasattr(component, "values"):
        return True
    return any(getattr(part, "active", True) for part in component.values())


def _refusal(component: Any, kind: str) -> UnsupportedError:
    remedy = "Write it as constraints, or deactivate it."
    if kind in _TRANSFORMATIONS:
        factory = f"pyo.TransformationFactory({_TRANSFORMATIONS[kind]!r})"
        remedy = f"First call {factory}.apply_to(model)."
    return UnsupportedError(
        f"The model's {kind} {component.name} would be ignored, as it is no constraint. {remedy}"
    )
