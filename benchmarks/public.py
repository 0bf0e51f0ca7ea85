"""Public covering instances, beside HiGHS on the textbook model.

    python benchmarks/public.py --data FOLDER

FOLDER holds any of OR-Library's scp41, scp51, scpnrg1 and rail516, SJC818 (Lorena and Pereira 2002)
and Manhattan2713 (Máximo, Nascimento and Carvalho 2017), each as NAME.txt.
"""

import statistics
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from harness import chosen_cases, report, timed
from scipy import optimize, spatial

import rba_model as rba

BEST = {"SJC818": 28_838, "Manhattan2713": 1_155_233, "scp51": 253, "scpnrg1": 176, "rail516": 182}
MAPS = {"SJC818": (800, 10), "Manhattan2713": (400, 50)}


class SetCover:
    def __init__(self, edges, cost):
        self.edges, self.cost = sp.csr_array(edges), np.asarray(cost, float)
        self.problem = rba.Cover(rba.Bipartite(self.edges), edges.shape[1], cost=cost)

    @classmethod
    def read(cls, path):
        numbers = iter(map(int, path.read_text().split()))
        rows, columns, pairs = next(numbers), next(numbers), []
        if path.stem.startswith("rail"):
            cost = []
            for column in range(columns):
                cost.append(next(numbers))
                pairs += [(column, next(numbers) - 1) for _ in range(next(numbers))]
        else:
            cost = [next(numbers) for _ in range(columns)]
            for row in range(rows):
                pairs += [(next(numbers) - 1, row) for _ in range(next(numbers))]
        return cls(sp.csr_array((np.ones(len(pairs)), np.transpose(pairs)), (columns, rows)), cost)

    @classmethod
    def generated(cls, seed, rows=200, columns=2000):
        rng = np.random.default_rng(seed)
        return cls(1.0 * (rng.random((columns, rows)) < 0.02), rng.integers(1, 101, columns))

    def textbook(self, seconds=None, whole=True):
        """The objective and the bound."""
        options = {"mip_rel_gap": 1e-6} | ({"time_limit": seconds} if seconds else {})
        covers = optimize.LinearConstraint(self.edges.T, 1)
        found = optimize.milp(
            self.cost, constraints=covers, integrality=whole, bounds=(0, 1), options=options
        )
        return found.fun, found.mip_dual_bound


class MaximalCover:
    def __init__(self, points, demand, radius, sites, scenarios=0):
        tree = spatial.KDTree(points)
        near = tree.sparse_distance_matrix(tree, radius, output_type="ndarray")
        self.edges, self.sites = sp.csr_array((np.ones(len(near)), (near["i"], near["j"]))), sites
        noise = np.random.default_rng(0).lognormal(0, 0.5, (scenarios, len(demand)))
        self.demands = demand * noise if scenarios else demand[None]
        models = [rba.Bipartite(self.edges, weights=each) for each in self.demands]
        self.problem = rba.Problem(rba.Finite(models), sites, capacity=1)

    @classmethod
    def read(cls, path, scenarios=0):
        table = np.loadtxt(path, skiprows=1)
        points = table[:, :2]
        if path.stem.startswith("Manhattan"):
            points = points * 111_195 * [1, np.cos(np.radians(points[:, 0].mean()))]
        return cls(points, table[:, 2], *MAPS[path.stem], scenarios)

    @classmethod
    def generated(cls, seed, size=800):
        rng = np.random.default_rng(seed)
        points = rng.normal(rng.uniform(0, 5000, (12, 2))[rng.integers(12, size=size)], 600)
        return cls(points, np.ceil(rng.lognormal(3, 1, size)), 700, 10)

    def textbook(self, seconds=None):
        size, count = self.edges.shape[0], len(self.demands)
        blocks = [[self.edges.T, -sp.eye(size), None], [-np.ones((1, size)), None, None]]
        objective = np.concatenate([np.zeros(size), -self.demands[0], [0]])
        if count > 1:
            objective = -np.eye(1, 2 * size + 1, 2 * size)[0]
        rows = sp.bmat([*blocks, [None, self.demands * (count > 1), -np.ones((count, 1))]])
        found = optimize.milp(
            objective,
            constraints=optimize.LinearConstraint(rows, [0] * size + [-self.sites] + [0] * count),
            integrality=np.arange(2 * size + 1) < size,
            bounds=(0, [1] * 2 * size + [np.inf]),
            options={"mip_rel_gap": 1e-6} | ({"time_limit": seconds} if seconds else {}),
        )
        return tuple(None if each is None else -each for each in (found.fun, found.mip_dual_bound))


def present(folder, names=BEST, **options):
    for name in names:
        if (path := folder / f"{name}.txt").exists():
            yield name, (MaximalCover if name in MAPS else SetCover).read(path, **options)


def beside_highs(name, instance, repeats=3, **options):
    seconds, found = timed(lambda: instance.problem.solve(**options), repeats, warm=repeats > 1)
    figure = found.cost if isinstance(instance, SetCover) else found.value
    theirs = ", ".join(
        "none" if each is None else f"{each:,.1f}" for each in instance.textbook(seconds)
    )
    ours = f"{figure:,.0f}, {found.bound:,.0f}, gap {found.gap:.2%}"
    report(name, f"{BEST.get(name, '')}", ours, f"{seconds:.2f} s", theirs)


def default(folder):
    for name, instance in present(folder):
        beside_highs(name, instance)
        if isinstance(instance, SetCover):
            report(f"{name}: the LP bound", "", "", "", f"{instance.textbook(whole=False)[0]:.2f}")


def scenarios(folder):
    for name, instance in present(folder, MAPS, scenarios=10):
        beside_highs(f"{name}, 10 scenarios", instance, 1)


def uses_spare_time(folder):
    for name, instance in present(folder):
        beside_highs(name, instance, 1, time_limit=30)


def exact(folder):
    instances = dict(present(folder, ["scp41", "scp51", "SJC818"]))
    for seed in range(3):
        instances[f"generated set cover {seed}"] = SetCover.generated(seed)
        instances[f"generated map {seed}"] = MaximalCover.generated(seed)
    ratios = []
    for name, instance in instances.items():
        ours, found = timed(lambda instance=instance: instance.problem.solve("milp"), 1)
        theirs, (optimum, _) = timed(instance.textbook, 1, warm=False)
        assert found.status == "optimal" and abs(found.bound - optimum) < 0.5
        ratios.append(theirs / ours)
        report(
            f"milp on {name}",
            f"{optimum:.0f}",
            f"{ratios[-1]:.1f}× sooner",
            f"{ours:.2f} s",
            f"{theirs:.2f} s",
        )
    report("geometric mean", "", f"{statistics.geometric_mean(ratios):.1f}× sooner", "", "")


CASES = {case.__name__: case for case in (default, scenarios, uses_spare_time, exact)}

if __name__ == "__main__":
    cases, arguments = chosen_cases(
        CASES, __doc__, lambda parser: parser.add_argument("--data", type=Path, required=True)
    )
    report("instance", "best known", "ours: plan, bound", "time", "HiGHS in that time: plan, bound")
    for case in cases:
        case(arguments.data)
