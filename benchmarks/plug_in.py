"""A robust term in a Pyomo model that states only the budget, against our own solve and PyROS."""

import logging
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import rba_formulations as rf
from harness import chosen_cases, report, timed
from instances import bidding_graph, observed, thesis_family, three_sigma_dnorm, with_chances

import rba_model as rba


def hosted(uncertainty, budget, whole=False, gap=1e-3, capacity=None):
    model, sources = pyo.ConcreteModel(), rba.Problem(uncertainty, 0).sources.tolist()
    domain = pyo.NonNegativeIntegers if whole else pyo.NonNegativeReals
    model.x = pyo.Var(sources, within=domain, bounds=(0, capacity))
    model.reach = rf.influence(uncertainty, model.x)
    model.budget = pyo.Constraint(expr=pyo.quicksum(model.x.values()) <= budget)
    model.goal = pyo.Objective(expr=model.reach.value, sense=pyo.maximize)
    return rf.solve(model, gap=gap)


def beside(name, uncertainty, budget, backend="auto", gap=1e-3, capacity=None):
    whole = backend == "milp"
    problem = rba.Problem(uncertainty, budget, integer=whole, capacity=capacity)
    own, alone = timed(lambda: problem.solve(backend, gap=gap), 3)
    seconds, found = timed(lambda: hosted(uncertainty, budget, whole, gap, capacity), 3)
    figures = f"{found.objective:.6g}, gap {found.gap:.2%}, {seconds:.2f} s"
    report(name, figures, f"`{backend}` {alone.value:.6g}, {own:.2f} s", f"{seconds / own:.1f}")


def continuous():
    seen = observed(with_chances(bidding_graph()))
    for budget in (20, 1000):
        beside(f"ellipsoid, budget {budget}", seen.ellipsoid(10_000), budget)
        beside(f"D-norm, budget {budget}", three_sigma_dnorm(seen, 5000), budget)


def whole():
    model = rba.Bipartite(with_chances(bidding_graph(0, 50, 1000, 5000)))
    beside("50 × 1,000, one model", model, 20, "milp", 1e-6)
    beside("50 × 1,000, 3 scenarios", thesis_family(0, 3), 10, "milp", 1e-6, 1)
    beside("50 × 1,000, 20 scenarios", thesis_family(0, 20), 10, "milp", 1e-6, 1)


def _by_pyros(p, budget, gamma):
    from pyomo.contrib.pyros import CardinalitySet, ObjectiveType

    model, (sources, targets) = pyo.ConcreteModel(), p.shape
    model.x = pyo.Var(range(sources), bounds=(0, budget), initialize=budget / sources)
    model.miss = pyo.Param(range(p.size), initialize=dict(enumerate(1 - p.ravel())), mutable=True)
    model.budget = pyo.Constraint(expr=sum(model.x.values()) <= budget)
    logs = [
        sum(model.x[s] * pyo.log(model.miss[s * targets + t]) for s in range(sources))
        for t in range(targets)
    ]
    model.goal = pyo.Objective(expr=sum(map(pyo.exp, logs)))
    solver = pyo.SolverFactory("scip_direct")
    solver.config.rel_gap, solver.config.time_limit = 1e-4, 30
    found = pyo.SolverFactory("pyros").solve(
        model,
        [model.x],
        [],
        [model.miss],
        CardinalitySet(1 - p.ravel(), p.ravel() / 2, gamma),
        solver,
        solver,
        objective_focus=ObjectiveType.worst_case,
        solve_master_globally=True,
        bypass_local_separation=True,
        robust_feasibility_tolerance=1e-3,
        time_limit=30,
        progress_logger=logging.getLogger("quiet"),
    )
    return [each.value for each in model.x.values()], found.pyros_termination_condition.name


