"""Figures 1 to 4 of Staib and Jegelka (2017). A generated graph stands in for the Yahoo! data."""

import itertools

import numpy as np
import pandas as pd
import scipy.sparse as sp
from harness import paper_arguments, save_figure
from instances import bidding_graph, observed, three_sigma_dnorm, with_chances

import rba_model as rba

SETS = {"D-norm": three_sigma_dnorm, "ellipsoid": rba.Posterior.ellipsoid}


def prices(seen, delta):
    """Figure 1: are the entries of ρ distinct near the threshold?"""
    panels = {}
    for (name, build), budget in itertools.product(SETS.items(), (0.4, 4)):
        problem = rba.Problem(build(seen, 2), budget, integer=False)
        found = problem.evaluate(
            problem.solve(), adversary="sfm", delta=delta, branches=0, tolerance=1e-9
        ).details["minimum"]
        rho = np.sort(found.rho)
        ties = np.isclose(rho, found.price, rtol=1e-4).sum()
        panels[f"{name}, budget {budget}: {ties} at the threshold"] = pd.DataFrame(
            {"ρ": rho, "threshold": found.price}
        )
    return panels


def robustness(seen, shares):
    """Figure 2: the worst cases of the robust, nominal and expected-value plans."""
    panels = {}
    for (name, build), budget in itertools.product(SETS.items(), (0.4, 4)):
        rivals = {"nominal": seen.mean(), "expected": seen}
        plans = {
            rival: rba.Problem(model, budget, integer=False).solve(gap=1e-6)
            for rival, model in rivals.items()
        }
        rows = {}
        for gamma in shares * (8 if name == "D-norm" else 32):
            problem = rba.Problem(build(seen, gamma), budget, integer=False)
            rows[gamma] = {"robust": problem.solve().value} | {
                rival: problem.evaluate(plan).value for rival, plan in plans.items()
            }
        panels[f"{name}, budget {budget}"] = pd.DataFrame(rows).T
    return panels


def convergence(problem, delta, iterations):
    """Figure 3: Algorithm 1's value and bound, on the grid and with the exact adversary."""
    runs = {f"sfm, δ = {delta}": {"delta": delta}, "decomposition": {"adversary": "decomposition"}}
    results = {
        name: problem.solve("ascent", iterations=iterations, **options)
        for name, options in runs.items()
    }
    histories = {name: result.history.iloc[:-1] for name, result in results.items()}
    found = next(iter(results.values())).details["minimum"]
    print(
        "\nstaib-3: the last worst case is above the path bound by "
        f"{found.value - found.path_bound:.4g},"
    )
    print(
        f"the Lagrangian bound by {found.value - found.lagrangian_bound:.4g} and its guarantee by "
        f"{found.value - found.bound:.4g}"
    )
    return {name: history[["value", "bound"]] for name, history in histories.items()}


def first_order(problem, delta):
    """Figure 4: Frank–Wolfe against submodular minimisation, for the robust plan."""
    plan = problem.solve()
    nominal = rba.Problem(problem.influence.model, problem.budget, integer=False).solve()
    print(
        "\nstaib-4: the robust plan guarantees "
        f"{plan.value - problem.evaluate(nominal).value:.4g} more than the nominal one"
    )
    table = pd.DataFrame(
        {"Frank–Wolfe": problem.evaluate(plan, adversary="frank_wolfe").details["history"]}
    )
    table["sfm"] = problem.evaluate(plan, adversary="sfm", delta=delta).attained
    table["proven worst case"] = problem.evaluate(plan).value
    return {"one worst case": table}


def main():
    arguments = paper_arguments(__doc__)
    quick, out = arguments.quick, arguments.out
    small = observed(sp.csr_array(np.random.default_rng(0).uniform(0, 0.6, (6, 2))))
    save_figure(out / "staib-1.png", prices(small, 0.01 if quick else 0.001), "entry, sorted", "ρ")
    save_figure(
        out / "staib-2.png",
        robustness(small, np.linspace(0, 1, 3 if quick else 9)),
        "γ",
        "worst case",
    )
    graph = bidding_graph(0, 40, 200, 900) if quick else bidding_graph()
    large = rba.Problem(
        three_sigma_dnorm(observed(with_chances(graph)), graph.nnz / 25),
        graph.shape[0] / 10,
        integer=False,
    )
    delta = 0.05 if quick else 0.02
    save_figure(
        out / "staib-3.png", convergence(large, delta, 4 if quick else 20), "iteration", "influence"
    )
    save_figure(out / "staib-4.png", first_order(large, delta), "iteration", "influence")


if __name__ == "__main__":
    main()
