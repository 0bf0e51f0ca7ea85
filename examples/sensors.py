"""Where to put sensors, and at what power, when fog may halve their range. Synthetic data."""

import numpy as np

import rba_model as rba

rng = np.random.default_rng(0)
masts, spots = rng.random((12, 2)), rng.random((150, 2))
distance = np.linalg.norm(masts[:, None] - spots, axis=2)


def coverage(range_per_unit):
    """The power from which each mast sees each spot; 0 if even full power does not."""
    power = np.ceil(distance / range_per_unit)
    return rba.Coverage(np.where(power <= 4, power, 0), sources=[f"mast {i}" for i in range(12)])


weather = rba.Finite({"clear": coverage(0.12), "fog": coverage(0.06)})
print(rba.Problem(weather, budget=16, capacity=4).solve())
print(rba.Cover(weather, level=100, capacity=4).solve())
