"""Constraint generation: the loop for a problem whose rules are all rows on its units."""
