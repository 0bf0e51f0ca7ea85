"""Figures 5.1 to 5.3 of Hou (2019): at the thesis's overspend, at an equal budget, and the
optimum."""

import pandas as pd
from harness import paper_arguments, save_figure
from instances import thesis_family

import rba_model as rba

# The average overspend that the thesis reports at budgets 10 and 25; their mean elsewhere.
OVERSPEND = {10: 2.3, 25: 1.9}


def measure(scenarios, budget, trials, milp_seconds):
    """Mean worst cases, and mean seconds, by method."""
    values, seconds = [], []
    for seed in range(trials):
        models, factor = thesis_family(seed, scenarios), OVERSPEND.get(budget, 2.1)
        problem = rba.Problem(models, budget, capacity=1)
        results = {
            name: problem.solve(name) for name in ("saturate", "greedy", "all_greedy", "auto")
        }
        results["saturate, overspent"] = problem.solve("saturate", overspend=factor)
        results["greedy, overspent"] = rba.Problem(models, budget * factor, capacity=1).solve(
            "greedy"
        )
        exact = problem.solve("milp", time_limit=milp_seconds, start=results["auto"])
        values.append(
            {name: result.value for name, result in results.items()}
            | {"milp": exact.value, "milp's bound": exact.bound}
        )
        seconds.append({name: result.seconds for name, result in results.items()})
    return pd.DataFrame(values).mean(), pd.DataFrame(seconds).mean()


def main():
    arguments = paper_arguments(__doc__)
    trials, limit = (1, 0.3) if arguments.quick else (5, 2)
    sizes = [1, 10] if arguments.quick else [1, 5, 10, 20, 40, 60]
    budgets = [5, 25] if arguments.quick else [5, 10, 15, 20, 30, 40]
    measure(2, 5, 1, limit)  # loads the kernels
    figures = {
        "5.1": ("scenarios", "budget 10", {size: (size, 10) for size in sizes}),
        "5.2": ("scenarios", "budget 25", {size: (size, 25) for size in sizes}),
        "5.3": ("budget", "20 scenarios", {budget: (20, budget) for budget in budgets}),
    }
    for number, (axis, title, points) in figures.items():
        values, seconds = zip(*(measure(*point, trials, limit) for point in points.values()))
        panels = {
            title: pd.DataFrame(values, list(points)),
            "time, bound included": pd.DataFrame(seconds, list(points)),
        }
        save_figure(arguments.out / f"hou-{number}.png", panels, axis, ["worst case", "seconds"])


if __name__ == "__main__":
    main()
