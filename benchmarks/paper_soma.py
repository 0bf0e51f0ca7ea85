"""Figures 1 to 6 of Soma et al. (2014). A generated graph stands in for the Yahoo! data."""

import pandas as pd
from harness import paper_arguments, save_figure
from instances import bidding_graph, falling_chances, soma_graph

import rba_model as rba

BACKENDS = ["greedy", "degree", "degree_prob", "random"]


def influence(model, budgets, unaware=None):
    rows = {}
    for budget in budgets:
        problem = rba.Problem(model, budget)
        results = {name: problem.solve(name) for name in BACKENDS}
        rows[budget] = {name: result.value for name, result in results.items()}
        if unaware is not None:
            rows[budget]["greedy, unaware"] = model.value(
                rba.Problem(unaware, budget).solve("greedy").allocation
            )
            rows[budget]["competitor"] = results["greedy"].details["rival_value"]
    return pd.DataFrame(rows).T


def main():
    arguments = paper_arguments(__doc__)
    quick = arguments.quick
    bids = bidding_graph(0, 200, 1000, 4000) if quick else bidding_graph()
    large = soma_graph(0, 2000, 20_000, 80_000) if quick else soma_graph()
    few, many = ([20, 100], [100, 1000]) if quick else (range(20, 201, 36), range(200, 1001, 200))
    for i, top in enumerate((1.0, 0.1)):
        p = falling_chances(bids.shape[0], top)
        ours = rba.Trials(bids, p)
        rival = rba.Problem(ours, 100).solve("degree").allocation
        contested = rba.Competitor(
            ours, rival, falling_chances(bids.shape[0], top, seed=1), 0.2 * p
        )
        figures = {
            1: ("bidding graph", influence(ours, few)),
            3: (
                "power-law graph",
                influence(rba.Trials(large, falling_chances(large.shape[0], top)), many),
            ),
            5: ("against a competitor", influence(contested, few, ours)),
        }
        for number, (title, table) in figures.items():
            save_figure(
                arguments.out / f"soma-{number + i}.png",
                {f"{title}, P = {top}": table},
                "budget",
                "influence",
            )


if __name__ == "__main__":
    main()
