"""One model, compiled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ..curves.by_target import Curves
from ..influence import building, valuing
from ..influence import form as forms
from ..influence.form import SOURCE, Form
from ..influence.function import Function
from ..limits.feasible_set import FeasibleSet


class Part(NamedTuple):
    """Its `curves`, if it has any, are running maxima, which only bounds may use."""

    body: Form | Function
    diminishing: bool = True
    curves: Curves | None = None

    @property
    def form(self) -> Form:
        assert isinstance(self.body, Form)
        return self.body

    @property
    def function(self) -> Function | None:
        return self.body if isinstance(self.body, Function) else None

    def placed(
        self, positions: Ints | None, sources: int, factor: float, offset: float = 0.0
    ) -> Part:
        """factor · the model + offset, with its source i at `positions[i]` among `sources`."""
        if isinstance(self.body, Function):
            return self._replace(body=self.body.placed(positions, factor, offset))
        form = (
            self.body if positions is None else building.relabelled(self.body, positions, sources)
        )
        form = building.scaled(form, factor)
        return self._replace(body=form._replace(base=form.base + offset))

    def gathered(self, parts: Sequence[Part], sources: int) -> Any:
        """The scenarios of all the parts, if this one cannot be stacked with others."""
        return None

    @property
    def _true_curves(self) -> Curves | None:
        """With their dips."""
        return self.curves.with_dips if self.curves else None

    def value(self, x: Floats) -> float:
        if isinstance(self.body, Function):
            return self.body(x)
        return float(values(self.body, self._true_curves, x)[0])

    def influences(self, x: Floats) -> Floats:
        """Per target."""
        return influences(self.form, self._true_curves, x)

    @property
    def falls(self) -> bool:
        """Whether more units can lower the value."""
        return bool(self.curves and self.curves.with_dips is not self.curves)

    def overstatement(self, x: Floats) -> float:
        """What the curves' running maxima add to plan x's value."""
        return float((influences(self.form, self.curves, x) - self.influences(x)).sum())

    def before_dips(self, x: Floats) -> Floats:
        """Plan x, with the strongest source of each target that is in a dip cut back."""
        assert self.curves
        group, target, at = forms.edge_places(self.form)
        hazard = self.form.data[at]
        z = valuing.exposures(self.form, x)
        source = self.form.groups[group, SOURCE]
        strongest = np.zeros(len(z))
        np.maximum.at(strongest, target, hazard * x[source])
        leads = (hazard * x[source] == strongest[target]) & (strongest[target] > 0)
        excess = (z - self.curves.before_dips(z))[target[leads]]
        less = np.zeros(len(x))
        np.maximum.at(less, source[leads], excess / hazard[leads])
        return np.maximum(x - less, 0.0)

    def audit(self, feasible: FeasibleSet) -> None:
        """Try a user's function or curves, to find a fault before it makes a bound false."""
        if self.function:
            self.function.audit(feasible.lower, feasible.upper)
        elif self.curves and self.curves.user_curves:
            self.curves.audit(valuing.exposures(self.form, np.minimum(feasible.upper, 1e200)))


def joined_curves(parts: Sequence[Part]) -> Curves:
    """Those of all the parts' targets, in order, with the usual curve where a part has none."""
    return Curves.joined([part.curves or len(part.form.weight) for part in parts])


def values(form: Form, curves: Curves | None, x: Floats) -> Floats:
    """Per scenario."""
    if curves:
        return valuing.totals(form, influences(form, curves, x))
    return valuing.values(building.sure_under(form, x), x)


def influences(form: Form, curves: Curves | None, x: Floats) -> Floats:
    if curves:
        return form.weight * curves.heights(valuing.exposures(form, x))
    return valuing.reached(form, valuing.exposures(building.sure_under(form, x), x))
