"""A CVXPY problem, read as a host."""
