"""Floors, unsure audiences and correlated errors."""

from pathlib import Path

import numpy as np
from harness import chosen_cases, report, timed
from instances import bidding_graph, observed, with_chances
from public import MaximalCover

import rba_model as rba


def with_five_floors(free):
    """Each floor asks a twentieth of the targets for more than the free plan gives them."""
    doubt = free.influence
    targets = (doubt if isinstance(doubt, rba.Bipartite) else doubt.nominal()).targets
    groups = [doubt.only(targets[i::20]) for i in range(5)]
    favoured = doubt.only([t for i in range(5) for t in targets[i::20]])
    between = (free.solve().allocation + free.replace(influence=favoured).solve().allocation) / 2
    rules = [rba.Floor(own, rba.Problem(own, 0).evaluate(between).value) for own in groups]
    return free.replace(constraints=rules)


def floors(_):
    seen = observed(with_chances(bidding_graph()))
    for name, doubt in {"one model": seen.mean(), "an ellipsoid": seen.ellipsoid(100)}.items():
        free = rba.Problem(doubt, 200, integer=False)
        alone, _ = timed(free.solve, 3)
        seconds, found = timed(with_five_floors(free).solve, 3)
        times = f"{seconds:.2f} s, {seconds / alone:.1f}× the solve without them"
        report(f"five floors on the bidding graph, {name}", f"gap {found.gap:.2%}", times)


def demand(arguments):
    data = arguments.data
    city = MaximalCover.read(data / "SJC818.txt") if data else MaximalCover.generated(0)
    model = rba.Bipartite(city.edges, weights=city.demands[0])
    for gamma in (10, 50, 200):
        problem = rba.Problem(rba.Demand(model, city.demands[0] / 2, gamma), 10, capacity=1)
        seconds, found = timed(lambda problem=problem: problem.solve(gap=0.005), 1)
        report(f"Demand, 10 sites, γ = {gamma}", f"gap {found.gap:.2%}", f"{seconds:.2f} s")


def correlated(_):
    for size in (10, 50):
        for error, gamma in [(0.15, 4), (0.3, 4), (0.3, 9), (0.5, 9)]:
            rng = np.random.default_rng(size)
            model = rba.Bipartite(
                rng.uniform(0, 0.3, (size, 200)) * (rng.random((size, 200)) < 3 / size)
            )
            covariance = error**2 * np.corrcoef(
                rng.normal(size=(size, size)) + 0.7 * rng.normal(size=size)
            )
            problem = rba.Problem(rba.Correlated(model, covariance, gamma), 3 * size, integer=False)
            seconds, found = timed(problem.solve, 1, warm=gamma == 4 and error < 0.2)
            figures = f"bracket {1 - found.value / found.attained:.3%}, gap {found.gap:.2%}"
            report(
                f"Correlated, {size} sources, errors of {error:.0%}, γ = {gamma}",
                figures,
                f"{seconds:.2f} s",
            )


CASES = {case.__name__: case for case in (floors, demand, correlated)}

if __name__ == "__main__":
    cases, arguments = chosen_cases(
        CASES, __doc__, lambda parser: parser.add_argument("--data", type=Path)
    )
    report("case", "plan", "time")
    for case in cases:
        case(arguments)
