"""The four experiments of Kalimeris, Kaplun and Singer (2019), on their four graph families.

Plans are scored on values of θ that no method saw: 50 uniform ones, as in the paper, and the same
with all the corners of the box.
"""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
from harness import paper_arguments, save_figure
from instances import power_law_degrees

import rba_model as rba

METHODS = ["auto", "hiro", "lu_greedy", "random_greedy", "degree", "random"]


def graphs(nodes, seed):
    degrees = power_law_degrees(np.random.default_rng(seed), nodes, nodes // 5)
    degrees[0] += degrees.sum() % 2
    return {
        "Barabási–Albert": nx.barabasi_albert_graph(nodes, 4, seed),
        "Watts–Strogatz": nx.watts_strogatz_graph(nodes, 5, 3 / nodes, seed),
        "Erdős–Rényi": nx.gnp_random_graph(nodes, 3 / nodes, seed),
        "configuration": nx.Graph(nx.configuration_model(degrees.tolist(), seed=seed)),
    }


class Trial:
    def __init__(self, graph, seed, quick):
        rng, network = np.random.default_rng(seed), rba.Network(graph, 0.5)
        size = 2 if quick else 5
        self.family = rba.Hyperparametric(network, rng.uniform(-1, 1, (len(network.edges), size)))
        self.uniform = [
            self.family.at(theta) for theta in rng.uniform(-1, 1, (3 if quick else 50, size))
        ]
        self.corners = [self.family.at(theta) for theta in itertools.product((-1, 1), repeat=size)]
        self.seed, self.epsilon = seed, 0.2 if quick else 0.05

    def solve(self, k, backend="hiro", **options):
        problem = rba.Problem(self.family, k, capacity=1)
        return problem.solve(backend, epsilon=self.epsilon, random_state=self.seed, **options)

    def score(self, plan, corners=False):
        """The least spread: a rough pass over all θ, then a close look at the lowest few."""
        models = self.uniform + self.corners * corners
        lowest = sorted(models, key=lambda model: model.value(plan, epsilon=self.epsilon))[:6]
        return min(model.value(plan, epsilon=self.epsilon / 8, random_state=1) for model in lowest)


def experiments(trial, quick):
    """A table for each figure."""
    ks = [3] if quick else [10, 25, 50]
    counts, rounds = ([1, 4], [1, 3]) if quick else ([1, 10, 20, 50], [1, 5, 10, 15])
    plans = {k: {name: trial.solve(k, name) for name in METHODS} for k in ks}

    def varied(option, settings):
        return pd.DataFrame(
            {
                f"k = {k}": {
                    each: trial.score(trial.solve(k, **{option: each}).allocation)
                    for each in settings
                }
                for k in ks
            }
        )

    def compared(corners):
        return pd.DataFrame(
            {
                k: {name: trial.score(plan.allocation, corners) for name, plan in plans[k].items()}
                for k in ks
            }
        ).T

    def from_union(k, factor):
        """The best plan of factor · k nodes within the union of HIRO's rounds."""
        union = plans[k]["hiro"].details["mixture"].max()
        sample = rba.Finite(
            trial.family.at(theta)
            for theta in np.random.default_rng(0).uniform(-1, 1, (10, 2 if quick else 5))
        )
        return trial.score(
            rba.Problem(sample, round(factor * k), capacity=union)
            .solve("saturate", epsilon=trial.epsilon, precision=0.02)
            .allocation
        )

    return {
        ("1", "sampled θ"): varied("samples", counts),
        ("2", "rounds"): varied("rounds", rounds),
        ("3", "seeds"): compared(corners=False),
        ("3-with-corners", "seeds"): compared(corners=True),
        ("4", "size over k"): pd.DataFrame(
            {f"k = {k}": {factor: from_union(k, factor) for factor in (1, 1.5, 2)} for k in ks}
        ),
    }


def main():
    arguments = paper_arguments(__doc__)
    nodes, trials = (30, 1) if arguments.quick else (250, 2)
    tables = {}
    for seed in range(trials):
        for name, graph in graphs(nodes, seed).items():
            for figure, table in experiments(
                Trial(graph, seed, arguments.quick), arguments.quick
            ).items():
                tables.setdefault(figure, {}).setdefault(name, []).append(table)
    for (number, axis), families in tables.items():
        panels = {name: sum(found) / trials for name, found in families.items()}
        save_figure(arguments.out / f"kalimeris-{number}.png", panels, axis, "worst spread")


if __name__ == "__main__":
    main()