def pyros():
    """Both plans are valued by our separation."""
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    for shape in [(2, 3), (4, 6)]:
        p = np.random.default_rng(0).uniform(0.1, 0.5, shape)
        doubt = rba.DNorm(rba.Bipartite(p), p / 2, gamma := p.size / 4)
        seconds, found = timed(lambda on=doubt: hosted(on, 5), 3)
        other, (x, end) = timed(lambda p=p, gamma=gamma: _by_pyros(p, 5, gamma), 1, warm=False)
        value = rba.Problem(doubt, 5, integer=False).evaluate(np.maximum(x, 0)).value
        theirs = f"PyROS with SCIP {value:.6g} ({end}), {other:.2f} s"
        ours = f"{found.objective:.6g}, gap {found.gap:.2%}, {seconds:.2f} s"
        report(f"D-norm, {p.size} edges", ours, theirs, f"{seconds / other:.2g}")


def _facilities(points, people, sites):
    """Each place is served by its ten nearest sites, which have a rent and a capacity."""
    distance = np.linalg.norm(points[sites, None] - points, axis=2)
    nearest = np.argsort(distance, axis=0)[:10]
    pairs = [(int(site), place) for place in range(len(points)) for site in nearest[:, place]]
    model = pyo.ConcreteModel()
    model.open = pyo.Var(range(len(sites)), within=pyo.Binary)
    model.share = pyo.Var(pairs, bounds=(0, 1))
    model.rules = pyo.ConstraintList()
    for place in range(len(points)):
        model.rules.add(sum(model.share[int(site), place] for site in nearest[:, place]) == 1)
    loads = dict.fromkeys(model.open, 0)
    for site, place in pairs:
        model.rules.add(model.share[site, place] <= model.open[site])
        loads[site] += people[place] * model.share[site, place]
    for site, load in loads.items():
        model.rules.add(load <= people.sum() / 15 * model.open[site])
    travel = sum(people[t] * distance[s, t] / 4000 * model.share[s, t] for s, t in pairs)
    return model, 300 * sum(model.open.values()) + travel, distance <= 400


def _with_a_term(points, people, sites, gamma):
    model, cost, covers = _facilities(points, people, sites)
    doubt = rba.Demand(rba.Bipartite(covers, weights=people), people / 2, gamma)
    model.near = rf.influence(doubt, model.open)
    model.goal = pyo.Objective(expr=model.near.value - cost, sense=pyo.maximize)
    return rf.solve(model).objective


def _by_hand(points, people, sites, gamma):
    """The robust counterpart of Bertsimas and Sim (2004)."""
    model, cost, covers = _facilities(points, people, sites)
    places = range(len(points))
    model.near = pyo.Var(places, bounds=(0, 1))
    model.price = pyo.Var(within=pyo.NonNegativeReals)
    model.excess = pyo.Var(places, within=pyo.NonNegativeReals)
    for place in places:
        opened = sum(model.open[int(site)] for site in np.flatnonzero(covers[:, place]))
        model.rules.add(model.near[place] <= opened)
        model.rules.add(model.price + model.excess[place] >= people[place] / 2 * model.near[place])
    near = sum(people[place] * model.near[place] - model.excess[place] for place in places)
    model.goal = pyo.Objective(expr=near - gamma * model.price - cost, sense=pyo.maximize)
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 1e-3})
    return pyo.value(model.goal)


def facilities(folder):
    """Both times include building the model."""
    table = np.loadtxt(folder / "SJC818.txt", skiprows=1)
    for seed, gamma in enumerate((10, 50, 200)):
        sites = np.random.default_rng(seed).choice(len(table), 100, replace=False)
        given = (table[:, :2], table[:, 2], sites, gamma)
        seconds, ours = timed(partial(_with_a_term, *given), 1, warm=seed == 0)
        other, theirs = timed(partial(_by_hand, *given), 1, warm=False)
        figures = (f"{ours:.6g}, {seconds:.1f} s", f"by hand {theirs:.6g}, {other:.1f} s")
        report(f"facilities with capacities, γ = {gamma}", *figures, f"{seconds / other:.1f}")


CASES = {case.__name__: case for case in (continuous, whole, pyros, facilities)}

if __name__ == "__main__":
    report("case", "`rf.solve`", "beside it", "ratio of times")
    cases, arguments = chosen_cases(
        CASES, __doc__, lambda parser: parser.add_argument("--data", type=Path)
    )
    for case in cases:
        if case is not facilities:
            case()
        elif arguments.data:
            facilities(arguments.data)
