"""Outages and unsure demand, alone or together, on any model.

Either set may be put around the other, and around a `Finite` or a `Box`. Whatever the nesting, it
comes down to a list of *cases* (`cases.py`). A case is one model, the sources that may fail in it,
and the ways in which its weights may move (`weights.py`). A plan's worst case is the worst of its
cases, and one search finds it for all of them (`failures.py`).
"""
