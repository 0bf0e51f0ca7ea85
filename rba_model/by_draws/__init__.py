"""A solve on the draws of a fitted model as arrays, for money that is continuous.

The general engine needs an edge for each cell, lag and draw, which a model with many geos cannot
afford. This one works on a `Window` as it is.

- `decisions.py` turns the limits into a polytope, on the amounts that are decided.
- `surface.py` gives a weighted mean of the draws, with its slopes and its curvature. For a bound,
  each S-shaped curve is replaced by a concave one above it.
- `climb.py` maximises one such mean, less a price on money, by Newton steps. On a concave mean, the
  tangent and a linear program then give a bound.
- `mixtures.py` chooses the weights and the price, which serves every objective and every goal.
- Where curves are S-shaped, `tables.py` solves the problem if each line has one amount. Otherwise
  `restarts.py` looks for better plans, and `line_totals.py` for a tighter bound.
"""
