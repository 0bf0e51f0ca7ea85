"""Simulated annealing whose energy has the adversary's reply to each plan in it.

The exchanges (`primal/exchanges.py`) ask the set itself about each move, and so make a few hundred
in a second. A kernel can try a hundred times as many, if a plan's value is its least over some
*cases*. A case is a compiled model in which so many sources may fail, and whose targets' weights
may be unsure. That covers `Outages`, `Demand`, a `Box` and a list of models. For other sets, and
for CVaR, the members that have been worst so far are the cases (`lists.py`).

The annealing only suggests plans, whose true worst cases are valued afterwards. So it may take
four short cuts.

- A model that is no bipartite graph has its hazards and its curves read off tables (`tables.py`).
- Unsure weights have a fixed price (`sets/combined/weights.py`). A target then counts by a concave
  function of its own reach, and a move changes only the targets that it touches.
- An *attack* is a case with some sources that fail. A *pool* holds those that were lately the worst
  (`pool.py`), and most moves fall to one of the first few. Only a move that passes them all meets a
  search for a new attack, which is greedy.
- The budget is soft (`chain.py`). Money has a price, which doubles past the budget, so the chain
  can buy a dear source now and pay for it later.

A plan is a whole number of *strides* for each source. `arrays.py` prepares what the kernel needs,
and `job.py` runs it.
"""
