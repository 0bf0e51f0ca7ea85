"""What a problem declares, checked and turned into arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Floats, apply, dot
from .checks import amounts, by_label, in_range, place_in, shown, whole
from .compiled.region import MOST_UNITS, ROUNDING, Region
from .constraints import Linear
from .errors import InfeasibleError, InputError, UnsupportedError, unknown
from .games.choice import Influence, models_of
from .games.game import Optimum
from .influence.model import read_plan
from .influence.network import Network
from .influence.oracle import Oracle
from .uncertainty.budgeted import Budgeted
from .uncertainty.hyperparametric import Hyperparametric
from .uncertainty.posterior import Posterior

OBJECTIVES = ("worst_case", "ratio")


@dataclass(frozen=True)
class Declaration:
    """A problem in the user's units. A cover has a `level` and an infinite `budget`."""

    influence: Influence
    budget: float
    level: float | None
    minimum: Floats
    capacity: Floats
    cost: Floats
    constraints: tuple[Linear, ...]
    names: tuple[str, ...]  # of the constraints
    rows: Floats
    integer: bool
    objective: str
    # The scenarios' own optima, for the ratio.
    optima: dict[Any, Optimum] = field(default_factory=dict, compare=False)

    @classmethod
    def check(
        cls,
        influence: Any,
        budget: float,
        level: float | None,
        capacity: Any,
        minimum: Any,
        cost: Any,
        constraints: Any,
        integer: Any,
        objective: str,
    ) -> Declaration:
        if not isinstance(influence, Influence):
            raise InputError(
                f"influence must be a model or an uncertainty set, not {type(influence).__name__}. "
                "For a matrix of chances, pass rba.Bipartite(p); for several models, "
                "rba.Finite(models)."
            )
        if objective not in OBJECTIVES:
            raise unknown("objective", objective, OBJECTIVES)
        if integer not in (True, False):
            raise InputError(f"integer must be True or False, not {integer!r}.")
        if objective == "ratio" and isinstance(influence, Budgeted | Hyperparametric):
            raise UnsupportedError(
                f"The ratio needs every member's own optimum, and this {type(influence).__name__} "
                "has too many. Use objective='worst_case', or a Finite set of members such as "
                "posterior.sample(n)."
            )
        if not integer:
            influence._check_continuous()
        sources = influence.sources
        place = place_in(sources)
        most = by_label(capacity, sources, "capacity", math.inf)
        in_range(np.where(most == math.inf, 0.0, most), "capacity", place)
        least, prices = (
            amounts(minimum, sources, "minimum", 0.0),
            amounts(cost, sources, "cost", 1.0),
        )
        most = np.minimum(most, influence._capacity())
        if integer:
            least, most = np.ceil(least * (1 - 1e-15)), np.floor(most * (1 + 1e-15))
        constraints = (
            tuple(constraints)
            if np.iterable(constraints)
            else (constraints,) * (constraints is not None)
        )
        if not all(isinstance(each, Linear) for each in constraints):
            raise InputError("constraints must be a list of rba.Linear.")
        names = tuple(each.name or f"constraint {i + 1}" for i, each in enumerate(constraints))
        rows = np.array(
            [each._row(sources, name) for each, name in zip(constraints, names)]
        ).reshape(-1, len(sources))
        return cls(
            influence,
            budget,
            level,
            least,
            most,
            prices,
            constraints,
            names,
            rows,
            bool(integer),
            objective,
        ).validated()

    def validated(self) -> Declaration:
        sources = self.sources
        above = np.flatnonzero(self.minimum > self.capacity)
        if above.size:
            s = above[0]
            raise InfeasibleError(
                f"Source {shown(sources[s])} has a minimum of {self.minimum[s]:g} units but a "
                f"capacity of {self.capacity[s]:g}. Lower the minimum or raise the capacity.",
                [f"minimum of {sources[s]}", f"capacity of {sources[s]}"],
            )
        region = self.region()
        if region.spend(self.minimum) > region.budget * (1 + ROUNDING):
            spends = self.cost * self.minimum
            order = np.argsort(-spends, kind="stable")
            culprits = order[
                : np.searchsorted(np.cumsum(spends[order]), self.budget, side="right") + 1
            ]
            listed = ", ".join(f"{shown(sources[s])} ({spends[s]:g})" for s in culprits[:10])
            raise InfeasibleError(
                f"The minimums cost {spends.sum():.10g}, above the budget of {self.budget:.10g}; "
                f"those of {listed}{', ...' * (len(culprits) > 10)} already exceed it. Raise the "
                "budget or lower them.",
                ["budget", *(f"minimum of {sources[s]}" for s in culprits)],
            )
        endless = np.flatnonzero((self.cost == 0) & np.isinf(self.capacity))
        if endless.size:
            raise InputError(
                f"Source {shown(sources[endless[0]])} costs nothing and has no capacity, so it "
                "could take endless units. Give it a cost or a capacity."
            )
        vast = np.flatnonzero(region.upper > MOST_UNITS)
        if vast.size and self.integer and self.level is None:
            raise InputError(
                f"The budget buys {region.upper[vast[0]]:.3g} units of source "
                f"{shown(sources[vast[0]])}, too many to count exactly. Use larger units, a "
                "capacity, or integer=False."
            )
        return self

    def changed(self, **changes: Any) -> Declaration:
        return replace(self, optima={}, **changes).validated()

    @property
    def sources(self) -> pd.Index:
        return self.influence.sources

    def region(self) -> Region:
        limits = np.array([(each.lower, each.upper) for each in self.constraints]).reshape(-1, 2)
        return Region.build(
            self.minimum,
            self.capacity,
            self.cost,
            self.budget,
            self.integer,
            (self.rows, limits[:, 0], limits[:, 1]),
        )

    def row_titles(self) -> list[tuple[str, str]]:
        return [
            (name, f"{name!r} ({each._limits()})")
            for name, each in zip(self.names, self.constraints)
        ]

    def features(self) -> set[str]:
        """What a backend must support to solve this."""
        models = models_of(self.influence)
        kinds = {"oracle": Oracle, "posterior": Posterior, "network": Network}
        present = {
            name: any(isinstance(model, kind) for model in models) for name, kind in kinds.items()
        }
        present |= {
            "integer" if self.integer else "continuous": True,
            "cover": self.level is not None,
            "constraints": bool(self.constraints),
            "adversary": isinstance(self.influence, Budgeted),
        }
        return {name for name, needed in present.items() if needed}

    def plan(self, allocation: Any) -> Floats:
        """A user's allocation as an array; it need not be feasible."""
        x = read_plan(allocation, self.sources)
        if not all(model._takes_fractions for model in models_of(self.influence)):
            whole(x, "The allocation", place_in(self.sources))
        return x

    def series(self, x: Floats) -> pd.Series:
        units = x.astype(np.int64) if self.integer and (x == np.rint(x)).all() else x.copy()
        return pd.Series(units, self.sources.rename("source"), name="units")

    def violations(self, x: Floats) -> list[str]:
        """The limits that x breaks, in words."""
        found = []
        if dot(self.cost, x) > self.budget * (1 + 1e-12):
            found.append(
                f"it costs {dot(self.cost, x):.10g}, above the budget of {self.budget:.10g}"
            )
        for s in np.flatnonzero((x < self.minimum) | (x > self.capacity))[:20]:
            least, most = self.minimum[s], self.capacity[s]
            limit = (
                f"below its minimum of {least:g}"
                if x[s] < least
                else f"above its capacity of {most:g}"
            )
            limit = f"not its fixed {least:g}" if least == most else limit
            found.append(f"{shown(self.sources[s])} has {x[s]:g} units, {limit}")
        if self.integer and (x != np.rint(x)).any():
            found.append("its units are not all whole")
        if self.constraints:
            activity, titles = apply(self.rows, x), self.row_titles()
            broken = self.region().broken_rows(x)
            found += [
                f"{titles[row][1]} is at {activity[row]:,.12g}" for row in np.flatnonzero(broken)
            ]
        return found
