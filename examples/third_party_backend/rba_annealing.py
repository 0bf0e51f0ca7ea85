"""A third-party backend. Install this folder, then `problem.solve("annealing", steps=500)`."""

import math

import rba_model as rba


class Annealing(rba.Backend):
    """Simulated annealing on moves of one unit."""

    name = "annealing"
    supports = frozenset({"integer", "oracle", "posterior", "network", "adversary"})

    def __init__(self, steps=300):
        self.steps = steps

    def propose(self, task):
        best = x = task.lower
        best_score = score = task.score(x)
        for step in range(self.steps):
            if task.expired():
                break
            giver, taker = task.rng.integers(len(x), size=2)
            trial = x.copy()
            trial[taker] += 1
            if not task.feasible(trial):
                trial[giver] -= 1
            if not task.feasible(trial):
                continue
            new = task.score(trial)
            heat = 0.05 * best_score * (1 - step / self.steps)
            if new >= score + heat * math.log(1 - task.rng.random()):
                x, score = trial, new
            if score > best_score:
                best, best_score = x, score
        return rba.Proposal(best)  # with no bound of our own, rba-model proves one
