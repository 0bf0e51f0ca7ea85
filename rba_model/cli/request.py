"""From all the flags to a problem and the options of its solve."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import amount, as_text
from ..errors import InputError
from ..io.numbers import unit_in
from ..language.notation import CHANGE, SHARES, flag_of, is_number, is_signed
from ..language.parts import Parts
from ..language.plans import read_plan
from ..language.rule_texts import needed
from ..mix.reading import kind_of_fit
from ..problems.problem import Cover, Problem
from ..reports.figures import number
from ..rules.floor import Floor
from ..rules.objectives import CVaR, objective_of
from ..sets.base import Influence, profile_of
from ..sets.finite import all_targets
from . import influence
from .limits import Limits
from .mixes import OWN_FLAGS, fitted, given_flags
from .parser import FRACTIONS, NUMBERS
from .rules import Rules

_MONEY_FLAGS = (
    "limit",
    "limit_units",
    "capacity",
    "minimum",
    "fix",
    "fixed_cost",
    "minimum_if_used",
)
AXES = ("budget", "gamma", "outages", "level", "min_return", "hurdle")
SIZES = ("gamma", "outages")  # the axes that change the set, and not the goal


def _total_weight(model: Influence) -> float:
    """All targets' weight. A target that a scenario does not list still counts there."""
    weights = [each._target_weights() for each in profile_of(model).models]
    everyone = pd.concat(weights).groupby(level=0, sort=False).max()
    return float(min(own.sum() + everyone.drop(own.index).sum() for own in weights))


