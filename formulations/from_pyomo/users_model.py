"""What a solve reads from a Pyomo model's variables, and leaves in them and in its suffixes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import active_import_suffix_generator

from rba_model.base.arrays import Floats
from rba_model.errors import warn
from rba_model.problems.hosted import Hosted

from ..declared import NO_DUALS
from .disjuncts import Stated
from .duals import Lagrangian
from .ordered_sets import OrderedSet
from .rest import value_of
from .terms import Use


def imported_suffixes(model: Any) -> dict[str, Any]:
    return dict(active_import_suffix_generator(model))


class UsersPyomoModel:
    """See `declared.UsersModel`. There is a `lagrangian` if the model is seen to be convex."""

    def __init__(
        self,
        model: Any,
        variables: list[Any],
        constraints: list[Stated],
        objective: Any,
        sense: int,
        sets: list[OrderedSet],
        uses: list[Use],
        lagrangian: Lagrangian | None,
    ) -> None:
        self._model = model
        self._variables = variables
        self._objective = objective
        self._sense = sense
        self._sets = sets
        self._uses = uses
        self._lagrangian = lagrangian
        self._constraints = constraints

    @property
    def wants_duals(self) -> bool:
        is_asked = bool({"dual", "rc"} & imported_suffixes(self._model).keys())
        return is_asked and self._lagrangian is not None

    def values(self) -> list[Any]:
        return [variable.value for variable in self._variables]

    def start(self) -> Floats:
        return np.array([math.nan if value is None else value for value in self.values()], float)

    def restore(self, values: list[Any]) -> None:
        for variable, value in zip(self._variables, values):
            variable.set_value(value, skip_validation=True)

    def move_to(self, z: Floats) -> None:
        self.restore(z.tolist())

    def hold_terms_at(self, values: list[float] | None) -> None:
        for place, use in enumerate(self._uses):
            for node in use.nodes:
                node.stand_in = None if values is None else values[place]

    def objective(self) -> float:
        return value_of(self._objective)

    def violations(self) -> Floats:
        violations = [stated.inequality.violation() for stated in self._constraints]
        return np.array(violations + [ordered_set.violation() for ordered_set in self._sets])

    def constraint_names(self) -> list[str]:
        parts = [*(stated.constraint for stated in self._constraints), *self._sets]
        return [f"the constraint {part.name}" for part in parts]

    def record(self, hosted: Hosted) -> None:
        """In Pyomo a dual is the objective's rise with the constraint's limit, and `rc` the same
        for a variable's bound."""
        if hosted.term_cuts is None or self._lagrangian is None:
            return
        multipliers = self._lagrangian.multipliers(hosted.columns, hosted.term_cuts)
        if multipliers is None:
            warn(NO_DUALS)
            return
        suffixes = imported_suffixes(self._model)
        if "dual" in suffixes:
            for constraint, dual in zip(self._lagrangian.owners, multipliers.of_rows.tolist()):
                if constraint is not None:
                    suffixes["dual"][constraint] = self._sense * dual + 0.0
        if "rc" in suffixes:
            users_own = set(map(id, self._model.model().component_data_objects(pyo.Var)))
            for variable, cost in zip(self._variables, multipliers.of_columns.tolist()):
                if id(variable) in users_own and not variable.fixed:
                    suffixes["rc"][variable] = self._sense * cost + 0.0


def forget(model: Any) -> None:
    """Clear what an earlier solve has left. As under other solvers, variables keep their values."""
    if isinstance(model, BlockData) and model.is_constructed():
        for block in model.block_data_objects(active=True):
            for suffix in imported_suffixes(block).values():
                suffix.clear_all_values()
