"""A planner's rules: fees, minimum buys, a limit on the sources used, and returns."""

import numpy as np
import scipy.sparse as sp
from harness import chosen_cases, report, timed
from instances import bidding_graph, observed, scaled_scenarios, with_chances

import rba_model as rba


def indicators():
    rng = np.random.default_rng(0)
    graphs = {
        "heavy-tailed": with_chances(bidding_graph(0, 100, 1000, 5000)),
        "uniform": with_chances(sp.csr_array(1.0 * (rng.random((100, 1000)) < 0.05))),
    }
    rules = {
        "cost": rng.uniform(1, 3, 100),
        "fixed_cost": rng.uniform(2, 8, 100),
        "minimum_if_used": rng.integers(2, 5, 100),
        "constraints": [rba.Linear(1, upper=10, on="used")],
    }
    for name, p in graphs.items():
        futures = rba.Finite([rba.Bipartite(each) for each in scaled_scenarios(p, 20)])
        for integer in (True, False):
            problem = rba.Problem(futures, 150, integer=integer, **rules)
            problem.solve(gap=0.5)
            seconds, found = timed(lambda problem=problem: problem.solve(gap=0.01), 1, warm=False)
            case = f"100 × 1,000, {name}, 20 scenarios, {'whole' if integer else 'continuous'}"
            report(case, f"{found.value:.5g}, gap {found.gap:.2%}", f"{seconds:.2f} s")


def returns():
    ellipsoid = observed(with_chances(bidding_graph())).ellipsoid(1000)
    for budget in (50, 500):
        plain, found = timed(rba.Problem(ellipsoid, budget, integer=False).solve, 3)
        problem = rba.Problem(ellipsoid, None, min_return=found.value / budget, integer=False)
        seconds, found = timed(problem.solve, 3)
        report(
            f"min_return, ellipsoid, the bidding graph, near a budget of {budget}",
            f"{found.value:.5g}, gap {found.gap:.2%}",
            f"{seconds:.2f} s, {seconds / plain:.1f}× a plain solve",
        )


CASES = {case.__name__: case for case in (indicators, returns)}

if __name__ == "__main__":
    cases, _ = chosen_cases(CASES, __doc__)
    report("case", "plan", "time")
    for case in cases:
        case()
