"""A campaign against a rival who has already bought the two widest channels. Synthetic data."""

import numpy as np

import rba_model as rba

rng = np.random.default_rng(0)
channels = ["tv", "radio", "video", "social", "search", "print"]
audience = rng.random((6, 400)) < np.c_[[0.6, 0.45, 0.3, 0.3, 0.2, 0.15]]
p = np.outer([0.3, 0.3, 0.35, 0.3, 0.4, 0.35], 0.7 ** np.arange(5))  # each repeat works less well

ours = rba.Trials(audience, p, sources=channels)
contested = rba.Competitor(ours, rival={"tv": 5, "radio": 4}, rival_p=2 * p, turnover=0.2 * p)

problem = rba.Problem(contested, budget=10)
aware, unaware = problem.solve(), rba.Problem(ours, budget=10).solve()
print(aware)
print(f"\nIgnoring the rival would win {problem.evaluate(unaware).value:.1f} people.")
