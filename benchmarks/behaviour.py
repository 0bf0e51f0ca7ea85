"""Check that a change to the code changes no answer.

python benchmarks/behaviour.py record FILE [GROUP ...]     before the change
python benchmarks/behaviour.py compare FILE [GROUP ...]    after it

Seeded problems of every kind are solved without a clock. Their plans, values and bounds must agree
to rounding, and what is said about them word for word.
"""

import argparse
import contextlib
import functools
import json
import re
import sys
import warnings
from pathlib import Path

import numpy as np

import rba_model as rba
from rba_model.conformance.cases import CASES

ROOT = Path(__file__).parents[1]
sys.path += [str(ROOT / "tests"), str(ROOT / "tests" / "search")]
ROUNDING = 1e-9
BACKENDS = "milp exact branch conic greedy all_greedy saturate drpc enumeration hiro lu_greedy"
BACKENDS += " ascent relaxation local_search degree degree_prob random random_greedy"


def figures(result):
    return [result.value, result.bound, result.cost, *result.allocation.tolist()]


def without_times(text):
    return re.sub(r"in [\d.]+ s", "", str(text))


def solved(problem, *backend, **options):
    return figures(problem.solve(*backend, **options))


def described(problem, **options):
    result = problem.solve(**options)
    return [*figures(result), without_times(result), without_times(result.explain())]


def small():
    """Every conformance case, with its explanation, and with every third other backend."""
    for place, (name, case) in enumerate(CASES.items()):
        yield name, functools.partial(described, case().problem)
        for backend in BACKENDS.split()[place % 3 :: 3]:
            yield f"{name}, {backend}", functools.partial(solved, case().problem, backend)


def rules():
    from random_problems import Case

    def solve(seed):
        whole = seed % 3 > 0
        case = Case(seed) if whole else Case(seed, False, ("finite", "cvar", "outages"))
        return solved(case.problem(), work_limit=0.15)

    for seed in range(60):
        yield f"seed {seed}", functools.partial(solve, seed)


def steps():
    from test_steps import WITNESSES

    for build in dict.fromkeys(witness[1] for witness in WITNESSES):
        problem = build(np.random.default_rng(0))
        yield build.__name__, functools.partial(solved, problem, work_limit=0.3)


def random_model(rng, sources=6, targets=14):
    p = rng.uniform(0.1, 0.6, (sources, targets)) * (rng.random((sources, targets)) < 0.5)
    return rba.Bipartite(p, weights=rng.uniform(1, 9, targets))


def doubts(rng):
    model = random_model(rng)
    wide = random_model(rng, 6, 40)
    p = model.edges["p"].to_numpy()
    seen = rba.Posterior.from_counts(model.edges.assign(successes=np.rint(20 * p), trials=20))
    trials = rba.Trials(model.matrix > 0, rng.uniform(0.1, 0.5, (6, 3)))
    return {
        "box": rba.Box(model, p / 2, p),
        "ellipsoid": rba.Ellipsoid(model, 0.1, 6),
        "dnorm": rba.DNorm(model, 0, 4),
        "separable": rba.Separable(model, 0, lambda q: np.abs(p - q) ** 0.7, 1),
        "wide separable": rba.Separable(wide, 0, lambda q: (0.6 - q) ** 2, 16),
        "outages": rba.Outages(model, 2, 0.2),
        "demand": rba.Demand(model, 0.5, 3),
        "correlated": rba.Correlated(model, 0.02 * (np.eye(6) + 1), 2),
        "hyperparametric": rba.Hyperparametric(model, rng.normal(size=(len(p), 2))),
        "union": rba.Finite([rba.DNorm(model, 0, 2), rba.Outages(model, 1)]),
        "posterior": seen,
        "credible": seen.credible(0.8),
        "competitor": rba.Competitor(trials, 1, np.full((6, 3), 0.3), np.full((6, 3), 0.05)),
        "facilities": rba.FacilityLocation(model.matrix),
        "network": rba.Network(0.4 * (rng.random((6, 6)) < 0.4) * (1 - np.eye(6))),
        "over time": model.over_time(3, carry=0.4),
    }


def sets():
    def solve(doubt, whole):
        return described(rba.Problem(doubt, 4, integer=whole), gap=0.01, work_limit=0.15)

    def evaluate(doubt, adversary):
        found = rba.Problem(doubt, 9).evaluate(1, adversary=adversary)
        return [found.value, found.attained]

    for name, doubt in doubts(np.random.default_rng(0)).items():
        for whole in (True, False):
            yield f"{name}, whole={whole}", functools.partial(solve, doubt, whole)
        if name in ("ellipsoid", "dnorm"):
            for adversary in ("sfm", "frank_wolfe"):
                yield f"{name}, {adversary}", functools.partial(evaluate, doubt, adversary)