class Request:
    """`understood` states the limits of the problems built so far."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        self._check_goal()
        is_fit = not arguments.cluster and kind_of_fit(arguments.file)
        edges = pd.DataFrame() if is_fit else influence.read_edges(arguments)
        limits = Limits(arguments, edges, bool(is_fit))
        self.notation, self.understood = limits.notation, limits.understood
        for name in (*NUMBERS, *FRACTIONS):
            if (text := getattr(arguments, name, None)) is not None:
                flag, units = flag_of(name), ["%"] * (name in FRACTIONS)
                setattr(arguments, name, self.notation.number(text, flag, *units))
        # A fitted model's weights are only coefficients, so its shares are of the baseline's value.
        self._of_baseline = SHARES if is_fit else (CHANGE,)
        usual, objective = None, "worst_case"
        if is_fit:
            self._influence, usual, objective = fitted(
                arguments, limits, influence.MODEL_FLAGS.split()
            )
            limits.read_sources(self._influence.sources)
            arguments.continuous = True
        elif flags := given_flags(arguments, OWN_FLAGS):
            raise InputError(f"{flags} is for a fitted marketing-mix model, and FILE is a table.")
        else:
            self._influence = limits.over_time(influence.build(arguments, edges, limits))
        arguments.objective = arguments.objective or objective
        self.sources = sources = self._influence.sources
        typed = [
            arguments.budget,
            *(t for name in _MONEY_FLAGS for t in vars(arguments)[name] or ()),
        ]
        self._tariff = tariff = limits.tariff(sources, "money" in map(unit_in, typed))
        reading = (limits.reading, self.notation, sources, tariff)
        self.baseline, self.allocation, self.earlier = (
            None if text is None else read_plan(text, *reading, float(limits.repeats))
            for text in (
                arguments.baseline,
                *(getattr(arguments, name, None) for name in ("allocation", "compare_with")),
            )
        )
        self.baseline = usual if self.baseline is None else self.baseline
        self.spends = tariff.spends
        if limits.repeats:
            arguments.continuous = True
            self.baseline = np.ones(len(sources)) if self.baseline is None else self.baseline
        self._limits: dict[str, Any] = {"cost": tariff.cost, "fixed_cost": tariff.fee} | {
            name: limits.units(name, sources, tariff, self.baseline)
            for name in ("capacity", "minimum", "minimum_if_used")
        }
        x = self.baseline
        present = {} if x is None else {"units": x, "spend": tariff.spends(x)}
        self._rules = Rules(arguments, limits, sources, present)

    def _check_goal(self) -> None:
        arguments = self._arguments
        if arguments.min_return and arguments.max_cost_per:
            raise InputError("--max-cost-per is --min-return turned round; give only one.")
        goals = ("budget", "min_return", "max_cost_per", "hurdle", "period_budget")
        maximised = any(getattr(arguments, name) for name in goals)
        maximised &= not (arguments.level and arguments.period_budget and not arguments.budget)
        if maximised == bool(arguments.level) and (maximised or arguments.command != "evaluate"):
            raise InputError(
                "Give either --budget (with or in place of --min-return and --hurdle), or --level "
                "for the cheapest plan that is sure of that much."
            )

    def points(self, name: str, several: bool = False) -> list[float]:
        """The values of a flag among `AXES`; none if it was not given."""
        if name == "min_return" and self._arguments.max_cost_per:
            name = "max_cost_per"
        if (text := getattr(self._arguments, name)) is None:
            return []
        listed = self.notation.listed(text, flag_of(name)) if several else [text]
        if name in ("budget", "level"):
            return [self._amount(name, each) for each in listed]
        if name in SIZES:
            return [self.notation.number(each, flag_of(name)) for each in listed]
        return [self._rate(name, each) for each in listed]

    def _rate(self, name: str, text: str) -> float:
        """In value for each of cost."""
        if name == "max_cost_per":
            most = amount(
                self.notation.number(text, "--max-cost-per", "money"),
                "--max-cost-per",
                positive=True,
            )
            self.understood.append(f"cost: at most {number(most)} for each of value")
            return 1 / most
        if unit_in(text) == "money":
            raise InputError(
                f"{flag_of(name)} is value for each of cost, so it cannot be an amount of money. "
                f"To pay at most {text.strip()} for each conversion, say --max-cost-per."
            )
        rate, unit = self.notation.quantity(text, flag_of(name), ("%",))
        if unit:
            self.understood.append(f"{name}: {number(rate)} of value for each of cost")
        return rate

    def _amount(self, name: str, text: str) -> float:
        figure, unit = self.notation.quantity(text, flag_of(name))
        if unit not in SHARES:
            if is_signed(text) and self.baseline is not None:
                raise InputError(
                    f"{flag_of(name)} {text} could be an amount or a change. Give the whole amount "
                    "with no sign, or the change in per cent."
                )
            return figure
        if name == "budget":
            whole = "the baseline's cost"
            figure *= self._tariff.spends(needed(self.baseline, "A budget", "cost")).sum()
        elif unit in self._of_baseline:
            whole, present = "the baseline's value", needed(self.baseline, "A change", "value")
            figure *= (
                Problem(self._influence, 0, objective=self._objective()).evaluate(present).value
            )
        else:
            whole, figure = "all targets' weight", figure * _total_weight(self._influence)
        word = "on" if unit == CHANGE else "of"
        self.understood.append(f"{name}: {number(figure)}, {text} {word} {whole}")
        return figure

    def _objective(self) -> Any:
        text = re.sub(r"^lift$", "worst_case", self._arguments.objective).removeprefix("lift-")
        name, _, share = text.partition("=")
        if name.lower() != "cvar":
            return text
        return CVaR(self.notation.number(share, "--objective cvar=SHARE", "%"))

    def problem(self, **goal: float) -> Problem | Cover:
        """`goal` stands in for the flags of the same names."""
        arguments, limits = self._arguments, self._limits | {"objective": self._objective()}
        for name in set(AXES) - {*SIZES, *goal}:
            goal |= dict(zip([name], self.points(name)))
        if not goal and self.allocation is not None:
            least = np.maximum(limits["minimum"], limits["minimum_if_used"]) * (
                limits["minimum"] > 0
            )
            goal["budget"] = max(self._tariff.spends(x).sum() for x in (self.allocation, least))
        if not goal:
            goal["budget"] = self._rules.all_periods()
            self.understood.append(
                f"budget: {number(goal['budget'])}, the sum over the periods. It stays fixed "
                "when a "
                "period's worth is worked out; for the worth of new money, give a larger --budget"
            )
        constraints, words = self._rules.constraints(goal.get("budget"))
        for rule in arguments.floor or ():
            floor, said = self._floor(rule)
            constraints, words = [*constraints, floor], [*words, said]
        if arguments.objective.startswith("lift"):
            if self.baseline is None or "level" in goal:
                raise InputError("The lift needs a --budget, and a --baseline to gain over.")
            limits["relative_to"] = self.baseline
        self.understood += [each for each in words if each not in self.understood]
        kind: Any = Cover if "level" in goal else Problem
        problem: Problem | Cover = kind(
            self._influence,
            constraints=constraints,
            integer=not arguments.continuous,
            **limits | goal,
        )
        return problem

    def _floor(self, rule: str) -> tuple[Floor, str]:
        if not (parts := re.fullmatch(r"(.+?)(?:>=|≥)([^<>=]+)", rule)):
            raise InputError(f"Cannot read the floor {rule!r}. Write it as 'north+east>=5000'.")
        names, everyone = (
            parts[1].strip(),
            all_targets([each._own_weights() for each in profile_of(self._influence).models]),
        )
        known, pieces = set(map(as_text, everyone)), Parts(everyone)
        listed = [names] if names in known or names in pieces else map(str.strip, names.split("+"))
        own = self._influence.only(
            [t for name in listed for t in (pieces.members(name) if name in pieces else [name])]
        )
        objective = "worst_case" if self._objective() in ("ratio", "regret") else self._objective()
        level, unit = self.notation.quantity(parts[2], f"The floor {rule!r}")
        if unit in self._of_baseline:
            level *= (
                Problem(own, 0, objective=objective)
                .evaluate(needed(self.baseline, "A change", "value"))
                .value
            )
        elif unit == "%":
            level *= _total_weight(own)
        said = f"{rule}: at least {number(level)} from {names}, {objective_of(objective).where}"
        return Floor(own, level, objective, names), said

    def start(self, problem: Problem | Cover) -> Floats | None:
        """The baseline, if it keeps to the limits."""
        usable = self.baseline is not None and not problem._declared.violations(self.baseline)
        return self.baseline if usable else None

    def _setting(self, text: str) -> Any:
        try:
            return json.loads(text.lower() if text.lower() in ("true", "false") else text)
        except ValueError:
            return self.notation.number(text, "An option", "%") if is_number(text) else text

    def options(self) -> dict[str, Any]:
        given = vars(self._arguments)
        names = ["adversary", "delta", "epsilon", "random_state", "gap", "time_limit"]
        names += ["confidence"] * given["network"]
        options = {name: given[name] for name in names if given.get(name) is not None}
        options |= {"progress": False} if given.get("verbose") else {}
        for pair in given["option"] or ():
            if "=" not in pair:
                raise InputError(f"--option needs NAME=VALUE, not {pair!r}.")
            name, value = pair.split("=", 1)
            options[name.replace("-", "_")] = self._setting(value)
        if given.get("overspend") is not None:
            options["overspend"] = self._setting(given["overspend"])
        return options
