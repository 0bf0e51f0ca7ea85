"""A set of your own: one region's channels all fail, whichever region hurts most. Synthetic
data."""

import numpy as np

import rba_model as rba
from rba_model.testing import check_set


class RegionalBlackout(rba.UncertaintySet):
    accepts_fractions = True  # a worst case is defined for parts of a unit too

    def __init__(self, model, regions):
        self.model = model
        self.members = {}
        for region in np.unique(regions):
            is_working = np.array(regions) != region
            p = model.matrix.multiply(is_working[:, None])
            self.members[str(region)] = rba.Bipartite(p, model.sources, weights=model.weights)

    def nominal(self):
        return self.model

    def worst_case(self, allocation):
        values = {region: member.value(allocation) for region, member in self.members.items()}
        region = min(values, key=values.get)
        return rba.WorstCase(self.members[region], bound=values[region], name=region)


rng = np.random.default_rng(0)
regions = ["north"] * 3 + ["south"] * 3 + ["west"] * 2
channels = [f"{region} {number}" for number, region in enumerate(regions, start=1)]
model = rba.Bipartite(rng.uniform(0, 0.3, (8, 12)), channels, weights=1000)
blackout = RegionalBlackout(model, regions)
check_set(blackout)
print(rba.Problem(blackout, budget=9).solve())
