"""How large to build each clinic, when a larger one serves people further away. Synthetic data."""

import numpy as np

import rba_model as rba

rng = np.random.default_rng(0)
sites, villages = rng.random((6, 2)), rng.random((25, 2))
distance = np.linalg.norm(sites[:, None] - villages, axis=2)
service = np.maximum(1 - distance[:, :, None] / np.array([0.2, 0.35, 0.5]), 0).round(1)

clinics = rba.FacilityLocation(service, sources=list("ABCDEF"), weights=rng.integers(200, 3000, 25))
problem = rba.Problem(clinics, budget=20, cost=[3, 2, 4, 2, 3, 3])
result = problem.solve("greedy")
print(result)
print(problem.verify(result))