def hosts():
    import cvxpy as cp
    import pyomo.environ as pyo
    import rba_formulations as rf

    def in_cvxpy(doubt, whole):
        x = cp.Variable(len(doubt.sources), integer=whole)
        profit = rf.influence(doubt, x) - 0.3 * (cp.sum(x) if whole else cp.sum_squares(x))
        solution = rf.solve(cp.Problem(cp.Maximize(profit), [x >= 0, cp.sum(x) <= 4]), gap=0.01)
        return [solution.objective, solution.bound, *x.value.tolist()]

    def in_pyomo(doubt, whole):
        host = pyo.ConcreteModel()
        kind = pyo.NonNegativeIntegers if whole else pyo.NonNegativeReals
        host.x = pyo.Var(list(doubt.sources), within=kind, bounds=(0, 3))
        host.reach = rf.influence(doubt, host.x)
        host.enough = pyo.Constraint(expr=host.reach.value >= 15)
        host.cost = pyo.Objective(expr=sum((1 + s / 7) * host.x[s] for s in host.x))
        solution = rf.solve(host, gap=0.01)
        return [solution.objective, solution.bound, without_times(solution)]

    def with_rules(doubt, whole):
        floor = rba.Floor(doubt.only(range(4)), 3)
        problem = rba.Problem(
            doubt, 6, integer=whole, constraints=[floor], cost_deviation=0.3, cost_gamma=1
        )
        return solved(problem, gap=0.01, work_limit=0.3)

    rng = np.random.default_rng(1)
    chosen = {name: doubts(rng)[name] for name in ("box", "dnorm", "demand")}
    chosen["curves"] = rba.Response(random_model(rng, 4, 5).matrix, rba.curves.Hill(1, 2))
    for name, doubt in chosen.items():
        for solve in (in_cvxpy, in_pyomo, with_rules):
            for whole in (True, False):
                label = f"{name}, {solve.__name__}, whole={whole}"
                yield label, functools.partial(solve, doubt, whole)


def questions():
    rng = np.random.default_rng(2)
    problem = rba.Problem(rba.Finite(random_model(rng) for _ in range(4)), 5, capacity=2)

    def of_a_mix():
        mix = rba.read_mix(ROOT / "examples" / "fitted.nc")
        usual = mix.baseline(4)
        result = rba.Problem(mix.over(4), usual.sum(), integer=False, objective="expected").solve()
        return [*figures(result), str(result.explain(usual))]

    yield "frontier", lambda: problem.frontier(budget=[1, 3, 5])["value"].tolist()
    yield "verify", lambda: [without_times(problem.verify(problem.solve("greedy")))]
    yield "alternatives", lambda: [each.value for each in problem.alternatives(3, within=0.2)]
    yield "a baseline", lambda: [without_times(problem.solve().explain([1, 1, 1, 1, 1, 0]))]
    for objective in ("regret", "ratio", "expected", rba.CVaR(0.5)):
        yield str(objective), functools.partial(described, problem.replace(objective=objective))
    yield "a mix", of_a_mix


GROUPS = {group.__name__: group for group in (small, rules, steps, sets, hosts, questions)}


def answers(groups):
    for group in groups:
        for name, solve in GROUPS[group]():
            try:
                answer = solve()
            except rba.Error as refusal:
                answer = [f"{type(refusal).__name__}: {refusal}"]
            yield f"{group}: {name}", answer


def agree(before, now):
    if isinstance(before, str) or isinstance(now, str):
        return before == now
    return bool(np.isclose(before, now, rtol=ROUNDING, atol=0, equal_nan=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; all by default")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    recorded = {}
    with contextlib.suppress(FileNotFoundError):
        recorded = json.loads(arguments.file.read_text())
    now = dict(answers(arguments.groups or GROUPS))
    if arguments.action == "record":
        arguments.file.write_text(json.dumps(recorded | now))
        print(f"Recorded {len(now)} answers.")
        return 0
    changed = [
        name
        for name, answer in now.items()
        if len(answer) != len(recorded[name]) or not all(map(agree, recorded[name], answer))
    ]
    for name in changed:
        print(f"{name}\n  before: {recorded[name]}\n  now:    {now[name]}")
    print(f"{len(changed)} of {len(now)} answers changed.")
    return int(bool(changed))


if __name__ == "__main__":
    sys.exit(main())
