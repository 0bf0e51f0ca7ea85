"""A Pyomo model's special ordered sets, written with binaries (Beale and Tomlin 1970)."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.suffix import active_export_suffix_generator

from rba_model import InputError, Program, UnsupportedError
from rba_model.base.arrays import Floats, Ints


class OrderedSet(NamedTuple):
    """At most `level` of the variables are not 0, and those are neighbours."""

    name: str
    variables: list[Any]
    level: int

    def _windows(self) -> Floats:
        """Variables × windows: 1 where a run of `level` neighbours holds the variable."""
        size = len(self.variables)
        offsets = np.arange(size)[:, None] - np.arange(max(size - self.level + 1, 1))
        return ((offsets >= 0) & (offsets < self.level)).astype(np.float64)

    def add_to(self, program: Program, columns: Ints, lower: Floats, upper: Floats) -> None:
        """One window is chosen, and outside it the variables' limits close on 0."""
        unlimited = np.flatnonzero(np.isinf(lower[columns]) | np.isinf(upper[columns]))
        if len(unlimited):
            raise UnsupportedError(
                f"{self.variables[unlimited[0]].name} is in the special ordered set {self.name}, "
                "which is written with binaries, so it needs a lower and an upper bound."
            )
        windows = self._windows()
        chosen = program.add_columns(windows.shape[1], 0, 1, True)
        program.add_rows((np.ones((1, len(chosen))), chosen), lower=1, upper=1)
        program.add_rows((1, columns), (-upper[columns, None] * windows, chosen), upper=0)
        program.add_rows((1, columns), (-lower[columns, None] * windows, chosen), lower=0)

    def violation(self) -> float:
        """At the variables' values, how much of them lies outside the best window."""
        sizes = np.abs([variable.value for variable in self.variables])
        return float((sizes @ (1 - self._windows())).min())


def ordered_sets(model: Any) -> list[OrderedSet]:
    sets = []
    for declared in model.component_data_objects(pyo.SOSConstraint, active=True):
        variables = _in_order(list(declared.get_items()))
        sets.append(OrderedSet(declared.name, variables, declared.level))
    sets += _from_suffixes(model)
    return [ordered_set for ordered_set in sets if ordered_set.variables]


def _from_suffixes(model: Any) -> list[OrderedSet]:
    """As Pyomo's NL writer reads them: `sosno` numbers a variable's set, which is of level 2 if the
    number is negative, and `ref` gives the variable's place in it."""
    places = {id(variable): place for variable, place in _suffix_entries(model, "ref")}
    members = defaultdict(list)
    for variable, number in _suffix_entries(model, "sosno"):
        if number < 0 and id(variable) not in places:
            raise InputError(f"{variable.name} has a 'sosno' but no 'ref' to give its place.")
        if number != 0:
            members[number].append((variable, places.get(id(variable), 0)))
    return [
        OrderedSet(f"sosno {number}", _in_order(placed), 1 if number > 0 else 2)
        for number, placed in members.items()
    ]


def _suffix_entries(model: Any, wanted: str) -> list[tuple[Any, float]]:
    entries = []
    for block in model.block_data_objects(active=True):
        for name, suffix in active_export_suffix_generator(block):
            if name != wanted:
                continue
            for key, value in suffix.items():
                variables = key.values() if key.is_indexed() else [key]
                entries += [(variable, value) for variable in variables]
    return entries


def _in_order(placed: list[tuple[Any, float]]) -> list[Any]:
    return [variable for variable, _ in sorted(placed, key=lambda pair: pyo.value(pair[1]))]
