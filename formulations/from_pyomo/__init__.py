"""A Pyomo model, read as a host."""
