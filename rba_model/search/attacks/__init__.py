"""A bound that lets the adversary see the plan, and attack only what it uses.

The problem is max over plans x of W(x), where W(x) is the least value f(x, a) over the *attacks* a
whose penalty is within the adversary's budget γ. A plan's value is a sum over targets of a weight
times a *reach*, 1 − exp(−Σ h). Each edge to the target adds a *hazard* h, which is proportional to
its source's units. An attack lowers the edges' hazards or the targets' weights.

The usual relaxation fixes the adversary's mixture before the plan is chosen. The plan then spreads
its units thinly, which makes an adversary with a budget look weak. Here the attack depends on the
plan, in four steps.

1. Put a price λ on the adversary's budget. Each plan has a price of its own, at which the priced
   problem is close to W(x). Bound each target's reach by a cut, which depends on a number called
   its *pivot*. The priced problem is then at most a sum over the sources (`priced.py`).
2. List the amounts that each source may take, which are its *options* (`options.py`). The most of
   that sum within the planner's budget is at most a multiple-choice knapsack in fractions, whose
   solution is the planner's *reply* (`replies.py`).
3. Floors and side constraints join the sum with Lagrange multipliers. Any pivots and multipliers
   that are not negative give a valid bound, so the steps that tune them need no proof (`nodes.py`).
4. We do not know the best plan's price, so the bound must hold for all prices. Branch and bound
   splits their range, and also the sources' ranges of options (`tree.py`).

That is for a bipartite graph. `cell_term.py` takes the first step for outages and unsure demand on
any other compiled model, and `terms.py` says what the two have in common. The loops over edges and
the knapsack are compiled, in `kernels.py` and `cell_kernels.py`.
"""
