"""Unsure arcs and outages: the gaps on NetHEPT, and how often the limits fail on small graphs."""

import sys
from pathlib import Path

import numpy as np
from harness import chosen_cases, report

import rba_model as rba

SEEDS = 50


def read_nethept(folder):
    arcs = np.loadtxt(folder / "NetHEPT.txt", skiprows=1)
    ends = arcs[:, :2].astype(int)
    return rba.Network.from_edges({"source": ends[:, 0], "target": ends[:, 1], "p": arcs[:, 2]})


def outages(arguments):
    network = read_nethept(arguments.data)
    for seeds, count in [(10, 2), (30, 3), (SEEDS, 10)]:
        result = rba.Problem(rba.Outages(network, count), seeds).solve(random_state=1)
        figures = f"value {result.value:,.0f}, gap {result.gap:.1%}"
        report(f"{count} of {seeds} seeds refuse", figures, f"{result.seconds:.0f} s")


def nethept(arguments):
    network = read_nethept(arguments.data)
    p = network.edges["p"].to_numpy()
    nominal = rba.Problem(network, SEEDS).solve().allocation
    doubts = {
        f"D-norm, γ = {gamma:,}": rba.DNorm(network, p / 2, gamma) for gamma in (10, 100, 1000)
    }
    doubts |= {
        f"ellipsoid, γ = {size:,}": rba.Ellipsoid(network, p / 6, size) for size in (100, 2000)
    }
    evaluations = {
        name: rba.Problem(doubt, SEEDS).evaluate(nominal) for name, doubt in doubts.items()
    }
    for name, evaluation in evaluations.items():
        report(name, f"value {evaluation.value:,.0f}", f"attack {evaluation.estimate:,.0f}")

    name = "D-norm, γ = 100"
    for seed in range(3):
        result = rba.Problem(doubts[name], SEEDS).solve(random_state=seed)
        gain = result.estimate / evaluations[name].estimate - 1
        figures = f"value {result.value:,.0f}, attack {result.estimate:,.0f} ({gain:+.1%})"
        report(f"robust seeds, {name}", figures, f"gap {result.gap:.1%}", f"{result.seconds:.0f} s")


def failures(arguments):
    """The confidence is set low, so that a limit that is too bold would show."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "sets"))
    from test_unsure_networks import Small

    confidence = 0.8
    graphs = 10
    repeats = 20
    for kind in ("dnorm", "ellipsoid"):
        shares = []
        for graph in range(100, 100 + graphs):
            small = Small(graph)
            doubt, worst = small.doubt(kind)
            plan = np.arange(len(small.weights)) < 2
            problem = rba.Problem(doubt, 2)
            truth = worst(plan)
            for seed in range(repeats):
                options = {"confidence": confidence, "epsilon": 0.05, "random_state": seed}
                shares.append(problem.evaluate(1 * plan, **options).value / truth)
        failed = f"{np.sum(np.array(shares) > 1)} of {len(shares)} above the truth"
        report(f"{kind} at {confidence:.0%}", failed, f"median {np.median(shares):.1%} of it")


CASES = {case.__name__: case for case in (nethept, outages, failures)}

if __name__ == "__main__":
    cases, arguments = chosen_cases(
        CASES, __doc__, lambda parser: parser.add_argument("--data", type=Path)
    )
    for case in cases:
        case(arguments)
