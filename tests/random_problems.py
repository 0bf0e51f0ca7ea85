"""Random problems with every kind of rule, each written out again in plain NumPy."""

import itertools
import math
from functools import partial

import numpy as np
import pytest
from hypothesis import settings
from reference import CLOSE, plans, reach
from scipy.optimize import minimize

import rba_model as rba

SOURCES = 4
fewer = settings(max_examples=settings().max_examples // 2)


def roots(p, x):
    return np.sqrt(x @ p).sum()


class Case:
    """A random problem, with its rules written out again in plain NumPy."""

    def __init__(self, seed, integer=True, kinds=("finite", "cvar", "trials", "oracle", "outages")):
        self.rng = rng = np.random.default_rng(seed)
        self.integer, self.options = integer, {}
        self.influence, self.worth = self.model(rng.choice(kinds))

        def some(values):
            return values * (rng.random(SOURCES) < rng.choice([0, 0.5, 1]))

        money = rng.choice([1, 1e-6, 0.1, 1e9])
        self.cost = money * rng.choice([1, 2, 1.5, 0.7], SOURCES)
        self.fee = money * some(rng.choice([1, 2, 0.4], SOURCES))
        self.least = some(rng.choice([2, 3] if integer else [0.5, 1.7], SOURCES))
        self.minimum = 1.0 * (rng.random(SOURCES) < 0.08)
        self.rows = [
            [
                ("used", np.ones(SOURCES), -math.inf, rng.integers(1, 3)),
                ("used", rng.permutation([1, -1, 0, 0]), -math.inf, 0),
                ("used", rng.permutation([1, 1, 0, 0]), rng.integers(2), 1),
                ("spend", rng.permutation([1, 1, 0, 0]), -math.inf, 3.5 * money),
                ("units", rng.permutation([1, 1, 0, 0]), 1, math.inf),
            ][kind]
            for kind in rng.choice(5, rng.integers(3), replace=False)
        ]
        full = np.full(SOURCES, 3)
        average = self.worth(full) / self.spends(full).sum() or 1.0
        goal = rng.choice(
            ["budget", "level", "hurdle", "min_return", "both"], p=[0.25, 0.2, 0.2, 0.25, 0.1]
        )
        self.level = rng.uniform(0.2, 0.8) * self.worth(full) if goal == "level" else None
        self.hurdle = rng.uniform(0.3, 1.6) * average * (goal in ("hurdle", "both"))
        self.rate = rng.uniform(0.8, 2.5) * average * (goal in ("min_return", "both"))
        limited = goal == "budget" or (goal != "level" and rng.random() < 0.4)
        self.budget = money * rng.choice([3, 5.5, 9]) if limited else math.inf

    def model(self, kind):
        rng, weights = self.rng, self.rng.uniform(1, 3, 4)
        ps = rng.uniform(0, 0.7, (3, SOURCES, 4)) * (rng.random((3, SOURCES, 4)) < 0.75)
        if self.integer and rng.random() < 0.2:
            ps = np.ceil(ps - 0.3)
        models = [rba.Bipartite(p, weights=weights) for p in ps]
        if kind == "cvar":
            self.options["objective"] = rba.CVaR(2 / 3)
            return rba.Finite(models), lambda x: np.mean(
                sorted(reach(p, weights, x) for p in ps)[:2]
            )
        if kind == "trials":
            trials = rba.Trials(ps[0] > 0, ps[1][:, :3], weights=weights)
            return trials, trials.value
        if kind == "oracle":
            oracle = rba.Oracle(partial(roots, ps[0]), SOURCES)
            return oracle, oracle.value
        if kind == "outages":
            each = [ps[0] * (1 - 0.5 * one[:, None]) for one in np.eye(SOURCES)]
            return rba.Outages(models[0], 1, 0.5), lambda x: min(reach(p, weights, x) for p in each)
        ps = ps[: rng.integers(1, 4)]
        return rba.Finite(models[: len(ps)]), lambda x: min(reach(p, weights, x) for p in ps)

    def problem(self):
        limits = self.options | {
            "cost": self.cost,
            "fixed_cost": self.fee,
            "minimum_if_used": self.least,
            "minimum": self.minimum,
            "capacity": 3,
            "integer": self.integer,
            "constraints": [rba.Linear(row, *ends, on=on) for on, row, *ends in self.rows],
        }
        if self.level is not None:
            return rba.Cover(self.influence, self.level, **limits)
        budget = self.budget if math.isfinite(self.budget) else None
        return rba.Problem(
            self.influence, budget, hurdle=self.hurdle, min_return=self.rate, **limits
        )

    def spends(self, x, used=None):
        return self.cost * x + self.fee * (x > 0 if used is None else used)

    def slacks(self, x, used):
        spends, worth = self.spends(x, used), self.worth(x)
        found = [1 - spends.sum() / self.budget, worth - self.rate * spends.sum()]
        found.append(worth - (self.level or 0))
        for on, row, lower, upper in self.rows:
            total = row @ {"used": used, "spend": spends, "units": x}[on]
            size = self.cost.max() if on == "spend" else 1
            found += [min(total - lower, upper - total) / size]
        return np.array(found)

    def allows(self, x):
        within = (x >= self.minimum).all() and (x <= 3).all() and (x >= self.least * (x > 0)).all()
        return within and self.slacks(x, x > 0).min() >= -1e-8

    def score(self, x, used=None):
        """More is better."""
        cost = self.spends(x, used).sum()
        return -cost if self.level is not None else self.worth(x) - self.hurdle * cost

    def candidates(self):
        if self.integer:
            yield from plans([3] * SOURCES)
            return
        size = self.cost.max() if self.level is not None else 1
        for used in map(np.array, itertools.product([0, 1], repeat=SOURCES)):
            low = np.maximum(np.maximum(self.least, 1e-9) * used, self.minimum)
            if used.any() and (low <= 3 * used).all():
                yield minimize(
                    lambda x, used=used: -self.score(x, used) / size,
                    (low + 3 * used) / 2,
                    bounds=list(zip(low, 3 * used)),
                    constraints={"type": "ineq", "fun": lambda x, u=used: self.slacks(x, u)},
                    options={"maxiter": 25},
                ).x
        yield np.zeros(SOURCES)

    def best(self):
        return max((self.score(x) for x in self.candidates() if self.allows(x)), default=None)

    def check(self, backend, gap):
        best = self.best()
        try:
            problem = self.problem()
            result = problem.solve(backend)
        except rba.InfeasibleError:
            assert best is None
            return None
        x = result.allocation.to_numpy(float)
        assert self.allows(x) and result.cost == pytest.approx(self.spends(x).sum())
        sense, size = (-1, self.cost.max()) if self.level is not None else (1, 1)
        figure = sense * (result.cost if sense < 0 else result.value)
        assert figure == pytest.approx(self.score(x), rel=1e-6, abs=CLOSE) or figure < self.score(x)
        if best is not None:
            noise = (CLOSE if self.integer else 1e-6) * max(abs(best), size)
            assert sense * result.bound >= best - noise, (result, best)
            assert figure >= best - gap * abs(best) - noise, (result, best)
        return result
