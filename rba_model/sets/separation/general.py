"""Separation for any set, through its `worst_case` alone, watched for contradictions."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...base.checks import amount, shown
from ...base.tolerances import CONTRADICTION
from ...base.work import SECOND, count_work
from ...errors import InputError, UnsupportedError
from ...models.model import Model, check_solvable
from .context import Context, Valuation
from .listed import Separation
from .member import Member

# Each answer is compared with this many earlier ones, and the last with every scenario too.
_REMEMBERED = 24
_TANGENT_STEPS = 300
_ROUGH = 0.01  # the tolerance of a first member, for which any will do
# What the worst case of a user's set is taken to cost.
_UNKNOWN_WORK = 0.01 * SECOND


class GeneralSeparation(Separation):
    """The nominal model need not be a member, so only worst cases ever become scenarios."""

    complete = False
    _is_ours = False  # whether its answers come by a way of ours, and need no checks

    def __init__(self, context: Context, uncertainty: Any, nominal: Model) -> None:
        self._features = {model._feature for _, model in nominal._terms()}
        if "s_shapes" in self._features:
            self._features.add("curves")
        super().__init__(context, {}, "network" in self._features)
        self._set = uncertainty
        self._name = type(uncertainty).__name__
        self._seen: deque[Member] = deque(maxlen=_REMEMBERED)
        self._claims: list[tuple[float, Floats]] = []  # the highest bounds, and their plans
        fractions = uncertainty.accepts_fractions or not context.feasible_set.integer
        if fractions and nominal._takes_fractions and not {"network", "s_shapes"} & self._features:
            self.tangent_steps = _TANGENT_STEPS

    @property
    def members(self) -> list[Member]:
        if self._members is None:
            if not self._seen:
                feasible = self.context.feasible_set
                self.separate(feasible.tidied(feasible.upper), tolerance=_ROUGH)
            self._members = [self._seen[-1]]
            self.known.add(self._seen[-1].model)
        return self._members

    def _answer(self, x: Floats, roughly: bool, enough: float) -> Any:
        """A set of ours may have a quicker way, which knows how much work it takes, and may stop
        once it has proved `enough`."""
        is_whole = self.context.feasible_set.integer and (x == np.rint(x)).all()
        units = x.astype(np.int64) if is_whole else x.copy()
        answer = self._set.worst_case(pd.Series(units, self.context.sources, name="units"))
        count_work(_UNKNOWN_WORK)
        return answer

    def _asked(
        self, x: Floats, roughly: bool = False, enough: float = math.inf
    ) -> tuple[Member, float | None]:
        """The set's worst member for x, and its floor under every member, if it gives one."""
        return self._read(self._answer(x, roughly, enough))

    def _read(self, answer: Any) -> tuple[Member, float | None]:
        member = self._member_of(answer)
        if answer.bound is None:
            return member, None
        return member, amount(answer.bound, f"The bound of a worst case of {self._name}")

    def _member_of(self, answer: Any) -> Member:
        """Checked for all that solving has assumed from the nominal model."""
        context = self.context
        model = getattr(answer, "model", None)
        if not isinstance(model, Model):
            hint = "" if model is None else " Make its model one, such as rba.Bipartite(p)."
            raise InputError(
                f"{self._name}.worst_case must return rba.WorstCase(model, bound), not "
                f"{answer!r}.{hint}"
            )
        check_solvable(model)
        unknown_sources = model.sources.difference(context.sources, sort=False)
        if len(unknown_sources):
            raise InputError(
                f"A worst case of {self._name} has the source {shown(unknown_sources[0])}, which "
                "its nominal model lacks. Label them alike."
            )
        member = self.member(answer.name, model)
        describes_too_few = (
            member.on_its_sources(context.feasible_set.capacity) > model._capacity()
        ).any()
        if model._feature == "s_shapes" and "s_shapes" not in self._features:
            raise UnsupportedError(
                f"A worst case of {self._name} has a curve that is not concave, but its nominal "
                "model has none, so solving would count on concavity. Give the nominal model an "
                "S-shaped curve too."
            )
        if describes_too_few or model._feature not in {None, *self._features}:
            raise UnsupportedError(
                f"A worst case of {self._name} is a {type(model).__name__} that is of another kind "
                "than its nominal model, or describes fewer units. Make them alike."
            )
        if not context.feasible_set.integer:
            model._check_continuous()
        return member

    def _check(self, bound: float, x: Floats, member: Member, which: str) -> None:
        value = math.inf if member.cascade or not member.part else member.part.value(x)
        # A model's own sums may round differently, by a little of its total weight.
        noise = 1e-15 * member.ceiling if math.isfinite(member.ceiling) else 0.0
        if bound > value * (1 + CONTRADICTION) + noise:
            plan = {label: units for label, units in zip(self.context.sources, x.tolist()) if units}
            raise InputError(
                f"{self._name} contradicts itself: its bound for the plan {plan} is {bound:.10g}, "
                f"but {which} gives that plan {value:.10g}. A bound must hold for every member."
            )

    def _valued(self, x: Floats, bound: float | None, members: list[Member]) -> Valuation:
        worst = replace(self._worst_of(members, (x,)), details={})
        if bound is None:
            return replace(worst, guarantee="estimated")
        return replace(worst, value=min(bound, worst.value))

    def separate(self, *plans: Floats, tolerance: float = 0.0) -> Valuation:
        if len(plans) > 1:  # a set answers one plan at a time
            members = [self._asked(x)[0] for x in plans] + self.members
            return replace(self._worst_of(members, plans), guarantee="estimated", details={})
        (x,) = plans
        return self._watched(x, *self._asked(x, roughly=bool(tolerance)))

    def separate_against(self, x: Floats, level: float) -> Valuation:
        return self._watched(x, *self._asked(x, enough=level))

    def _watched(self, x: Floats, member: Member, bound: float | None) -> Valuation:
        """The set's answer, once it has been compared with earlier ones."""
        for claimed, plan in self._claims:
            self._check(claimed, plan, member, "another of its worst cases")
        if bound is not None and not self._is_ours:
            self._check(bound, x, member, "its model")
            for other in self._seen:
                self._check(bound, x, other, "another of its worst cases")
            self._claims = sorted([*self._claims, (bound, x.copy())], key=lambda claim: claim[0])
            del self._claims[:-_REMEMBERED]
        # With no bound, the value is only the least over the members that have been met.
        others = list(self._seen) if bound is None and not self.sampled else []
        self._seen.append(member)
        return self._valued(x, bound, [member, *others])

    def add(self, worst: Valuation) -> bool:
        name = len(self.members) if worst.scenario is None else worst.scenario
        return super().add(replace(worst, scenario=name) if self.sampled else worst)

    def conclude(self, x: Floats, valuation: Valuation) -> Valuation:
        known = [*self._seen, *(self._members or [])]
        if valuation.guarantee == "proven":
            for member in known:
                self._check(valuation.value, x, member, "another of its worst cases")
        elif not self.sampled:
            return min(valuation, self._valued(x, None, known), key=lambda answer: answer.value)
        return valuation
