"""From compiled models to the scenarios of one master problem."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from ...errors import UnsupportedError
from ..influence import building
from ..influence.form import Form
from .compiled import CompiledScenarios
from .part import Part, joined_curves
from .scenarios import Scenarios
from .with_curves import CurvedScenarios
from .with_functions import FunctionScenarios


def gather(parts: Sequence[Part], sources: int) -> Scenarios:
    for part in parts:
        elsewhere = part.gathered(parts, sources)  # on a cluster
        if elsewhere:
            return cast(Scenarios, elsewhere)
    compiled = [part.body for part in parts if isinstance(part.body, Form)]
    functions = tuple(part.function for part in parts if part.function)
    form = building.stacked(compiled) if compiled else building.without_scenarios(sources)
    diminishing = all(part.diminishing for part in parts)
    if any(part.curves for part in parts):
        if functions:
            raise UnsupportedError("An Oracle and a Response cannot be scenarios of one set.")
        curves = joined_curves(parts)
        return CurvedScenarios(form, curves, diminishing=diminishing)
    if functions:
        return FunctionScenarios(form, functions, diminishing=diminishing)
    return CompiledScenarios(form, diminishing=diminishing)
